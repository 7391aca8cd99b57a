//! The distributed clock: a crystal of its own, the system time made from it, and the SYNC signals.

use std::ops::Range;

pub const REGISTERS: Range<usize> = 0x0900..0x0A00;

// Offsets within `REGISTERS`.
const PORT_0_TIME: usize = 0x00;
const PORT_1_TIME: usize = 0x04;
const SYSTEM_TIME: usize = 0x10;
const RECEIVE_TIME: usize = 0x18;
const OFFSET: usize = 0x20;
const DELAY: usize = 0x28;
const DIFFERENCE: usize = 0x2C;
const ASSIGN_ACTIVATE: usize = 0x80;
const ACTIVATION: usize = 0x81;
const START_TIME: usize = 0x90;
const SYNC0_PERIOD: usize = 0xA0;
const SYNC1_DELAY: usize = 0xA4;

const CYCLIC: u8 = 0x01;
const SYNC0: u8 = 0x02;
const SYNC1: u8 = 0x04;
/// A frame's travel from one device to the next.
const HOP_NS: u64 = 300;
/// The most that one comparison with the reference clock corrects.
const MAX_SLEW_NS: i64 = 5_000;

/// A device's place among those that a frame reaches.
#[derive(Clone, Copy)]
pub struct Position {
    pub index: usize,
    pub count: usize,
}

pub struct Clock {
    /// The device's cycle is SYNC1's, and SYNC0 paces only its inner loops.
    pub cycles_on_sync1: bool,
    /// Without SYNC1, the device counts this many SYNC0 pulses to a cycle.
    pub pulses_per_cycle: u64,
    pub skew_ns: i64,
    registers: [u8; 0x100],
    is_wide: bool,
    drift: f64,
    /// The local time at power-on, and the host's time then.
    start_ns: u64,
    powered_at_ns: u64,
    /// The sum of the corrections towards the reference clock.
    slew_ns: i64,
    /// The system time of the pulse that begins the next cycle, in full even on a 32-bit clock.
    next_pulse_ns: Option<u64>,
}

impl Clock {
    pub fn new(bits: u8, drift_ppm: f64, start_ns: u64) -> Self {
        Self {
            cycles_on_sync1: false,
            pulses_per_cycle: 1,
            skew_ns: 0,
            registers: [0; 0x100],
            is_wide: bits == 64,
            drift: drift_ppm * 1e-6,
            start_ns,
            powered_at_ns: 0,
            slew_ns: 0,
            next_pulse_ns: None,
        }
    }

    pub fn reset(&mut self, now_ns: u64) {
        self.registers.fill(0);
        self.powered_at_ns = now_ns;
        self.slew_ns = 0;
        self.next_pulse_ns = None;
    }

    /// Its bits in the chip's feature register: a clock, SYNC outputs, and the width.
    pub fn feature_bits(&self) -> u16 {
        0x0104 | u16::from(self.is_wide) << 3
    }

    fn time_bytes(&self) -> usize {
        if self.is_wide { 8 } else { 4 }
    }

    fn get(&self, offset: usize, bytes: usize) -> u64 {
        let mut value = [0; 8];
        value[..bytes].copy_from_slice(&self.registers[offset..offset + bytes]);
        u64::from_le_bytes(value)
    }

    fn set(&mut self, offset: usize, bytes: usize, value: u64) {
        self.registers[offset..offset + bytes].copy_from_slice(&value.to_le_bytes()[..bytes]);
    }

    fn local_ns(&self, host_ns: u64) -> u64 {
        let running_ns = host_ns - self.powered_at_ns;
        let gained_ns = (running_ns as f64 * self.drift) as i64;
        (self.start_ns + running_ns).wrapping_add_signed(gained_ns + self.slew_ns)
    }

    fn system_ns(&self, host_ns: u64) -> u64 {
        (self.local_ns(host_ns)).wrapping_add(self.get(OFFSET, self.time_bytes()))
    }

    pub fn read(&self, address: usize, data: &mut [u8], host_ns: u64, position: Position) {
        let system_ns = self.system_ns(arrival_ns(host_ns, position)).to_le_bytes();
        let pulse_ns = self.next_pulse_ns.map(u64::to_le_bytes);
        let within = |offset: usize, field| {
            (offset.checked_sub(field)).filter(|&byte| byte < self.time_bytes())
        };
        for (offset, byte) in (address - REGISTERS.start..).zip(data) {
            *byte = if let Some(index) = within(offset, SYSTEM_TIME) {
                system_ns[index]
            } else if let (Some(index), Some(pulse_ns)) = (within(offset, START_TIME), pulse_ns) {
                pulse_ns[index]
            } else {
                self.registers.get(offset).copied().unwrap_or(0)
            };
        }
    }

