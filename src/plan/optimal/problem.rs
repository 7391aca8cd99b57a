//! The optimal control problem, in units that keep its numbers near 1.

use num_complex::Complex64;

use super::shape::{JerkArc, Shape};
use super::unshaped;
use crate::plan::machine::Limits;
use crate::plan::s_curve::SCurve;
use crate::plan::state::Goal;

/// One constraint on the jerk steps `aᵢ` at `tᵢ`: `Σ aᵢ·(tᵢ − T)ⁿ·exp(s·(tᵢ − T)) = 0`.
///
/// Order 0 cancels the mode or servo pole with the exponent `s`, and order 1 flattens the residual
/// around it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Condition {
    pub exponent: Complex64,
    pub order: i32,
    /// The sums of order 0 and 1 over the steps before the start, as of the start.
    pub past: [Complex64; 2],
    /// What the sum is to be, in place of 0.
    pub target: Complex64,
}

impl Condition {
    /// What a unit step adds to the sum, and the rate at which that changes with its time.
    /// `t` counts from the end of the move.
    pub fn kernel(&self, t: f64) -> (Complex64, Complex64) {
        let wave = (self.exponent * t).exp();
        if self.order == 0 {
            return (wave, self.exponent * wave);
        }
        (wave * t, self.exponent * (wave * t) + wave)
    }

    /// Like [`kernel`](Self::kernel), for all the steps before a start at `t`, less the target.
    pub fn inherited(&self, t: f64) -> (Complex64, Complex64) {
        if self.past == [Complex64::ZERO; 2] {
            return (Complex64::ZERO - self.target, Complex64::ZERO);
        }
        let (value, rate) = self.kernel(t);
        let earlier = self.past[1] * f64::from(self.order) * (self.exponent * t).exp();
        (
            self.past[0] * value + earlier - self.target,
            self.past[0] * rate + self.exponent * earlier,
        )
    }

    /// By how much the sum misses its target after some arcs, at the time `duration`.
    pub fn sum(&self, arcs: &[JerkArc], duration: f64) -> Complex64 {
        let step =
            |pair: &[JerkArc]| self.kernel(pair[0].t - duration).0 * (pair[1].jerk - pair[0].jerk);
        self.inherited(-duration).0 + arcs.windows(2).map(step).sum::<Complex64>()
    }

    /// The real equations in it: two for a mode, and one for a servo pole.
    pub fn parts(&self) -> &'static [fn(Complex64) -> f64] {
        const PARTS: [fn(Complex64) -> f64; 2] = [|z| z.re, |z| z.im];
        &PARTS[..if self.exponent.im == 0.0 { 1 } else { 2 }]
    }
}

/// The least time to rest. The jerk limit is 1, and the unit of time is one radian of the slowest
/// mode, or less if the whole move is known to take only a few.
#[derive(Clone, Debug)]
pub(super) struct ControlProblem {
    pub unit_s: f64,
    /// `None` is rest with nothing ringing, and then the distance is positive.
    pub start: Option<JerkArc>,
    /// `None` is to stop anywhere.
    pub distance: Option<f64>,
    pub travel: (f64, f64),
    pub velocity: (f64, f64),
    pub acceleration: f64,
    pub conditions: Vec<Condition>,
    /// The duration of a known solution that is near the optimum.
    pub longest: Option<f64>,
    /// A solution that takes longer than this is of no use.
    pub deadline: f64,
}

/// How much work a gain in duration is worth.
pub(super) struct Accuracy {
    /// How many radians a wide mesh covers finely.
    pub wide_span: f64,
    /// That mesh is tried only for a move that is slower than the unshaped one by this share.
    pub worth_widening: f64,
    /// A result that is slower than its coarse solution by this share has lost a notch or a hold.
    pub gap_tolerance: f64,
}

