//! The numeric contract, on seeded random machines and at its edges.
//!
//! `STILLPOINT_CASES` sets the number of random cases, and `STILLPOINT_SEED` the first one's seed.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use fastrand::Rng;
use stillpoint::plan::{Limits, Method, PlanError, Planner, contract};
use stillpoint::resonance::Resonance;

use crate::halting::{FELL_BACK, check_halt};
use crate::machines::{self, DIRECT_METHODS, limits};
use crate::witness::{self, Plant, ensure};

/// Seeds with which a long run found a fault.
const ONCE_FAILED: [u64; 4] = [14_581, 906_902, 1_411_889, 3_796_196];

#[derive(Debug)]
pub struct Case {
    pub limits: Limits,
    pub base: Resonance,
    pub distance_m: f64,
    pub method: Method,
}

/// The seeds of this run: `count` of them, unless the environment says otherwise.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = setting("STILLPOINT_SEED", 0);
    first..first + setting("STILLPOINT_CASES", count)
}

/// Log-uniform, and now and then exactly at an end.
pub fn draw(rng: &mut Rng, range: RangeInclusive<f64>) -> f64 {
    let (least, greatest) = range.into_inner();
    match rng.u8(..40) {
        0 => least,
        1 => greatest,
        _ => least * (greatest / least).powf(rng.f64()),
    }
}

/// A factor that is 1 or very close to it.
fn nudge(rng: &mut Rng) -> f64 {
    1.0 + f64::from(rng.i8(-1..=1)) * draw(rng, 1e-16..=1e-3)
}

pub fn clamp(value: f64, range: RangeInclusive<f64>) -> f64 {
    value.clamp(*range.start(), *range.end())
}

impl Case {
    /// A third are anywhere in the contract. In the others the limits suit the resonance, as on a
    /// real machine, and half of those sit on an edge.
    pub fn random(rng: &mut Rng) -> Self {
        let damping_ratio = match rng.u8(..5) {
            0 => 0.0,
            1 => draw(rng, 1e-12..=1e-3),
            _ => draw(rng, 1e-3..=*contract::DAMPING_RATIO.end()),
        };
        let frequency_hz = draw(rng, contract::FREQUENCY_HZ);
        let slider_kg = draw(rng, 0.1..=1e3);
        let base = Resonance::from_frequency(slider_kg, 10.0, frequency_hz, damping_ratio).unwrap();
        let [velocity, acceleration, jerk, length_m] = match rng.u8(..3) {
            0 => [
                contract::VELOCITY_M_PER_S,
                contract::ACCELERATION_M_PER_S2,
                contract::JERK_M_PER_S3,
                contract::DISTANCE_M,
            ]
            .map(|range| draw(rng, range)),
            kind => Self::suited(rng, frequency_hz.recip(), kind == 2),
        };
        Self {
            limits: limits(
                clamp(velocity, contract::VELOCITY_M_PER_S),
                clamp(acceleration, contract::ACCELERATION_M_PER_S2),
                clamp(jerk, contract::JERK_M_PER_S3),
            ),
            base,
            distance_m: clamp(length_m, contract::DISTANCE_M) * if rng.bool() { 1.0 } else { -1.0 },
            method: *DIRECT_METHODS.get(rng.usize(..10)).unwrap_or(&Method::OcpJ),
        }
    }

