//! The traits in `[sim.quirks]`, and neighbours with demands of their own.

use super::master::*;
use crate::bus::description::{Description, eeprom};
use crate::sim::FaultKind;

fn quirky(keys: &str) -> Master {
    Master::in_pre_op(&format!("[quirks]\n{keys}"))
}

fn described(master: &mut Master) -> Description {
    let words = (0..512).step_by(4);
    let image: Vec<_> = words
        .flat_map(|word| master.eeprom(word).to_le_bytes())
        .collect();
    eeprom::parse(&image).unwrap()
}

#[test]
fn objects_can_be_missing_read_only_or_otherwise_valued() {
    let mut master = quirky(
        "missing = [0x6077, 0x1C32]\nread_only = [0x1600, '0x60C2:02']\nvalues = [[0x1000, 0], [0x607C, -2]]",
    );
    assert_eq!(master.upload(0x6077, 0), Err(0x0602_0000));
    assert_eq!(master.upload(0x1C32, 1), Err(0x0602_0000));
    master.download(0x1A00, 0, 1, 0).unwrap();
    assert_eq!(master.download(0x1A00, 1, 4, 0x6077_0010), Err(0x0604_0041));
    assert_eq!(master.download(0x1600, 0, 1, 0), Err(0x0601_0002));
    assert!(!described(&mut master).pdo(0x1600).unwrap().fixed);
    assert_eq!(master.download(0x60C2, 1, 1, 75), Ok(()));
    assert_eq!(master.download(0x60C2, 2, 1, 0xFC), Err(0x0601_0002));
    assert_eq!(master.upload(0x1000, 0), Ok(0));
    assert_eq!(master.upload(0x607C, 0), Ok(-2_i32 as u32));
}

#[test]
fn the_servo_obeys_a_control_word_that_lies_elsewhere() {
    let mut master = quirky("moved = [[0x6040, '0x7010:01'], [0x6041, '0x6010:01']]");
    assert_eq!(master.upload(0x6041, 0), Err(0x0602_0000));
    assert_eq!(master.upload(0x1600, 1), Ok(0x7010_0110));
    master.sync_manager(2, 0x1100, 7, 0x64);
    master.sync_manager(3, 0x1400, 15, 0x20);
    master.request(4);
    master.request(8);
    for _ in 0..10 {
        master.write(0x1100, &[0x06, 0, 0, 0, 0, 0, 8]);
        master.drive.next_cycle(1_000_000);
    }
    assert_eq!(master.upload(0x6010, 1).unwrap() & 0x6F, 0x21);
}

#[test]
fn a_needed_object_must_get_its_value() {
    let mut master = quirky("needs = [['0x2000:01', 5]]");
    for (value, status) in [(4, (0x12, 0x1D)), (5, (4, 0))] {
        master.download(0x2000, 1, 4, value).unwrap();
        assert_eq!(master.enter_safe_op(), status);
    }
}

#[test]
fn each_object_can_have_a_fixed_pdo_of_its_own() {
    let drive = described(&mut quirky("pdo_for_each_object = true"));
    assert!(!drive.mailbox.coe.unwrap().pdo_config);
    assert!(
        drive
            .pdos
            .iter()
            .all(|pdo| pdo.fixed && pdo.entries.len() == 1)
    );
    let target = drive
        .pdos
        .iter()
        .find(|pdo| pdo.entries[0].object.index == 0x607A);
    assert_eq!(target.unwrap().sync_manager, None);
}

#[test]
fn pdos_can_have_to_be_short_and_even() {
    let mut master = quirky("max_pdo_bytes = 8\neven_pdo_bytes = true");
    master.sync_manager(2, 0x1100, 8, 0x64);
    master.sync_manager(3, 0x1400, 6, 0x20);
    assert_eq!(master.request(0x14), (0x12, 0x25));
    master.remap(
        0x1600,
        &[0x6040_0010, 0x607A_0020, 0x6060_0008, 0x0000_0008],
    );
    assert_eq!(master.request(0x14), (0x12, 0x24));
    assert_eq!(master.download(0x1A00, 0, 1, 4), Err(0x0604_0042));
    master.download(0x1A00, 0, 1, 2).unwrap();
    assert_eq!(master.request(0x14), (4, 0));
}

#[test]
fn sync1_carries_the_cycle_where_sync0_is_fixed() {
    let mut master = quirky("sync0_ns = 62500");
    master.period_ns = 500_000;
    assert_eq!(master.enter_safe_op(), (0x12, 0x30));
    master.start_both_signals(125_000);
    assert_eq!(master.request(0x14), (0x12, 0x35));
    master.start_both_signals(62_500);
    master.request(0x14);
    master.request(8);
    master.run(8);
    master.enable();
    master.speed_up();
    assert_eq!(master.handle.snapshot().error_code, 0);
    assert_eq!(
        (master.upload(0x1C32, 1), master.upload(0x1C32, 2)),
        (Ok(3), Ok(500_000))
    );
}

