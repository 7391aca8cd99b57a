//! Process data objects.

use serde::Serialize;

use crate::config::Object;

/// Which way process data flow, as the master sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Outputs,
    Inputs,
}

/// One object in a PDO.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Entry {
    pub object: Object,
    pub bits: u8,
}

impl Entry {
    /// From a subindex of a mapping object: index, subindex and bits.
    pub const fn from_word(word: u32) -> Self {
        Self {
            object: Object::new((word >> 16) as u16, (word >> 8) as u8),
            bits: word as u8,
        }
    }

    pub fn word(self) -> u32 {
        let Object { index, subindex } = self.object;
        u32::from(index) << 16 | u32::from(subindex) << 8 | u32::from(self.bits)
    }

    /// Padding has index 0, or the index of a data type as in CANopen.
    pub fn is_padding(self) -> bool {
        self.object.index < 0x1000
    }
}

/// One PDO, with the contents that it has from the factory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdo {
    pub index: u16,
    pub direction: Direction,
    /// The sync manager that it is assigned to by default.
    pub sync_manager: Option<u8>,
    /// Its contents cannot be changed.
    pub fixed: bool,
    /// It must be assigned.
    pub mandatory: bool,
    /// The PDOs that cannot be assigned together with it.
    pub excludes: Vec<u16>,
    pub entries: Vec<Entry>,
}

impl Pdo {
    /// An empty PDO that is neither assigned nor restricted.
    pub fn new(index: u16, direction: Direction) -> Self {
        Self {
            index,
            direction,
            sync_manager: None,
            fixed: false,
            mandatory: false,
            excludes: Vec::new(),
            entries: Vec::new(),
        }
    }

    pub fn bits(&self) -> usize {
        self.entries.iter().map(|it| usize::from(it.bits)).sum()
    }

    /// Whether either of the two excludes the other.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        self.excludes.contains(&other.index) || other.excludes.contains(&self.index)
    }
}
