//! Whatever the solver does, the move is safe, still, and no slower than the fallback.

use num_complex::Complex64;
use stillpoint::plan::{Method, Plan, PlanError, Stillness};

use crate::cases::{self, Case, SOLVED_METHODS};
use crate::machines;
use crate::witness::{self, ensure};

/// The slope of the residual with frequency, as a share of the sum of its terms' sizes.
fn tilt(plan: &Plan, case: &Case) -> f64 {
    let base = case.planner.resonance();
    let s = Complex64::new(base.decay_per_s(), base.damped_rad_per_s());
    let terms = plan.jerk_steps().map(|step| {
        let t_s = step.t_s - plan.duration_s();
        step.step_m_per_s3 * t_s * (s * t_s).exp()
    });
    let (sum, size) = terms.fold((Complex64::ZERO, 0.0), |(sum, size), term| {
        (sum + term, size + term.norm())
    });
    sum.norm() / size
}

fn check(case: &Case, plan: &Plan, has_reason: bool) -> Result<(), String> {
    let planner = &case.planner;
    let ringing_m = witness::check(plan, &planner.limits(), &planner.resonance())?;
    ensure!(ringing_m <= 1.2e-9, ringing_m);
    ensure!(plan.distance_m() == case.distance_m, plan.distance_m());
    ensure!(
        plan.jerk_steps().len() <= 64 || has_reason,
        plan.jerk_steps().len()
    );
    ensure!(has_reason == (plan.method() != case.method), plan.method());
    let rivals = if case.method == Method::Robust {
        ensure!(tilt(plan, case) < 1e-7, tilt(plan, case));
        &[Method::Zvd][..]
    } else {
        &[Method::OcpJ, Method::Zv]
    };
    for &rival in rivals {
        let rival_s = planner.plan(case.distance_m, rival).unwrap().duration_s();
        ensure!(
            plan.duration_s() <= rival_s,
            rival,
            rival_s,
            plan.duration_s()
        );
    }
    Ok(())
}

fn check_many(name: &str, draw: fn(u64) -> Case) {
    let count = cases::count("STILLPOINT_CASES", 1000) as usize;
    let (mut steps, mut failed, mut no_faster) = (Vec::new(), 0, 0);
    for seed in 0..count as u64 {
        let case = draw(seed);
        let decision = case.decide();
        check(&case, &decision.plan, decision.reason.is_some())
            .unwrap_or_else(|error| panic!("{name} seed {seed}: {error}"));
        steps.push(decision.plan.jerk_steps().len());
        match decision.reason {
            Some(reason) if reason.contains("nothing faster") => no_faster += 1,
            Some(_) => failed += 1,
            None => {}
        }
    }
    steps.sort_unstable();
    let (median, nearly_all) = (steps[count / 2], steps[count * 99 / 100]);
    println!(
        "{count} {name} moves, all certified; fallbacks: {failed} unsolved, {no_faster} no faster; \
         jerk steps: median {median}, 99th percentile {nearly_all}"
    );
    assert!(200 * (failed + no_faster) <= count);
    assert!(median <= 12 && nearly_all <= 40);
}

#[test]
fn usual_moves_are_certified_and_seldom_fall_back() {
    check_many("usual", Case::usual);
}

#[test]
fn extreme_moves_are_certified_and_seldom_fall_back() {
    check_many("extreme", Case::extreme);
}

#[test]
fn only_robust_is_flat() {
    let case = |method| Case {
        planner: machines::laboratory(),
        distance_m: 0.061,
        method,
    };
    let [sharp, flat] = SOLVED_METHODS.map(|method| case(method).decide().plan);
    assert!(tilt(&sharp, &case(Method::OcpS)) > 1e-2);
    let base = machines::laboratory().resonance();
    let growth = |plan: &Plan| {
        let off = |factor: f64| {
            base.with_frequency(factor * base.frequency_hz(), base.damping_ratio())
                .unwrap()
        };
        plan.residual_on(&off(1.002)) / plan.residual_on(&off(1.001))
    };
    assert!((growth(&sharp) - 2.0).abs() < 0.05, "{}", growth(&sharp));
    assert!((growth(&flat) - 4.0).abs() < 0.1, "{}", growth(&flat));
}

#[test]
fn a_quick_decision_is_the_fallback_and_says_so() {
    let planner = machines::pick_and_place();
    for (method, fallback) in [(Method::OcpS, Method::OcpJ), (Method::Robust, Method::Zvd)] {
        let decision = planner
            .decide_quickly(0.128, method, Stillness::default())
            .unwrap();
        assert_eq!(decision.plan, planner.plan(0.128, fallback).unwrap());
        let expected =
            format!("{fallback} in place of {method}: there was no time to solve for it");
        assert_eq!(decision.reason, Some(expected));
    }
}

#[test]
fn the_other_methods_are_planned_as_asked() {
    let planner = machines::pick_and_place();
    for method in Method::ALL
        .into_iter()
        .filter(|method| !method.needs_solver())
    {
        let decision = planner.decide(0.05, method, Stillness::default()).unwrap();
        assert_eq!(decision.plan, planner.plan(0.05, method).unwrap());
        assert_eq!(decision.reason, None);
    }
}

#[test]
fn results_repeat_and_a_move_back_is_the_mirror_image() {
    for mut case in (0..50).map(Case::usual) {
        let there = case.decide().plan;
        assert_eq!(
            there,
            case.planner.plan(case.distance_m, case.method).unwrap()
        );
        case.distance_m *= -1.0;
        let steps = |plan: &Plan, sign: f64| -> Vec<_> {
            plan.jerk_steps()
                .map(|step| (step.t_s, sign * step.step_m_per_s3))
                .collect()
        };
        assert_eq!(steps(&there, 1.0), steps(&case.decide().plan, -1.0));
    }
}

#[test]
fn no_distance_takes_no_time_and_a_bad_one_is_refused() {
    let planner = machines::laboratory();
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        let decide = |distance_m| planner.decide(distance_m, method, Stillness::default());
        assert_eq!(decide(0.0).unwrap().plan.duration_s(), 0.0);
        for distance_m in [f64::NAN, f64::INFINITY, 1e-300, -1e3] {
            assert!(matches!(
                decide(distance_m),
                Err(PlanError::Distance { .. })
            ));
        }
    }
}

#[test]
fn the_corners_of_the_contract_get_a_plan() {
    use stillpoint::plan::{Planner, contract};
    use stillpoint::resonance::Resonance;

    let ranges = [
        contract::VELOCITY_M_PER_S,
        contract::ACCELERATION_M_PER_S2,
        contract::JERK_M_PER_S3,
        contract::FREQUENCY_HZ,
        contract::DAMPING_RATIO,
        contract::DISTANCE_M,
    ];
    for corner in 0..1 << ranges.len() {
        let [
            velocity,
            acceleration,
            jerk,
            frequency_hz,
            damping,
            distance_m,
        ] = std::array::from_fn(|bit| *[ranges[bit].start(), ranges[bit].end()][corner >> bit & 1]);
        let limits = machines::limits(velocity, acceleration, jerk);
        let base = Resonance::from_frequency(25.0, 500.0, frequency_hz, damping).unwrap();
        for method in [Method::OcpS, Method::Robust, Method::Auto] {
            let plan = Planner::new(limits, base)
                .unwrap()
                .plan(distance_m, method)
                .unwrap();
            witness::check(&plan, &limits, &base)
                .unwrap_or_else(|error| panic!("{method} at {corner:06b}: {error}"));
        }
    }
}
