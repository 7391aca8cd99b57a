//! Weighs the measurements of recent moves against the estimate in use.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::measurement::Measurement;

/// How many measurements are remembered.
const MEMORY: usize = 24;
/// A change of this many radii needs no second measurement to confirm it.
const BEYOND_DOUBT: f64 = 6.0;

/// Measurements, newest first.
#[derive(Debug, Default)]
pub(super) struct Evidence(VecDeque<Measurement>);

impl Evidence {
    pub(super) fn add(&mut self, measurement: Measurement) {
        self.0.truncate(MEMORY - 1);
        self.0.push_front(measurement);
    }

    /// How far `current` can be from the truth, if the newest two measurements are right. One
    /// alone could have been misled.
    pub(super) fn greatest_error_of(&self, current: Complex64) -> Option<f64> {
        let error =
            |measurement: &Measurement| (measurement.pole - current).norm() + measurement.radius();
        Some(error(self.0.front()?).max(error(self.0.get(1)?)))
    }

    /// A pole that is more than `dead_band` from `current`, and surely closer to the truth.
    pub(super) fn better_than(&self, current: Complex64, dead_band: f64) -> Option<Measurement> {
        let mut witnesses = Vec::new();
        for measurement in &self.0 {
            let so_far = combined(&witnesses);
            if so_far.is_some_and(|so_far| !agree(&so_far, measurement, dead_band)) {
                break;
            }
            witnesses.push(*measurement);
            // Older measurements would add more lag than precision.
            if witnesses.len() > 2 && so_far.is_some_and(|so_far| so_far.radius() < dead_band / 2.0)
            {
                break;
            }
        }
        let all = combined(&witnesses)?;
        let change = (all.pole - current).norm();
        // The truth is within one radius, so beyond two it is closer to the new pole.
        let is_better = change > dead_band.max(2.0 * all.radius());
        let is_sure = all.stands_alone && change > BEYOND_DOUBT * all.radius()
            || is_confirmed(witnesses, current);
        (is_better && is_sure).then_some(all)
    }
}

fn agree(a: &Measurement, b: &Measurement, slack: f64) -> bool {
    (a.pole - b.pole).norm() <= a.radius() + b.radius() + slack
}

/// Whether `current` stays refuted without the weightiest witness, which a knock may have misled.
fn is_confirmed(mut witnesses: Vec<Measurement>, current: Complex64) -> bool {
    witnesses.sort_by(|a, b| b.radius().total_cmp(&a.radius()));
    witnesses.pop();
    combined(&witnesses).is_some_and(|rest| (rest.pole - current).norm() > 1.5 * rest.radius())
}

/// The weighted mean. Its scatter shrinks with the number of measurements; its bias does not.
fn combined(measurements: &[Measurement]) -> Option<Measurement> {
    let weight = |m: &Measurement| m.radius().max(1e-12 * m.pole.im).powi(-2);
    let total = measurements.iter().map(weight).reduce(|a, b| a + b)?;
    let shares = || measurements.iter().map(|m| (m, weight(m) / total));
    Some(Measurement {
        pole: shares().map(|(m, share)| m.pole * share).sum(),
        scatter: shares()
            .map(|(m, share)| (m.scatter * share).powi(2))
            .sum::<f64>()
            .sqrt(),
        bias: shares().map(|(m, share)| m.bias * share).sum(),
        stands_alone: measurements.iter().all(|m| m.stands_alone),
    })
}
