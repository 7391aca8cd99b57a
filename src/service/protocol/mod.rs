//! What every interface can ask, and what it is told.

mod by_axis;
mod error;
mod record;
mod reply;
mod request;
mod status;

pub use by_axis::ByAxis;
pub use error::{Code, Error};
pub use record::*;
pub use reply::{Pending, Reply};
pub use request::*;
pub use status::*;

/// The present time, in RFC 3339.
pub fn timestamp() -> String {
    let now = std::time::SystemTime::now().max(std::time::UNIX_EPOCH);
    humantime::format_rfc3339_millis(now).to_string()
}

/// The name that an enum's value has in JSON, for logs and labels.
pub fn name_of(value: impl serde::Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::String(name)) => name,
        _ => String::new(),
    }
}
