//! The cable, the devices along it and the machine behind the drive, in virtual time.

use arrayvec::ArrayVec;

use super::device::{self, AlState, Device, Position, frame};
use super::fault::{Fault, FaultKind, Timers};
use super::handle::{self, Command, Port, SimHandle, TraceRow};
use super::machine::Machine;
use super::plant::Plant;
use super::sensor::Sensors;
use super::servo::{self, Servo};
use crate::config::SimSettings;

/// The drive's own cycle until a MainDevice sets one.
const FREE_RUN_PERIOD_NS: u64 = 1_000_000;
/// Replies that nobody collects are lost beyond this many, as in a network card.
const WAITING_REPLIES: usize = 32;
const KNOCK_M: f64 = 10e-6;

struct Reply {
    frame: ArrayVec<u8, { frame::MAX_BYTES }>,
    due_ns: u64,
}

/// A whole EtherCAT segment: the drive, its neighbours and the machine that it moves.
pub struct VirtualDrive {
    devices: Vec<Device>,
    drive_index: usize,
    powered: bool,
    servo: Servo,
    plant: Plant,
    sensors: Sensors,
    port: Port,
    faults: Timers,
    random: fastrand::Rng,
    /// Oldest first; never grows beyond its first capacity.
    replies: Vec<Reply>,
    now_ns: u64,
    /// The servo's cycle: the last SYNC0 period that was set.
    period_ns: u64,
    last_tick_ns: u64,
    /// When `next_cycle` was last called.
    last_cycle_ns: Option<u64>,
}

impl VirtualDrive {
    /// Builds the segment, powered and in INIT, with the slider at rest at position 0.
    pub fn new(settings: &SimSettings, machine: Machine) -> Result<(Self, SimHandle), String> {
        settings.validate()?;
        machine.validate()?;
        let plant = Plant::new(settings, &machine)?;
        let rated_force_n = settings.rated_force_n.unwrap_or(machine.rated_force_n());
        let servo = Servo::new(settings, &machine, rated_force_n);
        let objects = servo::objects(&machine, rated_force_n);
        let (port, handle) = handle::connect(machine.total_mass_kg());
        let mut drive = Self {
            devices: device::line_up(settings, objects)?,
            drive_index: settings.before.len(),
            powered: true,
            servo,
            plant,
            sensors: Sensors::new(settings, rated_force_n),
            port,
            faults: Timers::default(),
            random: fastrand::Rng::with_seed(!settings.seed),
            replies: Vec::with_capacity(WAITING_REPLIES),
            now_ns: 0,
            period_ns: FREE_RUN_PERIOD_NS,
            last_tick_ns: 0,
            last_cycle_ns: None,
        };
        drive.sample_and_record();
        Ok((drive, handle))
    }

    /// Virtual time, as the host's clock would show it.
    pub fn now_ns(&self) -> u64 {
        self.now_ns
    }

    /// Moves time on to the next cyclic frame, with which any waiting change takes effect.
    pub fn next_cycle(&mut self, period_ns: u64) {
        self.advance(period_ns);
        self.take_commands();
        self.last_cycle_ns = Some(self.now_ns);
    }

    /// Lets time pass.
    pub fn elapse(&mut self, ns: u64) {
        self.advance(ns);
        // Between cyclic frames changes wait, so that a fault covers a whole number of cycles.
        let cycling = (self.last_cycle_ns).is_some_and(|at| self.now_ns - at < 2 * self.period_ns);
        if !cycling {
            self.take_commands();
        }
    }

    /// Passes one Ethernet frame down the line and back. Anything but EtherCAT is discarded.
    pub fn receive(&mut self, frame: &[u8]) {
        if self.has_fault(FaultKind::DropFrames) || self.has_fault(FaultKind::LinkDown) {
            return;
        }
        let Ok(mut reply) = ArrayVec::try_from(frame) else {
            return;
        };
        let Some(used_bytes) = self.pass_through_devices(&mut reply) else {
            return;
        };
        while reply.len() < frame::MIN_BYTES {
            reply.push(0);
        }
        if self.has_fault(FaultKind::TruncateFrames) {
            reply.truncate(self.random.usize(frame::ETHERNET_HEADER_BYTES..used_bytes));
        }
        if self.has_fault(FaultKind::DuplicateFrames) {
            self.queue(reply.clone());
        }
        self.queue(reply);
    }

    /// Copies the next reply into `buffer`, as far as it fits, and returns its length.
    pub fn transmit(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let now_ns = self.now_ns;
        let index = (self.replies.iter()).position(|reply| reply.due_ns <= now_ns)?;
        let reply = self.replies.remove(index).frame;
        let length = reply.len().min(buffer.len());
        buffer[..length].copy_from_slice(&reply[..length]);
        Some(length)
    }

    fn has_fault(&self, kind: FaultKind) -> bool {
        self.faults.at(self.now_ns).has(kind)
    }

