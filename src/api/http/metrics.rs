//! The status as Prometheus metrics. No label holds a client's text.

use std::fmt;

use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use crate::service::{self, Code, Error, MachineStatus, Percentiles, Status, name_of};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PLAIN: &str = "text/plain; version=0.0.4; charset=utf-8";

type Labels = Vec<(&'static str, String)>;
/// A name, its help, and where an axis's status has the value.
type AxisMetric<T> = (&'static str, &'static str, fn(&Status) -> T);

const GAUGES: [AxisMetric<f64>; 9] = [
    ("position_meters", "The encoder's reading", |axis| {
        axis.position_m
    }),
    ("queued_moves", "Moves that wait to start", |axis| {
        axis.queued_moves as f64
    }),
    (
        "override_ratio",
        "The share of their velocity limit that moves get",
        |axis| axis.override_factor,
    ),
    (
        "resonance_frequency_hertz",
        "The first mode's damped frequency",
        |axis| axis.resonance.frequency_hz,
    ),
    (
        "resonance_damping_ratio",
        "The first mode's damping ratio",
        |axis| axis.resonance.damping_ratio,
    ),
    ("resonance_revision", "The estimate's revision", |axis| {
        axis.resonance.revision as f64
    }),
    (
        "measured_residual_meters",
        "The residual that the base sensor showed after the last move",
        |axis| axis.measured_residual_m.unwrap_or(f64::NAN),
    ),
    (
        "sensor_in_doubt",
        "1 while the base sensor is in doubt",
        |axis| axis.sensor_doubt.is_some().into(),
    ),
    ("drive_error_code", "The drive's 0x603F", |axis| {
        axis.drive_error_code.into()
    }),
];

const COUNTERS: [AxisMetric<u64>; 4] = [
    ("faults", "Times that error_stop was latched", |axis| {
        axis.totals.faults
    }),
    (
        "moves_above_tolerance",
        "Moves that left the base ringing",
        |axis| axis.totals.moves_above_tolerance,
    ),
    (
        "estimates_rejected",
        "Fits that the estimator refused",
        |axis| axis.totals.estimates_rejected,
    ),
    ("solver_runs", "Problems given to the solver", |axis| {
        axis.totals.solver_runs
    }),
];

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(metrics))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics",
    responses((status = OK, content((String = "application/openmetrics-text"), (String = "text/plain")), description = "The metrics"), Refusal))]
async fn metrics(State(api): State<Api>, headers: HeaderMap) -> Result<Response, Error> {
    let mut registry = Registry::with_prefix("stillpoint");
    registry.register_collector(Box::new(Metrics {
        status: api.service.status().await?,
        has_named_axes: api.service.has_named_axes,
    }));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .map_err(|error| Code::Internal.because(error))?;
    let accepted = headers
        .get(header::ACCEPT)
        .and_then(|value| value.to_str().ok());
    let (content_type, text) = match accepted.is_some_and(|types| types.contains("openmetrics")) {
        true => (OPEN_METRICS, text),
        false => (PLAIN, for_both_formats(text)),
    };
    Ok(([(header::CONTENT_TYPE, content_type)], text).into_response())
}

/// Prometheus's own format describes a counter under its name with `_total`, and OpenMetrics
/// without. Both read it as a metric of no stated type.
fn for_both_formats(text: String) -> String {
    let counters = text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    counters.fold(text.clone(), |text, name| {
        text.replace(&format!("# TYPE {name} counter\n"), "")
            .replace(&format!("# HELP {name} "), &format!("# HELP {name}_total "))
    })
}

#[derive(Debug)]
struct Metrics {
    status: MachineStatus,
    has_named_axes: bool,
}

impl Collector for Metrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        self.encode_axes(&mut encoder)?;
        self.encode_bus(&mut encoder)
    }
}

impl Metrics {
    fn axes(&self) -> impl Iterator<Item = (Labels, &Status)> {
        self.status.axes.0.iter().map(|(name, axis)| {
            let label = self.has_named_axes.then(|| ("axis", name.clone()));
            (label.into_iter().collect(), axis)
        })
    }

    fn encode_axes(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        for (name, help, value) in GAUGES {
            let series = self
                .axes()
                .map(|(labels, axis)| (labels, ConstGauge::new(value(axis))));
            family(encoder, name, help, series)?;
        }
        for (name, help, value) in COUNTERS {
            let series = self
                .axes()
                .map(|(labels, axis)| (labels, ConstCounter::new(value(axis))));
            family(encoder, name, help, series)?;
        }
        let with = |labels: &Labels, key, value: String| [&labels[..], &[(key, value)]].concat();
        let states = self.axes().flat_map(|(labels, axis)| {
            service::State::ALL.map(|state| {
                (
                    with(&labels, "state", name_of(state)),
                    ConstGauge::new(f64::from(state == axis.state)),
                )
            })
        });
        family(
            encoder,
            "state",
            "1 for the state that the axis is in",
            states,
        )?;
        let moves = self.axes().flat_map(|(labels, Status { totals, .. })| {
            [
                ("done", totals.moves_done),
                ("aborted", totals.moves_aborted),
                ("failed", totals.moves_failed),
            ]
            .map(|(state, count)| {
                (
                    with(&labels, "state", state.into()),
                    ConstCounter::new(count),
                )
            })
        });
        family(encoder, "moves", "Moves that have ended", moves)?;
        let modes = self.axes().flat_map(|(labels, axis)| {
            let numbered = axis.resonance.further_modes.iter().zip(2..);
            numbered.map(move |(mode, number): (_, u8)| {
                (
                    with(&labels, "mode", number.to_string()),
                    ConstGauge::new(mode.frequency_hz),
                )
            })
        });
        family(
            encoder,
            "further_mode_frequency_hertz",
            "The damped frequency of a mode beyond the first",
            modes,
        )
    }

    fn encode_bus(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let bus = &self.status.bus;
        let online = ConstGauge::new(f64::from(bus.online));
        family(
            encoder,
            "bus_online",
            "1 while process data flow",
            [(Vec::new(), online)],
        )?;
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
        ] {
            family(
                encoder,
                name,
                help,
                [(Vec::new(), ConstCounter::new(count))],
            )?;
        }
        for (
            name,
            help,
            Percentiles {
                p50,
                p99,
                p999,
                max,
            },
        ) in [
            (
                "cycle_lateness_seconds",
                "How late the cycle thread woke",
                bus.lateness_s,
            ),
            (
                "cycle_work_seconds",
                "The daemon's own work in a cycle",
                bus.work_s,
            ),
        ] {
            let series = [("50", p50), ("99", p99), ("99.9", p999), ("100", max)].map(
                |(percentile, seconds)| {
                    (
                        vec![("percentile", percentile.into())],
                        ConstGauge::new(seconds),
                    )
                },
            );
            family(encoder, name, help, series)?;
        }
        Ok(())
    }
}

/// One metric with all its series; nothing if it has none.
fn family(
    encoder: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    series: impl IntoIterator<Item = (Labels, impl EncodeMetric)>,
) -> fmt::Result {
    let series: Vec<_> = series.into_iter().collect();
    let Some((first_labels, first)) = series.first() else {
        return Ok(());
    };
    let mut encoder = encoder.encode_descriptor(name, help, None, first.metric_type())?;
    if first_labels.is_empty() {
        return first.encode(encoder);
    }
    series
        .iter()
        .try_for_each(|(labels, metric)| metric.encode(encoder.encode_family(labels)?))
}
