//! The objects that a description implies.

use std::collections::BTreeMap;

use super::dictionary::{AxisObjects, Dictionary, MODULE_LIST, ModulePdo, assignment_index};
use super::layout::process_data_managers;
use super::object::{Access, Key, Object, Rule, key, key_of};
use crate::bus::description::{Access as Rights, Description, Direction, Pdo, Variable};

pub const DEVICE_TYPE: Key = key(0x1000, 0);
pub const MODE: Key = key(0x6060, 0);
/// The synchronisation objects of the outputs and the inputs.
pub const SYNC_PARAMETERS: [u16; 2] = [0x1C32, 0x1C33];

/// The least room in a remappable PDO and in a list of PDOs, where no dictionary says.
const MAPPING_ENTRIES: usize = 12;
const ASSIGNED_PDOS: usize = 4;

/// A dictionary while it is put together.
pub struct Objects {
    pub by_key: BTreeMap<Key, Object>,
    module_pdos: Vec<ModulePdo>,
}

impl Objects {
    /// `firmware` are the objects that the device computes with. They keep their own defaults,
    /// which suit the virtual machine, and take their rights from the description.
    ///
    /// If `is_complete`, the bus cannot reach what the description leaves out.
    pub fn new(description: &Description, firmware: Vec<Object>, is_complete: bool) -> Self {
        let mut objects = Self {
            by_key: BTreeMap::new(),
            module_pdos: module_pdos(description),
        };
        let own = sync_parameters().chain(firmware);
        objects.extend(own.map(|object| Object {
            hidden: is_complete,
            ..object
        }));
        objects.add_listed(description);
        objects.add_identity(description);
        objects.add_pdos(description);
        objects.add_assignments(description);
        objects.add_init_targets(description);
        objects
    }

    pub fn into_dictionary(self, axes: Vec<AxisObjects>) -> Dictionary {
        let mut dictionary = Dictionary::new(self.by_key.into_values());
        (dictionary.axes, dictionary.module_pdos) = (axes, self.module_pdos);
        dictionary
    }

    pub fn extend(&mut self, objects: impl IntoIterator<Item = Object>) {
        (self.by_key).extend(objects.into_iter().map(|object| (object.key, object)));
    }

    /// One variable, or for subindex 0 all of its object.
    pub fn matching(&mut self, key: Key) -> impl Iterator<Item = &mut Object> {
        let last = if key & 0xFF == 0 { key | 0xFF } else { key };
        self.by_key.range_mut(key..=last).map(|(_, object)| object)
    }

    fn add_listed(&mut self, description: &Description) {
        let listed = || description.dictionary.iter().flat_map(|it| it.iter());
        let says_what_maps = listed().any(|(_, it)| it.maps_to_inputs || it.maps_to_outputs);
        for (name, variable) in listed() {
            let mut object = Object::of_variable(key_of(name), variable);
            if let Some(own) = self.by_key.get(&object.key) {
                let is_vendors = object.key == DEVICE_TYPE
                    || SYNC_PARAMETERS.contains(&name.index)
                    || name.index % 0x800 == 0xC2;
                if !is_vendors || object.default.is_empty() {
                    object.default.clone_from(&own.default);
                }
                if !says_what_maps {
                    object.maps_to_outputs = own.maps_to_outputs;
                    object.maps_to_inputs = own.maps_to_inputs;
                }
                object.rule = own.rule;
            }
            self.by_key.insert(object.key, object);
        }
        // Subindex 0 holds the highest subindex, and many files give no default for it.
        let highest = listed().map(|(name, _)| (name.index, name.subindex));
        for (index, subindex) in highest.collect::<BTreeMap<_, _>>() {
            let count = self.by_key.get_mut(&key(index, 0));
            if let Some(count) = count.filter(|it| subindex > 0 && it.default.is_empty()) {
                count.default = vec![subindex];
            }
        }
    }

    fn add_identity(&mut self, description: &Description) {
        let id = description.identity;
        let identity = [id.vendor_id, id.product_code, id.revision, 0];
        self.replace_list(0x1018, 4, Rights::ReadOnly, Rule::ANY, &identity, 0);
        let kinds = description.sync_managers.iter().map(|it| it.kind as u32);
        let kinds: Vec<_> = kinds.collect();
        self.replace_list(0x1C00, 1, Rights::ReadOnly, Rule::ANY, &kinds, 0);
        self.extend([Object {
            bits: 8 * description.name.len() as u32,
            default: description.name.clone().into(),
            ..Object::new(key(0x1008, 0), 0, Access::Constant, 0)
        }]);
        let device_type = Object::new(DEVICE_TYPE, 4, Access::Constant, 0);
        self.by_key.entry(DEVICE_TYPE).or_insert(device_type).hidden = false;
    }

    fn add_pdos(&mut self, description: &Description) {
        let can_configure = description.mailbox.coe.is_some_and(|coe| coe.pdo_config);
        let mut longest = BTreeMap::new();
        let variants: Vec<_> = self.module_pdos.iter().map(|it| it.pdo.clone()).collect();
        for pdo in description.pdos.iter().chain(&variants) {
            self.add_carried(pdo);
            let length = longest.entry(pdo.index).or_insert(0);
            *length = pdo.entries.len().max(*length);
        }
        for pdo in &description.pdos {
            let first_entry = self.by_key.get(&key(pdo.index, 1));
            let is_read_only = first_entry.is_some_and(|it| it.rights == Rights::ReadOnly);
            let (rights, room) = match can_configure && !pdo.fixed && !is_read_only {
                true => (Rights::WriteInPreOp, self.room(pdo.index, MAPPING_ENTRIES)),
                false => (Rights::ReadOnly, 0),
            };
            let words: Vec<_> = pdo.entries.iter().map(|entry| entry.word()).collect();
            let (rule, room) = (Rule::Mapping(pdo.direction), room.max(longest[&pdo.index]));
            self.replace_list(pdo.index, 4, rights, rule, &words, room);
        }
    }

