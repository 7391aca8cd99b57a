//! The main job: a request becomes a move that ends on its target and leaves the base still.

use serde_json::{Value, json};

use crate::harness::*;

const STILL_M: f64 = 0.02e-6;
const LENGTHS_M: [f64; 9] = [
    0.1e-3, 0.75e-3, 1.5e-3, 5e-3, 14.5e-3, 46.22e-3, 0.128, 0.156, 0.3,
];

fn softer() -> serde_json::Value {
    json!({ "stiffness_n_per_m": 12e6, "damping_ns_per_m": 5e3 })
}

fn assert_moves_are_exact_and_still(daemon: &Daemon) {
    let from_s = daemon.plant("t_s");
    let mut worst_m: f64 = 0.0;
    for target_m in LENGTHS_M.into_iter().flat_map(|length_m| [length_m, 0.0]) {
        assert_eq!(daemon.move_to(target_m)["method"], "ocp-j");
        assert!((number(&daemon.status()["position_m"]) - target_m).abs() < 1.01 * COUNT_M);
        worst_m = worst_m.max(daemon.watch_base());
        assert!(worst_m < STILL_M, "{worst_m} m at {target_m} m");
        assert!((daemon.plant("position_m") - target_m).abs() < COUNT_M);
    }
    assert_keeps_limits(&daemon.trace_from(from_s));
    println!("greatest residual: {worst_m:e} m");
}

#[test]
fn moves_are_exact_and_still_before_a_stiffness_change_and_after_the_new_estimate() {
    let daemon = Daemon::enabled("");
    assert_moves_are_exact_and_still(&daemon);

    daemon.put("/v1/sim/resonance", softer());
    daemon.move_to(0.1);
    assert!(daemon.watch_base() > 1e-6);
    daemon.move_to(0.0);
    daemon.advance(7500);

    daemon.put("/v1/resonance", softer());
    assert_moves_are_exact_and_still(&daemon);
}

#[test]
fn every_method_moves_the_slider_and_rings_as_it_predicts() {
    let daemon = Daemon::enabled("");
    for method in [
        "ocp-j",
        "ocp-j-paper",
        "s-curve",
        "zv",
        "zvd",
        "fir",
        "ocp-s",
        "robust",
    ] {
        let record = daemon.run(json!({ "distance_m": 0.04, "method": method }));
        assert_eq!(record["method"], method);
        let (predicted_m, true_m) = (
            number(&record["predicted_residual_m"]),
            daemon.plant("ringing_m"),
        );
        assert!(
            (true_m - predicted_m).abs() < 0.1 * predicted_m + STILL_M,
            "{method}: {true_m}, not {predicted_m}"
        );
        daemon.advance(7500);
    }
}

#[test]
fn an_estimate_with_a_slipped_decimal_point_gets_a_warning() {
    let daemon = Daemon::start("");
    daemon.put("/v1/resonance", json!({ "frequency_hz": 2690 }));
    assert!(daemon.wait_for_log("check its unit").contains("26.891 Hz"));
}

#[test]
fn the_laboratory_rig_takes_the_papers_time() {
    let daemon = Daemon::start_on(LABORATORY, "axis.method = 'ocp-j-paper'");
    daemon.act("enable");
    assert_eq!(daemon.move_to(0.139)["cycles"], 1116);
    assert!(daemon.watch_base() < 0.1e-6);
}

#[test]
fn a_queued_move_runs_on_a_new_estimate_and_the_running_one_on_its_own() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let running = daemon.queue("running", 0.3);
    let queued = daemon.queue("queued", 0.25);
    daemon.advance(100);
    assert_eq!(daemon.put("/v1/resonance", softer())["revision"], 2);
    // The base changes in the cruise, where it is at rest.
    daemon.advance(250);
    daemon.put("/v1/sim/resonance", softer());
    daemon.advance(2000);

    let (ran, followed) = (daemon.record("running"), daemon.record("queued"));
    assert_eq!(
        (&ran["resonance_revision"], &ran["duration_s"]),
        (&json!(1), &running["duration_s"])
    );
    assert_eq!(
        (&followed["state"], &followed["resonance_revision"]),
        (&json!("done"), &json!(2))
    );
    assert_ne!(followed["duration_s"], queued["duration_s"]);
}

#[test]
fn a_move_queued_before_the_estimate_leaves_the_changed_base_still() {
    let daemon = Daemon::enabled("");
    daemon.put("/v1/sim/resonance", softer());
    daemon.pause();
    // So slow that it hardly stirs the base, whatever it is planned for.
    daemon.post(
        "/v1/moves",
        json!({ "position_m": 1e-6, "jerk_m_per_s3": 1e-3 }),
    );
    daemon.queue("queued", 0.1);
    daemon.put("/v1/resonance", softer());
    daemon.resume();
    daemon.run(json!({ "id": "queued", "position_m": 0.1 }));
    assert!(daemon.watch_base() < STILL_M);
}

#[test]
fn queued_moves_run_back_to_back_with_no_idle_cycle() {
    let daemon = Daemon::enabled("");
    let from_s = daemon.plant("t_s");
    daemon.pause();
    let targets_m = [0.05, 0.0, 0.0001, 0.2, 0.2, 0.19];
    for (index, target_m) in targets_m.into_iter().enumerate() {
        daemon.queue(&index.to_string(), target_m);
    }
    daemon.advance(3000);
    let records: Vec<_> = (0..targets_m.len())
        .map(|index| daemon.record(&index.to_string()))
        .collect();
    for pair in records.windows(2) {
        let apart_cycles =
            (number(&pair[1]["started_s"]) - number(&pair[0]["started_s"])) / CYCLE_S;
        assert_eq!(apart_cycles.round(), number(&pair[0]["cycles"]).max(1.0));
        assert_eq!(
            (&pair[0]["state"], &pair[0]["to_m"]),
            (&json!("done"), &pair[1]["from_m"])
        );
    }
    assert_keeps_limits(&daemon.trace_from(from_s));
    assert!(daemon.plant("ringing_m") < STILL_M);
}

