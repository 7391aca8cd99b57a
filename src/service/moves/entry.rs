//! A move from its acceptance until its sliders are done with it.

use std::sync::Arc;
use std::time::Instant;

use super::spec::MoveSpec;
use crate::motion::{AxisSet, Move, Outcome, Path};
use crate::service::draft::{PathRequest, PlanInputs, Planned};
use crate::service::protocol::Error;

pub struct Entry {
    pub ticket: u64,
    pub spec: MoveSpec,
    pub axes: AxisSet,
    pub received: Instant,
    /// The plan that runs, or that is meant to.
    pub planned: Planned,
    /// Earlier plans that the real-time thread may yet start.
    pub earlier: Vec<Planned>,
    pub stage: MoveStage,
    /// Why the move will not reach its target, once that is certain or ordered.
    pub abort_cause: Option<Error>,
    /// The solver's work, while `planned` is only a fallback.
    pub unsolved: Vec<PathRequest>,
    pub has_new_solution: bool,
    /// A new plan that is on its way to take over in flight.
    pub attempt: Option<Attempt>,
    /// What the record's reason must say beside the planner's.
    pub remark: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MoveStage {
    Unsent,
    Sent,
    /// The real-time thread has an older plan than the entry.
    Outdated,
    Running(Running),
    /// It is in position, and has been waiting since this cycle for the machine to be still.
    AwaitingStillness {
        since_cycle: u64,
        outcome: Outcome,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Running {
    /// The cycles after which the first plan and the present one began.
    pub first_cycle: u64,
    pub cycle: u64,
    /// The latest inputs that have been dealt with, by a new plan or by keeping the old.
    pub inputs: PlanInputs,
    /// From when on to look for measured ringing to cancel, if at all.
    pub listen_at: Option<u64>,
    /// No new plan is tried before this cycle.
    pub retry_at: u64,
}

pub struct Attempt {
    pub stage: AttemptStage,
    /// How many before it came too late.
    pub misses: u32,
    /// Stop and wait, instead of going on to the target.
    pub is_pause: bool,
}

pub enum AttemptStage {
    Wanted,
    Solving,
    Sent(Planned),
}

impl Attempt {
    pub fn wanted(is_pause: bool) -> Self {
        Self {
            stage: AttemptStage::Wanted,
            misses: 0,
            is_pause,
        }
    }
}

impl Entry {
    pub fn has_started(&self) -> bool {
        matches!(
            self.stage,
            MoveStage::Running(_) | MoveStage::AwaitingStillness { .. }
        )
    }

    pub fn is_waiting(&self) -> bool {
        !self.has_started() && self.abort_cause.is_none()
    }

    pub fn running(&self) -> Option<Running> {
        match self.stage {
            MoveStage::Running(running) => Some(running),
            _ => None,
        }
    }

    /// The plan that waits on the real-time thread for its takeover.
    pub fn sent_takeover(&self) -> Option<&Planned> {
        match &self.attempt.as_ref()?.stage {
            AttemptStage::Sent(planned) => Some(planned),
            _ => None,
        }
    }

    /// Where `path`, one of the running plan's, is at `cycle`, in cycles from its time 0.
    pub fn elapsed_cycles(&self, path: &Path, cycle: u64) -> u64 {
        let since = self.running().map_or(cycle, |running| running.cycle);
        cycle.saturating_sub(since) + path.elapsed_cycles
    }

    /// Takes `motion`, which the real-time thread has started, as the entry's plan.
    pub fn adopt(&mut self, motion: &Arc<Move>) {
        let is_it = |planned: &&Planned| Arc::ptr_eq(&planned.motion, motion);
        if let Some(planned) = self.earlier.iter().chain(self.sent_takeover()).find(is_it) {
            self.planned = planned.clone();
        }
        self.earlier.clear();
        self.unsolved.clear();
        self.attempt = None;
    }
}
