//! New plans in flight: for a new target, the override and a new estimate.

use serde_json::{Value, json};

use crate::harness::*;

const STILL_M: f64 = 0.05e-6;

fn abort_to(daemon: &Daemon, id: &str, position_m: f64) -> Value {
    daemon.post(
        "/v1/moves",
        json!({ "id": id, "position_m": position_m, "mode": "aborting" }),
    )
}

fn set_override(daemon: &Daemon, factor: f64) {
    daemon.put("/v1/override", json!({ "factor": factor }));
}

/// The time of the move's last setpoint.
fn end_s(record: &Value) -> f64 {
    number(&record["started_s"]) - CYCLE_S + number(&record["duration_s"])
}

/// By how much retargets outlast the optimum that may overshoot, in the mean, at worst and each.
/// All must end on its target and still, at most `late_s` after that optimum.
fn retarget_excess_s(overshoot_m: f64, late_s: f64) -> ([f64; 2], Vec<f64>) {
    let mut excess_s = Vec::new();
    for line in include_str!("../data/retargets.csv").lines().skip(1) {
        let cells: Vec<f64> = line
            .split(',')
            .skip(1)
            .map(|cell| cell.parse().unwrap())
            .collect();
        let [
            velocity,
            acceleration,
            jerk,
            hz,
            ratio,
            first_m,
            at_s,
            target_m,
            remaining_s,
        ] = cells[..]
        else {
            panic!("{line}")
        };
        let machine = format!(
            "limits = {{ velocity_m_per_s = {velocity}, acceleration_m_per_s2 = {acceleration}, jerk_m_per_s3 = {jerk} }}
             resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, frequency_hz = {hz}, damping_ratio = {ratio} }}"
        );
        let axis = format!(
            "axis = {{ travel_min_m = -1, travel_max_m = 1, overshoot_m = {overshoot_m:?} }}"
        );
        let daemon = Daemon::start_on(&machine, &axis);
        daemon.act("enable");
        daemon.pause();
        daemon.post(
            "/v1/moves",
            json!({ "position_m": first_m, "method": "zv" }),
        );
        let arrival_s = number(&daemon.advance((at_s / CYCLE_S).round() as u64)["bus"]["time_s"]);
        abort_to(&daemon, "new", target_m);
        daemon.advance(((remaining_s + late_s) / CYCLE_S) as u64);
        let record = daemon.record("new");
        assert!(daemon.plant("ringing_m") < STILL_M, "{line}");
        assert!(
            (daemon.plant("position_m") - target_m).abs() < 2.0 * COUNT_M,
            "{line}: {record}"
        );
        excess_s.push(end_s(&record) - arrival_s - remaining_s);
    }
    let worst_s = excess_s.iter().copied().fold(0.0, f64::max);
    let mean_s = excess_s.iter().sum::<f64>() / excess_s.len() as f64;
    println!(
        "{} retargets took {mean_s:.5} s more in the mean, and {worst_s:.5} s at worst",
        excess_s.len()
    );
    ([mean_s, worst_s], excess_s)
}

#[test]
fn retargets_within_the_bound_on_the_overshoot_leave_the_base_still() {
    retarget_excess_s(10e-6, 0.5);
}

#[test]
fn retargets_take_little_more_than_the_optimum_and_leave_the_base_still() {
    let ([mean_s, worst_s], excess_s) = retarget_excess_s(f64::INFINITY, 0.015);
    // Where the slider must overshoot, even the one cycle until the takeover costs ten.
    let beyond_4_ms = excess_s.iter().filter(|&&excess_s| excess_s > 4e-3).count();
    assert!(mean_s < 0.5e-3 && beyond_4_ms <= 2 && worst_s < 5.5e-3);
}

