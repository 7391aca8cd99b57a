//! The way from reset to SAFE-OP.

pub mod bring_up;
pub mod discovery;
pub mod eeprom;
pub mod setup;
