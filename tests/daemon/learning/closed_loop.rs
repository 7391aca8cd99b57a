//! Several modes on a cascaded servo, with and without a base sensor.

use serde_json::{Value, json};

use super::{DAMPING_NS_PER_M, LEARNING, STIFFNESS_N_PER_M, TOLERANCE_M, random_stops};
use crate::harness::{Daemon, number};

const TYPICAL: &str = include_str!("../../../config/typical.toml");
const GANTRY: &str = include_str!("../../../config/gantry.toml");
const FRICTION: &str = "sim.friction_n = 10\naxis.in_position_timeout_ms = 10000\n";
const NO_SENSOR: &str = "sensor.kind = 'none'\n";
/// The roots of that machine's characteristic function, found apart from the daemon.
const CLOSED_LOOP_HZ: [f64; 2] = [26.798, 43.735];
const SLOW_POLE_PER_S: f64 = 109.7;

fn typical(changes: &str) -> Daemon {
    let daemon = Daemon::start_on(TYPICAL, changes);
    daemon.act("enable");
    daemon
}

fn frequencies_hz(model: &Value) -> Vec<f64> {
    let modes = [model]
        .into_iter()
        .chain(model["further_modes"].as_array().unwrap());
    modes.map(|mode| number(&mode["frequency_hz"])).collect()
}

fn assert_near(model: &Value, expected_hz: &[f64], share: f64) {
    let found_hz = frequencies_hz(model);
    let is_near = |(found, expected): (&f64, &f64)| (found / expected - 1.0).abs() < share;
    assert!(
        found_hz.len() == expected_hz.len() && found_hz.iter().zip(expected_hz).all(is_near),
        "{found_hz:?}, not {expected_hz:?}"
    );
}

#[test]
fn one_probe_finds_both_modes_and_the_servo_pole() {
    for (changes, share) in [
        (String::new(), 0.0005),
        (FRICTION.into(), 0.0005),
        (format!("{FRICTION}{NO_SENSOR}"), 0.003),
    ] {
        let found = typical(&changes).act("identify");
        println!(
            "probe: {:.4?} Hz, {}, ± {}",
            frequencies_hz(&found),
            found["servo_poles"],
            found["frequency_uncertainty"]
        );
        assert_near(&found, &CLOSED_LOOP_HZ, share);
        assert!((number(&found["further_modes"][0]["share"]) - 0.8).abs() < 0.1);
        assert!(
            (number(&found["servo_poles"][0]["decay_per_s"]) / SLOW_POLE_PER_S - 1.0).abs() < 0.1
        );
    }
}

#[test]
fn production_moves_find_a_mode_and_follow_both_as_they_drift_apart() {
    let daemon = typical(LEARNING);
    let mut stops = random_stops(5);
    stops
        .by_ref()
        .take(12)
        .for_each(|position_m| drop(daemon.move_to(position_m)));
    assert_near(&daemon.get("/v1/resonance"), &CLOSED_LOOP_HZ, 0.002);
    for (count, position_m) in (1..=60).zip(stops) {
        let factor = 1.0 + 2e-4 * f64::from(count);
        let second = json!({ "frequency_hz": 44.0 * factor, "damping_ratio": 0.02, "share": 0.84 });
        let stiffness = STIFFNESS_N_PER_M / factor.powi(2);
        daemon.put("/v1/sim/resonance", json!({ "stiffness_n_per_m": stiffness, "damping_ns_per_m": DAMPING_NS_PER_M, "further_modes": [second] }));
        daemon.move_to(position_m);
    }
    let [first_hz, second_hz] = CLOSED_LOOP_HZ;
    assert_near(
        &daemon.get("/v1/resonance"),
        &[first_hz / 1.012, second_hz * 1.012],
        0.004,
    );
}

#[test]
fn with_no_sensor_and_with_friction_a_change_is_learnt_from_lag_and_force() {
    let daemon = typical(&format!("{LEARNING}{FRICTION}{NO_SENSOR}"));
    daemon.act("identify");
    super::set_spring(&daemon, 0.9 * STIFFNESS_N_PER_M, DAMPING_NS_PER_M);
    random_stops(6)
        .take(20)
        .for_each(|position_m| drop(daemon.move_to(position_m)));
    let [first_hz, second_hz] = CLOSED_LOOP_HZ;
    assert_near(
        &daemon.get("/v1/resonance"),
        &[first_hz * 0.9_f64.sqrt(), second_hz],
        0.004,
    );
}

