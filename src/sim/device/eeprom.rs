//! The EEPROM's contents (ETG.2010), to and from the description that the firmware runs on.

use super::chip::{MEMORY_BYTES, PROCESS_RAM, SYNC_MANAGER_COUNT};
use super::{le16, le32};

// Byte addresses.
const ALIAS: usize = 0x08;
const CHECKSUM: usize = 0x0E;
const IDENTITY: usize = 0x10;
const MAILBOXES: usize = 0x30;
const PROTOCOLS: usize = 0x38;
const SIZE: usize = 0x7C;
const CATEGORIES: usize = 0x80;

const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const FMMUS: u16 = 40;
const SYNC_MANAGERS: u16 = 41;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const END: u16 = 0xFFFF;

const COE: u16 = 0x0004;
const PDO_FIXED: u16 = 0x0010;
const UNASSIGNED: u8 = 0xFF;

/// What a sync manager is for, numbered as in the EEPROM and in 0x1C00.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Requests = 1,
    Replies = 2,
    Outputs = 3,
    Inputs = 4,
}

/// Where a sync manager belongs. Process data take their length from the mapping.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    pub purpose: Purpose,
    pub start: u16,
    pub length: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pdo {
    pub index: u16,
    /// `Outputs` or `Inputs`.
    pub purpose: Purpose,
    pub assigned: bool,
    pub fixed: bool,
    /// As in a mapping object: index, subindex and bits.
    pub entries: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Description {
    pub name: String,
    /// Vendor, product, revision and serial number.
    pub identity: [u32; 4],
    pub channels: Vec<Channel>,
    pub pdos: Vec<Pdo>,
}

impl Description {
    /// The number of the sync manager for `purpose`, and where it belongs.
    pub fn channel(&self, purpose: Purpose) -> Option<(usize, Channel)> {
        let mut channels = self.channels.iter().copied().enumerate();
        channels.find(|(_, channel)| channel.purpose == purpose)
    }

    /// Reads the image of a device with a CoE mailbox.
    pub fn parse(image: &[u8]) -> Result<Self, String> {
        if image.len() < CATEGORIES {
            return Err(format!(
                "it has {} bytes, and the header alone takes {CATEGORIES}",
                image.len()
            ));
        }
        if image[CHECKSUM] != checksum(image) {
            return Err("the checksum of its first 14 bytes is wrong".into());
        }
        let categories = split_categories(image).ok_or("a category runs past its end")?;
        let of_kind = |kind| categories.iter().filter(move |found| found.0 == kind);
        let first = |kind| of_kind(kind).next().map_or(&[][..], |found| found.1);
        let mut pdos = Vec::new();
        for (kind, purpose) in [
            (OUTPUT_PDOS, Purpose::Outputs),
            (INPUT_PDOS, Purpose::Inputs),
        ] {
            for (_, body) in of_kind(kind) {
                pdos.extend(parse_pdos(body, purpose)?);
            }
        }
        let order_number = first(GENERAL).get(2).copied().unwrap_or(0);
        Ok(Self {
            name: nth_string(first(STRINGS), order_number).unwrap_or_default(),
            identity: [0, 4, 8, 12].map(|at| le32(image, IDENTITY + at).unwrap_or(0)),
            channels: parse_channels(image, first(SYNC_MANAGERS))?,
            pdos,
        })
    }

    pub fn to_image(&self) -> Vec<u8> {
        let mut image = vec![0; CATEGORIES];
        let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
        put(IDENTITY, self.identity.map(u32::to_le_bytes).as_flattened());
        for (at, purpose) in [(0, Purpose::Requests), (4, Purpose::Replies)] {
            if let Some((_, channel)) = self.channel(purpose) {
                put(MAILBOXES + at, &channel.start.to_le_bytes());
                put(MAILBOXES + at + 2, &channel.length.to_le_bytes());
                put(PROTOCOLS, &COE.to_le_bytes());
            }
        }
        // 16 kbit, in version 1 of the layout.
        put(SIZE, &[15, 0, 1, 0]);
        let strings = [&[1, self.name.len() as u8], self.name.as_bytes()].concat();
        for (kind, mut body) in [
            (STRINGS, strings),
            (GENERAL, self.general_category()),
            (FMMUS, self.fmmu_category()),
            (SYNC_MANAGERS, self.sync_manager_category()),
            (INPUT_PDOS, self.pdo_category(Purpose::Inputs)),
            (OUTPUT_PDOS, self.pdo_category(Purpose::Outputs)),
        ] {
            body.resize(body.len().next_multiple_of(2), 0);
            if !body.is_empty() {
                image.extend(kind.to_le_bytes());
                image.extend(((body.len() / 2) as u16).to_le_bytes());
                image.extend(body);
            }
        }
        image.extend(END.to_le_bytes());
        set_alias(&mut image, 0);
        image
    }

    fn general_category(&self) -> Vec<u8> {
        let mut body = vec![0; 32];
        // The one string serves as order number and name.
        body[2..4].fill(1);
        if self.channel(Purpose::Requests).is_some() {
            let remappable = self.pdos.iter().any(|pdo| !pdo.fixed);
            // SDOs, PDO assignment, and perhaps PDO configuration.
            body[5] = 0x05 | u8::from(remappable) << 3;
        }
        body
    }

    fn fmmu_category(&self) -> Vec<u8> {
        let usage = |channel: &Channel| match channel.purpose {
            Purpose::Outputs => Some(1),
            Purpose::Inputs => Some(2),
            Purpose::Requests | Purpose::Replies => None,
        };
        self.channels.iter().filter_map(usage).collect()
    }

    fn sync_manager_category(&self) -> Vec<u8> {
        let mut body = Vec::new();
        for channel in &self.channels {
            let control = match channel.purpose {
                Purpose::Requests => 0x26,
                Purpose::Replies => 0x22,
                Purpose::Outputs => 0x64,
                Purpose::Inputs => 0x20,
            };
            body.extend(channel.start.to_le_bytes());
            body.extend(channel.length.to_le_bytes());
            body.extend([control, 0, 1, channel.purpose as u8]);
        }
        body
    }

    fn pdo_category(&self, purpose: Purpose) -> Vec<u8> {
        let mut body = Vec::new();
        for pdo in self.pdos.iter().filter(|pdo| pdo.purpose == purpose) {
            let channel = self.channel(purpose).filter(|_| pdo.assigned);
            let sync_manager = channel.map_or(UNASSIGNED, |(number, _)| number as u8);
            body.extend(pdo.index.to_le_bytes());
            body.extend([pdo.entries.len() as u8, sync_manager, 0, 0]);
            body.extend(if pdo.fixed { PDO_FIXED } else { 0 }.to_le_bytes());
            for entry in &pdo.entries {
                let [bits, subindex, low, high] = entry.to_le_bytes();
                body.extend([low, high, subindex, 0, 0, bits, 0, 0]);
            }
        }
        body
    }
}

/// Sets the station alias in an image that has its whole header.
pub fn set_alias(image: &mut [u8], alias: u16) {
    image[ALIAS..ALIAS + 2].copy_from_slice(&alias.to_le_bytes());
    image[CHECKSUM] = checksum(image);
}

/// CRC-8 with the polynomial x⁸ + x² + x + 1, starting from 0xFF.
fn checksum(image: &[u8]) -> u8 {
    image[..CHECKSUM].iter().fold(0xFF, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc, _| (crc << 1) ^ (0x07 * (crc >> 7)))
    })
}

