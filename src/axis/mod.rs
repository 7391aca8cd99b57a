//! One pure step a cycle: inputs and commands in, outputs and events out.

mod io;

pub use io::{Feedback, Inputs, Miss, OperationMode, Outage, Outputs, Tick};
