//! A certified move, and how to sample it.

use num_complex::Complex64;

use super::knot::{JerkStep, Setpoint, decay, real_step_sum, slope_after, step_sum};
use super::knots::Knots;
use super::machine::{Limits, Machine};
use super::method::Method;
use super::pole::{Pole, PoleSet};
use super::state::Start;
use crate::resonance::{Model, Resonance};

/// A move from position 0 at time 0 to rest at its distance.
///
/// Only the certifier makes one, so it keeps the limits and the [contract](super::contract).
/// It holds no heap memory, and none of its methods allocates.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub(super) method: Method,
    pub(super) machine: Machine,
    pub(super) start: Start,
    pub(super) distance_m: f64,
    pub(super) duration_s: f64,
    pub(super) reach_m: (f64, f64),
    pub(super) peak_speed_m_per_s: f64,
    pub(super) residual_m: f64,
    pub(super) tail_m: f64,
    pub(super) cancelled: PoleSet,
    pub(super) knots: Knots,
}

impl Plan {
    /// The method that really made this plan, which may be a fallback from the one asked for.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The limits that it keeps. The jerk is below the planner's if the move lasts too long to
    /// time sharper pulses.
    pub fn limits(&self) -> Limits {
        self.machine.limits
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

    /// The residual if the base is as the planner was told: the sum of all modes' amplitudes.
    pub fn predicted_residual_m(&self) -> f64 {
        self.residual_m
    }

    /// How far the servo's poles may leave the slider from its target as the move ends.
    pub fn predicted_tail_m(&self) -> f64 {
        self.tail_m
    }

    /// The amplitude with which another base would ring at the end of this move.
    pub fn residual_on(&self, resonance: &Resonance) -> f64 {
        self.left_in(&resonance.into())
    }

    /// The amplitude with which each mode of any model would ring at the end of this move.
    pub fn residuals_m(&self, model: &Model) -> impl Iterator<Item = f64> {
        Pole::modes_of(model).map(|mode| self.left_in(&mode))
    }

    /// The deflection of a base at `t_s`, during the move or after it.
    pub fn deflection_m(&self, resonance: &Resonance, t_s: f64) -> f64 {
        self.deflection_of(&resonance.into(), t_s)
    }

    /// Each mode's part of the deflection at `t_s`. The base's displacement is their sum.
    pub fn deflections_m(&self, model: &Model, t_s: f64) -> impl Iterator<Item = f64> {
        Pole::modes_of(model).map(move |mode| self.deflection_of(&mode, t_s))
    }

    /// The profile itself, in order of time.
    pub fn jerk_steps(&self) -> impl ExactSizeIterator<Item = JerkStep> + Clone + '_ {
        self.knots.steps().iter().copied()
    }

    /// The least and the greatest position on the whole path. A short move can leave the stretch
    /// between its ends.
    pub fn reach_m(&self) -> (f64, f64) {
        self.reach_m
    }

    /// How far the path passes its target or backs away from its start, whichever is more.
    pub fn overshoot_m(&self) -> f64 {
        let (from_m, to_m) = (self.start.setpoint.position_m, self.distance_m);
        (from_m.min(to_m) - self.reach_m.0).max(self.reach_m.1 - from_m.max(to_m))
    }

    /// The setpoint at `t_s`: its start before the move, and exactly its distance from its end.
    #[inline]
    pub fn sample(&self, t_s: f64) -> Setpoint {
        if t_s >= self.duration_s {
            return Setpoint {
                position_m: self.distance_m,
                ..Setpoint::default()
            };
        }
        // From one cycle to the next a linear search is predictable, and beats a binary one.
        let steps = self.knots.steps();
        let Some(index) = steps.iter().rposition(|step| step.t_s <= t_s) else {
            return self.start.setpoint;
        };
        let mut setpoint = self.knots.state(index).after(t_s - steps[index].t_s);
        if !(self.reach_m.0..=self.reach_m.1).contains(&setpoint.position_m) {
            setpoint.position_m = setpoint.position_m.max(self.reach_m.0).min(self.reach_m.1);
        }
        setpoint
    }

