//! A vendor's drive, from its ESI file or from an image of its EEPROM.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::catalogue::AXIS_INDEX_STEP;
use super::chip::{MAX_MEMORY_BYTES, MAX_SYNC_MANAGERS, PROCESS_RAM};
use super::dictionary::{AxisObjects, assignment_index, pdo_direction};
use super::layout::process_data_managers;
use super::object::{Key, index_of, key, key_of};
use super::{eeprom, mailbox};
use crate::bus::description::esi::{EsiFile, Listing};
use crate::bus::description::{
    self, Description, Direction, Entry, MODULAR_SERVO, Module, Pdo, Slot, SyncManagerKind,
};
use crate::config::{EsiDevice, Object};

/// The largest EEPROM that the standard allows, 4 Mbit.
const MAX_IMAGE_BYTES: usize = 512 << 10;
/// Intel HEX takes up to 15 characters for a byte.
const MAX_FILE_BYTES: usize = 16 * MAX_IMAGE_BYTES;

/// Where a servo channel of the modular device profile has CiA 402's objects, as the dictionary
/// of Beckhoff's EJ7211-0010 names them.
const MODULAR_SERVO_OBJECTS: [(u16, Key); 10] = [
    (0x6040, key(0x7010, 0x01)),
    (0x6060, key(0x7010, 0x03)),
    (0x607A, key(0x7010, 0x05)),
    (0x60B2, key(0x7010, 0x0A)),
    (0x6041, key(0x6010, 0x01)),
    (0x6061, key(0x6010, 0x03)),
    (0x60F4, key(0x6010, 0x06)),
    (0x606C, key(0x6010, 0x07)),
    (0x6077, key(0x6010, 0x08)),
    (0x6064, key(0x6000, 0x11)),
];

/// The first CiA 402 device in the file, or of those that `wanted` names.
pub fn from_esi(path: &Path, wanted: Option<&EsiDevice>) -> Result<Description, String> {
    let file = EsiFile::open(path).map_err(|error| format!("sim.esi {error}"))?;
    let unusable = |cause| format!("sim.esi {} is unusable: {cause}", path.display());
    let is_wanted = |listing: &&Listing| match wanted {
        Some(EsiDevice::Name(name)) => listing.name.eq_ignore_ascii_case(name.trim()),
        Some(EsiDevice::ProductCode(code)) => listing.identity.product_code == *code,
        None => true,
    };
    let mut best: Option<Description> = None;
    for listing in file.listings.iter().filter(is_wanted) {
        let device = file
            .describe(listing)
            .map_err(|error| format!("sim.esi {error}"))?;
        let rank = |it: &Description| (it.shows_cia_402(), it.check_drive().is_ok());
        if best.as_ref().is_none_or(|best| rank(&device) > rank(best)) {
            best = Some(device);
        }
        if best.as_ref().is_some_and(Description::shows_cia_402) {
            break;
        }
    }
    let device = best.ok_or_else(|| unusable(no_such_device(&file.listings)))?;
    let mut device = device
        .check_drive()
        .map(|()| with_modules(&device))
        .map_err(unusable)?;
    add_unlisted_pdos(&mut device);
    if let Some(coe) = &mut device.mailbox.coe {
        coe.complete_access |= device.init_commands.iter().any(|it| it.complete_access);
    }
    check(&mut device).map_err(unusable)?;
    Ok(device)
}

fn no_such_device(listings: &[Listing]) -> String {
    const SHOWN: usize = 12;
    let names: BTreeSet<_> = listings.iter().map(|it| it.name.as_str()).collect();
    let shown: Vec<_> = names.iter().copied().take(SHOWN).collect();
    let more = if names.len() > SHOWN { " and more" } else { "" };
    match shown.is_empty() {
        true => "it describes no device".into(),
        false => format!(
            "sim.esi_device is none of its devices, {}{more}",
            shown.join(", ")
        ),
    }
}

