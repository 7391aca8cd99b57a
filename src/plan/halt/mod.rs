//! Stopping early, from any instant of any move.
//!
//! Three kinds of stop are proposed, and the certifier picks the earliest that is valid:
//! the [`plain`] one, which ignores the base; the move itself with its waiting [`cut`] out; and a
//! [`blend`] of plain stops whose ringing cancels.

mod blend;
mod cut;
mod plain;
mod ringing;

use super::certify::{Claim, certify};
use super::contract::RESIDUAL_TOLERANCE_M;
use super::steps::{Grid, Steps};
use super::{Goal, Limits, Method, Plan};

/// A way to rest from some instant of a plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Stop {
    /// The stop, with the time and position of the plan that it leaves.
    pub plan: Plan,
    /// No still stop was found, so this is the plain one.
    pub is_fallback: bool,
}

impl Plan {
    /// A stop from `at_s`. So far it keeps this plan's limits.
    pub fn stopped(&self, at_s: f64, _limits: Limits) -> Stop {
        Stop {
            plan: self.halted(at_s),
            is_fallback: false,
        }
    }

    /// The same move up to `at_s`, and from there a short stop.
    ///
    /// The result has the same time origin, keeps the limits, stays within [`Self::reach_m`] and
    /// ends no later than this plan, which it equals if nothing is quicker. If this plan leaves
    /// the base still, so does the stop; only an S-curve always stops as fast as it can.
    ///
    /// The work is bounded and nothing is allocated, so a real-time thread can call this.
    pub fn halted(&self, at_s: f64) -> Plan {
        if at_s >= self.duration_s || at_s.is_nan() {
            return self.clone();
        }
        let grid = Grid::up_to(1.01 * self.duration_s.min(at_s.max(0.0) + self.longest_stop_s()));
        let mut halt = Halt {
            plan: self,
            grid,
            from_s: grid.above(at_s.max(0.0)),
            best: None,
        };
        halt.search();
        halt.best.unwrap_or_else(|| self.clone())
    }

    /// A generous bound on any stop. A short stop in a long move needs finer times than the move.
    fn longest_stop_s(&self) -> f64 {
        let limits = &self.machine.limits;
        let speed_up_s = limits.velocity_m_per_s / limits.acceleration_m_per_s2;
        let ramp_s = (limits.velocity_m_per_s / limits.jerk_m_per_s3).sqrt();
        speed_up_s + 4.0 * ramp_s + 12.0 * self.machine.period_s()
    }
}

/// The search for a stop.
struct Halt<'a> {
    plan: &'a Plan,
    grid: Grid,
    /// When the stop may begin to differ from the plan.
    from_s: f64,
    best: Option<Plan>,
}

impl Halt<'_> {
    fn search(&mut self) {
        let plain = plain::Stop::quickest(self, self.from_s);
        let ringing = ringing::Ringing::new(self, plain.end_s);
        let plain_will_do = self.plan.method == Method::SCurve || ringing.is_still_after(&plain);
        if plain_will_do && self.offer(&blend::mix(self, &[(&plain, 1.0)])) {
            return;
        }
        cut::search(self);
        blend::search(self, &plain, &ringing);
    }

    /// The time to beat.
    fn deadline_s(&self) -> f64 {
        self.best.as_ref().unwrap_or(self.plan).duration_s
    }

    /// The plan's steps before the stop.
    fn past(&self) -> Steps {
        let mut steps = Steps::default();
        for step in self
            .plan
            .jerk_steps()
            .take_while(|step| step.t_s < self.from_s)
        {
            steps.add(step.t_s, step.step_m_per_s3);
        }
        steps
    }

    /// Keeps a stop if it is valid and the earliest so far, and says whether it was.
    fn offer(&mut self, steps: &Steps) -> bool {
        let plan = self.plan;
        let claim = Claim {
            target_m: None,
            ..Claim::of(plan.method, &plan.machine, Goal::at(0.0))
        };
        let Ok(stop) = certify(&plan.machine, &plan.start, &claim, steps.as_slice()) else {
            return false;
        };
        let may_ring = plan.method == Method::SCurve || plan.residual_m > RESIDUAL_TOLERANCE_M;
        let accepted = stop.duration_s < self.deadline_s()
            && stop.reach_m.0 >= plan.reach_m.0
            && stop.reach_m.1 <= plan.reach_m.1
            && (may_ring || stop.residual_m <= RESIDUAL_TOLERANCE_M);
        if accepted {
            self.best = Some(stop);
        }
        accepted
    }
}
