//! Runs the queued moves: a setpoint for each cycle, then the wait until in position.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Event, Fault, Interruption, LimitSwitches, Measurement, Move, Outcome, Parameters};
use crate::plan::{Plan, Setpoint};

/// Passing through the window is not being in position: the slider must stay this long.
const IN_POSITION_S: f64 = 1e-3;
/// How many moves may have run out of setpoints and not yet have ended.
const MAX_SETTLING: usize = 16;

const AT_REST: Setpoint = Setpoint {
    position_m: 0.0,
    velocity_m_per_s: 0.0,
    acceleration_m_per_s2: 0.0,
    jerk_m_per_s3: 0.0,
};

/// A move that has started and not ended.
struct Run {
    planned: Arc<Move>,
    /// The cycle at the plan's time 0; the first setpoint is that of the next.
    start_cycle: u64,
    /// The cycle of the last setpoint.
    end_cycle: u64,
    end_counts: i64,
    halted_by: Option<Interruption>,
    /// Since the last setpoint: the nearest that the slider has come, on which side of the
    /// target it was last, and since when it has been in the window.
    least_error_counts: i64,
    side: i64,
    in_window_since: Option<u64>,
}

pub struct Motion {
    parameters: Parameters,
    queue: VecDeque<Arc<Move>>,
    running: Option<Run>,
    /// What the running move follows instead of its plan, once it is halted.
    halt: Option<Plan>,
    settling: VecDeque<Run>,
    epoch: u64,
    target_counts: i64,
    setpoint: Setpoint,
}

