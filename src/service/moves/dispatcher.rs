//! Takes accepted moves to their ends, on the real-time thread's events and the solver's answers.

use std::sync::Arc;
use std::time::Instant;

use super::entry::{Attempt, AttemptStage, Entry, MoveStage, Running};
use super::flight::cancels_ringing;
use super::planning::Planning;
use super::queue::Queue;
use super::records::Records;
use super::stillness::StillnessWatch;
use super::takeovers::{self, FailedTakeover, Takeovers};
use crate::motion::{
    AxisSet, Braking, Command, Event, Fault, Interruption, MAX_AXES, Move, Outcome,
};
use crate::service::axis::AxisContext;
use crate::service::draft::{Planned, Problem, Solution};
use crate::service::outbox::Outbox;
use crate::service::protocol::{Error, Until};

const PLAIN_STOP: &str = "no stop was found that leaves the base still, so the plain stop was used";

#[derive(Default)]
pub struct Dispatcher {
    pub queue: Queue,
    pub records: Records,
    pub planning: Planning,
    takeovers: Takeovers,
    /// False on a virtual clock, for which no time passes while the solver works.
    is_real_time: bool,
    stillness: StillnessWatch,
}

impl Dispatcher {
    pub fn new(is_real_time: bool) -> Self {
        Self {
            is_real_time,
            ..Self::default()
        }
    }

    /// Tells each axis whether it has moves.
    pub fn mark_busy(&self, axes: &mut [AxisContext]) {
        let closing = self
            .records
            .closing_axes()
            .fold(AxisSet::NONE, |all, axes| all | axes);
        for (index, axis) in axes.iter_mut().enumerate() {
            axis.has_moves = closing.contains(index) || self.queue.of_axis(index).next().is_some();
            axis.has_started_moves =
                closing.contains(index) || self.queue.of_axis(index).any(Entry::has_started);
            axis.has_aborting_moves = closing.contains(index)
                || self
                    .queue
                    .of_axis(index)
                    .any(|entry| entry.abort_cause.is_some());
        }
    }

    pub fn wants_takeover(&self) -> bool {
        self.queue
            .entries
            .iter()
            .any(|entry| entry.attempt.is_some())
    }

    /// Brings these axes, and all that share a move with them, to rest, and gives up their moves.
    pub fn interrupt(
        &mut self,
        of: AxisSet,
        by: Interruption,
        braking: Braking,
        cause: &Error,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) -> Result<(), Error> {
        let linked = self.brake(of, by, braking, axes, out)?;
        self.give_up(linked, cause, axes, out);
        Ok(())
    }

    /// Returns all the axes that come to rest.
    fn brake(
        &mut self,
        of: AxisSet,
        by: Interruption,
        braking: Braking,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) -> Result<AxisSet, Error> {
        let linked = self.queue.linked(of);
        let count = out.send(Command::Interrupt {
            axes: of,
            partners: linked - of,
            by,
            braking,
        })?;
        linked
            .iter()
            .for_each(|axis| axes[axis].last_action = count);
        Ok(linked)
    }

    /// Makes room for an aborting move on these axes. Returns whether it has a move to take over from.
    pub fn make_way(
        &mut self,
        of: AxisSet,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) -> Result<bool, Error> {
        let (linked, cause) = (self.queue.linked(of), Interruption::AbortingMove.into());
        if linked != of {
            self.interrupt(
                of,
                Interruption::AbortingMove,
                Braking::default(),
                &cause,
                axes,
                out,
            )?;
            return Ok(false);
        }
        let is_queued = |entry: &Entry| {
            entry.axes.overlaps(of) && matches!(entry.stage, MoveStage::Sent | MoveStage::Outdated)
        };
        if self.queue.entries.iter().any(is_queued) {
            let count = out.send(Command::DropQueued(of))?;
            of.iter().for_each(|axis| axes[axis].last_action = count);
        }
        self.give_up(of, &cause, axes, out);
        Ok(self
            .queue
            .entries
            .iter()
            .any(|entry| entry.axes.overlaps(of)))
    }

