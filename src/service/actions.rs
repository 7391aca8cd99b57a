//! The commands that change axes without making a move: when each is allowed, and what it does.
//! Each checks all of its axes before it changes any.

use std::time::Instant;

use super::axis::{AxisContext, check_each, checks, drive};
use super::moves::Dispatcher;
use super::outbox::Outbox;
use super::protocol::{
    Action, Client, Code, Error, Lease, ResonanceRequest, ResonanceView, Source,
};
use super::waits::{Awaited, AxisGoal};
use crate::config::AxisConfig;
use crate::motion::{Activity, AxisSet, Braking, Command, Interruption, OperationMode};
use crate::plan::contract;
use crate::range::within;
use crate::resonance::Estimate;

/// Starts an action, and returns what its client waits for. `sequence` is the request's place.
pub fn act(
    client: &Client,
    action: Action,
    of: AxisSet,
    sequence: u64,
    axes: &mut [AxisContext],
    moves: &mut Dispatcher,
    out: &mut Outbox,
) -> Result<Awaited, Error> {
    check_each(of, axes, |axis| check(action, client, sequence, axis))?;
    if let Action::Halt(braking) | Action::Stop(braking) = action {
        check_braking(braking)?;
    }
    let mut interrupt = |by: Interruption, braking, goal| {
        // A joint move comes to rest as a whole, and the answer waits for all of it.
        let linked = moves.queue.linked(of);
        moves.interrupt(of, by, braking, &by.into(), axes, out)?;
        if action.is_urgent() {
            linked
                .iter()
                .for_each(|axis| axes[axis].last_halt_sequence = sequence);
        }
        Ok::<_, Error>(Awaited::Axes(
            if action.is_urgent() { linked } else { of },
            goal,
        ))
    };
    let (name, awaited) = match action {
        Action::Halt(braking) => (
            "halt",
            interrupt(Interruption::Halt, braking, AxisGoal::AtRest)?,
        ),
        Action::Stop(braking) => (
            "stop",
            interrupt(Interruption::Stop, braking, AxisGoal::AtRest)?,
        ),
        Action::Disable => (
            "disable",
            interrupt(
                Interruption::Disable,
                Braking::default(),
                AxisGoal::Disabled,
            )?,
        ),
        Action::Enable => (
            "enable",
            send(Command::Enable(of), of, AxisGoal::Enabled, axes, out)?,
        ),
        Action::Home => (
            "home",
            send(Command::Home(of), of, AxisGoal::Homed, axes, out)?,
        ),
        Action::Reset => (
            "reset",
            send(Command::Reset(of), of, AxisGoal::Reset, axes, out)?,
        ),
        Action::SetPosition { position_m } => {
            let axis = of.iter().next().unwrap_or(0);
            let counts = axes[axis].parameters.scale.counts(position_m);
            moves.queue.asked_m[axis] = Some(position_m);
            (
                "set position",
                send(
                    Command::SetPosition { axis, counts },
                    of,
                    AxisGoal::Applied,
                    axes,
                    out,
                )?,
            )
        }
    };
    for index in of.iter() {
        let axis = &mut axes[index];
        if !action.is_urgent() {
            axis.control.take(client);
        }
        if matches!(action, Action::Home | Action::SetPosition { .. }) {
            axis.last_zero_change = axis.last_action;
        }
        let (label, code) = (axis.label.as_deref(), axis.snapshot.error_code);
        if action == Action::Reset && axis.snapshot.fault().is_some() && code != 0 {
            tracing::warn!(
                axis = label,
                drive_error_code = format_args!("{code:#06x}"),
                "resetting the drive's fault"
            );
        }
        tracing::info!(axis = label, %client, "{name}");
    }
    Ok(awaited)
}

fn send(
    command: Command,
    of: AxisSet,
    goal: AxisGoal,
    axes: &mut [AxisContext],
    out: &mut Outbox,
) -> Result<Awaited, Error> {
    let count = out.send(command)?;
    of.iter().for_each(|axis| axes[axis].last_action = count);
    Ok(Awaited::Axes(of, goal))
}

fn check(action: Action, client: &Client, sequence: u64, axis: &AxisContext) -> Result<(), Error> {
    if !action.is_urgent() {
        if action != Action::Disable {
            checks::not_overtaken(axis, sequence)?;
        }
        checks::in_control(axis, client)?;
    }
    let (config, facts) = (&axis.config, axis.facts.unwrap_or_default());
    match action {
        Action::Halt(_) | Action::Stop(_) | Action::Disable => Ok(()),
        Action::Reset => checks::online(axis),
        Action::Enable => {
            checks::operable(axis)?;
            if axis.snapshot.activity == Activity::Disabling || axis.is_being_written {
                return Err(
                    Code::Busy.because("the axis is being disabled, or its drive written to")
                );
            }
            drive::check_mode(&facts, OperationMode::CyclicPosition)?;
            drive::check_quick_stop(config, &facts)
        }
        Action::Home => {
            checks::idle(axis)?;
            // A quiet success would hide a forgotten table from the owner of an incremental encoder.
            if config.drive.homing.is_none() {
                return Err(Code::NotSupported.because(
                    "the config has no [drive.homing], so the encoder is taken to be absolute",
                ));
            }
            drive::check_mode(&facts, OperationMode::Homing)
        }
        Action::SetPosition { position_m } => {
            match axis.snapshot.activity {
                Activity::Disabled if axis.has_applied_commands() && axis.snapshot.at_rest => {
                    checks::operable(axis)?
                }
                Activity::Disabled => {
                    return Err(Code::Busy.because("the slider has not been seen at rest yet"));
                }
                _ => checks::idle(axis)?,
            }
            // A reference mark may lie outside the travel, but not a whole travel away.
            let (least_m, greatest_m) = config.travel_m;
            let span_m = greatest_m - least_m;
            within(
                "position_m",
                position_m,
                least_m - span_m..=greatest_m + span_m,
            )
            .map_err(|cause| Code::OutOfTravel.because(cause))
        }
    }
}

