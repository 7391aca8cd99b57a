//! Decimates a stretch of observations to the rows of a regression.

use std::f64::consts::TAU;

use super::history::Observation;
use super::setup::{Setup, Signal};
use crate::resonance::Resonance;
use crate::resonance::fit::decimator::Decimator;

/// Rows before and after a row of the signal whose acceleration may show in it directly.
///
/// Their weights are free. They absorb modes too fast to ring, the path of the slider between
/// samples, and the share of `z̈` in an acceleration or a force, which takes twice as many.
const MARGIN_ROWS: usize = 1;
/// The fewest and the most rows in a period of the first mode, where the cycle allows them.
const ROWS_PER_PERIOD: (f64, f64) = (16.0, 48.0);
/// A move is long if `√(distance/acceleration)` exceeds this many periods.
const LONG_MOVE_PERIODS: f64 = 0.75;
/// Above this share of the velocity limit, friction is taken to be steady.
const SLIDING_SHARE: f64 = 1e-3;

/// How observations become rows.
#[derive(Clone, Debug)]
pub(super) struct Sampling {
    /// Roughly the first mode.
    pub guess: Resonance,
    pub signal: Signal,
    pub decimator: Decimator,
    pub cycle_s: f64,
    pub row_s: f64,
}

impl Sampling {
    /// Rows that resolve every mode that can matter, and `oversampling` times the first.
    pub fn new(setup: &Setup, guess: Resonance, oversampling: f64) -> Self {
        let needed = 2.5 * setup.highest_mode_rad_per_s() / guess.damped_rad_per_s();
        let rows_per_period = needed
            .max(oversampling * ROWS_PER_PERIOD.0)
            .min(ROWS_PER_PERIOD.1);
        let stride = 1.0 / (guess.frequency_hz() * setup.cycle_s * rows_per_period);
        // The bound keeps memory and work in check for any frequency.
        let decimator = Decimator::new((stride.round() as usize).min(512));
        Self {
            guess,
            signal: setup.fitted_signal(),
            cycle_s: setup.cycle_s,
            row_s: setup.cycle_s * decimator.stride() as f64,
            decimator,
        }
    }

    pub fn period_s(&self) -> f64 {
        TAU / self.guess.damped_rad_per_s()
    }

    pub fn cycles_per_period(&self) -> f64 {
        self.period_s() / self.cycle_s
    }

    /// The observations that make `rows` rows.
    pub fn cycles_for_rows(&self, rows: usize) -> usize {
        (rows + 2 * self.margin_rows() - 1) * self.decimator.stride() + self.decimator.width() + 2
    }

    /// The observations that span this many periods. A long cycle needs more, for as many rows.
    pub fn cycles_for_periods(&self, periods: f64) -> usize {
        let (fewest, most) = ROWS_PER_PERIOD;
        let rows_per_period = (self.period_s() / self.row_s).clamp(fewest, most);
        self.cycles_for_rows((periods * rows_per_period) as usize)
    }

    /// The longest delay of the signal that a fit absorbs.
    pub fn longest_delay_s(&self) -> f64 {
        (self.margin_rows() as f64 + 0.5) * self.row_s
    }

    fn margin_rows(&self) -> usize {
        match self.signal {
            Signal::Displacement => MARGIN_ROWS,
            _ => 2 * MARGIN_ROWS,
        }
    }
}

/// Consecutive observations, which make whole rows up to the newest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window<'a> {
    pub sampling: &'a Sampling,
    pub observations: &'a [Observation],
    pub rows: usize,
}

/// The motion of the slider or of its target, in rows.
#[derive(Debug)]
pub(super) struct Motion {
    /// From where it ends.
    pub position: Vec<f64>,
    /// With the margin before and after the window's rows.
    padded_acceleration: Vec<f64>,
}

impl Motion {
    pub fn acceleration(&self) -> &[f64] {
        let margin = (self.padded_acceleration.len() - self.position.len()) / 2;
        &self.padded_acceleration[margin..][..self.position.len()]
    }

    /// Roughly how far it deflects a base: by `z̈/ω₀²` if it is slow, and by no more than `z` if it
    /// is quick, times the mass ratio.
    pub fn deflection_m(&self, base: &Resonance) -> f64 {
        let slow_m = peak(self.acceleration()) / base.natural_rad_per_s().powi(2);
        base.mass_ratio() * slow_m.min(peak(&self.position))
    }
}

impl<'a> Window<'a> {
    /// `None` if the observations make no row.
    pub fn new(sampling: &'a Sampling, observations: &'a [Observation]) -> Option<Self> {
        let spare = (observations.len()).checked_sub(sampling.cycles_for_rows(1))?;
        let stride = sampling.decimator.stride();
        Some(Self {
            sampling,
            observations: &observations[spare % stride..],
            rows: spare / stride + 1,
        })
    }

