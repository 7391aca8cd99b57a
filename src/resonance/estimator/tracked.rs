//! The modes that the tracker follows.

use std::f64::consts::TAU;

use super::analysis::{Finding, SAME_MODE, nearest};
use super::calibration::CalibratedMode;
use super::evidence::{Consensus, Evidence, Measurement};
use super::mechanics::{Response, error_weight, mode_at};
use super::servo::Closure;
use super::setup::Setup;
use crate::resonance::{Mode, Model};

/// The model's modes, and some that do not matter or are not confirmed yet.
const MOST_TRACKED: usize = Model::MAX_MODES + 2;
/// A mode is forgotten after this many fits in a row that would have shown it.
const MOST_MISSES: u32 = 24;

/// One mechanical mode.
#[derive(Clone, Debug)]
pub(super) struct TrackedMode {
    /// The mean of the latest measurements, or what the model says until there are any.
    pub response: Response,
    pub is_measured: bool,
    pub evidence: Evidence,
    /// What the model in use has for it, if anything.
    pub planned: Option<Mode>,
    misses: u32,
}

impl TrackedMode {
    pub fn new(response: Response, planned: Option<Mode>) -> Self {
        Self {
            response,
            is_measured: false,
            evidence: Evidence::default(),
            planned,
            misses: 0,
        }
    }

    /// The least change of its pole that is worth a new model.
    pub fn dead_band(&self, setup: &Setup, first: &Response) -> f64 {
        let mode = mode_at(self.response.pole, self.response.share(first));
        setup.settings.dead_band * self.response.pole.im
            / error_weight(&mode, first.pole.im / TAU).max(0.1)
    }

    pub fn consensus(&self, setup: &Setup, first: &Response) -> Consensus {
        self.evidence.consensus(self.dead_band(setup, first))
    }

    pub fn is_missing(&self) -> bool {
        self.misses >= MOST_MISSES
    }

    pub fn calibrated(&self, closure: &Closure, cycle_s: f64) -> CalibratedMode {
        let Some(transfer) = closure.transfer.filter(|_| self.is_measured) else {
            return CalibratedMode::assumed(self.response, cycle_s);
        };
        let pole = self.response.pole + closure.shift;
        // The transfer is that of the residue, which is the coupling divided by the frequency.
        let coupling = self.response.coupling * transfer * pole.im / self.response.pole.im;
        CalibratedMode {
            to_encoder: self.response,
            to_target: Response { pole, coupling },
            is_measured: true,
        }
    }
}

/// Hands each measurement of a finding, as `weighed` changes it, to the mode that it belongs to.
/// Returns the oscillations that belong to none.
pub(super) fn record(
    setup: &Setup,
    modes: &mut Vec<TrackedMode>,
    finding: &Finding,
    weighed: impl Fn(Measurement) -> Measurement,
) -> Vec<Response> {
    let (mut seen, mut others) = (vec![false; modes.len()], Vec::new());
    for (position, found) in finding.modes.iter().enumerate() {
        let further = modes.iter().skip(1).map(|mode| mode.response.pole);
        let identity = match position {
            0 => Some(0),
            _ => nearest(further, found.response.pole, SAME_MODE).map(|index| index + 1),
        };
        // Of two oscillations near a mode, the nearer one is that mode.
        let identity = identity.filter(|&index| {
            let rivals = finding.modes[1..].iter().map(|mode| mode.response.pole);
            index == 0
                || nearest(rivals, modes[index].response.pole, SAME_MODE) == Some(position - 1)
        });
        let index = match (identity, found.measurement) {
            (Some(index), _) => index,
            (None, Some(_)) if modes.len() < MOST_TRACKED => {
                modes.push(TrackedMode::new(found.response, None));
                seen.push(true);
                modes.len() - 1
            }
            (None, _) => {
                others.push(found.response);
                continue;
            }
        };
        seen[index] |= index == 0
            || 3.0 * found.response.coupling.norm() > modes[index].response.coupling.norm();
        if let Some(measurement) = found.measurement {
            let first = modes[0].response;
            let mode = &mut modes[index];
            mode.evidence.add(weighed(measurement));
            mode.response = mode
                .consensus(setup, &first)
                .estimate()
                .unwrap_or(measurement)
                .response;
            mode.is_measured = true;
        }
    }
    for (mode, seen) in modes.iter_mut().zip(seen) {
        let would_show =
            |planned| setup.residual_if_ignored_m(&planned) > 30.0 * finding.unexplained_m;
        let is_missed = mode.planned.is_none_or(would_show) && finding.is_exact;
        mode.misses = if seen {
            0
        } else {
            mode.misses + u32::from(is_missed)
        };
    }
    modes.retain(|mode| mode.planned.is_some() || !mode.is_missing());
    others
}
