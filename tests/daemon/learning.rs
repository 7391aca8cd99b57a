//! The daemon finds the resonance by itself. With `--nocapture` these tests print their figures.

mod cancelling;
mod closed_loop;

use serde_json::json;

use crate::harness::{Daemon, LABORATORY, PICK_AND_PLACE, eventually, number};

const STIFFNESS_N_PER_M: f64 = 15e6;
const DAMPING_NS_PER_M: f64 = 5e3;
const FREQUENCY_HZ: f64 = 26.8914;
const TOLERANCE_M: f64 = 0.5e-6;

const LEARNING: &str = "estimator.enabled = true\n";
const ACCELEROMETER: &str =
    "sensor = { kind = 'acceleration', object = '0x2101:00', scale = 1e-6 }\n";
const SECOND_MODE: &str = "sim.second_mode_hz = 95\n";
/// Moves of 128, 14.5, 61, 224.5, 100 and 40 mm.
const SIX_STOPS_M: [f64; 6] = [0.128, 0.1135, 0.1745, -0.05, 0.05, 0.01];

fn set_spring(daemon: &Daemon, stiffness_n_per_m: f64, damping_ns_per_m: f64) {
    daemon.put(
        "/v1/sim/resonance",
        json!({ "stiffness_n_per_m": stiffness_n_per_m, "damping_ns_per_m": damping_ns_per_m }),
    );
}

fn estimate(daemon: &Daemon, key: &str) -> f64 {
    number(&daemon.get("/v1/resonance")[key])
}

/// The true ringing that a move leaves, once the servo has caught up.
fn ringing_after(daemon: &Daemon, position_m: f64) -> f64 {
    daemon.move_to(position_m);
    daemon.advance(10);
    daemon.plant("ringing_m")
}

/// Stops that are 0.1 to 300 mm apart, each decade as likely as the next.
fn random_stops(seed: u64) -> impl Iterator<Item = f64> {
    let (mut random, mut position_m) = (fastrand::Rng::with_seed(seed), 0.0);
    std::iter::repeat_with(move || {
        let distance_m = 1e-4 * 3000f64.powf(random.f64());
        position_m += distance_m.copysign(0.2 - position_m);
        position_m
    })
}

/// The true ringing after the sixth move on another spring, with a quarter of a second between moves.
fn sixth_ringing_m(changes: &str, [stiffness, damping]: [f64; 2]) -> f64 {
    let daemon = Daemon::enabled(changes);
    set_spring(
        &daemon,
        stiffness * STIFFNESS_N_PER_M,
        damping * DAMPING_NS_PER_M,
    );
    let run = |position_m| {
        daemon.advance(625);
        ringing_after(&daemon, position_m)
    };
    SIX_STOPS_M.map(run)[5]
}

#[test]
fn the_sixth_move_after_a_step_is_still() {
    for step in [[0.8, 0.7], [0.8, 1.3], [1.2, 0.7], [1.2, 1.3]] {
        let fixed_m = sixth_ringing_m("", step);
        let learnt_m = ["", ACCELEROMETER, SECOND_MODE]
            .map(|more| sixth_ringing_m(&format!("{LEARNING}{more}"), step));
        println!(
            "step {step:?}: fixed {fixed_m:.2e} m; sensor, accelerometer, second mode {:.3?} µm",
            learnt_m.map(|m| m * 1e6)
        );
        assert!(fixed_m > 2e-6);
        assert!(learnt_m.iter().all(|&ringing_m| ringing_m < 0.2e-6));
    }
}

#[test]
fn a_queue_of_moves_is_planned_anew_as_it_runs() {
    let daemon = Daemon::enabled(LEARNING);
    daemon.advance(625);
    set_spring(&daemon, 0.8 * STIFFNESS_N_PER_M, 1.3 * DAMPING_NS_PER_M);
    daemon.pause();
    for (id, position_m) in ["1", "2", "3", "4", "5", "6"].into_iter().zip(SIX_STOPS_M) {
        daemon.queue(id, position_m);
    }
    daemon.advance(4000);
    let (fifth, sixth) = (daemon.record("5"), daemon.record("6"));
    let pause_s =
        number(&sixth["started_s"]) - number(&fifth["started_s"]) - number(&fifth["duration_s"]);
    assert!(pause_s < 1e-3, "{pause_s}");
    let found_hz = number(&daemon.record("4")["frequency_hz"]);
    println!(
        "back to back: {found_hz} Hz in the fourth move, {} m after the sixth",
        sixth["measured_residual_m"]
    );
    assert!((found_hz / 24.042 - 1.0).abs() < 1e-3);
    assert!(number(&sixth["measured_residual_m"]) < TOLERANCE_M);
    assert_eq!(daemon.get("/v1/resonance")["source"], "estimator");
}

