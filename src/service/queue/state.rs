//! A move's life, and every step that it can take.
//!
//! ```text
//! Planning ──► Queued ──► Running ◄──► Replanning
//!    ▲                     ▲  │
//! TakingOver ──────────────┘  └──► Settling ──► Ended
//! ```
//!
//! A move that is given up ends at once, unless the real-time thread has a plan of it. It is then
//! `Stopping` until that thread lets go.

use crate::motion::{Interruption, MAX_AXES, Outcome};
use crate::service::protocol::Error;
use crate::service::replan::PlanInputs;

#[derive(Clone, Debug, PartialEq)]
pub enum MoveState {
    /// The real-time thread has no plan of it yet.
    Planning,
    /// The real-time thread has a plan of it, which may be older than the service's.
    Queued {
        is_outdated: bool,
    },
    /// An aborting move, which is to start in flight.
    TakingOver(Attempt),
    Running(Progress),
    /// It runs, and a new plan is to take over in flight.
    Replanning(Progress, Attempt),
    Stopping {
        cause: Error,
        /// `None` unless it has started.
        run: Option<Progress>,
        /// The real-time thread may yet start a takeover of it.
        has_sent_takeover: bool,
    },
    /// It is in position, and waits for the machine to be still.
    Settling {
        since_cycle: u64,
        outcome: Outcome,
    },
    Ended {
        outcome: Outcome,
        /// What the service knows of a bad end, beyond the outcome.
        cause: Option<Error>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    /// The cycles after which the move's first plan and its present one began.
    pub first_cycle: u64,
    pub cycle: u64,
    /// The latest inputs that have been dealt with, by a new plan or by keeping the old.
    pub inputs: PlanInputs,
    /// The cycle from which to look for measured ringing to cancel.
    pub listen_at: Option<u64>,
    /// No new plan is tried before this cycle.
    pub retry_at: u64,
}

/// An attempt to have a new plan take over in flight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attempt {
    pub aim: Aim,
    pub stage: Stage,
    /// How many of its plans came too late.
    pub misses: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aim {
    Target,
    /// Come to rest short of the target, and wait there.
    Pause,
    /// Cancel measured ringing on the way to the target. Without any, the old plan stays.
    CancelRinging,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    Wanted,
    Solving,
    Sent,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// A waiting move has a new plan from rest.
    Replanned,
    /// A worker is planning its takeover.
    Solving,
    /// The real-time thread has been sent its latest plan.
    Sent,
    /// Its takeover came too late.
    Missed,
    /// Its takeover is no longer needed, or cannot be.
    Lapsed,
    /// A running move has been compared with the present inputs. An aim asks for a new plan.
    Reviewed(Progress, Option<Aim>),
    Started(Progress),
    /// A move that must end still has come into position.
    Arrived {
        cycle: u64,
        outcome: Outcome,
    },
    /// Its wait for stillness is over, with this failure if it was in vain.
    Settled(Option<Error>),
    /// It will not reach its target. The axes' setpoints are at `at_counts`.
    GivenUp {
        cause: Error,
        at_counts: [i64; MAX_AXES],
    },
    Ended(Outcome),
}

impl Attempt {
    pub fn new(aim: Aim) -> Self {
        Self {
            aim,
            stage: Stage::Wanted,
            misses: 0,
        }
    }

