//! Whether an axis's state allows a command.

use super::{AxisView, drive};
use crate::motion::{Activity, OperationMode};
use crate::range::within;
use crate::service::protocol::{Action, Client, Code, Error};

/// The share of the travel by which a quick stop may have overrun it. Further out, the zero is
/// probably wrong, and the way back longer than the machine.
const CREDIBLE_OVERRUN: f64 = 0.1;

pub fn in_control(axis: &AxisView, client: &Client) -> Result<(), Error> {
    match axis.controller() {
        Some(other) if other != client => Err(Code::NotInControl.because(format!(
            "{other} is in control; until it is done, others may only halt, stop, slow down or send an estimate"
        ))),
        _ => Ok(()),
    }
}

/// A halt goes ahead of the requests that wait, and none of those may undo it.
pub fn not_overtaken(axis: &AxisView, sequence: u64) -> Result<(), Error> {
    match axis.control.has_overtaken(sequence) {
        true => Err(Code::Halted.because("a halt or stop overtook the command")),
        false => Ok(()),
    }
}

pub fn online(axis: &AxisView) -> Result<(), Error> {
    match axis.snapshot.online && axis.facts.is_some() {
        true => Ok(()),
        false => {
            Err(Code::Offline
                .because("the drive is offline, so ask again once the bus has come up"))
        }
    }
}

pub fn operable(axis: &AxisView) -> Result<(), Error> {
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
pub fn takes_moves(axis: &AxisView) -> Result<(), Error> {
    operable(axis)?;
    match axis.snapshot.activity {
        _ if axis.awaits_new_zero => Err(Code::Busy.because("the axis is being given a new zero")),
        Activity::Homing => Err(Code::Busy.because("the axis is homing")),
        Activity::Standstill | Activity::Moving | Activity::Stopping => Ok(()),
        _ => Err(Code::NotEnabled.because("the axis is disabled: enable it first")),
    }
}

pub fn idle(axis: &AxisView) -> Result<(), Error> {
    takes_moves(axis)?;
    if axis.snapshot.activity == Activity::Standstill
        && !axis.has_work()
        && axis.has_applied_commands
    {
        return Ok(());
    }
    Err(Code::Busy.because("the axis has not finished its last command, and this needs standstill"))
}

/// Only a jog may start from a position that is in doubt.
pub fn position_is_trusted(axis: &AxisView) -> Result<(), Error> {
    if !axis.snapshot.referenced {
        return Err(Code::NotReferenced.because(match axis.config.drive.homing {
 Some(_) => "the axis is not referenced: home it first, or jog",
 None => "the drive is not the one that the zero was found with: jog to a known place, and set the position",
}));
    }
    let (least_m, greatest_m) = axis.config.travel_m;
    let margin_m = CREDIBLE_OVERRUN * (greatest_m - least_m);
    // The home position may well lie outside the travel.
    let home_m = axis
        .snapshot
        .home_counts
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

/// Checks that the axis stands in a known place, and that a move would start at once.
pub fn ready_to_measure(axis: &AxisView) -> Result<(), Error> {
    idle(axis)?;
    position_is_trusted(axis)?;
    match axis.control.overrides().is_paused {
        true => Err(Code::Busy.because("the override is 0")),
        false => Ok(()),
    }
}

/// Checks a command that makes no move. `is_being_written` tells of a user's SDO write.
pub fn allows(axis: &AxisView, action: Action, is_being_written: bool) -> Result<(), Error> {
    let (config, facts) = (axis.config, axis.facts.copied().unwrap_or_default());
    match action {
        Action::Halt(_) | Action::Stop(_) | Action::Disable => Ok(()),
        Action::Reset => online(axis),
        Action::Enable => {
            operable(axis)?;
            if axis.snapshot.activity == Activity::Disabling || is_being_written {
                return Err(
                    Code::Busy.because("the axis is being disabled, or its drive written to")
                );
            }
            drive::check_mode(&facts, OperationMode::CyclicPosition)?;
            drive::check_quick_stop(config, &facts)
        }
        Action::Home => {
            idle(axis)?;
            // A quiet success would hide a forgotten table from the owner of an incremental encoder.
            if config.drive.homing.is_none() {
                return Err(Code::NotSupported.because(
                    "the config has no [drive.homing], so the encoder is taken to be absolute",
                ));
            }
            drive::check_mode(&facts, OperationMode::Homing)
        }
        Action::SetPosition { position_m } => may_set_position(axis, position_m),
    }
}

fn may_set_position(axis: &AxisView, position_m: f64) -> Result<(), Error> {
    if !axis.config.axis.allow_set_position {
        return Err(Code::Forbidden.because("axis.allow_set_position is false"));
    }
    match axis.snapshot.activity {
        Activity::Disabled if axis.has_applied_commands && axis.snapshot.at_rest => operable(axis),
        Activity::Disabled => Err(Code::Busy.because("the slider has not been seen at rest yet")),
        _ => idle(axis),
    }?;
    // A reference mark may lie outside the travel, but not a whole travel away.
    let (least_m, greatest_m) = axis.config.travel_m;
    let span_m = greatest_m - least_m;
    let credible_m = least_m - span_m..=greatest_m + span_m;
    within("position_m", position_m, credible_m).map_err(|cause| Code::OutOfTravel.because(cause))
}