impl Motion {
    pub fn new(parameters: Parameters) -> Self {
        Self {
            parameters,
            // A full queue may arrive before its first move has started.
            queue: VecDeque::with_capacity(parameters.max_queued_moves + 2),
            running: None,
            halt: None,
            settling: VecDeque::with_capacity(MAX_SETTLING),
            epoch: 0,
            target_counts: 0,
            setpoint: AT_REST,
        }
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn target_counts(&self) -> i64 {
        self.target_counts
    }

    pub fn setpoint(&self) -> Setpoint {
        self.setpoint
    }

    pub fn rest_counts(&self) -> i64 {
        self.running
            .as_ref()
            .map_or(self.target_counts, |run| run.end_counts)
    }

    pub fn rest_cycle(&self) -> Option<u64> {
        self.running.as_ref().map(|run| run.end_cycle)
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none() && self.queue.is_empty() && self.settling.is_empty()
    }

    pub fn is_halting(&self) -> bool {
        let latest = self.running.as_ref().or(self.settling.back());
        latest.is_some_and(|run| run.halted_by.is_some())
    }

    /// Lets the target follow the slider, so that enabling makes no jump.
    pub fn rest_at(&mut self, position_counts: i64) {
        self.target_counts = position_counts;
    }

    pub fn queue(&mut self, next: Arc<Move>, emit: &mut impl FnMut(Event)) {
        if next.epoch == self.epoch && self.queue.len() < self.queue.capacity() {
            self.queue.push_back(next);
        } else {
            emit(Event::Ended(next, Outcome::Dropped));
        }
    }

    pub fn replace(&mut self, mut next: Arc<Move>, emit: &mut impl FnMut(Event)) {
        if let Some(queued) = self
            .queue
            .iter_mut()
            .find(|queued| queued.ticket == next.ticket)
        {
            std::mem::swap(queued, &mut next);
        }
        emit(Event::Superseded(next));
    }

    fn drop_queue(&mut self, emit: &mut impl FnMut(Event)) {
        self.epoch += 1;
        for queued in self.queue.drain(..) {
            emit(Event::Ended(queued, Outcome::Dropped));
        }
    }

    /// Turns the running move into a stop that leaves its path after the previous cycle.
    pub fn halt(&mut self, cycle: u64, by: Interruption, emit: &mut impl FnMut(Event)) {
        self.drop_queue(emit);
        let Some(run) = self.running.as_mut() else {
            return;
        };
        if run.halted_by.is_some() || cycle > run.end_cycle {
            return;
        }
        let Parameters { cycle_s, scale, .. } = self.parameters;
        let at_s = self.parameters.seconds_between(run.start_cycle, cycle - 1);
        let halt = self.halt.insert(run.planned.plan.halted(at_s));
        run.end_cycle = cycle.max(run.start_cycle + halt.cycles(cycle_s));
        run.end_counts = run.planned.from_counts + scale.counts(halt.distance_m());
        run.halted_by = Some(by);
    }

    pub fn fail(&mut self, fault: Fault, emit: &mut impl FnMut(Event)) {
        for run in self.settling.drain(..).chain(self.running.take()) {
            emit(Event::Ended(run.planned, Outcome::Failed(fault)));
        }
        self.drop_queue(emit);
        self.setpoint = AT_REST;
    }

    /// Makes the setpoint for `cycle`.
    pub fn advance(
        &mut self,
        cycle: u64,
        referenced: bool,
        switches: LimitSwitches,
        emit: &mut impl FnMut(Event),
    ) -> Result<(), Fault> {
        let mut start_cycle = cycle.saturating_sub(1);
        if let Some(run) = self.running.take_if(|run| cycle > run.end_cycle) {
            // The next move keeps to the schedule even if a cycle was missed at the seam.
            start_cycle = run.end_cycle;
            self.target_counts = run.end_counts;
            self.setpoint = AT_REST;
            self.settling.push_back(run);
        }
        if self.running.is_none() && self.may_start() {
            self.start_next(start_cycle, referenced, emit)?;
        }
        let Some(run) = &self.running else {
            return Ok(());
        };
        let heading_counts = run.planned.to_counts - run.planned.from_counts;
        if switches.block(heading_counts) {
            return Err(Fault::LimitSwitch {
                positive: heading_counts > 0,
            });
        }
        let plan = match &self.halt {
            Some(halt) if run.halted_by.is_some() => halt,
            _ => &run.planned.plan,
        };
        self.setpoint = plan.sample(self.parameters.seconds_between(run.start_cycle, cycle));
        self.target_counts =
            run.planned.from_counts + self.parameters.scale.counts(self.setpoint.position_m);
        Ok(())
    }

    fn may_start(&self) -> bool {
        let may_settle = if self.parameters.settle_between_moves {
            1
        } else {
            MAX_SETTLING
        };
        self.settling.len() < may_settle
    }

    fn start_next(
        &mut self,
        start_cycle: u64,
        referenced: bool,
        emit: &mut impl FnMut(Event),
    ) -> Result<(), Fault> {
        if self
            .queue
            .front()
            .is_some_and(|next| !self.is_safe(next, referenced))
        {
            return Err(Fault::UnsafeMove);
        }
        let Some(planned) = self.queue.pop_front() else {
            return Ok(());
        };
        emit(Event::Started(Arc::clone(&planned)));
        let cycles = planned.plan.cycles(self.parameters.cycle_s).max(1) + planned.dwell_cycles;
        self.running = Some(Run {
            start_cycle,
            end_cycle: start_cycle + cycles,
            end_counts: planned.to_counts,
            halted_by: None,
            least_error_counts: i64::MAX,
            side: 0,
            in_window_since: None,
            planned,
        });
        Ok(())
    }

    /// The last check before a plan reaches the drive. The service has made it already.
    fn is_safe(&self, next: &Move, referenced: bool) -> bool {
        let distance_counts = self.parameters.scale.counts(next.plan.distance_m());
        let joins_up = next.from_counts == self.target_counts
            && next.to_counts == next.from_counts + distance_counts;
        joins_up
            && match referenced {
                true => self
                    .parameters
                    .allows_path(next.from_counts, next.plan.reach_m()),
                false => next.is_jog,
            }
    }

    /// Ends, oldest first, the moves whose target the slider has reached.
    pub fn settle(
        &mut self,
        measured: &Measurement,
        emit: &mut impl FnMut(Event),
    ) -> Result<(), Fault> {
        loop {
            let followed = self.running.is_some() || self.settling.len() > 1;
            let Some(run) = self.settling.front_mut() else {
                return Ok(());
            };
            if !run.has_arrived(measured, followed, &self.parameters)? {
                return Ok(());
            }
            if let Some(run) = self.settling.pop_front() {
                let outcome = match run.halted_by {
                    Some(by) => Outcome::Halted {
                        at_counts: run.end_counts,
                        by,
                    },
                    None => Outcome::Done {
                        error_counts: run.least_error_counts,
                    },
                };
                emit(Event::Ended(run.planned, outcome));
            }
        }
    }
}

impl Run {
    /// A move that another has `followed` gives the slider no time to stand, so it has arrived
    /// once the slider touches the window, passes the target or turns back near it.
    fn has_arrived(
        &mut self,
        measured: &Measurement,
        followed: bool,
        parameters: &Parameters,
    ) -> Result<bool, Fault> {
        if measured.cycle <= self.end_cycle {
            return Ok(false);
        }
        let offset_counts = measured.position_counts - self.end_counts;
        let error_counts = offset_counts.abs();
        let passed = std::mem::replace(&mut self.side, offset_counts.signum()) * offset_counts < 0;
        let receding = error_counts > self.least_error_counts;
        self.least_error_counts = self.least_error_counts.min(error_counts);
        if error_counts <= parameters.in_position_counts {
            let since = *self.in_window_since.get_or_insert(measured.cycle);
            return Ok(
                followed || parameters.seconds_between(since, measured.cycle) >= IN_POSITION_S
            );
        }
        self.in_window_since = None;
        if parameters.seconds_between(self.end_cycle, measured.cycle)
            > parameters.in_position_timeout_s
        {
            return Err(Fault::NotInPosition {
                error_m: parameters.scale.metres(error_counts),
                window_m: parameters.scale.metres(parameters.in_position_counts),
            });
        }
        let (nearest, window) = (self.least_error_counts, parameters.in_passing_counts);
        if followed && !passed && nearest > window && error_counts > nearest + window {
            return Err(Fault::TurnedShort {
                error_m: parameters.scale.metres(nearest),
                window_m: parameters.scale.metres(window),
            });
        }
        Ok(followed && (passed || (receding && nearest <= window)))
    }
}
