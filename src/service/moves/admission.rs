//! Accepts or refuses commands for motion. A refusal changes nothing, on any axis.

use std::time::{Duration, Instant};

use super::dispatcher::Dispatcher;
use super::entry::{Entry, MoveStage};
use super::spec::{JogSoFar, MoveSpec, check_id, lengths};
use crate::motion::{AxisSet, Braking, Interruption, MAX_AXES};
use crate::service::axis::{AxisContext, check_each, checks, only_axis};
use crate::service::draft::Draft;
use crate::service::outbox::Outbox;
use crate::service::protocol::{
    Accepted, BufferMode, Client, Code, Error, JogRequest, MoveRecord, MoveRequest, MoveState,
    Notification, Pending, ResonanceView, Scope,
};
use crate::service::requests::Receipt;

/// One command on its way in, and all that it may touch.
pub struct Admission<'a> {
    pub client: &'a Client,
    pub scope: Scope,
    pub receipt: Receipt,
    pub moves: &'a mut Dispatcher,
    pub jogs: &'a mut HeldJogs,
    pub axes: &'a mut [AxisContext],
    pub out: &'a mut Outbox,
}

/// The jogs that run for as long as their requests are repeated.
#[derive(Default)]
pub struct HeldJogs([Option<HeldJog>; MAX_AXES]);

struct HeldJog {
    client: Client,
    velocity_m_per_s: f64,
    ticket: u64,
    so_far: JogSoFar,
    /// When it is released, on the drive's clock and on the host's: a virtual one may stand still.
    due: (u64, Instant),
}

impl HeldJog {
    /// A jog that has been halted stays so until it is released, and one that has met its limit
    /// may only turn back.
    fn is_changed_by(&self, velocity_m_per_s: f64, moves: &Dispatcher) -> bool {
        let entry = moves
            .queue
            .index_of(self.ticket)
            .map(|index| &moves.queue.entries[index]);
        let has_arrived = moves
            .records
            .history
            .record(self.ticket)
            .is_some_and(|record| record.error.is_none());
        match entry {
            Some(entry) => entry.abort_cause.is_none() && velocity_m_per_s != self.velocity_m_per_s,
            None => has_arrived && velocity_m_per_s * self.velocity_m_per_s < 0.0,
        }
    }
}

impl HeldJogs {
    pub fn next_due_cycle(&self) -> Option<u64> {
        self.0.iter().flatten().map(|held| held.due.0).min()
    }

    /// Halts the jogs whose requests have ceased.
    pub fn poll(&mut self, moves: &mut Dispatcher, axes: &mut [AxisContext], out: &mut Outbox) {
        for index in 0..axes.len() {
            let now = axes[index].snapshot.cycle;
            let has_ended = |ticket| moves.queue.index_of(ticket).is_none();
            let has_ceased = |held: &mut HeldJog| {
                held.due.0 <= now || (has_ended(held.ticket) && held.due.1 <= Instant::now())
            };
            if let Some(held) = self.0[index].take_if(has_ceased) {
                release(&held, index, moves, axes, out);
            }
        }
    }
}

fn release(
    held: &HeldJog,
    axis: usize,
    moves: &mut Dispatcher,
    axes: &mut [AxisContext],
    out: &mut Outbox,
) {
    if moves
        .queue
        .of_axis(axis)
        .any(|entry| entry.ticket == held.ticket && entry.abort_cause.is_none())
    {
        let cause = Code::Halted.because("the jog was released");
        if let Err(error) = moves.interrupt(
            AxisSet::only(axis),
            Interruption::Halt,
            Braking::default(),
            &cause,
            axes,
            out,
        ) {
            tracing::error!("cannot end a jog: {error}");
        }
    }
}

/// Where each axis starts from for this request.
fn start_counts(mode: BufferMode, moves: &Dispatcher, axes: &[AxisContext]) -> Vec<i64> {
    match mode {
        BufferMode::Buffered => moves.queue.tail_counts(axes),
        BufferMode::Aborting => axes
            .iter()
            .map(|axis| axis.snapshot.target_counts)
            .collect(),
    }
}

/// What it takes to plan `request` from rest, whatever the axes' states.
pub fn preview(
    request: &MoveRequest,
    scope: Scope,
    moves: &mut Dispatcher,
    axes: &[AxisContext],
) -> Result<Draft, Error> {
    let from_counts = start_counts(request.mode, moves, axes);
    let spec = MoveSpec::requested(request, scope, axes, |axis| {
        moves.queue.unrounded_m(axis, from_counts[axis], axes)
    })?;
    moves.planning.draft_from_rest(0, &spec, &from_counts, axes)
}

