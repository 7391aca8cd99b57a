//! Decides who gets to the handlers at all.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::Response;
use subtle::ConstantTimeEq;

use super::context::Peer;
use super::extract::client_of;
use crate::api::throttle::Throttle;
use crate::service::{Code, Error, name_of};

const MAX_BODY_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

/// What a request has to show.
pub struct Access {
    pub token: Option<String>,
    pub allowed_hosts: Vec<String>,
}

pub(super) async fn admit(
    State(access): State<Arc<Access>>,
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    access.check_host(&head.headers, peer.local.ip())?;
    // The page holds no data, and has to load before it can ask for the token.
    if head.uri.path() != "/" || head.method != Method::GET {
        access.check_origin(&head.headers)?;
        access.check_token(&head.headers)?;
    }
    let body = read_body(&head.headers, body).await?;
    let _hold = peer.usage.hold();
    let mut response = next.run(Request::from_parts(head, body)).await;
    let headers = response.headers_mut();
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(response)
}

/// A client may drop the answer, so a refused command leaves a line in the log too.
pub(super) async fn log_refusals(
    State(throttle): State<Arc<Throttle>>,
    request: Request,
    next: Next,
) -> Response {
    if request.method() == Method::GET {
        return next.run(request).await;
    }
    let (head, body) = request.into_parts();
    let (method, uri, client) = (head.method.clone(), head.uri.clone(), client_of(&head));
    let response = next.run(Request::from_parts(head, body)).await;
    if let Some(error) = response.extensions().get::<Error>() {
        throttle.pass(|unlogged| {
            let (client, code) = (
                client.ok().map(tracing::field::display),
                name_of(error.code),
            );
            // The client's own text is quoted and cut short, so that it cannot forge a line.
            let (route, cause) = (
                format!("{method} {:.200}", uri.path()),
                format!("{:.400}", error.message),
            );
            tracing::warn!(client, ?route, %code, ?cause, unlogged, "refused a command");
        });
    }
    response
}

async fn read_body(headers: &HeaderMap, body: Body) -> Result<Body, Error> {
    let too_large = || {
        Code::TooLarge.because(format!(
            "the body is cut off, or longer than {MAX_BODY_BYTES} bytes"
        ))
    };
    let announced =
        text_of(headers, header::CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok());
    if announced.is_some_and(|length| length > MAX_BODY_BYTES) {
        return Err(too_large());
    }
    match tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(bytes) => bytes.map(Body::from).map_err(|_| too_large()),
        Err(_) => Err(Code::InvalidRequest
            .because(format!("the body did not arrive within {BODY_TIMEOUT:?}"))),
    }
}

/// A header's value. One that is not text counts as empty, not as absent.
fn text_of(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    Some(headers.get(name)?.to_str().unwrap_or_default())
}

impl Access {
    fn is_listed(&self, authority: &Authority) -> bool {
        self.allowed_hosts
            .iter()
            .any(|allowed| allowed.eq_ignore_ascii_case(bare_host(authority)))
    }

    /// A foreign name that resolves to us is how a web page gets round the same-origin rule.
    fn check_host(&self, headers: &HeaderMap, local: IpAddr) -> Result<(), Error> {
        // Browsers always send a host; small PLC clients may not.
        let Some(host) = text_of(headers, header::HOST) else {
            return Ok(());
        };
        let is_ours = |authority: Authority| {
            let name = bare_host(&authority);
            let is_our_address =
                |ip: IpAddr| ip.is_loopback() || ip.is_unspecified() || ip == local.to_canonical();
            name.eq_ignore_ascii_case("localhost")
                || name.parse().is_ok_and(is_our_address)
                || self.is_listed(&authority)
        };
        match host.parse().is_ok_and(is_ours) {
            true => Ok(()),
            false => {
                Err(Code::Forbidden
                    .because(format!("the host {host:?} is not in http.allowed_hosts")))
            }
        }
    }

    fn check_origin(&self, headers: &HeaderMap) -> Result<(), Error> {
        let is_same = |origin: &str| {
            let authority = origin.split_once("://").map(|(_, authority)| authority);
            authority
                .zip(text_of(headers, header::HOST))
                .is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
        };
        let site = text_of(headers, "sec-fetch-site");
        if text_of(headers, header::ORIGIN).is_none_or(is_same)
            && matches!(site, None | Some("same-origin" | "none"))
        {
            return Ok(());
        }
        Err(Code::Forbidden.because("a web page from another origin may not use this daemon"))
    }

    fn check_token(&self, headers: &HeaderMap) -> Result<(), Error> {
        let Some(token) = &self.token else {
            return Ok(());
        };
        let is_right = |(scheme, shown): (&str, &str)| {
            scheme.eq_ignore_ascii_case("bearer")
                && shown.trim().as_bytes().ct_eq(token.as_bytes()).into()
        };
        match text_of(headers, header::AUTHORIZATION)
            .and_then(|value| value.split_once(' '))
            .is_some_and(is_right)
        {
            true => Ok(()),
            false => Err(Code::Unauthorized
                .because("this needs the daemon's token, as `Authorization: Bearer TOKEN`; on the command line, give --token-file")),
        }
    }
}

fn bare_host(authority: &Authority) -> &str {
    authority.host().trim_matches(['[', ']'])
}
