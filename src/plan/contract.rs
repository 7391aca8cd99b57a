//! The numeric contract: inside these ranges every request gets a plan that keeps these
//! tolerances, and outside them an error.

use std::ops::RangeInclusive;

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
/// The supported shares of further modes and servo poles, times the slider's share of the mass.
pub const SHARE_TIMES_MASS_RATIO: RangeInclusive<f64> = -10.0..=10.0;
/// The supported decay rates of servo poles.
pub const SERVO_DECAY_PER_S: RangeInclusive<f64> = 0.1..=1e5;
/// The supported bounds on the overshoot. An infinite one is no bound.
pub const OVERSHOOT_M: RangeInclusive<f64> = 0.0..=f64::INFINITY;
/// The most different modes that the axes of a line may have together.
pub const MAX_MODES: usize = 12;
/// The most different servo poles that the axes of a line may have together.
pub const MAX_SERVO_POLES: usize = 8;

/// How far velocity, acceleration and jerk may exceed their limits, as a share of the limit.
pub const LIMIT_TOLERANCE: f64 = 1e-9;
/// How far from the target the integral of the jerk steps may end.
pub const POSITION_TOLERANCE_M: f64 = 1e-9;
/// The most ringing that a vibration-free method may leave in the model.
pub const RESIDUAL_TOLERANCE_M: f64 = 1e-9;

/// The most jerk steps in a shaped move: an S-curve's 8, for each of the `2n + 1` impulses that a
/// shaper for `n` modes can need.
pub(crate) const MAX_SHAPED_STEPS: usize = 8 * (2 * MAX_MODES + 1);
/// The most jerk steps in one plan. A stop that blends as many plain ones seldom needs more.
pub(crate) const MAX_STEPS: usize = 640;
