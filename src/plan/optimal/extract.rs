//! From a coarse solution to a shape that gains the same velocity.
//!
//! An interval with less than full jerk becomes a *ledge*: a hold between two ramps that go the
//! same way. Most ledges only mark a corner that lies between two knots; the others are notches in
//! a ramp.

use super::coarse::CoarseSolution;
use super::problem::ControlProblem;
use super::shape::{Plateau, Shape};

/// How much detail is dropped, and how far the rest may move. Each is in units of the mesh's spacing.
#[derive(Clone, Copy, Debug)]
pub(super) struct RefineOptions {
    /// A ledge this near to its neighbour counts as part of it.
    pub near: f64,
    /// A feature this small counts as chatter, which costs jerk steps and gains next to nothing.
    pub ripple: f64,
    /// The first radius of the refinement's trust region.
    pub radius: f64,
}

pub(super) fn extract(
    coarse: &CoarseSolution,
    problem: &ControlProblem,
    options: RefineOptions,
) -> Shape {
    const NOISE: f64 = 1e-6;
    let acceleration_limit = problem.acceleration;
    let peak = coarse
        .levels
        .iter()
        .fold(0.0, |peak, level| level.abs().max(peak));
    let plateau = |level: f64, hold: f64| {
        let size = match level.abs() {
            size if size < NOISE * peak => 0.0,
            size if size > acceleration_limit - NOISE * peak => acceleration_limit,
            size => size,
        };
        Plateau {
            level: size.copysign(level),
            hold,
        }
    };
    let start = Plateau {
        level: coarse.levels[0],
        hold: 0.0,
    };
    let mut shape = Shape {
        start_velocity: problem.start.map(|start| start.velocity),
        plateaus: vec![start],
    };
    for (ends, width) in coarse.levels.windows(2).zip(&coarse.mesh.widths) {
        let hold = width - (ends[1] - ends[0]).abs();
        if hold > NOISE * width {
            shape
                .plateaus
                .push(plateau(0.5 * (ends[0] + ends[1]), hold));
        }
        shape.plateaus.push(plateau(ends[1], 0.0));
    }
    shape.tidy(NOISE * peak);
    resolve_ledges(&mut shape, options.near * coarse.mesh.spacing);

    // Only beside a limit or a cruise is a small feature negligible: its effect there is of
    // second or third order in its size, while that of a notch in a ramp is of first order.
    let ripple = options.ripple * peak.min(coarse.mesh.spacing);
    let is_pinned = |level: f64| level == 0.0 || level.abs() == acceleration_limit;
    shape.merge_where(|a, b| (a - b).abs() <= ripple && (is_pinned(a) || is_pinned(b)));
    shape
}

/// Shares each ledge between its neighbours if one is `near`, or else makes a notch of it.
fn resolve_ledges(shape: &mut Shape, near: f64) {
    let mut index = 1;
    while index + 1 < shape.plateaus.len() {
        let Plateau { level, hold } = shape.plateaus[index];
        let (before, after) = (
            level - shape.plateaus[index - 1].level,
            shape.plateaus[index + 1].level - level,
        );
        let room = before.abs().min(after.abs());
        let is_ledge = level != 0.0 && shape.is_ledge(index);
        if is_ledge && room < near {
            shape.plateaus[index - 1].hold += hold * after / (before + after);
            shape.plateaus[index + 1].hold += hold * before / (before + after);
            shape.plateaus.remove(index);
        } else if is_ledge && room >= 0.5 * hold {
            let depth = (0.25 * hold).copysign(after);
            let corners = [level + depth, level - depth].map(|level| Plateau { level, hold: 0.0 });
            shape.plateaus.splice(index..=index, corners);
            index += 2;
        } else {
            index += 1;
        }
    }
}
