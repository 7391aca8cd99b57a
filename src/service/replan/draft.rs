//! All that planning one move takes, so that any thread can do it.

use std::sync::Arc;
use std::time::Instant;

use crate::motion::{
    AxisSet, EndCondition, Leg, Move, Parameters, Path, PathBounds, Segment, Takeover,
};
use crate::plan::{Decision, Goal, Limits, Method, Plan, PlanError, Planner, State, Stillness};
use crate::service::axis::MachineView;
use crate::service::protocol::{
    ByAxis, Code, Error, LegRecord, PathKind, PlanSummary, Preview, PreviewStep,
};
use crate::service::queue::{MoveSpec, Ticket};

/// What a plan rests on, beside its ends. When that changes, the move is planned again.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PlanInputs {
    pub override_factor: f64,
    pub acceleration_factor: f64,
    /// The sum of the revisions of the axes' estimates.
    pub revision: u64,
    /// The sum of the axes' generations, which also count new limits and uncertainties.
    pub generation: u64,
}

impl PlanInputs {
    /// What the plan of a move of these axes should now rest on.
    pub fn of(axes: AxisSet, machine: &MachineView) -> Self {
        let each = || machine.each(axes);
        Self {
            override_factor: each()
                .map(|axis| axis.control.overrides().factor)
                .fold(1.0, f64::min),
            acceleration_factor: each()
                .map(|axis| axis.control.overrides().acceleration_factor)
                .fold(1.0, f64::min),
            revision: each()
                .map(|axis| axis.learning.estimate().revision)
                .fold(0, u64::wrapping_add),
            generation: each().map(|axis| axis.learning.generation()).sum(),
        }
    }
}

/// A move for the real-time thread, and what the service keeps of it.
pub struct Planned {
    pub motion: Arc<Move>,
    pub summary: PlanSummary,
    pub inputs: PlanInputs,
    /// What a pause leaves ringing, if that is above the tolerance.
    pub pause_ringing_m: Option<f64>,
    /// The paths that have only a quick fallback, until the solver has done them.
    pub unsolved: Vec<PathRequest>,
    pub has_new_solution: bool,
}

impl Planned {
    pub fn new(motion: Arc<Move>, summary: PlanSummary, inputs: PlanInputs) -> Self {
        Self {
            motion,
            summary,
            inputs,
            pause_ringing_m: None,
            unsolved: Vec::new(),
            has_new_solution: false,
        }
    }

    pub fn is_pause(&self) -> bool {
        self.inputs.override_factor == 0.0
    }

    pub fn note_solved(&mut self, problem: Problem) {
        self.has_new_solution |= self.unsolved.iter().any(|path| path.problem() == problem);
    }
}

pub struct Draft {
    pub ticket: Ticket,
    pub inputs: PlanInputs,
    pub paths: Vec<PathRequest>,
    pub dwell_cycles: u64,
    pub is_jog: bool,
    pub takeover: Option<Takeover>,
    pub path: PathKind,
    pub end: EndCondition,
}

#[derive(Clone)]
pub struct PathRequest {
    pub planner: Arc<Planner>,
    /// Identifies `planner`, so that the solver's answers can be cached by it.
    pub planner_serial: u64,
    pub axis_limits: Limits,
    /// The move's limits before any override.
    pub own_limits: Limits,
    pub stop_margin: f64,
    pub method: Method,
    pub stillness: Stillness,
    /// The state that the path starts in; `None` is rest.
    pub start: Option<State>,
    pub distance_m: f64,
    pub legs: Vec<LegRequest>,
}

#[derive(Clone)]
pub struct LegRequest {
    pub leg: Leg,
    pub name: String,
    pub parameters: Parameters,
    pub is_referenced: bool,
    pub revision: u64,
}

/// What the solver's answer from rest depends on. A move and its mirror image are one problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Problem {
    /// Stands for the model, the limits and the bound on the overshoot.
    planner_serial: u64,
    length_m: f64,
    method: Method,
    /// Set only for `auto`, since no other method's answer depends on it.
    stillness: Option<Stillness>,
}

#[derive(Clone)]
pub struct Solution {
    decision: Result<Decision, PlanError>,
    planning_s: f64,
}

impl Solution {
    fn timed(decide: impl FnOnce() -> Result<Decision, PlanError>) -> Self {
        let started = Instant::now();
        Self {
            decision: decide(),
            planning_s: started.elapsed().as_secs_f64(),
        }
    }
}

