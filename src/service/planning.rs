//! Plans for the current limits and estimate, and remembers what the solver has found.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::{Code, Error, Estimate, JerkStep, PlanSummary, Preview, Service};
use crate::config::Config;
use crate::motion::{Move, Parameters};
use crate::plan::{self, Decision, Limits, Method, Plan, Planner, Stillness};

const KEPT_PLANNERS: usize = 8;
const KEPT_SOLUTIONS: usize = 256;

/// What a move is to do, apart from where it starts and what it is planned for.
#[derive(Clone, Copy, Debug)]
pub struct Wish {
    pub to_m: f64,
    pub method: Method,
    /// The move keeps to these as well as to the configured limits.
    pub caps: Limits,
    pub dwell_s: f64,
    pub is_jog: bool,
}

/// Everything that rests on one set of limits and one estimate, and goes when they do.
pub struct Planning {
    planner: Arc<Planner>,
    pub stillness: Stillness,
    revision: u64,
    /// For moves with lower limits.
    slower_planners: VecDeque<Arc<Planner>>,
    solutions: VecDeque<(Problem, Arc<Solution>)>,
}

/// What the solver's answer depends on. A move and its mirror image are one problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Problem {
    length_counts: i64,
    method: Method,
    limits: Limits,
    revision: u64,
    /// Only `auto` looks at it.
    stillness: Option<Stillness>,
}

pub struct Solution {
    decision: Result<Decision, Error>,
    planning_s: f64,
}

/// All that planning one move takes, so that any thread can do it.
#[derive(Clone)]
pub struct Order {
    planner: Arc<Planner>,
    stillness: Stillness,
    revision: u64,
    parameters: Parameters,
    wish: Wish,
    from_counts: i64,
    to_counts: i64,
    keeps_to_travel: bool,
}

impl Planning {
    pub fn new(config: &Config, estimate: &Estimate) -> Result<Self, Error> {
        let planner = Planner::new(config.axes[0].limits, estimate.resonance)
            .map_err(|error| Code::InvalidResonance.because(error))?;
        Ok(Self {
            planner: Arc::new(planner),
            stillness: Stillness {
                tolerance_m: config.axes[0].axis.tolerance_m,
                frequency_uncertainty: estimate.frequency_uncertainty,
            },
            revision: estimate.revision,
            slower_planners: VecDeque::new(),
            solutions: VecDeque::new(),
        })
    }

    fn planner_within(&mut self, caps: Limits) -> Result<Arc<Planner>, Error> {
        let configured = self.planner.limits();
        let limits = Limits {
            velocity_m_per_s: caps.velocity_m_per_s.min(configured.velocity_m_per_s),
            acceleration_m_per_s2: caps
                .acceleration_m_per_s2
                .min(configured.acceleration_m_per_s2),
            jerk_m_per_s3: caps.jerk_m_per_s3.min(configured.jerk_m_per_s3),
        };
        let mut known = std::iter::once(&self.planner).chain(&self.slower_planners);
        if let Some(planner) = known.find(|planner| planner.limits() == limits) {
            return Ok(Arc::clone(planner));
        }
        let planner = Planner::new(limits, self.planner.resonance())
            .map(Arc::new)
            .map_err(|error| Code::InvalidLimits.because(error))?;
        self.slower_planners.truncate(KEPT_PLANNERS - 1);
        self.slower_planners.push_front(Arc::clone(&planner));
        Ok(planner)
    }

    pub fn solution(&self, problem: Problem) -> Option<Arc<Solution>> {
        let (_, solution) = self
            .solutions
            .iter()
            .find(|(solved, _)| *solved == problem)?;
        Some(Arc::clone(solution))
    }

    pub fn remember(&mut self, problem: Problem, solution: Solution) {
        self.solutions.truncate(KEPT_SOLUTIONS - 1);
        self.solutions.push_front((problem, Arc::new(solution)));
    }
}

impl Service {
    pub(super) fn order(&mut self, wish: &Wish, from_counts: i64) -> Result<Order, Error> {
        Ok(Order {
            planner: self.planning.planner_within(wish.caps)?,
            stillness: self.planning.stillness,
            revision: self.planning.revision,
            parameters: self.parameters,
            wish: *wish,
            from_counts,
            to_counts: self.parameters.scale.counts(wish.to_m),
            keeps_to_travel: self.axis.referenced,
        })
    }
}

impl Order {
    /// The problem for the solver, if the method has one.
    pub fn problem(&self) -> Option<Problem> {
        self.wish.method.needs_solver().then(|| Problem {
            length_counts: (self.to_counts - self.from_counts).abs(),
            method: self.wish.method,
            limits: self.planner.limits(),
            stillness: (self.wish.method == Method::Auto).then_some(self.stillness),
            revision: self.revision,
        })
    }

