//! One EtherCAT SubDevice: a controller chip, and the firmware that talks to it.
//!
//! Every device is built from a description: one of the [`catalogue`]'s, or a [`vendor`]'s. From
//! it come the [`eeprom`], the [`objects`] of the dictionary, and the [`demands`] on a MainDevice.

mod al;
mod bytes;
mod catalogue;
mod chip;
mod clock;
mod demands;
pub(super) mod dictionary;
mod drive;
pub(super) mod eeprom;
mod firmware;
pub(super) mod frame;
mod layout;
mod mailbox;
mod object;
mod objects;
mod sdo;
mod sensor_input;
mod state;
mod vendor;

pub(super) use al::AlState;
pub(super) use catalogue::neighbour;
pub(super) use clock::Position;
pub(super) use drive::drive;
pub(super) use firmware::Device;
