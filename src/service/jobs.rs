//! Work that may take long, and so runs on a worker's thread: solves, fits and the disk.

use std::io;
use std::path::PathBuf;

use super::disk::Write;
use super::draft::{Draft, PathRequest, Planned, Problem, Solution};
use super::protocol::Error;
use crate::resonance::{
    Assessment, Estimate, Model, Observation, RejectReason, Setup, Tracker, fit_probe,
};

pub enum Job {
    Solve(Box<PathRequest>),
    SolveTakeover(Draft),
    Assess {
        axis: usize,
        tracker: Box<Tracker>,
    },
    FitProbe {
        axis: usize,
        setup: Box<Setup>,
        guess: Box<Model>,
        observations: Vec<Observation>,
    },
    Write(Write),
    /// A drill.
    Panic,
}

pub enum Finished {
    Solved(Problem, Box<Solution>),
    Takeover {
        ticket: u64,
        planned: Result<Planned, Error>,
    },
    Assessed {
        axis: usize,
        tracker: Box<Tracker>,
        assessment: Assessment,
    },
    ProbeFitted {
        axis: usize,
        fitted: Result<Estimate, RejectReason>,
    },
    EstimateSaved {
        axis: usize,
        written: io::Result<()>,
    },
    FaultTraceSaved(io::Result<PathBuf>),
}

/// The workers. Each kind of job has its own, so that none waits behind a slower kind.
#[derive(Clone, Copy, PartialEq)]
pub enum Worker {
    Solver,
    Takeover,
    Estimator,
    Disk,
}

impl Finished {
    pub fn worker(&self) -> Worker {
        match self {
            Self::Solved(..) => Worker::Solver,
            Self::Takeover { .. } => Worker::Takeover,
            Self::Assessed { .. } | Self::ProbeFitted { .. } => Worker::Estimator,
            Self::EstimateSaved { .. } | Self::FaultTraceSaved(_) => Worker::Disk,
        }
    }
}

impl Job {
    pub fn worker(&self) -> Worker {
        match self {
            Self::Solve(_) | Self::Panic => Worker::Solver,
            Self::SolveTakeover(_) => Worker::Takeover,
            Self::Assess { .. } | Self::FitProbe { .. } => Worker::Estimator,
            Self::Write(_) => Worker::Disk,
        }
    }

    pub fn run(self) -> Finished {
        match self {
            Self::Solve(request) => Finished::Solved(request.problem(), Box::new(request.solve())),
            Self::SolveTakeover(draft) => Finished::Takeover {
                ticket: draft.ticket,
                planned: draft.solve(),
            },
            Self::Assess { axis, mut tracker } => Finished::Assessed {
                axis,
                assessment: tracker.assess(),
                tracker,
            },
            Self::FitProbe {
                axis,
                setup,
                guess,
                observations,
            } => Finished::ProbeFitted {
                axis,
                fitted: fit_probe(&setup, &guess, &observations),
            },
            Self::Write(write) => match write.estimate_of {
                Some(axis) => Finished::EstimateSaved {
                    axis,
                    written: write.run().map(drop),
                },
                None => Finished::FaultTraceSaved(write.run()),
            },
            #[expect(clippy::panic, reason = "the drill shows what a real panic leads to")]
            Self::Panic => panic!("panic drill"),
        }
    }
}
