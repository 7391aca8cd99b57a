//! The numeric contract: inside these ranges every request gets a plan that keeps these
//! tolerances, and outside them an error.

use std::ops::RangeInclusive;

use super::PlanError;

/// The supported size of a distance, in either direction. Zero is supported too.
pub const DISTANCE_M: RangeInclusive<f64> = 1e-12..=100.0;
/// The supported velocity limits.
pub const VELOCITY_M_PER_S: RangeInclusive<f64> = 1e-6..=100.0;
/// The supported acceleration limits.
pub const ACCELERATION_M_PER_S2: RangeInclusive<f64> = 1e-4..=1e4;
/// The supported jerk limits.
pub const JERK_M_PER_S3: RangeInclusive<f64> = 1e-4..=1e9;
/// The supported damped frequencies.
pub const FREQUENCY_HZ: RangeInclusive<f64> = 0.1..=5000.0;
/// The supported damping ratios.
pub const DAMPING_RATIO: RangeInclusive<f64> = 0.0..=0.7;

/// How far velocity, acceleration and jerk may exceed their limits, as a share of the limit.
pub const LIMIT_TOLERANCE: f64 = 1e-9;
/// How far from the target the integral of the jerk steps may end.
pub const POSITION_TOLERANCE_M: f64 = 1e-9;
/// The most ringing that a vibration-free method may leave in the model.
pub const RESIDUAL_TOLERANCE_M: f64 = 1e-9;

/// The most jerk steps in one plan.
pub(crate) const MAX_STEPS: usize = 192;

/// Refuses a value outside its range, give or take the rounding of a derived quantity.
pub(super) fn require(
    name: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<(), PlanError> {
    const ROUNDING: f64 = 1e-12;
    let (least, greatest) = range.into_inner();
    if (least * (1.0 - ROUNDING)..=greatest * (1.0 + ROUNDING)).contains(&value) {
        return Ok(());
    }
    Err(PlanError::OutOfRange {
        name,
        value,
        least,
        greatest,
    })
}

/// Refuses a distance that is neither zero nor of a supported size.
pub(crate) fn require_distance(distance_m: f64) -> Result<(), PlanError> {
    if distance_m == 0.0 {
        return Ok(());
    }
    require("distance_m", distance_m.abs(), DISTANCE_M)
        .map_err(|_| PlanError::Distance { distance_m })
}