    pub fn write(&mut self, address: usize, data: &[u8], host_ns: u64, position: Position) {
        let (was_active, old_offset) = (self.is_active(), self.get(OFFSET, 8));
        let first = address - REGISTERS.start;
        for (offset, &byte) in (first..).zip(data) {
            let high_half = matches!(offset, 0x24..=0x27 | 0x94..=0x97);
            let writable = matches!(offset, 0x20..=0x2B | 0x30..=0x35 | 0x80..=0x81 | 0x90..=0x97 | 0xA0..=0xA9);
            if writable && (self.is_wide || !high_half) {
                self.registers[offset] = byte;
            }
        }
        match (first, data.first_chunk()) {
            (PORT_0_TIME, _) => self.latch_receive_times(host_ns, position),
            (SYSTEM_TIME, Some(&low_half)) => {
                self.follow(u32::from_le_bytes(low_half), arrival_ns(host_ns, position));
            }
            _ => {}
        }
        if !self.is_active() {
            self.next_pulse_ns = None;
        } else if !was_active {
            self.next_pulse_ns = self.first_pulse_ns(host_ns);
        } else if self.get(OFFSET, 8) != old_offset {
            // The time has jumped away from the pulse that the unit is waiting for.
            self.next_pulse_ns = None;
        }
    }

    fn latch_receive_times(&mut self, host_ns: u64, position: Position) {
        let outward_ns = self.local_ns(arrival_ns(host_ns, position));
        let devices_beyond = (position.count - position.index - 1) as u64;
        self.set(PORT_0_TIME, 4, outward_ns);
        self.set(RECEIVE_TIME, self.time_bytes(), outward_ns);
        if devices_beyond > 0 {
            let return_ns = outward_ns.wrapping_add(2 * devices_beyond * HOP_NS);
            self.set(PORT_1_TIME, 4, return_ns);
        }
    }

    /// A written system time is not taken over, but steered towards.
    fn follow(&mut self, reference_ns: u32, host_ns: u64) {
        let own_ns = self.system_ns(host_ns).wrapping_sub(self.get(DELAY, 4)) as u32;
        let ahead_ns = own_ns.wrapping_sub(reference_ns) as i32;
        self.slew_ns -= ((i64::from(ahead_ns) - self.skew_ns) / 2).clamp(-MAX_SLEW_NS, MAX_SLEW_NS);
        let sign_and_size = u32::from(ahead_ns < 0) << 31 | ahead_ns.unsigned_abs();
        self.set(DIFFERENCE, 4, sign_and_size.into());
    }

    /// A start time in the past comes only when the clock wraps: for 64 bits, never.
    fn first_pulse_ns(&self, host_ns: u64) -> Option<u64> {
        let system_ns = self.system_ns(host_ns);
        let wait_ns = self.get(START_TIME, 8).wrapping_sub(system_ns);
        let wait_ns = match self.is_wide {
            true => i64::try_from(wait_ns).ok()?,
            false => i64::from(wait_ns as u32),
        };
        Some(system_ns.wrapping_add_signed(wait_ns))
    }

    pub fn is_active(&self) -> bool {
        let activation = self.registers[ACTIVATION];
        activation & CYCLIC != 0 && activation & (SYNC0 | SYNC1) != 0
    }

    /// It is active, and its start time did not lie in the past.
    pub fn gives_pulses(&self) -> bool {
        self.next_pulse_ns.is_some()
    }

    /// Registers 0x0980 and 0x0981.
    pub fn assign_activate(&self) -> u16 {
        self.get(ASSIGN_ACTIVATE, 2) as u16
    }

    pub fn sync0_period_ns(&self) -> u64 {
        self.get(SYNC0_PERIOD, 4)
    }

    /// The period of the device's cycle. SYNC1 fires a set delay after a SYNC0 pulse, and the
    /// delay starts again with the next SYNC0 pulse after that.
    pub fn period_ns(&self) -> u64 {
        let sync0_ns = self.sync0_period_ns();
        match self.cycles_on_sync1 && self.registers[ACTIVATION] & SYNC1 != 0 {
            true => sync0_ns * (1 + self.get(SYNC1_DELAY, 4).checked_div(sync0_ns).unwrap_or(0)),
            false => sync0_ns * self.pulses_per_cycle,
        }
    }

    /// The host's time when the next cycle begins.
    pub fn next_pulse_ns(&self, host_ns: u64) -> Option<u64> {
        let wait_ns = self.next_pulse_ns?.wrapping_sub(self.system_ns(host_ns)) as i64;
        Some(host_ns.saturating_add((wait_ns as f64 / (1.0 + self.drift)).round() as u64))
    }

    /// Moves on to the first pulse after the one that is due, and after `host_ns`.
    pub fn pass_pulse(&mut self, host_ns: u64) {
        let (system_ns, period_ns) = (self.system_ns(host_ns), self.period_ns());
        self.next_pulse_ns = self.next_pulse_ns.and_then(|pulse_ns| {
            let overdue_ns = (system_ns.wrapping_sub(pulse_ns) as i64).max(0) as u64;
            let periods = overdue_ns.checked_div(period_ns)? + 1;
            Some(pulse_ns.wrapping_add(periods * period_ns))
        });
    }
}

fn arrival_ns(host_ns: u64, position: Position) -> u64 {
    host_ns + position.index as u64 * HOP_NS
}
