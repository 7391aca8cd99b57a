//! One cycle, as the service learns of it.

use std::time::Instant;

use arrayvec::ArrayVec;

use crate::motion::{Event, MAX_AXES, Miss, Notice, Snapshot, Timing};

#[derive(Default)]
pub struct Cycle {
    pub info: CycleInfo,
    pub axes: ArrayVec<Snapshot, MAX_AXES>,
    /// The cycle's events, each with the time at which it happened.
    pub events: Vec<(Event, Instant)>,
    pub notices: Vec<Notice>,
}

/// What a cycle's axes have in common.
#[derive(Clone, Copy, Debug, Default)]
pub struct CycleInfo {
    pub cycle: u64,
    pub commands_handled: u64,
    pub miss: Option<Miss>,
    /// How many cycles before this one the thread slept through.
    pub skipped_cycles: u64,
    pub timing: Timing,
}
