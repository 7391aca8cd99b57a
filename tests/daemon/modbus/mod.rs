//! Modbus TCP.

mod commands;
mod handshake;
mod plc;
mod reconnects;
