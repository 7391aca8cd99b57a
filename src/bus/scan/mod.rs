//! What is on the bus, and a config to start from.

pub mod starter;
pub mod survey;
