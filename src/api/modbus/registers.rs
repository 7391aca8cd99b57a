//! Where the registers lie, and how numbers are put into them.

use std::ops::Range;

use crate::config::WordOrder;
use crate::motion::MAX_AXES;
use crate::service::Scope;

/// Each axis has a block of this many addresses, and the machine has the one after the last.
const BLOCK: usize = 1000;

// Within a block.
pub const STATUS: Range<usize> = 0..36;
/// The estimate's further modes and servo poles.
pub const MODEL: Range<usize> = 48..74;
pub const COMMAND: Range<usize> = 100..174;

// Within the command registers.
pub const HEARTBEAT: usize = 0;
pub const EXECUTE: usize = 1;
pub const CODE: usize = 2;
pub const NUMBER: usize = 3;
pub const METHOD: usize = 4;
pub const MODE: usize = 5;
pub const POSITION: usize = 6;
pub const VELOCITY: usize = 8;
pub const ACCELERATION: usize = 10;
pub const JERK: usize = 12;
pub const STIFFNESS_OR_FREQUENCY: usize = 14;
pub const DAMPING: usize = 16;
pub const RUN: usize = 18;
/// Apart from a move's, which a PLC may leave in place when it sends a stop.
pub const BRAKING_ACCELERATION: usize = 20;
pub const BRAKING_JERK: usize = 22;
pub const JOG_VELOCITY: usize = 24;
pub const UNTIL: usize = 26;
pub const PATH: usize = 27;
pub const AXES: usize = 28;
/// In µm. 0 is the axis's bound, and 65535 is none.
pub const OVERSHOOT: usize = 29;
pub const TARGETS: usize = 30;
/// After all that a move needs, so that a PLC with no dial need never write it.
pub const OVERRIDE: usize = 46;
/// 0 leaves the factor as it is.
pub const ACCELERATION_FACTOR: usize = 47;

// Within the command registers, and likewise within the block.
/// Frequency, damping ratio and share of three modes.
pub const FURTHER_MODES: Range<usize> = 48..66;
/// Decay and share of two poles.
pub const SERVO_POLES: Range<usize> = 66..74;

pub const MILLI: f64 = 1e3;
pub const MICRO: f64 = 1e6;
pub const NANO: f64 = 1e9;

/// Whose block a request is for, and its addresses counted from that block's start.
pub fn locate(at: u16, count: usize, axes: usize) -> Option<(Scope, Range<usize>)> {
    let (block, start) = (usize::from(at) / BLOCK, usize::from(at) % BLOCK);
    let scope = match block {
        MAX_AXES => Scope::Machine,
        axis if axis < axes => Scope::Axis(axis),
        _ => return None,
    };
    Some((scope, start..start + count))
}

/// `span` counted from the start of `area`, if it lies within it.
pub fn part_of(area: Range<usize>, span: &Range<usize>) -> Option<Range<usize>> {
    (area.start <= span.start && span.end <= area.end)
        .then(|| span.start - area.start..span.end - area.start)
}

pub fn split(value: i32, order: WordOrder) -> [u16; 2] {
    in_order([(value >> 16) as u16, value as u16], order)
}

pub fn join(words: [u16; 2], order: WordOrder) -> i32 {
    let [high, low] = in_order(words, order);
    i32::from(high) << 16 | i32::from(low)
}

fn in_order([first, second]: [u16; 2], order: WordOrder) -> [u16; 2] {
    match order {
        WordOrder::HighFirst => [first, second],
        WordOrder::LowFirst => [second, first],
    }
}
