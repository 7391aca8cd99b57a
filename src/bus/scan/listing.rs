//! What a scan finds.

use serde::Serialize;

use crate::bus::description::{Direction, Entry};
use crate::bus::device_error::direction_name;
use crate::bus::startup::mapping::AxisPdos;
use crate::config::DeviceSettings;

/// One device on the bus.
#[derive(Clone, Debug, Serialize)]
pub struct ListedDevice {
    pub position: usize,
    /// 0 if it has none.
    pub alias: u16,
    pub name: String,
    pub vendor_id: u32,
    pub product_code: u32,
    pub revision: u32,
    pub serial_number: u32,
    /// The width of its distributed clock, if it has one.
    pub clock_bits: Option<u8>,
    /// The number of its device profile, in 0x1000: 402 for most drives.
    pub profile: Option<u16>,
    /// How many CiA 402 axes it has.
    pub axes: usize,
    /// Whether its description says that the contents of PDOs may be written.
    pub can_map_pdos: bool,
    pub pdos: Vec<ListedPdo>,
    /// Why it could not be read or set up.
    pub problem: Option<String>,
    /// What was chosen for it, and for each axis that can be used.
    #[serde(skip)]
    pub(super) settings: DeviceSettings,
    #[serde(skip)]
    pub(super) usable_axes: Vec<AxisPdos>,
}

impl ListedDevice {
    pub fn is_drive(&self) -> bool {
        self.axes > 0
    }
}

/// One PDO of a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ListedPdo {
    pub index: u16,
    pub direction: Direction,
    /// Whether it is part of the process data now.
    pub assigned: bool,
    /// Whether the device's description says that its contents cannot be changed.
    pub fixed: bool,
    pub entries: Vec<Entry>,
}

impl ListedPdo {
    pub fn direction_name(&self) -> &'static str {
        direction_name(self.direction)
    }
}
