//! The EtherCAT controller chip: registers, sync managers, FMMUs and the EEPROM interface.

use std::ops::Range;

use super::clock::{self, Clock, Position};
use crate::bus::description::Description;

pub const AL_CONTROL: usize = 0x0120;
pub const AL_STATUS: usize = 0x0130;
pub const AL_STATUS_CODE: usize = 0x0134;
const STATION_ADDRESS: usize = 0x0010;
const STATION_ALIAS: usize = 0x0012;
const ALIAS_ENABLE: usize = 0x0103;
const DL_STATUS: usize = 0x0110;
const WATCHDOG_DIVIDER: usize = 0x0400;
const WATCHDOG_TIME: usize = 0x0420;
const SII_CONTROL: usize = 0x0502;
const SII_ADDRESS: usize = 0x0504;
const SII_DATA: usize = 0x0508;
const FMMUS: usize = 0x0600;
const SYNC_MANAGERS: usize = 0x0800;
pub const PROCESS_RAM: usize = 0x1000;
/// A small chip's address space, and the largest that there is.
const SMALL_MEMORY_BYTES: usize = 0x4000;
pub const MAX_MEMORY_BYTES: usize = 0x1_0000;

/// The range of the number of sync managers. A chip has as many FMMUs.
const MIN_SYNC_MANAGERS: usize = 4;
pub const MAX_SYNC_MANAGERS: usize = 16;
const MAILBOX_FULL: u8 = 0x08;
const SII_READS_8_BYTES: u8 = 0x40;

/// Whether the MainDevice may change a register outside the clock's.
fn is_writable(address: usize, manager_count: usize) -> bool {
    match address {
        0x0010..=0x0011 | 0x0100..=0x0103 | 0x0120..=0x0121 | 0x0200..=0x0201 => true,
        0x0400..=0x0401 | 0x0410..=0x0411 | 0x0420..=0x0421 => true,
        0x0500 | 0x0502..=0x050F => true,
        0x0600..=0x06FF => address < FMMUS + 16 * manager_count,
        // A sync manager's status and PDI control bytes belong to the device.
        0x0800..=0x087F => {
            address < SYNC_MANAGERS + 8 * manager_count && !matches!(address % 8, 5 | 7)
        }
        _ => false,
    }
}

/// A sync manager, as its registers stand.
pub struct SyncManager {
    pub area: Range<usize>,
    control: u8,
    pub enabled: bool,
    pub full: bool,
    /// The firmware has closed it.
    locked: bool,
    /// The MainDevice asks for the last mailbox message again.
    pub repeat_requested: bool,
}

impl SyncManager {
    pub fn is_mailbox(&self) -> bool {
        self.control & 0x03 == 0x02
    }

    fn triggers_watchdog(&self) -> bool {
        self.enabled && self.control & 0x40 != 0
    }

    /// The MainDevice writes it, rather than reads it.
    pub fn is_output(&self) -> bool {
        self.control & 0x0C == 0x04
    }
}

pub struct Chip {
    memory: Box<[u8]>,
    eeprom: Vec<u8>,
    /// The number of sync managers, and of FMMUs.
    manager_count: usize,
    /// LRW passes it untouched.
    pub ignores_lrw: bool,
    pub clock: Option<Clock>,
    pub now_ns: u64,
    position: Position,
    /// AL control has been written since the firmware last looked.
    pub state_requested: bool,
    /// Output buffers completed since the firmware last looked.
    pub outputs_written: u32,
}

impl Chip {
    /// A chip that is large enough for the device.
    pub fn new(device: &Description, eeprom: Vec<u8>, clock: Option<Clock>) -> Self {
        let managers = &device.sync_managers;
        let is_small = (managers.iter()).all(|it| it.start.max(it.default_bytes) <= 0x2000);
        let memory_bytes = if is_small {
            SMALL_MEMORY_BYTES
        } else {
            MAX_MEMORY_BYTES
        };
        Self {
            memory: vec![0; memory_bytes].into(),
            eeprom,
            manager_count: managers.len().clamp(MIN_SYNC_MANAGERS, MAX_SYNC_MANAGERS),
            ignores_lrw: device.use_lrd_lwr,
            clock,
            now_ns: 0,
            position: Position { index: 0, count: 1 },
            state_requested: false,
            outputs_written: 0,
        }
    }

