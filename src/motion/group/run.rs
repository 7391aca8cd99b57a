//! A move from its first setpoint to its end.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::arrival::Arrival;
use super::stop::{PathStop, Schedule};
use crate::motion::axis::{Axis, Target};
use crate::motion::axis_set::{AxisSet, MAX_AXES};
use crate::motion::fault::Fault;
use crate::motion::messages::{Interruption, Outcome};
use crate::motion::moves::{Braking, Leg, Move, Path};
use crate::plan::{Limits, Plan, Setpoint};

/// The stop of each interrupted path, at the place of the path's first axis. These are large, and
/// a run is moved about.
pub type Stops = [PathStop];

/// How far one path has come.
struct PathTiming {
    /// The cycle at the plan's time 0; the first setpoint is that of the next.
    start_cycle: u64,
    /// The cycle of the last setpoint.
    end_cycle: u64,
    /// The limits of the hardest stop that has been ordered.
    stop_limits: Option<Limits>,
    /// The search for that stop has not begun.
    is_stop_pending: bool,
    /// Set while a stop is sought.
    search: Option<Schedule>,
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
        stops[stop_place(path)].followed(&path.plan, self.is_stopping)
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
                search: None,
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
        self.timing
            .iter()
            .any(|path| path.is_stop_pending || path.search.is_some())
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

    /// The paths on which the search for a stop can begin, each with its speed at `cycle`.
    pub fn pending_stops(
        &self,
        cycle: u64,
        cycle_s: f64,
        stops: &Stops,
    ) -> impl Iterator<Item = (usize, f64)> {
        (0..self.timing.len())
            .filter(|&path| self.timing[path].is_stop_pending && self.timing[path].search.is_none())
            .map(move |path| {
                (
                    path,
                    self.sample(path, cycle, cycle_s, stops)
                        .velocity_m_per_s
                        .abs(),
                )
            })
    }

    /// Begins the search for a path's stop. `last_cycle` has had its setpoint.
    pub fn begin_stop(&mut self, path: usize, last_cycle: u64, cycle_s: f64, stops: &mut Stops) {
        let (path, timing) = (&self.planned.paths[path], &mut self.timing[path]);
        timing.is_stop_pending = false;
        let schedule = Schedule::new(path.plan.mode_count(), last_cycle, cycle_s);
        let (plan, at_s) = (
            timing.plan(path, stops),
            timing.seconds_at(schedule.last_cycle, cycle_s),
        );
        let Some(limits) = timing.stop_limits.filter(|_| at_s < plan.duration_s()) else {
            // A dwell ends with the plan, and so does a pause, however long ago that was.
            let plan_end_cycle = (timing.start_cycle + plan.cycles(cycle_s)).max(last_cycle + 1);
            timing.end_cycle = match self.planned.ends_short {
                true => plan_end_cycle,
                false => plan_end_cycle.min(timing.end_cycle),
            };
            return;
        };
        stops[stop_place(path)].seek(at_s, limits);
        timing.search = Some(schedule);
    }

    /// Does the part of a path's search that is due by `cycle`, and follows the stop once it
    /// begins. Returns whether that has had to be the plain stop.
    pub fn seek_stop(
        &mut self,
        path: usize,
        cycle: u64,
        cycle_s: f64,
        stops: &mut Stops,
        axes: &[Axis],
    ) -> bool {
        let (path, timing) = (&self.planned.paths[path], &mut self.timing[path]);
        let Some(schedule) = timing.search else {
            return false;
        };
        let share = schedule.share_due(cycle);
        let Some(stop) = stops[stop_place(path)].advance(&path.plan, timing.is_stopping, share)
        else {
            return false;
        };
        let end_cycle = timing.start_cycle + stop.plan.cycles(cycle_s);
        timing.end_cycle = end_cycle.max(schedule.last_cycle + 1);
        for leg in &path.legs {
            let end_m = leg.position_m(stop.plan.distance_m());
            self.arrivals[leg.axis] = Arrival::at(axes[leg.axis].parameters().scale.counts(end_m));
        }
        (timing.search, timing.is_stopping) = (None, true);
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
