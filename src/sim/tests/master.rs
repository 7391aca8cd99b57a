//! Just enough of a MainDevice, with every number taken from the standards.

use super::{MACHINE, settings};
use crate::sim::{Fault, FaultKind, SimHandle, VirtualDrive};

pub const APRD: u8 = 1;
pub const APWR: u8 = 2;
pub const FPRD: u8 = 4;
pub const BRD: u8 = 7;
pub const BWR: u8 = 8;
pub const LRW: u8 = 12;
pub const ARMW: u8 = 13;

const OUTPUTS: [u32; 5] = [
    0x6040_0010,
    0x607A_0020,
    0x6060_0008,
    0x60B1_0020,
    0x60B2_0010,
];
const INPUTS: [u32; 6] = [
    0x6041_0010,
    0x6064_0020,
    0x6077_0010,
    0x60FD_0020,
    0x2100_0020,
    0x2101_0020,
];
pub const OUTPUT_BYTES: u16 = 13;
pub const INPUT_BYTES: u16 = 20;

pub fn frame(command: u8, device: u16, register: u16, data: &[u8]) -> Vec<u8> {
    let length = data.len() as u16;
    let words = [device, register, length, 0].map(u16::to_le_bytes);
    let header = (0x1000 | (length + 12)).to_le_bytes();
    let ethernet = [&[0xFF; 6][..], &[0x10; 6], &[0x88, 0xA4]].concat();
    [
        &ethernet,
        &header[..],
        &[command, 0],
        words.as_flattened(),
        data,
        &[0, 0],
    ]
    .concat()
}

pub fn number(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    pub status: u16,
    pub position: i32,
    pub force: i16,
    pub switches: u32,
    pub displacement: i32,
    pub acceleration: i32,
}

pub struct Master {
    pub drive: VirtualDrive,
    pub handle: SimHandle,
    /// The position of the device that is spoken to.
    pub device: u16,
    pub period_ns: u64,
    pub mailboxes: [(u16, u16); 2],
    pub control: u16,
    pub target: i32,
    pub mode: u8,
    pub velocity_offset: i32,
    pub force_offset: i16,
    pub inputs: Inputs,
}

impl Master {
    /// The drive's clock keeps the host's pace unless the table says otherwise.
    pub fn new(table: &str) -> Self {
        let mut settings = settings(table);
        if !table.contains("clock_drift_ppm") {
            settings.clock_drift_ppm = 0.0;
        }
        let (drive, handle) = VirtualDrive::new(&settings, MACHINE).unwrap();
        Self {
            device: settings.before.len() as u16,
            ..Self::around(drive, handle)
        }
    }

    pub fn around(drive: VirtualDrive, handle: SimHandle) -> Self {
        Self {
            drive,
            handle,
            device: 0,
            period_ns: 400_000,
            mailboxes: [(0x1000, 128), (0x1080, 128)],
            control: 0,
            target: 0,
            mode: 8,
            velocity_offset: 0,
            force_offset: 0,
            inputs: Inputs::default(),
        }
    }

    pub fn in_pre_op(table: &str) -> Self {
        let mut master = Self::new(table);
        master.enter_pre_op();
        master
    }

    pub fn enabled(table: &str) -> Self {
        let mut master = Self::in_pre_op(table);
        master.enter_op();
        master.enable();
        master
    }

    pub fn replies(&mut self, frame: &[u8]) -> Vec<Vec<u8>> {
        self.drive.receive(frame);
        let mut buffer = [0; 1514];
        std::iter::from_fn(|| (self.drive.transmit(&mut buffer)).map(|n| buffer[..n].to_vec()))
            .collect()
    }

    /// The data and the working counter that come back.
    pub fn datagram(
        &mut self,
        command: u8,
        device: u16,
        register: u16,
        data: &[u8],
    ) -> Option<(Vec<u8>, u16)> {
        let reply = self
            .replies(&frame(command, device, register, data))
            .pop()?;
        let (data, counter) = reply.get(26..28 + data.len())?.split_at(data.len());
        Some((data.to_vec(), number(counter) as u16))
    }

    pub fn try_read(&mut self, register: u16, bytes: u16) -> (Vec<u8>, u16) {
        let (device, blank) = (self.device.wrapping_neg(), vec![0; bytes.into()]);
        self.datagram(APRD, device, register, &blank).unwrap()
    }

