//! The equations of motion: a slider under servo control, on a base that rings.
//!
//! The slider is at z relative to the base, its reference at r, and the base at Σq. Each mode obeys
//!
//! ```text
//! q̈ + 2δq̇ + ω₀²q = −share·μ·z̈                   μ is the slider's part of the total mass
//! ```
//!
//! The ideal servo rejects friction and the base's motion, so both show only in its force:
//!
//! ```text
//! z̈ = p²(r − z) + 2p(v_ff − ż) + F_ff/m
//! ```
//!
//! The cascaded servo is a position loop around a PI velocity loop, and feels both:
//!
//! ```text
//! e = (w/5)(r − z) + v_ff − ż
//! F = a lag of 1 kHz on  m·w·(e + (w/5)∫e dt) + F_ff
//! m(z̈ + Σq̈) = F − friction
//! ```

use std::f64::consts::TAU;

use arrayvec::ArrayVec;

use crate::config::{MAX_SIM_MODES, SimMode};

/// Where each quantity lies in a [`State`]. Forces are divided by the slider's mass.
pub mod slot {
    /// z − r.
    pub const ERROR: usize = 0;
    pub const VELOCITY: usize = 1;
    pub const INTEGRAL: usize = 2;
    pub const FORCE: usize = 3;
    /// This and the next three are inputs, constant over a step.
    pub const REFERENCE_VELOCITY: usize = 4;
    pub const VELOCITY_FEED_FORWARD: usize = 5;
    pub const FORCE_FEED_FORWARD: usize = 6;
    pub const DRY_FRICTION: usize = 7;
    /// From here on, each mode's displacement and velocity.
    pub const MODES: usize = 8;
}

pub const STATES: usize = slot::MODES + 2 * MAX_SIM_MODES;
pub type State = [f64; STATES];

const CURRENT_LOOP_RAD_PER_S: f64 = TAU * 1e3;
/// The position gain and the integrator's corner lie this far below the velocity loop.
const LOOP_SEPARATION: f64 = 5.0;

/// An underdamped mode with the slider held.
#[derive(Clone, Copy, Debug)]
pub struct BaseMode {
    pub decay_per_s: f64,
    pub damped_rad_per_s: f64,
    /// share·μ.
    pub coupling: f64,
}

impl BaseMode {
    pub fn new(mode: SimMode, mass_ratio: f64) -> Self {
        let (ratio, damped_rad_per_s) = (mode.damping_ratio, TAU * mode.frequency_hz);
        Self {
            decay_per_s: ratio * damped_rad_per_s / (1.0 - ratio * ratio).sqrt(),
            damped_rad_per_s,
            coupling: mode.share * mass_ratio,
        }
    }

    /// The amplitude with which it would ring on freely.
    pub fn amplitude_m(&self, [displacement_m, velocity_m_per_s]: [f64; 2]) -> f64 {
        let quadrature_m =
            (velocity_m_per_s + self.decay_per_s * displacement_m) / self.damped_rad_per_s;
        (displacement_m * displacement_m + quadrature_m * quadrature_m).sqrt()
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Control {
    /// Critically damped, with the double pole p.
    Ideal { pole_per_s: f64 },
    /// With the velocity loop's bandwidth w.
    Cascade { bandwidth_per_s: f64 },
}

#[derive(Clone, Debug)]
pub struct Equations {
    pub control: Control,
    /// Viscous friction for each kilogram of the slider.
    pub viscous_per_s: f64,
    pub modes: ArrayVec<BaseMode, MAX_SIM_MODES>,
}

impl Equations {
    /// How much of a [`State`] is in use.
    pub fn order(&self) -> usize {
        slot::MODES + 2 * self.modes.len()
    }

    pub fn is_cascade(&self) -> bool {
        matches!(self.control, Control::Cascade { .. })
    }

    /// The part of the slider's mass that a sudden force meets, since the base gives way.
    pub fn inertia(&self) -> f64 {
        1.0 - self.modes.iter().map(|mode| mode.coupling).sum::<f64>()
    }

    /// No pole is much faster than this.
    pub fn fastest_per_s(&self) -> f64 {
        let modes = (self.modes.iter()).map(|mode| mode.decay_per_s + mode.damped_rad_per_s);
        match self.control {
            Control::Ideal { pole_per_s } => modes.fold(pole_per_s, f64::max),
            Control::Cascade { .. } => {
                modes.fold(CURRENT_LOOP_RAD_PER_S, f64::max) / self.inertia().min(1.0)
            }
        }
    }

    /// Linear in `x`.
    pub fn derivative(&self, x: &State) -> State {
        use slot::*;
        let mut rate = [0.0; STATES];
        let mut springs_m_per_s2 = 0.0;
        for (mode, at) in self.modes.iter().zip((MODES..).step_by(2)) {
            let natural_squared = mode.decay_per_s.powi(2) + mode.damped_rad_per_s.powi(2);
            rate[at] = x[at + 1];
            rate[at + 1] = -2.0 * mode.decay_per_s * x[at + 1] - natural_squared * x[at];
            springs_m_per_s2 += rate[at + 1];
        }
        let velocity_error = x[VELOCITY_FEED_FORWARD] - x[VELOCITY];
        rate[ERROR] = x[VELOCITY] - x[REFERENCE_VELOCITY];
        rate[VELOCITY] = match self.control {
            Control::Ideal { pole_per_s: p } => {
                -p * p * x[ERROR] + 2.0 * p * velocity_error + x[FORCE_FEED_FORWARD]
            }
            Control::Cascade { bandwidth_per_s: w } => {
                let corner_per_s = w / LOOP_SEPARATION;
                let e = velocity_error - corner_per_s * x[ERROR];
                let demand = w * (e + corner_per_s * x[INTEGRAL]) + x[FORCE_FEED_FORWARD];
                let friction = x[DRY_FRICTION] + self.viscous_per_s * x[VELOCITY];
                rate[INTEGRAL] = e;
                rate[FORCE] = CURRENT_LOOP_RAD_PER_S * (demand - x[FORCE]);
                (x[FORCE] - friction - springs_m_per_s2) / self.inertia()
            }
        };
        for (mode, at) in self.modes.iter().zip((MODES..).step_by(2)) {
            rate[at + 1] -= mode.coupling * rate[VELOCITY];
        }
        rate
    }
}
