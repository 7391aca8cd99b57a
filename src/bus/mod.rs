//! The EtherCAT side: link, bring-up, clock and the real-time thread.
//!
//! From the top down: the [`supervisor`] owns the thread and starts again after every failure.
//! [`bring_up`] takes the devices to SAFE-OP, and [`operation`] takes them to OP and steps the
//! [`Cyclic`](crate::motion::Cyclic) client once for each [`exchange`] of process data. All of them speak through
//! ethercrab, whose frames the [`link`] carries over a [`Wire`].

mod bring_up;
mod client;
mod clock;
pub mod description;
mod discovery;
mod eeprom;
mod exchange;
mod frame;
mod image;
mod link;
mod mailbox;
mod objects;
mod operation;
mod pdo;
mod problem;
mod realtime;
mod register;
mod scan;
mod sdo;
mod settings;
mod setup;
mod socket;
mod starter;
mod supervisor;
mod sys;
#[cfg(test)]
mod tests;
mod ticker;
mod wire;

pub use pdo::Pdo;
pub use realtime::take_priority;
pub use scan::{Device, scan};
pub use socket::RawSocket;
pub use starter::starting_config;
pub use supervisor::{THREAD_NAME, spawn};
pub use wire::{Interface, Wire};