/// The default modules are in place. The others' PDOs are there too, to be assigned instead.
fn with_modules(device: &Description) -> Description {
    fn default_or_first(slot: &Slot) -> Option<&Module> {
        slot.default_module().or(slot.modules.first())
    }
    let mut fitted = device.with_modules(Slot::default_module);
    if fitted.default_pdos(Direction::Outputs).is_empty() {
        fitted = device.with_modules(default_or_first);
    }
    let mut known: BTreeSet<_> = fitted.pdos.iter().map(|pdo| pdo.index).collect();
    for module in device.slots.iter().flat_map(|slot| &slot.modules) {
        let others = module.pdos.iter().filter(|pdo| known.insert(pdo.index));
        fitted.pdos.extend(others.map(|pdo| Pdo {
            sync_manager: None,
            ..pdo.clone()
        }));
    }
    // A module's PDO is mandatory only while the module is in its slot.
    for pdo in fitted
        .pdos
        .iter_mut()
        .filter(|it| device.pdo(it.index).is_none())
    {
        pdo.mandatory = false;
    }
    Description {
        slots: device.slots.clone(),
        init_commands: device.init_commands.clone(),
        ..fitted
    }
}

/// Some PDOs show only as mapping objects, in the dictionary or in start-up commands.
fn add_unlisted_pdos(device: &mut Description) {
    let dictionary = device.dictionary.clone().unwrap_or_default();
    let list = |index: u16| {
        let default = |subindex| dictionary.get(Object::new(index, subindex))?.default_u32();
        let entries = (1..=default(0).unwrap_or(0) as u8).map_while(default);
        entries.filter(|&entry| entry != 0).collect::<Vec<_>>()
    };
    let objects = dictionary.iter().map(|(object, _)| object);
    let objects = objects.chain(device.init_commands.iter().map(|command| command.object));
    for index in objects.map(|object| object.index).collect::<BTreeSet<_>>() {
        if let (Some(direction), None) = (pdo_direction(index), device.pdo(index)) {
            device.pdos.push(Pdo {
                entries: list(index).into_iter().map(Entry::from_word).collect(),
                ..Pdo::new(index, direction)
            });
        }
    }
    for (number, direction) in process_data_managers(device).collect::<Vec<_>>() {
        if device.default_pdos(direction).is_empty() {
            let assigned = list(assignment_index(number));
            for pdo in (device.pdos.iter_mut()).filter(|it| assigned.contains(&it.index.into())) {
                pdo.sync_manager = Some(number as u8);
            }
        }
    }
}

/// The device, and the image as bytes.
pub fn from_eeprom(path: &Path) -> Result<(Description, Vec<u8>), String> {
    let load = || {
        let image = read_image(path)?;
        if image.len() >= description::eeprom::HEADER_BYTES && !eeprom::has_right_checksum(&image) {
            return Err("the checksum of its first 14 bytes is wrong".into());
        }
        let mut device = description::eeprom::parse(&image)?;
        // An EEPROM's flags often understate what the firmware allows, so only those of its PDOs count.
        if let Some(coe) = &mut device.mailbox.coe {
            (coe.pdo_assign, coe.pdo_config) = (true, true);
        }
        check(&mut device).map(|()| (device, image))
    };
    load().map_err(|cause| format!("sim.eeprom {} is unusable: {cause}", path.display()))
}

fn read_image(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    let text = encoding_rs::UTF_8.decode(&bytes).0;
    let is_hex = text.trim_start().strip_prefix(':').is_some_and(|record| {
        record.len() >= 10 && record.bytes().take(10).all(|it| it.is_ascii_hexdigit())
    });
    match is_hex {
        true if bytes.len() <= MAX_FILE_BYTES => from_intel_hex(&text),
        false if bytes.len() <= MAX_IMAGE_BYTES => Ok(bytes),
        _ => Err(format!("it has more than {MAX_IMAGE_BYTES} bytes")),
    }
}

/// Bytes that no record sets are erased, 0xFF.
fn from_intel_hex(text: &str) -> Result<Vec<u8>, String> {
    let (mut image, mut base) = (Vec::new(), 0);
    let lines = (1..).zip(text.lines().map(str::trim));
    for (number, line) in lines.filter(|(_, line)| !line.is_empty()) {
        let record = line.is_ascii().then(|| line.parse().ok()).flatten();
        match record.ok_or(format!("line {number} is no sound record of Intel HEX"))? {
            ihex::Record::Data { offset, value } => {
                let start = base + usize::from(offset);
                let end = start + value.len();
                if end > MAX_IMAGE_BYTES {
                    return Err(format!("line {number} lies beyond {MAX_IMAGE_BYTES} bytes"));
                }
                image.resize(end.max(image.len()), 0xFF);
                image[start..end].copy_from_slice(&value);
            }
            ihex::Record::ExtendedSegmentAddress(segment) => base = usize::from(segment) << 4,
            ihex::Record::ExtendedLinearAddress(high) => base = usize::from(high) << 16,
            ihex::Record::EndOfFile => return Ok(image),
            _ => {}
        }
    }
    Err("its Intel HEX has no end record: the file is cut short".into())
}

