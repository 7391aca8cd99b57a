//! A move from its first setpoint to its end.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::arrival::Arrival;
use super::stop::{PathStop, Schedule};
use crate::motion::axis::{Axis, Target};
use crate::motion::axis_set::{AxisSet, MAX_AXES};
use crate::motion::fault::Fault;
use crate::motion::messages::{Interruption, Outcome};
use crate::motion::moves::{Braking, Leg, Move, Path, Segment, StopOrder};
use crate::plan::{Plan, Setpoint};

/// The stop of each interrupted path, indexed by the path's first axis. Stops are kept outside
/// [`Run`] because they are large, and runs are moved in memory.
pub type Stops = [PathStop];

/// How far one path has come.
struct PathTiming {
    /// The cycle at the plan's time 0; the first setpoint is that of the next.
    start_cycle: u64,
    /// The cycle of the last setpoint.
    end_cycle: u64,
    /// All stop orders so far, merged into the strictest.
    order: Option<StopOrder>,
    stage: StopStage,
    /// Whether the path follows its entry in [`Stops`]. If not, that entry is an older move's.
    is_stopping: bool,
}

/// What is left to do for a path's latest order to stop.
#[derive(Clone, Copy)]
enum StopStage {
    Nothing,
    Brake,
    /// The path brakes on a stop that rings, and waits its turn to search for a stiller one.
    BeginCalming,
    Calm(Schedule),
}

pub struct Run {
    pub planned: Arc<Move>,
    /// The axes that follow the move's setpoints. A failed axis leaves; all do after the last.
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
        let stop = stops[stop_place(path)].plan();
        stop.filter(|_| self.is_stopping).unwrap_or(&path.plan)
    }

    fn seconds_at(&self, cycle: u64, cycle_s: f64) -> f64 {
        cycle.saturating_sub(self.start_cycle) as f64 * cycle_s
    }
}