/// A limit above an axis's own is no reason not to stop: the axis's then counts.
fn check_braking(braking: Braking) -> Result<(), Error> {
    within(
        "acceleration_m_per_s2",
        braking.acceleration_m_per_s2,
        contract::ACCELERATION_M_PER_S2,
    )
    .and_then(|()| {
        within(
            "jerk_m_per_s3",
            braking.jerk_m_per_s3,
            contract::JERK_M_PER_S3,
        )
    })
    .map_err(|cause| Code::InvalidLimits.because(cause))
}

/// Anyone may slow an axis down. Speeding it up is for its controller, or whoever slowed it.
pub fn set_override(
    client: &Client,
    factor: f64,
    of: AxisSet,
    axes: &mut [AxisContext],
) -> Result<(), Error> {
    within("factor", factor, 0.0..=1.0).map_err(|cause| Code::InvalidRequest.because(cause))?;
    check_each(of, axes, |axis| {
        match factor <= axis.speed.in_force() || axis.speed.set_by.as_ref() == Some(client) {
            true => Ok(()),
            false => checks::in_control(axis, client),
        }
    })?;
    for index in of.iter() {
        let axis = &mut axes[index];
        // A dial changes too often for more than its ends to be news.
        if (factor == 0.0) != axis.speed.is_paused {
            tracing::info!(axis = axis.label.as_deref(), %client, factor, "override");
        }
        if factor != axis.speed.in_force() {
            axis.speed.set_by = Some(client.clone());
        }
        axis.speed.is_paused = factor == 0.0;
        if factor > 0.0 {
            axis.speed.factor = factor;
        }
    }
    Ok(())
}

pub fn claim(
    client: &Client,
    lease: Lease,
    of: AxisSet,
    axes: &mut [AxisContext],
) -> Result<(), Error> {
    check_each(of, axes, |axis| checks::in_control(axis, client))?;
    for axis in of.iter() {
        axes[axis].control.take(client);
        axes[axis].control.renew(client, lease);
    }
    Ok(())
}

pub fn set_resonance(
    request: &ResonanceRequest,
    axis: &mut AxisContext,
    out: &mut Outbox,
) -> Result<ResonanceView, Error> {
    let estimate = axis.learning.estimate.changed_by(request, &axis.config)?;
    let view = axis
        .learning
        .adopt(estimate, Source::External, &axis.config, out)?;
    let commissioned_hz = axis.config.model.first().frequency_hz();
    if !(0.5..=2.0).contains(&(view.frequency_hz / commissioned_hz)) {
        tracing::warn!(
            axis = axis.label.as_deref(),
            "the new frequency is more than a factor of two from the config's {commissioned_hz:.3} Hz; check its unit"
        );
    }
    Ok(view)
}

/// Takes over the limits and the resonance of an edited config.
pub fn reload(
    edited: &[AxisConfig],
    axes: &mut [AxisContext],
    out: &mut Outbox,
) -> Result<(), Error> {
    if !edited
        .iter()
        .map(|axis| &axis.name)
        .eq(axes.iter().map(|axis| &axis.config.name))
    {
        return Err(Code::InvalidRequest
            .because("the axes' names or order have changed, which needs a restart"));
    }
    let merged = |axis: &AxisContext, edited: &AxisConfig| AxisConfig {
        limits: edited.limits,
        model: edited.model,
        frequency_uncertainty: edited.frequency_uncertainty,
        ..axis.config.clone()
    };
    for (axis, edited) in axes
        .iter()
        .zip(edited)
        .filter(|(axis, edited)| axis.config.limits != edited.limits)
    {
        drive::check_quick_stop(&merged(axis, edited), &axis.facts.unwrap_or_default())
            .map_err(|error| axis.blame(error))?;
    }
    for (axis, edited) in axes.iter_mut().zip(edited) {
        let config = merged(axis, edited);
        let before = std::mem::replace(&mut axis.config, config);
        // As at a restart, the config's uncertainty does not displace a measured estimate.
        let is_recommissioned = edited.model != before.model
            || (axis.learning.estimate.source == Source::Config
                && edited.frequency_uncertainty != before.frequency_uncertainty);
        if is_recommissioned {
            let estimate = Estimate {
                model: edited.model,
                frequency_uncertainty: edited.frequency_uncertainty,
            };
            axis.learning
                .adopt(estimate, Source::Config, &axis.config, out)?;
        }
        axis.learning.reconfigure(&axis.config);
        axis.learning
            .estimate
            .log(axis.label.as_deref(), "planning for this resonance");
    }
    Ok(())
}

/// Stops what each client has started whose heartbeat has run out.
pub fn stop_silent_clients(axes: &mut [AxisContext], moves: &mut Dispatcher, out: &mut Outbox) {
    let (now, by) = (Instant::now(), Interruption::HeartbeatLost);
    for index in 0..axes.len() {
        let axis = &mut axes[index];
        let Some(client) = axis.control.take_silent(now).filter(|_| axis.has_work()) else {
            continue;
        };
        tracing::warn!(axis = axis.label.as_deref(), %client, "the controller's heartbeat stands still: stopping");
        if let Err(error) = moves.interrupt(
            AxisSet::only(index),
            by,
            Braking::default(),
            &by.into(),
            axes,
            out,
        ) {
            tracing::error!("cannot stop: {error}");
        }
    }
}