#[test]
fn a_queued_move_can_be_made_to_wait_until_the_one_before_is_in_position() {
    let daemon = Daemon::enabled("axis.settle_between_moves = true");
    daemon.pause();
    daemon.queue("first", 0.05);
    daemon.queue("second", 0.0);
    daemon.advance(2000);
    let first = daemon.record("first");
    assert!(number(&first["position_error_m"]) <= COUNT_M);
    assert!(number(&daemon.record("second")["started_s"]) >= number(&first["ended_s"]));
}

#[test]
fn a_repeated_id_moves_nothing_and_a_reused_one_is_refused() {
    let daemon = Daemon::enabled("");
    let request = json!({ "id": "pick 7/α", "distance_m": 0.01 });
    let first = daemon.run(request.clone());
    assert_eq!(daemon.run(request.clone()), first);
    daemon.assert_refuses(
        "/v1/moves",
        json!({ "id": "pick 7/α", "distance_m": 0.02 }),
        "id_conflict",
    );
    daemon.act("disable");
    assert_eq!(daemon.post("/v1/moves", request), first);
    assert_eq!(daemon.record("pick%207%2F%CE%B1"), first);
    assert_eq!(daemon.status()["position_m"], 0.01);
}

#[test]
fn the_history_is_bounded() {
    let daemon = Daemon::enabled("axis.kept_moves = 3");
    for id in ["a", "b", "c", "d"] {
        daemon.run(json!({ "id": id, "distance_m": 1e-4 }));
    }
    assert!(
        daemon
            .refused("GET", "/v1/moves/a", "")
            .starts_with("not_found")
    );
    assert_eq!(daemon.get("/v1/moves").as_array().unwrap().len(), 3);
}

#[test]
fn relative_moves_gather_no_rounding() {
    let daemon = Daemon::enabled("drive.counts_per_m = 1e6");
    for _ in 0..30 {
        daemon.run(json!({ "distance_m": 10.4e-6 }));
    }
    assert_eq!(daemon.status()["target_m"], 312e-6);
}

#[test]
fn a_move_keeps_to_its_own_lower_limits() {
    let daemon = Daemon::enabled("");
    let from_s = daemon.plant("t_s");
    daemon.run(json!({ "position_m": 0.1, "velocity_m_per_s": 0.2, "acceleration_m_per_s2": 3 }));
    let steps = daemon.trace_from(from_s);
    let fastest = steps
        .windows(2)
        .map(|two| (two[1].target_m - two[0].target_m) / CYCLE_S)
        .fold(0.0, f64::max);
    assert!((fastest - 0.2).abs() < 1e-4, "{fastest}");
    assert!(daemon.watch_base() < STILL_M);
}

#[test]
fn short_moves_at_the_end_of_the_travel_never_leave_it() {
    let daemon = Daemon::enabled("axis.travel_min_m = 0");
    let from_s = daemon.plant("t_s");
    let mut replaced = 0;
    for length_m in [1e-7, 1e-6, 1e-5, 1e-4] {
        for target_m in [length_m, 0.0] {
            replaced += usize::from(daemon.move_to(target_m)["reason"].is_string());
        }
    }
    assert!(replaced > 0, "no plan swung out, so this tests nothing");
    assert!(
        daemon
            .trace_from(from_s)
            .iter()
            .all(|row| row.target_m >= 0.0)
    );
    assert!(daemon.watch_base() < STILL_M);
}

#[test]
fn a_plan_is_shown_and_not_run() {
    let daemon = Daemon::start("");
    let plan = daemon.post("/v1/plans", json!({ "distance_m": 0.128 }));
    assert!((number(&plan["duration_s"]) - 0.193_195_7).abs() < 1e-6);
    assert!(plan["jerk_steps"].as_array().unwrap().len() >= 12);
    assert_eq!(daemon.get("/v1/moves"), json!([]));
}

#[test]
fn each_move_has_a_line_in_the_log_and_ringing_a_warning() {
    let daemon = Daemon::enabled("");
    daemon.advance(1000);
    daemon.run(json!({ "id": "rough", "distance_m": 0.01, "method": "s-curve" }));
    let line = daemon.wait_for_log("move id=\"rough\"");
    for field in [
        "distance_m=0.01 ",
        "method=s-curve",
        "duration_s=0.0736806",
        "planning_s=",
        "resonance_revision=1",
        "measured_residual_m=",
    ] {
        assert!(line.contains(field), "{field} is not in {line}");
    }
    assert!(daemon.wait_for_log("above the tolerance").contains("WARN"));
}

#[test]
fn the_trace_keeps_the_last_move_however_old_it_is() {
    let daemon = Daemon::enabled("bus.cycle_us = 4000");
    let rows = |query: &str| daemon.request("GET", &format!("/v1/trace?{query}"), "").1;
    let of = |record: &Value| {
        let to_s = number(&record["ended_s"]) + 1.0;
        rows(&format!("from_s={}&to_s={to_s}", record["started_s"]))
    };
    let mut older = None;
    for position_m in [0.1, 0.2] {
        let record = daemon.move_to(position_m);
        daemon.advance(300);
        let fresh = of(&record);
        assert!(fresh.lines().count() > 250);
        daemon.act("halt");
        daemon.advance(3000);
        assert_eq!(of(&record), fresh);
        assert_eq!(rows("from_s=0").lines().count(), 1 + 2500);
        if let Some(older) = older.replace(record) {
            assert_eq!(of(&older).lines().count(), 1);
        }
    }
}
