//! The methods that need a solver: `ocp-s`, `robust`, and `auto`, which chooses among them all.
//!
//! [`from_rest`] and [`from_state`] put a [`request`] as a control [`problem`]. The [`solver`] has
//! two stages: a [`coarse`] solution on a [`mesh`] finds which arcs the optimum has, and [`refine`]
//! finds their lengths. An *unshaped* profile is the fastest one that ignores the modes.

mod auto;
mod cancellation;
mod coarse;
mod corridor;
mod decision;
mod extract;
mod from_rest;
mod from_state;
mod linearise;
mod mesh;
mod problem;
mod refine;
mod request;
mod settling;
mod shape;
mod simplex;
mod solver;
mod transcription;
mod travel;
mod unshaped;
mod writer;

use self::cancellation::Cancellation;
use self::decision::Effort;
pub use self::decision::{Decision, Stillness};
use self::request::SolveRequest;
use super::contract::RESIDUAL_TOLERANCE_M;
use super::error::PlanError;
use super::method::Method;
use super::planner::Planner;
use super::profile::Plan;
use super::state::{Goal, State};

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
        decide(
            &SolveRequest::from_rest(self, distance_m)?,
            Effort::Full,
            method,
            stillness,
        )
    }

    /// Like [`decide`](Self::decide), but never runs the solver: `ocp-s` and `robust` give their
    /// fallbacks, and `auto` chooses among the other methods.
    pub fn decide_quickly(
        &self,
        distance_m: f64,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        decide(
            &SolveRequest::from_rest(self, distance_m)?,
            Effort::Quick,
            method,
            stillness,
        )
    }

    /// Plans the way from any state to rest at a goal, inside its travel. Time 0 and position 0 of
    /// the plan are that start, and a start beyond the limits first brakes into them.
    ///
    /// This always runs the solver. `robust` stands in for `zvd`, and `ocp-s` for the other methods
    /// that have none.
    ///
    /// ```
    /// use stillpoint::plan::{Goal, Limits, Method, Planner, Stillness};
    /// use stillpoint::resonance::Resonance;
    ///
    /// let limits = Limits { velocity_m_per_s: 1.5, acceleration_m_per_s2: 20.0, jerk_m_per_s3: 800.0 };
    /// let planner = Planner::new(limits, Resonance::new(25.0, 500.0, 15e6, 5e3)?)?;
    /// let running = planner.plan(0.2, Method::OcpJ)?;
    ///
    /// // After 80 ms the target turns out to be at 0.15 m.
    /// let state = planner.state_along(&running, 0.08);
    /// let goal = Goal::at(0.15 - running.sample(0.08).position_m);
    /// let next = planner.decide_from(&state, goal, Method::OcpS, Stillness::default())?.plan;
    /// assert_eq!(next.sample(0.0).velocity_m_per_s, running.sample(0.08).velocity_m_per_s);
    /// assert!(next.predicted_residual_m() < 1e-9);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn decide_from(
        &self,
        state: &State,
        goal: Goal,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        let solved = match method {
            Method::Auto => Method::Auto,
            Method::Zvd | Method::Robust => Method::Robust,
            _ => Method::OcpS,
        };
        let mut decision = decide(
            &SolveRequest::new(self, state, goal)?,
            Effort::Full,
            solved,
            stillness,
        )?;
        if solved != method && decision.reason.is_none() {
            decision.reason = Some(format!(
                "{solved} in place of {method}: only the solver plans from a state"
            ));
        }
        Ok(decision)
    }
}

fn decide(
    request: &SolveRequest,
    effort: Effort,
    method: Method,
    stillness: Stillness,
) -> Result<Decision, PlanError> {
    let is_trivial = request.start.is_rest() && request.goal.distance_m == 0.0;
    let plan = match method {
        Method::Auto => return auto::choose(request, effort, stillness),
        Method::OcpS | Method::Robust if is_trivial => request.planner.certify(method, 0.0, &[])?,
        Method::OcpS | Method::Robust => return solve_or_fall_back(request, effort, method),
        _ => request.planner.plan(request.goal.distance_m, method)?,
    };
    Ok(Decision { plan, reason: None })
}

fn solve_or_fall_back(
    request: &SolveRequest,
    effort: Effort,
    method: Method,
) -> Result<Decision, PlanError> {
    let fallback = request.fallback(method);
    let solve = |method| {
        travel::solve(
            request,
            &Cancellation::of(method, request.machine()),
            fallback.as_ref(),
        )
    };
    let has_tail = |plan: &Plan| plan.predicted_tail_m() > RESIDUAL_TOLERANCE_M;
    // A fallback that leaves a servo pole's tail is no match for a solution that does not.
    let beats = |fallback: &Plan, plan: &Plan| {
        fallback.duration_s() < plan.duration_s() && (has_tail(plan) || !has_tail(fallback))
    };
    let why = match effort {
        Effort::Quick => "there was no time to solve for it",
        Effort::Full => match (solve(method), &fallback) {
            (Some(plan), Some(fallback)) if beats(fallback, &plan) => {
                "the solver found nothing faster"
            }
            (Some(plan), _) => {
                let reason = has_tail(&plan).then(|| {
                    let room = match request.planner.overshoot_m().is_finite() {
                        true => "overshoot_m and the travel",
                        false => "the travel",
                    };
                    format!("the servo's tail is left to fade: no move that cancels it was found inside {room}")
                });
                return Ok(Decision { plan, reason });
            }
            (None, _) => "the solver found no certified move",
        },
    };
    let may_use_ocp_s = fallback.is_none() && method == Method::Robust && effort == Effort::Full;
    let ocp_s = may_use_ocp_s.then(|| solve(Method::OcpS)).flatten();
    let plan = fallback.or(ocp_s).ok_or(PlanError::Unsolved { method })?;
    Ok(Decision {
        reason: Some(format!("{} in place of {method}: {why}", plan.method())),
        plan,
    })
}
