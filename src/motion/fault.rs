//! What latches `error_stop`.

use super::io::Outage;

/// Why the axis gave up.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("{missed} cycles in a row went unanswered, and bus.max_lost_frames allows {limit}")]
    LostFrames { missed: u64, limit: u64 },
    #[error(
        "the cycle thread woke too late: {missed} cycles in a row were missed, \
         and bus.max_lost_frames allows {limit}"
    )]
    Stalled { missed: u64, limit: u64 },
    #[error(
        "the working counter was {actual}, not {expected}, for more cycles than \
         bus.max_lost_frames allows: a device has left the bus or stopped taking process data"
    )]
    WorkingCounter { expected: u16, actual: u16 },
    #[error("{}", describe_outage(*.0))]
    Bus(Outage),
    #[error("the drive reports a fault, error code {code:#06x} ({})", describe_error_code(*code))]
    Drive { code: u16 },
    #[error(
        "the drive is not in the state it was told to be in (status word {status_word:#06x}): \
         check safe torque off and its supply"
    )]
    DriveState { status_word: u16 },
    #[error("the drive is in mode {mode}, and not in cyclic position mode (8)")]
    DriveMode { mode: i8 },
    #[error(
        "the drive has stopped following its targets (status word {status_word:#06x}): check its limits"
    )]
    NotFollowing { status_word: u16 },
    #[error(
        "the drive did not enable (status word {status_word:#06x}, mode {mode}): \
         check safe torque off, its supply and that it offers cyclic position mode (8)"
    )]
    EnableTimeout { status_word: u16, mode: i8 },
    #[error("the slider is {lag_m:.6} m from its setpoint, and axis.max_lag_m allows {limit_m} m")]
    Lag { lag_m: f64, limit_m: f64 },
    #[error(
        "the slider is still {error_m:.9} m from its target after axis.in_position_timeout_ms, \
         and axis.in_position_m allows {window_m:.9} m"
    )]
    NotInPosition { error_m: f64, window_m: f64 },
    #[error(
        "the slider turned to the next move {error_m:.6} m short of its target, and \
         axis.in_passing_m allows {window_m:.6} m: look for an obstacle, or set axis.settle_between_moves"
    )]
    TurnedShort { error_m: f64, window_m: f64 },
    #[error("the slider ran into the {} limit switch", if *positive { "positive" } else { "negative" })]
    LimitSwitch { positive: bool },
    #[error("the drive reports a homing error (status word {status_word:#06x})")]
    Homing { status_word: u16 },
    #[error(
        "the drive did not start, halt or end its homing when told to (status word {status_word:#06x}, \
         mode {mode}): check that it offers homing mode (6)"
    )]
    HomingIgnored { status_word: u16, mode: i8 },
    #[error(
        "homing did not end within axis.homing_timeout_s, {limit_s} s (status word {status_word:#06x})"
    )]
    HomingTimeout { limit_s: f64, status_word: u16 },
    #[error("a move was refused at its start, as it would have jumped or left the travel")]
    UnsafeMove,
    #[error("the drive flags its position as invalid (0x6000:0E): check the encoder and its cable")]
    PositionInvalid,
    #[error("no planned stop could be certified, so the axis made a quick stop")]
    NoPlannedStop,
    #[error("a thread of the daemon panicked, and only a restart clears that")]
    Internal,
}

fn describe_outage(outage: Outage) -> String {
    match outage {
        Outage::BringUp => "the bus had to start again".into(),
        Outage::Silent => "the link is down, or no device answers".into(),
        Outage::LeftOp { al_status } => format!("a device left OP (AL status {al_status:#06x})"),
    }
}

/// The class of a CiA 402 error code. The drive's manual has the detail.
fn describe_error_code(code: u16) -> &'static str {
    match code {
        0x0000 => "none given",
        0x2000..=0x2FFF => "electric current",
        0x3000..=0x3FFF => "voltage",
        0x4000..=0x4FFF => "temperature",
        0x5000..=0x5FFF => "the drive's hardware",
        0x6000..=0x6FFF => "the drive's software or parameters",
        0x7300..=0x73FF => "encoder or sensor",
        0x7500..=0x75FF | 0x8100..=0x82FF => "communication",
        0x8611 => "following error",
        0x8600..=0x86FF => "position control",
        0x8700..=0x87FF => "synchronisation",
        _ => "see the drive's manual",
    }
}
