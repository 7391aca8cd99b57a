//! Ends the wait of moves that are done only once the machine is still.

use super::entry::{Entry, MoveStage};
use crate::motion::Outcome;
use crate::service::axis::AxisContext;
use crate::service::protocol::{Code, Error};

/// How often a waiting move looks at the signals.
const INTERVAL_S: f64 = 1e-3;

#[derive(Default)]
pub struct StillnessWatch {
    next_cycle: u64,
}

impl StillnessWatch {
    /// The tickets of the moves whose wait is over, each with how it arrived and why it has failed, if it has.
    pub fn poll(
        &mut self,
        entries: &[Entry],
        axes: &mut [AxisContext],
    ) -> Vec<(u64, Outcome, Option<Error>)> {
        let (now, cycle_s) = (axes[0].snapshot.cycle, axes[0].parameters.cycle_s);
        if now < self.next_cycle {
            return Vec::new();
        }
        self.next_cycle = now + (INTERVAL_S / cycle_s).max(1.0) as u64;
        let verdict = |entry: &Entry| {
            let MoveStage::AwaitingStillness {
                since_cycle,
                outcome,
            } = entry.stage
            else {
                return None;
            };
            let mut each = entry
                .axes
                .iter()
                .map(|axis| (axis, axes[axis].learning.vibration().is_still));
            let Some((axis, is_still)) = each.find(|(_, is_still)| *is_still != Some(true)) else {
                return Some((entry.ticket, outcome, None));
            };
            let (axis, cause) = (
                &axes[axis],
                match is_still {
                    Some(_) => {
                        "slider and base did not come within axis.tolerance_m in axis.still_timeout_ms"
                    }
                    None => {
                        "the signals did not show within axis.still_timeout_ms whether the machine is still"
                    }
                },
            );
            let is_overdue = now - since_cycle >= axis.cycles_in(axis.config.axis.still_timeout_ms);
            is_overdue.then(|| {
                (
                    entry.ticket,
                    outcome,
                    Some(axis.blame(Code::NotStill.because(cause))),
                )
            })
        };
        entries.iter().filter_map(verdict).collect()
    }
}
