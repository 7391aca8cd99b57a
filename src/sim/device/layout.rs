//! Where the mapped objects lie in one direction's process data.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::dictionary::{Dictionary, Key, assignment_index};
use super::eeprom::Purpose;

const MAX_FIELDS: usize = 64;

struct Field {
    key: Key,
    slot: usize,
    bytes: Range<usize>,
}

#[derive(Default)]
pub struct Layout {
    fields: ArrayVec<Field, MAX_FIELDS>,
    pub bytes: usize,
}

impl Layout {
    /// Follows the assigned PDOs. Fails if an object does not start on a byte, or on too many.
    pub fn of(dictionary: &Dictionary, purpose: Purpose) -> Option<Self> {
        let mut fields = ArrayVec::new();
        let mut offset_bits = 0;
        let pdos = dictionary.list(assignment_index(purpose));
        for entry in pdos.flat_map(|pdo| dictionary.list(pdo as u16)) {
            let (key, bits) = (entry >> 8, usize::from(entry as u8));
            // Anything else is padding, or an object of an EEPROM image that nothing here feeds.
            if let (Some(slot), 8 | 16 | 32) = (dictionary.slot(key), bits) {
                if offset_bits % 8 != 0 {
                    return None;
                }
                let bytes = offset_bits / 8..(offset_bits + bits) / 8;
                fields.try_push(Field { key, slot, bytes }).ok()?;
            }
            offset_bits += bits;
        }
        Some(Self {
            fields,
            bytes: offset_bits.div_ceil(8),
        })
    }

    pub fn carries(&self, key: Key) -> bool {
        self.fields.iter().any(|field| field.key == key)
    }

    pub fn unpack(&self, buffer: &[u8], dictionary: &mut Dictionary) {
        for field in &self.fields {
            if let Some(bytes) = buffer.get(field.bytes.clone()) {
                let value = (bytes.iter().rev()).fold(0, |sum, &byte| sum << 8 | u32::from(byte));
                dictionary.set_at(field.slot, value);
            }
        }
    }

    pub fn pack(&self, dictionary: &Dictionary, buffer: &mut [u8]) {
        for field in &self.fields {
            if let Some(bytes) = buffer.get_mut(field.bytes.clone()) {
                let value = dictionary.value_at(field.slot).to_le_bytes();
                bytes.copy_from_slice(&value[..bytes.len()]);
            }
        }
    }
}
