//! A certified move, and how to sample it.

use num_complex::Complex64;

use super::Method;
use super::certify::{self, Knots};
use super::machine::Machine;
use crate::resonance::Resonance;

/// A change of the jerk. A profile is a list of these.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct JerkStep {
    /// When, from the start of the move.
    pub t_s: f64,
    /// By how much the jerk changes.
    pub step_m_per_s3: f64,
}

/// Where the slider is at one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setpoint {
    /// The distance from the start of the move.
    pub position_m: f64,
    /// The velocity.
    pub velocity_m_per_s: f64,
    /// The acceleration.
    pub acceleration_m_per_s2: f64,
    /// The jerk from this instant on.
    pub jerk_m_per_s3: f64,
}

impl Setpoint {
    /// The state after `dt_s` more of the same jerk.
    #[inline]
    pub(super) fn after(&self, dt_s: f64) -> Self {
        let Self {
            position_m: position,
            velocity_m_per_s: velocity,
            acceleration_m_per_s2: acceleration,
            jerk_m_per_s3: jerk,
        } = *self;
        let gain = jerk * dt_s;
        Self {
            position_m: position
                + dt_s * (velocity + dt_s * (0.5 * acceleration + gain * (1.0 / 6.0))),
            velocity_m_per_s: velocity + dt_s * (acceleration + 0.5 * gain),
            acceleration_m_per_s2: acceleration + gain,
            jerk_m_per_s3: jerk,
        }
    }
}

/// A move from rest at position 0 and time 0 to rest at its distance.
///
/// Only the certifier makes one, so it keeps the limits and the [contract](super::contract).
/// It holds no heap memory, and none of its methods allocates.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub(super) method: Method,
    pub(super) machine: Machine,
    pub(super) distance_m: f64,
    pub(super) duration_s: f64,
    pub(super) reach_m: (f64, f64),
    pub(super) residual_m: f64,
    pub(super) knots: Knots,
}

impl Plan {
    /// The method that really made this plan, which may be a fallback from the one asked for.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The signed distance from start to end.
    pub fn distance_m(&self) -> f64 {
        self.distance_m
    }

    /// The time from start to end, not rounded to cycles.
    pub fn duration_s(&self) -> f64 {
        self.duration_s
    }

    /// The duration in whole cycles, rounded up.
    pub fn cycles(&self, cycle_s: f64) -> u64 {
        // A duration of exactly so many cycles must not gain one from its last few bits.
        (self.duration_s / cycle_s * (1.0 - 16.0 * f64::EPSILON)).ceil() as u64
    }

    /// The amplitude with which the base rings at the end, if it is as the planner was told.
    pub fn predicted_residual_m(&self) -> f64 {
        self.residual_m
    }

    /// The amplitude with which another base would ring at the end of this move.
    pub fn residual_on(&self, resonance: &Resonance) -> f64 {
        certify::residual_m(&self.knots, resonance)
    }

    /// The deflection of a base at `t_s`, during the move or after it.
    pub fn deflection_m(&self, resonance: &Resonance, t_s: f64) -> f64 {
        let pole = -resonance.exponent().conj();
        let passed = self.jerk_steps().take_while(|step| step.t_s <= t_s);
        let phasor: Complex64 = passed
            .map(|step| step.step_m_per_s3 * (pole * (t_s - step.t_s)).exp())
            .sum();
        let ringing = (phasor / (pole * pole)).im / pole.im;
        // The spring follows the slider's acceleration, and the damper makes it late.
        let (now, lag_s) = (self.sample(t_s), -2.0 * pole.re / pole.norm_sqr());
        let following = (now.acceleration_m_per_s2 - lag_s * now.jerk_m_per_s3) / pole.norm_sqr();
        -resonance.mass_ratio() * (following + ringing)
    }

    /// The profile itself, in order of time.
    pub fn jerk_steps(&self) -> impl ExactSizeIterator<Item = JerkStep> + Clone + '_ {
        self.knots.iter().map(|knot| knot.step)
    }

    /// The least and the greatest position on the whole path. A short move can leave the stretch
    /// between its ends.
    pub fn reach_m(&self) -> (f64, f64) {
        self.reach_m
    }

    /// The setpoint at `t_s`: rest at 0 before the move, and exactly at its distance from its end.
    #[inline]
    pub fn sample(&self, t_s: f64) -> Setpoint {
        if t_s >= self.duration_s {
            return Setpoint {
                position_m: self.distance_m,
                ..Setpoint::default()
            };
        }
        // From one cycle to the next a linear search is predictable, and beats a binary one.
        let Some(knot) = self.knots.iter().rfind(|knot| knot.step.t_s <= t_s) else {
            return Setpoint::default();
        };
        let mut setpoint = knot.state.after(t_s - knot.step.t_s);
        if !(self.reach_m.0..=self.reach_m.1).contains(&setpoint.position_m) {
            setpoint.position_m = setpoint.position_m.max(self.reach_m.0).min(self.reach_m.1);
        }
        setpoint
    }
}
