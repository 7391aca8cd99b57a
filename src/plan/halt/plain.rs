//! Stops that keep the limits and take no notice of the base.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::plan::knot::{JerkStep, Setpoint};
use crate::plan::machine::Limits;
use crate::plan::steps::Grid;

/// The most pauses in one stop.
const MAX_PAUSES: usize = 12;

/// The times, from the start of a stop and in order, during which the slider does not brake but
/// returns towards its speed before the stop.
pub(super) type Pauses = ArrayVec<Range<f64>, MAX_PAUSES>;

/// Makes the plain stops from one instant, with and without pauses.
#[derive(Clone, Copy, Debug)]
pub(super) struct PlainStopper {
    pub t_s: f64,
    pub state: Setpoint,
    pub limits: Limits,
    pub grid: Grid,
    /// The signed velocity that a pause returns towards.
    pub pause_velocity_m_per_s: f64,
    /// A pause only coasts, and regains no speed.
    pub coasts: bool,
}

/// A way to rest. Its first step sets the whole jerk.
#[derive(Clone, Debug)]
pub(super) struct PlainStop {
    /// Up to four steps for each braking and each pause.
    pub steps: ArrayVec<JerkStep, { 4 + 8 * MAX_PAUSES }>,
    pub end_s: f64,
    pub end: Setpoint,
}

impl PlainStopper {
    /// The quickest stop that makes these pauses.
    pub fn stop(&self, pauses: &[Range<f64>]) -> PlainStop {
        let mut stop = PlainStop {
            steps: ArrayVec::new(),
            end_s: self.t_s,
            end: self.state,
        };
        for pause in pauses {
            self.approach(&mut stop, 0.0, pause.start);
            let velocity_m_per_s = match self.coasts {
                true => stop
                    .end
                    .released_velocity_m_per_s(self.limits.jerk_m_per_s3),
                false => self.pause_velocity_m_per_s,
            };
            self.approach(&mut stop, velocity_m_per_s, pause.end);
        }
        for (jerk, length_s) in self.phases(&stop.end, 0.0) {
            stop.run(jerk, length_s);
        }
        stop.set_jerk(0.0);
        stop
    }

    /// Spends the time up to `until_s` into the stop on the way to a velocity, or at it.
    fn approach(&self, stop: &mut PlainStop, velocity_m_per_s: f64, until_s: f64) {
        let mut left_s = self.t_s + self.grid.nearest(until_s) - stop.end_s;
        let [ramp, hold, release] = self.phases(&stop.end, velocity_m_per_s);
        for (jerk, length_s) in [ramp, hold, release, (0.0, f64::INFINITY)] {
            stop.run(jerk, length_s.min(left_s));
            left_s -= length_s.min(left_s);
        }
    }

    /// The `(jerk, length_s)` of the quickest way to a steady velocity: ramp to a deceleration,
    /// hold it, release it.
    fn phases(&self, now: &Setpoint, target_m_per_s: f64) -> [(f64, f64); 3] {
        let (jerk, grid) = (self.limits.jerk_m_per_s3, self.grid);
        let sign = (now.released_velocity_m_per_s(jerk) - target_m_per_s).signum();
        let velocity = sign * (now.velocity_m_per_s - target_m_per_s);
        let acceleration = sign * now.acceleration_m_per_s2;

        let needed = (jerk * velocity + 0.5 * acceleration * acceleration).max(0.0);
        let level = needed.sqrt().min(self.limits.acceleration_m_per_s2);
        // The ramp is negative where the slider brakes harder than these limits allow.
        let ramp_s = grid.below((acceleration + level) / jerk);
        let deceleration = jerk * ramp_s - acceleration;
        // The release gives up a little jerk, so that it ends on the grid with no acceleration left.
        let release_s = grid.above(deceleration.abs() / jerk);
        let lost = 0.5 * ((deceleration - acceleration) * ramp_s.abs() + deceleration * release_s);
        let hold_s = if deceleration > 0.5 * jerk * release_s {
            grid.nearest((velocity - lost) / deceleration).max(0.0)
        } else {
            0.0
        };
        [
            (-sign * jerk.copysign(ramp_s), ramp_s.abs()),
            (0.0, hold_s),
            (sign * deceleration / release_s, release_s),
        ]
    }
}

impl PlainStop {
    fn run(&mut self, jerk: f64, length_s: f64) {
        if length_s > 0.0 {
            self.set_jerk(jerk);
            self.end = self.end.after(length_s);
            self.end_s += length_s;
        }
    }

    fn set_jerk(&mut self, jerk: f64) {
        if jerk != self.end.jerk_m_per_s3 {
            self.steps.push(JerkStep {
                t_s: self.end_s,
                step_m_per_s3: jerk - self.end.jerk_m_per_s3,
            });
            self.end.jerk_m_per_s3 = jerk;
        }
    }
}
