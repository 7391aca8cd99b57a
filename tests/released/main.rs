//! What version 0.1.0 (commit 5f1c59b) offered. These tests allow additions, and are never edited:
//! if one fails, the product has broken a promise.
//!
//! `files/` holds that version's configs, and a `resonance.json` and an `openapi.json` that its
//! program wrote. `STILLPOINT_PROGRAM` names another program to test, such as that one.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[cfg(feature = "daemon")]
mod command_line;
#[cfg(feature = "daemon")]
mod harness;
#[cfg(feature = "daemon")]
mod http;
mod library;
#[cfg(feature = "daemon")]
mod modbus;
#[cfg(feature = "daemon")]
mod schema;
mod second;
#[cfg(feature = "daemon")]
mod stored_files;
