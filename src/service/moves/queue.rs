//! The moves that have not ended, and how their plans get to the real-time thread.
//!
//! One list holds every axis's queue: a move waits for the earlier ones that share an axis with
//! it. The real-time thread has each queued plan in hand, so that it runs them back to back
//! without the service. [`Queue::feed`] replaces those that have gone stale, first in line first.

use std::sync::Arc;

use super::entry::{Entry, MoveStage};
use super::planning::{Planning, inputs, is_paused};
use crate::motion::{AxisSet, Command, MAX_AXES};
use crate::service::axis::AxisContext;
use crate::service::jobs::Job;
use crate::service::outbox::Outbox;
use crate::service::protocol::{Error, Until};

/// Bounds what the real-time thread has to take in during one cycle.
const MAX_PLANS_IN_FLIGHT: u64 = 64;
/// How often the virtual clock stops while a move ends, about as often as the service would look.
const STRIDE_CYCLES: u64 = 4;

#[derive(Default)]
pub struct Queue {
    pub entries: Vec<Entry>,
    /// The axes on which no move may start.
    start_blocked: AxisSet,
    pub is_solving: bool,
    /// Each axis's latest target before it was rounded to counts.
    pub asked_m: [Option<f64>; MAX_AXES],
}

fn is_stale(entry: &Entry, axes: &[AxisContext]) -> bool {
    entry.has_new_solution || entry.planned.inputs != inputs(entry.axes, axes)
}

impl Queue {
    pub fn index_of(&self, ticket: u64) -> Option<usize> {
        self.entries.iter().position(|entry| entry.ticket == ticket)
    }

    pub fn of_axis(&self, axis: usize) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries
            .iter()
            .filter(move |entry| entry.axes.contains(axis))
    }

    pub fn waiting(&self, axis: usize) -> usize {
        self.of_axis(axis)
            .filter(|entry| entry.is_waiting())
            .count()
    }

    /// These axes, and all that share a move with them.
    pub fn linked(&self, axes: AxisSet) -> AxisSet {
        axes.linked_by(self.entries.iter().map(|entry| entry.axes))
    }

    /// Where each axis's next buffered move starts.
    pub fn tail_counts(&self, axes: &[AxisContext]) -> Vec<i64> {
        let mut counts: Vec<_> = axes.iter().map(|axis| axis.snapshot.rest_counts).collect();
        for entry in self
            .entries
            .iter()
            .filter(|entry| entry.abort_cause.is_none())
        {
            note_targets(entry, &mut counts, axes);
        }
        counts
    }

    /// A position as it was asked for, so that relative moves gather no rounding.
    pub fn unrounded_m(&self, axis: usize, counts: i64, axes: &[AxisContext]) -> f64 {
        let scale = axes[axis].parameters.scale;
        self.asked_m[axis]
            .filter(|&to_m| scale.counts(to_m) == counts)
            .unwrap_or(scale.metres(counts))
    }

    /// Whether the real-time thread has been sent the latest plan of every waiting move.
    pub fn is_up_to_date(&self, axes: &[AxisContext]) -> bool {
        let mut waiting = self
            .entries
            .iter()
            .filter(|entry| entry.is_waiting() && entry.attempt.is_none());
        waiting.all(|entry| !is_stale(entry, axes) && entry.stage != MoveStage::Outdated)
    }

    /// Sends the real-time thread what it lacks, with at most one re-planning. Returns the index
    /// of the entry that was re-planned, and how that went.
    pub fn feed(
        &mut self,
        planning: &mut Planning,
        axes: &[AxisContext],
        is_real_time: bool,
        out: &mut Outbox,
    ) -> Option<(usize, Result<(), Error>)> {
        if !self.block_paused_axes(axes, out) {
            return None;
        }
        self.start_solver(axes, out);
        let mut from_counts: Vec<_> = axes.iter().map(|axis| axis.snapshot.rest_counts).collect();
        // Until an axis has taken up a halt, nobody knows where its next move starts.
        let unsure: AxisSet = (0..axes.len())
            .filter(|&axis| !axes[axis].has_applied_commands())
            .collect();
        let (mut blocked, mut behind) = (unsure, AxisSet::NONE);
        for (index, entry) in self.entries.iter_mut().enumerate() {
            let is_aborting = !entry.has_started() && entry.attempt.is_some();
            let is_blocked = blocked.overlaps(entry.axes) && entry.stage == MoveStage::Unsent;
            if is_aborting || unsure.overlaps(entry.axes) {
                blocked |= entry.axes;
            } else if entry.is_waiting() {
                // Also a blocked move, which may be so for long: a new estimate's answer waits for this.
                let is_misplaced = entry.stage == MoveStage::Unsent
                    && entry.planned.motion.legs().any(|(_, leg)| {
                        let axis = &axes[leg.axis];
                        (leg.origin_m, leg.epoch)
                            != (axis.metres(from_counts[leg.axis]), axis.snapshot.epoch)
                    });
                if is_misplaced || is_stale(entry, axes) {
                    return Some((index, replan(entry, &from_counts, planning, axes)));
                }
                let is_next = !behind.overlaps(entry.axes)
                    && entry
                        .axes
                        .iter()
                        .all(|axis| axes[axis].snapshot.rest_cycle.is_none());
                if is_blocked
                    || (is_next && waits_for_solver(entry, axes, is_real_time))
                    || !send(entry, out)
                {
                    blocked |= entry.axes;
                }
                behind |= entry.axes;
            }
            if entry.abort_cause.is_none() {
                note_targets(entry, &mut from_counts, axes);
                if entry.spec.until == Until::Still {
                    blocked |= entry.axes;
                }
            }
        }
        None
    }

    /// Lets nothing start on an axis at an override of 0, and after it until its next plan is for the new factor.
    fn block_paused_axes(&mut self, axes: &[AxisContext], out: &mut Outbox) -> bool {
        let is_outdated = |entry: &Entry| {
            entry.stage == MoveStage::Outdated
                || (entry.stage == MoveStage::Sent && is_stale(entry, axes))
        };
        let stays_blocked = |axis| {
            self.start_blocked.contains(axis)
                && self
                    .of_axis(axis)
                    .find(|entry| entry.is_waiting())
                    .is_some_and(is_outdated)
        };
        let start_blocked = (0..axes.len())
            .filter(|&axis| axes[axis].speed.is_paused || stays_blocked(axis))
            .collect();
        if start_blocked != self.start_blocked
            && out.send(Command::BlockStarts(start_blocked)).is_ok()
        {
            self.start_blocked = start_blocked;
        }
        start_blocked == self.start_blocked
    }

    /// Gives the solver the first problem in line, unless it is at work.
    fn start_solver(&mut self, axes: &[AxisContext], out: &mut Outbox) {
        let is_due = |entry: &&Entry| {
            entry.is_waiting() && entry.attempt.is_none() && !is_stale(entry, axes)
        };
        if !self.is_solving
            && let Some(request) = self
                .entries
                .iter()
                .filter(is_due)
                .find_map(|entry| entry.unsolved.first())
        {
            out.jobs.push(Job::Solve(Box::new(request.clone())));
            self.is_solving = true;
        }
    }

    /// The next cycle at which some move needs the service; `None` if none needs time to pass.
    pub fn next_service_cycle(&self, axes: &[AxisContext]) -> Option<u64> {
        let now = axes[0].snapshot.cycle;
        let stops = self.entries.iter().filter_map(|entry| {
            let lead = entry.axes.iter().next()?;
            let is_behind = |axis| {
                self.of_axis(axis)
                    .next()
                    .is_some_and(|first| first.ticket != entry.ticket)
            };
            let is_last = self
                .of_axis(lead)
                .rfind(|other| other.has_started())
                .is_some_and(|last| last.ticket == entry.ticket);
            match (entry.running(), axes[lead].snapshot.rest_cycle) {
                _ if entry.attempt.is_some() => Some(now + 1),
                (Some(running), _) if running.listen_at.is_some() => Some(now + 1),
                (Some(_), Some(rest_cycle)) if is_last && now <= rest_cycle => Some(rest_cycle + 1),
                (Some(_), Some(_))
                    if is_last
                        && entry.planned.motion.ends_short
                        && entry.abort_cause.is_none() =>
                {
                    None
                }
                _ if entry.is_waiting()
                    && (is_paused(entry.axes, axes) || entry.axes.iter().any(is_behind)) =>
                {
                    None
                }
                _ => Some(now + STRIDE_CYCLES),
            }
        });
        stops.min()
    }
}

