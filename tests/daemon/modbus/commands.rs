//! What the commands and the override do, for one axis and for several.

use serde_json::json;

use super::plc::*;
use crate::axes::GANTRY;
use crate::harness::*;
use crate::overshoot::WITH_TAIL;

const JOG: u16 = 9;
const SETTLE: u16 = 14;
const SET_POSITION: u16 = 15;
const HOLD_JOG: u16 = 16;
const SET_LISTS: u16 = 17;

#[test]
fn a_halt_or_disable_is_not_done_while_nobody_sees_the_slider() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    daemon.pause();
    plc.execute(MOVE_TO, 4_000_000);
    daemon.advance(300);
    daemon.inject("link_down", 10_000_000);
    daemon.advance(10);
    for command in [HALT, STOP, DISABLE] {
        assert_eq!(plc.run(command, 0), (ERROR, 20), "command {command}");
    }
    assert_eq!(plc.read(32, 1)[0] & 1, 0, "at rest");
}

#[test]
fn a_stop_has_limits_of_its_own_and_ignores_those_of_the_move() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    let mut braking_m = |limit_mm_per_s2| {
        daemon.pause();
        let gentle_move = [4_900_000, 300_000, 1000, 0];
        plc.execute_with(MOVE_TO, 0, gentle_move);
        let from_m = number(&daemon.advance(1000)["target_m"]);
        plc.write_pairs(120, &[limit_mm_per_s2, 0]);
        plc.execute_with(STOP, 0, gentle_move);
        daemon.resume();
        assert_eq!(plc.outcome(), (DONE, 0));
        assert_eq!(plc.run(3, 0), (DONE, 0));
        number(&daemon.status()["target_m"]) - from_m
    };
    let (hard_m, gentle_m) = (braking_m(0), braking_m(500));
    assert!(hard_m < 0.01, "{hard_m}");
    // 0.3 m/s at 0.5 m/s² take 90 mm.
    assert!((0.089..0.11).contains(&gentle_m), "{gentle_m}");
}

#[test]
fn the_status_shows_the_drive_and_the_standstill() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    daemon.pause();
    plc.execute(MOVE_TO, 1_000_000);
    daemon.advance(100);
    assert_eq!(plc.read(32, 2), [0, 1000]);
    daemon.inject("drive_fault", 1);
    let status = daemon.advance(3000);
    assert_ne!(status["drive_error_code"], 0);
    assert_eq!(
        json!(plc.read(30, 3)),
        json!([status["status_word"], status["drive_error_code"], 1])
    );
}

#[test]
fn the_commands_for_commissioning_do_as_on_http() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    assert_eq!(plc.run(SET_POSITION, 20_000), (DONE, 0));
    assert_eq!((plc.pair(10), plc.pair(34)), (20_000, -200_000));

    plc.write_pairs(124, &[2000]);
    assert_eq!(plc.run(JOG, 10_000), (DONE, 0));
    assert!((0.5..0.7).contains(&number(&daemon.get("/v1/moves")[0]["duration_s"])));

    daemon.advance(1000);
    daemon.inject("knock", 1);
    assert_eq!(plc.run(SETTLE, 0), (DONE, 0));
    assert!(daemon.plant("ringing_m") < 1e-6);

    assert_eq!(plc.run(SET_LISTS, 0), (ERROR, 1));
    let lists = [
        44_000, 20_000, -840_000, 0, 0, 0, 0, 0, 0, 110_000, 300_000, 0, 0,
    ];
    plc.write_pairs(148, &lists);
    assert_eq!(plc.run(SET_LISTS, 0), (DONE, 0));
    assert_eq!(plc.read(48, 26), plc.read(148, 26));
    let estimate = daemon.get("/v1/resonance");
    assert_eq!(
        estimate["further_modes"],
        json!([{ "frequency_hz": 44.0, "damping_ratio": 0.02, "share": -0.84 }])
    );
    assert_eq!(
        estimate["servo_poles"],
        json!([{ "decay_per_s": 110.0, "share": 0.3 }])
    );
}

#[test]
fn until_still_waits_for_the_base() {
    let mut daemon = Daemon::enabled(&format!("{MODBUS}axis.method = 's-curve'"));
    let mut plc = Plc::connect(&mut daemon);
    for (until, target, rings) in [(0, 145_000, true), (1, 0, false)] {
        plc.write(126, &[until]);
        assert_eq!(plc.run(MOVE_TO, target), (DONE, 0));
        assert_eq!(daemon.plant("ringing_m") > 1e-6, rings, "until {until}");
    }
    plc.write(126, &[2]);
    assert_eq!(plc.run(MOVE_TO, 0), (ERROR, 1));
}

