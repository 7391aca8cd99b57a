//! The CiA 402 power state machine, as a master sees it (IEC 61800-7-201).

use crate::motion::io::{Inputs, OperationMode};

/// How long the drive may take over a change of state.
pub const DRIVE_TIMEOUT_S: f64 = 5.0;
/// A drive that does not show its mode is taken to have changed it after this long.
pub const MODE_ECHO_S: f64 = 0.25;

/// Control words (0x6040), and bits to add to them.
pub mod control {
    pub const DISABLE_VOLTAGE: u16 = 0x00;
    pub const QUICK_STOP: u16 = 0x02;
    pub const SHUTDOWN: u16 = 0x06;
    pub const SWITCH_ON: u16 = 0x07;
    pub const ENABLE_OPERATION: u16 = 0x0F;
    pub const FAULT_RESET: u16 = 0x80;

    pub const START_HOMING_BIT: u16 = 1 << 4;
    pub const HALT_BIT: u16 = 1 << 8;
}

/// Bits of the status word (0x6041).
pub mod status {
    // In cyclic position mode.
    pub const FOLLOWING: u16 = 1 << 12;
    // In homing mode.
    pub const TARGET_REACHED: u16 = 1 << 10;
    pub const HOMING_ATTAINED: u16 = 1 << 12;
    pub const HOMING_ERROR: u16 = 1 << 13;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriveState {
    NotReady,
    SwitchOnDisabled,
    ReadyToSwitchOn,
    SwitchedOn,
    OperationEnabled,
    QuickStopActive,
    FaultReaction,
    Fault,
}

impl DriveState {
    pub fn of(status_word: u16) -> Self {
        match (status_word & 0x4F, status_word & 0x6F) {
            (0x40, _) => Self::SwitchOnDisabled,
            (0x0F, _) => Self::FaultReaction,
            (0x08, _) => Self::Fault,
            (_, 0x21) => Self::ReadyToSwitchOn,
            (_, 0x23) => Self::SwitchedOn,
            (_, 0x27) => Self::OperationEnabled,
            (_, 0x07) => Self::QuickStopActive,
            _ => Self::NotReady,
        }
    }

    /// The control word that takes the drive one confirmed step nearer to following setpoints.
    pub fn towards_enabled(self, has_mode: bool) -> u16 {
        match self {
            Self::SwitchOnDisabled => control::SHUTDOWN,
            Self::SwitchedOn if has_mode => control::ENABLE_OPERATION,
            Self::ReadyToSwitchOn | Self::SwitchedOn => control::SWITCH_ON,
            _ => control::DISABLE_VOLTAGE,
        }
    }

    pub fn is_powered(self) -> bool {
        matches!(
            self,
            Self::OperationEnabled | Self::QuickStopActive | Self::FaultReaction
        )
    }

    /// Whether the drive has neither torque nor a fault.
    pub fn is_off(self) -> bool {
        matches!(
            self,
            Self::NotReady | Self::SwitchOnDisabled | Self::ReadyToSwitchOn
        )
    }
}

pub fn is_in_mode(inputs: &Inputs, mode: OperationMode) -> bool {
    inputs.mode_display == mode as i8
}
