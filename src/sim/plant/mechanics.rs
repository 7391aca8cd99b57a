//! The machine's true parameters, and the equations that they give.

use std::f64::consts::TAU;

use super::equations::{BaseMode, Control, Equations};
use super::transition::Transition;
use crate::config::{SimMode, SimSettings};
use crate::range::within;
use crate::sim::machine::Machine;

/// Dry friction by default, as a share of the force for full acceleration.
const DRY_FRICTION_SHARE: f64 = 0.02;
/// Viscous friction at full speed, as a share of the dry friction.
const VISCOUS_FRICTION_SHARE: f64 = 0.5;
/// A servo whose response has not overflowed after this long counts as stable.
const STABLE_FOR_S: f64 = 1e6;
const LEAST_INERTIA: f64 = 0.01;

/// The base's true modes, which may change while the machine runs.
#[derive(Clone, Debug, PartialEq)]
pub struct Base {
    /// With the masses, this and the damping give the first mode.
    pub stiffness_n_per_m: f64,
    pub damping_ns_per_m: f64,
    pub further_modes: Vec<SimMode>,
}

impl Base {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Self {
        Self {
            stiffness_n_per_m: (settings.stiffness_n_per_m).unwrap_or(machine.stiffness_n_per_m),
            damping_ns_per_m: (settings.damping_ns_per_m).unwrap_or(machine.damping_ns_per_m),
            further_modes: settings.stated_modes().unwrap_or_default(),
        }
    }
}

/// The parameters that stay as they are.
#[derive(Clone, Copy, Debug)]
pub struct Mechanics {
    pub slider_mass_kg: f64,
    total_mass_kg: f64,
    pub dry_friction_n: f64,
    pub viscous_friction_ns_per_m: f64,
    control: Control,
}

impl Mechanics {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Self {
        let slider_mass_kg = settings.slider_mass_kg.unwrap_or(machine.slider_mass_kg);
        let default_friction_n = DRY_FRICTION_SHARE * machine.rated_force_n();
        let dry_friction_n = settings.friction_n.unwrap_or(default_friction_n);
        // Under the cascade `friction_n` scales the viscous friction too, so that 0 means none.
        let (control, viscous_basis_n) = match settings.velocity_loop_hz {
            Some(loop_hz) => {
                let bandwidth_per_s = TAU * loop_hz;
                (Control::Cascade { bandwidth_per_s }, dry_friction_n)
            }
            None => {
                let pole_per_s = TAU * settings.ideal_loop_hz();
                (Control::Ideal { pole_per_s }, default_friction_n)
            }
        };
        Self {
            slider_mass_kg,
            total_mass_kg: slider_mass_kg + machine.base_mass_kg,
            dry_friction_n,
            viscous_friction_ns_per_m: VISCOUS_FRICTION_SHARE * viscous_basis_n
                / machine.velocity_m_per_s,
            control,
        }
    }

    /// Fails unless every mode oscillates and the servo is stable on this base.
    pub fn equations(&self, base: &Base) -> Result<Equations, String> {
        SimMode::validate_all("further_modes", &base.further_modes)?;
        let first = self.first_mode(base)?;
        let further = (base.further_modes.iter()).map(|&mode| BaseMode::new(mode, first.coupling));
        let equations = Equations {
            control: self.control,
            viscous_per_s: self.viscous_friction_ns_per_m / self.slider_mass_kg,
            modes: std::iter::once(first).chain(further).collect(),
        };
        let is_stable = || {
            equations.inertia() >= LEAST_INERTIA
                && Transition::new(&equations, STABLE_FOR_S).is_finite()
        };
        if equations.is_cascade() && !is_stable() {
            return Err(
                "servo would be unstable on these modes: give them more damping or smaller \
                 shares, or change sim.velocity_loop_hz"
                    .into(),
            );
        }
        Ok(equations)
    }

    fn first_mode(&self, base: &Base) -> Result<BaseMode, String> {
        let (mass_kg, stiffness_n_per_m) = (self.total_mass_kg, base.stiffness_n_per_m);
        within("stiffness_n_per_m", stiffness_n_per_m, 1e-3..=1e15)?;
        let critical_ns_per_m = 2.0 * (stiffness_n_per_m * mass_kg).sqrt();
        let underdamped = 0.0..=0.9999 * critical_ns_per_m;
        within("damping_ns_per_m", base.damping_ns_per_m, underdamped)?;
        let decay_per_s = base.damping_ns_per_m / (2.0 * mass_kg);
        Ok(BaseMode {
            decay_per_s,
            damped_rad_per_s: (stiffness_n_per_m / mass_kg - decay_per_s.powi(2)).sqrt(),
            coupling: self.slider_mass_kg / mass_kg,
        })
    }
}