    fn suited(rng: &mut Rng, period_s: f64, on_an_edge: bool) -> [f64; 4] {
        let velocity = draw(rng, 1e-3..=10.0);
        let mut ramp_s = period_s * draw(rng, 0.03..=10.0);
        let mut speed_up_s = ramp_s * draw(rng, 0.1..=30.0);
        let mut travel_s = (ramp_s + speed_up_s) * draw(rng, 1e-6..=100.0);
        if on_an_edge {
            // Ramps of whole or half periods, and the borders between the cases.
            ramp_s = 0.5 * period_s * f64::from(rng.u8(1..=8)) * nudge(rng);
            speed_up_s = ramp_s * [1.0, 2.0, draw(rng, 0.5..=10.0)][rng.usize(..3)] * nudge(rng);
            let without_hold_s = 2.0 * ramp_s * ramp_s / speed_up_s;
            let near_cruise_s = speed_up_s + ramp_s + period_s * (rng.f64() - 0.3);
            travel_s =
                [without_hold_s, speed_up_s + ramp_s, near_cruise_s][rng.usize(..3)] * nudge(rng);
        }
        let acceleration = velocity / speed_up_s;
        [
            velocity,
            acceleration,
            acceleration / ramp_s,
            velocity * travel_s,
        ]
    }

    fn check(&self, rng: &mut Rng) -> Result<(), String> {
        let planner = Planner::new(self.limits, self.base).map_err(|error| error.to_string())?;
        let plan_by = |method| {
            planner
                .plan(self.distance_m, method)
                .map_err(|error| error.to_string())
        };
        let plan = plan_by(self.method)?;
        let ringing_m = witness::check(&plan, &self.limits, &self.base)?;
        ensure!(plan.distance_m() == self.distance_m, plan.distance_m());
        ensure!(
            ringing_m <= 1e-9 || !self.method.is_vibration_free(),
            ringing_m
        );
        if self.method == Method::OcpJPaper {
            let (paper_s, global_s) = (plan.duration_s(), plan_by(Method::OcpJ)?.duration_s());
            ensure!(global_s <= paper_s * (1.0 + 1e-9), global_s, paper_s);
        }
        if rng.u8(..3) == 0 {
            let steps: Vec<_> = plan.jerk_steps().collect();
            let at_s = match rng.u8(..3) {
                0 => plan.duration_s() * rng.f64(),
                1 => plan.duration_s() * draw(rng, 1e-6..=1.0),
                _ => steps[rng.usize(..steps.len())].t_s * nudge(rng),
            };
            check_halt(&planner, &plan, at_s)
                .map_err(|error| format!("halt at {at_s}: {error}"))?;
        }
        Ok(())
    }
}

#[test]
fn every_request_inside_the_contract_gets_a_plan_that_the_plant_confirms() {
    let (mut failures, mut fallbacks) = (0, 0);
    for seed in seeds(10_000).chain(ONCE_FAILED) {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::random(rng);
        if let Err(error) = case.check(rng) {
            println!("seed {seed}: {error}\n    {case:?}");
            match error.ends_with(FELL_BACK) {
                true => fallbacks += 1,
                false => failures += 1,
            }
        }
    }
    assert_eq!(failures, 0);
    assert!(fallbacks <= seeds(10_000).count() / 20_000, "{fallbacks}");
}

/// The slider all but stands, and its move would speed up for three periods before it turns.
#[test]
fn a_halt_does_not_wait_for_a_turn_that_is_far_off() {
    let rng = &mut Rng::with_seed(433_690);
    if let Err(error) = Case::random(rng).check(rng) {
        assert!(error.ends_with(FELL_BACK), "{error}");
    }
}

#[test]
fn the_witness_objects_to_a_plan_for_another_machine() {
    let planner = machines::pick_and_place();
    let (plan, base) = (
        planner.plan(0.3, Method::OcpJ).unwrap(),
        planner.resonance(),
    );
    assert!(witness::check(&plan, &planner.limits(), &base).unwrap() < 1e-15);
    let softer = base.with_spring(14.99e6, 5e3).unwrap();
    assert!(witness::check(&plan, &planner.limits(), &softer).is_err());
    for lower in [
        limits(1.499, 20.0, 800.0),
        limits(1.5, 19.99, 800.0),
        limits(1.5, 20.0, 799.9),
    ] {
        assert!(witness::check(&plan, &lower, &base).is_err());
    }
}

