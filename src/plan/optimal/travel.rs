//! Solves a request inside its travel.
//!
//! The travel makes the programs larger, so it comes in only where the free solution leaves it.

use super::cancellation::Cancellation;
use super::request::SolveRequest;
use super::{from_rest, from_state};
use crate::plan::contract::RESIDUAL_TOLERANCE_M;
use crate::plan::profile::Plan;
use crate::plan::state::Goal;

/// The share of the free solution's overshoot, or of the bound on it, that the travel must allow for a servo pole.
const LEAST_ROOM: f64 = 0.25;

/// The fastest certified move that the solver finds. `fallback` cancels the same modes.
///
/// A servo pole is cancelled only by passing the target and coming back. Where the travel has no
/// room for that, the move leaves the poles to fade.
pub(super) fn solve(
    request: &SolveRequest,
    cancellation: &Cancellation,
    fallback: Option<&Plan>,
) -> Option<Plan> {
    let attempt = |goal, fallback| match request.start.is_rest() {
        true => from_rest::solve(request, goal, cancellation, fallback),
        false => from_state::solve(request, goal, cancellation),
    };
    if from_state::must_overrun(request) {
        return None;
    }
    let Goal {
        distance_m,
        travel_m,
    } = request.goal;
    let modes_only = cancellation.modes_only(request.machine());
    let has_poles = modes_only != *cancellation;
    let needs_room = modes_only.cancelled() != cancellation.cancelled();
    let solution = attempt(Goal::at(distance_m), fallback).and_then(|free| {
        let reach_m = free.reach_m();
        // Under a bound on the overshoot, a move waits just past its target for as long as it takes.
        let is_enough = |room_m: f64, used_m: f64| {
            room_m >= LEAST_ROOM * used_m.min(request.planner.overshoot_m())
        };
        let has_room = is_enough(travel_m.1 - distance_m, reach_m.1 - distance_m)
            && is_enough(distance_m - travel_m.0, distance_m - reach_m.0)
            && request.can_shorten_tails_to(RESIDUAL_TOLERANCE_M);
        let bounded = || (has_room || !needs_room).then(|| attempt(request.goal, None))?;
        request.confine(free).ok().or_else(bounded)
    });
    solution.or_else(|| has_poles.then(|| solve(request, &modes_only, fallback))?)
}
