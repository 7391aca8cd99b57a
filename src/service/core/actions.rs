//! The commands that change axes without making a move. Each checks all of its axes before it
//! changes any.

use super::{Service, Station};
use crate::config::{AxisConfig, Config};
use crate::motion::{AxisSet, Braking, Command, Interruption};

use crate::range::within;
use crate::service::axis::{checks, drive};
use crate::service::effects::Effect;
use crate::service::protocol::{
    Action, Client, Code, Error, Lease, MachineStatus, OverrideRequest, Pending, ResonanceRequest,
    ResonanceView, Scope, Source,
};
use crate::service::queue::QueueEvent;
use crate::service::requests::Receipt;
use crate::service::waits::{Awaited, AxisGoal};

/// Bounds the backlog that a flood of halts can build while the real-time thread stands still.
const MAX_HALTS_IN_FLIGHT: u64 = 512;

impl Service {
    /// Starts an action, and returns the wait for its end.
    pub(super) fn act(
        &mut self,
        client: &Client,
        scope: Scope,
        action: Action,
        receipt: Receipt,
    ) -> Result<Pending<MachineStatus>, Error> {
        let of = (self.check_action(client, scope, action, receipt))
            .map_err(|error| self.explain(error))?;
        let mut awaited = of;
        if action.is_urgent() {
            // A joint move comes to rest as a whole, and the answer waits for all of it.
            awaited = self.parts.queue.linked(of);
            (awaited.iter())
                .for_each(|axis| self.stations[axis].control.note_halt(receipt.sequence));
        } else {
            self.carry_out(Effect::Commanded(of, client.clone()));
        }
        for axis in self.view().each(of) {
            let code = axis.snapshot.error_code;
            if action == Action::Reset && axis.snapshot.fault().is_some() && code != 0 {
                let drive_error_code = format_args!("{code:#06x}");
                tracing::warn!(
                    axis = axis.label,
                    drive_error_code,
                    "resetting the drive's fault"
                );
            }
            tracing::info!(axis = axis.label, %client, "{}", action.name());
        }
        let goal = self.start_action(action, of);
        Ok(self.wait_for(Awaited::Axes(awaited, goal)))
    }

    /// Checks that the action is allowed on all of its axes, and returns those.
    fn check_action(
        &self,
        client: &Client,
        scope: Scope,
        action: Action,
        receipt: Receipt,
    ) -> Result<AxisSet, Error> {
        let machine = self.view();
        let of = machine.axes_in(scope);
        if action.is_urgent() {
            return self.check_backlog(MAX_HALTS_IN_FLIGHT).map(|()| of);
        }
        self.check_takes_commands()?;
        if action != Action::Disable {
            receipt.check_deadline(self.now)?;
        }
        if matches!(action, Action::Home | Action::SetPosition { .. }) {
            machine.only_axis(scope)?;
        }
        machine.check(of, |axis| {
            if action != Action::Disable {
                checks::not_overtaken(axis, receipt.sequence)?;
            }
            checks::in_control(axis, client)?;
            checks::allows(axis, action, self.parts.transfers.is_writing())
        })?;
        Ok(of)
    }

    fn start_action(&mut self, action: Action, of: AxisSet) -> AxisGoal {
        let interrupt = |by: Interruption, braking| {
            Effect::Queue(QueueEvent::Interrupt(of, by, braking, by.into()))
        };
        let (effect, goal) = match action {
            Action::Halt(braking) => (interrupt(Interruption::Halt, braking), AxisGoal::AtRest),
            Action::Stop(braking) => (interrupt(Interruption::Stop, braking), AxisGoal::AtRest),
            Action::Disable => (
                interrupt(Interruption::Disable, Braking::default()),
                AxisGoal::Disabled,
            ),
            Action::Enable => (Effect::Command(Command::Enable(of)), AxisGoal::Enabled),
            Action::Home => (Effect::Command(Command::Home(of)), AxisGoal::Homed),
            Action::Reset => (Effect::Command(Command::Reset(of)), AxisGoal::Reset),
            Action::SetPosition { position_m } => {
                let axis = of.iter().next().unwrap_or(0);
                let counts = self.view()[axis].counts(position_m);
                self.tell_queue(QueueEvent::PositionSet(axis, position_m));
                (
                    Effect::Command(Command::SetPosition { axis, counts }),
                    AxisGoal::Applied,
                )
            }
        };
        self.carry_out(effect);
        goal
    }