impl ControlProblem {
    /// A problem that starts from rest, and may end anywhere.
    pub fn new(limits: &Limits, conditions: &[Condition], longest_s: Option<f64>) -> Self {
        const FEWEST_UNITS: f64 = 4.0;
        let has_mode = conditions
            .iter()
            .any(|condition| condition.exponent.im != 0.0);
        let jerk = limits.jerk_m_per_s3;
        let unit_s = conditions
            .iter()
            .filter(|condition| condition.exponent.im != 0.0 || !has_mode)
            .map(|condition| condition.exponent.norm().recip())
            .reduce(f64::max)
            .unwrap_or(limits.acceleration_m_per_s2 / jerk)
            .min(longest_s.map_or(f64::INFINITY, |longest_s| longest_s / FEWEST_UNITS));
        let scaled = |condition: &Condition| Condition {
            exponent: condition.exponent * unit_s,
            order: condition.order,
            target: condition.target / (jerk * unit_s.powi(condition.order)),
            past: [
                condition.past[0] / jerk,
                condition.past[1] / (jerk * unit_s),
            ],
        };
        let speed = limits.velocity_m_per_s / (jerk * unit_s.powi(2));
        Self {
            unit_s,
            start: None,
            distance: None,
            deadline: f64::INFINITY,
            travel: (f64::NEG_INFINITY, f64::INFINITY),
            velocity: (-speed, speed),
            acceleration: limits.acceleration_m_per_s2 / (jerk * unit_s),
            conditions: conditions.iter().map(scaled).collect(),
            longest: longest_s.map(|longest_s| longest_s / unit_s),
        }
    }

    /// A plan from a state is wanted within milliseconds, so it may be further from the optimum.
    /// So may one that has to keep to a travel, whose programs are far larger.
    pub fn accuracy(&self) -> Accuracy {
        let is_free = self.travel == (f64::NEG_INFINITY, f64::INFINITY);
        let (wide_span, worth_widening, gap_tolerance) = match self.start {
            None if is_free => (56.0, 0.004, 5e-4),
            _ => (36.0, 0.006, 1.5e-3),
        };
        Accuracy {
            wide_span,
            worth_widening,
            gap_tolerance,
        }
    }

    /// Sets the distance and the travel. A negative unit of length mirrors them.
    pub fn aim_at(&mut self, goal: &Goal, unit_m: f64) {
        let (a, b) = (goal.travel_m.0 / unit_m, goal.travel_m.1 / unit_m);
        (self.distance, self.travel) = (Some(goal.distance_m / unit_m), (a.min(b), a.max(b)));
    }

    /// The fastest move from rest over `distance` that ignores the conditions.
    pub fn s_curve(&self, distance: f64) -> SCurve {
        let limits = Limits {
            velocity_m_per_s: self.velocity.1,
            acceleration_m_per_s2: self.acceleration,
            jerk_m_per_s3: 1.0,
        };
        SCurve::fastest(&limits, distance)
    }

    /// The quickest stop that ignores the conditions.
    pub fn plain_stop(&self) -> Shape {
        unshaped::stop(&self.start.unwrap_or_default(), self.acceleration)
    }

    /// The solution if there were no conditions and no travel.
    pub fn unshaped(&self) -> Shape {
        let start = self.start.unwrap_or_default();
        match self.distance {
            Some(distance) => unshaped::go_to(&start, distance, self.velocity.1, self.acceleration),
            None => self.plain_stop(),
        }
    }

    /// The times of that solution's corners: up to its last stop, and in it.
    pub fn corners(&self) -> [Vec<f64>; 2] {
        if let (None, Some(distance)) = (self.start, self.distance) {
            let curve = self.s_curve(distance);
            let (ramp, speed_up) = (curve.ramp_s, curve.speed_up_s);
            let rising = [0.0, ramp, speed_up, speed_up + ramp];
            return [rising, rising.map(|corner| corner + curve.travel_s)].map(Vec::from);
        }
        let times: Vec<f64> = self.unshaped().arcs().iter().map(|arc| arc.t).collect();
        let stop = times.len() - 5;
        [times[..=stop].to_vec(), times[stop..].to_vec()]
    }
}
