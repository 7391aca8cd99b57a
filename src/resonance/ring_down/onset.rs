//! Measures a mode outside the stretch that it was fitted to.
//!
//! The stretch that fixes a pole best may start long after the tap, or after another tap. Sizes can
//! be compared only at one time, and a decay that varies cannot be extrapolated that far.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::decay::{Decay, Rows};
use super::statistics::regress;
use crate::resonance::fit::decimator::Decimator;

/// The periods in a window: at least, and where a slow decay allows more.
const WINDOW_PERIODS: [f64; 2] = [8.0, 24.0];
/// The periods from one window to the next.
const HOP_PERIODS: f64 = 2.0;
/// A traced onset may be so many periods late.
pub(super) const LATE_PERIODS: f64 = WINDOW_PERIODS[1] / 2.0;
/// Free ringing departs less than this from its course in one hop, as a share of its amplitude.
const MOST_DEPARTURE: f64 = 0.05;

/// Follows one mode through a recording.
pub(super) struct Tracer<'a> {
    rows: Rows<'a>,
    decay: &'a Decay,
    /// Per row, at the start of the fitted stretch.
    pole: Complex64,
    /// Those of the modes that a window can tell from this one.
    others: Vec<Complex64>,
    /// The rows in a window.
    window: usize,
}

impl<'a> Tracer<'a> {
    /// `modes` are all that may ring at the same time, `decay` among them.
    pub(super) fn new(rows: Rows<'a>, decay: &'a Decay, modes: &[Decay]) -> Self {
        let stride = rows.stride as f64;
        let pole = decay.variation.map_or(decay.pole, |v| v.ends[0]) * stride;
        let others = modes.iter().map(|mode| mode.pole * stride);
        let others = others.filter(|other| other.im != decay.pole.im * stride && other.im < PI);
        let beat = |other: &Complex64| TAU / (other.im - pole.im).abs();
        let [least, most] = WINDOW_PERIODS.map(|periods| periods * TAU / pole.im);
        let window = (others.clone())
            .map(|other| 1.5 * beat(&other))
            .fold((-0.2 / pole.re).max(least).min(most), f64::max)
            .min(decay.length / stride);
        let distinct = others.filter(|other| beat(other) < 2.0 * window);
        Self {
            rows,
            decay,
            pole,
            others: distinct.collect(),
            window: window as usize,
        }
    }

    /// The amplitude at this sample, if the recording goes on for a window from there.
    pub(super) fn amplitude_at(&self, sample: f64) -> Option<f64> {
        let (row, pole) = (self.rows.row_at(sample), self.pole);
        // The pole was another at that amplitude. A later window tells which, unless noise does.
        let step = self.window / 4;
        let departure = (self.state_at(row + step, pole))
            .zip(self.state_at(row, pole))
            .map(|(later, state)| (later / state / (pole * step as f64).exp()).ln())
            .filter(|departure| departure.re.abs() < 0.15 && departure.im.abs() < 1.0);
        let pole = pole + departure.map_or(Complex64::ZERO, |departure| departure / step as f64);
        Some(self.state_at(row, pole)?.norm() / Decimator::new(self.rows.stride).gain(pole))
    }

    /// The sample since which the mode has rung freely.
    pub(super) fn onset(&self) -> f64 {
        let (pole, start) = (self.pole, self.rows.row_at(self.decay.start));
        let hop = (HOP_PERIODS * TAU / pole.im).ceil() as usize;
        let (mut row, mut state, mut present) = (start, self.state_at(start, pole), pole);
        while let (Some(later), 1..) = (state, row) {
            let step = hop.min(row);
            state = self.state_at(row - step, pole);
            let departure = state.map(|state| (state / later * (present * step as f64).exp()).ln());
            let Some(departure) = departure.filter(|d| d.norm() < MOST_DEPARTURE) else {
                break;
            };
            // The pole may drift, but the amplitude must keep rising towards the tap.
            present -= 0.3 * departure / hop as f64;
            if present.re > 0.0 {
                break;
            }
            row -= step;
        }
        // A window hardly sees its first part, so it may have slid over the tap.
        let free = row + if row > 0 { self.window * 2 / 5 } else { 0 };
        match free + self.window < start {
            true => self.rows.sample_at(free),
            false => self.decay.start,
        }
    }

    /// The mode's state in the first row of a window, fitted with the other modes and a drift.
    fn state_at(&self, first: usize, pole: Complex64) -> Option<Complex64> {
        let values = self.rows.values.get(first..)?.get(..self.window)?;
        let rows = || (0..self.window).map(|row| row as f64);
        let weights: Vec<f64> = rows()
            .map(|row| (PI * row / self.window as f64).sin())
            .collect();
        let weighted = |value: &dyn Fn(f64) -> f64| -> Vec<f64> {
            rows()
                .zip(&weights)
                .map(|(row, w)| w * value(row))
                .collect()
        };
        let swings = std::iter::once(&pole).chain(&self.others).flat_map(|pole| {
            [
                weighted(&|row| (pole * row).exp().re),
                weighted(&|row| -(pole * row).exp().im),
            ]
        });
        let drift = [weighted(&|_| 1.0), weighted(&|row| row)];
        let parts = regress(swings.chain(drift), weighted(&|row| values[row as usize]));
        Some(Complex64::new(parts[0], parts[1]))
    }
}
