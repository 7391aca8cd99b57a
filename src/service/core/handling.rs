//! Takes each request to the part of the service that answers it.

use super::queries::answer;
use super::{Life, Parts, Service};
use crate::motion::{
    AxisSet, Braking, Command, DriveFacts, Fault, Interruption, ObjectBytes, Report,
};
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Job;
use crate::service::learning::KnownDrive;
use crate::service::pacing::ClockCommand;
use crate::service::procedures::{Jogs, Probes, settle};
use crate::service::protocol::{Client, Code, Error, MachineStatus, MotionCommand, Pending, Scope};
use crate::service::queue::Admission;
use crate::service::requests::{Drill, ObjectAccess, Receipt, Request};
use crate::service::waits::{Awaited, AxisGoal, Waiter};

/// With this many commands waiting for the real-time thread, only halts and stops are taken.
const MAX_COMMANDS_IN_FLIGHT: u64 = 128;

impl Service {
    pub fn handle(&mut self, request: Request, receipt: Receipt) {
        let in_time = receipt.check_deadline(self.now);
        match request {
            Request::Query(query) => self.answer_query(query),
            // A stop counts even if its sender has not stayed for the answer.
            Request::Act(client, scope, action, reply) if action.is_urgent() => {
                drop(reply.send(self.act(&client, scope, action, receipt)));
            }
            Request::Act(client, scope, action, reply) => {
                answer(reply, || self.act(&client, scope, action, receipt));
            }
            Request::Move(client, scope, motion, reply) => answer(reply, || {
                self.check_run(&motion)?;
                self.admit(
                    &client,
                    scope,
                    receipt,
                    |admission, jogs, _| match *motion {
                        MotionCommand::Move(request) => admission.submit(request),
                        MotionCommand::Jog(request) => jogs.jog(request, admission),
                        MotionCommand::Settle => settle(admission),
                    },
                )
            }),
            Request::Probe(client, scope, reply) => answer(reply, || {
                self.admit(&client, scope, receipt, |admission, _, probes| {
                    probes.start(admission)
                })
            }),
            Request::Preview(scope, request, reply) => answer(reply, || {
                self.ask(|parts, machine| {
                    (parts.queue).preview(&request, scope, &mut parts.planning, machine)
                })
            }),
            Request::SetOverride(client, scope, request, reply) => {
                answer(reply, || {
                    in_time.and_then(|()| self.set_override(&client, scope, request))
                });
            }
            Request::SetResonance(scope, request, reply) => {
                answer(reply, || {
                    in_time.and_then(|()| self.set_resonance(scope, &request))
                });
            }
            Request::Claim(client, scope, lease, reply) => {
                answer(reply, || {
                    in_time.and_then(|()| self.claim(&client, scope, lease))
                });
            }
            Request::Renew(client, scope, lease) => self.renew(&client, scope, lease),
            Request::Transfer(client, scope, access, reply) => {
                answer(reply, || {
                    in_time.and_then(|()| self.transfer(&client, scope, access))
                });
            }
            Request::Reload(edited, reply) => answer(reply, || self.reload(&edited)),
            Request::Wait(awaited, reply) => answer(reply, || Ok(self.wait_for(awaited))),
            Request::Clock(command, reply) => answer(reply, || self.steer_clock(command)),
            Request::ShutDown(reply) => drop(reply.send(Ok(self.shut_down()))),
            Request::Bus(report) => self.note_bus_report(report),
            Request::Panic(Drill::Solver) => self.carry_out(Effect::Job(Job::Panic)),
            Request::Panic(_) => drop(Job::Panic.run()),
        }
    }

    pub(super) fn check_takes_commands(&self) -> Result<(), Error> {
        match self.life {
            Life::Running => self.check_backlog(MAX_COMMANDS_IN_FLIGHT),
            Life::ShuttingDown => Err(Interruption::Shutdown.into()),
            Life::Alarmed | Life::CycleThreadGone => Err(Fault::Internal.into()),
        }
    }

    pub(super) fn check_backlog(&self, most: u64) -> Result<(), Error> {
        match self.now.commands_in_flight < most {
            true => Ok(()),
            false => {
                Err(Code::Overloaded.because("the cycle thread has too many commands waiting"))
            }
        }
    }

