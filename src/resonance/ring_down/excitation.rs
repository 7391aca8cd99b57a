//! Finds the stretches in which nothing pushes the machine.
//!
//! Free ringing can be predicted from its own past, whatever its modes. A tap, a move or a hand
//! shows as a jump in the error of that linear prediction.

use std::ops::Range;

use super::burst::Burst;
use super::statistics::{quantile, regress};
use crate::resonance::fit::basis::{dot, energy};

/// The rows that a prediction is made from: about a period.
const ORDER: usize = 12;
/// The predictor is fitted to at most this many rows.
const MOST_EQUATIONS: usize = 2048;
/// The errors in this many rows are compared with those in the `REFERENCE` rows on either side.
const WINDOW: usize = 6;
const REFERENCE: usize = 32;
/// Noise exceeds this ratio of their mean squares once in 50,000 windows.
const JUMP: f64 = 8.0;

/// The parts of `rows` between excitations, the most informative first; none if nothing excites it.
pub(super) fn free_stretches(values: &[f64], rows: Range<usize>) -> Vec<Range<usize>> {
    let first = rows.start.saturating_sub(ORDER);
    let Some(all) = values
        .get(first..rows.end)
        .filter(|all| all.len() > 2 * REFERENCE)
    else {
        return Vec::new();
    };
    let centred: Vec<f64> = all.iter().map(|value| value - all[all.len() - 1]).collect();
    let errors = prediction_errors(&centred);
    let mean_square = |errors: &[f64]| energy(errors) / errors.len() as f64;
    let rounding = 1e-20 * mean_square(&centred);
    let (mut stretches, mut start) = (Vec::new(), first + ORDER);
    for (index, window) in errors.windows(WINDOW).enumerate() {
        let before = &errors[index.saturating_sub(REFERENCE)..index];
        let after = &errors[index + WINDOW..errors.len().min(index + WINDOW + REFERENCE)];
        let exceeds = |reference: &[f64]| {
            2 * reference.len() >= REFERENCE
                && mean_square(window) > JUMP * mean_square(reference) + rounding
        };
        if exceeds(before) || exceeds(after) {
            let row = first + ORDER + index;
            // A push starts gently, some rows before it shows.
            stretches.push(start..row - 2);
            start = row + 1;
        }
    }
    if !stretches.is_empty() {
        stretches.push(start..rows.end);
    }
    stretches.retain(|stretch| stretch.len() > ORDER);
    // What a stretch tells of a pole grows with its energy, and with the square of its duration.
    let information = |stretch: &Range<usize>| {
        let bends = values[stretch.clone()]
            .windows(9)
            .map(|w| w[0] - 2.0 * w[4] + w[8]);
        bends
            .enumerate()
            .map(|(row, bend)| (bend * row as f64).powi(2))
            .sum::<f64>()
    };
    let mut ranked: Vec<_> = stretches
        .into_iter()
        .map(|s| (information(&s), s))
        .collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.into_iter().map(|(_, stretch)| stretch).collect()
}

/// The error in each row from the `ORDER`-th on. The predictor is fitted to the rows that it
/// predicts well, so that the excitations do not spoil it.
fn prediction_errors(values: &[f64]) -> Vec<f64> {
    let windows = || values.windows(ORDER + 1);
    let mut errors = vec![0.0; windows().len()];
    for _ in 0..4 {
        // Three standard deviations, were the errors normal.
        let limit = 4.5 * quantile(errors.iter().map(|error: &f64| error.abs()).collect(), 0.5);
        let equations: Vec<&[f64]> = windows()
            .zip(&errors)
            .step_by(errors.len().div_ceil(MOST_EQUATIONS))
            .filter_map(|(window, error)| (error.abs() <= limit).then_some(window))
            .collect();
        let column = |lag: usize| equations.iter().map(|window| window[lag]).collect();
        let offset = vec![1.0; equations.len()];
        let weights = regress((0..ORDER).map(column).chain([offset]), column(ORDER));
        let error = |window: &[f64]| {
            window[ORDER] - weights[ORDER] - dot(&window[..ORDER], &weights[..ORDER])
        };
        errors = windows().map(error).collect();
    }
    errors
}

/// The row from which the ringing is free: the last one near the burst's greatest deflection,
/// whether a tap or a steady pull caused that.
pub(super) fn release(values: &[f64], burst: &Burst) -> Option<usize> {
    let first = burst.peak.start;
    let peak = values.get(first..burst.peak.end.min(values.len()))?;
    // The level that it rings about, with its drift, is that of the next periods.
    let next = values.get(first + peak.len()..)?;
    let span = (2 * peak.len()).min(next.len() / 2);
    let mean = |from: usize| next[from..from + span].iter().sum::<f64>() / span as f64;
    let (level, slope) = (mean(0), (mean(span) - mean(0)) / span as f64);
    let deflection = |row: usize| {
        let ahead = (peak.len() - row) as f64 + span as f64 / 2.0;
        (peak[row] - level + slope * ahead).abs()
    };
    let greatest = (0..peak.len()).map(deflection).fold(0.0, f64::max);
    (0..peak.len())
        .rfind(|&row| deflection(row) >= 0.9 * greatest)
        .map(|row| first + row)
}

/// The samples at the limits of the recorder's range, in order.
pub(super) fn clipped(samples: &[f64]) -> Vec<usize> {
    let steps = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let resolution = steps
        .filter(|&step| step > 0.0)
        .fold(f64::INFINITY, f64::min);
    // A peak that is flat only through the resolution falls by about four steps in half its width.
    let is_cut_off = |run: &[usize]| {
        let (first, last, half) = (run[0], run[run.len() - 1], run.len() / 2);
        let is_steep = |side: Option<usize>| {
            side.and_then(|n| samples.get(n))
                .is_some_and(|value| (value - samples[first]).abs() > 10.0 * resolution)
        };
        run.len() >= 3 && is_steep(first.checked_sub(half)) && is_steep(Some(last + half))
    };
    let mut clipped = Vec::new();
    for pick in [f64::max, f64::min] {
        let extreme = samples.iter().copied().reduce(pick);
        let at_extreme: Vec<_> = (0..samples.len())
            .filter(|&n| Some(samples[n]) == extreme)
            .collect();
        let mut peaks = at_extreme.chunk_by(|a, b| a + 1 == *b);
        let is_limit = peaks.clone().count() >= 3 || peaks.any(is_cut_off);
        // A level that the signal ends at is no limit.
        if is_limit && at_extreme.last() != Some(&(samples.len() - 1)) {
            clipped.extend(at_extreme);
        }
    }
    clipped.sort_unstable();
    clipped
}