    pub(super) fn interrupt(&mut self, of: AxisSet, by: Interruption, braking: Braking) {
        self.tell_queue(QueueEvent::Interrupt(of, by, braking, by.into()));
    }

    pub(super) fn set_override(
        &mut self,
        client: &Client,
        scope: Scope,
        request: OverrideRequest,
    ) -> Result<MachineStatus, Error> {
        let OverrideRequest {
            factor,
            acceleration_factor,
        } = request;
        (factor
            .or(acceleration_factor)
            .ok_or_else(|| "give factor, acceleration_factor or both".to_owned()))
        .and_then(|_| within("factor", factor, 0.0..=1.0))
        .and_then(|()| within("acceleration_factor", acceleration_factor, 1e-3..=1.0))
        .map_err(|cause| Code::InvalidRequest.because(cause))?;
        let of = self.view().axes_in(scope);
        self.view().check(of, |axis| {
            match axis.control.lets_anyone_set(client, request) {
                true => Ok(()),
                false => checks::in_control(axis, client),
            }
        })?;
        for index in of.iter() {
            let Station { axis, control, .. } = &mut self.stations[index];
            // A dial changes too often for more than its ends to be news.
            if factor.is_some_and(|it| (it == 0.0) != control.overrides().is_paused) {
                tracing::info!(axis = axis.label(), %client, factor, "override");
            }
            control.set_override(client, request);
        }
        Ok(self.status())
    }

    pub(super) fn claim(
        &mut self,
        client: &Client,
        scope: Scope,
        lease: Lease,
    ) -> Result<MachineStatus, Error> {
        let of = self.view().axes_in(scope);
        self.view()
            .check(of, |axis| checks::in_control(axis, client))?;
        self.carry_out(Effect::Commanded(of, client.clone()));
        self.renew(client, scope, lease);
        Ok(self.status())
    }

    pub(super) fn renew(&mut self, client: &Client, scope: Scope, lease: Lease) {
        let of = self.view().axes_in(scope);
        (of.iter()).for_each(|axis| self.stations[axis].control.renew(client, lease));
    }

    pub(super) fn set_resonance(
        &mut self,
        scope: Scope,
        request: &ResonanceRequest,
    ) -> Result<ResonanceView, Error> {
        let index = self.view().only_axis(scope)?.index;
        let Station { axis, learning, .. } = &mut self.stations[index];
        let estimate = learning.estimate().changed_by(request, axis.config())?;
        let effects = learning.adopt(estimate, Source::External, axis.config())?;
        let view = learning.estimate().view();
        let commissioned_hz = axis.config().model.first().frequency_hz();
        if !(0.5..=2.0).contains(&(view.frequency_hz / commissioned_hz)) {
            tracing::warn!(
                axis = axis.label(),
                "the new frequency is more than a factor of two from the config's {commissioned_hz:.3} Hz; check its unit"
            );
        }
        self.apply(effects);
        Ok(view)
    }

    /// Takes over the limits and the resonance of an edited config.
    pub(super) fn reload(&mut self, edited: &Config) -> Result<(), Error> {
        for (index, config) in self.merged_configs(edited)?.into_iter().enumerate() {
            let Station { axis, learning, .. } = &mut self.stations[index];
            let old = axis.reconfigure(config);
            let effects = learning.reconfigure(&old, axis.config())?;
            self.apply(effects);
        }
        let tables = self.config.needs_restart_for(edited).join(", ");
        if !tables.is_empty() {
            tracing::warn!(
                tables,
                "changes outside [limits] and [resonance] need a restart"
            );
        }
        Ok(())
    }

    /// Each axis's config with what a reload takes from `edited`, if its drive can stop at that.
    fn merged_configs(&self, edited: &Config) -> Result<Vec<AxisConfig>, Error> {
        let machine = self.view();
        if !machine
            .names()
            .eq(edited.axes.iter().map(|axis| &axis.name))
        {
            let cause = "the axes' names or order have changed, which needs a restart";
            return Err(Code::InvalidRequest.because(cause));
        }
        let merged = machine.axes.iter().zip(&edited.axes).map(|(axis, edited)| {
            let config = AxisConfig {
                limits: edited.limits,
                model: edited.model,
                frequency_uncertainty: edited.frequency_uncertainty,
                ..axis.config.clone()
            };
            if config.limits != axis.config.limits {
                drive::check_quick_stop(&config, &axis.facts.copied().unwrap_or_default())
                    .map_err(|error| axis.with_axis(error))?;
            }
            Ok(config)
        });
        merged.collect()
    }
}
