//! Models with several modes and servo poles, and lines through several axes.

use fastrand::Rng;
use stillpoint::plan::{Limits, LineAxis, Method, PlanError, Planner, contract};
use stillpoint::resonance::{Mode, Model, Resonance, ServoPole};

use crate::contract::{Case, clamp, draw, seeds};
use crate::machines::{self, limits};
use crate::witness::{Witness, ensure};

const SHAPED_METHODS: [Method; 4] = [Method::OcpJ, Method::OcpJPaper, Method::Zv, Method::Zvd];

/// Seeds with which a long run found a fault.
const ONCE_FAILED: [u64; 1] = [218_231];

pub fn mode(frequency_hz: f64, share: f64) -> Mode {
    Mode {
        frequency_hz,
        damping_ratio: 0.02,
        share,
    }
}

/// The pick-and-place machine with so many modes, and a servo pole.
pub fn pick_and_place(mode_count: usize) -> Model {
    let further = [mode(44.0, 0.84), mode(71.0, -0.6), mode(113.0, 0.3)];
    let pole = ServoPole {
        decay_per_s: 110.0,
        share: 0.3,
    };
    let first = machines::pick_and_place().resonance();
    Model::new(first, &further[..mode_count - 1], &[pole]).unwrap()
}

/// Up to three further modes and two poles, anywhere in the contract. Some modes all but coincide
/// with the first, are a whole multiple of it, or cannot be driven at all.
fn any_model(rng: &mut Rng, first: Resonance) -> Model {
    let most_share = contract::SHARE_TIMES_MASS_RATIO.end() / first.mass_ratio();
    let share = |rng: &mut Rng| match rng.u8(..20) {
        0 => 0.0,
        1 => draw(rng, 1e-6..=0.999 * most_share),
        _ => draw(rng, 0.05..=3.0) * if rng.bool() { 1.0 } else { -1.0 },
    };
    let any_mode = |rng: &mut Rng| {
        let ratio = match rng.u8(..8) {
            0 => draw(rng, 1e-4..=1e4),
            1 => 1.0 + draw(rng, 1e-16..=0.1),
            2 => f64::from(rng.u8(1..=5)),
            _ => draw(rng, 0.5..=8.0),
        };
        Mode {
            frequency_hz: clamp(ratio * first.frequency_hz(), contract::FREQUENCY_HZ),
            damping_ratio: [0.0, draw(rng, 1e-3..=0.7), draw(rng, 3e-3..=0.1)][rng.usize(..3)],
            share: share(rng),
        }
    };
    let any_pole = |rng: &mut Rng| {
        let decay_per_s = first.damped_rad_per_s() * draw(rng, 0.2..=20.0);
        ServoPole {
            decay_per_s: clamp(decay_per_s, contract::SERVO_DECAY_PER_S),
            share: share(rng),
        }
    };
    let modes: Vec<_> = (0..rng.u8(1..=3)).map(|_| any_mode(rng)).collect();
    let poles: Vec<_> = (0..rng.u8(..=2)).map(|_| any_pole(rng)).collect();
    Model::new(first, &modes, &poles).unwrap()
}

/// A case anywhere in the contract, on such a model.
pub fn any_case(rng: &mut Rng) -> (Case, Model) {
    let case = Case::random(rng);
    let model = any_model(rng, case.base);
    (case, model)
}

#[test]
fn every_model_inside_the_contract_gets_a_still_plan() {
    let check = |case: &Case, model: Model| {
        let plan = Planner::with_model(case.limits, model)
            .and_then(|planner| planner.plan(case.distance_m, case.method))
            .map_err(|error| error.to_string())?;
        let ringing_m = Witness::new(&model).finish(&plan, &case.limits)?;
        ensure!(plan.distance_m() == case.distance_m, plan.distance_m());
        ensure!(
            ringing_m <= 1.2e-9 || !case.method.is_vibration_free(),
            ringing_m
        );
        Ok(())
    };
    let mut failures = 0;
    for seed in seeds(3000).chain(ONCE_FAILED) {
        let (case, model) = any_case(&mut Rng::with_seed(seed));
        if let Err(error) = check(&case, model) {
            println!("seed {seed}: {error}\n    {case:?}\n    {model:?}");
            failures += 1;
        }
    }
    assert_eq!(failures, 0);
}

#[test]
fn each_further_mode_costs_its_shaper_and_no_more() {
    let alone = machines::pick_and_place();
    for mode_count in 2..=4 {
        let model = pick_and_place(mode_count);
        let planner = Planner::with_model(alone.limits(), model).unwrap();
        let further = model.further_modes().iter();
        let half_periods_s: f64 = further.map(|mode| 0.5 / mode.frequency_hz).sum();
        for method in SHAPED_METHODS {
            let [one, all] = [&alone, &planner].map(|p| p.plan(0.128, method).unwrap());
            let shapers_s = half_periods_s * if method == Method::Zvd { 2.0 } else { 1.0 };
            let excess_s = all.duration_s() - one.duration_s() - shapers_s;
            // A shaper that had to be thinned may have lost its first impulses.
            assert!(excess_s < 1e-12, "{method}: {excess_s}");
            assert!(
                excess_s > -1e-12 || method == Method::Zvd,
                "{method}: {excess_s}"
            );
            assert_eq!(all.method(), method);
            assert!(Witness::new(&model).finish(&all, &alone.limits()).unwrap() < 1e-12);
            assert!(Witness::new(&model).finish(&one, &alone.limits()).is_err());
        }
    }
}