fn split_categories(image: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let mut categories = Vec::new();
    let mut rest = image.get(CATEGORIES..)?;
    while let Some(kind) = le16(rest, 0).filter(|&kind| kind != END) {
        let bytes = 2 * usize::from(le16(rest, 2)?);
        let (body, after) = rest[4..].split_at_checked(bytes)?;
        categories.push((kind, body));
        rest = after;
    }
    Some(categories)
}

/// Strings count from 1.
fn nth_string(category: &[u8], number: u8) -> Option<String> {
    let mut rest = category.get(1..)?;
    for _ in 0..number.checked_sub(1)? {
        rest = rest.get(1 + usize::from(*rest.first()?)..)?;
    }
    let text = rest.get(1..=usize::from(*rest.first()?))?;
    Some(String::from_utf8_lossy(text).into_owned())
}

fn parse_channels(image: &[u8], category: &[u8]) -> Result<Vec<Channel>, String> {
    use Purpose::{Inputs, Outputs, Replies, Requests};
    let entries = category.as_chunks::<8>().0;
    let has_coe = le16(image, PROTOCOLS).is_some_and(|protocols| protocols & COE != 0);
    if !has_coe || entries.len() < SYNC_MANAGER_COUNT {
        return Err("a drive needs CoE and four sync managers, which it does not list".into());
    }
    let parse = |(number, (entry, purpose)): (usize, (&[u8; 8], Purpose))| {
        let start = u16::from_le_bytes([entry[0], entry[1]]);
        let length = match purpose {
            Requests | Replies => le16(image, MAILBOXES + 4 * number + 2).unwrap_or(0),
            Outputs | Inputs => 0,
        };
        let end = usize::from(start) + usize::from(length);
        if usize::from(start) < PROCESS_RAM || end > MEMORY_BYTES {
            return Err(format!(
                "its sync manager {number} at {start:#06x} lies outside the chip's RAM, \
                 {PROCESS_RAM:#06x} to {MEMORY_BYTES:#06x}"
            ));
        }
        Ok(Channel {
            purpose,
            start,
            length,
        })
    };
    let purposes = entries.iter().zip([Requests, Replies, Outputs, Inputs]);
    purposes.enumerate().map(parse).collect()
}

fn parse_pdos(category: &[u8], purpose: Purpose) -> Result<Vec<Pdo>, String> {
    let mut records = category.as_chunks::<8>().0;
    let mut pdos = Vec::new();
    while let Some((header, rest)) = records.split_first() {
        let index = u16::from_le_bytes([header[0], header[1]]);
        let (entries, rest) = (rest.split_at_checked(header[2].into()))
            .ok_or_else(|| format!("its PDO {index:#06x} is cut short"))?;
        let mapping =
            |entry: &[u8; 8]| u32::from_le_bytes([entry[5], entry[2], entry[0], entry[1]]);
        pdos.push(Pdo {
            index,
            purpose,
            assigned: usize::from(header[3]) < SYNC_MANAGER_COUNT,
            fixed: u16::from_le_bytes([header[6], header[7]]) & PDO_FIXED != 0,
            entries: entries.iter().map(mapping).collect(),
        });
        records = rest;
    }
    Ok(pdos)
}
