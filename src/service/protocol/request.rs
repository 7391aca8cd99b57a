//! What clients ask for.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_axis::ByAxis;
use super::error::{Code, Error};
use crate::motion::Braking;
use crate::plan::Method;
use crate::resonance::{Mode, ServoPole};

/// Who sent a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Client {
    /// By the name that it gives itself, or else by its address.
    Http(String),
    /// By the address of its session's first connection.
    Modbus(SocketAddr),
}

impl Display for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Http(name) => write!(formatter, "http:{name}"),
            Self::Modbus(address) => write!(formatter, "modbus:{address}"),
        }
    }
}

/// How long a client's hold on an axis lasts, unless it is renewed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lease {
    /// Until then, others may not command the axis even while it is idle.
    pub until: Option<Instant>,
    /// Whatever the client has started is stopped then.
    pub heartbeat_due: Option<Instant>,
}

/// What a request is addressed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Machine,
    /// By its place in the config.
    Axis(usize),
}

impl Scope {
    /// The axis of a request that can have only one, on a machine whose axes have these names.
    pub fn only_axis<'a>(
        self,
        names: impl ExactSizeIterator<Item = &'a str>,
    ) -> Result<usize, Error> {
        match self {
            Self::Axis(axis) => Ok(axis),
            Self::Machine if names.len() == 1 => Ok(0),
            Self::Machine => Err(Code::InvalidRequest.because(format!(
                "this is for one axis, so name one of {}: as in /v1/axes/NAME/…, or with --axis",
                names.collect::<Vec<_>>().join(", ")
            ))),
        }
    }
}

/// A change of state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Enable,
    Disable,
    Reset,
    Home,
    SetPosition { position_m: f64 },
    Halt(Braking),
    Stop(Braking),
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Enable => "enable",
            Self::Disable => "disable",
            Self::Reset => "reset",
            Self::Home => "home",
            Self::SetPosition { .. } => "set position",
            Self::Halt(_) => "halt",
            Self::Stop(_) => "stop",
        }
    }

    /// Whether anyone may ask for it, at any time and ahead of all else.
    pub fn is_urgent(self) -> bool {
        matches!(self, Self::Halt(_) | Self::Stop(_))
    }
}

/// A command that makes a move and a record.
#[derive(Clone, Debug)]
pub enum MotionCommand {
    Move(MoveRequest),
    Jog(JogRequest),
    Settle,
}

/// A move. Give one of `position_m`, `distance_m`, `positions_m` and `distances_m`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveRequest {
    /// The target.
    pub position_m: Option<f64>,
    /// The way from the target of the move before; for an aborting move, from the present setpoint.
    pub distance_m: Option<f64>,
    /// The targets of several axes, by their names.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    pub positions_m: Option<ByAxis<f64>>,
    /// The ways of several axes, by their names.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    pub distances_m: Option<ByAxis<f64>>,
    #[serde(default)]
    pub path: PathKind,
    /// A name of up to 128 printable characters. A request that repeats one moves nothing.
    pub id: Option<String>,
    /// The status's `run`. If the daemon has restarted since, and so forgotten its ids, the move is refused.
    pub run: Option<String>,
    /// `ocp-j`, `ocp-j-paper`, `s-curve`, `zv`, `zvd`, `fir`, `ocp-s`, `robust` or `auto`.
    #[schema(value_type = Option<String>)]
    pub method: Option<Method>,
    #[serde(default)]
    pub mode: BufferMode,
    #[serde(default)]
    pub until: Until,
    /// A limit below the configured one, for this move; on a line, along the line.
    pub velocity_m_per_s: Option<f64>,
    /// Likewise.
    pub acceleration_m_per_s2: Option<f64>,
    /// Likewise.
    pub jerk_m_per_s3: Option<f64>,
    /// How far each axis may pass its target or back away from its start under `ocp-s`, `robust`
    /// and `auto`, in place of `axis.overshoot_m`. 100 or more is no bound.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overshoot_m: Option<f64>,
}

/// How a move gets along with those before it, after PLCopen's MC_BUFFER_MODE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BufferMode {
    /// Waits for them.
    #[default]
    Buffered,
    /// Takes over from the running one in flight, and drops the queued ones.
    Aborting,
}

/// How several axes get to their targets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum PathKind {
    /// Straight, and all end together.
    #[default]
    Line,
    /// Each as fast as it can.
    Free,
}

/// When a move is done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Until {
    /// The slider is within `axis.in_position_m`.
    #[default]
    InPosition,
    /// Slider and base have been measured within `axis.tolerance_m`.
    Still,
}

/// A slow move that needs no reference, and stops at the end of the travel.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct JogRequest {
    /// How far. Without it the slider runs for as long as the request is repeated.
    pub distance_m: Option<f64>,
    /// The speed. Without a distance, its sign is the direction, and 0 ends the jog.
    pub velocity_m_per_s: Option<f64>,
    /// Set on each request of a held jog after its first. Such a request never starts a jog.
    #[serde(default)]
    pub repeat: bool,
}

/// An estimate from outside: the stiffness, or the frequency, each with its kind of damping.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ResonanceRequest {
    pub stiffness_n_per_m: Option<f64>,
    pub damping_ns_per_m: Option<f64>,
    /// The damped frequency.
    pub frequency_hz: Option<f64>,
    pub damping_ratio: Option<f64>,
    /// The relative half-width of the band that holds the true frequency, for `auto`.
    pub frequency_uncertainty: Option<f64>,
    /// Up to 3. If absent, they stay as they are.
    pub further_modes: Option<Vec<Mode>>,
    /// Up to 2. Likewise.
    pub servo_poles: Option<Vec<ServoPole>>,
}

/// Limits for this braking alone. The configured ones hold too, and a value that makes no sense is ignored.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BrakingRequest {
    pub acceleration_m_per_s2: Option<f64>,
    pub jerk_m_per_s3: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PositionRequest {
    /// What the present position is to be called.
    pub position_m: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OverrideRequest {
    /// From 0 to 1. At 0 the slider waits, and its moves are kept.
    pub factor: Option<f64>,
    /// From 0.001 to 1, for the acceleration and the jerk of moves that start from now on. No stop is softened.
    pub acceleration_factor: Option<f64>,
}
