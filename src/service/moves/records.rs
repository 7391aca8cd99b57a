//! What is said of a move: its record, its line in the log, and the answer to whoever waits.

use std::time::Instant;

use super::entry::Entry;
use super::history::History;
use crate::motion::{AxisSet, Outcome};
use crate::service::axis::AxisContext;
use crate::service::outbox::Outbox;
use crate::service::protocol::{
    Code, Error, MoveKind, MoveRecord, MoveState, Notification, name_of,
};
use crate::text::significant;

#[derive(Default)]
pub struct Records {
    pub history: History,
    /// Moves that are over, in order, and whose records wait for a measured residual.
    closing: Vec<Ending>,
}

struct Ending {
    ticket: u64,
    axes: AxisSet,
    outcome: Outcome,
    state: MoveState,
    error: Option<Error>,
    ended_s: f64,
    /// For each axis, its residual or the count of the assessment that will bring it.
    residuals_m: Vec<Result<Option<f64>, u64>>,
}

impl Records {
    pub fn closing_axes(&self) -> impl Iterator<Item = AxisSet> {
        self.closing.iter().map(|ending| ending.axes)
    }

    /// Shows the entry's plan in its record. A plan that took over in flight adds to what has run.
    pub fn note_plan(&mut self, entry: &Entry, cycle_s: f64) {
        let Some(record) = self
            .history
            .record_mut(entry.ticket)
            .filter(|_| !entry.planned.motion.ends_short)
        else {
            return;
        };
        let mut plan = entry.planned.summary.clone();
        if let Some(cycles) = entry
            .running()
            .map(|running| running.cycle - running.first_cycle)
            .filter(|&cycles| cycles > 0)
        {
            (plan.from_m, plan.distance_m) = (record.plan.from_m, record.plan.distance_m);
            plan.cycles += cycles;
            plan.duration_s += cycles as f64 * cycle_s;
            for (leg, first) in plan.axes.values_mut().zip(record.plan.axes.values()) {
                leg.from_m = first.from_m;
                leg.duration_s += cycles as f64 * cycle_s;
            }
        }
        let reasons: Vec<_> = entry.remark.iter().cloned().chain(plan.reason).collect();
        plan.reason = (!reasons.is_empty()).then(|| reasons.join("; "));
        record.plan = plan;
    }

    pub fn note_start(&mut self, entry: &Entry, started_s: f64, at: Instant, out: &mut Outbox) {
        if let Some(record) = self.history.record_mut(entry.ticket) {
            record.state = MoveState::Moving;
            record.started_s.get_or_insert(started_s);
            record
                .start_delay_s
                .get_or_insert(at.saturating_duration_since(entry.received).as_secs_f64());
            out.notifications
                .push(Notification::Move(Box::new(record.clone())));
        }
    }

    /// Adds to the reason of a move that is under way.
    pub fn remark(&mut self, ticket: u64, remark: &str) {
        if let Some(record) = self.history.record_mut(ticket) {
            tracing::warn!(id = record.id, "{remark}");
            let earlier = record.plan.reason.take().map(|reason| reason + "; ");
            record.plan.reason = Some(earlier.unwrap_or_default() + remark);
        }
    }

    /// Ends a move. With a `failure`, it has failed though its sliders have arrived.
    pub fn end(
        &mut self,
        entry: Entry,
        outcome: Outcome,
        mut failure: Option<Error>,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        let has_run = matches!(outcome, Outcome::Done { .. } | Outcome::Halted { .. });
        let is_done = matches!(outcome, Outcome::Done { .. });
        let residual_m = |axis: &mut AxisContext| {
            let assessment = axis.learning.note_move_end(axis.snapshot.cycle);
            match axis.learning.vibration().residual_m {
                None if is_done && axis.config.base_signal().is_some() => Err(assessment),
                found => Ok(found),
            }
        };
        let residuals_m: Vec<_> = entry
            .axes
            .iter()
            .map(|axis| {
                if has_run {
                    residual_m(&mut axes[axis])
                } else {
                    Ok(None)
                }
            })
            .collect();
        if entry.spec.kind == MoveKind::Settle && is_done && entry.planned.motion.dwell_cycles > 0 {
            let mut each = entry.axes.iter().zip(&residuals_m);
            let is_still = each.all(|(axis, found)| {
                found.is_ok_and(|found| {
                    found.is_some_and(|m| m <= axes[axis].config.axis.tolerance_m)
                })
            });
            failure = (!is_still).then(|| {
                Code::NoSignal.because(
                    "the base sensor shows neither stillness nor ringing that is safe to cancel",
                )
            });
        }
        let aborted = |cause: Error| {
            (
                MoveState::Aborted,
                entry.abort_cause.clone().or(Some(cause)),
            )
        };
        let (state, error) = match outcome {
            Outcome::Done { .. } if failure.is_some() => (MoveState::Failed, failure),
            Outcome::Done { .. } => (MoveState::Done, None),
            Outcome::Failed { axis, fault } => (MoveState::Failed, Some(axes[axis].blame(fault))),
            Outcome::Halted { by, .. } => aborted(by.into()),
            Outcome::Superseded => aborted(crate::motion::Interruption::AbortingMove.into()),
            Outcome::Dropped => {
                aborted(Code::Halted.because("the axis was stopping when the move reached it"))
            }
        };
        if entry.spec.kind == MoveKind::Probe {
            entry
                .axes
                .iter()
                .for_each(|axis| axes[axis].learning.continue_probe(error.as_ref(), out));
        }
        let ended_s = axes[0].time_s();
        self.closing.push(Ending {
            ticket: entry.ticket,
            axes: entry.axes,
            outcome,
            state,
            error,
            ended_s,
            residuals_m,
        });
        self.close(axes, false, out);
    }

