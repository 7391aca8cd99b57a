//! The entry point: checks a request, runs its method and certifies the result.

use super::certify::certify;
use super::machine::Machine;
use super::s_curve::SCurve;
use super::steps::Steps;
use super::{JerkStep, Limits, Method, Plan, PlanError, contract, fir, shaper};
use crate::resonance::Resonance;

/// Plans moves for one set of limits and one resonance.
///
/// Making one does the work that all distances share, so keep it until either changes.
#[derive(Clone, Debug)]
pub struct Planner {
    machine: Machine,
}

impl Planner {
    /// A planner, if the limits and the resonance are inside the [contract].
    pub fn new(limits: Limits, resonance: Resonance) -> Result<Self, PlanError> {
        let machine = Machine::new(limits, resonance)?;
        Ok(Self { machine })
    }

    /// The limits that every plan keeps.
    pub fn limits(&self) -> Limits {
        self.machine.limits
    }

    /// The resonance that the plans avoid.
    pub fn resonance(&self) -> Resonance {
        self.machine.resonance
    }

    /// Plans a move of a signed distance, from rest to rest.
    ///
    /// Except for `ocp-s`, `robust` and `auto`, which run a solver, this does not allocate.
    pub fn plan(&self, distance_m: f64, method: Method) -> Result<Plan, PlanError> {
        contract::require_distance(distance_m)?;
        if distance_m == 0.0 {
            return self.certify(method, 0.0, &[]);
        }
        let length_m = distance_m.abs();
        let gentler = self.machine.gentler_for(length_m);
        let machine = gentler.as_ref().unwrap_or(&self.machine);
        let s_curve = || SCurve::fastest(&machine.limits, length_m);
        let mut steps = Steps::default();
        let mut method = method;
        match method {
            Method::SCurve => s_curve().write(distance_m, &shaper::UNSHAPED, &mut steps),
            Method::Zvd => {
                s_curve().write(distance_m, &shaper::zvd(&machine.resonance), &mut steps)
            }
            Method::Fir => {
                fir::fastest(machine, length_m).write(distance_m, &shaper::UNSHAPED, &mut steps)
            }
            _ => {
                method = Method::Zv;
                s_curve().write(distance_m, &shaper::zv(&machine.resonance), &mut steps);
            }
        }
        certify(machine, method, Some(distance_m), steps.as_slice())
            .map_err(|flaw| PlanError::Uncertified { method, flaw })
    }

    /// Makes a plan of jerk steps in order of time, if they pass the independent check.
    pub(crate) fn certify(
        &self,
        method: Method,
        distance_m: f64,
        steps: &[JerkStep],
    ) -> Result<Plan, PlanError> {
        certify(&self.machine, method, Some(distance_m), steps)
            .map_err(|flaw| PlanError::Uncertified { method, flaw })
    }
}
