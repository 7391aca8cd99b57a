//! Halt, stop, disable and aborting moves.

use serde_json::{Value, json};

use crate::harness::*;

/// A move of 400 mm that has run for `cycles`, with another queued behind it.
fn under_way(daemon: &Daemon, method: &str, cycles: u64) -> Value {
    daemon.pause();
    let record = daemon.post(
        "/v1/moves",
        json!({ "id": "running", "position_m": 0.4, "method": method }),
    );
    daemon.queue("queued", 0.0);
    daemon.advance(cycles);
    record
}

fn ending(daemon: &Daemon, id: &str) -> (Value, Value) {
    let record = daemon.record(id);
    (record["state"].clone(), record["error"]["code"].clone())
}

#[test]
fn a_halt_stops_short_and_still_and_empties_the_queue() {
    for method in ["ocp-j", "zv", "ocp-s", "robust"] {
        for cycles in [5, 100, 400] {
            let daemon = Daemon::enabled("");
            let from_s = daemon.plant("t_s");
            under_way(&daemon, method, cycles);
            let status = daemon.act("halt");
            let rest_m = number(&status["target_m"]);
            assert_eq!(
                (&status["state"], &status["queued_moves"]),
                (&json!("standstill"), &json!(0))
            );
            assert!(
                rest_m < 0.3,
                "{method} after {cycles} cycles ran on to {rest_m} m"
            );
            assert_eq!(daemon.record("running")["stopped_at_m"], rest_m);
            assert_eq!(
                ending(&daemon, "running"),
                (json!("aborted"), json!("halted"))
            );
            assert_eq!(
                ending(&daemon, "queued"),
                (json!("aborted"), json!("halted"))
            );
            // No way is spent on ringing within the tolerance.
            let most_m = if cycles == 5 { 0.5e-6 } else { 0.02e-6 };
            assert!(
                daemon.watch_base() < most_m,
                "{method} after {cycles} cycles"
            );

            daemon.resume();
            assert_eq!(daemon.run(json!({ "distance_m": 0.01 }))["from_m"], rest_m);
            assert_keeps_limits(&daemon.trace_from(from_s));
        }
    }
}

#[test]
fn with_no_time_to_solve_an_aborting_move_halts_first_and_says_so() {
    let daemon = Daemon::enabled("axis.solver_budget_ms = 0");
    let from_s = daemon.plant("t_s");
    under_way(&daemon, "ocp-j", 300);
    daemon.post(
        "/v1/moves",
        json!({ "id": "instead", "position_m": 0.05, "mode": "aborting" }),
    );
    daemon.post("/v1/moves", json!({ "id": "then", "distance_m": 0.01 }));
    assert_eq!(daemon.advance(3000)["position_m"], 0.06);
    assert_eq!(
        ending(&daemon, "running"),
        (json!("aborted"), json!("superseded"))
    );
    assert_eq!(
        ending(&daemon, "queued"),
        (json!("aborted"), json!("superseded"))
    );
    assert_eq!(
        daemon.record("instead")["from_m"],
        daemon.record("running")["stopped_at_m"]
    );
    assert!(
        daemon.record("instead")["reason"]
            .as_str()
            .unwrap()
            .contains("halts first")
    );
    assert_keeps_limits(&daemon.trace_from(from_s));
    assert!(daemon.plant("ringing_m") < 0.02e-6);
}

#[test]
fn a_stop_locks_the_axis_until_a_reset() {
    let daemon = Daemon::enabled("");
    under_way(&daemon, "ocp-j", 300);
    let status = daemon.act("stop");
    assert_eq!(
        (&status["state"], &status["velocity_m_per_s"]),
        (&json!("stopping"), &json!(0.0))
    );
    assert_eq!(
        ending(&daemon, "running"),
        (json!("aborted"), json!("stopped"))
    );
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "stop_locked");
    daemon.act("disable");
    daemon.assert_refuses("/v1/enable", json!({}), "stop_locked");

    daemon.act("reset");
    daemon.act("enable");
    daemon.act("stop");
    assert_eq!(daemon.act("reset")["state"], "standstill");
    daemon.resume();
    daemon.move_to(0.0);
}

#[test]
fn disabling_in_mid_move_brings_the_slider_to_rest_first() {
    let daemon = Daemon::enabled("");
    let from_s = daemon.plant("t_s");
    under_way(&daemon, "ocp-j", 300);
    assert_eq!(daemon.act("disable")["state"], "disabled");
    assert_eq!(
        ending(&daemon, "running"),
        (json!("aborted"), json!("disabled"))
    );
    assert!(daemon.watch_base() < 0.02e-6);
    assert_eq!(daemon.get("/v1/sim")["enabled"], false);
    assert_keeps_limits(&daemon.trace_from(from_s));
}

#[test]
fn a_halt_is_answered_only_at_rest() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let cycles = daemon.queue("late", 0.001)["cycles"].as_u64().unwrap();
    daemon.inject("jam", 1000);
    daemon.advance(cycles + 10);
    assert_eq!(daemon.act("halt")["state"], "standstill");

    under_way(&daemon, "ocp-j", 300);
    daemon.inject("drive_fault", 1);
    daemon.advance(10);
    let position_m = number(&daemon.act("halt")["position_m"]);
    assert!((number(&daemon.advance(1000)["position_m"]) - position_m).abs() < 5e-6);
}
