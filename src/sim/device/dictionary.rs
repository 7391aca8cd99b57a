//! The CoE object dictionary, and the rules for changing it (ETG.1000.6, section 5.6).

use super::bytes::number;
pub use super::object::{Access, Key, Object, key};
use super::object::{Rule, index_of};
use crate::bus::description::{Access as Rights, Direction, Entry, Pdo};

/// The list of configured modules.
pub const MODULE_LIST: u16 = 0xF030;

/// Why an SDO is refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Abort {
    ToggleUnchanged = 0x0503_0000,
    UnknownCommand = 0x0504_0001,
    UnsupportedAccess = 0x0601_0000,
    WriteOnly = 0x0601_0001,
    ReadOnly = 0x0601_0002,
    CountNotZero = 0x0601_0003,
    NoObject = 0x0602_0000,
    NotMappable = 0x0604_0041,
    MappingTooLong = 0x0604_0042,
    TooLong = 0x0607_0012,
    TooShort = 0x0607_0013,
    NoSubindex = 0x0609_0011,
    OutOfRange = 0x0609_0030,
    WrongState = 0x0800_0022,
}

/// Where one axis of a drive has its objects.
#[derive(Clone, Default)]
pub struct AxisObjects {
    /// Added to the indices from 0x2000 to 0x67FF.
    pub index_offset: u16,
    /// The standard's key and the drive's, for objects that lie elsewhere.
    pub moved: Vec<(Key, Key)>,
}

impl AxisObjects {
    pub fn key(&self, standard: Key) -> Key {
        match self.moved.iter().find(|(from, _)| *from == standard) {
            Some(&(_, to)) => to,
            None if (0x2000..0x6800).contains(&index_of(standard)) => {
                standard + key(self.index_offset, 0)
            }
            None => standard,
        }
    }
}

/// What a PDO holds once its module is named in the list of configured modules.
pub struct ModulePdo {
    /// The slot's subindex in that list.
    pub slot: u8,
    pub ident: u32,
    pub pdo: Pdo,
}

#[derive(Default)]
pub struct Dictionary {
    /// Sorted by key.
    objects: Vec<Object>,
    pub(super) axes: Vec<AxisObjects>,
    pub(super) module_pdos: Vec<ModulePdo>,
    /// The most that a PDO can be mapped with.
    pub(super) max_pdo_bytes: Option<u8>,
}

impl Dictionary {
    pub(super) fn new(objects: impl IntoIterator<Item = Object>) -> Self {
        let mut dictionary = Self {
            objects: objects.into_iter().collect(),
            ..Self::default()
        };
        dictionary.objects.sort_by_key(|object| object.key);
        dictionary.reset();
        dictionary
    }

    pub(super) fn reset(&mut self) {
        self.objects.iter_mut().for_each(Object::reset);
    }

    /// Where an axis has the object that CiA 402 gives its first axis at `standard`.
    pub fn axis_key(&self, axis: usize, standard: Key) -> Key {
        self.axes.get(axis).map_or(standard, |it| it.key(standard))
    }

    /// Where an object is kept, for `value_at` and `set_at`.
    pub fn place(&self, key: Key) -> Option<usize> {
        (self.objects.binary_search_by_key(&key, |object| object.key)).ok()
    }

    pub fn value_at(&self, place: usize) -> u32 {
        self.objects[place].value
    }

    pub fn set_at(&mut self, place: usize, value: u32) {
        self.objects[place].value = value;
    }

    /// The firmware's own read; an absent object is 0.
    pub fn get(&self, key: Key) -> u32 {
        self.place(key).map_or(0, |place| self.value_at(place))
    }

    /// The firmware's own write, which no rule restricts.
    pub fn set(&mut self, key: Key, value: u32) {
        if let Some(place) = self.place(key) {
            self.set_at(place, value);
        }
    }

    /// The entries of a PDO or of a sync manager's list.
    pub(super) fn list(&self, index: u16) -> impl Iterator<Item = u32> {
        (1..=self.get(key(index, 0)) as u8).map(move |subindex| self.get(key(index, subindex)))
    }

    /// The subindices of an object that the bus can reach.
    pub(super) fn members(&self, index: u16) -> impl Iterator<Item = &Object> {
        let first = (self.objects).partition_point(|object| index_of(object.key) < index);
        (self.objects[first..].iter())
            .take_while(move |object| index_of(object.key) == index)
            .filter(|object| !object.hidden)
    }

