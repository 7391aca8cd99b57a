//! The routes that reach behind the embedded virtual drive.

use std::fmt::Write;

use axum::extract::State;
use axum::response::Response;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use super::extract::{Fields, Options};
use super::watch::{Span, csv};
use crate::config::SimMode;
use crate::service::{ClockCommand, Code, Drill, Error, Scope, StatusBody};
use crate::sim::{Base, Fault, FaultKind, KNOCK_M, SimHandle, TraceRow};

/// Only with this in its environment does the daemon take orders to panic.
const DRILL_VARIABLE: &str = "STILLPOINT_PANIC_DRILL";

pub(super) fn routes() -> OpenApiRouter<Api> {
    let routes = OpenApiRouter::new()
        .routes(routes!(sim_state))
        .routes(routes!(sim_resonance))
        .routes(routes!(sim_trace))
        .routes(routes!(sim_fault))
        .routes(routes!(sim_clock))
        .routes(routes!(sim_advance));
    match std::env::var_os(DRILL_VARIABLE) {
        Some(_) => routes.route("/sim/panic", axum::routing::post(drill_panic)),
        None => routes,
    }
}

impl Api {
    fn sim(&self, scope: Scope) -> Result<&SimHandle, Error> {
        self.sims
            .get(self.only_axis(scope)?)
            .ok_or_else(|| Code::NotFound.because("/v1/sim needs bus.interface = \"virtual\""))
    }
}

#[derive(Serialize, ToSchema)]
struct Plant {
    t_s: f64,
    target_m: f64,
    position_m: f64,
    velocity_m_per_s: f64,
    base_m: f64,
    /// The sum of the amplitudes with which the modes ring freely.
    ringing_m: f64,
    enabled: bool,
    brake_closed: bool,
    /// The drive's 0x603F.
    error_code: u16,
    /// How often the drive has refused a jump in its target.
    refusals: u32,
    /// The true modes.
    resonance: Spring,
}

/// The virtual machine's true state
#[utoipa::path(get, path = "/sim", responses((status = OK, body = Plant, description = "The latest cycle"), Refusal))]
async fn sim_state(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
) -> Result<Json<Plant>, Error> {
    let sim = api.sim(scope)?;
    let TraceRow {
        t_s,
        target_m,
        position_m,
        velocity_m_per_s,
        base_m,
        ringing_m,
        enabled,
        brake_closed,
        error_code,
        refusals,
        ..
    } = sim.snapshot();
    Ok(Json(Plant {
        t_s,
        target_m,
        position_m,
        velocity_m_per_s,
        base_m,
        ringing_m,
        enabled,
        brake_closed,
        error_code,
        refusals,
        resonance: sim.base().into(),
    }))
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Spring {
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    /// Up to three. If absent, they stay as they are.
    further_modes: Option<Vec<SimMode>>,
}

impl From<Base> for Spring {
    fn from(base: Base) -> Self {
        Self {
            stiffness_n_per_m: base.stiffness_n_per_m,
            damping_ns_per_m: base.damping_ns_per_m,
            further_modes: Some(base.further_modes),
        }
    }
}

/// Change the true modes
#[utoipa::path(put, path = "/sim/resonance", request_body = Spring,
    responses((status = OK, body = Spring, description = "They hold from the next cycle"), Refusal))]
async fn sim_resonance(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Fields(spring): Fields<Spring>,
) -> Result<Json<Spring>, Error> {
    let sim = api.sim(scope)?;
    let base = Base {
        stiffness_n_per_m: spring.stiffness_n_per_m,
        damping_ns_per_m: spring.damping_ns_per_m,
        further_modes: (spring.further_modes).unwrap_or_else(|| sim.base().further_modes),
    };
    sim.set_base(base.clone())
        .map_err(|cause| Code::InvalidResonance.because(cause))?;
    Ok(Json(base.into()))
}

/// The last 10 s or more, as the drive itself saw them
#[utoipa::path(get, path = "/sim/trace", params(Span),
    responses((status = OK, body = String, content_type = "text/csv", description = "A row for each cycle"), Refusal))]
async fn sim_trace(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Options(span): Options<Span>,
) -> Result<Response, Error> {
    let sim = api.sim(scope)?.clone();
    let span_s = span.seconds()?;
    csv(api.downloads.take()?, move || {
        let mut table = String::from("t_s,target_m,position_m,base_m\n");
        for row in sim
            .trace_since(span_s.start().next_down())
            .iter()
            .filter(|row| span_s.contains(&row.t_s))
        {
            let _ = writeln!(
                table,
                "{},{},{},{:e}",
                row.t_s, row.target_m, row.position_m, row.base_m
            );
        }
        table
    })
    .await
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FaultRequest {
    /// Such as `drop_frames`, `link_down` or `drive_fault`.
    #[schema(value_type = String)]
    kind: FaultKind,
    /// How long a lasting fault lasts; 1 if absent.
    cycles: Option<u32>,
    /// For a `knock`: the ringing that it starts; 10 µm if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    amplitude_m: Option<f64>,
    /// For a `knock`: the mode that it strikes; 0, the first, if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    mode: Option<usize>,
}

/// Inject a fault
#[utoipa::path(post, path = "/sim/faults", request_body = FaultRequest,
    responses((status = OK, body = FaultRequest, description = "It begins with the next cycle"), Refusal))]
async fn sim_fault(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Fields(request): Fields<FaultRequest>,
) -> Result<Json<FaultRequest>, Error> {
    // A fault of the bus may be asked of the whole machine; any other then strikes the first axis.
    let axis = if scope == Scope::Machine {
        Scope::Axis(0)
    } else {
        scope
    };
    let (sim, cycles) = (api.sim(axis)?, request.cycles.unwrap_or(1));
    match (request.kind, request.mode, request.amplitude_m) {
        (FaultKind::Knock, mode, amplitude_m) => {
            sim.knock(mode.unwrap_or(0), amplitude_m.unwrap_or(KNOCK_M))
        }
        (kind, None, None) => sim.inject(Fault { kind, cycles }),
        _ => Err("only a knock takes `amplitude_m` and `mode`".into()),
    }
    .map_err(|cause| Code::InvalidRequest.because(cause))?;
    Ok(Json(request))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Clock {
    paused: bool,
}

/// With `sim.speed = 0`, say whether moves make time pass
#[utoipa::path(put, path = "/sim/clock", request_body = Clock,
    responses((status = OK, body = StatusBody, description = "The clock is set"), Refusal))]
async fn sim_clock(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Fields(clock): Fields<Clock>,
) -> Result<Json<StatusBody>, Error> {
    let _place = api.waits.take()?;
    Ok(api.show(
        scope,
        api.service
            .steer_clock(ClockCommand::Pause(clock.paused))
            .await?,
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Advance {
    cycles: u64,
}

/// With `sim.speed = 0`, let time pass
#[utoipa::path(post, path = "/sim/advance", request_body = Advance,
    responses((status = OK, body = StatusBody, description = "The time has passed"), Refusal))]
async fn sim_advance(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Fields(advance): Fields<Advance>,
) -> Result<Json<StatusBody>, Error> {
    let _place = api.waits.take()?;
    let command = ClockCommand::Advance {
        cycles: advance.cycles,
    };
    Ok(api.show(scope, api.service.steer_clock(command).await?))
}

#[derive(Deserialize)]
struct PanicDrill {
    thread: Drill,
}

async fn drill_panic(
    State(api): State<Api>,
    Fields(drill): Fields<PanicDrill>,
) -> Result<(), Error> {
    api.sim(Scope::Axis(0))?;
    api.service.drill_panic(drill.thread);
    Ok(())
}
