//! Several modes, servo poles and lines, from rest.

use fastrand::Rng;
use stillpoint::plan::{Decision, Goal, Limits, Method, Plan, Planner, State, Stillness};
use stillpoint::resonance::{Mode, Model, ServoPole};

use crate::cases::{self, SOLVED_METHODS};
use crate::plant::Plant;
use crate::{figures, machines};

fn planner(model: Model) -> Planner {
    Planner::with_model(machines::pick_and_place().limits(), model).unwrap()
}

fn after(model: Model, plan: &Plan) -> Plant {
    let mut plant = Plant::new(model, 0.0, 0.0);
    plant.follow(plan, plan.duration_s());
    plant
}

fn auto(planner: &Planner, distance_m: f64, frequency_uncertainty: f64) -> Decision {
    let stillness = Stillness {
        frequency_uncertainty,
        ..Stillness::default()
    };
    planner.decide(distance_m, Method::Auto, stillness).unwrap()
}

#[test]
fn the_tables_moves_with_several_modes_are_near_optimal() {
    let excesses = figures::several_modes();
    let (mean, worst) = figures::mean_and_worst(&excesses);
    assert!(
        excesses.len() == 100 && mean <= 0.05 && worst <= 0.3,
        "{mean} %, {worst} %"
    );
    assert!(excesses.iter().all(|&excess| excess > -0.002));
}

#[test]
fn a_line_across_three_axes_is_near_its_linear_program() {
    let seeds = 0..cases::count("STILLPOINT_REFERENCE_CASES", 6);
    let intervals = cases::count("STILLPOINT_REFERENCE_INTERVALS", 150) as u32;
    let excesses: Vec<_> = seeds
        .map(|seed| figures::three_axes(seed, intervals))
        .collect();
    let (mean, worst) = figures::mean_and_worst(&excesses);
    println!(
        "{} lines: mean {mean:.4} %, worst {worst:.3} %",
        excesses.len()
    );
    assert!(worst <= 1.0);
}

#[test]
fn a_line_across_eight_axes_leaves_each_still() {
    for seed in 0..3 {
        let axes = figures::line(8, &mut Rng::with_seed(seed));
        let plan = Planner::for_line(&axes)
            .unwrap()
            .plan(0.004 * 8_f64.powi(seed as i32), Method::OcpS)
            .unwrap();
        assert_eq!(plan.method(), Method::OcpS);
        for axis in axes {
            assert!(after(axis.model, &plan).ringing_m() * axis.direction.abs() < 1e-9);
        }
    }
}

#[test]
fn a_solution_that_cancels_the_servo_pole_stands_though_the_fallback_is_faster() {
    let pole = ServoPole {
        decay_per_s: 40.0,
        share: 0.3,
    };
    let model = Model::new(machines::pick_and_place().resonance(), &[], &[pole]).unwrap();
    let planner = planner(model);
    for (method, fallback) in SOLVED_METHODS.into_iter().zip([Method::Zv, Method::Zvd]) {
        let [solved, shaped] = [method, fallback].map(|method| planner.plan(0.1, method).unwrap());
        assert!(solved.method() == method && solved.duration_s() > shaped.duration_s());
        assert!(after(model, &solved).tail_m() < 1e-9 && after(model, &shaped).tail_m() > 1e-5);
    }
}

#[test]
fn at_the_end_of_the_travel_the_servo_pole_is_left_to_fade() {
    let model = figures::two_modes_and_a_pole();
    let goal = Goal {
        distance_m: 0.1,
        travel_m: (0.0, 0.1),
    };
    let decision =
        planner(model).decide_from(&State::default(), goal, Method::OcpS, Stillness::default());
    let Decision { plan, reason, .. } = decision.unwrap();
    let plant = after(model, &plan);
    assert!(plan.reach_m() == (0.0, 0.1) && plant.ringing_m() < 1e-9);
    assert!((plant.tail_m() / plan.predicted_tail_m() - 1.0).abs() < 1e-6);
    assert!(reason.unwrap().contains("tail is left to fade"));
}

#[test]
fn auto_cancels_only_what_would_keep_the_machine_outside_the_tolerance() {
    let one_mode = machines::pick_and_place();
    let faint = Mode {
        frequency_hz: 150.0,
        damping_ratio: 0.02,
        share: 0.2,
    };
    let quick = ServoPole {
        decay_per_s: 400.0,
        share: 0.05,
    };
    let model = Model::new(one_mode.resonance(), &[faint], &[quick]).unwrap();
    let Decision { plan, reason, .. } = auto(&planner(model), 0.061, 0.0);
    let alone_s = one_mode.plan(0.061, Method::OcpS).unwrap().duration_s();
    assert!((plan.duration_s() / alone_s - 1.0).abs() < 1e-3);
    assert!(plan.predicted_residual_m() > 1e-9 && after(model, &plan).wait_s(0.5e-6) == 0.0);
    let expected =
        "the mode at 150 Hz need not be cancelled; the servo pole at 400 /s need not be cancelled";
    assert!(reason.as_ref().unwrap().ends_with(expected), "{reason:?}");
}

#[test]
fn auto_reduces_a_tail_only_to_the_tolerance() {
    let model = figures::two_modes_and_a_pole();
    let planner = planner(model);
    for distance_m in [0.005, 0.061, 0.3] {
        let plan = auto(&planner, distance_m, 0.0).plan;
        assert!((0.25e-6..0.5e-6).contains(&after(model, &plan).tail_m()));
        assert!(plan.duration_s() < planner.plan(distance_m, Method::OcpS).unwrap().duration_s());
    }
}

#[test]
fn on_random_machines_no_method_is_still_sooner_than_auto() {
    for seed in 0..cases::count("STILLPOINT_CASES", 1000) / 25 {
        let rng = &mut Rng::with_seed(seed);
        let (limits, model): (Limits, Model) = cases::machine(rng, 2 + seed as usize % 3, 1);
        let (planner, distance_m) = (
            Planner::with_model(limits, model).unwrap(),
            cases::between(rng, 1e-3, 0.3),
        );
        if model.first().damping_ratio() == 0.0 {
            continue;
        }
        let still_s = |plan: &Plan| plan.duration_s() + after(model, plan).wait_s(0.5e-6);
        let chosen_s = still_s(&auto(&planner, distance_m, 0.0).plan);
        for method in [Method::SCurve, Method::Zv, Method::OcpJ, Method::OcpS] {
            let other_s = still_s(&planner.plan(distance_m, method).unwrap());
            let slack = if method.needs_solver() { 1.01 } else { 1.001 };
            assert!(
                chosen_s <= slack * other_s,
                "seed {seed}: {chosen_s}, {method} {other_s}"
            );
        }
    }
}
