//! The routes that command the axis.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Fields, Nothing, Options};
use super::{Api, Refusal};
use crate::range::within;
use crate::service::{
    Action, Client, Code, Error, MoveRecord, MoveRequest, Preview, ResonanceRequest, ResonanceView,
    Status,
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
        .routes(routes!(submit_move))
        .routes(routes!(jog))
        .routes(routes!(preview_move))
        .routes(routes!(set_resonance))
        .routes(routes!(identify))
        .routes(routes!(claim_control, release_control))
}

/// A route that starts an action and answers once its state is reached.
macro_rules! action_route {
    ($name:ident, $path:literal, $action:expr, $summary:literal) => {
        #[utoipa::path(post, path = $path, summary = $summary, responses((status = OK, body = Status, description = "The state is reached"), Refusal))]
        async fn $name(State(api): State<Api>, client: Client, _: Fields<Nothing>) -> Result<Json<Status>, Error> {
            act(api, client, $action).await
        }
    };
}

action_route!(
    enable,
    "/v1/enable",
    Action::Enable,
    "Give the drive torque"
);
action_route!(
    disable,
    "/v1/disable",
    Action::Disable,
    "Halt, then take the drive's torque"
);
action_route!(
    reset,
    "/v1/reset",
    Action::Reset,
    "Clear a fault, or the lock of a stop"
);
action_route!(
    home,
    "/v1/home",
    Action::Home,
    "Let the drive find its reference"
);
action_route!(
    halt,
    "/v1/halt",
    Action::Halt,
    "Stop short and still, and empty the queue"
);
action_route!(
    stop,
    "/v1/stop",
    Action::Stop,
    "Halt, and refuse motion until a reset"
);

async fn act(api: Api, client: Client, action: Action) -> Result<Json<Status>, Error> {
    let is_never_refused = matches!(action, Action::Halt | Action::Stop);
    let _place = (!is_never_refused).then(|| api.waits.take()).transpose()?;
    api.service
        .act(client, action)
        .await?
        .outcome()
        .await
        .map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Wait {
    /// Answer only when the move has ended.
    #[serde(default)]
    wait: bool,
}

/// Queue a move
#[utoipa::path(post, path = "/v1/moves", params(Wait), request_body = MoveRequest,
    responses((status = OK, body = MoveRecord, description = "The move was accepted; its `state` says how it fares"), Refusal))]
async fn submit_move(
    State(api): State<Api>,
    client: Client,
    Options(Wait { wait }): Options<Wait>,
    Fields(request): Fields<MoveRequest>,
) -> Result<Json<MoveRecord>, Error> {
    let _place = wait.then(|| api.waits.take()).transpose()?;
    let (record, ending) = api.service.submit(client, request).await?;
    if wait {
        ending.outcome().await.map(Json)
    } else {
        Ok(Json(record))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct JogRequest {
    distance_m: f64,
}

/// Move a short way slowly, also before homing
#[utoipa::path(post, path = "/v1/jog", request_body = JogRequest,
    responses((status = OK, body = MoveRecord, description = "The jog has ended"), Refusal))]
async fn jog(
    State(api): State<Api>,
    client: Client,
    Fields(request): Fields<JogRequest>,
) -> Result<Json<MoveRecord>, Error> {
    let _place = api.waits.take()?;
    api.service
        .jog(client, request.distance_m)
        .await?
        .outcome()
        .await
        .map(Json)
}

/// Plan a move without running it
#[utoipa::path(post, path = "/v1/plans", request_body = MoveRequest,
    responses((status = OK, body = Preview, description = "The plan"), Refusal))]
async fn preview_move(
    State(api): State<Api>,
    Fields(request): Fields<MoveRequest>,
) -> Result<Json<Preview>, Error> {
    let _place = api.waits.take()?;
    api.service.preview(request).await.map(Json)
}

/// Set the estimate, and re-plan every move that has not started
#[utoipa::path(put, path = "/v1/resonance", request_body = ResonanceRequest,
    responses((status = OK, body = ResonanceView, description = "The new estimate"), Refusal))]
async fn set_resonance(
    State(api): State<Api>,
    Fields(request): Fields<ResonanceRequest>,
) -> Result<Json<ResonanceView>, Error> {
    let _place = api.waits.take()?;
    api.service.set_resonance(request).await.map(Json)
}

/// Run a probe move, fit the resonance and adopt the fit
#[utoipa::path(post, path = "/v1/identify",
    responses((status = OK, body = ResonanceView, description = "The new estimate"), Refusal))]
async fn identify(
    State(api): State<Api>,
    client: Client,
    _: Fields<Nothing>,
) -> Result<Json<ResonanceView>, Error> {
    let _place = api.waits.take()?;
    api.service
        .identify(client)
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
}

/// Keep other clients from commanding, also between moves
#[utoipa::path(put, path = "/v1/control", request_body = Claim,
    responses((status = OK, body = Status, description = "The client is in control"), Refusal))]
async fn claim_control(
    State(api): State<Api>,
    client: Client,
    Fields(Claim { lease_s }): Fields<Claim>,
) -> Result<Json<Status>, Error> {
    within("lease_s", lease_s, 0.0..=MAX_LEASE_S)
        .map_err(|cause| Code::InvalidRequest.because(cause))?;
    api.service
        .claim_control(client, Duration::from_secs_f64(lease_s.abs()))
        .await
        .map(Json)
}

/// Give up a claim
#[utoipa::path(delete, path = "/v1/control",
    responses((status = OK, body = Status, description = "The client has no claim"), Refusal))]
async fn release_control(State(api): State<Api>, client: Client) -> Result<Json<Status>, Error> {
    api.service.renew_control(client, Duration::ZERO);
    api.service.status().await.map(Json)
}
