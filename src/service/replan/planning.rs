//! Turns a move into a draft for the present limits and estimates, and keeps what is costly to
//! make again: planners, and the solver's answers.

use std::collections::VecDeque;
use std::sync::Arc;

use super::draft::{Draft, LegRequest, PathRequest, PlanInputs, Planned, Problem, Solution};
use crate::motion::{Leg, MAX_AXES};
use crate::plan::{Limits, LineAxis, PlanError, Planner, Stillness, contract};
use crate::service::axis::MachineView;
use crate::service::effects::Effect;
use crate::service::jobs::Job;
use crate::service::protocol::{Code, Error};
use crate::service::queue::{MoveSpec, Ticket};

const KEPT_PLANNERS: usize = 128;
const KEPT_SOLUTIONS: usize = 256;

/// Each moving axis with its direction and generation, and a move's limits and bound on the
/// overshoot. The planner without those has the axes' own limits, and no bound.
type PlannerKey = (Vec<(usize, f64, u64)>, Option<(Limits, f64)>);

#[derive(Default)]
pub struct Planning {
    /// Cached planners with their serial numbers, the most recently used first.
    planners: VecDeque<(PlannerKey, u64, Arc<Planner>)>,
    planners_made: u64,
    solutions: VecDeque<(Problem, Box<Solution>)>,
    is_solving: bool,
    solver_runs: [u64; MAX_AXES],
}

impl Planning {
    /// The move from rest, with each axis at `from_counts`.
    pub fn draft_from_rest(
        &mut self,
        ticket: Ticket,
        spec: &MoveSpec,
        from_counts: &[i64],
        machine: &MachineView,
    ) -> Result<Draft, Error> {
        let inputs = PlanInputs::of(spec.axes(), machine);
        let paths = spec.paths().map(|targets_m| {
            let to_counts = |&(axis, to_m): &(usize, f64)| machine[axis].counts(to_m);
            let way_m = |target: &(usize, f64)| {
                machine[target.0].metres(to_counts(target) - from_counts[target.0])
            };
            // The first moving axis points forwards, so that the way back is the mirror image.
            let lead = targets_m
                .iter()
                .find(|target| way_m(target) != 0.0)
                .unwrap_or(&targets_m[0]);
            let distance_m = targets_m
                .iter()
                .map(way_m)
                .fold(0.0, f64::hypot)
                .copysign(way_m(lead));
            let legs = targets_m.iter().map(|target| Leg {
                axis: target.0,
                epoch: machine[target.0].snapshot.epoch,
                direction: if distance_m == 0.0 {
                    f64::from(target == lead)
                } else {
                    way_m(target) / distance_m
                },
                origin_m: machine[target.0].metres(from_counts[target.0]),
                to_counts: to_counts(target),
                ramp_m_per_s2: machine[target.0].config.limits.acceleration_m_per_s2,
            });
            self.path(spec, targets_m, legs.collect(), distance_m, inputs, machine)
        });
        Ok(Draft::new(
            ticket,
            spec,
            paths.collect::<Result<_, _>>()?,
            inputs,
            machine,
        ))
    }

    pub fn path(
        &mut self,
        spec: &MoveSpec,
        targets_m: &[(usize, f64)],
        legs: Vec<Leg>,
        distance_m: f64,
        inputs: PlanInputs,
        machine: &MachineView,
    ) -> Result<PathRequest, Error> {
        let moving: Vec<_> = legs.iter().filter(|leg| leg.direction != 0.0).collect();
        let key: Vec<_> = moving
            .iter()
            .map(|leg| {
                (
                    leg.axis,
                    leg.direction,
                    machine[leg.axis].learning.generation(),
                )
            })
            .collect();
        let line_axis = |leg: &&Leg| LineAxis {
            direction: leg.direction,
            limits: machine[leg.axis].config.limits,
            model: machine[leg.axis].learning.estimate().model,
        };
        let fastest = self.planner((key.clone(), None), || {
            match moving.iter().map(line_axis).collect::<Vec<_>>()[..] {
                [only] => Planner::with_model(only.limits, only.model),
                ref line => Planner::for_line(line),
            }
        });
        let fastest = fastest.map_err(|error| match error {
            PlanError::OutOfRange { name, value, greatest, .. } if moving.len() > 1 => Code::CannotPlan.because(format!(
                "{name} is {value} on this line, and {greatest} at most are supported; move fewer axes together, or take a free path"
            )),
            error => Code::CannotPlan.because(error),
        })?;
        let (most, caps) = (fastest.1.limits(), spec.caps);
        let own_limits = Limits {
            velocity_m_per_s: caps.velocity_m_per_s.min(most.velocity_m_per_s),
            acceleration_m_per_s2: caps.acceleration_m_per_s2.min(most.acceleration_m_per_s2),
            jerk_m_per_s3: caps.jerk_m_per_s3.min(most.jerk_m_per_s3),
        };
        let limits = overridden(own_limits, inputs);
        let overshoot_m = moving
            .iter()
            .map(|leg| spec.overshoot_for(&machine[leg.axis]) / leg.direction.abs())
            .fold(f64::INFINITY, f64::min);
        let (planner_serial, planner) = self
            .planner((key, Some((limits, overshoot_m))), || {
                match limits == most {
                    true => Planner::clone(&fastest.1).with_overshoot(overshoot_m),
                    false => fastest.1.with_limits(limits)?.with_overshoot(overshoot_m),
                }
            })
            .map_err(|error| Code::InvalidLimits.because(error))?;
        let each = || moving.iter().map(|leg| &machine[leg.axis]);
        let request = |&leg: &Leg| LegRequest {
            leg,
            name: machine[leg.axis].config.name.clone(),
            parameters: *machine[leg.axis].parameters,
            is_referenced: machine[leg.axis].snapshot.referenced,
            revision: machine[leg.axis].learning.estimate().revision,
        };
        Ok(PathRequest {
            planner,
            planner_serial,
            axis_limits: most,
            own_limits,
            stop_margin: each()
                .map(|axis| axis.config.axis.stop_margin)
                .fold(1.0, f64::min),
            method: spec.method_for(targets_m, machine),
            stillness: Stillness {
                tolerance_m: each()
                    .map(|axis| axis.config.axis.tolerance_m)
                    .fold(1.0, f64::min),
                frequency_uncertainty: each()
                    .map(|axis| axis.learning.estimate().frequency_uncertainty)
                    .fold(0.0, f64::max),
            },
            start: None,
            distance_m,
            legs: legs.iter().map(request).collect(),
        })
    }

