//! Where a move starts from, and where it is to go.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::contract::{MAX_MODES, MAX_SERVO_POLES};
use super::knot::Setpoint;
use super::machine::Machine;
use super::pole::MAX_POLES;
use crate::resonance::Ringing;

/// The motion of slider and base at one instant, apart from the position. The default is rest.
///
/// Modes and servo poles count from 0, in the order of the model.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct State {
    velocity_m_per_s: f64,
    acceleration_m_per_s2: f64,
    ringing: [Ringing; MAX_MODES],
    tails_m: [f64; MAX_SERVO_POLES],
    /// The derivative of each mode's step sum by its exponent: see [`Start::slopes`].
    pub(super) slopes: [Complex64; MAX_MODES],
}

impl State {
    /// A moving slider on a base that does not ring.
    pub fn new(velocity_m_per_s: f64, acceleration_m_per_s2: f64) -> Self {
        Self {
            velocity_m_per_s,
            acceleration_m_per_s2,
            ..Self::default()
        }
    }

    /// This state with another ringing of one mode. A planner ignores modes that it does not have.
    #[must_use]
    pub fn with_ringing(mut self, mode_index: usize, ringing: Ringing) -> Self {
        if let Some(slot) = self.ringing.get_mut(mode_index) {
            // A measured ringing does not depend on the model's frequency, so its slope is zero.
            (*slot, self.slopes[mode_index]) = (ringing, Complex64::ZERO);
        }
        self
    }

    /// This state with another tail of one servo pole, `share·μ·Σ aᵢ·exp(σ·(tᵢ − t)) / σ³`.
    #[must_use]
    pub fn with_tail_m(mut self, pole_index: usize, tail_m: f64) -> Self {
        if let Some(slot) = self.tails_m.get_mut(pole_index) {
            *slot = tail_m;
        }
        self
    }

    /// This state times a signed factor, such as one axis's part of the state along a line.
    #[must_use]
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            velocity_m_per_s: factor * self.velocity_m_per_s,
            acceleration_m_per_s2: factor * self.acceleration_m_per_s2,
            ringing: self.ringing.map(|ringing| Ringing(factor * ringing.0)),
            tails_m: self.tails_m.map(|tail_m| factor * tail_m),
            slopes: self.slopes.map(|slope| factor * slope),
        }
    }

    /// The slider's velocity.
    pub fn velocity_m_per_s(&self) -> f64 {
        self.velocity_m_per_s
    }

    /// The slider's acceleration.
    pub fn acceleration_m_per_s2(&self) -> f64 {
        self.acceleration_m_per_s2
    }

    /// The ringing of one mode.
    pub fn ringing(&self, mode_index: usize) -> Ringing {
        self.ringing.get(mode_index).copied().unwrap_or_default()
    }

    /// The signed tail of one servo pole.
    pub fn tail_m(&self, pole_index: usize) -> f64 {
        self.tails_m.get(pole_index).copied().unwrap_or_default()
    }

    /// Whether nothing moves or rings at all.
    pub fn is_rest(&self) -> bool {
        *self == Self::default()
    }
}

/// Where a move is to end, and where it may go on its way. Both count from its start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    /// The signed distance to the target.
    pub distance_m: f64,
    /// The least and the greatest position allowed, which may be infinite.
    pub travel_m: (f64, f64),
}

impl Goal {
    /// A target with no limit on the travel.
    pub fn at(distance_m: f64) -> Self {
        Self {
            distance_m,
            travel_m: (f64::NEG_INFINITY, f64::INFINITY),
        }
    }
}

/// The beginning of a profile, in terms of one machine's poles. The default is rest at 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Start {
    pub t_s: f64,
    /// Its jerk is zero: the profile's first step sets the whole jerk.
    pub setpoint: Setpoint,
    /// Each pole's step sum over the past, with a last step to zero jerk. Empty if all are zero.
    pub sums: ArrayVec<Complex64, MAX_POLES>,
    /// Each mode's derivative of that sum by `s`: how an error of frequency has acted so far.
    /// Empty if that is not known.
    pub slopes: ArrayVec<Complex64, MAX_MODES>,
}

impl Start {
    /// A state at time 0 and position 0.
    pub fn new(machine: &Machine, state: &State) -> Self {
        let modes = machine.modes().iter().zip(state.ringing);
        let tails = state.tails_m.map(|tail_m| Ringing(tail_m.into()));
        let poles = modes.chain(machine.servo_poles().iter().zip(tails));
        let mut sums: ArrayVec<_, _> = poles.map(|(pole, left)| pole.step_sum(left)).collect();
        if sums.iter().all(|&sum| sum == Complex64::ZERO) {
            sums.clear();
        }
        Self {
            t_s: 0.0,
            setpoint: Setpoint {
                velocity_m_per_s: state.velocity_m_per_s,
                acceleration_m_per_s2: state.acceleration_m_per_s2,
                ..Setpoint::default()
            },
            slopes: state.slopes[..machine.modes().len().min(sums.len())]
                .iter()
                .copied()
                .collect(),
            sums,
        }
    }

    /// The inverse of [`Self::new`].
    pub fn state(&self, machine: &Machine) -> State {
        let now = &self.setpoint;
        let mut state = State::new(now.velocity_m_per_s, now.acceleration_m_per_s2);
        for (index, (pole, &sum)) in machine.poles().iter().zip(&self.sums).enumerate() {
            match index.checked_sub(machine.modes().len()) {
                None => state.ringing[index] = pole.ringing(sum),
                Some(index) => state.tails_m[index] = pole.ringing(sum).0.re,
            }
        }
        state
    }

    /// The step sum of one pole. It is `−s·I`, with `I = ∫ jerk(τ)·exp(−s·(t − τ)) dτ`.
    pub fn sum(&self, pole_index: usize) -> Complex64 {
        self.sums.get(pole_index).copied().unwrap_or_default()
    }

    pub fn slope(&self, pole_index: usize) -> Complex64 {
        self.slopes.get(pole_index).copied().unwrap_or_default()
    }

    pub fn is_rest(&self) -> bool {
        let now = &self.setpoint;
        now.velocity_m_per_s == 0.0 && now.acceleration_m_per_s2 == 0.0 && self.sums.is_empty()
    }
}
