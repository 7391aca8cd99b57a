//! The built daemon, through its interfaces, ethercrab and the virtual drive.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod axes;
mod axis;
mod commands;
mod drives;
mod faults;
mod flight;
mod guards;
mod halting;
mod harness;
mod jogging;
mod learning;
mod lifecycle;
mod manual;
mod modbus;
mod moves;
mod overshoot;
mod refusals;
mod saved_state;
mod soak;
mod solving;
mod stopping;
mod watching;
