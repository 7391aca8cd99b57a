//! The axis's state machine: what the drive should be doing, and the control word for that.

use super::cia402::{DRIVE_TIMEOUT_S, DriveState, MODE_ECHO_S, control, is_in_mode, status};
use super::homing::{Homing, HomingOutcome, Referenced};
use super::monitor::Monitor;
use crate::motion::fault::Fault;
use crate::motion::io::{Inputs, OperationMode};

/// A drive resets on the rising edge of control bit 7, which is held low and high this long each.
const RESET_PULSE_S: f64 = 0.05;
/// For this long after a change of state or mode, a status bit may still have its old meaning.
const STALE_STATUS_S: f64 = 0.05;

/// After our own ramp the slider gets this long to come to rest. Then it loses its torque anyway.
const AFTER_RAMP_S: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Phase {
    /// The drive has not answered yet.
    #[default]
    Offline,
    Disabled,
    Enabling,
    /// The drive has torque, but its brake has yet to open, or it does not yet follow.
    Engaging,
    Enabled,
    Homing(Homing),
    Disabling,
    Faulted(Fault),
    Resetting(Fault),
}

#[derive(Default)]
pub struct StateMachine {
    pub phase: Phase,
    pub cycle: u64,
    phase_since: u64,
    /// Disable as soon as the slider is at rest.
    pub disable_wanted: bool,
    /// The latest cycle in which the axis ramped its own target down.
    pub ramped_at: Option<u64>,
    /// Whether the drive shows its mode in 0x6061; some leave that at 0.
    pub echoes_mode: bool,
    /// Whether the drive has shown in this phase that it follows; not every drive does.
    shows_following: bool,
}

impl StateMachine {
    pub fn enter(&mut self, phase: Phase) {
        (self.phase, self.phase_since, self.shows_following) = (phase, self.cycle, false);
    }

    /// Latches the fault unless an earlier one is latched. Returns whether it was the first.
    pub fn fail(&mut self, fault: Fault) -> bool {
        match self.phase {
            Phase::Faulted(_) => {}
            Phase::Resetting(first) => self.enter(Phase::Faulted(first)),
            _ => {
                self.enter(Phase::Faulted(fault));
                return true;
            }
        }
        false
    }

    /// Whether the drive is to follow our setpoints, and so its lag means something.
    pub fn is_following(&self) -> bool {
        matches!(self.phase, Phase::Engaging | Phase::Enabled)
    }

    fn seconds_in_phase(&self, monitor: &Monitor) -> f64 {
        monitor
            .parameters
            .seconds_between(self.phase_since, self.cycle)
    }

    pub fn advance(&mut self, monitor: &Monitor) -> Result<Option<Referenced>, Fault> {
        if !monitor.is_online() {
            return match self.phase {
                Phase::Resetting(fault) => Err(fault),
                _ => Ok(None),
            };
        }
        let (inputs, parameters) = (monitor.inputs(), &monitor.parameters);
        let Inputs {
            status_word,
            error_code: code,
            mode_display: mode,
            ..
        } = inputs;
        let drive = DriveState::of(status_word);
        self.check_drive(drive, &inputs)?;
        let elapsed_s = self.seconds_in_phase(monitor);
        let is_enabled = drive == DriveState::OperationEnabled;
        match self.phase {
            Phase::Offline => self.enter(Phase::Disabled),
            Phase::Enabling if is_enabled => self.enter(Phase::Engaging),
            Phase::Enabling if elapsed_s > parameters.enable_timeout_s => {
                return Err(Fault::EnableTimeout { status_word, mode });
            }
            Phase::Engaging => {
                self.echoes_mode = is_in_mode(&inputs, OperationMode::CyclicPosition);
                let confirms = self.echoes_mode && status_word & status::FOLLOWING != 0;
                if elapsed_s >= parameters.brake_release_s
                    && (confirms || elapsed_s >= parameters.follow_timeout_s)
                {
                    self.check_mode(&inputs)?;
                    self.enter(Phase::Enabled);
                }
            }
            Phase::Enabled => {
                self.check_mode(&inputs)?;
                self.check_following(status_word, elapsed_s)?;
                monitor.check_lag()?;
            }
            Phase::Homing(_) if elapsed_s > parameters.homing_timeout_s => {
                return Err(Fault::HomingTimeout {
                    limit_s: parameters.homing_timeout_s,
                    status_word,
                });
            }
            Phase::Homing(mut homing) => match homing.advance(self.cycle, monitor)? {
                HomingOutcome::Running => self.phase = Phase::Homing(homing),
                HomingOutcome::Ended(referenced) => {
                    self.enter(Phase::Enabled);
                    return Ok(referenced);
                }
            },
            Phase::Disabling if elapsed_s >= parameters.brake_engage_s && !is_enabled => {
                self.enter(Phase::Disabled);
            }
            Phase::Disabling if elapsed_s > parameters.brake_engage_s + DRIVE_TIMEOUT_S => {
                return Err(Fault::DriveState { status_word });
            }
            // Where the error code comes through the mailbox, it comes after the fault.
            Phase::Faulted(Fault::Drive { code: 0 }) => {
                self.phase = Phase::Faulted(Fault::Drive { code })
            }
            Phase::Resetting(_) if drive.is_off() && monitor.is_at_rest() => {
                self.enter(Phase::Disabled)
            }
            Phase::Resetting(first) if elapsed_s > DRIVE_TIMEOUT_S => {
                self.enter(Phase::Faulted(match drive {
                    DriveState::Fault => Fault::Drive { code },
                    _ => first,
                }));
            }
            _ => {}
        }
        Ok(None)
    }

