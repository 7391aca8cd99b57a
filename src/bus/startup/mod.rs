//! The way from reset to SAFE-OP.
//!
//! A device's EEPROM or ESI file gives its description. [`choice`] and [`pdo_choice`] fill in from
//! that what the config leaves open, in the config's own terms, and the other files carry it out.

pub mod bring_up;
pub mod channels;
pub mod choice;
pub mod device;
pub mod discovery;
mod drive;
pub mod esi;
pub mod keys;
pub mod mapping;
pub mod pdo_choice;
mod process_data;
mod remap;
mod roles;
pub mod steps;
mod sync;
