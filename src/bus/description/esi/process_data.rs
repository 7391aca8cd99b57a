//! The PDOs and start-up commands of a device or a module.

use super::xml::{self, Element};
use crate::bus::description::device::InitCommand;
use crate::bus::description::pdo::{Direction, Entry, Pdo};
use crate::config::Object;
use crate::config::Transition;

/// What a slot adds to the indices that are marked as depending on it, or on its group.
#[derive(Clone, Copy, Default)]
pub struct Offset {
    pub slot: u32,
    pub group: u32,
}

impl Offset {
    pub fn apply(self, index: &Element) -> Result<u16, String> {
        let offset = u32::from(index.flag("DependOnSlot")) * self.slot
            + u32::from(index.flag("DependOnSlotGroup")) * self.group;
        let moved = u32::from(index.number::<u16>()?) + offset;
        u16::try_from(moved).map_err(|_| index.error("passes 0xFFFF with its slot's offset"))
    }
}

#[derive(Clone, Copy, Default)]
pub struct Offsets {
    pub pdo: Offset,
    pub object: Offset,
}

impl Offsets {
    /// For an index that may be a PDO's or any other object's.
    pub fn apply(&self, index: &Element) -> Result<u16, String> {
        match index.number()? {
            0x1400..0x1C00_u16 => self.pdo.apply(index),
            _ => self.object.apply(index),
        }
    }
}

pub fn pdos(parent: &Element, offsets: &Offsets) -> Result<Vec<Pdo>, String> {
    let outputs = parent.all("RxPdo").map(|it| (it, Direction::Outputs));
    let inputs = parent.all("TxPdo").map(|it| (it, Direction::Inputs));
    (outputs.chain(inputs))
        .map(|(element, direction)| pdo(element, direction, offsets))
        .collect()
}

fn pdo(element: &Element, direction: Direction, offsets: &Offsets) -> Result<Pdo, String> {
    let mut pdo = Pdo {
        sync_manager: element.number_of("Sm")?.filter(|&number| number != 0xFF),
        fixed: element.flag("Fixed"),
        mandatory: element.flag("Mandatory"),
        ..Pdo::new(offsets.pdo.apply(element.required("Index")?)?, direction)
    };
    for excluded in element.all("Exclude") {
        pdo.excludes.push(offsets.pdo.apply(excluded)?);
    }
    for entry in element.all("Entry") {
        let index = offsets.object.apply(entry.required("Index")?)?;
        let mut object = Object::new(index, entry.number_at("SubIndex")?.unwrap_or(0));
        // A mapping entry has 8 bits for its length, so a longer object goes on as padding.
        let mut bits_left: u16 = entry.required("BitLen")?.number()?;
        while bits_left > 0 {
            let bits = u8::try_from(bits_left).unwrap_or(240);
            pdo.entries.push(Entry { object, bits });
            (object, bits_left) = (Object::new(0, 0), bits_left - u16::from(bits));
        }
        if pdo.entries.len() > u8::MAX.into() {
            return Err(element.error("has more than 255 entries"));
        }
    }
    Ok(pdo)
}

/// The CoE downloads on the way up. Those for the way down are left out.
pub fn init_commands(parent: &Element, offsets: &Offsets) -> Result<Vec<InitCommand>, String> {
    const UPLOAD: u8 = 2;
    let mut commands = Vec::new();
    for command in parent.all_at("Mailbox/CoE", "InitCmd") {
        let data = xml::hex_bytes(command.text_at("Data"))
            .ok_or_else(|| command.error("has <Data> that is not hexadecimal"))?;
        if data.is_empty() || command.number_at("Ccs")? == Some(UPLOAD) {
            continue;
        }
        let index = offsets.apply(command.required("Index")?)?;
        let object = Object::new(index, command.number_at("SubIndex")?.unwrap_or(0));
        for (name, transition) in [
            ("IP", Transition::InitToPreOp),
            ("PS", Transition::PreOpToSafeOp),
            ("SO", Transition::SafeOpToOp),
        ] {
            if command.all("Transition").any(|it| it.text() == name) {
                commands.push(InitCommand {
                    transition,
                    object,
                    complete_access: command.flag("CompleteAccess"),
                    data: data.clone(),
                });
            }
        }
    }
    Ok(commands)
}
