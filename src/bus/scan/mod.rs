//! What is on the bus, and a config to start from.

mod listing;
mod starter;
mod survey;

pub use listing::{ListedDevice, ListedPdo};
pub use starter::starting_config;
pub use survey::scan;
