//! `ocp-s`, `robust` and `auto`, through the library's public interface.
#![allow(clippy::unwrap_used, clippy::panic)]

mod any_state;
mod auto;
mod cases;
mod certified;
mod durations;
mod figures;
mod from_state;
mod halting;
#[path = "../planner/machines.rs"]
#[allow(dead_code, reason = "shared with the planner's tests")]
mod machines;
mod models;
mod overshoot;
mod plant;
mod reference;
#[path = "../planner/witness.rs"]
mod witness;
