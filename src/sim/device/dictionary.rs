//! The CoE object dictionary, and the rules for changing it (ETG.1000.6, section 5.6).

use std::collections::BTreeMap;

use super::eeprom::{Description, Pdo, Purpose};

/// An object's index and subindex, as in the upper 24 bits of a mapping entry.
pub type Key = u32;

pub const fn key(index: u16, subindex: u8) -> Key {
    (index as u32) << 8 | subindex as u32
}

/// The objects of each further axis lie 0x800 higher.
pub fn key_of_axis(axis: usize, first: Key) -> Key {
    match first >> 8 {
        0x2000..=0x67FF => first + key(0x800, 0) * axis as u32,
        _ => first,
    }
}

pub const DEVICE_NAME: Key = key(0x1008, 0);
pub const OUTPUT_SYNC_TYPE: Key = key(0x1C32, 1);
pub const OUTPUT_CYCLE_TIME: Key = key(0x1C32, 2);
pub const INPUT_SYNC_TYPE: Key = key(0x1C33, 1);
pub const INPUT_CYCLE_TIME: Key = key(0x1C33, 2);

/// Room in a remappable PDO, and in a sync manager's list of PDOs.
const MAPPING_ENTRIES: usize = 12;
const ASSIGNED_PDOS: usize = 4;
/// Indices below this are data types, which pad a mapping.
const FIRST_OBJECT: Key = key(0x1000, 0);

/// Why an SDO is refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Abort {
    UnknownCommand = 0x0504_0001,
    UnsupportedAccess = 0x0601_0000,
    ReadOnly = 0x0601_0002,
    CountNotZero = 0x0601_0003,
    NoObject = 0x0602_0000,
    NotMappable = 0x0604_0041,
    MappingTooLong = 0x0604_0042,
    TooLong = 0x0607_0012,
    TooShort = 0x0607_0013,
    NoSubindex = 0x0609_0011,
    OutOfRange = 0x0609_0030,
    WrongState = 0x0800_0022,
}

#[derive(Clone, Copy, Debug)]
pub enum Access {
    Constant,
    /// Read-only, and may be mapped as an input.
    Input,
    /// Writable, and may be mapped as an output.
    Output,
    /// Writable with the values that the function accepts.
    Setting(fn(u32) -> bool),
    /// Part of a remappable PDO.
    Mapping(Purpose),
    /// Part of a sync manager's list of PDOs.
    Assignment(Purpose),
}

#[derive(Clone, Copy, Debug)]
pub struct Object {
    key: Key,
    bytes: u8,
    access: Access,
    default: u32,
    value: u32,
}

impl Object {
    pub fn new(key: Key, bytes: u8, access: Access, default: u32) -> Self {
        Self {
            key,
            bytes,
            access,
            default,
            value: default,
        }
    }

    pub fn of_axis(self, axis: usize) -> Self {
        let key = key_of_axis(axis, self.key);
        Self { key, ..self }
    }
}

pub struct Dictionary {
    /// Sorted by key.
    objects: Vec<Object>,
    pub name: String,
}

impl Dictionary {
    /// Adds to `application` the communication objects that the description implies, and plain
    /// storage for whatever else its PDOs carry.
    pub fn new(description: &Description, application: Vec<Object>) -> Result<Self, String> {
        let mut objects = application;
        objects.extend(identity_objects(description));
        for purpose in [Purpose::Outputs, Purpose::Inputs] {
            objects.extend(assignment_objects(description, purpose));
        }
        for pdo in &description.pdos {
            if purpose_of(pdo.index) != Some(pdo.purpose) {
                return Err(format!("{:#06x} cannot be the index of a PDO", pdo.index));
            }
            objects.extend(mapping_objects(pdo));
        }
        objects.extend(description.pdos.iter().flat_map(carried_objects));
        // Of two objects with one key the earlier stays.
        let unique: BTreeMap<_, _> = (objects.into_iter().rev())
            .map(|object| (object.key, object))
            .collect();
        Ok(Self {
            objects: unique.into_values().collect(),
            name: description.name.clone(),
        })
    }

