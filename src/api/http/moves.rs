//! The routes that make moves.

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use super::extract::{Fields, Nothing, Options};
use crate::service::{
    Client, Code, Error, JogRequest, MotionCommand, MoveRecord, MoveRequest, Preview, Scope,
};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(submit_move))
        .routes(routes!(jog))
        .routes(routes!(settle))
        .routes(routes!(preview_move))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Wait {
    /// Answer only when the move has ended.
    #[serde(default)]
    wait: bool,
}

/// The move's record, at once or at its end, and whether the request was a repeat.
async fn start(
    api: Api,
    client: Client,
    scope: Scope,
    motion: MotionCommand,
    wait: bool,
) -> Result<(MoveRecord, bool), Error> {
    // Like a halt, the release of a held jog is never turned away.
    let is_release = matches!(
        motion,
        MotionCommand::Jog(JogRequest {
            distance_m: None,
            ..
        })
    );
    let _place = (wait && !is_release)
        .then(|| api.waits.take())
        .transpose()?;
    let accepted = api.service.start_move(client, scope, motion).await?;
    let record = if wait {
        accepted.ending.outcome().await?
    } else {
        accepted.record
    };
    Ok((record, accepted.is_repeat))
}

/// Queue a move
#[utoipa::path(post, path = "/moves", params(Wait), request_body = MoveRequest,
    responses((status = OK, body = MoveRecord, description = "The move was accepted; its `state` says how it fares",
        headers(("Stillpoint-Repeat" = bool, description = "Present if an earlier request made this move, and this one nothing"))), Refusal))]
async fn submit_move(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    Options(Wait { wait }): Options<Wait>,
    Fields(request): Fields<MoveRequest>,
) -> Result<Response, Error> {
    let (record, is_repeat) = start(api, client, scope, MotionCommand::Move(request), wait).await?;
    Ok((
        is_repeat.then_some([("stillpoint-repeat", "true")]),
        Json(record),
    )
        .into_response())
}

/// Move slowly, also before homing: by a distance, or while the request is repeated
#[utoipa::path(post, path = "/jog", request_body = JogRequest,
    responses((status = OK, body = MoveRecord, description = "The jog has ended, or a held one is under way"), Refusal))]
async fn jog(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    Fields(request): Fields<JogRequest>,
) -> Result<Json<MoveRecord>, Error> {
    let is_held = request.distance_m.is_none() && request.velocity_m_per_s != Some(0.0);
    Ok(Json(
        start(api, client, scope, MotionCommand::Jog(request), !is_held)
            .await?
            .0,
    ))
}

/// Cancel the ringing that is there, and end where the slider stands
#[utoipa::path(post, path = "/settle",
    responses((status = OK, body = MoveRecord, description = "The move has ended"), Refusal))]
async fn settle(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    _: Fields<Nothing>,
) -> Result<Json<MoveRecord>, Error> {
    let (record, _) = start(api, client, scope, MotionCommand::Settle, true).await?;
    match &record.error {
        // It has only listened, so this is a refusal like any other.
        Some(error) if error.code == Code::NoSignal => Err(error.clone()),
        _ => Ok(Json(record)),
    }
}

/// Plan a move without running it
#[utoipa::path(post, path = "/plans", request_body = MoveRequest,
    responses((status = OK, body = Preview, description = "The plan"), Refusal))]
async fn preview_move(
    api: Api,
    Extension(scope): Extension<Scope>,
    Fields(request): Fields<MoveRequest>,
) -> Result<Json<Preview>, Error> {
    let _place = api.waits.take()?;
    api.service.preview(scope, request).await.map(Json)
}