/// Refuses what the virtual chip and firmware cannot be, and drops PDOs that they cannot hold.
fn check(device: &mut Description) -> Result<(), String> {
    use SyncManagerKind::{Inputs, MailboxIn, MailboxOut, Outputs, Unused};
    let managers = &device.sync_managers;
    let has_all = matches!(managers[..], [a, b, ..] if (a.kind, b.kind) == (MailboxOut, MailboxIn))
        && [Outputs, Inputs]
            .iter()
            .all(|&kind| device.sync_manager(kind).is_some());
    if device.mailbox.coe.is_none() || !has_all {
        return Err("a drive needs CoE and four sync managers, which it does not list".into());
    }
    if managers.len() > MAX_SYNC_MANAGERS {
        return Err(format!(
            "it has more than {MAX_SYNC_MANAGERS} sync managers"
        ));
    }
    for (number, manager) in managers
        .iter()
        .enumerate()
        .filter(|(_, it)| it.kind != Unused)
    {
        let (start, bytes) = (
            usize::from(manager.start),
            usize::from(manager.default_bytes),
        );
        if start < PROCESS_RAM || start + bytes > MAX_MEMORY_BYTES {
            return Err(format!(
                "its sync manager {number} at {start:#06x} lies outside a chip's RAM, \
                 which begins at {PROCESS_RAM:#06x}"
            ));
        }
        if number < 2 && bytes < mailbox::MIN_BYTES {
            return Err(format!("its mailbox of {bytes} bytes cannot hold an SDO"));
        }
    }
    if let Some(pdo) = (device.pdos.iter()).find(|it| pdo_direction(it.index) != Some(it.direction))
    {
        return Err(format!("{:#06x} cannot be the index of a PDO", pdo.index));
    }
    let mut known = BTreeSet::new();
    device.pdos.retain(|pdo| known.insert(pdo.index));
    Ok(())
}

/// Where the device has the objects of each of its axes. `standard` are those of one axis.
pub fn axes(device: &Description, standard: &[Key]) -> Vec<AxisObjects> {
    let modules = device.slots.iter().flat_map(|slot| &slot.modules);
    let pdos = device.pdos.iter().chain(modules.flat_map(|it| &it.pdos));
    let carried = pdos.flat_map(|pdo| &pdo.entries).map(|entry| entry.object);
    let listed = device
        .dictionary
        .iter()
        .flat_map(|it| it.iter())
        .map(|(object, _)| object);
    let known: BTreeSet<Key> = carried.chain(listed).map(key_of).collect();
    if !device.shows_cia_402() && device.profiles.contains(&MODULAR_SERVO) {
        let moved = MODULAR_SERVO_OBJECTS.map(|(index, to)| (key(index, 0), to));
        return vec![AxisObjects {
            index_offset: 0,
            moved: moved.into(),
        }];
    }
    let offsets = (0..8).map(|axis| axis * AXIS_INDEX_STEP);
    let offsets = offsets.filter(|&it| it == 0 || known.contains(&key(0x6040 + it, 0)));
    let locate = |index_offset| {
        let mut axis = AxisObjects {
            index_offset,
            moved: Vec::new(),
        };
        // Some files put a plain variable at subindex 1.
        let is_plain = |&&it: &&Key| it == key(index_of(it), 0) && !standard.contains(&(it + 1));
        let moved = standard
            .iter()
            .filter(is_plain)
            .map(|&from| (from, axis.key(from) + 1));
        axis.moved =
            (moved.filter(|(_, to)| known.contains(to) && !known.contains(&(to - 1)))).collect();
        axis
    };
    offsets.map(locate).collect()
}
