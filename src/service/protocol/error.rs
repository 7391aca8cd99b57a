//! The one list of error codes that every interface shares.

use std::fmt::Display;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::motion::{Fault, Interruption};

/// Why a request was refused, a move did not reach its target, or the axis is in `error_stop`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: Code,
    /// The cause, the value and the allowed range, for people.
    pub message: String,
}

/// A stable name for a kind of error. Modbus shows the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    // The request is wrong.
    InvalidRequest = 1,
    OutOfTravel = 2,
    InvalidLimits = 3,
    InvalidResonance = 4,
    CannotPlan = 5,
    IdConflict = 6,
    NotFound = 7,
    NotSupported = 8,
    TooLarge = 9,
    Unauthorized = 10,
    Forbidden = 11,
    Restarted = 12,
    Expired = 13,
    // It does not fit the present state.
    Offline = 20,
    NotEnabled = 21,
    NotReferenced = 22,
    ErrorStop = 23,
    StopLocked = 24,
    Busy = 25,
    QueueFull = 26,
    NotInControl = 27,
    Overloaded = 28,
    IdentifyFailed = 29,
    NoSignal = 30,
    QuickStopTooSlow = 31,
    SdoFailed = 32,
    // Somebody ended it early.
    Halted = 40,
    Stopped = 41,
    Superseded = 42,
    Disabled = 43,
    HeartbeatLost = 44,
    ShuttingDown = 45,
    // A fault.
    FramesLost = 60,
    CycleStalled = 61,
    BusDown = 62,
    DriveFault = 63,
    DriveNotEnabled = 64,
    LagExceeded = 65,
    NotInPosition = 66,
    LimitSwitch = 67,
    HomingFailed = 68,
    Internal = 69,
    // The daemon did not see what it waited for.
    NotStill = 80,
}

impl Code {
    pub fn because(self, message: impl Display) -> Error {
        Error {
            code: self,
            message: message.to_string(),
        }
    }

    /// Whether a command was ended by another, rather than refused or failed.
    pub fn is_interruption(self) -> bool {
        (Self::Halted as u16..=Self::ShuttingDown as u16).contains(&(self as u16))
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::LostFrames { .. } | Fault::WorkingCounter { .. } => Code::FramesLost,
            Fault::Stalled { .. } => Code::CycleStalled,
            Fault::Bus(_) => Code::BusDown,
            Fault::Drive { .. } | Fault::PositionInvalid => Code::DriveFault,
            Fault::DriveState { .. }
            | Fault::DriveMode { .. }
            | Fault::NotFollowing { .. }
            | Fault::EnableTimeout { .. } => Code::DriveNotEnabled,
            Fault::Lag { .. } => Code::LagExceeded,
            Fault::NotInPosition { .. } | Fault::TurnedShort { .. } => Code::NotInPosition,
            Fault::LimitSwitch { .. } => Code::LimitSwitch,
            Fault::Homing { .. } | Fault::HomingIgnored { .. } | Fault::HomingTimeout { .. } => {
                Code::HomingFailed
            }
            Fault::UnsafeMove | Fault::NoPlannedStop | Fault::Internal => Code::Internal,
        }
        .because(fault)
    }
}

impl From<Interruption> for Error {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Halt => Code::Halted.because("the axis was halted"),
            Interruption::Stop => Code::Stopped.because("the axis was stopped"),
            Interruption::AbortingMove => Code::Superseded.because("an aborting move took over"),
            Interruption::HeartbeatLost => Code::HeartbeatLost
                .because("the controller's heartbeat stood still for longer than its timeout"),
            Interruption::Fault => Code::Stopped.because("another axis has a fault"),
            Interruption::Disable => Code::Disabled.because("the axis was disabled"),
            Interruption::Shutdown => Code::ShuttingDown.because("the daemon is shutting down"),
        }
    }
}
