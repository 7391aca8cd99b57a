//! Drafts a plan that begins where the running ones will be at a cycle just ahead.

use std::sync::Arc;

use super::entry::Entry;
use super::planning::{Planning, draft};
use crate::motion::{Leg, Move, Path, Purpose, Takeover};
use crate::plan::{Method, Planner, State, contract};
use crate::resonance::Ringing;
use crate::service::axis::AxisContext;
use crate::service::draft::{Draft, PathRequest, PlanInputs, Planned};
use crate::service::protocol::{Code, Error, MoveKind};

/// Ringing below this share of the tolerance is not worth a new plan.
const WORTH_CANCELLING: f64 = 0.1;

/// The running path of an axis, with its entry.
fn path_of<'a>(axis: usize, running: &[&'a Entry]) -> Option<(&'a Entry, &'a Path, &'a Leg)> {
    running.iter().find_map(|&entry| {
        let (path, leg) = entry
            .planned
            .motion
            .legs()
            .find(|(_, leg)| leg.axis == axis)?;
        Some((entry, path, leg))
    })
}

/// The draft for `entry` to take over from the `running` moves.
pub fn draft_takeover(
    entry: &Entry,
    running: &[&Entry],
    cycle: u64,
    planning: &mut Planning,
    axes: &mut [AxisContext],
) -> Result<Draft, Error> {
    let paths = entry.spec.paths().map(|targets_m| {
        let old = path_of(targets_m[0].0, running);
        let at_s = |(entry, path, _): (&Entry, &Path, &Leg)| {
            entry.elapsed_cycles(path, cycle) as f64 * axes[0].parameters.cycle_s
        };
        let leg = |&(index, to_m): &(usize, f64)| {
            let (axis, own) = (&axes[index], path_of(index, running));
            let direction = match (own, old) {
                _ if targets_m.len() == 1 => 1.0,
                (Some((_, own, leg)), Some((_, old, _)))
                    if std::ptr::eq(own, old) && old.legs.len() == targets_m.len() =>
                {
                    leg.direction
                }
                _ => return Err(off_line()),
            };
            Ok(Leg {
                axis: index,
                epoch: axis.snapshot.epoch,
                direction,
                origin_m: own.map_or(axis.metres(axis.snapshot.target_counts), |own| {
                    own.2.position_m(own.1.plan.sample(at_s(own)).position_m)
                }),
                to_counts: axis.parameters.scale.counts(to_m),
            })
        };
        let legs: Vec<_> = targets_m.iter().map(leg).collect::<Result<_, _>>()?;
        let distance_m = distance_along(&legs, axes)?;
        let mut request = planning.path(&entry.spec, targets_m, legs, distance_m, axes)?;
        if let Some(old @ (old_entry, path, leg)) = old {
            // An axis that leaves a line takes its share of the line's state along.
            let share = if targets_m.len() == 1 {
                leg.direction
            } else {
                1.0
            };
            let at_s = at_s(old);
            let mut start = request.planner.state_along(&path.plan, at_s).scaled(share);
            let mut is_at_rest = at_s >= path.plan.duration_s();
            if cancels_ringing(entry, request.method) && path.legs.len() == 1 {
                for (mode, ringing) in unplanned_ringing(
                    old_entry,
                    path,
                    &request.planner,
                    cycle,
                    &mut axes[leg.axis],
                ) {
                    start = start.with_ringing(mode, start.ringing(mode) + ringing);
                    is_at_rest = false;
                }
            }
            request.start = Some::<State>(start).filter(|_| !is_at_rest);
        }
        Ok(request)
    });
    let paths: Vec<PathRequest> = paths.collect::<Result<_, Error>>()?;
    let mut draft = draft(entry.ticket, &entry.spec, paths, axes);
    draft.takeover = Some(Takeover {
        cycle,
        purpose: if entry.has_started() {
            Purpose::Replan
        } else {
            Purpose::Abort
        },
    });
    // Once it has heard ringing, `settle` has listened enough.
    if entry.spec.kind == MoveKind::Settle && draft.paths.iter().any(|path| path.start.is_some()) {
        draft.dwell_cycles = 0;
    }
    Ok(draft)
}

fn off_line() -> Error {
    Code::CannotPlan.because("a line must be straight, and this one leaves the running move's; a free path can turn in flight")
}

