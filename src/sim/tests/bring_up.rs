//! Addressing, the EEPROM, clocks and the way from INIT to OP.

use std::io::Write;

use super::master::*;
use super::{MACHINE, settings};
use crate::bus::description::{
    self, Coe, Description, Direction, Entry, Identity, Pdo, SyncManager, SyncManagerKind,
};
use crate::sim::VirtualDrive;
use crate::sim::device::eeprom;

const CROWD: &str = r#"before = ["coupler", "digital-output"]
                       after = ["analogue-input", "digital-input"]"#;

#[test]
fn replies_are_marked_padded_and_counted() {
    let mut master = Master::new(CROWD);
    let reply = master.replies(&frame(BRD, 0, 0, &[0])).remove(0);
    assert_eq!((reply.len(), reply[6]), (60, 0x12));
    assert_eq!(reply[26..29], [0x11, 5, 0]);
    let clocks = master.datagram(BWR, 0, 0x0900, &[0; 4]).unwrap().1;
    assert_eq!(clocks, 2);
}

#[test]
fn frames_that_are_cut_short_or_foreign_change_nothing() {
    let mut master = Master::new("");
    let whole = frame(APWR, 0, 0x0010, &[1, 2]);
    for length in 0..whole.len() {
        assert!(master.replies(&whole[..length]).is_empty());
    }
    let mut foreign = whole;
    foreign[13] = 0;
    assert!(master.replies(&foreign).is_empty());
    assert_eq!(master.read(0x0010, 2), 0);
}

#[test]
fn the_alias_is_in_the_eeprom_and_addresses_once_enabled() {
    let mut master = Master::new("alias = 77");
    assert_eq!((master.eeprom(4) as u16, master.read(0x0012, 2)), (77, 77));
    assert_eq!(master.datagram(FPRD, 77, 0, &[0]).unwrap().1, 0);
    master.write(0x0103, &[1]);
    assert_eq!(master.datagram(FPRD, 77, 0, &[0]).unwrap().1, 1);
}

#[test]
fn wrong_state_changes_are_refused_until_acknowledged() {
    let mut master = Master::new("");
    assert_eq!(master.request(2), (0x11, 0x16));
    assert_eq!(master.request(4), (0x11, 0x16));
    assert_eq!(master.request(0x14), (0x11, 0x11));
    assert_eq!(master.request(0x13), (0x11, 0x13));
    assert_eq!(master.request(0x15), (0x11, 0x12));
    master.enter_pre_op();
    assert_eq!(master.request(8), (0x12, 0x11));
}

#[test]
fn sync_managers_must_match_a_sensible_mapping() {
    let refusal = |spoil: fn(&mut Master)| {
        let mut master = Master::in_pre_op("");
        master.map_process_data();
        spoil(&mut master);
        master.request(4)
    };
    let long_outputs = |m: &mut Master| m.sync_manager(2, 0x1100, OUTPUT_BYTES + 1, 0x64);
    let moved_inputs = |m: &mut Master| m.sync_manager(3, 0x1402, INPUT_BYTES, 0x20);
    assert_eq!(refusal(long_outputs), (0x12, 0x1D));
    assert_eq!(refusal(moved_inputs), (0x12, 0x1E));
    assert_eq!(refusal(|m| m.remap(0x1600, &[0x607A_0020])), (0x12, 0x25));
    assert_eq!(refusal(|m| m.remap(0x1A00, &[0x6064_0020])), (0x12, 0x24));
}

#[test]
fn the_working_counter_follows_the_state() {
    let mut master = Master::in_pre_op("");
    master.map_process_data();
    assert_eq!(master.cycle(), Some(0));
    master.enter_op();
    assert_eq!(master.cycle(), Some(3));
}

#[test]
fn op_needs_process_data_in_every_cycle() {
    let mut master = Master::in_pre_op("");
    master.enter_safe_op();
    assert_eq!(master.request(8), (4, 0));
    master.drive.elapse(2_100_000_000);
    assert_eq!(master.al_status(), (0x14, 0x19));

    master.request(0x18);
    for _ in 0..3_000 {
        master.drive.elapse(master.period_ns);
        master.cycle();
    }
    assert_eq!(master.al_status(), (0x14, 0x1A));
}

#[test]
fn a_start_time_in_the_past_gives_no_pulses() {
    let mut master = Master::in_pre_op("");
    master.map_process_data();
    master.write(0x09A0, &400_000_u32.to_le_bytes());
    master.write(0x0981, &[3]);
    // Too late: the unit took its start time as it was activated.
    let future_ns = master.read(0x0910, 8) + 1_000_000;
    master.write(0x0990, &future_ns.to_le_bytes());
    master.request(4);
    master.request(8);
    master.run(5_100);
    assert_eq!(master.al_status(), (0x14, 0x2D));
}

