//! What the axis and the service tell each other.

use std::sync::Arc;

use super::{Fault, LimitSwitches};
use crate::plan::Plan;

/// A planned move. The axis hands every one back in an [`Event`], so it never frees one.
#[derive(Debug)]
pub struct Move {
    /// Names the move; a re-planned move keeps its ticket.
    pub ticket: u64,
    /// The [`Snapshot::epoch`] in which the move was asked for.
    pub epoch: u64,
    pub from_counts: i64,
    pub to_counts: i64,
    pub plan: Plan,
    /// Cycles to stand still at the target before the move ends.
    pub dwell_cycles: u64,
    /// Only a jog may run before the axis is referenced.
    pub is_jog: bool,
    /// For the record: the revision of the resonance that the plan rests on, its frequency,
    /// the time that planning took, and why the method is not plainly the one asked for.
    pub resonance_revision: u64,
    pub frequency_hz: f64,
    pub planning_s: f64,
    pub reason: Option<String>,
}

#[derive(Debug)]
pub enum Command {
    Enable,
    Home,
    Reset,
    /// Bring the slider to rest and drop the queued moves.
    Interrupt(Interruption),
    Queue(Arc<Move>),
    /// Put this in the place of the move with the same ticket, unless that has started.
    Replace(Arc<Move>),
}

/// The reasons for a planned stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    Halt,
    /// A halt that locks the axis until a reset.
    Stop,
    AbortingMove,
    HeartbeatLost,
    Disable,
    Shutdown,
}

#[derive(Debug)]
pub enum Event {
    /// The move's first setpoint goes out in this cycle.
    Started(Arc<Move>),
    Ended(Arc<Move>, Outcome),
    /// A plan that will not run, since another for the same move has or will.
    Superseded(Arc<Move>),
    Fault(Fault),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The slider is in position, or came this near before the next move took it away.
    Done { error_counts: i64 },
    /// It was running, and came to rest here.
    Halted { at_counts: i64, by: Interruption },
    /// It was running.
    Failed(Fault),
    /// It never started, because of an interruption or a fault.
    Dropped,
}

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

/// What the drive sampled at one SYNC0 pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub cycle: u64,
    pub position_counts: i64,
    /// How far the slider is behind the setpoint that it should have reached.
    pub lag_counts: Option<i64>,
    /// In the axis's direction, and in thousandths of the rated force.
    pub force_per_mille: Option<f64>,
    pub sensor_counts: Option<f64>,
}

/// The axis after one step. Positions are counts from position 0 in the axis's direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Snapshot {
    pub cycle: u64,
    pub activity: Activity,
    /// Whether the bus sends process data, and whether the drive answers them.
    pub cycling: bool,
    pub online: bool,
    pub referenced: bool,
    pub locked: bool,
    /// Whether the encoder shows the slider standing.
    pub at_rest: bool,
    pub limit_switches: LimitSwitches,
    pub commands_handled: u64,
    /// Rises with every interruption and fault. A move from an earlier epoch never runs.
    pub epoch: u64,
    pub target_counts: i64,
    pub velocity_m_per_s: f64,
    /// Where the running move's setpoints end; without one, the target.
    pub rest_counts: i64,
    /// The cycle of the running move's last setpoint.
    pub rest_cycle: Option<u64>,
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
