//! What a move has to respect: the slider's limits and the base's resonance.

use super::PlanError;
use super::contract::{self, require};
use crate::resonance::Resonance;

/// The slider's limits, the same in both directions.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Limits {
    /// The greatest speed.
    pub velocity_m_per_s: f64,
    /// The greatest acceleration and deceleration.
    pub acceleration_m_per_s2: f64,
    /// The greatest rate of change of the acceleration.
    pub jerk_m_per_s3: f64,
}

/// Limits and a resonance that are inside the contract.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Machine {
    pub limits: Limits,
    pub resonance: Resonance,
}

impl Machine {
    pub fn new(limits: Limits, resonance: Resonance) -> Result<Self, PlanError> {
        let Limits {
            velocity_m_per_s: velocity,
            acceleration_m_per_s2: acceleration,
            jerk_m_per_s3: jerk,
        } = limits;
        let (frequency, damping) = (resonance.frequency_hz(), resonance.damping_ratio());
        require("velocity_m_per_s", velocity, contract::VELOCITY_M_PER_S)?;
        require(
            "acceleration_m_per_s2",
            acceleration,
            contract::ACCELERATION_M_PER_S2,
        )?;
        require("jerk_m_per_s3", jerk, contract::JERK_M_PER_S3)?;
        require("frequency_hz", frequency, contract::FREQUENCY_HZ)?;
        require("damping_ratio", damping, contract::DAMPING_RATIO)?;
        Ok(Self { limits, resonance })
    }

    pub fn period_s(&self) -> f64 {
        self.resonance.frequency_hz().recip()
    }

    /// This machine with less jerk, if a move of `length_m` lasts too long to time its pulses.
    ///
    /// A time late in a move of length `T` is only good to `ε·T`. A jerk step that is off by
    /// that much leaves `J·ε·T/ω²` of ringing, and a pulse must be many times longer.
    pub fn gentler_for(&self, length_m: f64) -> Option<Self> {
        const ROUNDINGS_IN_TOLERANCE: f64 = 50.0;
        const SHORTEST_PULSE: f64 = 1e-10;
        let Limits {
            velocity_m_per_s: velocity,
            acceleration_m_per_s2: acceleration,
            jerk_m_per_s3: jerk,
        } = self.limits;
        let omega = self.resonance.damped_rad_per_s();
        let rough_duration_s = (length_m / velocity).max(2.0 * (length_m / acceleration).sqrt())
            + std::f64::consts::TAU / omega;
        let pulse_s = SHORTEST_PULSE * rough_duration_s;
        let ringing_m = contract::RESIDUAL_TOLERANCE_M / ROUNDINGS_IN_TOLERANCE;
        let usable = (ringing_m * omega * omega / (f64::EPSILON * rough_duration_s))
            .min(acceleration / pulse_s)
            .min(velocity / (pulse_s * pulse_s));
        (usable < jerk).then(|| {
            let mut gentler = *self;
            gentler.limits.jerk_m_per_s3 = usable;
            gentler
        })
    }
}