impl PathRequest {
    pub fn problem(&self) -> Problem {
        Problem {
            planner_serial: self.planner_serial,
            length_m: self.distance_m.abs(),
            method: self.method,
            stillness: (self.method == Method::Auto).then_some(self.stillness),
        }
    }

    /// Plans to the end, which may take the solver some milliseconds.
    pub fn solve(&self) -> Solution {
        let goal = Goal {
            distance_m: self.distance_m,
            travel_m: self.room_m(),
        };
        Solution::timed(|| match &self.start {
            Some(start) => self
                .planner
                .decide_from(start, goal, self.method, self.stillness),
            None => self
                .planner
                .decide(self.distance_m, self.method, self.stillness),
        })
    }

    /// The best plan from rest that is quick to make.
    pub fn solve_quickly(&self) -> Solution {
        Solution::timed(|| {
            self.planner
                .decide_quickly(self.distance_m, self.method, self.stillness)
        })
    }

    /// How far the path may reach behind its start and ahead of it.
    pub fn room_m(&self) -> (f64, f64) {
        let bounded = self
            .legs
            .iter()
            .filter(|leg| leg.is_referenced && leg.leg.direction != 0.0);
        bounded.fold(
            (f64::NEG_INFINITY, f64::INFINITY),
            |(behind_m, ahead_m), request| {
                let LegRequest {
                    leg, parameters, ..
                } = request;
                let offset_m = |counts| parameters.scale.metres(counts) - leg.origin_m;
                let (least, greatest) = parameters.travel_counts;
                let a_m = offset_m(least).min(0.0) / leg.direction;
                let b_m = offset_m(greatest).max(0.0) / leg.direction;
                (behind_m.max(a_m.min(b_m)), ahead_m.min(a_m.max(b_m)))
            },
        )
    }

    fn leg_leaving_travel(&self, plan: &Plan) -> Option<&LegRequest> {
        let leaves = |leg: &&LegRequest| {
            leg.is_referenced && !leg.leg.keeps_to_travel(plan, &leg.parameters)
        };
        self.legs.iter().find(leaves)
    }

    /// The solution in our direction and inside the travel, and the reason for its method.
    fn fit(&self, solution: Solution) -> Result<(Plan, Option<String>), Error> {
        let cannot_plan = |error| Code::CannotPlan.because(error);
        let Decision {
            mut plan,
            mut reason,
        } = solution.decision.map_err(cannot_plan)?;
        // Only a plan from rest can have been solved for the way back.
        if self.start.is_none() && plan.distance_m() * self.distance_m < 0.0 {
            plan = plan.mirrored().map_err(cannot_plan)?;
        }
        // A fast short move may swing past its ends; a shaped S-curve never turns back.
        if self.start.is_none() && self.leg_leaving_travel(&plan).is_some() {
            let unfit = plan.method();
            let shaper = if unfit == Method::Robust {
                Method::Zvd
            } else {
                Method::Zv
            };
            plan = self
                .planner
                .plan(self.distance_m, shaper)
                .map_err(cannot_plan)?;
            reason = Some(format!("the path of {unfit} would swing out of the travel"));
        }
        let Some(LegRequest {
            leg, parameters, ..
        }) = self.leg_leaving_travel(&plan)
        else {
            return Ok((plan, reason));
        };
        let (least, greatest) = parameters.travel_counts;
        let [to_m, least_m, greatest_m] =
            [leg.to_counts, least, greatest].map(|counts| parameters.scale.metres(counts));
        Err(Code::OutOfTravel.because(format!(
            "the way to {to_m} m leads outside the travel, {least_m} to {greatest_m} m"
        )))
    }
}

impl Draft {
    pub fn new(
        ticket: Ticket,
        spec: &MoveSpec,
        paths: Vec<PathRequest>,
        inputs: PlanInputs,
        machine: &MachineView,
    ) -> Self {
        Self {
            ticket,
            inputs,
            paths,
            dwell_cycles: (spec.dwell_s / machine.now.cycle_s).ceil() as u64,
            is_jog: !spec.needs_reference,
            takeover: None,
            path: spec.path,
            end: EndCondition::InPosition,
        }
    }

    pub fn solve(&self) -> Result<Planned, Error> {
        self.assemble(PathRequest::solve)
    }

