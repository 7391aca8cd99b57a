//! One pure step a cycle: inputs and commands in, outputs and events out.
//!
//! Nothing here reads a clock, allocates or frees once the axis is built. Time is the cycle
//! number in the [`Tick`], so a late or lost cycle skips a setpoint and never stretches a move.

mod cia402;
mod cyclic;
mod fault;
mod homing;
mod io;
mod messages;
mod monitor;
mod motion;
mod parameters;
#[cfg(test)]
mod tests;

use cia402::{DriveState, control, status};
pub use cyclic::{
    Cyclic, DriveFacts, Emergency, MAX_AXES, Notice, ObjectBytes, Report, Timing, Transfer,
    TransferError,
};
pub use fault::Fault;
use homing::{Homing, Progress};
pub use io::{Feedback, Inputs, Miss, OperationMode, Outage, Outputs, Tick};
pub use messages::{Activity, Command, Event, Interruption, Measurement, Move, Outcome, Snapshot};
pub use monitor::LimitSwitches;
use monitor::Monitor;
use motion::Motion;
pub use parameters::{Parameters, Scale};

/// How long the drive may take over a change of state.
const DRIVE_TIMEOUT_S: f64 = 5.0;
/// A drive resets on the rising edge of a bit, which is held low and high for this long each.
const RESET_PULSE_S: f64 = 0.05;
/// For this long after a change of state or mode, a status bit may still have its old meaning.
const STALE_STATUS_S: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// The drive has not answered yet.
    Offline,
    Disabled,
    Enabling,
    ReleasingBrake,
    Enabled,
    Homing(Homing),
    Disabling,
    Faulted(Fault),
    Resetting(Fault),
}

/// A CiA 402 axis in cyclic position mode, with states after PLCopen's.
pub struct Axis {
    parameters: Parameters,
    phase: Phase,
    phase_since: u64,
    cycle: u64,
    monitor: Monitor,
    motion: Motion,
    referenced: bool,
    /// Set by a stop, cleared by a reset.
    locked: bool,
    /// Disable as soon as the slider is at rest.
    disable_wanted: bool,
    /// Whether the drive has shown in this phase that it follows; not every drive does.
    shows_following: bool,
    commands_handled: u64,
    control_word: u16,
}

impl Axis {
    pub fn new(parameters: Parameters) -> Self {
        Self {
            parameters,
            phase: Phase::Offline,
            phase_since: 0,
            cycle: 0,
            monitor: Monitor::new(parameters),
            motion: Motion::new(parameters),
            referenced: !parameters.needs_homing,
            locked: false,
            disable_wanted: false,
            shows_following: false,
            commands_handled: 0,
            control_word: control::DISABLE_VOLTAGE,
        }
    }

    /// Takes in what the drive and the service have said, and gives this cycle's outputs.
    pub fn step(
        &mut self,
        tick: Tick,
        commands: impl Iterator<Item = Command>,
        emit: &mut impl FnMut(Event),
    ) -> Outputs {
        self.cycle = tick.cycle;
        let commanded = self.is_following().then_some(self.motion.target_counts());
        if let Err(fault) = self.monitor.observe(tick, commanded) {
            self.fail(fault, emit);
        }
        if !self.monitor.is_online() && self.parameters.needs_homing {
            // The drive may have lost power, and with it the reference.
            self.referenced = false;
        }
        for command in commands {
            self.obey(command, emit);
        }
        if let Err(fault) = self.advance(emit) {
            self.fail(fault, emit);
        }
        self.outputs()
    }

    /// Stops the slider on the drive's own ramp, ends every move and latches the first cause.
    pub fn fail(&mut self, fault: Fault, emit: &mut impl FnMut(Event)) {
        match self.phase {
            Phase::Faulted(_) => {}
            Phase::Resetting(first) => self.enter(Phase::Faulted(first)),
            _ => {
                emit(Event::Fault(fault));
                self.motion.fail(fault, emit);
                self.enter(Phase::Faulted(fault));
            }
        }
    }

    fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.phase_since = self.cycle;
        self.shows_following = false;
    }

    fn seconds_in_phase(&self) -> f64 {
        self.parameters
            .seconds_between(self.phase_since, self.cycle)
    }

    /// Whether the drive is to follow our setpoints, rather than they the slider.
    fn is_following(&self) -> bool {
        matches!(self.phase, Phase::ReleasingBrake | Phase::Enabled)
    }

    /// Commands that do not fit the state change nothing; the snapshot tells their sender so.
    fn obey(&mut self, command: Command, emit: &mut impl FnMut(Event)) {
        self.commands_handled += 1;
        let takes_motion = self.phase == Phase::Enabled && !self.locked && !self.disable_wanted;
        match command {
            Command::Enable if self.phase == Phase::Disabled && !self.locked => {
                self.disable_wanted = false;
                self.enter(Phase::Enabling);
            }
            Command::Home if takes_motion && self.motion.is_idle() => {
                self.referenced = false;
                self.enter(Phase::Homing(Homing::new(self.cycle)));
            }
            Command::Enable | Command::Home => {}
            Command::Queue(next) if takes_motion => self.motion.queue(next, emit),
            Command::Queue(next) => emit(Event::Ended(next, Outcome::Dropped)),
            Command::Replace(next) => self.motion.replace(next, emit),
            Command::Interrupt(interruption) => self.interrupt(interruption, emit),
            Command::Reset => {
                self.locked = false;
                if let Phase::Faulted(fault) = self.phase {
                    self.enter(Phase::Resetting(fault));
                }
            }
        }
    }

    fn interrupt(&mut self, interruption: Interruption, emit: &mut impl FnMut(Event)) {
        self.motion.halt(self.cycle, interruption, emit);
        self.locked |= interruption == Interruption::Stop;
        self.disable_wanted |=
            matches!(interruption, Interruption::Disable | Interruption::Shutdown);
        match &mut self.phase {
            Phase::Homing(homing) => homing.abort(self.cycle),
            Phase::Enabling if self.locked || self.disable_wanted => self.enter(Phase::Disabling),
            _ => {}
        }
    }

    fn advance(&mut self, emit: &mut impl FnMut(Event)) -> Result<(), Fault> {
        if !self.monitor.is_online() {
            if let Phase::Resetting(fault) = self.phase {
                return Err(fault);
            }
            return Ok(());
        }
        let inputs = self.monitor.inputs();
        let drive = DriveState::of(inputs.status_word);
        self.check_drive(drive, &inputs)?;
        let timed_out = self.seconds_in_phase() > DRIVE_TIMEOUT_S;
        match self.phase {
            Phase::Offline => self.enter(Phase::Disabled),
            Phase::Enabling if drive == DriveState::OperationEnabled => {
                self.enter(Phase::ReleasingBrake);
            }
            Phase::Enabling if timed_out => {
                return Err(Fault::EnableTimeout {
                    status_word: inputs.status_word,
                    mode: inputs.mode_display,
                });
            }
            Phase::ReleasingBrake if self.seconds_in_phase() >= self.parameters.brake_release_s => {
                self.enter(Phase::Enabled);
            }
            Phase::Enabled => self.advance_motion(emit)?,
            Phase::Homing(homing) => self.advance_homing(homing)?,
            Phase::Disabling
                if self.is_brake_engaged() && drive != DriveState::OperationEnabled =>
            {
                self.enter(Phase::Disabled);
            }
            Phase::Disabling
                if self.seconds_in_phase() > self.parameters.brake_engage_s + DRIVE_TIMEOUT_S =>
            {
                return Err(Fault::DriveState {
                    status_word: inputs.status_word,
                });
            }
            // Where the error code comes through the mailbox, it comes after the fault.
            Phase::Faulted(Fault::Drive { code: 0 }) => {
                self.phase = Phase::Faulted(Fault::Drive {
                    code: inputs.error_code,
                });
            }
            Phase::Resetting(_) if drive.is_off() && self.monitor.is_at_rest() => {
                self.enter(Phase::Disabled);
            }
            Phase::Resetting(first) if timed_out => self.enter(Phase::Faulted(match drive {
                DriveState::Fault => Fault::Drive {
                    code: inputs.error_code,
                },
                _ => first,
            })),
            _ => {}
        }
        Ok(())
    }

    /// Checks that the drive is in the state that our phase counts on.
    fn check_drive(&self, drive: DriveState, inputs: &Inputs) -> Result<(), Fault> {
        if matches!(self.phase, Phase::Faulted(_) | Phase::Resetting(_)) {
            return Ok(());
        }
        if matches!(drive, DriveState::Fault | DriveState::FaultReaction) {
            return Err(Fault::Drive {
                code: inputs.error_code,
            });
        }
        let needs_torque = self.is_following() || matches!(self.phase, Phase::Homing(_));
        if needs_torque && drive != DriveState::OperationEnabled {
            return Err(Fault::DriveState {
                status_word: inputs.status_word,
            });
        }
        if self.is_following() && !cia402::is_in_mode(inputs, OperationMode::CyclicPosition) {
            return Err(Fault::DriveMode {
                mode: inputs.mode_display,
            });
        }
        Ok(())
    }

    /// A drive that ignores its targets for a while would meet the gap as a step.
    fn check_following(&mut self) -> Result<(), Fault> {
        let status_word = self.monitor.inputs().status_word;
        let follows = status_word & status::FOLLOWING != 0;
        if self.shows_following && !follows {
            return Err(Fault::NotFollowing { status_word });
        }
        self.shows_following = follows && self.seconds_in_phase() > STALE_STATUS_S;
        Ok(())
    }

    fn advance_motion(&mut self, emit: &mut impl FnMut(Event)) -> Result<(), Fault> {
        self.check_following()?;
        self.monitor.check_lag()?;
        if let Some(measurement) = self.monitor.measurement() {
            self.motion.settle(&measurement, emit)?;
        }
        self.motion.advance(
            self.cycle,
            self.referenced,
            self.monitor.limit_switches(),
            emit,
        )?;
        if self.disable_wanted && self.motion.is_idle() {
            self.enter(Phase::Disabling);
        }
        Ok(())
    }

    fn advance_homing(&mut self, mut homing: Homing) -> Result<(), Fault> {
        if self.seconds_in_phase() > self.parameters.homing_timeout_s {
            return Err(Fault::HomingTimeout {
                limit_s: self.parameters.homing_timeout_s,
            });
        }
        match homing.advance(self.cycle, &self.monitor, &self.parameters)? {
            Progress::Running => self.phase = Phase::Homing(homing),
            Progress::Ended { referenced } => {
                self.referenced = referenced;
                self.enter(Phase::Enabled);
            }
        }
        Ok(())
    }

    fn is_brake_engaged(&self) -> bool {
        self.seconds_in_phase() >= self.parameters.brake_engage_s
    }

    fn control_word(&self, drive: DriveState) -> u16 {
        // A drive closes its brake once it has stopped, and needs its torque until then.
        let is_held = self.monitor.has_rested_for(self.parameters.brake_engage_s);
        match self.phase {
            Phase::Offline | Phase::Disabled => control::DISABLE_VOLTAGE,
            Phase::Enabling => cia402::towards_enabled(&self.monitor.inputs()),
            Phase::ReleasingBrake | Phase::Enabled => control::ENABLE_OPERATION,
            Phase::Homing(homing) => homing.control_word(),
            // The drive keeps its torque in this state until its brake has closed.
            Phase::Disabling if !self.is_brake_engaged() => control::SWITCH_ON,
            Phase::Disabling if drive == DriveState::OperationEnabled => control::SWITCH_ON,
            Phase::Disabling => control::DISABLE_VOLTAGE,
            Phase::Resetting(_) if drive == DriveState::Fault => {
                let half_pulses = (self.seconds_in_phase() / RESET_PULSE_S) as u64;
                match half_pulses % 2 {
                    0 => control::FAULT_RESET,
                    _ => control::DISABLE_VOLTAGE,
                }
            }
            Phase::Resetting(_) if is_held => control::DISABLE_VOLTAGE,
            Phase::Faulted(_) if is_held && self.disable_wanted => control::DISABLE_VOLTAGE,
            Phase::Faulted(_) | Phase::Resetting(_) => control::QUICK_STOP,
        }
    }

    fn outputs(&mut self) -> Outputs {
        let drive = DriveState::of(self.monitor.inputs().status_word);
        let holds_target = match self.phase {
            Phase::ReleasingBrake | Phase::Enabled => true,
            // A drive that is still following must not see its target step back to the slider.
            Phase::Disabling | Phase::Faulted(_) | Phase::Resetting(_) => {
                drive == DriveState::OperationEnabled
            }
            Phase::Homing(homing) => !homing.leads_the_slider(&self.monitor.inputs()),
            _ => false,
        };
        if !holds_target {
            self.motion.rest_at(self.monitor.position_counts());
        }
        self.monitor
            .note_target(self.cycle, self.motion.target_counts());
        self.control_word = self.control_word(drive);
        let setpoint = self.motion.setpoint();
        let scale = self.parameters.scale;
        Outputs {
            control_word: self.control_word,
            mode: match self.phase {
                Phase::Homing(homing) => homing.mode(),
                _ => OperationMode::CyclicPosition,
            },
            target_counts: scale.to_drive(self.motion.target_counts()),
            velocity_offset: scale.velocity_offset(setpoint.velocity_m_per_s),
            force_offset: scale.force_offset(setpoint.acceleration_m_per_s2),
        }
    }

    fn activity(&self) -> Activity {
        match self.phase {
            Phase::Offline => Activity::Offline,
            Phase::Disabled => Activity::Disabled,
            Phase::Enabling | Phase::ReleasingBrake => Activity::Enabling,
            Phase::Enabled if self.disable_wanted => Activity::Disabling,
            Phase::Enabled if self.motion.is_halting() => Activity::Stopping,
            Phase::Enabled if self.motion.is_idle() => Activity::Standstill,
            Phase::Enabled => Activity::Moving,
            Phase::Homing(_) => Activity::Homing,
            Phase::Disabling => Activity::Disabling,
            Phase::Faulted(fault) => Activity::Faulted(fault),
            Phase::Resetting(fault) => Activity::Resetting(fault),
        }
    }

    /// The axis after its latest step.
    pub fn snapshot(&self) -> Snapshot {
        let inputs = self.monitor.inputs();
        Snapshot {
            cycle: self.cycle,
            activity: self.activity(),
            cycling: self.monitor.is_online(),
            online: self.monitor.is_answering(),
            referenced: self.referenced,
            locked: self.locked,
            at_rest: self.monitor.is_at_rest(),
            limit_switches: self.monitor.limit_switches(),
            commands_handled: self.commands_handled,
            epoch: self.motion.epoch(),
            target_counts: self.motion.target_counts(),
            velocity_m_per_s: self.motion.setpoint().velocity_m_per_s,
            rest_counts: self.motion.rest_counts(),
            rest_cycle: self.motion.rest_cycle(),
            position_counts: self.monitor.position_counts(),
            measurement: self.monitor.measurement(),
            control_word: self.control_word,
            status_word: inputs.status_word,
            error_code: inputs.error_code,
        }
    }
}
