//! The moves of all axes, from the request to the record.
//!
//! [`admission`] turns a request into a [`spec`], which [`planning`] drafts. The [`queue`] sends the
//! plans to the real-time thread, [`takeovers`] replaces them in [`flight`], and [`records`] says
//! how each move fared. The [`dispatcher`] passes events between them.

mod admission;
mod dispatcher;
mod entry;
mod flight;
mod history;
mod planning;
mod queue;
mod records;
mod spec;
mod stillness;
mod takeovers;

pub use admission::{Admission, HeldJogs, preview};
pub use dispatcher::Dispatcher;
