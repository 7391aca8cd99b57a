//! What the service makes of the axis's events: records, log lines and answers.

use std::sync::Arc;
use std::time::Instant;

use super::planning::summarise;
use super::queue::{Entry, Progress};
use super::{
    Code, Error, FaultRecord, MoveRecord, MoveState, Notification, Service, name_of, timestamp,
};
use crate::motion::{Event, Fault, Move, Outcome};
use crate::text::significant;

impl Service {
    pub(super) fn handle_event(&mut self, event: Event, at: Instant) {
        match event {
            Event::Started(planned) => self.start_move(planned, at),
            Event::Ended(planned, outcome) => {
                if let Some(entry) = self
                    .index_of(&planned)
                    .and_then(|index| self.queue.remove(index))
                {
                    self.end_move(entry, outcome);
                }
            }
            Event::Superseded(planned) => drop(planned),
            Event::Fault(fault) => self.handle_fault(fault),
        }
    }

    fn index_of(&self, planned: &Move) -> Option<usize> {
        self.queue
            .iter()
            .position(|entry| entry.planned.ticket == planned.ticket)
    }

    fn start_move(&mut self, planned: Arc<Move>, at: Instant) {
        let started_s = self.seconds_at(self.axis.cycle);
        let Some(entry) = self
            .index_of(&planned)
            .and_then(|index| self.queue.get_mut(index))
        else {
            return;
        };
        // The plan that the axis had in hand counts, even if a newer one was on its way.
        let record = self.history.update(&entry.id, |record| {
            record.state = MoveState::Moving;
            record.plan = summarise(&planned, &self.parameters);
            record.started_s = Some(started_s);
            record.start_delay_s = Some(at.saturating_duration_since(entry.received).as_secs_f64());
        });
        entry.planned = planned;
        entry.progress = Progress::Started;
        if let Some(record) = record {
            self.notify(Notification::Move(record));
        }
    }

    pub(super) fn handle_fault(&mut self, fault: Fault) {
        let record = FaultRecord {
            time: timestamp(),
            position_m: self.parameters.scale.metres(self.axis.position_counts),
            error: fault.into(),
        };
        tracing::error!(code = %name_of(record.error.code), position_m = record.position_m, "error stop: {fault}");
        self.give_up_moves(&record.error);
        if let Some(store) = &self.store {
            store.save_fault_trace(&record.time, self.telemetry.trace.last_seconds());
        }
        self.telemetry.note_fault(record.clone());
        self.notify(Notification::Fault(record));
    }

    /// Notes why the present moves will not reach their targets. The axis ends those that it has.
    pub(super) fn give_up_moves(&mut self, cause: &Error) {
        self.abandon_probe(cause);
        for mut entry in std::mem::take(&mut self.queue) {
            entry.given_up.get_or_insert_with(|| cause.clone());
            match entry.progress {
                Progress::Unsent => self.end_move(entry, Outcome::Dropped),
                _ => self.queue.push_back(entry),
            }
        }
    }

    pub(super) fn fail_every_move(&mut self, fault: Fault) {
        while let Some(entry) = self.queue.pop_front() {
            let outcome = if entry.has_started() {
                Outcome::Failed(fault)
            } else {
                Outcome::Dropped
            };
            self.end_move(entry, outcome);
        }
    }

    fn end_move(&mut self, entry: Entry, outcome: Outcome) {
        let scale = self.parameters.scale;
        let ended_s = self.seconds_at(self.axis.cycle);
        let came_to_rest = matches!(outcome, Outcome::Done { .. } | Outcome::Halted { .. });
        let assessment = self
            .tracker
            .as_mut()
            .filter(|_| came_to_rest)
            .map(|tracker| tracker.assess());
        let (state, error) = match outcome {
            Outcome::Done { .. } => (MoveState::Done, None),
            Outcome::Halted { by, .. } => (MoveState::Aborted, entry.given_up.or(Some(by.into()))),
            Outcome::Failed(fault) => (MoveState::Failed, Some(fault.into())),
            Outcome::Dropped => {
                let unready =
                    || Code::Halted.because("the axis was stopping when the move reached it");
                (
                    MoveState::Aborted,
                    entry.given_up.or_else(|| Some(unready())),
                )
            }
        };
        let record = self.history.end(&entry.id, |record| {
            record.state = state;
            record.error = error;
            record.ended_s = Some(ended_s);
            record.measured_residual_m = assessment
                .as_ref()
                .and_then(|assessment| assessment.residual_m);
            match outcome {
                Outcome::Done { error_counts } => {
                    record.position_error_m = Some(scale.metres(error_counts))
                }
                Outcome::Halted { at_counts, .. } => {
                    record.stopped_at_m = Some(scale.metres(at_counts))
                }
                Outcome::Failed(_) | Outcome::Dropped => {}
            }
        });
        let Some(record) = record else { return };
        let is_probe = self.probe.is_some();
        self.report_move(&record, is_probe);
        match assessment {
            _ if is_probe => {
                // The tracker takes its verdict for adopted, but here only the probe's fit counts.
                self.restart_tracker();
                self.continue_probe(&record);
            }
            Some(assessment) => self.follow_verdict(&assessment),
            None => {}
        }
        self.notify(Notification::Move(record));
    }

    fn report_move(&mut self, record: &MoveRecord, is_meant_to_ring: bool) {
        let plan = &record.plan;
        tracing::info!(
            id = record.id,
            state = %name_of(record.state),
            distance_m = plan.distance_m,
            to_m = plan.to_m,
            method = %plan.method,
            duration_s = significant(plan.duration_s, 6),
            planning_s = significant(plan.planning_s, 3),
            resonance_revision = plan.resonance_revision,
            measured_residual_m = record.measured_residual_m.map(|residual| significant(residual, 3)),
            reason = plan.reason.as_deref(),
            cause = record.error.as_ref().map(|error| error.message.as_str()),
            "move"
        );
        if record.started_s.is_some() {
            self.telemetry.last_residual_m = record.measured_residual_m;
        }
        let totals = &mut self.telemetry.totals;
        match record.state {
            MoveState::Done => totals.moves_done += 1,
            MoveState::Aborted => totals.moves_aborted += 1,
            _ => totals.moves_failed += 1,
        }
        let tolerance_m = self.config.axes[0].axis.tolerance_m;
        if let Some(residual_m) = record
            .measured_residual_m
            .filter(|&residual| residual > tolerance_m)
            && !is_meant_to_ring
        {
            totals.moves_above_tolerance += 1;
            let measured_residual_m = significant(residual_m, 3);
            tracing::warn!(
                id = record.id,
                measured_residual_m,
                tolerance_m,
                "the base rings above the tolerance"
            );
        }
    }
}
