//! The command model: what every interface can ask, and what it is told.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Error;
use crate::plan::Method;

/// A change of the axis's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Enable,
    Disable,
    Reset,
    Home,
    Halt,
    Stop,
}

/// A move. Give either `position_m` or `distance_m`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveRequest {
    /// The target.
    pub position_m: Option<f64>,
    /// The way from the target of the move before; for an aborting move, from the present setpoint.
    pub distance_m: Option<f64>,
    /// A name of up to 128 printable characters. A request that repeats one moves nothing.
    pub id: Option<String>,
    /// `ocp-j`, `ocp-j-paper`, `s-curve`, `zv`, `zvd`, `fir`, `ocp-s`, `robust` or `auto`.
    #[schema(value_type = Option<String>)]
    pub method: Option<Method>,
    #[serde(default)]
    pub mode: Mode,
    /// A limit below the configured one, for this move.
    pub velocity_m_per_s: Option<f64>,
    /// Likewise.
    pub acceleration_m_per_s2: Option<f64>,
    /// Likewise.
    pub jerk_m_per_s3: Option<f64>,
}

/// How a move gets along with those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// Waits for them.
    #[default]
    Buffered,
    /// Halts the running one and drops the queued ones.
    Aborting,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MoveState {
    Queued,
    Moving,
    Done,
    Aborted,
    Failed,
}

/// What is known of a move.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct MoveRecord {
    pub id: String,
    pub state: MoveState,
    #[serde(flatten)]
    pub plan: PlanSummary,
    /// From the request to the first setpoint, on the host's clock.
    pub start_delay_s: Option<f64>,
    /// The time of the first setpoint, on the clock of `/v1/trace`.
    pub started_s: Option<f64>,
    /// The time at which the move ended, on the same clock.
    pub ended_s: Option<f64>,
    /// The ringing that the base sensor showed at the end.
    pub measured_residual_m: Option<f64>,
    /// How near a done move came to its target.
    pub position_error_m: Option<f64>,
    /// Where a halted move came to rest.
    pub stopped_at_m: Option<f64>,
    /// Why the move was aborted or has failed.
    pub error: Option<Error>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct PlanSummary {
    /// The method really used.
    #[schema(value_type = String)]
    pub method: Method,
    /// Why that is not plainly the method asked for.
    pub reason: Option<String>,
    pub from_m: f64,
    pub to_m: f64,
    pub distance_m: f64,
    /// Not rounded to cycles.
    pub duration_s: f64,
    pub cycles: u64,
    pub predicted_residual_m: f64,
    /// The estimate that the plan rests on.
    pub resonance_revision: u64,
    pub frequency_hz: f64,
    pub planning_s: f64,
}

/// A move that was planned and not run.
#[derive(Debug, Serialize, ToSchema)]
pub struct Preview {
    #[serde(flatten)]
    pub plan: PlanSummary,
    pub jerk_steps: Vec<JerkStep>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct JerkStep {
    pub t_s: f64,
    pub step_m_per_s3: f64,
}

/// An estimate from outside: the stiffness, or the frequency, each with its kind of damping.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ResonanceRequest {
    pub stiffness_n_per_m: Option<f64>,
    pub damping_ns_per_m: Option<f64>,
    /// The damped frequency.
    pub frequency_hz: Option<f64>,
    pub damping_ratio: Option<f64>,
    /// The relative half-width of the band that holds the true frequency, for `auto`.
    pub frequency_uncertainty: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Config,
    External,
    Probe,
    Estimator,
}

/// An estimate of the resonance.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ResonanceView {
    pub stiffness_n_per_m: f64,
    pub damping_ns_per_m: f64,
    pub frequency_hz: f64,
    pub damping_ratio: f64,
    pub frequency_uncertainty: f64,
    /// Rises with every new estimate.
    pub revision: u64,
    pub source: Source,
    /// When it was made, in RFC 3339.
    pub time: String,
}

/// The state of the axis, after PLCopen. Modbus shows the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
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
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Status {
    pub state: State,
    /// The encoder's latest reading.
    pub position_m: f64,
    /// The present setpoint, and its velocity.
    pub target_m: f64,
    pub velocity_m_per_s: f64,
    pub travel_min_m: f64,
    pub travel_max_m: f64,
    pub tolerance_m: f64,
    /// What the base sensor measures, if there is one: `displacement` or `acceleration`.
    pub base_signal: Option<String>,
    /// The cause of `error_stop`.
    pub error: Option<Error>,
    pub referenced: bool,
    /// Whether a stop has locked the axis until a reset.
    pub locked: bool,
    pub negative_limit_switch: bool,
    pub positive_limit_switch: bool,
    pub running_move: Option<String>,
    pub queued_moves: usize,
    /// The ringing that the base sensor showed at the end of the last move.
    pub measured_residual_m: Option<f64>,
    /// The one client that may command now, if any has that right.
    pub controlled_by: Option<String>,
    pub resonance: ResonanceView,
    pub bus: BusStatus,
    pub totals: Totals,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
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

#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

/// Counts since the daemon started.
#[derive(Clone, Copy, Debug, Default, Serialize, ToSchema)]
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

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct FaultRecord {
    /// In RFC 3339.
    pub time: String,
    pub position_m: f64,
    pub error: Error,
}

/// Something that has just happened.
#[derive(Clone, Debug)]
pub enum Notification {
    State(State),
    Move(MoveRecord),
    Resonance(ResonanceView),
    Fault(FaultRecord),
}

/// The present time, in RFC 3339.
pub fn timestamp() -> String {
    let now = std::time::SystemTime::now().max(std::time::UNIX_EPOCH);
    humantime::format_rfc3339_millis(now).to_string()
}

/// The name that an enum's value has in JSON, for logs and labels.
pub fn name_of(value: impl Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::String(name)) => name,
        _ => String::new(),
    }
}
