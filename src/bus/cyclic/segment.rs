//! What bring-up hands to the cycle.

use ethercrab::subdevice_group::{HasDc, SafeOp};
use ethercrab::{DefaultLock, SubDeviceGroup};

use super::clock::DriveClock;
use super::image::{Image, SensorField};
use crate::config::MAX_DEVICES;

/// With the clock and a state check for each device, this many bytes still fit one frame.
pub const MAX_PROCESS_BYTES: usize = 1000;

pub type Group<State> = SubDeviceGroup<MAX_DEVICES, MAX_PROCESS_BYTES, DefaultLock, State, HasDc>;

/// The devices in SAFE-OP, and all that the cycle needs to know about them.
pub struct Segment {
    pub group: Group<SafeOp>,
    /// The drive's position on the bus.
    pub drive: usize,
    pub image: Image,
    pub sensor: Option<SensorField>,
    pub clock: DriveClock,
    pub working_counter: u16,
    pub description: String,
}
