//! Keeps the real-time thread supplied with the plans of the waiting moves.
//!
//! That thread has each queued plan in hand, so that it runs them back to back without the
//! service. Plans that have gone stale are replaced, first in line first.

use std::sync::Arc;

use super::state::{MoveState, Step};
use super::{Queue, QueuedMove};
use crate::motion::Command;
use crate::service::axis::{AxisView, MachineView};
use crate::service::effects::{Effect, Effects};
use crate::service::protocol::BufferMode;
use crate::service::replan::PathRequest;

/// Bounds what the real-time thread has to take in during one cycle.
const MAX_PLANS_IN_FLIGHT: u64 = 64;
/// How often the virtual clock stops while a move ends, about as often as the service would look.
const STRIDE_CYCLES: u64 = 4;
const OUTDATED: MoveState = MoveState::Queued { is_outdated: true };

impl Queue {
    /// Where each axis's next move starts, in counts.
    pub fn start_counts(&self, mode: BufferMode, machine: &MachineView) -> Vec<i64> {
        let snapshots = machine.axes.iter().map(|axis| axis.snapshot);
        if mode == BufferMode::Aborting {
            return snapshots.map(|axis| axis.target_counts).collect();
        }
        let mut counts: Vec<_> = snapshots.map(|axis| axis.rest_counts).collect();
        self.moves()
            .for_each(|queued| queued.advance(&mut counts, machine));
        counts
    }

    /// A position as it was asked for, so that relative moves gather no rounding.
    pub fn unrounded_m(&self, axis: &AxisView, counts: i64) -> f64 {
        let asked_m = self.asked_m[axis.index].filter(|&to_m| axis.counts(to_m) == counts);
        asked_m.unwrap_or(axis.metres(counts))
    }

    /// Whether the real-time thread has been sent the latest plan of every move that it holds.
    pub fn is_up_to_date(&self, machine: &MachineView) -> bool {
        let mut in_line = self.moves().filter(|queued| queued.state.is_in_line());
        in_line.all(|queued| !queued.is_stale(machine) && queued.state != OUTDATED)
    }

    /// The first problem in line for the solver.
    pub fn next_unsolved(&self, machine: &MachineView) -> Option<&PathRequest> {
        let is_due = |it: &&QueuedMove| it.state.is_in_line() && !it.is_stale(machine);
        self.moves()
            .filter(is_due)
            .find_map(|queued| queued.plan.unsolved.first())
    }

    /// Sends the real-time thread what it lacks, and asks for at most one new plan.
    pub fn feed(&mut self, machine: &MachineView) -> Effects {
        let mut effects = Vec::from_iter(self.block_paused_axes(machine));
        let snapshots = machine.axes.iter().map(|axis| axis.snapshot);
        let mut from_counts: Vec<_> = snapshots.map(|axis| axis.rest_counts).collect();
        // Until an axis has taken up a halt, nobody knows where its next move starts.
        let unsure = machine.axes_where(|axis| !axis.has_applied_commands);
        let mut blocked = unsure;
        let mut taken = machine.axes_where(|axis| axis.snapshot.rest_cycle.is_some());
        for queued in &mut self.moves {
            let is_aborting = !queued.state.has_started() && queued.state.has_takeover();
            if is_aborting || unsure.overlaps(queued.axes) {
                blocked |= queued.axes;
            } else if queued.state.is_in_line() {
                // Re-plan blocked moves too: `PUT /resonance` waits until every plan is current.
                if queued.is_misplaced(&from_counts, machine) || queued.is_stale(machine) {
                    let origins = queued.origins(from_counts, machine);
                    effects.push(Effect::Replan(queued.ticket, origins));
                    break;
                }
                let is_held_back = queued.state == MoveState::Planning
                    && (blocked.overlaps(queued.axes)
                        || (!taken.overlaps(queued.axes) && queued.waits_for_solver(machine)));
                let in_flight = machine.now.commands_in_flight + effects.len() as u64;
                match queued.command() {
                    Some(_) if is_held_back || in_flight >= MAX_PLANS_IN_FLIGHT => {
                        blocked |= queued.axes;
                    }
                    Some(command) => {
                        effects.push(Effect::Command(command));
                        queued.apply(Step::Sent);
                    }
                    None => {}
                }
                taken |= queued.axes;
            }
            queued.advance(&mut from_counts, machine);
            if queued.spec.ends_still && !queued.state.is_given_up() {
                blocked |= queued.axes;
            }
        }
        effects
    }

