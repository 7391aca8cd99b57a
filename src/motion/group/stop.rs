//! A path's stop. It brakes at once; the search for a stiller end is the longest job in a cycle,
//! and may take several.

use crate::plan::{Calming, Plan, ShortStop};

/// The budget, in modes, for the searches that begin in one cycle. The first may exceed it.
pub const MODES_PER_CYCLE: usize = 2;
/// A search for this many modes, all that one axis can have, ends within a cycle.
const MAX_MODES_AT_ONCE: usize = 4;
/// A search for more modes gets this much time per mode, and computes for about a fifth at most.
const LEAD_PER_MODE_S: f64 = 1.5e-3;

/// The cycles over which a search is spread, while its path brakes on the plain stop.
#[derive(Clone, Copy)]
pub struct Schedule {
    /// The last cycle whose setpoint is the plain stop's.
    pub last_cycle: u64,
    lead_cycles: u64,
}

impl Schedule {
    /// The schedule of a search that begins in the cycle after `cycle`.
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

    /// How much of the work has to be done in or before `cycle`: 1 once its result is needed.
    pub fn share_due(self, cycle: u64) -> f64 {
        let cycles_left = (self.last_cycle + 1).saturating_sub(cycle);
        1.0 - cycles_left as f64 / (self.lead_cycles + 1) as f64
    }
}

/// A path's latest stop, and the search for a stiller one.
#[derive(Default)]
pub struct PathStop {
    latest: Option<ShortStop>,
    calming: Option<Calming>,
}

impl PathStop {
    pub fn plan(&self) -> Option<&Plan> {
        Some(&self.latest.as_ref()?.plan)
    }

    pub fn ringing_m(&self) -> Option<f64> {
        self.latest.as_ref()?.ringing_m()
    }

    pub fn follow(&mut self, stop: ShortStop) {
        (self.latest, self.calming) = (Some(stop), None);
    }

    pub fn begin_calming(&mut self, at_s: f64) {
        self.calming = self.latest.as_ref().and_then(|stop| stop.calming(at_s));
    }

    /// Takes the search to `share` of its work. At 1 the stop is final.
    pub fn calm(&mut self, share: f64) {
        if let (Some(calming), Some(stop)) = (&mut self.calming, &mut self.latest) {
            calming.advance(stop, share);
        }
    }
}
