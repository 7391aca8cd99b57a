//! The `[drive]` table.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::bus::{MAX_WATCHDOG_US, one_address};
use super::object::{Object, ValueType};
use crate::range::within;

/// Which device is the drive, how it is set up, and what its numbers mean.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DriveSettings {
    /// The drive's position on the bus, from 0. If this and `alias` are absent, the bus must
    /// hold exactly one CiA 402 device.
    pub position: Option<u16>,
    /// The drive's station alias, in place of its position.
    pub alias: Option<u16>,
    /// The vendor that the drive must report.
    pub vendor_id: Option<u32>,
    /// The product code that the drive must report.
    pub product_code: Option<u32>,
    /// The revision that the drive must report.
    pub revision: Option<u32>,
    /// The serial number that the drive must report.
    pub serial_number: Option<u32>,

    /// The drive's position counts for each metre of the slider.
    pub counts_per_m: Option<f64>,
    /// Whether the counts fall as the slider moves forward.
    pub reverse: bool,
    /// The force that 0x6077 and 0x60B2 count in thousandths of.
    pub rated_force_n: Option<f64>,
    /// The value of 0x60B1 that stands for 1 m/s. If set, velocity is fed forward.
    pub velocity_offset_per_m_per_s: Option<f64>,
    /// Whether the force that accelerates the slider is fed forward through 0x60B2.
    pub force_feed_forward: bool,
    /// Whether the drive reports limit switches in 0x60FD.
    pub limit_switches: bool,
    /// How long the brake takes to open once the drive is enabled.
    pub brake_release_ms: u32,
    /// How long the brake takes to close before the drive may be switched off.
    pub brake_engage_ms: u32,
    /// The longest that a quick stop takes. The bus waits this long before it resets a drive
    /// that may be moving.
    pub quick_stop_ms: u32,
    /// Whether to refuse to enable a drive whose quick-stop ramp outlasts `quick_stop_ms`.
    pub check_quick_stop: bool,
    /// How long enabling waits for status bit 12, which says that the drive follows.
    pub follow_timeout_ms: u32,
    /// How the drive finds its reference. If absent, its encoder is taken to be absolute.
    pub homing: Option<HomingSettings>,

    /// Whether the PDOs' contents are written or taken as they are.
    pub pdos: PdoMode,
    /// The output PDOs to assign. If empty, 0x1600 when mapping, else those already assigned.
    pub rx_pdos: Vec<u16>,
    /// The input PDOs to assign. If empty, 0x1A00 when mapping, else those already assigned.
    pub tx_pdos: Vec<u16>,
    /// The most bytes that one PDO holds; the objects spill over into the next one listed.
    pub max_pdo_bytes: Option<u8>,
    /// The object that takes the target position.
    pub target_object: Object,
    /// The object that holds the actual position.
    pub position_object: Object,

    /// If set, SYNC1 is activated too, this long after SYNC0.
    pub sync1_delay_us: Option<u32>,
    /// Whether to refuse a drive whose 0x1C32:01 says that it does not follow SYNC0 or SYNC1.
    pub require_sync: bool,
    /// The drive's process-data watchdog, or 0 to leave it as it is. If absent,
    /// `bus.max_lost_frames` + 3 periods.
    pub watchdog_us: Option<u32>,
    /// Objects to write in PRE-OP, in this order.
    pub startup_sdos: Vec<SdoWrite>,
    /// Controller registers to write just before SAFE-OP, in this order.
    pub startup_registers: Vec<RegisterWrite>,
}

/// How the drive's PDOs get their contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PdoMode {
    /// They are filled with the objects that the axis needs.
    Map,
    /// They stay as they are, and the objects are looked up in them.
    Fixed,
}

/// The drive's homing objects, in its own units. What is absent stays as the drive has it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HomingSettings {
    /// 0x6098, the homing method.
    pub method: i8,
    /// 0x6099:01, the speed of the search for the switch.
    pub switch_speed: Option<u32>,
    /// 0x6099:02, the speed of the search for the zero.
    pub zero_speed: Option<u32>,
    /// 0x609A.
    pub acceleration: Option<u32>,
    /// 0x607C, which the drive applies itself.
    pub offset_counts: Option<i32>,
}

