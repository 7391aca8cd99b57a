//! Integrates jerk steps, and finds the exact extremes between them.

use crate::plan::contract::{LIMIT_TOLERANCE, POSITION_TOLERANCE_M};
use crate::plan::error::{Flaw, at_most};
use crate::plan::knot::{JerkStep, Setpoint};
use crate::plan::knots::{Integrator, Knots};
use crate::plan::machine::Limits;
use crate::plan::state::Start;

/// The slider on its way along a profile, and the extremes so far.
#[derive(Default)]
pub(super) struct Walk {
    pub t_s: f64,
    pub slider: Integrator,
    least_m: f64,
    greatest_m: f64,
    pub peak_velocity: f64,
    peak_acceleration: f64,
    peak_jerk: f64,
}

impl Walk {
    pub fn along(start: &Start, steps: &[JerkStep], knots: &mut Knots) -> Result<Self, Flaw> {
        let (t_s, state) = (start.t_s, start.setpoint);
        let mut walk = Self {
            t_s,
            slider: Integrator::at(state),
            least_m: state.position_m,
            greatest_m: state.position_m,
            ..Self::default()
        };
        // Sampling and step sums both begin at the first knot.
        if !start.is_rest() && steps.first().is_some_and(|first| first.t_s > t_s) {
            let step_m_per_s3 = 0.0;
            let step = JerkStep { t_s, step_m_per_s3 };
            knots.push(step, &walk.slider).ok_or(Flaw::Malformed)?;
        }
        for &step in steps {
            if !(step.t_s >= walk.t_s && step.t_s.is_finite() && step.step_m_per_s3.is_finite()) {
                return Err(Flaw::Malformed);
            }
            if step.t_s > walk.t_s {
                walk.advance_to(step.t_s);
            }
            walk.slider.state.jerk_m_per_s3 += step.step_m_per_s3;
            knots.push(step, &walk.slider).ok_or(Flaw::Malformed)?;
        }
        Ok(walk)
    }

    fn advance_to(&mut self, t_s: f64) {
        let (start, dt_s) = (self.slider.state, t_s - self.t_s);
        let jerk = start.jerk_m_per_s3;
        self.slider.advance(dt_s);
        let end = self.slider.state;

        let mut slowest = lesser(start.velocity_m_per_s, end.velocity_m_per_s);
        let mut fastest = greater(start.velocity_m_per_s, end.velocity_m_per_s);
        if start.acceleration_m_per_s2 * end.acceleration_m_per_s2 < 0.0 && jerk != 0.0 {
            let turning = start.velocity_m_per_s - 0.5 * start.acceleration_m_per_s2.powi(2) / jerk;
            (slowest, fastest) = (lesser(slowest, turning), greater(fastest, turning));
        }
        if slowest < 0.0 && fastest > 0.0 {
            self.visit_reversals(&start, dt_s);
        }
        self.visit(end.position_m);
        self.peak_velocity = greater(self.peak_velocity, greater(fastest, -slowest));
        self.peak_acceleration = greater(self.peak_acceleration, end.acceleration_m_per_s2.abs());
        self.peak_jerk = greater(self.peak_jerk, jerk.abs());
        self.t_s = t_s;
    }

    /// Visits the positions at which the velocity is zero within `dt_s` of `start`.
    fn visit_reversals(&mut self, start: &Setpoint, dt_s: f64) {
        let (velocity, acceleration) = (start.velocity_m_per_s, start.acceleration_m_per_s2);
        let discriminant = acceleration * acceleration - 2.0 * start.jerk_m_per_s3 * velocity;
        let pivot = -(acceleration + discriminant.max(0.0).sqrt().copysign(acceleration));
        for root_s in [pivot / start.jerk_m_per_s3, 2.0 * velocity / pivot] {
            if root_s > 0.0 && root_s < dt_s {
                self.visit(start.after(root_s).position_m);
            }
        }
    }

    fn visit(&mut self, position_m: f64) {
        self.least_m = lesser(self.least_m, position_m);
        self.greatest_m = greater(self.greatest_m, position_m);
    }

    pub fn check_jerk(&self, limits: &Limits) -> Result<(), Flaw> {
        within("jerk_m_per_s3", self.peak_jerk, limits.jerk_m_per_s3)
    }

    pub fn check_acceleration_and_velocity(&self, limits: &Limits) -> Result<(), Flaw> {
        let (acceleration, velocity) = (limits.acceleration_m_per_s2, limits.velocity_m_per_s);
        within(
            "acceleration_m_per_s2",
            self.peak_acceleration,
            acceleration,
        )?;
        within("velocity_m_per_s", self.peak_velocity, velocity)
    }

    /// At rest means within the tolerance of each limit (or of the peak, if the start was beyond
    /// it), plus what the next derivative adds in the time by which the last steps were rounded.
    pub fn check_end(&self, limits: &Limits, distance_m: f64) -> Result<(), Flaw> {
        let rounding_s = 8.0 * f64::EPSILON * self.t_s;
        at_most(
            "final jerk_m_per_s3",
            self.slider.state.jerk_m_per_s3.abs(),
            LIMIT_TOLERANCE * limits.jerk_m_per_s3,
        )?;
        at_most(
            "final acceleration_m_per_s2",
            self.slider.state.acceleration_m_per_s2.abs(),
            LIMIT_TOLERANCE * greater(limits.acceleration_m_per_s2, self.peak_acceleration)
                + self.peak_jerk * rounding_s,
        )?;
        at_most(
            "final velocity_m_per_s",
            self.slider.state.velocity_m_per_s.abs(),
            LIMIT_TOLERANCE * greater(limits.velocity_m_per_s, self.peak_velocity)
                + self.peak_acceleration * rounding_s,
        )?;
        let error_m = (self.slider.state.position_m - distance_m).abs();
        at_most("final position error_m", error_m, POSITION_TOLERANCE_M)
    }

    /// The path's extremes. Rounding must not put a move to the very end of the travel outside
    /// it, so an overshoot within the tolerance is dropped here and clipped when sampling.
    pub fn reach_m(&self, start_m: f64, distance_m: f64) -> (f64, f64) {
        let widened = |end_m: f64, extreme_m: f64| {
            if (extreme_m - end_m).abs() > POSITION_TOLERANCE_M {
                extreme_m
            } else {
                end_m
            }
        };
        (
            widened(distance_m.min(start_m), self.least_m),
            widened(distance_m.max(start_m), self.greatest_m),
        )
    }
}

fn within(quantity: &'static str, peak: f64, limit: f64) -> Result<(), Flaw> {
    at_most(quantity, peak, limit * (1.0 + LIMIT_TOLERANCE))
}

// One instruction each, unlike `f64::min` and `max`. A NaN still reaches the final position.
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
