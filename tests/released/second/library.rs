//! The library's types for several modes, lines, stops and moves from any state. As for the first
//! release, most is checked by compiling.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};

use stillpoint::plan::{
    Decision, Goal, Limits, LineAxis, Method, Plan, PlanError, Planner, State, Stillness, Stop,
    contract,
};
use stillpoint::resonance::{Mode, Model, Resonance, ResonanceError, Ringing, ServoPole};

const LIMITS: Limits = Limits {
    velocity_m_per_s: 1.5,
    acceleration_m_per_s2: 20.0,
    jerk_m_per_s3: 800.0,
};
const MODE: Mode = Mode {
    frequency_hz: 44.0,
    damping_ratio: 0.02,
    share: 0.84,
};
const POLE: ServoPole = ServoPole {
    decay_per_s: 110.0,
    share: 0.3,
};

/// What every released type is.
trait Plain: Clone + Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Clone + Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Plain for T {}

const fn is_plain<T: Plain + 'static>() {}
const fn is_copy<T: Plain + Copy + 'static>() {}
const fn has_default<T: Plain + Copy + Default + 'static>() {}

const _: () = {
    is_plain::<Stop>();
    is_copy::<(Goal, LineAxis, Model)>();
    has_default::<(State, Mode, ServoPole, Ringing)>();
};

fn base() -> Resonance {
    Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap()
}

fn model() -> Model {
    Model::new(base(), &[MODE], &[POLE]).unwrap()
}

#[track_caller]
fn assert_close(value: f64, expected: f64) {
    assert!(
        (value - expected).abs() <= 1e-5 * expected.abs(),
        "{value} is not {expected}"
    );
}

#[test]
fn a_model() {
    let model = model();
    let lists: (&[Mode], &[ServoPole]) = (model.further_modes(), model.servo_poles());
    assert_eq!((model.first(), lists), (base(), (&[MODE][..], &[POLE][..])));
    let modes: Vec<Mode> = model.modes().clone().collect();
    assert_eq!((modes[0].share, modes[1]), (1.0, MODE));
    assert_close(modes[0].damped_rad_per_s(), 168.9638);
    assert_close(modes[0].natural_rad_per_s(), 169.0309);
    assert_close(modes[0].decay_per_s(), 4.761905);
    let softer = base().with_spring(14e6, 5e3).unwrap();
    assert_eq!(
        Ok(model.with_first(softer)),
        Model::new(softer, &[MODE], &[POLE])
    );
    assert_eq!(Ok(Model::from(base())), Model::new(base(), &[], &[]));

    const MOST: [usize; 2] = [Model::MAX_MODES, Model::MAX_SERVO_POLES];
    assert!(MOST[0] >= 4 && MOST[1] >= 2);
    let Err(ResonanceError::TooMany { name, count, most }) = Model::new(base(), &[MODE; 99], &[])
    else {
        panic!("too many modes");
    };
    assert_eq!((name, count, most), ("further_modes", 99, MOST[0] - 1));
    let share = f64::INFINITY;
    let Err(ResonanceError::NotFinite { name, value }) =
        Model::new(base(), &[Mode { share, ..MODE }], &[])
    else {
        panic!("an infinite share");
    };
    assert!(name.contains("share") && value == share);
}

#[test]
fn a_ringing_and_a_state() {
    let ringing = Ringing::new(2e-6, 0.5);
    assert_close((ringing + ringing - ringing).amplitude_m(), 2e-6);
    let period_s = MODE.frequency_hz.recip();
    let later: Ringing = ringing.after(&MODE, period_s);
    assert_close(later.phase_rad(), 0.5);
    assert_close(
        later.amplitude_m(),
        2e-6 * (-MODE.decay_per_s() * period_s).exp(),
    );

    let state = State::new(0.1, 2.0).with_ringing(1, ringing);
    let state: State = state.with_tail_m(0, 1e-6).scaled(2.0);
    assert_eq!(
        [
            state.velocity_m_per_s(),
            state.acceleration_m_per_s2(),
            state.tail_m(0)
        ],
        [0.2, 4.0, 2e-6]
    );
    assert_close(state.ringing(1).amplitude_m(), 4e-6);
    assert!(State::default().is_rest() && !state.is_rest());
}

#[test]
fn a_plan_for_several_modes_and_its_stop() {
    let model = model();
    let planner: Planner = Planner::with_model(LIMITS, model).unwrap();
    let plan = planner.plan(0.3, Method::Zv).unwrap();
    let residuals_m: Vec<f64> = plan.residuals_m(&model).collect();
    assert!(residuals_m.len() == 2 && residuals_m.iter().all(|&residual_m| residual_m < 1e-9));
    let deflections_m: Vec<f64> = plan.deflections_m(&model, 0.03).collect();
    assert_close(deflections_m[0], plan.deflection_m(&base(), 0.03));
    assert!(plan.predicted_tail_m().is_finite() && plan.limits() == LIMITS);

    let Stop {
        plan: stop,
        is_fallback,
    } = plan.stopped(0.08, LIMITS);
    let (stop, is_fallback): (Plan, bool) = (stop, is_fallback);
    assert!(!is_fallback && stop.predicted_residual_m() < 1e-9 && stop.distance_m() < 0.3);
    assert_close(stop.sample(0.08).position_m, plan.sample(0.08).position_m);
    let _ = Stop {
        plan: stop,
        is_fallback,
    };

    let slower = Limits {
        velocity_m_per_s: 0.5,
        ..LIMITS
    };
    assert_eq!(
        planner.with_limits(slower).map(|it| it.limits()),
        Ok(slower)
    );
}

