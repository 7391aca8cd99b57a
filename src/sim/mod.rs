//! The virtual drive: Ethernet frames in and out.
//!
//! A frame passes down a [`segment`] of [`device`]s, each a controller chip with its firmware.
//! Behind a [`drive`]'s dictionary each [`axis`] has a [`servo`] that moves a [`plant`], which a
//! [`sensor`] watches. The rest of the crate is tested against this module, so it shares no
//! mathematics and no choices with it, and it refuses what a real drive refuses.
//!
//! It never reads a real clock. Once built, it does not allocate, free, log or lock.

mod axis;
mod device;
mod drive;
mod fault;
mod handle;
mod line;
mod machine;
mod plant;
mod segment;
mod sensor;
mod servo;
#[cfg(test)]
mod tests;
mod trace;

pub(crate) use axis::VirtualAxis;
pub(crate) use fault::{Fault, FaultKind, KNOCK_M};
pub(crate) use handle::SimHandle;
pub(crate) use machine::Machine;
pub(crate) use plant::Base;
pub(crate) use segment::VirtualDrive;
pub(crate) use trace::TraceRow;
