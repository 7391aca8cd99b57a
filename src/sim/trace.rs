//! The record of what an axis truly did, which its drive writes without waiting.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

const ROW_WORDS: usize = 8;

/// The truth about one cycle, in the machine's frame: whatever the encoder reads, the slider
/// starts at 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TraceRow {
    /// Virtual time.
    pub t_s: f64,
    /// What the position loop was given: the target, its extrapolation, or the drive's own ramp.
    pub target_m: f64,
    /// The slider, relative to the base.
    pub position_m: f64,
    pub velocity_m_per_s: f64,
    /// The base's displacement.
    pub base_m: f64,
    /// The sum of the amplitudes with which the modes would ring if the slider stopped
    /// accelerating now.
    pub ringing_m: f64,
    /// How many jumps in the target the drive has refused so far.
    pub refusals: u32,
    /// 0x603F.
    pub error_code: u16,
    /// 1 INIT, 2 PRE-OP, 4 SAFE-OP, 8 OP; 0 without power.
    pub al_state: u8,
    /// The CiA 402 state is "operation enabled".
    pub enabled: bool,
    /// `target_m` came from the MainDevice in this cycle.
    pub following: bool,
    /// The encoder is absolute, or has been homed since power-on.
    pub referenced: bool,
    pub brake_closed: bool,
}

impl TraceRow {
    fn to_words(self) -> [u64; ROW_WORDS] {
        let [code_low, code_high] = self.error_code.to_le_bytes();
        let flags = [
            code_low,
            code_high,
            self.al_state,
            self.enabled.into(),
            self.following.into(),
            self.referenced.into(),
            self.brake_closed.into(),
            0,
        ];
        [
            self.t_s.to_bits(),
            self.target_m.to_bits(),
            self.position_m.to_bits(),
            self.velocity_m_per_s.to_bits(),
            self.base_m.to_bits(),
            self.ringing_m.to_bits(),
            self.refusals.into(),
            u64::from_le_bytes(flags),
        ]
    }

    fn from_words(words: [u64; ROW_WORDS]) -> Self {
        let flags = words[7].to_le_bytes();
        Self {
            t_s: f64::from_bits(words[0]),
            target_m: f64::from_bits(words[1]),
            position_m: f64::from_bits(words[2]),
            velocity_m_per_s: f64::from_bits(words[3]),
            base_m: f64::from_bits(words[4]),
            ringing_m: f64::from_bits(words[5]),
            refusals: words[6] as u32,
            error_code: u16::from_le_bytes([flags[0], flags[1]]),
            al_state: flags[2],
            enabled: flags[3] != 0,
            following: flags[4] != 0,
            referenced: flags[5] != 0,
            brake_closed: flags[6] != 0,
        }
    }
}

/// A ring that one thread overwrites and any may read. As with a sequence lock, a reader finds
/// out afterwards whether the writer has been at its row.
pub(super) struct Trace {
    slots: Box<[[AtomicU64; ROW_WORDS]]>,
    written: AtomicU64,
}

impl Trace {
    pub fn new(rows: u64) -> Self {
        Self {
            // One slot more than can be read: the one being written.
            slots: (0..=rows).map(|_| Default::default()).collect(),
            written: AtomicU64::new(0),
        }
    }

    fn slot(&self, number: u64) -> &[AtomicU64; ROW_WORDS] {
        &self.slots[(number % self.slots.len() as u64) as usize]
    }

    pub fn push(&self, row: TraceRow) {
        let number = self.written.load(Relaxed);
        // A reader that sees any of the words below also sees the count that outdates the old row.
        fence(Release);
        for (cell, word) in self.slot(number).iter().zip(row.to_words()) {
            cell.store(word, Relaxed);
        }
        self.written.store(number + 1, Release);
    }

    pub fn newest_first(&self) -> impl Iterator<Item = TraceRow> {
        (0..self.written.load(Acquire)).rev().map_while(|number| {
            let words = self.slot(number).each_ref().map(|cell| cell.load(Relaxed));
            fence(Acquire);
            let intact = self.written.load(Relaxed) - number < self.slots.len() as u64;
            intact.then(|| TraceRow::from_words(words))
        })
    }
}
