//! Does what falls due as time passes, answers those who wait, and paces a virtual clock.

use std::time::Instant;

use super::{Life, Service};
use crate::motion::{Activity, AxisSet, Fault, Interruption};
use crate::service::axis::AxisView;
use crate::service::effects::Effects;
use crate::service::pacing::Demand;
use crate::service::protocol::Error;
use crate::service::queue::MoveState;
use crate::service::replan::review;
use crate::service::waits::{self, Awaited, Waiter};

impl Service {
    /// `None` in real time; on a virtual clock, whether that stands still.
    pub fn is_clock_held(&self) -> Option<bool> {
        Some(self.clock.as_ref()?.is_held(self.now.cycle))
    }

    /// Does a bounded amount of what is due, and returns whether there may be more.
    /// `is_current` says that no cycle waits to be received, and `is_computing` that a solve or a
    /// fit is under way.
    pub fn poll(&mut self, is_current: bool, is_computing: bool) -> bool {
        // The latest cycle received is the present only if none waits and no virtual clock runs.
        let is_present = is_current && self.is_clock_held() != Some(false);
        self.stop_silent_clients();
        self.tell(|parts, machine| parts.jogs.poll(&parts.queue, machine.now));
        let has_more = self.advance_moves(is_present);
        self.start_fits(is_present);
        self.announce_states();
        let is_last_chance = self.life != Life::Running;
        self.tell(|parts, machine| match &mut parts.store {
            Some(store) => store.poll(machine, is_last_chance),
            None => Effects::new(),
        });
        let is_quiet = is_present && !has_more && !is_computing && self.out.jobs.is_empty();
        for waiter in std::mem::take(&mut self.waiters) {
            match self.outcome_of(&waiter, is_quiet) {
                Some(outcome) => drop(waiter.reply.send(outcome.map(|()| self.status()))),
                None if waiter.reply.is_closed() => {}
                None => self.waiters.push(waiter),
            }
        }
        has_more
    }

    /// Stops what each client has started whose heartbeat has run out.
    fn stop_silent_clients(&mut self) {
        for index in 0..self.stations.len() {
            if let Some(client) = self.stations[index].control.take_silent(Instant::now())
                && self.view()[index].has_work()
            {
                let axis = self.stations[index].axis.label();
                tracing::warn!(axis, %client, "the controller's heartbeat stands still: stopping");
                self.interrupt(
                    AxisSet::only(index),
                    Interruption::HeartbeatLost,
                    Default::default(),
                );
            }
        }
    }

    fn advance_moves(&mut self, is_present: bool) -> bool {
        let mut has_more = self.tell(|parts, machine| parts.queue.finish_settling(machine));
        has_more |= self.tell(|parts, machine| {
            Vec::from_iter(parts.queue.moves().filter_map(|it| review(it, machine)))
        });
        if is_present {
            has_more |= self.tell(|parts, machine| {
                (parts.takeovers).start_next(&parts.queue, &mut parts.planning, machine)
            });
        }
        self.tell(|parts, machine| {
            parts
                .planning
                .start_solve(parts.queue.next_unsolved(machine)?)
        });
        has_more | self.tell(|parts, machine| parts.queue.feed(machine))
    }

    fn start_fits(&mut self, is_present: bool) {
        for index in 0..self.stations.len() {
            let (cycle, activity) = (self.now.cycle, self.stations[index].axis.activity());
            let learning = &mut self.stations[index].learning;
            let mut jobs = Vec::from_iter(learning.assess_if_due(cycle, activity));
            if is_present {
                jobs.extend(learning.look_if_due(cycle, self.workloads[index].is_settling));
            }
            self.apply(jobs);
        }
    }

    /// `None` while the wait goes on.
    fn outcome_of(&self, waiter: &Waiter, is_quiet: bool) -> Option<Result<(), Error>> {
        let is_reached = match waiter.awaited {
            Awaited::Saved => {
                (self.parts.store.as_ref()).is_none_or(|it| it.is_saved(self.life != Life::Running))
            }
            _ if self.life == Life::CycleThreadGone => return Some(Err(Fault::Internal.into())),
            Awaited::Axes(of, goal) => {
                return waits::outcome(of, goal, waiter.since_cycle, &self.view());
            }
            Awaited::Replanned => {
                self.now.commands_in_flight == 0 && self.parts.queue.is_up_to_date(&self.view())
            }
            Awaited::ClockHeld => {
                (self.clock.as_ref()).is_none_or(|clock| clock.has_run_out(self.now.cycle))
                    && (is_quiet || self.life == Life::Alarmed)
            }
        };
        is_reached.then_some(Ok(()))
    }

    /// Whether anything is under way that the next cycles will change.
    pub fn is_busy(&self) -> bool {
        !self.waiters.is_empty()
            || !self.out.commands.is_empty()
            || self.parts.transfers.is_busy()
            || self.workloads.iter().any(|axis| axis.has_moves)
    }

    /// Moves the virtual clock's hold, and returns the new one. Call it when `poll` has no more.
    pub fn pace(&mut self, is_computing: bool) -> Option<u64> {
        let demand = self.demand(is_computing, self.is_clock_held()?);
        let clock = self.clock.as_mut()?;
        clock.pace(self.now.cycle, &demand).then_some(clock.hold_at)
    }

    fn demand(&self, is_computing: bool, is_held: bool) -> Demand {
        use Activity::*;
        let (machine, queue) = (self.view(), &self.parts.queue);
        let is_changing = |axis: &AxisView| match axis.snapshot.activity {
            Disabled | Standstill | Moving | Stopping => false,
            Faulted(_) => !axis.snapshot.at_rest,
            _ => true,
        };
        let is_lagging = machine.axes.iter().any(|axis| !axis.has_applied_commands);
        let next_cycle =
            (is_lagging || self.now.commands_in_flight > 0).then_some(self.now.cycle + 1);
        let fits = machine
            .axes
            .iter()
            .map(|axis| axis.learning.next_due_cycle());
        let has_takeover = queue.axes_where(MoveState::has_takeover) != AxisSet::NONE;
        Demand {
            is_computing: is_computing || (has_takeover && !is_held),
            is_awaited: is_lagging
                || self.parts.transfers.is_busy()
                || machine.axes.iter().any(|axis| !axis.snapshot.online)
                || self.waiters.iter().any(Waiter::needs_cycles),
            is_changing: machine.axes.iter().any(is_changing),
            moves_until: queue.next_service_cycle(&machine),
            due_at: fits
                .chain([next_cycle, self.parts.jogs.next_due_cycle()])
                .flatten()
                .min(),
        }
    }
}
