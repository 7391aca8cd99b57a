//! The service without its thread: requests, cycles and finished jobs in, an outbox of effects out.

mod handling;

use super::actions;
use super::axis::{AdoptedEstimate, AxisContext, Shaking};
use super::cycle::Cycle;
use super::jobs::Finished;
use super::moves::{Dispatcher, HeldJogs};
use super::outbox::Outbox;
use super::pacing::{Demand, VirtualClock};
use super::protocol::Error;
use super::queries::View;
use super::store::Store;
use super::telemetry::Telemetry;
use super::transfers::Transfers;
use super::waits::{self, Awaited, Waiter};
use crate::config::Config;
use crate::motion::{Activity, Event, Fault, MAX_AXES, Notice};

#[derive(Clone, Copy, PartialEq)]
enum Life {
    Running,
    ShuttingDown,
    /// A thread has panicked, so nothing moves again.
    Alarmed,
    /// That was the real-time thread, and nothing more will be heard of the axes.
    CycleThreadGone,
}

pub struct Service {
    /// As at the start; the axes have what a reload changes.
    config: Config,
    run: String,
    life: Life,
    pub axes: Vec<AxisContext>,
    moves: Dispatcher,
    jogs: HeldJogs,
    waiters: Vec<Waiter>,
    transfers: Transfers,
    store: Option<Store>,
    telemetry: Telemetry,
    pub clock: Option<VirtualClock>,
    pub out: Outbox,
}

impl Service {
    pub fn new(config: Config, run: String) -> Result<Self, String> {
        let directory = config.state_directory.as_deref();
        let mut store = directory
            .map(|path| Store::open(path, &config))
            .transpose()?;
        let axis = |(index, axis)| {
            let saved = store
                .as_mut()
                .and_then(|store| store.load_estimate(index, axis));
            AxisContext::new(
                &config,
                index,
                saved.unwrap_or_else(|| AdoptedEstimate::commissioned(axis, 1)),
            )
        };
        Ok(Self {
            axes: config.axes.iter().enumerate().map(axis).collect(),
            run,
            life: Life::Running,
            moves: Dispatcher::new(!config.has_virtual_clock()),
            jogs: HeldJogs::default(),
            waiters: Vec::new(),
            transfers: Transfers::default(),
            store,
            telemetry: Telemetry::new(config.bus.cycle_s())?,
            clock: config.has_virtual_clock().then(VirtualClock::default),
            out: Outbox::default(),
            config,
        })
    }

    pub fn now(&self) -> u64 {
        self.axes[0].snapshot.cycle
    }