#[test]
fn the_measured_residual_covers_a_mode_that_the_model_lacks() {
    let daemon = Daemon::enabled(
        "sim.further_modes = [{ frequency_hz = 44, damping_ratio = 0.02, share = 0.84 }]",
    );
    daemon.advance(625);
    for position_m in super::SIX_STOPS_M {
        let measured_m = number(&daemon.move_to(position_m)["measured_residual_m"]);
        daemon.advance(10);
        let true_m = daemon.plant("ringing_m");
        assert!(
            (measured_m - true_m).abs() < 0.1e-6 + 0.1 * true_m,
            "{measured_m:e}, not {true_m:e}"
        );
    }
}

#[test]
fn slow_moves_raise_no_false_alarm() {
    let daemon = Daemon::enabled(LEARNING);
    for velocity_m_per_s in [0.2, 0.25, 0.3] {
        for position_m in [0.3, -0.05, 0.4, 0.0] {
            let record = daemon
                .run(json!({ "position_m": position_m, "velocity_m_per_s": velocity_m_per_s }));
            assert!(
                number(&record["measured_residual_m"]) < TOLERANCE_M / 5.0,
                "{record}"
            );
        }
    }
}

#[test]
fn an_outside_estimate_beyond_the_band_is_corrected() {
    let daemon = Daemon::enabled(LEARNING);
    daemon.put("/v1/resonance", json!({ "frequency_hz": 169 }));
    for position_m in [super::SIX_STOPS_M; 2].concat() {
        daemon.move_to(position_m);
    }
    assert_near(&daemon.get("/v1/resonance"), &[super::FREQUENCY_HZ], 0.001);
}

#[test]
fn axes_on_one_base_do_not_spoil_each_others_estimates() {
    let changes = "[axes.x]\nestimator.enabled = true\n[axes.y]\nestimator.enabled = true\nsim.shares_base_with = 'x'\n";
    let daemon = Daemon::start_on(GANTRY, changes);
    daemon.act("enable");
    let models = || ["x", "y"].map(|axis| daemon.get(&format!("/v1/axes/{axis}/resonance")));
    let before = models().map(|model| frequencies_hz(&model));
    let mut random = fastrand::Rng::with_seed(7);
    for count in 0..30 {
        let (x, y) = (0.2 * random.f64(), 0.08 * random.f64());
        let positions_m = [
            json!({ "x": x, "y": y }),
            json!({ "x": x }),
            json!({ "y": y }),
        ];
        daemon.run(json!({ "positions_m": positions_m[random.usize(..3)], "path": (["line", "free"][count % 2]) }));
        for (model, before) in models().iter().zip(&before) {
            assert_near(model, before, 0.001);
        }
    }
    assert!(!daemon.log().contains("keeping the resonance estimate"));
}

#[test]
fn nor_does_the_ringing_that_one_of_them_leaves() {
    for (frequency_hz, by_probe) in [(25.0, false), (28.0, false), (30.0, false), (30.0, true)] {
        let changes = format!(
            "axes.y = {{ estimator.enabled = true, sim.shares_base_with = 'x', resonance.frequency_hz = {frequency_hz} }}"
        );
        let daemon = Daemon::start_on(GANTRY, &changes);
        daemon.act("enable");
        daemon.advance(2000);
        for side in [1.0, 0.0].repeat(4) {
            match by_probe {
                true => daemon.act("axes/x/identify"),
                false => {
                    daemon.run(json!({ "positions_m": { "x": 0.03 * side }, "method": "s-curve" }))
                }
            };
            daemon.run(json!({ "positions_m": { "y": 0.02 * side } }));
            daemon.advance(2500);
            assert_near(&daemon.get("/v1/axes/y/resonance"), &[frequency_hz], 0.001);
        }
    }
}

#[test]
fn an_axis_learns_from_its_own_moves_between_anothers_still_ones() {
    let changes = "axes.y = { estimator.enabled = true, sim.shares_base_with = 'x' }";
    let daemon = Daemon::start_on(GANTRY, changes);
    daemon.act("enable");
    daemon.put("/v1/axes/y/resonance", json!({ "frequency_hz": 33.0 }));
    for side in [1.0, 0.0].repeat(3) {
        daemon.run(json!({ "positions_m": { "x": 0.03 * side }, "until": "still" }));
        daemon.advance(100);
        daemon.run(json!({ "positions_m": { "y": 0.05 * side } }));
        daemon.advance(500);
    }
    assert_near(&daemon.get("/v1/axes/y/resonance"), &[35.0], 0.001);
}
