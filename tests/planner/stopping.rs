//! Stops under limits of their own, on several modes, and from plans that started in motion.

use fastrand::Rng;
use stillpoint::plan::{
    Goal, Limits, LineAxis, Method, Plan, Planner, State, Stillness, Stop, contract,
};
use stillpoint::resonance::{Mode, Model, Resonance, Ringing};

use crate::contract::{clamp, draw, seeds};
use crate::halting::least_stop_s;
use crate::machines::{self, limits};
use crate::modes::{any_case, mode, pick_and_place};
use crate::witness::{Witness, ensure};

fn most(a: Limits, b: Limits) -> Limits {
    limits(
        a.velocity_m_per_s.max(b.velocity_m_per_s),
        a.acceleration_m_per_s2.max(b.acceleration_m_per_s2),
        a.jerk_m_per_s3.max(b.jerk_m_per_s3),
    )
}

/// A plan that the witness is following.
struct Run {
    model: Model,
    witness: Witness,
    plan: Plan,
    t_s: f64,
    /// The highest limits of any plan so far.
    bounds: Limits,
}

impl Run {
    fn new(model: Model, plan: Plan) -> Self {
        Self {
            model,
            witness: Witness::new(&model),
            t_s: 0.0,
            bounds: plan.limits(),
            plan,
        }
    }

    /// Some instant of what is left of the plan, more often early than late.
    fn any_instant(&self, rng: &mut Rng) -> f64 {
        self.t_s + (self.plan.duration_s() - self.t_s) * rng.f64().powi(rng.i32(1..=3))
    }

    fn retarget(&mut self, planner: &Planner, at_s: f64, distance_m: f64) -> Result<(), String> {
        let state = planner.state_along(&self.plan, at_s);
        let decision = planner.decide_from(
            &state,
            Goal::at(distance_m),
            Method::OcpS,
            Stillness::default(),
        );
        self.witness.follow(&self.plan, &self.bounds, at_s)?;
        self.witness.restart();
        (self.plan, self.t_s) = (decision.map_err(|error| error.to_string())?.plan, 0.0);
        // Lower limits can force more speed than either plan has for its limit.
        let gain = state.acceleration_m_per_s2().powi(2) / (2.0 * planner.limits().jerk_m_per_s3);
        self.bounds = most(self.bounds, planner.limits());
        self.bounds.velocity_m_per_s += gain;
        Ok(())
    }

    /// Stops, and checks all that a stop promises. Says whether it was a fallback.
    fn stop(&mut self, at_s: f64, wanted: Limits) -> Result<bool, String> {
        let Stop {
            plan: stop,
            is_fallback,
        } = self.plan.stopped(at_s, wanted);
        let (plan, now, used) = (&self.plan, self.plan.sample(at_s), stop.limits());
        let (reach, room) = (stop.reach_m(), plan.reach_m());
        ensure!(reach.0 >= room.0 && reach.1 <= room.1, reach, room);
        let firmest = most(wanted, plan.limits());
        ensure!(used.jerk_m_per_s3 <= firmest.jerk_m_per_s3, used);
        ensure!(
            used.acceleration_m_per_s2 <= firmest.acceleration_m_per_s2,
            used
        );

        // The stop begins on a grid of times, a rounding later.
        let from_s = stop
            .jerk_steps()
            .next()
            .map_or(at_s, |first| first.t_s.max(at_s));
        self.witness.follow(plan, &self.bounds, from_s)?;
        self.bounds = most(self.bounds, used);
        let mut witness = self.witness.clone();
        witness.peak_speed = 0.0;
        let ringing_m = witness.finish(&stop, &self.bounds)?;
        if is_fallback {
            ensure!(stop.method() == Method::SCurve, stop.method());
        } else if plan.method().is_vibration_free() || stop != *plan {
            ensure!(ringing_m <= 1.2e-9, ringing_m);
        }

        let periods_s = || self.model.modes().map(|mode| mode.frequency_hz.recip());
        let allowance_s = periods_s().sum::<f64>() + 2.0 * periods_s().fold(0.0, f64::max);
        // A plan that is about to reverse is first followed to its turn.
        let later = || stop.jerk_steps().filter(|step| step.t_s > at_s);
        let reverses = |t_s| stop.sample(t_s).velocity_m_per_s * now.velocity_m_per_s < 0.0;
        let turns = later().any(|step| {
            reverses(step.t_s) && stop.sample(step.t_s).position_m != stop.distance_m()
        });
        let turn = most(used, plan.limits());
        let turn_s = allowance_s + 3.0 * turn.acceleration_m_per_s2 / used.jerk_m_per_s3;
        let stop_s = (stop.duration_s() - at_s) * (1.0 - 2.3e-6) - 1e-7 * plan.duration_s();
        let excess_s = stop_s - least_stop_s(&now, &used) - if turns { turn_s } else { 0.0 };
        ensure!(excess_s <= allowance_s, excess_s, allowance_s);
        let gain = now.acceleration_m_per_s2 * now.acceleration_m_per_s2.abs()
            / (2.0 * used.jerk_m_per_s3);
        let forced = now
            .velocity_m_per_s
            .abs()
            .max((now.velocity_m_per_s + gain).abs());
        if stop != *plan && !turns {
            ensure!(
                witness.peak_speed <= forced * (1.0 + 1e-5) + 1e-9 * used.velocity_m_per_s,
                witness.peak_speed,
                forced
            );
        }
        (self.plan, self.t_s) = (stop, from_s);
        Ok(is_fallback)
    }
}