#[test]
fn each_drive_has_its_own_demands_on_sync0() {
    for (table, period_us, activation, code) in [
        ("", 400, 0x02, 0x30),
        ("", 124, 0x03, 0x35),
        ("", 10_001, 0x03, 0x35),
        ("needs_sync1 = true", 400, 0x03, 0x30),
        ("needs_sync1 = true", 400, 0x07, 0),
        ("cycle_multiple_us = 125", 400, 0x03, 0x35),
        ("cycle_multiple_us = 125", 500, 0x03, 0),
        ("needs_interpolation_period = true", 500, 0x03, 0x35),
        ("needs_interpolation_period = true", 400, 0x03, 0),
    ] {
        let mut master = Master::in_pre_op(table);
        master.period_ns = period_us * 1_000;
        master.download(0x60C2, 1, 1, 40).unwrap();
        master.download(0x60C2, 2, 1, 0xFB).unwrap();
        master.map_process_data();
        master.start_sync(activation);
        assert_eq!(master.request(4).1, code, "{table} at {period_us} µs");
    }
}

#[test]
fn some_drives_reach_op_unsynchronised() {
    for (kind, asked, sync_type) in [
        ("automatic", 0, 2),
        ("on-request", 0, 0),
        ("on-request", 2, 2),
        ("never", 2, 0),
    ] {
        let mut master = Master::in_pre_op(&format!("synchronisation = '{kind}'"));
        master.download(0x1C32, 1, 2, asked).unwrap();
        master.enter_op();
        assert_eq!(master.upload(0x1C32, 1), Ok(sync_type), "{kind}");
    }
}

#[test]
fn a_32_bit_clock_drifts_and_wraps_while_sync0_goes_on() {
    let mut master = Master::in_pre_op("clock_bits = 32\nclock_drift_ppm = 50");
    assert_eq!(master.read(0x0008, 2) & 0x0C, 0x04);
    master.enter_op();
    let before_ns = master.read(0x0910, 8);
    master.run(12_500);
    let expected_ns = (before_ns + 5_000_250_000) % (1 << 32);
    assert!(master.read(0x0910, 8).abs_diff(expected_ns) <= 1);
    assert_eq!(master.al_status(), (8, 0));
}

#[test]
fn the_drive_steers_towards_the_reference_clock() {
    let mut master = Master::new("before = ['coupler']\nclock_drift_ppm = 80");
    master.datagram(BWR, 0, 0x0900, &[0; 4]);
    for device in 0..2 {
        master.device = device;
        let offset_ns = master.read(0x0918, 8).wrapping_neg();
        master.write(0x0920, &offset_ns.to_le_bytes());
    }
    for _ in 0..1_000 {
        master.drive.next_cycle(400_000);
        master.datagram(ARMW, 0, 0x0910, &[0; 8]);
    }
    let drive_ns = master.read(0x0910, 8);
    master.device = 0;
    // Left alone they would be 38 µs apart.
    assert!(master.read(0x0910, 8).abs_diff(drive_ns) < 100);
}

#[test]
fn an_analogue_terminal_carries_the_base_sensor() {
    let mut master = Master::new(&format!("{CROWD}\nsensor_noise_m = 0"));
    master.device = 3;
    master.enter_pre_op();
    master.sync_manager(3, 0x1400, 10, 0x20);
    assert_eq!(master.request(4), (4, 0));
    assert_eq!(master.request(8), (8, 0));
    master.inject(crate::sim::FaultKind::Knock, 1);
    master.run(20);
    let reading_m = f64::from((master.read(0x1402, 4)) as i32) * 1e-9;
    assert!(reading_m > 5e-6);
    super::assert_near(reading_m, master.handle.snapshot().base_m, 5e-9);
}

/// An image with the traits of a vendor's: large mailboxes after the process data, several
/// fixed PDOs, and objects of its own.
pub fn vendor_image() -> Vec<u8> {
    eeprom::image(&vendor_description(), 7)
}

fn vendor_description() -> Description {
    use Direction::{Inputs, Outputs};
    let manager = |control, start, default_bytes| SyncManager {
        kind: SyncManagerKind::from_control(control),
        start,
        default_bytes,
        max_bytes: None,
        control,
        enabled: true,
    };
    let pdo = |index, direction, sync_manager, words: &[u32]| Pdo {
        sync_manager,
        fixed: true,
        entries: words.iter().copied().map(Entry::from_word).collect(),
        ..Pdo::new(index, direction)
    };
    let mut description = Description {
        name: "Vendor".into(),
        identity: Identity {
            vendor_id: 0x1234,
            product_code: 5,
            revision: 6,
        },
        sync_managers: vec![
            manager(0x26, 0x1800, 1024),
            manager(0x22, 0x1C00, 1024),
            manager(0x64, 0x1100, 0),
            manager(0x20, 0x1140, 0),
        ],
        pdos: vec![
            pdo(0x1701, Outputs, Some(2), &[0x60C1_0120, 0x6040_0010]),
            pdo(0x1724, Outputs, None, &[0x607A_0020, 0x6040_0010]),
            pdo(
                0x1B01,
                Inputs,
                Some(3),
                &[0x6063_0020, 0x6041_0010, 0x3470_0410],
            ),
        ],
        ..Description::default()
    };
    description.mailbox.coe = Some(Coe::default());
    description
}

