//! What the group and the service tell each other.

use std::sync::Arc;

use super::axis_set::{AxisSet, MAX_AXES};
use super::fault::Fault;
use super::moves::{Braking, Move};

#[derive(Debug)]
pub enum Command {
    Enable(AxisSet),
    Home(AxisSet),
    Reset(AxisSet),
    /// The zero of these axes is in doubt.
    Unreference(AxisSet),
    /// Call the present position of an axis at rest `counts`.
    SetPosition {
        axis: usize,
        counts: i64,
    },
    /// Bring these axes, and all that share a move with them, to rest; drop their queued moves.
    Interrupt {
        axes: AxisSet,
        /// Further axes to bring to rest, for joint moves that have not been sent.
        partners: AxisSet,
        by: Interruption,
        braking: Braking,
    },
    /// Drop the queued moves of these axes, and let the running ones go on.
    DropQueued(AxisSet),
    /// From now on, no queued move starts on these axes.
    BlockStarts(AxisSet),
    /// Queue a move, or keep it for its takeover.
    Run(Arc<Move>),
    /// Put this in the place of the queued move with the same ticket, unless that has started.
    Replace(Arc<Move>),
}

/// The reasons for a planned stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    Halt,
    /// Locks the axis until a reset.
    Stop,
    AbortingMove,
    HeartbeatLost,
    Disable,
    Shutdown,
    /// Another axis has a fault.
    Fault,
}

impl Interruption {
    /// Whether it brakes as gently as the move that it ends, rather than at the axis's limits.
    pub fn is_halt(self) -> bool {
        matches!(self, Self::Halt | Self::AbortingMove)
    }
}

#[derive(Debug)]
pub enum Event {
    /// This plan runs, with its time 0 or its takeover at `cycle`.
    Started {
        planned: Arc<Move>,
        cycle: u64,
    },
    Ended(Arc<Move>, Outcome),
    /// A plan that has given way to another for the same move.
    Replaced(Arc<Move>),
    /// A takeover that came too late, or no longer fitted. The old plan goes on.
    Missed(Arc<Move>),
    /// The move's stop is too short to be still, and will leave this much ringing.
    StopRings {
        ticket: u64,
        residual_m: f64,
    },
    Fault {
        axis: usize,
        fault: Fault,
    },
}

/// How a move ended. The arrays hold a value for each of its axes, at that axis's place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The sliders are in position, or came this near before the next move took them away.
    Done { error_counts: [i64; MAX_AXES] },
    /// It was running, and came to rest here.
    Halted {
        at_counts: [i64; MAX_AXES],
        by: Interruption,
    },
    /// It was running when an aborting move took over.
    Superseded,
    /// It was running when one of its axes failed.
    Failed { axis: usize, fault: Fault },
    /// It never started, because of an interruption or a fault.
    Dropped,
}