/// One write to an object of the drive.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SdoWrite {
    pub object: Object,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    pub value: f64,
}

/// One write to a register of the drive's EtherCAT controller.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegisterWrite {
    pub address: u16,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    pub value: f64,
}

impl Default for DriveSettings {
    fn default() -> Self {
        Self {
            position: None,
            alias: None,
            vendor_id: None,
            product_code: None,
            revision: None,
            serial_number: None,
            counts_per_m: None,
            reverse: false,
            rated_force_n: None,
            velocity_offset_per_m_per_s: None,
            force_feed_forward: false,
            limit_switches: false,
            brake_release_ms: 0,
            brake_engage_ms: 0,
            quick_stop_ms: 500,
            check_quick_stop: true,
            follow_timeout_ms: 1000,
            homing: None,
            pdos: PdoMode::Map,
            rx_pdos: Vec::new(),
            tx_pdos: Vec::new(),
            max_pdo_bytes: None,
            target_object: Object::new(0x607A, 0),
            position_object: Object::new(0x6064, 0),
            sync1_delay_us: None,
            require_sync: true,
            watchdog_us: None,
            startup_sdos: Vec::new(),
            startup_registers: Vec::new(),
        }
    }
}

impl DriveSettings {
    /// Checks every key, and names the first that is wrong.
    pub fn validate(&self) -> Result<(), String> {
        one_address("drive", "position", self.position, self.alias)?;
        within("drive.counts_per_m", self.counts_per_m, 1.0..=1e13)?;
        within("drive.rated_force_n", self.rated_force_n, 1e-3..=1e7)?;
        within(
            "drive.velocity_offset_per_m_per_s",
            self.velocity_offset_per_m_per_s,
            1e-3..=1e13,
        )?;
        within("drive.brake_release_ms", self.brake_release_ms, 0..=10_000)?;
        within("drive.brake_engage_ms", self.brake_engage_ms, 0..=10_000)?;
        within("drive.quick_stop_ms", self.quick_stop_ms, 10..=60_000)?;
        within(
            "drive.follow_timeout_ms",
            self.follow_timeout_ms,
            0..=60_000,
        )?;
        if self
            .homing
            .as_ref()
            .is_some_and(|homing| homing.method == 0)
        {
            return Err(
                "drive.homing.method is 0, which means no homing; it must be from 1 to \
                        37, or a negative method of the vendor's"
                    .into(),
            );
        }
        check_pdos("drive.rx_pdos", &self.rx_pdos, 0x1600..=0x17FF)?;
        check_pdos("drive.tx_pdos", &self.tx_pdos, 0x1A00..=0x1BFF)?;
        within("drive.max_pdo_bytes", self.max_pdo_bytes, 4..=u8::MAX)?;
        within("drive.sync1_delay_us", self.sync1_delay_us, 0..=1_000_000)?;
        within("drive.watchdog_us", self.watchdog_us, 0..=MAX_WATCHDOG_US)?;
        self.validate_startup()
    }

    fn validate_startup(&self) -> Result<(), String> {
        for (n, write) in self.startup_sdos.iter().enumerate() {
            let key = format!("drive.startup_sdos[{n}]");
            if [Object::new(0x6040, 0), self.target_object].contains(&write.object) {
                return Err(format!(
                    "{key}.object is {}, which could move the slider; only the axis writes it",
                    write.object
                ));
            }
            write
                .value_type
                .check(&format!("{key}.value"), write.value)?;
        }
        for (n, write) in self.startup_registers.iter().enumerate() {
            let key = format!("drive.startup_registers[{n}]");
            if write.address > 0x0FFF {
                return Err(format!(
                    "{key}.address is {:#06X}; registers lie from 0x0000 to 0x0FFF",
                    write.address
                ));
            }
            write
                .value_type
                .check(&format!("{key}.value"), write.value)?;
        }
        Ok(())
    }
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