    /// Checks that the drive is in the state that our phase counts on.
    fn check_drive(&self, drive: DriveState, inputs: &Inputs) -> Result<(), Fault> {
        let needs_torque = self.is_following() || matches!(self.phase, Phase::Homing(_));
        match drive {
            _ if matches!(self.phase, Phase::Faulted(_) | Phase::Resetting(_)) => Ok(()),
            DriveState::Fault | DriveState::FaultReaction => Err(Fault::Drive {
                code: inputs.error_code,
            }),
            _ if inputs.is_position_invalid && (needs_torque || self.phase == Phase::Enabling) => {
                Err(Fault::PositionInvalid)
            }
            _ if needs_torque && drive != DriveState::OperationEnabled => Err(Fault::DriveState {
                status_word: inputs.status_word,
            }),
            _ => Ok(()),
        }
    }

    fn check_mode(&self, inputs: &Inputs) -> Result<(), Fault> {
        let is_silent = !self.echoes_mode && inputs.mode_display == 0;
        match is_silent || is_in_mode(inputs, OperationMode::CyclicPosition) {
            true => Ok(()),
            false => Err(Fault::DriveMode {
                mode: inputs.mode_display,
            }),
        }
    }

    /// A drive that ignores its targets for a while would meet the gap as a step.
    fn check_following(&mut self, status_word: u16, elapsed_s: f64) -> Result<(), Fault> {
        let follows = status_word & status::FOLLOWING != 0;
        if self.shows_following && !follows {
            return Err(Fault::NotFollowing { status_word });
        }
        self.shows_following = follows && elapsed_s > STALE_STATUS_S;
        Ok(())
    }

    /// Whether we set the target. If not, the target tracks the measured position.
    pub fn holds_target(&self, monitor: &Monitor) -> bool {
        let inputs = monitor.inputs();
        match self.phase {
            // A drive may move the slider to find its commutation before it follows. An axis with a
            // brake may sag, though, and a target that went along would let it fall.
            Phase::Engaging => {
                inputs.status_word & status::FOLLOWING != 0
                    || monitor.parameters.brake_release_s > 0.0
            }
            Phase::Enabled => true,
            // A drive that is still following must not see its target step back to the slider.
            Phase::Disabling | Phase::Faulted(_) | Phase::Resetting(_) => {
                DriveState::of(inputs.status_word) == DriveState::OperationEnabled
            }
            Phase::Homing(homing) => !homing.leads_the_slider(&inputs),
            Phase::Offline | Phase::Disabled | Phase::Enabling => false,
        }
    }

    pub fn control_word(&self, monitor: &Monitor) -> u16 {
        let (inputs, brake_engage_s) = (monitor.inputs(), monitor.parameters.brake_engage_s);
        let (drive, elapsed_s) = (
            DriveState::of(inputs.status_word),
            self.seconds_in_phase(monitor),
        );
        let since_ramp_s = |cycle| monitor.parameters.seconds_between(cycle, self.cycle);
        let is_ramping = || {
            self.ramped_at
                .is_some_and(|it| since_ramp_s(it) < AFTER_RAMP_S)
        };
        // A drive closes its brake once it has stopped, and needs its torque until then.
        let brake_has_closed = || monitor.has_rested_for(brake_engage_s);
        match self.phase {
            Phase::Offline | Phase::Disabled => control::DISABLE_VOLTAGE,
            // Some drives show their mode only once they are enabled.
            Phase::Enabling => drive.towards_enabled(
                is_in_mode(&inputs, OperationMode::CyclicPosition) || elapsed_s > MODE_ECHO_S,
            ),
            Phase::Engaging | Phase::Enabled => control::ENABLE_OPERATION,
            Phase::Homing(homing) => homing.control_word(),
            // The drive keeps its torque in this state until its brake has closed.
            Phase::Disabling
                if elapsed_s < brake_engage_s || drive == DriveState::OperationEnabled =>
            {
                control::SWITCH_ON
            }
            Phase::Disabling => control::DISABLE_VOLTAGE,
            Phase::Resetting(_) if drive == DriveState::Fault => {
                match (elapsed_s / RESET_PULSE_S) as u64 % 2 {
                    0 => control::FAULT_RESET,
                    _ => control::DISABLE_VOLTAGE,
                }
            }
            // The axis ramps its own target down, and the drive has to follow that.
            Phase::Faulted(_) | Phase::Resetting(_) if inputs.lacks_quick_stop => match drive {
                DriveState::OperationEnabled if is_ramping() && !monitor.is_at_rest() => {
                    control::ENABLE_OPERATION
                }
                DriveState::OperationEnabled => control::SWITCH_ON,
                DriveState::SwitchedOn if !brake_has_closed() => control::SWITCH_ON,
                _ => control::DISABLE_VOLTAGE,
            },
            Phase::Resetting(_) if brake_has_closed() => control::DISABLE_VOLTAGE,
            Phase::Faulted(_) if self.disable_wanted && brake_has_closed() => {
                control::DISABLE_VOLTAGE
            }
            Phase::Faulted(_) | Phase::Resetting(_) => control::QUICK_STOP,
        }
    }
}
