//! What can be wrong with one device, and what can help.

use std::fmt;

use ethercrab::error::{Error, Item};
use ethercrab::{AlStatusCode, EtherCrabWireRead};

use super::coe::sdo::{Abort, SdoError};
use super::description::{Direction, Entry};
use super::transport::register::AlStatus;
use crate::config::{MAX_DEVICES, Object};

/// A device, as messages name it and its keys.
#[derive(Clone, Debug, Default)]
pub struct Label {
    pub position: usize,
    pub name: String,
    /// The table of the first axis that it drives, if any.
    pub table: Option<String>,
    /// Whether an ESI file describes it.
    pub has_esi: bool,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "device {} ({})", self.position, self.name)
    }
}

impl Label {
    fn key(&self, key: &str) -> String {
        match &self.table {
            Some(table) => format!("{table}.{key}"),
            None => format!("{key} in its [[bus.devices]]"),
        }
    }

    /// The remedy for a device that cannot be brought up and is not needed.
    fn or_leave(&self, state: &str) -> String {
        match self.table {
            Some(_) => String::new(),
            None => format!(
                "; if it is not needed, leave it out with [[bus.devices]], position = {}, \
                 state = \"{state}\"",
                self.position
            ),
        }
    }

    fn esi_or(&self) -> &'static str {
        match self.has_esi {
            true => "",
            false => "give its ESI file in drive.esi, or ",
        }
    }
}

