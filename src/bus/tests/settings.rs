//! Settings that are wrong are refused by name.

use super::rig::assert_says;
use crate::config::Config;
use crate::config::ValueType;

const MACHINE: &str = "limits = { velocity_m_per_s = 1, acceleration_m_per_s2 = 10 }
    resonance = { slider_mass_kg = 25, base_mass_kg = 500, frequency_hz = 27, damping_ratio = 0.03 }
";

const REAL_AXIS: &str = "axis = { travel_min_m = 0, travel_max_m = 1 }\ndrive.counts_per_m = 1e6\n";

#[test]
fn a_wrong_value_is_named_with_what_is_allowed() {
    let sdo = |entry| format!("drive.startup_sdos = [{{ {entry} }}]");
    let cases: [(&str, &[&str]); _] = [
        (
            &format!("{REAL_AXIS}bus.interface = ''"),
            &["bus.interface", "1 to 15"],
        ),
        ("bus.interface = 'Virtual'", &["exactly \"virtual\""]),
        (
            "bus.devices = [{ state = 'pre-op' }]",
            &["bus.devices[0] needs `position`"],
        ),
        ("drive.assign_activate = 0x30", &["starts no SYNC signal"]),
        (
            "drive.invert_limit_switches = true",
            &["needs drive.limit_switches"],
        ),
        (
            &sdo("object = 0x2200, data = 'abc'"),
            &["whole bytes in hex"],
        ),
        (
            &sdo("object = 0x2200, type = 'u8', value = 1, data = 'ab'"),
            &["either"],
        ),
        (
            &sdo("object = '0x6040:01', data = '0f00', complete_access = true"),
            &["could move the slider"],
        ),
        ("bus.cycle_us = 0", &["bus.cycle_us is 0", "125 to 10000"]),
        (
            "bus = { cycle_us = 10000, max_lost_frames = 648 }",
            &["0 to 647"],
        ),
        (
            "bus.send_ahead_us = 400",
            &["bus.send_ahead_us is 400", "80 to 380"],
        ),
        ("bus.priority = 100", &["bus.priority is 100", "0 to 99"]),
        (
            "drive = { position = 1, alias = 2 }",
            &["drive.position and drive.alias"],
        ),
        ("drive.alias = 0", &["drive.alias is 0"]),
        ("drive.counts_per_m = nan", &["drive.counts_per_m is NaN"]),
        ("drive.homing.method = 0", &["drive.homing.method"]),
        (
            "drive.rx_pdos = [0x1A00]",
            &["drive.rx_pdos holds 0x1A00", "0x17FF"],
        ),
        ("drive.tx_pdos = [0x1A00, 0x1A00]", &["listed once"]),
        ("drive.target_object = '607A'", &["\"607A\" is no object"]),
        (
            &sdo("object = 0x6040, type = 'u16', value = 15"),
            &["could move the slider"],
        ),
        (
            &sdo("object = 0x6065, type = 'u8', value = 256"),
            &["[0].value is 256", "0 to 255"],
        ),
        (
            &sdo("object = 0x6065, type = 'i16', value = 1.5"),
            &["whole number"],
        ),
        (
            "drive.startup_registers = [{ address = 0x1100, type = 'u8', value = 15 }]",
            &["0x0FFF"],
        ),
        (
            "sensor.kind = 'acceleration'",
            &["sensor.object is missing"],
        ),
        (
            "sensor = { kind = 'displacement', object = 0x2100 }",
            &["sensor.scale is 0"],
        ),
        ("sensor = { object = 0x2100, scale = 1e-9 }", &["kind"]),
    ];
    for (toml, phrases) in cases {
        assert_says(
            &Config::parse(&format!("{MACHINE}{toml}")).unwrap_err(),
            phrases,
        );
    }
}

#[test]
fn the_shipped_config_for_a_real_drive_is_valid_with_its_options_too() {
    let shipped = include_str!("../../../config/real-drive.toml");
    assert!(!Config::parse(shipped).unwrap().bus.is_virtual());
    // An option is commented out with no space after the sign.
    let with_options = shipped.replace("\n# ", "\n## ").replace("\n#", "\n");
    assert!(
        Config::parse(&with_options).unwrap().axes[0]
            .drive
            .homing
            .is_some()
    );
}

#[test]
fn values_keep_their_sign_and_width() {
    use ValueType::*;
    for (value_type, value, raw) in [
        (I8, -2.0, 0xFFFF_FFFE),
        (U8, 254.0, 0xFE),
        (I16, -32768.0, 0xFFFF_8000),
        (U16, 65535.0, 0xFFFF),
        (I32, -1.0, 0xFFFF_FFFF),
        (U32, 4_294_967_295.0, 0xFFFF_FFFF),
        (F32, 1.5, 0x3FC0_0000),
    ] {
        assert_eq!(
            (value_type.encode(value), value_type.decode(raw)),
            (raw, value)
        );
    }
}
