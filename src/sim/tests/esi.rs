//! The drive as a vendor's ESI file describes it.

use super::bring_up::eeprom_table;
use super::mailbox::transfer;
use super::master::*;
use super::{MACHINE, settings};
use crate::bus::description::tests::{DRIVES, MODULAR};
use crate::config::{Config, SensorKind};
use crate::sim::{FaultKind, VirtualDrive};

pub fn esi_table(text: &str) -> (tempfile::NamedTempFile, String) {
    let (file, table) = eeprom_table(text.as_bytes());
    (file, table.replacen("eeprom", "esi", 1))
}

fn servo_in_pre_op() -> Master {
    let (_file, table) = esi_table(DRIVES);
    let mut master = Master::new(&table);
    master.mailboxes = [(0x1000, 16), (0x1080, 16)];
    master.enter_pre_op();
    master
}

/// All that the servo's file asks for.
fn set_up(master: &mut Master) {
    master.download(0x60C2, 1, 1, 4).unwrap();
    transfer(master, &[&[0x31, 0x20, 0x20, 0, 14, 0, 0, 0]]);
    transfer(master, &[&[0x00, 2, 0, 1, 2, 3, 4, 5]]);
    assert_eq!(
        transfer(master, &[&[0x11, 6, 7, 8, 9, 10, 11, 12]])[0],
        0x30
    );
    master.sync_manager(2, 0x1100, 6, 0x64);
    master.sync_manager(3, 0x1400, 6, 0x20);
    master.start_both_signals(100_000);
}

#[test]
fn it_is_the_first_cia_402_device_with_its_dictionary() {
    let mut master = servo_in_pre_op();
    assert_eq!(master.eeprom(8), 0x402 << 32 | 0x1234);
    assert_eq!(master.upload(0x1000, 0), Ok(5001));
    assert_eq!(master.upload(0x2001, 0), Ok(0x0102));
    assert_eq!(master.upload(0x60C2, 0), Ok(2));
    assert_eq!(master.upload(0x6077, 0), Err(0x0602_0000));
    assert_eq!(master.upload(0x2100, 0), Err(0x0602_0000));
    assert_eq!(master.upload(0x2003, 0), Err(0x0601_0001));
    assert_eq!(master.download(0x1600, 0, 1, 0), Err(0x0601_0002));
    // The vendor's lag window is for another motor.
    assert_eq!(master.upload(0x6065, 0), Ok(5_000_000));
    master.download(0x1601, 0, 1, 0).unwrap();
    assert_eq!(master.download(0x1601, 1, 4, 0x6060_0008), Err(0x0604_0041));
    master.download(0x1C12, 0, 1, 0).unwrap();
    assert_eq!(master.download(0x1C12, 3, 2, 0x1600), Err(0x0609_0011));
}

#[test]
fn a_small_mailbox_gives_the_name_in_segments() {
    let mut master = servo_in_pre_op();
    assert_eq!(master.upload(0x1008, 0), Ok(13));
    let first = transfer(&mut master, &[&[0x60; 8]]);
    let last = transfer(&mut master, &[&[0x70; 8]]);
    assert_eq!((first[0], last[0]), (0x00, 0x13));
    assert_eq!(
        [&first[1..], &last[1..7]].concat(),
        "Servo µ & Ω".as_bytes()
    );
}

#[test]
fn it_refuses_safe_op_for_each_demand_of_its_file() {
    fn assign(master: &mut Master, list: u16, pdos: &[u16]) {
        master.download(list, 0, 1, 0).unwrap();
        for (subindex, &pdo) in (1..).zip(pdos) {
            master.download(list, subindex, 2, pdo.into()).unwrap();
        }
        master.download(list, 0, 1, pdos.len() as u32).unwrap();
    }
    let refusal = |spoil: fn(&mut Master)| {
        let mut master = servo_in_pre_op();
        set_up(&mut master);
        spoil(&mut master);
        master.request(4).1
    };
    assert_eq!(refusal(|_| {}), 0);
    assert_eq!(refusal(|m| assign(m, 0x1C12, &[0x1600, 0x1601])), 0x25);
    let without_mandatory = |m: &mut Master| {
        m.remap(0x1A01, &[0x6041_0010, 0x6064_0020]);
        assign(m, 0x1C13, &[0x1A01]);
    };
    assert_eq!(refusal(without_mandatory), 0x24);
    let too_long = |m: &mut Master| {
        m.remap(0x1601, &[0x6040_0010, 0x607A_0020, 0x0000_0030]);
        assign(m, 0x1C12, &[0x1601]);
        m.sync_manager(2, 0x1100, 12, 0x64);
    };
    assert_eq!(refusal(too_long), 0x1D);
    assert_eq!(refusal(|m| m.start_sync(0)), 0x30);
    assert_eq!(refusal(|m| m.start_sync(3)), 0x30);
    assert_eq!(refusal(|m| m.start_both_signals(200_000)), 0x35);
    assert_eq!(refusal(|m| m.download(0x60C2, 1, 1, 5).unwrap()), 0x35);

    let mut master = servo_in_pre_op();
    set_up(&mut master);
    master.inject(FaultKind::PowerCycle, 1);
    master.drive.elapse(0);
    master.drive.elapse(500_000_000);
    master.enter_pre_op();
    master.sync_manager(2, 0x1100, 6, 0x64);
    master.sync_manager(3, 0x1400, 6, 0x20);
    assert_eq!(
        master.request(4).1,
        0x1D,
        "the start-up command is forgotten"
    );
}

