//! What a device's EEPROM says about its mailbox and its PDOs (ETG.2010).

use ethercrab::{MainDevice, SubDevice};

use crate::bus::coe::pdo::{Direction, Entry, Pdo};
use crate::bus::error::BusError;
use crate::config::Object;

const MAILBOX_PROTOCOLS: u16 = 0x001C;
const FIRST_CATEGORY: u16 = 0x0040;
/// ethercrab counts bytes in 16 bits.
const END_OF_REACH: u32 = 0x7FF0;
const MAX_CATEGORIES: usize = 256;

const GENERAL: u16 = 30;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const END: u16 = 0xFFFF;

/// The part of an EEPROM that ethercrab keeps to itself.
#[derive(Debug, Default)]
pub struct Catalogue {
    /// Whether the contents of PDOs may be written.
    pub can_map: bool,
    pub pdos: Vec<Pdo>,
}

/// Whether the device has an object dictionary.
pub async fn has_coe(main: &MainDevice<'_>, device: &SubDevice) -> Result<bool, BusError> {
    let protocols: u16 = device.eeprom_read(main, MAILBOX_PROTOCOLS).await?;
    Ok(protocols & 0x0004 != 0)
}

pub async fn catalogue(main: &MainDevice<'_>, device: &SubDevice) -> Result<Catalogue, BusError> {
    let mut catalogue = Catalogue::default();
    let mut word = FIRST_CATEGORY;
    for _ in 0..MAX_CATEGORIES {
        let header: u32 = device.eeprom_read(main, word).await?;
        let (kind, words) = (header as u16, header >> 16);
        let next = u32::from(word) + 2 + words;
        if kind == END || next > END_OF_REACH {
            break;
        }
        if [GENERAL, INPUT_PDOS, OUTPUT_PDOS].contains(&kind) {
            let mut body = vec![0; 2 * words as usize];
            device.eeprom_read_raw(main, word + 2, &mut body).await?;
            catalogue.add(kind, &body);
        }
        word = next as u16;
    }
    Ok(catalogue)
}

impl Catalogue {
    fn add(&mut self, category: u16, body: &[u8]) {
        const COE_DETAILS: usize = 5;
        match category {
            GENERAL => self.can_map = body.get(COE_DETAILS).is_some_and(|coe| coe & 0x08 != 0),
            INPUT_PDOS => self.pdos.extend(parse_pdos(Direction::Inputs, body)),
            OUTPUT_PDOS => self.pdos.extend(parse_pdos(Direction::Outputs, body)),
            _ => {}
        }
    }
}

/// A PDO is a record of 8 bytes, followed by one for each entry. They come back in the order
/// of their sync managers, which is their order in the process data.
pub fn parse_pdos(direction: Direction, body: &[u8]) -> Vec<Pdo> {
    const SYNC_MANAGERS: u8 = 16;
    const FIXED_CONTENT: u8 = 0x10;
    let entry = |&[low, high, subindex, _, _, bits, _, _]: &[u8; 8]| Entry {
        object: Object::new(u16::from_le_bytes([low, high]), subindex),
        bits,
    };
    let mut records = body.as_chunks::<8>().0.iter();
    let mut pdos = Vec::new();
    while let Some(&[low, high, length, sync_manager, _, _, flags, _]) = records.next() {
        let pdo = Pdo {
            index: u16::from_le_bytes([low, high]),
            direction,
            assigned: sync_manager < SYNC_MANAGERS,
            fixed: flags & FIXED_CONTENT != 0,
            entries: records.by_ref().take(length.into()).map(entry).collect(),
        };
        pdos.push((sync_manager, pdo));
    }
    pdos.sort_by_key(|(sync_manager, _)| *sync_manager);
    pdos.into_iter().map(|(_, pdo)| pdo).collect()
}