    /// Notes why the present moves will not reach their targets. The real-time thread ends those
    /// that it has.
    fn give_up(&mut self, of: AxisSet, cause: &Error, axes: &mut [AxisContext], out: &mut Outbox) {
        for mut entry in std::mem::take(&mut self.queue.entries) {
            if entry.axes.overlaps(of) {
                entry.abort_cause.get_or_insert_with(|| cause.clone());
                if entry.sent_takeover().is_none() {
                    entry.attempt = None;
                }
            }
            match entry.stage {
                _ if entry.abort_cause.is_none() || entry.attempt.is_some() => {
                    self.queue.entries.push(entry)
                }
                MoveStage::Unsent => self.records.end(entry, Outcome::Dropped, None, axes, out),
                MoveStage::AwaitingStillness { .. } => {
                    let mut at_counts = [0; MAX_AXES];
                    entry
                        .axes
                        .iter()
                        .for_each(|axis| at_counts[axis] = axes[axis].snapshot.target_counts);
                    self.records.end(
                        entry,
                        Outcome::Halted {
                            at_counts,
                            by: Interruption::Halt,
                        },
                        None,
                        axes,
                        out,
                    );
                }
                _ => self.queue.entries.push(entry),
            }
        }
    }

    /// Gives up the moves that the real-time thread has stopped for an axis's fault.
    pub fn stop_for_fault(
        &mut self,
        axis: usize,
        fault: Fault,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        let (failed, linked) = (AxisSet::only(axis), self.queue.linked(AxisSet::only(axis)));
        let (stops_all, cause) = (
            axes[axis].parameters.fault_stops_all,
            axes[axis].blame(fault),
        );
        // The real-time thread has ended a move that only waits for stillness.
        let is_failed = |entry: &mut Entry| {
            entry.axes.contains(axis) && matches!(entry.stage, MoveStage::AwaitingStillness { .. })
        };
        for entry in self.queue.entries.extract_if(.., is_failed) {
            self.records
                .end(entry, Outcome::Failed { axis, fault }, None, axes, out);
        }
        // The real-time thread cannot know of the joint moves that have not been sent.
        if !stops_all
            && linked != failed
            && let Err(error) = self.brake(
                linked - failed,
                Interruption::Fault,
                Braking::default(),
                axes,
                out,
            )
        {
            tracing::error!("cannot stop the other axes: {error}");
        }
        let stopped = if stops_all {
            AxisSet::all(axes.len())
        } else {
            linked
        };
        for index in stopped.iter() {
            axes[index].last_fault_stop = Some((axes[index].snapshot.cycle, cause.clone()));
        }
        self.give_up(stopped, &cause, axes, out);
    }

    /// With the real-time thread gone, the service has to end the moves itself.
    pub fn fail_all(&mut self, fault: Fault, axes: &mut [AxisContext], out: &mut Outbox) {
        for entry in std::mem::take(&mut self.queue.entries) {
            let outcome = match entry.axes.iter().next() {
                Some(axis) if entry.has_started() => Outcome::Failed { axis, fault },
                _ => Outcome::Dropped,
            };
            self.records.end(entry, outcome, None, axes, out);
        }
    }