#[test]
fn a_line() {
    let axis = |direction| LineAxis {
        direction,
        limits: LIMITS,
        model: base().into(),
    };
    let planner: Planner = Planner::for_line(&[axis(0.6), axis(-0.8)]).unwrap();
    assert_close(planner.limits().velocity_m_per_s, 1.5 / 0.8);
    assert!(
        planner
            .plan(0.1, Method::OcpJ)
            .unwrap()
            .residual_on(&base())
            < 1e-9
    );
}

#[test]
fn a_move_from_any_state() {
    let planner = Planner::new(LIMITS, base()).unwrap();
    let running = planner.plan(0.2, Method::OcpJ).unwrap();
    let state: State = planner.state_along(&running, 0.08);
    let Goal {
        distance_m,
        travel_m,
    } = Goal::at(0.1);
    assert_eq!(travel_m, (f64::NEG_INFINITY, f64::INFINITY));
    let goal = Goal {
        distance_m,
        travel_m: (-0.1, 0.2),
    };
    let decided: Result<Decision, PlanError> =
        planner.decide_from(&state, goal, Method::OcpS, Stillness::default());
    let next = decided.unwrap().plan;
    assert_close(next.distance_m(), 0.1);
    assert_close(next.sample(0.0).velocity_m_per_s, state.velocity_m_per_s());
    assert!(next.predicted_residual_m() < 1e-9);
    let method = Method::OcpS;
    assert!(PlanError::Unsolved { method }.to_string().contains("ocp-s"));
}

#[test]
fn the_contract_is_no_narrower() {
    let ranges: [(RangeInclusive<f64>, f64, f64); 2] = [
        (contract::SHARE_TIMES_MASS_RATIO, -10.0, 10.0),
        (contract::SERVO_DECAY_PER_S, 0.1, 1e5),
    ];
    for (range, least, greatest) in ranges {
        assert!(
            range.contains(&least) && range.contains(&greatest),
            "{range:?}"
        );
    }
    let most: [usize; 2] = [contract::MAX_MODES, contract::MAX_SERVO_POLES];
    assert!(most[0] >= 12 && most[1] >= 8);
}

#[cfg(feature = "ring-down")]
mod ring_down {
    use std::f64::consts::TAU;

    use stillpoint::resonance::{FurtherMode, Nonlinearity, RingDown, RingDownError};

    use super::*;

    const fn is_stored<T: serde::Serialize + serde::de::DeserializeOwned>() {}
    const _: () = {
        is_stored::<(Mode, ServoPole)>();
        is_copy::<(FurtherMode, Nonlinearity)>();
    };
    const _: fn(Nonlinearity) -> [[f64; 2]; 2] = |it| [it.frequency_hz, it.decay_per_s];

    #[test]
    fn a_fit_of_two_modes() {
        let mode = |hz: f64, t_s: f64| (-4.0 * t_s).exp() * (TAU * hz * t_s).cos();
        let times_s = (0..1000).map(|n| f64::from(n) / 1e3);
        let samples: Vec<f64> = times_s
            .map(|t_s| mode(27.0, t_s) + 0.5 * mode(44.0, t_s))
            .collect();
        let fit = RingDown::fit_near(&samples, 1e3, 45.0).unwrap();
        assert!((fit.frequency_hz - 44.0).abs() < 0.01);
        assert_eq!(fit.nonlinearity, None::<Nonlinearity>);
        let modes: Vec<FurtherMode> = fit.further_modes;
        for (value, expected) in [
            (modes[0].frequency_hz, 27.0),
            (modes[0].frequency_uncertainty_hz, 0.0),
            (modes[0].decay_per_s, 4.0),
            (modes[0].decay_uncertainty_per_s, 0.0),
            (modes[0].damping_ratio * 100.0, 2.357),
            (modes[0].relative_amplitude, 2.0),
        ] {
            assert!((value - expected).abs() < 0.05, "{value} is not {expected}");
        }

        let Err(RingDownError::NoSuchMode {
            wanted_hz,
            nearest_hz,
        }) = RingDown::fit_near(&samples, 1e3, 200.0)
        else {
            panic!("no mode is near");
        };
        assert_eq!((wanted_hz, nearest_hz.round()), (200.0, 44.0));
        let sweep = RingDownError::Sweep {
            from_hz: 5.0,
            to_hz: 80.0,
            peak_hz: 27.0,
        };
        assert_ne!(sweep.to_string(), RingDownError::Knock(0.1).to_string());
    }
}
