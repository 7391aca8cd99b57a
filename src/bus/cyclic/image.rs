//! Where the axis's values lie in the process data.

use crate::bus::coe::objects::*;
use crate::bus::coe::pdo::{Direction, Entry, Wish};
use crate::bus::error::BusError;
use crate::config::{DriveSettings, Object, ValueType};
use crate::motion::{Inputs, Outputs};

/// The place of one object in a device's inputs or outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    offset: usize,
    bytes: usize,
}

impl Field {
    /// Looks `wanted` up in `layout`, where it must have the right width and start on a byte.
    pub fn find(layout: &[Entry], wanted: Entry) -> Result<Option<Self>, BusError> {
        let Some(at) = layout.iter().position(|e| e.object == wanted.object) else {
            return Ok(None);
        };
        let (bit, bits) = (total_bits(&layout[..at]), layout[at].bits);
        if bits != wanted.bits || !bit.is_multiple_of(8) {
            return Err(BusError::Misfit { wanted, bit, bits });
        }
        Ok(Some(Self {
            offset: bit / 8,
            bytes: usize::from(bits / 8).min(4),
        }))
    }

    fn read(self, data: &[u8]) -> u32 {
        let bytes = data.iter().skip(self.offset).take(self.bytes);
        bytes.rfold(0, |value, &byte| value << 8 | u32::from(byte))
    }

    pub fn write(self, data: &mut [u8], value: u32) {
        let place = data.iter_mut().skip(self.offset).take(self.bytes);
        place
            .zip(value.to_le_bytes())
            .for_each(|(to, byte)| *to = byte);
    }
}

pub fn total_bits(layout: &[Entry]) -> usize {
    layout.iter().map(|entry| usize::from(entry.bits)).sum()
}

fn wish(object: Object, bits: u8, is_required: bool) -> Wish {
    Wish {
        entry: Entry { object, bits },
        is_required,
    }
}

/// The outputs, in the order in which [`Image::write`] fills them.
fn outputs(drive: &DriveSettings) -> [Wish; 5] {
    let feeds_velocity = drive.velocity_offset_per_m_per_s.is_some();
    [
        wish(drive.target_object, 32, true),
        wish(VELOCITY_OFFSET, 32, feeds_velocity),
        wish(CONTROL_WORD, 16, true),
        wish(FORCE_OFFSET, 16, drive.force_feed_forward),
        wish(MODE, 8, false),
    ]
}

/// The inputs, in the order in which [`Image::read`] takes them.
fn inputs(drive: &DriveSettings) -> [Wish; 6] {
    [
        wish(drive.position_object, 32, true),
        wish(DIGITAL_INPUTS, 32, drive.limit_switches),
        wish(STATUS_WORD, 16, true),
        wish(FORCE, 16, false),
        wish(ERROR_CODE, 16, false),
        wish(MODE_DISPLAY, 8, false),
    ]
}

/// What to map, with `sensor` if the drive reads it. What is required comes first.
pub fn wishes(direction: Direction, drive: &DriveSettings, sensor: Option<Entry>) -> Vec<Wish> {
    let mut wishes = match direction {
        Direction::Outputs => outputs(drive).to_vec(),
        Direction::Inputs => inputs(drive).to_vec(),
    };
    if let (Direction::Inputs, Some(entry)) = (direction, sensor) {
        wishes.retain(|wish| wish.entry != entry);
        wishes.push(wish(entry.object, entry.bits, true));
    }
    let only_on_request = [VELOCITY_OFFSET, FORCE_OFFSET, DIGITAL_INPUTS];
    wishes.retain(|wish| wish.is_required || !only_on_request.contains(&wish.entry.object));
    wishes.sort_by_key(|wish| (!wish.is_required, u8::MAX - wish.entry.bits));
    wishes
}

/// The base sensor's place among the inputs of the device at `position`.
#[derive(Clone, Copy, Debug)]
pub struct SensorField {
    pub position: usize,
    pub field: Field,
    pub value_type: ValueType,
}

impl SensorField {
    pub fn read(&self, data: &[u8]) -> Option<f64> {
        Some(self.value_type.decode(self.field.read(data))).filter(|value| value.is_finite())
    }
}

/// The objects that the process data lack, which go through the mailbox instead.
#[derive(Clone, Copy, Debug)]
pub struct Unmapped {
    pub mode: bool,
    pub mode_display: bool,
    pub error_code: bool,
}

/// The places of the axis's values in the drive's process data.
#[derive(Clone, Debug)]
pub struct Image {
    outputs: [Option<Field>; 5],
    inputs: [Option<Field>; 6],
    /// A fixed PDO may hold the digital inputs though no switch is wired to them.
    has_switches: bool,
}

impl Image {
    pub fn locate(drive: &DriveSettings, rx: &[Entry], tx: &[Entry]) -> Result<Self, BusError> {
        Ok(Self {
            outputs: locate(Direction::Outputs, outputs(drive), rx)?,
            inputs: locate(Direction::Inputs, inputs(drive), tx)?,
            has_switches: drive.limit_switches,
        })
    }

    pub fn unmapped(&self) -> Unmapped {
        let ([.., mode], [.., error_code, mode_display]) = (self.outputs, self.inputs);
        Unmapped {
            mode: mode.is_none(),
            mode_display: mode_display.is_none(),
            error_code: error_code.is_none(),
        }
    }

    pub fn write(&self, data: &mut [u8], outputs: &Outputs) {
        let values = [
            outputs.target_counts as u32,
            outputs.velocity_offset as u32,
            outputs.control_word.into(),
            outputs.force_offset as u32,
            outputs.mode as u32,
        ];
        for (field, value) in self.outputs.iter().zip(values) {
            if let Some(field) = field {
                field.write(data, value);
            }
        }
    }

    pub fn read(&self, data: &[u8]) -> Inputs {
        let [position, digital, status, force, error, mode] =
            self.inputs.map(|field| field.map(|field| field.read(data)));
        Inputs {
            status_word: status.unwrap_or(0) as u16,
            position_counts: position.unwrap_or(0) as i32,
            mode_display: mode.unwrap_or(0) as i8,
            error_code: error.unwrap_or(0) as u16,
            digital_inputs: digital.filter(|_| self.has_switches).unwrap_or(0),
            force_per_mille: force.map(|force| force as i16),
            sensor_counts: None,
        }
    }
}

fn locate<const N: usize>(
    direction: Direction,
    wishes: [Wish; N],
    layout: &[Entry],
) -> Result<[Option<Field>; N], BusError> {
    let mut fields = [None; N];
    for (field, wish) in fields.iter_mut().zip(wishes) {
        *field = Field::find(layout, wish.entry)?;
        if field.is_none() && wish.is_required {
            return Err(BusError::NotMapped {
                object: wish.entry.object,
                held: list(layout),
                direction,
            });
        }
    }
    Ok(fields)
}

/// The objects of a layout, for a message.
pub fn list(layout: &[Entry]) -> String {
    let objects = layout.iter().filter(|entry| entry.object.index != 0);
    let names: Vec<_> = objects.map(|entry| entry.object.to_string()).collect();
    match names.is_empty() {
        true => "nothing".into(),
        false => names.join(" "),
    }
}
