//! Drafts a plan that begins where the running ones will be at a cycle just ahead.

use std::sync::Arc;

use super::draft::LegRequest;
use super::{Draft, PlanInputs, Planned, Planning};
use crate::motion::{
    Braking, EndCondition, Interruption, Leg, Move, Path, Purpose, Segment, Takeover,
};
use crate::plan::{State, contract};
use crate::service::axis::{AxisView, MachineView};
use crate::service::learning::Listening;
use crate::service::protocol::{Code, Error, PathKind};
use crate::service::queue::{Aim, MoveSpec, QueuedMove};

/// A takeover as far as the service's thread takes it. A worker fits the ringing, and solves.
pub struct TakeoverDraft {
    draft: Draft,
    aim: Aim,
    /// The paths that cancel ringing: each one's place, its start as planned, and its measurement.
    listenings: Vec<(usize, State, Listening)>,
    /// The move dwells only until it has something to cancel.
    listens: bool,
}

impl TakeoverDraft {
    /// `None` if the aim was to cancel ringing, and there is none.
    pub fn solve(mut self) -> Result<Option<Box<Planned>>, Error> {
        let mut has_heard = false;
        for (path, mut start, listening) in self.listenings {
            for (mode, excess) in listening.fit() {
                start = start.with_ringing(mode, start.ringing(mode) + excess);
                (self.draft.paths[path].start, has_heard) = (Some(start), true);
            }
        }
        if self.aim == Aim::CancelRinging && !has_heard {
            return Ok(None);
        }
        if self.listens && self.draft.paths.iter().any(|path| path.start.is_some()) {
            self.draft.dwell_cycles = 0;
        }
        Ok(Some(Box::new(self.draft.solve()?)))
    }
}

/// One axis's part in a running move.
#[derive(Clone, Copy)]
struct RunningLeg<'a> {
    queued: &'a QueuedMove,
    segment: &'a Segment,
    path: &'a Path,
    leg: &'a Leg,
}

