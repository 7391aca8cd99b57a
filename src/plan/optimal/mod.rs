//! The methods that need a solver.

use super::{Method, Plan, PlanError, Planner};

/// When the base counts as still, and how well its frequency is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stillness {
    /// The amplitude below which the base is still.
    pub tolerance_m: f64,
    /// The relative half-width of the band that holds the true frequency.
    pub frequency_uncertainty: f64,
}

impl Default for Stillness {
    fn default() -> Self {
        Self {
            tolerance_m: 0.5e-6,
            frequency_uncertainty: 0.01,
        }
    }
}

/// A plan, and why it was chosen.
#[derive(Clone, Debug)]
pub struct Decision {
    /// The plan.
    pub plan: Plan,
    /// Why it is not plainly of the method asked for.
    pub reason: Option<String>,
}

impl Method {
    /// Whether planning runs the solver.
    pub fn needs_solver(self) -> bool {
        matches!(self, Self::OcpS | Self::Robust | Self::Auto)
    }
}

impl Planner {
    /// Plans by any method.
    pub fn decide(
        &self,
        distance_m: f64,
        method: Method,
        stillness: Stillness,
    ) -> Result<Decision, PlanError> {
        self.decide_quickly(distance_m, method, stillness)
    }

    /// Plans without the solver.
    pub fn decide_quickly(
        &self,
        distance_m: f64,
        method: Method,
        _: Stillness,
    ) -> Result<Decision, PlanError> {
        let fallback = match method {
            Method::OcpS | Method::Auto => Method::OcpJ,
            Method::Robust => Method::Zvd,
            other => other,
        };
        let reason = (fallback != method).then(|| "the solver has not run".into());
        Ok(Decision {
            plan: self.plan(distance_m, fallback)?,
            reason,
        })
    }
}
