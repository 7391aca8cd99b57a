//! What is said of a move: its record, its line in the log, and the answer to whoever waits.

use std::collections::BTreeMap;

use super::history::History;
use super::{Ending, QueuedMove, Ticket};
use crate::motion::{AxisSet, MAX_AXES, Outcome};
use crate::service::axis::{AxisView, MachineView};
use crate::service::effects::{Effect, Effects};
use crate::service::protocol::{
    Accepted, Client, Code, Error, LegRecord, MoveRecord, MoveRequest, MoveStatus, Notification,
    PlanSummary, Scope, Totals, name_of,
};
use crate::text::significant;

/// A move that is paused again and again must not grow its record without end.
const MAX_REMARKS: usize = 4;

#[derive(Default)]
pub struct Records {
    history: History,
    last_ticket: Ticket,
    /// What each open record's reason says before the planner's, whichever plan it shows.
    remarks: BTreeMap<Ticket, Vec<String>>,
    closing: Vec<Closing>,
    totals: [Totals; MAX_AXES],
    last_residual_m: [Option<f64>; MAX_AXES],
}

pub enum RecordEvent {
    /// The move has this plan, after so many cycles on earlier ones.
    Planned(Box<PlanSummary>, u64),
    /// A plan of it began after `cycle`, `delay_s` after the request.
    Started {
        cycle: u64,
        delay_s: f64,
    },
    Remark(String),
    /// A remark that is logged at once.
    Warning(String),
    /// Its stop or pause is too short to be still, and leaves this residual.
    StopRings(f64),
    /// What this axis's sensor has shown after the move.
    Residual(usize, Option<f64>),
}

/// A move that is over, and whose record waits for the residuals of the `unmeasured` axes.
struct Closing {
    ending: Ending,
    ended_s: f64,
    unmeasured: AxisSet,
    residuals_m: [Option<f64>; MAX_AXES],
}

impl Records {
    pub fn history(&self) -> &History {
        &self.history
    }

    /// The counts of an axis's moves.
    pub fn totals(&self, axis: usize) -> Totals {
        self.totals[axis]
    }

    pub fn last_residual_m(&self, axis: usize) -> Option<f64> {
        self.last_residual_m[axis]
    }

    pub fn closing_axes(&self) -> AxisSet {
        (self.closing.iter()).fold(AxisSet::NONE, |all, closing| all | closing.ending.axes)
    }

    pub fn new_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub fn open(&mut self, new: &QueuedMove, by: &Client, ids: Scope, asked: Option<MoveRequest>) {
        let record = MoveRecord {
            id: new.id.clone(),
            state: MoveStatus::Queued,
            kind: new.spec.kind,
            client: by.to_string(),
            plan: new.plan.summary.clone(),
            start_delay_s: None,
            started_s: None,
            ended_s: None,
            measured_residual_m: None,
            position_error_m: None,
            stopped_at_m: None,
            error: None,
        };
        self.history.add(new.ticket, ids, new.axes, record, asked);
    }

    pub fn follow(&mut self, ticket: Ticket, is_repeat: bool) -> Result<Accepted, Error> {
        self.history.follow(ticket, is_repeat)
    }

    /// Adds to an open record's reason, unless that says so already.
    pub fn remark(&mut self, ticket: Ticket, remark: String) {
        let is_open = |record: &&mut MoveRecord| record.ended_s.is_none();
        if let Some(record) = self.history.record_mut(ticket).filter(is_open) {
            let remarks = self.remarks.entry(ticket).or_default();
            if remarks.len() < MAX_REMARKS && !remarks.contains(&remark) {
                prefix_reason(&mut record.plan, &remark);
                remarks.push(remark);
            }
        }
    }

