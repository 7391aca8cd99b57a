//! The moves that have not ended, in the order of their acceptance.
//!
//! One list holds every axis's queue: a move waits for the earlier ones that share an axis with it.

mod admission;
mod feed;
mod history;
mod queued_move;
mod records;
mod spec;
mod state;

use std::sync::Arc;
use std::time::Instant;

pub use admission::Admission;
pub use queued_move::{Ending, QueuedMove};
pub use records::{RecordEvent, Records};
pub use spec::MoveSpec;
pub use state::{Aim, Attempt, MoveState, Stage, Step};

use super::axis::MachineView;
use super::effects::{Effect, Effects};
use super::protocol::{BufferMode, Error};
use super::replan::{Planned, Problem};
use crate::motion::{
    AxisSet, Braking, Command, Event, Fault, Interruption, MAX_AXES, Outcome, Path,
};

/// Names a move inside the daemon, from its acceptance on and through every new plan.
pub type Ticket = u64;

#[derive(Default)]
pub struct Queue {
    moves: Vec<QueuedMove>,
    /// The axes on which the real-time thread has been told to start nothing.
    start_blocked: AxisSet,
    /// Each axis's latest target before it was rounded to counts.
    asked_m: [Option<f64>; MAX_AXES],
}

pub enum QueueEvent {
    Accepted(Box<QueuedMove>, BufferMode),
    /// Bring these axes, and all that share a move with them, to rest, and give up their moves.
    Interrupt(AxisSet, Interruption, Braking, Error),
    /// The real-time thread has reported this, at this time.
    Motion(Event, Instant),
    CycleThreadGone,
    /// This axis's present position has been set to this many metres.
    PositionSet(usize, f64),
    Solved(Problem),
    /// A waiting move has a new plan from rest.
    Replanned(Ticket, Box<Planned>),
    /// A plan is ready to take over in flight.
    TakeoverPlanned(Ticket, Box<Planned>),
    /// An aborting move cannot take over, for this reason. It starts from rest after a halt.
    HaltFirst(Ticket, Error),
    /// A move needs a new plan and there is none, for this reason.
    Unplannable(Ticket, Error),
    Step(Ticket, Step),
}

impl QueueEvent {
    /// A halt that the daemon orders of its own accord.
    pub fn halt(of: AxisSet, cause: Error) -> Self {
        Self::Interrupt(of, Interruption::Halt, Braking::default(), cause)
    }
}

