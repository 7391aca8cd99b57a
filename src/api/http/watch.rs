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

use super::context::{Api, Peer, Refusal};
use super::extract::Options;
use crate::service::{
    Code, Error, FaultRecord, MoveRecord, Notification, ResonanceView, Scope, StatusBody,
};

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

pub(super) fn machine_routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(axis_names))
}

/// The axes' names, in the config's order
#[utoipa::path(get, path = "/v1/axes", responses((status = OK, body = Vec<String>, description = "The names"), Refusal))]
async fn axis_names(State(api): State<Api>) -> Json<Vec<String>> {
    Json(api.service.axis_names.to_vec())
}

/// The state of the axes and the bus
#[utoipa::path(get, path = "/status", responses((status = OK, body = StatusBody, description = "The status"), Refusal))]
async fn status(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
) -> Result<Json<StatusBody>, Error> {
    Ok(api.show(scope, api.service.status().await?))
}

/// The estimate that moves are planned on
#[utoipa::path(get, path = "/resonance", responses((status = OK, body = ResonanceView, description = "The estimate"), Refusal))]
async fn resonance(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
) -> Result<Json<ResonanceView>, Error> {
    Ok(Json(
        api.service
            .status()
            .await?
            .into_axis(api.only_axis(scope)?)
            .resonance,
    ))
}

/// The latest 200 moves
#[utoipa::path(get, path = "/moves", responses((status = OK, body = Vec<MoveRecord>, description = "Newest first"), Refusal))]
async fn recent_moves(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
) -> Result<Json<Vec<MoveRecord>>, Error> {
    api.service
        .recent_moves(scope, MAX_LISTED_MOVES)
        .await
        .map(Json)
}

/// One move
#[utoipa::path(get, path = "/moves/{id}", params(("id" = String, Path, description = "The move's id")),
    responses((status = OK, body = MoveRecord, description = "Its record"), Refusal))]
async fn move_record(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    id: Result<Path<String>, PathRejection>,
) -> Result<Json<MoveRecord>, Error> {
    let Path(id) = id.map_err(|error| Code::InvalidRequest.because(error.body_text()))?;
    api.service.move_record(scope, id).await.map(Json)
}

/// The latest faults
#[utoipa::path(get, path = "/faults", responses((status = OK, body = Vec<FaultRecord>, description = "Newest first"), Refusal))]
async fn recent_faults(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
) -> Result<Json<Vec<FaultRecord>>, Error> {
    api.service.recent_faults(scope).await.map(Json)
}

/// Server-sent events
///
/// A `status` comes first; `state`, `move`, `resonance` and `fault` follow as they happen. The
/// stream ends if its listener falls behind, so that no event is ever missed unnoticed.
#[utoipa::path(get, path = "/events",
    responses((status = OK, body = String, content_type = "text/event-stream", description = "The stream"), Refusal))]
async fn events(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Extension(peer): Extension<Peer>,
) -> Result<Response, Error> {
    let places = (api.streams.take()?, peer.usage.hold());
    let notifications = api.service.subscribe();
    let first = Event::default()
        .event("status")
        .json_data(api.show(scope, api.service.status().await?).0);
    let only = match scope {
        Scope::Machine => None,
        Scope::Axis(axis) => Some(api.service.axis_names[axis].clone()),
    };
    let rest = stream::unfold(
        (notifications, places),
        async |(mut notifications, places)| {
            Some((notifications.recv().await.ok()?, (notifications, places)))
        },
    );
    let rest = rest
        .filter(move |news| {
            std::future::ready(only.as_ref().is_none_or(|axis| news.concerns(axis)))
        })
        .map(to_event);
    let keep_alive = KeepAlive::new().interval(KEEP_ALIVE);
    Ok(Sse::new(stream::iter([first]).chain(rest))
        .keep_alive(keep_alive)
        .into_response())
}

fn to_event(news: Notification) -> Result<Event, axum::Error> {
    let named = |name| Event::default().event(name);
    match news {
        Notification::State { axis, state } => {
            named("state").json_data(serde_json::json!({ "axis": axis, "state": state }))
        }
        Notification::Move(record) => named("move").json_data(record),
        Notification::Resonance { axis, view } => {
            let mut view = serde_json::json!(view);
            view["axis"] = axis.into();
            named("resonance").json_data(view)
        }
        Notification::Fault(fault) => named("fault").json_data(fault),
    }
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
#[utoipa::path(get, path = "/trace", params(Span),
    responses((status = OK, body = String, content_type = "text/csv", description = "A row for each cycle"), Refusal))]
async fn trace(
    State(api): State<Api>,
    Extension(scope): Extension<Scope>,
    Options(span): Options<Span>,
) -> Result<Response, Error> {
    let place = api.downloads.take()?;
    let trace = api.service.trace(scope, span.seconds()?).await?;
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
