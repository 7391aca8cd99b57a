//! The description of one device.

use std::fmt;
use std::time::Duration;

use super::dictionary::Dictionary;
use super::pdo::{Direction, Pdo};
use crate::config::{Object, Transition};

/// The servo channel of the modular device profile, which has CiA 402's control and status words
/// at 0x7010:01 and 0x6010:01.
pub const MODULAR_SERVO: (u16, u16) = (5001, 742);

/// All that is known of a kind of device before it is asked. What the source does not say is
/// empty, `None` or `false`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub identity: Identity,
    /// The order number, such as `EJ7211-0010`.
    pub name: String,
    /// The profile of each channel, such as 402 or 5001, with the profile's additional
    /// information (742 is Beckhoff's servo channel) or 0.
    pub profiles: Vec<(u16, u16)>,
    pub mailbox: Protocols,
    /// By their number.
    pub sync_managers: Vec<SyncManager>,
    /// The CoE mailbox as an EEPROM's header has it, for one that lists no sync managers.
    pub header_mailboxes: Vec<SyncManager>,
    pub fmmus: Vec<Fmmu>,
    /// Without those of modules, until [`Self::with_modules`] adds them.
    pub pdos: Vec<Pdo>,
    pub slots: Vec<Slot>,
    /// The device is to be told its modules, in 0xF030.
    pub downloads_module_list: bool,
    pub dictionary: Option<Dictionary>,
    /// The vendor's default comes first.
    pub clock_modes: Vec<ClockMode>,
    /// In the order in which they are to be sent.
    pub init_commands: Vec<InitCommand>,
    /// Registers of the chip and their values, such as the watchdog's at 0x0400 and 0x0420.
    pub registers: Vec<(u16, u16)>,
    pub timeouts: Timeouts,
    /// Process data need LRD and LWR, because LRW does not work.
    pub use_lrd_lwr: bool,
}

impl Description {
    /// The device with a module in each slot for which `choose` returns one. Their PDOs, objects
    /// and start-up commands follow the device's own, and each slot keeps only its choice.
    pub fn with_modules(&self, mut choose: impl FnMut(&Slot) -> Option<&Module>) -> Self {
        let mut fitted = self.clone();
        for slot in &mut fitted.slots {
            slot.modules = choose(slot).cloned().into_iter().collect();
        }
        if self.downloads_module_list {
            let commands = module_list_commands(&fitted.slots);
            fitted.init_commands.extend(commands);
        }
        for module in fitted.slots.iter().flat_map(|slot| &slot.modules) {
            let is_replaced = |own: &Pdo| module.pdos.iter().any(|it| it.index == own.index);
            fitted.pdos.retain(|own| !is_replaced(own));
            fitted.pdos.extend_from_slice(&module.pdos);
            (fitted.init_commands).extend_from_slice(&module.init_commands);
            for (object, variable) in module.dictionary.iter().flat_map(Dictionary::iter) {
                (fitted.dictionary.get_or_insert_default()).insert(object, variable.clone());
            }
        }
        fitted
    }

    pub fn has_profile(&self, number: u16) -> bool {
        self.profiles.iter().any(|profile| profile.0 == number)
    }

    /// Whether it shows CiA 402: by its profile, or by a control word at the index of any axis.
    pub fn shows_cia_402(&self) -> bool {
        let modules = self.slots.iter().flat_map(|slot| &slot.modules);
        let pdos = self.pdos.iter().chain(modules.flat_map(|it| &it.pdos));
        let mut outputs = (pdos.filter(|pdo| pdo.direction == Direction::Outputs))
            .flat_map(|pdo| &pdo.entries)
            .map(|entry| (entry.object, entry.bits));
        // A modular terminal's fifth channel lies at 0x7040 too, but not at subindex 0.
        let is_control_word = |(Object { index, subindex }, bits)| {
            (0x6000..0xA000).contains(&index) && (index % 0x800, subindex, bits) == (0x40, 0, 16)
        };
        self.mailbox.coe.is_some() && (self.has_profile(402) || outputs.any(is_control_word))
    }

    /// Why this cannot be a drive with CiA 402's state machine over CoE, if the description tells.
    pub fn check_drive(&self) -> Result<(), String> {
        let name = if self.name.is_empty() {
            "it"
        } else {
            &self.name
        };
        let says_nothing = self.profiles.is_empty() && self.pdos.is_empty();
        let is = match self.mailbox {
            Protocols {
                coe: None,
                soe: true,
            } => "is a Sercos drive (SoE)",
            Protocols { coe: None, .. } => "has no CoE mailbox",
            _ if says_nothing || self.shows_cia_402() => return Ok(()),
            _ if self.profiles.contains(&MODULAR_SERVO) => return Ok(()),
            _ => "has neither profile 402 nor a control word",
        };
        Err(format!(
            "{name} {is}, and only CiA 402 over CoE is supported"
        ))
    }

    pub fn pdo(&self, index: u16) -> Option<&Pdo> {
        self.pdos.iter().find(|pdo| pdo.index == index)
    }

    /// The PDOs that are assigned by default, in their order in the process data.
    pub fn default_pdos(&self, direction: Direction) -> Vec<&Pdo> {
        let is_assigned = |pdo: &&Pdo| pdo.direction == direction && pdo.sync_manager.is_some();
        let mut pdos: Vec<_> = self.pdos.iter().filter(is_assigned).collect();
        pdos.sort_by_key(|pdo| pdo.sync_manager);
        pdos
    }