#[test]
fn a_held_jog_needs_execute_and_a_heartbeat() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    daemon.pause();
    plc.write_pairs(124, &[20_000]);
    plc.execute(HOLD_JOG, 0);
    for beat in 1..=6 {
        assert_eq!(daemon.advance(500)["state"], "moving");
        plc.write(100, &[beat, 1]);
    }
    assert_eq!((plc.pair(14), plc.result()[0]), (20_000, BUSY));
    plc.write(101, &[0]);
    assert_eq!(daemon.advance(500)["state"], "standstill");
    assert_eq!(plc.outcome(), (DONE, 0));

    plc.execute(HOLD_JOG, 0);
    for _ in 0..3 {
        daemon.advance(500);
        plc.write(100, &[6, 1]);
    }
    assert_eq!(plc.outcome(), (ABORTED, 40));
    plc.write(100, &[7, 1]);
    assert_eq!(daemon.advance(100)["state"], "standstill");
}

#[test]
fn the_override_acts_when_it_changes_and_a_reconnect_lifts_no_pause() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    plc.write(100, &[0; 46]);
    assert_eq!(plc.read(33, 1), [1000]);
    plc.write(146, &[0]);
    daemon.pause();
    plc.execute(MOVE_TO, 4_000_000);
    assert_eq!(daemon.advance(500)["target_m"], 0.0);
    plc.write(146, &[100]);
    daemon.advance(500);
    assert!((plc.pair(14) - 150_000).abs() < 100, "{}", plc.pair(14));
    plc.write(146, &[1001]);
    daemon.wait_for_log("ignored the override");
    plc.write(146, &[100]);

    daemon.put("/v1/override", json!({ "factor": 0 }));
    plc.write(146, &[100]);
    plc.close();
    let mut plc = Plc::connect(&mut daemon);
    plc.write(146, &[100]);
    assert_eq!(plc.read(33, 1), [0]);
    plc.write(146, &[900]);
    assert_eq!(plc.read(33, 1), [900]);
}

#[test]
fn each_axis_has_a_block_and_the_machine_one_for_joint_moves() {
    let mut daemon = Daemon::start_on(GANTRY, MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    for absent in [3000, 7000, 9000, 1036] {
        assert_eq!(plc.exchange(3, &bytes(&[absent, 1])).unwrap(), [0x83, 2]);
    }
    plc.block = 1000;
    assert_eq!(plc.run(ENABLE, 0), (DONE, 0));
    assert_eq!(plc.run(MOVE_TO, 10_000), (DONE, 0));
    plc.block = 0;
    assert_eq!((plc.read(4, 1), plc.result()), (vec![1], vec![0; 3]));

    plc.block = 8000;
    assert_eq!(plc.run(ENABLE, 0), (DONE, 0));
    plc.write(127, &[0, 0b101]);
    plc.write_pairs(130, &[200_000]);
    assert_eq!(plc.run(MOVE_TO, 0), (ERROR, 1), "z has no target");
    plc.write_pairs(132, &[999, -50_000]);
    assert_eq!(plc.run(MOVE_TO, 0), (DONE, 0));
    assert_eq!(daemon.get("/v1/moves")[0]["path"], "line");
    plc.write(127, &[1]);
    assert_eq!(plc.run(MOVE_BY, 0), (DONE, 0));
    assert_eq!(daemon.get("/v1/moves")[0]["path"], "free");
    daemon.advance(500);
    assert_eq!(
        [10, 12, 14].map(|at| plc.pair(at)),
        [400_000, 10_000, -100_000]
    );
    plc.write(128, &[0b1001]);
    assert_eq!(plc.run(MOVE_TO, 0), (ERROR, 1));
    assert_eq!(plc.run(SETTLE, 0), (ERROR, 1));

    plc.write(146, &[500]);
    assert_eq!(plc.run(STOP, 0), (DONE, 0));
    plc.block = 2000;
    assert_eq!(
        (plc.read(5, 1)[0] & 0b100, plc.read(33, 1)[0]),
        (0b100, 500)
    );
}

#[test]
fn a_move_may_have_a_bound_on_its_overshoot() {
    let budget = "axis.solver_budget_ms = 10000";
    let mut daemon = Daemon::enabled(&format!("{MODBUS}{WITH_TAIL}{budget}"));
    let mut plc = Plc::connect(&mut daemon);
    for (word, expected_um) in [(50, 45.0..50.1), (u16::MAX, 100.0..1e3), (0, 9.0..10.1)] {
        let from_s = daemon.plant("t_s");
        plc.write(129, &[word]);
        assert_eq!(plc.run(MOVE_BY, 200_000), (DONE, 0));
        let rows = daemon.trace_from(from_s);
        let farthest_m = rows.iter().map(|row| row.target_m).fold(0.0, f64::max);
        let past_um = 1e6 * (farthest_m - number(&daemon.status()["target_m"]));
        assert!(expected_um.contains(&past_um), "{word}: {past_um} µm");
    }
}
