//! The exchange of process data, from SAFE-OP on.

mod acyclic;
pub mod client;
pub mod clock;
mod exchange;
pub mod image;
pub mod operation;
pub mod realtime;
pub mod segment;
