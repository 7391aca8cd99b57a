//! A device's firmware: what it does with each frame, and in each cycle.

use super::al::{AlState, Refusal, Status};
use super::chip::Chip;
use super::clock::{Clock, Position};
use super::demands::{Demands, PERIODS_NS};
use super::dictionary::Dictionary;
use super::frame;
use super::layout::{Layout, process_data_managers};
use super::mailbox::Mailbox;
use super::sensor_input::SensorInput;
use crate::bus::description::{Description, Direction};
use crate::sim::sensor::Readings;

pub struct Device {
    pub(super) chip: Chip,
    pub(super) description: Description,
    pub dictionary: Dictionary,
    pub(super) mailbox: Mailbox,
    pub(super) status: Status,
    /// One for each sync manager with process data.
    pub(super) layouts: Vec<Layout>,
    pub(super) demands: Demands,
    pub(super) sensor_inputs: Vec<SensorInput>,
    /// It samples its sensors on SYNC pulses, and not at all without them.
    pub(super) samples_on_pulses: bool,
    /// Output frames since they were last latched.
    new_frames: u32,
}

impl Device {
    /// A device in INIT that makes no demands.
    pub(super) fn new(
        description: Description,
        eeprom: Vec<u8>,
        dictionary: Dictionary,
        clock: Option<Clock>,
    ) -> Self {
        let mut device = Self {
            chip: Chip::new(&description, eeprom, clock),
            layouts: process_data_managers(&description)
                .map(Layout::new)
                .collect(),
            description,
            dictionary,
            mailbox: Mailbox::default(),
            status: Status::POWER_ON,
            demands: Demands::default(),
            sensor_inputs: Vec::new(),
            samples_on_pulses: false,
            new_frames: 0,
        };
        let coe = device.description.mailbox.coe;
        device.mailbox.server.offers_complete_access = coe.is_some_and(|coe| coe.complete_access);
        device.reset(0);
        device
    }

    /// Forgets all that does not survive a loss of power.
    pub fn reset(&mut self, now_ns: u64) {
        self.chip.reset(now_ns);
        self.dictionary.reset();
        self.status = Status::POWER_ON;
        self.new_frames = 0;
        self.enter(AlState::Init);
    }

    pub fn state(&self) -> AlState {
        self.status.state
    }

    /// Lets the chip act on a checked frame, and the firmware on what the chip then holds.
    pub fn process(&mut self, frame: &mut [u8], now_ns: u64, position: Position) {
        // A frame that comes after the watchdog's time must not save it.
        self.watch(now_ns);
        self.chip.meet_frame(now_ns, position);
        frame::process(frame, &mut self.chip);
        if self.chip.outputs_written > 0 {
            // One frame completes the buffer of each sync manager with outputs.
            let has_outputs = |it: &&Layout| it.direction == Direction::Outputs && it.bytes > 0;
            let buffers = self.layouts.iter().filter(has_outputs).count().max(1);
            let frames = std::mem::take(&mut self.chip.outputs_written).div_ceil(buffers as u32);
            self.new_frames = self.new_frames.saturating_add(frames);
            self.status.last_outputs_ns = Some(now_ns);
        }
        if std::mem::take(&mut self.chip.state_requested) {
            self.change_state(now_ns);
            self.watch(now_ns);
        }
        self.serve_mailbox();
    }

    fn serve_mailbox(&mut self) {
        let state = self.state();
        if state >= AlState::PreOp && self.description.mailbox.coe.is_some() {
            let in_pre_op = state == AlState::PreOp;
            (self.mailbox).serve(&mut self.chip, &mut self.dictionary, in_pre_op);
        }
    }

    /// The cycle that the SYNC signals mark, if they are active and the drive can run at it.
    pub fn sync_period_ns(&self) -> Option<u64> {
        let clock = self.chip.clock.as_ref().filter(|clock| clock.is_active())?;
        Some(clock.period_ns()).filter(|period_ns| PERIODS_NS.contains(period_ns))
    }

    /// The host's time at the next pulse that the drive will act on.
    pub fn next_pulse_ns(&self, now_ns: u64) -> Option<u64> {
        let runs_free = self.state() >= AlState::SafeOp && !self.status.synchronised;
        self.sync_period_ns().filter(|_| !runs_free)?;
        self.chip.clock.as_ref()?.next_pulse_ns(now_ns)
    }

    /// Takes the newest outputs into the dictionary, if in OP, and returns how many frames have
    /// brought outputs since the last cycle.
    pub fn latch_outputs(&mut self, now_ns: u64, on_pulse: bool) -> u32 {
        let frames = std::mem::take(&mut self.new_frames);
        if let Some(clock) = self.chip.clock.as_mut().filter(|_| on_pulse) {
            clock.pass_pulse(now_ns);
            self.status.last_pulse_ns = Some(now_ns);
            self.status.fed_pulses = match frames {
                0 => 0,
                _ => self.status.fed_pulses.saturating_add(1),
            };
        }
        if self.state() == AlState::Op {
            for layout in (self.layouts.iter()).filter(|it| it.direction == Direction::Outputs) {
                layout.unpack(self.chip.buffer(layout.sync_manager), &mut self.dictionary);
            }
        }
        frames
    }

    /// Samples the sensors on each axis's base, and offers the inputs to the next frame.
    pub fn publish_inputs(&mut self, readings: &[Readings]) {
        let has_pulses = |clock| self.demands.has_pulses(clock);
        if !self.samples_on_pulses || self.chip.clock.as_ref().is_some_and(has_pulses) {
            for input in &self.sensor_inputs {
                if let Some(readings) = readings.get(input.axis) {
                    self.dictionary.set(input.key, input.value(readings));
                }
            }
        }
        if self.state() >= AlState::SafeOp {
            self.pack_inputs();
        }
    }

    pub(super) fn pack_inputs(&mut self) {
        for layout in (self.layouts.iter()).filter(|it| it.direction == Direction::Inputs) {
            layout.pack(&self.dictionary, self.chip.buffer(layout.sync_manager));
        }
    }

    pub fn raise_emergency(&mut self, code: u16) {
        if self.state() >= AlState::PreOp {
            self.mailbox.raise_emergency(code);
            self.serve_mailbox();
        }
    }

    pub fn interrupt_next_sdo(&mut self) {
        self.mailbox.interrupt_next_sdo = true;
    }

    pub fn lose_synchronisation(&mut self) {
        if self.state() == AlState::Op {
            self.refuse(Refusal::SynchronisationError);
        }
    }
}