#[test]
fn any_method_gives_way_to_any_other_in_flight() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let methods = [
        "s-curve", "fir", "ocp-j", "zvd", "robust", "auto", "s-curve",
    ];
    for (index, pair) in methods.windows(2).enumerate() {
        let (from_s, ids) = (
            daemon.plant("t_s"),
            [format!("old-{index}"), format!("new-{index}")],
        );
        daemon.post(
            "/v1/moves",
            json!({ "id": ids[0], "position_m": 0.45, "method": pair[0] }),
        );
        daemon.advance(150 + 20 * index as u64);
        daemon.post(
            "/v1/moves",
            json!({ "id": ids[1], "position_m": 0.0, "method": pair[1], "mode": "aborting" }),
        );
        daemon.post("/v1/moves", json!({ "distance_m": 0.01 }));
        assert_eq!(daemon.advance(2000)["position_m"], 0.01);
        let (old, new) = (daemon.record(&ids[0]), daemon.record(&ids[1]));
        assert_eq!(
            (&old["error"]["code"], &old["stopped_at_m"]),
            (&json!("superseded"), &Value::Null)
        );
        assert!(
            ["ocp-s", "robust"].contains(&new["method"].as_str().unwrap()),
            "{new}"
        );
        assert!(daemon.plant("ringing_m") < STILL_M, "{pair:?}");
        assert_keeps_limits(&daemon.trace_from(from_s));
    }
}

#[test]
fn a_gentle_aborting_move_never_carries_the_slider_past_the_axiss_velocity_limit() {
    // So little jerk could not release the acceleration in time, except in the last case.
    for (cycles, jerk_m_per_s3, halts_first) in
        [(150, 100, true), (200, 250, true), (60, 400, false)]
    {
        let daemon = Daemon::enabled("axis.travel_max_m = 5");
        daemon.pause();
        daemon.post("/v1/moves", json!({ "position_m": 0.4, "method": "zv" }));
        daemon.advance(cycles);
        let request = json!({ "id": "gentle", "position_m": 0.45, "mode": "aborting", "jerk_m_per_s3": jerk_m_per_s3 });
        daemon.post("/v1/moves", request);
        daemon.advance(5000);
        let record = daemon.record("gentle");
        assert_keeps_limits(&daemon.trace_from(0.0));
        assert_eq!(record["state"], "done");
        assert_eq!(
            record["reason"].to_string().contains("halts first"),
            halts_first,
            "{record}"
        );
    }
}

#[test]
fn a_cameras_corrections_cost_under_one_percent() {
    for method in ["ocp-j", "ocp-s", "auto"] {
        let daemon = Daemon::enabled(&format!("axis.method = '{method}'"));
        daemon.pause();
        daemon.queue("0", 0.2);
        let (mut last, plain_s) = (0, {
            daemon.advance(50);
            number(&daemon.record("0")["duration_s"])
        });
        while f64::from(last + 1) * 0.02 <= plain_s - 0.1 {
            last += 1;
            abort_to(
                &daemon,
                &last.to_string(),
                0.2 + 20e-6 * f64::from(last % 2 * 2 - 1),
            );
            daemon.advance(50);
        }
        daemon.advance(500);
        let took_s = end_s(&daemon.record(&last.to_string()))
            - number(&daemon.record("0")["started_s"])
            + CYCLE_S;
        println!("{method}: {last} corrections make {took_s:.5} s of {plain_s:.5} s");
        assert!(last >= 6 && took_s < 1.01 * plain_s && daemon.plant("ringing_m") < STILL_M);
    }
}

#[test]
fn the_override_slows_pauses_and_resumes_a_move_and_keeps_the_queue() {
    for method in ["ocp-j", "zvd", "auto"] {
        let daemon = Daemon::enabled(&format!("axis.method = '{method}'"));
        let from_s = daemon.plant("t_s");
        daemon.pause();
        daemon.queue("running", 0.5);
        daemon.queue("queued", 0.0);
        daemon.advance(200);
        set_override(&daemon, 0.2);
        assert!(
            (number(&daemon.advance(600)["velocity_m_per_s"]) - 0.3).abs() < 1e-3,
            "{method}"
        );

        set_override(&daemon, 0.0);
        let status = daemon.advance(400);
        assert_eq!(
            (
                &status["state"],
                &status["queued_moves"],
                &status["at_rest"]
            ),
            (&json!("moving"), &json!(1), &json!(true))
        );
        assert!(daemon.watch_base() < STILL_M, "{method}");
        assert_eq!(daemon.record("running")["state"], "moving");

        set_override(&daemon, 0.5);
        assert_eq!(daemon.advance(4000)["position_m"], 0.0);
        let (running, queued) = (daemon.record("running"), daemon.record("queued"));
        assert_eq!(
            (&running["state"], &running["from_m"]),
            (&json!("done"), &json!(0.0))
        );
        assert!(
            (end_s(&running) - number(&queued["started_s"])).abs() < 2.0 * CYCLE_S,
            "{running}"
        );
        assert!(number(&queued["duration_s"]) > 0.5 / 0.75 && daemon.plant("ringing_m") < STILL_M);
        assert_keeps_limits(&daemon.trace_from(from_s));
    }
}

