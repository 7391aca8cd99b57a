//! What the second release (commit 1175828) offered beyond the first, under the same rules.
//!
//! `files/` holds that release's configs, and an `openapi.json` and saved estimates that its
//! program wrote.

#[cfg(feature = "daemon")]
mod command_line;
#[cfg(feature = "daemon")]
mod description;
#[cfg(feature = "daemon")]
mod harness;
#[cfg(feature = "daemon")]
mod http;
mod library;
#[cfg(feature = "daemon")]
mod modbus;
#[cfg(feature = "daemon")]
mod stored_files;
