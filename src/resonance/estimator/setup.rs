//! What the estimator is told about an axis, and what it hands back.

use num_complex::Complex64;

use super::history::Observation;
use super::settings::EstimatorSettings;
use crate::resonance::{Mode, Model, ServoPole};

/// The jerk steps of a move that ignores a mode add up to about this many steps of the jerk limit.
const COHERENT_STEPS: f64 = 6.0;

/// What shows the base's motion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    /// A sensor of the base's deflection, in m.
    Displacement,
    /// An accelerometer on the base, in m/s².
    Acceleration,
    /// The drive's force, `m_s·(ẍ + z̈)` plus friction, in N.
    Force,
}

impl Signal {
    pub(super) fn read(self, observation: &Observation) -> Option<f64> {
        match self {
            Self::Displacement | Self::Acceleration => observation.base,
            Self::Force => observation.force_n,
        }
    }
}

/// What stays the same while an axis runs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Setup {
    pub settings: EstimatorSettings,
    pub commissioned: Model,
    /// What the base sensor measures, if there is one.
    pub signal: Option<Signal>,
    pub cycle_s: f64,
    pub count_m: f64,
    pub tolerance_m: f64,
    /// Velocity, acceleration and jerk.
    pub limits: (f64, f64, f64),
}

/// A model that measurements support.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub model: Model,
    /// How far the poles can be off, as a share of their frequency: about three standard
    /// deviations. A further mode's error counts in proportion to the residual that it can leave.
    pub frequency_uncertainty: f64,
}

impl Setup {
    /// The signal that the modes are fitted to.
    pub(super) fn fitted_signal(&self) -> Signal {
        self.signal.unwrap_or(Signal::Force)
    }

    pub(super) fn mass_ratio(&self) -> f64 {
        self.commissioned.first().mass_ratio()
    }

    /// What `signal` shows of one metre of ringing with this pole.
    pub(super) fn per_metre(&self, signal: Signal, pole: Complex64) -> Complex64 {
        match signal {
            Signal::Displacement => Complex64::ONE,
            Signal::Acceleration => pole * pole,
            Signal::Force => pole * pole * self.commissioned.first().slider_mass_kg(),
        }
    }

    /// The residual that a move can leave in a mode that it ignores.
    pub(super) fn residual_if_ignored_m(&self, mode: &Mode) -> f64 {
        self.step_response_m(mode.share, mode.natural_rad_per_s()) * COHERENT_STEPS
    }

    /// Whether plans must cancel this mode. Half the tolerance is left for all the others.
    pub(super) fn mode_matters(&self, mode: &Mode) -> bool {
        self.residual_if_ignored_m(mode) > self.tolerance_m / 2.0
    }

    /// Likewise. A tail does not oscillate, so only a move's last jerk steps add to it.
    pub(super) fn servo_pole_matters(&self, pole: &ServoPole) -> bool {
        self.step_response_m(pole.share, pole.decay_per_s) > self.tolerance_m / 4.0
    }

    /// What one step to the jerk limit leaves, unless the acceleration limit cuts it short.
    fn step_response_m(&self, share: f64, rate_per_s: f64) -> f64 {
        let (_, acceleration, jerk) = self.limits;
        share.abs() * self.mass_ratio() * (jerk / rate_per_s).min(acceleration) / rate_per_s.powi(2)
    }

    /// Above this angular frequency, a mode with a share of 1 does not matter.
    pub(super) fn highest_mode_rad_per_s(&self) -> f64 {
        (2.0 * COHERENT_STEPS * self.mass_ratio() * self.limits.2 / self.tolerance_m).cbrt()
    }
}
