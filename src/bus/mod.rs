//! The EtherCAT master.
//!
//! The [`supervisor`] owns the thread and starts again after every failure. [`startup`] takes the
//! devices to SAFE-OP, and [`cyclic`] takes them to OP and steps the
//! [`Cyclic`](crate::motion::Cyclic) client once for each exchange of process data.

mod coe;
mod cyclic;
pub mod description;
mod device_error;
mod error;
mod scan;
mod settings;
mod startup;
mod supervisor;
#[cfg(test)]
mod tests;
mod transport;

pub use cyclic::realtime::{prefault, take_priority};
pub use scan::{ListedDevice, ListedPdo, scan, starting_config};
pub use supervisor::{THREAD_NAME, check_esi, spawn};
pub use transport::socket::RawSocket;
pub use transport::wire::{Interface, Wire};