    /// Closes the records whose residuals are known, or with `at_once` all of them.
    pub fn close(&mut self, axes: &mut [AxisContext], at_once: bool, out: &mut Outbox) {
        for mut ending in std::mem::take(&mut self.closing) {
            for (axis, residual_m) in ending.axes.iter().zip(&mut ending.residuals_m) {
                let (count, found_m) = axes[axis].learning.assessed;
                if residual_m.is_err_and(|awaited| awaited <= count) {
                    *residual_m = Ok(found_m);
                }
            }
            let Some(record) = self.history.record_mut(ending.ticket) else {
                continue;
            };
            if !at_once && ending.residuals_m.iter().any(Result::is_err) {
                self.closing.push(ending);
                continue;
            }
            complete(record, &ending, axes);
            report(record, ending.axes, axes);
            out.notifications
                .push(Notification::Move(Box::new(record.clone())));
            let most = ending
                .axes
                .iter()
                .next()
                .map_or(0, |axis| axes[axis].config.axis.kept_moves);
            self.history.close(ending.ticket, most);
        }
    }
}

fn complete(record: &mut MoveRecord, ending: &Ending, axes: &[AxisContext]) {
    let each = ending.axes.iter().zip(&ending.residuals_m);
    for ((axis, residual_m), leg) in each.zip(record.plan.axes.values_mut()) {
        leg.measured_residual_m = residual_m.unwrap_or(None);
        match ending.outcome {
            Outcome::Done { error_counts } => {
                leg.position_error_m = Some(axes[axis].metres(error_counts[axis]))
            }
            Outcome::Halted { at_counts, .. } => {
                leg.stopped_at_m = Some(axes[axis].metres(at_counts[axis]))
            }
            _ => {}
        }
    }
    let legs = || record.plan.axes.values();
    record.measured_residual_m =
        legs().try_fold(0.0, |most, leg| Some(leg.measured_residual_m?.max(most)));
    record.position_error_m = legs()
        .filter_map(|leg| leg.position_error_m)
        .reduce(f64::max);
    record.stopped_at_m = record
        .plan
        .to_m
        .and(legs().find_map(|leg| leg.stopped_at_m));
    (record.state, record.error, record.ended_s) =
        (ending.state, ending.error.clone(), Some(ending.ended_s));
}

/// Logs and counts the move, for each of its axes.
fn report(record: &MoveRecord, of: AxisSet, axes: &mut [AxisContext]) {
    let plan = &record.plan;
    for (index, leg) in of.iter().zip(plan.axes.values()) {
        let axis = &mut axes[index];
        let measured_residual_m = leg
            .measured_residual_m
            .map(|residual| significant(residual, 3));
        tracing::info!(
            id = record.id,
            axis = axis.label.as_deref(),
            state = %name_of(record.state),
            kind = %name_of(record.kind),
            client = %record.client,
            distance_m = plan.to_m.map_or(significant(leg.to_m - leg.from_m, 12), |_| plan.distance_m),
            to_m = leg.to_m,
            stopped_at_m = leg.stopped_at_m,
            method = %leg.method,
            duration_s = significant(leg.duration_s, 6),
            planning_s = significant(plan.planning_s, 3),
            resonance_revision = leg.resonance_revision,
            measured_residual_m,
            reason = plan.reason.as_deref(),
            cause = record.error.as_ref().map(|error| error.message.as_str()),
            "move"
        );
        if record.started_s.is_some() {
            axis.last_residual_m = leg.measured_residual_m;
        }
        match record.state {
            MoveState::Done => axis.totals.moves_done += 1,
            MoveState::Aborted => axis.totals.moves_aborted += 1,
            _ => axis.totals.moves_failed += 1,
        }
        let tolerance_m = axis.config.axis.tolerance_m;
        if record.kind != MoveKind::Probe
            && leg
                .measured_residual_m
                .is_some_and(|found| found > tolerance_m)
        {
            axis.totals.moves_above_tolerance += 1;
            let axis = axis.label.as_deref();
            tracing::warn!(
                id = record.id,
                axis,
                measured_residual_m,
                tolerance_m,
                "the base rings above the tolerance"
            );
        }
    }
}
