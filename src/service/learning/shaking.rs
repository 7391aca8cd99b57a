//! Whether an axis may be shaking the sensors of the others, should they share its base.

use crate::motion::Snapshot;
use crate::resonance::{Model, Setup, Vibration};

/// Even a base without damping is taken to be still after this long.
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
    shaking: Shaking,
    /// The last cycle in which the slider moved.
    moved_at: u64,
}

impl ShakeWatch {
    pub fn shaking(&self) -> Shaking {
        self.shaking
    }

    /// Takes in a cycle, with the latest measurement of the vibration.
    pub fn update(&mut self, axis: &Snapshot, seen: Vibration, model: &Model, setup: &Setup) {
        if axis.rest_cycle.is_some() || axis.velocity_m_per_s != 0.0 {
            (self.shaking, self.moved_at) = (Shaking::Moving, axis.cycle);
        } else if self.shaking != Shaking::None {
            let is_small = seen.residual_m.map(|m| m <= setup.tolerance_m);
            let is_still = seen.cycle >= self.moved_at && is_small.or(seen.is_still) == Some(true);
            // A drive that is off or has failed gives no observations, and then only time tells.
            let rested_s = axis.cycle.saturating_sub(self.moved_at) as f64 * setup.cycle_s;
            self.shaking = match is_still || rested_s > fading_s(model, setup) {
                true => Shaking::None,
                false => Shaking::Ringing,
            };
        }
    }
}

/// The time in which the ringing from a reversal of the full acceleration fades to the tolerance.
fn fading_s(model: &Model, setup: &Setup) -> f64 {
    let (_, acceleration_m_per_s2, _) = setup.limits;
    let load_m_per_s2 = 2.0 * acceleration_m_per_s2 * model.first().mass_ratio();
    let each = model.modes().map(|mode| {
        let ringing_m = mode.share.abs() * load_m_per_s2 / mode.natural_rad_per_s().powi(2);
        (ringing_m / setup.tolerance_m).ln() / mode.decay_per_s()
    });
    each.fold(0.0, f64::max).min(LONGEST_RINGING_S)
}