/// What is wrong with one device.
#[derive(Clone, Debug)]
pub enum DeviceError {
    Sdo(SdoError),
    /// A write from its ESI file.
    InitCommand(SdoError),
    Ethercrab(Error),
    /// What the reader of its EEPROM or ESI file says.
    Description(String),
    Identity {
        key: &'static str,
        expected: u32,
        actual: u32,
    },
    NoHoming,
    NoChannel {
        table: String,
        channels: usize,
    },
    /// Two tables give a key of the whole device different values.
    Conflict(&'static str),
    NamedTwice,
    /// Two axes would write one object, which this key names.
    SharedObject(&'static str),
    Silent,
    /// A start-up write to an axis's control word or target.
    CouldMove(Object),
    NoMailbox,
    NoClock,
    Sync0Misfit {
        sync0_ns: u64,
    },
    /// 0x60C2 counts in this unit, which cannot be changed.
    PeriodUnit {
        exponent: i8,
    },
    NoSyncManager(Direction),
    NoFmmu,
    /// A required object that no arrangement of its PDOs holds.
    NoPdo {
        object: Object,
        direction: Direction,
        held: Vec<Entry>,
        refusal: Option<SdoError>,
    },
    NoRoom(Object, Direction),
    NoObject(&'static str),
    Misfit {
        wanted: Entry,
        bit: usize,
        bits: u8,
    },
    NoSensor {
        key: String,
        object: Object,
        held: Vec<Entry>,
    },
    RegisterRefused(u16),
    Refused {
        status: AlStatus,
        code: u16,
    },
    Slow {
        status: AlStatus,
        wanted: AlStatus,
    },
    Unsynchronised(u32),
}

impl From<SdoError> for DeviceError {
    fn from(error: SdoError) -> Self {
        Self::Sdo(error)
    }
}

impl From<Error> for DeviceError {
    fn from(error: Error) -> Self {
        Self::Ethercrab(error)
    }
}

impl DeviceError {
    #[rustfmt::skip]
    pub fn explain(&self, device: &Label) -> String {
        let key = |key| device.key(key);
        let (esi_or, or_leave) = (device.esi_or(), device.or_leave("pre-op"));
        let pdos = |direction: &Direction| key(pdos_key(*direction));
        match self {
            Self::Sdo(error) => format!("{error}; {}", sdo_advice(error, device)),
            Self::InitCommand(error) => format!(
                "{error}, which its ESI file asks for; check that the file is the one for its \
                 firmware, or give the object a value in {}", key("startup_sdos")),
            Self::Ethercrab(error) => ethercrab_words(*error),
            Self::Description(words) => words.clone(),
            Self::Identity { key: name, expected, actual } => format!(
                "it reports {actual:#010X} where {} is {expected:#010X}; check the config against \
                 `stillpoint scan`", key(name)),
            Self::NoHoming => format!(
                "it has none of CiA 402's homing objects; take out {}", key("homing")),
            Self::NoChannel { table, channels } => format!(
                "it has no axis free for [{table}], of {channels} in all; check each axis's \
                 position and channel against `stillpoint scan`"),
            Self::Conflict(name) => format!(
                "its axes give {name} different values, but the key is for the whole device"),
            Self::NamedTwice => "a [[bus.devices]] table is for it, and so is another table; a \
                 drive's keys go with its axis".into(),
            Self::SharedObject(name) => format!("two of its axes have the same {name}"),
            Self::Silent => "it does not answer; check its power, and the cable to it".into(),
            Self::CouldMove(object) => format!(
                "{} writes {object}, which could move the slider; only the axis writes it",
                key("startup_sdos")),
            Self::NoMailbox => format!(
                "it has no usable CoE mailbox, so no object can be written; {esi_or}check {}",
                key("sync_managers")),
            Self::NoClock if device.table.is_some() => "it has no distributed clock, which cyclic \
                 positions need; `stillpoint scan` lists the devices".into(),
            Self::NoClock => format!(
                "it has no distributed clock; take out {} and the other SYNC keys",
                key("assign_activate")),
            Self::Sync0Misfit { sync0_ns } => format!(
                "its SYNC0 comes every {} µs; bus.cycle_us must be a multiple of that",
                *sync0_ns as f64 / 1e3),
            Self::PeriodUnit { exponent } => format!(
                "its interpolation period 0x60C2 counts in units of {} µs, which cannot be \
                 changed; bus.cycle_us must be 1 to 255 of them",
                10_f64.powi(i32::from(*exponent) + 6)),
            Self::NoSyncManager(direction) => format!(
                "its description has no sync manager for its {}; {esi_or}state {}",
                direction_name(*direction), key("sync_managers")),
            Self::NoFmmu => format!("it has too few FMMUs for its sync managers{or_leave}"),
            Self::NoPdo { object, direction, held, refusal } => format!(
                "{object} is not in its PDOs, which hold {}{}; if the value is in another object \
                 or PDO that `stillpoint scan` lists, name that in the key for the object, or in {}",
                list(held),
                refusal.map_or(String::new(), |error| format!(", and {error}")),
                pdos(direction)),
            Self::NoRoom(object, direction) => format!(
                "its PDOs have no room for {object}; list more in {}, or raise {}",
                pdos(direction), key("max_pdo_bytes")),
            Self::NoObject(name) => format!(
                "the config asks for a value that such a drive has no standard object for; name \
                 one in {}", key(name)),
            Self::Misfit { wanted, bit, bits } => format!(
                "{} is mapped as {bits} bits from bit {bit}, but must be {} bits from the start of \
                 a byte; check its type, or choose another PDO", wanted.object, wanted.bits),
            Self::NoSensor { key, object, held } => format!(
                "{key} is {object}, but its inputs hold {}", list(held)),
            Self::RegisterRefused(register) => format!(
                "it did not take a write to register {register:#06X}, which may be read-only"),
            Self::Refused { status, code } => format!(
                "it is in {} with AL status code {}; {}{}",
                status.state_name(),
                AlStatusCode::unpack_from_slice(&code.to_le_bytes())
                    .unwrap_or(AlStatusCode::Unknown(*code)),
                al_advice(*code, device),
                device.or_leave(if status.0 & 0x0F == 1 { "init" } else { "pre-op" })),
            Self::Slow { status, wanted } => format!(
                "it did not change its state from {} to {}; if it needs longer, raise {}{}",
                status.state_name(), wanted.state_name(), key("state_timeout_ms"),
                device.or_leave(if *status == AlStatus::INIT { "init" } else { "pre-op" })),
            Self::Unsynchronised(kind) => format!(
                "0x1C32:01 is {kind} in OP, so it does not follow SYNC0; look up in its manual \
                 what selects distributed clocks, and write that with {}, or set {} = false",
                key("startup_sdos"), key("require_sync")),
        }
    }
}

pub fn direction_name(direction: Direction) -> &'static str {
    match direction {
        Direction::Outputs => "outputs",
        Direction::Inputs => "inputs",
    }
}

pub fn pdos_key(direction: Direction) -> &'static str {
    match direction {
        Direction::Outputs => "rx_pdos",
        Direction::Inputs => "tx_pdos",
    }
}

fn list(entries: &[Entry]) -> String {
    let objects = entries.iter().filter(|entry| !entry.is_padding());
    let names: Vec<_> = objects.map(|entry| entry.object.to_string()).collect();
    match names.is_empty() {
        true => "nothing".into(),
        false => names.join(" "),
    }
}

fn sdo_advice(error: &SdoError, device: &Label) -> String {
    let Some(abort) = error.abort() else {
        let (key, or_leave) = (device.key("mailbox_timeout_ms"), device.or_leave("pre-op"));
        return format!("switch it off and on, or raise {key} if it is slow{or_leave}");
    };
    match (error.object.index, abort) {
        (0x1600..=0x1C2F, _) => {
            return format!(
                "check {} and tx_pdos against `stillpoint scan`",
                device.key("rx_pdos")
            );
        }
        (index, _) if index & 0x7FF == 0x0C2 && abort.is_about_range() => {
            "try another bus.cycle_us: many drives need a multiple of 125 or 250 µs"
        }
        (_, Abort::NO_OBJECT | Abort::NO_SUBINDEX) => "check the index and subindex in its manual",
        (_, Abort::LOCAL_CONTROL) => "close the vendor's tool, or give control back to EtherCAT",
        _ if abort.is_about_length() => "give the type that its manual gives",
        _ if abort.is_about_range() => "look up the allowed values in its manual",
        _ => "look up in its manual when it allows this",
    }
    .into()
}

/// The codes are those of ETG.1000.6, table 11.
fn al_advice(code: u16, device: &Label) -> String {
    let (key, esi_or) = (|key| device.key(key), device.esi_or());
    match code {
        0x0015..=0x0017 | 0x0050 | 0x0051 => format!(
            "its description may not match its firmware: {esi_or}rewrite its EEPROM with the \
             vendor's tool"
        ),
        0x001D | 0x001E | 0x0024..=0x0026 if device.table.is_some() => format!(
            "it rejects the process data: {esi_or}try {} = \"fixed\" with PDOs that \
             `stillpoint scan` lists, or {} = 8 and pad_pdos = true",
            key("pdos"),
            key("max_pdo_bytes")
        ),
        0x001D | 0x001E | 0x0024..=0x0026 => format!(
            "it rejects its configuration: {esi_or}set what its manual asks for with {}",
            key("startup_sdos")
        ),
        0x001B => "no frame reached it in time: check the cable and the wake-up lateness, or \
                   raise bus.max_lost_frames"
            .into(),
        0x001F => format!(
            "try another {}, or 0 to leave the watchdog alone",
            key("watchdog_us")
        ),
        0x0019 | 0x001A | 0x002B | 0x0032..=0x0034 => "frames and SYNC0 were out of step: check \
             the wake-up lateness, raise bus.settle_ms, or change bus.send_ahead_us"
            .into(),
        0x0027 | 0x0028 | 0x002C | 0x002D | 0x0030 | 0x0037 => format!(
            "it lacks the SYNC signals that it wants: {esi_or}set {} to its AssignActivate word, \
             usually 0x0300 or 0x0700",
            key("assign_activate")
        ),
        0x0035 | 0x0036 => format!(
            "it does not take this bus.cycle_us: many drives need a multiple of 125 or 250 µs, \
             and some a SYNC0 of their own in {}",
            key("sync0_cycle_us")
        ),
        0x0020 => "switch it off and on".into(),
        _ => "look the code up in its manual".into(),
    }
}

pub fn ethercrab_words(error: Error) -> String {
    match error {
        Error::WorkingCounter { expected, received } => format!(
            "{received} devices answered a command where {expected} should have; one may have \
             restarted or lost its link"
        ),
        Error::Capacity(Item::SubDevice) => format!("there are more than {MAX_DEVICES} devices"),
        Error::Topology => "the wiring makes no sense; check that each cable runs from an OUT \
                            port to an IN port"
            .into(),
        Error::Eeprom(_) | Error::Wire(_) | Error::StringTooLong { .. } => format!(
            "its EEPROM or answer cannot be decoded ({error}); the vendor's tool can rewrite the \
             EEPROM"
        ),
        _ => error.to_string(),
    }
}
