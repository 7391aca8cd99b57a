//! A program that uses the whole library, in every way that its types allow. Most of it is
//! checked by compiling: signatures, traits, struct literals and patterns without `..`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::value::StrDeserializer;
use serde::de::{Deserialize, DeserializeOwned};
use stillpoint::plan::{
    Decision, Flaw, JerkStep, Limits, Method, Plan, PlanError, Planner, Setpoint, Stillness,
    UnknownMethod, contract,
};
use stillpoint::resonance::{Resonance, ResonanceError};

const LIMITS: Limits = Limits {
    velocity_m_per_s: 1.5,
    acceleration_m_per_s2: 20.0,
    jerk_m_per_s3: 800.0,
};
const STILLNESS: Stillness = Stillness {
    tolerance_m: 0.5e-6,
    frequency_uncertainty: 0.01,
};

/// Compiles only if each type has these traits, beside those that all released types have.
macro_rules! implements {
    ($($name:ty),+: $($traits:tt)+) => {
        const _: () = {
            const fn check<T>()
            where
                T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static,
                T: $($traits)+,
            {
            }
            $(check::<$name>();)+
        };
    };
}

implements!(Planner: Sized);
implements!(Plan, Decision: PartialEq);
implements!(Resonance: Copy + PartialEq);
implements!(Limits, JerkStep: Copy + PartialEq + Serialize);
implements!(Setpoint, Stillness: Copy + PartialEq + Default);
implements!(Method: Copy + Default + Eq + Hash + Display + Serialize + DeserializeOwned);
implements!(PlanError, Flaw, ResonanceError: Copy + PartialEq + Error);
implements!(UnknownMethod: Eq + Error);

#[cfg(feature = "daemon")]
const _: fn() -> std::process::ExitCode = stillpoint::run_command_line;

fn base() -> Resonance {
    Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap()
}

fn planner() -> Planner {
    Planner::new(LIMITS, base()).unwrap()
}

#[track_caller]
fn assert_close(value: f64, expected: f64) {
    assert!(
        (value - expected).abs() <= 1e-5 * expected.abs(),
        "{value} is not {expected}"
    );
}

#[test]
fn a_resonance() {
    type Made = Result<Resonance, ResonanceError>;
    let base = base();
    type Getter = fn(&Resonance) -> f64;
    let getters: [(Getter, f64); 10] = [
        (Resonance::slider_mass_kg, 25.0),
        (Resonance::base_mass_kg, 500.0),
        (Resonance::stiffness_n_per_m, 15e6),
        (Resonance::damping_ns_per_m, 5e3),
        (Resonance::mass_ratio, 25.0 / 525.0),
        (Resonance::natural_rad_per_s, 169.0309),
        (Resonance::damped_rad_per_s, 168.9638),
        (Resonance::frequency_hz, 26.89142),
        (Resonance::decay_per_s, 4.761905),
        (Resonance::damping_ratio, 0.0281718),
    ];
    let others: [Made; 3] = [
        Resonance::from_frequency(25.0, 500.0, 26.89142, 0.0281718),
        base.with_frequency(26.89142, 0.0281718),
        base.with_spring(15e6, 5e3),
    ];
    for resonance in others.map(Result::unwrap).iter().chain([&base]) {
        getters
            .iter()
            .for_each(|(get, expected)| assert_close(get(resonance), *expected));
    }

    let (name, value) = ("stiffness_n_per_m", -1.0);
    assert_eq!(
        base.with_spring(value, 0.0),
        Err(ResonanceError::NotPositive { name, value })
    );
    let Err(ResonanceError::Damping {
        name,
        value,
        critical,
    }) = base.with_spring(15e6, 1e6)
    else {
        panic!("overdamped");
    };
    assert!(name == "damping_ns_per_m" && critical < value);
}

