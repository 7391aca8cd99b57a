//! Runs the moves: starts each when its axes are free, makes its setpoints, and ends it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::checks;
use super::run::Run;
use super::stop::{MODES_PER_CYCLE, PathStop};
use crate::motion::axis::{Axis, Target};
use crate::motion::axis_set::{AxisSet, MAX_AXES};
use crate::motion::fault::Fault;
use crate::motion::messages::{Event, Interruption, Outcome};
use crate::motion::moves::{Braking, Move, Purpose};
use crate::motion::parameters::Parameters;

/// How many moves of one axis may have run out of setpoints and not yet have ended.
const MAX_AWAITING_ARRIVAL: usize = 16;

pub struct Sequencer {
    cycle_s: f64,
    /// The cycle of the latest setpoints.
    last_cycle: u64,
    /// Waiting moves, oldest first. Their axes are copied here so that scans stay in the cache.
    queue: VecDeque<(AxisSet, Arc<Move>)>,
    start_blocked: AxisSet,
    takeovers: Vec<Arc<Move>>,
    /// The moves that have started and not ended, oldest first.
    runs: Vec<Run>,
    stops: Box<[PathStop]>,
}

impl Sequencer {
    pub fn new(parameters: &[Parameters]) -> Self {
        // A full queue may arrive before its first move has started.
        let queued = parameters
            .iter()
            .map(|axis| axis.max_queued_moves + 2)
            .sum();
        Self {
            cycle_s: parameters.first().map_or(0.0, |axis| axis.cycle_s),
            last_cycle: 0,
            queue: VecDeque::with_capacity(queued),
            start_blocked: AxisSet::NONE,
            takeovers: Vec::with_capacity(MAX_AXES),
            runs: Vec::with_capacity(parameters.len() * (MAX_AWAITING_ARRIVAL + 1)),
            stops: parameters.iter().map(|_| PathStop::default()).collect(),
        }
    }

    /// The axes of each move that has not ended.
    pub fn axes_of_moves(&self) -> impl Iterator<Item = AxisSet> + Clone {
        let running = self.runs.iter().map(|run| run.planned.axes);
        let waiting = self.takeovers.iter().map(|planned| planned.axes);
        running
            .chain(waiting)
            .chain(self.queue.iter().map(|(axes, _)| *axes))
    }

    /// The axis's latest move that has started and not ended.
    pub fn latest_run(&self, axis: usize) -> Option<&Run> {
        self.runs
            .iter()
            .rfind(|run| run.planned.axes.contains(axis))
    }

    pub fn block_starts(&mut self, axes: AxisSet) {
        self.start_blocked = axes;
    }

    pub fn accept(&mut self, next: Arc<Move>, axes: &mut [Axis], emit: &mut impl FnMut(Event)) {
        let is_welcome = checks::is_current(&next, axes);
        match next.takeover {
            Some(takeover)
                if is_welcome
                    && takeover.cycle >= self.last_cycle
                    && self.takeovers.len() < MAX_AXES =>
            {
                self.takeovers.push(next);
            }
            Some(_) => emit(Event::Missed(next)),
            None if is_welcome && self.queue.len() < self.queue.capacity() => {
                self.queue.push_back((next.axes, next));
            }
            None => {
                // Later moves start from this one's targets, so a new epoch drops them too.
                next.axes.iter().for_each(|axis| axes[axis].begin_epoch());
                emit(Event::Ended(next, Outcome::Dropped));
            }
        }
    }

    pub fn replace(&mut self, mut next: Arc<Move>, emit: &mut impl FnMut(Event)) {
        if let Some((_, queued)) = self
            .queue
            .iter_mut()
            .find(|(_, queued)| queued.ticket == next.ticket)
        {
            std::mem::swap(queued, &mut next);
        }
        emit(Event::Replaced(next));
    }

    pub fn drop_queued(&mut self, of: AxisSet, emit: &mut impl FnMut(Event)) {
        for _ in 0..self.queue.len() {
            match self.queue.pop_front() {
                Some((axes, queued)) if axes.overlaps(of) => {
                    emit(Event::Ended(queued, Outcome::Dropped))
                }
                Some(kept) => self.queue.push_back(kept),
                None => {}
            }
        }
    }