    fn planner(
        &mut self,
        key: PlannerKey,
        make: impl FnOnce() -> Result<Planner, PlanError>,
    ) -> Result<(u64, Arc<Planner>), PlanError> {
        let place = self.planners.iter().position(|(known, ..)| *known == key);
        let (serial, planner) = match place.and_then(|place| self.planners.remove(place)) {
            Some((_, serial, planner)) => (serial, planner),
            None => {
                self.planners_made += 1;
                (self.planners_made, Arc::new(make()?))
            }
        };
        self.planners.truncate(KEPT_PLANNERS - 1);
        self.planners
            .push_front((key, serial, Arc::clone(&planner)));
        Ok((serial, planner))
    }

    fn solution(&self, problem: Problem) -> Option<&Solution> {
        let (_, solution) = self
            .solutions
            .iter()
            .find(|(solved, _)| *solved == problem)?;
        Some(solution)
    }

    /// The move on the solver's plans where it has them, and else on the best that are quick to make.
    pub fn plan_from_rest(
        &mut self,
        ticket: Ticket,
        spec: &MoveSpec,
        from_counts: &[i64],
        machine: &MachineView,
    ) -> Result<Planned, Error> {
        let draft = self.draft_from_rest(ticket, spec, from_counts, machine)?;
        let mut unsolved = Vec::new();
        let planned = draft.assemble(|request| match self.solution(request.problem()) {
            Some(solution) => solution.clone(),
            None => {
                unsolved.extend(request.method.needs_solver().then(|| request.clone()));
                request.solve_quickly()
            }
        })?;
        Ok(Planned {
            unsolved,
            ..planned
        })
    }

    /// Gives the solver this path, unless it is at work.
    pub fn start_solve(&mut self, path: &PathRequest) -> Option<Effect> {
        if std::mem::replace(&mut self.is_solving, true) {
            return None;
        }
        (path.legs.iter()).for_each(|request| self.solver_runs[request.leg.axis] += 1);
        Some(Effect::Job(Job::Solve(Box::new(path.clone()))))
    }

    pub fn finish_solve(&mut self, problem: Problem, solution: Box<Solution>) {
        self.is_solving = false;
        self.solutions.truncate(KEPT_SOLUTIONS - 1);
        self.solutions.push_front((problem, solution));
    }

    pub fn solver_runs(&self, axis: usize) -> u64 {
        self.solver_runs[axis]
    }
}

fn overridden(own: Limits, by: PlanInputs) -> Limits {
    let scaled = |limit: f64, factor: f64, least: &f64| (limit * factor).max(*least);
    Limits {
        velocity_m_per_s: scaled(
            own.velocity_m_per_s,
            by.override_factor,
            contract::VELOCITY_M_PER_S.start(),
        ),
        acceleration_m_per_s2: scaled(
            own.acceleration_m_per_s2,
            by.acceleration_factor,
            contract::ACCELERATION_M_PER_S2.start(),
        ),
        jerk_m_per_s3: scaled(
            own.jerk_m_per_s3,
            by.acceleration_factor,
            contract::JERK_M_PER_S3.start(),
        ),
    }
}
