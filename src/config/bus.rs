//! The `[bus]` table.

use serde::Deserialize;

use super::device::{DeviceSettings, MAX_WATCHDOG_US};
use crate::range::within;

/// The network interface, the cycle and the thread that runs it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BusSettings {
    /// The network interface that the drive hangs on, or `virtual` for the embedded drive.
    pub interface: String,
    /// The period of the setpoints.
    pub cycle_us: u32,
    /// How many frames in a row may be lost before the slider is stopped.
    pub max_lost_frames: u32,
    /// How long before SYNC0 each frame is sent. If absent, 70 % of the period.
    pub send_ahead_us: Option<u32>,
    /// How long process data flow in step with SYNC0 before OP is requested.
    pub settle_ms: u32,
    /// The thread's SCHED_FIFO priority, or 0 for none. If absent, 80 on a real interface.
    pub priority: Option<u8>,
    /// The CPU that the thread is pinned to.
    pub cpu: Option<usize>,
    /// Whether to lock the daemon's memory. If absent, only on a real interface.
    pub lock_memory: Option<bool>,
    /// Settings for devices that carry no axis.
    pub devices: Vec<DeviceSettings>,
}

impl Default for BusSettings {
    fn default() -> Self {
        Self {
            interface: "virtual".into(),
            cycle_us: 400,
            max_lost_frames: 3,
            send_ahead_us: None,
            settle_ms: 100,
            priority: None,
            cpu: None,
            lock_memory: None,
            devices: Vec::new(),
        }
    }
}

impl BusSettings {
    /// Whether the embedded virtual drive stands in for a network interface.
    pub fn is_virtual(&self) -> bool {
        self.interface == "virtual"
    }

    /// The period in seconds.
    pub fn cycle_s(&self) -> f64 {
        f64::from(self.cycle_us) / 1e6
    }

    pub fn cycle_ns(&self) -> u64 {
        u64::from(self.cycle_us) * 1000
    }

    pub fn send_ahead_ns(&self) -> u64 {
        self.send_ahead_us
            .map_or(self.cycle_ns() * 7 / 10, |us| u64::from(us) * 1000)
    }

    /// The gap that `max_lost_frames` leave between two frames, and two periods for jitter.
    pub fn watchdog_us(&self) -> u32 {
        self.max_lost_frames
            .saturating_add(crate::motion::WATCHDOG_MARGIN_CYCLES)
            .saturating_mul(self.cycle_us)
    }

    /// Checks every key, and names the first that is wrong.
    pub fn validate(&self) -> Result<(), String> {
        let name = &self.interface;
        let is_illegal = |c: char| c == '/' || c.is_whitespace() || c.is_control();
        if !(1..=15).contains(&name.len()) || name.contains(is_illegal) {
            return Err(format!(
                "bus.interface is {name:?}; it must be \"virtual\" or the name of a network \
                 interface: 1 to 15 characters with no slash or space"
            ));
        }
        let bare = name.trim_matches(|c: char| c.is_ascii_punctuation());
        if bare.eq_ignore_ascii_case("virtual") && !self.is_virtual() {
            return Err(format!(
                "bus.interface is {name:?}; for the virtual drive write exactly \"virtual\""
            ));
        }
        within("bus.cycle_us", self.cycle_us, 125..=10_000)?;
        let most_lost = MAX_WATCHDOG_US / self.cycle_us - 3;
        within("bus.max_lost_frames", self.max_lost_frames, 0..=most_lost)?;
        let ahead_us = self.cycle_us / 5..=self.cycle_us * 19 / 20;
        within("bus.send_ahead_us", self.send_ahead_us, ahead_us)?;
        within("bus.settle_ms", self.settle_ms, 0..=60_000)?;
        within("bus.priority", self.priority, 0..=99)?;
        within("bus.cpu", self.cpu, 0..=1023)?;
        for (n, device) in self.devices.iter().enumerate() {
            let table = format!("bus.devices[{n}]");
            if device.position.or(device.alias).is_none() {
                return Err(format!(
                    "{table} needs `position` or `alias`, to say which device it is for"
                ));
            }
            device.validate(&table)?;
        }
        Ok(())
    }
}
