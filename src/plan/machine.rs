//! What a move has to respect: the slider's limits, the base's modes and the servo's poles.

use arrayvec::ArrayVec;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::contract::{self, MAX_MODES, MAX_SERVO_POLES};
use super::error::{PlanError, require};
use super::pole::{MAX_POLES, Pole, PoleSet};
use crate::resonance::{Model, Resonance};

/// The slider's limits, the same in both directions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// The greatest speed.
    pub velocity_m_per_s: f64,
    /// The greatest acceleration and deceleration.
    pub acceleration_m_per_s2: f64,
    /// The greatest rate of change of the acceleration.
    pub jerk_m_per_s3: f64,
}

impl Serialize for Limits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Limits", 3)?;
        fields.serialize_field("velocity_m_per_s", &self.velocity_m_per_s)?;
        fields.serialize_field("acceleration_m_per_s2", &self.acceleration_m_per_s2)?;
        fields.serialize_field("jerk_m_per_s3", &self.jerk_m_per_s3)?;
        fields.end()
    }
}

impl Limits {
    pub(super) fn checked(self) -> Result<Self, PlanError> {
        use contract::{ACCELERATION_M_PER_S2, JERK_M_PER_S3, VELOCITY_M_PER_S};
        let acceleration = self.acceleration_m_per_s2;
        require("velocity_m_per_s", self.velocity_m_per_s, VELOCITY_M_PER_S)?;
        require("acceleration_m_per_s2", acceleration, ACCELERATION_M_PER_S2)?;
        require("jerk_m_per_s3", self.jerk_m_per_s3, JERK_M_PER_S3)?;
        Ok(self)
    }

    /// Combines each limit with its counterpart.
    pub(super) fn zip_with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            velocity_m_per_s: combine(self.velocity_m_per_s, other.velocity_m_per_s),
            acceleration_m_per_s2: combine(self.acceleration_m_per_s2, other.acceleration_m_per_s2),
            jerk_m_per_s3: combine(self.jerk_m_per_s3, other.jerk_m_per_s3),
        }
    }
}

/// One axis of a straight line, which is planned as one move along its Euclidean length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LineAxis {
    /// The axis's component of the line's unit vector. An axis with 0 takes no part.
    pub direction: f64,
    /// The axis's own limits.
    pub limits: Limits,
    /// The axis's own modes and servo poles.
    pub model: Model,
}

/// Limits and poles that are inside the contract.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Machine {
    pub limits: Limits,
    /// The first mode; on a line, that of the first axis that moves.
    pub resonance: Resonance,
    /// The modes, and then the servo poles.
    poles: ArrayVec<Pole, MAX_POLES>,
    mode_count: usize,
}

impl Machine {
    pub fn new(limits: Limits, model: &Model) -> Result<Self, PlanError> {
        use contract::{DAMPING_RATIO, FREQUENCY_HZ, SERVO_DECAY_PER_S};
        let (limits, resonance) = (limits.checked()?, model.first());
        require("frequency_hz", resonance.frequency_hz(), FREQUENCY_HZ)?;
        require("damping_ratio", resonance.damping_ratio(), DAMPING_RATIO)?;
        let most_share = contract::SHARE_TIMES_MASS_RATIO.end() / resonance.mass_ratio();
        for mode in model.further_modes() {
            require(
                "further_modes.frequency_hz",
                mode.frequency_hz,
                FREQUENCY_HZ,
            )?;
            require(
                "further_modes.damping_ratio",
                mode.damping_ratio,
                DAMPING_RATIO,
            )?;
            require("further_modes.share", mode.share, -most_share..=most_share)?;
        }
        let mut poles: ArrayVec<_, _> = Pole::modes_of(model).collect();
        let mode_count = poles.len();
        for pole in model.servo_poles() {
            require(
                "servo_poles.decay_per_s",
                pole.decay_per_s,
                SERVO_DECAY_PER_S,
            )?;
            require("servo_poles.share", pole.share, -most_share..=most_share)?;
            poles.push(Pole::of_servo(pole, resonance.mass_ratio()));
        }
        Ok(Self {
            limits,
            resonance,
            poles,
            mode_count,
        })
    }