    /// The move, with each path planned by `solve`.
    pub fn assemble(
        &self,
        mut solve: impl FnMut(&PathRequest) -> Solution,
    ) -> Result<Planned, Error> {
        let (mut paths, mut reasons, mut planning_s) = (Vec::new(), Vec::new(), 0.0);
        for request in &self.paths {
            let solution = solve(request);
            planning_s += solution.planning_s;
            let (plan, reason) = request.fit(solution)?;
            reasons.push(reason);
            let path = Path {
                plan,

                bounds: PathBounds {
                    limits: request.axis_limits,
                    own_limits: request.own_limits,
                    travel_m: request.room_m(),
                    stop_margin: request.stop_margin,
                    tolerance_m: request.stillness.tolerance_m,
                },
                legs: request.legs.iter().map(|request| request.leg).collect(),
            };
            if !path.keeps_to_speed() {
                return Err(Code::CannotPlan.because(
                    "with so little jerk the slider would speed up past the axis's velocity limit",
                ));
            }
            paths.push(path);
        }
        let summary = self.summarise(&paths, reasons, planning_s);
        let motion = Move {
            ticket: self.ticket,
            axes: self.legs().map(|request| request.leg.axis).collect(),
            segments: paths
                .into_iter()
                .map(|path| Segment {
                    start_cycle: 0,
                    path,
                })
                .collect(),
            dwell_cycles: self.dwell_cycles,
            is_jog: self.is_jog,
            end: self.end,
            takeover: self.takeover,
        };
        Ok(Planned::new(Arc::new(motion), summary, self.inputs))
    }

    pub fn preview(&self) -> Result<Preview, Error> {
        let Planned {
            motion, summary, ..
        } = self.solve()?;
        let steps = motion.segments[slowest(motion.paths())]
            .path
            .plan
            .jerk_steps();
        Ok(Preview {
            jerk_steps: steps
                .map(|step| PreviewStep {
                    t_s: step.t_s,
                    step_m_per_s3: step.step_m_per_s3,
                })
                .collect(),
            plan: summary,
        })
    }

    fn legs(&self) -> impl Iterator<Item = &LegRequest> {
        self.paths.iter().flat_map(|path| &path.legs)
    }

    /// A draft has at least one path, and that at least one leg.
    fn summarise(
        &self,
        paths: &[Path],
        mut reasons: Vec<Option<String>>,
        planning_s: f64,
    ) -> PlanSummary {
        let legs = self.paths.iter().zip(paths).zip(&reasons).flat_map(
            |((request, Path { plan, .. }), reason)| {
                request.legs.iter().map(|request| {
                    let record = LegRecord {
                        reason: reason.clone(),
                        method: plan.method(),
                        from_m: request.leg.origin_m,
                        to_m: request.parameters.scale.metres(request.leg.to_counts),
                        duration_s: plan.duration_s(),
                        overshoot_m: plan.overshoot_m() * request.leg.direction.abs(),
                        resonance_revision: request.revision,
                        measured_residual_m: None,
                        position_error_m: None,
                        stopped_at_m: None,
                    };
                    (request.name.clone(), record)
                })
            },
        );
        let axes = ByAxis(legs.collect());
        let only = match axes.0.as_slice() {
            [(_, only)] => Some(only),
            _ => None,
        };
        let (first, plan) = (&self.paths[0], &paths[slowest(paths.iter())].plan);
        let plans = || paths.iter().map(|path| &path.plan);
        PlanSummary {
            method: plan.method(),
            reason: reasons.swap_remove(slowest(paths.iter())),
            path: only.is_none().then_some(self.path),
            from_m: only.map(|leg| leg.from_m),
            to_m: only.map(|leg| leg.to_m),
            distance_m: match only {
                Some(_) => plan.distance_m(),
                None => plans().map(Plan::distance_m).fold(0.0, f64::hypot),
            },
            duration_s: plan.duration_s(),
            cycles: plan.cycles(first.legs[0].parameters.cycle_s),
            predicted_residual_m: plans().map(Plan::predicted_residual_m).fold(0.0, f64::max),
            overshoot_m: (axes.values().map(|leg| leg.overshoot_m)).fold(0.0, f64::max),
            resonance_revision: first.legs[0].revision,
            frequency_hz: first.planner.resonance().frequency_hz(),
            planning_s,
            axes,
        }
    }
}

/// The place of the path that takes longest.
fn slowest<'a>(paths: impl Iterator<Item = &'a Path>) -> usize {
    let durations_s = paths.map(|path| path.plan.duration_s()).enumerate();
    (durations_s.max_by(|a, b| a.1.total_cmp(&b.1))).map_or(0, |(place, _)| place)
}
