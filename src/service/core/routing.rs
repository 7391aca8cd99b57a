//! Takes effects, cycles and finished jobs to the parts that they concern.

use std::time::Instant;

use super::{Life, Service, Station};
use crate::config::Object;
use crate::motion::{Event, Fault, MAX_AXES, Notice, Outcome, Transfer};
use crate::service::cycle::Cycle;
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Finished;
use crate::service::learning::Shaking;
use crate::service::protocol::Notification;
use crate::service::queue::{Ending, QueueEvent, Ticket};
use crate::service::transfers::Transfers;

impl Service {
    /// Carries out each effect, and all that follow from it. Returns whether there was any.
    pub(super) fn apply(&mut self, effects: impl IntoIterator<Item = Effect>) -> bool {
        let each = effects.into_iter().map(|effect| self.carry_out(effect));
        each.count() > 0
    }

    pub(super) fn tell_queue(&mut self, event: QueueEvent) {
        self.tell(|parts, machine| parts.queue.on(event, machine));
    }

    pub(super) fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Command(command) => {
                self.commands_sent += 1;
                self.now.commands_in_flight += 1;
                for station in &mut self.stations {
                    station.axis.note_command(&command, self.commands_sent);
                }
                self.out.commands.push_back(command);
            }
            Effect::Transfer(transfer) => self.out.transfer = Some(*transfer),
            Effect::Job(job) => self.out.jobs.push(job),
            Effect::Notify(news) => self.out.notifications.push(news),
            Effect::Queue(event) => self.tell_queue(event),
            Effect::Record(ticket, event) => {
                self.tell(|parts, machine| parts.records.on(ticket, event, machine));
            }
            Effect::Replan(ticket, from_counts) => self.replan(ticket, &from_counts),
            Effect::Ended(ending) => self.end_move(*ending),
            Effect::Commanded(of, client) => {
                (of.iter()).for_each(|axis| self.stations[axis].control.take(&client));
            }
            Effect::Interrupted(of, cause) => {
                (of.iter())
                    .for_each(|axis| self.stations[axis].axis.note_interruption(cause.clone()));
            }
            Effect::Save(axis, source) => {
                (self.parts.store.iter_mut()).for_each(|store| store.note_change(axis, source));
            }
        }
    }

    fn replan(&mut self, ticket: Ticket, from_counts: &[i64]) {
        self.tell(|parts, machine| {
            let spec = &parts.queue.get(ticket)?.spec;
            let planned = (parts.planning).plan_from_rest(ticket, spec, from_counts, machine);
            Some(Effect::Queue(match planned {
                Ok(plan) => QueueEvent::Replanned(ticket, Box::new(plan)),
                Err(cause) => QueueEvent::Unplannable(ticket, cause),
            }))
        });
    }

    fn end_move(&mut self, ending: Ending) {
        let is_done = matches!(ending.outcome, Outcome::Done { .. });
        let mut looks = Effects::new();
        for axis in ending.axes.iter().filter(|_| ending.has_residual()) {
            let learning = &mut self.stations[axis].learning;
            looks.extend(learning.note_move_end(ending.ticket, is_done, self.now.cycle));
        }
        self.tell(|parts, machine| parts.probes.note_end(&ending, machine));
        self.tell(|parts, machine| parts.records.end(ending, machine));
        self.apply(looks);
    }

    /// Takes in a cycle, and empties its lists.
    pub fn receive(&mut self, cycle: &mut Cycle) {
        self.now.cycle = cycle.info.cycle;
        self.now.commands_in_flight =
            (self.commands_sent).saturating_sub(cycle.info.commands_handled);
        self.observe(cycle);
        self.telemetry.note_cycle(cycle);
        for notice in cycle.notices.drain(..) {
            self.receive_notice(notice);
        }
        for (event, at) in cycle.events.drain(..) {
            self.receive_event(event, at);
        }
        self.announce_states();
    }

    fn observe(&mut self, cycle: &Cycle) {
        let mut shaking = [Shaking::None; MAX_AXES];
        if self.stations.len() > 1 {
            for ((station, snapshot), shaking) in
                self.stations.iter_mut().zip(&cycle.axes).zip(&mut shaking)
            {
                station.learning.watch_shaking(snapshot);
                *shaking = station.learning.shaking();
            }
        }
        for (index, (station, snapshot)) in self.stations.iter_mut().zip(&cycle.axes).enumerate() {
            if (station.axis).note_cycle(snapshot, cycle.info.timing, cycle.info.commands_handled) {
                station.learning.restart();
            }
            if let Some(mut observation) = station.axis.observation() {
                let others = shaking[..index].iter().chain(&shaking[index + 1..]);
                let by_others = others.copied().max().unwrap_or_default();
                observation.is_disturbed = by_others == Shaking::Moving;
                self.parts.probes.observe(index, observation);
                station.learning.observe(observation, by_others);
            }
        }
    }

    pub(super) fn announce_states(&mut self) {
        for index in 0..self.stations.len() {
            let Station {
                axis,
                control,
                learning,
            } = &mut self.stations[index];
            let state = axis.view(control, learning, self.workloads[index]).state();
            let news = axis.announce(state);
            self.apply(news);
        }
    }

    fn receive_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Emergency { axis, emergency } => {
                let time_s = self.now.seconds(self.now.cycle);
                self.stations[axis].axis.note_emergency(emergency, time_s);
            }
            Notice::Transferred(outcome) => {
                let done = self.ask(|parts, machine| parts.transfers.finish(outcome, machine));
                if let Some(Transfer {
                    axis,
                    index,
                    subindex,
                    write: Some(value),
                }) = done
                {
                    self.stations[axis]
                        .axis
                        .note_write(Object::new(index, subindex), &value);
                }
            }
        }
    }

    fn receive_event(&mut self, event: Event, at: Instant) {
        if let Event::Fault { axis, fault } = event {
            let axis = &mut self.stations[axis].axis;
            let record = axis.note_fault(fault, self.now.seconds(self.now.cycle));
            let store = self.parts.store.as_mut();
            let write = store.and_then(|store| store.save_fault_trace(&record.time, axis));
            self.apply(
                write
                    .into_iter()
                    .chain([Effect::Notify(Notification::Fault(record))]),
            );
        }
        self.tell_queue(QueueEvent::Motion(event, at));
    }

    pub fn finish(&mut self, job: Finished) {
        let effects = match job {
            Finished::Solved(problem, solution) => {
                self.parts.planning.finish_solve(problem, solution);
                vec![Effect::Queue(QueueEvent::Solved(problem))]
            }
            Finished::Takeover(ticket, planned) => self.ask(|parts, machine| {
                (parts.takeovers).finish(ticket, planned, &parts.queue, machine)
            }),
            Finished::Looked(axis, reading) => self.stations[axis].learning.finish_look(reading),
            Finished::Assessed(index, tracker, assessment) => {
                let Station { axis, learning, .. } = &mut self.stations[index];
                let is_probing = self.parts.probes.is_probing(index);
                learning.finish_assessment(tracker, *assessment, axis.config(), is_probing)
            }
            Finished::ProbeFitted(index, fitted) => {
                let Station { axis, learning, .. } = &mut self.stations[index];
                (self.parts.probes).finish(index, fitted, learning, axis.config())
            }
            Finished::EstimateSaved(axis, written) => {
                if let Some(store) = &mut self.parts.store {
                    store.finish_estimate(axis, written, self.life != Life::Running);
                }
                return;
            }
            Finished::DriveSaved => return,
            Finished::FaultTraceSaved(written) => {
                if let Some(store) = &mut self.parts.store {
                    store.finish_fault_trace(written);
                }
                return;
            }
        };
        self.workloads = self.parts.workloads();
        self.apply(effects);
    }

    /// Bars all motion after a panic, of the real-time thread or of another.
    pub fn raise_alarm(&mut self, is_cycle_thread_gone: bool) {
        if self.life == Life::CycleThreadGone {
            return;
        }
        self.life = Life::Alarmed;
        if is_cycle_thread_gone {
            self.life = Life::CycleThreadGone;
            self.telemetry.note_cycle_thread_gone();
            for axis in 0..self.stations.len() {
                self.stations[axis].axis.note_cycle_thread_gone();
                let fault = Fault::Internal;
                self.receive_event(Event::Fault { axis, fault }, Instant::now());
            }
            self.tell_queue(QueueEvent::CycleThreadGone);
            self.parts.transfers = Transfers::default();
        }
        self.tell(|parts, machine| parts.records.close(true, machine));
    }
}