    pub fn read(&mut self, register: u16, bytes: u16) -> u64 {
        number(&self.try_read(register, bytes).0)
    }

    /// Returns the working counter.
    pub fn write(&mut self, register: u16, data: &[u8]) -> u16 {
        let device = self.device.wrapping_neg();
        self.datagram(APWR, device, register, data).unwrap().1
    }

    pub fn eeprom(&mut self, word: u16) -> u64 {
        self.write(
            0x0502,
            [0x0100, word, 0].map(u16::to_le_bytes).as_flattened(),
        );
        self.read(0x0508, 8)
    }

    /// AL status and AL status code.
    pub fn al_status(&mut self) -> (u64, u64) {
        (self.read(0x0130, 2), self.read(0x0134, 2))
    }

    pub fn request(&mut self, state: u8) -> (u64, u64) {
        self.write(0x0120, &[state, 0]);
        self.al_status()
    }

    pub fn sync_manager(&mut self, index: u16, start: u16, length: u16, control: u16) {
        let words = [start, length, control, 1].map(u16::to_le_bytes);
        self.write(0x0800 + 8 * index, words.as_flattened());
    }

    pub fn fmmu(&mut self, index: u16, logical: u16, length: u16, physical: u16, writes: bool) {
        let direction = if writes { 0x0200 } else { 0x0100 };
        let words = [logical, 0, length, 0x0700, physical, direction, 1, 0].map(u16::to_le_bytes);
        self.write(0x0600 + 16 * index, words.as_flattened());
    }

    pub fn enter_pre_op(&mut self) {
        let [requests, replies] = self.mailboxes;
        self.sync_manager(0, requests.0, requests.1, 0x26);
        self.sync_manager(1, replies.0, replies.1, 0x22);
        assert_eq!(self.request(0x12), (2, 0));
    }

    pub fn post(&mut self, kind_and_counter: u8, body: &[u8]) -> u16 {
        let (address, length) = self.mailboxes[0];
        let mut message = [&[body.len() as u8, 0, 0, 0, 0, kind_and_counter], body].concat();
        message.resize(length.into(), 0);
        self.write(address, &message)
    }

    /// The next message's type and body.
    pub fn collect(&mut self) -> Option<(u8, Vec<u8>)> {
        let (address, length) = self.mailboxes[1];
        let (message, counter) = self.try_read(address, length);
        let body = message[6..][..message[0].into()].to_vec();
        (counter == 1).then_some((message[5] & 0x0F, body))
    }

    pub fn sdo_request(command: u8, index: u16, subindex: u8, value: u32) -> Vec<u8> {
        let [low, high] = index.to_le_bytes();
        [
            &[0, 0x20, command, low, high, subindex][..],
            &value.to_le_bytes(),
        ]
        .concat()
    }

    /// The reply's value, or its abort code.
    pub fn sdo(&mut self, command: u8, index: u16, subindex: u8, value: u32) -> Result<u32, u32> {
        while self.collect().is_some() {}
        self.post(3, &Self::sdo_request(command, index, subindex, value));
        let body = self.collect().unwrap().1;
        let value = number(&body[6..10]) as u32;
        if body[2] == 0x80 {
            Err(value)
        } else {
            Ok(value)
        }
    }

    pub fn upload(&mut self, index: u16, subindex: u8) -> Result<u32, u32> {
        self.sdo(0x40, index, subindex, 0)
    }

    pub fn download(&mut self, index: u16, sub: u8, bytes: u8, value: u32) -> Result<(), u32> {
        self.sdo(0x23 | (4 - bytes) << 2, index, sub, value)
            .map(drop)
    }

    pub fn remap(&mut self, pdo: u16, entries: &[u32]) {
        self.download(pdo, 0, 1, 0).unwrap();
        for (subindex, &entry) in (1..).zip(entries) {
            self.download(pdo, subindex, 4, entry).unwrap();
        }
        self.download(pdo, 0, 1, entries.len() as u32).unwrap();
    }

