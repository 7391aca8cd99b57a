//! The routes that change an axis's state or settings.

use std::time::{Duration, Instant};

use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use super::extract::{Fields, Nothing, fields};
use crate::api::session::{Session, Terms};
use crate::motion::Braking;
use crate::range::within;
use crate::service::{
    Action, BrakingRequest, Client, Code, Error, Lease, OverrideRequest, PositionRequest,
    ResonanceRequest, ResonanceView, Scope, StatusBody,
};

const MAX_LEASE_S: f64 = 3600.0;

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(enable))
        .routes(routes!(disable))
        .routes(routes!(reset))
        .routes(routes!(home))
        .routes(routes!(halt))
        .routes(routes!(stop))
        .routes(routes!(set_position))
        .routes(routes!(set_override))
        .routes(routes!(set_resonance))
        .routes(routes!(identify))
        .routes(routes!(claim_control, release_control))
}

/// A body that cannot be read is no reason not to stop.
fn braking(body: &[u8]) -> Braking {
    match fields::<BrakingRequest>(body) {
        Ok(asked) => Braking {
            acceleration_m_per_s2: asked.acceleration_m_per_s2,
            jerk_m_per_s3: asked.jerk_m_per_s3,
        },
        Err(error) => {
            tracing::warn!("braking within the usual limits: {error}");
            Braking::default()
        }
    }
}

/// A route that starts an action and answers once its state is reached.
macro_rules! action_route {
    ($verb:ident $path:literal, $name:ident, $summary:literal, $action:expr) => {
        action_route!(@ $verb $path, $name, $summary, |body| fields(body).map(|_: Nothing| $action),);
    };
    ($verb:ident $path:literal, $name:ident, $summary:literal, $action:expr, $($body:tt)+) => {
        action_route!(@ $verb $path, $name, $summary, |body| fields(body).map($action), request_body = $($body)+,);
    };
    (@ $verb:ident $path:literal, $name:ident, $summary:literal, $action:expr, $($more:tt)*) => {
        #[utoipa::path($verb, path = $path, summary = $summary, $($more)* responses((status = OK, body = StatusBody, description = "The state is reached"), Refusal))]
        async fn $name(api: Api, Extension(scope): Extension<Scope>, client: Client, body: axum::body::Bytes) -> Result<Json<StatusBody>, Error> {
            let read: fn(&[u8]) -> Result<Action, Error> = $action;
            act(api, client, scope, read(&body)?).await
        }
    };
}

action_route!(post "/enable", enable, "Give the drive torque", Action::Enable);
action_route!(post "/disable", disable, "Stop, then take the drive's torque", Action::Disable);
action_route!(post "/reset", reset, "Clear a fault, or the lock of a stop", Action::Reset);
action_route!(post "/home", home, "Let the drive find its reference", Action::Home);
action_route!(
    @ post "/halt", halt, "Brake within the move's limits, and empty the queue",
    |body| Ok(Action::Halt(braking(body))), request_body = Option<BrakingRequest>,
);
action_route!(
    @ post "/stop", stop, "Brake at the axis's limits, and refuse motion until a reset",
    |body| Ok(Action::Stop(braking(body))), request_body = Option<BrakingRequest>,
);
action_route!(
    put "/position", set_position, "Say where the slider stands, until the next homing or restart",
    |PositionRequest { position_m }| Action::SetPosition { position_m }, PositionRequest
);

async fn act(
    api: Api,
    client: Client,
    scope: Scope,
    action: Action,
) -> Result<Json<StatusBody>, Error> {
    let _place = (!action.is_urgent())
        .then(|| api.waits.take())
        .transpose()?;
    let status = api
        .service
        .act(client, scope, action)
        .await?
        .outcome()
        .await?;
    Ok(api.show(scope, status))
}

/// Scale the velocity limit of the running move and later ones, or the acceleration of later ones
#[utoipa::path(put, path = "/override", request_body = OverrideRequest,
    responses((status = OK, body = StatusBody, description = "The factor is set, and the moves follow within milliseconds"), Refusal))]
async fn set_override(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    Fields(request): Fields<OverrideRequest>,
) -> Result<Json<StatusBody>, Error> {
    Ok(api.show(
        scope,
        api.service.set_override(client, scope, request).await?,
    ))
}

/// Set the estimate, and re-plan the moves
#[utoipa::path(put, path = "/resonance", request_body = ResonanceRequest,
    responses((status = OK, body = ResonanceView, description = "The new estimate"), Refusal))]
async fn set_resonance(
    api: Api,
    Extension(scope): Extension<Scope>,
    Fields(request): Fields<ResonanceRequest>,
) -> Result<Json<ResonanceView>, Error> {
    let _place = api.waits.take()?;
    api.service.set_resonance(scope, request).await.map(Json)
}

/// Run a probe, fit the model and adopt the fit
#[utoipa::path(post, path = "/identify",
    responses((status = OK, body = ResonanceView, description = "The new estimate"), Refusal))]
async fn identify(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    _: Fields<Nothing>,
) -> Result<Json<ResonanceView>, Error> {
    let _place = api.waits.take()?;
    api.service
        .identify(client, scope)
        .await?
        .outcome()
        .await
        .map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Claim {
    /// How long the claim holds. Repeat the request to keep it.
    lease_s: f64,
    /// If the request is not repeated within this time, the client's moves are stopped.
    heartbeat_timeout_s: Option<f64>,
}

/// Keep other clients from commanding, also between moves
#[utoipa::path(put, path = "/control", request_body = Claim,
    responses((status = OK, body = StatusBody, description = "The client is in control"), Refusal))]
async fn claim_control(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    Fields(claim): Fields<Claim>,
) -> Result<Json<StatusBody>, Error> {
    within("lease_s", claim.lease_s, 0.0..=MAX_LEASE_S)
        .and_then(|()| {
            within(
                "heartbeat_timeout_s",
                claim.heartbeat_timeout_s,
                1e-3..=MAX_LEASE_S,
            )
        })
        .map_err(|cause| Code::InvalidRequest.because(cause))?;
    let terms = Terms {
        lease: Duration::from_secs_f64(claim.lease_s.abs()),
        heartbeat_timeout: claim.heartbeat_timeout_s.map(Duration::from_secs_f64),
    };
    let session = Session::new(client, api.service.clone(), terms, Instant::now());
    Ok(api.show(scope, session.claim(scope).await?))
}

/// Give up a claim and its heartbeat
#[utoipa::path(delete, path = "/control",
    responses((status = OK, body = StatusBody, description = "The client has no claim"), Refusal))]
async fn release_control(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
) -> Result<Json<StatusBody>, Error> {
    api.service.renew_control(client, scope, Lease::default());
    Ok(api.show(scope, api.service.status().await?))
}
