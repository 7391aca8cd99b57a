//! One EtherCAT SubDevice: a controller chip, and the firmware that talks to it.

mod catalogue;
mod chip;
mod clock;
pub(super) mod dictionary;
pub(super) mod eeprom;
pub(super) mod frame;
mod layout;
mod mailbox;
mod state;

pub(super) use catalogue::{drive, neighbour};
pub(super) use state::AlState;

use super::sensor::Readings;
use chip::Chip;
use clock::Clock;
use dictionary::{Dictionary, Key};
use eeprom::{Description, Purpose};
use layout::Layout;
use mailbox::Mailbox;
use state::{Demands, PERIODS_NS, Refusal, Status};

/// A device's place among those that a frame reaches.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub index: usize,
    pub count: usize,
}

/// Which of the base's sensors an object is wired to.
#[derive(Clone, Copy)]
enum SensorInput {
    Displacement,
    /// 16 bits, at 10 nm a count.
    CoarseDisplacement,
    Acceleration,
}

pub(super) struct Device {
    chip: Chip,
    description: Description,
    pub dictionary: Dictionary,
    mailbox: Mailbox,
    status: Status,
    outputs: Layout,
    inputs: Layout,
    /// Output frames since they were last latched.
    new_frames: u32,
    /// Present on a drive.
    demands: Option<Demands>,
    sensor_inputs: &'static [(Key, SensorInput)],
}

impl Device {
    fn new(
        image: Vec<u8>,
        description: Description,
        dictionary: Dictionary,
        clock: Option<Clock>,
    ) -> Self {
        let mut device = Self {
            chip: Chip::new(image, clock),
            description,
            dictionary,
            mailbox: Mailbox::default(),
            status: Status::POWER_ON,
            outputs: Layout::default(),
            inputs: Layout::default(),
            new_frames: 0,
            demands: None,
            sensor_inputs: &[],
        };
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
        let written = std::mem::take(&mut self.chip.outputs_written);
        if written > 0 {
            self.new_frames = self.new_frames.saturating_add(written);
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
        if state >= AlState::PreOp && self.description.channel(Purpose::Requests).is_some() {
            (self.mailbox).serve(
                &mut self.chip,
                &mut self.dictionary,
                state == AlState::PreOp,
            );
        }
    }

    /// The period of SYNC0, if it is active and one that the drive can run at.
    pub fn sync_period_ns(&self) -> Option<u64> {
        let clock = self.chip.clock.as_ref().filter(|clock| clock.is_active())?;
        Some(clock.period_ns()).filter(|period_ns| PERIODS_NS.contains(period_ns))
    }

    /// The host's time at the next SYNC0 pulse that the drive will act on.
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
        if self.state() == AlState::Op
            && let Some((index, _)) = self.description.channel(Purpose::Outputs)
        {
            (self.outputs).unpack(self.chip.buffer(index), &mut self.dictionary);
        }
        frames
    }

    /// Samples the sensors of each axis's base, and offers the inputs to the next frame.
    pub fn publish_inputs(&mut self, axes: &[Readings]) {
        for (axis, readings) in axes.iter().enumerate() {
            for &(key, input) in self.sensor_inputs {
                let value = match input {
                    SensorInput::Displacement => readings.displacement_nm,
                    SensorInput::CoarseDisplacement => {
                        (readings.displacement_nm / 10).clamp(i16::MIN.into(), i16::MAX.into())
                    }
                    SensorInput::Acceleration => readings.acceleration_um_per_s2,
                };
                (self.dictionary).set(self.dictionary.axis_key(axis, key), value as u32);
            }
        }
        if self.state() >= AlState::SafeOp {
            self.pack_inputs();
        }
    }

    fn pack_inputs(&mut self) {
        if let Some((index, _)) = self.description.channel(Purpose::Inputs) {
            self.inputs.pack(&self.dictionary, self.chip.buffer(index));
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

fn le16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn le32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}
