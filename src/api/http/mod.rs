//! The HTTP server.

mod commands;
mod extract;
mod guard;
mod metrics;
mod sim;
mod watch;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::Serialize;
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{InfoBuilder, OpenApi, SecurityRequirement};
use utoipa::{IntoResponses, ToSchema};
use utoipa_axum::router::OpenApiRouter;

use super::connections::{self, Connections, Usage};
use crate::service::{Code, Error, Handle};
use crate::sim::SimHandle;
pub use guard::Access;

const MAX_CONNECTIONS: usize = 512;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// How long a connection may take to bring its next request's head.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// What every handler has at hand.
#[derive(Clone)]
struct Api {
    service: Handle,
    sim: Option<SimHandle>,
    /// Fewer than the connections, so that a stop always finds one.
    waits: Quota,
    streams: Quota,
    downloads: Quota,
}

/// The connection that a request came over.
#[derive(Clone)]
struct Peer {
    remote: SocketAddr,
    local: SocketAddr,
    usage: Arc<Usage>,
}

/// A bound on requests of one kind that are under way.
#[derive(Clone)]
struct Quota {
    free: Arc<Semaphore>,
    limit: usize,
    what: &'static str,
}

impl Quota {
    fn new(limit: usize, what: &'static str) -> Self {
        Self {
            free: Arc::new(Semaphore::new(limit)),
            limit,
            what,
        }
    }

    fn take(&self) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.free).try_acquire_owned().map_err(|_| {
            Code::Overloaded.because(format!(
                "at most {} {} are served at once",
                self.limit, self.what
            ))
        })
    }
}

pub async fn serve(listener: TcpListener, service: Handle, sim: Option<SimHandle>, access: Access) {
    let api = Api {
        service,
        sim,
        waits: Quota::new(320, "requests that wait for the axis"),
        streams: Quota::new(16, "event streams"),
        downloads: Quota::new(4, "traces"),
    };
    let router = router(api, access);
    let connections = Connections::new(MAX_CONNECTIONS);
    loop {
        let accepted = listener.accept().await;
        let Ok((local, (stream, remote))) = accepted.and_then(|new| Ok((new.0.local_addr()?, new)))
        else {
            tokio::time::sleep(connections::ACCEPT_RETRY).await;
            continue;
        };
        connections::tune(&stream);
        let peer = Peer {
            remote,
            local,
            usage: Arc::default(),
        };
        let usage = Arc::clone(&peer.usage);
        let handlers =
            TowerToHyperService::new(tower_layer::Layer::layer(&Extension(peer), router.clone()));
        connections.admit(usage, async move {
            let _ = hyper::server::conn::http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(IDLE_TIMEOUT)
                .max_buf_size(MAX_HEAD_BYTES)
                // A stop counts even if its sender does not stay for the answer.
                .half_close(true)
                .serve_connection(TokioIo::new(stream), handlers)
                .await;
        });
        // Lets the newcomer be read before a flood of others can push it out.
        tokio::task::yield_now().await;
    }
}

fn router(api: Api, access: Access) -> Router {
    let (router, description) = OpenApiRouter::new()
        .merge(commands::routes())
        .merge(watch::routes())
        .merge(metrics::routes())
        .merge(sim::routes())
        .split_for_parts();
    let description = Arc::new(complete(description));
    router
        .route("/", get(page))
        .route(
            "/openapi.json",
            get(async move || Json(&*description).into_response()),
        )
        .fallback(async |uri: Uri| {
            Code::NotFound.because(format!(
                "there is no route {}; /openapi.json lists them",
                uri.path()
            ))
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            let error =
                Code::InvalidRequest.because(format!("{} does not take {method}", uri.path()));
            (StatusCode::METHOD_NOT_ALLOWED, error)
        })
        .layer(axum::middleware::from_fn_with_state(
            Arc::new(access),
            guard::admit,
        ))
        .with_state(api)
}

/// Adds what the handlers do not say about themselves.
fn complete(mut description: OpenApi) -> OpenApi {
    description.info = InfoBuilder::new()
        .title("stillpoint")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(env!("CARGO_PKG_DESCRIPTION")))
        .build();
    let components = description.components.get_or_insert_default();
    components.add_security_scheme(
        "token",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    let mut schemas = vec![(
        ErrorBody::name().into_owned(),
        <ErrorBody as utoipa::PartialSchema>::schema(),
    )];
    ErrorBody::schemas(&mut schemas);
    components.schemas.extend(schemas);
    let with_token = SecurityRequirement::new("token", Vec::<String>::new());
    description.security = Some(vec![SecurityRequirement::default(), with_token]);
    description
}

async fn page() -> impl IntoResponse {
    let policy = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
        img-src data:; connect-src 'self'; frame-ancestors 'none'; form-action 'none'";
    let page = concat!(
        include_str!("page/page.html"),
        "<style>",
        include_str!("page/page.css"),
        "</style>",
        "<script type=\"module\">",
        include_str!("page/page.js"),
        "</script>",
    );
    (
        [(header::CONTENT_SECURITY_POLICY, policy)],
        axum::response::Html(page),
    )
}

#[derive(Serialize, ToSchema)]
struct ErrorBody {
    error: Error,
}

/// The answers that every route may give, for the API's description.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "only the derived description is used")]
enum Refusal {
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
        (status, challenge, Json(ErrorBody { error: self })).into_response()
    }
}
