//! What a caller asks of a decision, and what it gets.

use crate::plan::profile::Plan;

/// What `auto` aims for, and how well it knows the base.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stillness {
    /// Slider and base count as still once each is off by less than this: 1e-12 to 1.
    pub tolerance_m: f64,
    /// The relative half-width of the band that holds the true frequency: 0.01 is ±1 %. From 0
    /// to 0.9.
    pub frequency_uncertainty: f64,
}

impl Default for Stillness {
    /// Half a micrometre, with the frequency known to ±1 %.
    fn default() -> Self {
        Self {
            tolerance_m: 0.5e-6,
            frequency_uncertainty: 0.01,
        }
    }
}

/// A plan, and how its method came to be used.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decision {
    /// The certified move.
    pub plan: Plan,
    /// Why `auto` chose this method, or why it stands in for the one that was asked for.
    pub reason: Option<String>,
}

/// Whether a decision may run the solver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Effort {
    Quick,
    Full,
}
