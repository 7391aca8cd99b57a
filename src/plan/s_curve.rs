//! The S-curve: a step in position through three moving averages.

use super::machine::Limits;
use super::steps::{Grid, Steps, share_of};

/// The lengths `T₁ ≥ T₂ + T₃` and `T₂ ≥ T₃` of the three averages.
///
/// A move of length `D` peaks at `v = D/T₁`, `a = v/T₂` and `j = a/T₃`.
#[derive(Clone, Copy, Debug)]
pub(super) struct SCurve {
    pub travel_s: f64,
    pub speed_up_s: f64,
    pub ramp_s: f64,
}

impl SCurve {
    pub const STEP_COUNT: usize = 8;

    /// The fastest move of `length_m > 0` within the limits.
    pub fn fastest(limits: &Limits, length_m: f64) -> Self {
        let jerk = limits.jerk_m_per_s3;
        let ramp_s = (limits.acceleration_m_per_s2 / jerk).min((0.5 * length_m / jerk).cbrt());
        let without_cruise_s = ramp_s + shorter_factor(length_m / (jerk * ramp_s), ramp_s);
        let travel_s = without_cruise_s.max(length_m / limits.velocity_m_per_s);
        Self::with_travel(limits, length_m, travel_s)
    }

    /// The fastest move with a given `T₁`, which must be no less than the fastest move's.
    pub fn with_travel(limits: &Limits, length_m: f64, travel_s: f64) -> Self {
        let velocity = length_m / travel_s;
        let jerk = limits.jerk_m_per_s3;
        let speed_up_s = (velocity / limits.acceleration_m_per_s2).max((velocity / jerk).sqrt());
        Self {
            travel_s,
            speed_up_s,
            ramp_s: velocity / (speed_up_s * jerk),
        }
    }

    pub fn duration_s(&self) -> f64 {
        self.travel_s + self.speed_up_s + self.ramp_s
    }

    /// Writes a copy of the curve for each `(delay_s, weight)`; the weights must add up to 1.
    pub fn write(&self, distance_m: f64, copies: &[(f64, f64)], steps: &mut Steps) {
        let last_delay_s = copies.last().map_or(0.0, |&(delay_s, _)| delay_s);
        let times = Grid::up_to(1.01 * (self.duration_s() + last_delay_s));
        // Longer averages only lower the peaks.
        let ramp_s = times.above(self.ramp_s);
        let speed_up_s = times.above(self.speed_up_s).max(ramp_s);
        let travel_s = times.above(self.travel_s).max(speed_up_s + ramp_s);
        let jerk = distance_m / (travel_s * speed_up_s * ramp_s);
        let pulses = [
            (0.0, 1.0),
            (speed_up_s, -1.0),
            (travel_s, -1.0),
            (travel_s + speed_up_s, 1.0),
        ];
        for &(delay_s, weight) in copies {
            let share = share_of(jerk, weight);
            for (start_s, sign) in pulses {
                let start_s = start_s + times.nearest(delay_s);
                steps.add(start_s, sign * share);
                steps.add(start_s + ramp_s, -sign * share);
            }
        }
    }
}

/// The `x > 0` with `x·(x + difference) = product`, free of cancellation.
pub(super) fn shorter_factor(product: f64, difference: f64) -> f64 {
    2.0 * product / (difference + (difference * difference + 4.0 * product).sqrt())
}
