//! The modes that the tracker follows.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::analysis::{Finding, SAME_MODE, nearest};
use super::calibration::CalibratedMode;
use super::evidence::{Consensus, Evidence, Measurement};
use super::mechanics::{Response, error_weight, mode_at};
use super::servo::{ClosedLoop, Closure};
use super::setup::Setup;
use super::window::Sampling;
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
    fn new(response: Response, planned: Option<Mode>) -> Self {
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

    fn calibrated(&self, closure: &Closure, cycle_s: f64) -> CalibratedMode {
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

/// All that oscillates in the signal.
#[derive(Clone, Debug)]
pub(super) struct TrackedModes {
    /// The first mode, and then the further ones.
    pub modes: Vec<TrackedMode>,
    /// Oscillations in the last fit that are no mode of the base, such as a hum.
    others: Vec<Response>,
}

impl TrackedModes {
    pub fn new(model: &Model) -> Self {
        let modes = Response::of_model(model).zip(model.modes());
        Self {
            modes: modes
                .map(|(response, mode)| TrackedMode::new(response, Some(mode)))
                .collect(),
            others: Vec::new(),
        }
    }

    /// Takes over what `old` has measured of the modes, but not as evidence.
    pub fn inherit(&mut self, old: &Self) {
        for mode in &mut self.modes {
            if let Some(known) = old
                .near(mode.response.pole, 1.1)
                .filter(|known| known.is_measured)
            {
                (mode.response, mode.is_measured) = (known.response, true);
            }
        }
        for known in old.modes[1..].iter().filter(|known| known.is_measured) {
            if self.near(known.response.pole, 1.1).is_none() && self.modes.len() < MOST_TRACKED {
                self.modes.push(TrackedMode {
                    is_measured: true,
                    ..TrackedMode::new(known.response, None)
                });
            }
        }
    }

    fn near(&self, pole: Complex64, ratio: f64) -> Option<&TrackedMode> {
        let poles = self.modes.iter().map(|mode| mode.response.pole);
        nearest(poles, pole, ratio).map(|index| &self.modes[index])
    }

    pub fn responses(&self) -> Vec<Response> {
        self.modes.iter().map(|mode| mode.response).collect()
    }

    /// The poles that a fit starts from.
    pub fn seeds(&self, sampling: &Sampling) -> Vec<Complex64> {
        let known = self
            .responses()
            .into_iter()
            .chain(self.others.iter().copied());
        let resolved = |pole: &Complex64| pole.im * sampling.row_s < PI;
        known.map(|mode| mode.pole).filter(resolved).collect()
    }

    /// Whether a fit shows the known modes at their known strength and nothing else, so that the
    /// motion of another axis has left no trace in it.
    pub fn is_unshaken(&self, finding: &Finding) -> bool {
        let is_known = |found: Response| {
            self.near(found.pole, SAME_MODE).is_some_and(|known| {
                let ratio = found.coupling / known.response.coupling;
                let ratio = if known.is_measured {
                    ratio
                } else {
                    ratio.norm().into()
                };
                (ratio - 1.0).norm() * known.response.coupling.norm()
                    < 0.03 * self.modes[0].response.coupling.norm()
            })
        };
        finding.is_exact && finding.responses().into_iter().all(is_known)
    }

    pub fn calibrated(&self, closed: &ClosedLoop, sampling: &Sampling) -> Vec<CalibratedMode> {
        let modes = self
            .modes
            .iter()
            .zip(&closed.closures)
            .map(|(mode, closure)| mode.calibrated(closure, sampling.cycle_s));
        let others = self
            .others
            .iter()
            .map(|&other| CalibratedMode::assumed(other, sampling.cycle_s));
        modes
            .chain(others)
            .filter(|mode| mode.to_encoder.pole.im * sampling.row_s < PI)
            .collect()
    }

    /// Hands each measurement of a finding, as `weighed` changes it, to the mode that it belongs to.
    pub fn record(
        &mut self,
        setup: &Setup,
        finding: &Finding,
        weighed: impl Fn(Measurement) -> Measurement,
    ) {
        let modes = &mut self.modes;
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
        self.others = others;
    }
}
