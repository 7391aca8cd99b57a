//! The part of the config that the bus thread keeps.

use crate::config::{BusSettings, Config, DriveSettings, SensorSettings};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub bus: BusSettings,
    pub axes: Vec<BusAxis>,
}

/// The tables of one axis that concern the bus.
#[derive(Clone, Debug, Default)]
pub struct BusAxis {
    /// Its name, if the config has `[axes]`.
    pub name: Option<String>,
    pub drive: DriveSettings,
    pub sensor: SensorSettings,
}

impl Settings {
    pub fn of(config: &Config) -> Self {
        let axes = config.axes.iter().map(|axis| BusAxis {
            name: config.has_named_axes.then(|| axis.name.clone()),
            drive: axis.drive.clone(),
            sensor: axis.sensor.clone(),
        });
        Self {
            bus: config.bus.clone(),
            axes: axes.collect(),
        }
    }

    /// How long the slowest drive takes to stop.
    pub fn quick_stop_ms(&self) -> u64 {
        let each = self.axes.iter().map(|axis| axis.drive.quick_stop_ms);
        each.max().unwrap_or(0).into()
    }

    pub fn quick_stop_cycles(&self) -> u64 {
        (self.quick_stop_ms() * 1000).div_ceil(self.bus.cycle_us.into())
    }
}

impl BusAxis {
    /// The full name of one of its tables, for a message.
    pub fn table(&self, table: &str) -> String {
        match &self.name {
            Some(name) => format!("axes.{name}.{table}"),
            None => table.into(),
        }
    }
}
