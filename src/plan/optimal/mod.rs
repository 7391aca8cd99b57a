//! The methods that need a solver: `ocp-s`, `robust`, and `auto`, which chooses among them all.
//!
//! Each has a fallback that is planned first. The [`solver`] has two stages: a [`coarse`] solution
//! on a [`mesh`] finds which arcs the optimum has, and [`refine`] finds their lengths.

mod auto;
mod coarse;
mod decision;
mod extract;
mod linearise;
mod mesh;
mod problem;
mod refine;
mod shape;
mod simplex;
mod solver;

use self::decision::Effort;
pub use self::decision::{Decision, Stillness};
use self::solver::solve;
use super::error::require_distance;
use super::{Method, Plan, PlanError, Planner};

impl Method {
    /// Whether this method may run the solver, which allocates and can take milliseconds.
    pub const fn needs_solver(self) -> bool {
        matches!(self, Self::OcpS | Self::Robust | Self::Auto)
    }
}

impl Planner {
    /// Plans a move like [`plan`](Self::plan), and says why if it used another method.
    ///
    /// Only `auto` reads `stillness`. The work is bounded by counts, so the result repeats.
    pub fn decide(
        &self,
        distance_m: f64,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        self.decide_with(Effort::Full, distance_m, method, stillness)
    }

    /// Like [`decide`](Self::decide), but never runs the solver: `ocp-s` and `robust` give their
    /// fallbacks, and `auto` chooses among the other methods.
    pub fn decide_quickly(
        &self,
        distance_m: f64,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        self.decide_with(Effort::Quick, distance_m, method, stillness)
    }

    fn decide_with(
        &self,
        effort: Effort,
        distance_m: f64,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        require_distance(distance_m)?;
        let plan = match method {
            Method::Auto => return auto::choose(self, effort, distance_m, stillness),
            Method::OcpS | Method::Robust if distance_m == 0.0 => self.certify(method, 0.0, &[])?,
            Method::OcpS | Method::Robust => {
                return self.solve_or_fall_back(effort, distance_m, method);
            }
            _ => self.plan(distance_m, method)?,
        };
        Ok(Decision { plan, reason: None })
    }

    fn solve_or_fall_back(
        &self,
        effort: Effort,
        distance_m: f64,
        method: Method,
    ) -> Result<Decision, PlanError> {
        let fallback = self.fallback(distance_m, method)?;
        let why = match effort {
            Effort::Quick => "there was no time to solve for it",
            Effort::Full => match solve(self, method, &fallback) {
                Some(plan) if plan.duration_s() <= fallback.duration_s() => {
                    return Ok(Decision { plan, reason: None });
                }
                Some(_) => "the solver found nothing faster",
                None => "the solver found no certified move",
            },
        };
        Ok(Decision {
            reason: Some(format!("{} in place of {method}: {why}", fallback.method())),
            plan: fallback,
        })
    }

    /// The fastest plan that needs no solver and leaves the base as still as `method` does.
    fn fallback(&self, distance_m: f64, method: Method) -> Result<Plan, PlanError> {
        if method == Method::Robust {
            return self.plan(distance_m, Method::Zvd);
        }
        let segments = self.plan(distance_m, Method::OcpJ)?;
        let shaped = self.plan(distance_m, Method::Zv)?;
        Ok(if shaped.duration_s() < segments.duration_s() {
            shaped
        } else {
            segments
        })
    }
}