fn note_targets(entry: &Entry, counts: &mut [i64], axes: &[AxisContext]) {
    for &(axis, to_m) in &entry.spec.targets_m {
        counts[axis] = axes[axis].parameters.scale.counts(to_m);
    }
}

fn replan(
    entry: &mut Entry,
    from_counts: &[i64],
    planning: &mut Planning,
    axes: &[AxisContext],
) -> Result<(), Error> {
    let mut from_counts = from_counts.to_vec();
    if entry.stage != MoveStage::Unsent {
        for (_, leg) in entry.planned.motion.legs() {
            from_counts[leg.axis] = axes[leg.axis].parameters.scale.counts(leg.origin_m);
        }
    }
    let draft = planning.draft_from_rest(entry.ticket, &entry.spec, &from_counts, axes)?;
    let (planned, unsolved) = planning.plan_quickly(&draft)?;
    let old = std::mem::replace(&mut entry.planned, planned);
    (entry.unsolved, entry.has_new_solution) = (unsolved, false);
    if entry.stage == MoveStage::Sent {
        entry.earlier.push(old);
        entry.stage = MoveStage::Outdated;
    }
    Ok(())
}

/// An idle axis would start the fallback at once, so the solver gets its budget first.
fn waits_for_solver(entry: &Entry, axes: &[AxisContext], is_real_time: bool) -> bool {
    // A virtual clock stands still while the solver works.
    let waited_ms = if is_real_time {
        entry.received.elapsed().as_secs_f64() * 1e3
    } else {
        0.0
    };
    let has_budget = entry
        .axes
        .iter()
        .any(|axis| waited_ms < axes[axis].config.axis.solver_budget_ms);
    entry.stage == MoveStage::Unsent && !entry.unsolved.is_empty() && has_budget
}

/// Returns whether the real-time thread has the entry's plan now.
fn send(entry: &mut Entry, out: &mut Outbox) -> bool {
    let command = match entry.stage {
        MoveStage::Unsent => Command::Run,
        MoveStage::Outdated => Command::Replace,
        _ => return true,
    };
    let is_sent = out.commands_in_flight() < MAX_PLANS_IN_FLIGHT
        && out.send(command(Arc::clone(&entry.planned.motion))).is_ok();
    if is_sent {
        entry.stage = MoveStage::Sent;
    }
    is_sent
}
