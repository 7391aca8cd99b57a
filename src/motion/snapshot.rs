//! What the service learns of an axis in each cycle.

use super::fault::Fault;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Activity {
    #[default]
    Offline,
    Disabled,
    Enabling,
    Standstill,
    Moving,
    Stopping,
    Homing,
    Disabling,
    Faulted(Fault),
    Resetting(Fault),
}

/// Which limit switches are pressed, in the axis's direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LimitSwitches {
    pub negative: bool,
    pub positive: bool,
}

impl LimitSwitches {
    /// Whether a move over this signed distance heads into a pressed switch.
    pub fn block(self, distance_counts: i64) -> bool {
        (self.negative && distance_counts < 0) || (self.positive && distance_counts > 0)
    }
}

/// What the drive sampled at one SYNC0 pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub cycle: u64,
    pub position_counts: i64,
    /// The setpoint that the drive latched at this pulse, while it follows them.
    pub target_counts: Option<i64>,
    /// How far the slider is behind the setpoint that it should have reached.
    pub lag_counts: Option<i64>,
    /// In the axis's direction, and in thousandths of the rated force.
    pub force_per_mille: Option<f64>,
    pub sensor_counts: Option<f64>,
}

/// An axis after one step. Positions are counts from position 0 in the axis's direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Snapshot {
    pub cycle: u64,
    pub activity: Activity,
    /// Whether the bus sends process data, and whether the drive answers them.
    pub cycling: bool,
    pub online: bool,
    /// Whether the drive gives the motor torque.
    pub powered: bool,
    pub referenced: bool,
    /// Where the slider stood when homing set its present zero.
    pub home_counts: Option<i64>,
    /// What the drive reads at position 0.
    pub zero_counts: i32,
    pub locked: bool,
    /// Whether the encoder shows the slider standing.
    pub at_rest: bool,
    pub limit_switches: LimitSwitches,
    /// Rises with every interruption and fault. A move from an earlier epoch never runs.
    pub epoch: u64,
    pub target_counts: i64,
    /// The setpoint's velocity while the drive follows it; otherwise the last measured one.
    pub velocity_m_per_s: f64,
    /// Where the running move's setpoints end; without one, the target.
    pub rest_counts: i64,
    /// The cycle of the running move's last setpoint.
    pub rest_cycle: Option<u64>,
    /// A stop is still being planned, so `rest_counts` and `rest_cycle` may yet change.
    pub is_stop_pending: bool,
    /// The latest position that the drive has reported.
    pub position_counts: i64,
    /// What the previous frame brought, unless it was lost.
    pub measurement: Option<Measurement>,
    pub control_word: u16,
    pub status_word: u16,
    pub error_code: u16,
}

impl Snapshot {
    pub fn fault(&self) -> Option<Fault> {
        match self.activity {
            Activity::Faulted(fault) | Activity::Resetting(fault) => Some(fault),
            _ => None,
        }
    }
}
