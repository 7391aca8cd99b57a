//! Tells a mode from a damped sine that has been fitted to a burst of noise.
//!
//! The silence after a rattle makes the mean misfit small, and a few modes have enough parameters
//! to pass through every row of a short one. So a mode is also held against the misfit where it is
//! strong, with each row predicted from the others alone.

use std::f64::consts::TAU;

use super::statistics::spectrum;
use crate::resonance::fit::basis::energy;
use crate::resonance::fit::modal::{Fit, FittedMode};

/// A misfit that is more than so many times stronger elsewhere is that of other modes.
const MOST_EMPTIED: f64 = 4.0;

/// The share of each row's own value in its fitted value.
pub(super) fn leverages(fit: &Fit) -> Vec<f64> {
    let slopes = fit.other_slopes(fit.modes.len());
    let mut leverages = vec![0.0; fit.residual.len()];
    for vector in fit.span().chain(slopes.vectors()) {
        for (leverage, part) in leverages.iter_mut().zip(vector) {
            *leverage += part * part;
        }
    }
    leverages
}

/// The variance of white noise that has the misfit's power around a mode, in time and in frequency;
/// and how many times stronger the misfit is then than in the whole stretch, where it has `density`.
pub(super) fn noise_during(
    fit: &Fit,
    mode: FittedMode,
    leverages: &[f64],
    density: f64,
) -> (f64, f64) {
    let weights: Vec<f64> = fit.states_of(mode).map(|s| s.norm().sqrt()).collect();
    let rows = weights.len() as f64;
    let unforeseen = |row: usize| fit.residual[row] / (1.0 - leverages[row]).max(1e-3);
    let misfit: Vec<f64> = (0..weights.len())
        .map(|row| weights[row] * unforeseen(row))
        .collect();
    // Wide, since the fit has emptied the mode's own peak.
    let half_width = (-12.0 * mode.pole.re).max(16.0 * TAU / rows);
    let near = spectrum(&misfit).filter(|line| (line.0 - mode.pole.im).abs() < half_width);
    let powers: Vec<f64> = near.map(|line| line.1).collect();
    let near = powers.iter().sum::<f64>() / powers.len() as f64 * rows / energy(&weights);
    let white = energy(&misfit) / energy(&weights);
    let burstiness = (near / density).max(white * rows / fit.cost());
    // Several modes can empty a whole band of a rattle, and the rest of it then tells more.
    (near.max(white.min(MOST_EMPTIED * near)), burstiness)
}
