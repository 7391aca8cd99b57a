//! Where the mapped objects lie in a sync manager's process data.

use std::ops::Range;

use super::bytes::number;
use super::dictionary::{Dictionary, Key, assignment_index};
use crate::bus::description::{Description, Direction, SyncManagerKind};

const MAX_FIELDS: usize = 256;

/// The numbers of the sync managers that carry process data.
pub fn process_data_managers(device: &Description) -> impl Iterator<Item = (usize, Direction)> {
    let managers = device.sync_managers.iter().enumerate();
    managers.filter_map(|(number, manager)| match manager.kind {
        SyncManagerKind::Outputs => Some((number, Direction::Outputs)),
        SyncManagerKind::Inputs => Some((number, Direction::Inputs)),
        _ => None,
    })
}

struct Field {
    key: Key,
    place: usize,
    bytes: Range<usize>,
}

pub struct Layout {
    pub sync_manager: usize,
    pub direction: Direction,
    /// Never grows beyond its first capacity.
    fields: Vec<Field>,
    pub bytes: usize,
}

impl Layout {
    pub fn new((sync_manager, direction): (usize, Direction)) -> Self {
        Self {
            sync_manager,
            direction,
            fields: Vec::with_capacity(MAX_FIELDS),
            bytes: 0,
        }
    }

    pub fn assigned_pdos<'a>(&self, from: &'a Dictionary) -> impl Iterator<Item = u16> + use<'a> {
        (from.list(assignment_index(self.sync_manager))).map(|pdo| pdo as u16)
    }

    /// Follows the assigned PDOs. Fails if an object of whole bytes does not start on a byte, or
    /// if there are too many objects.
    pub fn adopt(&mut self, dictionary: &Dictionary) -> bool {
        self.fields.clear();
        let mut offset_bits = 0;
        for entry in (self.assigned_pdos(dictionary)).flat_map(|pdo| dictionary.list(pdo)) {
            let (key, bits) = (entry >> 8, usize::from(entry as u8));
            // Anything else is padding, or an object that nothing here feeds.
            if let (Some(place), 8 | 16 | 32) = (dictionary.place(key), bits) {
                if offset_bits % 8 != 0 || self.fields.len() == MAX_FIELDS {
                    return false;
                }
                let bytes = offset_bits / 8..(offset_bits + bits) / 8;
                self.fields.push(Field { key, place, bytes });
            }
            offset_bits += bits;
        }
        self.bytes = offset_bits.div_ceil(8);
        true
    }

    pub fn carries(&self, key: Key) -> bool {
        self.fields.iter().any(|field| field.key == key)
    }

    pub fn unpack(&self, buffer: &[u8], dictionary: &mut Dictionary) {
        for field in &self.fields {
            if let Some(bytes) = buffer.get(field.bytes.clone()) {
                dictionary.set_at(field.place, number(bytes));
            }
        }
    }

    pub fn pack(&self, dictionary: &Dictionary, buffer: &mut [u8]) {
        for field in &self.fields {
            if let Some(bytes) = buffer.get_mut(field.bytes.clone()) {
                let value = dictionary.value_at(field.place).to_le_bytes();
                bytes.copy_from_slice(&value[..bytes.len()]);
            }
        }
    }
}