#[test]
fn the_whole_of_assign_activate_can_be_demanded_and_the_sync_type_kept_silent() {
    let mut master = quirky("assign_activate = 0x330\nsilent_sync_type = true");
    assert_eq!(master.enter_safe_op(), (0x12, 0x30));
    master.write(0x0980, &[0x30]);
    master.enter_op();
    assert_eq!(master.upload(0x1C32, 1), Ok(0));
}

#[test]
fn lrw_can_pass_untouched_while_lrd_and_lwr_work() {
    let (lrd, lwr) = (10, 11);
    for (key, is_flagged) in [("lrd_lwr_only", true), ("unflagged_lrd_lwr", false)] {
        let mut master = quirky(&format!("{key} = true"));
        assert_eq!(described(&mut master).use_lrd_lwr, is_flagged);
        master.enter_safe_op();
        let data = master.process_data();
        let counters = [LRW, lrd, lwr].map(|it| master.datagram(it, 0, 0, &data).unwrap().1);
        assert_eq!(counters, [0, 1, 1]);
    }
}

#[test]
fn the_eeprom_can_understate_what_the_drive_needs() {
    let mut master = quirky("disabled_sync_managers = true\nno_fmmu_category = true");
    let drive = described(&mut master);
    let enabled: Vec<_> = drive.sync_managers.iter().map(|it| it.enabled).collect();
    assert_eq!(
        (enabled, drive.fmmus),
        (vec![true, true, false, false], vec![])
    );
    master.enter_op();
}

#[test]
fn the_first_reply_and_op_can_be_slow() {
    let mut master = quirky("mailbox_delay_ms = 4000\nop_delay_ms = 2400");
    master.post(3, &Master::sdo_request(0x40, 0x1000, 0, 0));
    for (wait_ms, is_answered) in [(3_999, false), (1, true)] {
        master.drive.elapse(wait_ms * 1_000_000);
        master.al_status();
        assert_eq!(master.collect().is_some(), is_answered);
    }
    master.enter_safe_op();
    master.request(8);
    master.run(5_999);
    assert_eq!(master.al_status(), (4, 0));
    master.run(2);
    assert_eq!(master.al_status(), (8, 0));
}

fn neighbour(kind: &str) -> Master {
    Master {
        device: 0,
        ..Master::new(&format!("before = ['{kind}']\nsensor_noise_m = 0"))
    }
}

#[test]
fn a_neighbour_can_need_pulses_or_a_setting_for_safe_op() {
    let mut master = neighbour("synchronised-terminal");
    master.enter_pre_op();
    master.sync_manager(3, 0x1400, 2, 0x20);
    assert_eq!(master.request(4), (0x12, 0x30));
    master.write(0x0981, &[3]);
    assert_eq!(master.request(0x14), (0x12, 0x2D));
    master.start_sync(3);
    assert_eq!((master.request(0x14), master.request(8)), ((4, 0), (8, 0)));

    let mut master = neighbour("configured-terminal");
    master.enter_pre_op();
    master.sync_manager(3, 0x1400, 2, 0x20);
    assert_eq!(master.request(4), (0x12, 0x1D));
    master.download(0x8000, 1, 2, 1).unwrap();
    assert_eq!(master.request(0x14), (4, 0));
}

#[test]
fn an_oversampling_input_gives_no_data_without_both_signals() {
    for (activation, has_data) in [(0, false), (3, false), (7, true)] {
        let mut master = neighbour("oversampling-input");
        master.sync_manager(0, 0x1000, 10, 0x20);
        master.start_sync(activation);
        assert_eq!([2, 4, 8].map(|state| master.request(state).0), [2, 4, 8]);
        master.inject(FaultKind::Knock, 1);
        master.run(20);
        assert_eq!(master.read(0x1002, 4) != 0, has_data);
    }
}

#[test]
fn a_neighbour_can_be_mute_or_have_a_narrow_clock() {
    let mut master = neighbour("mute-terminal");
    master.enter_pre_op();
    master.post(3, &Master::sdo_request(0x40, 0x1000, 0, 0));
    master.drive.elapse(1_000_000_000);
    master.al_status();
    assert_eq!(master.collect(), None);
    assert_eq!(
        neighbour("narrow-clock-coupler").read(0x0008, 2) & 0x0C,
        0x04
    );
}