    /// Drops what waits for these axes, and orders their running moves to stop.
    pub fn interrupt(
        &mut self,
        of: AxisSet,
        by: Interruption,
        braking: Braking,
        cycle: u64,
        emit: &mut impl FnMut(Event),
    ) {
        self.drop_queued(of, emit);
        for planned in self.takeovers.extract_if(.., |next| next.axes.overlaps(of)) {
            emit(Event::Missed(planned));
        }
        for run in &mut self.runs {
            if run.driven.overlaps(of) && run.has_setpoint_for(cycle) {
                run.interrupt(by, braking, self.cycle_s);
            }
        }
    }

    /// Fails the moves of an axis. Each ends once its other axes are at rest.
    pub fn fail_axis(&mut self, axis: usize, fault: Fault, emit: &mut impl FnMut(Event)) {
        for run in self
            .runs
            .iter_mut()
            .filter(|run| run.planned.axes.contains(axis))
        {
            run.fail_axis(axis, fault);
        }
        self.end_runs(emit);
    }

    fn end_runs(&mut self, emit: &mut impl FnMut(Event)) {
        for run in self.runs.extract_if(.., |run| run.awaited.is_empty()) {
            let outcome = run.outcome();
            emit(Event::Ended(run.planned, outcome));
        }
    }

    /// Ends, oldest first, the moves whose targets the sliders have reached.
    pub fn check_arrivals(&mut self, axes: &mut [Axis], emit: &mut impl FnMut(Event)) {
        let mut behind = AxisSet::NONE;
        for index in 0..self.runs.len() {
            let Some((run, later)) = self.runs[index..].split_first_mut() else {
                break;
            };
            for place in (run.awaited - run.driven - behind).iter() {
                let axis = &mut axes[place];
                let Some(measured) = axis.measurement() else {
                    continue;
                };
                let followed = later.iter().any(|next| next.planned.axes.contains(place));
                let end_cycle = run.end_cycle();
                match run.arrivals[place].has_arrived(
                    &measured,
                    end_cycle,
                    followed,
                    axis.parameters(),
                ) {
                    Ok(true) => run.awaited = run.awaited - AxisSet::only(place),
                    Ok(false) => {}
                    Err(fault) => axis.fail(fault),
                }
            }
            behind |= run.awaited;
        }
        self.end_runs(emit);
    }

    /// Gives each moving axis its target for `cycle`.
    pub fn advance(&mut self, cycle: u64, axes: &mut [Axis], emit: &mut impl FnMut(Event)) {
        self.take_over(cycle, axes, emit);
        self.plan_stops(cycle, axes, emit);
        // The next move keeps to the schedule even if a cycle was missed at the seam.
        let mut free_since = [cycle.saturating_sub(1); MAX_AXES];
        for run in self.runs.iter_mut().filter(|run| !run.driven.is_empty()) {
            if !run.has_setpoint_for(cycle) {
                for axis in std::mem::take(&mut run.driven).iter() {
                    axes[axis].rest_at(run.arrivals[axis].end_counts);
                    free_since[axis] = run.end_cycle().max(self.last_cycle);
                }
            }
        }
        self.start_queued(&free_since, axes, emit);
        for run in self.runs.iter().filter(|run| !run.driven.is_empty()) {
            run.targets(cycle, self.cycle_s, &self.stops, |leg, target| {
                axes[leg.axis].follow(leg, target)
            });
        }
        self.last_cycle = cycle;
    }

    fn plan_stops(&mut self, cycle: u64, axes: &mut [Axis], emit: &mut impl FnMut(Event)) {
        if !self.runs.iter().any(Run::is_stop_pending) {
            return;
        }
        for run in &mut self.runs {
            run.brake(self.last_cycle, self.cycle_s, &mut self.stops, axes);
        }
        self.begin_calming();
        for run in &mut self.runs {
            if let Some(residual_m) = run.calm(cycle, self.cycle_s, &mut self.stops, axes) {
                let ticket = run.planned.ticket;
                emit(Event::StopRings { ticket, residual_m });
            }
        }
    }