    /// Returns to the state after power-on.
    pub fn reset(&mut self, now_ns: u64) {
        self.memory.fill(0);
        let ram_kib = ((self.memory.len() - PROCESS_RAM) / 1024) as u8;
        let (fmmus, sync_managers) = (self.manager_count as u8, self.manager_count as u8);
        let two_mii_ports = 0x0F;
        let kind = [0x11, 0, 0, 0, fmmus, sync_managers, ram_kib, two_mii_ports];
        self.memory[..8].copy_from_slice(&kind);
        let byte_wise_fmmus = 0x0001;
        let clock_features = self.clock.as_ref().map_or(0, Clock::feature_bits);
        self.set_word(0x0008, byte_wise_fmmus | clock_features);
        self.memory[STATION_ALIAS] = self.eeprom_byte(8);
        self.memory[STATION_ALIAS + 1] = self.eeprom_byte(9);
        // 1,000 ticks of 100 µs.
        self.set_word(WATCHDOG_DIVIDER, 2498);
        self.set_word(WATCHDOG_TIME, 1000);
        self.memory[SII_CONTROL] = SII_READS_8_BYTES;
        self.state_requested = false;
        self.outputs_written = 0;
        if let Some(clock) = &mut self.clock {
            clock.reset(now_ns);
        }
    }

    /// Notes when, and where in the line, the next frame passes.
    pub fn meet_frame(&mut self, now_ns: u64, position: Position) {
        self.now_ns = now_ns;
        self.position = position;
        // Port 0 is linked and open; port 1 too, unless the line ends here.
        let is_last = position.index + 1 == position.count;
        self.set_word(DL_STATUS, if is_last { 0x5613 } else { 0x5A33 });
    }

    pub fn holds(&self, area: &Range<usize>) -> bool {
        PROCESS_RAM <= area.start && area.end <= self.memory.len()
    }

    pub fn word(&self, register: usize) -> u16 {
        u16::from_le_bytes([self.memory[register], self.memory[register + 1]])
    }

    pub fn set_word(&mut self, register: usize, value: u16) {
        self.memory[register..register + 2].copy_from_slice(&value.to_le_bytes());
    }

    fn double_word(&self, register: usize) -> u32 {
        u32::from(self.word(register)) | u32::from(self.word(register + 2)) << 16
    }

    pub fn answers_to(&self, address: u16) -> bool {
        let alias_enabled = self.memory[ALIAS_ENABLE] & 1 != 0;
        address == self.word(STATION_ADDRESS)
            || (alias_enabled && address == self.word(STATION_ALIAS))
    }

    /// How long outputs may stay away, unless the watchdog is off or nothing triggers it.
    pub fn watchdog_ns(&self) -> Option<u64> {
        (0..self.manager_count).find(|&index| self.sync_manager(index).triggers_watchdog())?;
        let tick_ns = (u64::from(self.word(WATCHDOG_DIVIDER)) + 2) * 40;
        Some(tick_ns * u64::from(self.word(WATCHDOG_TIME))).filter(|&ns| ns > 0)
    }

    /// A read by the MainDevice; false if the chip takes no part in it.
    pub fn read(&mut self, address: u16, data: &mut [u8]) -> bool {
        let Some(range) = self.admit(address, data.len(), false) else {
            return false;
        };
        if clock::REGISTERS.contains(&range.start) {
            let Some(clock) = &self.clock else {
                return false;
            };
            clock.read(range.start, data, self.now_ns, self.position);
        } else {
            data.copy_from_slice(&self.memory[range]);
        }
        true
    }

    /// A write by the MainDevice; false if the chip takes no part in it.
    pub fn write(&mut self, address: u16, data: &[u8]) -> bool {
        let Some(range) = self.admit(address, data.len(), true) else {
            return false;
        };
        if range.start >= PROCESS_RAM {
            self.memory[range].copy_from_slice(data);
        } else if clock::REGISTERS.contains(&range.start) {
            let Some(clock) = &mut self.clock else {
                return false;
            };
            clock.write(range.start, data, self.now_ns, self.position);
        } else {
            self.write_registers(range, data);
        }
        true
    }

    fn write_registers(&mut self, range: Range<usize>, data: &[u8]) {
        for (address, &byte) in range.clone().zip(data) {
            if is_writable(address, self.manager_count) {
                self.memory[address] = byte;
            }
        }
        self.state_requested |= range.contains(&AL_CONTROL);
        if range.contains(&SII_CONTROL) || range.contains(&(SII_CONTROL + 1)) {
            self.run_eeprom_command();
        }
        for index in 0..self.manager_count {
            if !self.sync_manager(index).enabled {
                self.set_mailbox_full(index, false);
            }
        }
    }

