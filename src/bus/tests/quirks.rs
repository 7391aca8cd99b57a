//! Traits that real drives have been reported to have, with no ESI file to tell of them.

use super::axes::transfer;
use super::rig::{Rig, assert_says, several};
use super::scan::{from_scan, scanned};
use crate::motion::OperationMode;

/// The drive moves with no key set, and again from the config that a scan prints.
fn moves(sim: &str) -> Rig {
    from_scan("", sim);
    Rig::cruising(&format!("[sim]\n{sim}"))
}

#[test]
fn a_mode_that_is_never_echoed_is_asked_for_less_and_less_often() {
    let rig = Rig::operational("sim = { fixed_pdos = true, quirks.missing = [0x6061] }");
    rig.state().pilot.mode = OperationMode::Homing;
    rig.run(5000);
    let writes = rig
        .state()
        .downloads()
        .into_iter()
        .filter(|it| *it == (0x6060, 0, vec![6]));
    assert!((2..20).contains(&writes.count()));
}

#[test]
fn sync0_can_be_apart_from_the_cycle() {
    let sim = "sim.quirks.sync0_ns = 62500\ndrive.assign_activate = 0x700\n";
    assert_says(
        &Rig::failure(&format!("{sim}bus.cycle_us = 1000")),
        &["drive.sync0_cycle_us"],
    );
    let keys = format!("{sim}drive.sync0_cycle_us = 62.5\n");
    assert_says(
        &Rig::failure(&keys),
        &["every 62.5 µs", "bus.cycle_us must be a multiple"],
    );
    let rig = Rig::cruising(&format!("{keys}bus.cycle_us = 1000"));
    assert_eq!(rig.state().writes_to(0x09A4), [937_500_u32.to_le_bytes()]);
}

#[test]
fn one_drives_shift_moves_the_pulse_of_all() {
    let shifted = "sim.quirks.assign_activate = 0x330\ndrive = { assign_activate = 0x330, sync0_shift_us = 250 }";
    let rig = Rig::cruising(&several("bus.cycle_us = 1000", &["", shifted]));
    let starts = rig.state().writes_to(0x0990).into_iter();
    let phases = starts.map(|it| u64::from_le_bytes(it.try_into().unwrap()) % 1_000_000);
    assert!(phases.eq([250_000; 2]));
}

#[test]
fn control_and_status_words_can_be_other_objects() {
    let rig = moves("quirks.moved = [[0x6040, '0x7010:01'], [0x6041, '0x6010:01']]");
    assert_says(
        &rig.state().chosen(),
        &["control_word_object = \"0x7010:01\""],
    );
    let sim = "sim.quirks.moved = [[0x6040, '0x2500:02']]\n";
    assert_says(&Rig::failure(sim), &["0x6040:00 is not in", "0x2500:02"]);
    let keys = format!("{sim}drive.control_word_object = '0x2500:02'");
    Rig::cruising(&keys);
}

#[test]
fn no_start_up_object_may_command_any_axis() {
    let write = "drive.startup_sdos = [{ object = 0x6840, type = 'u16', value = 15 }]";
    let rig = Rig::new(&several("", &[write, "sim.shares_drive_with = 'a'"]));
    assert_says(&rig.next_failure(), &["0x6840:00, which could move"]);
    assert_eq!(rig.state().downloads(), []);
}

#[test]
fn another_device_is_blamed_and_gets_settings_of_its_own() {
    let write = "startup_sdos = [{ object = '0x8000:01', type = 'u16', value = 1 }]";
    for (device, advice, remedy) in [
        (
            "synchronised-terminal",
            "assign_activate in its",
            "assign_activate = 0x300",
        ),
        ("configured-terminal", "startup_sdos in its", write),
        ("mute-terminal", "got no usable answer", "state = 'init'"),
    ] {
        let sim = format!("sim.after = ['{device}']\n");
        let failure = Rig::failure(&sim);
        assert_says(
            &failure,
            &[
                "device 1",
                device,
                advice,
                "position = 1, state = \"pre-op\"",
            ],
        );
        assert!(!failure.contains("drive.startup") && !failure.contains("drive.pdos"));
        for keys in [remedy, "state = 'pre-op'"] {
            Rig::cruising(&format!("{sim}bus.devices = [{{ position = 1, {keys} }}]"));
        }
    }
}