#[test]
fn at_an_override_of_zero_nothing_starts_and_a_halt_still_ends_a_move() {
    let mut daemon = Daemon::enabled("");
    set_override(&daemon, 0.0);
    daemon.queue("waiting", 0.4);
    assert_eq!(daemon.advance(500)["position_m"], 0.0);
    daemon.pause();
    set_override(&daemon, 1.0);
    daemon.advance(100);

    // Anyone may slow down; only the controller, or whoever did, may speed up.
    for (client, factor, status) in [
        ("panel", 0.0, 200),
        ("other", 0.5, 409),
        ("panel", 1.5, 400),
    ] {
        daemon.headers = vec![("Stillpoint-Client", client.into())];
        assert_eq!(
            daemon
                .request(
                    "PUT",
                    "/v1/override",
                    &json!({ "factor": factor }).to_string()
                )
                .0,
            status
        );
    }
    let at_m = daemon.advance(1000)["target_m"].clone();
    assert_eq!(daemon.act("halt")["state"], "standstill");
    assert_eq!(daemon.record("waiting")["stopped_at_m"], at_m);
}

#[test]
fn a_new_estimate_replans_the_running_move_of_a_solver_method() {
    let softer = json!({ "stiffness_n_per_m": 12e6, "damping_ns_per_m": 5e3 });
    let daemon = Daemon::enabled("axis.method = 'ocp-s'");
    daemon.put("/v1/sim/resonance", softer.clone());
    daemon.pause();
    daemon.queue("running", 0.2);
    daemon.advance(200);
    daemon.put("/v1/resonance", softer);
    daemon.advance(450);
    let record = daemon.record("running");
    assert_eq!(
        (&record["state"], &record["resonance_revision"]),
        (&json!("done"), &json!(2))
    );
    assert!(daemon.plant("ringing_m") < STILL_M);
}

#[test]
fn a_new_estimate_is_answered_at_once_while_queued_moves_wait_for_the_override_or_for_stillness() {
    for factor in [0.0, 1.0] {
        let daemon = Daemon::start("");
        daemon.act("enable");
        daemon.pause();
        set_override(&daemon, factor);
        for (id, position_m) in [("first", 0.1), ("second", 0.0)] {
            let request = json!({ "id": id, "position_m": position_m, "until": "still" });
            daemon.post("/v1/moves", request);
        }
        let estimate = daemon.put("/v1/resonance", json!({ "frequency_hz": 27.0 }));
        let second = daemon.record("second");
        assert_eq!(second["resonance_revision"], estimate["revision"]);
        assert_ne!(daemon.record("first")["state"], "done");
    }
}

#[test]
fn until_still_waits_for_the_base_and_fails_if_that_never_comes() {
    let rough = |id: &str, position_m: f64| json!({ "id": id, "position_m": position_m, "method": "s-curve", "until": "still" });
    let daemon = Daemon::enabled("");
    let record = daemon.run(rough("rough", 0.1));
    assert!(
        number(&record["ended_s"]) - end_s(&record) > 0.5,
        "{record}"
    );
    assert!(
        (0.2e-6..=0.5e-6).contains(&daemon.plant("ringing_m")),
        "{}",
        daemon.plant("ringing_m")
    );

    let daemon = Daemon::enabled("axis.still_timeout_ms = 100");
    daemon.pause();
    daemon.post("/v1/moves", rough("rough", 0.1));
    daemon.queue("next", 0.0);
    assert_eq!(daemon.advance(2000)["position_m"], 0.1);
    for (id, state) in [("rough", "failed"), ("next", "aborted")] {
        let record = daemon.record(id);
        assert_eq!(
            (&record["state"], &record["error"]["code"]),
            (&json!(state), &json!("not_still"))
        );
    }
}

#[test]
fn a_halt_of_a_long_pause_gives_the_slider_its_time_to_come_into_position() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    daemon.queue("running", 0.4);
    daemon.advance(100);
    set_override(&daemon, 0.0);
    daemon.advance(4000);
    daemon.inject("push", 2);
    daemon.advance(2);
    assert_eq!(daemon.act("halt")["state"], "standstill");
}
