//! Work that may take long, and so runs on a worker's thread: solves, fits and the disk.

use std::io;
use std::path::PathBuf;

use super::learning::{Contents, Look, Reading, write};
use super::procedures::ProbeRecording;
use super::protocol::Error;
use super::queue::Ticket;
use super::replan::{PathRequest, Planned, Problem, Solution, TakeoverDraft};
use crate::resonance::{Assessment, Estimate, RejectReason, Tracker};

/// A `usize` here and in [`Finished`] is the axis that the job belongs to.
pub enum Job {
    Solve(Box<PathRequest>),
    SolveTakeover(Ticket, Box<TakeoverDraft>),
    Look(usize, Box<Look>),
    Assess(usize, Box<Tracker>),
    FitProbe(usize, Box<ProbeRecording>),
    Write(PathBuf, Contents),
    /// A drill.
    Panic,
}

pub enum Finished {
    Solved(Problem, Box<Solution>),
    /// `None` if there was no need for a new plan after all.
    Takeover(Ticket, Result<Option<Box<Planned>>, Error>),
    Looked(usize, Reading),
    Assessed(usize, Box<Tracker>, Box<Assessment>),
    ProbeFitted(usize, Result<Box<Estimate>, RejectReason>),
    EstimateSaved(usize, io::Result<()>),
    FaultTraceSaved(io::Result<PathBuf>),
    DriveSaved,
}

/// Each kind of job has a worker of its own, so that none waits behind a slower kind.
#[derive(Clone, Copy, PartialEq)]
pub enum Worker {
    Solver,
    Takeover,
    Observer,
    Estimator,
    Disk,
}

impl Job {
    pub fn worker(&self) -> Worker {
        match self {
            Self::Solve(_) | Self::Panic => Worker::Solver,
            Self::SolveTakeover(..) => Worker::Takeover,
            Self::Look(..) => Worker::Observer,
            Self::Assess(..) | Self::FitProbe(..) => Worker::Estimator,
            Self::Write(..) => Worker::Disk,
        }
    }

    pub fn run(self) -> Finished {
        match self {
            Self::Solve(request) => Finished::Solved(request.problem(), Box::new(request.solve())),
            Self::SolveTakeover(ticket, draft) => Finished::Takeover(ticket, draft.solve()),
            Self::Look(axis, look) => Finished::Looked(axis, look.fit()),
            Self::Assess(axis, mut tracker) => {
                let assessment = Box::new(tracker.assess());
                Finished::Assessed(axis, tracker, assessment)
            }
            Self::FitProbe(axis, probe) => Finished::ProbeFitted(axis, probe.fit().map(Box::new)),
            Self::Write(path, contents) => write(path, contents),
            #[expect(clippy::panic, reason = "the drill shows what a real panic leads to")]
            Self::Panic => panic!("panic drill"),
        }
    }
}
