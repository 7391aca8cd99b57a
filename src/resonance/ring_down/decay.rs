//! Fits one stretch, and decides which of its modes are free decays.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::nonlinear::Variation;
use super::rattle;
use super::selection::{self, MOST_DAMPING, density_near};
use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{Fit, FittedMode, Regression};

/// The shortest stretch that is believed.
pub(super) const LEAST_PERIODS: f64 = 3.0;
/// How many times a decay's energy must exceed the noise's. The most decay-like stretch of plain
/// noise reaches a few tens.
pub(super) const LEAST_SIGNIFICANCE: f64 = 150.0;
/// So many periods of the stretch must stand above what the fit leaves over. A knock has fewer.
const LEAST_VISIBLE_PERIODS: f64 = 2.0;
/// Noise that is so many times stronger during a mode than in its whole stretch is a burst.
const BURST_OF_NOISE: f64 = 2.5;
/// A mode's energy must exceed that burst's so many times. The best fit to a rattle seldom does.
const LEAST_OVER_BURST: f64 = 80.0;
/// The same for a mode that no other one vouches for.
const CLEAR_OVER_BURST: f64 = 250.0;

/// A recording, decimated by this stride.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) values: &'a [f64],
    pub(super) stride: usize,
}

impl Rows<'_> {
    /// The middle of the samples that a row is made of.
    pub(super) fn sample_at(&self, row: usize) -> f64 {
        (row * self.stride) as f64 + 1.5 * (self.stride - 1) as f64
    }

    /// The first row whose middle is not before this sample.
    pub(super) fn row_at(&self, sample: f64) -> usize {
        ((sample - self.sample_at(0)) / self.stride as f64).ceil() as usize
    }
}

/// A fitted decay, with the recording's samples as the unit of time.
#[derive(Clone, Debug)]
pub(super) struct Decay {
    pub(super) pole: Complex64,
    /// The standard deviations of the pole's parts that noise and misfit cause.
    deviation: Complex64,
    /// How the pole changes as the ringing fades, if it does.
    pub(super) variation: Option<Variation>,
    /// Its energy over that of the noise near its frequency.
    pub(super) significance: f64,
    /// Whether it stands so little above a burst of noise that it may be a part of that.
    pub(super) may_be_rattle: bool,
    /// At `start`.
    pub(super) amplitude: f64,
    /// The amplitude at the time when the modes are compared.
    pub(super) size: f64,
    pub(super) start: f64,
    pub(super) length: f64,
    /// From the time of `size` to the end of the recording.
    remaining: f64,
    pub(super) explained: f64,
    /// The whole model in each row.
    pub(super) curve: Vec<f64>,
}

