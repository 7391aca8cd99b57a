//! Solved moves from a start that moves or rings.
//!
//! A move has up to three parts, each a problem of its own: a way into the limits, a stop if
//! the solver finds no direct way, and the way to the target.

use super::cancellation::Cancellation;
use super::problem::ControlProblem;
use super::request::SolveRequest;
use super::shape::{JerkArc, excess};
use super::solver::optimise;
use super::unshaped::{self, ROUNDING, least_overshoot};
use super::writer::Writer;
use crate::plan::contract::POSITION_TOLERANCE_M;
use crate::plan::error::PlanError;
use crate::plan::profile::Plan;
use crate::plan::state::Goal;

/// A slow-down to less than this share of the speed is itself made still, since the slow move that
/// follows has little means to cancel ringing.
const DEEP_SLOW_DOWN: f64 = 0.75;

/// The fastest move that ignores the modes, certified for what `cancellation` claims.
pub(super) fn fastest(
    request: &SolveRequest,
    goal: Goal,
    cancellation: &Cancellation,
) -> Result<Plan, PlanError> {
    let builder = MoveBuilder {
        request,
        goal,
        cancellation: *cancellation,
    };
    let mut writer = builder.brake_hard().unwrap_or_else(|| builder.brake());
    let mut problem = builder.problem(&writer);
    // A target within rounding of the plain stop's end counts as reached: the time to close a gap
    // goes with its cube root, so even a tiny one would cost much.
    let unit_m = builder.unit_m(&problem);
    let stop = problem.plain_stop().end().position;
    problem
        .distance
        .take_if(|goal| (*goal - stop).abs() * unit_m < 0.01 * POSITION_TOLERANCE_M);
    writer.follow_plateaus(&problem.unshaped().plateaus, problem.unit_s);
    request.certify(goal, cancellation, writer.finish())
}

/// Whether the start is so far beyond the velocity limit that the way down to it is to be still.
pub(super) fn is_deep_slow_down(request: &SolveRequest) -> bool {
    let limits = request.machine().limits;
    let released = request
        .start
        .setpoint
        .released_velocity_m_per_s(limits.jerk_m_per_s3);
    limits.velocity_m_per_s < DEEP_SLOW_DOWN * released.abs()
}

/// Whether even the hardest braking leaves the travel.
pub(super) fn must_overrun(request: &SolveRequest) -> bool {
    let builder = MoveBuilder {
        request,
        goal: request.goal,
        cancellation: Cancellation::default(),
    };
    let (braked, jerk) = (builder.brake(), request.machine().limits.jerk_m_per_s3);
    let overshoot_m = jerk * least_overshoot(&braked.arc(1.0), builder.limits().1);
    let turn_m = braked.now.position_m + overshoot_m;
    excess(turn_m, overshoot_m, request.goal.travel_m) > POSITION_TOLERANCE_M
}

/// The fastest certified move that the solver finds.
pub(super) fn solve(
    request: &SolveRequest,
    goal: Goal,
    cancellation: &Cancellation,
) -> Option<Plan> {
    // In the last ramp of a still move, nothing is left to cancel.
    if !cancellation.is_partial()
        && let Ok(plan) = fastest(request, goal, cancellation)
    {
        return Some(plan);
    }
    let builder = MoveBuilder {
        request,
        goal,
        cancellation: *cancellation,
    };
    let onwards = |writer: &Writer| {
        builder
            .arrive(writer)
            .or_else(|| builder.arrive(&builder.stop(writer)?))
    };
    let braked = builder.brake();
    let slowed = builder.slow_down(&braked);
    slowed
        .and_then(|writer| onwards(&writer))
        .or_else(|| onwards(&braked))
        .or_else(|| {
            let turned = builder.brake_hard();
            let direct = turned.as_ref().and_then(|turned| builder.arrive(turned));
            direct.or_else(|| builder.arrive(&builder.stop_plainly(&turned.unwrap_or(braked))?))
        })
}

/// Writes the parts of one move.
#[derive(Clone, Copy)]
struct MoveBuilder<'a> {
    request: &'a SolveRequest<'a>,
    goal: Goal,
    cancellation: Cancellation,
}

impl<'a> MoveBuilder<'a> {
    /// The velocity and acceleration limits, where the jerk limit is 1 and time is in seconds.
    fn limits(&self) -> (f64, f64) {
        let limits = self.request.machine().limits;
        let jerk = limits.jerk_m_per_s3;
        (
            limits.velocity_m_per_s / jerk,
            limits.acceleration_m_per_s2 / jerk,
        )
    }

    fn unit_m(&self, problem: &ControlProblem) -> f64 {
        self.request.machine().limits.jerk_m_per_s3 * problem.unit_s.powi(3)
    }

