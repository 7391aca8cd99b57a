//! A move from its first setpoint to its end.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::arrival::Arrival;
use crate::motion::axis::{Axis, Target};
use crate::motion::axis_set::{AxisSet, MAX_AXES};
use crate::motion::fault::Fault;
use crate::motion::messages::{Interruption, Outcome};
use crate::motion::moves::{Braking, Leg, Move, Path};
use crate::plan::{Limits, Plan, Setpoint};

/// The stop of each interrupted path, at the place of the path's first axis. Plans are large, and
/// a run is moved about.
pub type Stops = [Option<Plan>];

/// How far one path has come.
struct PathTiming {
    /// The cycle at the plan's time 0; the first setpoint is that of the next.
    start_cycle: u64,
    /// The cycle of the last setpoint.
    end_cycle: u64,
    /// The limits of the hardest stop that has been ordered.
    stop_limits: Option<Limits>,
    is_stop_pending: bool,
    /// Whether the path follows its entry in the [`Stops`].
    is_stopping: bool,
}

pub struct Run {
    pub planned: Arc<Move>,
    /// The axes that follow its setpoints. None do after the last, nor does a failed one.
    pub driven: AxisSet,
    /// The axes that have neither arrived nor failed.
    pub awaited: AxisSet,
    pub halted_by: Option<Interruption>,
    failure: Option<Outcome>,
    timing: ArrayVec<PathTiming, MAX_AXES>,
    pub arrivals: [Arrival; MAX_AXES],
}

fn stop_place(path: &Path) -> usize {
    path.legs.first().map_or(0, |leg| leg.axis)
}

impl PathTiming {
    fn plan<'a>(&self, path: &'a Path, stops: &'a Stops) -> &'a Plan {
        let stop = stops[stop_place(path)].as_ref();
        stop.filter(|_| self.is_stopping).unwrap_or(&path.plan)
    }

    fn seconds_at(&self, cycle: u64, cycle_s: f64) -> f64 {
        cycle.saturating_sub(self.start_cycle) as f64 * cycle_s
    }
}

impl Run {
    /// The move, with its first setpoint in the cycle after `cycle`.
    pub fn new(planned: Arc<Move>, cycle: u64, cycle_s: f64) -> Self {
        let timing = |path: &Path| {
            let start_cycle = cycle.saturating_sub(path.elapsed_cycles);
            let end_cycle = (start_cycle + path.plan.cycles(cycle_s)).max(cycle + 1);
            PathTiming {
                start_cycle,
                end_cycle: end_cycle + planned.dwell_cycles,
                stop_limits: None,
                is_stop_pending: false,
                is_stopping: false,
            }
        };
        let mut arrivals = [Arrival::default(); MAX_AXES];
        for (_, leg) in planned.legs() {
            arrivals[leg.axis] = Arrival::at(leg.to_counts);
        }
        Self {
            driven: planned.axes,
            awaited: planned.axes,
            halted_by: None,
            failure: None,
            timing: planned.paths.iter().take(MAX_AXES).map(timing).collect(),
            arrivals,
            planned,
        }
    }

    pub fn end_cycle(&self) -> u64 {
        self.timing
            .iter()
            .map(|path| path.end_cycle)
            .max()
            .unwrap_or(0)
    }

    /// Whether `cycle` needs a setpoint from this move. A pause lasts until something ends it.
    pub fn has_setpoint_for(&self, cycle: u64) -> bool {
        cycle <= self.end_cycle() || (self.planned.ends_short && self.halted_by.is_none())
    }

    pub fn is_stop_pending(&self) -> bool {
        self.timing.iter().any(|path| path.is_stop_pending)
    }

    /// Orders a stop of every path. A later order counts only if it allows harder braking.
    pub fn interrupt(&mut self, by: Interruption, braking: Braking) {
        self.halted_by.get_or_insert(by);
        for (path, timing) in self.planned.paths.iter().zip(&mut self.timing) {
            let mut limits = path.stop_limits(by.keeps_move_limits(), braking);
            if let Some(earlier) = timing.stop_limits {
                limits.acceleration_m_per_s2 = limits
                    .acceleration_m_per_s2
                    .max(earlier.acceleration_m_per_s2);
                limits.jerk_m_per_s3 = limits.jerk_m_per_s3.max(earlier.jerk_m_per_s3);
            }
            timing.is_stop_pending |= timing.stop_limits.replace(limits) != Some(limits);
        }
    }