    pub fn handle_event(
        &mut self,
        event: Event,
        at: Instant,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        let ticket = match &event {
            Event::Started { planned, .. }
            | Event::Ended(planned, _)
            | Event::Replaced(planned)
            | Event::Missed(planned) => planned.ticket,
            Event::PlainStop { ticket } => {
                return self.records.remark(*ticket, PLAIN_STOP);
            }
            Event::Fault { .. } => return,
        };
        let Some(index) = self.queue.index_of(ticket) else {
            return;
        };
        let entry = &mut self.queue.entries[index];
        match event {
            Event::Started { planned, cycle } => self.start(index, &planned, cycle, at, axes, out),
            Event::Replaced(motion) => entry
                .earlier
                .retain(|planned| !Arc::ptr_eq(&planned.motion, &motion)),
            Event::Missed(_) => match (entry.abort_cause.clone(), &mut entry.attempt) {
                (Some(cause), attempt) => {
                    *attempt = None;
                    self.give_up(AxisSet::NONE, &cause, axes, out);
                }
                (None, Some(attempt)) => {
                    (attempt.stage, attempt.misses) = (AttemptStage::Wanted, attempt.misses + 1)
                }
                (None, None) => {}
            },
            Event::Ended(_, outcome @ Outcome::Done { .. })
                if entry.spec.until == Until::Still && entry.abort_cause.is_none() =>
            {
                (entry.stage, entry.attempt) = (
                    MoveStage::AwaitingStillness {
                        since_cycle: axes[0].snapshot.cycle,
                        outcome,
                    },
                    None,
                );
            }
            Event::Ended(_, outcome) => {
                let entry = self.queue.entries.remove(index);
                // It was aborted before its stillness was confirmed.
                let outcome = match outcome {
                    Outcome::Done { .. } if entry.spec.until == Until::Still => Outcome::Superseded,
                    other => other,
                };
                self.records.end(entry, outcome, None, axes, out);
            }
            Event::PlainStop { .. } | Event::Fault { .. } => {}
        }
    }

    fn start(
        &mut self,
        index: usize,
        motion: &Arc<Move>,
        cycle: u64,
        at: Instant,
        axes: &[AxisContext],
        out: &mut Outbox,
    ) {
        let entry = &mut self.queue.entries[index];
        entry.adopt(motion);
        let mut methods = entry
            .spec
            .paths()
            .map(|targets_m| entry.spec.method_for(targets_m, axes));
        let listens = (motion.takeover.is_none() || motion.dwell_cycles > 0)
            && methods.any(|method| cancels_ringing(entry, method));
        drop(methods);
        entry.stage = MoveStage::Running(Running {
            first_cycle: entry.running().map_or(cycle, |running| running.first_cycle),
            cycle,
            inputs: entry.planned.inputs,
            listen_at: listens.then_some(cycle),
            retry_at: 0,
        });
        let parameters = &axes[0].parameters;
        self.records.note_plan(entry, parameters.cycle_s);
        if entry.planned.is_plain_stop {
            self.records.remark(entry.ticket, PLAIN_STOP);
        }
        self.records
            .note_start(entry, parameters.seconds_between(0, cycle + 1), at, out);
    }

    pub fn finish_solve(
        &mut self,
        problem: Problem,
        solution: Box<Solution>,
        axes: &mut [AxisContext],
    ) {
        self.queue.is_solving = false;
        self.planning.remember(problem, solution);
        let mut served = AxisSet::NONE;
        for entry in &mut self.queue.entries {
            if entry
                .unsolved
                .iter()
                .any(|request| request.problem() == problem)
            {
                entry.has_new_solution = true;
                served |= entry.axes;
            }
        }
        served
            .iter()
            .for_each(|axis| axes[axis].totals.solver_runs += 1);
    }

    pub fn finish_takeover(
        &mut self,
        ticket: u64,
        planned: Result<Planned, Error>,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        if let Err(failure) = self.takeovers.finish(
            ticket,
            planned,
            &mut self.queue.entries,
            self.is_real_time,
            out,
        ) {
            self.fall_back(failure, axes, out);
        }
    }

