//! Drives with habits of their own, each suited by the config alone.

use super::rig::{Rig, assert_says};
use super::state::rewrite;
use crate::motion::{Feedback, OperationMode};
use crate::sim::FaultKind;

const CROWD: &str = "sim.before = ['coupler', 'digital-output']
    sim.after = ['digital-input', 'analogue-input']
    sim.alias = 77
";
pub const FIXED: &str = "sim.fixed_pdos = true\ndrive.pdos = 'fixed'\n";

#[test]
fn the_drive_is_found_by_profile_position_or_alias() {
    for choice in ["", "drive.position = 2", "drive.alias = 77"] {
        Rig::cruising(&format!("{CROWD}{choice}"));
    }
}

#[test]
fn the_wrong_device_is_refused_before_anything_is_written() {
    let line = "sim = { before = ['digital-input'], after = ['analogue-input'], alias = 77 }";
    for (choice, phrases) in [
        ("drive.position = 0", ["device 0", "no CoE mailbox"]),
        ("drive.position = 2", ["device 2", "no distributed clock"]),
        ("drive.position = 3", ["position 3", "0 of the 3 devices"]),
        ("drive.alias = 78", ["alias 78", "stillpoint scan"]),
        ("drive.vendor_id = 0x6A", ["drive.vendor_id", "0x0000006A"]),
        (
            "drive.product_code = 1",
            ["drive.product_code", "0x00000402"],
        ),
        ("drive.revision = 2", ["drive.revision", "0x00000001"]),
        (
            "drive.serial_number = 9",
            ["drive.serial_number", "0x00000009"],
        ),
    ] {
        let rig = Rig::new(&format!("{line}\n{choice}"));
        assert_says(&rig.next_failure(), &phrases);
        assert_eq!(rig.state().downloads(), []);
    }
    Rig::operational("drive = { vendor_id = 0, product_code = 0x402, revision = 1 }");
}

#[test]
fn any_period_from_125_us_to_10_ms_is_written_to_0x60c2() {
    for cycle_us in [125, 250, 400, 1000, 2500, 10_000] {
        let toml = format!("sim.needs_interpolation_period = true\nbus.cycle_us = {cycle_us}");
        assert_eq!(Rig::cruising(&toml).state().reports.len(), 2);
    }
    assert!(
        Rig::cruising("bus.cycle_us = 333")
            .state()
            .was_warned("0x60C2 cannot express 333")
    );
}

#[test]
fn sync1_is_started_on_request() {
    let failure = Rig::failure("sim.needs_sync1 = true");
    assert_says(&failure, &["0x0030", "drive.assign_activate"]);
    let rig = Rig::cruising("sim.needs_sync1 = true\ndrive.sync1_delay_us = 50");
    assert_eq!(
        rig.state().writes_to(0x09A4)[0][..4],
        50_000_u32.to_le_bytes()
    );
}

#[test]
fn a_drive_that_reaches_op_unsynchronised_is_refused() {
    let free_running = "sim.synchronisation = 'never'\n";
    assert_says(
        &Rig::failure(free_running),
        &["0x1C32:01 is 0", "drive.require_sync"],
    );
    let tolerated = Rig::operational(&format!("{free_running}drive.require_sync = false"));
    assert!(tolerated.state().was_warned("does not follow SYNC0"));
}

#[test]
fn homing_and_start_up_objects_are_written_in_order() {
    let rig = Rig::operational(
        "[drive]
        homing = { method = 19, switch_speed = 5000, zero_speed = 600, acceleration = 70000, offset_counts = -2 }
        startup_sdos = [
            { object = 0x6065, type = 'u32', value = 0x01020304 },
            { object = '0x607C', type = 'i32', value = -3 },
        ]",
    );
    let mut downloads = rig.state().downloads();
    downloads.retain(|(index, ..)| *index > 0x6060 && *index != 0x60C2);
    let bytes = |value: i32| value.to_le_bytes().to_vec();
    let expected = [
        (0x6098, 0, vec![19]),
        (0x6099, 1, bytes(5000)),
        (0x6099, 2, bytes(600)),
        (0x609A, 0, bytes(70_000)),
        (0x607C, 0, bytes(-2)),
        (0x6065, 0, vec![4, 3, 2, 1]),
        (0x607C, 0, bytes(-3)),
    ];
    assert_eq!(downloads, expected);
}

