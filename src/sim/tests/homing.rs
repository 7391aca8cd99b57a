//! Homing and the switches.

use super::assert_near;
use super::master::Master;
use crate::sim::FaultKind;

const HOMED: u16 = 0x1400;
const RESULT_BITS: u16 = 0x3400;
const INCREMENTAL: &str = "encoder = 'incremental'\nlimit_switches_m = [-0.03, 0.02]";

fn start_homing(table: &str, method: u32) -> Master {
    let mut master = Master::enabled(table);
    master.download(0x6098, 0, 1, method).unwrap();
    master.download(0x607C, 0, 4, 5_000).unwrap();
    master.mode = 6;
    master.run(2);
    master.control = 0x1F;
    master.run(2);
    master
}

#[test]
fn each_method_puts_the_offset_at_its_edge() {
    for (method, reversed, home_m) in [
        (17, false, -0.03),
        (17, true, 0.02),
        (18, false, 0.02),
        (19, false, -0.01),
        (20, false, -0.01),
        (21, true, -0.01),
        (22, false, -0.01),
        (35, false, 0.0),
        (37, true, 0.0),
    ] {
        let mut master = start_homing(&format!("{INCREMENTAL}\nreversed = {reversed}"), method);
        assert_eq!(master.inputs.status & RESULT_BITS, 0);
        master.run(3_000);
        assert_eq!(master.inputs.status & RESULT_BITS, HOMED, "method {method}");
        let end = master.handle.snapshot();
        let from_home_m = f64::from(master.inputs.position - 5_000) * 1e-8;
        let direction = if reversed { -1.0 } else { 1.0 };
        assert_near(end.position_m - direction * from_home_m, home_m, 1e-8);
        assert!(end.referenced);

        (master.mode, master.control, master.target) = (8, 0x0F, master.inputs.position);
        master.run(5);
        assert!(master.handle.snapshot().following);
    }
}

#[test]
fn the_target_must_catch_up_with_a_new_reference() {
    let mut master = start_homing(INCREMENTAL, 37);
    master.run(5);
    master.mode = 8;
    master.run(3);
    assert_eq!(master.handle.snapshot().refusals, 1);
}

#[test]
fn the_status_can_claim_success_before_homing_has_begun() {
    let mut master = start_homing("encoder = 'incremental'\nstale_homing_cycles = 5", 19);
    assert_eq!(master.inputs.status & RESULT_BITS, HOMED);
    assert!(!master.handle.snapshot().referenced);
    master.run(5);
    assert_eq!(master.inputs.status & RESULT_BITS, 0);
}

#[test]
fn homing_fails_without_its_switch_and_stops_when_interrupted() {
    assert_eq!(start_homing("", 17).inputs.status & RESULT_BITS, 0x2400);

    let mut master = start_homing(INCREMENTAL, 17);
    master.run(200);
    master.control = 0x0F;
    master.run(100);
    assert_eq!(master.inputs.status & RESULT_BITS, 0x0400);
    assert!(!master.handle.snapshot().referenced);
}

#[test]
fn only_an_absolute_encoder_survives_a_power_cycle() {
    for (table, survives) in [("", true), (INCREMENTAL, false)] {
        let mut master = start_homing(table, 19);
        master.run(3_000);
        let before = master.inputs.position;
        master.inject(FaultKind::PowerCycle, 10);
        master.control = 0;
        master.run(20);
        master.enter_pre_op();
        master.enter_op();
        assert_eq!(master.inputs.position, if survives { before } else { 0 });
        assert_eq!(master.handle.snapshot().referenced, survives);
    }
}

#[test]
fn limit_switches_show_in_the_drives_direction() {
    for reversed in [false, true] {
        let mut master = Master::enabled(&format!("{INCREMENTAL}\nreversed = {reversed}"));
        assert_eq!(master.inputs.switches & 3, 0);
        master.speed_up();
        assert_eq!(master.inputs.switches & 3, 2);
        assert_ne!(master.inputs.status & 0x0800, 0);
    }
}
