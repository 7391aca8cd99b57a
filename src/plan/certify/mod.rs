//! The independent check: jerk steps in, a [`Plan`] or a [`Flaw`] out.
//!
//! It knows nothing of how a profile was made. It integrates the steps, finds the exact extremes
//! between them, and follows each mode and servo pole to the end. The states that it finds are
//! the ones that [`Plan::sample`] uses, so the drive gets what was checked.

mod braking;
mod walk;

use self::walk::Walk;
use super::contract::{POSITION_TOLERANCE_M, RESIDUAL_TOLERANCE_M};
use super::error::{Flaw, PlanError, at_most};
use super::knot::{JerkStep, Knots, step_sum};
use super::machine::Machine;
use super::method::Method;
use super::pole::PoleSet;
use super::profile::Plan;
use super::state::{Goal, Start};

/// What a profile is said to do, beyond keeping the limits and coming to rest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub method: Method,
    /// `None` lets it come to rest anywhere, as a stop does.
    pub target_m: Option<f64>,
    pub travel_m: (f64, f64),
    /// The modes and servo poles that it leaves still.
    pub cancelled: PoleSet,
}

impl Claim {
    /// What a move of this method promises. Only the solver can cancel a servo pole.
    pub fn of(method: Method, machine: &Machine, goal: Goal) -> Self {
        Self {
            method,
            target_m: Some(goal.distance_m),
            travel_m: goal.travel_m,
            cancelled: match method {
                Method::SCurve | Method::Fir => PoleSet::NONE,
                Method::OcpJ | Method::OcpJPaper | Method::Zv | Method::Zvd => machine.all_modes(),
                Method::OcpS | Method::Robust | Method::Auto => machine.all_poles(),
            },
        }
    }
}

/// Checks a profile against the machine and its claim.
pub(super) fn certify(
    machine: &Machine,
    start: &Start,
    claim: &Claim,
    steps: &[JerkStep],
) -> Result<Plan, PlanError> {
    let (method, limits) = (claim.method, &machine.limits);
    let refuse = |flaw| PlanError::Uncertified { method, flaw };
    let mut knots = Knots::new();
    let walk = Walk::along(start, steps, &mut knots).map_err(refuse)?;
    walk.check_jerk(limits).map_err(refuse)?;
    match braking::is_inside(&start.setpoint, limits) {
        true => walk.check_acceleration_and_velocity(limits),
        false => braking::check(&knots, machine),
    }
    .map_err(refuse)?;
    let start_m = start.setpoint.position_m;
    let distance_m = claim.target_m.unwrap_or(walk.state.position_m);
    walk.check_end(limits, distance_m).map_err(refuse)?;
    let reach_m = walk.reach_m(start_m, distance_m);
    let reach_m = check_travel(reach_m, claim.travel_m, start_m).map_err(refuse)?;
    let [residual_m, tail_m] =
        check_poles(machine, start, claim.cancelled, &knots).map_err(refuse)?;
    Ok(Plan {
        method,
        machine: machine.clone(),
        start: start.clone(),
        distance_m: distance_m.max(reach_m.0).min(reach_m.1),
        duration_s: walk.t_s,
        reach_m,
        peak_speed_m_per_s: walk.peak_velocity,
        residual_m,
        tail_m,
        cancelled: claim.cancelled,
        knots,
    })
}

/// The reach, with any overrun within the tolerance clipped. A start outside the travel may stay
/// where it is, or come back.
fn check_travel(
    (least_m, greatest_m): (f64, f64),
    (low_m, high_m): (f64, f64),
    start_m: f64,
) -> Result<(f64, f64), Flaw> {
    let (low_m, high_m) = (low_m.min(start_m), high_m.max(start_m));
    for overrun_m in [low_m - least_m, greatest_m - high_m] {
        at_most("overrun of the travel_m", overrun_m, POSITION_TOLERANCE_M)?;
    }
    Ok((least_m.max(low_m), greatest_m.min(high_m)))
}

/// What the profile leaves in all modes together, and in all servo poles.
fn check_poles(
    machine: &Machine,
    start: &Start,
    cancelled: PoleSet,
    knots: &Knots,
) -> Result<[f64; 2], Flaw> {
    let (mut left_m, mut claimed_m) = ([0.0; 2], [0.0; 2]);
    for (index, pole) in machine.poles().iter().enumerate() {
        let amplitude_m = pole.amplitude_m(step_sum(knots, pole.exponent, start.sum(index)));
        let kind = usize::from(!pole.is_mode());
        left_m[kind] += amplitude_m;
        if cancelled.contains(index) {
            claimed_m[kind] += amplitude_m;
        }
    }
    at_most("residual_m", claimed_m[0], RESIDUAL_TOLERANCE_M)?;
    at_most("servo tail_m", claimed_m[1], RESIDUAL_TOLERANCE_M)?;
    // What is not claimed must still be a number.
    at_most("residual_m", left_m[0] + left_m[1], f64::MAX)?;
    Ok(left_m)
}

#[cfg(test)]
mod tests;
