//! The entry point: checks a request, runs its method and certifies the result.

use super::certify::{Claim, certify};
use super::contract::{DISTANCE_M, OVERSHOOT_M};
use super::error::{PlanError, require, require_distance};
use super::fir;
use super::knot::JerkStep;
use super::machine::{Limits, LineAxis, Machine};
use super::method::Method;
use super::ocp_j::OcpJ;
use super::profile::Plan;
use super::s_curve::SCurve;
use super::shaper::{Shaper, UNSHAPED};
use super::state::{Goal, Start, State};
use super::steps::Steps;
use crate::resonance::{Model, Resonance};

/// Plans moves for one set of limits and one model.
///
/// It remembers the work that all distances share, so keep it until either changes.
#[derive(Clone, Debug)]
pub struct Planner {
    pub(super) machine: Machine,
    ocp_j: OcpJ,
    overshoot_m: f64,
}

impl Planner {
    /// A planner, if the limits and the resonance are inside the [contract](super::contract).
    pub fn new(limits: Limits, resonance: Resonance) -> Result<Self, PlanError> {
        Self::with_model(limits, resonance.into())
    }

    /// A planner for every mode and servo pole of a model.
    pub fn with_model(limits: Limits, model: Model) -> Result<Self, PlanError> {
        Machine::new(limits, &model).map(Self::on)
    }

    /// A planner for the length of a straight line, which keeps each axis's limits and leaves
    /// each axis's modes still. Axes that have the same mode or pole share one entry for it.
    pub fn for_line(axes: &[LineAxis]) -> Result<Self, PlanError> {
        Machine::for_line(axes).map(Self::on)
    }

    /// A planner for the same modes and servo poles under other limits.
    pub fn with_limits(&self, limits: Limits) -> Result<Self, PlanError> {
        Ok(Self {
            overshoot_m: self.overshoot_m,
            ..Self::on(self.machine.with_limits(limits.checked()?))
        })
    }