/// Each limit times its own factor from `range`.
fn scaled(rng: &mut Rng, of: Limits, range: std::ops::RangeInclusive<f64>) -> Limits {
    let mut scale = |value: f64, supported| clamp(value * draw(rng, range.clone()), supported);
    limits(
        scale(of.velocity_m_per_s, contract::VELOCITY_M_PER_S),
        scale(of.acceleration_m_per_s2, contract::ACCELERATION_M_PER_S2),
        scale(of.jerk_m_per_s3, contract::JERK_M_PER_S3),
    )
}

/// A machine as one might be built, with one to four modes.
fn usual_machine(rng: &mut Rng) -> (Limits, Model) {
    let mut frequency_hz = draw(rng, 4.0..=80.0);
    let first = Resonance::from_frequency(
        draw(rng, 0.2..=5.0),
        10.0,
        frequency_hz,
        draw(rng, 2e-3..=0.1),
    );
    let acceleration = draw(rng, 1.0..=50.0);
    let jerk = acceleration * frequency_hz * draw(rng, 0.2..=10.0);
    let axis = limits(draw(rng, 0.1..=4.0), acceleration, jerk);
    let further = (0..rng.u8(..=3)).map(|_| {
        frequency_hz *= draw(rng, 1.1..=2.5);
        Mode {
            damping_ratio: draw(rng, 2e-3..=0.1),
            ..mode(frequency_hz, draw(rng, 0.1..=2.0))
        }
    });
    let (further, poles): (Vec<_>, _) = (further.collect(), pick_and_place(1));
    (
        axis,
        Model::new(
            first.unwrap(),
            &further,
            &poles.servo_poles()[..rng.usize(..=1)],
        )
        .unwrap(),
    )
}

/// Runs a case for each seed, and returns the share of its stops that were fallbacks. With the
/// seeds in `once_failed`, a long run found a fault.
fn share_of_fallbacks(
    count: u64,
    once_failed: &[u64],
    case: impl Fn(&mut Rng) -> Result<Vec<bool>, String>,
) -> f64 {
    let (mut stops, mut fallbacks, mut failures) = (0, 0, 0);
    for seed in seeds(count).chain(once_failed.iter().copied()) {
        match case(&mut Rng::with_seed(seed)) {
            Ok(outcomes) => {
                stops += outcomes.len();
                if outcomes.contains(&true) {
                    println!("seed {seed} falls back: {outcomes:?}");
                    fallbacks += 1;
                }
            }
            Err(error) => {
                println!("seed {seed}: {error}");
                failures += 1;
            }
        }
    }
    println!("{fallbacks} of {stops} stops were fallbacks");
    assert_eq!(failures, 0);
    f64::from(fallbacks) / stops as f64
}

