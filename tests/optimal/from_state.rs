//! Plans from a start that moves or rings.

use std::f64::consts::TAU;

use stillpoint::plan::{
    Decision, Goal, Limits, Method, Plan, PlanError, Planner, State, Stillness,
};
use stillpoint::resonance::Ringing;

use crate::figures::{self, Retarget};
use crate::machines;
use crate::plant::Plant;

fn decide(
    planner: &Planner,
    state: &State,
    goal: Goal,
    method: Method,
) -> Result<Decision, PlanError> {
    planner.decide_from(state, goal, method, Stillness::default())
}

/// Leaves a plan at `at_s` for a goal, and checks that the plant ends there and still.
fn leave(planner: &Planner, plant: &mut Plant, plan: &Plan, at_s: f64, goal: Goal) -> Plan {
    let next = decide(
        planner,
        &planner.state_along(plan, at_s),
        goal,
        Method::OcpS,
    )
    .unwrap()
    .plan;
    plant.follow(plan, at_s);
    let mut ended = plant.clone();
    ended.check(&next, &planner.limits(), goal).unwrap();
    assert!(ended.ringing_m() < 2e-9, "{}", ended.ringing_m());
    next
}

fn at_rest(planner: &Planner) -> Plant {
    Plant::new(planner.resonance().into(), 0.0, 0.0)
}

#[test]
fn the_tables_retargets_are_near_optimal() {
    let excesses = figures::retargets();
    let (mean, worst) = figures::mean_and_worst(&excesses);
    assert!(
        excesses.len() == 84 && mean <= 0.05 && worst <= 0.3,
        "{mean} %, {worst} %"
    );
    assert!(excesses.iter().all(|&excess| excess > -0.002));
}

#[test]
fn small_corrections_cost_next_to_no_time() {
    for planner in [machines::pick_and_place(), machines::laboratory()] {
        for method in [Method::OcpS, Method::Robust, Method::Auto] {
            for seed in 0..4 {
                let excess = figures::corrections(&planner, method, seed);
                assert!(excess < 0.01, "{method}, seed {seed}: {excess}");
            }
        }
    }
}

#[test]
fn a_plan_does_not_grow_with_retargets() {
    let planner = machines::pick_and_place();
    let (mut plant, mut plan) = (at_rest(&planner), planner.plan(0.2, Method::OcpJ).unwrap());
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let goal = Goal::at(0.4 * rng.f64() - 0.2);
        plan = leave(&planner, &mut plant, &plan, 0.03 * rng.f64(), goal);
        assert!(plan.jerk_steps().len() <= 32);
    }
}

#[test]
fn the_same_target_gives_the_rest_of_the_same_move() {
    let planner = machines::pick_and_place();
    for method in [Method::OcpS, Method::Robust] {
        let whole = planner.plan(0.128, method).unwrap();
        for left_s in [0.15, 0.1, 0.05, 0.02, 5e-3, 1e-3, 1e-5] {
            let at_s = whole.duration_s() - left_s;
            let goal = Goal::at(0.128 - whole.sample(at_s).position_m);
            let rest = decide(&planner, &planner.state_along(&whole, at_s), goal, method);
            let rest_s = rest.unwrap().plan.duration_s();
            assert!(
                (rest_s - left_s).abs() < 3e-4,
                "{method}: {rest_s} for {left_s}"
            );
        }
    }
}

#[test]
fn robust_is_flat_over_both_moves_together() {
    let planner = machines::laboratory();
    let first = planner.plan(0.1, Method::Zv).unwrap();
    let state = planner.state_along(&first, 0.15);
    let growth = |method| {
        let next = decide(&planner, &state, Goal::at(0.08), method)
            .unwrap()
            .plan;
        let left_m = |factor: f64| {
            let base = planner.resonance();
            let off = base.with_frequency(factor * base.frequency_hz(), base.damping_ratio());
            let mut plant = Plant::new(off.unwrap().into(), 0.0, 0.0);
            plant.follow(&first, 0.15);
            plant.follow(&next, next.duration_s());
            plant.ringing_m()
        };
        left_m(1.002) / left_m(1.001)
    };
    assert!((growth(Method::OcpS) - 2.0).abs() < 0.1);
    assert!((growth(Method::Robust) - 4.0).abs() < 0.1);
}

