//! The limits for a profile that starts beyond them.
//!
//! Such a profile may go no further out than its start and the jerk limit force. Once it is
//! inside at a knot it stays inside, and it must be inside after the time of the quickest way to
//! a steady velocity within the limits, plus one period of each mode.

use crate::plan::contract::LIMIT_TOLERANCE;
use crate::plan::error::{Flaw, at_most};
use crate::plan::knot::Setpoint;
use crate::plan::knots::Knots;
use crate::plan::machine::{Limits, Machine};

/// Whether the slider is within the limits, and can stay so. Half the tolerance is left for
/// the rounding of what follows.
pub(super) fn is_inside(now: &Setpoint, limits: &Limits) -> bool {
    let within = |value: f64, limit: f64| value.abs() <= limit * (1.0 + 0.5 * LIMIT_TOLERANCE);
    let released = now.released_velocity_m_per_s(limits.jerk_m_per_s3);
    within(now.acceleration_m_per_s2, limits.acceleration_m_per_s2)
        && within(now.velocity_m_per_s, limits.velocity_m_per_s)
        && within(released, limits.velocity_m_per_s)
}

/// Checks velocity and acceleration along a profile whose first knot is beyond the limits.
pub(super) fn check(knots: &Knots, machine: &Machine) -> Result<(), Flaw> {
    let (limits, Some(first)) = (&machine.limits, knots.steps().first()) else {
        return Ok(());
    };
    let (mut now, mut t_s) = (knots.state(0), first.t_s);
    let deadline_s = t_s + braking_s(&now, limits) + machine.total_period_s();
    let inside = Bounds::around(&Setpoint::default(), limits);
    let mut bounds = Bounds::around(&now, limits);
    for (index, step) in knots.steps().iter().enumerate().skip(1) {
        let next = knots.state(index);
        if is_inside(&now, limits) {
            bounds = inside;
        }
        if (t_s..step.t_s).contains(&deadline_s) {
            let at_deadline = now.after(deadline_s - t_s);
            bounds.check(&now, &at_deadline)?;
            (now, t_s, bounds) = (at_deadline, deadline_s, inside);
        }
        if step.t_s > t_s {
            bounds.check(&now, &next)?;
        }
        (now, t_s) = (next, step.t_s);
    }
    Ok(())
}

/// The least time to a steady velocity within the limits.
fn braking_s(start: &Setpoint, limits: &Limits) -> f64 {
    let (top, jerk) = (limits.velocity_m_per_s, limits.jerk_m_per_s3);
    let released = start.released_velocity_m_per_s(jerk);
    let target = released.clamp(-top, top);
    if target == released {
        return start.acceleration_m_per_s2.abs() / jerk;
    }
    let sign = released.signum();
    let excess = sign * (start.velocity_m_per_s - target);
    let acceleration = sign * start.acceleration_m_per_s2;
    let needed = (jerk * excess + 0.5 * acceleration * acceleration).sqrt();
    let level = needed.min(limits.acceleration_m_per_s2);
    let ramp_s = (acceleration + level).abs() / jerk;
    let held = excess + 0.5 * (acceleration - level) * ramp_s - 0.5 * level * level / jerk;
    ramp_s + (held / level).max(0.0) + level / jerk
}

/// The least and the greatest value allowed.
#[derive(Clone, Copy)]
struct Bounds {
    velocity: (f64, f64),
    acceleration: (f64, f64),
}

impl Bounds {
    /// The limits, widened to what cannot be avoided from `start`.
    fn around(start: &Setpoint, limits: &Limits) -> Self {
        let widened = |limit: f64, a: f64, b: f64| (a.min(b).min(-limit), a.max(b).max(limit));
        let released = start.released_velocity_m_per_s(limits.jerk_m_per_s3);
        let acceleration = start.acceleration_m_per_s2;
        Self {
            velocity: widened(limits.velocity_m_per_s, start.velocity_m_per_s, released),
            acceleration: widened(limits.acceleration_m_per_s2, acceleration, acceleration),
        }
    }

    /// Checks a stretch of constant jerk.
    fn check(&self, from: &Setpoint, to: &Setpoint) -> Result<(), Flaw> {
        let within = |name, value: f64, (least, greatest): (f64, f64)| {
            let bound = if value < 0.0 { -least } else { greatest };
            at_most(name, value.abs(), bound * (1.0 + LIMIT_TOLERANCE))
        };
        for end in [from, to] {
            let acceleration = end.acceleration_m_per_s2;
            within("acceleration_m_per_s2", acceleration, self.acceleration)?;
            within("velocity_m_per_s", end.velocity_m_per_s, self.velocity)?;
        }
        let (acceleration, jerk) = (from.acceleration_m_per_s2, from.jerk_m_per_s3);
        if acceleration * to.acceleration_m_per_s2 < 0.0 && jerk != 0.0 {
            let turning = from.velocity_m_per_s - 0.5 * acceleration * acceleration / jerk;
            within("velocity_m_per_s", turning, self.velocity)?;
        }
        Ok(())
    }
}
