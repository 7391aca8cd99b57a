//! Whether an axis's state allows a command.

use super::context::AxisContext;
use crate::motion::Activity;
use crate::service::protocol::{Client, Code, Error};

/// The share of the travel by which a quick stop may have overrun it. Further out, the zero is
/// probably wrong, and the way back longer than the machine.
const CREDIBLE_OVERRUN: f64 = 0.1;

pub fn in_control(axis: &AxisContext, client: &Client) -> Result<(), Error> {
    match axis.controller() {
        Some(other) if other != client => Err(Code::NotInControl.because(format!(
            "{other} is in control; until it is done, others may only halt, stop, slow down or send an estimate"
        ))),
        _ => Ok(()),
    }
}

/// A halt goes ahead of the requests that wait, and none of those may undo it.
pub fn not_overtaken(axis: &AxisContext, sequence: u64) -> Result<(), Error> {
    match sequence < axis.last_halt_sequence {
        true => Err(Code::Halted.because("a halt or stop overtook the command")),
        false => Ok(()),
    }
}

pub fn online(axis: &AxisContext) -> Result<(), Error> {
    match axis.snapshot.online && axis.facts.is_some() {
        true => Ok(()),
        false => {
            Err(Code::Offline
                .because("the drive is offline, so ask again once the bus has come up"))
        }
    }
}

pub fn operable(axis: &AxisContext) -> Result<(), Error> {
    if let Some(fault) = axis.snapshot.fault() {
        return Err(Code::ErrorStop.because(format!(
            "the axis is in error_stop and needs a reset: {fault}"
        )));
    }
    online(axis)?;
    if axis.snapshot.locked {
        return Err(Code::StopLocked.because("a stop has locked the axis, which needs a reset"));
    }
    Ok(())
}

/// Checks that the axis can take a move, now or after the ones it has.
pub fn takes_moves(axis: &AxisContext) -> Result<(), Error> {
    operable(axis)?;
    match axis.snapshot.activity {
        _ if axis.commands_handled < axis.last_zero_change => {
            Err(Code::Busy.because("the axis is being given a new zero"))
        }
        Activity::Homing => Err(Code::Busy.because("the axis is homing")),
        Activity::Standstill | Activity::Moving | Activity::Stopping => Ok(()),
        _ => Err(Code::NotEnabled.because("the axis is disabled: enable it first")),
    }
}

pub fn idle(axis: &AxisContext) -> Result<(), Error> {
    takes_moves(axis)?;
    if axis.snapshot.activity == Activity::Standstill
        && !axis.has_work()
        && axis.has_applied_commands()
    {
        return Ok(());
    }
    Err(Code::Busy.because("the axis has not finished its last command, and this needs standstill"))
}

/// Only a jog may start from a position that is in doubt.
pub fn position_is_trusted(axis: &AxisContext) -> Result<(), Error> {
    if !axis.snapshot.referenced {
        return Err(
            Code::NotReferenced.because("the axis is not referenced: home it first, or jog")
        );
    }
    let (least_m, greatest_m) = axis.config.travel_m;
    let margin_m = CREDIBLE_OVERRUN * (greatest_m - least_m);
    // The home position may well lie outside the travel.
    let home_m = axis
        .snapshot
        .reference_counts
        .map_or(least_m, |counts| axis.metres(counts));
    let at_m = axis.metres(axis.snapshot.target_counts);
    if !(least_m.min(home_m) - margin_m..=greatest_m.max(home_m) + margin_m).contains(&at_m) {
        return Err(Code::OutOfTravel.because(format!(
            "the slider reads {at_m} m, far outside the travel, {least_m} to {greatest_m} m: \
             jog it back, or correct its zero (axis.zero_counts, for an absolute encoder)"
        )));
    }
    Ok(())
}

/// Checks a limit that a request brings along.
pub fn limit(name: &str, asked: Option<f64>, least: f64, configured: f64) -> Result<(), Error> {
    match asked {
        Some(value) if !(least..=configured).contains(&value) => Err(Code::InvalidLimits.because(format!(
            "{name} is {value:?}, but must be at least {least} and at most the configured {configured}"
        ))),
        _ => Ok(()),
    }
}