impl Run {
    /// The move, with its first setpoint in the cycle after `cycle`.
    pub fn new(planned: Arc<Move>, cycle: u64, cycle_s: f64) -> Self {
        let timing = |Segment { start_cycle, path }: &Segment| {
            let start_cycle = cycle.saturating_add_signed(*start_cycle);
            let end_cycle = (start_cycle + path.plan.cycles(cycle_s)).max(cycle + 1);
            PathTiming {
                start_cycle,
                end_cycle: end_cycle + planned.dwell_cycles,
                order: None,
                stage: StopStage::Nothing,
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
            timing: planned.segments.iter().take(MAX_AXES).map(timing).collect(),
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
        cycle <= self.end_cycle() || (self.planned.waits_for_takeover() && self.halted_by.is_none())
    }

    pub fn is_stop_pending(&self) -> bool {
        self.timing
            .iter()
            .any(|path| !matches!(path.stage, StopStage::Nothing))
    }

    /// Orders a stop of every path. A later order counts only if it asks for a shorter stop.
    pub fn interrupt(&mut self, by: Interruption, braking: Braking, cycle_s: f64) {
        self.halted_by.get_or_insert(by);
        for (path, timing) in self.planned.paths().zip(&mut self.timing) {
            let order = path.stop_order(by, braking, cycle_s);
            let order = timing.order.map_or(order, |earlier| earlier.and(order));
            if timing.order.replace(order) != Some(order) {
                timing.stage = StopStage::Brake;
            }
        }
    }

    /// Has each path that is ordered to stop brake after `last_cycle`, which has had its setpoint.
    /// Where no stop can be certified, the path's axes fail, and so make a quick stop.
    pub fn brake(&mut self, last_cycle: u64, cycle_s: f64, stops: &mut Stops, axes: &mut [Axis]) {
        for index in 0..self.timing.len() {
            let (path, timing) = (&self.planned.segments[index].path, &mut self.timing[index]);
            let (StopStage::Brake, Some(order)) = (timing.stage, timing.order) else {
                continue;
            };
            timing.stage = StopStage::Nothing;
            let (plan, at_s) = (
                timing.plan(path, stops),
                timing.seconds_at(last_cycle, cycle_s),
            );
            if at_s >= plan.duration_s() {
                // The plan is at rest already, so the stop only ends its dwell or its pause.
                let plan_end_cycle =
                    (timing.start_cycle + plan.cycles(cycle_s)).max(last_cycle + 1);
                timing.end_cycle = match self.planned.waits_for_takeover() {
                    true => plan_end_cycle,
                    false => plan_end_cycle.min(timing.end_cycle),
                };
            } else if let Some(stop) = plan.short_stop(at_s, order.limits, order.allowance) {
                if stop.ringing_m().is_some() {
                    timing.stage = StopStage::BeginCalming;
                }
                stops[stop_place(path)].follow(stop);
                self.end_with_stop(index, last_cycle, cycle_s, stops, axes);
            } else {
                for leg in &path.legs {
                    axes[leg.axis].fail(Fault::NoPlannedStop);
                    self.driven = self.driven - AxisSet::only(leg.axis);
                }
            }
        }
    }

    /// Makes a path end when and where its stop does.
    fn end_with_stop(
        &mut self,
        path: usize,
        last_cycle: u64,
        cycle_s: f64,
        stops: &Stops,
        axes: &[Axis],
    ) {
        let (path, timing) = (&self.planned.segments[path].path, &mut self.timing[path]);
        timing.is_stopping = true;
        let plan = timing.plan(path, stops);
        timing.end_cycle = (timing.start_cycle + plan.cycles(cycle_s)).max(last_cycle + 1);
        for leg in &path.legs {
            let end_m = leg.position_m(plan.distance_m());
            self.arrivals[leg.axis] = Arrival::at(axes[leg.axis].parameters().scale.counts(end_m));
        }
    }

    /// The paths that wait to look for a stiller stop, each with the ringing that it would leave.
    pub fn ringing_stops(&self, stops: &Stops) -> impl Iterator<Item = (usize, f64)> {
        let each = self.planned.paths().zip(&self.timing).enumerate();
        each.filter(|(_, (_, timing))| matches!(timing.stage, StopStage::BeginCalming))
            .filter_map(|(index, (path, _))| Some((index, stops[stop_place(path)].ringing_m()?)))
    }

    pub fn begin_calming(&mut self, path: usize, last_cycle: u64, cycle_s: f64, stops: &mut Stops) {
        let (path, timing) = (&self.planned.segments[path].path, &mut self.timing[path]);
        let schedule = Schedule::new(path.plan.mode_count(), last_cycle, cycle_s);
        stops[stop_place(path)].begin_calming(timing.seconds_at(schedule.last_cycle, cycle_s));
        timing.stage = StopStage::Calm(schedule);
    }

    /// Does the part of each search that is due by `cycle`, and follows the stops that are final.
    /// Returns the greatest ringing that those leave.
    pub fn calm(
        &mut self,
        cycle: u64,
        cycle_s: f64,
        stops: &mut Stops,
        axes: &[Axis],
    ) -> Option<f64> {
        let mut ringing_m = None;
        for index in 0..self.timing.len() {
            let StopStage::Calm(schedule) = self.timing[index].stage else {
                continue;
            };
            let stop = &mut stops[stop_place(&self.planned.segments[index].path)];
            // A stop that ends before its search does has nothing to gain.
            let is_over = cycle > schedule.last_cycle.min(self.timing[index].end_cycle);
            stop.calm(schedule.share_due(cycle));
            if is_over {
                ringing_m = stop
                    .ringing_m()
                    .into_iter()
                    .chain(ringing_m)
                    .reduce(f64::max);
                self.timing[index].stage = StopStage::Nothing;
                self.end_with_stop(
                    index,
                    schedule.last_cycle.min(cycle - 1),
                    cycle_s,
                    stops,
                    axes,
                );
            }
        }
        ringing_m
    }

    fn sample(&self, path: usize, cycle: u64, cycle_s: f64, stops: &Stops) -> Setpoint {
        let timing = &self.timing[path];
        let plan = timing.plan(&self.planned.segments[path].path, stops);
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
        for (index, path) in self.planned.paths().enumerate() {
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

    /// Stops driving and awaiting a failed axis, which brakes by itself. The move fails.
    pub fn fail_axis(&mut self, axis: usize, fault: Fault) {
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