#[test]
fn an_image_reads_back_as_its_description() {
    assert_eq!(
        description::eeprom::parse(&vendor_image()),
        Ok(vendor_description())
    );
}

fn intel_hex(image: &[u8]) -> String {
    let record = |(number, data): (usize, &[u8])| {
        let [high, low] = (16 * number as u16).to_be_bytes();
        let bytes = [&[data.len() as u8, high, low, 0], data].concat();
        let checksum = bytes.iter().fold(0_u8, |sum, byte| sum.wrapping_sub(*byte));
        let digits: String = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
        format!(":{digits}{checksum:02X}\r\n")
    };
    image.chunks(16).enumerate().map(record).collect::<String>() + ":00000001FF\r\n"
}

#[test]
fn an_image_may_be_intel_hex_and_may_have_no_pdos() {
    let without_pdos = Description {
        pdos: Vec::new(),
        ..vendor_description()
    };
    let hex = format!("\u{FEFF}{}", intel_hex(&eeprom::image(&without_pdos, 7)));
    let (_file, table) = eeprom_table(hex.as_bytes());
    let mut master = Master::new(&table);
    assert_eq!(master.eeprom(8), 5 << 32 | 0x1234);
    master.mailboxes = [(0x1800, 1024), (0x1C00, 1024)];
    master.enter_pre_op();
    assert_eq!(master.upload(0x1018, 4), Ok(7));
    assert_eq!(master.upload(0x1C12, 1), Ok(0x1600));
    master.remap(0x1600, &[0x6040_0010, 0x607A_0020]);
}

pub fn eeprom_table(image: &[u8]) -> (tempfile::NamedTempFile, String) {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(image).unwrap();
    let table = format!("eeprom = '{}'", file.path().display());
    (file, table)
}

#[test]
fn the_dictionary_follows_an_eeprom_image() {
    let (_file, table) = eeprom_table(&vendor_image());
    let mut master = Master::new(&table);
    assert_eq!(master.eeprom(8), 5 << 32 | 0x1234);
    master.mailboxes = [(0x1800, 1024), (0x1C00, 1024)];
    master.enter_pre_op();
    assert_eq!(master.upload(0x1018, 1), Ok(0x1234));
    assert_eq!(master.upload(0x1C12, 1), Ok(0x1701));
    assert_eq!(master.upload(0x1724, 1), Ok(0x607A_0020));
    assert_eq!(master.upload(0x60C1, 1), Ok(0));
    assert_eq!(master.upload(0x1600, 0), Err(0x0602_0000));
    master.sync_manager(2, 0x1100, 6, 0x24);
    master.sync_manager(3, 0x1140, 8, 0x20);
    assert_eq!(master.request(4), (4, 0));
    assert_eq!(master.read(0x1144, 2) & 0x4F, 0x40);
}

#[test]
fn the_checksum_is_the_one_that_real_images_have() {
    let mut header = [0; 16];
    header[..4].copy_from_slice(&[0x09, 0x00, 0x00, 0x08]);
    eeprom::set_alias(&mut header, 0);
    assert_eq!(header[14], 0x10);
}

#[test]
fn bad_settings_are_named() {
    let image = vendor_image();
    let (_short, cut_short) = eeprom_table(&image[..150]);
    let (_blank, blank) = eeprom_table(&[0; 200]);
    let hex = intel_hex(&image);
    let (_endless, endless) = eeprom_table(hex.replace(":00000001FF", "").as_bytes());
    let (_changed, changed) = eeprom_table(hex.replace(":1000100034", ":1000100035").as_bytes());
    for (table, complaint) in [
        (endless.as_str(), "no end record"),
        (&changed, "line 2 is no sound record"),
        ("esi = '/nowhere'", "sim.esi /nowhere is unusable"),
        (
            "esi = 'a'\neeprom = 'b'",
            "sim.eeprom cannot go with sim.esi",
        ),
        ("esi_device = 5", "sim.esi_device needs sim.esi"),
        (
            "quirks.read_only = [0x5000]",
            "names 0x5000:00, which the drive lacks",
        ),
        ("clock_bits = 48", "sim.clock_bits is 48"),
        ("speed = -1", "sim.speed is -1"),
        ("sensor_noise_m = nan", "sim.sensor_noise_m is NaN"),
        ("limit_switches_m = [1, 0]", "the lower first"),
        ("damping_ns_per_m = 1e6", "damping_ns_per_m is 1000000"),
        ("eeprom = '/nowhere'", "sim.eeprom /nowhere"),
        (&cut_short, "runs past its end"),
        (&blank, "checksum"),
    ] {
        let error = VirtualDrive::new(&settings(table), MACHINE).err().unwrap();
        assert!(error.contains(complaint), "{error}");
    }
}
