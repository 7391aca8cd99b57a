//! The free vibration of one mode.

use std::ops::{Add, Sub};

use num_complex::Complex64;

use super::mode::Mode;

/// What a mode does beyond following the slider's acceleration, as of some instant.
///
/// If the acceleration is held from that instant, then a time `t` later the mode adds
/// `amplitude_m·exp(−δ·t)·cos(ω·t + phase_rad)` to its static deflection `−share·μ·z̈/ω₀²`. So it
/// depends on the mode's displacement and velocity and on the acceleration, but not on the jerk.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ringing(pub(crate) Complex64);

impl Ringing {
    /// The ringing of this amplitude and phase.
    pub fn new(amplitude_m: f64, phase_rad: f64) -> Self {
        Self(Complex64::from_polar(amplitude_m, phase_rad))
    }

    /// The amplitude.
    pub fn amplitude_m(self) -> f64 {
        self.0.norm()
    }

    /// The phase, from −π to π.
    pub fn phase_rad(self) -> f64 {
        self.0.arg()
    }

    /// What is left of it `elapsed_s` later.
    pub fn after(self, mode: &Mode, elapsed_s: f64) -> Self {
        let pole = Complex64::new(-mode.decay_per_s(), mode.damped_rad_per_s());
        Self(self.0 * (pole * elapsed_s).exp())
    }
}

impl Add for Ringing {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Ringing {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}
