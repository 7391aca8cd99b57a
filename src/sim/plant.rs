//! The mechanics: a slider under position control, on a base that hangs on a spring.
//!
//! With the slider at z relative to the base, and the base at x,
//!
//! ```text
//! z̈ = p²(r − z) + 2p(v_ff − ż) + a_ff          the position loop, critically damped
//! (m_s + m_b)ẍ + dẋ + kx = −m_s z̈              the base
//! F = m_s(ẍ + z̈) + friction                    the motor
//! ```
//!
//! The loop rejects friction and the base's motion, so both show only in the force. Within a
//! cycle the reference r is a straight line, for which the equations are solved exactly: the
//! result is stable at any period and has no numerical damping.

use std::f64::consts::TAU;

use super::machine::Machine;
use crate::config::SimSettings;
use crate::range::within;

const SECOND_MODE_DAMPING_RATIO: f64 = 0.02;
/// Dry friction, and viscous friction at full speed, as shares of the rated force.
const DRY_FRICTION_SHARE: f64 = 0.02;
const VISCOUS_FRICTION_SHARE: f64 = 0.01;
/// Dry friction builds up over about this velocity.
const BREAKAWAY_M_PER_S: f64 = 1e-4;
/// Below this a decaying quantity becomes zero, before it turns subnormal and slow.
const NEGLIGIBLE: f64 = 1e-30;

/// The poles of an underdamped mode.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spring {
    decay_per_s: f64,
    ringing_rad_per_s: f64,
}

impl Spring {
    pub fn new(
        mass_kg: f64,
        stiffness_n_per_m: f64,
        damping_ns_per_m: f64,
    ) -> Result<Self, String> {
        within("stiffness_n_per_m", stiffness_n_per_m, 1e-3..=1e15)?;
        let critical_ns_per_m = 2.0 * (stiffness_n_per_m * mass_kg).sqrt();
        let underdamped = 0.0..=0.9999 * critical_ns_per_m;
        within("damping_ns_per_m", damping_ns_per_m, underdamped)?;
        let decay_per_s = damping_ns_per_m / (2.0 * mass_kg);
        Ok(Self {
            decay_per_s,
            ringing_rad_per_s: (stiffness_n_per_m / mass_kg - decay_per_s.powi(2)).sqrt(),
        })
    }
}

/// What the position loop is given for one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reference {
    pub from_m: f64,
    pub to_m: f64,
    pub feed_forward: FeedForward,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FeedForward {
    pub velocity_m_per_s: f64,
    pub force_n: f64,
}

/// The function (constant + slope·t)·e^(−pole·t): how a critically damped loop settles.
#[derive(Clone, Copy)]
struct Transient {
    constant: f64,
    slope: f64,
    pole_per_s: f64,
}

impl Transient {
    fn derivative(self) -> Self {
        Self {
            constant: self.slope - self.pole_per_s * self.constant,
            slope: -self.pole_per_s * self.slope,
            ..self
        }
    }

    fn at(self, step: Step) -> f64 {
        flush((self.constant + self.slope * step.duration_s) * step.loop_decay)
    }
}

#[derive(Clone, Copy)]
struct Step {
    duration_s: f64,
    /// e^(−pole·duration).
    loop_decay: f64,
}

fn flush(value: f64) -> f64 {
    if value.abs() < NEGLIGIBLE { 0.0 } else { value }
}

/// One mode of the base: ẍ + 2δẋ + (δ² + ω²)x = −coupling·z̈.
struct Mode {
    spring: Spring,
    coupling: f64,
    position_m: f64,
    velocity_m_per_s: f64,
}

impl Mode {
    fn at_rest(spring: Spring, coupling: f64) -> Self {
        Self {
            spring,
            coupling,
            position_m: 0.0,
            velocity_m_per_s: 0.0,
        }
    }

    /// The motion is a forced part, of the same form as z̈, plus free ringing.
    fn advance(&mut self, slider_acceleration: Transient, step: Step) {
        let (decay, omega) = (self.spring.decay_per_s, self.spring.ringing_rad_per_s);
        let detuning = decay - slider_acceleration.pole_per_s;
        let characteristic = detuning * detuning + omega * omega;
        let slope = -self.coupling * slider_acceleration.slope / characteristic;
        let drive = -self.coupling * slider_acceleration.constant - 2.0 * detuning * slope;
        let forced = Transient {
            constant: drive / characteristic,
            slope,
            ..slider_acceleration
        };
        let forced_velocity = forced.derivative();

        let in_phase = self.position_m - forced.constant;
        let free_velocity = self.velocity_m_per_s - forced_velocity.constant;
        let quadrature = (free_velocity + decay * in_phase) / omega;
        let (sin, cos) = (omega * step.duration_s).sin_cos();
        let envelope = (-decay * step.duration_s).exp();
        let free_m = envelope * (in_phase * cos + quadrature * sin);
        let free_quadrature_m = envelope * (quadrature * cos - in_phase * sin);

        self.position_m = flush(forced.at(step) + free_m);
        self.velocity_m_per_s =
            flush(forced_velocity.at(step) + omega * free_quadrature_m - decay * free_m);
    }

    fn amplitude_m(&self) -> f64 {
        let quadrature = (self.velocity_m_per_s + self.spring.decay_per_s * self.position_m)
            / self.spring.ringing_rad_per_s;
        (self.position_m.powi(2) + quadrature.powi(2)).sqrt()
    }
}

