//! Halting a solved move from its cruise.
//!
//! The base rings during such a cruise, and the move's own braking is timed to cancel that. A halt
//! at another phase can need longer, so the times are bounded here only in most cases.

use stillpoint::plan::Plan;

use crate::cases::{self, Case};
use crate::witness;

/// The longest stretch at constant velocity, if it is longer than `least_s`.
fn cruise_s(plan: &Plan, least_s: f64) -> Option<(f64, f64)> {
    let times = || plan.jerk_steps().map(|step| step.t_s);
    let is_cruise = |&(from_s, to_s): &(f64, f64)| {
        let setpoint = plan.sample(from_s);
        setpoint.acceleration_m_per_s2 == 0.0
            && setpoint.jerk_m_per_s3 == 0.0
            && to_s - from_s > least_s
    };
    let stretches = times().zip(times().skip(1)).filter(is_cruise);
    stretches.max_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0)))
}

/// By how many periods the slowest halt from the cruise outlasts the move's own braking.
fn excess_periods(case: &Case, seed: u64) -> Option<f64> {
    let (limits, base) = (case.planner.limits(), case.planner.resonance());
    let plan = case.decide().plan;
    let (from_s, brakes_s) = cruise_s(&plan, base.frequency_hz().recip())?;
    let stop_s = |index: u32| {
        let at_s = from_s + (brakes_s - from_s) * f64::from(index) / 20.0;
        let stop = plan.halted(at_s);
        let ringing_m = witness::check(&stop, &limits, &base);
        assert!(
            ringing_m
                .as_ref()
                .is_ok_and(|&ringing_m| ringing_m <= 1.2e-9),
            "seed {seed}: {ringing_m:?}"
        );
        stop.duration_s() - at_s
    };
    let slowest_s = (0..20).map(stop_s).fold(0.0, f64::max);
    Some((slowest_s - (plan.duration_s() - brakes_s)) * base.frequency_hz())
}

#[test]
fn from_cruise_a_halt_is_still_and_seldom_much_longer_than_the_moves_own_braking() {
    let seeds = 0..cases::count("STILLPOINT_CASES", 1000);
    let mut excesses: Vec<_> = seeds
        .filter_map(|seed| excess_periods(&Case::usual(seed), seed))
        .collect();
    excesses.sort_by(f64::total_cmp);
    let [median, nearly_all, worst] =
        [50, 99, 100].map(|percent| excesses[(excesses.len() - 1) * percent / 100]);
    println!(
        "{} cruises, periods beyond their own braking: median {median:.2}, \
         99th percentile {nearly_all:.2}, worst {worst:.2}",
        excesses.len()
    );
    assert!(median < 0.25 && nearly_all < 2.5);
}
