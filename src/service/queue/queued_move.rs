//! A move from its acceptance until its sliders are done with it.

use std::sync::Arc;
use std::time::Instant;

use super::Ticket;
use super::records::RecordEvent;
use super::spec::MoveSpec;
use super::state::{MoveState, Progress, Step};
use crate::motion::{AxisSet, Interruption, Move, Outcome, Segment};
use crate::service::axis::MachineView;
use crate::service::effects::Effect;
use crate::service::protocol::{Code, Error};
use crate::service::replan::{PlanInputs, Planned};

/// A move that has not ended. Only the queue changes it; other parts read it.
pub struct QueuedMove {
    pub ticket: Ticket,
    pub id: String,
    pub spec: MoveSpec,
    pub axes: AxisSet,
    pub received: Instant,
    /// The plan that runs, or that is meant to.
    pub plan: Planned,
    /// Other plans that the real-time thread has, and may yet start.
    pub(super) offered: Vec<Planned>,
    pub state: MoveState,
}

/// How a move has left the queue.
pub struct Ending {
    pub ticket: Ticket,
    pub axes: AxisSet,
    pub outcome: Outcome,
    /// Why the move did not complete; `None` if it is done.
    pub error: Option<Error>,
    pub is_meant_to_ring: bool,
    /// The axes that arrived while others of the move went on, and may have shaken their sensors.
    pub outlasted: AxisSet,
    /// A settle move that found no ringing to cancel. It fails unless it is measured still.
    pub must_be_still: bool,
}

impl Ending {
    /// Whether it has moved its sliders and come to rest, and so has a residual.
    pub fn has_residual(&self) -> bool {
        matches!(self.outcome, Outcome::Done { .. } | Outcome::Halted { .. })
    }
}

impl QueuedMove {
    pub(super) fn apply(&mut self, step: Step) {
        self.state = std::mem::replace(&mut self.state, MoveState::Planning).after(step);
    }

    /// Whether a waiting move's plan is no longer the best that can be had.
    pub fn is_stale(&self, machine: &MachineView) -> bool {
        self.plan.has_new_solution || self.plan.inputs != PlanInputs::of(self.axes, machine)
    }

    /// Where one of the running segments is at `cycle`, in cycles from its plan's time 0.
    pub fn elapsed_cycles(&self, segment: &Segment, cycle: u64) -> u64 {
        let since = self.state.run().map_or(cycle, |run| run.cycle);
        segment.elapsed(cycle.saturating_sub(since))
    }

    /// Takes `motion`, which the real-time thread has started after `cycle`, as the plan.
    pub(super) fn start(&mut self, motion: &Arc<Move>, cycle: u64, machine: &MachineView) {
        let mut offered = self.offered.drain(..);
        if let Some(plan) = offered.find(|plan| Arc::ptr_eq(&plan.motion, motion)) {
            self.plan = plan;
        }
        drop(offered);
        // A takeover has just accounted for the ringing, unless it is still listening.
        let is_unheard = motion.takeover.is_none() || motion.dwell_cycles > 0;
        let can_cancel = |targets_m| self.spec.cancels_ringing(targets_m, machine);
        let listens = is_unheard && self.spec.paths().any(can_cancel);
        self.apply(Step::Started(Progress {
            first_cycle: self.state.run().map_or(cycle, |run| run.first_cycle),
            cycle,
            inputs: self.plan.inputs,
            listen_at: listens.then_some(cycle),
            retry_at: 0,
        }));
    }

    /// Shows the plan in the move's record. One that ends short of the target is left out.
    pub(super) fn show_plan(&self) -> Option<Effect> {
        let cycles_before = self
            .state
            .run()
            .map_or(0, |run| run.cycle - run.first_cycle);
        let event = RecordEvent::Planned(Box::new(self.plan.summary.clone()), cycles_before);
        (!self.plan.motion.waits_for_takeover()).then_some(Effect::Record(self.ticket, event))
    }

    /// How a wait for stillness ends, once it does: with `None`, or with its failure.
    pub(super) fn stillness(&self, machine: &MachineView) -> Option<Option<Error>> {
        let MoveState::Settling { since_cycle, .. } = self.state else {
            return None;
        };
        for axis in machine.each(self.axes) {
            let cause = match axis.learning.vibration_since(since_cycle)?.is_still {
                Some(true) => continue,
                Some(false) => {
                    "slider and base did not come within axis.tolerance_m in axis.still_timeout_ms"
                }
                None => {
                    "the signals did not show within axis.still_timeout_ms whether the machine is still"
                }
            };
            let due_cycle = since_cycle + machine.now.cycles_in(axis.config.axis.still_timeout_ms);
            let failure = axis.with_axis(Code::NotStill.because(cause));
            return (due_cycle <= machine.now.cycle).then_some(Some(failure));
        }
        Some(None)
    }

    pub(super) fn into_ending(self, machine: &MachineView) -> Option<Ending> {
        let MoveState::Ended { outcome, cause } = self.state else {
            return None;
        };
        let error = match outcome {
            Outcome::Done { .. } => cause,
            Outcome::Failed { axis, fault } => Some(machine[axis].with_axis(fault)),
            Outcome::Halted { by, .. } => cause.or(Some(by.into())),
            Outcome::Superseded => cause.or(Some(Interruption::AbortingMove.into())),
            Outcome::Dropped => cause.or_else(|| {
                Some(Code::Halted.because("the axis was stopping when the move reached it"))
            }),
        };
        let motion = &self.plan.motion;
        let last_s = motion
            .paths()
            .map(|path| path.plan.duration_s())
            .fold(0.0, f64::max);
        let outlasted = motion
            .legs()
            .filter(|(segment, _)| segment.path.plan.duration_s() < last_s);
        Some(Ending {
            outlasted: outlasted.map(|(_, leg)| leg.axis).collect(),
            ticket: self.ticket,
            axes: self.axes,
            outcome,
            error,
            is_meant_to_ring: self.spec.is_meant_to_ring,
            must_be_still: self.spec.listens && self.plan.motion.dwell_cycles > 0,
        })
    }
}
