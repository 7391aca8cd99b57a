//! Slots, and the modules that fit into them (ETG.5001).

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::process_data::{self, Offset, Offsets};
use super::xml::Element;
use super::{device, dictionary};
use crate::bus::description::device::{Description, Module, Slot};

/// The list of configured modules, 0xF030, has no more subindices.
const MAX_SLOTS: usize = 255;
/// Each module is read once for each slot that it fits, so a small file can ask for much.
const MAX_MODULE_BYTES: usize = 64 << 20;

/// Adds a device's `<Slots>`. `catalogue` has the outline of each module, and its file's text.
pub fn add(
    slots: &Element,
    catalogue: &[(&Element, &str)],
    description: &mut Description,
) -> Result<(), String> {
    description.downloads_module_list = slots.flag("DownloadModuleIdentList");
    let mut modules = Catalogue::new(catalogue)?;
    for slot in slots.all("Slot") {
        let required: usize = slot.number_of("MinInstances")?.unwrap_or(0);
        for _ in 0..required.max(1) {
            let position = description.slots.len();
            if position == MAX_SLOTS {
                return Err(slots.error(&format!("has more than {MAX_SLOTS} slots")));
            }
            let offsets = offsets(slots, slot, position as u32)?;
            let mut fitting = Vec::new();
            for (number, is_default) in modules.fitting(slot)? {
                let (ident, element) = modules.read(number)?;
                fitting.push(Module {
                    ident,
                    is_default,
                    ..module(element, &offsets)?
                });
                for profile in device::profiles(element)? {
                    if !description.profiles.contains(&profile) {
                        description.profiles.push(profile);
                    }
                }
            }
            let lacks_default = required > 0 && !fitting.iter().any(|it| it.is_default);
            if let Some(first) = fitting.first_mut().filter(|_| lacks_default) {
                first.is_default = true;
            }
            description.slots.push(Slot {
                name: slot.at("Name").map(Element::label).unwrap_or_default(),
                index_offset: index_offset(slot, &modules, offsets.object)?,
                modules: fitting,
            });
        }
    }
    Ok(())
}

fn offsets(slots: &Element, slot: &Element, position: u32) -> Result<Offsets, String> {
    let group: u8 = slot.number_of("SlotGroup")?.unwrap_or(0);
    let increment = |name| -> Result<u32, String> {
        let increment = slot.number_of::<u16>(name)?.or(slots.number_of(name)?);
        Ok(increment.unwrap_or(0).into())
    };
    Ok(Offsets {
        pdo: Offset {
            slot: position * increment("SlotPdoIncrement")?,
            group: u32::from(group) * increment("SlotGroupPdoIncrement")?,
        },
        object: Offset {
            slot: position * increment("SlotIndexIncrement")?,
            group: u32::from(group) * increment("SlotGroupIndexIncrement")?,
        },
    })
}

/// How far the first object of the slot's first module was moved: by slot, by group or not at all.
fn index_offset(slot: &Element, modules: &Catalogue, offset: Offset) -> Result<u16, String> {
    let fitting = modules.fitting(slot)?;
    let mut elements = fitting.iter().filter_map(|(it, _)| modules.parsed.get(it));
    let first_index = |it| Element::at(it, "RxPdo/Entry/Index").or(it.at("TxPdo/Entry/Index"));
    match elements.find_map(first_index) {
        Some(index) => Ok(offset.apply(index)? - index.number::<u16>()?),
        None => Ok(offset.slot as u16),
    }
}

fn module(element: &Element, offsets: &Offsets) -> Result<Module, String> {
    let dictionaries = element.all("Profile").flat_map(|it| it.all("Dictionary"));
    Ok(Module {
        name: element.required("Type")?.label(),
        pdos: process_data::pdos(element, offsets)?,
        init_commands: process_data::init_commands(element, offsets)?,
        dictionary: dictionary::read(dictionaries, |index| offsets.apply(index))?,
        clock_mode: element.at("DcOpModeName").map(Element::label),
        ..Module::default()
    })
}

/// The modules of a file and of those that it refers to, each parsed when first needed.
struct Catalogue<'a> {
    outlines: &'a [(&'a Element, &'a str)],
    idents: Vec<u32>,
    by_ident: HashMap<u32, usize>,
    by_class: HashMap<&'a str, Vec<usize>>,
    parsed: HashMap<usize, Element>,
    bytes_read: usize,
}

impl<'a> Catalogue<'a> {
    fn new(outlines: &'a [(&'a Element, &'a str)]) -> Result<Self, String> {
        let (mut idents, mut by_ident, mut by_class) = (Vec::new(), HashMap::new(), HashMap::new());
        for (number, (outline, _)) in outlines.iter().enumerate() {
            let kind = outline.required("Type")?;
            let ident = kind.number_of::<i64>("ModuleIdent")?.unwrap_or(0) as u32;
            idents.push(ident);
            by_ident.entry(ident).or_insert(number);
            if let Some(class) = kind.attribute("ModuleClass") {
                by_class.entry(class).or_insert_with(Vec::new).push(number);
            }
        }
        Ok(Self {
            outlines,
            idents,
            by_ident,
            by_class,
            parsed: HashMap::new(),
            bytes_read: 0,
        })
    }

    /// The modules that a slot takes, by their number here, and whether each is its default.
    fn fitting(&self, slot: &Element) -> Result<Vec<(usize, bool)>, String> {
        let mut fitting = Vec::new();
        for ident in slot.all("ModuleIdent") {
            let number = self.by_ident.get(&(ident.number::<i64>()? as u32));
            // The schema makes `Default` a number, and vendors also write `true`.
            let is_default = ident.flag("Default") || ident.number_of("Default") == Ok(Some(1));
            fitting.extend(number.map(|&number| (number, is_default)));
        }
        let mut classes: Vec<_> = (slot.all("ModuleClass").map(|it| it.text_at("Class"))).collect();
        classes.sort_unstable();
        classes.dedup();
        let members = classes.iter().filter_map(|class| self.by_class.get(class));
        fitting.extend(members.flatten().map(|&number| (number, false)));
        Ok(fitting)
    }

    fn read(&mut self, number: usize) -> Result<(u32, &Element), String> {
        let (outline, text) = self.outlines[number];
        self.bytes_read += outline.bytes();
        if self.bytes_read > MAX_MODULE_BYTES {
            return Err(outline.error("fits into too many slots, with the other modules"));
        }
        let element = match self.parsed.entry(number) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(outline.in_full(text)?),
        };
        Ok((self.idents[number], element))
    }
}