impl Decay {
    /// The decays among `frequencies` in a stretch of rows.
    pub(super) fn all_in(rows: Rows, stretch: Range<usize>, frequencies: &Range<f64>) -> Vec<Self> {
        let values = rows.values.get(stretch.clone()).unwrap_or_default();
        let count = values.len() as f64;
        let periods = |frequency: f64| count * frequency / TAU;
        // A long stretch leaves room for a drift that bends.
        let degree = if periods(frequencies.start) > 10.0 {
            3
        } else {
            1
        };
        let is_long_enough = periods(frequencies.end) >= LEAST_PERIODS && count >= 20.0;
        let Some((regression, scale)) = with_trend(values, degree).filter(|_| is_long_enough)
        else {
            return Vec::new();
        };
        let trend = regression.fit(&[]);
        let fit = selection::best_fit(&trend, frequencies);
        let leftover = (fit.cost() / count).sqrt();
        let stride = rows.stride as f64;
        let leverages = rattle::leverages(&fit);

        let in_band = |index: &usize| frequencies.contains(&fit.modes[*index].pole.im);
        let judged = (0..fit.modes.len()).filter(in_band).filter_map(|index| {
            let mode = fit.modes[index];
            let density = density_near(&fit, mode.pole);
            let [of_decay, of_frequency] = fit.leverage(index, mode).map(|l| l * density.sqrt());
            let significance = fit.size_of(mode).powi(2) / density;
            let variation = Variation::of(&fit, mode);
            let (during, burstiness) = rattle::noise_during(&fit, mode, &leverages, density);
            // A modulation lets a mode follow more of a rattle.
            let freedom = if variation.is_some() { 4.0 } else { 1.0 };
            let is_in_burst = |least: f64| {
                burstiness > BURST_OF_NOISE && significance * density < freedom * least * during
            };
            let pole = variation.map_or(mode.pole, |variation| variation.mean);
            let (decay, amplitude) = (-pole.re, fit.states_of(mode).next()?.norm());
            // A long ringing shows even below the noise of single rows.
            let visible_periods = (amplitude / leftover).max(2.0).ln() / decay * pole.im / TAU;
            let is_decay = significance > LEAST_SIGNIFICANCE
                && periods(pole.im) >= LEAST_PERIODS
                && visible_periods >= LEAST_VISIBLE_PERIODS
                && !is_in_burst(LEAST_OVER_BURST)
                && rings_on(&fit, mode)
                // Hum loses less than 2 % of its amplitude.
                && decay * count > 0.02
                && (5.0 * of_decay..MOST_DAMPING * pole.im).contains(&decay);
            let amplitude = scale * amplitude / Decimator::new(rows.stride).gain(pole);
            is_decay.then(|| Self {
                pole: pole / stride,
                deviation: Complex64::new(of_decay, of_frequency) / stride,
                variation: variation.map(|variation| variation.per_sample(stride)),
                significance,
                may_be_rattle: is_in_burst(CLEAR_OVER_BURST),
                amplitude,
                size: amplitude,
                start: rows.sample_at(stretch.start),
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
        judged.collect()
    }

    /// The standard deviations of the pole's parts, with its variation.
    pub(super) fn uncertainty(&self) -> Complex64 {
        let spread = self
            .variation
            .map_or(Complex64::ZERO, |variation| variation.spread);
        Complex64::new(
            self.deviation.re.hypot(spread.re),
            self.deviation.im.hypot(spread.im),
        )
    }

    /// Ranks two fits of one mode: the lesser value is better. It favours a fit that covers more of
    /// the decay, and one with a constant pole, since a varying pole may hide an excitation.
    pub(super) fn imprecision(&self) -> f64 {
        let seen = (-self.pole.re * self.length).min(4.0);
        self.deviation.re / seen.sqrt() * if self.variation.is_some() { 2.0 } else { 1.0 }
    }

    /// The area under the envelope: the height of the mode's peak in a spectrum.
    pub(super) fn area(&self) -> f64 {
        self.size * (self.pole.re * self.remaining).exp_m1() / self.pole.re
    }

    /// Takes the size, and so the area, at this sample.
    pub(super) fn set_size(&mut self, sample: f64, size: f64) {
        self.remaining += self.start - sample;
        self.size = size;
    }

    /// Whether something slower than this decay, and no straight drift, outweighs it.
    pub(super) fn is_overshadowed_in(&self, samples: &[f64]) -> bool {
        let period = (TAU / self.pole.im).round() as usize;
        let after = samples.get(self.start as usize..).unwrap_or_default();
        let slow_motion = |lengths: usize| {
            let periods = after
                .chunks_exact(period)
                .take(lengths * self.length as usize / period);
            let means: Vec<f64> = periods
                .map(|one| one.iter().sum::<f64>() / period as f64)
                .collect();
            with_trend(&means, 1).map_or(0.0, |(regression, scale)| {
                scale * (regression.fit(&[]).cost() / means.len() as f64).sqrt()
            })
        };
        // What only starts after the decay is the next move.
        slow_motion(3) > self.amplitude && slow_motion(1) > 0.1 * self.amplitude
    }
}

/// Whether the data hold a good part of a mode's later swings. A damped sine can follow a knock for
/// a period, but then rings on alone.
fn rings_on(fit: &Fit, mode: FittedMode) -> bool {
    let later = fit
        .states_of(mode)
        .zip(&fit.residual)
        .skip((1.25 * TAU / mode.pole.im) as usize);
    let (held, whole) = later.fold((0.0, 0.0), |(held, whole), (state, left)| {
        (
            held + state.re * (state.re + left),
            whole + state.re * state.re,
        )
    });
    held > 0.35 * whole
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
