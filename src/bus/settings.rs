//! The part of the config that the bus thread keeps.

use crate::config::{BusSettings, DriveSettings, SensorSettings};

/// The three tables together, as the bus thread keeps them.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub bus: BusSettings,
    pub drive: DriveSettings,
    pub sensor: SensorSettings,
}

impl Settings {
    pub fn watchdog_us(&self) -> u32 {
        self.drive.watchdog_us.unwrap_or(self.bus.watchdog_us())
    }

    pub fn quick_stop_cycles(&self) -> u64 {
        (u64::from(self.drive.quick_stop_ms) * 1000).div_ceil(self.bus.cycle_us.into())
    }
}