    pub fn map_process_data(&mut self) {
        self.remap(0x1600, &OUTPUTS);
        self.remap(0x1A00, &INPUTS);
        self.sync_manager(2, 0x1100, OUTPUT_BYTES, 0x64);
        self.sync_manager(3, 0x1400, INPUT_BYTES, 0x20);
        self.fmmu(0, 0, OUTPUT_BYTES, 0x1100, true);
        self.fmmu(1, OUTPUT_BYTES, INPUT_BYTES, 0x1400, false);
    }

    /// Starts SYNC0 so that its pulses fall midway between this MainDevice's frames.
    pub fn start_sync(&mut self, activation: u8) {
        let start_ns = self.read(0x0910, 8) + self.period_ns * 5 / 2;
        self.write(0x0981, &[0]);
        self.write(0x0990, &start_ns.to_le_bytes());
        self.write(0x09A0, &(self.period_ns as u32).to_le_bytes());
        self.write(0x0981, &[activation]);
    }

    /// Starts SYNC0 with its own period, and SYNC1 with this MainDevice's.
    pub fn start_both_signals(&mut self, sync0_ns: u32) {
        self.start_sync(0);
        self.write(0x09A0, &sync0_ns.to_le_bytes());
        self.write(0x09A4, &(self.period_ns as u32 - sync0_ns).to_le_bytes());
        self.write(0x0981, &[0x07]);
    }

    pub fn enter_safe_op(&mut self) -> (u64, u64) {
        self.map_process_data();
        self.start_sync(0x03);
        self.request(0x14)
    }

    pub fn enter_op(&mut self) {
        assert_eq!(self.enter_safe_op(), (4, 0));
        self.request(8);
        self.run(8);
        assert_eq!(self.al_status(), (8, 0));
    }

    pub fn enable(&mut self) {
        for control in [0x06, 0x07, 0x0F] {
            (self.control, self.target) = (control, self.inputs.position);
            self.run(2);
        }
        let now = self.handle.snapshot();
        assert_eq!(self.inputs.status & 0x6F, 0x27, "{now:?}");
    }

    pub fn process_data(&self) -> Vec<u8> {
        let parts: [&[u8]; 6] = [
            &self.control.to_le_bytes(),
            &self.target.to_le_bytes(),
            &[self.mode],
            &self.velocity_offset.to_le_bytes(),
            &self.force_offset.to_le_bytes(),
            &[0; INPUT_BYTES as usize],
        ];
        parts.concat()
    }

    /// Sends process data now, and returns the working counter.
    pub fn exchange(&mut self) -> Option<u16> {
        let (data, counter) = self.datagram(LRW, 0, 0, &self.process_data())?;
        let inputs = &data[OUTPUT_BYTES.into()..];
        self.inputs = Inputs {
            status: number(&inputs[..2]) as u16,
            position: number(&inputs[2..6]) as i32,
            force: number(&inputs[6..8]) as i16,
            switches: number(&inputs[8..12]) as u32,
            displacement: number(&inputs[12..16]) as i32,
            acceleration: number(&inputs[16..]) as i32,
        };
        Some(counter)
    }

    pub fn cycle(&mut self) -> Option<u16> {
        self.drive.next_cycle(self.period_ns);
        self.exchange()
    }

    pub fn run(&mut self, cycles: u32) {
        for _ in 0..cycles {
            self.cycle();
        }
    }

    pub fn period_s(&self) -> f64 {
        self.period_ns as f64 * 1e-9
    }

    /// Streams `path`, in metres from the present target as a function of time.
    pub fn follow(&mut self, duration_s: f64, path: impl Fn(f64) -> f64) {
        let start = self.target;
        for cycle in 1..=(duration_s / self.period_s()).ceil() as u32 {
            let position_m = path(f64::from(cycle) * self.period_s());
            self.target = start.wrapping_add((position_m * 1e8).round() as i32);
            self.cycle();
        }
    }

    /// Accelerates for 0.1 s to 1 m/s.
    pub fn speed_up(&mut self) {
        self.follow(0.1, |t_s| 5.0 * t_s * t_s);
        self.cruise(10);
    }

    pub fn cruise(&mut self, cycles: u32) {
        for _ in 0..cycles {
            self.target = self.target.wrapping_add((self.period_ns / 10) as i32);
            self.cycle();
        }
    }

    pub fn inject(&mut self, kind: FaultKind, cycles: u32) {
        self.handle.inject(Fault { kind, cycles }).unwrap();
    }
}
