//! Follows the resonance through ordinary moves.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::evidence::Evidence;
use super::measurement::{Measurement, pole_of};
use super::observation::{Estimate, History, Observation, Signal};
use super::reject::RejectReason;
use super::response::{Analyser, FEWEST_ROWS, Finding};
use super::settings::EstimatorSettings;
use crate::resonance::Resonance;

/// Enough to tell modes of up to eight times the frequency from the base's own.
const ROWS_PER_PERIOD: f64 = 16.0;
/// The shortest stretch to learn from: in less, a fault can hide among the parameters.
const LEAST_ROWS: usize = 56;
/// Short stretches overlap and can be fooled alike, so a change must also hold over this many.
const CONFIRMING_ROWS: usize = 96;
/// The longest stretch that is fitted. This bounds an assessment's work.
const MOST_ROWS: usize = 256;
/// A stretch with less of its data new says only what the last one did.
const LEAST_NEW_SHARE: f64 = 0.25;

/// What the observations up to the end of a move show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Assessment {
    /// The amplitude with which the base would ring on if the slider stood still from the newest
    /// observation; `None` if the signal cannot be believed.
    pub(crate) residual_m: Option<f64>,
    pub(crate) verdict: Verdict,
}

/// What to do about the estimate in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// Plan with this one. The tracker takes it to be in use from now on.
    Adopt(Estimate),
    /// The data agree with it, or say nothing.
    Keep,
    /// Keep it, because the data are not to be trusted.
    Reject(RejectReason),
}

/// Learns stiffness and damping from a base sensor's response to whatever the slider does.
///
/// The fit takes the encoder as its input, so it needs no plan, no pause and no ringing.
#[derive(Debug)]
pub(crate) struct Tracker {
    settings: EstimatorSettings,
    commissioned: Resonance,
    current: Resonance,
    signal: Signal,
    cycle_s: f64,
    analyser: Analyser,
    history: History,
    /// Observations that no measurement has used yet.
    unused: usize,
    /// Observations since the last estimate from outside.
    since_restart: usize,
    /// The poles of the last good fit.
    seeds: Vec<Complex64>,
    evidence: Evidence,
}

impl Tracker {
    /// A tracker that starts from `current` and stays in the band around `commissioned`.
    pub(crate) fn new(
        settings: &EstimatorSettings,
        commissioned: Resonance,
        current: Resonance,
        signal: Signal,
        cycle_s: f64,
    ) -> Self {
        let analyser = Analyser::new(current, signal, cycle_s, ROWS_PER_PERIOD);
        Self {
            settings: settings.clone(),
            commissioned,
            current,
            signal,
            cycle_s,
            history: History::new(analyser.cycles_for(MOST_ROWS), analyser.cycles_per_period()),
            analyser,
            unused: 0,
            since_restart: 0,
            seeds: vec![pole_of(&current)],
            evidence: Evidence::default(),
        }
    }

    /// Takes one cycle's observation.
    pub(crate) fn push(&mut self, observation: Observation) {
        self.history.push(observation);
        self.unused = self.unused.saturating_add(1);
        self.since_restart = self.since_restart.saturating_add(1);
    }

    /// How far off the frequency in use can be, as a share of it, by the latest measurements.
    pub(crate) fn frequency_uncertainty(&self) -> Option<f64> {
        let current = pole_of(&self.current);
        let bound = self.evidence.greatest_error_of(current)? / current.im;
        Some(bound.max(self.settings.dead_band))
    }

    /// Takes an estimate from outside. Earlier observations no longer count against it.
    pub(crate) fn restart(&mut self, current: Resonance) {
        let mut fresh = Self::new(
            &self.settings,
            self.commissioned,
            current,
            self.signal,
            self.cycle_s,
        );
        // They still serve to measure the residual of a short move.
        for &observation in self.history.as_slice() {
            fresh.history.push(observation);
        }
        *self = fresh;
    }

