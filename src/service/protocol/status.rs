//! The state of the machine, its axes and its bus, and news of them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_axis::ByAxis;
use super::error::Error;
use super::record::MoveRecord;
use crate::resonance::{Mode, ServoPole};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Config,
    External,
    Probe,
    Estimator,
}

/// An estimate of the resonance.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ResonanceView {
    pub stiffness_n_per_m: f64,
    pub damping_ns_per_m: f64,
    pub frequency_hz: f64,
    pub damping_ratio: f64,
    pub frequency_uncertainty: f64,
    pub further_modes: Vec<Mode>,
    pub servo_poles: Vec<ServoPole>,
    /// Rises with every new estimate.
    pub revision: u64,
    pub source: Source,
    /// When it was made, in RFC 3339.
    pub time: String,
}

/// The state of the axis, after PLCopen. Modbus shows the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Offline = 0,
    Disabled = 1,
    Homing = 2,
    Standstill = 3,
    Moving = 4,
    Stopping = 5,
    ErrorStop = 6,
}

impl State {
    pub const ALL: [Self; 7] = [
        Self::Offline,
        Self::Disabled,
        Self::Homing,
        Self::Standstill,
        Self::Moving,
        Self::Stopping,
        Self::ErrorStop,
    ];

    /// The state of a machine whose axes are in these.
    pub fn most_urgent(states: impl Iterator<Item = Self>) -> Self {
        use State::*;
        let calmest_first = [
            Standstill, Disabled, Moving, Homing, Stopping, Offline, ErrorStop,
        ];
        let urgency = |state: &Self| calmest_first.iter().position(|known| known == state);
        states.max_by_key(urgency).unwrap_or(Offline)
    }
}

/// The whole machine.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MachineStatus {
    /// The time since the daemon started, which is the clock of `Stillpoint-Deadline`.
    #[serde(default)]
    pub uptime_s: f64,
    /// Differs at each start of the daemon.
    pub run: String,
    /// The most urgent of the axes' states.
    pub state: State,
    /// The cause of the first axis that is in `error_stop`.
    pub error: Option<Error>,
    pub bus: BusStatus,
    #[schema(value_type = BTreeMap<String, Status>)]
    pub axes: ByAxis<Status>,
}

impl MachineStatus {
    pub fn into_axis(mut self, axis: usize) -> Status {
        self.axes.0.swap_remove(axis).1
    }
}

/// One axis.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Status {
    /// The time since the daemon started, which is the clock of `Stillpoint-Deadline`.
    #[serde(default)]
    pub uptime_s: f64,
    /// The limits of the config as last loaded, before any override.
    #[serde(default)]
    pub limits: LimitsView,
    /// Differs at each start of the daemon.
    pub run: String,
    pub axis: String,
    pub state: State,
    /// The encoder's latest reading.
    pub position_m: f64,
    /// The present setpoint.
    pub target_m: f64,
    /// The setpoint's velocity; while the drive follows none, the last that the encoder showed.
    pub velocity_m_per_s: f64,
    /// Whether the encoder shows the slider standing.
    pub at_rest: bool,
    /// The share of their velocity limit that moves get.
    #[serde(rename = "override")]
    pub override_factor: f64,
    /// The share of their acceleration and jerk that moves get.
    #[serde(default = "whole")]
    pub acceleration_factor: f64,
    /// What the drive reads at position 0.
    pub zero_counts: i32,
    /// The drive's 0x6041.
    pub status_word: u16,
    /// The drive's 0x603F; 0 if it has none.
    pub drive_error_code: u16,
    pub travel_min_m: f64,
    pub travel_max_m: f64,
    pub tolerance_m: f64,
    /// What the base sensor measures, if there is one: `displacement` or `acceleration`.
    pub base_signal: Option<String>,
    /// Why that sensor is in doubt, while it is.
    pub sensor_doubt: Option<String>,
    /// The cause of `error_stop`.
    pub error: Option<Error>,
    pub referenced: bool,
    /// Whether a stop has locked the axis until a reset.
    pub locked: bool,
    pub negative_limit_switch: bool,
    pub positive_limit_switch: bool,
    pub running_move: Option<String>,
    pub queued_moves: usize,
    /// The residual that the base sensor showed after the last move.
    pub measured_residual_m: Option<f64>,
    /// The one client that may command now, if any has that right.
    pub controlled_by: Option<String>,
    pub resonance: ResonanceView,
    pub bus: BusStatus,
    pub totals: Totals,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BusStatus {
    pub online: bool,
    /// The drive that was found, or why the last bring-up failed.
    pub detail: String,
    pub cycle_s: f64,
    /// The present time on the clock of `/v1/trace`.
    pub time_s: f64,
    pub cycles: u64,
    pub lost_frames: u64,
    pub working_counter_errors: u64,
    /// Cycles for which the thread woke too late to send a frame.
    pub missed_cycles: u64,
    /// How late the thread woke, since the daemon started.
    pub lateness_s: Percentiles,
    /// The daemon's own work in a cycle, without system calls.
    pub work_s: Percentiles,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

/// Counts since the daemon started.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Totals {
    pub moves_done: u64,
    pub moves_aborted: u64,
    pub moves_failed: u64,
    pub moves_above_tolerance: u64,
    pub faults: u64,
    pub bring_up_failures: u64,
    pub estimates_rejected: u64,
    pub solver_runs: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FaultRecord {
    /// In RFC 3339.
    pub time: String,
    pub axis: String,
    pub position_m: f64,
    pub error: Error,
    pub status_word: u16,
    /// What the drive sent from a second before the fault until its reset.
    pub emergencies: Vec<EmergencyRecord>,
}

/// A CoE emergency message.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct EmergencyRecord {
    /// On the clock of `/v1/trace`.
    pub time_s: f64,
    pub error_code: u16,
    pub error_register: u8,
    pub vendor_data: [u8; 5],
}

/// Something that has just happened, with the names of the axes that it concerns.
#[derive(Clone, Debug)]
pub enum Notification {
    State { axis: String, state: State },
    Move(Box<MoveRecord>),
    Resonance { axis: String, view: ResonanceView },
    Fault(FaultRecord),
}

impl Notification {
    pub fn concerns(&self, name: &str) -> bool {
        match self {
            Self::State { axis, .. }
            | Self::Resonance { axis, .. }
            | Self::Fault(FaultRecord { axis, .. }) => axis == name,
            Self::Move(record) => record.plan.axes.0.iter().any(|(axis, _)| axis == name),
        }
    }
}

/// An axis's status. With `[axes]` in the config, the routes outside `/v1/axes` give the machine's.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum StatusBody {
    Axis(Box<Status>),
    Machine(Box<MachineStatus>),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct LimitsView {
    pub velocity_m_per_s: f64,
    pub acceleration_m_per_s2: f64,
    pub jerk_m_per_s3: f64,
}

fn whole() -> f64 {
    1.0
}
