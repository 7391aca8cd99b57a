//! The methods that need the solver, inside the daemon.

use serde_json::json;

use crate::harness::*;

#[test]
fn a_repeated_distance_is_solved_once_in_either_direction() {
    let daemon = Daemon::enabled("axis.method = 'ocp-s'");
    for target_m in [0.061, 0.122, 0.061, 0.0] {
        let record = daemon.move_to(target_m);
        assert_eq!(record["method"], "ocp-s");
        assert!(number(&record["duration_s"]) < 0.1408);
        assert!(daemon.watch_base() < 0.02e-6);
    }
    assert_eq!(daemon.status()["totals"]["solver_runs"], 1);
}

#[test]
fn with_no_budget_an_idle_axis_takes_the_fallback_but_queued_moves_are_solved() {
    let daemon =
        Daemon::enabled("axis.solver_budget_ms = 0\nsim.speed = 1\naxis.method = 'robust'");
    // Slow enough to outlast any solve, and never waited for.
    let first = daemon.post(
        "/v1/moves",
        json!({ "position_m": 0.4, "velocity_m_per_s": 0.001 }),
    );
    assert_eq!(first["method"], "zvd");
    assert!(first["reason"].is_string());
    daemon.queue("second", 0.3);
    eventually("the solver", || {
        (daemon.record("second")["method"] == "robust").then_some(())
    });
}

#[test]
fn a_new_estimate_has_queued_moves_solved_again() {
    let daemon = Daemon::enabled("axis.method = 'ocp-s'");
    daemon.pause();
    daemon.queue("running", 0.3);
    daemon.queue("queued", 0.2);
    daemon.advance(100);
    daemon.put("/v1/resonance", json!({ "frequency_hz": 25.0 }));
    daemon.advance(2000);
    let record = daemon.record("queued");
    assert_eq!(
        (&record["method"], &record["resonance_revision"]),
        (&json!("ocp-s"), &json!(2))
    );
}

#[test]
fn auto_follows_the_estimates_uncertainty_and_says_why() {
    let daemon = Daemon::enabled("axis.method = 'auto'");
    for (uncertainty, method) in [(0.0001, "ocp-s"), (0.02, "robust")] {
        daemon.put(
            "/v1/resonance",
            json!({ "stiffness_n_per_m": 15e6, "frequency_uncertainty": uncertainty }),
        );
        let record = daemon.run(json!({ "id": method, "distance_m": 0.09 }));
        assert_eq!(record["method"], method, "{record}");
        let reason = record["reason"].as_str().unwrap();
        assert!(
            daemon
                .wait_for_log(&format!("move id=\"{method}\""))
                .contains(reason)
        );
    }
}

#[test]
fn auto_speeds_up_once_moves_bear_the_estimate_out_and_is_wary_when_the_sensor_fails() {
    let daemon = Daemon::enabled("axis.method = 'auto'\nestimator.enabled = true");
    let there_and_back = || [0.09, 0.0].map(|target_m| daemon.move_to(target_m)["method"].clone());
    assert_eq!(there_and_back()[0], "robust");
    there_and_back();
    assert_eq!(there_and_back()[0], "ocp-s");
    assert_eq!(daemon.get("/v1/resonance")["revision"], 1);
    daemon.inject("sensor_dead", 100_000);
    assert_eq!(there_and_back()[1], "robust");
}