#[test]
fn the_state_along_a_plan_rings_as_the_base_does_afterwards() {
    let (model, alone) = (pick_and_place(3), machines::pick_and_place());
    let planner = Planner::with_model(alone.limits(), model).unwrap();
    // Made for the first mode alone, so it leaves the others ringing.
    let plan = alone.plan(-0.02, Method::OcpJ).unwrap();
    let (end_s, later_s) = (plan.duration_s(), 0.0123);
    let state = planner.state_along(&plan, end_s);
    let deflections_m = plan.deflections_m(&model, end_s + later_s);
    for (index, (mode, deflection_m)) in model.modes().zip(deflections_m).enumerate() {
        let ringing = state.ringing(index).after(&mode, later_s);
        assert_eq!(ringing.amplitude_m() > 1e-9, index > 0);
        assert!((ringing.amplitude_m() * ringing.phase_rad().cos() - deflection_m).abs() < 1e-15);
    }
    assert!(state.tail_m(0).abs() > 1e-9 && planner.state_along(&plan, f64::INFINITY).is_rest());
}

#[test]
fn zvd_stays_flat_at_each_of_four_modes() {
    let model = pick_and_place(4);
    let planner = Planner::with_model(machines::pick_and_place().limits(), model).unwrap();
    let plan = planner.plan(0.02, Method::Zvd).unwrap();
    for mode in model.modes() {
        let off = |error: f64| {
            let frequency_hz = mode.frequency_hz * (1.0 + error);
            let base = model
                .first()
                .with_frequency(frequency_hz, mode.damping_ratio);
            plan.residual_on(&base.unwrap())
        };
        assert!((off(2e-4) / off(1e-4) - 4.0).abs() < 0.05, "{mode:?}");
    }
}

/// Axes of equal direction that have so many modes each, all different.
fn line(axis_count: usize, mode_count: usize) -> Vec<LineAxis> {
    let axis = |index: usize| {
        let (scale, model) = (1.0 + 0.173 * index as f64, pick_and_place(mode_count));
        let scaled = |own: &Mode| mode(own.frequency_hz * scale, own.share);
        let further: Vec<_> = model.further_modes().iter().map(scaled).collect();
        let first = model.first().with_frequency(17.0 * scale, 0.03).unwrap();
        LineAxis {
            direction: (axis_count as f64).sqrt().recip() * [1.0, -1.0][index % 2],
            limits: limits(1.5 / scale, 20.0 * scale, 800.0),
            model: Model::new(first, &further, model.servo_poles()).unwrap(),
        }
    };
    (0..axis_count).map(axis).collect()
}

#[test]
fn a_line_keeps_each_axis_within_its_limits_and_leaves_its_modes_still() {
    for (axis_count, mode_count) in [(2, 1), (3, 1), (3, 2), (8, 1), (3, 4)] {
        let axes = line(axis_count, mode_count);
        let planner = Planner::for_line(&axes).unwrap();
        let Limits {
            velocity_m_per_s,
            acceleration_m_per_s2,
            ..
        } = planner.limits();
        let share = axes[0].direction;
        let slowest = axes[axis_count - 1].limits.velocity_m_per_s;
        assert!((velocity_m_per_s * share - slowest).abs() < 1e-12);
        assert!((acceleration_m_per_s2 * share - 20.0).abs() < 1e-12);
        for method in SHAPED_METHODS {
            let plan = planner.plan(0.9, method).unwrap();
            let at_s = |tenth| 0.1 * f64::from(tenth) * plan.duration_s();
            let stops = (1..10).map(|tenth| plan.stopped(at_s(tenth), planner.limits()));
            let stops: Vec<_> = stops.collect();
            assert!(
                stops.iter().all(|stop| !stop.is_fallback),
                "{axis_count} x {mode_count}, {method}"
            );
            for plan in stops.iter().map(|stop| &stop.plan).chain([&plan]) {
                for (axis, mode) in axes
                    .iter()
                    .flat_map(|a| a.model.modes().map(move |m| (a, m)))
                {
                    let base = axis
                        .model
                        .first()
                        .with_frequency(mode.frequency_hz, mode.damping_ratio);
                    assert!(plan.residual_on(&base.unwrap()) < 1e-8, "{method}");
                }
            }
        }
    }
}

#[test]
fn axes_with_the_same_mode_share_its_shaper_and_an_idle_axis_takes_no_part() {
    let alone = machines::pick_and_place();
    let axis = |direction, model| LineAxis {
        direction,
        limits: alone.limits(),
        model,
    };
    let same = Model::from(alone.resonance());
    let axes = [
        axis(0.0, pick_and_place(4)),
        axis(0.6, same),
        axis(-0.8, same),
    ];
    let along = Planner::for_line(&axes)
        .unwrap()
        .plan(0.1, Method::Zv)
        .unwrap();
    let longest = alone.plan(0.08, Method::Zv).unwrap();
    assert!((along.duration_s() - longest.duration_s()).abs() < 1e-12);
}

#[test]
fn a_model_or_line_outside_the_contract_is_refused_by_name() {
    let (fine, first) = (limits(1.5, 20.0, 800.0), pick_and_place(1).first());
    let with = |mode| Planner::with_model(fine, Model::new(first, &[mode], &[]).unwrap());
    let results: [(Result<Planner, PlanError>, &str); 5] = [
        (with(mode(6000.0, 1.0)), "further_modes.frequency_hz"),
        (with(mode(44.0, -1e4)), "further_modes.share"),
        (Planner::for_line(&[]), "the length of direction"),
        (
            Planner::for_line(&line(3, 1)[..2]),
            "the length of direction",
        ),
        (Planner::for_line(&line(4, 4)), "the number of modes"),
    ];
    for (result, name) in results {
        let message = result.unwrap_err().to_string();
        assert!(message.starts_with(name), "{message}");
    }
}
