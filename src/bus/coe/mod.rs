//! CANopen over EtherCAT: a device's objects and PDOs.

pub mod objects;
pub mod pdo;
pub mod sdo;
