//! Point-to-point moves that are as fast as the limits allow and leave the machine still.
//!
//! A *slider* moves on a *base*, whose [`resonance`] a move must not leave ringing. The
//! [`plan`] module turns a distance into a certified profile. Both are free of I/O; the
//! `stillpoint` daemon streams their profiles to a CiA 402 drive over EtherCAT.

pub mod plan;
pub mod resonance;

mod api;
mod axis;
mod bus;
mod cli;
mod config;
mod range;
mod service;
mod sim;
mod text;

#[doc(hidden)]
pub use cli::run_command_line;
