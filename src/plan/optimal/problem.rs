//! The optimal control problem, in units that keep its numbers near 1.

use num_complex::Complex64;

use crate::plan::Limits;
use crate::plan::s_curve::SCurve;

/// One vibration constraint on the jerk steps `aᵢ` at `tᵢ`: `Σ aᵢ·(tᵢ − T)ⁿ·exp(s·(tᵢ − T)) = 0`.
///
/// Order 0 cancels the mode with the exponent `s`, and order 1 flattens the residual around it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Condition {
    pub exponent: Complex64,
    pub order: i32,
}

impl Condition {
    /// What a unit step adds to the sum, and the rate at which that changes with its time.
    /// `t` counts from the end of the move.
    pub fn kernel(&self, t: f64) -> (Complex64, Complex64) {
        let wave = (self.exponent * t).exp();
        let value = wave * t.powi(self.order);
        let power_rate = f64::from(self.order) * t.powi((self.order - 1).max(0));
        (value, self.exponent * value + wave * power_rate)
    }
}

/// A move forwards. The jerk limit is 1, and the unit of time is one radian of the fastest mode,
/// or less if the whole move takes only a few.
#[derive(Clone, Debug)]
pub(super) struct ControlProblem {
    pub unit_s: f64,
    pub distance: f64,
    pub velocity: f64,
    pub acceleration: f64,
    pub conditions: Vec<Condition>,
    /// The duration of a known solution.
    pub longest: f64,
}

impl ControlProblem {
    /// Scales a move of `length_m` that is known to be possible in `longest_s`.
    pub fn new(limits: &Limits, length_m: f64, conditions: &[Condition], longest_s: f64) -> Self {
        const FEWEST_UNITS: f64 = 4.0;
        let unit_s = conditions
            .iter()
            .map(|condition| condition.exponent.norm().recip())
            .fold(longest_s / FEWEST_UNITS, f64::min);
        let jerk = limits.jerk_m_per_s3;
        let scaled = |condition: &Condition| Condition {
            exponent: condition.exponent * unit_s,
            ..*condition
        };
        Self {
            unit_s,
            distance: length_m / (jerk * unit_s.powi(3)),
            velocity: limits.velocity_m_per_s / (jerk * unit_s.powi(2)),
            acceleration: limits.acceleration_m_per_s2 / (jerk * unit_s),
            conditions: conditions.iter().map(scaled).collect(),
            longest: longest_s / unit_s,
        }
    }

    /// The fastest move over `distance` that ignores the conditions.
    pub fn s_curve(&self, distance: f64) -> SCurve {
        let limits = Limits {
            velocity_m_per_s: self.velocity,
            acceleration_m_per_s2: self.acceleration,
            jerk_m_per_s3: 1.0,
        };
        SCurve::fastest(&limits, distance)
    }
}
