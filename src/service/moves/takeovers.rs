//! Decides when a new plan takes over in flight, and what to do if it cannot.
//!
//! The old plan runs until the real-time thread has a certified successor in hand, so a late or
//! failed solve never reaches the drive.

use std::sync::Arc;
use std::time::Duration;

use super::entry::{Attempt, AttemptStage, Entry, MoveStage};
use super::flight;
use super::planning::{Planning, inputs, is_paused};
use crate::motion::{Activity, Command};
use crate::service::axis::AxisContext;
use crate::service::draft::{PlanInputs, Planned};
use crate::service::jobs::Job;
use crate::service::outbox::Outbox;
use crate::service::protocol::{Code, Error, MoveKind};

/// A takeover is planned at least this far ahead, and twice as far after each miss.
const LEAD_S: f64 = 0.4e-3;
const MAX_DOUBLINGS: u32 = 11;
/// An aborting move halts first after this many misses, or this many `axis.solver_budget_ms`.
const MAX_MISSES: u32 = 6;
const MAX_BUDGETS: f64 = 4.0;
/// How often `settle` looks for ringing.
const LISTEN_INTERVAL_S: f64 = 4e-3;

#[derive(Default)]
pub struct Takeovers {
    is_solving: bool,
    /// A running mean of the solves' times. It stays 0 on a virtual clock, which waits for them.
    usual_solve_s: f64,
}

/// A takeover that will not be.
pub struct FailedTakeover {
    pub index: usize,
    pub cause: Error,
}

/// What the running plan should rest on.
fn wanted_inputs(entry: &Entry, axes: &[AxisContext]) -> PlanInputs {
    let inputs = inputs(entry.axes, axes);
    PlanInputs {
        override_factor: if is_paused(entry.axes, axes) {
            0.0
        } else {
            inputs.override_factor
        },
        ..inputs
    }
}

/// Notes that a running move needs a new plan: for the override, an estimate or measured ringing.
pub fn review(entry: &mut Entry, axes: &mut [AxisContext]) {
    let now = axes[0].snapshot.cycle;
    let is_free = entry.attempt.is_none() && entry.abort_cause.is_none();
    let Some(mut running) = entry
        .running()
        .filter(|running| is_free && running.retry_at <= now)
    else {
        return;
    };
    let wanted = wanted_inputs(entry, axes);
    let mut methods = entry
        .spec
        .paths()
        .map(|targets_m| entry.spec.method_for(targets_m, axes));
    let follows_estimate =
        methods.any(|method| method.needs_solver()) && entry.spec.kind == MoveKind::Move;
    let mut is_stale = wanted.override_factor != running.inputs.override_factor
        || (follows_estimate
            && wanted.revision != running.inputs.revision
            && wanted.override_factor > 0.0);
    let is_observed = |cycle: &mut u64| {
        entry
            .axes
            .iter()
            .all(|axis| axes[axis].learning.observed_cycle >= *cycle)
    };
    if running.listen_at.take_if(is_observed).is_some() && wanted.override_factor > 0.0 {
        is_stale |= flight::hears_ringing(entry, axes);
        let interval = (LISTEN_INTERVAL_S / axes[0].parameters.cycle_s) as u64;
        running.listen_at = (entry.spec.kind == MoveKind::Settle).then_some(now + interval);
    }
    entry.attempt = is_stale.then(|| Attempt::wanted(wanted.override_factor == 0.0));
    running.inputs = wanted;
    entry.stage = MoveStage::Running(running);
}

impl Takeovers {
    /// Starts on the first takeover that is wanted and can be planned now.
    pub fn start_next(
        &mut self,
        entries: &mut [Entry],
        planning: &mut Planning,
        axes: &mut [AxisContext],
        is_real_time: bool,
        out: &mut Outbox,
    ) -> Result<(), FailedTakeover> {
        let is_ready = |entry: &Entry| {
            let is_beside =
                |other: &Entry| other.axes.overlaps(entry.axes) && other.sent_takeover().is_some();
            entry
                .attempt
                .as_ref()
                .is_some_and(|attempt| matches!(attempt.stage, AttemptStage::Wanted))
                && entry
                    .axes
                    .iter()
                    .all(|axis| axes[axis].has_applied_commands())
                && !entries.iter().any(is_beside)
        };
        let Some(index) = entries
            .iter()
            .position(is_ready)
            .filter(|_| !self.is_solving)
        else {
            return Ok(());
        };
        let stage = self.plan(&entries[index], entries, planning, axes, is_real_time, out);
        match (
            stage.map_err(|cause| FailedTakeover { index, cause })?,
            &mut entries[index].attempt,
        ) {
            (Some(stage), Some(attempt)) => attempt.stage = stage,
            (_, attempt) => *attempt = None,
        }
        Ok(())
    }

