//! The independent check: jerk steps in, a [`Plan`] or a [`Flaw`] out.
//!
//! It knows nothing of how a profile was made. It integrates the steps, finds the exact extremes
//! between them, and follows each mode and servo pole to the end. The states that it finds are
//! the ones that [`Plan::sample`] uses, so the drive gets what was checked.

mod braking;
mod walk;

use arrayvec::ArrayVec;

use self::walk::Walk;
use super::contract::{POSITION_TOLERANCE_M, RESIDUAL_TOLERANCE_M};
use super::error::{Flaw, PlanError, at_most};
use super::knot::{JerkStep, decay, step_sum};
use super::knots::Knots;
use super::machine::Machine;
use super::method::Method;
use super::pole::{MAX_POLES, PoleSet};
use super::profile::Plan;
use super::state::{Goal, Start};
use super::steps::Steps;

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
    let left_in = |index| amplitude_m(machine, start, steps, index);
    check(machine, start, claim, steps, left_in)
}

/// The same check in parts, for a real-time thread: following the poles is most of the work.
pub(super) struct Certification {
    steps: Steps,
    amplitudes_m: ArrayVec<f64, MAX_POLES>,
}

impl Certification {
    pub fn of(steps: Steps) -> Self {
        Self {
            steps,
            amplitudes_m: ArrayVec::new(),
        }
    }

    /// Follows one more pole, or else gives the verdict. Each call has the same machine and start.
    pub fn step(
        &mut self,
        machine: &Machine,
        start: &Start,
        claim: &Claim,
    ) -> Option<Result<Plan, PlanError>> {
        let (steps, index) = (self.steps.as_slice(), self.amplitudes_m.len());
        if index < machine.poles().len() {
            self.amplitudes_m
                .push(amplitude_m(machine, start, steps, index));
            return None;
        }
        Some(check(machine, start, claim, steps, |index| {
            self.amplitudes_m[index]
        }))
    }
}

/// What the steps leave in one of the machine's poles.
pub(super) fn amplitude_m(
    machine: &Machine,
    start: &Start,
    steps: &[JerkStep],
    index: usize,
) -> f64 {
    let (pole, mut past) = (&machine.poles()[index], start.sum(index));
    if let Some(first) = steps.first().filter(|first| first.t_s > start.t_s) {
        past *= decay(pole.exponent, first.t_s - start.t_s);
    }
    pole.amplitude_m(step_sum(steps, pole.exponent, past))
}

fn check(
    machine: &Machine,
    start: &Start,
    claim: &Claim,
    steps: &[JerkStep],
    left_in: impl Fn(usize) -> f64,
) -> Result<Plan, PlanError> {
    let (method, limits) = (claim.method, &machine.limits);
    let refuse = |flaw| PlanError::Uncertified { method, flaw };
    let mut knots = Knots::for_steps(steps.len() + 1);
    let walk = Walk::along(start, steps, &mut knots).map_err(refuse)?;
    walk.check_jerk(limits).map_err(refuse)?;
    match braking::is_inside(&start.setpoint, limits) {
        true => walk.check_acceleration_and_velocity(limits),
        false => braking::check(&knots, machine),
    }
    .map_err(refuse)?;
    let start_m = start.setpoint.position_m;
    let distance_m = claim.target_m.unwrap_or(walk.slider.state.position_m);
    walk.check_end(limits, distance_m).map_err(refuse)?;
    let reach_m = walk.reach_m(start_m, distance_m);
    let reach_m = check_travel(reach_m, claim.travel_m, start_m).map_err(refuse)?;
    let [residual_m, tail_m] = check_poles(machine, claim.cancelled, left_in).map_err(refuse)?;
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
    cancelled: PoleSet,
    left_in: impl Fn(usize) -> f64,
) -> Result<[f64; 2], Flaw> {
    let (mut left_m, mut claimed_m) = ([0.0; 2], [0.0; 2]);
    for (index, pole) in machine.poles().iter().enumerate() {
        let amplitude_m = left_in(index);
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
