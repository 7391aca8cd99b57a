//! Enable, disable, reset, home, halt and stop: when each is allowed, and when it is over.

use super::handle::{Pending, Reply};
use super::{Action, Client, Code, Error, Service, Status, name_of};
use crate::motion::{Activity, Command, Fault, Interruption};

/// How long a halt or a disable waits for a faulted drive to come to rest.
const COASTING_PATIENCE_S: f64 = 10.0;

/// A condition that a client waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Enabled,
    Disabled,
    Reset,
    Homed,
    AtRest,
    /// The axis has the latest plan of every queued move.
    Replanned,
    /// No write of the estimate is due or under way.
    Saved,
    /// The virtual clock has used up the time that it was given.
    ClockHeld,
}

pub struct Waiter {
    goal: Goal,
    since_cycle: u64,
    reply: Reply<Status>,
}

impl Waiter {
    /// Whether only the passing of cycles can end the wait.
    pub fn needs_cycles(&self) -> bool {
        !matches!(self.goal, Goal::Saved | Goal::ClockHeld)
    }
}

impl Service {
    pub(super) fn act(
        &mut self,
        client: &Client,
        action: Action,
    ) -> Result<Pending<Status>, Error> {
        let is_for_anyone = matches!(action, Action::Halt | Action::Stop);
        if !is_for_anyone {
            self.check_running()?;
            self.check_control(client)?;
        }
        let goal = match action {
            Action::Enable => self.enable()?,
            Action::Reset => self.reset()?,
            Action::Home => self.home()?,
            Action::Disable => self
                .interrupt(Interruption::Disable)
                .map(|()| Goal::Disabled)?,
            Action::Halt => self.interrupt(Interruption::Halt).map(|()| Goal::AtRest)?,
            Action::Stop => self.interrupt(Interruption::Stop).map(|()| Goal::AtRest)?,
        };
        if !is_for_anyone {
            self.take_control(client);
        }
        tracing::info!(%client, "{}", format!("{action:?}").to_lowercase());
        Ok(self.wait_for(goal))
    }

    fn enable(&mut self) -> Result<Goal, Error> {
        self.check_operable()?;
        match self.axis.activity {
            Activity::Disabled => self.send_action(Command::Enable)?,
            Activity::Disabling => return Err(Code::Busy.because("the axis is being disabled")),
            _ => {}
        }
        Ok(Goal::Enabled)
    }

    fn reset(&mut self) -> Result<Goal, Error> {
        self.check_online()?;
        if self.axis.fault().is_some() && self.axis.error_code != 0 {
            let drive_error_code = format_args!("{:#06x}", self.axis.error_code);
            tracing::warn!(drive_error_code, "resetting the drive's fault");
        }
        self.send_action(Command::Reset)?;
        Ok(Goal::Reset)
    }

    fn home(&mut self) -> Result<Goal, Error> {
        self.check_idle()?;
        // A quiet success would hide a forgotten table from the owner of an incremental encoder.
        if !self.parameters.needs_homing {
            return Err(Code::NotSupported.because(
                "the config has no [drive.homing], so the encoder is taken to be absolute",
            ));
        }
        self.send_action(Command::Home)?;
        self.restart_tracker();
        Ok(Goal::Homed)
    }

    /// Brings the slider to rest on a planned stop, and gives up the queued moves.
    pub(super) fn interrupt(&mut self, interruption: Interruption) -> Result<(), Error> {
        self.interrupt_because(interruption, &interruption.into())
    }

    pub(super) fn interrupt_because(
        &mut self,
        interruption: Interruption,
        cause: &Error,
    ) -> Result<(), Error> {
        self.send_action(Command::Interrupt(interruption))?;
        self.give_up_moves(cause);
        Ok(())
    }

    fn send_action(&mut self, command: Command) -> Result<(), Error> {
        self.last_action = self.link.send(command)?;
        Ok(())
    }

    /// Whether `self.axis` shows the effect of every action sent.
    pub(super) fn is_in_step(&self) -> bool {
        self.axis.commands_handled >= self.last_action
    }

    fn check_running(&self) -> Result<(), Error> {
        if self.flags.is_alarmed() {
            Err(Fault::Internal.into())
        } else if self.shutting_down {
            Err(Interruption::Shutdown.into())
        } else {
            Ok(())
        }
    }