#[test]
fn the_config_can_set_the_watchdog_and_any_register() {
    let watchdog = |toml| Rig::operational(toml).state().writes_to(0x0420);
    assert_eq!(watchdog(""), [[24, 0]], "6 periods, in steps of 100 µs");
    assert_eq!(watchdog("drive.watchdog_us = 5050"), [[51, 0]]);
    assert!(watchdog("drive.watchdog_us = 0").is_empty());
    let register = "drive.startup_registers = [{ address = 0x0420, type = 'u16', value = 300 }]";
    assert_eq!(watchdog(register), [[24, 0], [44, 1]]);
}

#[test]
fn a_watchdog_trigger_that_the_description_leaves_off_is_set() {
    let rig = Rig::cruising(
        "drive.position = 0
        drive.sync_managers = [
            { start = 0x1000, control = 0x26, bytes = 128 },
            { start = 0x1080, control = 0x22, bytes = 128 },
            { start = 0x1100, control = 0x24 },
            { start = 0x1400, control = 0x20 },
        ]",
    );
    assert_eq!(rig.state().writes_to(0x0810)[0][4], 0x64);
}

#[test]
fn feed_forward_and_limit_switches_are_mapped_on_request() {
    let mapped = |toml| {
        let downloads = Rig::cruising(toml).state().downloads().into_iter();
        let entries =
            downloads.filter(|(index, at, _)| (0x1600..0x1C00).contains(index) && *at > 0);
        entries
            .map(|(.., entry)| u16::from_le_bytes([entry[2], entry[3]]))
            .collect::<Vec<_>>()
    };
    let plain = mapped("");
    let full = mapped(
        "drive = { velocity_offset_per_m_per_s = 1e8, force_feed_forward = true, limit_switches = true }",
    );
    for index in [0x60B1, 0x60B2, 0x60FD] {
        assert!(
            full.contains(&index) && !plain.contains(&index),
            "{index:#X}"
        );
    }
    for (pdos, is_heeded, bits) in [("", true, 2), (FIXED, true, 2), (FIXED, false, 0)] {
        let switches =
            format!("drive.limit_switches = {is_heeded}\nsim.limit_switches_m = [-0.1, 0.01]");
        let rig = Rig::cruising(&format!("{pdos}{switches}"));
        assert_eq!(rig.state().pilot.inputs.digital_inputs & 3, bits);
    }
}

#[test]
fn objects_spill_over_into_further_pdos() {
    let small = "drive.max_pdo_bytes = 4\n";
    assert_says(
        &Rig::failure(&format!("{small}drive.rx_pdos = [0x1600]")),
        &["no room for 0x6040:00", "drive.rx_pdos"],
    );
    let lists = "drive.rx_pdos = [0x1600, 0x1601]\ndrive.tx_pdos = [0x1A00, 0x1A01]";
    let rig = Rig::cruising(&format!("{small}{lists}"));
    assert_eq!(rig.state().process_data()[0].1.len(), 7 + 8);
}

#[test]
fn a_fixed_mapping_is_searched_for_the_objects() {
    let rig = Rig::cruising(&format!("{FIXED}sim.start_counts = -5000"));
    assert!(
        rig.state()
            .downloads()
            .iter()
            .all(|(index, ..)| *index >= 0x1C32)
    );
    let lacking = Rig::failure(&format!("{FIXED}drive.position_object = 0x6063"));
    assert_says(
        &lacking,
        &["0x6063:00 is not in", "0x6064:00", "drive.tx_pdos"],
    );
    let narrow = Rig::failure(&format!("{FIXED}drive.position_object = 0x6077"));
    assert_says(&narrow, &["0x6077:00 is mapped as 16 bits", "must be 32"]);
}

#[test]
fn a_spare_output_keeps_its_start_up_value() {
    let probe = "drive.startup_sdos = [{ object = 0x60B8, type = 'u16', value = 0x1234 }]";
    let rig = Rig::cruising(&format!("{FIXED}{probe}"));
    let (_, data) = rig.state().process_data().pop().unwrap();
    assert_eq!(data[data.len() - 18..][..4], [0x0F, 0x00, 0x34, 0x12]);
}

