//! The solver from end to end: solve on a mesh, refine, certify, and retry if that fell short.

use super::coarse::CoarseSolution;
use super::extract::RefineOptions;
use super::problem::{Condition, ControlProblem};
use super::refine::refine;
use crate::plan::steps::Grid;
use crate::plan::{Method, Plan, Planner};

/// The nominal sizes of the meshes to try.
const INTERVALS: [u32; 2] = [24, 40];
/// The ways to refine each coarse solution. The first gives the fewest jerk steps and nearly always works;
/// the last keeps every detail, so it starts from a shape that is all but exact.
const OPTIONS: [RefineOptions; 3] = [
    RefineOptions {
        near: 0.6,
        ripple: 0.15,
        radius: 0.5,
    },
    RefineOptions {
        near: 0.3,
        ripple: 1e-3,
        radius: 0.2,
    },
    RefineOptions {
        near: 0.0,
        ripple: 1e-3,
        radius: 0.1,
    },
];
/// A result that is slower than its coarse solution by this share has lost a notch or a hold.
const GAP_TOLERANCE: f64 = 5e-4;
/// The most jerk steps in a solved move. It leaves a plan room for a halt.
const MOST_STEPS: usize = 64;

/// The fastest certified `ocp-s` or `robust` move that the solver finds in place of `fallback`.
pub(super) fn solve(planner: &Planner, method: Method, fallback: &Plan) -> Option<Plan> {
    let (distance_m, longest_s) = (fallback.distance_m(), fallback.duration_s());
    // The fallback's jerk limit is lower where a move lasts too long to time sharper pulses.
    let mut limits = fallback.machine.limits;
    let jerk = limits.jerk_m_per_s3;
    // Rounding the times must not change a level that is held for long: the limit.
    let times = Grid::up_to(1.01 * longest_s);
    limits.acceleration_m_per_s2 = jerk * times.below(limits.acceleration_m_per_s2 / jerk);
    let conditions = conditions(planner, method);
    let problem = ControlProblem::new(&limits, distance_m.abs(), &conditions, longest_s);

    let attempt = |coarse: &CoarseSolution, options| {
        let steps =
            refine(&problem, coarse, options)?.steps(times, problem.unit_s, jerk, distance_m);
        let plan = planner.certify(method, distance_m, steps.as_slice()).ok()?;
        (steps.as_slice().len() <= MOST_STEPS).then_some(plan)
    };
    let mut best: Option<Plan> = None;
    let time_s = |plan: &Option<Plan>| plan.as_ref().map_or(f64::INFINITY, Plan::duration_s);
    for coarse in INTERVALS
        .iter()
        .filter_map(|&intervals| CoarseSolution::find(&problem, intervals))
    {
        for options in OPTIONS {
            let plan = attempt(&coarse, options);
            if time_s(&plan) < time_s(&best) {
                best = plan;
            }
            if time_s(&best) < (1.0 + GAP_TOLERANCE) * coarse.least_duration * problem.unit_s {
                return best;
            }
        }
    }
    best
}

/// What the move must leave at zero. A second mode would add its own entries.
fn conditions(planner: &Planner, method: Method) -> Vec<Condition> {
    let exponent = planner.resonance().exponent();
    let highest_order = i32::from(method == Method::Robust);
    (0..=highest_order)
        .map(|order| Condition { exponent, order })
        .collect()
}