    /// Starts the searches for stiller stops, worst ringing first, as many as fit in a cycle.
    fn begin_calming(&mut self) {
        let mut modes = 0;
        loop {
            let waiting = self.runs.iter().enumerate().flat_map(|(index, run)| {
                let paths = run.ringing_stops(&self.stops);
                paths.map(move |(path, ringing_m)| (index, path, ringing_m))
            });
            let Some((index, path, _)) = waiting.max_by(|a, b| a.2.total_cmp(&b.2)) else {
                return;
            };
            let run = &mut self.runs[index];
            let cost = run.planned.segments[path].path.plan.mode_count();
            if modes > 0 && modes + cost > MODES_PER_CYCLE {
                return;
            }
            modes += cost;
            run.begin_calming(path, self.last_cycle, self.cycle_s, &mut self.stops);
        }
    }

    fn take_over(&mut self, cycle: u64, axes: &[Axis], emit: &mut impl FnMut(Event)) {
        let due = |next: &Arc<Move>| next.takeover.filter(|takeover| takeover.cycle < cycle);
        while let Some((index, takeover)) = self
            .takeovers
            .iter()
            .enumerate()
            .find_map(|(index, next)| Some((index, due(next)?)))
        {
            let next = self.takeovers.remove(index);
            let gives_way = |run: &Run| run.driven.overlaps(next.axes);
            let mut old = self.runs.iter().filter(|run| gives_way(run)).peekable();
            let mut targets = [None; MAX_AXES];
            let fits = old.peek().is_some()
                && old.all(|run| {
                    run.targets(takeover.cycle, self.cycle_s, &self.stops, |leg, target| {
                        targets[leg.axis] = Some(target)
                    });
                    run.halted_by.is_none()
                        && run.driven == run.planned.axes
                        && next.axes.covers(run.planned.axes)
                        && (takeover.purpose == Purpose::Abort || run.planned.ticket == next.ticket)
                })
                && checks::is_safe(&next, axes, |axis| {
                    targets[axis].unwrap_or_else(|| axes[axis].resting_target())
                });
            if !fits {
                emit(Event::Missed(next));
                continue;
            }
            let new = Run::new(Arc::clone(&next), takeover.cycle, self.cycle_s);
            for run in self.runs.extract_if(.., |run| gives_way(run)) {
                emit(match takeover.purpose {
                    Purpose::Abort => Event::Ended(run.planned, Outcome::Superseded),
                    Purpose::Replan => Event::Replaced(run.planned),
                });
            }
            self.start(new, takeover.cycle, emit);
        }
    }

    fn start_queued(
        &mut self,
        free_since: &[u64; MAX_AXES],
        axes: &mut [Axis],
        emit: &mut impl FnMut(Event),
    ) {
        let mut taken = self.start_blocked;
        let mut awaiting = [0; MAX_AXES];
        for run in &self.runs {
            // A failed axis stays taken too, even if reset: its slot in `stops` may be in use.
            if !run.driven.is_empty() {
                taken |= run.planned.axes;
            }
            for axis in (run.planned.axes - run.driven).iter() {
                awaiting[axis] += 1;
                if awaiting[axis] >= MAX_AWAITING_ARRIVAL
                    || axes[axis].parameters().settle_between_moves
                {
                    taken |= AxisSet::only(axis);
                }
            }
        }
        let (all, mut index) = (AxisSet::all(axes.len()), 0);
        while let Some((wanted, next)) = self.queue.get(index).filter(|_| taken != all) {
            let is_first = !taken.overlaps(*wanted);
            taken |= *wanted;
            let resting = |axis: usize| -> Target { axes[axis].resting_target() };
            if is_first && !checks::is_safe(next, axes, resting) {
                wanted
                    .iter()
                    .for_each(|axis| axes[axis].fail(Fault::UnsafeMove));
            } else if is_first && let Some((wanted, next)) = self.queue.remove(index) {
                let cycle = wanted.iter().map(|axis| free_since[axis]).max();
                let cycle = cycle.unwrap_or(self.last_cycle);
                self.start(Run::new(next, cycle, self.cycle_s), cycle, emit);
                continue;
            }
            index += 1;
        }
    }

    fn start(&mut self, run: Run, cycle: u64, emit: &mut impl FnMut(Event)) {
        emit(Event::Started {
            planned: Arc::clone(&run.planned),
            cycle,
        });
        self.runs.push(run);
    }
}
