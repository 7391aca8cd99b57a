//! The `[drive]` table.

use std::path::PathBuf;

use serde::Deserialize;

use super::device::{DeviceSettings, DeviceState, RegisterWrite, SdoWrite, SyncManagerSettings};
use super::object::Object;
use crate::range::within;

/// Which device is the drive, how it is set up, and what its numbers mean.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DriveSettings {
    /// The vendor's ESI file, or a folder of them. It serves every device on the bus.
    pub esi: Option<PathBuf>,
    /// Which of the drive's axes this is, from 0. If absent, the first that is free.
    pub channel: Option<u8>,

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
    /// Whether a limit switch's bit is clear while it is pressed, as with normally closed ones.
    pub invert_limit_switches: bool,
    /// How long the brake takes to open once the drive is enabled.
    pub brake_release_ms: u32,
    /// How long the brake takes to close before the drive may be switched off.
    pub brake_engage_ms: u32,
    /// The longest that a quick stop takes. The bus waits this long before it resets a drive
    /// that may be moving.
    pub quick_stop_ms: u32,
    /// Whether to refuse to enable a drive whose quick-stop ramp outlasts `quick_stop_ms`.
    pub check_quick_stop: bool,
    /// Without one, the daemon ramps the slider down after a fault. Unless stated, only Beckhoff's servo terminals lack it.
    pub has_quick_stop: Option<bool>,
    /// How long enabling waits for status bit 12, which says that the drive follows.
    pub follow_timeout_ms: u32,
    /// How long the drive may take to reach "operation enabled".
    pub enable_timeout_ms: u32,
    /// How the drive finds its reference. If absent, its encoder is taken to be absolute.
    pub homing: Option<HomingSettings>,

    /// Whether the PDOs' contents are written or taken as they are.
    pub pdos: Option<PdoMode>,
    /// The most bytes that one PDO holds; the objects spill over into the next one.
    pub max_pdo_bytes: Option<u8>,
    /// Whether mapped PDOs are padded to an even length. If absent, where all the drive's are even.
    pub pad_pdos: Option<bool>,
    /// Optional objects that are not to be mapped.
    pub unmapped_objects: Vec<Object>,
    /// Where the drive has the axis's values, if not where CiA 402 puts them.
    pub control_word_object: Option<Object>,
    pub status_word_object: Option<Object>,
    pub target_object: Option<Object>,
    pub position_object: Option<Object>,
    pub mode_object: Option<Object>,
    pub mode_display_object: Option<Object>,
    pub error_code_object: Option<Object>,
    pub force_object: Option<Object>,
    pub force_offset_object: Option<Object>,
    pub velocity_offset_object: Option<Object>,
    pub digital_inputs_object: Option<Object>,
    /// Whether to refuse a drive whose 0x1C32:01 says that it does not follow SYNC0 or SYNC1.
    pub require_sync: bool,

    // The rest are the keys of `DeviceSettings`. serde cannot flatten a table and still refuse
    // unknown keys.
    pub position: Option<u16>,
    pub alias: Option<u16>,
    pub vendor_id: Option<u32>,
    pub product_code: Option<u32>,
    pub revision: Option<u32>,
    pub serial_number: Option<u32>,
    pub rx_pdos: Vec<u16>,
    pub tx_pdos: Vec<u16>,
    pub sync_managers: Vec<SyncManagerSettings>,
    pub use_lrd_lwr: Option<bool>,
    pub assign_activate: Option<u16>,
    pub sync0_cycle_us: Option<f64>,
    pub sync1_cycle_us: Option<f64>,
    pub sync0_shift_us: Option<f64>,
    pub sync1_delay_us: Option<f64>,
    pub watchdog_us: Option<u32>,
    pub mailbox_timeout_ms: Option<u32>,
    pub state_timeout_ms: Option<u32>,
    pub startup_sdos: Vec<SdoWrite>,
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