impl Queue {
    pub fn moves(&self) -> std::slice::Iter<'_, QueuedMove> {
        self.moves.iter()
    }

    pub fn get(&self, ticket: Ticket) -> Option<&QueuedMove> {
        self.moves().find(|queued| queued.ticket == ticket)
    }

    pub fn of_axis(&self, axis: usize) -> impl DoubleEndedIterator<Item = &QueuedMove> {
        self.moves().filter(move |it| it.axes.contains(axis))
    }

    /// Of an axis's started moves, only this one can still have setpoints.
    pub fn last_started(&self, axis: usize) -> Option<&QueuedMove> {
        self.of_axis(axis).rfind(|it| it.state.has_started())
    }

    pub fn waiting(&self, axis: usize) -> usize {
        let waiting = self.of_axis(axis).filter(|it| it.state.is_waiting());
        waiting.count()
    }

    /// The axes of the moves whose state is as `holds` asks.
    pub fn axes_where(&self, holds: impl Fn(&MoveState) -> bool) -> AxisSet {
        let chosen = self.moves().filter(|queued| holds(&queued.state));
        chosen.fold(AxisSet::NONE, |all, queued| all | queued.axes)
    }

    /// These axes, and all that share a move with them.
    pub fn linked(&self, axes: AxisSet) -> AxisSet {
        axes.linked_by(self.moves().map(|queued| queued.axes))
    }

    pub fn on(&mut self, event: QueueEvent, machine: &MachineView) -> Effects {
        let mut effects = match event {
            QueueEvent::Accepted(queued, mode) => self.enqueue(*queued, mode, machine),
            QueueEvent::Interrupt(of, by, braking, cause) => {
                self.interrupt(of, by, braking, &cause, machine)
            }
            QueueEvent::Motion(event, at) => self.follow_motion(event, at, machine),
            QueueEvent::CycleThreadGone => self.fail_all(),
            QueueEvent::PositionSet(axis, position_m) => {
                self.asked_m[axis] = Some(position_m);
                Effects::new()
            }
            QueueEvent::Solved(problem) => {
                let waiting = self.moves.iter_mut().filter(|it| it.state.is_in_line());
                waiting.for_each(|queued| queued.plan.note_solved(problem));
                Effects::new()
            }
            QueueEvent::Replanned(ticket, plan) => self.change(ticket, |queued| {
                let old = std::mem::replace(&mut queued.plan, *plan);
                let is_sent = queued.state == MoveState::Queued { is_outdated: false };
                queued.offered.extend(is_sent.then_some(old));
                queued.apply(Step::Replanned);
                queued.show_plan()
            }),
            QueueEvent::TakeoverPlanned(ticket, plan) => self.change(ticket, |queued| {
                let command = Command::Run(Arc::clone(&plan.motion));
                queued.offered.push(*plan);
                queued.apply(Step::Sent);
                [Effect::Command(command)]
            }),
            QueueEvent::HaltFirst(ticket, cause) => self.change(ticket, |queued| {
                queued.apply(Step::Lapsed);
                // No partners: moves queued behind this one may link axes that must go on.
                let halt = Command::Interrupt {
                    axes: queued.axes,
                    partners: AxisSet::NONE,
                    by: Interruption::AbortingMove,
                    braking: Braking::default(),
                };
                let remark = RecordEvent::Remark(format!("it halts first: {cause}"));
                [Effect::Record(ticket, remark), Effect::Command(halt)]
            }),
            // The old plan is not what the machine needs, and later moves count on this one.
            QueueEvent::Unplannable(ticket, error) => self.change(ticket, |queued| {
                let cause =
                    (error.code).because(format!("a move cannot be planned again: {error}"));
                tracing::error!(id = queued.id, "halting: {cause}");
                [Effect::Queue(QueueEvent::halt(queued.axes, cause))]
            }),
            QueueEvent::Step(ticket, step) => self.change(ticket, |queued| {
                queued.apply(step);
                []
            }),
        };
        effects.extend(self.remove_ended(machine));
        effects
    }

    /// Changes a move, unless it has ended meanwhile.
    fn change<E: IntoIterator<Item = Effect>>(
        &mut self,
        ticket: Ticket,
        change: impl FnOnce(&mut QueuedMove) -> E,
    ) -> Effects {
        let found = self.moves.iter_mut().find(|it| it.ticket == ticket);
        found.map(change).into_iter().flatten().collect()
    }

    fn remove_ended(&mut self, machine: &MachineView) -> Effects {
        let has_ended = |it: &mut QueuedMove| matches!(it.state, MoveState::Ended { .. });
        let ended = self.moves.extract_if(.., has_ended);
        let endings = ended.filter_map(|queued| queued.into_ending(machine));
        endings.map(Box::new).map(Effect::Ended).collect()
    }

    fn enqueue(&mut self, mut new: QueuedMove, mode: BufferMode, machine: &MachineView) -> Effects {
        let (of, by) = (new.axes, Interruption::AbortingMove);
        let mut effects = Effects::new();
        if mode == BufferMode::Aborting && self.linked(of) != of {
            effects = self.interrupt(of, by, Braking::default(), &by.into(), machine);
        } else if mode == BufferMode::Aborting {
            let queued = self.axes_where(|state| matches!(state, MoveState::Queued { .. }));
            let drop_queued = Effect::Command(Command::DropQueued(of));
            effects.extend(queued.overlaps(of).then_some(drop_queued));
            self.give_up(of, &by.into(), machine);
            if self.axes_where(MoveState::is_given_up).overlaps(of) {
                new.state = MoveState::TakingOver(Attempt::new(Aim::Target));
            }
        }
        for &(axis, to_m) in &new.spec.targets_m {
            self.asked_m[axis] = Some(to_m);
        }
        self.moves.push(new);
        effects
    }

    fn interrupt(
        &mut self,
        of: AxisSet,
        by: Interruption,
        braking: Braking,
        cause: &Error,
        machine: &MachineView,
    ) -> Effects {
        let (linked, brake) = (self.linked(of), self.brake(of, by, braking));
        self.give_up(linked, cause, machine);
        vec![brake, Effect::Interrupted(linked, cause.clone())]
    }

    /// The real-time thread cannot know of the joint moves that it has not been sent, so the
    /// command names their axes.
    fn brake(&self, axes: AxisSet, by: Interruption, braking: Braking) -> Effect {
        Effect::Command(Command::Interrupt {
            axes,
            partners: self.linked(axes) - axes,
            by,
            braking,
        })
    }

    fn give_up(&mut self, of: AxisSet, cause: &Error, machine: &MachineView) {
        let mut at_counts = [0; MAX_AXES];
        for axis in &machine.axes {
            at_counts[axis.index] = axis.snapshot.target_counts;
        }
        for queued in self.moves.iter_mut().filter(|it| it.axes.overlaps(of)) {
            let cause = cause.clone();
            queued.apply(Step::GivenUp { cause, at_counts });
        }
    }

    fn follow_motion(&mut self, event: Event, at: Instant, machine: &MachineView) -> Effects {
        match event {
            Event::Started { planned, cycle } => self.change(planned.ticket, |queued| {
                queued.start(&planned, cycle, machine);
                let delay_s = at.saturating_duration_since(queued.received).as_secs_f64();
                let ringing = queued.plan.pause_ringing_m.map(RecordEvent::StopRings);
                let is_stretched =
                    queued.plan.is_pause() || planned.paths().any(Path::is_stretched);
                let remark =
                    is_stretched.then(|| RecordEvent::Remark("an override stretched it".into()));
                let events = ringing
                    .into_iter()
                    .chain(remark)
                    .chain([RecordEvent::Started { cycle, delay_s }]);
                let news = events.map(move |event| Effect::Record(planned.ticket, event));
                queued.show_plan().into_iter().chain(news)
            }),
            Event::Replaced(ref motion) | Event::Missed(ref motion) => {
                self.change(motion.ticket, |queued| {
                    (queued.offered).retain(|plan| !Arc::ptr_eq(&plan.motion, motion));
                    if let Event::Missed(_) = event {
                        queued.apply(Step::Missed);
                    }
                    []
                })
            }
            Event::Ended(motion, outcome) => self.change(motion.ticket, |queued| {
                let cycle = machine.now.cycle;
                queued.apply(match outcome {
                    Outcome::Done { .. } if queued.spec.ends_still => {
                        Step::Arrived { cycle, outcome }
                    }
                    _ => Step::Ended(outcome),
                });
                []
            }),
            Event::StopRings { ticket, residual_m } => {
                vec![Effect::Record(ticket, RecordEvent::StopRings(residual_m))]
            }
            Event::Fault { axis, fault } => self.stop_for_fault(axis, fault, machine),
        }
    }

    /// Gives up the moves that the real-time thread has stopped for an axis's fault.
    fn stop_for_fault(&mut self, axis: usize, fault: Fault, machine: &MachineView) -> Effects {
        let failed = AxisSet::only(axis);
        let (stopped, partners) = match machine[axis].parameters.fault_stops_all {
            true => (AxisSet::all(machine.axes.len()), AxisSet::NONE),
            false => (self.linked(failed), self.linked(failed) - failed),
        };
        for queued in &mut self.moves {
            if queued.axes.contains(axis) && matches!(queued.state, MoveState::Settling { .. }) {
                queued.apply(Step::Ended(Outcome::Failed { axis, fault }));
            }
        }
        let cause = machine[axis].with_axis(fault);
        let mut effects = self.remove_ended(machine);
        if partners != AxisSet::NONE {
            effects.push(self.brake(partners, Interruption::Fault, Braking::default()));
        }
        self.give_up(stopped, &cause, machine);
        effects.push(Effect::Interrupted(stopped, cause));
        effects
    }

    /// With the real-time thread gone, the service has to end the moves itself.
    fn fail_all(&mut self) -> Effects {
        let fault = Fault::Internal;
        for queued in &mut self.moves {
            queued.apply(Step::Ended(match queued.axes.iter().next() {
                Some(axis) if queued.state.has_started() => Outcome::Failed { axis, fault },
                _ => Outcome::Dropped,
            }));
        }
        Effects::new()
    }

    /// Ends the waits for stillness that are over.
    pub fn finish_settling(&mut self, machine: &MachineView) -> Effects {
        let mut failures = Vec::new();
        for queued in &mut self.moves {
            if let Some(failure) = queued.stillness(machine) {
                failures.extend(failure.clone().map(|cause| (queued.axes, cause)));
                queued.apply(Step::Settled(failure));
            }
        }
        let mut effects = self.remove_ended(machine);
        // Later moves count on the work at that target, so a failure to settle halts them.
        failures.retain(|(of, _)| self.moves().any(|next| next.axes.overlaps(*of)));
        let halts = (failures.into_iter()).map(|(of, cause)| QueueEvent::halt(of, cause));
        effects.extend(halts.map(Effect::Queue));
        effects
    }
}