    pub fn on(&mut self, ticket: Ticket, event: RecordEvent, machine: &MachineView) -> Effects {
        let Some(record) = self.history.record_mut(ticket) else {
            return Effects::new();
        };
        match event {
            RecordEvent::Planned(mut plan, cycles_before) => {
                if cycles_before > 0 {
                    let before_s = machine.now.seconds(cycles_before);
                    continue_plan(&mut plan, &record.plan, cycles_before, before_s);
                }
                let remarks = self.remarks.get(&ticket).into_iter().flatten();
                remarks.for_each(|remark| prefix_reason(&mut plan, remark));
                record.plan = *plan;
            }
            RecordEvent::Started { cycle, delay_s } => {
                record.state = MoveStatus::Moving;
                (record.started_s).get_or_insert(machine.now.seconds(cycle + 1));
                record.start_delay_s.get_or_insert(delay_s);
                return vec![news(record)];
            }
            RecordEvent::Remark(remark) => self.remark(ticket, remark),
            RecordEvent::Warning(remark) => {
                if !(record.plan.reason.as_ref()).is_some_and(|reason| reason.contains(&remark)) {
                    tracing::warn!(id = record.id, "{remark}");
                }
                self.remark(ticket, remark);
            }
            RecordEvent::StopRings(residual_m) => {
                let residual_um = significant(residual_m * 1e6, 2);
                let remark = format!(
                    "its stop is too short to be still, and leaves about {residual_um} µm of ringing"
                );
                record.plan.predicted_residual_m = residual_m;
                return self.on(ticket, RecordEvent::Warning(remark), machine);
            }
            RecordEvent::Residual(axis, found_m) => {
                if let Some(it) = self
                    .closing
                    .iter_mut()
                    .find(|it| it.ending.ticket == ticket)
                {
                    it.unmeasured = it.unmeasured - AxisSet::only(axis);
                    let is_its_own = |m: &f64| {
                        !it.ending.outlasted.contains(axis)
                            || *m <= machine[axis].config.axis.tolerance_m
                    };
                    it.residuals_m[axis] = found_m.filter(is_its_own);
                }
                return self.close(false, machine);
            }
        }
        Effects::new()
    }

    pub fn end(&mut self, ending: Ending, machine: &MachineView) -> Effects {
        self.closing.push(Closing {
            ended_s: machine.now.seconds(machine.now.cycle),
            unmeasured: if ending.has_residual() {
                ending.axes
            } else {
                AxisSet::NONE
            },
            residuals_m: [None; MAX_AXES],
            ending,
        });
        self.close(false, machine)
    }

    /// Closes the records whose residuals are known, or with `at_once` all of them.
    pub fn close(&mut self, at_once: bool, machine: &MachineView) -> Effects {
        let is_ready = |closing: &mut Closing| at_once || closing.unmeasured == AxisSet::NONE;
        let mut effects = Effects::new();
        for closing in self.closing.extract_if(.., is_ready) {
            let Ending { ticket, axes, .. } = closing.ending;
            let Some(record) = self.history.record_mut(ticket) else {
                continue;
            };
            closing.complete(record, machine);
            let remarks = self.remarks.remove(&ticket).unwrap_or_default();
            for (axis, leg) in machine.each(axes).zip(record.plan.axes.values()) {
                let may_ring = closing.ending.is_meant_to_ring;
                log(record, leg, axis, &remarks);
                count(record, leg, axis, may_ring, &mut self.totals[axis.index]);
                if record.started_s.is_some() {
                    self.last_residual_m[axis.index] = leg.measured_residual_m;
                }
            }
            effects.push(news(record));
            let kept = machine.each(axes).map(|axis| axis.config.axis.kept_moves);
            self.history.close(ticket, kept.take(1).sum());
        }
        effects
    }
}

fn news(record: &MoveRecord) -> Effect {
    Effect::Notify(Notification::Move(Box::new(record.clone())))
}

fn prefix_reason(plan: &mut PlanSummary, remark: &str) {
    plan.reason = Some(match &plan.reason {
        Some(reason) => format!("{remark}; {reason}"),
        None => remark.to_owned(),
    });
}