impl Default for DriveSettings {
    fn default() -> Self {
        Self {
            esi: None,
            channel: None,
            counts_per_m: None,
            reverse: false,
            rated_force_n: None,
            velocity_offset_per_m_per_s: None,
            force_feed_forward: false,
            limit_switches: false,
            invert_limit_switches: false,
            brake_release_ms: 0,
            brake_engage_ms: 0,
            quick_stop_ms: 500,
            check_quick_stop: true,
            follow_timeout_ms: 1000,
            has_quick_stop: None,
            enable_timeout_ms: 5000,
            homing: None,
            pdos: None,
            max_pdo_bytes: None,
            pad_pdos: None,
            unmapped_objects: Vec::new(),
            control_word_object: None,
            status_word_object: None,
            target_object: None,
            position_object: None,
            mode_object: None,
            mode_display_object: None,
            error_code_object: None,
            force_object: None,
            force_offset_object: None,
            velocity_offset_object: None,
            digital_inputs_object: None,
            require_sync: true,
            position: None,
            alias: None,
            vendor_id: None,
            product_code: None,
            revision: None,
            serial_number: None,
            rx_pdos: Vec::new(),
            tx_pdos: Vec::new(),
            sync_managers: Vec::new(),
            use_lrd_lwr: None,
            assign_activate: None,
            sync0_cycle_us: None,
            sync1_cycle_us: None,
            sync0_shift_us: None,
            sync1_delay_us: None,
            watchdog_us: None,
            mailbox_timeout_ms: None,
            state_timeout_ms: None,
            startup_sdos: Vec::new(),
            startup_registers: Vec::new(),
        }
    }
}

impl DriveSettings {
    /// The keys that any device has.
    pub fn device(&self) -> DeviceSettings {
        DeviceSettings {
            state: DeviceState::Op,
            position: self.position,
            alias: self.alias,
            vendor_id: self.vendor_id,
            product_code: self.product_code,
            revision: self.revision,
            serial_number: self.serial_number,
            rx_pdos: self.rx_pdos.clone(),
            tx_pdos: self.tx_pdos.clone(),
            sync_managers: self.sync_managers.clone(),
            use_lrd_lwr: self.use_lrd_lwr,
            assign_activate: self.assign_activate,
            sync0_cycle_us: self.sync0_cycle_us,
            sync1_cycle_us: self.sync1_cycle_us,
            sync0_shift_us: self.sync0_shift_us,
            sync1_delay_us: self.sync1_delay_us,
            watchdog_us: self.watchdog_us,
            mailbox_timeout_ms: self.mailbox_timeout_ms,
            state_timeout_ms: self.state_timeout_ms,
            startup_sdos: self.startup_sdos.clone(),
            startup_registers: self.startup_registers.clone(),
        }
    }

    /// Checks every key, and names the first that is wrong.
    pub fn validate(&self) -> Result<(), String> {
        self.device().validate("drive")?;
        within("drive.channel", self.channel, 0..=7)?;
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
            "drive.enable_timeout_ms",
            self.enable_timeout_ms,
            100..=600_000,
        )?;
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
        within("drive.max_pdo_bytes", self.max_pdo_bytes, 4..=u8::MAX)?;
        if self.invert_limit_switches && !self.limit_switches {
            return Err("drive.invert_limit_switches needs drive.limit_switches = true".into());
        }
        if let Some(word) = self
            .assign_activate
            .filter(|word| word & 0x0100 == 0 || word & 0x0600 == 0)
        {
            return Err(format!(
                "drive.assign_activate is {word:#06X}, which starts no SYNC signal; cyclic \
                 positions need one, as with 0x0300 or 0x0700"
            ));
        }
        let commands = [
            self.control_word_object.unwrap_or(Object::new(0x6040, 0)),
            self.target_object.unwrap_or(Object::new(0x607A, 0)),
        ];
        for (n, write) in self.startup_sdos.iter().enumerate() {
            if commands.iter().any(|&object| write.covers(object)) {
                return Err(format!(
                    "drive.startup_sdos[{n}].object is {}, which could move the slider; only the \
                     axis writes it",
                    write.object
                ));
            }
        }
        Ok(())
    }
}