    /// The machine that a line's length moves on: the tightest limits, and every axis's poles.
    pub fn for_line(axes: &[LineAxis]) -> Result<Self, PlanError> {
        let squares: f64 = axes.iter().map(|axis| axis.direction.powi(2)).sum();
        let length = squares.sqrt();
        require("the length of direction", length, 0.999_999..=1.000_001)?;
        let mut limits = Limits {
            velocity_m_per_s: *contract::VELOCITY_M_PER_S.end(),
            acceleration_m_per_s2: *contract::ACCELERATION_M_PER_S2.end(),
            jerk_m_per_s3: *contract::JERK_M_PER_S3.end(),
        };
        let mut poles = Vec::<Pole>::new();
        let moving = || axes.iter().filter(|axis| axis.direction != 0.0);
        for axis in moving() {
            let own = Self::new(axis.limits, &axis.model)?;
            limits = limits.zip_with(own.limits, |line, own| line.min(own / axis.direction.abs()));
            for pole in own.poles {
                let gain = pole.gain * axis.direction;
                match poles.iter_mut().find(|same| same.exponent == pole.exponent) {
                    // Each axis has its own base, so the one that rings most is the one to check.
                    Some(same) if gain.abs() > same.gain.abs() => same.gain = gain,
                    Some(_) => {}
                    None => poles.push(Pole { gain, ..pole }),
                }
            }
        }
        poles.sort_by_key(|pole| !pole.is_mode());
        let mode_count = poles.partition_point(Pole::is_mode);
        for (name, count, most) in [
            ("the number of modes", mode_count, MAX_MODES),
            (
                "the number of servo poles",
                poles.len() - mode_count,
                MAX_SERVO_POLES,
            ),
        ] {
            require(name, count as f64, 0.0..=most as f64)?;
        }
        Ok(Self {
            limits,
            resonance: moving().next().unwrap_or(&axes[0]).model.first(),
            poles: poles.into_iter().collect(),
            mode_count,
        })
    }

    /// The same poles under other limits, which the caller has checked.
    pub fn with_limits(&self, limits: Limits) -> Self {
        Self {
            limits,
            ..self.clone()
        }
    }

    /// The modes, and then the servo poles. A [`PoleSet`] holds indices into this.
    pub fn poles(&self) -> &[Pole] {
        &self.poles
    }

    pub fn modes(&self) -> &[Pole] {
        &self.poles[..self.mode_count]
    }

    pub fn servo_poles(&self) -> &[Pole] {
        &self.poles[self.mode_count..]
    }

    pub fn all_modes(&self) -> PoleSet {
        PoleSet::first(self.mode_count)
    }

    pub fn all_poles(&self) -> PoleSet {
        PoleSet::first(self.poles.len())
    }

    /// The period of the first mode.
    pub fn period_s(&self) -> f64 {
        self.resonance.frequency_hz().recip()
    }

    /// The index of the slowest mode that the slider drives.
    pub fn slowest_mode(&self) -> usize {
        let driven = (0..self.mode_count).filter(|&index| self.poles[index].gain != 0.0);
        let omega = |&index: &usize| self.poles[index].exponent.im;
        driven
            .min_by(|a, b| omega(a).total_cmp(&omega(b)))
            .unwrap_or(0)
    }

    /// One period of each mode, added up: what a ZVD shaper for each would add to a move.
    pub fn total_period_s(&self) -> f64 {
        self.modes().iter().map(Pole::period_s).sum()
    }

    /// This machine with less jerk, if a move of `length_m` lasts too long to time its pulses.
    pub fn gentler_for(&self, length_m: f64) -> Option<Self> {
        let limits = &self.limits;
        let at_full_speed_s = length_m / limits.velocity_m_per_s;
        let accelerating_s = 2.0 * (length_m / limits.acceleration_m_per_s2).sqrt();
        let rough_duration_s = at_full_speed_s.max(accelerating_s) + self.total_period_s();
        let jerk_m_per_s3 = self.usable_jerk_m_per_s3(limits, rough_duration_s);
        (jerk_m_per_s3 < limits.jerk_m_per_s3).then(|| {
            self.with_limits(Limits {
                jerk_m_per_s3,
                ..*limits
            })
        })
    }

    /// The most jerk whose pulses can still be timed at the end of a profile this long.
    ///
    /// A time late in a move of length `T` is only good to `ε·T`. A jerk step that is off by
    /// that much leaves `J·ε·T/ω²` of ringing, and a pulse must be many times longer.
    pub fn usable_jerk_m_per_s3(&self, limits: &Limits, duration_s: f64) -> f64 {
        const ROUNDINGS_IN_TOLERANCE: f64 = 50.0;
        const SHORTEST_PULSE: f64 = 1e-10;
        let pulse_s = SHORTEST_PULSE * duration_s;
        let ringing_m = contract::RESIDUAL_TOLERANCE_M / ROUNDINGS_IN_TOLERANCE;
        let for_mode = |mode: &Pole| {
            let omega = mode.exponent.im;
            ringing_m * omega * omega / (f64::EPSILON * duration_s * mode.gain.abs().max(1.0))
        };
        let for_pulses = (limits.acceleration_m_per_s2 / pulse_s)
            .min(limits.velocity_m_per_s / (pulse_s * pulse_s));
        self.modes().iter().map(for_mode).fold(for_pulses, f64::min)
    }
}
