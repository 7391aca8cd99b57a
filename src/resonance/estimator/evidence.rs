//! Weighs recent measurements of one mode against the pole in use.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::mechanics::Response;

/// How many measurements are remembered.
const MEMORY: usize = 32;
/// The fewest that can show a drift.
const FEWEST_FOR_TREND: usize = 6;
/// A change of this many radii needs no second measurement to confirm it.
const BEYOND_DOUBT: f64 = 6.0;
/// Couplings that differ by more than this share are not averaged: the sensor has changed.
const COUPLING_SPREAD: f64 = 0.15;

/// A measured mode. Its errors are those of the pole, in 1/s.
///
/// What a move leaves ringing grows with the distance between the planned and the true pole,
/// whichever way it points. So one radius describes the error of frequency and damping alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub response: Response,
    /// Three standard deviations of the error from noise, which averages out.
    pub scatter: f64,
    /// The error if as much misfit hides in the pole as shows in the residual. It may be the
    /// same in every move.
    pub bias: f64,
    /// The error from one knock that is small enough to hide in the noise.
    pub knock_error: f64,
    /// The error if what seems to be ringing from earlier moves is a hum close to the mode.
    pub hum_error: f64,
}

impl Measurement {
    /// Adoption takes a change of two radii, which must exceed what a knock can fake.
    pub fn radius(&self) -> f64 {
        self.scatter.max(self.knock_error / 2.0) + self.bias
    }

    pub fn distance_to(&self, pole: Complex64) -> f64 {
        (self.response.pole - pole).norm()
    }

    /// Whether it refutes `pole` so clearly that no other measurement is needed.
    pub fn is_conclusive(&self, pole: Complex64) -> bool {
        self.distance_to(pole) > (BEYOND_DOUBT * self.radius()).max(2.0 * self.hum_error)
    }

    fn agrees_with(&self, other: &Self, slack: f64) -> bool {
        let radii = self.radius() + other.radius();
        // The error of a coupling is some tens of times that of its pole.
        let spread = COUPLING_SPREAD + 20.0 * radii / self.response.pole.im;
        self.distance_to(other.response.pole) <= radii + slack
            && (other.response.coupling / self.response.coupling - 1.0).norm() <= spread
    }
}

/// Measurements, newest first.
#[derive(Clone, Debug, Default)]
pub(super) struct Evidence(VecDeque<Measurement>);

impl Evidence {
    pub fn add(&mut self, measurement: Measurement) {
        self.0.truncate(MEMORY - 1);
        self.0.push_front(measurement);
    }

    /// The newest measurements that agree, to within `slack` beyond their radii.
    pub fn consensus(&self, slack: f64) -> Consensus {
        let mut agreeing = Consensus(Vec::new());
        for measurement in &self.0 {
            let so_far = agreeing.combined(&agreeing.mean_weights());
            if so_far.is_some_and(|mean| !mean.agrees_with(measurement, slack)) {
                break;
            }
            agreeing.0.push(*measurement);
            // Older measurements would add more lag than precision.
            if agreeing.len() > 2 && so_far.is_some_and(|mean| mean.radius() < slack / 3.0) {
                break;
            }
        }
        agreeing
    }
}

/// Measurements that agree, newest first.
#[derive(Clone, Debug)]
pub(super) struct Consensus(Vec<Measurement>);

impl Consensus {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The weighted mean or, if the pole clearly drifts, where a straight line through the
    /// measurements has it now.
    pub fn estimate(&self) -> Option<Measurement> {
        let weights = self.mean_weights();
        let mean = self.combined(&weights)?;
        let ages = || (0..).map(f64::from).zip(&weights);
        let mean_age: f64 = ages().map(|(age, weight)| age * weight).sum();
        let variance: f64 = ages()
            .map(|(age, weight)| (age - mean_age).powi(2) * weight)
            .sum();
        let to_now =
            ages().map(|(age, weight)| weight * (1.0 - mean_age * (age - mean_age) / variance));
        let trend = self.combined(&to_now.collect::<Vec<_>>()).filter(|trend| {
            let by_chance =
                (trend.scatter.powi(2) - mean.scatter.powi(2)).sqrt() + trend.bias - mean.bias;
            self.len() >= FEWEST_FOR_TREND && trend.distance_to(mean.response.pole) > by_chance
        });
        Some(trend.unwrap_or(mean))
    }

    fn mean_weights(&self) -> Vec<f64> {
        let weight = |m: &Measurement| m.radius().max(1e-12 * m.response.pole.im).powi(-2);
        let total: f64 = self.0.iter().map(weight).sum();
        self.0.iter().map(|m| weight(m) / total).collect()
    }

    /// The weighted sum. Its scatter shrinks with the number of measurements; its bias does not.
    fn combined(&self, weights: &[f64]) -> Option<Measurement> {
        let terms = || self.0.iter().zip(weights);
        let errors = |error: fn(&Measurement) -> f64| {
            terms().map(move |(m, weight)| error(m) * weight.abs())
        };
        Some(Measurement {
            knock_error: errors(|m| m.knock_error).reduce(f64::max)?,
            response: Response {
                pole: terms().map(|(m, weight)| m.response.pole * weight).sum(),
                coupling: terms()
                    .map(|(m, weight)| m.response.coupling * weight)
                    .sum(),
            },
            scatter: errors(|m| m.scatter).fold(0.0, f64::hypot),
            bias: errors(|m| m.bias).sum(),
            hum_error: errors(|m| m.hum_error).sum(),
        })
    }

    /// Whether the estimate is surely closer to the truth than `current`, and more than
    /// `dead_band` from it. `shared_error` is one that all measurements have in common.
    pub fn refutes(&self, current: Complex64, dead_band: f64, shared_error: f64) -> bool {
        let radii_off =
            |found: &Measurement| found.distance_to(current) / (found.radius() + shared_error);
        // Without the weightiest measurement, which a knock may have misled.
        let mut rest = self.clone();
        let weightiest =
            (0..self.len()).min_by(|&a, &b| self.0[a].radius().total_cmp(&self.0[b].radius()));
        weightiest
            .into_iter()
            .for_each(|index| _ = rest.0.remove(index));
        let is_confirmed = rest.estimate().is_some_and(|rest| radii_off(&rest) > 1.5);
        self.estimate().is_some_and(|found| {
            // The truth is within one radius, so beyond two it is closer to the estimate.
            found.distance_to(current) > dead_band
                && radii_off(&found) > 2.0
                && (is_confirmed || found.is_conclusive(current))
        })
    }
}
