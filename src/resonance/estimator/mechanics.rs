//! A mode as a signal shows it.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::setup::{Setup, Signal};
use crate::resonance::{Mode, Model};

/// How a mode responds to an acceleration `u`.
///
/// Its state obeys `ẋ = pole·x + u`, and it displaces the base by `Re(coupling·(i/ω)·x)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Response {
    /// `−δ + iω`, in 1/s.
    pub pole: Complex64,
    /// `share·μ`, times the sensor's errors of scale, sign and delay.
    pub coupling: Complex64,
}

impl Response {
    /// The modes of a model, as a perfect sensor would show them.
    pub fn of_model(model: &Model) -> impl Iterator<Item = Self> + '_ {
        model.modes().map(|mode| Self {
            pole: pole_of(&mode),
            coupling: (mode.share * model.first().mass_ratio()).into(),
        })
    }

    /// The displacement for a unit of the state.
    pub fn displacement_gain(&self) -> Complex64 {
        self.coupling * Complex64::I / self.pole.im
    }

    /// The signal for a unit of the state.
    pub fn gain(&self, setup: &Setup, signal: Signal) -> Complex64 {
        self.displacement_gain() * setup.per_metre(signal, self.pole)
    }

    /// The static deflection for a unit of acceleration.
    pub fn compliance_s2(&self) -> f64 {
        self.coupling.norm() / self.pole.norm_sqr()
    }

    /// The sensor's delay, if this is a mode with a positive or a negative share. It is ambiguous
    /// by half a period.
    pub fn delay_s(&self) -> f64 {
        -(self.coupling.im / self.coupling.re).atan() / self.pole.im
    }

    /// The coupling relative to the first mode's, with the sensor's sign and delay taken out. For
    /// a mode of the base this is its share, and nearly real.
    pub fn relative_to(&self, first: &Self) -> Complex64 {
        self.coupling / first.coupling * ((self.pole - first.pole) * first.delay_s()).exp()
    }

    pub fn share(&self, first: &Self) -> f64 {
        let relative = self.relative_to(first);
        relative.norm().copysign(relative.re)
    }
}

/// The pole `−δ + iω`, in 1/s.
pub(super) fn pole_of(mode: &Mode) -> Complex64 {
    Complex64::new(-mode.decay_per_s(), mode.damped_rad_per_s())
}

/// The mode with this pole. One that seems to grow is taken as undamped.
pub(super) fn mode_at(pole: Complex64, share: f64) -> Mode {
    Mode {
        frequency_hz: pole.im / TAU,
        damping_ratio: (-pole.re).max(0.0) / pole.norm(),
        share,
    }
}

/// The greater of two poles' frequencies, divided by the lesser.
pub(super) fn frequency_ratio(a: Complex64, b: Complex64) -> f64 {
    (a.im / b.im).max(b.im / a.im)
}

/// How much a relative error of a mode's pole adds to the residual, compared with the first mode's.
pub(super) fn error_weight(mode: &Mode, first_hz: f64) -> f64 {
    (mode.share.abs() * (first_hz / mode.frequency_hz).powi(2)).min(1.0)
}
