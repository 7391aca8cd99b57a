//! The keys that set up any device: a `[[bus.devices]]` table, and part of `[drive]`.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::object::{Object, ValueType};
use crate::range::within;

/// The most devices that one bus may hold. With the process data they must fit one frame.
pub const MAX_DEVICES: usize = 32;

/// The longest time that the watchdog register holds, in steps of 100 µs.
pub(super) const MAX_WATCHDOG_US: u32 = 6_500_000;

/// How one device is brought up. What is absent is chosen from its description.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DeviceSettings {
    /// The position on the bus, from 0.
    pub position: Option<u16>,
    /// The station alias, in place of the position.
    pub alias: Option<u16>,
    /// What the device must report.
    pub vendor_id: Option<u32>,
    pub product_code: Option<u32>,
    pub revision: Option<u32>,
    pub serial_number: Option<u32>,
    /// How far the device is taken.
    pub state: DeviceState,

    /// The output and input PDOs to assign.
    pub rx_pdos: Vec<u16>,
    pub tx_pdos: Vec<u16>,
    /// All of its sync managers, from number 0.
    pub sync_managers: Vec<SyncManagerSettings>,
    /// Whether the device needs LRD and LWR in place of LRW.
    pub use_lrd_lwr: Option<bool>,

    /// Registers 0x0980 and 0x0981: 0x0300 is SYNC0, 0x0700 is both signals, 0 is none.
    pub assign_activate: Option<u16>,
    /// The periods of the two signals, where they are not the bus's cycle.
    pub sync0_cycle_us: Option<f64>,
    pub sync1_cycle_us: Option<f64>,
    /// How long after the start of the cycle SYNC0 falls.
    pub sync0_shift_us: Option<f64>,
    /// How long after SYNC0 SYNC1 falls. Setting it activates SYNC1.
    pub sync1_delay_us: Option<f64>,

    /// The process-data watchdog, or 0 to leave it as it is.
    pub watchdog_us: Option<u32>,
    /// How long an SDO's reply may take.
    pub mailbox_timeout_ms: Option<u32>,
    /// How long a change of state may take.
    pub state_timeout_ms: Option<u32>,
    /// Objects to write on the way up, in this order.
    pub startup_sdos: Vec<SdoWrite>,
    /// Controller registers to write just before SAFE-OP, in this order.
    pub startup_registers: Vec<RegisterWrite>,
}

/// A device that stays below OP has no process data, and cannot stop the axes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DeviceState {
    Init,
    PreOp,
    #[default]
    Op,
}

/// One sync manager, as an ESI file's `Sm` element has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SyncManagerSettings {
    /// Its address in the device's memory; 0 if it is unused.
    pub start: u16,
    /// Its control byte, which also says what it carries.
    pub control: u8,
    /// A mailbox's size, or the process data's in place of what the PDOs add up to.
    pub bytes: Option<u16>,
}

/// When an object is written, named as in ESI files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[allow(clippy::enum_variant_names, reason = "the states are named so")]
pub enum Transition {
    /// On reaching PRE-OP, before the PDOs are set up.
    #[default]
    #[serde(rename = "IP")]
    InitToPreOp,
    /// After the PDOs are set up.
    #[serde(rename = "PS")]
    PreOpToSafeOp,
    /// In SAFE-OP.
    #[serde(rename = "SO")]
    SafeOpToOp,
}

/// One write to an object: a `value` of some `type`, or `data`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SdoWrite {
    pub object: Object,
    #[serde(rename = "type")]
    pub value_type: Option<ValueType>,
    pub value: Option<f64>,
    /// Bytes in hex, in their order on the wire.
    pub data: Option<String>,
    /// Whether the data fill all subindices from the object's on.
    #[serde(default)]
    pub complete_access: bool,
    #[serde(default)]
    pub transition: Transition,
    /// Whether an ESI file asks for it, and not the config.
    #[serde(skip)]
    pub is_from_esi: bool,
}

impl SdoWrite {
    /// What goes on the wire. Empty if the keys are not valid.
    pub fn bytes(&self) -> Vec<u8> {
        match (self.value_type, self.value, &self.data) {
            (Some(kind), Some(value), None) => {
                kind.encode(value).to_le_bytes()[..kind.bytes()].into()
            }
            (None, None, Some(hex)) => from_hex(hex).unwrap_or_default(),
            _ => Vec::new(),
        }
    }

    /// Whether this writes `object`.
    pub fn covers(&self, object: Object) -> bool {
        self.object == object || (self.complete_access && self.object.index == object.index)
    }

