//! The `[sensor]` table.

use serde::Deserialize;

use super::device::one_address;
use super::object::{Object, ValueType};

/// Where the base sensor's value is found among the process data.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SensorSettings {
    /// What the sensor measures.
    pub kind: SensorKind,
    /// The position on the bus of the device that reads it. If absent, the drive.
    pub device: Option<u16>,
    /// That device's station alias, in place of its position.
    pub alias: Option<u16>,
    /// The object that holds the value.
    pub object: Option<Object>,
    /// That object's type; `i32` if absent.
    #[serde(default, rename = "type")]
    pub value_type: ValueType,
    /// Metres, or m/s², for each count; negative if the sensor points against the axis.
    #[serde(default)]
    pub scale: f64,
    /// Whether `object` is the first channel's, and lies 0x800 higher for each further one.
    #[serde(skip)]
    pub is_per_channel: bool,
}

/// What the base sensor measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SensorKind {
    Displacement,
    Acceleration,
    None,
}

impl Default for SensorSettings {
    fn default() -> Self {
        Self {
            kind: SensorKind::None,
            device: None,
            alias: None,
            object: None,
            value_type: ValueType::I32,
            scale: 0.0,
            is_per_channel: false,
        }
    }
}

impl SensorSettings {
    /// The virtual drive's displacement sensor.
    pub fn of_virtual_drive() -> Self {
        Self {
            kind: SensorKind::Displacement,
            object: Some(Object::new(0x2100, 0)),
            scale: 1e-9,
            is_per_channel: true,
            ..Self::default()
        }
    }

    /// The object to read, if there is a sensor.
    pub fn source(&self) -> Option<Object> {
        self.object.filter(|_| self.kind != SensorKind::None)
    }

    /// Checks every key, and names the first that is wrong.
    pub fn validate(&self) -> Result<(), String> {
        one_address("sensor", "device", self.device, self.alias)?;
        if self.kind == SensorKind::None {
            return Ok(());
        }
        if self.object.is_none() {
            return Err(
                "sensor.object is missing; name the object that holds the sensor's \
                        value, as in \"0x6000:11\" (`stillpoint scan` lists them)"
                    .into(),
            );
        }
        if !self.scale.is_normal() {
            return Err(format!(
                "sensor.scale is {}; it must be the metres, or m/s², of one count: finite and not 0",
                self.scale
            ));
        }
        Ok(())
    }
}
