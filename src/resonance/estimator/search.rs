//! Finds how many modes a signal holds, and their poles.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::errors::Leftover;
use super::mechanics::frequency_ratio;
use crate::resonance::Model;
use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{Fit, Regression};

/// The model's modes, and one more for a hum or a mode that does not matter.
const MOST_MODES: usize = Model::MAX_MODES + 1;
/// A mode has six parameters, and needs four times as many rows.
const ROWS_PER_MODE: usize = 24;
/// The ratio between the frequencies that are tried.
const SEARCH_STEP: f64 = 1.1;
/// Modes closer than this ratio are taken for one.
const LEAST_SEPARATION: f64 = 1.04;
/// Modes closer than this may only be sharing out one mode's misfit.
const SAFE_SEPARATION: f64 = 1.3;
/// A mode is dropped if it explains less than this many rows' worth of noise.
const LEAST_EXPLAINED_ROWS: f64 = 25.0;

/// A search in one regression. Poles are per row.
pub(super) struct Search<'a> {
    pub regression: &'a Regression,
    pub decimator: &'a Decimator,
    /// Where to start: the poles that were found before.
    pub seeds: &'a [Complex64],
    pub lowest_frequency: f64,
    /// The variance that the sensor's white noise has in a row.
    pub noise_variance: f64,
    /// A residual with less variance than this is not worth explaining.
    pub negligible_variance: f64,
}

impl<'a> Search<'a> {
    /// Refines and extends the seeds, and if more than noise is left, also searches afresh.
    /// `has_first_mode` tells whether a fit holds the mode that is looked for.
    pub fn best_fit(&self, has_first_mode: impl Fn(&Fit) -> bool) -> Fit<'a> {
        let seeded = self.grown(self.pruned(self.regression.fit(self.seeds).refined()));
        let seeded = match seeded.filter(&has_first_mode) {
            Some(fit) if self.is_complete(&fit) || self.seeds.is_empty() => return fit,
            seeded => seeded,
        };
        let empty = self.regression.fit(&[]);
        let fresh = self.grown(empty.clone()).unwrap_or(empty);
        seeded
            .filter(|fit| fit.cost() < 1.2 * fresh.cost())
            .unwrap_or(fresh)
    }

    /// Adds a mode at a time while that pays, and returns the last fit that was credible.
    fn grown(&self, mut fit: Fit<'a>) -> Option<Fit<'a>> {
        let frequencies =
            std::iter::successors(Some(self.lowest_frequency), |last| Some(last * SEARCH_STEP));
        // Damping as wide as the grid lets a candidate see a mode between two frequencies.
        let candidates = frequencies
            .take_while(|&frequency| frequency < PI)
            .take(64)
            .map(|frequency| Complex64::new(-0.04, 1.0) * frequency);
        let rows = self.regression.fit(&[]).spare_rows() + 6;
        let most_modes = MOST_MODES.min(rows / ROWS_PER_MODE).max(1);
        let mut best = Some(fit.clone()).filter(|fit| self.is_credible(fit));
        for _ in 0..MOST_MODES {
            if fit.modes.len() >= most_modes || self.is_complete(&fit) {
                break;
            }
            let is_new = |&pole: &Complex64| {
                (fit.modes.iter()).all(|mode| frequency_ratio(mode.pole, pole) > LEAST_SEPARATION)
            };
            let Some(better) = fit.extended(candidates.clone().filter(is_new)) else {
                break;
            };
            fit = self.pruned(better);
            if self.is_credible(&fit) {
                best = Some(fit.clone());
            }
        }
        best
    }

    /// Drops the modes that explain no more than noise would.
    fn pruned(&self, mut fit: Fit<'a>) -> Fit<'a> {
        while fit.modes.len() > 1 {
            let bound = fit.cost() * (1.0 + LEAST_EXPLAINED_ROWS / fit.spare_rows().max(1) as f64);
            let without = |index| {
                let mut poles = fit.poles();
                poles.remove(index);
                self.regression.fit(&poles)
            };
            let fewer = (0..fit.modes.len()).map(without);
            match fewer.min_by(|a, b| a.cost().total_cmp(&b.cost())) {
                Some(fewer) if fewer.cost() < bound => fit = fewer.refined(),
                _ => break,
            }
        }
        fit
    }

    /// Whether only the sensor's noise is left.
    fn is_complete(&self, fit: &Fit) -> bool {
        let spare = fit.spare_rows() as f64;
        let is_noise = || {
            fit.cost() < self.noise_variance * (spare + 6.0 * spare.sqrt())
                && self.leftover(fit).misfit == 0.0
        };
        !fit.modes.is_empty() && (fit.cost() < self.negligible_variance * spare || is_noise())
    }

    /// Whether the modes could be real ones. Close ones are so pliable that they would swallow
    /// much of a fault, so they must be known already, or leave nothing unexplained.
    fn is_credible(&self, fit: &Fit) -> bool {
        let known = |pole| {
            let mut seeds = self.seeds.iter();
            seeds.position(|&seed| frequency_ratio(seed, pole) < LEAST_SEPARATION)
        };
        let is_exact = || {
            fit.cost()
                < (3.0 * self.noise_variance).max(self.negligible_variance)
                    * fit.spare_rows() as f64
        };
        let are_distinct = |a, b| match frequency_ratio(a, b) {
            SAFE_SEPARATION.. => true,
            LEAST_SEPARATION.. => known(a).zip(known(b)).is_some_and(|(a, b)| a != b) || is_exact(),
            _ => false,
        };
        fit.modes.len() == 1 || fit.is_ringing() && fit.all_pairs(are_distinct)
    }

    fn leftover(&self, fit: &Fit) -> Leftover {
        Leftover::of(&fit.residual, fit.spare_rows(), self.decimator)
    }
}
