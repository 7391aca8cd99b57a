//! The moves that have not ended, and how their plans get to the axis.
//!
//! The axis holds every queued move, so that it runs them back to back without the service. A
//! new estimate or a solver's answer only marks entries as stale; [`Service::feed_axis`] then
//! re-plans them, first in line first, and sends the replacements.

use std::sync::Arc;
use std::time::Instant;

use super::handle::Pending;
use super::planning::{Order, Wish, summarise};
use super::{Code, Error, MoveRecord, MoveRequest, Notification, Service};
use crate::motion::{Command, Interruption, Move};

/// Bounds what the axis has to take in during one cycle.
const MAX_PLANS_IN_FLIGHT: u64 = 64;

pub struct Entry {
    pub id: String,
    pub received: Instant,
    pub planned: Arc<Move>,
    pub progress: Progress,
    /// Why the move will not reach its target, once that is certain or ordered.
    pub given_up: Option<Error>,
    wish: Wish,
    /// The solver's work, while `planned` is only a fallback.
    unsolved: Option<Order>,
    is_stale: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Unsent,
    Sent,
    /// The axis has an older plan than the entry.
    Outdated,
    Started,
}

impl Entry {
    pub fn has_started(&self) -> bool {
        self.progress == Progress::Started
    }

    fn is_waiting(&self) -> bool {
        !self.has_started() && self.given_up.is_none()
    }
}

impl Service {
    pub(super) fn queued_moves(&self) -> usize {
        self.queue.iter().filter(|entry| entry.is_waiting()).count()
    }

    pub(super) fn last_live_entry(&self) -> Option<&Entry> {
        self.queue.iter().rfind(|entry| entry.given_up.is_none())
    }

    /// Where the next buffered move starts.
    pub(super) fn tail_counts(&self) -> i64 {
        self.last_live_entry()
            .map_or(self.axis.rest_counts, |entry| entry.planned.to_counts)
    }

    /// The same as it was asked for, so that relative moves gather no rounding.
    pub(super) fn tail_m(&self) -> f64 {
        let scale = self.parameters.scale;
        let asked_m = self
            .history
            .last_target_m
            .filter(|&to_m| scale.counts(to_m) == self.tail_counts());
        asked_m.unwrap_or_else(|| scale.metres(self.tail_counts()))
    }

    /// Plans a move without queueing it, so that a refusal changes nothing.
    pub(super) fn prepare(
        &mut self,
        id: Option<String>,
        wish: Wish,
        from_counts: i64,
        received: Instant,
    ) -> Result<Entry, Error> {
        let ticket = self.history.new_ticket();
        let (planned, unsolved) = self.plan(ticket, &wish, from_counts)?;
        let heading_counts = planned.to_counts - from_counts;
        if self.axis.limit_switches.block(heading_counts) {
            let side = if heading_counts > 0 {
                "positive"
            } else {
                "negative"
            };
            return Err(Code::LimitSwitch.because(format!(
                "the {side} limit switch is pressed: move the other way"
            )));
        }
        Ok(Entry {
            id: id.unwrap_or_else(|| self.history.unused_id(ticket)),
            received,
            planned,
            progress: Progress::Unsent,
            given_up: None,
            wish,
            unsolved,
            is_stale: false,
        })
    }

    fn plan(
        &mut self,
        ticket: u64,
        wish: &Wish,
        from_counts: i64,
    ) -> Result<(Arc<Move>, Option<Order>), Error> {
        let order = self.order(wish, from_counts)?;
        let solution = order
            .problem()
            .and_then(|problem| self.planning.solution(problem));
        let planned = order.to_move(ticket, self.axis.epoch, solution.as_deref())?;
        let is_unsolved = order.problem().is_some() && solution.is_none();
        Ok((Arc::new(planned), is_unsolved.then_some(order)))
    }

    pub(super) fn enqueue(
        &mut self,
        entry: Entry,
        request: Option<MoveRequest>,
    ) -> Result<(MoveRecord, Pending<MoveRecord>), Error> {
        self.history.add(
            &entry.id,
            summarise(&entry.planned, &self.parameters),
            request,
        );
        self.history.last_target_m = Some(entry.wish.to_m);
        let (record, pending) = self.history.follow(&entry.id)?;
        self.queue.push_back(entry);
        // The answer can wait a few microseconds; the next cycle cannot.
        self.feed_axis();
        self.notify(Notification::Move(record.clone()));
        Ok((record, pending))
    }

    pub(super) fn replan_waiting_moves(&mut self) {
        for entry in &mut self.queue {
            entry.is_stale = true;
        }
    }

