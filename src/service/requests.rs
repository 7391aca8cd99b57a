//! Everything that the service can be asked or told.

use std::ops::RangeInclusive;
use std::time::Instant;

use super::axis::Now;
use super::pacing::ClockCommand;
use super::protocol::{
    Accepted, Action, Client, Code, Error, FaultRecord, Lease, MachineStatus, MotionCommand,
    MoveRecord, MoveRequest, OverrideRequest, Pending, Reply, ResonanceRequest, ResonanceView,
    Scope,
};
use super::replan::Draft;
use super::trace::Trace;
use super::waits::Awaited;
use crate::config::Config;
use crate::motion::{ObjectBytes, Report};

/// The answer to a request that is taken on at once, and then waits for a state.
pub type Started = Reply<Pending<MachineStatus>>;

pub enum Request {
    Query(Query),
    Act(Client, Scope, Action, Started),
    Move(Client, Scope, Box<MotionCommand>, Reply<Accepted>),
    Probe(Client, Scope, Reply<Pending<ResonanceView>>),
    Preview(Scope, Box<MoveRequest>, Reply<Draft>),
    SetOverride(Client, Scope, OverrideRequest, Reply<MachineStatus>),
    SetResonance(Scope, ResonanceRequest, Reply<ResonanceView>),
    Claim(Client, Scope, Lease, Reply<MachineStatus>),
    /// Replaces the lease of a client that has commanded last.
    Renew(Client, Scope, Lease),
    Transfer(Client, Scope, ObjectAccess, Reply<Pending<ObjectBytes>>),
    Reload(Box<Config>, Reply<()>),
    Wait(Awaited, Started),
    Clock(ClockCommand, Started),
    ShutDown(Started),
    Bus(Report),
    Panic(Drill),
}

/// The requests that only look.
pub enum Query {
    Status(Reply<MachineStatus>),
    Record(Scope, String, Reply<MoveRecord>),
    /// At most this many move records, newest first.
    Records(Scope, usize, Reply<Vec<MoveRecord>>),
    Faults(Scope, Reply<Vec<FaultRecord>>),
    Trace(Scope, RangeInclusive<f64>, Reply<Trace>),
}

/// A read of one of a drive's objects, or with a value a write.
pub struct ObjectAccess {
    pub index: u16,
    pub subindex: u8,
    pub write: Option<ObjectBytes>,
}

/// A thread that a drill can make panic.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Drill {
    Cycle,
    Service,
    Solver,
    Http,
}

/// When a request came, on the clock and among all the others.
#[derive(Clone, Copy)]
pub struct Receipt {
    pub at: Instant,
    pub sequence: u64,
    /// The uptime after which its sender no longer wants it carried out.
    pub deadline_s: Option<f64>,
}

impl Receipt {
    pub fn check_deadline(self, now: Now) -> Result<(), Error> {
        match self
            .deadline_s
            .map(|deadline_s| now.uptime_s() - deadline_s)
        {
            Some(late_s) if late_s > 0.0 => Err(Code::Expired.because(format!(
                "the command was taken up {late_s:.3} s after its deadline, so nothing was done"
            ))),
            _ => Ok(()),
        }
    }
}

impl Request {
    /// Whether it goes ahead of all others, and counts even if its sender has gone.
    pub fn is_urgent(&self) -> bool {
        match self {
            Self::Act(_, _, action, _) => action.is_urgent(),
            Self::Renew(..) | Self::ShutDown(_) | Self::Bus(_) => true,
            _ => false,
        }
    }
}
