//! The object dictionary, as an ESI file lists it.

use std::collections::BTreeMap;

use super::pdo::Direction;
use crate::config::Object;

/// What an SDO may do with a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadOnly,
    WriteOnly,
    ReadWrite,
    /// Readable always, and writable in PRE-OP alone.
    WriteInPreOp,
}

/// One subindex of an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    pub bits: u32,
    pub access: Access,
    /// It may be mapped into an RxPDO.
    pub maps_to_outputs: bool,
    /// It may be mapped into a TxPDO.
    pub maps_to_inputs: bool,
    /// Little-endian, and as wide as the variable.
    pub default: Option<Vec<u8>>,
}

impl Variable {
    pub fn bytes(&self) -> usize {
        self.bits.div_ceil(8) as usize
    }

    pub fn is_mappable(&self, direction: Direction) -> bool {
        match direction {
            Direction::Outputs => self.maps_to_outputs,
            Direction::Inputs => self.maps_to_inputs,
        }
    }

    /// The first four bytes of the default.
    pub fn default_u32(&self) -> Option<u32> {
        let bytes = self.default.as_ref()?.iter().take(4).rev();
        Some(bytes.fold(0, |value, &byte| value << 8 | u32::from(byte)))
    }
}

/// Variables in the order of index and subindex.
///
/// Some vendors list only a part of what the device has, so a variable that is missing here may
/// still exist.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dictionary(BTreeMap<(u16, u8), Variable>);

impl Dictionary {
    pub fn get(&self, object: Object) -> Option<&Variable> {
        self.0.get(&(object.index, object.subindex))
    }

    pub fn insert(&mut self, object: Object, variable: Variable) {
        self.0.insert((object.index, object.subindex), variable);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Object, &Variable)> {
        (self.0.iter()).map(|(&(index, subindex), it)| (Object::new(index, subindex), it))
    }
}
