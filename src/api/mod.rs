//! HTTP, Modbus and the page, as thin adapters over the service's command model.

mod connections;
pub mod http;
pub mod modbus;
mod session;
mod throttle;
