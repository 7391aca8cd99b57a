//! The entry point: checks a request, runs its method and certifies the result.

use super::certify::certify;
use super::machine::Machine;
use super::ocp_j::OcpJ;
use super::s_curve::SCurve;
use super::steps::Steps;
use super::{JerkStep, Limits, Method, Plan, PlanError, Stillness, contract, fir, shaper};
use crate::resonance::{Model, Resonance};

/// Plans moves for one set of limits and one resonance.
///
/// It remembers the work that all distances share, so keep it until either changes.
#[derive(Clone, Debug)]
pub struct Planner {
    machine: Machine,
    ocp_j: OcpJ,
}

impl Planner {
    /// A planner, if the limits and the resonance are inside the [contract].
    pub fn new(limits: Limits, resonance: Resonance) -> Result<Self, PlanError> {
        Machine::new(limits, resonance).map(Self::on)
    }

    /// A planner for every mode and servo pole of a model.
    pub fn with_model(limits: Limits, model: Model) -> Result<Self, PlanError> {
        Self::new(limits, model.first())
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
        if distance_m == 0.0 && !method.needs_solver() {
            return self.certify(method, 0.0, &[]);
        }
        match self.machine.gentler_for(distance_m.abs()) {
            Some(machine) if !method.needs_solver() => {
                Self::on(machine).construct(distance_m, method)
            }
            _ => self.construct(distance_m, method),
        }
    }

    fn on(machine: Machine) -> Self {
        let ocp_j = OcpJ::new(&machine);
        Self { machine, ocp_j }
    }

    /// Runs a method, or the next one down where it finds no move.
    fn construct(&self, distance_m: f64, method: Method) -> Result<Plan, PlanError> {
        let Machine { limits, resonance } = &self.machine;
        let s_curve = || SCurve::fastest(limits, distance_m.abs());
        let steps = &mut Steps::default();
        match method {
            Method::OcpJ => {
                if self.ocp_j.write_best(distance_m, steps).is_none() {
                    return self.construct(distance_m, Method::Zv);
                }
            }
            Method::OcpJPaper => {
                if self.ocp_j.write_as_paper(distance_m, steps).is_none() {
                    return self.construct(distance_m, Method::OcpJ);
                }
            }
            Method::SCurve => s_curve().write(distance_m, &shaper::UNSHAPED, steps),
            Method::Zv => s_curve().write(distance_m, &shaper::zv(resonance), steps),
            Method::Zvd => s_curve().write(distance_m, &shaper::zvd(resonance), steps),
            Method::Fir => {
                let curve = fir::fastest(&self.machine, distance_m.abs());
                curve.write(distance_m, &shaper::UNSHAPED, steps);
            }
            Method::OcpS | Method::Robust | Method::Auto => {
                return Ok(self.decide(distance_m, method, Stillness::default())?.plan);
            }
        }
        self.certify(method, distance_m, steps.as_slice())
    }

    /// Makes a plan of jerk steps in order of time, if they pass the independent check.
    pub(crate) fn certify(
        &self,
        method: Method,
        distance_m: f64,
        steps: &[JerkStep],
    ) -> Result<Plan, PlanError> {
        certify(&self.machine, method, Some(distance_m), steps)
    }
}
