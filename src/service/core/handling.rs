//! Takes each request to the part of the service that answers it.

use super::{Life, Service};
use crate::config::Config;
use crate::motion::{AxisSet, Braking, Fault, Interruption, Report, Transfer};
use crate::service::actions;
use crate::service::axis::{axes_in, only_axis};
use crate::service::jobs::Job;
use crate::service::moves::{self, Admission};
use crate::service::protocol::{
    Accepted, Action, Client, Code, Error, MachineStatus, MotionCommand, Pending, Scope,
};
use crate::service::queries::answer;
use crate::service::requests::{Drill, ObjectAccess, Receipt, Request};
use crate::service::waits::{Awaited, AxisGoal, Waiter};

impl Service {
    pub fn handle(&mut self, request: Request, receipt: Receipt) {
        match request {
            Request::Query(query) => self.view().answer(query),
            // A stop counts even if its sender has not stayed for the answer.
            Request::Act(client, scope, action, reply) if action.is_urgent() => {
                drop(reply.send(self.act(&client, scope, action, receipt)))
            }
            Request::Act(client, scope, action, reply) => {
                answer(reply, || self.act(&client, scope, action, receipt))
            }
            Request::Move(client, scope, motion, reply) => {
                answer(reply, || self.start_move(&client, scope, *motion, receipt))
            }
            Request::Probe(client, scope, reply) => {
                answer(reply, || self.admit(&client, scope, receipt)?.probe())
            }
            Request::Preview(scope, request, reply) => answer(reply, || {
                moves::preview(&request, scope, &mut self.moves, &self.axes)
            }),
            Request::SetOverride(client, scope, factor, reply) => answer(reply, || {
                actions::set_override(&client, factor, axes_in(scope, &self.axes), &mut self.axes)?;
                Ok(self.view().status())
            }),
            Request::SetResonance(scope, request, reply) => answer(reply, || {
                let axis = only_axis(scope, &self.axes)?;
                actions::set_resonance(&request, &mut self.axes[axis], &mut self.out)
            }),
            Request::Claim(client, scope, lease, reply) => answer(reply, || {
                actions::claim(&client, lease, axes_in(scope, &self.axes), &mut self.axes)?;
                Ok(self.view().status())
            }),
            Request::Renew(client, scope, lease) => {
                axes_in(scope, &self.axes)
                    .iter()
                    .for_each(|axis| self.axes[axis].control.renew(&client, lease));
            }
            Request::Transfer(client, scope, access, reply) => {
                match self.check_transfer(&client, scope, access) {
                    Ok(transfer) => self.transfers.start(
                        &client,
                        transfer,
                        reply,
                        &mut self.axes,
                        &mut self.out,
                    ),
                    Err(error) => drop(reply.send(Err(error))),
                }
            }
            Request::Reload(edited, reply) => answer(reply, || self.reload(&edited)),
            Request::Wait(awaited, reply) => answer(reply, || Ok(self.wait_for(awaited))),
            Request::Clock(command, reply) => {
                answer(reply, || {
                    let now = self.now();
                    let lack = || {
                        Code::NotSupported.because("the clock can be steered only on the virtual drive, with sim.speed = 0")
                    };
                    self.clock.as_mut().ok_or_else(lack)?.obey(command, now)?;
                    Ok(self.wait_for(Awaited::ClockHeld))
                })
            }
            Request::ShutDown(reply) => drop(reply.send(self.shut_down())),
            Request::Bus(report) => {
                if let Report::Operational { drives, .. } = &report {
                    self.axes
                        .iter_mut()
                        .zip(drives)
                        .for_each(|(axis, &facts)| axis.note_facts(facts, &self.config.bus));
                }
                self.telemetry.note_bus_report(report);
            }
            Request::Panic(Drill::Solver) => self.out.jobs.push(Job::Panic),
            Request::Panic(_) => drop(Job::Panic.run()),
        }
        self.moves.mark_busy(&mut self.axes);
    }