    pub fn reset(&mut self) {
        for object in &mut self.objects {
            object.value = object.default;
        }
    }

    /// Where this device has the object that the standard gives the first axis at `standard`.
    pub fn axis_key(&self, axis: usize, standard: Key) -> Key {
        key_of_axis(axis, standard)
    }

    /// Where an object is kept, for `value_at` and `set_at`.
    pub fn slot(&self, key: Key) -> Option<usize> {
        (self.objects.binary_search_by_key(&key, |object| object.key)).ok()
    }

    pub fn value_at(&self, slot: usize) -> u32 {
        self.objects[slot].value
    }

    pub fn set_at(&mut self, slot: usize, value: u32) {
        self.objects[slot].value = value;
    }

    /// The firmware's own read; an absent object is 0.
    pub fn get(&self, key: Key) -> u32 {
        self.slot(key).map_or(0, |slot| self.value_at(slot))
    }

    /// The firmware's own write, which no rule restricts.
    pub fn set(&mut self, key: Key, value: u32) {
        if let Some(slot) = self.slot(key) {
            self.set_at(slot, value);
        }
    }

    /// The entries of a PDO or of a sync manager's list.
    pub fn list(&self, index: u16) -> impl Iterator<Item = u32> {
        (1..=self.get(key(index, 0)) as u8).map(move |subindex| self.get(key(index, subindex)))
    }

    fn find(&self, key: Key) -> Result<Object, Abort> {
        match self.slot(key) {
            Some(slot) => Ok(self.objects[slot]),
            None if self.objects.iter().any(|other| other.key >> 8 == key >> 8) => {
                Err(Abort::NoSubindex)
            }
            None => Err(Abort::NoObject),
        }
    }

    /// Returns the value and its width in bytes.
    pub fn upload(&self, key: Key) -> Result<(u32, u8), Abort> {
        let object = self.find(key)?;
        let mask = u32::MAX >> (32 - 8 * u32::from(object.bytes));
        Ok((object.value & mask, object.bytes))
    }

    /// Mappings can change only while `configuring`, which is in PRE-OP.
    pub fn download(&mut self, key: Key, data: &[u8], configuring: bool) -> Result<(), Abort> {
        let object = self.find(key)?;
        let value = (data.iter().rev()).fold(0, |value, &byte| value << 8 | u32::from(byte));
        match object.access {
            Access::Constant | Access::Input => return Err(Abort::ReadOnly),
            _ if data.len() > object.bytes.into() => return Err(Abort::TooLong),
            _ if data.len() < object.bytes.into() => return Err(Abort::TooShort),
            Access::Setting(accepts) if !accepts(value) => return Err(Abort::OutOfRange),
            Access::Setting(_) | Access::Output => {}
            _ if !configuring => return Err(Abort::WrongState),
            Access::Mapping(_) | Access::Assignment(_) => self.check_list_change(object, value)?,
        }
        self.set(key, value);
        Ok(())
    }

    /// A list is emptied, filled, and then given its length, which checks it as a whole.
    fn check_list_change(&self, object: Object, value: u32) -> Result<(), Abort> {
        let count_key = object.key & !0xFF;
        if object.key == count_key {
            return (1..=value).try_for_each(|subindex| {
                let entry = (self.find(count_key + subindex)).or(Err(Abort::MappingTooLong))?;
                self.check_entry(object.access, entry.value)
            });
        }
        match (self.get(count_key), value) {
            (0, 0) => Ok(()),
            (0, _) => self.check_entry(object.access, value),
            _ => Err(Abort::CountNotZero),
        }
    }

    fn check_entry(&self, list: Access, entry: u32) -> Result<(), Abort> {
        match list {
            Access::Assignment(purpose) => {
                let index = entry as u16;
                let fits = purpose_of(index) == Some(purpose) && self.slot(key(index, 0)).is_some();
                fits.then_some(()).ok_or(Abort::OutOfRange)
            }
            Access::Mapping(purpose) if self.can_map(entry, purpose) => Ok(()),
            _ => Err(Abort::NotMappable),
        }
    }

