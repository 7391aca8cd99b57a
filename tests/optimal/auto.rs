//! What `auto` chooses, and the reason that it gives.

use stillpoint::plan::{Decision, Method, Plan, Planner, Stillness};

use crate::machines;

fn stillness(tolerance_m: f64, frequency_uncertainty: f64) -> Stillness {
    Stillness {
        tolerance_m,
        frequency_uncertainty,
    }
}

fn choose(planner: &Planner, distance_m: f64, stillness: Stillness) -> Decision {
    planner.decide(distance_m, Method::Auto, stillness).unwrap()
}

/// When a damped base is still at the latest, from a fine scan of the band.
fn still_s(planner: &Planner, plan: &Plan, stillness: Stillness) -> f64 {
    let nominal = planner.resonance();
    let wait_s = |index| {
        let factor = 1.0 + stillness.frequency_uncertainty * f64::from(index) / 100.0;
        let base = nominal
            .with_frequency(factor * nominal.frequency_hz(), nominal.damping_ratio())
            .unwrap();
        (plan.residual_on(&base) / stillness.tolerance_m).ln() / base.decay_per_s()
    };
    plan.duration_s() + (-100..=100).map(wait_s).fold(0.0, f64::max)
}

#[test]
fn a_sharp_estimate_gives_ocp_s_and_a_vague_one_robust() {
    let planner = machines::pick_and_place();
    for distance_m in [0.005, -0.061, 0.128] {
        let method = |uncertainty| {
            choose(&planner, distance_m, stillness(0.5e-6, uncertainty))
                .plan
                .method()
        };
        assert_eq!(
            [0.0, 1e-4, 0.01].map(method),
            [Method::OcpS, Method::OcpS, Method::Robust]
        );
    }
}

#[test]
fn no_method_has_the_base_still_sooner() {
    for planner in [machines::pick_and_place(), machines::laboratory()] {
        for distance_m in [1e-6, 1e-4, 0.0145, 0.061, 0.139, 0.3, 0.9] {
            let plans = Method::ALL.map(|method| planner.plan(distance_m, method).unwrap());
            for uncertainty in [0.0, 0.001, 0.01, 0.05, 0.2] {
                let stillness = stillness(0.5e-6, uncertainty);
                let chosen = choose(&planner, distance_m, stillness).plan;
                let chosen_s = still_s(&planner, &chosen, stillness);
                for plan in &plans {
                    let rival_s = still_s(&planner, plan, stillness);
                    let (ours, theirs) = (chosen.method(), plan.method());
                    assert!(
                        chosen_s <= 1.002 * rival_s,
                        "{distance_m} m, ±{uncertainty}: {ours} {chosen_s}, {theirs} {rival_s}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_reason_names_the_band_the_time_and_the_runner_up() {
    let decision = choose(&machines::pick_and_place(), 0.128, stillness(0.5e-6, 0.01));
    assert_eq!(
        decision.reason.unwrap(),
        "with the frequency off by up to 1 %, robust has the base under 0.5 µm after 192.67 ms, \
         as the move ends; zv needs 205.53 ms"
    );
}

#[test]
fn a_move_too_small_to_ring_is_an_s_curve() {
    let decision = choose(&machines::pick_and_place(), 2e-6, stillness(0.5e-6, 0.01));
    assert_eq!(decision.plan.method(), Method::SCurve);
    assert!(decision.reason.unwrap().ends_with("no move is faster"));
}

#[test]
fn with_no_damping_and_no_still_move_the_least_ringing_wins() {
    let planner = machines::undamped();
    let decision = choose(&planner, 0.05, stillness(1e-9, 0.01));
    assert!(
        decision
            .reason
            .unwrap()
            .contains("leaves the least ringing")
    );
    let edges = [0.99, 1.01].map(|factor| {
        let base = planner.resonance();
        base.with_frequency(factor * base.frequency_hz(), 0.0)
            .unwrap()
    });
    let worst_m = |plan: &Plan| plan.residual_on(&edges[0]).max(plan.residual_on(&edges[1]));
    for method in Method::ALL {
        assert!(
            worst_m(&decision.plan) <= worst_m(&planner.plan(0.05, method).unwrap()),
            "{method}"
        );
    }
}

#[test]
fn a_quick_choice_does_without_the_solver() {
    let planner = machines::pick_and_place();
    for (uncertainty, method) in [(0.0, Method::OcpJ), (0.02, Method::Zvd)] {
        let decision = planner
            .decide_quickly(0.128, Method::Auto, stillness(0.5e-6, uncertainty))
            .unwrap();
        assert_eq!(decision.plan.method(), method);
        assert!(decision.reason.unwrap().contains("no time to solve"));
    }
}

#[test]
fn a_senseless_aim_is_refused_by_name() {
    for (stillness, name) in [
        (stillness(0.0, 0.01), "tolerance_m"),
        (stillness(f64::NAN, 0.01), "tolerance_m"),
        (stillness(1e-6, -0.01), "frequency_uncertainty"),
        (stillness(1e-6, 1.0), "frequency_uncertainty"),
    ] {
        let error = machines::laboratory()
            .decide(0.1, Method::Auto, stillness)
            .unwrap_err();
        assert!(error.to_string().starts_with(name), "{error}");
    }
}