    fn view(&self) -> View<'_> {
        View {
            run: &self.run,
            axes: &self.axes,
            moves: &self.moves,
            telemetry: &self.telemetry,
        }
    }

    /// Takes in a cycle, and empties its lists.
    pub fn receive(&mut self, cycle: &mut Cycle) {
        let mut shaking = [Shaking::None; MAX_AXES];
        if self.axes.len() > 1 {
            for ((axis, snapshot), shaking) in
                self.axes.iter_mut().zip(&cycle.axes).zip(&mut shaking)
            {
                *shaking = axis.shaking(snapshot);
            }
        }
        self.out.commands_handled = cycle.info.commands_handled;
        for (index, (axis, snapshot)) in self.axes.iter_mut().zip(&cycle.axes).enumerate() {
            axis.commands_handled = cycle.info.commands_handled;
            let others = shaking[..index].iter().chain(&shaking[index + 1..]);
            let by_others = others.copied().max().unwrap_or_default();
            axis.note_cycle(snapshot, cycle.info.timing, by_others);
        }
        if self.axes[0].snapshot.cycling {
            self.telemetry.note_cycle(&cycle.info);
        }
        cycle
            .notices
            .drain(..)
            .for_each(|notice| self.receive_notice(notice));
        let has_events = !cycle.events.is_empty();
        for (event, at) in cycle.events.drain(..) {
            match event {
                Event::Fault { axis, fault } => self.receive_fault(axis, fault),
                event => self
                    .moves
                    .handle_event(event, at, &mut self.axes, &mut self.out),
            }
        }
        if has_events {
            self.moves.mark_busy(&mut self.axes);
        }
        self.axes
            .iter_mut()
            .for_each(|axis| axis.announce_state(&mut self.out));
    }

    fn receive_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Emergency { axis, emergency } => self.axes[axis].note_emergency(emergency),
            Notice::Transferred(outcome) => self.transfers.finish(outcome, &mut self.axes),
        }
    }

    fn receive_fault(&mut self, index: usize, fault: Fault) {
        let record = self.axes[index].note_fault(fault, &mut self.out);
        if let Some(store) = &mut self.store {
            store.save_fault_trace(&record.time, &self.axes[index], &mut self.out);
        }
        self.moves
            .stop_for_fault(index, fault, &mut self.axes, &mut self.out);
    }

    pub fn finish(&mut self, job: Finished) {
        let (axes, out) = (&mut self.axes[..], &mut self.out);
        match (job, &mut self.store) {
            (Finished::Solved(problem, solution), _) => {
                self.moves.finish_solve(problem, solution, axes)
            }
            (Finished::Takeover { ticket, planned }, _) => {
                self.moves.finish_takeover(ticket, planned, axes, out)
            }
            (
                Finished::Assessed {
                    axis,
                    tracker,
                    assessment,
                },
                _,
            ) => {
                let AxisContext {
                    learning, config, ..
                } = &mut axes[axis];
                learning.finish_assessment(tracker, assessment, config, out);
            }
            (Finished::ProbeFitted { axis, fitted }, _) => {
                let AxisContext {
                    learning, config, ..
                } = &mut axes[axis];
                learning.finish_probe(fitted, config, out);
            }
            (Finished::EstimateSaved { axis, written }, Some(store)) => {
                store.finish_estimate(axis, written, self.life != Life::Running)
            }
            (Finished::FaultTraceSaved(written), Some(store)) => store.finish_fault_trace(written),
            (_, None) => {}
        }
    }

    /// Bars all motion after a panic. With the real-time thread `gone`, the service has to end the
    /// moves itself.
    pub fn raise_alarm(&mut self, gone: bool) {
        if self.life == Life::CycleThreadGone {
            return;
        }
        self.life = if gone {
            Life::CycleThreadGone
        } else {
            Life::Alarmed
        };
        if gone {
            for index in 0..self.axes.len() {
                let snapshot = &mut self.axes[index].snapshot;
                (snapshot.online, snapshot.activity) = (false, Activity::Faulted(Fault::Internal));
                self.receive_fault(index, Fault::Internal);
            }
            self.moves
                .fail_all(Fault::Internal, &mut self.axes, &mut self.out);
            self.transfers = Transfers::default();
        }
        self.moves
            .records
            .close(&mut self.axes, true, &mut self.out);
    }

    /// Does a bounded amount of what is due, and returns whether there may be more.
    /// `is_current` says that no cycle waits to be received, and `is_computing` that a solve or a
    /// fit is under way.
    pub fn poll(&mut self, is_current: bool, is_computing: bool) -> bool {
        actions::stop_silent_clients(&mut self.axes, &mut self.moves, &mut self.out);
        let is_held = self
            .clock
            .as_ref()
            .is_none_or(|clock| clock.is_held(self.now()));
        let (axes, out) = (&mut self.axes[..], &mut self.out);
        self.jogs.poll(&mut self.moves, axes, out);
        axes.iter_mut()
            .for_each(|axis| axis.learning.poll(&axis.snapshot, out));
        let has_more = self.moves.poll(is_current && is_held, axes, out);
        self.moves.mark_busy(axes);
        axes.iter_mut().for_each(|axis| axis.announce_state(out));
        if let Some(store) = &mut self.store {
            store.poll(axes, self.life != Life::Running, out);
        }
        let is_quiet =
            is_held && is_current && !has_more && !is_computing && self.out.jobs.is_empty();
        for waiter in std::mem::take(&mut self.waiters) {
            match self.outcome_of(&waiter, is_quiet) {
                Some(outcome) => drop(waiter.reply.send(outcome.map(|()| self.view().status()))),
                None if waiter.reply.is_closed() => {}
                None => self.waiters.push(waiter),
            }
        }
        has_more
    }

    /// `None` while the wait goes on.
    fn outcome_of(&self, waiter: &Waiter, is_quiet: bool) -> Option<Result<(), Error>> {
        let is_reached = match waiter.awaited {
            Awaited::Saved => self
                .store
                .as_ref()
                .is_none_or(|store| store.is_saved(self.life != Life::Running)),
            _ if self.life == Life::CycleThreadGone => return Some(Err(Fault::Internal.into())),
            Awaited::Axes(of, goal) => {
                return waits::outcome(of, goal, waiter.since_cycle, &self.axes);
            }
            Awaited::Replanned => {
                self.moves.queue.is_up_to_date(&self.axes) && self.out.commands_in_flight() == 0
            }
            Awaited::ClockHeld => {
                self.clock
                    .as_ref()
                    .is_none_or(|clock| clock.has_run_out(self.now()))
                    && (is_quiet || self.life == Life::Alarmed)
            }
        };
        is_reached.then_some(Ok(()))
    }

    /// Whether anything is under way that the next cycles will change.
    pub fn is_busy(&self) -> bool {
        !self.waiters.is_empty()
            || self.transfers.is_busy()
            || self.axes.iter().any(|axis| axis.has_moves)
    }

    /// Moves the virtual clock's hold, and returns whether it did. Call it when `poll` has no more.
    pub fn pace(&mut self, is_computing: bool) -> bool {
        let now = self.now();
        let Some(clock) = &mut self.clock else {
            return false;
        };
        let is_changing = |axis: &AxisContext| match axis.snapshot.activity {
            Activity::Disabled | Activity::Standstill | Activity::Moving | Activity::Stopping => {
                false
            }
            Activity::Faulted(_) => !axis.snapshot.at_rest,
            _ => true,
        };
        let is_lagging = self.axes.iter().any(|axis| !axis.has_applied_commands());
        let next_cycle = (is_lagging || self.out.commands_in_flight() > 0).then_some(now + 1);
        let assessments = self.axes.iter().map(|axis| axis.learning.assess_at);
        let demand = Demand {
            is_computing: is_computing || (self.moves.wants_takeover() && !clock.is_held(now)),
            is_awaited: is_lagging
                || self.transfers.is_busy()
                || !self.axes[0].snapshot.online
                || self.waiters.iter().any(Waiter::needs_cycles),
            is_changing: self.axes.iter().any(is_changing),
            moves_until: self.moves.queue.next_service_cycle(&self.axes),
            due_at: assessments
                .chain([next_cycle, self.jogs.next_due_cycle()])
                .flatten()
                .min(),
        };
        clock.pace(now, &demand)
    }
}