    fn can_map(&self, entry: u32, purpose: Purpose) -> bool {
        let (key, bits) = (entry >> 8, entry as u8);
        if key < FIRST_OBJECT {
            return bits > 0;
        }
        self.find(key).is_ok_and(|object| {
            let direction_fits = matches!(
                (object.access, purpose),
                (Access::Input, Purpose::Inputs) | (Access::Output, Purpose::Outputs)
            );
            direction_fits && bits == 8 * object.bytes
        })
    }
}

fn purpose_of(pdo_index: u16) -> Option<Purpose> {
    match pdo_index {
        0x1600..=0x17FF => Some(Purpose::Outputs),
        0x1A00..=0x1BFF => Some(Purpose::Inputs),
        _ => None,
    }
}

/// The object that lists the PDOs of the outputs or the inputs.
pub fn assignment_index(purpose: Purpose) -> u16 {
    match purpose {
        Purpose::Outputs => 0x1C12,
        _ => 0x1C13,
    }
}

/// A count at subindex 0, then the values, with spare entries up to `room`.
fn array(index: u16, bytes: u8, access: Access, values: &[u32], room: usize) -> Vec<Object> {
    let count = Object::new(key(index, 0), 1, access, values.len().min(0xFF) as u32);
    let padded = values.iter().copied().chain(std::iter::repeat(0));
    let entries = (1..=u8::MAX).zip(padded).take(room.max(values.len()));
    let entries = entries.map(|(sub, value)| Object::new(key(index, sub), bytes, access, value));
    std::iter::once(count).chain(entries).collect()
}

fn identity_objects(description: &Description) -> Vec<Object> {
    let purposes = description.channels.iter();
    let purposes: Vec<_> = purposes.map(|channel| channel.purpose as u32).collect();
    let mut objects = array(0x1018, 4, Access::Constant, &description.identity, 0);
    objects.extend(array(0x1C00, 1, Access::Constant, &purposes, 0));
    objects.push(Object::new(key(0x1000, 0), 4, Access::Constant, 0));
    objects.push(Object::new(DEVICE_NAME, 4, Access::Constant, 0));
    for index in [0x1C32, 0x1C33] {
        objects.extend([
            Object::new(key(index, 0), 1, Access::Constant, 2),
            Object::new(key(index, 1), 2, Access::Setting(|kind| kind <= 3), 0),
            Object::new(key(index, 2), 4, Access::Setting(|_| true), 0),
        ]);
    }
    objects
}

fn assignment_objects(description: &Description, purpose: Purpose) -> Vec<Object> {
    let assigned: Vec<_> = (description.pdos.iter())
        .filter(|pdo| pdo.purpose == purpose && pdo.assigned)
        .map(|pdo| u32::from(pdo.index))
        .collect();
    let (index, access) = (assignment_index(purpose), Access::Assignment(purpose));
    array(index, 2, access, &assigned, ASSIGNED_PDOS)
}

fn mapping_objects(pdo: &Pdo) -> Vec<Object> {
    let (access, room) = match pdo.fixed {
        true => (Access::Constant, 0),
        false => (Access::Mapping(pdo.purpose), MAPPING_ENTRIES),
    };
    array(pdo.index, 4, access, &pdo.entries, room)
}

fn carried_objects(pdo: &Pdo) -> impl Iterator<Item = Object> {
    let access = match pdo.purpose {
        Purpose::Outputs => Access::Output,
        _ => Access::Input,
    };
    (pdo.entries.iter())
        .filter(|&&entry| entry >> 8 >= FIRST_OBJECT && matches!(entry as u8, 8 | 16 | 32))
        .map(move |&entry| Object::new(entry >> 8, entry as u8 / 8, access, 0))
}
