//! A machine of several modes and servo poles that follows plans from any state, and checks them.
//!
//! It solves each mode's differential equation between the jerk steps, and uses none of the
//! planner's sums. It keeps its own state from plan to plan, so it checks `State` too.

use stillpoint::plan::{Goal, Limits, Plan};
use stillpoint::resonance::{Mode, Model, Ringing};

use crate::witness::ensure;

const SLACK: f64 = 1.0 + 1e-9;

#[derive(Clone, Debug)]
pub struct Plant {
    model: Model,
    velocity: f64,
    /// A rounded sum and its error: a cruise of an hour shows the last bit of an acceleration.
    acceleration: [f64; 2],
    /// Each mode's displacement and its rate.
    modes: Vec<[f64; 2]>,
    /// The jerk through a first-order lag, for each servo pole.
    lags: Vec<f64>,
}

impl Plant {
    /// A slider on a base that only bends under its acceleration.
    pub fn new(model: Model, velocity: f64, acceleration: f64) -> Self {
        let bent = |mode| [compliance(&model, &mode) * acceleration, 0.0];
        Self {
            model,
            velocity,
            acceleration: [acceleration, 0.0],
            modes: model.modes().map(bent).collect(),
            lags: vec![0.0; model.servo_poles().len()],
        }
    }

    /// Adds free ringing to a mode.
    pub fn knock(&mut self, index: usize, ringing: Ringing) {
        let mode = self.model.modes().nth(index).unwrap();
        let (sin, cos) = ringing.phase_rad().sin_cos();
        let rate = -mode.decay_per_s() * cos - mode.damped_rad_per_s() * sin;
        self.modes[index][0] += ringing.amplitude_m() * cos;
        self.modes[index][1] += ringing.amplitude_m() * rate;
    }

    /// Follows a plan up to `until_s`, unchecked.
    pub fn follow(&mut self, plan: &Plan, until_s: f64) {
        for (from_s, to_s, jerk) in stretches(plan) {
            self.run(jerk, (to_s.min(until_s) - from_s).max(0.0));
        }
        self.run(0.0, (until_s - plan.duration_s()).max(0.0));
    }

    /// Follows a whole plan, and checks its start, its limits, its travel and its end.
    pub fn check(&mut self, plan: &Plan, limits: &Limits, goal: Goal) -> Result<(), String> {
        let Limits {
            velocity_m_per_s: top,
            acceleration_m_per_s2: hardest,
            jerk_m_per_s3: sharpest,
        } = *limits;
        let start = plan.sample(0.0);
        let (v0, a0) = (start.velocity_m_per_s, start.acceleration_m_per_s2);
        if plan.duration_s() > 0.0 {
            ensure!(start.position_m == 0.0, start);
            ensure!((v0 - self.velocity).abs() < 1e-9, start, self.velocity);
            ensure!(
                (a0 - self.acceleration[0]).abs() < 1e-7,
                start,
                self.acceleration
            );
            (self.velocity, self.acceleration) = (v0, [a0, 0.0]);
        }
        // A start beyond the limits may stay out for a plain braking and a period of each mode.
        let forced = v0.abs().max((v0 + 0.5 * a0 * a0.abs() / sharpest).abs());
        let periods_s: f64 = self
            .model
            .modes()
            .map(|mode| mode.frequency_hz.recip())
            .sum();
        let inside_by_s = match forced > SLACK * top || a0.abs() > SLACK * hardest {
            true => {
                (forced - top).max(0.0) / hardest
                    + (a0.abs() + 2.0 * hardest) / sharpest
                    + periods_s
            }
            false => -1.0,
        };
        let (low_m, high_m) = plan.reach_m();
        ensure!(
            goal.travel_m.0 <= low_m && high_m <= goal.travel_m.1,
            low_m,
            high_m
        );

        let mut position = 0.0;
        for (from_s, to_s, jerk) in stretches(plan) {
            ensure!(jerk.abs() <= SLACK * sharpest, from_s, jerk);
            let (velocity, acceleration) =
                (self.velocity, self.acceleration[0] + self.acceleration[1]);
            let length_s = to_s - from_s;
            let travelled = |t: f64| t * (velocity + t * (acceleration / 2.0 + t * jerk / 6.0));
            let turn_s = (-acceleration / jerk).max(0.0).min(length_s);
            for t in (1..=8)
                .map(|part| length_s * f64::from(part) / 8.0)
                .chain([turn_s])
            {
                let is_braking = from_s + t < inside_by_s;
                let allowed = |limit: f64, given: f64| {
                    SLACK * if is_braking { limit.max(given) } else { limit }
                };
                let (a, v) = (
                    acceleration + jerk * t,
                    velocity + t * (acceleration + 0.5 * jerk * t),
                );
                let x = position + travelled(t);
                ensure!(a.abs() <= allowed(hardest, a0.abs()), from_s + t, a);
                ensure!(v.abs() <= allowed(top, forced), from_s + t, v);
                ensure!(low_m - 1.1e-9 <= x && x <= high_m + 1.1e-9, from_s + t, x);
                ensure!(
                    (plan.sample(from_s + t).position_m - x).abs() <= 1.1e-9,
                    from_s + t,
                    x
                );
            }
            position += travelled(length_s);
            self.run(jerk, length_s);
        }
        let rounding_s = 8.0 * f64::EPSILON * plan.duration_s();
        ensure!((position - goal.distance_m).abs() <= 1.1e-9, position);
        ensure!(
            self.velocity.abs() <= 1e-9 * top.max(forced) + hardest * rounding_s,
            self.velocity
        );
        ensure!(
            self.acceleration[0].abs() <= 1e-9 * hardest.max(a0.abs()) + sharpest * rounding_s,
            self.acceleration
        );
        Ok(())
    }

