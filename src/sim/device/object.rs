//! One variable of the object dictionary.

use super::bytes::number;
use crate::bus::description::{Access as Rights, Direction, Variable};
use crate::config;

/// An object's index and subindex, as in the upper 24 bits of a mapping entry.
pub type Key = u32;

pub const fn key(index: u16, subindex: u8) -> Key {
    (index as u32) << 8 | subindex as u32
}

pub fn key_of(object: config::Object) -> Key {
    key(object.index, object.subindex)
}

pub fn index_of(key: Key) -> u16 {
    (key >> 8) as u16
}

/// Longer objects are cut to this length.
pub const MAX_BYTES: usize = 2048;

/// The usual kinds of object.
#[derive(Clone, Copy, Debug)]
pub enum Access {
    Constant,
    /// Read-only, and may be mapped as an input.
    Input,
    /// Writable, and may be mapped as an output.
    Output,
    /// Writable with the values that the function accepts.
    Setting(fn(u32) -> bool),
}

/// What a written value is checked against.
#[derive(Clone, Copy, Debug)]
pub enum Rule {
    Accepts(fn(u32) -> bool),
    /// Part of a PDO's list of entries.
    Mapping(Direction),
    /// Part of a sync manager's list of PDOs.
    Assignment(Direction),
}

impl Rule {
    pub const ANY: Self = Self::Accepts(|_| true);
}

#[derive(Clone, Debug)]
pub struct Object {
    pub(super) key: Key,
    pub(super) bits: u32,
    pub(super) rights: Rights,
    pub(super) maps_to_outputs: bool,
    pub(super) maps_to_inputs: bool,
    pub(super) rule: Rule,
    /// The firmware uses it, but the bus cannot reach it.
    pub(super) hidden: bool,
    /// The vendor's start-up commands write it in a form that the dictionary does not explain.
    pub(super) takes_any_length: bool,
    pub(super) default: Vec<u8>,
    /// The first four bytes, which is all that the firmware computes with, and the others.
    pub(super) value: u32,
    pub(super) rest: Vec<u8>,
    /// An SDO has written it since power-on.
    pub(super) was_written: bool,
}

impl Object {
    pub fn new(key: Key, bytes: u8, access: Access, default: u32) -> Self {
        let variable = Variable {
            bits: 8 * u32::from(bytes),
            access: match access {
                Access::Constant | Access::Input => Rights::ReadOnly,
                Access::Output | Access::Setting(_) => Rights::ReadWrite,
            },
            maps_to_outputs: matches!(access, Access::Output),
            maps_to_inputs: matches!(access, Access::Input),
            default: Some(default.to_le_bytes().into()),
        };
        let mut object = Self::of_variable(key, &variable);
        if let Access::Setting(accepts) = access {
            object.rule = Rule::Accepts(accepts);
        }
        object
    }

    pub(super) fn of_variable(key: Key, variable: &Variable) -> Self {
        Self {
            key,
            bits: variable.bits,
            rights: variable.access,
            maps_to_outputs: variable.maps_to_outputs,
            maps_to_inputs: variable.maps_to_inputs,
            rule: Rule::ANY,
            hidden: false,
            takes_any_length: false,
            default: variable.default.clone().unwrap_or_default(),
            value: 0,
            rest: Vec::new(),
            was_written: false,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        (self.bits.div_ceil(8) as usize).clamp(1, MAX_BYTES)
    }

    pub(super) fn is_mappable(&self, direction: Direction) -> bool {
        match direction {
            Direction::Outputs => self.maps_to_outputs,
            Direction::Inputs => self.maps_to_inputs,
        }
    }

    /// Allocates only when first called.
    pub(super) fn reset(&mut self) {
        self.rest.resize(self.bytes().saturating_sub(4), 0);
        let default = std::mem::take(&mut self.default);
        self.store(&default);
        (self.default, self.was_written) = (default, false);
    }

    pub(super) fn store(&mut self, data: &[u8]) {
        self.value = number(data);
        let rest = data.iter().skip(4).copied().chain(std::iter::repeat(0));
        self.rest
            .iter_mut()
            .zip(rest)
            .for_each(|(to, byte)| *to = byte);
    }

    pub(super) fn data(&self) -> impl Iterator<Item = u8> {
        let all = self.value.to_le_bytes().into_iter();
        all.chain(self.rest.iter().copied()).take(self.bytes())
    }
}