    /// This planner with a bound on the [overshoot](Plan::overshoot_m) of `ocp-s`, `robust` and
    /// `auto`, whatever they fall back to, and of every move from a state. A new planner's bound
    /// is infinite, and so is one of 100 m or more. On a line the bound is along its length, and each axis has its share.
    ///
    /// A slider that is too fast to keep the bound goes as far as the fastest move that ignores
    /// the modes, and keeps the bound from where it turns. The bound comes before stillness: a
    /// servo's tail that cannot be cancelled inside it is left to fade.
    ///
    /// ```
    /// use stillpoint::plan::{Limits, Method, Planner};
    /// use stillpoint::resonance::{Model, Resonance, ServoPole};
    ///
    /// let limits = Limits { velocity_m_per_s: 1.5, acceleration_m_per_s2: 20.0, jerk_m_per_s3: 800.0 };
    /// let base = Resonance::new(25.0, 500.0, 15e6, 5e3)?;
    /// let servo = ServoPole { decay_per_s: 120.0, share: 1.0 };
    /// let free = Planner::with_model(limits, Model::new(base, &[], &[servo])?)?;
    /// assert!(free.plan(0.02, Method::OcpS)?.overshoot_m() > 200e-6);
    /// let bounded = free.with_overshoot(10e-6)?;
    /// assert!(bounded.plan(0.02, Method::OcpS)?.overshoot_m() < 10.001e-6);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_overshoot(self, overshoot_m: f64) -> Result<Self, PlanError> {
        require("overshoot_m", overshoot_m, OVERSHOOT_M)?;
        // The solver's programs are scaled badly by a bound that no move comes near.
        let overshoot_m = match overshoot_m < *DISTANCE_M.end() {
            true => overshoot_m,
            false => f64::INFINITY,
        };
        Ok(Self {
            overshoot_m,
            ..self
        })
    }

    /// The bound on the overshoot of solved moves.
    pub fn overshoot_m(&self) -> f64 {
        self.overshoot_m
    }

    /// The limits that every plan keeps.
    pub fn limits(&self) -> Limits {
        self.machine.limits
    }

    /// The first mode; on a line, that of the first axis that moves.
    pub fn resonance(&self) -> Resonance {
        self.machine.resonance
    }

    /// The state at `t_s` along a plan, or after its end, on this planner's modes and poles.
    ///
    /// The plan may be one for another model. What rang at its start then passes to the nearest
    /// mode of this one.
    pub fn state_along(&self, plan: &Plan, t_s: f64) -> State {
        // An infinite time has no phase.
        let t_s = t_s.clamp(0.0, 1e15);
        let mut state = plan.start_at(&self.machine, t_s).state(&self.machine);
        if t_s < plan.duration_s() {
            for (slope, mode) in state.slopes.iter_mut().zip(self.machine.modes()) {
                *slope = plan.slope_at(mode, t_s);
            }
        }
        state
    }

    /// Plans a move of a signed distance, from rest to rest.
    ///
    /// Except for `ocp-s`, `robust` and `auto`, which run a solver, this does not allocate.
    pub fn plan(&self, distance_m: f64, method: Method) -> Result<Plan, PlanError> {
        require_distance(distance_m)?;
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
        Self {
            machine,
            ocp_j,
            overshoot_m: f64::INFINITY,
        }
    }

    /// Runs a method, or the next one down where it finds no move.
    fn construct(&self, distance_m: f64, method: Method) -> Result<Plan, PlanError> {
        let machine = &self.machine;
        let s_curve = || SCurve::fastest(&machine.limits, distance_m.abs());
        let shaped = |shaper: Shaper| shaper.for_modes(machine.modes().iter(), SCurve::STEP_COUNT);
        let steps = &mut Steps::default();
        match method {
            Method::OcpJ => {
                if self.ocp_j.write_best(machine, distance_m, steps).is_none() {
                    return self.construct(distance_m, Method::Zv);
                }
            }
            Method::OcpJPaper => {
                if self
                    .ocp_j
                    .write_as_paper(machine, distance_m, steps)
                    .is_none()
                {
                    return self.construct(distance_m, Method::OcpJ);
                }
            }
            Method::SCurve => s_curve().write(distance_m, &UNSHAPED, steps),
            // Every machine has room for ZV, and with no impulses the certifier would refuse it.
            Method::Zv => {
                s_curve().write(distance_m, &shaped(Shaper::Zv).unwrap_or_default(), steps)
            }
            Method::Zvd => match shaped(Shaper::Zvd) {
                Some(copies) => s_curve().write(distance_m, &copies, steps),
                None => return self.construct(distance_m, Method::Zv),
            },
            Method::Fir => {
                let curve = fir::fastest(machine, distance_m.abs());
                curve.write(distance_m, &UNSHAPED, steps);
            }
            Method::OcpS | Method::Robust | Method::Auto => {
                return Ok(self.decide(distance_m, method, Default::default())?.plan);
            }
        }
        self.certify(method, distance_m, steps.as_slice())
    }

    /// Makes a plan from rest of jerk steps in order of time, if they pass the independent check.
    pub(crate) fn certify(
        &self,
        method: Method,
        distance_m: f64,
        steps: &[JerkStep],
    ) -> Result<Plan, PlanError> {
        let claim = Claim::of(method, &self.machine, Goal::at(distance_m));
        certify(&self.machine, &Start::default(), &claim, steps)
    }
}

impl Plan {
    /// The same move in the other direction. Only a move from rest has one.
    #[cfg_attr(not(feature = "daemon"), allow(dead_code))]
    pub(crate) fn mirrored(&self) -> Result<Plan, PlanError> {
        let mut steps = Steps::default();
        for step in self.jerk_steps() {
            steps.add(step.t_s, -step.step_m_per_s3);
        }
        let claim = Claim {
            cancelled: self.cancelled,
            ..Claim::of(self.method, &self.machine, Goal::at(-self.distance_m))
        };
        certify(&self.machine, &Start::default(), &claim, steps.as_slice())
    }
}
