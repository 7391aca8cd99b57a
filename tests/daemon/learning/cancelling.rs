//! `auto` and `settle` cancel the ringing that they measure.

use serde_json::json;

use super::{DAMPING_NS_PER_M, LEARNING, STIFFNESS_N_PER_M, TOLERANCE_M, set_spring};
use crate::harness::{CYCLE_S, Daemon, number};

const AUTO: &str = "axis.method = 'auto'\n";

/// A daemon at rest, whose sensor has been through some moves.
fn warmed_up(changes: &str) -> Daemon {
    let daemon = Daemon::enabled(&format!("{LEARNING}{AUTO}{changes}"));
    for position_m in [0.05, 0.03, 0.13, 0.12, 0.0] {
        daemon.move_to(position_m);
    }
    daemon.advance(1000);
    daemon
}

/// The true ringing that each of three moves leaves, run back to back after a step of stiffness.
fn residuals_after_step_m(changes: &str, factor: f64, distance_m: f64) -> [f64; 3] {
    let daemon = warmed_up(changes);
    set_spring(&daemon, factor * STIFFNESS_N_PER_M, DAMPING_NS_PER_M);
    [distance_m, 0.0, distance_m].map(|position_m| {
        daemon.move_to(position_m);
        daemon.advance(5);
        daemon.plant("ringing_m")
    })
}

#[test]
fn the_second_move_after_a_step_is_still() {
    for factor in [0.8, 1.2] {
        for distance_m in [0.001, 0.005, 0.0145, 0.05, 0.128, 0.3] {
            let left_m = residuals_after_step_m("", factor, distance_m);
            println!(
                "step × {factor}, {distance_m} m: {:.3?} µm",
                left_m.map(|m| m * 1e6)
            );
            // Ringing under a quarter of a micrometre can pass for a hum, and is then left alone.
            // The shortest move is over before that has faded.
            let third_m = if distance_m == 0.001 { 0.35e-6 } else { 0.2e-6 };
            assert!(left_m[1] < TOLERANCE_M && left_m[2] < third_m);
        }
    }
}

#[test]
fn one_key_turns_cancelling_off() {
    let off = "estimator.cancel_ringing = false\n";
    assert!(residuals_after_step_m(off, 0.8, 0.05)[1] > TOLERANCE_M);
    warmed_up(off).assert_refuses("/v1/settle", json!({}), "no_signal");
}

#[test]
fn a_new_estimate_plans_the_running_move_of_a_queue_anew() {
    let daemon = warmed_up("");
    daemon.pause();
    set_spring(&daemon, 0.8 * STIFFNESS_N_PER_M, DAMPING_NS_PER_M);
    for (id, position_m) in [("1", 0.05), ("2", 0.15), ("3", 0.13)] {
        daemon.queue(id, position_m);
    }
    daemon.advance(2000);
    let measured_m = ["1", "2", "3"].map(|id| number(&daemon.record(id)["measured_residual_m"]));
    println!("queued: {:.3?} µm", measured_m.map(|m| m * 1e6));
    assert!(measured_m[0] > 2e-6 && measured_m[1] < 0.5e-6 && measured_m[2] < 0.2e-6);
}

#[test]
fn a_knock_is_settled_within_160_ms() {
    for (name, daemon) in [
        ("after moves", warmed_up("")),
        ("before any", Daemon::enabled(LEARNING)),
    ] {
        daemon.advance(500);
        let (knocked_s, start_m) = (daemon.plant("t_s"), daemon.plant("position_m"));
        daemon.inject("knock", 1);
        daemon.advance(1);
        let record = daemon.post("/v1/settle", json!({}));
        let (elapsed_s, left_m) = (daemon.plant("t_s") - knocked_s, daemon.plant("ringing_m"));
        println!(
            "knock {name}: {:.3} µm after {:.1} ms",
            left_m * 1e6,
            elapsed_s * 1e3
        );
        assert_eq!(record["state"], "done", "{record}");
        assert!(elapsed_s < 0.16 && left_m < TOLERANCE_M);
        assert!((daemon.plant("position_m") - start_m).abs() < 2e-8);
    }
}

#[test]
fn no_faulty_sensor_makes_settling_or_a_move_add_ringing() {
    for kind in [
        "sensor_dead",
        "sensor_frozen",
        "sensor_inverted",
        "sensor_hum",
        "sensor_noisy",
        "sensor_clipped",
    ] {
        let daemon = warmed_up("");
        daemon.inject(kind, 1_000_000);
        for (knocks, position_m) in [(true, 0.02), (false, 0.0), (true, 0.05)] {
            daemon.advance(2500);
            if knocks {
                daemon.inject("knock", 1);
            }
            daemon.advance(400);
            let (before_m, before_s) = (daemon.plant("ringing_m"), daemon.plant("t_s"));
            daemon.request("POST", "/v1/settle", "{}");
            daemon.move_to(position_m);
            daemon.advance(5);
            let decay_per_s = DAMPING_NS_PER_M / (2.0 * 525.0);
            let faded_m =
                before_m * (-decay_per_s * (daemon.plant("t_s") - before_s - CYCLE_S)).exp();
            let left_m = daemon.plant("ringing_m");
            assert!(
                left_m < faded_m + 0.1e-6,
                "{kind}: {left_m:e}, not {faded_m:e}"
            );
        }
    }
}

#[test]
fn the_status_says_why_the_sensor_is_in_doubt() {
    let daemon = warmed_up("");
    daemon.inject("sensor_dead", 2000);
    daemon.advance(1000);
    daemon.move_to(0.05);
    daemon.advance(1500);
    assert!(
        daemon.status()["sensor_doubt"]
            .as_str()
            .unwrap()
            .contains("dead")
    );
    daemon.move_to(0.0);
    daemon.advance(10);
    assert!(daemon.status()["sensor_doubt"].is_null());
}