#[test]
fn on_usual_machines_stops_are_short_and_still_from_any_plan() {
    let share = share_of_fallbacks(2000, &[20_791], |rng| {
        let (axis, model) = usual_machine(rng);
        let capped = |rng: &mut Rng| {
            if rng.bool() {
                axis
            } else {
                scaled(rng, axis, 0.02..=1.0)
            }
        };
        let any_distance_m =
            |rng: &mut Rng| draw(rng, 1e-4..=1.0) * if rng.bool() { 1.0 } else { -1.0 };
        let planner = Planner::with_model(capped(rng), model).unwrap();
        let methods = [Method::OcpJ, Method::Zv, Method::Zvd, Method::OcpS];
        let plan = planner.plan(any_distance_m(rng), methods[rng.usize(..4)]);
        let mut run = Run::new(model, plan.map_err(|error| error.to_string())?);
        if rng.u8(..4) == 0 {
            let planner = planner.with_limits(capped(rng)).unwrap();
            run.retarget(&planner, run.any_instant(rng), any_distance_m(rng))?;
        }
        // A halt, and then a stop that overtakes it.
        let (own, wanted) = (run.plan.limits(), capped(rng));
        let halt = run.stop(run.any_instant(rng), wanted)?;
        // Low limits may not be able to undo the ringing of a firm move, at once or later.
        if halt && most(own, wanted) != wanted {
            return run.stop(run.any_instant(rng), axis).map(|_| vec![]);
        }
        Ok(vec![halt, run.stop(run.any_instant(rng), axis)?])
    });
    assert!(share < 1e-3);
}

#[test]
fn anywhere_in_the_contract_a_stop_keeps_its_promises_or_says_that_it_fell_back() {
    let once_failed = [
        125_185, 187_372, 218_231, 294_484, 352_193, 408_000, 666_200, 680_850, 704_480,
    ];
    let share = share_of_fallbacks(3000, &once_failed, |rng| {
        let (case, model) = any_case(rng);
        let planner = Planner::with_model(case.limits, model).unwrap();
        let plan = planner.plan(case.distance_m, case.method);
        let mut run = Run::new(model, plan.map_err(|error| error.to_string())?);
        let wanted = [case.limits, scaled(rng, case.limits, 0.01..=100.0)][rng.usize(..2)];
        let fell_back = run.stop(run.any_instant(rng), wanted)?;
        Ok(if wanted == case.limits {
            vec![fell_back]
        } else {
            vec![]
        })
    });
    assert!(share < 0.02);
}

/// An axis of a gantry, with a first mode of 15 to 60 Hz.
fn gantry_axis(rng: &mut Rng, direction: f64, mode_count: usize) -> LineAxis {
    let mut frequency_hz = draw(rng, 15.0..=60.0);
    let first = Resonance::from_frequency(25.0, 500.0, frequency_hz, draw(rng, 0.01..=0.05));
    let further = (1..mode_count).map(|_| {
        frequency_hz *= draw(rng, 1.2..=2.0);
        mode(frequency_hz, draw(rng, 0.2..=1.0))
    });
    let further: Vec<_> = further.collect();
    LineAxis {
        direction,
        limits: limits(
            draw(rng, 0.4..=2.0),
            draw(rng, 10.0..=30.0),
            draw(rng, 500.0..=2000.0),
        ),
        model: Model::new(first.unwrap(), &further, &[]).unwrap(),
    }
}