    /// Fits the observations since the last measurement. Call it as a move ends.
    pub(crate) fn assess(&mut self) -> Assessment {
        if self.signal == Signal::Force {
            // Friction hides the base while the slider moves.
            return Assessment {
                residual_m: None,
                verdict: Verdict::Keep,
            };
        }
        // A short move borrows older observations.
        let cycles = self.unused.max(self.analyser.cycles_for(LEAST_ROWS));
        let finding = self.analyse(cycles);
        let new_share = self.unused as f64 / cycles as f64;
        let usable = self.since_restart.min(self.history.as_slice().len());
        let counts = new_share >= LEAST_NEW_SHARE && usable >= self.analyser.cycles_for(LEAST_ROWS);
        if new_share >= LEAST_NEW_SHARE {
            self.unused = 0;
        }
        let has_new_mode = finding.poles.len() > self.seeds.len();
        if finding.measurement.is_ok() {
            self.seeds = finding.poles;
        }
        let verdict = match finding.measurement {
            _ if !self.settings.enabled => Verdict::Keep,
            Ok(measurement) if counts => {
                let is_pliable = has_new_mode && cycles < self.analyser.cycles_for(CONFIRMING_ROWS);
                self.evidence.add(Measurement {
                    scatter: measurement.scatter / new_share.sqrt(),
                    stands_alone: measurement.stands_alone && !is_pliable,
                    ..measurement
                });
                self.decide(cycles).unwrap_or_else(Verdict::Reject)
            }
            Ok(_) | Err(RejectReason::TooShort { .. } | RejectReason::Weak) => Verdict::Keep,
            Err(doubt) => Verdict::Reject(doubt),
        };
        Assessment {
            residual_m: finding.ringing_m,
            verdict,
        }
    }

    /// Fits the newest `cycles` observations.
    fn analyse(&mut self, cycles: usize) -> Finding {
        let (analyser, history) = (&self.analyser, self.history.as_slice());
        let stretch = newest(history, cycles);
        let mut finding = analyser.analyse(stretch, &self.seeds);
        // If something disturbed the time before the move, the move alone still shows its residual.
        let unused = newest(history, self.unused);
        let motion = (unused.len() - pause_in(unused) + analyser.cycles_for(1))
            .max(analyser.cycles_for(FEWEST_ROWS));
        if !finding.fits && motion < stretch.len() {
            let alone = analyser.analyse(newest(history, motion), &self.seeds);
            if alone.fits || finding.ringing_m.is_none() {
                finding.ringing_m = alone.ringing_m;
            }
        }
        finding
    }

    /// Weighs the evidence, the last of which came from the newest `cycles` observations.
    fn decide(&mut self, cycles: usize) -> Result<Verdict, RejectReason> {
        let current = pole_of(&self.current);
        let dead_band = self.settings.dead_band;
        let Some(better) = self.evidence.better_than(current, dead_band * current.im) else {
            return Ok(Verdict::Keep);
        };
        let is_long = cycles >= self.analyser.cycles_for(CONFIRMING_ROWS);
        if !(is_long || better.stands_alone || self.holds_throughout(&better)) {
            return Ok(Verdict::Keep);
        }
        let stretch = newest(self.history.as_slice(), cycles);
        if self.analyser.still_shows(stretch, &self.seeds, current) {
            // Earlier measurements were drawn away as well.
            (self.evidence, self.seeds) = (Evidence::default(), vec![current]);
            return Err(RejectReason::Hum {
                frequency_hz: better.pole.im / TAU,
            });
        }
        let mut estimate = better.estimate(&self.commissioned)?;
        self.settings
            .admit(&self.commissioned, &estimate.resonance)?;
        // The base may drift through the dead band before the next estimate.
        estimate.frequency_uncertainty = estimate.frequency_uncertainty.max(dead_band);
        self.current = estimate.resonance;
        Ok(Verdict::Adopt(estimate))
    }

    /// Whether one fit to the newest [`CONFIRMING_ROWS`] sides with `better`.
    fn holds_throughout(&mut self, better: &Measurement) -> bool {
        let cycles = self.analyser.cycles_for(CONFIRMING_ROWS);
        let stretch = newest(self.history.as_slice(), cycles.min(self.since_restart));
        let change = (better.pole - pole_of(&self.current)).norm();
        let agrees = |found: Measurement| {
            (found.pole - better.pole).norm() < change / 2.0 && found.bias < change / 2.0
        };
        stretch.len() == cycles
            && self
                .analyser
                .analyse(stretch, &self.seeds)
                .measurement
                .is_ok_and(agrees)
    }
}

fn newest(observations: &[Observation], count: usize) -> &[Observation] {
    &observations[observations.len().saturating_sub(count)..]
}

/// The number of leading observations in which the slider has hardly left its place.
fn pause_in(observations: &[Observation]) -> usize {
    let start_m = observations.first().map_or(0.0, |first| first.position_m);
    let distances = || observations.iter().map(|o| (o.position_m - start_m).abs());
    let hardly = 1e-3 * distances().fold(0.0, f64::max);
    distances()
        .take_while(|&distance| distance <= hardly)
        .count()
}

#[cfg(test)]
mod tests;