#[test]
fn a_terminal_gets_the_pulses_that_its_eeprom_asks_for() {
    let rig = Rig::operational(
        "sim.after = ['oversampling-input']
        sensor = { kind = 'displacement', device = 1, object = '0x6000:11', scale = 1e-9 }",
    );
    rig.inject(crate::sim::FaultKind::Knock, 1);
    rig.until(|state| state.pilot.inputs.sensor_counts > Some(1000.0));
    assert_says(&rig.state().chosen(), &["assign_activate = 0x0730"]);
}

#[test]
fn the_advice_helps_a_drive_that_gives_no_sign_of_its_limits_on_pdos() {
    let sim = "sim.quirks = { max_pdo_bytes = 8, even_pdo_bytes = true }";
    assert_says(
        &Rig::failure(sim),
        &["drive.max_pdo_bytes = 8 and pad_pdos = true"],
    );
    Rig::cruising(&format!(
        "drive = {{ max_pdo_bytes = 8, pad_pdos = true }}\n{sim}"
    ));
}

#[test]
fn an_object_that_the_drive_lacks_is_not_mapped() {
    let rig = moves("quirks.missing = [0x6077, 0x603F]");
    assert_eq!(rig.state().pilot.inputs.force_per_mille, None);
    let downloads = rig.state().downloads();
    assert!(
        downloads
            .iter()
            .all(|(.., data)| !data.ends_with(&[0x77, 0x60]))
    );
    let rig = Rig::cruising("drive.unmapped_objects = [0x6077]");
    assert_eq!(rig.state().pilot.inputs.force_per_mille, None);
}

#[test]
fn a_failed_bring_up_gives_the_drive_its_own_pdos_back() {
    let rig = Rig::new("sim.needs_sync1 = true");
    rig.next_failure();
    let downloads = rig.state().downloads();
    let last = |at| {
        downloads
            .iter()
            .rfind(|it| (it.0, it.1) == at)
            .unwrap()
            .2
            .clone()
    };
    // From the factory the control word comes first. Our own mapping starts with the target.
    assert_eq!(last((0x1600, 1)), [16, 0, 0x40, 0x60]);
    assert_eq!((last((0x1A00, 0)), last((0x1C13, 0))), (vec![6], vec![1]));
}

#[test]
fn fixed_pdos_are_combined() {
    let rig = moves("quirks.pdo_for_each_object = true");
    assert_says(&rig.state().chosen(), &["pdos = \"fixed\""]);
    assert!(rig.state().pilot.inputs.force_per_mille.is_some());
}

#[test]
fn a_pdo_that_is_read_only_without_a_flag_is_passed_over() {
    let rig = moves("quirks.read_only = [0x1600]");
    assert_says(&rig.state().chosen(), &["rx_pdos = [0x1601]"]);
    moves("quirks.read_only = [0x1600, 0x1601, 0x1C13]");
    moves("quirks.read_only = ['0x1C12:01']");
}

#[test]
fn a_drive_is_known_by_its_objects() {
    moves("quirks.values = [[0x1000, 0]]");
}

#[test]
fn a_scan_goes_on_past_a_device_that_cannot_be_read() {
    let sim = "before = ['mute-terminal']";
    let devices = scanned(&format!("sim.{sim}"));
    assert_says(devices[0].problem.as_ref().unwrap(), &["no usable answer"]);
    assert_says(&from_scan("", sim).0, &["state = \"pre-op\""]);
}

#[test]
fn the_sync_type_is_written_where_it_stays_0_and_doubted_where_it_cannot_be() {
    for sim in [
        "synchronisation = 'on-request'",
        "quirks.silent_sync_type = true",
    ] {
        assert!(!moves(sim).state().was_warned("0x1C32"));
    }
    let rig = moves("quirks = { silent_sync_type = true, read_only = ['0x1C32:01'] }");
    assert!(rig.state().was_warned("read-only and stays 0"));
}