impl Admission<'_> {
    pub fn submit(mut self, request: MoveRequest) -> Result<Accepted, Error> {
        request.id.as_deref().map_or(Ok(()), check_id)?;
        if let Some(ticket) = self
            .moves
            .records
            .history
            .repeated(self.id_scope(), &request)?
        {
            return self.moves.records.history.follow(ticket, true);
        }
        let of: AxisSet = lengths(&request, self.scope, self.axes)?
            .0
            .iter()
            .map(|&(axis, _)| axis)
            .collect();
        self.check_not_overtaken(of)?;
        // Without a reference, the travel says nothing about the target.
        check_each(of, self.axes, |axis| {
            checks::takes_moves(axis).and_then(|()| checks::position_is_trusted(axis))
        })?;
        let from_counts = start_counts(request.mode, self.moves, self.axes);
        let base_m = |axis| {
            self.moves
                .queue
                .unrounded_m(axis, from_counts[axis], self.axes)
        };
        let spec = MoveSpec::requested(&request, self.scope, self.axes, base_m)?;
        check_each(of, self.axes, |axis| checks::in_control(axis, self.client))?;
        let is_aborting = request.mode == BufferMode::Aborting;
        if !is_aborting {
            of.iter().try_for_each(|axis| {
                self.check_room(axis)
                    .map_err(|error| self.axes[axis].blame(error))
            })?;
        }
        let entry = self.prepare(spec, &from_counts)?;
        self.accept(entry, Some(request), is_aborting)
    }

    pub fn jog(mut self, request: JogRequest) -> Result<Accepted, Error> {
        let index = only_axis(self.scope, self.axes)?;
        let (axis, held) = (&self.axes[index], &mut self.jogs.0[index]);
        let timeout_ms = axis.config.axis.jog_timeout_ms;
        let due = (
            axis.snapshot.cycle + axis.cycles_in(timeout_ms),
            self.receipt.at + Duration::from_millis(timeout_ms.into()),
        );
        let velocity = request
            .velocity_m_per_s
            .filter(|_| request.distance_m.is_none());
        let own = held.as_mut().filter(|held| held.client == *self.client);
        let earlier = match (own, velocity) {
            (Some(own), Some(0.0)) => {
                let ticket = own.ticket;
                release(own, index, self.moves, self.axes, self.out);
                *held = None;
                return self.moves.records.history.follow(ticket, false);
            }
            (Some(own), Some(velocity)) if !own.is_changed_by(velocity, self.moves) => {
                own.due = due;
                return self.moves.records.history.follow(own.ticket, true);
            }
            (own, _) => own.filter(|_| velocity.is_some()).map(|own| own.so_far),
        };
        let turns = earlier.is_some();
        // With nothing to release, that is a jog that goes nowhere.
        let request = match velocity {
            Some(0.0) => JogRequest {
                distance_m: Some(0.0),
                velocity_m_per_s: None,
            },
            _ => request,
        };
        let from_counts = start_counts(BufferMode::Aborting, self.moves, self.axes);
        let from_m = self
            .moves
            .queue
            .unrounded_m(index, from_counts[index], self.axes);
        let so_far = earlier.unwrap_or(JogSoFar {
            origin_m: from_m,
            fastest_m_per_s: 0.0,
        });
        let spec = MoveSpec::jog(&request, index, axis, from_m, so_far)
            .map_err(|error| axis.blame(error))?;
        self.check_one(
            index,
            if turns {
                checks::takes_moves
            } else {
                checks::idle
            },
        )?;
        let entry = self.prepare(spec, &from_counts)?;
        let (client, ticket) = (self.client.clone(), entry.ticket);
        let accepted = self.accept(entry, None, turns)?;
        self.jogs.0[index] = velocity
            .filter(|&velocity| velocity != 0.0)
            .map(|velocity_m_per_s| HeldJog {
                client,
                velocity_m_per_s,
                ticket,
                due,
                so_far: JogSoFar {
                    fastest_m_per_s: so_far.fastest_m_per_s.max(velocity_m_per_s.abs()),
                    ..so_far
                },
            });
        Ok(accepted)
    }

    pub fn settle(mut self) -> Result<Accepted, Error> {
        let (index, from_counts, at_m) = self.idle_axis()?;
        let spec = MoveSpec::settle(index, &self.axes[index], at_m)
            .map_err(|error| self.axes[index].blame(error))?;
        let entry = self.prepare(spec, &from_counts)?;
        self.accept(entry, None, false)
    }

    pub fn probe(mut self) -> Result<Pending<ResonanceView>, Error> {
        let (index, mut from_counts, at_m) = self.idle_axis()?;
        let specs = MoveSpec::probe(index, &self.axes[index], at_m)
            .map_err(|error| self.axes[index].blame(error))?;
        let mut entries = Vec::new();
        for spec in specs {
            let to_counts = self.axes[index]
                .parameters
                .scale
                .counts(spec.targets_m[0].1);
            entries.push(self.prepare(spec, &from_counts)?);
            from_counts[index] = to_counts;
        }
        let axis = &mut self.axes[index];
        tracing::info!(axis = axis.label.as_deref(), client = %self.client, "probing the resonance");
        let pending = axis.learning.start_probe(entries.len());
        entries
            .into_iter()
            .try_for_each(|entry| self.accept(entry, None, false).map(drop))?;
        Ok(pending)
    }

    /// The one axis of a command that needs it standing in a known place, and that place.
    fn idle_axis(&self) -> Result<(usize, Vec<i64>, f64), Error> {
        let index = only_axis(self.scope, self.axes)?;
        self.check_one(index, |axis| {
            checks::idle(axis)?;
            checks::position_is_trusted(axis)?;
            match axis.speed.is_paused {
                true => Err(Code::Busy.because("the override is 0")),
                false => Ok(()),
            }
        })?;
        let from_counts = self.moves.queue.tail_counts(self.axes);
        let at_m = self
            .moves
            .queue
            .unrounded_m(index, from_counts[index], self.axes);
        Ok((index, from_counts, at_m))
    }

    fn check_one(
        &self,
        axis: usize,
        check: fn(&AxisContext) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let of = AxisSet::only(axis);
        self.check_not_overtaken(of)?;
        check_each(of, self.axes, |axis| {
            checks::in_control(axis, self.client).and_then(|()| check(axis))
        })
    }

    fn check_not_overtaken(&self, of: AxisSet) -> Result<(), Error> {
        check_each(of, self.axes, |axis| {
            checks::not_overtaken(axis, self.receipt.sequence)
        })
    }

    fn check_room(&self, index: usize) -> Result<(), Error> {
        let (axis, queue) = (&self.axes[index], &self.moves.queue);
        let most = axis.config.axis.max_queued_moves;
        if axis.learning.is_probing() {
            Err(Code::Busy.because("a probe is measuring the resonance"))
        } else if queue.waiting(index) >= most {
            Err(Code::QueueFull.because(format!(
                "the queue is full: axis.max_queued_moves is {most}"
            )))
        } else if !axis.has_applied_commands()
            && queue
                .of_axis(index)
                .all(|entry| entry.abort_cause.is_some())
        {
            Err(Code::Busy
                .because("the axis is still taking up a stop or another command: try again"))
        } else {
            Ok(())
        }
    }

    /// A machine of one axis has one set of ids, by whichever route they come.
    fn id_scope(&self) -> Scope {
        if self.axes.len() == 1 {
            Scope::Axis(0)
        } else {
            self.scope
        }
    }

    /// Plans a move without queueing it.
    fn prepare(&mut self, spec: MoveSpec, from_counts: &[i64]) -> Result<Entry, Error> {
        let ticket = self.moves.records.history.new_ticket();
        let draft = self
            .moves
            .planning
            .draft_from_rest(ticket, &spec, from_counts, self.axes)?;
        let (planned, unsolved) = self.moves.planning.plan_quickly(&draft)?;
        for (_, leg) in planned.motion.legs() {
            let (axis, heading_counts) =
                (&self.axes[leg.axis], leg.to_counts - from_counts[leg.axis]);
            if axis.snapshot.limit_switches.block(heading_counts) {
                let side = if heading_counts > 0 {
                    "positive"
                } else {
                    "negative"
                };
                return Err(axis.blame(Code::LimitSwitch.because(format!(
                    "the {side} limit switch is pressed: move the other way"
                ))));
            }
        }
        Ok(Entry {
            ticket,
            axes: spec.axes(),
            spec,
            received: self.receipt.at,
            planned,
            earlier: Vec::new(),
            stage: MoveStage::Unsent,
            abort_cause: None,
            unsolved,
            has_new_solution: false,
            attempt: None,
            remark: None,
        })
    }

    fn accept(
        &mut self,
        mut entry: Entry,
        request: Option<MoveRequest>,
        is_aborting: bool,
    ) -> Result<Accepted, Error> {
        if is_aborting && self.moves.queue.linked(entry.axes) != entry.axes {
            entry.remark = Some("it halts first: it ends a move of other axes too".into());
        }
        let takes_over = is_aborting && self.moves.make_way(entry.axes, self.axes, self.out)?;
        let (ticket, scope, records) = (entry.ticket, self.id_scope(), &mut self.moves.records);
        let id = request.as_ref().and_then(|request| request.id.clone());
        let record = MoveRecord {
            id: id.unwrap_or_else(|| records.history.unused_id(scope, ticket)),
            state: MoveState::Queued,
            kind: entry.spec.kind,
            client: self.client.to_string(),
            plan: entry.planned.summary.clone(),
            start_delay_s: None,
            started_s: None,
            ended_s: None,
            measured_residual_m: None,
            position_error_m: None,
            stopped_at_m: None,
            error: None,
        };
        records
            .history
            .add(ticket, scope, entry.axes, record, request);
        records.note_plan(&entry, self.axes[0].parameters.cycle_s);
        let accepted = records.history.follow(ticket, false)?;
        entry
            .axes
            .iter()
            .for_each(|axis| self.axes[axis].control.take(self.client));
        self.moves.enqueue(entry, takes_over);
        self.out
            .notifications
            .push(Notification::Move(Box::new(accepted.record.clone())));
        Ok(accepted)
    }
}
