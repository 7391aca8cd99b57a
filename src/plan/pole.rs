//! Modes and servo poles in the one form that planning needs.
//!
//! What a profile leaves in a pole with the exponent `s` is proportional to its *step sum*,
//! `Σ aᵢ·exp(s·(tᵢ − t))` over the jerk steps `aᵢ` at times `tᵢ`.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::contract::{MAX_MODES, MAX_SERVO_POLES};
use crate::resonance::{Model, Resonance, Ringing, ServoPole};

/// The most modes and servo poles together.
pub(super) const MAX_POLES: usize = MAX_MODES + MAX_SERVO_POLES;

/// A pole of the machine's response: complex for a mode, real for the servo.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pole {
    /// `s = δ + iω` for a mode, `σ` for a servo pole.
    pub exponent: Complex64,
    /// `share·μ`, and on a line times the axis's direction. It may be negative or zero.
    pub gain: f64,
}

impl From<&Resonance> for Pole {
    fn from(resonance: &Resonance) -> Self {
        Self {
            exponent: resonance.exponent(),
            gain: resonance.mass_ratio(),
        }
    }
}

impl Pole {
    pub fn modes_of(model: &Model) -> impl Iterator<Item = Self> {
        let first = Self::from(&model.first());
        let further = model.further_modes().iter().map(move |mode| Self {
            exponent: Complex64::new(mode.decay_per_s(), mode.damped_rad_per_s()),
            gain: mode.share * first.gain,
        });
        std::iter::once(first).chain(further)
    }

    pub fn of_servo(pole: &ServoPole, mass_ratio: f64) -> Self {
        Self {
            exponent: pole.decay_per_s.into(),
            gain: pole.share * mass_ratio,
        }
    }

    pub fn is_mode(&self) -> bool {
        self.exponent.im != 0.0
    }

    /// `ω` of a mode, `σ` of a servo pole.
    pub fn rate_per_s(&self) -> f64 {
        match self.is_mode() {
            true => self.exponent.im,
            false => self.exponent.re,
        }
    }

    pub fn period_s(&self) -> f64 {
        TAU / self.rate_per_s()
    }

    /// The size of the ringing, or of the tail, that a step sum stands for.
    pub fn amplitude_m(&self, sum: Complex64) -> f64 {
        self.gain.abs() * sum.norm_sqr().sqrt() / (self.exponent.norm_sqr() * self.rate_per_s())
    }

    /// The ringing of a step sum. A servo pole's tail is its real part.
    pub fn ringing(&self, sum: Complex64) -> Ringing {
        Ringing((self.gain * sum / self.divisor()).conj())
    }

    /// The step sum of a ringing. It is zero for a pole that the slider cannot drive.
    pub fn step_sum(&self, ringing: Ringing) -> Complex64 {
        match self.gain {
            0.0 => Complex64::ZERO,
            gain => ringing.0.conj() * self.divisor() / gain,
        }
    }

    fn divisor(&self) -> Complex64 {
        let s = self.exponent;
        match self.is_mode() {
            true => s * s * Complex64::new(0.0, s.im),
            false => s * s * s,
        }
    }
}

/// Some of a machine's poles, by their indices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct PoleSet(u32);

impl PoleSet {
    pub const NONE: Self = Self(0);

    /// The indices below `count`.
    pub fn first(count: usize) -> Self {
        Self((1 << count) - 1)
    }

    pub fn contains(self, index: usize) -> bool {
        self.0 >> index & 1 == 1
    }
}

impl FromIterator<usize> for PoleSet {
    fn from_iter<I: IntoIterator<Item = usize>>(indices: I) -> Self {
        Self(indices.into_iter().fold(0, |set, index| set | 1 << index))
    }
}
