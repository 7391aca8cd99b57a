//! An object that is wired to one of the base's sensors.

use super::object::Key;
use crate::config::{SensorKind, ValueType};
use crate::sim::sensor::Readings;

#[derive(Clone, Copy)]
pub struct SensorInput {
    /// The axis whose base it watches.
    pub axis: usize,
    pub key: Key,
    pub kind: SensorKind,
    pub value_type: ValueType,
    /// Metres, or m/s², for each count.
    pub scale: f64,
}

impl SensorInput {
    /// 32 bits, in nm.
    pub fn displacement(key: Key) -> Self {
        Self {
            axis: 0,
            key,
            kind: SensorKind::Displacement,
            value_type: ValueType::I32,
            scale: 1e-9,
        }
    }

    /// 32 bits, in µm/s².
    pub fn acceleration(key: Key) -> Self {
        Self {
            kind: SensorKind::Acceleration,
            scale: 1e-6,
            ..Self::displacement(key)
        }
    }

    /// The input saturates, and an unsigned one has its zero in the middle of its range.
    pub fn value(&self, readings: &Readings) -> u32 {
        let counts = match self.kind {
            SensorKind::Displacement => f64::from(readings.displacement_nm) * 1e-9,
            SensorKind::Acceleration => f64::from(readings.acceleration_um_per_s2) * 1e-6,
            SensorKind::None => 0.0,
        } / self.scale;
        let half_range = f64::from(1_u32 << (8 * self.value_type.bytes() - 1));
        let whole = counts.round().clamp(-half_range, half_range - 1.0);
        self.value_type.encode(match self.value_type {
            ValueType::F32 => counts,
            ValueType::U8 | ValueType::U16 | ValueType::U32 => whole + half_range,
            _ => whole,
        })
    }
}