/// Makes a plan that took over in flight tell of the whole move, which began on `earlier`.
fn continue_plan(plan: &mut PlanSummary, earlier: &PlanSummary, cycles: u64, before_s: f64) {
    (plan.from_m, plan.distance_m) = (earlier.from_m, earlier.distance_m);
    plan.cycles += cycles;
    plan.duration_s += before_s;
    plan.overshoot_m = plan.overshoot_m.max(earlier.overshoot_m);
    for (leg, first) in plan.axes.values_mut().zip(earlier.axes.values()) {
        leg.from_m = first.from_m;
        leg.duration_s += before_s;
        leg.overshoot_m = leg.overshoot_m.max(first.overshoot_m);
    }
}

impl Closing {
    fn complete(&self, record: &mut MoveRecord, machine: &MachineView) {
        let (ending, mut is_still) = (&self.ending, true);
        for (axis, leg) in machine.each(ending.axes).zip(record.plan.axes.values_mut()) {
            leg.measured_residual_m = self.residuals_m[axis.index];
            is_still &=
                (leg.measured_residual_m).is_some_and(|m| m <= axis.config.axis.tolerance_m);
            match ending.outcome {
                Outcome::Done { error_counts } => {
                    leg.position_error_m = Some(axis.metres(error_counts[axis.index]));
                }
                Outcome::Halted { at_counts, .. } => {
                    leg.stopped_at_m = Some(axis.metres(at_counts[axis.index]));
                }
                _ => {}
            }
        }
        let legs = || record.plan.axes.values();
        record.measured_residual_m =
            legs().try_fold(0.0, |most, leg| Some(leg.measured_residual_m?.max(most)));
        record.position_error_m = (legs().filter_map(|leg| leg.position_error_m)).reduce(f64::max);
        record.stopped_at_m = (record.plan.to_m).and(legs().find_map(|leg| leg.stopped_at_m));
        record.ended_s = Some(self.ended_s);
        let unheard = "the base sensor shows neither stillness nor ringing that is safe to cancel";
        record.error = (ending.error.clone()).or_else(|| {
            (ending.must_be_still && !is_still).then(|| Code::NoSignal.because(unheard))
        });
        record.state = match ending.outcome {
            _ if record.error.is_none() => MoveStatus::Done,
            Outcome::Done { .. } | Outcome::Failed { .. } => MoveStatus::Failed,
            _ => MoveStatus::Aborted,
        };
    }
}

/// Logs one axis's part in a move.
fn log(record: &MoveRecord, leg: &LegRecord, axis: &AxisView, remarks: &[String]) {
    let reasons = Vec::from_iter(remarks.iter().rev().chain(&leg.reason).map(String::as_str));
    let plan = &record.plan;
    let measured_residual_m = leg.measured_residual_m.map(|m| significant(m, 3));
    tracing::info!(
            id = record.id,
            axis = axis.label,
            state = %name_of(record.state),
            kind = %name_of(record.kind),
            client = %record.client,
            distance_m = plan.to_m.map_or(significant(leg.to_m - leg.from_m, 12), |_| plan.distance_m),
            to_m = leg.to_m,
            stopped_at_m = leg.stopped_at_m,
            method = %leg.method,
            duration_s = significant(leg.duration_s, 6),
            planning_s = significant(plan.planning_s, 3),
            resonance_revision = leg.resonance_revision,
            measured_residual_m,
            reason = (!reasons.is_empty()).then(|| reasons.join("; ")),
            cause = record.error.as_ref().map(|error| error.message.as_str()),
            "move"
    );
}

fn count(
    record: &MoveRecord,
    leg: &LegRecord,
    axis: &AxisView,
    may_ring: bool,
    totals: &mut Totals,
) {
    match record.state {
        MoveStatus::Done => totals.moves_done += 1,
        MoveStatus::Aborted => totals.moves_aborted += 1,
        _ => totals.moves_failed += 1,
    }
    let tolerance_m = axis.config.axis.tolerance_m;
    if !may_ring && leg.measured_residual_m > Some(tolerance_m) {
        totals.moves_above_tolerance += 1;
        tracing::warn!(
            id = record.id,
            axis = axis.label,
            measured_residual_m = leg.measured_residual_m.map(|m| significant(m, 3)),
            tolerance_m,
            "the base rings above the tolerance"
        );
    }
}
