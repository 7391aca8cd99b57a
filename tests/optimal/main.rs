//! `ocp-s`, `robust` and `auto`, through the library's public interface.
#![allow(clippy::unwrap_used, clippy::panic)]

mod auto;
mod cases;
mod certified;
mod durations;
mod halting;
#[path = "../planner/machines.rs"]
#[allow(dead_code, reason = "shared with the planner's tests")]
mod machines;
mod reference;
#[path = "../planner/witness.rs"]
mod witness;