    /// Whether it keeps a speed limit that is at least its own, or slows down into it. From a start
    /// in motion, its jerk may be too low for that.
    #[cfg(feature = "daemon")]
    pub(crate) fn keeps_to_speed(&self, limit_m_per_s: f64) -> bool {
        (self.start.setpoint).is_released_within(self.limits().jerk_m_per_s3, limit_m_per_s)
    }

    /// How many different modes a stop has to leave still.
    #[cfg(feature = "daemon")]
    pub(crate) fn mode_count(&self) -> usize {
        self.machine.modes().len()
    }

    fn deflection_of(&self, mode: &Pole, t_s: f64) -> f64 {
        let following = self.sample(t_s).acceleration_m_per_s2 / mode.exponent.norm_sqr();
        mode.ringing(self.sum_at(mode, t_s)).0.re - mode.gain * following
    }

    /// The amplitude that the move leaves in any pole, such as one of its own detuned.
    pub(super) fn left_in(&self, pole: &Pole) -> f64 {
        pole.amplitude_m(step_sum(
            self.knots.steps(),
            pole.exponent,
            self.initial_sum(pole),
        ))
    }

    /// The instant `t_s` as the start of another profile, on any machine's poles.
    pub(super) fn start_at(&self, machine: &Machine, t_s: f64) -> Start {
        let poles = machine.poles().iter();
        Start {
            t_s,
            setpoint: Setpoint {
                jerk_m_per_s3: 0.0,
                ..self.sample(t_s)
            },
            sums: poles.map(|pole| self.sum_at(pole, t_s)).collect(),
            ..Start::default()
        }
    }

    /// A pole's step sum at `t_s`, with a last step to zero jerk.
    fn sum_at(&self, pole: &Pole, t_s: f64) -> Complex64 {
        let (passed, jerk) = self.knots.before(t_s);
        let last_s = passed.last().map_or(self.start.t_s, |last| last.t_s);
        let jerk = if t_s > self.duration_s { 0.0 } else { jerk };
        let (initial, since_s) = (self.initial_sum(pole), (t_s - last_s).max(0.0));
        if !pole.is_mode() && !passed.is_empty() {
            let last = JerkStep {
                t_s,
                step_m_per_s3: -jerk,
            };
            return real_step_sum(passed.iter().chain([&last]), pole.exponent.re, initial);
        }
        step_sum(passed, pole.exponent, initial) * decay(pole.exponent, since_s) - jerk
    }

    /// The derivative of that sum by the pole's exponent.
    pub(super) fn slope_at(&self, pole: &Pole, t_s: f64) -> Complex64 {
        let (sum, slope) = self.initial(pole);
        let passed = self.jerk_steps().take_while(|step| step.t_s < t_s);
        slope_after((self.start.t_s, sum, slope), passed, pole.exponent, t_s)
    }

    fn initial_sum(&self, pole: &Pole) -> Complex64 {
        self.initial(pole).0
    }

    /// A pole's step sum at the start, and its slope. The past is only known by what it left in this
    /// plan's own poles, so another pole extrapolates from the nearest, or has none if that is far off.
    fn initial(&self, pole: &Pole) -> (Complex64, Complex64) {
        const NEAR: f64 = 0.3;
        let gap = |own: &Pole| (own.exponent - pole.exponent).norm_sqr();
        let nearest = (self
            .machine
            .poles()
            .iter()
            .enumerate()
            .take(self.start.sums.len()))
        .filter(|(_, own)| own.gain != 0.0 && own.is_mode() == pole.is_mode())
        .filter(|(_, own)| gap(own) <= NEAR * NEAR * own.exponent.norm_sqr())
        .min_by(|a, b| gap(a.1).total_cmp(&gap(b.1)));
        nearest.map_or_else(Default::default, |(index, own)| {
            let slope = self.start.slope(index);
            let change = slope * (pole.exponent - own.exponent);
            // The true sum rotates with the frequency and does not grow, so the linear
            // extrapolation is capped at the sum of one pulse's two steps.
            let share = 2.0 * self.machine.limits.jerk_m_per_s3 / change.norm_sqr().sqrt();
            (self.start.sum(index) + change * share.min(1.0), slope)
        })
    }
}
