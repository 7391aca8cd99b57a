//! Point-to-point moves that are as fast as the limits allow and leave the machine still.
//!
//! A *slider* moves on a *base*, whose [`resonance`] a move must not leave ringing. The
//! [`plan`] module turns a distance into a certified profile. Both are free of I/O; the
//! `stillpoint` daemon streams their profiles to a CiA 402 drive over EtherCAT.
//!
//! With `default-features = false` the crate is the planner and the model alone. The feature
//! `ring-down` adds the fit of a recorded ring-down, and `daemon`, the default, all the rest.

pub mod plan;
pub mod resonance;

#[cfg(feature = "daemon")]
mod api;
#[cfg(feature = "daemon")]
mod bus;
#[cfg(feature = "daemon")]
mod cli;
#[cfg(feature = "daemon")]
mod config;
#[cfg(feature = "daemon")]
mod daemon;
#[cfg(feature = "daemon")]
mod failure;
#[cfg(feature = "daemon")]
mod motion;
#[cfg(any(feature = "daemon", all(test, feature = "ring-down")))]
mod range;
#[cfg(feature = "daemon")]
mod recording;
#[cfg(feature = "daemon")]
mod service;
#[cfg(feature = "daemon")]
mod sim;
#[cfg(feature = "daemon")]
mod text;

#[cfg(feature = "daemon")]
#[doc(hidden)]
pub use cli::run_command_line;
