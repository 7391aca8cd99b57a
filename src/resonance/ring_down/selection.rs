//! Decides how many modes a stretch holds, and which of them are not quite linear.
//!
//! Two close modes and one whose frequency drifts look much alike, so both explanations are fitted,
//! and the second mode must do significantly better.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

use super::nonlinear;
use super::statistics::{quantile, spectrum};
use crate::resonance::fit::modal::{Fit, are_separate};

/// Beyond this `δ/ω`, less than one period shows.
pub(super) const MOST_DAMPING: f64 = 0.6;
const MOST_MODES: usize = 6;
/// Of those, how many may be hum or the modes of other bands.
const MOST_OUT_OF_BAND: usize = 3;
/// A longer stretch is worth fitting only if its spectrum has a peak in the band.
const LONG_ROWS: usize = 2000;
/// A richer model must lower the cost by this many times the noise's density.
const SIGNIFICANT_GAIN: f64 = 40.0;
/// What arithmetic alone leaves in values of about 1.
const ROUNDING_VARIANCE: f64 = 1e-24;

/// The fit with all the modes in `band` that the data support, starting from one with none.
pub(super) fn best_fit<'a>(trend: &Fit<'a>, band: &Range<f64>) -> Fit<'a> {
    let (mut fit, mut best) = (trend.clone(), trend.clone());
    if trend.residual.len() > LONG_ROWS && !has_peak(&trend.residual, band) {
        return best;
    }
    // A mode may be significant only once the next is fitted too, so the search goes on a little
    // from fits that it does not keep.
    let mut steps_in_vain = 0;
    while steps_in_vain < 3 {
        let modulated = with_modulation(&fit, band);
        let extended = with_further_mode(&fit, band);
        steps_in_vain += 1;
        for (candidate, index) in modulated.iter().chain(&extended) {
            if gains(candidate, &best, *index) && is_resolved(candidate, band) {
                (best, steps_in_vain) = (candidate.clone(), 1);
            }
        }
        fit = match (modulated, extended) {
            (Some((one, _)), Some((two, index))) if !gains(&two, &one, index) => one,
            (_, Some((next, _))) | (Some((next, _)), None) => next,
            (None, None) => break,
        };
    }
    // A modulation may have stood in for a mode that was found later.
    for index in 0..best.modes.len() {
        let pole = best.modes[index].pole;
        if best.modulation_at(pole).is_some() {
            let linear = best.with_mode(index, pole, None).refined();
            if !gains(&best, &linear, index) && is_resolved(&linear, band) {
                best = linear;
            }
        }
    }
    best
}

/// Whether a line stands out in `band`. The window keeps other bands' modes from leaking in, and
/// is highest early, where a decay is.
fn has_peak(values: &[f64], band: &Range<f64>) -> bool {
    let window = |row: usize| {
        (PI * (row as f64 / values.len() as f64).sqrt())
            .sin()
            .powi(4)
    };
    let windowed: Vec<f64> = (0..values.len())
        .map(|row| window(row) * values[row])
        .collect();
    let lines = spectrum(&windowed).filter(|line| band.contains(&line.0));
    let powers: Vec<f64> = lines.map(|line| line.1).collect();
    powers.iter().copied().fold(0.0, f64::max) > 20.0 * quantile(powers, 0.5)
}

/// Whether `richer` is significantly better near its mode at `index`.
fn gains(richer: &Fit, plainer: &Fit, index: usize) -> bool {
    let density = density_near(richer, richer.modes[index].pole);
    plainer.cost() - richer.cost() > SIGNIFICANT_GAIN * density
}

/// Lets the mode in `band` that gains most by it vary. Returns its index too.
fn with_modulation<'a>(fit: &Fit<'a>, band: &Range<f64>) -> Option<(Fit<'a>, usize)> {
    let is_open = |index: &usize| {
        let pole = fit.modes[*index].pole;
        band.contains(&pole.im) && fit.modulation_at(pole).is_none()
    };
    (0..fit.modes.len())
        .filter(is_open)
        .filter_map(|index| Some((nonlinear::modulated(fit, index)?, index)))
        .filter(|(modulated, index)| gains(modulated, fit, *index))
        .min_by(|a, b| a.0.cost().total_cmp(&b.0.cost()))
}