    fn fall_back(
        &mut self,
        FailedTakeover { index, cause }: FailedTakeover,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        let entry = &mut self.queue.entries[index];
        if entry.has_started() {
            if !takeovers::fall_back(entry, axes) {
                self.abandon(index, &cause, axes, out);
            }
            return;
        }
        (entry.attempt, entry.remark) = (None, Some(format!("it halts first: {cause}")));
        self.records.note_plan(entry, axes[0].parameters.cycle_s);
        let of = entry.axes;
        // Moves that were queued behind it since may share other axes, and must not stop those.
        let (partners, by, braking) = (
            AxisSet::NONE,
            Interruption::AbortingMove,
            Braking::default(),
        );
        match out.send(Command::Interrupt {
            axes: of,
            partners,
            by,
            braking,
        }) {
            Ok(count) => of.iter().for_each(|axis| axes[axis].last_action = count),
            Err(error) => self.give_up(self.queue.linked(of), &error, axes, out),
        }
    }

    /// Halts, as a move's old plan is not what the machine needs, and later moves count on it.
    fn abandon(&mut self, index: usize, error: &Error, axes: &mut [AxisContext], out: &mut Outbox) {
        let Entry {
            axes: of, ticket, ..
        } = self.queue.entries[index];
        let cause = error
            .code
            .because(format!("a move cannot be planned again: {error}"));
        tracing::error!(
            id = self
                .records
                .history
                .record(ticket)
                .map(|record| record.id.as_str()),
            "halting: {cause}"
        );
        self.halt(of, &cause, axes, out);
    }

    fn halt(&mut self, of: AxisSet, cause: &Error, axes: &mut [AxisContext], out: &mut Outbox) {
        let (by, braking) = (Interruption::Halt, Braking::default());
        if self.interrupt(of, by, braking, cause, axes, out).is_err() {
            self.give_up(self.queue.linked(of), cause, axes, out);
        }
    }

    /// Does a bounded amount of what is due, and returns whether there may be more. Takeovers are
    /// planned only while the service `is_current`: has seen the latest cycle.
    pub fn poll(&mut self, is_current: bool, axes: &mut [AxisContext], out: &mut Outbox) -> bool {
        self.records.close(axes, false, out);
        self.check_stillness(axes, out);
        self.queue
            .entries
            .iter_mut()
            .for_each(|entry| takeovers::review(entry, axes));
        let attempts = |queue: &Queue| {
            queue
                .entries
                .iter()
                .filter(|entry| entry.attempt.is_some())
                .count()
        };
        let before = attempts(&self.queue);
        if is_current
            && before > 0
            && let Err(failure) = self.takeovers.start_next(
                &mut self.queue.entries,
                &mut self.planning,
                axes,
                self.is_real_time,
                out,
            )
        {
            self.fall_back(failure, axes, out);
            return true;
        }
        match self
            .queue
            .feed(&mut self.planning, axes, self.is_real_time, out)
        {
            Some((index, Ok(()))) => self
                .records
                .note_plan(&self.queue.entries[index], axes[0].parameters.cycle_s),
            Some((index, Err(error))) => self.abandon(index, &error, axes, out),
            None => return attempts(&self.queue) != before,
        }
        true
    }

    fn check_stillness(&mut self, axes: &mut [AxisContext], out: &mut Outbox) {
        for (ticket, outcome, failure) in self.stillness.poll(&self.queue.entries, axes) {
            let Some(index) = self.queue.index_of(ticket) else {
                continue;
            };
            let entry = self.queue.entries.remove(index);
            let of = entry.axes;
            self.records.end(entry, outcome, failure.clone(), axes, out);
            // The moves after it count on whatever was to happen at this target.
            let is_followed = self.queue.entries.iter().any(|next| next.axes.overlaps(of));
            if let Some(cause) = failure.filter(|_| is_followed) {
                self.halt(of, &cause, axes, out);
            }
        }
    }

    /// Puts a new entry in line. An aborting one tries to take over in flight.
    pub fn enqueue(&mut self, mut entry: Entry, takes_over: bool) {
        entry.attempt = takes_over.then(|| Attempt::wanted(false));
        for &(axis, to_m) in &entry.spec.targets_m {
            self.queue.asked_m[axis] = Some(to_m);
        }
        self.queue.entries.push(entry);
    }
}
