//! Fits one burst, and decides whether it is a decay.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;
use realfft::RealFftPlanner;

use super::burst::Burst;

use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{Fit, Regression};

/// The shortest stretch that is believed.
pub(super) const LEAST_PERIODS: f64 = 3.0;
/// The mode in question, and three more for other modes or hum.
const MOST_MODES: usize = 4;
/// How many times its energy must exceed the noise's. The most decay-like stretch of plain noise
/// reaches a few tens.
const LEAST_SIGNIFICANCE: f64 = 400.0;
/// The same amid other ringing: noise that drives a resonance has lulls that are true decays.
const LEAST_SIGNIFICANCE_AMID_RINGING: f64 = 10_000.0;
/// Beyond this `δ/ω`, less than one period shows.
const MOST_DAMPING: f64 = 0.6;

/// What arithmetic alone leaves in values of about 1.
const ROUNDING_VARIANCE: f64 = 1e-28;

/// A recording, thinned by the [`Decimator`] of this stride.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) values: &'a [f64],
    pub(super) stride: usize,
}

/// A fitted decay, with the recording's samples as the unit of time.
#[derive(Clone, Debug)]
pub(super) struct Decay {
    pub(super) pole: Complex64,
    /// The standard deviations of the pole's parts.
    pub(super) deviation: Complex64,
    pub(super) amplitude: f64,
    pub(super) start: f64,
    pub(super) length: f64,
    /// From `start` to the end of the recording.
    remaining: f64,
    pub(super) explained: f64,
    /// The whole model in each row.
    pub(super) curve: Vec<f64>,
}

impl Decay {
    /// The decay in a burst, if there is one.
    pub(super) fn fit(rows: Rows, burst: &Burst) -> Option<Self> {
        let within = |end: usize| {
            let values = &rows.values[..end.min(rows.values.len())];
            let start = after_clipping(values, release(values, burst)?);
            Self::fit_stretch(rows, start..values.len(), burst)
        };
        let fits = [Some(burst.end), burst.swell]
            .into_iter()
            .flatten()
            .filter_map(within);
        fits.min_by(|a, b| a.deviation.re.total_cmp(&b.deviation.re))
    }

    fn fit_stretch(rows: Rows, stretch: Range<usize>, burst: &Burst) -> Option<Self> {
        let frequencies = &burst.frequencies;
        let least_significance = if burst.stands_out {
            LEAST_SIGNIFICANCE
        } else {
            LEAST_SIGNIFICANCE_AMID_RINGING
        };
        let values = &rows.values[stretch.clone()];
        let count = values.len() as f64;
        let periods = |frequency: f64| count * frequency / TAU;
        if periods(frequencies.end) < LEAST_PERIODS || count < 20.0 {
            return None;
        }
        // A long stretch leaves room for a drift that bends.
        let degree = if periods(frequencies.start) > 10.0 {
            3
        } else {
            1
        };
        let (regression, scale) = with_trend(values, degree)?;
        let trend = regression.fit(&[]);
        let fit = with_all_modes(with_strongest(&trend, frequencies)?);

        let in_band = |index: &usize| frequencies.contains(&fit.modes[*index].pole.im);
        let judged = (0..fit.modes.len()).filter(in_band).filter_map(|index| {
            let mode = fit.modes[index];
            let density = density_near(&fit, mode.pole);
            let [of_decay, of_frequency] = fit.leverage(index, mode).map(|l| l * density.sqrt());
            let significance = fit.size_of(mode).powi(2) / density;
            let decay = -mode.pole.re;
            let is_decay = significance > least_significance
                && periods(mode.pole.im) >= LEAST_PERIODS
                && fades(mode.pole, count)
                && (5.0 * of_decay..MOST_DAMPING * mode.pole.im).contains(&decay);
            let stride = rows.stride as f64;
            is_decay.then(|| Self {
                pole: mode.pole / stride,
                deviation: Complex64::new(of_decay, of_frequency) / stride,
                amplitude: scale * mode.start.norm() / Decimator::new(rows.stride).gain(mode.pole),
                start: stretch.start as f64 * stride + 1.5 * (stride - 1.0),
                length: (count - 1.0) * stride,
                remaining: (rows.values.len() - stretch.start) as f64 * stride,
                explained: 1.0 - fit.cost() / trend.cost(),
                curve: values
                    .iter()
                    .zip(&fit.residual)
                    .map(|(v, r)| v - r * scale)
                    .collect(),
            })
        });
        judged.max_by(|a, b| a.area().total_cmp(&b.area()))
    }

    /// The area under the envelope: the height of the mode's peak in a spectrum.
    pub(super) fn area(&self) -> f64 {
        self.amplitude * (self.pole.re * self.remaining).exp_m1() / self.pole.re
    }

    /// Whether something slower than this decay, and no straight drift, outweighs it.
    pub(super) fn is_overshadowed_in(&self, samples: &[f64]) -> bool {
        let period = (TAU / self.pole.im).round() as usize;
        let after = samples.get(self.start as usize..).unwrap_or_default();
        let periods = after
            .chunks_exact(period)
            .take(3 * self.length as usize / period);
        let means: Vec<f64> = periods
            .map(|one| one.iter().sum::<f64>() / period as f64)
            .collect();
        with_trend(&means, 1).is_some_and(|(regression, scale)| {
            scale * (regression.fit(&[]).cost() / means.len() as f64).sqrt() > self.amplitude
        })
    }
}

