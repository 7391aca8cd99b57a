//! The search for a path's stop, which is the longest job in a cycle and may take several.

use crate::plan::{Limits, Plan, Stop, StopPlanner};

/// Searches begin in one cycle until their modes add up to this.
pub const MODES_PER_CYCLE: usize = 2;
/// A stop for this many modes, all that one axis can have, is found within a cycle.
const MAX_MODES_AT_ONCE: usize = 4;
/// A longer search gets this much time for each mode, of which it works about a fifth at most.
const LEAD_PER_MODE_S: f64 = 1.5e-3;

/// The cycles over which a search is spread, while its path goes on as before.
#[derive(Clone, Copy)]
pub struct Schedule {
    /// The last cycle whose setpoint is not the stop's.
    pub last_cycle: u64,
    lead_cycles: u64,
}

impl Schedule {
    /// For a search that begins in the cycle after `cycle`.
    pub fn new(mode_count: usize, cycle: u64, cycle_s: f64) -> Self {
        let lead_cycles = match mode_count {
            ..=MAX_MODES_AT_ONCE => 0,
            _ => (LEAD_PER_MODE_S * mode_count as f64 / cycle_s + 1e-9) as u64,
        };
        Self {
            last_cycle: cycle + lead_cycles,
            lead_cycles,
        }
    }

    /// How much of the work has to be done in or before `cycle`: 1 once the stop begins.
    pub fn share_due(self, cycle: u64) -> f64 {
        let cycles_left = (self.last_cycle + 1).saturating_sub(cycle);
        1.0 - cycles_left as f64 / (self.lead_cycles + 1) as f64
    }
}

/// A path's latest stop, and the search for its next.
#[derive(Default)]
pub struct PathStop {
    latest: Option<Stop>,
    /// The instant and the limits of the stop that is sought.
    sought: Option<(f64, Limits)>,
    planner: Option<StopPlanner>,
}

impl PathStop {
    /// A path follows its `own` plan until it `is_stopping`. Before that, a stop is an earlier move's.
    pub fn followed<'a>(&'a self, own: &'a Plan, is_stopping: bool) -> &'a Plan {
        followed(&self.latest, own, is_stopping)
    }

    pub fn seek(&mut self, at_s: f64, limits: Limits) {
        self.sought = Some((at_s, limits));
        self.planner = None;
    }

    /// Takes the search to `share` of its work, and returns the stop if that is all of it.
    pub fn advance(&mut self, own: &Plan, is_stopping: bool, share: f64) -> Option<&Stop> {
        let ((at_s, limits), plan) = (self.sought?, followed(&self.latest, own, is_stopping));
        if share < 1.0 {
            let begin = || StopPlanner::new(plan, at_s, limits, false);
            self.planner.get_or_insert_with(begin).advance(plan, share);
            return None;
        }
        let stop = match &mut self.planner {
            Some(planner) => planner.finish(plan),
            // A planner is large, and the stack is the memory most likely to be in the cache.
            None => plan.stopped(at_s, limits),
        };
        Some(self.latest.insert(stop))
    }
}

fn followed<'a>(latest: &'a Option<Stop>, own: &'a Plan, is_stopping: bool) -> &'a Plan {
    let stop = latest.as_ref().filter(|_| is_stopping);
    stop.map_or(own, |stop| &stop.plan)
}
