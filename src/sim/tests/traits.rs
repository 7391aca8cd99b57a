//! The ways in which vendors' servos differ.

use super::assert_near;
use super::master::Master;
use crate::config::SimSettings;
use crate::sim::FaultKind;

const FOLLOWING: u16 = 1 << 12;

/// From 1 m/s: how far a quick stop goes, and the state that it ends in.
fn quick_stop(table: &str) -> (f64, u16) {
    let mut master = Master::enabled(table);
    master.speed_up();
    let from_m = master.handle.snapshot().target_m;
    master.control = 0x02;
    master.run(7_000);
    let distance_m = master.handle.snapshot().position_m - from_m;
    (distance_m, master.inputs.status & 0x6F)
}

#[test]
fn a_quick_stop_takes_the_ramp_that_the_option_names() {
    let soft = "quick_stop_deceleration = 100_000_000\n";
    for (table, deceleration_m_per_s2, state) in [
        ("", 1.0, 0x40),
        ("quick_stop_unit_counts_per_s2 = 10", 10.0, 0x40),
        ("quick_stop_option = 0", 0.4, 0x40),
        ("quick_stop_option = 1", 2.0, 0x40),
        ("quick_stop_option = 3", 20.0, 0x40),
        ("quick_stop_option = 6", 1.0, 0x07),
    ] {
        let (distance_m, ended) = quick_stop(&format!("{soft}{table}"));
        assert_near(distance_m, 0.5 / deceleration_m_per_s2, 1e-3);
        assert_eq!(ended, state, "{table}");
    }
}

#[test]
fn a_drive_that_stays_in_quick_stop_leaves_it_without_voltage() {
    let mut master = Master::enabled("quick_stop_option = 6");
    for (control, status) in [(0x02, 0x07), (0x06, 0x07), (0x00, 0x40)] {
        master.control = control;
        master.run(5);
        assert_eq!(master.inputs.status & 0x6F, status, "after {control:#x}");
    }
}

#[test]
fn the_mode_is_echoed_as_the_drive_likes() {
    for (table, disabled, enabled) in [
        ("", 8, 8),
        ("mode_echo = 'enabled'", 0, 8),
        ("mode_echo = 'never'", 0, 0),
        ("supported_modes = 0x20", 0, 0),
    ] {
        let mut master = Master::in_pre_op(table);
        master.enter_op();
        assert_eq!(master.upload(0x6061, 0), Ok(disabled), "{table}");
        master.enable();
        assert_eq!(master.upload(0x6061, 0), Ok(enabled), "{table}");
        let follows = master.inputs.status & FOLLOWING != 0;
        assert_eq!(follows, !table.contains("supported_modes"), "{table}");
    }
}

#[test]
fn a_move_that_starts_before_the_drive_follows_is_a_jump() {
    let mut hasty = Master::enabled("follow_delay_ms = 20");
    hasty.follow(0.015, |t_s| 5.0 * t_s * t_s);
    assert_eq!(
        (hasty.inputs.status & FOLLOWING, hasty.inputs.position),
        (0, 0)
    );
    hasty.run(20);
    assert_eq!(hasty.handle.snapshot().error_code, 0x8612);

    let mut patient = Master::enabled("follow_delay_ms = 20");
    patient.run(51);
    assert_ne!(patient.inputs.status & FOLLOWING, 0);
    patient.speed_up();
    assert!(patient.handle.snapshot().following);

    let silent = Master::enabled("reports_following = false");
    assert!(silent.handle.snapshot().following && silent.inputs.status & FOLLOWING == 0);
}

#[test]
fn a_normally_closed_switch_reads_one_until_it_trips() {
    let table = "limit_switches_m = [-1, 0.01]\nlimit_switches_normally_closed = true";
    let mut master = Master::enabled(table);
    assert_eq!(master.inputs.switches & 3, 0b11);
    master.speed_up();
    assert_eq!(master.inputs.switches & 3, 0b01);
}

#[test]
fn limit_switches_written_with_decimal_commas_are_refused() {
    let error = toml::from_str::<SimSettings>("limit_switches_m = [-0,1, 0,5]").unwrap_err();
    assert!(error.message().contains("expected two numbers"), "{error}");
}

#[test]
fn emergencies_in_op_tell_of_warnings_faults_and_resets() {
    let mut master = Master::enabled("announces_fault_reset = true");
    let next_code = |master: &mut Master| {
        master.run(3);
        let body = master.collect().unwrap().1;
        u16::from_le_bytes([body[2], body[3]])
    };
    master.inject(FaultKind::Warning, 1);
    assert_eq!(next_code(&mut master), 0x4310);
    assert!(master.handle.snapshot().enabled);
    master.inject(FaultKind::DriveFault, 1);
    assert_eq!(next_code(&mut master), 0x2310);
    master.control = 0x80;
    assert_eq!(next_code(&mut master), 0);
}