/// Whether a mode loses at least 2 % of its amplitude in so many rows, as hum does not.
fn fades(pole: Complex64, rows: f64) -> bool {
    -pole.re * rows > 0.02
}

/// The row from which the ringing is free: the last one near the burst's greatest deflection,
/// whether a tap or a steady pull caused that.
fn release(values: &[f64], burst: &Burst) -> Option<usize> {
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

/// The row after the last peak that the recorder cut off, or `start` if it cut off none.
fn after_clipping(values: &[f64], start: usize) -> usize {
    let values = &values[start..];
    let last_of = |extreme: Option<f64>| {
        let extreme = extreme?;
        let peaks = values
            .chunk_by(|a, b| a == b)
            .filter(|run| run[0] == extreme);
        values
            .iter()
            .rposition(|&value| value == extreme)
            .filter(|_| peaks.count() >= 3)
    };
    let extremes = [f64::max, f64::min].map(|pick| values.iter().copied().reduce(pick));
    start + extremes.into_iter().filter_map(last_of).max().unwrap_or(0)
}

/// The values, scaled to about 1, on a polynomial background; and the scale.
fn with_trend(values: &[f64], degree: i32) -> Option<(Regression, f64)> {
    let first = values.first()?;
    let scale = values
        .iter()
        .fold(0.0, |scale, value| (value - first).abs().max(scale));
    let time = |row: usize| 2.0 * row as f64 / values.len() as f64 - 1.0;
    let power = |exponent| {
        (0..values.len())
            .map(|row| time(row).powi(exponent))
            .collect()
    };
    let scaled = values.iter().map(|value| (value - first) / scale).collect();
    let background = (0..=degree).map(power).collect();
    f64::is_normal(scale).then(|| (Regression::new(scaled, background, None, Vec::new()), scale))
}

/// Adds a mode at the residual's highest spectral peak among `frequencies`.
fn with_strongest<'a>(fit: &Fit<'a>, frequencies: &Range<f64>) -> Option<Fit<'a>> {
    let within = spectrum(&fit.residual).filter(|(frequency, _)| frequencies.contains(frequency));
    let (frequency, _) = within.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let rows = fit.residual.len() as f64;
    let decays = (0..5)
        .map(|power| 0.5 * 4f64.powi(power) / rows)
        .filter(|&d| d < frequency);
    fit.extended(decays.map(|decay| Complex64::new(-decay, frequency)))
}

/// Adds further modes for as long as they are real ones.
fn with_all_modes(mut fit: Fit) -> Fit {
    let rows = fit.residual.len() as f64;
    while fit.modes.len() < MOST_MODES {
        // Friction makes a decay straighter than an exponential. Sharing that out among broad or
        // close modes would only blur the one that there is.
        let is_real = |better: &Fit| {
            let is_resolved = better.all_pairs(|a, b| (a.im - b.im).abs() > -(a.re + b.re));
            better.is_ringing()
                && is_resolved
                && (better.is_separated() || better.cost() < 0.1 * fit.cost())
        };
        match with_strongest(&fit, &(TAU / rows..PI)).filter(is_real) {
            Some(better) => fit = better,
            None => break,
        }
    }
    fit
}

/// The variance of white noise that has the residual's power in and around a mode's peak.
fn density_near(fit: &Fit, pole: Complex64) -> f64 {
    let bin = TAU / fit.residual.len() as f64;
    let half_width = (-4.0 * pole.re).max(8.0 * bin);
    let near = (pole.im - half_width).max(0.0)..(pole.im + half_width).min(PI);
    let lines = spectrum(&fit.residual).filter(|(frequency, _)| near.contains(frequency));
    let powers: Vec<f64> = lines.map(|(_, power)| power).collect();
    // The four parameters of each mode have emptied two bins.
    let bins = (near.end - near.start) / bin;
    let modes = fit
        .modes
        .iter()
        .filter(|mode| near.contains(&mode.pole.im))
        .count();
    let left = (bins - 2.0 * modes as f64).max(0.5);
    (powers.iter().sum::<f64>() / powers.len() as f64 * bins / left).max(ROUNDING_VARIANCE)
}

/// Frequencies in radians per row with their power, for white noise its variance.
fn spectrum(values: &[f64]) -> impl Iterator<Item = (f64, f64)> + use<> {
    let (count, padded) = (values.len() as f64, (2 * values.len()).next_power_of_two());
    let transform = RealFftPlanner::new().plan_fft_forward(padded);
    let (mut input, mut output) = (values.to_vec(), transform.make_output_vec());
    input.resize(padded, 0.0);
    if transform.process(&mut input, &mut output).is_err() {
        output.clear();
    }
    let line = move |(bin, value): (usize, Complex64)| {
        (TAU * bin as f64 / padded as f64, value.norm_sqr() / count)
    };
    output.into_iter().enumerate().map(line)
}
