//! The EEPROM image of a described device (ETG.2010).

use crate::bus::description::eeprom::HEADER_BYTES;
use crate::bus::description::{Description, Direction, SyncManagerKind};

// Byte addresses.
const ALIAS: usize = 0x08;
const CHECKSUM: usize = 0x0E;
const IDENTITY: usize = 0x10;
pub const SERIAL_NUMBER: usize = 0x1C;
const MAILBOXES: usize = 0x30;
const PROTOCOLS: usize = 0x38;
const SIZE: usize = 0x7C;

const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const FMMUS: u16 = 40;
const SYNC_MANAGERS: u16 = 41;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const CLOCK_MODES: u16 = 60;
const END: u16 = 0xFFFF;

const MAX_NAME_BYTES: usize = 60;
const MAX_CLOCK_MODES: usize = 32;
/// As in real devices, PDOs that do not fit are left to the dictionary.
const MAX_PDO_CATEGORY_BYTES: usize = 8 << 10;

pub fn image(device: &Description, serial_number: u32) -> Vec<u8> {
    let mut image = vec![0; HEADER_BYTES];
    let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
    let id = device.identity;
    let identity = [id.vendor_id, id.product_code, id.revision, serial_number];
    put(IDENTITY, identity.map(u32::to_le_bytes).as_flattened());
    for (at, kind) in [
        (0, SyncManagerKind::MailboxOut),
        (4, SyncManagerKind::MailboxIn),
    ] {
        if let Some((_, mailbox)) = device.sync_manager(kind) {
            put(MAILBOXES + at, &mailbox.start.to_le_bytes());
            put(MAILBOXES + at + 2, &mailbox.default_bytes.to_le_bytes());
        }
    }
    let (coe, soe) = (device.mailbox.coe.is_some(), device.mailbox.soe);
    put(PROTOCOLS, &[u8::from(coe) << 2 | u8::from(soe) << 4]);
    let name = device.name.chars().take(MAX_NAME_BYTES);
    let name: Vec<_> = name
        .map(|it| if it.is_ascii() { it as u8 } else { b'?' })
        .collect();
    for (kind, mut body) in [
        (STRINGS, [&[1, name.len() as u8], &name[..]].concat()),
        (GENERAL, general(device)),
        (
            FMMUS,
            device
                .fmmus
                .iter()
                .take(16)
                .map(|&usage| usage as u8)
                .collect(),
        ),
        (SYNC_MANAGERS, sync_managers(device)),
        (INPUT_PDOS, pdos(device, Direction::Inputs)),
        (OUTPUT_PDOS, pdos(device, Direction::Outputs)),
        (CLOCK_MODES, clock_modes(device)),
    ] {
        body.resize(body.len().next_multiple_of(2), 0);
        if !body.is_empty() {
            image.extend(kind.to_le_bytes());
            image.extend(((body.len() / 2) as u16).to_le_bytes());
            image.extend(body);
        }
    }
    image.extend(END.to_le_bytes());
    // The size in kbit less one, and version 1 of the layout.
    let kbit = (image.len() / 128 + 1).next_power_of_two().max(16);
    image[SIZE..HEADER_BYTES].copy_from_slice(&[(kbit - 1) as u8, 0, 1, 0]);
    set_alias(&mut image, 0);
    image
}

fn general(device: &Description) -> Vec<u8> {
    let mut body = vec![0; 32];
    // The one string serves as order number and name.
    body[2..4].fill(1);
    if let Some(coe) = device.mailbox.coe {
        let sdo = 0x01;
        body[5] = sdo
            | u8::from(coe.pdo_assign) << 2
            | u8::from(coe.pdo_config) << 3
            | u8::from(coe.complete_access) << 5;
    }
    body[11] = u8::from(device.use_lrd_lwr) << 1;
    body
}

fn sync_managers(device: &Description) -> Vec<u8> {
    let mut body = Vec::new();
    for manager in &device.sync_managers {
        body.extend(manager.start.to_le_bytes());
        body.extend(manager.default_bytes.to_le_bytes());
        body.extend([
            manager.control,
            0,
            manager.enabled.into(),
            manager.kind as u8,
        ]);
    }
    body
}

fn pdos(device: &Description, direction: Direction) -> Vec<u8> {
    const UNASSIGNED: u8 = 0xFF;
    let mut body = Vec::new();
    for pdo in device.pdos.iter().filter(|pdo| pdo.direction == direction) {
        if body.len() > MAX_PDO_CATEGORY_BYTES {
            break;
        }
        let flags = u8::from(pdo.mandatory) | u8::from(pdo.fixed) << 4;
        let sync_manager = pdo.sync_manager.unwrap_or(UNASSIGNED);
        body.extend(pdo.index.to_le_bytes());
        body.extend([pdo.entries.len() as u8, sync_manager, 0, 0, flags, 0]);
        for entry in &pdo.entries {
            body.extend(entry.object.index.to_le_bytes());
            body.extend([entry.object.subindex, 0, 0, entry.bits, 0, 0]);
        }
    }
    body
}

fn clock_modes(device: &Description) -> Vec<u8> {
    let mut body = Vec::new();
    for mode in device.clock_modes.iter().take(MAX_CLOCK_MODES) {
        body.extend(mode.sync0.cycle_ns.to_le_bytes());
        body.extend(mode.sync0.shift_ns.to_le_bytes());
        body.extend(mode.sync1.shift_ns.to_le_bytes());
        body.extend((mode.sync1.factor as i16).to_le_bytes());
        body.extend(mode.assign_activate.to_le_bytes());
        body.extend((mode.sync0.factor as i16).to_le_bytes());
        body.extend([0; 6]);
    }
    body
}

/// Sets the station alias in an image that has its whole header.
pub fn set_alias(image: &mut [u8], alias: u16) {
    image[ALIAS..ALIAS + 2].copy_from_slice(&alias.to_le_bytes());
    image[CHECKSUM] = checksum(image);
}

/// A chip does not start from an image whose header fails this.
pub fn has_right_checksum(image: &[u8]) -> bool {
    image
        .get(CHECKSUM)
        .is_some_and(|&stated| stated == checksum(image))
}

/// CRC-8 with the polynomial x⁸ + x² + x + 1, starting from 0xFF.
fn checksum(image: &[u8]) -> u8 {
    image[..CHECKSUM].iter().fold(0xFF, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc, _| (crc << 1) ^ (0x07 * (crc >> 7)))
    })
}
