//! Jogs: by a distance, and for as long as their requests are repeated.

use serde_json::{Value, json};

use crate::harness::*;

/// A timeout that the host's clock will not reach, in cycles and in the config.
const TIMEOUT_CYCLES: u64 = 12_500;
const PATIENT: &str = "axis.jog_timeout_ms = 5000";

fn hold(daemon: &Daemon, velocity_m_per_s: f64) -> Value {
    daemon.post("/v1/jog", json!({ "velocity_m_per_s": velocity_m_per_s }))
}

#[test]
fn jogs_and_aborting_moves_gather_no_rounding() {
    let daemon = Daemon::enabled("drive.counts_per_m = 1048576");
    for _ in 0..30 {
        daemon.post("/v1/jog", json!({ "distance_m": 10e-6 }));
        daemon.run(json!({ "distance_m": 10e-6, "mode": "aborting" }));
    }
    assert!((number(&daemon.status()["target_m"]) - 600e-6).abs() < 0.5e-6);
}

#[test]
fn a_jog_takes_a_speed_and_stops_at_the_soft_limit() {
    let daemon = Daemon::enabled("");
    daemon.move_to(0.48);
    let jog = daemon.post(
        "/v1/jog",
        json!({ "distance_m": 0.05, "velocity_m_per_s": 0.1 }),
    );
    assert_eq!((&jog["state"], &jog["to_m"]), (&json!("done"), &json!(0.5)));
    assert!((number(&jog["duration_s"]) - 0.3).abs() < 1e-6, "{jog}");
    assert_eq!(
        daemon.post("/v1/jog", json!({ "distance_m": 0.01 }))["to_m"],
        0.5
    );
    daemon.assert_refuses(
        "/v1/jog",
        json!({ "velocity_m_per_s": 1 }),
        "invalid_limits",
    );
}

#[test]
fn a_held_jog_runs_turns_and_stops_when_its_requests_cease() {
    let daemon = Daemon::enabled(PATIENT);
    let from_s = daemon.plant("t_s");
    daemon.pause();
    let id = hold(&daemon, 0.01)["id"].clone();
    daemon.advance(500);
    assert_eq!(hold(&daemon, 0.01)["id"], id);
    assert_eq!(daemon.advance(500)["velocity_m_per_s"], 0.01);
    hold(&daemon, -0.005);
    assert!(
        (number(&daemon.advance(TIMEOUT_CYCLES - 10)["velocity_m_per_s"]) + 0.005).abs() < 1e-6
    );
    assert_eq!(daemon.advance(500)["state"], "standstill");
    assert_keeps_limits(&daemon.trace_from(from_s));

    hold(&daemon, 0.01);
    daemon.advance(500);
    daemon.resume();
    assert_eq!(hold(&daemon, 0.0)["state"], "aborted");
}

#[test]
fn a_held_jog_that_was_halted_stays_so_until_it_is_released() {
    let daemon = Daemon::enabled(PATIENT);
    daemon.pause();
    hold(&daemon, 0.01);
    daemon.advance(500);
    daemon.act("halt");
    for velocity_m_per_s in [0.01, 0.011, -0.01] {
        assert_eq!(hold(&daemon, velocity_m_per_s)["state"], "aborted");
    }
    assert_eq!(daemon.advance(100)["state"], "standstill");
    hold(&daemon, 0.0);
    hold(&daemon, 0.01);
    assert_eq!(daemon.advance(100)["state"], "moving");
}

#[test]
fn a_jog_that_is_eased_off_still_brakes_firmly_and_keeps_its_allowance() {
    for eased_m_per_s in [0.002, -0.01] {
        let daemon = Daemon::enabled(PATIENT);
        daemon.pause();
        hold(&daemon, 0.25);
        let from_m = number(&daemon.advance(500)["target_m"]);
        hold(&daemon, eased_m_per_s);
        daemon.advance(50);
        daemon.resume();
        hold(&daemon, 0.0);
        assert!(
            daemon.plant("position_m") - from_m < 0.02,
            "eased to {eased_m_per_s} m/s"
        );
    }
    let daemon = Daemon::enabled(&format!("{PATIENT}\ndrive.homing.method = 37"));
    daemon.pause();
    for step in 0..8 {
        hold(&daemon, 0.1 + 0.01 * f64::from(step));
        daemon.advance(400);
    }
    assert_eq!(daemon.status()["target_m"], 0.05);
}
