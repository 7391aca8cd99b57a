//! The estimator against a simulated machine.

mod faults;
mod machines;
mod observer;
mod probe;
mod rig;
mod session;
mod tracker;
