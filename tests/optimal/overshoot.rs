//! A bound on the overshoot holds for every solved move, unless the start's speed forces more.

use fastrand::Rng;
use stillpoint::plan::{Goal, Method, Plan, Planner, State, Stillness};
use stillpoint::resonance::{Model, Resonance, ServoPole};

use crate::any_state::{Kind, Trial};
use crate::{cases, machines};

const BOUND_M: f64 = 10e-6;
const ROUNDING_M: f64 = 2e-9;

fn with_servo_pole(share: f64) -> Planner {
    let first = Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap();
    let pole = ServoPole {
        decay_per_s: 120.0,
        share,
    };
    let model = Model::new(first, &[], &[pole]).unwrap();
    Planner::with_model(machines::limits(1.5, 20.0, 800.0), model).unwrap()
}

/// The overshoot as samples show it.
fn sampled_overshoot_m(plan: &Plan) -> f64 {
    let (low_m, high_m) = (plan.distance_m().min(0.0), plan.distance_m().max(0.0));
    (0..=4000)
        .map(|part| plan.sample(plan.duration_s() * f64::from(part) / 4000.0))
        .map(|at| (low_m - at.position_m).max(at.position_m - high_m))
        .fold(0.0, f64::max)
}

/// The overshoot of the fastest move that ignores the modes.
fn forced_m(trial: &Trial) -> f64 {
    let any_ringing = Stillness {
        tolerance_m: 1.0,
        frequency_uncertainty: 0.0,
    };
    let free = Goal::at(trial.goal.distance_m);
    let motion = State::new(
        trial.state.velocity_m_per_s(),
        trial.state.acceleration_m_per_s2(),
    );
    let unshaped = (trial.planner).decide_from(&motion, free, Method::Auto, any_ringing);
    unshaped.unwrap().plan.overshoot_m()
}

/// Each of the eight kinds takes an eighth of `STILLPOINT_CASES`.
///
/// Stillness can be out of reach inside the bound. Then `ocp-s` and `robust` have no plan, but
/// `auto` always has one.
fn check_many(kinds: &[Kind], most_unsolved_percent: u64) {
    let count = cases::count("STILLPOINT_CASES", 160) / 8;
    let is_unsolved = |&(kind, seed): &(Kind, u64)| {
        let mut trial = Trial::draw(kind, 8 * seed + kind as u64);
        let bound_m = [0.0, 1e-6, BOUND_M, BOUND_M, 1e-3][Rng::with_seed(seed).usize(..5)];
        let (allowed_m, method) = (bound_m.max(forced_m(&trial)), trial.method);
        trial.planner = trial.planner.with_overshoot(bound_m).unwrap();
        let plan = (trial.check()).unwrap_or_else(|error| panic!("{kind:?}, seed {seed}: {error}"));
        let is_kept = |plan: &Plan| plan.overshoot_m() <= allowed_m + ROUNDING_M;
        let is_right = plan.as_ref().map_or(method != Method::Auto, is_kept);
        assert!(is_right, "{kind:?}, seed {seed}");
        plan.is_none()
    };
    let trials = (kinds.iter()).flat_map(|&kind| (0..count).map(move |seed| (kind, seed)));
    let unsolved: Vec<_> = trials.filter(is_unsolved).collect();
    let total = count * kinds.len() as u64;
    println!("{} of {total} unsolved: {unsolved:?}", unsolved.len());
    assert!(100 * unsolved.len() as u64 <= most_unsolved_percent * total);
}

#[test]
fn from_rest() {
    check_many(&[Kind::Rest], 0);
}

#[test]
fn in_flight() {
    check_many(
        &[
            Kind::Retarget,
            Kind::LastMoments,
            Kind::Override,
            Kind::OtherLimits,
            Kind::TightTravel,
            Kind::AnyMotion,
        ],
        1,
    );
}

/// Some of these moves go nowhere and have no room at all.
#[test]
fn after_a_knock() {
    check_many(&[Kind::Knock], 20);
}

#[test]
fn a_servo_pole_is_cancelled_inside_the_bound() {
    let free = with_servo_pole(10.0);
    let bounded = free.clone().with_overshoot(BOUND_M).unwrap();
    for distance_m in [1e-3, -0.02, 0.3] {
        for method in [Method::OcpS, Method::Robust, Method::Auto] {
            let [free, plan] = [&free, &bounded].map(|it| it.plan(distance_m, method).unwrap());
            assert!(free.overshoot_m() > 2.0 * BOUND_M);
            assert!((sampled_overshoot_m(&free) - free.overshoot_m()).abs() < 0.1e-6);
            assert!(sampled_overshoot_m(&plan) <= BOUND_M + ROUNDING_M);
            assert!(plan.predicted_tail_m() < Stillness::default().tolerance_m);
        }
    }
}

#[test]
fn auto_does_not_overshoot_where_that_would_gain_next_to_nothing() {
    let planner = with_servo_pole(0.2).with_overshoot(BOUND_M).unwrap();
    let plan = planner.plan(0.1, Method::Auto).unwrap();
    assert!(plan.predicted_tail_m() > Stillness::default().tolerance_m);
    assert!(plan.overshoot_m() <= ROUNDING_M);
}

#[test]
fn a_bound_is_a_length_and_survives_other_limits() {
    for bad_m in [-1e-6, f64::NAN, f64::NEG_INFINITY] {
        assert!(with_servo_pole(1.0).with_overshoot(bad_m).is_err());
    }
    assert_eq!(with_servo_pole(1.0).overshoot_m(), f64::INFINITY);
    let bounded = with_servo_pole(1.0).with_overshoot(BOUND_M).unwrap();
    let slower = bounded.with_limits(machines::limits(0.1, 2.0, 80.0));
    assert_eq!(slower.unwrap().overshoot_m(), BOUND_M);
}