#[test]
fn the_methods() {
    use Method::*;
    const ALL: [Method; 9] = Method::ALL;
    const _: (&str, bool, bool) = (OcpJ.name(), OcpJ.is_vibration_free(), OcpJ.needs_solver());
    assert_eq!(
        ALL,
        [OcpJ, OcpJPaper, SCurve, Zv, Zvd, Fir, OcpS, Robust, Auto]
    );
    assert_eq!(ALL.map(|method| method as u8), [0, 1, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(Method::default(), OcpJ);
    let names = "ocp-j ocp-j-paper s-curve zv zvd fir ocp-s robust auto";
    for (method, name) in ALL.into_iter().zip(names.split(' ')) {
        assert_eq!((method.name(), &*method.to_string()), (name, name));
        assert_eq!(name.parse(), Ok::<_, UnknownMethod>(method));
        let text = StrDeserializer::<serde::de::value::Error>::new(name);
        assert_eq!(Method::deserialize(text), Ok(method));
    }
    assert!("fastest".parse::<Method>().is_err());
    assert!(OcpJ.is_vibration_free() && !SCurve.is_vibration_free());
    assert!(OcpS.needs_solver() && !Zv.needs_solver());
}

#[test]
fn a_plan() {
    let planner = planner();
    let Limits {
        velocity_m_per_s,
        acceleration_m_per_s2,
        jerk_m_per_s3,
    } = planner.limits();
    assert_eq!(
        [velocity_m_per_s, acceleration_m_per_s2, jerk_m_per_s3],
        [1.5, 20.0, 800.0]
    );
    let base: Resonance = planner.resonance();
    assert_eq!(base, self::base());

    let plan: Plan = planner.plan(0.128, Method::OcpJ).unwrap();
    let (duration_s, cycles): (f64, u64) = (plan.duration_s(), plan.cycles(400e-6));
    assert_eq!((plan.method(), plan.distance_m()), (Method::OcpJ, 0.128));
    assert!(duration_s < 0.194 && cycles == (duration_s / 400e-6).ceil() as u64);
    assert!(plan.predicted_residual_m() < 1e-9 && plan.residual_on(&base) < 1e-9);
    assert!(plan.residual_on(&base.with_frequency(22.0, 0.03).unwrap()) > 1e-7);
    assert!(plan.deflection_m(&base, 0.03).abs() > 1e-6);
    let (least_m, greatest_m): (f64, f64) = plan.reach_m();
    assert!(least_m.abs() < 1e-9 && (greatest_m - 0.128).abs() < 1e-9);

    let mut steps = plan.jerk_steps();
    assert_eq!(steps.len(), steps.clone().count());
    let JerkStep { t_s, step_m_per_s3 } = steps.next().unwrap();
    assert_eq!(
        JerkStep { t_s, step_m_per_s3 },
        JerkStep {
            t_s: 0.0,
            step_m_per_s3: 800.0
        }
    );

    let Setpoint {
        position_m,
        velocity_m_per_s,
        acceleration_m_per_s2,
        jerk_m_per_s3,
    } = plan.sample(1.0);
    assert_eq!(
        Setpoint {
            position_m,
            velocity_m_per_s,
            acceleration_m_per_s2,
            jerk_m_per_s3
        },
        Setpoint {
            position_m: 0.128,
            ..Setpoint::default()
        }
    );

    let halted: Plan = plan.halted(0.04);
    assert!(halted.distance_m() < 0.06 && halted.predicted_residual_m() < 1e-9);
    assert_close(halted.sample(0.04).position_m, plan.sample(0.04).position_m);
}

#[test]
fn a_decision() {
    type Decide = fn(&Planner, f64, Method, Stillness) -> Result<Decision, PlanError>;
    let Stillness {
        tolerance_m,
        frequency_uncertainty,
    } = Stillness::default();
    assert_eq!(
        Stillness {
            tolerance_m,
            frequency_uncertainty
        },
        STILLNESS
    );
    for decide in [Planner::decide as Decide, Planner::decide_quickly] {
        for method in Method::ALL {
            let Decision { plan, reason, .. } =
                decide(&planner(), -0.05, method, STILLNESS).unwrap();
            let (plan, reason): (Plan, Option<String>) = (plan, reason);
            assert_eq!(plan.distance_m(), -0.05);
            assert!(plan.method() == method || reason.is_some(), "{method}");
        }
    }
}

#[test]
fn the_planner_s_errors() {
    let backwards = Limits {
        velocity_m_per_s: -1.0,
        ..LIMITS
    };
    let Err(PlanError::OutOfRange {
        name,
        value,
        least,
        greatest,
    }) = Planner::new(backwards, base())
    else {
        panic!("a negative limit");
    };
    assert_eq!(
        (name, value, least..=greatest),
        ("velocity_m_per_s", -1.0, contract::VELOCITY_M_PER_S)
    );
    let distance_m = f64::INFINITY;
    assert_eq!(
        planner().plan(distance_m, Method::Zv),
        Err(PlanError::Distance { distance_m })
    );
    for flaw in [
        Flaw::Malformed,
        Flaw::Exceeds {
            quantity: "jerk",
            value: 2.0,
            allowed: 1.0,
        },
    ] {
        let error = PlanError::Uncertified {
            method: Method::Zv,
            flaw,
        };
        assert!(error.to_string().contains(&flaw.to_string()));
    }
}

#[test]
fn the_contract_is_no_narrower() {
    let ranges: [(RangeInclusive<f64>, f64, f64); 6] = [
        (contract::DISTANCE_M, 1e-12, 100.0),
        (contract::VELOCITY_M_PER_S, 1e-6, 100.0),
        (contract::ACCELERATION_M_PER_S2, 1e-4, 1e4),
        (contract::JERK_M_PER_S3, 1e-4, 1e9),
        (contract::FREQUENCY_HZ, 0.1, 5000.0),
        (contract::DAMPING_RATIO, 0.0, 0.7),
    ];
    for (range, least, greatest) in ranges {
        assert!(
            range.contains(&least) && range.contains(&greatest),
            "{range:?}"
        );
    }
    let tolerances = [
        contract::LIMIT_TOLERANCE,
        contract::POSITION_TOLERANCE_M,
        contract::RESIDUAL_TOLERANCE_M,
    ];
    assert!(tolerances.iter().all(|tolerance: &f64| *tolerance <= 1e-9));
}

#[cfg(feature = "ring-down")]
mod ring_down {
    use stillpoint::resonance::{RingDown, RingDownError};

    use super::*;

    implements!(RingDown: PartialEq);
    implements!(RingDownError: Copy + PartialEq + Error);

    #[test]
    fn a_fit() {
        let signal = |t_s: f64| (-4.0 * t_s).exp() * (std::f64::consts::TAU * 27.0 * t_s).cos();
        let samples: Vec<f64> = (0..1000).map(|n| signal(f64::from(n) / 1e3)).collect();
        let fit = RingDown::fit(&samples, 1e3).unwrap();
        assert!((fit.frequency_hz - 27.0).abs() < 0.01 && (fit.decay_per_s - 4.0).abs() < 0.05);
        assert!((fit.damping_ratio() - 0.0236).abs() < 1e-3);
        let uncertainties: [f64; 3] = [
            fit.frequency_uncertainty_hz,
            fit.decay_uncertainty_per_s,
            fit.damping_ratio_uncertainty(),
        ];
        assert!(uncertainties.iter().all(|value| (0.0..0.1).contains(value)));
        assert!((fit.amplitude - (-4.0 * fit.start_s).exp()).abs() < 0.02);
        assert!(fit.start_s < fit.end_s && fit.explained > 0.99);
        assert_eq!(fit.other_frequencies_hz, Vec::<f64>::new());
        let misfits: Vec<f64> = fit
            .curve()
            .map(|(t_s, value)| value - signal(t_s))
            .collect();
        assert!(!misfits.is_empty() && misfits.iter().all(|misfit| misfit.abs() < 0.02));
    }

    #[test]
    fn its_errors() {
        use RingDownError::*;
        let mut samples = [1.0; 500];
        assert_eq!(RingDown::fit(&samples, 0.0), Err(Rate(0.0)));
        assert_eq!(RingDown::fit(&samples[..3], 1e3), Err(TooFewSamples(3)));
        assert_eq!(RingDown::fit(&samples, 1e3), Err(Constant(1.0)));
        let (index, value) = (7, f64::INFINITY);
        samples[index] = value;
        assert_eq!(RingDown::fit(&samples, 1e3), Err(Sample { index, value }));
        assert_ne!(NoDecay.to_string(), Overshadowed(27.0).to_string());
    }
}
