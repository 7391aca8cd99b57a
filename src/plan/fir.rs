//! The paper's FIR method: an S-curve with one average that spans whole periods, and so has a
//! zero at the resonance if there is no damping.

use super::machine::{Limits, Machine};
use super::s_curve::{SCurve, shorter_factor};

/// The fastest such curve for `length_m > 0`.
///
/// The problem is convex in the logarithms of the three lengths, so for each length only the
/// whole numbers of periods next to the plain S-curve's need trying.
pub(super) fn fastest(machine: &Machine, length_m: f64) -> SCurve {
    let (limits, period_s) = (&machine.limits, machine.period_s());
    let plain = SCurve::fastest(limits, length_m);
    let above = |length_s: f64| (length_s / period_s).ceil() * period_s;
    let below = |length_s: f64| (length_s / period_s).floor().max(1.0) * period_s;
    let mut best = SCurve::with_travel(limits, length_m, above(plain.travel_s));
    for curve in [
        with_speed_up(limits, length_m, below(plain.speed_up_s)),
        with_speed_up(limits, length_m, above(plain.speed_up_s)),
        with_ramp(limits, length_m, below(plain.ramp_s)),
        with_ramp(limits, length_m, above(plain.ramp_s)),
    ] {
        if curve.duration_s() < best.duration_s() {
            best = curve;
        }
    }
    best
}

/// The fastest curve with a given `T₂`: `T₁` as short as the limits and the ordering allow.
fn with_speed_up(limits: &Limits, length_m: f64, speed_up_s: f64) -> SCurve {
    let travel_times_ramp = length_m / (limits.jerk_m_per_s3 * speed_up_s);
    let travel_s = (length_m / limits.velocity_m_per_s)
        .max(length_m / (limits.acceleration_m_per_s2 * speed_up_s))
        .max(travel_times_ramp / speed_up_s)
        .max(speed_up_s + shorter_factor(travel_times_ramp, speed_up_s));
    SCurve {
        travel_s,
        speed_up_s,
        ramp_s: travel_times_ramp / travel_s,
    }
}

/// The fastest curve with a given `T₃`.
fn with_ramp(limits: &Limits, length_m: f64, ramp_s: f64) -> SCurve {
    let acceleration = (limits.jerk_m_per_s3 * ramp_s).min(limits.acceleration_m_per_s2);
    let at_full_speed_s = length_m / limits.velocity_m_per_s;
    let speed_up_s = shorter_factor(length_m / acceleration, ramp_s)
        .min(limits.velocity_m_per_s / acceleration)
        .max(ramp_s);
    SCurve {
        travel_s: at_full_speed_s.max(speed_up_s + ramp_s),
        speed_up_s,
        ramp_s,
    }
}