#[test]
fn ringing_of_ten_micrometres_is_settled_in_31_to_38_ms() {
    let planner = machines::pick_and_place();
    for twelfth in 0..12 {
        let ringing = Ringing::new(10e-6, TAU * f64::from(twelfth) / 12.0);
        let state = State::default().with_ringing(0, ringing);
        let plan = decide(&planner, &state, Goal::at(0.0), Method::OcpS)
            .unwrap()
            .plan;
        assert!(
            (0.030..0.0385).contains(&plan.duration_s()),
            "{}",
            plan.duration_s()
        );

        // At an end of the travel the slider can swing to one side only.
        for travel_m in [(-1.0, 1.0), (0.0, 1.0), (-1.0, 0.0)] {
            let goal = Goal {
                distance_m: 0.0,
                travel_m,
            };
            let plan = decide(&planner, &state, goal, Method::OcpS).unwrap().plan;
            let mut plant = at_rest(&planner);
            plant.knock(0, ringing);
            plant.check(&plan, &planner.limits(), goal).unwrap();
            assert!(plant.ringing_m() < 1e-9 && plan.duration_s() < 0.08);
        }
    }
}

#[test]
fn a_deep_override_leaves_the_base_still_during_the_slow_cruise() {
    let fast = machines::pick_and_place();
    let first = fast.plan(0.5, Method::OcpS).unwrap();
    for factor in [0.5, 0.1, 0.01, 0.001] {
        for at_s in [0.05, 0.12, 0.2] {
            let speed = 1.5 * factor;
            let slow = fast
                .with_limits(Limits {
                    velocity_m_per_s: speed,
                    ..fast.limits()
                })
                .unwrap();
            let (mut plant, goal) = (
                at_rest(&fast),
                Goal::at(0.5 - first.sample(at_s).position_m),
            );
            let plan = leave(&slow, &mut plant, &first, at_s, goal);
            assert!(plan.duration_s() < goal.distance_m / speed + 0.1);
            if factor < 0.5 {
                plant.follow(&plan, 0.5);
                assert!((plan.sample(0.5).velocity_m_per_s / speed - 1.0).abs() < 1e-6);
                assert!(
                    plant.ringing_m() < 0.5e-6,
                    "{factor} at {at_s}: {}",
                    plant.ringing_m()
                );
            }
        }
    }
}

#[test]
fn auto_does_not_leave_a_slow_cruise_ringing_though_it_would_fade_by_the_end() {
    let fast = machines::pick_and_place();
    let first = fast.plan(0.5, Method::Zv).unwrap();
    let slow = fast
        .with_limits(machines::limits(1e-3, 20.0, 800.0))
        .unwrap();
    let decision = decide(
        &slow,
        &slow.state_along(&first, 0.2),
        Goal::at(0.3),
        Method::Auto,
    );
    let mut plant = at_rest(&fast);
    plant.follow(&first, 0.2);
    plant.follow(&decision.unwrap().plan, 0.3);
    assert!(plant.ringing_m() < 0.5e-6, "{}", plant.ringing_m());
}

#[test]
fn a_dial_that_turns_every_scan_is_followed() {
    let fast = machines::pick_and_place();
    let (mut plant, mut plan) = (at_rest(&fast), fast.plan(1.0, Method::OcpS).unwrap());
    for scan in 0..120_i32 {
        let velocity_m_per_s = 1.5 * 0.89_f64.powi(59 - (scan - 59).abs());
        let planner = fast
            .with_limits(Limits {
                velocity_m_per_s,
                ..fast.limits()
            })
            .unwrap();
        let goal = Goal::at(plan.distance_m() - plan.sample(0.01).position_m);
        plan = leave(&planner, &mut plant, &plan, 0.01, goal);
    }
}

