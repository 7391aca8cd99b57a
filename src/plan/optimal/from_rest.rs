//! Solved moves from rest, with nothing ringing.

use super::cancellation::Cancellation;
use super::problem::ControlProblem;
use super::request::SolveRequest;
use super::solver::{SolvedProfile, optimise};
use super::writer::Writer;
use crate::plan::profile::Plan;
use crate::plan::s_curve::SCurve;
use crate::plan::state::Goal;
use crate::plan::steps::Grid;

/// The most jerk steps in a move that has a fallback near the optimum. More gain next to nothing.
const MOST_STEPS: usize = 64;

/// The fastest certified move that the solver finds. `fallback` cancels the same modes.
pub(super) fn solve(
    request: &SolveRequest,
    goal: Goal,
    cancellation: &Cancellation,
    fallback: Option<&Plan>,
) -> Option<Plan> {
    let (machine, distance_m) = (request.machine(), goal.distance_m);
    if distance_m == 0.0 {
        return request.certify(goal, cancellation, &[]).ok();
    }
    let gentler = machine.gentler_for(distance_m.abs());
    let mut limits = gentler.as_ref().unwrap_or(machine).limits;
    let jerk = limits.jerk_m_per_s3;
    // Shapers for several modes are too far from the optimum to guide the search.
    let longest_s = fallback
        .filter(|_| machine.poles().len() == 1)
        .map(Plan::duration_s);
    let ample_s = || {
        2.0 * (SCurve::fastest(&limits, distance_m.abs()).duration_s() + machine.total_period_s())
    };
    let times = Grid::up_to(1.01 * longest_s.unwrap_or_else(ample_s));
    // Rounding the times must not change a level that is held for long: the limit.
    limits.acceleration_m_per_s2 = jerk * times.below(limits.acceleration_m_per_s2 / jerk);
    let conditions = cancellation.conditions(machine, &request.start);

    let mut problem = ControlProblem::new(&limits, &conditions, longest_s);
    let unit_m = (jerk * problem.unit_s.powi(3)).copysign(distance_m);
    problem.aim_at(&goal, unit_m);
    optimise(&problem, |profile| {
        let plan = match profile {
            SolvedProfile::Refined(shape) => {
                let steps = shape.steps(times, problem.unit_s, jerk, distance_m);
                let is_too_long = longest_s.is_some() && steps.as_slice().len() > MOST_STEPS;
                request
                    .certify(goal, cancellation, steps.as_slice())
                    .ok()
                    .filter(|_| !is_too_long)
            }
            SolvedProfile::Coarse(mut corners) => {
                corners
                    .iter_mut()
                    .for_each(|corner| corner.1 *= distance_m.signum());
                let mut writer = Writer::new(gentler.as_ref().unwrap_or(machine), &request.start);
                writer.follow(&SolvedProfile::Coarse(corners), problem.unit_s);
                request.certify(goal, cancellation, writer.finish()).ok()
            }
        }?;
        let duration_s = plan.duration_s();
        Some((plan, duration_s))
    })
}
