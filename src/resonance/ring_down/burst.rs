//! Finds where one octave of a recording rings.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

use super::statistics::quantile;
use crate::resonance::fit::basis::dot;

/// The length of the band-pass filter.
pub(super) const FILTER_ROWS: usize = 12;
/// Rows from one value of the filter's output to the next.
const HOP: usize = 3;
/// A longer burst is cut short: by then it has rung for thousands of periods.
const MOST_ROWS: usize = 1 << 14;

/// The peaks of steady noise stay below this many times its median power.
const STANDING_OUT: f64 = 30.0;
/// Silence has less than this share of a burst's power.
const SILENT: f64 = 1e-3;

/// A band of frequencies, in radians per row.
#[derive(Clone, Debug)]
pub(super) struct Band {
    /// A whole number of periods in the filter's length, so that it blocks offset and drift.
    centre: f64,
    /// Overlaps with the next band, so that no mode falls between two.
    frequencies: Range<f64>,
}

/// A stretch in which a band rings.
#[derive(Clone, Debug)]
pub(super) struct Burst {
    pub(super) frequencies: Range<f64>,
    /// The rows in which the ringing is strongest.
    pub(super) peak: Range<usize>,
    /// The row by which it has faded.
    pub(super) end: usize,
    pub(super) prominence: Prominence,
}

/// How a burst compares with the rest of its band.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Prominence {
    /// The band was silent shortly before, as it is before a tap.
    AfterSilence,
    /// It is far stronger than the band is most of the time.
    StandsOut,
    AmidRinging,
}

impl Burst {
    /// The same burst among `factor` times as many rows.
    pub(super) fn finer(&self, factor: usize) -> Self {
        Self {
            frequencies: self.frequencies.start / factor as f64
                ..self.frequencies.end / factor as f64,
            peak: self.peak.start * factor..self.peak.end * factor,
            end: self.end * factor,
            ..*self
        }
    }
}

impl Band {
    /// Periods of 4 to 8 rows.
    pub(super) const OCTAVE: Self = Self {
        centre: TAU / 6.0,
        frequencies: TAU / 9.0..TAU / 3.6,
    };
    /// Periods of 2 to 4 rows.
    pub(super) const TOP: Self = Self {
        centre: TAU / 3.0,
        frequencies: TAU / 4.4..0.98 * PI,
    };

    /// The bursts in `rows`, the strongest first.
    pub(super) fn bursts(self, rows: &[f64]) -> impl Iterator<Item = Burst> {
        let mut power = self.power(rows);
        let [floor, median] = [0.2, 0.5].map(|share| quantile(power.clone(), share));
        let mut tried = vec![false; power.len()];
        std::iter::from_fn(move || {
            let (top, &peak) = power.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
            let after = &power[top..power.len().min(top + MOST_ROWS / HOP)];
            let length = (hops_to_fade(after, floor) * 3 / 2 + 10).min(MOST_ROWS / HOP);
            let is_silent = |hop: usize| !tried[hop] && power[hop] < SILENT * peak;
            let mut before = top.saturating_sub(64)..top.saturating_sub(3);
            let burst = Burst {
                frequencies: self.frequencies.clone(),
                peak: (top * HOP).saturating_sub(HOP)..top * HOP + FILTER_ROWS * 3 / 4,
                end: (top + length) * HOP + FILTER_ROWS,
                prominence: if before.any(|hop| (hop..hop + 4).all(is_silent)) {
                    Prominence::AfterSilence
                } else if peak > STANDING_OUT * median {
                    Prominence::StandsOut
                } else {
                    Prominence::AmidRinging
                },
            };
            let hops = top.saturating_sub(4)..power.len().min(top + length);
            power[hops.clone()].fill(0.0);
            tried[hops].fill(true);
            (peak > 0.0).then_some(burst)
        })
    }

    /// The band's power in every `HOP`-th stretch of `FILTER_ROWS` differences.
    fn power(&self, rows: &[f64]) -> Vec<f64> {
        let hann_wave = |n: usize| {
            let hann = (PI * n as f64 / FILTER_ROWS as f64).sin().powi(2);
            Complex64::from_polar(hann, self.centre * n as f64)
        };
        let taps = (0..FILTER_ROWS).map(|n| hann_wave(n) - hann_wave(n + 1));
        let (cosine, sine): (Vec<f64>, Vec<f64>) = taps.map(|tap| (tap.re, tap.im)).unzip();
        let power = |rows: &[f64]| dot(rows, &cosine).powi(2) + dot(rows, &sine).powi(2);
        rows.windows(FILTER_ROWS).step_by(HOP).map(power).collect()
    }
}

/// How many of the powers from a burst's peak on come before it has faded.
fn hops_to_fade(powers: &[f64], floor: f64) -> usize {
    let peak = powers[0];
    // A record without silence has its floor in the ringing, and one without noise at 0.
    let quiet = floor.min(1e-2 * peak).max(1e-8 * peak);
    // Two modes that beat pass through quiet, but do not stay there.
    let stays_quiet = |hop: usize| {
        let next = &powers[hop..powers.len().min(hop + 4 + hop / 2)];
        next.iter().sum::<f64>() / next.len() as f64 <= (20.0 * quiet).min(0.15 * peak)
    };
    (0..powers.len())
        .find(|&hop| powers[hop] <= quiet && stays_quiet(hop))
        .unwrap_or(powers.len())
}
