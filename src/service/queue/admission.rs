//! Accepts or refuses moves. A refusal changes nothing, on any axis.

use super::spec::{MoveSpec, check_id, lengths};
use super::state::MoveState;
use super::{Queue, QueueEvent, QueuedMove, Records, Ticket};
use crate::motion::AxisSet;
use crate::service::axis::{AxisView, MachineView, checks};
use crate::service::effects::{Effect, Effects};
use crate::service::protocol::{
    Accepted, BufferMode, Client, Code, Error, MoveRequest, Notification, Scope,
};
use crate::service::replan::{Draft, Planning};
use crate::service::requests::Receipt;

/// What one command, a client's or a procedure's, needs to check, plan and queue its moves.
pub struct Admission<'a> {
    pub client: &'a Client,
    pub scope: Scope,
    pub receipt: Receipt,
    pub machine: &'a MachineView<'a>,
    pub queue: &'a Queue,
    pub planning: &'a mut Planning,
    pub records: &'a mut Records,
    pub effects: &'a mut Effects,
}

impl Queue {
    /// The move that `request` asks for, and where each axis starts it.
    fn interpret(
        &self,
        request: &MoveRequest,
        scope: Scope,
        machine: &MachineView,
    ) -> Result<(MoveSpec, Vec<i64>), Error> {
        let from_counts = self.start_counts(request.mode, machine);
        let base_m = |axis: &AxisView| self.unrounded_m(axis, from_counts[axis.index]);
        let spec = MoveSpec::requested(request, scope, machine, base_m)?;
        Ok((spec, from_counts))
    }

    /// What it takes to plan `request` from rest, whatever the axes' states.
    pub fn preview(
        &self,
        request: &MoveRequest,
        scope: Scope,
        planning: &mut Planning,
        machine: &MachineView,
    ) -> Result<Draft, Error> {
        let (spec, from_counts) = self.interpret(request, scope, machine)?;
        planning.draft_from_rest(0, &spec, &from_counts, machine)
    }
}

impl<'a> Admission<'a> {
    pub fn submit(&mut self, request: MoveRequest) -> Result<Accepted, Error> {
        request.id.as_deref().map_or(Ok(()), check_id)?;
        if let Some(ticket) = self.records.history().repeated(self.id_scope(), &request)? {
            return self.records.follow(ticket, true);
        }
        let (machine, mode) = (self.machine, request.mode);
        self.receipt.check_deadline(machine.now)?;
        let (lengths_m, _) = lengths(&request, self.scope, machine)?;
        let of: AxisSet = lengths_m.iter().map(|&(axis, _)| axis).collect();
        machine.check(of, |axis| {
            checks::not_overtaken(axis, self.receipt.sequence)
        })?;
        // Without a reference, the travel says nothing about the target.
        machine.check(of, |axis| {
            checks::takes_moves(axis).and_then(|()| checks::position_is_trusted(axis))
        })?;
        let (spec, from_counts) = self.queue.interpret(&request, self.scope, machine)?;
        machine.check(of, |axis| checks::in_control(axis, self.client))?;
        if mode == BufferMode::Buffered {
            machine.check(of, |axis| self.check_room(axis))?;
        }
        let queued = self.prepare(spec, &from_counts, request.id.clone())?;
        self.accept(queued, mode, Some(request))
    }

    /// The command's one axis, if its client may command it and it passes `check`.
    pub fn only_axis(
        &self,
        check: fn(&AxisView) -> Result<(), Error>,
    ) -> Result<&'a AxisView<'a>, Error> {
        self.receipt.check_deadline(self.machine.now)?;
        let axis = self.machine.only_axis(self.scope)?;
        checks::not_overtaken(axis, self.receipt.sequence)
            .and_then(|()| checks::in_control(axis, self.client))
            .and_then(|()| check(axis))
            .map_err(|error| axis.with_axis(error))?;
        Ok(axis)
    }

    /// Where each axis's next move starts in counts, and where this one's does in metres.
    pub fn start(&self, axis: &AxisView, mode: BufferMode) -> (Vec<i64>, f64) {
        let from_counts = self.queue.start_counts(mode, self.machine);
        let from_m = self.queue.unrounded_m(axis, from_counts[axis.index]);
        (from_counts, from_m)
    }

    fn check_room(&self, axis: &AxisView) -> Result<(), Error> {
        let most = axis.config.axis.max_queued_moves;
        let mut moves = self.queue.of_axis(axis.index);
        if let Some(reason) = axis.workload.reserved_for {
            Err(Code::Busy.because(reason))
        } else if self.queue.waiting(axis.index) >= most {
            let cause = format!("the queue is full: axis.max_queued_moves is {most}");
            Err(Code::QueueFull.because(cause))
        } else if !axis.has_applied_commands && moves.all(|it| it.state.is_given_up()) {
            let cause = "the axis is still taking up a stop or another command: try again";
            Err(Code::Busy.because(cause))
        } else {
            Ok(())
        }
    }

    /// A machine of one axis has one set of ids, by whichever route they come.
    fn id_scope(&self) -> Scope {
        match self.machine.axes.len() {
            1 => Scope::Axis(0),
            _ => self.scope,
        }
    }

    /// Plans a move without queueing it.
    pub fn prepare(
        &mut self,
        spec: MoveSpec,
        from_counts: &[i64],
        id: Option<String>,
    ) -> Result<QueuedMove, Error> {
        let ticket: Ticket = self.records.new_ticket();
        let plan = (self.planning).plan_from_rest(ticket, &spec, from_counts, self.machine)?;
        for (_, leg) in plan.motion.legs() {
            let (axis, way_counts) = (
                &self.machine[leg.axis],
                leg.to_counts - from_counts[leg.axis],
            );
            if axis.snapshot.limit_switches.block(way_counts) {
                let side = if way_counts > 0 {
                    "positive"
                } else {
                    "negative"
                };
                let cause = format!("the {side} limit switch is pressed: move the other way");
                return Err(axis.with_axis(Code::LimitSwitch.because(cause)));
            }
        }
        Ok(QueuedMove {
            ticket,
            id: id.unwrap_or_else(|| self.records.history().unused_id(self.id_scope(), ticket)),
            axes: spec.axes(),
            spec,
            received: self.receipt.at,
            plan,
            offered: Vec::new(),
            state: MoveState::Planning,
        })
    }

    /// Queues a move. Only a client's own has a `request`, which it may repeat.
    pub fn accept(
        &mut self,
        queued: QueuedMove,
        mode: BufferMode,
        request: Option<MoveRequest>,
    ) -> Result<Accepted, Error> {
        let (ticket, of) = (queued.ticket, queued.axes);
        (self.records).open(&queued, self.client, self.id_scope(), request);
        if mode == BufferMode::Aborting && self.queue.linked(of) != of {
            let remark = "it halts first: it ends a move of other axes too";
            self.records.remark(ticket, remark.into());
        }
        let accepted = self.records.follow(ticket, false)?;
        self.effects.extend([
            Effect::Commanded(of, self.client.clone()),
            Effect::Queue(QueueEvent::Accepted(Box::new(queued), mode)),
            Effect::Notify(Notification::Move(Box::new(accepted.record.clone()))),
        ]);
        Ok(accepted)
    }
}