    /// Takes this run, a stop that was planned ahead, for the one that `old` was ordered to make.
    pub fn inherit_stop(&mut self, old: &Self) {
        self.halted_by = old.halted_by;
        for (timing, old) in self.timing.iter_mut().zip(&old.timing) {
            timing.stop_limits = old.stop_limits;
        }
    }

    /// The paths that wait for a stop to be planned, each with its speed at `cycle`.
    pub fn pending_stops(
        &self,
        cycle: u64,
        cycle_s: f64,
        stops: &Stops,
    ) -> impl Iterator<Item = (usize, f64)> {
        (0..self.timing.len())
            .filter(|&path| self.timing[path].is_stop_pending)
            .map(move |path| {
                (
                    path,
                    self.sample(path, cycle, cycle_s, stops)
                        .velocity_m_per_s
                        .abs(),
                )
            })
    }

    /// Plans a path's stop, which leaves its plan after `last_cycle`. Returns whether it had to
    /// be the plain stop.
    pub fn plan_stop(
        &mut self,
        path: usize,
        last_cycle: u64,
        cycle_s: f64,
        stops: &mut Stops,
        axes: &[Axis],
    ) -> bool {
        let (path, timing) = (&self.planned.paths[path], &mut self.timing[path]);
        timing.is_stop_pending = false;
        let (plan, at_s) = (
            timing.plan(path, stops),
            timing.seconds_at(last_cycle, cycle_s),
        );
        let Some(limits) = timing.stop_limits.filter(|_| at_s < plan.duration_s()) else {
            // A dwell ends now, and so does a pause, however long ago its last setpoint was.
            let end_cycle = if self.planned.ends_short {
                u64::MAX
            } else {
                timing.end_cycle
            };
            timing.end_cycle = end_cycle.min(last_cycle + 1);
            return false;
        };
        let stop = plan.stopped(at_s, limits);
        timing.end_cycle = (timing.start_cycle + stop.plan.cycles(cycle_s)).max(last_cycle + 1);
        for leg in &path.legs {
            let end_m = leg.position_m(stop.plan.distance_m());
            self.arrivals[leg.axis] = Arrival::at(axes[leg.axis].parameters().scale.counts(end_m));
        }
        timing.is_stopping = true;
        stops[stop_place(path)] = Some(stop.plan);
        stop.is_fallback
    }

    fn sample(&self, path: usize, cycle: u64, cycle_s: f64, stops: &Stops) -> Setpoint {
        let timing = &self.timing[path];
        let plan = timing.plan(&self.planned.paths[path], stops);
        plan.sample(timing.seconds_at(cycle, cycle_s))
    }

    /// Gives `take` each driven axis's target for `cycle`.
    pub fn targets(
        &self,
        cycle: u64,
        cycle_s: f64,
        stops: &Stops,
        mut take: impl FnMut(&Leg, Target),
    ) {
        for (index, path) in self.planned.paths.iter().enumerate() {
            let along = self.sample(index, cycle, cycle_s, stops);
            for leg in path
                .legs
                .iter()
                .filter(|leg| self.driven.contains(leg.axis))
            {
                take(leg, Target::along(leg, &along));
            }
        }
    }

    /// Leaves a failed axis to its drive's own stop.
    pub fn lose(&mut self, axis: usize, fault: Fault) {
        self.driven = self.driven - AxisSet::only(axis);
        self.awaited = self.awaited - AxisSet::only(axis);
        self.failure.get_or_insert(Outcome::Failed { axis, fault });
    }

    pub fn outcome(&self) -> Outcome {
        self.failure.unwrap_or_else(|| match self.halted_by {
            Some(by) => Outcome::Halted {
                at_counts: self.arrivals.map(|arrival| arrival.end_counts),
                by,
            },
            None => Outcome::Done {
                error_counts: self.arrivals.map(|arrival| arrival.least_error_counts),
            },
        })
    }
}