impl<'a> RunningLeg<'a> {
    fn of(axis: usize, running: &[&'a QueuedMove]) -> Option<Self> {
        running.iter().find_map(|&queued| {
            let (segment, leg) = queued
                .plan
                .motion
                .legs()
                .find(|(_, leg)| leg.axis == axis)?;
            Some(Self {
                queued,
                segment,
                path: &segment.path,
                leg,
            })
        })
    }

    /// The time in its plan at `cycle`.
    fn time_s(self, cycle: u64, machine: &MachineView) -> f64 {
        (machine.now).seconds(self.queued.elapsed_cycles(self.segment, cycle))
    }

    fn position_m(self, cycle: u64, machine: &MachineView) -> f64 {
        let along = self.path.plan.sample(self.time_s(cycle, machine));
        self.leg.position_m(along.position_m)
    }
}

/// The draft for `queued` to take over from the `running` moves after `cycle`.
pub fn draft_takeover(
    queued: &QueuedMove,
    aim: Aim,
    running: &[&QueuedMove],
    cycle: u64,
    planning: &mut Planning,
    machine: &MachineView,
) -> Result<TakeoverDraft, Error> {
    let (spec, mut paths, mut listenings) = (&queued.spec, Vec::new(), Vec::new());
    let mut inputs = PlanInputs::of(queued.axes, machine);
    // With less acceleration than it has counted on, a moving slider might pass its target.
    for old in running.iter().filter(|old| {
        machine
            .each(old.axes)
            .any(|axis| axis.snapshot.rest_cycle > Some(cycle))
    }) {
        inputs.acceleration_factor = inputs
            .acceleration_factor
            .max(old.plan.inputs.acceleration_factor);
    }
    let course = course(spec, running, cycle, machine)?;
    let per_path = if course == Course::EachAlone {
        1
    } else {
        spec.targets_m.len()
    };
    for targets_m in spec.targets_m.chunks(per_path) {
        let legs = legs(targets_m, running, cycle, machine)?;
        let distance_m = distance_along(&legs, machine);
        let mut request = planning.path(spec, targets_m, legs, distance_m, inputs, machine)?;
        if course == Course::BesideTarget {
            let (behind_m, ahead_m) = request.room_m();
            request.distance_m = distance_m.max(behind_m).min(ahead_m);
            for LegRequest { leg, .. } in &mut request.legs {
                leg.to_counts = machine[leg.axis].counts(leg.position_m(request.distance_m));
            }
        }
        if let Some(old) = RunningLeg::of(targets_m[0].0, running) {
            let state_at =
                |cycle| (request.planner).state_along(&old.path.plan, old.time_s(cycle, machine));
            // An axis that leaves a line takes its share of the line's state along.
            let share = if targets_m.len() == 1 {
                old.leg.direction
            } else {
                1.0
            };
            let start = state_at(cycle).scaled(share);
            let learning = machine[old.leg.axis].learning;
            // The old plan says nothing of the time before its start.
            let is_observed =
                (old.queued.state.run()).is_some_and(|run| run.cycle <= learning.observed_cycle());
            if is_observed && old.path.legs.len() == 1 && spec.cancels_ringing(targets_m, machine) {
                let listening = learning.listen(state_at(learning.observed_cycle()), cycle);
                listenings.push((paths.len(), start, listening));
            }
            let has_ended = old.time_s(cycle, machine) >= old.path.plan.duration_s();
            request.start =
                (!has_ended || old.queued.plan.pause_ringing_m.is_some()).then_some(start);
        }
        paths.push(request);
    }
    let purpose = if queued.state.has_started() {
        Purpose::Replan
    } else {
        Purpose::Abort
    };
    let mut draft = Draft::new(queued.ticket, spec, paths, inputs, machine);
    draft.takeover = Some(Takeover { cycle, purpose });
    if course == Course::BesideTarget {
        draft.end = EndCondition::Hold;
    }
    Ok(TakeoverDraft {
        draft,
        aim,
        listenings,
        listens: spec.listens,
    })
}

/// The legs of a path that begins at `cycle`. A path of several axes must continue the old line.
fn legs(
    targets_m: &[(usize, f64)],
    running: &[&QueuedMove],
    cycle: u64,
    machine: &MachineView,
) -> Result<Vec<Leg>, Error> {
    let line = RunningLeg::of(targets_m[0].0, running).map(|first| first.path);
    let line = line.filter(|line| line.legs.len() == targets_m.len());
    let leg = |&(index, to_m): &(usize, f64)| {
        let (axis, old) = (&machine[index], RunningLeg::of(index, running));
        let direction = match old.zip(line) {
            _ if targets_m.len() == 1 => 1.0,
            Some((old, line)) if std::ptr::eq(old.path, line) => old.leg.direction,
            _ => return Err(off_line()),
        };
        let standing_m = axis.metres(axis.snapshot.target_counts);
        Ok(Leg {
            axis: index,
            epoch: axis.snapshot.epoch,
            direction,
            origin_m: old.map_or(standing_m, |old| old.position_m(cycle, machine)),
            to_counts: axis.counts(to_m),
            ramp_m_per_s2: axis.config.limits.acceleration_m_per_s2,
        })
    };
    targets_m.iter().map(leg).collect()
}

fn off_line() -> Error {
    Code::CannotPlan.because("a line must be straight, and this one leaves the running move's by more than axis.in_passing_m; a free path can turn in flight")
}

/// How far along their line the legs come nearest to their targets.
fn distance_along(legs: &[Leg], machine: &MachineView) -> f64 {
    let along_m =
        |leg: &Leg| (machine[leg.axis].metres(leg.to_counts) - leg.origin_m) * leg.direction;
    let distance_m: f64 = legs.iter().map(along_m).sum();
    if distance_m.abs() < *contract::DISTANCE_M.start() {
        0.0
    } else {
        distance_m
    }
}

/// How a takeover gets its axes to their targets.
#[derive(Clone, Copy, PartialEq)]
enum Course {
    EachAlone,
    /// The targets lie on the running line, to the count.
    AlongLine,
    /// A small bend: the running line passes within `axis.in_passing_m` of the targets. The axes
    /// follow it to there, and each then goes the rest of its way alone.
    BesideTarget,
}

fn course(
    spec: &MoveSpec,
    running: &[&QueuedMove],
    cycle: u64,
    machine: &MachineView,
) -> Result<Course, Error> {
    if spec.path == PathKind::Free || spec.targets_m.len() == 1 {
        return Ok(Course::EachAlone);
    }
    let line = legs(&spec.targets_m, running, cycle, machine);
    let passes_within = |window_m: fn(&AxisView) -> f64| {
        line.as_ref().is_ok_and(|legs| {
            let distance_m = distance_along(legs, machine);
            legs.iter().all(|leg| {
                let axis = &machine[leg.axis];
                (leg.position_m(distance_m) - axis.metres(leg.to_counts)).abs() <= window_m(axis)
            })
        })
    };
    let stays_near = |&(index, to_m): &(usize, f64)| {
        let axis = &machine[index];
        let is_near = |at_m: f64| (at_m - to_m).abs() <= 2.0 * axis.config.axis.in_passing_m;
        let Some(old) = RunningLeg::of(index, running) else {
            return is_near(axis.metres(axis.snapshot.target_counts));
        };
        let cycles_left = axis.snapshot.rest_cycle.unwrap_or(0).saturating_sub(cycle);
        (0..=16).all(|part| is_near(old.position_m(cycle + cycles_left * part / 16, machine)))
    };
    if passes_within(|axis| axis.metres(1) / 2.0) {
        Ok(Course::AlongLine)
    } else if spec.targets_m.iter().all(stays_near) {
        Ok(Course::EachAlone)
    } else if passes_within(|axis| axis.config.axis.in_passing_m) {
        Ok(Course::BesideTarget)
    } else {
        Err(off_line())
    }
}

/// The running move, halted after `cycle`, where it then waits.
pub fn pause(queued: &QueuedMove, cycle: u64, machine: &MachineView) -> Result<Planned, Error> {
    let (old, mut segments, mut pause_ringing_m) = (&queued.plan, Vec::new(), None);
    for segment in &old.motion.segments {
        let (path, elapsed_cycles) = (&segment.path, queued.elapsed_cycles(segment, cycle));
        let order = path.stop_order(Interruption::Halt, Braking::default(), machine.now.cycle_s);
        let stop = (path.plan).short_stop(
            machine.now.seconds(elapsed_cycles),
            order.limits,
            order.allowance,
        );
        let stop = stop
            .ok_or_else(|| Code::CannotPlan.because("no pause could be certified"))?
            .calmed();
        pause_ringing_m = stop
            .ringing_m()
            .into_iter()
            .chain(pause_ringing_m)
            .reduce(f64::max);
        let leg = |leg: &Leg| Leg {
            to_counts: machine[leg.axis].counts(leg.position_m(stop.plan.distance_m())),
            ..*leg
        };
        segments.push(Segment {
            start_cycle: -(elapsed_cycles as i64),
            path: Path {
                legs: path.legs.iter().map(leg).collect(),
                bounds: path.bounds,
                plan: stop.plan,
            },
        });
    }
    let purpose = Purpose::Replan;
    let motion = Move {
        segments,
        dwell_cycles: 0,
        end: EndCondition::Hold,
        takeover: Some(Takeover { cycle, purpose }),
        ..*old.motion
    };
    let inputs = PlanInputs {
        override_factor: 0.0,
        ..old.inputs
    };
    Ok(Planned {
        pause_ringing_m,
        ..Planned::new(Arc::new(motion), old.summary.clone(), inputs)
    })
}