    /// The start after any turns that its speed forces, with its acceleration ramped down to the
    /// limit.
    fn begin(&self) -> Writer<'a> {
        let mut writer = Writer::new(self.request.machine(), &self.request.start);
        writer.follow_plateaus(&self.request.corridor.forced, 1.0);
        let eased = unshaped::ease(&writer.arc(1.0), self.limits().1);
        writer.follow_plateaus(eased.as_slice(), 1.0);
        writer
    }

    /// Brakes at full effort until releasing the brake would end at the velocity limit.
    fn brake(&self) -> Writer<'a> {
        let (mut writer, (speed, acceleration)) = (self.begin(), self.limits());
        let braking = unshaped::brake(&writer.arc(1.0), speed, acceleration);
        writer.follow_plateaus(braking.as_slice(), 1.0);
        writer
    }

    /// Brakes until the slider turns inside its corridor, if the unshaped move would leave that.
    fn brake_hard(&self) -> Option<Writer<'a>> {
        let corridor = &self.request.corridor;
        (!corridor.hard_braking.is_empty()).then(|| {
            let mut writer = Writer::new(self.request.machine(), &self.request.start);
            writer.follow_plateaus(&corridor.forced, 1.0);
            writer.follow_plateaus(&corridor.hard_braking, 1.0);
            writer
        })
    }

    /// Comes down to the velocity limit with nothing ringing, where that is called for.
    ///
    /// Seen from a frame that moves at that limit, this is a stop that never backs up. So it cannot
    /// cancel a servo pole, which the next part does.
    fn slow_down(&self, braked: &Writer) -> Option<Writer<'a>> {
        let (writer, machine) = (self.begin(), self.request.machine());
        let (now, speed) = (writer.arc(1.0), self.limits().0);
        let side = now.released_velocity().signum();
        if !is_deep_slow_down(self.request) || side * now.velocity <= speed {
            return None;
        }
        // A still slow-down that ends past the target only delays the way back. It still pays if
        // the way back is a crawl, which can cancel little.
        let is_crawl = machine
            .modes()
            .iter()
            .any(|mode| speed * mode.exponent.norm_sqr() < 1.0);
        let pays = |writer: &Writer| {
            is_crawl || side * (self.goal.distance_m - writer.now.position_m) > 0.0
        };
        let deadline_s = braked.t_s + braked.arc(1.0).acceleration.abs() + machine.total_period_s();
        let attempt = |cancellation| {
            let goal = Goal::at(0.0);
            let mut problem = MoveBuilder {
                goal,
                cancellation,
                ..*self
            }
            .problem(&writer);
            let start = problem.start.as_mut()?;
            start.velocity -= side * speed / problem.unit_s.powi(2);
            let top = side * (side * start.velocity).max(side * start.released_velocity());
            (problem.distance, problem.velocity) = (None, (top.min(0.0), top.max(0.0)));
            problem.deadline = (deadline_s - writer.t_s) / problem.unit_s;
            extend(&writer, &problem).filter(|slowed| slowed.t_s < deadline_s)
        };
        let modes = self.cancellation.modes_only(machine);
        let without_flatness =
            || (modes.without_flatness() != modes).then(|| attempt(modes.without_flatness()))?;
        pays(braked)
            .then(|| attempt(modes).or_else(without_flatness))?
            .filter(pays)
    }

    /// Comes to rest anywhere in the travel, with nothing ringing.
    fn stop(&self, writer: &Writer<'a>) -> Option<Writer<'a>> {
        let mut problem = self.problem(writer);
        problem.distance = None;
        extend(writer, &problem)
    }

    /// Stops as fast as it can. Right before the end of the travel, a mesh is too coarse to do that.
    fn stop_plainly(&self, writer: &Writer<'a>) -> Option<Writer<'a>> {
        let stop = unshaped::stop(&writer.arc(1.0), self.limits().1);
        let mut stopped = writer.clone();
        stopped.follow_plateaus(&stop.plateaus, 1.0);
        (stopped.t_s > writer.t_s).then_some(stopped)
    }

    /// Goes to the target.
    fn arrive(&self, writer: &Writer) -> Option<Plan> {
        let problem = self.problem(writer);
        optimise(&problem, |profile| {
            let mut whole = writer.clone();
            whole.follow(&profile, problem.unit_s);
            let plan = self
                .request
                .certify(self.goal, &self.cancellation, whole.finish())
                .ok()?;
            Some((plan, whole.t_s - writer.t_s))
        })
    }

    /// The way from where the writer is to the goal.
    fn problem(&self, writer: &Writer) -> ControlProblem {
        let machine = self.request.machine();
        let conditions = self.cancellation.conditions(machine, &writer.end());
        let mut problem = ControlProblem::new(&machine.limits, &conditions, None);
        let from_here = |position_m: f64| position_m - writer.now.position_m;
        let goal = Goal {
            distance_m: from_here(self.goal.distance_m),
            travel_m: (
                from_here(self.goal.travel_m.0),
                from_here(self.goal.travel_m.1),
            ),
        };
        problem.aim_at(&goal, self.unit_m(&problem));

        // A start that misses a limit or a cruise by rounding is on it.
        let mut start: JerkArc = writer.arc(problem.unit_s);
        let limit = problem.acceleration;
        let is_near = |level: &f64| (start.acceleration - level).abs() < 0.01 * ROUNDING * limit;
        let level = [-limit, 0.0, limit].into_iter().find(is_near);
        start.acceleration = level.unwrap_or(start.acceleration);
        let speed = problem.velocity.1.max(start.released_velocity().abs());
        problem.acceleration = limit.max(start.acceleration.abs());
        (problem.start, problem.velocity) = (Some(start), (-speed, speed));
        problem
    }
}

/// The writer after the solution of a problem that is only part of the move.
fn extend<'a>(writer: &Writer<'a>, problem: &ControlProblem) -> Option<Writer<'a>> {
    optimise(problem, |profile| {
        let mut longer = writer.clone();
        longer.follow(&profile, problem.unit_s);
        let length_s = longer.t_s - writer.t_s;
        Some((longer, length_s))
    })
}