    /// What a PDO carries exists and can be mapped, whatever the dictionary says.
    fn add_carried(&mut self, pdo: &Pdo) {
        for entry in pdo.entries.iter().filter(|entry| !entry.is_padding()) {
            let access = match pdo.direction {
                Direction::Outputs => Access::Output,
                Direction::Inputs => Access::Input,
            };
            let key = key_of(entry.object);
            let object = self.by_key.entry(key).or_insert_with(|| Object {
                bits: entry.bits.into(),
                ..Object::new(key, 0, access, 0)
            });
            object.hidden = false;
            object.maps_to_outputs |= pdo.direction == Direction::Outputs;
            object.maps_to_inputs |= pdo.direction == Direction::Inputs;
        }
    }

    fn add_assignments(&mut self, description: &Description) {
        let rights = match description.mailbox.coe {
            Some(coe) if coe.pdo_assign => Rights::WriteInPreOp,
            _ => Rights::ReadOnly,
        };
        for (number, direction) in process_data_managers(description) {
            let pdos = || {
                description
                    .pdos
                    .iter()
                    .filter(|it| it.direction == direction)
            };
            let assigned = pdos().filter(|pdo| pdo.sync_manager == Some(number as u8));
            let assigned: Vec<_> = assigned.map(|pdo| pdo.index.into()).collect();
            let index = assignment_index(number);
            let room = self.room(index, pdos().count().max(ASSIGNED_PDOS));
            self.replace_list(
                index,
                2,
                rights,
                Rule::Assignment(direction),
                &assigned,
                room,
            );
        }
    }

    /// A device takes its own vendor's start-up commands, whatever the dictionary says.
    fn add_init_targets(&mut self, description: &Description) {
        if description.downloads_module_list {
            let slots = description.slots.len();
            self.replace_list(MODULE_LIST, 4, Rights::WriteInPreOp, Rule::ANY, &[], slots);
        }
        let modules = description.slots.iter().flat_map(|slot| &slot.modules);
        let of_modules = modules.flat_map(|module| &module.init_commands);
        for command in description.init_commands.iter().chain(of_modules) {
            let key = key_of(command.object);
            let plain = Variable {
                bits: 8 * command.data.len() as u32,
                access: Rights::ReadWrite,
                maps_to_outputs: false,
                maps_to_inputs: false,
                default: None,
            };
            let object = (self.by_key.entry(key)).or_insert(Object::of_variable(key, &plain));
            object.hidden = false;
            if object.rights == Rights::ReadOnly {
                object.rights = Rights::ReadWrite;
            }
            if let Rule::Accepts(_) = object.rule {
                object.rule = Rule::ANY;
                object.takes_any_length |=
                    command.complete_access || object.bytes() != command.data.len();
            }
        }
    }

    /// The highest subindex that the description gives a list, or else `unlisted`.
    fn room(&mut self, index: u16, unlisted: usize) -> usize {
        let highest = self.matching(key(index, 0)).map(|it| it.key & 0xFF).max();
        highest
            .filter(|&it| it > 0)
            .map_or(unlisted, |it| it as usize)
    }

    /// A count at subindex 0, then the values, with spare entries up to `room`.
    fn replace_list(
        &mut self,
        index: u16,
        bytes: u8,
        rights: Rights,
        rule: Rule,
        values: &[u32],
        room: usize,
    ) {
        let stale: Vec<_> = self.matching(key(index, 0)).map(|it| it.key).collect();
        for key in stale {
            self.by_key.remove(&key);
        }
        let object = |subindex, bytes, value| Object {
            rights,
            rule,
            ..Object::new(key(index, subindex), bytes, Access::Constant, value)
        };
        let padded = values.iter().copied().chain(std::iter::repeat(0));
        let entries = (1..=u8::MAX).zip(padded).take(room.max(values.len()));
        self.extend([object(0, 1, values.len().min(0xFF) as u32)]);
        self.extend(entries.map(|(subindex, value)| object(subindex, bytes, value)));
    }
}

fn sync_parameters() -> impl Iterator<Item = Object> {
    SYNC_PARAMETERS.into_iter().flat_map(|index| {
        [
            Object::new(key(index, 0), 1, Access::Constant, 2),
            Object::new(key(index, 1), 2, Access::Setting(|kind| kind <= 3), 0),
            Object::new(key(index, 2), 4, Access::Setting(|_| true), 0),
        ]
    })
}

fn module_pdos(description: &Description) -> Vec<ModulePdo> {
    let slots = (1..=u8::MAX).zip(&description.slots);
    let modules = slots.flat_map(|(slot, it)| it.modules.iter().map(move |module| (slot, module)));
    (modules.filter(|_| description.downloads_module_list))
        .flat_map(|(slot, module)| {
            module.pdos.iter().map(move |pdo| ModulePdo {
                slot,
                ident: module.ident,
                pdo: pdo.clone(),
            })
        })
        .collect()
}
