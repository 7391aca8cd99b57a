//! Queues, planning, estimation, control and saved state, for all axes.
//!
//! The [`core`] takes an enum of [`requests`], the real-time thread's cycles and finished [`jobs`].
//! It hands each to the part that owns the state concerned: an [`axis`], the [`moves`] or the
//! [`store`]. The parts put what is to be done into the [`outbox`], so they are tested without
//! threads. Only the [`runtime`] has those. Whatever may take long is a job, so nothing holds up
//! a stop.

mod actions;
mod axis;
mod core;
mod cycle;
mod disk;
mod draft;
mod jobs;
mod moves;
mod outbox;
mod pacing;
mod protocol;
mod queries;
mod requests;
mod runtime;
mod saved;
mod store;
mod telemetry;
#[cfg(test)]
mod tests;
mod trace;
mod transfers;
mod waits;

pub use axis::drive::{configured_quick_stop_s, overrun_m};
pub use pacing::ClockCommand;
pub use protocol::*;
pub use requests::{Drill, ObjectAccess};
pub use runtime::{Handle, prepare};
