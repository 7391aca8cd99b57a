//! What the handlers share: their state, and the forms of their answers.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::{IntoResponses, ToSchema};

use crate::api::connections::Usage;
use crate::service::{Code, Error, Handle, MachineStatus, Scope, StatusBody};
use crate::sim::SimHandle;

/// What every handler has at hand.
#[derive(Clone)]
pub struct Api {
    pub service: Handle,
    /// One for each axis, if the bus is virtual.
    pub sims: Arc<[SimHandle]>,
    /// Fewer than the connections, so that a stop always finds one.
    pub waits: Quota,
    pub streams: Quota,
    pub downloads: Quota,
}

/// The connection that a request came over.
#[derive(Clone)]
pub struct Peer {
    pub remote: SocketAddr,
    pub local: SocketAddr,
    pub usage: Arc<Usage>,
}

/// A bound on requests of one kind that are under way.
#[derive(Clone)]
pub struct Quota {
    free: Arc<Semaphore>,
    limit: usize,
    what: &'static str,
}

impl Quota {
    pub fn new(limit: usize, what: &'static str) -> Self {
        Self {
            free: Arc::new(Semaphore::new(limit)),
            limit,
            what,
        }
    }

    pub fn take(&self) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.free).try_acquire_owned().map_err(|_| {
            Code::Overloaded.because(format!(
                "at most {} {} are served at once",
                self.limit, self.what
            ))
        })
    }
}

impl Api {
    pub fn show(&self, scope: Scope, status: MachineStatus) -> Json<StatusBody> {
        Json(match scope {
            Scope::Machine if self.service.has_named_axes => StatusBody::Machine(Box::new(status)),
            Scope::Machine => StatusBody::Axis(Box::new(status.into_axis(0))),
            Scope::Axis(axis) => StatusBody::Axis(Box::new(status.into_axis(axis))),
        })
    }

    pub fn only_axis(&self, scope: Scope) -> Result<usize, Error> {
        scope.only_axis(self.service.axis_names.iter().map(String::as_str))
    }
}

#[derive(Serialize, serde::Deserialize, ToSchema)]
pub struct ErrorBody {
    pub error: Error,
}

/// The answers that every route may give, for the API's description.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "only the derived description is used")]
pub enum Refusal {
    /// The request is wrong or does not fit the axis's state. Nothing has changed.
    #[response(status = "4XX")]
    Refused(ErrorBody),
    /// The daemon is overloaded, or the command met a fault.
    #[response(status = "5XX")]
    Failed(ErrorBody),
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        use Code::*;
        let status = match self.code {
            InvalidRequest => StatusCode::BAD_REQUEST,
            OutOfTravel | InvalidLimits | InvalidResonance | CannotPlan | IdentifyFailed => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            NotFound => StatusCode::NOT_FOUND,
            TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Unauthorized => StatusCode::UNAUTHORIZED,
            Forbidden => StatusCode::FORBIDDEN,
            QueueFull => StatusCode::TOO_MANY_REQUESTS,
            Overloaded | ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
            Internal => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::CONFLICT,
        };
        let challenge =
            (self.code == Unauthorized).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        // The extension is for the log.
        (
            status,
            challenge,
            Extension(self.clone()),
            Json(ErrorBody { error: self }),
        )
            .into_response()
    }
}