    /// Lets nothing start on an axis at an override of 0, nor afterwards until the real-time
    /// thread has a plan for the new factor.
    fn block_paused_axes(&mut self, machine: &MachineView) -> Option<Effect> {
        let has_old_plan = |queued: &QueuedMove| match queued.state {
            MoveState::Queued { is_outdated } => is_outdated || queued.is_stale(machine),
            _ => false,
        };
        let blocked = machine.axes_where(|axis| {
            let next = || self.of_axis(axis.index).find(|it| it.state.is_waiting());
            axis.control.overrides().is_paused
                || (self.start_blocked.contains(axis.index) && next().is_some_and(has_old_plan))
        });
        let has_changed = std::mem::replace(&mut self.start_blocked, blocked) != blocked;
        has_changed.then_some(Effect::Command(Command::BlockStarts(blocked)))
    }

    /// The next cycle at which some move needs the service; `None` if none needs time to pass.
    pub fn next_service_cycle(&self, machine: &MachineView) -> Option<u64> {
        let now = machine.now.cycle;
        let stops = self.moves().filter_map(|queued| {
            let is_it = |it: Option<&QueuedMove>| it.is_some_and(|it| it.ticket == queued.ticket);
            let is_behind = |axis| !is_it(self.of_axis(axis).next());
            let (state, lead) = (&queued.state, queued.axes.iter().next()?);
            if state.has_takeover() || state.run().is_some_and(|run| run.listen_at.is_some()) {
                return Some(now + 1);
            }
            if let Some(run) = state.run().filter(|run| run.retry_at > now) {
                return Some(run.retry_at);
            }
            let has_setpoints = state.run().is_some() && is_it(self.last_started(lead));
            let is_idle = match machine[lead].snapshot.rest_cycle.filter(|_| has_setpoints) {
                Some(rest_cycle) if now <= rest_cycle => return Some(rest_cycle + 1),
                Some(_) => queued.plan.motion.waits_for_takeover() && !state.is_given_up(),
                None => {
                    state.is_waiting()
                        && (machine.is_paused(queued.axes) || queued.axes.iter().any(is_behind))
                }
            };
            (!is_idle).then_some(now + STRIDE_CYCLES)
        });
        stops.min()
    }
}

impl QueuedMove {
    /// Moves each of its axes' entries in `counts` to its target, unless it has been given up.
    fn advance(&self, counts: &mut [i64], machine: &MachineView) {
        if !self.state.is_given_up() {
            for &(axis, to_m) in &self.spec.targets_m {
                counts[axis] = machine[axis].counts(to_m);
            }
        }
    }

    /// Whether a halt has changed where the move starts since it was planned.
    fn is_misplaced(&self, from_counts: &[i64], machine: &MachineView) -> bool {
        self.state == MoveState::Planning
            && self.plan.motion.legs().any(|(_, leg)| {
                let axis = &machine[leg.axis];
                leg.origin_m != axis.metres(from_counts[leg.axis])
                    || leg.epoch != axis.snapshot.epoch
            })
    }

    /// Where a new plan starts. One that replaces a plan that has been sent starts where that does.
    fn origins(&self, mut from_counts: Vec<i64>, machine: &MachineView) -> Vec<i64> {
        if self.state != MoveState::Planning {
            for (_, leg) in self.plan.motion.legs() {
                from_counts[leg.axis] = machine[leg.axis].counts(leg.origin_m);
            }
        }
        from_counts
    }

    /// An idle axis would start the fallback at once, so the solver gets its budget first.
    fn waits_for_solver(&self, machine: &MachineView) -> bool {
        let waited_ms = machine.now.waited_ms(self.received);
        let has_budget = |axis: &AxisView| waited_ms < axis.config.axis.solver_budget_ms;
        !self.plan.unsolved.is_empty() && machine.each(self.axes).any(has_budget)
    }

    /// The command that sends the move's plan to the real-time thread, unless it has that plan.
    fn command(&self) -> Option<Command> {
        let motion = || Arc::clone(&self.plan.motion);
        match self.state {
            MoveState::Planning => Some(Command::Run(motion())),
            MoveState::Queued { is_outdated: true } => Some(Command::Replace(motion())),
            _ => None,
        }
    }
}
