//! The certifier must refuse each kind of wrong profile. These are written out by hand.

use super::*;
use crate::plan::contract::MAX_STEPS;
use crate::plan::machine::Limits;
use crate::resonance::Resonance;

/// Peaks at a jerk of 1, an acceleration of 1 and, between two steps, a velocity of 1.
const TWO_METRES: [(f64, f64); 4] = [(0.0, 1.0), (1.0, -2.0), (3.0, 2.0), (4.0, -1.0)];

fn check(
    [velocity, acceleration, jerk]: [f64; 3],
    method: Method,
    distance_m: f64,
    steps: &[(f64, f64)],
) -> Result<Plan, Flaw> {
    let limits = Limits {
        velocity_m_per_s: velocity,
        acceleration_m_per_s2: acceleration,
        jerk_m_per_s3: jerk,
    };
    let base = Resonance::from_frequency(1.0, 1.0, 1.25, 0.0).unwrap();
    let machine = Machine::new(limits, &base.into()).unwrap();
    let claim = Claim::of(method, &machine, Goal::at(distance_m));
    let steps: Vec<_> = steps
        .iter()
        .map(|&(t_s, step_m_per_s3)| JerkStep { t_s, step_m_per_s3 })
        .collect();
    certify(&machine, &Start::default(), &claim, &steps).map_err(|error| match error {
        PlanError::Uncertified { flaw, .. } => flaw,
        other => panic!("{other}"),
    })
}

fn excess(result: Result<Plan, Flaw>) -> &'static str {
    match result {
        Err(Flaw::Exceeds { quantity, .. }) => quantity,
        other => panic!("expected an excess, got {other:?}"),
    }
}

#[test]
fn a_profile_right_at_its_limits_passes() {
    let plan = check([1.0; 3], Method::SCurve, 2.0, &TWO_METRES).unwrap();
    assert_eq!((plan.duration_s(), plan.reach_m()), (4.0, (0.0, 2.0)));
    assert_eq!(plan.sample(2.0).velocity_m_per_s, 1.0);
}

#[test]
fn each_limit_is_held_to_its_tolerance_in_both_directions() {
    let names = ["velocity_m_per_s", "acceleration_m_per_s2", "jerk_m_per_s3"];
    for sign in [1.0, -1.0] {
        let steps = TWO_METRES.map(|(t_s, step)| (t_s, sign * step));
        for (index, name) in names.into_iter().enumerate() {
            let mut limits = [1.0; 3];
            limits[index] -= 2e-9;
            let result = check(limits, Method::SCurve, 2.0 * sign, &steps);
            assert_eq!(excess(result), name);
        }
    }
}

#[test]
fn a_profile_must_end_at_rest_on_its_target() {
    let end = |distance_m, steps| excess(check([9.0; 3], Method::SCurve, distance_m, steps));
    assert_eq!(end(2.0 + 2e-9, &TWO_METRES), "final position error_m");
    assert_eq!(end(f64::NAN, &TWO_METRES), "final position error_m");
    assert_eq!(end(2.0, &TWO_METRES[..3]), "final jerk_m_per_s3");
    let accelerating = [(0.0, 1.0), (1.0, -1.0)];
    assert_eq!(end(1.0 / 6.0, &accelerating), "final acceleration_m_per_s2");
    let coasting = [(0.0, 1.0), (1.0, -2.0), (2.0, 1.0)];
    assert_eq!(end(1.0, &coasting), "final velocity_m_per_s");
}

#[test]
fn ringing_is_refused_only_where_the_method_promises_none() {
    let result = check([1.0; 3], Method::OcpJ, 2.0, &TWO_METRES);
    assert_eq!(excess(result), "residual_m");
    // Each second is a period and a quarter, so the sum is 1 − 2i − 2i − 1.
    let expected_m = 0.5 * 4.0 / (1.25 * std::f64::consts::TAU).powi(3);
    let plan = check([1.0; 3], Method::SCurve, 2.0, &TWO_METRES).unwrap();
    assert!((plan.predicted_residual_m() / expected_m - 1.0).abs() < 1e-12);
}

#[test]
fn malformed_steps_are_refused() {
    let too_many = [(0.0, 0.0); MAX_STEPS + 1];
    for steps in [
        &[(-1.0, 0.0)][..],
        &[(1.0, 0.0), (0.5, 0.0)],
        &[(f64::NAN, 0.0)],
        &[(f64::INFINITY, 0.0)],
        &[(0.0, f64::NAN)],
        &too_many,
    ] {
        let result = check([1.0; 3], Method::SCurve, 0.0, steps);
        assert_eq!(result, Err(Flaw::Malformed));
    }
}

#[test]
fn the_reach_includes_a_turn_between_two_steps() {
    // Out and back, with the second move starting while the first still brakes.
    let back = TWO_METRES.map(|(t_s, step)| (t_s + 2.5, -step));
    let mut steps = [TWO_METRES, back].concat();
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));
    let plan = check([9.0; 3], Method::SCurve, 0.0, &steps).unwrap();
    let at_the_turn_m = 2.0 - 2.0 * 0.75_f64.powi(3) / 6.0;
    assert!((plan.reach_m().1 - at_the_turn_m).abs() < 1e-12);
}
