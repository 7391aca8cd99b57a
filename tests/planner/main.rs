//! The planner, as a library and on the command line.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[cfg(feature = "daemon")]
mod command_line;
mod contract;
mod halting;
mod machines;
mod modes;
mod paper;
mod reference;
mod stopping;
mod witness;