    /// The sum of the modes' amplitudes, with the slider at rest.
    pub fn ringing_m(&self) -> f64 {
        let amplitude = |(mode, [x, rate]): (Mode, &[f64; 2])| {
            x.hypot((rate + mode.decay_per_s() * x) / mode.damped_rad_per_s())
        };
        self.model.modes().zip(&self.modes).map(amplitude).sum()
    }

    /// The sum of the servo's tails.
    pub fn tail_m(&self) -> f64 {
        let poles = self.model.servo_poles().iter().zip(&self.lags);
        let sizes = poles.map(|(pole, lag)| (pole.share * lag).abs() / pole.decay_per_s.powi(2));
        self.model.first().mass_ratio() * sizes.sum::<f64>()
    }

    /// Waits at rest until ringing and tails are within a tolerance, and returns that time.
    pub fn wait_s(&mut self, tolerance_m: f64) -> f64 {
        let mut waited_s = 0.0;
        self.acceleration = [0.0; 2];
        while self.ringing_m().max(self.tail_m()) > tolerance_m {
            let step_s = 2e-5 + 1e-3 * waited_s;
            self.run(0.0, step_s);
            waited_s += step_s;
        }
        waited_s
    }

    fn run(&mut self, jerk: f64, length_s: f64) {
        let before = self.acceleration[0] + self.acceleration[1];
        let (old, gain) = (self.acceleration[0], jerk * length_s);
        let (big, small) = if old.abs() > gain.abs() {
            (old, gain)
        } else {
            (gain, old)
        };
        let lost = (big - (old + gain)) + small + jerk.mul_add(length_s, -gain);
        self.acceleration = [old + gain, self.acceleration[1] + lost];
        self.velocity += length_s * (before + 0.5 * gain);

        for (mode, [x, rate]) in self.model.modes().zip(&mut self.modes) {
            let (decay, omega) = (mode.decay_per_s(), mode.damped_rad_per_s());
            let compliance = compliance(&self.model, &mode);
            let lag_s = 2.0 * decay / mode.natural_rad_per_s().powi(2);
            let forced = |acceleration: f64| compliance * (acceleration - lag_s * jerk);
            let free = *x - forced(before);
            let quadrature = (*rate - compliance * jerk + decay * free) / omega;
            let ((sin, cos), fade) = ((omega * length_s).sin_cos(), (-decay * length_s).exp());
            let (free, quadrature) = (
                fade * (free * cos + quadrature * sin),
                fade * (quadrature * cos - free * sin),
            );
            *x = free + forced(before + gain);
            *rate = omega * quadrature - decay * free + compliance * jerk;
        }
        for (pole, lag) in self.model.servo_poles().iter().zip(&mut self.lags) {
            let steady = jerk / pole.decay_per_s;
            *lag = steady + (*lag - steady) * (-pole.decay_per_s * length_s).exp();
        }
    }
}

/// A mode's static displacement for a unit of acceleration.
fn compliance(model: &Model, mode: &Mode) -> f64 {
    -mode.share * model.first().mass_ratio() / mode.natural_rad_per_s().powi(2)
}

/// The start, the end and the jerk of each stretch between steps.
fn stretches(plan: &Plan) -> impl Iterator<Item = (f64, f64, f64)> {
    plan.jerk_steps().scan((0.0, 0.0), |(t_s, jerk), step| {
        let stretch = (*t_s, step.t_s, *jerk);
        (*t_s, *jerk) = (step.t_s, *jerk + step.step_m_per_s3);
        Some(stretch)
    })
}
