//! Where an axis's values lie in the process data.

use crate::bus::coe::objects::Role;
use crate::bus::coe::sdo::number;
use crate::config::ValueType;
use crate::motion::{Inputs, Outputs};

/// The place of one object among the bus's inputs or outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub offset: usize,
    /// At most 4.
    pub bytes: usize,
    /// Where in its byte an object of one bit lies.
    pub bit: u8,
}

impl Field {
    fn read(self, data: &[u8]) -> u32 {
        match data.get(self.offset..self.offset + self.bytes) {
            Some(&[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]),
            Some(&[a, b]) => u16::from_le_bytes([a, b]).into(),
            other => number(other.unwrap_or_default()),
        }
    }

    pub fn write(self, data: &mut [u8], value: u32) {
        let value = value.to_le_bytes();
        match data.get_mut(self.offset..self.offset + self.bytes) {
            Some(place @ [_, _, _, _]) => place.copy_from_slice(&value),
            Some(place @ [_, _]) => place.copy_from_slice(&value[..2]),
            Some(place) => place.iter_mut().zip(value).for_each(|(to, it)| *to = it),
            None => {}
        }
    }
}

/// The places of one axis's values.
#[derive(Clone, Debug)]
pub struct Image {
    /// By [`Role`]; `None` for what the process data lack, or the config does not ask for.
    pub fields: [Option<Field>; Role::ALL.len()],
    pub sensor: Option<(Field, ValueType)>,
    pub inverts_limit_switches: bool,
    pub lacks_quick_stop: bool,
}

impl Image {
    pub fn has(&self, role: Role) -> bool {
        self.fields[role as usize].is_some()
    }

    pub fn write(&self, data: &mut [u8], outputs: &Outputs) {
        let mut put = |role: Role, value| {
            if let Some(field) = self.fields[role as usize] {
                field.write(data, value);
            }
        };
        put(Role::Target, outputs.target_counts as u32);
        put(Role::VelocityOffset, outputs.velocity_offset as u32);
        put(Role::ControlWord, outputs.control_word.into());
        put(Role::ForceOffset, outputs.force_offset as u32);
        put(Role::Mode, outputs.mode as u32);
    }

    pub fn read(&self, data: &[u8]) -> Inputs {
        /// Bits 0 and 1 of 0x60FD (CiA 402).
        const LIMIT_SWITCHES: u32 = 0x03;
        let get = |role: Role| self.fields[role as usize].map(|field| field.read(data));
        let inverted = LIMIT_SWITCHES * u32::from(self.inverts_limit_switches);
        let sensor = self
            .sensor
            .map(|(field, kind)| kind.decode(field.read(data)));
        Inputs {
            status_word: get(Role::StatusWord).unwrap_or(0) as u16,
            position_counts: get(Role::Position).unwrap_or(0) as i32,
            mode_display: get(Role::ModeDisplay).unwrap_or(0) as i8,
            error_code: get(Role::ErrorCode).unwrap_or(0) as u16,
            digital_inputs: get(Role::DigitalInputs).map_or(0, |bits| bits ^ inverted),
            force_per_mille: get(Role::Force).map(|force| force as i16),
            is_position_invalid: self.fields[Role::PositionInvalid as usize]
                .is_some_and(|flag| flag.read(data) >> flag.bit & 1 != 0),
            lacks_quick_stop: self.lacks_quick_stop,
            sensor_counts: sensor.filter(|value| value.is_finite()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flag_of_an_invalid_position_is_one_bit_among_others() {
        let mut image = Image {
            fields: [None; Role::ALL.len()],
            sensor: None,
            inverts_limit_switches: false,
            lacks_quick_stop: true,
        };
        image.fields[Role::PositionInvalid as usize] = Some(Field {
            offset: 1,
            bytes: 1,
            bit: 5,
        });
        assert!(image.read(&[0x00, 0x20]).is_position_invalid);
        assert!(!image.read(&[0xFF, 0xDF]).is_position_invalid);
    }
}
