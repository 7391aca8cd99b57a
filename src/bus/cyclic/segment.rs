//! What bring-up hands to the cycle.

use super::clock::DriveClock;
use super::image::Image;
use crate::bus::coe::mailbox::Mailbox;
use crate::bus::coe::objects::Channel;
use crate::bus::description::Direction;
use crate::bus::device_error::Label;
use crate::config::Object;
use crate::motion::DriveFacts;

/// The devices in SAFE-OP, and all that the cycle needs to know about them.
pub struct Segment<'a> {
    /// Those that go on to OP, in their order on the bus.
    pub members: Vec<Member>,
    pub drives: Vec<Drive<'a>>,
    /// In the config's order.
    pub axes: Vec<Axis>,
    pub process_data: ProcessData,
    /// The station address of the clock that the others follow.
    pub reference_clock: u16,
    pub clock: DriveClock,
    /// How long before the drives' pulse a frame is sent.
    pub send_ahead_ns: u64,
    /// How long the slowest device may take to reach OP.
    pub state_timeout_ns: u64,
    pub description: String,
}

/// A device that takes part in the process data.
pub struct Member {
    pub label: Label,
    pub address: u16,
}

pub struct Drive<'a> {
    /// Its place among the members.
    pub member: usize,
    pub mailbox: Mailbox<'a>,
    pub requires_sync: bool,
    /// Whether it refused a write to 0x1C32:01, so that a 0 there may mean nothing.
    pub has_fixed_sync_type: bool,
}

pub struct Axis {
    /// Its place among the drives.
    pub drive: usize,
    pub channel: Channel,
    pub image: Image,
    pub facts: DriveFacts,
    /// All that its drive's outputs carry.
    pub outputs: Vec<Object>,
}

/// The logical memory: all inputs from address 0, and then all outputs.
#[derive(Clone, Debug, Default)]
pub struct ProcessData {
    pub input_bytes: usize,
    /// The outputs before the axes fill in their own.
    pub resting_outputs: Vec<u8>,
    /// How many devices have inputs, and how many have outputs.
    pub readers: u16,
    pub writers: u16,
    pub uses_lrd_lwr: bool,
}

impl ProcessData {
    pub fn bytes(&self, direction: Direction) -> usize {
        match direction {
            Direction::Outputs => self.resting_outputs.len(),
            Direction::Inputs => self.input_bytes,
        }
    }

    /// What an LRW counts: 1 for each device that gives inputs, and 2 for each that takes outputs.
    pub fn working_counter(&self) -> u16 {
        self.readers + 2 * self.writers
    }

    /// The whole memory, as the first frame carries it.
    pub fn at_rest(&self) -> Vec<u8> {
        [&vec![0; self.input_bytes][..], &self.resting_outputs].concat()
    }
}