#[test]
fn a_mapped_torque_limit_keeps_the_value_that_the_drive_has() {
    let rig = Rig::new(FIXED);
    // The drive seems to have 0x6072, with the value 3000, in place of 0x60B8.
    rig.state().tamper = rewrite(0x1080, |mail| {
        if mail[12..16] == [16, 0, 0xB8, 0x60] {
            mail[14] = 0x72;
        } else if mail[9..11] == [0x72, 0x60] {
            mail[7..14].copy_from_slice(&[0x30, 0x4B, 0x72, 0x60, 0, 0xB8, 0x0B]);
        }
    });
    rig.cruise();
    let (_, data) = rig.state().process_data().pop().unwrap();
    assert_eq!(data[data.len() - 16..][..2], 3000_u16.to_le_bytes());
}

#[test]
fn a_mapped_torque_limit_that_cannot_be_read_is_never_sent_as_0() {
    let rig = Rig::new(FIXED);
    rig.state().tamper = rewrite(0x1080, |mail| {
        if mail[12..16] == [16, 0, 0xB8, 0x60] {
            mail[14] = 0x72;
        }
    });
    rig.until(|state| state.is_fresh() || !state.failures().is_empty());
    assert!(rig.state().failures().concat().contains("0x6072"));
}

#[test]
fn unmapped_objects_go_through_the_mailbox_without_pausing_the_cycle() {
    let rig = Rig::operational(FIXED);
    let start = rig.state().ticks.len();
    for mode in [OperationMode::Homing, OperationMode::CyclicPosition] {
        rig.inject(FaultKind::Emergency, 1);
        rig.run(2);
        rig.state().pilot.mode = mode;
        rig.until(move |state| state.pilot.inputs.mode_display == mode as i8);
    }
    rig.inject(FaultKind::DriveFault, 1);
    rig.until(|state| state.pilot.inputs.error_code == 0x2310);
    rig.cruise();
    assert_eq!(rig.state().pilot.inputs.error_code, 0);

    let state = rig.state();
    assert!(state.ticks[start..].windows(2).all(|pair| {
        pair[1].cycle == pair[0].cycle + 1 && matches!(pair[1].feedback, Feedback::Fresh { .. })
    }));
}

#[test]
fn the_mailbox_recovers_from_frames_lost_at_any_moment() {
    let rig = Rig::operational(&format!("{FIXED}bus.max_lost_frames = 10"));
    for (delay, lost) in (1..12).flat_map(|delay| [(delay, 1), (delay, 6)]) {
        for (mode, fault) in [
            (OperationMode::Homing, FaultKind::DropFrames),
            (OperationMode::CyclicPosition, FaultKind::TruncateFrames),
        ] {
            rig.state().pilot.mode = mode;
            rig.run(delay);
            rig.inject(fault, lost);
            rig.until(move |state| state.pilot.inputs.mode_display == mode as i8);
        }
    }
    assert_eq!(rig.state().failures(), [""; 0]);
}

#[test]
fn the_sensor_is_read_on_the_drive_or_on_another_device() {
    let sensor =
        "sensor.kind = 'displacement'\nsensor.scale = 1e-9\nsim.after = ['analogue-input']\n";
    for place in [
        "sensor.object = 0x2100".to_owned(),
        format!("{FIXED}sensor.object = 0x2100"),
        "sensor.object = '0x6000:11'\nsensor.device = 1".to_owned(),
    ] {
        let rig = Rig::operational(&format!("{sensor}{place}"));
        rig.inject(FaultKind::Knock, 1);
        for _ in 0..20 {
            rig.run(7);
            let sampled_m = rig.sim.trace_since(rig.sim.snapshot().t_s - 6e-4)[0].base_m;
            let read_m = rig.state().pilot.inputs.sensor_counts.unwrap() * 1e-9;
            assert!(
                (read_m - sampled_m).abs() < 0.25e-6,
                "{place}: {read_m} {sampled_m}"
            );
        }
        assert!(rig.sim.snapshot().ringing_m > 5e-6);
    }
    let absent = Rig::failure(&format!(
        "{sensor}sensor.object = 0x2100\nsensor.device = 1"
    ));
    assert_says(&absent, &["finding the sensor", "device 1", "0x6000:11"]);
}

#[test]
fn the_sensor_is_found_in_the_eeprom_of_a_device_without_a_mailbox() {
    let rig = Rig::operational(
        "sim.before = ['digital-input']
        sensor = { kind = 'acceleration', device = 0, object = '0x6000:01', type = 'i8', scale = 1 }",
    );
    // The first device's inputs come first in the process data, which start at address 0.
    rig.state().tamper = rewrite(0, |data| data[0] = 0xFE);
    rig.run(2);
    assert_eq!(rig.state().pilot.inputs.sensor_counts, Some(-2.0));
}