    /// `None` if the old plans end before a new one could take over.
    fn plan(
        &mut self,
        entry: &Entry,
        entries: &[Entry],
        planning: &mut Planning,
        axes: &mut [AxisContext],
        is_real_time: bool,
        out: &mut Outbox,
    ) -> Result<Option<AttemptStage>, Error> {
        let Some(attempt) = &entry.attempt else {
            return Ok(None);
        };
        let (now, cycle_s) = (axes[0].snapshot.cycle, axes[0].parameters.cycle_s);
        let lead_s = LEAD_S.max(if attempt.is_pause {
            0.0
        } else {
            1.5 * self.usual_solve_s
        });
        let cycle =
            now + (((lead_s / cycle_s - 1e-9).ceil() as u64) << attempt.misses.min(MAX_DOUBLINGS));

        // Of an axis's started moves only the last can still have setpoints.
        let latest = |axis| {
            entries
                .iter()
                .rfind(|other| other.has_started() && other.axes.contains(axis))
        };
        let mut running: Vec<&Entry> = Vec::new();
        let mut outlasts_lead = false;
        for axis in entry.axes.iter() {
            if let (Some(old), Some(rest_cycle)) = (latest(axis), axes[axis].snapshot.rest_cycle) {
                outlasts_lead |= rest_cycle > cycle || old.planned.motion.ends_short;
                running.push(old);
            }
        }
        if !outlasts_lead
            || (entry.has_started() && running.iter().any(|old| old.ticket != entry.ticket))
        {
            return Ok(None);
        }
        if attempt.is_pause {
            return send(flight::pause(entry, cycle, axes), out).map(Some);
        }
        if !entry.has_started() {
            check_aborting(entry, attempt, axes, is_real_time)?;
        }
        out.jobs.push(Job::SolveTakeover(flight::draft_takeover(
            entry, &running, cycle, planning, axes,
        )?));
        self.is_solving = true;
        Ok(Some(AttemptStage::Solving))
    }

    pub fn finish(
        &mut self,
        ticket: u64,
        planned: Result<Planned, Error>,
        entries: &mut [Entry],
        is_real_time: bool,
        out: &mut Outbox,
    ) -> Result<(), FailedTakeover> {
        self.is_solving = false;
        if let Some(planned) = planned.as_ref().ok().filter(|_| is_real_time) {
            // One slow solve must not delay the takeovers after it.
            let solve_s = planned
                .summary
                .planning_s
                .min(2.0 * self.usual_solve_s + 4.0 * LEAD_S);
            self.usual_solve_s += (solve_s - self.usual_solve_s) / 4.0;
        }
        let Some(index) = entries.iter().position(|entry| entry.ticket == ticket) else {
            return Ok(());
        };
        if let Some(Attempt {
            stage: stage @ AttemptStage::Solving,
            ..
        }) = &mut entries[index].attempt
        {
            *stage = planned
                .and_then(|planned| send(planned, out))
                .map_err(|cause| FailedTakeover { index, cause })?;
        }
        Ok(())
    }
}

fn send(planned: Planned, out: &mut Outbox) -> Result<AttemptStage, Error> {
    out.send(Command::Run(Arc::clone(&planned.motion)))?;
    Ok(AttemptStage::Sent(planned))
}

fn check_aborting(
    entry: &Entry,
    attempt: &Attempt,
    axes: &[AxisContext],
    is_real_time: bool,
) -> Result<(), Error> {
    let each = || entry.axes.iter().map(|axis| &axes[axis]);
    let budget_ms = each()
        .map(|axis| axis.config.axis.solver_budget_ms)
        .fold(0.0, f64::max);
    let waited = if is_real_time {
        entry.received.elapsed()
    } else {
        Duration::ZERO
    };
    let cause = if each().any(|axis| axis.snapshot.activity == Activity::Stopping) {
        "the axis was braking already"
    } else if is_paused(entry.axes, axes) {
        "the override is 0"
    } else if attempt.misses >= MAX_MISSES || waited.as_secs_f64() * 1e3 >= MAX_BUDGETS * budget_ms
    {
        "the new plan was not ready in time"
    } else {
        return Ok(());
    };
    Err(Code::CannotPlan.because(cause))
}

/// What a running move does when no new plan is found for it. Returns whether it can go on.
pub fn fall_back(entry: &mut Entry, axes: &[AxisContext]) -> bool {
    let Some(mut running) = entry.running() else {
        return false;
    };
    let (now, planned) = (axes[0].snapshot.cycle, entry.planned.inputs);
    let rest_cycle = entry
        .axes
        .iter()
        .filter_map(|axis| axes[axis].snapshot.rest_cycle)
        .max()
        .unwrap_or(0);
    // From rest a plan can always be made, so the way to a lower speed leads through a pause.
    let must_slow = running.inputs.override_factor < planned.override_factor;
    entry.attempt = must_slow.then(|| Attempt::wanted(true));
    if entry.planned.motion.ends_short {
        (running.inputs, running.retry_at) = (planned, rest_cycle);
    }
    entry.stage = MoveStage::Running(running);
    !entry.planned.motion.ends_short || now < rest_cycle
}
