//! The states of the application layer, and why a device refuses one (ETG.1000.6, section 6.4).

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum AlState {
    Init = 1,
    PreOp = 2,
    SafeOp = 4,
    Op = 8,
}

/// AL status codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    InvalidStateChange = 0x11,
    UnknownState = 0x12,
    NoBootstrap = 0x13,
    InvalidMailbox = 0x16,
    NoValidOutputs = 0x19,
    SynchronisationError = 0x1A,
    Watchdog = 0x1B,
    InvalidOutputs = 0x1D,
    InvalidInputs = 0x1E,
    InvalidInputMapping = 0x24,
    InvalidOutputMapping = 0x25,
    PulsesStopped = 0x2C,
    NoPulses = 0x2D,
    InvalidSyncConfiguration = 0x30,
    InvalidCycleTime = 0x35,
}

pub struct Status {
    pub state: AlState,
    pub refusal: Option<Refusal>,
    /// When a request for OP that is still waiting was made.
    pub op_requested_ns: Option<u64>,
    /// The drive latches outputs on SYNC pulses rather than on a timer of its own.
    pub synchronised: bool,
    pub last_outputs_ns: Option<u64>,
    pub last_pulse_ns: Option<u64>,
    /// Pulses in a row that each found new outputs.
    pub fed_pulses: u32,
}

impl Status {
    pub const POWER_ON: Self = Self {
        state: AlState::Init,
        refusal: None,
        op_requested_ns: None,
        synchronised: false,
        last_outputs_ns: None,
        last_pulse_ns: None,
        fed_pulses: 0,
    };
}
