//! CANopen over EtherCAT: a device's mailbox, objects and PDOs.

pub mod mailbox;
pub mod objects;
pub mod pdo;
pub mod sdo;