#[test]
fn the_travel_is_kept_or_the_goal_refused() {
    let planner = machines::pick_and_place();
    let cruising = State::new(1.5, 0.0);
    let goal = |high_m| Goal {
        distance_m: 0.0,
        travel_m: (0.0, high_m),
    };
    // The hardest braking takes 74.5 mm.
    let plan = decide(&planner, &cruising, goal(0.076), Method::OcpS)
        .unwrap()
        .plan;
    let mut plant = Plant::new(planner.resonance().into(), 1.5, 0.0);
    plant.check(&plan, &planner.limits(), goal(0.076)).unwrap();
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        let refusal = decide(&planner, &cruising, goal(0.074), method);
        assert_eq!(refusal, Err(PlanError::Unsolved { method }));
    }
}

#[test]
fn a_tiny_move_from_the_end_of_the_travel_does_not_back_up() {
    let planner = machines::pick_and_place();
    assert!(planner.plan(1e-5, Method::OcpS).unwrap().reach_m().0 < 0.0);
    let goal = Goal {
        distance_m: 1e-5,
        travel_m: (0.0, 1e-5),
    };
    let plan = decide(&planner, &State::default(), goal, Method::OcpS)
        .unwrap()
        .plan;
    at_rest(&planner)
        .check(&plan, &planner.limits(), goal)
        .unwrap();
    assert!(plan.duration_s() <= planner.plan(1e-5, Method::Zv).unwrap().duration_s());
}

#[test]
fn from_rest_it_is_the_usual_plan() {
    let planner = machines::pick_and_place();
    let ended = planner.state_along(&planner.plan(0.1, Method::OcpS).unwrap(), 1.0);
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        for (state, distance_m) in [(State::default(), -0.05), (ended, 0.05), (ended, 0.0)] {
            let usual = planner.decide(distance_m, method, Stillness::default());
            assert_eq!(
                decide(&planner, &state, Goal::at(distance_m), method),
                usual
            );
        }
    }
}

#[test]
fn the_decision_names_the_method_that_stood_in() {
    let Retarget {
        planner,
        state,
        goal,
    } = Retarget::new(machines::pick_and_place(), 0.2, 0.05, 0.1);
    for asked in Method::ALL
        .into_iter()
        .filter(|&method| method != Method::Auto)
    {
        let Decision { plan, reason, .. } = decide(&planner, &state, goal, asked).unwrap();
        let is_flat = matches!(asked, Method::Zvd | Method::Robust);
        let used = if is_flat {
            Method::Robust
        } else {
            Method::OcpS
        };
        assert_eq!(plan.method(), used);
        let expected = format!("{used} in place of {asked}: only the solver plans from a state");
        assert_eq!(reason, (used != asked).then_some(expected));
    }
}

#[test]
fn a_senseless_start_or_goal_is_refused_by_name() {
    let planner = machines::pick_and_place();
    let moving = State::new(0.5, 0.0);
    let within = |distance_m, travel_m| Goal {
        distance_m,
        travel_m,
    };
    for (state, goal, name) in [
        (State::new(f64::NAN, 0.0), Goal::at(0.1), "velocity_m_per_s"),
        (
            State::new(0.0, f64::INFINITY),
            Goal::at(0.1),
            "acceleration_m_per_s2",
        ),
        (
            moving.with_ringing(0, Ringing::new(f64::NAN, 0.0)),
            Goal::at(0.1),
            "ringing",
        ),
        (moving, Goal::at(f64::NAN), "distance_m"),
        (moving, Goal::at(1e3), "distance_m"),
        (moving, within(0.2, (-0.1, 0.1)), "distance_m"),
        (moving, within(0.0, (0.1, -0.1)), "travel_m"),
        (moving, within(0.0, (-0.1, f64::NAN)), "travel_m"),
    ] {
        let error = decide(&planner, &state, goal, Method::OcpS).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
    }
}
