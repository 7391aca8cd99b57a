//! The HTTP server.

mod commands;
mod context;
mod description;
mod extract;
mod guard;
mod metrics;
mod moves;
mod objects;
mod page;
mod sim;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use axum::http::{Method, StatusCode, Uri};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Json, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use utoipa_axum::router::OpenApiRouter;

use super::connections::{self, Connections};
use crate::service::{Code, Handle, Scope};
use crate::sim::SimHandle;
pub use context::ErrorBody;
use context::{Api, Peer, Quota};
pub use guard::Access;
pub use objects::{ObjectValue, ObjectWrite};

const MAX_CONNECTIONS: usize = 512;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// How long a connection may take to bring its next request's head.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn serve(listener: TcpListener, service: Handle, sims: Vec<SimHandle>, access: Access) {
    let api = Api {
        service,
        sims: sims.into(),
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
    let scoped = OpenApiRouter::new()
        .merge(commands::routes())
        .merge(moves::routes())
        .merge(objects::routes())
        .merge(watch::routes())
        .merge(sim::routes());
    let (mut router, description) = OpenApiRouter::new()
        .nest("/v1", scoped.clone().layer(Extension(Scope::Machine)))
        .merge(watch::machine_routes())
        .merge(metrics::routes())
        .split_for_parts();
    let (scoped, of_axis) = scoped.split_for_parts();
    for (axis, name) in api.service.axis_names.iter().enumerate() {
        router = router.nest(
            &format!("/v1/axes/{name}"),
            scoped.clone().layer(Extension(Scope::Axis(axis))),
        );
    }
    let description = Arc::new(description::complete(description, of_axis));
    router
        .route("/", get(page::page))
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
        .method_not_allowed_fallback(async |method: Method| {
            let error = Code::InvalidRequest.because(format!("this route does not take {method}"));
            (StatusCode::METHOD_NOT_ALLOWED, error)
        })
        .layer(axum::middleware::from_fn_with_state(
            Arc::new(access),
            guard::admit,
        ))
        .layer(axum::middleware::from_fn_with_state(
            Arc::default(),
            guard::log_refusals,
        ))
        .with_state(api)
}