#[test]
fn nearly_all_stops_of_a_line_leave_each_of_its_axes_still() {
    for (axis_count, mode_count) in [(3, 1), (3, 2), (8, 1), (3, 3), (3, 4)] {
        println!("{axis_count} axes of {mode_count} modes:");
        let share = share_of_fallbacks(60, &[], |rng| {
            let legs: Vec<_> = (0..axis_count).map(|_| draw(rng, 0.1..=1.0)).collect();
            let length = legs.iter().copied().fold(0.0, f64::hypot);
            let axes = legs
                .iter()
                .map(|leg| gantry_axis(rng, leg / length, mode_count));
            let axes: Vec<_> = axes.collect();
            let planner = Planner::for_line(&axes).unwrap();
            let method = [Method::OcpJ, Method::Zv, Method::OcpS][rng.usize(..3)];
            let plan = planner.plan(draw(rng, 0.05..=0.8), method).unwrap();
            let mut wanted = planner.limits();
            wanted.acceleration_m_per_s2 *= [1.0, draw(rng, 0.1..=0.5)][rng.usize(..2)];
            let at_s = plan.duration_s() * rng.f64().powi(2);
            let stop = plan.stopped(at_s, wanted);
            let from_s = stop
                .plan
                .jerk_steps()
                .next()
                .map_or(at_s, |first| first.t_s.max(at_s));
            for axis in &axes {
                let mut witness = Witness::new(&axis.model);
                witness.follow(&plan, &planner.limits(), from_s)?;
                witness.follow(&stop.plan, &planner.limits(), stop.plan.duration_s())?;
                let ringing_m = axis.direction * witness.ringing_m();
                ensure!(stop.is_fallback || ringing_m <= 1.2e-9, ringing_m);
            }
            Ok(vec![stop.is_fallback])
        });
        assert!(share < 0.06);
    }
}

#[test]
fn a_gentle_move_is_stopped_at_the_axiss_limits() {
    let axis = machines::pick_and_place().limits();
    for (caps, at_s, method) in [
        (limits(1.5, 0.2, 800.0), 1.5, Method::OcpJ),
        (limits(1.5, 20.0, 2.0), 0.48, Method::OcpJ),
        (limits(1.5, 20.0, 2.0), 0.48, Method::SCurve),
    ] {
        let model = pick_and_place(2);
        let plan = Planner::with_model(caps, model)
            .unwrap()
            .plan(0.48, method)
            .unwrap();
        let from_m = plan.sample(at_s).position_m;
        assert!(plan.halted(at_s).distance_m() - from_m > 0.2);
        let mut run = Run::new(model, plan);
        assert_eq!(run.stop(at_s, axis), Ok(false));
        assert!(run.plan.distance_m() - from_m < 0.01, "{method}");
        assert!(run.plan.predicted_residual_m() < 1e-9, "{method}");
    }
}

#[test]
fn a_gentle_halt_keeps_its_limits_where_the_reach_allows_and_brakes_harder_where_not() {
    let (model, gentle) = (pick_and_place(3), limits(1.5, 2.0, 100.0));
    let planner = Planner::with_model(machines::pick_and_place().limits(), model).unwrap();
    let plan = planner.plan(1.5, Method::Zv).unwrap();
    let halt = |at_s| {
        let mut run = Run::new(model, plan.clone());
        assert_eq!(run.stop(at_s, gentle), Ok(false));
        run.plan.limits()
    };
    assert_eq!(halt(0.3), gentle);
    assert!((3.0..10.0).contains(&halt(0.8).acceleration_m_per_s2));
}

#[test]
fn a_gentle_halt_does_not_return_to_a_speed_that_its_move_has_had_to_leave() {
    let (fast, slow) = (machines::pick_and_place(), limits(0.5, 20.0, 800.0));
    let state = fast.state_along(&fast.plan(1.0, Method::Zv).unwrap(), 0.3);
    let back = fast.with_limits(slow).unwrap().decide_from(
        &state,
        Goal::at(-9.0),
        Method::OcpS,
        Stillness::default(),
    );
    let plan = back.unwrap().plan;
    for tick in 0..200 {
        let at_s = 1e-3 * f64::from(tick);
        let stop = plan.stopped(at_s, limits(0.5, 20.0, 150.0)).plan;
        let mut speeds =
            (0..1000).map(|ms| -stop.sample(at_s + 1e-3 * f64::from(ms)).velocity_m_per_s);
        assert!(speeds.all(|backwards| backwards < 0.500_001), "{tick}");
    }
}

