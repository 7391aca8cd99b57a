//! The certifier must refuse each kind of wrong profile. These are written out by hand.

use super::*;
use crate::plan::contract::MAX_STEPS;
use crate::plan::machine::Limits;
use crate::plan::state::State;
use crate::resonance::{Mode, Model, Resonance, Ringing, ServoPole};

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
    certify_pairs(&machine, &Start::default(), &claim, steps)
}

fn certify_pairs(
    machine: &Machine,
    start: &Start,
    claim: &Claim,
    steps: &[(f64, f64)],
) -> Result<Plan, Flaw> {
    let steps: Vec<_> = steps
        .iter()
        .map(|&(t_s, step_m_per_s3)| JerkStep { t_s, step_m_per_s3 })
        .collect();
    certify(machine, start, claim, &steps).map_err(|error| match error {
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

/// Certifies `(t_s, step)`s from a start, with limits of 1 and a mode of 1.25 Hz, to rest anywhere.
fn check_from(
    state: State,
    claim: impl Fn(Claim) -> Claim,
    steps: &[(f64, f64)],
) -> Result<Plan, Flaw> {
    let limits = Limits {
        velocity_m_per_s: 1.0,
        acceleration_m_per_s2: 1.0,
        jerk_m_per_s3: 1.0,
    };
    // Whole seconds are whole periods of the further mode only.
    let further = Mode {
        frequency_hz: 1.0,
        damping_ratio: 0.0,
        share: -2.0,
    };
    let pole = ServoPole {
        decay_per_s: 1.0,
        share: 1.0,
    };
    let first = Resonance::from_frequency(1.0, 1.0, 1.25, 0.0).unwrap();
    let machine = Machine::new(limits, &Model::new(first, &[further], &[pole]).unwrap()).unwrap();
    let anywhere = Claim {
        target_m: None,
        ..Claim::of(Method::SCurve, &machine, Goal::at(0.0))
    };
    certify_pairs(
        &machine,
        &Start::new(&machine, &state),
        &claim(anywhere),
        steps,
    )
}

#[test]
fn each_claimed_mode_and_pole_is_checked_with_what_was_there_before() {
    let cancelling = |index: usize| {
        move |claim| Claim {
            cancelled: [index].into_iter().collect(),
            ..claim
        }
    };
    let from = |state, index| check_from(state, cancelling(index), &TWO_METRES);
    let rest = State::default();
    assert_eq!(excess(from(rest, 0)), "residual_m");
    assert_eq!(excess(from(rest, 2)), "servo tail_m");
    assert!(from(rest, 1).is_ok());
    assert_eq!(
        excess(from(rest.with_ringing(1, Ringing::new(2e-9, 1.0)), 1)),
        "residual_m"
    );
    // The tail that these steps leave, 0.5·Σ aᵢ·exp(tᵢ − 4), is undone by its opposite.
    let left_m: f64 = TWO_METRES
        .iter()
        .map(|(t_s, step)| 0.5 * step * t_s.exp())
        .sum();
    assert!(from(rest.with_tail_m(0, -left_m), 2).is_ok());
    assert_eq!(
        excess(from(rest.with_ringing(0, Ringing::new(f64::NAN, 0.0)), 1)),
        "residual_m"
    );
}

#[test]
fn the_travel_is_held_on_the_whole_path() {
    // From 0.5 m/s and braking at the limit: it turns after 0.125 m, and comes back.
    let steps = [(1.0, 1.0), (3.0, -2.0), (4.0, 1.0)];
    let within = |travel_m| {
        check_from(
            State::new(0.5, -1.0),
            |claim| Claim { travel_m, ..claim },
            &steps,
        )
    };
    assert!(within((-9.0, 0.125)).is_ok());
    assert_eq!(
        excess(within((-9.0, 0.125 - 2e-9))),
        "overrun of the travel_m"
    );
    assert_eq!(excess(within((-0.5, 9.0))), "overrun of the travel_m");
}

#[test]
fn a_start_beyond_the_limits_must_brake_into_them_and_stay() {
    let from = |velocity, acceleration, steps: &[(f64, f64)]| {
        check_from(State::new(velocity, acceleration), |claim| claim, steps)
    };
    let braking_at = |t_s: f64| {
        [
            (t_s, -1.0),
            (t_s + 1.0, 1.0),
            (t_s + 3.0, 1.0),
            (t_s + 4.0, -1.0),
        ]
    };
    // From 3 m/s it must be inside after 3 s, and one period of each mode: 1.8 s more.
    assert!(from(3.0, 0.0, &braking_at(0.0)).is_ok());
    assert!(from(3.0, 0.0, &braking_at(2.2)).is_ok());
    assert_eq!(excess(from(3.0, 0.0, &braking_at(2.4))), "velocity_m_per_s");
    // Releasing this acceleration forces 1.5 m/s, and any delay makes it more.
    assert!(
        from(
            1.0,
            1.0,
            &[(0.0, -1.0), (2.0, 1.0), (2.5, 1.0), (3.5, -1.0)]
        )
        .is_ok()
    );
    let late = [(0.5, -1.0), (2.5, 1.0), (3.5, 1.0), (4.5, -1.0)];
    assert_eq!(excess(from(1.0, 1.0, &late)), "velocity_m_per_s");
    // Down to 1 m/s by 2 s, and then up to 1.25 m/s again.
    let again = [
        (0.0, -1.0),
        (1.0, 2.0),
        (2.0, 0.0),
        (2.5, -2.0),
        (4.0, 1.0),
        (4.25, 1.0),
        (5.25, -1.0),
    ];
    assert_eq!(excess(from(2.0, 0.0, &again)), "velocity_m_per_s");
    let harder = [(0.0, -1.0), (0.5, 2.0), (3.0, -1.0)];
    assert_eq!(excess(from(4.25, -2.0, &harder)), "acceleration_m_per_s2");
}
