//! The routes that only look.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::sync::OwnedSemaphorePermit;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::Options;
use super::{Api, Peer, Refusal};
use crate::service::{Code, Error, FaultRecord, MoveRecord, Notification, ResonanceView, Status};

const MAX_LISTED_MOVES: usize = 200;
/// A listener that has gone is noticed only when something is written to it.
const KEEP_ALIVE: Duration = Duration::from_secs(2);

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(status))
        .routes(routes!(resonance))
        .routes(routes!(recent_moves))
        .routes(routes!(move_record))
        .routes(routes!(recent_faults))
        .routes(routes!(events))
        .routes(routes!(trace))
}

/// The state of the axis and the bus
#[utoipa::path(get, path = "/v1/status", responses((status = OK, body = Status, description = "The status"), Refusal))]
async fn status(State(api): State<Api>) -> Result<Json<Status>, Error> {
    api.service.status().await.map(Json)
}

/// The estimate that moves are planned on
#[utoipa::path(get, path = "/v1/resonance", responses((status = OK, body = ResonanceView, description = "The estimate"), Refusal))]
async fn resonance(State(api): State<Api>) -> Result<Json<ResonanceView>, Error> {
    Ok(Json(api.service.status().await?.resonance))
}

/// The latest 200 moves
#[utoipa::path(get, path = "/v1/moves", responses((status = OK, body = Vec<MoveRecord>, description = "Newest first"), Refusal))]
async fn recent_moves(State(api): State<Api>) -> Result<Json<Vec<MoveRecord>>, Error> {
    api.service.recent_moves(MAX_LISTED_MOVES).await.map(Json)
}

/// One move
#[utoipa::path(get, path = "/v1/moves/{id}", params(("id" = String, Path, description = "The move's id")),
    responses((status = OK, body = MoveRecord, description = "Its record"), Refusal))]
async fn move_record(
    State(api): State<Api>,
    id: Result<Path<String>, PathRejection>,
) -> Result<Json<MoveRecord>, Error> {
    let Path(id) = id.map_err(|error| Code::InvalidRequest.because(error.body_text()))?;
    api.service.move_record(id).await.map(Json)
}

/// The latest faults
#[utoipa::path(get, path = "/v1/faults", responses((status = OK, body = Vec<FaultRecord>, description = "Newest first"), Refusal))]
async fn recent_faults(State(api): State<Api>) -> Result<Json<Vec<FaultRecord>>, Error> {
    api.service.recent_faults().await.map(Json)
}

/// Server-sent events
///
/// A `status` comes first; `state`, `move`, `resonance` and `fault` follow as they happen. The
/// stream ends if its listener falls behind, so that no event is ever missed unnoticed.
#[utoipa::path(get, path = "/v1/events",
    responses((status = OK, body = String, content_type = "text/event-stream", description = "The stream"), Refusal))]
async fn events(
    State(api): State<Api>,
    Extension(peer): Extension<Peer>,
) -> Result<Response, Error> {
    let places = (api.streams.take()?, peer.usage.hold());
    let notifications = api.service.subscribe();
    let first = Event::default()
        .event("status")
        .json_data(api.service.status().await?);
    let rest = stream::unfold(
        (notifications, places),
        async |(mut notifications, places)| {
            let named = |name| Event::default().event(name);
            let event = match notifications.recv().await.ok()? {
                Notification::State(state) => {
                    named("state").json_data(serde_json::json!({ "state": state }))
                }
                Notification::Move(record) => named("move").json_data(record),
                Notification::Resonance(view) => named("resonance").json_data(view),
                Notification::Fault(fault) => named("fault").json_data(fault),
            };
            Some((event, (notifications, places)))
        },
    );
    let keep_alive = KeepAlive::new().interval(KEEP_ALIVE);
    Ok(Sse::new(stream::iter([first]).chain(rest))
        .keep_alive(keep_alive)
        .into_response())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Span {
    /// Leave out the rows before this `t_s`.
    from_s: Option<f64>,
    /// Leave out the rows after this `t_s`.
    to_s: Option<f64>,
}

impl Span {
    pub(super) fn seconds(&self) -> Result<std::ops::RangeInclusive<f64>, Error> {
        if self
            .from_s
            .iter()
            .chain(&self.to_s)
            .any(|t_s| !t_s.is_finite())
        {
            return Err(Code::InvalidRequest.because("from_s and to_s must be finite"));
        }
        Ok(self.from_s.unwrap_or(f64::NEG_INFINITY)..=self.to_s.unwrap_or(f64::INFINITY))
    }
}

/// The last 10 s of cycles
#[utoipa::path(get, path = "/v1/trace", params(Span),
    responses((status = OK, body = String, content_type = "text/csv", description = "A row for each cycle"), Refusal))]
async fn trace(State(api): State<Api>, Options(span): Options<Span>) -> Result<Response, Error> {
    let place = api.downloads.take()?;
    let trace = api.service.trace(span.seconds()?).await?;
    csv(place, move || trace.to_csv()).await
}

/// Prints a large table off the runtime. It keeps its place in the quota until it is sent.
pub(super) async fn csv(
    place: OwnedSemaphorePermit,
    print: impl FnOnce() -> String + Send + 'static,
) -> Result<Response, Error> {
    struct Download {
        text: String,
        _place: OwnedSemaphorePermit,
    }
    impl AsRef<[u8]> for Download {
        fn as_ref(&self) -> &[u8] {
            self.text.as_bytes()
        }
    }
    let download = tokio::task::spawn_blocking(|| Download {
        text: print(),
        _place: place,
    })
    .await
    .map_err(|error| Code::Internal.because(error))?;
    Ok((
        [(header::CONTENT_TYPE, "text/csv")],
        Bytes::from_owner(download),
    )
        .into_response())
}
