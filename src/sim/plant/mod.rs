//! The slider, its control loops and the base, moved on one cycle at a time.
//!
//! Within a cycle the reference is a straight line, for which the [`equations`] are solved
//! exactly. Dry friction is the one thing that is not linear: over each short step it is the
//! constant force that would stop the slider, up to its limit (Moreau's time-stepping).

mod equations;
mod mechanics;
mod transition;

pub(super) use equations::Equations;
pub use mechanics::Base;
pub(super) use mechanics::Mechanics;

use equations::{STATES, State, slot};
use transition::Transition;

/// The longest step over which dry friction is taken to be constant.
const FRICTION_STEP_S: f64 = 101e-6;
/// A step this near to the last, relative to its length, is solved as the last was.
const SAME_STEP: f64 = 1e-4;
/// The ideal servo's dry friction builds up over about this velocity.
const BREAKAWAY_M_PER_S: f64 = 1e-4;
/// The cascaded servo never settles exactly, so it is at rest within this distance and velocity.
const REST_WINDOW_M: f64 = 0.5e-6;
const REST_WINDOW_M_PER_S: f64 = 1e-3;
/// Below this a decaying quantity becomes zero, before it turns subnormal and slow.
const NEGLIGIBLE: f64 = 1e-30;

/// What the position loop is given for one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reference {
    pub from_m: f64,
    pub to_m: f64,
    pub feed_forward: FeedForward,
    /// The brake or a jam holds the slider.
    pub is_held: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FeedForward {
    pub velocity_m_per_s: f64,
    pub force_n: f64,
}

/// The sum of the modes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct BaseMotion {
    pub displacement_m: f64,
    pub velocity_m_per_s: f64,
    /// The mean over the last cycle, as an anti-aliasing filter would give it.
    pub acceleration_m_per_s2: f64,
    /// The sum of the modes' amplitudes.
    pub ringing_m: f64,
}

impl BaseMotion {
    /// This motion plus `factor` times another, which was sampled `age_s` ago.
    pub fn plus(self, factor: f64, other: Self, age_s: f64) -> Self {
        let other_m = other.displacement_m + other.velocity_m_per_s * age_s;
        Self {
            displacement_m: self.displacement_m + factor * other_m,
            velocity_m_per_s: self.velocity_m_per_s + factor * other.velocity_m_per_s,
            acceleration_m_per_s2: self.acceleration_m_per_s2
                + factor * other.acceleration_m_per_s2,
            ringing_m: self.ringing_m + factor.abs() * other.ringing_m,
        }
    }
}

pub(super) struct Plant {
    mechanics: Mechanics,
    equations: Equations,
    transition: Transition,
    state: State,
    pub position_m: f64,
    pub base: BaseMotion,
    /// The motor's mean force over the last cycle.
    pub force_n: f64,
    /// Friction or the brake kept the slider in place throughout the last cycle.
    pub is_stuck: bool,
}

impl Plant {
    /// At rest at position 0.
    pub fn new(mechanics: Mechanics, equations: Equations) -> Self {
        Self {
            mechanics,
            transition: Transition::new(&equations, FRICTION_STEP_S),
            equations,
            state: [0.0; STATES],
            position_m: 0.0,
            base: BaseMotion::default(),
            force_n: 0.0,
            is_stuck: false,
        }
    }

    pub fn velocity_m_per_s(&self) -> f64 {
        self.state[slot::VELOCITY]
    }

    /// Whether the slider has settled at `reference_m`, or is stuck short of it.
    pub fn is_at_rest(&self, reference_m: f64, count_m: f64) -> bool {
        let error_m = (self.position_m - reference_m).abs();
        let is_slow = self.velocity_m_per_s().abs() < REST_WINDOW_M_PER_S;
        match self.equations.is_cascade() {
            true => self.is_stuck || (error_m < REST_WINDOW_M && is_slow),
            false => error_m < count_m / 4.0,
        }
    }

    /// The base's acceleration for each metre that its first mode rings.
    pub fn ringing_gain_per_s2(&self) -> f64 {
        self.equations.modes[0].damped_rad_per_s.powi(2)
    }

    /// The modes keep their motion, and any new ones start at rest.
    pub fn set_equations(&mut self, equations: Equations) {
        self.state[equations.order()..].fill(0.0);
        self.transition = Transition::new(&equations, self.transition.step_s);
        self.equations = equations;
    }

