//! The cable, the devices along it and the machines behind the drives, in virtual time.

use arrayvec::ArrayVec;

use super::axis::VirtualAxis;
use super::device::{Position, frame};
use super::fault::{Fault, FaultKind, KNOCK_M, Timers};
use super::handle::{Command, SimHandle};
use super::line::Line;
use super::servo::ErrorCode;
use crate::config::SimSettings;

/// Replies that nobody collects are lost beyond this many, as in a network card.
const WAITING_REPLIES: usize = 32;

struct Reply {
    frame: ArrayVec<u8, { frame::MAX_BYTES }>,
    due_ns: u64,
}

/// A whole EtherCAT segment: the drives, their neighbours and the machines that they move.
pub struct VirtualDrive {
    line: Line,
    /// The faults of the cable.
    faults: Timers,
    random: fastrand::Rng,
    /// Oldest first; never grows beyond its first capacity.
    replies: Vec<Reply>,
    now_ns: u64,
    /// When `next_cycle` was last called.
    last_cycle_ns: Option<u64>,
}

impl VirtualDrive {
    /// Builds the segment, powered and in INIT, with each slider at rest at position 0.
    /// `bus` gives the other devices. There is a handle for each axis.
    pub fn with_axes(
        bus: &SimSettings,
        axes: &[VirtualAxis],
    ) -> Result<(Self, Vec<SimHandle>), String> {
        let (mut line, handles) = Line::new(bus, axes)?;
        for index in 0..line.drives.len() {
            line.drives[index].sample(&mut line.axes);
            line.update_terminals(index, 0);
        }
        let segment = Self {
            line,
            faults: Timers::default(),
            random: fastrand::Rng::with_seed(!bus.seed),
            replies: Vec::with_capacity(WAITING_REPLIES),
            now_ns: 0,
            last_cycle_ns: None,
        };
        Ok((segment, handles))
    }

    /// A segment with one axis.
    #[cfg(test)]
    pub fn new(
        settings: &SimSettings,
        machine: super::machine::Machine,
    ) -> Result<(Self, SimHandle), String> {
        let axis = VirtualAxis {
            name: "x".into(),
            settings: settings.clone(),
            machine,
        };
        Self::with_axes(settings, &[axis]).map(|(segment, handles)| (segment, handles[0].clone()))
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
        let is_recent = |at_ns| self.now_ns - at_ns < 2 * self.period_ns();
        if !self.last_cycle_ns.is_some_and(is_recent) {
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

    /// The bus's period, in which its faults are counted.
    fn period_ns(&self) -> u64 {
        self.line.drives[0].period_ns
    }

    /// Returns how many bytes of the frame are not padding, if it comes back at all.
    fn pass_through_devices(&mut self, frame: &mut [u8]) -> Option<usize> {
        let used_bytes = frame::check(frame)?;
        let (count, devices) = self.line.reachable();
        for (index, device) in devices.enumerate() {
            device.process(frame, self.now_ns, Position { index, count });
        }
        (count > 0).then_some(used_bytes)
    }

    fn queue(&mut self, frame: ArrayVec<u8, { frame::MAX_BYTES }>) {
        let late = self.has_fault(FaultKind::LateFrames);
        let due_ns = self.now_ns + if late { self.period_ns() * 3 / 2 } else { 0 };
        if self.replies.len() < WAITING_REPLIES {
            self.replies.push(Reply { frame, due_ns });
        }
    }

    fn take_commands(&mut self) {
        let mut stalled_cycles = 0;
        for index in 0..self.line.axes.len() {
            while let Some(command) = self.line.axes[index].port.next_command() {
                let plant = &mut self.line.axes[index].plant;
                match command {
                    Command::SetEquations(equations) => plant.set_equations(equations),
                    Command::Knock {
                        mode_index,
                        amplitude_m,
                    } => plant.knock(mode_index, amplitude_m),
                    Command::Inject(fault) if fault.kind == FaultKind::Stall => {
                        stalled_cycles = stalled_cycles.max(fault.cycles);
                    }
                    Command::Inject(fault) => self.begin(fault, index),
                }
            }
        }
        if stalled_cycles > 0 {
            self.advance(u64::from(stalled_cycles) * self.period_ns());
        }
    }

    /// A fault hits the cable, the drive that has the axis at `index`, or that axis alone.
    fn begin(&mut self, fault: Fault, index: usize) {
        use FaultKind::*;
        let (now_ns, period_ns) = (self.now_ns, self.period_ns());
        let Line { drives, axes, .. } = &mut self.line;
        let Some(drive) = drives.iter_mut().find(|drive| drive.axes.contains(&index)) else {
            return;
        };
        let axis = &mut axes[index];
        match fault.kind {
            DropFrames | LateFrames | DuplicateFrames | TruncateFrames => {
                self.faults.start(fault, now_ns, period_ns);
            }
            LinkDown => {
                self.faults.start(fault, now_ns, period_ns);
                self.replies.clear();
            }
            PowerCycle => {
                drive.faults.start(fault, now_ns, period_ns);
                drive.powered = false;
                drive.device.reset(now_ns);
            }
            SafeOp => drive.device.lose_synchronisation(),
            Emergency => drive.device.interrupt_next_sdo(),
            Warning => (drive.device).raise_emergency(ErrorCode::DriveTemperature as u16),
            DriveFault => axis.servo.trip(ErrorCode::Overcurrent),
            Knock => axis.plant.knock(0, KNOCK_M),
            _ => axis.faults.start(fault, now_ns, period_ns),
        }
    }

    /// Runs the drives' cycles in the order of their times.
    fn advance(&mut self, ns: u64) {
        let end_ns = self.now_ns.saturating_add(ns);
        let line = &mut self.line;
        for drive in &mut line.drives {
            drive.schedule(self.now_ns);
        }
        while let Some((at_ns, index)) = (line.drives.iter().zip(0..))
            .map(|(drive, index)| (drive.next_tick.at_ns, index))
            .min()
            .filter(|&(at_ns, _)| at_ns <= end_ns)
        {
            line.drives[index].tick(&mut line.axes);
            line.drives[index].schedule(at_ns);
            line.update_terminals(index, at_ns);
        }
        self.now_ns = end_ns;
    }
}
