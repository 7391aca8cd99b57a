//! Helpers for seeded tests.

use std::f64::consts::TAU;

/// Normally distributed, with unit variance.
pub(super) fn gaussian(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

/// `usual` rounds, times `STILLPOINT_SCALE` for a long run.
pub(super) fn rounds(usual: u64) -> u64 {
    let scale = std::env::var("STILLPOINT_SCALE").ok();
    usual * scale.and_then(|scale| scale.parse().ok()).unwrap_or(1)
}
