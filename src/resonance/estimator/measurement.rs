//! A measured pole, with its errors.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::observation::Estimate;
use super::reject::RejectReason;
use crate::resonance::Resonance;

/// A measured pole `−δ + iω`, in 1/s.
///
/// What a move leaves ringing grows with the distance between the planned and the true pole,
/// whichever way it points. So one radius describes the error of frequency and damping alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub(super) pole: Complex64,
    /// Three standard deviations of the error from noise, which averages out.
    pub(super) scatter: f64,
    /// The error if as much misfit hides in the pole as shows in the residual. It may be the
    /// same in every move.
    pub(super) bias: f64,
    /// Whether it may be believed without a second one. For that the base must have been all but
    /// still at first, or a hum close to the resonance can pass for an earlier move's ringing.
    pub(super) stands_alone: bool,
}

impl Measurement {
    pub(super) fn radius(&self) -> f64 {
        self.scatter + self.bias
    }

    /// The masses of `masses` with this pole.
    pub(super) fn estimate(&self, masses: &Resonance) -> Result<Estimate, RejectReason> {
        let frequency_hz = self.pole.im / TAU;
        let ratio = (-self.pole.re).max(0.0) / self.pole.norm();
        let resonance = masses.with_frequency(frequency_hz, ratio).ok();
        let estimate = resonance.map(|resonance| Estimate {
            resonance,
            frequency_uncertainty: self.radius() / self.pole.im,
        });
        estimate
            .filter(|_| self.pole.re <= self.radius())
            .ok_or(RejectReason::Growing { frequency_hz })
    }
}

/// The pole `−δ + iω` of a resonance, in 1/s.
pub(super) fn pole_of(resonance: &Resonance) -> Complex64 {
    -resonance.exponent().conj()
}