#[test]
fn some_objects_are_writable_only_in_pre_op() {
    let mut master = servo_in_pre_op();
    assert_eq!(master.download(0x2001, 0, 2, 1), Ok(()));
    set_up(&mut master);
    assert_eq!(master.request(4), (4, 0));
    assert_eq!(master.download(0x2001, 0, 2, 1), Err(0x0800_0022));
}

#[test]
fn the_list_of_modules_selects_what_the_pdos_hold() {
    let (_file, table) = esi_table(MODULAR);
    let mut master = Master::in_pre_op(&format!("{table}\nstart_counts = 77"));
    assert_eq!(master.upload(0x1C12, 2), Ok(0x1610));
    assert_eq!(master.upload(0x1600, 2), Ok(0x60FF_0020));
    master.download(0xF030, 1, 4, 0x10).unwrap();
    assert_eq!(master.upload(0x1600, 2), Ok(0x607A_0020));
    master.sync_manager(2, 0x1100, 12, 0x64);
    master.sync_manager(3, 0x1400, 12, 0x20);
    assert_eq!(master.request(4), (4, 0));
    // The status word is where the modules have it, at subindex 1.
    assert_eq!(master.read(0x1400, 2) & 0x4F, 0x40);
    // So is the position, though the default module lacks it.
    assert_eq!(master.upload(0x6064, 1), Ok(77));
}

#[test]
fn a_device_that_is_no_drive_or_is_not_there_is_refused() {
    let (_file, table) = esi_table(DRIVES);
    for (device, complaint) in [
        ("'sercos'", "Sercos is a Sercos drive (SoE)"),
        ("1", "Input has neither profile 402"),
        ("'Other'", "none of its devices, Input, Sercos, Servo"),
    ] {
        let settings = settings(&format!("{table}\nesi_device = {device}"));
        let error = VirtualDrive::new(&settings, MACHINE).err().unwrap();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn it_has_only_the_base_sensor_that_the_config_names() {
    let (_file, table) = esi_table(DRIVES);
    let axis = |sensor: &str| {
        let text = format!(
            "[limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\njerk_m_per_s3 = 500\n\
             [resonance]\nfrequency_hz = 30\ndamping_ratio = 0.02\nslider_mass_kg = 25\nbase_mass_kg = 500\n\
             [sim]\nsensor_noise_m = 0\n{table}\n{sensor}"
        );
        Config::parse(&text).unwrap().axes.remove(0)
    };
    assert_eq!(axis("").sensor.kind, SensorKind::None);
    let named =
        axis("[sensor]\nkind = 'displacement'\nobject = 0x2002\ntype = 'i16'\nscale = -2e-8");
    let (drive, handle) = VirtualDrive::new(&named.sim, MACHINE).unwrap();
    let mut master = Master::around(drive, handle);
    master.mailboxes = [(0x1000, 16), (0x1080, 16)];
    master.enter_pre_op();
    master.inject(FaultKind::Knock, 1);
    master.run(20);
    let reading_m = f64::from(master.upload(0x2002, 0).unwrap() as i16) * -2e-8;
    assert!(reading_m > 5e-6);
    super::assert_near(reading_m, master.handle.snapshot().base_m, 2e-8);
}

#[test]
fn a_cycle_may_take_several_pulses_of_sync0() {
    let mode = "<Dc><OpMode><AssignActivate>#x300</AssignActivate>\
                <CycleTimeSync0 Factor='-4'>0</CycleTimeSync0></OpMode></Dc><Slots";
    let (_file, table) = esi_table(&MODULAR.replace("<Slots", mode));
    let mut master = Master::in_pre_op(&table);
    master.sync_manager(2, 0x1100, 12, 0x64);
    master.sync_manager(3, 0x1400, 8, 0x20);
    master.period_ns = 250_000;
    master.start_sync(3);
    assert_eq!(master.request(4), (4, 0));
    assert_eq!(master.upload(0x1C32, 2), Ok(1_000_000));
}

#[test]
fn a_start_up_command_shows_that_complete_access_works() {
    let (_file, table) = esi_table(&DRIVES.replacen(" CompleteAccess=\"1\"", "", 1));
    let mut master = Master::new(&table);
    master.mailboxes = [(0x1000, 16), (0x1080, 16)];
    master.enter_pre_op();
    assert_eq!(master.sdo(0x50, 0x1C12, 0, 0), Ok(0x1600_0001));
}
