//! The threads around the service, and the rings and channels between them.

mod flags;
mod handle;
mod inbox;
mod link;
mod thread;

pub use handle::Handle;
pub use thread::prepare;
