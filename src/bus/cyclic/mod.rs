//! The exchange of process data, from SAFE-OP on.

pub mod client;
pub mod clock;
pub mod exchange;
pub mod image;
pub mod mailbox;
pub mod operation;
pub mod realtime;
pub mod segment;
