//! Queues, planning, estimation, control and saved state, for all axes.
//!
//! | part | owns |
//! |---|---|
//! | [`axis`] | what the config, the drive and the latest cycle say of an axis |
//! | [`control`] | who commands an axis, the lease, the heartbeat and the override |
//! | [`queue`] | admission, order, each move's state, and its record |
//! | [`replan`] | planners, solver jobs and takeovers in flight |
//! | [`procedures`] | jog, probe and settle, which are clients of the queue |
//! | [`learning`] | estimates, residuals and saved state |
//!
//! A part changes only itself. It reads the others through a [`axis::MachineView`], and returns
//! [`effects`]. The [`core`] takes [`requests`], cycles and finished [`jobs`] to the parts, and
//! carries their effects out. Only the [`runtime`] has threads. Whatever may take long is a job, so
//! nothing holds up a stop.

mod axis;
mod control;
mod core;
mod cycle;
mod effects;
mod jobs;
mod learning;
mod pacing;
mod procedures;
mod protocol;
mod queue;
mod replan;
mod requests;
mod runtime;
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