    pub fn validate(&self, key: &str) -> Result<(), String> {
        if let (Some(kind), Some(value)) = (self.value_type, self.value) {
            kind.check(&format!("{key}.value"), value)?;
        }
        if self.bytes().is_empty() {
            return Err(format!(
                "{key} needs either `type` and `value`, or `data`: whole bytes in hex, as in \
                 \"0a001c00\""
            ));
        }
        if self.complete_access && self.object.subindex > 1 {
            return Err(format!(
                "{key}.object is {}, but complete access starts at subindex 0 or 1",
                self.object
            ));
        }
        Ok(())
    }
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|c| *c != ' ').map(|c| c.to_digit(16));
    let digits: Vec<u32> = digits.collect::<Option<_>>()?;
    let (pairs, odd) = digits.as_chunks();
    let byte = |[high, low]: &[u32; 2]| (high << 4 | low) as u8;
    odd.is_empty().then(|| pairs.iter().map(byte).collect())
}

/// One write to a register of the device's EtherCAT controller.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegisterWrite {
    pub address: u16,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    pub value: f64,
}

impl DeviceSettings {
    /// Checks every key, and names the first that is wrong as a key of `table`.
    pub(super) fn validate(&self, table: &str) -> Result<(), String> {
        let key = |name: &str| format!("{table}.{name}");
        one_address(table, "position", self.position, self.alias)?;
        check_pdos(&key("rx_pdos"), &self.rx_pdos, 0x1600..=0x17FF)?;
        check_pdos(&key("tx_pdos"), &self.tx_pdos, 0x1A00..=0x1BFF)?;
        within(&key("sync0_cycle_us"), self.sync0_cycle_us, 0.1..=1e6)?;
        within(&key("sync1_cycle_us"), self.sync1_cycle_us, 0.1..=1e6)?;
        within(&key("sync0_shift_us"), self.sync0_shift_us, -1e6..=1e6)?;
        within(&key("sync1_delay_us"), self.sync1_delay_us, 0.0..=1e6)?;
        within(&key("watchdog_us"), self.watchdog_us, 0..=MAX_WATCHDOG_US)?;
        within(
            &key("mailbox_timeout_ms"),
            self.mailbox_timeout_ms,
            1..=60_000,
        )?;
        within(&key("state_timeout_ms"), self.state_timeout_ms, 1..=240_000)?;
        let managers = key("sync_managers");
        within(
            &format!("the length of {managers}"),
            self.sync_managers.len(),
            0..=16,
        )?;
        if !self.sync_managers.is_empty() && self.position.or(self.alias).is_none() {
            return Err(format!(
                "{managers} needs {table}.position or {table}.alias: it is used before the \
                 devices can be asked what they are"
            ));
        }
        for (n, write) in self.startup_sdos.iter().enumerate() {
            write.validate(&format!("{table}.startup_sdos[{n}]"))?;
        }
        for (n, write) in self.startup_registers.iter().enumerate() {
            let key = format!("{table}.startup_registers[{n}]");
            if write.address > 0x0FFF {
                return Err(format!(
                    "{key}.address is {:#06X}; registers lie from 0x0000 to 0x0FFF",
                    write.address
                ));
            }
            (write.value_type).check(&format!("{key}.value"), write.value)?;
        }
        Ok(())
    }
}

/// Checks the two keys of `table` that pick a device.
pub(super) fn one_address(
    table: &str,
    key: &str,
    at: Option<u16>,
    alias: Option<u16>,
) -> Result<(), String> {
    if at.is_some() && alias.is_some() {
        return Err(format!(
            "{table}.{key} and {table}.alias are both set; choose the device by one of them"
        ));
    }
    within(&format!("{table}.{key}"), at, 0..=MAX_DEVICES as u16 - 1)?;
    within(&format!("{table}.alias"), alias, 1..=u16::MAX)
}

fn check_pdos(key: &str, pdos: &[u16], range: RangeInclusive<u16>) -> Result<(), String> {
    within(&format!("the length of {key}"), pdos.len(), 0..=32)?;
    for (n, pdo) in pdos.iter().enumerate() {
        if !range.contains(pdo) || pdos[..n].contains(pdo) {
            return Err(format!(
                "{key} holds {pdo:#06X}; each PDO must be from {:#06X} to {:#06X}, and listed once",
                range.start(),
                range.end()
            ));
        }
    }
    Ok(())
}