#[test]
fn the_sampled_setpoints_move_the_base_as_predicted() {
    let planner = machines::laboratory();
    let (base, dt_s) = (planner.resonance(), 2e-6);
    for method in [Method::SCurve, Method::OcpJ] {
        let plan = planner.plan(-0.061, method).unwrap();
        let mut plant = Plant::new(&base);
        for tick in 0..200_000 {
            let t_s = f64::from(tick) * dt_s;
            if tick % 1000 == 0 {
                assert!((plant.deflection_m - plan.deflection_m(&base, t_s)).abs() < 1e-10);
            }
            let [now, next] = [t_s, t_s + dt_s].map(|t_s| plan.sample(t_s).acceleration_m_per_s2);
            plant.run(now, (next - now) / dt_s, dt_s);
        }
    }
}

#[test]
fn a_distance_of_zero_takes_no_time() {
    for method in Method::ALL {
        let plan = machines::laboratory().plan(0.0, method).unwrap();
        assert_eq!((plan.duration_s(), plan.cycles(400e-6)), (0.0, 0));
        assert_eq!((plan.jerk_steps().len(), plan.reach_m()), (0, (0.0, 0.0)));
        assert_eq!(plan.halted(0.0), plan);
    }
}

#[test]
fn an_undamped_ramp_of_whole_periods_needs_no_notch() {
    let base = Resonance::from_frequency(1.0, 9.0, 10.0, 0.0).unwrap();
    let jerk = 20.0 * base.damped_rad_per_s() / TAU;
    let planner = Planner::new(limits(5.0, 20.0, jerk), base).unwrap();
    let [ocp_j, s_curve] = [Method::OcpJ, Method::SCurve].map(|m| planner.plan(3.0, m).unwrap());
    assert_eq!(ocp_j.jerk_steps().len(), 8);
    assert!((ocp_j.duration_s() - s_curve.duration_s()).abs() < 1e-12);
}

#[test]
fn a_jerk_limit_that_ocp_j_cannot_use_gets_zv() {
    let base = machines::pick_and_place().resonance();
    let plan = Planner::new(limits(1.5, 20.0, 1e6), base)
        .unwrap()
        .plan(0.3, Method::OcpJ);
    assert_eq!(plan.unwrap().method(), Method::Zv);
}

#[test]
fn a_request_outside_the_contract_is_refused_by_name() {
    let planner = machines::pick_and_place();
    let (fine, base) = (planner.limits(), planner.resonance());
    for (limits, base, name) in [
        (limits(0.0, 20.0, 800.0), base, "velocity_m_per_s is 0.0"),
        (
            limits(1.5, f64::NAN, 800.0),
            base,
            "acceleration_m_per_s2 is NaN",
        ),
        (limits(1.5, 20.0, -800.0), base, "jerk_m_per_s3 is -800.0"),
        (
            fine,
            base.with_frequency(1e4, 0.1).unwrap(),
            "frequency_hz is",
        ),
        (
            fine,
            base.with_frequency(20.0, 0.8).unwrap(),
            "damping_ratio is",
        ),
    ] {
        let message = Planner::new(limits, base).unwrap_err().to_string();
        assert!(
            message.starts_with(name) && message.contains("must be from"),
            "{message}"
        );
    }
    for distance_m in [f64::NAN, f64::NEG_INFINITY, 100.1, -1e-13] {
        for method in Method::ALL {
            let result = planner.plan(distance_m, method);
            assert!(
                matches!(result, Err(PlanError::Distance { .. })),
                "{result:?}"
            );
        }
    }
}

#[test]
fn planning_sampling_and_halting_do_not_allocate() {
    let mut sum_m = 0.0;
    let allocations = allocation_counter::measure(|| {
        for planner in machines::all() {
            for method in DIRECT_METHODS {
                for distance_m in [1e-5, 0.0145, -0.061, 0.9] {
                    let plan = planner.plan(distance_m, method).unwrap();
                    sum_m += plan.halted(0.3 * plan.duration_s()).sample(0.02).position_m;
                }
            }
        }
    });
    assert!(sum_m > 0.0);
    assert_eq!(allocations.count_total, 0);
}
