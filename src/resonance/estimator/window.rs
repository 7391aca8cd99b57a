//! Lays a stretch of observations out as a regression for the modal fit.

use num_complex::Complex64;

use super::observation::{Observation, Signal};
use crate::resonance::Resonance;
use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{FittedMode, Regression};

/// Rows of acceleration before and after a row of the signal that may show in it directly.
///
/// Their weights are free. They absorb modes too fast to ring, the path of the slider between
/// samples, and the share of `z̈` in an acceleration or a force.
const ROWS_BEFORE: usize = 1;
const ROWS_AFTER: usize = 1;
/// A move is long if `√(distance/acceleration)` exceeds this many rows.
const LONG_MOVE_ROWS: f64 = 12.0;
/// Below this share of its top speed the slider counts as resting.
const RESTING: f64 = 0.02;

/// A stretch of observations, thinned to rows.
#[derive(Debug)]
pub(super) struct Window {
    pub(super) regression: Regression,
    pub(super) row_s: f64,
    rows: usize,
    /// The slider's greatest distance from where it ends.
    reach_m: f64,
    /// The slider's acceleration in each row, and on until a slider that stands still from the
    /// newest observation has left the decimator.
    acceleration: Vec<f64>,
    /// Rows from the newest observation to the last of `acceleration`.
    overhang: f64,
}

impl Window {
    /// The observations that make `rows` rows.
    pub(super) fn cycles_for(rows: usize, decimator: &Decimator) -> usize {
        (rows + ROWS_BEFORE + ROWS_AFTER - 1) * decimator.stride() + decimator.width() + 2
    }

    /// Thins out consecutive observations; `None` if they make no row.
    pub(super) fn new(
        observations: &[Observation],
        signal: Signal,
        decimator: &Decimator,
        cycle_s: f64,
    ) -> Option<Self> {
        let spare = observations
            .len()
            .checked_sub(Self::cycles_for(1, decimator))?;
        let observations = &observations[spare % decimator.stride()..];
        let rows = spare / decimator.stride() + 1;
        let newest = observations.last()?;

        let mut path: Vec<f64> = observations
            .iter()
            .map(|o| o.position_m - newest.position_m)
            .collect();
        path.resize(path.len() + decimator.width() + decimator.stride(), 0.0);
        let bend = |z: &[f64]| (z[0] - 2.0 * z[1] + z[2]) / (cycle_s * cycle_s);
        let acceleration = decimator.decimate(&path.windows(3).map(bend).collect::<Vec<_>>());
        // A second difference belongs to the middle one of its samples, so skip the first.
        let position = decimator.decimate(&path[1..]);
        let values: Vec<f64> = observations[1..]
            .iter()
            .map(|o| o.signal - newest.signal)
            .collect();
        let from = |column: &[f64], first: usize| column[first..first + rows].to_vec();

        let mut background: Vec<_> = (0..=ROWS_BEFORE + ROWS_AFTER)
            .map(|first| from(&acceleration, first))
            .collect();
        // Offset and drift.
        background.push(vec![1.0; rows]);
        background.push((0..rows).map(|row| row as f64).collect());
        // The base sags as the slider's weight travels. Over a quick move that is negligible, and
        // would be hard to tell from the response.
        let row_s = cycle_s * decimator.stride() as f64;
        if peak(&position) > peak(&acceleration[..rows]) * (LONG_MOVE_ROWS * row_s).powi(2) {
            background.push(from(&position, ROWS_BEFORE));
        }
        let mut ignored = Vec::new();
        if signal == Signal::Force {
            ignored = moving_rows(&position, rows);
            background.extend(rests(&ignored, rows));
        }

        let last_centre =
            1 + (acceleration.len() - 1) * decimator.stride() + (decimator.width() - 1) / 2;
        let input = from(&acceleration, ROWS_BEFORE);
        Some(Self {
            regression: Regression::new(
                from(&decimator.decimate(&values), ROWS_BEFORE),
                background,
                Some(input),
                ignored,
            ),
            rows,
            reach_m: peak(&position),
            row_s,
            overhang: (last_centre + 1 - observations.len()) as f64 / decimator.stride() as f64,
            acceleration: acceleration[ROWS_BEFORE..].to_vec(),
        })
    }

    /// Roughly how far the slider's motion deflects a base: by `z̈/ω₀²` if it is slow, and by no
    /// more than `z` if it is quick, times the mass ratio.
    pub(super) fn deflection_m(&self, base: &Resonance) -> f64 {
        let slow_m = peak(&self.acceleration[..self.rows]) / base.natural_rad_per_s().powi(2);
        base.mass_ratio() * slow_m.min(self.reach_m)
    }

    /// The amplitude with which a mode would ring on, were the slider to stand still from the
    /// newest observation.
    pub(super) fn ringing(&self, mode: FittedMode, decimator: &Decimator) -> f64 {
        let last = mode.states(self.acceleration.iter().copied()).last();
        let decayed = (mode.pole.re * self.overhang).exp();
        last.unwrap_or(Complex64::ZERO).norm() / (decayed * decimator.gain(mode.pole))
    }
}

fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| value.abs().max(peak))
}

/// The rows in or next to a motion, where friction hides the base in the drive's force.
fn moving_rows(position: &[f64], rows: usize) -> Vec<usize> {
    let speeds: Vec<f64> = position.windows(2).map(|z| (z[1] - z[0]).abs()).collect();
    let resting = RESTING * peak(&speeds);
    // The servo needs a few rows to settle.
    let near = |row: usize| &speeds[row.saturating_sub(4)..speeds.len().min(row + ROWS_BEFORE + 3)];
    (0..rows)
        .filter(|&row| near(row).iter().any(|&speed| speed > resting))
        .collect()
}

/// An offset for each rest after a motion: static friction holds another force each time.
fn rests(moving: &[usize], rows: usize) -> impl Iterator<Item = Vec<f64>> {
    let motions = moving.chunk_by(|a, b| a + 1 == *b);
    motions
        .take(8)
        .map(move |motion| (0..rows).map(|row| f64::from(row > motion[0])).collect())
}