    /// Gives one mode the impulse that would set it ringing by `amplitude_m` from rest.
    pub fn knock(&mut self, mode_index: usize, amplitude_m: f64) {
        if let Some(mode) = self.equations.modes.get(mode_index) {
            let velocity_m_per_s = amplitude_m * mode.damped_rad_per_s;
            self.state[slot::MODES + 2 * mode_index + 1] += velocity_m_per_s;
            self.base.velocity_m_per_s += velocity_m_per_s;
        }
    }

    /// Moves everything on by `duration_s`, which must be positive.
    pub fn advance(&mut self, reference: Reference, duration_s: f64) {
        let (steps, duration_s) = self.divide(duration_s);
        let (start_m, start_m_per_s) = (self.position_m, self.velocity_m_per_s());
        let (mass_kg, fed) = (self.mechanics.slider_mass_kg, reference.feed_forward);
        self.state[slot::ERROR] = start_m - reference.from_m;
        self.state[slot::REFERENCE_VELOCITY] = (reference.to_m - reference.from_m) / duration_s;
        self.state[slot::VELOCITY_FEED_FORWARD] = fed.velocity_m_per_s;
        self.state[slot::FORCE_FEED_FORWARD] = fed.force_n / mass_kg;

        let mut dry_friction_n = 0.0;
        self.is_stuck = self.equations.is_cascade();
        if self.equations.is_cascade() {
            for _ in 0..steps {
                dry_friction_n += self.step_with_friction(reference.is_held) / f64::from(steps);
            }
        } else {
            self.state = self.transition.apply(&self.state);
        }
        for value in &mut self.state {
            if value.abs() < NEGLIGIBLE {
                *value = 0.0;
            }
        }
        if !self.is_stuck {
            self.position_m = reference.to_m + self.state[slot::ERROR];
        }
        self.base = self.sum_modes(duration_s);

        let mean_m_per_s = (self.position_m - start_m) / duration_s;
        if !self.equations.is_cascade() {
            let sliding = (mean_m_per_s / BREAKAWAY_M_PER_S).clamp(-1.0, 1.0);
            dry_friction_n = self.mechanics.dry_friction_n * sliding;
        }
        let slider_m_per_s2 = (self.velocity_m_per_s() - start_m_per_s) / duration_s;
        self.force_n = mass_kg * (self.base.acceleration_m_per_s2 + slider_m_per_s2)
            + dry_friction_n
            + self.mechanics.viscous_friction_ns_per_m * mean_m_per_s;
    }

    /// Readies the transition for a cycle. Returns the number of steps and their total length.
    fn divide(&mut self, duration_s: f64) -> (u32, f64) {
        let steps = match self.equations.is_cascade() {
            true => (duration_s / FRICTION_STEP_S).ceil(),
            false => 1.0,
        };
        let step_s = duration_s / steps;
        if (step_s - self.transition.step_s).abs() > SAME_STEP * step_s {
            self.transition = Transition::new(&self.equations, step_s);
        }
        (steps as u32, steps * self.transition.step_s)
    }

    /// Returns the dry friction, or the holding force, over the step.
    fn step_with_friction(&mut self, is_held: bool) -> f64 {
        let mass_kg = self.mechanics.slider_mass_kg;
        let mut next = self.transition.apply(&self.state);
        let response = self.transition.response_to(slot::DRY_FRICTION);
        let to_stop = -next[slot::VELOCITY] / response[slot::VELOCITY];
        let limit = self.mechanics.dry_friction_n / mass_kg;
        let stops = is_held || to_stop.abs() < limit;
        let friction = if stops {
            to_stop
        } else {
            limit.copysign(to_stop)
        };
        for (value, change) in next.iter_mut().zip(response) {
            *value += friction * change;
        }
        if stops {
            next[slot::VELOCITY] = 0.0;
        }
        if is_held {
            // The loops do not wind up against the brake.
            (next[slot::INTEGRAL], next[slot::FORCE]) = (0.0, 0.0);
        }
        self.is_stuck &= stops && self.velocity_m_per_s() == 0.0;
        self.state = next;
        friction * mass_kg
    }

    fn sum_modes(&self, duration_s: f64) -> BaseMotion {
        let mut base = BaseMotion::default();
        let (motions, _) = self.state[slot::MODES..].as_chunks();
        for (mode, motion) in self.equations.modes.iter().zip(motions) {
            base.displacement_m += motion[0];
            base.velocity_m_per_s += motion[1];
            base.ringing_m += mode.amplitude_m(*motion);
        }
        let gained_m_per_s = base.velocity_m_per_s - self.base.velocity_m_per_s;
        base.acceleration_m_per_s2 = gained_m_per_s / duration_s;
        base
    }
}