#[test]
fn each_spring_set_of_the_laboratory_rig_ends_twenty_times_stiller() {
    for (stiffness, damping) in [
        (94_583.0, 68.1),
        (105_532.0, 67.2),
        (131_367.0, 54.3),
        (140_042.0, 56.9),
    ] {
        let [fixed_m, learnt_m] = ["", LEARNING].map(|changes| {
            let daemon = Daemon::start_on(LABORATORY, changes);
            daemon.act("enable");
            set_spring(&daemon, stiffness, damping);
            for position_m in [0.061, 0.0, 0.061] {
                daemon.move_to(position_m);
            }
            // This rig takes seconds to forget the first moves.
            daemon.advance(20_000);
            ringing_after(&daemon, 0.0)
        });
        println!("{stiffness} N/m: fixed {fixed_m:.2e} m, learnt {learnt_m:.2e} m");
        assert!(learnt_m < fixed_m / 20.0);
    }
}

#[test]
fn slow_drift_never_leaves_the_tolerance() {
    let daemon = Daemon::enabled(LEARNING);
    let run = |(count, position_m): (u32, f64)| {
        set_spring(
            &daemon,
            STIFFNESS_N_PER_M * (1.0 - 1e-4 * f64::from(count)),
            DAMPING_NS_PER_M,
        );
        ringing_after(&daemon, position_m)
    };
    let worst_m = (1..=1000).zip(random_stops(1)).map(run).fold(0.0, f64::max);
    println!(
        "drift: at worst {worst_m:.2e} m, revision {}",
        estimate(&daemon, "revision")
    );
    assert!(worst_m < TOLERANCE_M);
}

#[test]
fn the_estimate_of_an_unchanged_base_stays_put() {
    let daemon = Daemon::enabled(LEARNING);
    let first_revision = estimate(&daemon, "revision");
    let off = |position_m| {
        (number(&daemon.move_to(position_m)["frequency_hz"]) / FREQUENCY_HZ - 1.0).abs()
    };
    let wander = random_stops(2).take(1000).map(off).fold(0.0, f64::max);
    let adoptions = estimate(&daemon, "revision") - first_revision;
    println!("unchanged: wanders by {wander:.1e}, {adoptions} new estimates");
    assert!(wander < 1e-3 && adoptions <= 2.0);
    assert!(
        !daemon.log().contains("WARN keeping") && !daemon.log().contains("above the tolerance")
    );
}

#[test]
fn a_faulty_sensor_is_named_and_changes_nothing() {
    for (kind, words) in [
        ("sensor_dead", "dead"),
        ("sensor_saturated", "saturated"),
        ("sensor_clipped", "saturated"),
        ("sensor_noisy", "nois"),
    ] {
        let daemon = Daemon::enabled(LEARNING);
        daemon.advance(625);
        daemon.pause();
        daemon.queue("interrupted", 0.2);
        daemon.advance(200);
        daemon.inject(kind, 1_000_000);
        daemon.resume();
        let ringing_m = SIX_STOPS_M.map(|position_m| ringing_after(&daemon, position_m));
        assert_eq!(daemon.get("/v1/resonance")["source"], "config", "{kind}");
        assert!(
            ringing_m.iter().all(|&ringing_m| ringing_m < 0.05e-6),
            "{kind}"
        );
        let is_reason =
            |line: &str| line.contains("keeping the resonance estimate") && line.contains(words);
        assert!(daemon.log().lines().any(is_reason), "{kind}");
    }
}

#[test]
fn knocks_at_any_time_change_nothing() {
    let daemon = Daemon::enabled(LEARNING);
    let mut random = fastrand::Rng::with_seed(3);
    for (count, position_m) in random_stops(3).take(60).enumerate() {
        daemon.advance(random.u64(1..1500));
        daemon.pause();
        let cycles = number(&daemon.queue(&count.to_string(), position_m)["cycles"]) as u64;
        daemon.advance(random.u64(1..cycles));
        daemon.inject("knock", 1);
        daemon.advance(cycles);
        daemon.resume();
    }
    assert_eq!(daemon.get("/v1/resonance")["source"], "config");
}

