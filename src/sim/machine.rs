//! The configured mechanics, from which the virtual machine is built.

use crate::range::within;

/// The configured machine, from which the virtual one is built.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Machine {
    pub slider_mass_kg: f64,
    pub base_mass_kg: f64,
    pub stiffness_n_per_m: f64,
    pub damping_ns_per_m: f64,
    pub counts_per_m: f64,
    /// The velocity limit, which sizes the jump check.
    pub velocity_m_per_s: f64,
    /// The acceleration limit, which sizes the motor, its ramps and the jump check.
    pub acceleration_m_per_s2: f64,
}

impl Machine {
    /// The motor's rating, unless `[sim]` gives another: just enough for the acceleration limit.
    pub fn rated_force_n(&self) -> f64 {
        self.slider_mass_kg * self.acceleration_m_per_s2
    }

    #[rustfmt::skip]
    pub(super) fn validate(&self) -> Result<(), String> {
        let positive = 1e-12..=1e15;
        within("the slider's mass in kg", self.slider_mass_kg, positive.clone())?;
        within("the base's mass in kg", self.base_mass_kg, 0.0..=1e15)?;
        within("the scale in counts/m", self.counts_per_m, positive.clone())?;
        within("the velocity limit in m/s", self.velocity_m_per_s, positive.clone())?;
        within("the acceleration limit in m/s²", self.acceleration_m_per_s2, positive)
    }
}
