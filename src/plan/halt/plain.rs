//! Stops that keep the limits and take no notice of the base.

use arrayvec::ArrayVec;

use super::Halt;
use crate::plan::steps::Grid;
use crate::plan::{JerkStep, Limits, Setpoint};

pub(super) const MAX_HESITATIONS: usize = 3;

/// Follows the plan for a while, and then goes its own way to rest.
#[derive(Clone)]
pub(super) struct Stop {
    pub leaves_s: f64,
    /// Its own steps: up to four of braking, and eight for each hesitation and the braking after it.
    pub steps: ArrayVec<JerkStep, { 4 + 8 * MAX_HESITATIONS }>,
    pub end_s: f64,
    state: Setpoint,
}

impl Stop {
    /// The quickest stop from the plan's state at `leaves_s`.
    pub fn quickest(halt: &Halt, leaves_s: f64) -> Self {
        Self::leaving(halt, leaves_s).finished(halt)
    }

    /// Goes on from this state as quickly as it can stop, except that after `after_s` the slider
    /// makes for full speed again for `for_s`.
    pub fn hesitating(&self, halt: &Halt, after_s: f64, for_s: f64) -> Self {
        let limit = halt.plan.machine.limits.velocity_m_per_s;
        let full_speed = limit.copysign(halt.plan.distance_m);
        let mut stop = self.clone();
        stop.make_for(0.0, after_s, halt);
        stop.make_for(full_speed, for_s, halt);
        stop.finished(halt)
    }

    /// The plan's state at `leaves_s`, and nothing more yet.
    pub fn leaving(halt: &Halt, leaves_s: f64) -> Self {
        let knots = &halt.plan.knots;
        let passed = knots.partition_point(|knot| knot.step.t_s < leaves_s);
        let last = knots[..passed].last();
        Self {
            leaves_s,
            steps: ArrayVec::new(),
            end_s: leaves_s,
            state: last.map_or_else(Setpoint::default, |knot| {
                knot.state.after(leaves_s - knot.step.t_s)
            }),
        }
    }

    fn finished(mut self, halt: &Halt) -> Self {
        for (jerk, length_s) in self.way_to(0.0, halt) {
            self.run(jerk, length_s);
        }
        self.set_jerk(0.0);
        self.state = Setpoint::default();
        self
    }

    /// Spends `for_s` on the way to a velocity, or at it.
    fn make_for(&mut self, velocity_m_per_s: f64, for_s: f64, halt: &Halt) {
        let mut left_s = halt.grid.nearest(for_s);
        let [ramp, hold, release] = self.way_to(velocity_m_per_s, halt);
        for (jerk, length_s) in [ramp, hold, release, (0.0, f64::INFINITY)] {
            self.run(jerk, length_s.min(left_s));
            left_s -= length_s.min(left_s);
        }
    }

    fn way_to(&self, velocity_m_per_s: f64, halt: &Halt) -> [(f64, f64); 3] {
        braking(
            self.state.velocity_m_per_s - velocity_m_per_s,
            self.state.acceleration_m_per_s2,
            &halt.plan.machine.limits,
            halt.grid,
        )
    }

    fn run(&mut self, jerk: f64, length_s: f64) {
        if length_s > 0.0 {
            self.set_jerk(jerk);
            self.state = self.state.after(length_s);
            self.end_s += length_s;
        }
    }

    fn set_jerk(&mut self, jerk: f64) {
        if jerk != self.state.jerk_m_per_s3 {
            self.steps.push(JerkStep {
                t_s: self.end_s,
                step_m_per_s3: jerk - self.state.jerk_m_per_s3,
            });
            self.state.jerk_m_per_s3 = jerk;
        }
    }
}

/// The `(jerk, length_s)` of the quickest way to rest: ramp to a deceleration, hold it, release it.
fn braking(velocity: f64, acceleration: f64, limits: &Limits, grid: Grid) -> [(f64, f64); 3] {
    let jerk = limits.jerk_m_per_s3;
    // The way that the slider would still be going if the acceleration were just released.
    let sign = (velocity + 0.5 * acceleration * acceleration.abs() / jerk).signum();
    let (velocity, acceleration) = (sign * velocity, sign * acceleration);

    let needed = (jerk * velocity + 0.5 * acceleration * acceleration)
        .max(0.0)
        .sqrt();
    let ramp_s = (acceleration + needed.min(limits.acceleration_m_per_s2)) / jerk;
    let ramp_s = grid.below(ramp_s.max(0.0));
    let deceleration = jerk * ramp_s - acceleration;
    // The release gives up a little jerk, so that it ends on the grid with no acceleration left.
    let release_s = grid.above(deceleration.abs() / jerk);
    let lost = 0.5 * ((deceleration - acceleration) * ramp_s + deceleration * release_s);
    let hold_s = if deceleration > 0.5 * jerk * release_s {
        grid.nearest((velocity - lost) / deceleration).max(0.0)
    } else {
        0.0
    };
    [
        (-sign * jerk, ramp_s),
        (0.0, hold_s),
        (sign * deceleration / release_s, release_s),
    ]
}