    /// Checks an access against the sync managers, and hands over any buffer that it completes.
    fn admit(&mut self, address: u16, length: usize, writing: bool) -> Option<Range<usize>> {
        let range = usize::from(address)..usize::from(address) + length;
        if range.is_empty() || range.end > self.memory.len() {
            return None;
        }
        if range.end <= PROCESS_RAM {
            return Some(range);
        }
        for index in 0..self.manager_count {
            let manager = self.sync_manager(index);
            let overlaps = range.start < manager.area.end && manager.area.start < range.end;
            if !manager.enabled || manager.area.is_empty() || !overlaps {
                continue;
            }
            let not_ready = manager.is_mailbox() && manager.full == writing;
            if manager.locked || manager.is_output() != writing || not_ready {
                return None;
            }
            if range.end < manager.area.end {
                continue;
            }
            if manager.is_mailbox() {
                self.set_mailbox_full(index, writing);
            } else if writing {
                self.outputs_written = self.outputs_written.saturating_add(1);
            }
        }
        Some(range)
    }

    pub fn read_logical(&mut self, address: u32, data: &mut [u8]) -> bool {
        let mut read = false;
        for fmmu in 0..self.manager_count {
            if let Some((physical, part)) = self.translate(fmmu, 0x01, address, data.len()) {
                read |= self.read(physical, &mut data[part]);
            }
        }
        read
    }

    pub fn write_logical(&mut self, address: u32, data: &[u8]) -> bool {
        let mut written = false;
        for fmmu in 0..self.manager_count {
            if let Some((physical, part)) = self.translate(fmmu, 0x02, address, data.len()) {
                written |= self.write(physical, &data[part]);
            }
        }
        written
    }

    /// The part of a datagram that an FMMU maps in one direction, and its physical address.
    fn translate(
        &self,
        fmmu: usize,
        direction: u8,
        address: u32,
        length: usize,
    ) -> Option<(u16, Range<usize>)> {
        let base = FMMUS + 16 * fmmu;
        if self.memory[base + 12] & 1 == 0 || self.memory[base + 11] & direction == 0 {
            return None;
        }
        let (datagram, window) = (u64::from(address), u64::from(self.double_word(base)));
        let start = datagram.max(window);
        let end = (datagram + length as u64).min(window + u64::from(self.word(base + 4)));
        let physical = u16::try_from(u64::from(self.word(base + 8)) + start - window).ok()?;
        (start < end).then(|| {
            let part = (start - datagram) as usize..(end - datagram) as usize;
            (physical, part)
        })
    }

    /// Reads finish at once; the EEPROM is write-protected.
    fn run_eeprom_command(&mut self) {
        const COMMAND_ERROR: u8 = 0x20;
        let command = self.memory[SII_CONTROL + 1] & 0x07;
        if command == 1 {
            let start = 2 * usize::from(self.word(SII_ADDRESS));
            for offset in 0..8 {
                self.memory[SII_DATA + offset] = self.eeprom_byte(start + offset);
            }
        }
        self.memory[SII_CONTROL] = SII_READS_8_BYTES;
        self.memory[SII_CONTROL + 1] = match command {
            0 | 1 | 4 => 0,
            _ => COMMAND_ERROR,
        };
    }

    fn eeprom_byte(&self, address: usize) -> u8 {
        self.eeprom.get(address).copied().unwrap_or(0xFF)
    }

    pub fn sync_manager(&self, index: usize) -> SyncManager {
        let base = SYNC_MANAGERS + 8 * index;
        let start = usize::from(self.word(base));
        let (activation, pdi_control) = (self.memory[base + 6], self.memory[base + 7]);
        SyncManager {
            area: start..start + usize::from(self.word(base + 2)),
            control: self.memory[base + 4],
            full: self.memory[base + 5] & MAILBOX_FULL != 0,
            enabled: activation & 0x01 != 0,
            locked: pdi_control & 0x01 != 0,
            repeat_requested: (activation ^ pdi_control) & 0x02 != 0,
        }
    }

    pub fn set_mailbox_full(&mut self, index: usize, full: bool) {
        self.memory[SYNC_MANAGERS + 8 * index + 5] = if full { MAILBOX_FULL } else { 0 };
    }

    pub fn set_locked(&mut self, index: usize, locked: bool) {
        let pdi_control = &mut self.memory[SYNC_MANAGERS + 8 * index + 7];
        *pdi_control = *pdi_control & !0x01 | u8::from(locked);
    }

    pub fn acknowledge_repeat(&mut self, index: usize) {
        self.memory[SYNC_MANAGERS + 8 * index + 7] ^= 0x02;
    }

    /// A sync manager's buffer, as the firmware sees it; empty if it is not in process RAM.
    pub fn buffer(&mut self, index: usize) -> &mut [u8] {
        let area = self.sync_manager(index).area;
        if area.start < PROCESS_RAM {
            return &mut [];
        }
        self.memory.get_mut(area).unwrap_or_default()
    }
}