    /// The first sync manager of this kind, and its number.
    pub fn sync_manager(&self, kind: SyncManagerKind) -> Option<(u8, &SyncManager)> {
        let mut numbered = (0..=u8::MAX).zip(&self.sync_managers);
        numbered.find(|(_, it)| it.kind == kind)
    }
}

/// Writes each slot's module into the list of configured modules, where 0 is an empty slot.
fn module_list_commands(slots: &[Slot]) -> Vec<InitCommand> {
    let write = |subindex, data: &[u8]| InitCommand {
        transition: Transition::PreOpToSafeOp,
        object: Object::new(0xF030, subindex),
        complete_access: false,
        data: data.into(),
    };
    let last_used = slots.iter().rposition(|slot| !slot.modules.is_empty());
    let used = &slots[..last_used.map_or(0, |position| position + 1)];
    let mut commands = vec![write(0, &[0])];
    for (subindex, slot) in (1..=u8::MAX).zip(used) {
        let ident = slot.modules.first().map_or(0, |module| module.ident);
        commands.push(write(subindex, &ident.to_le_bytes()));
    }
    commands.push(write(0, &[used.len() as u8]));
    commands
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub vendor_id: u32,
    pub product_code: u32,
    pub revision: u32,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "vendor 0x{:08X}, product 0x{:08X}, revision 0x{:08X}",
            self.vendor_id, self.product_code, self.revision
        )
    }
}

/// The mailbox protocols that matter to a drive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Protocols {
    pub coe: Option<Coe>,
    /// The Sercos drive profile.
    pub soe: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Coe {
    /// The assignment objects, 0x1C12 and 0x1C13, may be written.
    pub pdo_assign: bool,
    /// The contents of PDOs that are not fixed may be written.
    pub pdo_config: bool,
    pub complete_access: bool,
}

/// Numbered as in the EEPROM and in 0x1C00.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncManagerKind {
    Unused = 0,
    /// Requests from the master.
    MailboxOut = 1,
    MailboxIn = 2,
    Outputs = 3,
    Inputs = 4,
}

impl SyncManagerKind {
    /// What the mode and the direction in a control byte stand for.
    pub fn from_control(control: u8) -> Self {
        match control & 0x0F {
            0x06 => Self::MailboxOut,
            0x02 => Self::MailboxIn,
            0x04 => Self::Outputs,
            0x00 => Self::Inputs,
            _ => Self::Unused,
        }
    }
}

impl From<Direction> for SyncManagerKind {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Outputs => Self::Outputs,
            Direction::Inputs => Self::Inputs,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyncManager {
    pub kind: SyncManagerKind,
    pub start: u16,
    /// A mailbox's size. Process data take their length from the PDOs instead.
    pub default_bytes: u16,
    pub max_bytes: Option<u16>,
    pub control: u8,
    /// Some EEPROMs leave a sync manager disabled that the device needs.
    pub enabled: bool,
}

/// What an FMMU is meant for, numbered as in the EEPROM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fmmu {
    Unused = 0,
    Outputs = 1,
    Inputs = 2,
    MailboxState = 3,
}

/// A place for one module. A drive with several axes has one for each.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Slot {
    pub name: String,
    /// What was added to the indices of its modules' objects: 0x800 for a second axis.
    pub index_offset: u16,
    /// The modules that fit, with this slot's offsets applied.
    pub modules: Vec<Module>,
}

impl Slot {
    pub fn default_module(&self) -> Option<&Module> {
        self.modules.iter().find(|module| module.is_default)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Module {
    /// As in the list of configured modules, 0xF030.
    pub ident: u32,
    pub name: String,
    /// The vendor's choice, or the first in a slot that may not stay empty.
    pub is_default: bool,
    pub pdos: Vec<Pdo>,
    pub init_commands: Vec<InitCommand>,
    pub dictionary: Option<Dictionary>,
    /// The name of the [`ClockMode`] that it needs.
    pub clock_mode: Option<String>,
}

/// One way to run the distributed clock.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClockMode {
    pub name: String,
    /// For registers 0x0980 and 0x0981: 0x0300 is SYNC0, 0x0700 is both signals, 0 is none.
    pub assign_activate: u16,
    pub sync0: SyncSignal,
    pub sync1: SyncSignal,
}

impl ClockMode {
    pub fn uses_sync0(&self) -> bool {
        self.assign_activate & 0x0300 == 0x0300
    }

    pub fn uses_sync1(&self) -> bool {
        self.assign_activate & 0x0500 == 0x0500
    }
}

/// The timing of a SYNC signal, as ETG.2000 writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SyncSignal {
    /// A fixed period, or 0 where `factor` gives it.
    pub cycle_ns: u32,
    /// SYNC0: the bus cycle times `factor`, or divided by `-factor`.
    /// SYNC1: SYNC0's period times `factor`, or the bus cycle times `-factor`.
    pub factor: i32,
    /// SYNC0: from the start of the cycle. SYNC1: from SYNC0.
    pub shift_ns: i32,
}

/// An SDO download that the vendor asks for on the way up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InitCommand {
    pub transition: Transition,
    pub object: Object,
    pub complete_access: bool,
    pub data: Vec<u8>,
}

/// How long the device may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timeouts {
    pub pre_op: Option<Duration>,
    /// To SAFE-OP, and again to OP.
    pub safe_op_and_op: Option<Duration>,
    pub mailbox_response: Option<Duration>,
}
