//! Tools for writing down a profile so that its pulses cancel exactly.
//!
//! An acceleration of 1e-13 m/s² left over from rounding moves the slider by 50 nm in a cruise
//! of 1000 s. Times and jerks that lie on a [`Grid`] add up with no rounding at all.

use arrayvec::ArrayVec;

use super::contract::MAX_STEPS;
use super::knot::JerkStep;

/// The multiples of a power of two, so fine that they only just add up without rounding.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    spacing: f64,
}

impl Grid {
    /// The finest grid on which sums up to `greatest` are exact.
    pub fn up_to(greatest: f64) -> Self {
        const EXPONENT_BITS: u64 = 0x7ff << 52;
        let power_of_two = f64::from_bits(greatest.to_bits() & EXPONENT_BITS);
        Self {
            spacing: (power_of_two * f64::EPSILON).max(f64::MIN_POSITIVE),
        }
    }

    /// The grid for the steps of a profile with this much jerk, several of which may coincide.
    pub fn for_jerk(jerk_m_per_s3: f64) -> Self {
        Self::up_to(8.0 * jerk_m_per_s3.abs())
    }

    pub fn nearest(self, value: f64) -> f64 {
        (value / self.spacing).round_ties_even() * self.spacing
    }

    pub fn above(self, value: f64) -> f64 {
        (value / self.spacing).ceil() * self.spacing
    }

    pub fn below(self, value: f64) -> f64 {
        (value / self.spacing).floor() * self.spacing
    }
}

/// A share of a jerk, on a grid coarse enough to turn 799.999…98 back into 800.
pub(super) fn share_of(jerk_m_per_s3: f64, share: f64) -> f64 {
    Grid::for_jerk(32.0 * jerk_m_per_s3).nearest(share * jerk_m_per_s3)
}

/// Jerk steps in order of time, with one step for each instant.
#[derive(Clone, Debug, Default)]
pub(super) struct Steps(ArrayVec<JerkStep, { MAX_STEPS + 1 }>);

impl Steps {
    /// Adds a step anywhere. An overfull list stays too long for the certifier to accept.
    #[inline]
    pub fn add(&mut self, t_s: f64, step_m_per_s3: f64) {
        if self.0.is_full() || step_m_per_s3 == 0.0 {
            return;
        }
        let step = JerkStep { t_s, step_m_per_s3 };
        if self.0.last().is_none_or(|last| last.t_s < t_s) {
            self.0.push(step);
        } else {
            self.merge(step);
        }
    }

    /// Adds a weighted copy of a profile.
    pub fn add_scaled(&mut self, steps: &[JerkStep], weight: f64) {
        for step in steps {
            self.add(step.t_s, weight * step.step_m_per_s3);
        }
    }

    /// Makes the profile last until `t_s`, if it ends before.
    pub fn wait_until(&mut self, t_s: f64) {
        if self.0.last().is_some_and(|last| last.t_s < t_s) {
            let step_m_per_s3 = 0.0;
            let _ = self.0.try_push(JerkStep { t_s, step_m_per_s3 });
        }
    }

    fn merge(&mut self, step: JerkStep) {
        let JerkStep { t_s, step_m_per_s3 } = step;
        match self
            .0
            .partition_point(|earlier| earlier.t_s <= t_s)
            .checked_sub(1)
        {
            Some(index) if self.0[index].t_s == t_s => {
                self.0[index].step_m_per_s3 += step_m_per_s3;
                if self.0[index].step_m_per_s3 == 0.0 {
                    self.0.remove(index);
                }
            }
            Some(index) => self.0.insert(index + 1, step),
            None => self.0.insert(0, step),
        }
    }

    /// From `from_s` on, makes the jerk exactly zero wherever only the rounding of steps of this
    /// size is left.
    pub fn settle_from(&mut self, from_s: f64, size_m_per_s3: f64) {
        let (mut jerk, rounding) = (0.0, 16.0 * f64::EPSILON * size_m_per_s3);
        for step in &mut self.0 {
            if step.t_s >= from_s && f64::abs(jerk + step.step_m_per_s3) < rounding {
                step.step_m_per_s3 = -jerk;
            }
            jerk += step.step_m_per_s3;
        }
    }

    pub fn as_slice(&self) -> &[JerkStep] {
        &self.0
    }
}
