//! The terms of a model.

use std::f64::consts::TAU;

/// One way in which the base rings.
///
/// With the slider at `z` and `μ` its share of the total mass, the mode's part `q` of the base's
/// displacement obeys `q̈ + 2δ·q̇ + ω₀²·q = −share·μ·z̈`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "ring-down", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "daemon", derive(utoipa::ToSchema))]
#[cfg_attr(feature = "ring-down", serde(deny_unknown_fields))]
pub struct Mode {
    /// The damped frequency: the one at which the mode is seen to ring.
    pub frequency_hz: f64,
    /// The damping as a share of critical damping.
    pub damping_ratio: f64,
    /// How strongly the slider drives it, relative to the first mode. It may be negative.
    pub share: f64,
}

impl Mode {
    /// The damped angular frequency, `ω`.
    pub fn damped_rad_per_s(&self) -> f64 {
        TAU * self.frequency_hz
    }

    /// The undamped angular frequency, `ω₀`.
    pub fn natural_rad_per_s(&self) -> f64 {
        self.damped_rad_per_s() / (1.0 - self.damping_ratio * self.damping_ratio).sqrt()
    }

    /// The rate `δ` at which ringing fades, as `exp(−δ·t)`.
    pub fn decay_per_s(&self) -> f64 {
        self.damping_ratio * self.natural_rad_per_s()
    }
}

/// A real pole `σ` of the servo's closed loop, which makes the slider creep up to its target.
///
/// Jerk steps `aᵢ` at times `tᵢ` leave a tail of `|share|·μ·|Σ aᵢ·exp(σ·(tᵢ − t))| / σ³`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "ring-down", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "daemon", derive(utoipa::ToSchema))]
#[cfg_attr(feature = "ring-down", serde(deny_unknown_fields))]
pub struct ServoPole {
    /// The rate `σ` at which the tail fades, as `exp(−σ·t)`.
    pub decay_per_s: f64,
    /// The size of the tail. It may be negative.
    pub share: f64,
}