    fn check_running(&self) -> Result<(), Error> {
        match self.life {
            Life::Running => Ok(()),
            Life::ShuttingDown => Err(Interruption::Shutdown.into()),
            Life::Alarmed | Life::CycleThreadGone => Err(Fault::Internal.into()),
        }
    }

    /// Adds what the bus has to say to a refusal for being offline.
    fn explain(&self, error: Error) -> Error {
        match error.code {
            Code::Offline => error.code.because(format!(
                "{error}: {}",
                self.telemetry.bus_detail(&self.axes[0].snapshot)
            )),
            _ => error,
        }
    }

    fn act(
        &mut self,
        client: &Client,
        scope: Scope,
        action: Action,
        receipt: Receipt,
    ) -> Result<Pending<MachineStatus>, Error> {
        if !action.is_urgent() {
            self.check_running()?;
        }
        if matches!(action, Action::Home | Action::SetPosition { .. }) {
            only_axis(scope, &self.axes)?;
        }
        let of = axes_in(scope, &self.axes);
        let awaited = actions::act(
            client,
            action,
            of,
            receipt.sequence,
            &mut self.axes,
            &mut self.moves,
            &mut self.out,
        );
        Ok(self.wait_for(awaited.map_err(|error| self.explain(error))?))
    }

    fn admit<'a>(
        &'a mut self,
        client: &'a Client,
        scope: Scope,
        receipt: Receipt,
    ) -> Result<Admission<'a>, Error> {
        self.check_running()?;
        Ok(Admission {
            client,
            scope,
            receipt,
            moves: &mut self.moves,
            jogs: &mut self.jogs,
            axes: &mut self.axes,
            out: &mut self.out,
        })
    }

    fn start_move(
        &mut self,
        client: &Client,
        scope: Scope,
        motion: MotionCommand,
        receipt: Receipt,
    ) -> Result<Accepted, Error> {
        let is_of_another_run = matches!(&motion, MotionCommand::Move(request)
            if request.run.as_ref().is_some_and(|run| *run != self.run));
        let admission = self.admit(client, scope, receipt)?;
        let accepted = match motion {
            _ if is_of_another_run => Err(Code::Restarted.because(
                "the daemon has restarted since that run, and does not know whether the move was made: read the position",
            )),
            MotionCommand::Move(request) => admission.submit(request),
            MotionCommand::Jog(request) => admission.jog(request),
            MotionCommand::Settle => admission.settle(),
        };
        accepted.map_err(|error| self.explain(error))
    }

    fn check_transfer(
        &self,
        client: &Client,
        scope: Scope,
        access: ObjectAccess,
    ) -> Result<Transfer, Error> {
        self.check_running()?;
        let ObjectAccess {
            index,
            subindex,
            write,
        } = access;
        let transfer = Transfer {
            axis: only_axis(scope, &self.axes)?,
            index,
            subindex,
            write,
        };
        self.transfers
            .check(client, &transfer, &self.axes)
            .map(|()| transfer)
    }

    fn reload(&mut self, edited: &Config) -> Result<(), Error> {
        actions::reload(&edited.axes, &mut self.axes, &mut self.out)?;
        let tables = self.config.needs_restart_for(edited).join(", ");
        if !tables.is_empty() {
            tracing::warn!(
                tables,
                "changes outside [limits] and [resonance] need a restart"
            );
        }
        Ok(())
    }

    fn shut_down(&mut self) -> Result<Pending<MachineStatus>, Error> {
        if self.life == Life::Running {
            self.life = Life::ShuttingDown;
        }
        let (all, by) = (AxisSet::all(self.axes.len()), Interruption::Shutdown);
        self.moves.interrupt(
            all,
            by,
            Braking::default(),
            &by.into(),
            &mut self.axes,
            &mut self.out,
        )?;
        Ok(self.wait_for(Awaited::Axes(all, AxisGoal::Disabled)))
    }

    fn wait_for(&mut self, awaited: Awaited) -> Pending<MachineStatus> {
        let (reply, pending) = Pending::new();
        self.waiters.push(Waiter {
            awaited,
            since_cycle: self.now(),
            reply,
        });
        pending
    }
}
