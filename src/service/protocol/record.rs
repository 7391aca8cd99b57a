//! What is known of a move.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_axis::ByAxis;
use super::error::Error;
use super::reply::Pending;
use super::request::PathKind;
use crate::plan::Method;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MoveState)]
pub enum MoveStatus {
    Queued,
    Moving,
    Done,
    Aborted,
    Failed,
}

/// The command that made a move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MoveKind {
    Move,
    Jog,
    Probe,
    Settle,
}

/// What is known of a move.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MoveRecord {
    pub id: String,
    pub state: MoveStatus,
    pub kind: MoveKind,
    /// Who asked for it.
    pub client: String,
    #[serde(flatten)]
    pub plan: PlanSummary,
    /// From the request to the first setpoint, on the host's clock.
    pub start_delay_s: Option<f64>,
    /// The time of the first setpoint, on the clock of `/v1/trace`.
    pub started_s: Option<f64>,
    /// The time at which the move ended, on the same clock.
    pub ended_s: Option<f64>,
    /// The residual that the base sensor showed; of several axes the greatest, if each has one.
    pub measured_residual_m: Option<f64>,
    /// How near a done move came to its target; of several axes the greatest, if each has one.
    pub position_error_m: Option<f64>,
    /// Where a halted move of one axis came to rest.
    pub stopped_at_m: Option<f64>,
    /// Why the move was aborted or has failed.
    pub error: Option<Error>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PlanSummary {
    /// The method really used; on a free path, by the slowest axis.
    #[schema(value_type = String)]
    pub method: Method,
    /// Why that is not plainly the method asked for.
    pub reason: Option<String>,
    /// For several axes only.
    pub path: Option<PathKind>,
    /// For one axis only.
    pub from_m: Option<f64>,
    /// Likewise.
    pub to_m: Option<f64>,
    /// Of several axes, the length of the line between the ends.
    pub distance_m: f64,
    /// Not rounded to cycles.
    pub duration_s: f64,
    pub cycles: u64,
    pub predicted_residual_m: f64,
    /// How far the setpoint passes its target or backs away from its start; of several axes, or
    /// of several plans in flight, the greatest.
    #[serde(default)]
    pub overshoot_m: f64,
    /// The estimate that the plan rests on; of several axes, the first one's.
    pub resonance_revision: u64,
    pub frequency_hz: f64,
    pub planning_s: f64,
    /// Each axis's part, by its name.
    #[schema(value_type = BTreeMap<String, LegRecord>)]
    pub axes: ByAxis<LegRecord>,
}

/// One axis's part in a move.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LegRecord {
    /// Why this axis's method is not plainly the one asked for.
    pub reason: Option<String>,
    #[schema(value_type = String)]
    pub method: Method,
    pub from_m: f64,
    pub to_m: f64,
    pub duration_s: f64,
    /// How far this axis's setpoint passes its target or backs away from its start.
    #[serde(default)]
    pub overshoot_m: f64,
    pub resonance_revision: u64,
    pub measured_residual_m: Option<f64>,
    pub position_error_m: Option<f64>,
    pub stopped_at_m: Option<f64>,
}

/// A move that has been taken on.
pub struct Accepted {
    pub record: MoveRecord,
    pub ending: Pending<MoveRecord>,
    /// Whether an earlier request had made it, so that this one moved nothing.
    pub is_repeat: bool,
}

/// A move that was planned and not run.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Preview {
    #[serde(flatten)]
    pub plan: PlanSummary,
    /// Along the line; on a free path, the slowest axis's.
    pub jerk_steps: Vec<PreviewStep>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = JerkStep)]
pub struct PreviewStep {
    pub t_s: f64,
    pub step_m_per_s3: f64,
}
