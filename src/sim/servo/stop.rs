//! How hard the drive brakes when it stops by itself.

use super::objects::{
    ABORT_CONNECTION_OPTION, FAULT_REACTION_OPTION, Objects, PROFILE_DECELERATION,
    QUICK_STOP_OPTION, STOP_DECELERATION,
};
use crate::config::SimSettings;
use crate::sim::device::dictionary::key;
use crate::sim::machine::Machine;

/// A slider that coasts slows down by this share of the acceleration limit.
const COASTING_SHARE: f64 = 0.02;

/// The option code of a stop with no torque.
pub const COASTS: u32 = 0;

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

    /// `option` is a quick stop's or a fault reaction's code. Other stops take the ramp of 0x6085.
    pub fn deceleration_m_per_s2(&self, objects: Objects, option: Option<u32>) -> f64 {
        let stated_m_per_s2 = match option {
            Some(COASTS) => COASTING_SHARE * self.full_m_per_s2,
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

/// The terminals' bit 2 is reserved, and -1 in 0x605A switches the quick stop off.
pub fn has_quick_stop(objects: Objects) -> bool {
    !objects.is_terminal() && objects.get(QUICK_STOP_OPTION) as i16 != -1
}

/// The option code of the stop after a fault, which may be the loss of the MainDevice.
pub fn fault_reaction(objects: Objects, has_lost_bus: bool) -> Option<u32> {
    const DISABLE_VOLTAGE: u32 = 2;
    if objects.is_terminal() {
        objects
            .find(key(0x8010, 0x52))
            .filter(|&option| option == COASTS)
    } else if has_lost_bus && objects.get(ABORT_CONNECTION_OPTION) == DISABLE_VOLTAGE {
        Some(COASTS)
    } else {
        objects.find(FAULT_REACTION_OPTION)
    }
}