/// Adds a mode at the misfit's highest spectral peak, or else at the highest in `band`. Returns
/// its index too.
fn with_further_mode<'a>(fit: &Fit<'a>, band: &Range<f64>) -> Option<(Fit<'a>, usize)> {
    let (count, rows) = (fit.modes.len(), fit.residual.len() as f64);
    let out_of_band = fit
        .modes
        .iter()
        .filter(|mode| !band.contains(&mode.pole.im));
    let anywhere = (out_of_band.count() < MOST_OUT_OF_BAND).then_some(TAU / rows..PI);
    let lines: Vec<_> = spectrum(&fit.residual).collect();
    let peak = |among: &Range<f64>| {
        let within = lines.iter().filter(|line| among.contains(&line.0));
        within.max_by(|a, b| a.1.total_cmp(&b.1)).map(|line| line.0)
    };
    let mut peaks: Vec<f64> = anywhere.iter().chain([band]).filter_map(peak).collect();
    peaks.dedup();
    let noise = (fit.cost() / rows).max(ROUNDING_VARIANCE);
    // A faint mode matters only beside faster ones, which an accelerometer exaggerates.
    let slower = fit.modes.iter().filter(|mode| mode.pole.im < band.end);
    let strongest = slower
        .map(|&mode| fit.size_of(mode).powi(2))
        .fold(0.0, f64::max);
    let add = |frequency: f64| {
        // Refining is the costly part. A far mode is worth it only if it is much of the misfit.
        let is_far = !(band.start / 1.2..band.end * 1.2).contains(&frequency);
        let least = (20.0 * noise).max(if is_far {
            0.15 * fit.cost()
        } else {
            2e-5 * strongest
        });
        let decays = (0..5).map(|power| 0.5 * 4f64.powi(power) / rows);
        let poles = decays
            .filter(|&d| d < frequency)
            .map(|d| Complex64::new(-d, frequency));
        let best = poles
            .map(|pole| (fit.explained_by(pole), pole))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let promising = best.filter(|best| best.0 > least).map(|best| best.1);
        fit.extended(promising.into_iter()).filter(could_be_modes)
    };
    let mut extended = peaks
        .into_iter()
        .filter(|_| count < MOST_MODES)
        .find_map(add)?;
    for index in 0..count {
        if extended.modulation_at(extended.modes[index].pole).is_some() {
            extended = nonlinear::modulated(&extended, index).unwrap_or(extended);
        }
    }
    Some((extended, count))
}

/// Whether no mode grows much, and at most the strongest is heavily damped. Without these bounds
/// the modes could fit a knock.
fn could_be_modes(fit: &Fit) -> bool {
    let rows = fit.residual.len() as f64;
    fit.poles().iter().enumerate().all(|(index, pole)| {
        let most_damping = if index == 0 { MOST_DAMPING } else { 0.25 };
        (-most_damping * pole.im..0.5 / rows).contains(&pole.re) && pole.im * rows > TAU
    })
}

/// Whether the close modes in `band` are real ones, and do not just share out one mode's misfit.
fn is_resolved(fit: &Fit, band: &Range<f64>) -> bool {
    let rows = fit.residual.len() as f64;
    let leftover = (fit.cost() / rows).sqrt();
    fit.all_pairs(|a, b| {
        let (distance, widths) = ((a.im - b.im).abs(), -(a.re + b.re));
        if !band.contains(&a.im) && !band.contains(&b.im) {
            return true;
        }
        if are_separate(a, b) && distance > widths {
            return true;
        }
        // Peaks that overlap could be one nonlinear mode, which only a long ringing can rule out.
        let is_long = [a, b]
            .into_iter()
            .all(|pole| nonlinear::lasts_long_enough(pole, rows));
        let least_distance = if is_long { 0.3 * widths } else { widths };
        let mut pair = fit.modes.iter().filter(|mode| [a, b].contains(&mode.pole));
        // Each must last for most of a beat.
        distance > least_distance
            && pair.all(|&mode| {
                let lasts = (mode.start.norm() / leftover).max(3.0).ln() / mode.pole.re.abs();
                let significance = fit.size_of(mode).powi(2) / density_near(fit, mode.pole);
                distance * lasts.min(rows) > 1.5 * PI && significance > 2.0 * SIGNIFICANT_GAIN
            })
    })
}

/// The variance of white noise that has the misfit's power in and around a mode's peak.
pub(super) fn density_near(fit: &Fit, pole: Complex64) -> f64 {
    let bin = TAU / fit.residual.len() as f64;
    let half_width = (-4.0 * pole.re).max(8.0 * bin);
    let near = (pole.im - half_width).max(0.0)..(pole.im + half_width).min(PI);
    let lines = spectrum(&fit.residual).filter(|(frequency, _)| near.contains(frequency));
    let powers: Vec<f64> = lines.map(|(_, power)| power).collect();
    // Each complex parameter of the fit has removed one bin's worth of noise.
    let parameters = |pole| 2 + fit.modulation_at(pole).map_or(0, |_| nonlinear::TERMS);
    let poles = fit
        .poles()
        .into_iter()
        .filter(|pole| near.contains(&pole.im));
    let bins = (near.end - near.start) / bin;
    let left = (bins - poles.map(parameters).sum::<usize>() as f64).max(0.5);
    (powers.iter().sum::<f64>() / powers.len() as f64 * bins / left).max(ROUNDING_VARIANCE)
}
