//! What a device says about itself, from its EEPROM or its vendor's ESI file.
//!
//! Both yield a [`Description`]. It holds facts and makes no choices, so the virtual drive can
//! share it with the master.

mod device;
mod dictionary;
pub mod eeprom;
pub mod esi;
mod pdo;
#[cfg(test)]
pub mod tests;

pub use crate::config::Transition;
pub use device::{
    ClockMode, Coe, Description, Fmmu, Identity, InitCommand, MODULAR_SERVO, Module, Protocols,
    Slot, SyncManager, SyncManagerKind, SyncSignal,
};
pub use dictionary::{Access, Variable};
pub use pdo::{Direction, Entry, Pdo};
