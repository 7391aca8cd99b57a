//! Answers the requests that only look.

use super::Service;
use crate::service::axis::AxisView;
use crate::service::protocol::{
    BusStatus, ByAxis, Client, Error, LimitsView, MachineStatus, Reply, State, Status, Totals,
};
use crate::service::requests::Query;

/// Does the work for an answer, unless its client has gone: such work must not pile up.
pub fn answer<T>(reply: Reply<T>, work: impl FnOnce() -> Result<T, Error>) {
    if !reply.is_closed() {
        let _ = reply.send(work());
    }
}

impl Service {
    pub(super) fn answer_query(&self, query: Query) {
        let history = self.parts.records.history();
        match query {
            Query::Status(reply) => answer(reply, || Ok(self.status())),
            Query::Record(scope, id, reply) => answer(reply, || history.find(scope, &id).cloned()),
            Query::Records(scope, count, reply) => answer(reply, || {
                Ok(history.newest_first(scope).take(count).cloned().collect())
            }),
            Query::Faults(scope, reply) => answer(reply, || {
                let of = self.view().axes_in(scope);
                let each = of
                    .iter()
                    .flat_map(|axis| self.stations[axis].axis.faults().newest_first());
                let mut faults: Vec<_> = each.cloned().collect();
                faults.sort_by(|a, b| b.time.cmp(&a.time));
                Ok(faults)
            }),
            Query::Trace(scope, span_s, reply) => answer(reply, || {
                let index = self.view().only_axis(scope)?.index;
                Ok(self.stations[index].axis.trace().excerpt(span_s))
            }),
        }
    }

    pub(super) fn status(&self) -> MachineStatus {
        let bus = self.telemetry.bus_status(self.now.cycle);
        let named = |axis: &AxisView| (axis.config.name.clone(), self.status_of(axis, bus.clone()));
        let axes = ByAxis(self.view().axes.iter().map(named).collect());
        let error = axes.values().find_map(|axis| axis.error.clone());
        MachineStatus {
            uptime_s: self.now.uptime_s(),
            run: self.run.clone(),
            state: State::most_urgent(axes.values().map(|axis| axis.state)),
            error,
            bus,
            axes,
        }
    }

    fn status_of(&self, axis: &AxisView, bus: BusStatus) -> Status {
        let (snapshot, config, parts) = (axis.snapshot, axis.config, &self.parts);
        Status {
            uptime_s: self.now.uptime_s(),
            limits: LimitsView {
                velocity_m_per_s: config.limits.velocity_m_per_s,
                acceleration_m_per_s2: config.limits.acceleration_m_per_s2,
                jerk_m_per_s3: config.limits.jerk_m_per_s3,
            },
            run: self.run.clone(),
            axis: config.name.clone(),
            state: axis.state(),
            position_m: axis.metres(snapshot.position_counts),
            target_m: axis.metres(snapshot.target_counts),
            velocity_m_per_s: snapshot.velocity_m_per_s,
            at_rest: snapshot.online && snapshot.at_rest,
            override_factor: axis.control.overrides().in_force(),
            acceleration_factor: axis.control.overrides().acceleration_factor,
            zero_counts: snapshot.zero_counts,
            status_word: snapshot.status_word,
            drive_error_code: snapshot.error_code,
            travel_min_m: config.travel_m.0,
            travel_max_m: config.travel_m.1,
            tolerance_m: config.axis.tolerance_m,
            base_signal: (config.base_signal())
                .map(|(signal, _)| format!("{signal:?}").to_lowercase()),
            sensor_doubt: axis.learning.sensor_doubt().map(str::to_owned),
            error: snapshot.fault().map(|fault| axis.with_axis(fault)),
            referenced: snapshot.referenced,
            locked: snapshot.locked,
            negative_limit_switch: snapshot.limit_switches.negative,
            positive_limit_switch: snapshot.limit_switches.positive,
            running_move: (parts.queue.last_started(axis.index)).map(|it| it.id.clone()),
            queued_moves: parts.queue.waiting(axis.index),
            measured_residual_m: parts.records.last_residual_m(axis.index),
            controlled_by: axis.controller().map(Client::to_string),
            resonance: axis.learning.estimate().view(),
            bus,
            totals: Totals {
                faults: self.stations[axis.index].axis.faults().total(),
                bring_up_failures: self.telemetry.bring_up_failures(),
                estimates_rejected: axis.learning.estimates_rejected(),
                solver_runs: parts.planning.solver_runs(axis.index),
                ..parts.records.totals(axis.index)
            },
        }
    }
}