/// How far along their line the legs' targets lie, if they lie on it to the count.
fn distance_along(legs: &[Leg], axes: &[AxisContext]) -> Result<f64, Error> {
    let to_m = |leg: &Leg| axes[leg.axis].metres(leg.to_counts);
    let distance_m: f64 = legs
        .iter()
        .map(|leg| (to_m(leg) - leg.origin_m) * leg.direction)
        .sum();
    let is_on_line = |leg: &Leg| {
        (leg.position_m(distance_m) - to_m(leg)).abs() <= axes[leg.axis].metres(1) / 2.0
    };
    match legs.iter().all(is_on_line) {
        true if distance_m.abs() < *contract::DISTANCE_M.start() => Ok(0.0),
        true => Ok(distance_m),
        false => Err(off_line()),
    }
}

pub fn cancels_ringing(entry: &Entry, method: Method) -> bool {
    method == Method::Auto || entry.spec.kind == MoveKind::Settle
}

/// Each mode's measured ringing beyond what the running plan accounts for, as it will be at `cycle`.
fn unplanned_ringing(
    entry: &Entry,
    path: &Path,
    planner: &Planner,
    cycle: u64,
    axis: &mut AxisContext,
) -> Vec<(usize, Ringing)> {
    let (observed, cycle_s) = (axis.learning.observed_cycle, axis.parameters.cycle_s);
    // Before its start the plan says nothing.
    if entry
        .running()
        .is_none_or(|running| observed < running.cycle)
    {
        return Vec::new();
    }
    let planned = planner.state_along(
        &path.plan,
        entry.elapsed_cycles(path, observed) as f64 * cycle_s,
    );
    let measured = axis.learning.ringing(&planned);
    let modes = axis
        .learning
        .estimate
        .model
        .modes()
        .zip(measured)
        .enumerate();
    let excess = modes.filter_map(|(index, (mode, measured))| {
        let excess = (measured? - planned.ringing(index))
            .after(&mode, axis.parameters.seconds_between(observed, cycle));
        (excess.amplitude_m() > WORTH_CANCELLING * axis.config.axis.tolerance_m)
            .then_some((index, excess))
    });
    excess.collect()
}

/// Whether the sensors show ringing that a new plan for the running move should cancel.
pub fn hears_ringing(entry: &Entry, axes: &mut [AxisContext]) -> bool {
    entry.planned.motion.paths.iter().any(|path| {
        let [leg] = path.legs[..] else { return false };
        let axis = &mut axes[leg.axis];
        let planner = Planner::with_model(axis.config.limits, axis.learning.estimate.model);
        let now = axis.snapshot.cycle;
        planner.is_ok_and(|planner| !unplanned_ringing(entry, path, &planner, now, axis).is_empty())
    })
}

/// The running move, brought to rest after `cycle`, where it then waits.
pub fn pause(entry: &Entry, cycle: u64, axes: &[AxisContext]) -> Planned {
    let mut is_plain = false;
    let Planned {
        motion,
        summary,
        inputs,
        ..
    } = &entry.planned;
    let stop = |path: &Path| {
        let elapsed_cycles = entry.elapsed_cycles(path, cycle);
        let at_s = elapsed_cycles as f64 * axes[0].parameters.cycle_s;
        let stop = path.plan.stopped(at_s, path.plan.limits());
        is_plain |= stop.is_fallback;
        let plan = stop.plan;
        let leg = |leg: &Leg| Leg {
            to_counts: axes[leg.axis]
                .parameters
                .scale
                .counts(leg.position_m(plan.distance_m())),
            ..*leg
        };
        Path {
            legs: path.legs.iter().map(leg).collect(),
            elapsed_cycles,
            axis_limits: path.axis_limits,
            plan,
        }
    };
    let motion = Move {
        paths: motion.paths.iter().map(stop).collect(),
        dwell_cycles: 0,
        ends_short: true,
        takeover: Some(Takeover {
            cycle,
            purpose: Purpose::Replan,
        }),
        ..**motion
    };
    Planned {
        is_plain_stop: is_plain,
        motion: Arc::new(motion),
        summary: summary.clone(),
        inputs: PlanInputs {
            override_factor: 0.0,
            ..*inputs
        },
    }
}
