//! Decides when a new plan takes over in flight, and what to do if it cannot.
//!
//! The old plan runs until the real-time thread has a certified successor in hand, so a late or
//! failed solve never reaches the drive.

use super::{PlanInputs, Planned, Planning, flight};
use crate::motion::Activity;
use crate::service::axis::MachineView;
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Job;
use crate::service::protocol::{Code, Error};
use crate::service::queue::{
    Aim, Attempt, MoveState, Queue, QueueEvent, QueuedMove, RecordEvent, Stage, Step, Ticket,
};

/// A takeover is planned at least this far ahead, and twice as far after each miss.
const LEAD_S: f64 = 0.4e-3;
const MAX_DOUBLINGS: u32 = 11;
/// An aborting move halts first after this many misses, or this many `axis.solver_budget_ms`.
const MAX_MISSES: u32 = 6;
const MAX_BUDGETS: f64 = 4.0;
/// A running move whose new plan has failed tries again after this time.
const RETRY_MS: u32 = 10;
/// How often a move that listens looks for ringing.
const LISTEN_INTERVAL_S: f64 = 4e-3;

#[derive(Default)]
pub struct Takeovers {
    is_solving: bool,
    /// A running mean of the solves' times. It stays 0 on a virtual clock, which waits for them.
    usual_solve_s: f64,
}

fn step(queued: &QueuedMove, step: Step) -> Effect {
    Effect::Queue(QueueEvent::Step(queued.ticket, step))
}

/// Finds whether a running move needs a new plan: for the override, an estimate or ringing.
pub fn review(queued: &QueuedMove, machine: &MachineView) -> Option<Effect> {
    let (now, is_paused) = (machine.now, machine.is_paused(queued.axes));
    let old = match queued.state {
        MoveState::Running(run) if run.retry_at <= now.cycle || is_paused => run,
        // A pause does not wait for the solve of a plan that it would only replace.
        MoveState::Replanning(run, it)
            if is_paused && it.aim != Aim::Pause && it.stage != Stage::Sent =>
        {
            run
        }
        _ => return None,
    };
    let mut run = old;
    run.inputs = PlanInputs::of(queued.axes, machine);
    if is_paused {
        run.inputs.override_factor = 0.0;
    }
    let has_new_estimate =
        run.inputs.revision != old.inputs.revision && queued.spec.follows_estimate(machine);
    let is_observed = |cycle: &mut u64| {
        (machine.each(queued.axes)).all(|axis| axis.learning.observed_cycle() >= *cycle)
    };
    let is_time_to_listen = run.listen_at.take_if(is_observed).is_some() && !is_paused;
    if is_time_to_listen && queued.spec.listens {
        run.listen_at = Some(now.cycle + (LISTEN_INTERVAL_S / now.cycle_s) as u64);
    }
    let has_new_override = run.inputs.override_factor != old.inputs.override_factor;
    let is_beside_target = queued.plan.motion.waits_for_takeover()
        && !queued.plan.is_pause()
        && machine
            .each(queued.axes)
            .all(|axis| axis.snapshot.rest_cycle <= Some(now.cycle));
    let aim = if is_paused {
        has_new_override.then_some(Aim::Pause)
    } else if has_new_override || has_new_estimate || is_beside_target {
        Some(Aim::Target)
    } else {
        is_time_to_listen.then_some(Aim::CancelRinging)
    };
    (run != old || aim.is_some()).then(|| step(queued, Step::Reviewed(run, aim)))
}

impl Takeovers {
    /// Starts on the first takeover that is wanted and can be planned now.
    pub fn start_next(
        &mut self,
        queue: &Queue,
        planning: &mut Planning,
        machine: &MachineView,
    ) -> Effects {
        let unsure = queue.axes_where(MoveState::has_sent_takeover)
            | machine.axes_where(|axis| !axis.has_applied_commands);
        let ready = queue.moves().find_map(|queued| {
            let attempt = queued
                .state
                .attempt()
                .filter(|it| it.stage == Stage::Wanted)?;
            let needs_no_wait = attempt.aim == Aim::Pause || !self.is_solving;
            (needs_no_wait && !unsure.overlaps(queued.axes)).then_some((queued, attempt))
        });
        let Some((queued, attempt)) = ready else {
            return Effects::new();
        };
        let cycle = machine.now.cycle + self.lead_cycles(attempt, machine.now.cycle_s);
        let Some(running) = still_running(queued, cycle, queue, machine) else {
            return vec![step(queued, Step::Lapsed)];
        };
        if attempt.aim == Aim::Pause {
            return vec![Effect::Queue(match flight::pause(queued, cycle, machine) {
                Ok(pause) => QueueEvent::TakeoverPlanned(queued.ticket, Box::new(pause)),
                Err(cause) => QueueEvent::Unplannable(queued.ticket, cause),
            })];
        }
        let drafted = check_aborting(queued, attempt, machine).and_then(|()| {
            flight::draft_takeover(queued, attempt.aim, &running, cycle, planning, machine)
        });
        match drafted {
            Ok(draft) => {
                self.is_solving = true;
                let job = Job::SolveTakeover(queued.ticket, Box::new(draft));
                vec![step(queued, Step::Solving), Effect::Job(job)]
            }
            Err(cause) => fall_back(queued, cause, machine),
        }
    }

