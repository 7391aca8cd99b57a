//! Whether an axis may be shaking the sensors of the others, should they share its base.

use super::learning::Learning;
use crate::config::AxisConfig;
use crate::motion::Snapshot;

/// How often a base that may still ring is looked at.
const LOOK_INTERVAL_S: f64 = 4e-3;
/// Even a base without damping is given up on after this long.
const LONGEST_RINGING_S: f64 = 10.0;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shaking {
    #[default]
    None,
    /// Its slider has stopped, and its base has not been seen still since.
    Ringing,
    Moving,
}

#[derive(Default)]
pub struct ShakeWatch {
    /// The last cycle in which the slider moved, while the base may ring from that.
    moved_at: Option<u64>,
    look_at: u64,
}

impl ShakeWatch {
    pub fn update(
        &mut self,
        axis: &Snapshot,
        learning: &mut Learning,
        config: &AxisConfig,
        cycle_s: f64,
    ) -> Shaking {
        if axis.rest_cycle.is_some() || axis.velocity_m_per_s != 0.0 {
            self.moved_at = Some(axis.cycle);
            return Shaking::Moving;
        }
        let Some(moved_at) = self.moved_at else {
            return Shaking::None;
        };
        let mut is_still = false;
        // A drive that is off or has failed gives no observations, and then only time tells.
        if learning.observed_cycle >= moved_at && axis.cycle >= self.look_at {
            self.look_at = axis.cycle + (LOOK_INTERVAL_S / cycle_s) as u64;
            let seen = learning.vibration();
            let is_small = seen.residual_m.map(|m| m <= config.axis.tolerance_m);
            is_still = is_small.or(seen.is_still) == Some(true);
        }
        if is_still
            || axis.cycle.saturating_sub(moved_at) as f64 * cycle_s > fading_s(learning, config)
        {
            self.moved_at = None;
            return Shaking::None;
        }
        Shaking::Ringing
    }
}

/// The time in which the ringing from a reversal of the full acceleration fades to the tolerance.
fn fading_s(learning: &Learning, config: &AxisConfig) -> f64 {
    let model = &learning.estimate.model;
    let load_m_per_s2 = 2.0 * config.limits.acceleration_m_per_s2 * model.first().mass_ratio();
    let each = model.modes().map(|mode| {
        let ringing_m = mode.share.abs() * load_m_per_s2 / mode.natural_rad_per_s().powi(2);
        (ringing_m / config.axis.tolerance_m).ln() / mode.decay_per_s()
    });
    each.fold(0.0, f64::max).min(LONGEST_RINGING_S)
}
