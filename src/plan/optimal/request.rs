//! What a decision is about: a start, a goal, and the modes and servo poles to cancel.

use super::cancellation::Cancellation;
use super::corridor::Corridor;
use crate::plan::certify::{Claim, certify};
use crate::plan::contract::{
    ACCELERATION_M_PER_S2, DISTANCE_M, POSITION_TOLERANCE_M, RESIDUAL_TOLERANCE_M, VELOCITY_M_PER_S,
};
use crate::plan::error::{PlanError, at_most, require_distance};
use crate::plan::knot::JerkStep;
use crate::plan::machine::Machine;
use crate::plan::method::Method;
use crate::plan::planner::Planner;

use crate::plan::profile::Plan;
use crate::plan::state::{Goal, Start, State};

/// A start and a goal that are inside the contract.
pub(super) struct SolveRequest<'a> {
    pub planner: &'a Planner,
    pub start: Start,
    /// Its travel is the corridor's span.
    pub goal: Goal,
    pub corridor: Corridor,
}

impl<'a> SolveRequest<'a> {
    pub fn from_rest(planner: &'a Planner, distance_m: f64) -> Result<Self, PlanError> {
        require_distance(distance_m)?;
        Ok(Self::bounded(
            planner,
            Start::default(),
            Goal::at(distance_m),
        ))
    }

    pub fn new(planner: &'a Planner, state: &State, goal: Goal) -> Result<Self, PlanError> {
        const MOST_RINGING_M: f64 = 1.0;
        let within = |name, value: f64, least: f64, greatest: f64| match (least..=greatest)
            .contains(&value)
        {
            true => Ok(()),
            false => Err(PlanError::OutOfRange {
                name,
                value,
                least,
                greatest,
            }),
        };
        let (velocity, acceleration) = (state.velocity_m_per_s(), state.acceleration_m_per_s2());
        let mut start = Start::new(&planner.machine, state);
        let poles = planner.machine.poles().iter().zip(&start.sums);
        let ringing_m: f64 = poles.map(|(pole, &sum)| pole.amplitude_m(sum)).sum();
        // A plan may itself exceed the largest limits by their tolerance.
        for (name, value, most) in [
            (
                "the start's velocity_m_per_s",
                velocity,
                2.0 * VELOCITY_M_PER_S.end(),
            ),
            (
                "the start's acceleration_m_per_s2",
                acceleration,
                2.0 * ACCELERATION_M_PER_S2.end(),
            ),
            ("distance_m", goal.distance_m, *DISTANCE_M.end()),
        ] {
            within(name, value, -most, most)?;
        }
        within(
            "the start's ringing in metres",
            ringing_m,
            0.0,
            MOST_RINGING_M,
        )?;
        let (low_m, high_m) = goal.travel_m;
        within("the low end of travel_m", low_m, f64::NEG_INFINITY, high_m)?;
        let (low_m, high_m) = (low_m.min(0.0), high_m.max(0.0));
        let slack_m = POSITION_TOLERANCE_M;
        within(
            "distance_m",
            goal.distance_m,
            low_m - slack_m,
            high_m + slack_m,
        )?;

        // What a still plan leaves by rounding is no reason to solve from a state.
        if velocity == 0.0 && acceleration == 0.0 && ringing_m < 0.01 * RESIDUAL_TOLERANCE_M {
            start = Start::default();
        }
        let distance_m = goal.distance_m.clamp(low_m, high_m);
        let goal = Goal {
            distance_m: if distance_m.abs() < *DISTANCE_M.start() {
                0.0
            } else {
                distance_m
            },
            travel_m: (low_m, high_m),
        };
        Ok(Self::bounded(planner, start, goal))
    }

    fn bounded(planner: &'a Planner, start: Start, goal: Goal) -> Self {
        let corridor = Corridor::new(&planner.limits(), &start, goal, planner.overshoot_m());
        let travel_m = corridor.span_m;
        Self {
            planner,
            start,
            goal: Goal { travel_m, ..goal },
            corridor,
        }
    }

    pub fn machine(&self) -> &'a Machine {
        &self.planner.machine
    }

    /// Whether the bound on the overshoot leaves a move any say in when the servo's tails are
    /// within a tolerance. A step back from the bound cancels the pole's gain times the bound.
    pub fn can_shorten_tails_to(&self, tolerance_m: f64) -> bool {
        /// With less, the move would gain under a quarter of the pole's time constant.
        const LEAST_SHARE: f64 = 0.25;
        let gain: f64 = (self.machine().servo_poles().iter())
            .map(|pole| pole.gain.abs())
            .sum();
        let overshoot_m = self.planner.overshoot_m();
        overshoot_m.is_infinite() || gain * overshoot_m >= LEAST_SHARE * tolerance_m
    }

    /// The plan, if it stays inside the corridor.
    pub fn confine(&self, plan: Plan) -> Result<Plan, PlanError> {
        let (method, travel_m) = (plan.method(), self.corridor.reach_m);
        if !self.corridor.forced.is_empty() {
            let overrun_m = self.corridor.overrun_m(&plan);
            at_most(
                "overshoot_m after its turn",
                overrun_m,
                POSITION_TOLERANCE_M,
            )
            .map_err(|flaw| PlanError::Uncertified { method, flaw })?;
        }
        let (least_m, greatest_m) = plan.reach_m();
        if travel_m.0 <= least_m && greatest_m <= travel_m.1 {
            return Ok(plan);
        }
        let claim = Claim {
            cancelled: plan.cancelled,
            travel_m,
            ..Claim::of(method, &plan.machine, self.goal)
        };
        certify(
            &plan.machine,
            &self.start,
            &claim,
            &plan.jerk_steps().collect::<Vec<_>>(),
        )
    }

    /// Certifies a profile for a goal, which is this request's, or leaves out the travel.
    pub fn certify(
        &self,
        goal: Goal,
        cancellation: &Cancellation,
        steps: &[JerkStep],
    ) -> Result<Plan, PlanError> {
        let claim = Claim {
            cancelled: cancellation.cancelled(),
            ..Claim::of(
                cancellation.method(),
                self.machine(),
                Goal::at(goal.distance_m),
            )
        };
        let plan = certify(self.machine(), &self.start, &claim, steps)?;
        match goal == self.goal {
            true => self.confine(plan),
            false => Ok(plan),
        }
    }

    /// The plan of a method that needs no solver. Those start only from rest.
    pub fn closed_form(&self, method: Method) -> Option<Plan> {
        if !self.start.is_rest() {
            return None;
        }
        self.confine(self.planner.plan(self.goal.distance_m, method).ok()?)
            .ok()
    }

    /// The fastest plan that needs no solver and leaves the base as still as `method` does.
    pub fn fallback(&self, method: Method) -> Option<Plan> {
        let methods: &[Method] = match method {
            Method::Robust => &[Method::Zvd],
            _ => &[Method::OcpJ, Method::Zv],
        };
        let plans = methods
            .iter()
            .filter_map(|&method| self.closed_form(method));
        plans.min_by(|a, b| a.duration_s().total_cmp(&b.duration_s()))
    }
}