    fn distance_m(&self) -> f64 {
        self.parameters
            .scale
            .metres(self.to_counts - self.from_counts)
    }

    /// Plans to the end, which may take the solver some milliseconds.
    pub fn solve(&self) -> Solution {
        let started = Instant::now();
        let decision = self
            .planner
            .decide(self.distance_m(), self.wish.method, self.stillness);
        Solution {
            decision: decision.map_err(cannot_plan),
            planning_s: started.elapsed().as_secs_f64(),
        }
    }

    /// The move on the solver's plan if there is one, or else on the best that is quick to make.
    pub fn to_move(
        &self,
        ticket: u64,
        epoch: u64,
        solution: Option<&Solution>,
    ) -> Result<Move, Error> {
        let started = Instant::now();
        let decision = match solution {
            Some(solution) => {
                self.in_our_direction(solution.decision.as_ref().map_err(Error::clone)?)?
            }
            None => self
                .planner
                .decide_quickly(self.distance_m(), self.wish.method, self.stillness)
                .map_err(cannot_plan)?,
        };
        let Decision { plan, reason } = self.within_travel(decision)?;
        Ok(Move {
            ticket,
            epoch,
            from_counts: self.from_counts,
            to_counts: self.to_counts,
            plan,
            dwell_cycles: (self.wish.dwell_s / self.parameters.cycle_s).ceil() as u64,
            is_jog: self.wish.is_jog,
            resonance_revision: self.revision,
            frequency_hz: self.planner.resonance().frequency_hz(),
            planning_s: started.elapsed().as_secs_f64()
                + solution.map_or(0.0, |solved| solved.planning_s),
            reason,
        })
    }

    pub fn preview(&self) -> Result<Preview, Error> {
        let planned = self.to_move(0, 0, Some(&self.solve()))?;
        let step = |step: plan::JerkStep| JerkStep {
            t_s: step.t_s,
            step_m_per_s3: step.step_m_per_s3,
        };
        Ok(Preview {
            jerk_steps: planned.plan.jerk_steps().map(step).collect(),
            plan: summarise(&planned, &self.parameters),
        })
    }

    fn in_our_direction(&self, solved: &Decision) -> Result<Decision, Error> {
        let plan = match solved.plan.distance_m() == self.distance_m() {
            true => solved.plan.clone(),
            false => self.mirror(&solved.plan)?,
        };
        Ok(Decision {
            plan,
            reason: solved.reason.clone(),
        })
    }

    fn mirror(&self, plan: &Plan) -> Result<Plan, Error> {
        let negate = |step: plan::JerkStep| plan::JerkStep {
            step_m_per_s3: -step.step_m_per_s3,
            ..step
        };
        let steps: Vec<_> = plan.jerk_steps().map(negate).collect();
        self.planner
            .certify(plan.method(), -plan.distance_m(), &steps)
            .map_err(cannot_plan)
    }

    /// A fast short move may swing past its ends. Where the travel has no room for that, a
    /// shaped S-curve takes its place, since that never turns back.
    fn within_travel(&self, decision: Decision) -> Result<Decision, Error> {
        let fits = |plan: &Plan| {
            !self.keeps_to_travel
                || self
                    .parameters
                    .allows_path(self.from_counts, plan.reach_m())
        };
        if fits(&decision.plan) {
            return Ok(decision);
        }
        let unfit = decision.plan.method();
        let shaper = if unfit == Method::Robust {
            Method::Zvd
        } else {
            Method::Zv
        };
        let plan = self
            .planner
            .plan(self.distance_m(), shaper)
            .map_err(cannot_plan)?;
        if fits(&plan) {
            let reason = format!("the path of {unfit} would swing out of the travel");
            return Ok(Decision {
                plan,
                reason: Some(reason),
            });
        }
        let metres = |counts| self.parameters.scale.metres(counts);
        let (least, greatest) = self.parameters.travel_counts;
        Err(Code::OutOfTravel.because(format!(
            "the target, {} m, is outside the travel, {} to {} m",
            metres(self.to_counts),
            metres(least),
            metres(greatest),
        )))
    }
}

fn cannot_plan(error: plan::PlanError) -> Error {
    Code::CannotPlan.because(error)
}

pub fn summarise(planned: &Move, parameters: &Parameters) -> PlanSummary {
    let plan = &planned.plan;
    PlanSummary {
        method: plan.method(),
        reason: planned.reason.clone(),
        from_m: parameters.scale.metres(planned.from_counts),
        to_m: parameters.scale.metres(planned.to_counts),
        distance_m: plan.distance_m(),
        duration_s: plan.duration_s(),
        cycles: plan.cycles(parameters.cycle_s),
        predicted_residual_m: plan.predicted_residual_m(),
        resonance_revision: planned.resonance_revision,
        frequency_hz: planned.frequency_hz,
        planning_s: planned.planning_s,
    }
}
