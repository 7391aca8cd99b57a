//! Finds where one octave of a recording rings.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

use crate::resonance::fit::basis::dot;

/// The length of the band-pass filter.
pub(super) const FILTER_ROWS: usize = 12;
/// Rows from one value of the filter's output to the next.
const HOP: usize = 3;
/// A longer burst is cut short: by then it has rung for thousands of periods.
const MOST_ROWS: usize = 1 << 16;

/// The peaks of steady noise stay below this many times its median power.
const STANDING_OUT: f64 = 30.0;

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
    /// An earlier row at which it swells again: another tap, or two modes beating.
    pub(super) swell: Option<usize>,
    /// Whether it is far stronger than the band is most of the time.
    pub(super) stands_out: bool,
}

impl Burst {
    /// The same burst among `factor` times as many rows.
    pub(super) fn finer(&self, factor: usize) -> Self {
        Self {
            frequencies: self.frequencies.start / factor as f64
                ..self.frequencies.end / factor as f64,
            peak: self.peak.start * factor..self.peak.end * factor,
            end: self.end * factor,
            swell: self.swell.map(|row| row * factor),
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
        let [floor, median] = quantiles(power.clone(), [0.2, 0.5]);
        std::iter::from_fn(move || {
            let (top, &peak) = power.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
            let after = &power[top..power.len().min(top + MOST_ROWS / HOP)];
            // A record without silence has its floor in the ringing, and one without noise at 0.
            let quiet = floor.min(1e-2 * peak).max(1e-8 * peak);
            let faded = after
                .iter()
                .position(|&power| power <= quiet)
                .unwrap_or(after.len());
            let length = (faded * 3 / 2 + 10).min(MOST_ROWS / HOP);
            let swells = |w: &[f64]| w[4] > 2.0 * w[0] + 30.0 * quiet.max(1e-4 * peak);
            let swell = after.windows(5).take(length).position(swells);
            let burst = Burst {
                frequencies: self.frequencies.clone(),
                peak: (top * HOP).saturating_sub(HOP)..top * HOP + FILTER_ROWS * 3 / 4,
                end: (top + length) * HOP + FILTER_ROWS,
                swell: swell.map(|swell| (top + swell) * HOP + FILTER_ROWS / 2),
                stands_out: peak > STANDING_OUT * median,
            };
            let tried =
                top.saturating_sub(4)..power.len().min(top + swell.unwrap_or(length).max(4));
            power[tried].fill(0.0);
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

/// The values that these shares of `values` lie below.
fn quantiles(mut values: Vec<f64>, shares: [f64; 2]) -> [f64; 2] {
    shares.map(|share| match values.len() {
        0 => 0.0,
        count => {
            *values
                .select_nth_unstable_by((share * count as f64) as usize, f64::total_cmp)
                .1
        }
    })
}