    fn check_run(&self, motion: &MotionCommand) -> Result<(), Error> {
        match motion {
            MotionCommand::Move(request) if request.run.as_ref().is_some_and(|run| *run != self.run) => {
                Err(Code::Restarted.because(
                    "the daemon has restarted since that run, and does not know whether the move was made: read the position",
                ))
            }
            _ => Ok(()),
        }
    }

    /// Adds what the bus has to say to a refusal for being offline.
    pub(super) fn explain(&self, error: Error) -> Error {
        match error.code {
            Code::Offline => {
                (error.code).because(format!("{error}: {}", self.telemetry.bus_detail()))
            }
            _ => error,
        }
    }

    /// Lets a command hand in its moves.
    fn admit<T>(
        &mut self,
        client: &Client,
        scope: Scope,
        receipt: Receipt,
        hand_in: impl FnOnce(&mut Admission, &mut Jogs, &mut Probes) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.check_takes_commands()?;
        let mut effects = Effects::new();
        let outcome = self.ask(|parts: &mut Parts, machine| {
            let mut admission = Admission {
                client,
                scope,
                receipt,
                machine,
                queue: &parts.queue,
                planning: &mut parts.planning,
                records: &mut parts.records,
                effects: &mut effects,
            };
            hand_in(&mut admission, &mut parts.jogs, &mut parts.probes)
        });
        self.apply(effects);
        outcome.map_err(|error| self.explain(error))
    }

    fn transfer(
        &mut self,
        client: &Client,
        scope: Scope,
        access: ObjectAccess,
    ) -> Result<Pending<ObjectBytes>, Error> {
        self.check_takes_commands()?;
        let (pending, effect) = self.ask(|parts, machine| {
            (parts.transfers).start(client, access, machine.only_axis(scope)?, machine)
        })?;
        self.carry_out(effect);
        Ok(pending)
    }

    fn steer_clock(&mut self, command: ClockCommand) -> Result<Pending<MachineStatus>, Error> {
        let lack = "the clock can be steered only on the virtual drive, with sim.speed = 0";
        let clock = (self.clock.as_mut()).ok_or_else(|| Code::NotSupported.because(lack))?;
        clock.obey(command, self.now.cycle)?;
        Ok(self.wait_for(Awaited::ClockHeld))
    }

    fn note_bus_report(&mut self, report: Report) {
        if let Report::Operational { drives, .. } = &report {
            for (index, &facts) in drives.iter().enumerate().take(self.stations.len()) {
                self.note_drive(index, facts);
            }
        }
        self.telemetry.note_bus_report(report);
    }

    /// Another drive than last time puts an absolute zero in doubt.
    fn note_drive(&mut self, index: usize, facts: DriveFacts) {
        let axis = &mut self.stations[index].axis;
        let before = axis.note_facts(facts, &self.config.bus);
        let known =
            |facts: DriveFacts| KnownDrive::new(facts.identity, axis.config().axis.zero_counts);
        let checked = match (before, &mut self.parts.store) {
            _ if axis.config().drive.homing.is_some() => Ok(None),
            (Some(before), _) if known(before) != known(facts) => {
                Err("the drive has been exchanged".into())
            }
            (None, Some(store)) => store.check_drive(index, known(facts)),
            _ => Ok(None),
        };
        let effect = checked.unwrap_or_else(|doubt| {
  tracing::error!(axis = axis.label(), "the zero is in doubt, so only jogs run until set-position and a new axis.zero_counts: {doubt}");
  Some(Effect::Command(Command::Unreference(AxisSet::only(index))))
 });
        self.apply(effect);
    }

    fn shut_down(&mut self) -> Pending<MachineStatus> {
        if self.life == Life::Running {
            self.life = Life::ShuttingDown;
        }
        let all = AxisSet::all(self.stations.len());
        self.interrupt(all, Interruption::Shutdown, Braking::default());
        self.wait_for(Awaited::Axes(all, AxisGoal::Disabled))
    }

    pub(super) fn wait_for(&mut self, awaited: Awaited) -> Pending<MachineStatus> {
        let (reply, pending) = Pending::new();
        self.waiters.push(Waiter {
            awaited,
            since_cycle: self.now.cycle,
            reply,
        });
        pending
    }
}