    /// An object that the bus can reach.
    pub(super) fn find(&self, key: Key) -> Result<&Object, Abort> {
        match self.place(key).map(|place| &self.objects[place]) {
            Some(object) if !object.hidden => Ok(object),
            _ if self.members(index_of(key)).next().is_some() => Err(Abort::NoSubindex),
            _ => Err(Abort::NoObject),
        }
    }

    /// Mappings can change only while `in_pre_op`.
    pub(super) fn download(&mut self, key: Key, data: &[u8], in_pre_op: bool) -> Result<(), Abort> {
        let object = self.find(key)?;
        let value = number(data);
        let fits = object.takes_any_length || data.len() == object.bytes();
        match (object.rights, object.rule) {
            (Rights::ReadOnly, _) => return Err(Abort::ReadOnly),
            _ if !fits && data.len() > object.bytes() => return Err(Abort::TooLong),
            _ if !fits => return Err(Abort::TooShort),
            (Rights::WriteInPreOp, _) if !in_pre_op => return Err(Abort::WrongState),
            (_, Rule::Accepts(accepts)) if !accepts(value) => return Err(Abort::OutOfRange),
            (_, Rule::Accepts(_)) => {}
            (_, rule) => self.check_list_change(key, rule, value)?,
        }
        if let Some(place) = self.place(key) {
            self.objects[place].store(data);
            self.objects[place].was_written = true;
        }
        if index_of(key) == MODULE_LIST {
            self.load_modules();
        }
        Ok(())
    }

    fn load_modules(&mut self) {
        let module_pdos = std::mem::take(&mut self.module_pdos);
        for ModulePdo { slot, ident, pdo } in &module_pdos {
            if self.get(key(MODULE_LIST, *slot)) == *ident {
                self.set(key(pdo.index, 0), pdo.entries.len() as u32);
                for (subindex, entry) in (1..=u8::MAX).zip(&pdo.entries) {
                    self.set(key(pdo.index, subindex), entry.word());
                }
            }
        }
        self.module_pdos = module_pdos;
    }

    /// A list is emptied, filled, and then given its length, which checks it as a whole.
    fn check_list_change(&self, key: Key, rule: Rule, value: u32) -> Result<(), Abort> {
        let count_key = key & !0xFF;
        if key != count_key {
            return match (self.get(count_key), value) {
                (0, 0) => Ok(()),
                (0, _) => self.check_entry(rule, value),
                _ => Err(Abort::CountNotZero),
            };
        }
        let mut bits = 0;
        for subindex in 1..=value {
            let entry = (self.find(count_key + subindex)).or(Err(Abort::MappingTooLong))?;
            self.check_entry(rule, entry.value)?;
            bits += entry.value & 0xFF;
        }
        match (rule, self.max_pdo_bytes) {
            (Rule::Mapping(_), Some(bytes)) if bits > 8 * u32::from(bytes) => {
                Err(Abort::MappingTooLong)
            }
            _ => Ok(()),
        }
    }

    fn check_entry(&self, rule: Rule, entry: u32) -> Result<(), Abort> {
        match rule {
            Rule::Assignment(direction) => {
                let index = entry as u16;
                let fits =
                    pdo_direction(index) == Some(direction) && self.find(key(index, 0)).is_ok();
                fits.then_some(()).ok_or(Abort::OutOfRange)
            }
            Rule::Mapping(direction) if self.can_map(entry, direction) => Ok(()),
            _ => Err(Abort::NotMappable),
        }
    }

    fn can_map(&self, word: u32, direction: Direction) -> bool {
        let entry = Entry::from_word(word);
        if entry.is_padding() {
            return entry.bits > 0;
        }
        (self.find(word >> 8)).is_ok_and(|object| {
            object.is_mappable(direction) && object.bits == u32::from(entry.bits)
        })
    }
}

/// The direction of the PDO that an index stands for.
pub(super) fn pdo_direction(index: u16) -> Option<Direction> {
    match index {
        0x1600..=0x17FF => Some(Direction::Outputs),
        0x1A00..=0x1BFF => Some(Direction::Inputs),
        _ => None,
    }
}

/// The object that lists a sync manager's PDOs.
pub(super) fn assignment_index(sync_manager: usize) -> u16 {
    0x1C10 + sync_manager as u16
}
