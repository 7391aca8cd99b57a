//! The virtual drive: Ethernet frames in and out.
//!
//! A frame passes down a [`segment`] of [`device`]s, each a controller chip with its firmware.
//! Behind the drive's dictionary a [`servo`] moves the two-mass [`plant`], which a [`sensor`]
//! watches. The module is the witness for the rest of the crate, so it uses none of it, and
//! it refuses what a real drive refuses.
//!
//! It never reads a real clock. Once built, it does not allocate, free, log or lock.

mod device;
mod fault;
mod handle;
mod machine;
mod plant;
mod segment;
mod sensor;
mod servo;
#[cfg(test)]
mod tests;

use crate::config::{EncoderKind, Neighbour, SimSettings, Synchronisation};
pub(crate) use fault::{Fault, FaultKind};
pub(crate) use handle::{SimHandle, Snapshot, TraceRow};
pub(crate) use machine::Machine;
pub(crate) use segment::VirtualDrive;