pub(super) struct Plant {
    pole_per_s: f64,
    slider_mass_kg: f64,
    dry_friction_n: f64,
    viscous_friction_ns_per_m: f64,
    first_mode: Mode,
    second_mode: Option<Mode>,
    pub position_m: f64,
    pub velocity_m_per_s: f64,
    /// The mean over the last cycle, as an anti-aliasing filter would give it.
    pub base_acceleration_m_per_s2: f64,
    /// Likewise the mean.
    pub force_n: f64,
}

impl Plant {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Result<Self, String> {
        let spring = Spring::new(
            machine.total_mass_kg(),
            (settings.stiffness_n_per_m).unwrap_or(machine.stiffness_n_per_m),
            (settings.damping_ns_per_m).unwrap_or(machine.damping_ns_per_m),
        )
        .map_err(|error| format!("the virtual machine's {error}"))?;
        let coupling = machine.slider_mass_kg / machine.total_mass_kg();
        let second_mode = settings.second_mode_hz.map(|frequency_hz| {
            let spring = Spring {
                decay_per_s: SECOND_MODE_DAMPING_RATIO * TAU * frequency_hz,
                ringing_rad_per_s: TAU * frequency_hz,
            };
            Mode::at_rest(spring, coupling * settings.second_mode_share)
        });
        let rated_n = machine.rated_force_n();
        Ok(Self {
            pole_per_s: TAU * settings.position_loop_hz,
            slider_mass_kg: machine.slider_mass_kg,
            dry_friction_n: settings.friction_n.unwrap_or(DRY_FRICTION_SHARE * rated_n),
            viscous_friction_ns_per_m: VISCOUS_FRICTION_SHARE * rated_n / machine.velocity_m_per_s,
            first_mode: Mode::at_rest(spring, coupling),
            second_mode,
            position_m: 0.0,
            velocity_m_per_s: 0.0,
            base_acceleration_m_per_s2: 0.0,
            force_n: 0.0,
        })
    }

    /// Moves everything on by `duration_s`, which must be positive.
    pub fn advance(&mut self, reference: Reference, duration_s: f64) {
        let step = Step {
            duration_s,
            loop_decay: (-self.pole_per_s * duration_s).exp(),
        };
        let (start_m, start_m_per_s) = (self.position_m, self.velocity_m_per_s);
        let base_start_m_per_s = self.sum_of_modes(|mode| mode.velocity_m_per_s);

        let acceleration = self.advance_slider(reference, step);
        self.first_mode.advance(acceleration, step);
        if let Some(mode) = &mut self.second_mode {
            mode.advance(acceleration, step);
        }

        let base_end_m_per_s = self.sum_of_modes(|mode| mode.velocity_m_per_s);
        self.base_acceleration_m_per_s2 = (base_end_m_per_s - base_start_m_per_s) / duration_s;
        let slider_m_per_s2 = (self.velocity_m_per_s - start_m_per_s) / duration_s;
        self.force_n = self.slider_mass_kg * (self.base_acceleration_m_per_s2 + slider_m_per_s2)
            + self.friction_n((self.position_m - start_m) / duration_s);
    }

    /// Returns the slider's acceleration during the step.
    fn advance_slider(&mut self, reference: Reference, step: Step) -> Transient {
        let pole = self.pole_per_s;
        let rate_m_per_s = (reference.to_m - reference.from_m) / step.duration_s;
        let fed = reference.feed_forward;
        let steady_lag_m = 2.0 * (rate_m_per_s - fed.velocity_m_per_s) / pole
            - fed.force_n / (self.slider_mass_kg * pole * pole);
        let excess_m = self.position_m - (reference.from_m - steady_lag_m);
        let excess = Transient {
            constant: excess_m,
            slope: self.velocity_m_per_s - rate_m_per_s + pole * excess_m,
            pole_per_s: pole,
        };
        self.position_m = reference.to_m - steady_lag_m + excess.at(step);
        self.velocity_m_per_s = rate_m_per_s + excess.derivative().at(step);
        excess.derivative().derivative()
    }

    fn friction_n(&self, velocity_m_per_s: f64) -> f64 {
        self.dry_friction_n * (velocity_m_per_s / BREAKAWAY_M_PER_S).clamp(-1.0, 1.0)
            + self.viscous_friction_ns_per_m * velocity_m_per_s
    }

    fn sum_of_modes(&self, quantity: impl Fn(&Mode) -> f64) -> f64 {
        quantity(&self.first_mode) + self.second_mode.as_ref().map_or(0.0, &quantity)
    }

    pub fn base_m(&self) -> f64 {
        self.sum_of_modes(|mode| mode.position_m)
    }

    pub fn ringing_m(&self) -> f64 {
        self.sum_of_modes(Mode::amplitude_m)
    }

    /// The base's acceleration for each metre that it rings.
    pub fn ringing_gain_per_s2(&self) -> f64 {
        self.first_mode.spring.ringing_rad_per_s.powi(2)
    }

    pub fn set_spring(&mut self, spring: Spring) {
        self.first_mode.spring = spring;
    }

    /// Gives the base the impulse that would set it ringing by `amplitude_m` from rest.
    pub fn knock(&mut self, amplitude_m: f64) {
        self.first_mode.velocity_m_per_s += amplitude_m * self.first_mode.spring.ringing_rad_per_s;
    }
}