    fn lead_cycles(&self, attempt: Attempt, cycle_s: f64) -> u64 {
        let solve_s = if attempt.aim == Aim::Pause {
            0.0
        } else {
            self.usual_solve_s
        };
        let cycles = (LEAD_S.max(1.5 * solve_s) / cycle_s - 1e-9).ceil() as u64;
        cycles << attempt.misses.min(MAX_DOUBLINGS)
    }

    pub fn finish(
        &mut self,
        ticket: Ticket,
        planned: Result<Option<Box<Planned>>, Error>,
        queue: &Queue,
        machine: &MachineView,
    ) -> Effects {
        self.is_solving = false;
        if let (Ok(Some(planned)), true) = (&planned, machine.now.is_real_time) {
            // One slow solve must not delay the takeovers after it.
            let solve_s = (planned.summary.planning_s).min(2.0 * self.usual_solve_s + 4.0 * LEAD_S);
            self.usual_solve_s += (solve_s - self.usual_solve_s) / 4.0;
        }
        let is_awaited =
            |it: &&QueuedMove| (it.state.attempt()).is_some_and(|it| it.stage == Stage::Solving);
        match (queue.get(ticket).filter(is_awaited), planned) {
            (None, _) => Effects::new(),
            (_, Ok(Some(plan))) => vec![Effect::Queue(QueueEvent::TakeoverPlanned(ticket, plan))],
            (Some(queued), Ok(None)) => vec![step(queued, Step::Lapsed)],
            (Some(queued), Err(cause)) => fall_back(queued, cause, machine),
        }
    }
}

/// The moves that `queued` takes over from at `cycle`. `None` if they end before then.
fn still_running<'a>(
    queued: &QueuedMove,
    cycle: u64,
    queue: &'a Queue,
    machine: &MachineView,
) -> Option<Vec<&'a QueuedMove>> {
    let (mut running, mut outlasts_lead) = (Vec::new(), false);
    for axis in machine.each(queued.axes) {
        if let Some((old, rest_cycle)) =
            queue.last_started(axis.index).zip(axis.snapshot.rest_cycle)
        {
            outlasts_lead |= rest_cycle > cycle || old.plan.motion.waits_for_takeover();
            running.push(old);
        }
    }
    let has_successor =
        queued.state.has_started() && running.iter().any(|old| old.ticket != queued.ticket);
    (outlasts_lead && !has_successor).then_some(running)
}

fn check_aborting(
    queued: &QueuedMove,
    attempt: Attempt,
    machine: &MachineView,
) -> Result<(), Error> {
    let each = || machine.each(queued.axes);
    let budget_ms = each()
        .map(|axis| axis.config.axis.solver_budget_ms)
        .fold(0.0, f64::max);
    let is_overdue = machine.now.waited_ms(queued.received) >= MAX_BUDGETS * budget_ms;
    let cause = if queued.state.has_started() {
        return Ok(());
    } else if each().any(|axis| axis.snapshot.activity == Activity::Stopping) {
        "the axis was braking already"
    } else if machine.is_paused(queued.axes) {
        "the override is 0"
    } else if attempt.misses >= MAX_MISSES || is_overdue {
        "the new plan was not ready in time"
    } else {
        return Ok(());
    };
    Err(Code::CannotPlan.because(cause))
}

/// What a move does when no plan is found to take over.
fn fall_back(queued: &QueuedMove, cause: Error, machine: &MachineView) -> Effects {
    let (Some(mut run), now) = (queued.state.run(), machine.now) else {
        return vec![Effect::Queue(QueueEvent::HaltFirst(queued.ticket, cause))];
    };
    // From rest a plan can always be made, so the way to a lower speed leads through a pause.
    let must_slow = run.inputs.override_factor < queued.plan.inputs.override_factor;
    if must_slow {
        run.inputs.override_factor = 0.0;
    } else {
        (run.inputs, run.retry_at) = (queued.plan.inputs, now.cycle + now.cycles_in(RETRY_MS));
    }
    let is_at_rest = machine
        .each(queued.axes)
        .all(|axis| axis.snapshot.rest_cycle <= Some(now.cycle));
    if queued.plan.motion.waits_for_takeover() && is_at_rest {
        return vec![Effect::Queue(QueueEvent::Unplannable(queued.ticket, cause))];
    }
    let warning = RecordEvent::Warning(format!("a new plan in flight failed: {cause}"));
    let retry = Step::Reviewed(run, must_slow.then_some(Aim::Pause));
    vec![Effect::Record(queued.ticket, warning), step(queued, retry)]
}
