//! Measures how much an axis vibrates. Each fit runs on a worker, on a copy of the observer.

use super::{Learning, Shaking};
use crate::plan::State;
use crate::resonance::{Model, Observer, Ringing, Vibration};
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Job;
use crate::service::queue::{RecordEvent, Ticket};

/// How often the vibration is measured for a move that waits to be still.
const SETTLING_INTERVAL_S: f64 = 1e-3;
/// How often it is measured while it may disturb other axes.
const SHAKING_INTERVAL_S: f64 = 4e-3;
/// Moves that end faster than the worker fits them get no look of their own beyond this many.
const MAX_LOOKS_OUT: usize = 16;
/// Ringing below this share of the tolerance is not worth a new plan.
const WORTH_CANCELLING: f64 = 0.1;

/// One measurement of the vibration, ready to be fitted.
pub struct Look {
    observer: Observer,
    cycle: u64,
    ended: Option<EndedMove>,
}

#[derive(Clone, Copy, Default)]
pub struct Reading {
    vibration: Vibration,
    /// The cycle in which the look was taken.
    cycle: u64,
    ended: Option<EndedMove>,
}

/// A move whose record waits for its residual.
#[derive(Clone, Copy)]
struct EndedMove {
    ticket: Ticket,
    /// The number of the assessment to ask if the look shows no residual.
    assessment: Option<u64>,
}

impl Look {
    pub fn fit(mut self) -> Reading {
        Reading {
            vibration: self.observer.vibration(),
            cycle: self.cycle,
            ended: self.ended,
        }
    }
}

/// The looks of one axis.
#[derive(Default)]
pub(super) struct Looks {
    latest: Reading,
    last_cycle: u64,
    /// How many are with the worker.
    out: usize,
    unmeasured: Vec<EndedMove>,
}

impl Looks {
    pub fn latest(&self) -> Vibration {
        self.latest.vibration
    }
}

/// A measurement of the ringing that a running plan does not account for, ready to be fitted.
pub struct Listening {
    observer: Observer,
    model: Model,
    /// The plan's state at the latest observation.
    planned: State,
    ahead_s: f64,
    tolerance_m: f64,
}

impl Listening {
    /// The modes that ring beyond the plan, each with its excess, where that is safe to cancel.
    pub fn fit(mut self) -> Vec<(usize, Ringing)> {
        let expected = std::array::from_fn(|mode| self.planned.ringing(mode));
        let measured = (self.observer).ringing(self.planned.acceleration_m_per_s2(), expected);
        let modes = self.model.modes().zip(measured).enumerate();
        let excess = modes.filter_map(|(index, (mode, measured))| {
            let excess = (measured? - expected[index]).after(&mode, self.ahead_s);
            (excess.amplitude_m() > WORTH_CANCELLING * self.tolerance_m).then_some((index, excess))
        });
        excess.collect()
    }
}

impl Learning {
    /// The vibration, if it has been measured in or after `cycle`.
    pub fn vibration_since(&self, cycle: u64) -> Option<Vibration> {
        (self.looks.latest.cycle >= cycle).then_some(self.looks.latest())
    }

    pub fn can_cancel_ringing(&self) -> bool {
        self.setup.signal.is_some() && self.setup.settings.cancel_ringing
    }

    /// Measures the ringing as it will be at `cycle`. `planned` is the state at `observed_cycle`.
    pub fn listen(&self, planned: State, cycle: u64) -> Listening {
        Listening {
            observer: self.observer.clone(),
            model: self.estimate.model,
            planned,
            ahead_s: cycle.saturating_sub(self.observed_cycle) as f64 * self.setup.cycle_s,
            tolerance_m: self.setup.tolerance_m,
        }
    }

    /// The cycle of the next regular look, if anybody needs one.
    pub(super) fn look_due_at(&self, is_settling: bool) -> Option<u64> {
        let interval_s = match self.shaking() {
            _ if is_settling => SETTLING_INTERVAL_S,
            Shaking::Ringing => SHAKING_INTERVAL_S,
            _ => return None,
        };
        Some(self.looks.last_cycle + (interval_s / self.setup.cycle_s).max(1.0) as u64)
    }

    pub fn look_if_due(&mut self, cycle: u64, is_settling: bool) -> Option<Effect> {
        let is_due = self.looks.out == 0 && self.look_due_at(is_settling)? <= cycle;
        is_due.then(|| self.look(cycle, None))
    }

    fn look(&mut self, cycle: u64, ended: Option<EndedMove>) -> Effect {
        (self.looks.last_cycle, self.looks.out) = (cycle, self.looks.out + 1);
        let look = Look {
            observer: self.observer.clone(),
            cycle,
            ended,
        };
        Effect::Job(Job::Look(self.axis, Box::new(look)))
    }

    /// Measures the residual of a move that has ended in `cycle`, and has the move assessed.
    pub fn note_move_end(&mut self, ticket: Ticket, is_done: bool, cycle: u64) -> Effects {
        let has_sensor = self.setup.signal.is_some();
        let assessment = Some(self.assess_move(cycle)).filter(|_| is_done && has_sensor);
        let ended = EndedMove { ticket, assessment };
        if has_sensor && self.looks.out < MAX_LOOKS_OUT {
            return vec![self.look(cycle, Some(ended))];
        }
        self.looks.unmeasured.push(ended);
        self.assessed_residuals()
    }

    pub fn finish_look(&mut self, reading: Reading) -> Effects {
        (self.looks.latest, self.looks.out) = (reading, self.looks.out - 1);
        match (reading.ended, reading.vibration.residual_m) {
            (Some(ended), found_m @ Some(_)) => return vec![residual(ended, self.axis, found_m)],
            (ended, _) => self.looks.unmeasured.extend(ended),
        }
        self.assessed_residuals()
    }

    /// Answers for the moves that no look has measured, as far as their assessments are back.
    pub(super) fn assessed_residuals(&mut self) -> Effects {
        let is_back = |ended: &mut EndedMove| ended.assessment <= Some(self.assessments);
        let answered = self.looks.unmeasured.extract_if(.., is_back);
        answered
            .map(|ended| residual(ended, self.axis, ended.assessment.and(self.assessed_m)))
            .collect()
    }
}

fn residual(ended: EndedMove, axis: usize, found_m: Option<f64>) -> Effect {
    Effect::Record(ended.ticket, RecordEvent::Residual(axis, found_m))
}
