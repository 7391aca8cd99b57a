//! Process data objects: reading what a device has, and writing what we want.

use serde::Serialize;

use super::sdo::{Dictionary, Handle, SdoError, optional};
use crate::config::Object;

/// Which way process data flow, as the master sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Outputs,
    Inputs,
}

impl Direction {
    /// The object that lists the PDOs of this direction's sync manager.
    fn assignment(self) -> u16 {
        match self {
            Self::Outputs => 0x1C12,
            Self::Inputs => 0x1C13,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Outputs => "outputs",
            Self::Inputs => "inputs",
        }
    }

    pub fn first_pdo(self) -> u16 {
        match self {
            Self::Outputs => 0x1600,
            Self::Inputs => 0x1A00,
        }
    }

    pub fn config_key(self) -> &'static str {
        match self {
            Self::Outputs => "rx_pdos",
            Self::Inputs => "tx_pdos",
        }
    }
}

/// One object in a PDO. Index 0 is padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Entry {
    pub object: Object,
    pub bits: u8,
}

impl Entry {
    fn from_word(word: u32) -> Self {
        Self {
            object: Object::new((word >> 16) as u16, (word >> 8) as u8),
            bits: word as u8,
        }
    }

    fn word(self) -> u32 {
        let Object { index, subindex } = self.object;
        u32::from(index) << 16 | u32::from(subindex) << 8 | u32::from(self.bits)
    }
}

/// One PDO of a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Pdo {
    pub index: u16,
    pub direction: Direction,
    /// Whether it is part of the process data now.
    pub assigned: bool,
    /// Whether the device's EEPROM says that its contents cannot be changed.
    pub fixed: bool,
    pub entries: Vec<Entry>,
}

/// An object that the axis wants among the process data.
#[derive(Clone, Copy, Debug)]
pub struct Wish {
    pub entry: Entry,
    pub is_required: bool,
}

impl<H: Handle> Dictionary<'_, H> {
    /// The PDOs that make up the process data of one direction, in order.
    pub async fn assigned_pdos(&self, direction: Direction) -> Result<Vec<u16>, SdoError> {
        let list = direction.assignment();
        let mut pdos = Vec::new();
        for n in 1..=self.read::<u8>(Object::new(list, 0)).await? {
            pdos.push(self.read(Object::new(list, n)).await?);
        }
        Ok(pdos)
    }

    pub async fn pdo_entries(&self, pdo: u16) -> Result<Vec<Entry>, SdoError> {
        let mut entries = Vec::new();
        for n in 1..=self.read::<u8>(Object::new(pdo, 0)).await? {
            entries.push(Entry::from_word(self.read(Object::new(pdo, n)).await?));
        }
        Ok(entries)
    }

    /// Everything in the process data of one direction, in order.
    pub async fn layout(&self, direction: Direction) -> Result<Vec<Entry>, SdoError> {
        let mut entries = Vec::new();
        for pdo in self.assigned_pdos(direction).await? {
            entries.extend(self.pdo_entries(pdo).await?);
        }
        Ok(entries)
    }

    /// Assigns `pdos`. An assignment that is right already is not written: it may be read-only.
    pub async fn assign(&self, direction: Direction, pdos: &[u16]) -> Result<(), SdoError> {
        if self.assigned_pdos(direction).await? == pdos {
            return Ok(());
        }
        let list = direction.assignment();
        self.set_length(list, 0).await?;
        for (n, &pdo) in (1..=u8::MAX).zip(pdos) {
            self.write(Object::new(list, n), pdo.into(), 2).await?;
        }
        self.set_length(list, pdos.len()).await
    }

    /// Fills `pdos` with `wishes`, one after another, and assigns those that were needed.
    /// A wish that is not required is left out if the drive refuses it or has no room.
    /// Returns a required object that found no room.
    pub async fn map(
        &self,
        direction: Direction,
        pdos: &[u16],
        max_bytes: Option<u8>,
        wishes: &[Wish],
    ) -> Result<Option<Object>, SdoError> {
        let max_bits = max_bytes.map_or(u32::MAX, |bytes| u32::from(bytes) * 8);
        self.set_length(direction.assignment(), 0).await?;
        let mut left = wishes.to_vec();
        let mut used = Vec::new();
        for &pdo in pdos {
            if !left.is_empty() && self.fill(pdo, max_bits, &mut left).await? > 0 {
                used.push(pdo);
            }
        }
        let homeless = left.iter().find(|wish| wish.is_required);
        if homeless.is_none() {
            self.assign(direction, &used).await?;
        }
        Ok(homeless.map(|wish| wish.entry.object))
    }

    /// Moves as many of `wishes` into `pdo` as fit, and returns their number.
    async fn fill(&self, pdo: u16, max_bits: u32, wishes: &mut Vec<Wish>) -> Result<u8, SdoError> {
        self.set_length(pdo, 0).await?;
        let (mut length, mut free_bits) = (0, max_bits);
        for wish in std::mem::take(wishes) {
            let bits = u32::from(wish.entry.bits);
            if bits > free_bits {
                wishes.push(wish);
                continue;
            }
            let place = Object::new(pdo, length + 1);
            let written = self.write(place, wish.entry.word(), 4).await;
            if wish.is_required {
                written?;
            } else if optional(written)?.is_none() {
                continue;
            }
            (length, free_bits) = (length + 1, free_bits - bits);
        }
        self.set_length(pdo, length.into()).await?;
        Ok(length)
    }

    async fn set_length(&self, list: u16, length: usize) -> Result<(), SdoError> {
        self.write(Object::new(list, 0), length as u32, 1).await
    }
}