#[test]
fn the_measured_residual_is_the_true_one_and_is_warned_of() {
    let daemon = Daemon::enabled("");
    set_spring(&daemon, 0.9 * STIFFNESS_N_PER_M, DAMPING_NS_PER_M);
    for position_m in SIX_STOPS_M {
        let measured_m = number(&daemon.move_to(position_m)["measured_residual_m"]);
        daemon.advance(10);
        let true_m = daemon.plant("ringing_m");
        assert!(
            (measured_m - true_m).abs() < 0.1e-6 + 0.05 * true_m,
            "{measured_m:e}, not {true_m:e}"
        );
    }
    daemon.wait_for_log("above the tolerance");
}

#[test]
fn a_probe_finds_the_base_on_any_signal_from_a_guess_that_is_off_by_two() {
    for (name, machine, stiffness, damping) in [
        (
            "pick-and-place",
            PICK_AND_PLACE,
            STIFFNESS_N_PER_M,
            DAMPING_NS_PER_M,
        ),
        ("laboratory", LABORATORY, 117_499.0, 50.4),
    ] {
        for (signal, sensor) in [
            ("sensor", ""),
            ("accelerometer", ACCELEROMETER),
            ("force", "sensor.kind = 'none'\n"),
        ] {
            let daemon = Daemon::start_on(machine, &format!("{sensor}{SECOND_MODE}"));
            daemon.act("enable");
            for factor in [0.25, 1.0, 4.0] {
                let guess = json!({ "stiffness_n_per_m": factor * stiffness, "damping_ns_per_m": 2.0 * damping });
                daemon.put("/v1/resonance", guess);
                let found = daemon.act("identify");
                let errors = [
                    ("stiffness_n_per_m", stiffness),
                    ("damping_ns_per_m", damping),
                ]
                .map(|(key, truth)| (number(&found[key]) / truth - 1.0).abs());
                println!(
                    "probe, {name}, {signal}, guess × {factor}: stiffness and damping off by {errors:.5?}"
                );
                assert!(errors[0] < 0.005 && errors[1] < 0.1);
                assert_eq!(found["source"], "probe");
            }
        }
    }
}

#[test]
fn a_probe_with_a_faulty_sensor_is_refused() {
    for kind in ["sensor_dead", "sensor_clipped"] {
        let daemon = Daemon::enabled("");
        daemon.inject(kind, 1_000_000);
        daemon.assert_refuses("/v1/identify", json!({}), "identify_failed");
        assert_eq!(daemon.get("/v1/resonance")["source"], "config");
    }
}

/// Runs a probe up to the middle of its way back, does `between`, and gives the probe's refusal.
fn disturbed_probe(daemon: &Daemon, between: impl FnOnce()) -> String {
    daemon.pause();
    std::thread::scope(|scope| {
        let probe = scope.spawn(|| daemon.refused("POST", "/v1/identify", ""));
        eventually("the way back", || {
            (daemon.advance(10)["totals"]["moves_done"] == 1).then_some(())
        });
        between();
        daemon.resume();
        probe.join().unwrap()
    })
}

#[test]
fn an_outside_estimate_outranks_the_probe_that_it_arrives_in() {
    let daemon = Daemon::enabled("");
    let refusal = disturbed_probe(&daemon, || {
        drop(daemon.put("/v1/resonance", json!({ "frequency_hz": 30 })))
    });
    assert!(refusal.contains("a newer estimate"), "{refusal}");
    assert_eq!(daemon.get("/v1/resonance")["source"], "external");
}

#[test]
fn learning_goes_on_after_a_halted_probe() {
    let daemon = Daemon::enabled(LEARNING);
    set_spring(&daemon, 0.8 * STIFFNESS_N_PER_M, DAMPING_NS_PER_M);
    daemon.advance(2500);
    let refusal = disturbed_probe(&daemon, || drop(daemon.act("halt")));
    assert!(refusal.starts_with("halted"), "{refusal}");
    for position_m in SIX_STOPS_M {
        daemon.move_to(position_m);
    }
    assert!((estimate(&daemon, "stiffness_n_per_m") / STIFFNESS_N_PER_M - 0.8).abs() < 0.005);
}
