//! Answers the requests that only look.

use super::axis::{AxisContext, axes_in, only_axis};
use super::moves::Dispatcher;
use super::protocol::{ByAxis, Error, MachineStatus, Reply, State, Status};
use super::requests::Query;
use super::telemetry::Telemetry;

/// Does the work for an answer, unless its client has gone: that must not pile up.
pub fn answer<T>(reply: Reply<T>, work: impl FnOnce() -> Result<T, Error>) {
    if !reply.is_closed() {
        let _ = reply.send(work());
    }
}

pub struct View<'a> {
    pub run: &'a str,
    pub axes: &'a [AxisContext],
    pub moves: &'a Dispatcher,
    pub telemetry: &'a Telemetry,
}

impl View<'_> {
    pub fn answer(&self, query: Query) {
        let history = &self.moves.records.history;
        match query {
            Query::Status(reply) => answer(reply, || Ok(self.status())),
            Query::Record(scope, id, reply) => answer(reply, || history.find(scope, &id).cloned()),
            Query::Records(scope, count, reply) => answer(reply, || {
                Ok(history.newest_first(scope).take(count).cloned().collect())
            }),
            Query::Faults(scope, reply) => answer(reply, || {
                let each = axes_in(scope, self.axes)
                    .iter()
                    .flat_map(|axis| self.axes[axis].faults.newest_first());
                let mut faults: Vec<_> = each.cloned().collect();
                faults.sort_by(|a, b| b.time.cmp(&a.time));
                Ok(faults)
            }),
            Query::Trace(scope, span_s, reply) => answer(reply, || {
                Ok(self.axes[only_axis(scope, self.axes)?]
                    .trace
                    .excerpt(span_s))
            }),
        }
    }

    pub fn status(&self) -> MachineStatus {
        let bus = self.telemetry.bus_status(&self.axes[0].snapshot);
        let status = |(index, axis): (usize, &AxisContext)| {
            let running = self
                .moves
                .queue
                .of_axis(index)
                .rfind(|entry| entry.has_started());
            let record = running.and_then(|entry| self.moves.records.history.record(entry.ticket));
            let status = Status {
                running_move: record.map(|record| record.id.clone()),
                queued_moves: self.moves.queue.waiting(index),
                ..axis.status(self.run, bus.clone(), self.telemetry.bring_up_failures)
            };
            (axis.config.name.clone(), status)
        };
        let axes = ByAxis(self.axes.iter().enumerate().map(status).collect());
        let error = axes.values().find_map(|axis| axis.error.clone());
        MachineStatus {
            run: self.run.to_owned(),
            state: State::most_urgent(axes.values().map(|axis| axis.state)),
            error,
            bus,
            axes,
        }
    }
}