#[test]
fn the_eeprom_need_not_enable_sync_managers_or_list_fmmus() {
    moves("quirks = { disabled_sync_managers = true, no_fmmu_category = true }");
}

#[test]
fn a_clock_that_does_not_agree_with_the_reference_is_reported() {
    for skew_us in [5, 30] {
        let rig = Rig::operational(&format!(
            "sim = {{ before = ['coupler'], quirks.clock_skew_us = {skew_us} }}"
        ));
        assert_eq!(
            rig.state().was_warned("from the reference clock"),
            skew_us > 10
        );
    }
}

#[test]
fn a_32_bit_clock_can_come_before_the_drive() {
    let rig = Rig::new("sim.before = ['narrow-clock-coupler']");
    // The host's time, which the clocks are set to, must have outgrown 32 bits.
    rig.state().unplugged = Some("not yet");
    rig.until(|state| state.now_ns > 9_000_000_000);
    rig.state().unplugged = None;
    rig.cruise();
    assert_eq!(rig.state().failures(), ["not yet"]);
}

#[test]
fn the_period_is_written_in_the_unit_that_the_drive_keeps() {
    let sim = |exponent: i8| {
        format!(
            "sim.needs_interpolation_period = true
            sim.quirks = {{ read_only = ['0x60C2:02'], values = [['0x60C2:02', {exponent}]] }}\n"
        )
    };
    Rig::cruising(&format!("{}bus.cycle_us = 2000", sim(-4)));
    let rig = Rig::new(&format!("{}bus.cycle_us = 7500", sim(-3)));
    assert_says(&rig.next_failure(), &["units of 1000 µs", "bus.cycle_us"]);
    assert!(!rig.state().downloads().contains(&(0x60C2, 1, vec![75])));
}

#[test]
fn lrd_and_lwr_stand_in_for_lrw() {
    for quirk in ["lrd_lwr_only", "unflagged_lrd_lwr"] {
        let rig = moves(&format!(
            "before = ['digital-output']\nquirks.{quirk} = true"
        ));
        assert_says(&rig.state().chosen(), &["use_lrd_lwr = true"]);
    }
}

#[test]
fn normally_closed_limit_switches_are_inverted() {
    let rig = Rig::cruising(
        "drive = { limit_switches = true, invert_limit_switches = true }
        sim.limit_switches_m = [-0.1, 0.01]",
    );
    assert_eq!(rig.state().pilot.inputs.digital_inputs & 3, 1);
}

#[test]
fn a_slow_device_can_be_given_time() {
    let sim =
        "sim.quirks = { mailbox_delay_ms = 9900, op_delay_ms = 12000 }\nbus.cycle_us = 10000\n";
    assert_says(&Rig::failure(sim), &["drive.mailbox_timeout_ms"]);
    let keys = format!("{sim}drive.mailbox_timeout_ms = 10000\n");
    assert_says(
        &Rig::failure(&keys),
        &["SAFE-OP to OP", "drive.state_timeout_ms"],
    );
    Rig::operational(&format!("{keys}drive.state_timeout_ms = 20000"));
}

#[test]
fn more_than_4_bytes_are_written_at_start_up_and_in_op() {
    let rig = Rig::operational(
        "drive.startup_sdos = [{ object = 0x2200, data = '0102030405060708', transition = 'SO' }]",
    );
    assert_eq!(
        transfer(&rig, 0, 0x2200, None).unwrap(),
        [1, 2, 3, 4, 5, 6, 7, 8]
    );
    transfer(&rig, 0, 0x2200, Some(&[9; 8])).unwrap();
    assert_eq!(transfer(&rig, 0, 0x2200, None).unwrap(), [9; 8]);
}

#[test]
fn an_eeprom_without_categories_still_has_a_mailbox() {
    let rig = Rig::new("sim.quirks.no_categories = true");
    rig.until(|state| !state.failures().is_empty());
    let failure = rig.state().failures().remove(0);
    assert!(
        failure.contains("sync_managers") && !failure.contains("PRE-OP"),
        "{failure}"
    );
}