    fn check_online(&self) -> Result<(), Error> {
        if self.axis.online {
            return Ok(());
        }
        Err(Code::Offline.because(format!(
            "the drive is offline, so ask again once the bus has come up: {}",
            self.telemetry.bus_detail(&self.axis)
        )))
    }

    fn check_operable(&self) -> Result<(), Error> {
        self.check_running()?;
        if let Some(fault) = self.axis.fault() {
            return Err(Code::ErrorStop.because(format!(
                "the axis is in error_stop and needs a reset: {fault}"
            )));
        }
        self.check_online()?;
        if self.axis.locked {
            return Err(Code::StopLocked.because("a stop has locked the axis, which needs a reset"));
        }
        Ok(())
    }

    /// Checks that the axis can take a move, now or after the ones it has.
    pub(super) fn check_takes_moves(&self) -> Result<(), Error> {
        self.check_operable()?;
        match self.axis.activity {
            Activity::Homing => Err(Code::Busy.because("the axis is homing")),
            Activity::Standstill | Activity::Moving | Activity::Stopping => Ok(()),
            _ => Err(Code::NotEnabled.because("the axis is disabled: enable it first")),
        }
    }

    pub(super) fn check_idle(&self) -> Result<(), Error> {
        self.check_takes_moves()?;
        let is_idle = self.axis.activity == Activity::Standstill && self.queue.is_empty();
        if is_idle && self.probe.is_none() && self.is_in_step() {
            return Ok(());
        }
        Err(Code::Busy
            .because("the axis has not finished its last command, and this needs standstill"))
    }

    pub(super) fn wait_for(&mut self, goal: Goal) -> Pending<Status> {
        let (reply, pending) = Pending::new();
        self.waiters.push(Waiter {
            goal,
            since_cycle: self.axis.cycle,
            reply,
        });
        pending
    }

    pub(super) fn answer_waiters(&mut self) {
        for waiter in std::mem::take(&mut self.waiters) {
            match self.outcome_of(&waiter) {
                Some(outcome) => drop(waiter.reply.send(outcome.map(|()| self.status()))),
                None if waiter.reply.is_closed() => {}
                None => self.waiters.push(waiter),
            }
        }
    }

    /// `None` while the wait goes on.
    fn outcome_of(&self, waiter: &Waiter) -> Option<Result<(), Error>> {
        use Activity::*;
        let axis = &self.axis;
        let waited_s = self
            .parameters
            .seconds_between(waiter.since_cycle, axis.cycle);
        let is_coasting = axis.online && !axis.at_rest && waited_s < COASTING_PATIENCE_S;
        match (waiter.goal, axis.activity) {
            (Goal::Saved, _) => self.is_estimate_saved().then_some(Ok(())),
            _ if self.link.is_broken() => Some(Err(Fault::Internal.into())),
            (Goal::ClockHeld, _) => self.has_clock_run_out().then_some(Ok(())),
            _ if !self.is_in_step() => None,
            (Goal::Replanned, _) => self.is_axis_up_to_date().then_some(Ok(())),
            (Goal::Enabled, Enabling)
            | (Goal::Reset, Resetting(_))
            | (Goal::Homed, Homing)
            | (Goal::AtRest | Goal::Disabled, Stopping | Homing | Disabling) => None,
            (Goal::Disabled, Enabling) => None,
            (Goal::AtRest | Goal::Disabled, Faulted(_) | Resetting(_)) if is_coasting => None,
            // The halt came after the last setpoint, and the slider is not yet in position.
            (Goal::AtRest, Moving) if self.queue.iter().any(|entry| entry.given_up.is_some()) => {
                None
            }
            (Goal::AtRest | Goal::Disabled, _) => Some(Ok(())),
            (_, Faulted(fault) | Resetting(fault)) => Some(Err(fault.into())),
            (Goal::Reset, _) | (Goal::Enabled, Standstill | Moving | Stopping | Homing) => {
                Some(Ok(()))
            }
            (Goal::Homed, _) if axis.referenced => Some(Ok(())),
            (Goal::Enabled | Goal::Homed, _) => {
                let state = name_of(super::state_of(axis));
                Some(Err(Code::Halted.because(format!(
                    "another command came between: the axis is in {state}"
                ))))
            }
        }
    }
}
