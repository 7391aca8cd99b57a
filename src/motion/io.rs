//! What the axis and the bus hand each other every cycle, in the drive's own units.

/// The occasion for one step of the axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tick {
    /// The SYNC0 pulse that will latch this step's outputs, counted on the drive's clock.
    /// It rises by more than one when the thread woke too late for a cycle, and never falls.
    pub cycle: u64,
    /// What came of the previous step's frame.
    pub feedback: Feedback,
}

/// What came of one cyclic frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feedback {
    /// The drive, in OP, took the outputs and answered with inputs that it sampled at the
    /// SYNC0 pulse `cycle`.
    Fresh { cycle: u64, inputs: Inputs },
    /// No usable answer, but the bus keeps cycling.
    Missed(Miss),
    /// No process data flow. The step's outputs go nowhere.
    Down(Outage),
}

/// Why one frame brought no inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miss {
    /// No intact reply came before the cycle's deadline.
    Lost,
    /// The reply shows that some device did not take part.
    WorkingCounter { expected: u16, actual: u16 },
}

/// Why process data do not flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// The bus is being brought up.
    BringUp,
    /// The link is down, or nothing has answered for a long time.
    Silent,
    /// A device has left OP, and its AL status register reads `al_status`.
    LeftOp { al_status: u16 },
}

/// The drive's state. Objects that it does not map cyclically may lag by some cycles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Inputs {
    /// 0x6041.
    pub status_word: u16,
    /// 0x6064, which wraps at 32 bits.
    pub position_counts: i32,
    /// 0x6061.
    pub mode_display: i8,
    /// 0x603F; 0 while it is unknown.
    pub error_code: u16,
    /// 0x60FD; 0 if it is not mapped.
    pub digital_inputs: u32,
    /// 0x6077, in thousandths of the rated force.
    pub force_per_mille: Option<i16>,
    /// The base sensor, unscaled.
    pub sensor_counts: Option<f64>,
    /// The drive would take the control word of a quick stop for a shutdown, and coast.
    pub lacks_quick_stop: bool,
    pub is_position_invalid: bool,
}

/// What the drive is told.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outputs {
    /// 0x6040.
    pub control_word: u16,
    /// 0x6060.
    pub mode: OperationMode,
    /// 0x607A, which wraps at 32 bits.
    pub target_counts: i32,
    /// 0x60B1.
    pub velocity_offset: i32,
    /// 0x60B2.
    pub force_offset: i16,
}

/// The CiA 402 modes of operation that the axis uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OperationMode {
    Homing = 6,
    #[default]
    CyclicPosition = 8,
}