#[test]
fn a_long_stop_whose_ramps_last_picoseconds_still_brakes_at_its_limit() {
    let model = Resonance::from_frequency(1.0, 10.0, 2500.0, 0.01)
        .unwrap()
        .into();
    let planner = Planner::with_model(limits(0.05, 0.025, 1e6), model).unwrap();
    for acceleration in [3e-4, 4e-4, 5e-4] {
        let mut run = Run::new(model, planner.plan(13.0, Method::Zv).unwrap());
        run.stop(124.0, limits(0.05, acceleration, 1e6)).unwrap();
    }
}

#[test]
fn a_move_that_is_about_to_reverse_stops_near_its_turn() {
    let (model, axis) = (pick_and_place(2), machines::pick_and_place().limits());
    let planner = Planner::with_model(axis, model).unwrap();
    for tick in 0..60 {
        let mut run = Run::new(model, planner.plan(0.5, Method::Zv).unwrap());
        run.retarget(&planner, 0.2, -1.0).unwrap();
        assert_eq!(run.stop(2e-3 * f64::from(tick), axis), Ok(false), "{tick}");
        assert!(run.plan.distance_m() > -0.05, "{tick}");
    }
}

#[test]
fn ringing_that_no_stop_can_cancel_gets_the_plain_stop_and_says_so() {
    let planner = machines::pick_and_place();
    let creeping = State::new(1e-4, 0.0).with_ringing(0, Ringing::new(100e-6, 1.0));
    let decision =
        planner.decide_from(&creeping, Goal::at(0.9), Method::OcpS, Stillness::default());
    let plan = decision.unwrap().plan;
    let stop = plan.stopped(0.0, planner.limits());
    assert!(stop.is_fallback && stop.plan.predicted_residual_m() > 90e-6);
    assert!(stop.plan.duration_s() < 1e-3 && stop.plan.distance_m() < 1e-7);
    assert_eq!(plan.halted(0.0).method(), Method::SCurve);
}

#[test]
fn limits_outside_the_contract_give_way_to_the_plans_own() {
    let plan = machines::pick_and_place().plan(0.3, Method::OcpJ).unwrap();
    // The velocity limit plays no part, so an override of 0 still gets its own braking.
    let gentle = plan.stopped(0.05, limits(1.5, 10.0, 800.0));
    assert_eq!(gentle.plan.limits().acceleration_m_per_s2, 10.0);
    assert_eq!(plan.stopped(0.05, limits(0.0, 10.0, 800.0)), gentle);
    for wrong in [limits(1.5, f64::NAN, 5.0), limits(1.5, 5.0, -1.0)] {
        assert_eq!(plan.stopped(0.1, wrong), plan.stopped(0.1, plan.limits()));
    }
}

#[test]
fn a_stop_is_still_even_where_the_move_would_not_be() {
    let planner = machines::pick_and_place();
    for method in [Method::SCurve, Method::Fir] {
        let plan = planner.plan(0.3, method).unwrap();
        let stop = plan.stopped(0.04, planner.limits());
        assert!(!stop.is_fallback && stop.plan.predicted_residual_m() < 1e-9);
    }
}

#[test]
fn shaping_and_stopping_four_modes_do_not_allocate() {
    let axis = machines::pick_and_place().limits();
    let planner = Planner::with_model(limits(1.0, 5.0, 300.0), pick_and_place(4)).unwrap();
    let allocations = allocation_counter::measure(|| {
        for method in machines::DIRECT_METHODS {
            let plan = planner.plan(0.3, method).unwrap();
            assert!(plan.stopped(0.1, axis).plan.distance_m() < plan.halted(0.1).distance_m());
        }
    });
    assert_eq!(allocations.count_total, 0);
}
