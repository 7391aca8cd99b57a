//! The last checks before a plan reaches a drive. The service has made them already.

use crate::motion::axis::{Axis, Target};
use crate::motion::moves::Move;

/// The share of a limit by which two plans may differ where they meet.
const JOINT_TOLERANCE: f64 = 1e-6;

/// Whether every axis takes moves, and none has been interrupted since this one was planned.
pub fn is_current(next: &Move, axes: &[Axis]) -> bool {
    next.legs().all(|(_, leg)| {
        axes.get(leg.axis)
            .is_some_and(|axis| axis.takes_motion() && axis.epoch() == leg.epoch)
    })
}

/// Whether the move begins at each axis's `present` target with no step, ends on its own target,
/// and keeps to the travel and the speed. A move that holds is exempt from the speed check.
pub fn is_safe(next: &Move, axes: &[Axis], present: impl Fn(usize) -> Target) -> bool {
    next.legs().all(|(segment, leg)| {
        let path = &segment.path;
        let (axis, plan, limits) = (&axes[leg.axis], &path.plan, path.bounds.limits);
        let parameters = axis.parameters();
        let start = plan.sample(segment.elapsed(0) as f64 * parameters.cycle_s);
        let (old, new) = (present(leg.axis), Target::along(leg, &start));
        // A line passes between counts, so its ends may be a fraction of one off.
        let is_at = |a_m: f64, b_m: f64| (a_m - b_m).abs() * parameters.scale.counts_per_m < 0.75;
        let agree = |a: f64, b: f64, limit: f64| (a - b).abs() <= JOINT_TOLERANCE * limit;
        is_at(old.position_m, new.position_m)
            && agree(
                old.velocity_m_per_s,
                new.velocity_m_per_s,
                limits.velocity_m_per_s,
            )
            && agree(
                old.acceleration_m_per_s2,
                new.acceleration_m_per_s2,
                limits.acceleration_m_per_s2,
            )
            && is_at(
                leg.position_m(plan.distance_m()),
                parameters.scale.metres(leg.to_counts),
            )
            && (next.waits_for_takeover() || path.keeps_to_speed())
            && match axis.is_referenced() {
                true => leg.keeps_to_travel(plan, parameters),
                false => next.is_jog,
            }
    })
}
