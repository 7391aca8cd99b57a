//! Descriptions from vendors' ESI files (ETG.2000).
//!
//! A [`Library`] finds the file that describes a device, and an [`EsiFile`] reads it. Only the
//! device that is asked for is built in memory.

mod device;
mod dictionary;
mod error;
mod file;
mod library;
mod process_data;
mod slots;
mod xml;

pub use error::EsiError;
pub use file::{EsiFile, Listing};
pub use library::{Found, Library};
