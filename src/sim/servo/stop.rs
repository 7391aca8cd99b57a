//! How hard the drive brakes when it stops by itself.

use super::objects::{Objects, PROFILE_DECELERATION, QUICK_STOP_OPTION, STOP_DECELERATION};
use crate::config::SimSettings;
use crate::sim::machine::Machine;

/// A slider that coasts slows down by this share of the acceleration limit.
const COASTING_SHARE: f64 = 0.02;

pub struct StopRamp {
    full_m_per_s2: f64,
    count_m: f64,
    /// What one unit of 0x6085 stands for.
    unit_m_per_s2: f64,
}

impl StopRamp {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Self {
        Self {
            full_m_per_s2: machine.acceleration_m_per_s2,
            count_m: machine.counts_per_m.recip(),
            unit_m_per_s2: settings.quick_stop_unit_counts_per_s2 / machine.counts_per_m,
        }
    }

    /// 0x605A chooses the ramp of a quick stop. Every other stop takes that of 0x6085.
    pub fn deceleration_m_per_s2(&self, objects: Objects, is_quick_stop: bool) -> f64 {
        let option = is_quick_stop.then(|| objects.get(QUICK_STOP_OPTION));
        let stated_m_per_s2 = match option {
            Some(0) => COASTING_SHARE * self.full_m_per_s2,
            Some(1 | 5) => f64::from(objects.get(PROFILE_DECELERATION)) * self.count_m,
            // At the limit of the current or of the voltage.
            Some(3 | 4 | 7 | 8) => self.full_m_per_s2,
            _ => f64::from(objects.get(STOP_DECELERATION)) * self.unit_m_per_s2,
        };
        match stated_m_per_s2 {
            0.0 => self.full_m_per_s2,
            stated => stated,
        }
    }
}

/// Whether 0x605A keeps the drive in "quick stop active" once it is at rest.
pub fn stays_in_quick_stop(objects: Objects) -> bool {
    (5..=8).contains(&objects.get(QUICK_STOP_OPTION))
}
