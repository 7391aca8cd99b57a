//! The status as Prometheus metrics. No label holds a client's text.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use crate::service::{self, Code, Error, Percentiles, Status, name_of};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Label = [(&'static str, String); 1];
type Gauges = Family<Label, Gauge<f64, std::sync::atomic::AtomicU64>>;

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(metrics))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics",
    responses((status = OK, body = String, content_type = "application/openmetrics-text", description = "The metrics"), Refusal))]
async fn metrics(State(api): State<Api>) -> Result<Response, Error> {
    let status = api.service.status().await?.into_axis(0);
    let mut registry = Registry::with_prefix("stillpoint");
    register_gauges(&mut registry, &status);
    register_counters(&mut registry, &status);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .map_err(|error| Code::Internal.because(error))?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], text).into_response())
}

fn register_gauges(registry: &mut Registry, status: &Status) {
    let resonance = &status.resonance;
    for (name, help, value) in [
        (
            "position_meters",
            "The encoder's reading",
            status.position_m,
        ),
        (
            "queued_moves",
            "Moves that wait to start",
            status.queued_moves as f64,
        ),
        (
            "bus_online",
            "1 while process data flow",
            status.bus.online.into(),
        ),
        (
            "resonance_frequency_hertz",
            "The estimate's damped frequency",
            resonance.frequency_hz,
        ),
        (
            "resonance_damping_ratio",
            "The estimate's damping ratio",
            resonance.damping_ratio,
        ),
        (
            "resonance_revision",
            "The estimate's revision",
            resonance.revision as f64,
        ),
        (
            "measured_residual_meters",
            "The ringing after the last move",
            status.measured_residual_m.unwrap_or(f64::NAN),
        ),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }

    let states = Gauges::default();
    for state in service::State::ALL {
        states
            .get_or_create(&[("state", name_of(state))])
            .set((state == status.state).into());
    }
    registry.register("state", "1 for the state that the axis is in", states);
    registry.register(
        "cycle_lateness_seconds",
        "How late the cycle thread woke",
        by_percentile(status.bus.lateness_s),
    );
    registry.register(
        "cycle_work_seconds",
        "The daemon's own work in a cycle",
        by_percentile(status.bus.work_s),
    );
}

fn by_percentile(
    Percentiles {
        p50,
        p99,
        p999,
        max,
    }: Percentiles,
) -> Gauges {
    let gauges = Gauges::default();
    for (percentile, seconds) in [("50", p50), ("99", p99), ("99.9", p999), ("100", max)] {
        gauges
            .get_or_create(&[("percentile", percentile.into())])
            .set(seconds);
    }
    gauges
}

fn register_counters(registry: &mut Registry, Status { bus, totals, .. }: &Status) {
    for (name, help, count) in [
        ("cycles", "Cycles run", bus.cycles),
        (
            "lost_frames",
            "Frames without a timely, intact reply",
            bus.lost_frames,
        ),
        (
            "working_counter_errors",
            "Frames that a device did not process",
            bus.working_counter_errors,
        ),
        (
            "missed_cycles",
            "Cycles that the thread slept through",
            bus.missed_cycles,
        ),
        ("faults", "Times that error_stop was latched", totals.faults),
        (
            "moves_above_tolerance",
            "Moves that left the base ringing",
            totals.moves_above_tolerance,
        ),
        (
            "estimates_rejected",
            "Fits that the estimator refused",
            totals.estimates_rejected,
        ),
        (
            "solver_runs",
            "Problems given to the solver",
            totals.solver_runs,
        ),
    ] {
        registry.register(name, help, ConstCounter::new(count));
    }

    let moves = Family::<Label, Counter>::default();
    for (state, count) in [
        ("done", totals.moves_done),
        ("aborted", totals.moves_aborted),
        ("failed", totals.moves_failed),
    ] {
        moves
            .get_or_create(&[("state", state.into())])
            .inc_by(count);
    }
    registry.register("moves", "Moves that have ended", moves);
}
