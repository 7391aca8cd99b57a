//! Plans moves from rest and in flight, and keeps the solver busy.

mod draft;
mod flight;
mod planning;
mod takeovers;

pub use draft::{Draft, PathRequest, PlanInputs, Planned, Problem, Solution};
pub use flight::TakeoverDraft;
pub use planning::Planning;
pub use takeovers::{Takeovers, review};
