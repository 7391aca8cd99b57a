//! Commands that make their moves themselves. Each hands them in as any client does.

mod jog;
mod probe;
mod settle;

pub use jog::Jogs;
pub use probe::{ProbeRecording, Probes};
pub use settle::settle;