    pub fn values(&self, value: impl Fn(&Observation) -> f64) -> Vec<f64> {
        self.observations.iter().map(value).collect()
    }

    /// The readings of a signal, if every observation has one.
    pub fn readings(&self, signal: Signal) -> Option<Vec<f64>> {
        self.observations.iter().map(|o| signal.read(o)).collect()
    }

    /// The index of the first observation in the first row. A second difference belongs to the
    /// middle one of its samples, so rows start one observation late.
    fn start(&self) -> usize {
        1 + self.sampling.margin_rows() * self.sampling.decimator.stride()
    }

    /// The rows of one value for each observation.
    pub fn decimate(&self, values: &[f64]) -> Vec<f64> {
        let mut rows = self.sampling.decimator.decimate(&values[self.start()..]);
        rows.truncate(self.rows);
        rows
    }

    /// The time from the middle of the first row to the newest observation.
    pub fn span_s(&self) -> f64 {
        let middle = self.start() as f64 + (self.sampling.decimator.width() - 1) as f64 / 2.0;
        ((self.observations.len() - 1) as f64 - middle) * self.sampling.cycle_s
    }

    pub fn motion(&self, position: fn(&Observation) -> f64) -> Motion {
        let end_m = self.observations.last().map_or(0.0, position);
        let path = self.values(|o| position(o) - end_m);
        let bend = |z: &[f64]| (z[0] - 2.0 * z[1] + z[2]) / self.sampling.cycle_s.powi(2);
        let bends: Vec<f64> = path.windows(3).map(bend).collect();
        Motion {
            position: self.decimate(&path),
            padded_acceleration: self.sampling.decimator.decimate(&bends),
        }
    }

    /// The slider's acceleration in the rows of `history` before this window. It is 0 until the
    /// target first rests, since half a move says nothing of the ringing that the whole one left.
    pub fn lead_in(&self, history: &[Observation]) -> Vec<f64> {
        let mut history = history.to_vec();
        if let Some(rest) = history
            .windows(2)
            .position(|o| o[0].target_m == o[1].target_m)
        {
            let at_rest = history[rest];
            history[..rest].fill(at_rest);
        }
        Window::new(self.sampling, &history).map_or(Vec::new(), |whole| {
            whole.motion(|o| o.position_m).acceleration()[..whole.rows - self.rows].to_vec()
        })
    }

    /// What a signal may hold beside the modes, in unknown amounts.
    pub fn background(&self, motion: &Motion) -> Vec<Vec<f64>> {
        let shifted = motion.padded_acceleration.windows(self.rows);
        let mut columns: Vec<_> = shifted.map(<[f64]>::to_vec).collect();
        // Offset and drift.
        columns.push(vec![1.0; self.rows]);
        columns.push((0..self.rows).map(|row| row as f64).collect());
        // The base sags as the slider's weight travels. Over a quick move that is negligible, and
        // would be hard to tell from the response.
        let long_s = LONG_MOVE_PERIODS * self.sampling.period_s();
        if peak(&motion.position) > peak(motion.acceleration()) * long_s.powi(2) {
            columns.push(motion.position.clone());
        }
        columns
    }

    /// For each row, 1 or −1 if the slider slides that way all through it, and otherwise 0.
    pub fn directions(&self, setup: &Setup) -> Vec<f64> {
        let least_m = (SLIDING_SHARE * setup.limits.0 * setup.cycle_s).max(setup.count_m / 2.0);
        let decimator = &self.sampling.decimator;
        let direction = |row: &[Observation]| {
            let mut steps = row.windows(2).map(|o| o[1].position_m - o[0].position_m);
            let sign = steps.clone().sum::<f64>().signum();
            if steps.all(|step| sign * step > least_m) {
                sign
            } else {
                0.0
            }
        };
        let rows = self.observations[self.start() - 1..].windows(decimator.width() + 2);
        rows.step_by(decimator.stride())
            .take(self.rows)
            .map(direction)
            .collect()
    }

    /// The velocity of the encoder or of the target in each row.
    pub fn velocity(&self, position: fn(&Observation) -> f64) -> Vec<f64> {
        let slope =
            |o: &[Observation]| (position(&o[2]) - position(&o[0])) / (2.0 * self.sampling.cycle_s);
        let slopes: Vec<f64> = [0.0]
            .into_iter()
            .chain(self.observations.windows(3).map(slope))
            .collect();
        self.decimate(&slopes)
    }

    pub fn is_disturbed(&self) -> bool {
        self.observations.iter().any(|o| o.is_disturbed)
    }
}

pub(super) fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| value.abs().max(peak))
}

pub(super) fn is_flat(values: &[f64]) -> bool {
    values.windows(2).all(|pair| pair[0] == pair[1])
}