    pub(super) fn is_axis_up_to_date(&self) -> bool {
        let is_current = |entry: &Entry| !entry.is_stale && entry.progress != Progress::Outdated;
        self.queue
            .iter()
            .filter(|entry| entry.is_waiting())
            .all(is_current)
            && self.link.commands_in_flight(&self.axis) == 0
    }

    /// Sends the axis what it lacks, with at most one re-planning. Returns whether it re-planned.
    pub(super) fn feed_axis(&mut self) -> bool {
        // Until the axis has taken up a halt, nobody knows where the next move starts.
        if !self.is_in_step() {
            return false;
        }
        self.start_solver();
        let mut from_counts = self.axis.rest_counts;
        for index in 0..self.queue.len() {
            let entry = &self.queue[index];
            if entry.given_up.is_some() {
                continue;
            }
            let is_misplaced = entry.progress == Progress::Unsent
                && (entry.planned.from_counts, entry.planned.epoch)
                    != (from_counts, self.axis.epoch);
            if entry.is_waiting() && (entry.is_stale || is_misplaced) {
                self.replan(
                    index,
                    if is_misplaced {
                        from_counts
                    } else {
                        entry.planned.from_counts
                    },
                );
                return true;
            }
            from_counts = entry.planned.to_counts;
            if !self.send_plan(index) {
                break;
            }
        }
        false
    }

    fn replan(&mut self, index: usize, from_counts: i64) {
        let (ticket, wish) = (self.queue[index].planned.ticket, self.queue[index].wish);
        match self.plan(ticket, &wish, from_counts) {
            Ok((planned, unsolved)) => {
                let entry = &mut self.queue[index];
                self.history.update(&entry.id, |record| {
                    record.plan = summarise(&planned, &self.parameters)
                });
                entry.planned = planned;
                entry.unsolved = unsolved;
                entry.is_stale = false;
                if entry.progress == Progress::Sent {
                    entry.progress = Progress::Outdated;
                }
            }
            Err(error) => {
                // Its old plan is not what the machine needs, and the moves after it count on it.
                let cause = error
                    .code
                    .because(format!("a queued move cannot be planned again: {error}"));
                tracing::error!(id = self.queue[index].id, "halting: {cause}");
                if self.interrupt_because(Interruption::Halt, &cause).is_err() {
                    self.give_up_moves(&cause);
                }
            }
        }
    }

    /// Returns whether the entries after this one may follow.
    fn send_plan(&mut self, index: usize) -> bool {
        let entry = &self.queue[index];
        let command = match entry.progress {
            Progress::Unsent if self.is_held_for_solver(index) => return false,
            Progress::Unsent => Command::Queue(Arc::clone(&entry.planned)),
            Progress::Outdated => Command::Replace(Arc::clone(&entry.planned)),
            Progress::Sent | Progress::Started => return true,
        };
        let is_sent = self.link.commands_in_flight(&self.axis) < MAX_PLANS_IN_FLIGHT
            && self.link.send(command).is_ok();
        if is_sent {
            self.queue[index].progress = Progress::Sent;
        }
        is_sent
    }

    /// An idle axis would start the fallback at once, so the solver gets its budget first.
    fn is_held_for_solver(&self, index: usize) -> bool {
        let entry = &self.queue[index];
        // A virtual clock stands still while the solver works.
        let waited_s = if self.pacing.is_some() {
            0.0
        } else {
            entry.received.elapsed().as_secs_f64()
        };
        let is_next =
            self.axis.rest_cycle.is_none() && self.queue.iter().take(index).all(Entry::has_started);
        entry.unsolved.is_some()
            && is_next
            && waited_s * 1e3 < self.config.axes[0].axis.solver_budget_ms
    }

    /// Gives the solver the first problem in line, unless it is at work.
    fn start_solver(&mut self) {
        if self.is_solving {
            return;
        }
        let mut waiting = self
            .queue
            .iter()
            .filter(|entry| entry.is_waiting() && !entry.is_stale);
        let Some(order) = waiting.find_map(|entry| entry.unsolved.clone()) else {
            return;
        };
        let Some(problem) = order.problem() else {
            return;
        };
        self.is_solving = self.solver.run(
            move || order.solve(),
            move |service, solution| {
                service.telemetry.totals.solver_runs += 1;
                service.is_solving = false;
                service.planning.remember(problem, solution);
                for entry in &mut service.queue {
                    entry.is_stale |=
                        entry.unsolved.as_ref().and_then(Order::problem) == Some(problem);
                }
            },
        );
    }
}
