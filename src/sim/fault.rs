//! What can be made to go wrong, and for how long.

use serde::{Deserialize, Serialize};

use crate::range::within;

/// How hard a knock is unless it says so.
pub const KNOCK_M: f64 = 10e-6;

/// A fault to inject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    pub kind: FaultKind,
    /// How many periods of virtual time it lasts. Kinds that happen once ignore it.
    #[serde(default = "one_cycle")]
    pub cycles: u32,
}

fn one_cycle() -> u32 {
    1
}

/// The faults that the virtual drive can show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultKind {
    /// Frames never reach the first device.
    DropFrames,
    /// Frames arrive, but their replies come one and a half periods late.
    LateFrames,
    /// Each reply comes twice.
    DuplicateFrames,
    /// Replies are cut short.
    TruncateFrames,
    /// The cable is out: nothing passes, and replies under way are lost.
    LinkDown,
    /// The drive is off, and then starts from nothing.
    PowerCycle,
    /// Once: the drive falls from OP to SAFE-OP with a synchronisation error.
    SafeOp,
    /// Once: an overcurrent fault.
    DriveFault,
    /// Once: an emergency message comes ahead of the next SDO reply.
    Emergency,
    /// Once: an emergency message warns of the drive's temperature, and the drive runs on.
    Warning,
    /// The slider is stuck.
    Jam,
    /// An outside force drags the slider backwards.
    Push,
    /// The host misses its cycles while the drive's time runs on.
    Stall,
    /// The base's sensors read zero.
    SensorDead,
    /// They read full scale.
    SensorSaturated,
    /// Their range shrinks to a few micrometres.
    SensorClipped,
    /// Their noise is a hundred times the default.
    SensorNoisy,
    /// They keep their last reading.
    SensorFrozen,
    /// Their sign is reversed.
    SensorInverted,
    /// They pick up 50 Hz from the mains.
    SensorHum,
    /// Once: a blow sets the base ringing.
    Knock,
}

const KINDS: usize = FaultKind::Knock as usize + 1;

impl Fault {
    pub(super) fn validate(self) -> Result<(), String> {
        use FaultKind::{DriveFault, Emergency, Knock, SafeOp, Stall, Warning};
        match self.kind {
            SafeOp | DriveFault | Emergency | Warning | Knock => Ok(()),
            // A stall is simulated in one call, which must come back.
            Stall => within("cycles", self.cycles, 1..=100_000),
            _ => within("cycles", self.cycles, 1..=u32::MAX),
        }
    }
}

/// When each kind of lasting fault ends, in virtual time.
#[derive(Default)]
pub(super) struct Timers {
    end_ns: [u64; KINDS],
}

impl Timers {
    /// Ends half a period early, so that exactly `cycles` frames suffer despite jitter.
    pub fn start(&mut self, fault: Fault, now_ns: u64, period_ns: u64) {
        let span_ns = u64::from(fault.cycles).saturating_mul(period_ns);
        let end_ns = now_ns.saturating_add(span_ns.saturating_sub(period_ns / 2));
        let slot = &mut self.end_ns[fault.kind as usize];
        *slot = end_ns.max(*slot);
    }

    pub fn at(&self, now_ns: u64) -> Active<'_> {
        Active {
            timers: self,
            now_ns,
        }
    }
}

/// The faults in force at one instant.
#[derive(Clone, Copy)]
pub(super) struct Active<'a> {
    timers: &'a Timers,
    now_ns: u64,
}

impl Active<'_> {
    pub fn has(self, kind: FaultKind) -> bool {
        self.now_ns < self.timers.end_ns[kind as usize]
    }
}