    fn after(self, step: &Step) -> Self {
        let (stage, misses) = match step {
            Step::Solving => (Stage::Solving, self.misses),
            Step::Sent => (Stage::Sent, self.misses),
            Step::Missed => (Stage::Wanted, self.misses + 1),
            _ => return self,
        };
        Self {
            stage,
            misses,
            ..self
        }
    }
}

impl MoveState {
    /// The state after `step`. A step that does not fit has been overtaken, and changes nothing.
    pub fn after(self, step: Step) -> Self {
        use MoveState::*;
        let ended = |outcome, cause| Ended { outcome, cause };
        match (self, step) {
            (state @ Ended { .. }, _) => state,
            (Stopping { cause, run, .. }, Step::Missed) => match run {
                Some(_) => stopping(cause, run, false),
                None => ended(Outcome::Dropped, Some(cause)),
            },
            (Stopping { cause, .. }, Step::Started(run)) => stopping(cause, Some(run), false),
            // The move had to end still, and was given up before that was measured.
            (Stopping { cause, .. }, Step::Arrived { .. }) => {
                ended(Outcome::Superseded, Some(cause))
            }
            (_, Step::Ended(outcome @ Outcome::Done { .. })) => ended(outcome, None),
            (Stopping { cause, .. }, Step::Ended(outcome)) => ended(outcome, Some(cause)),
            (state @ Stopping { .. }, _) => state,
            (_, Step::Ended(outcome)) => ended(outcome, None),

            (Settling { outcome, .. }, Step::Settled(failure)) => ended(outcome, failure),
            (Settling { .. }, Step::GivenUp { cause, at_counts }) => {
                let by = Interruption::Halt;
                ended(Outcome::Halted { at_counts, by }, Some(cause))
            }
            (state, Step::GivenUp { cause, .. }) => match state {
                Planning => ended(Outcome::Dropped, Some(cause)),
                TakingOver(_) if !state.has_sent_takeover() => ended(Outcome::Dropped, Some(cause)),
                _ => stopping(cause, state.run(), state.has_sent_takeover()),
            },

            (Queued { .. }, Step::Replanned) => Queued { is_outdated: true },
            (Planning | Queued { .. }, Step::Sent) => Queued { is_outdated: false },
            (_, Step::Started(run)) | (Replanning(run, _), Step::Lapsed) => Running(run),
            (Running(_) | Replanning(..), Step::Reviewed(run, aim)) => match aim {
                Some(aim) => Replanning(run, Attempt::new(aim)),
                None => Running(run),
            },
            (Running(_) | Replanning(..), Step::Arrived { cycle, outcome }) => Settling {
                since_cycle: cycle,
                outcome,
            },
            (TakingOver(_), Step::Lapsed) => Planning,
            (TakingOver(attempt), step) => TakingOver(attempt.after(&step)),
            (Replanning(run, attempt), step) => Replanning(run, attempt.after(&step)),
            (state, _) => state,
        }
    }

    pub fn run(&self) -> Option<Progress> {
        match *self {
            Self::Running(run) | Self::Replanning(run, _) => Some(run),
            Self::Stopping { run, .. } => run,
            _ => None,
        }
    }

    pub fn attempt(&self) -> Option<Attempt> {
        match *self {
            Self::TakingOver(attempt) | Self::Replanning(_, attempt) => Some(attempt),
            _ => None,
        }
    }

    pub fn has_sent_takeover(&self) -> bool {
        match *self {
            Self::Stopping {
                has_sent_takeover, ..
            } => has_sent_takeover,
            _ => self.attempt().is_some_and(|it| it.stage == Stage::Sent),
        }
    }

    /// Whether a takeover is wanted, being planned, or with the real-time thread.
    pub fn has_takeover(&self) -> bool {
        self.attempt().is_some() || self.has_sent_takeover()
    }

    pub fn has_started(&self) -> bool {
        self.run().is_some() || matches!(self, Self::Settling { .. })
    }

    pub fn is_given_up(&self) -> bool {
        matches!(self, Self::Stopping { .. })
    }

    pub fn is_waiting(&self) -> bool {
        !self.has_started() && !self.is_given_up()
    }

    /// Whether it waits for its turn, to start from rest.
    pub fn is_in_line(&self) -> bool {
        matches!(self, Self::Planning | Self::Queued { .. })
    }
}

fn stopping(cause: Error, run: Option<Progress>, has_sent_takeover: bool) -> MoveState {
    MoveState::Stopping {
        cause,
        run,
        has_sent_takeover,
    }
}

#[cfg(test)]
mod tests;