    /// Returns how many bytes of the frame are not padding, if it comes back at all.
    fn pass_through_devices(&mut self, frame: &mut [u8]) -> Option<usize> {
        let used_bytes = frame::check(frame)?;
        // The device before one without power closes its port, and the line ends there.
        let count = match self.powered {
            true => self.devices.len(),
            false => self.drive_index,
        };
        for (index, device) in self.devices.iter_mut().take(count).enumerate() {
            device.process(frame, self.now_ns, Position { index, count });
        }
        (count > 0).then_some(used_bytes)
    }

    fn queue(&mut self, frame: ArrayVec<u8, { frame::MAX_BYTES }>) {
        let late = self.has_fault(FaultKind::LateFrames);
        let due_ns = self.now_ns + if late { self.period_ns * 3 / 2 } else { 0 };
        if self.replies.len() < WAITING_REPLIES {
            self.replies.push(Reply { frame, due_ns });
        }
    }

    fn take_commands(&mut self) {
        let mut stalled_cycles = 0;
        while let Some(command) = self.port.next_command() {
            match command {
                Command::SetSpring(spring) => self.plant.set_spring(spring),
                Command::Inject(fault) if fault.kind == FaultKind::Stall => {
                    stalled_cycles = stalled_cycles.max(fault.cycles);
                }
                Command::Inject(fault) => self.begin(fault),
            }
        }
        self.advance(u64::from(stalled_cycles) * self.period_ns);
    }

    fn begin(&mut self, fault: Fault) {
        self.faults.start(fault, self.now_ns, self.period_ns);
        let drive = &mut self.devices[self.drive_index];
        match fault.kind {
            FaultKind::LinkDown => self.replies.clear(),
            FaultKind::PowerCycle => {
                self.powered = false;
                drive.reset(self.now_ns);
            }
            FaultKind::SafeOp => drive.lose_synchronisation(),
            FaultKind::DriveFault => self.servo.trip(servo::Error::Overcurrent),
            FaultKind::Emergency => drive.interrupt_next_sdo(),
            FaultKind::Knock => self.plant.knock(KNOCK_M),
            _ => {}
        }
    }

    fn advance(&mut self, ns: u64) {
        let end_ns = self.now_ns.saturating_add(ns);
        loop {
            let (tick_ns, on_pulse) = self.next_tick();
            if tick_ns > end_ns {
                break;
            }
            self.now_ns = tick_ns;
            self.tick(on_pulse);
        }
        self.now_ns = end_ns;
    }

    /// The servo runs on SYNC0 if a pulse is near, and otherwise on a timer of its own.
    fn next_tick(&mut self) -> (u64, bool) {
        let drive = &self.devices[self.drive_index];
        self.period_ns = drive.sync_period_ns().unwrap_or(self.period_ns);
        let earliest_ns = self.now_ns.max(self.last_tick_ns + 1);
        match drive.next_pulse_ns(self.now_ns) {
            Some(at_ns) if at_ns <= self.last_tick_ns + self.period_ns * 3 / 2 => {
                (at_ns.max(earliest_ns), true)
            }
            _ => ((self.last_tick_ns + self.period_ns).max(earliest_ns), false),
        }
    }

    /// One cycle of the drive: the machine has moved, outputs are latched, inputs sampled.
    fn tick(&mut self, on_pulse: bool) {
        let elapsed_s = (self.now_ns - self.last_tick_ns) as f64 * 1e-9;
        self.last_tick_ns = self.now_ns;
        self.plant.advance(self.servo.reference(), elapsed_s);

        if !self.powered && !self.has_fault(FaultKind::PowerCycle) {
            self.powered = true;
            self.servo.power_on(&self.plant);
        }
        for device in &mut self.devices {
            device.watch(self.now_ns);
        }
        let drive = &mut self.devices[self.drive_index];
        let cycle = servo::Cycle {
            period_s: self.period_ns as f64 * 1e-9,
            frames: drive.latch_outputs(self.now_ns, on_pulse),
            operational: drive.state() == AlState::Op,
            faults: self.faults.at(self.now_ns),
        };
        if let Some(error) = self.servo.step(cycle, &drive.dictionary, &self.plant) {
            drive.raise_emergency(error as u16);
        }
        self.sample_and_record();
    }

    fn sample_and_record(&mut self) {
        let readings = self.sensors.read(&self.plant, self.faults.at(self.now_ns));
        let drive = &mut self.devices[self.drive_index];
        (self.servo).publish(&mut drive.dictionary, &self.plant, readings);
        let al_state = if self.powered { drive.state() as u8 } else { 0 };
        for device in &mut self.devices {
            device.publish_inputs(readings);
        }
        self.port.record(TraceRow {
            t_s: self.now_ns as f64 * 1e-9,
            position_m: self.plant.position_m,
            velocity_m_per_s: self.plant.velocity_m_per_s,
            base_m: self.plant.base_m(),
            ringing_m: self.plant.ringing_m(),
            al_state,
            ..self.servo.trace_row()
        });
    }
}
