//! Stopping early.

use stillpoint::plan::{Limits, Method, Plan, Planner, Setpoint};

use crate::machines;
use crate::witness::{self, ensure};

/// The error for a halt that keeps every other promise, and says that it is not still.
pub const FELL_BACK: &str = "it fell back to the plain stop";

/// The least time in which the limits let the slider stop, whatever the base does.
pub fn least_stop_s(now: &Setpoint, limits: &Limits) -> f64 {
    let (jerk, limit) = (limits.jerk_m_per_s3, limits.acceleration_m_per_s2);
    let coasting = now.velocity_m_per_s
        + now.acceleration_m_per_s2 * now.acceleration_m_per_s2.abs() / (2.0 * jerk);
    let acceleration = now.acceleration_m_per_s2 * coasting.signum();
    if -acceleration > limit {
        // It first eases off to the limit.
        let eased = (acceleration.powi(2) - limit * limit) / (2.0 * jerk);
        let speed = now.velocity_m_per_s * coasting.signum() - eased;
        return (-acceleration - limit) / jerk + speed / limit + 0.5 * limit / jerk;
    }
    // As if it had started from a cruise at this speed, `acceleration/jerk` from now.
    let speed =
        (now.velocity_m_per_s * coasting.signum() + acceleration.powi(2) / (2.0 * jerk)).max(0.0);
    let from_cruise_s = if speed * jerk > limit * limit {
        speed / limit + limit / jerk
    } else {
        2.0 * (speed / jerk).sqrt()
    };
    acceleration / jerk + from_cruise_s
}

/// Checks all that a halt promises. Returns by how many periods it is slower than the limits alone
/// would allow.
pub fn check_halt(planner: &Planner, plan: &Plan, at_s: f64) -> Result<f64, String> {
    let (limits, base) = (planner.limits(), planner.resonance());
    let stop = plan.halted(at_s);
    let ringing_m = witness::check(&stop, &limits, &base)?;
    let was_still = plan.method() != Method::SCurve && plan.predicted_residual_m() <= 1e-9;
    let fell_back = stop.method() != plan.method();
    ensure!(ringing_m <= 1.2e-9 || !was_still || fell_back, ringing_m);
    ensure!(stop.duration_s() <= plan.duration_s(), stop.duration_s());
    let (reach, room) = (stop.reach_m(), plan.reach_m());
    ensure!(reach.0 >= room.0 && reach.1 <= room.1, reach, room);
    let past = |plan: &Plan| {
        plan.jerk_steps()
            .filter(|step| step.t_s < at_s)
            .collect::<Vec<_>>()
    };
    ensure!(past(&stop) == past(plan), past(&stop));

    // A very long move uses less than the jerk limit, and its times are coarse: a ramp of 1e-10
    // of its length is rounded down by up to 2.3e-6, and the deceleration with it.
    let peak_jerk = plan
        .jerk_steps()
        .map(|step| plan.sample(step.t_s).jerk_m_per_s3.abs());
    let usable = Limits {
        jerk_m_per_s3: peak_jerk.fold(0.0, f64::max),
        ..limits
    };
    let stop_s = (stop.duration_s() - at_s) * (1.0 - 2.3e-6) - 1e-7 * plan.duration_s();
    let excess = (stop_s - least_stop_s(&plan.sample(at_s), &usable)) * base.frequency_hz();
    ensure!(excess < 3.0, excess, stop.duration_s(), plan.duration_s());
    match fell_back && was_still {
        true => Err(FELL_BACK.to_owned()),
        false => Ok(excess),
    }
}

#[test]
fn every_method_halts_from_every_instant() {
    for planner in machines::all() {
        for method in Method::ALL {
            let mut excesses = Vec::new();
            for distance_m in [2e-5, 0.0145, -0.061, 0.139, 0.3, -0.9] {
                let plan = planner.plan(distance_m, method).unwrap();
                for index in 0..100 {
                    let at_s = plan.duration_s() * (f64::from(index) / 100.0).powi(2);
                    let excess = check_halt(&planner, &plan, at_s).unwrap_or_else(|error| {
                        panic!("{method}, {distance_m} m, {at_s} s: {error}")
                    });
                    excesses.push(excess);
                }
            }
            excesses.sort_by(f64::total_cmp);
            let (median, worst) = (excesses[300], excesses[599]);
            println!("{method}: {median:.2} periods beyond the least, at worst {worst:.2}");
            assert!(median < 0.65);
            assert!(worst < 1e-6 || method != Method::SCurve);
        }
    }
}

#[test]
fn from_cruise_a_halt_takes_no_longer_than_the_moves_own_braking() {
    for planner in machines::all() {
        for method in machines::DIRECT_METHODS {
            let plan = planner.plan(2.0, method).unwrap();
            let middle_s = 0.5 * plan.duration_s();
            let brakes_s = plan
                .jerk_steps()
                .find(|step| step.t_s > middle_s)
                .unwrap()
                .t_s;
            // Undamped, `fir` can ring in cruise and time its braking to cancel that.
            let timed = method == Method::Fir && plan.predicted_residual_m() < 1e-9;
            let waiting_s = if timed {
                planner.resonance().frequency_hz().recip()
            } else {
                0.0
            };
            for index in 0..50 {
                let at_s = middle_s + (brakes_s - middle_s) * f64::from(index) / 49.0;
                let stop_s = plan.halted(at_s).duration_s() - at_s;
                let own_s = plan.duration_s() - brakes_s + waiting_s;
                assert!(
                    stop_s <= own_s + 1e-12,
                    "{method} at {at_s}: {stop_s} against {own_s}"
                );
            }
        }
    }
}

#[test]
fn a_halt_can_be_halted_again() {
    let planner = machines::pick_and_place();
    let mut plan = planner.plan(0.3, Method::OcpJ).unwrap();
    for cycle in 50..250 {
        let at_s = f64::from(cycle) * 400e-6;
        check_halt(&planner, &plan, at_s.min(plan.duration_s())).unwrap();
        plan = plan.halted(at_s);
    }
    assert!(plan.distance_m() < 0.02);
}

#[test]
fn a_halt_before_the_start_goes_nowhere_and_one_after_the_end_changes_nothing() {
    let plan = machines::pick_and_place().plan(0.3, Method::OcpJ).unwrap();
    for at_s in [f64::NEG_INFINITY, -1.0, 0.0] {
        let stop = plan.halted(at_s);
        assert_eq!((stop.duration_s(), stop.distance_m()), (0.0, 0.0));
    }
    for at_s in [plan.duration_s(), f64::INFINITY, f64::NAN] {
        assert_eq!(plan.halted(at_s), plan);
    }
}
