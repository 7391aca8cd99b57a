//! Clients that wait for a state, and what counts as having reached it.

use super::axis::{AxisView, MachineView};
use super::protocol::{Code, Error, MachineStatus, Reply, name_of};
use crate::motion::{Activity, AxisSet};

/// How long a halt or a disable waits for a slider without setpoints to come to rest.
const COASTING_PATIENCE_S: f64 = 10.0;

/// A state of an axis that a client waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AxisGoal {
    Enabled,
    Disabled,
    Reset,
    Homed,
    AtRest,
    /// The snapshot shows the last command.
    Applied,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    Axes(AxisSet, AxisGoal),
    /// The real-time thread has the latest plan of every queued move.
    Replanned,
    /// No write of an estimate is due or under way.
    Saved,
    /// The virtual clock has used up the time that it was given.
    ClockHeld,
}

pub struct Waiter {
    pub awaited: Awaited,
    pub since_cycle: u64,
    pub reply: Reply<MachineStatus>,
}

impl Waiter {
    /// Whether only the passing of cycles can end the wait.
    pub fn needs_cycles(&self) -> bool {
        !matches!(self.awaited, Awaited::Saved | Awaited::ClockHeld)
    }
}

/// `None` while the wait goes on for any of the axes; then the first failure, if there is one.
pub fn outcome(
    of: AxisSet,
    goal: AxisGoal,
    since_cycle: u64,
    machine: &MachineView,
) -> Option<Result<(), Error>> {
    let each = machine.each(of).map(|axis| {
        Some(outcome_of_one(goal, since_cycle, axis)?.map_err(|error| axis.with_axis(error)))
    });
    Some(each.collect::<Option<Vec<_>>>()?.into_iter().collect())
}

fn outcome_of_one(goal: AxisGoal, since_cycle: u64, axis: &AxisView) -> Option<Result<(), Error>> {
    use Activity::*;
    use AxisGoal as Goal;
    let snapshot = axis.snapshot;
    match (goal, snapshot.activity) {
        _ if !axis.has_applied_commands => None,
        (Goal::Applied, _) => Some(Ok(())),
        (Goal::Enabled | Goal::Disabled, Enabling)
        | (Goal::Reset, Resetting(_))
        | (Goal::Homed, Homing)
        | (Goal::AtRest | Goal::Disabled, Stopping | Homing | Disabling) => None,
        // The halt came after the last setpoint, and the slider is not yet in position.
        (Goal::AtRest, Moving | Standstill) if axis.workload.has_ending_moves => None,
        // It was seen in position, and another move has been started since.
        (Goal::AtRest, Moving) => Some(Ok(())),
        (Goal::AtRest | Goal::Disabled, _) => seen_at_rest(goal, since_cycle, axis),
        (_, Faulted(fault) | Resetting(fault)) => Some(Err(fault.into())),
        (Goal::Reset, _) if snapshot.locked => Some(Err(Code::StopLocked
            .because("a stop is still braking the slider, and its lock holds until standstill"))),
        (Goal::Reset, _) | (Goal::Enabled, Standstill | Moving | Stopping | Homing) => Some(Ok(())),
        (Goal::Homed, _) if snapshot.referenced => Some(Ok(())),
        (Goal::Enabled | Goal::Homed, _) => Some(Err(match axis.last_interruption {
            Some((cycle, cause)) if *cycle >= since_cycle => cause.clone(),
            _ => Code::Halted.because(format!(
                "another command came between: the axis is in {}",
                name_of(axis.state())
            )),
        })),
    }
}

/// Only the encoder can show a standstill: a slider may be dragged, or creep after its setpoint.
fn seen_at_rest(goal: AxisGoal, since_cycle: u64, axis: &AxisView) -> Option<Result<(), Error>> {
    let snapshot = axis.snapshot;
    if !snapshot.online {
        return Some(Err(Code::Offline.because(
            "the command holds, but the drive does not answer, so nobody has seen the slider stop",
        )));
    }
    let is_faulted = snapshot.fault().is_some();
    let keeps_torque = goal == AxisGoal::Disabled && is_faulted && snapshot.powered;
    if snapshot.at_rest && !keeps_torque {
        return Some(Ok(()));
    }
    let what = if snapshot.at_rest {
        "the drive still has torque"
    } else {
        "the slider still moves"
    };
    (axis.parameters.seconds_between(since_cycle, snapshot.cycle) > COASTING_PATIENCE_S)
        .then(|| Err(Code::NotStill.because(format!("{what} after {COASTING_PATIENCE_S} s"))))
}
