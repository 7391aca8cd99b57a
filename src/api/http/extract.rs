//! Reads the parts of a request, with errors in the API's own form.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Query, Request};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::context::{Api, Peer};
use crate::config::{json_decimal_comma, suggest_nearest};
use crate::service::{Client, Code, Error};

const CLIENT_HEADER: &str = "stillpoint-client";
const MAX_CLIENT_NAME: usize = 64;

/// A JSON object, whatever the content type says. An empty body is `{}`.
pub struct Fields<T>(pub T);

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Fields<T> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self, Error> {
        let body = Bytes::from_request(request, state)
            .await
            .map_err(|error| Code::InvalidRequest.because(error))?;
        fields(&body).map(Self)
    }
}

pub fn fields<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    parse(&crate::text::decode(body)).map_err(|cause| Code::InvalidRequest.because(cause))
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let text = if text.trim().is_empty() { "{}" } else { text };
    // serde would also take a list, and fill the fields by position.
    if !text.trim_start().starts_with('{') {
        return Err("the body must be a JSON object".into());
    }
    let mut json = serde_json::Deserializer::from_str(text);
    let fields = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        if let Some(advice) = json_decimal_comma(text) {
            return advice;
        }
        let mut cause = suggest_nearest(&error.inner().to_string());
        if cause.starts_with("number out of range")
            || ["NaN", "Infinity"].iter().any(|word| text.contains(word))
        {
            cause.push_str(" (numbers must be finite)");
        }
        match error.path().to_string().as_str() {
            "." | "?" => cause,
            _ if cause.starts_with("unknown key") => cause,
            key => format!("{key}: {cause}"),
        }
    })?;
    json.end().map_err(|error| error.to_string())?;
    Ok(fields)
}

/// The query string.
pub struct Options<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Options<T> {
    type Rejection = Error;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Error> {
        match Query::try_from_uri(&head.uri) {
            Ok(Query(options)) => Ok(Self(options)),
            Err(error) => {
                let text = error.body_text();
                let cause = match text.find("unknown field") {
                    Some(at) => &text[at..],
                    None => text.trim_start_matches("Failed to deserialize query string: "),
                };
                Err(Code::InvalidRequest.because(suggest_nearest(cause)))
            }
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Client {
    type Rejection = Error;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Error> {
        client_of(head)
    }
}

pub fn client_of(head: &Parts) -> Result<Client, Error> {
    let Some(name) = head.headers.get(CLIENT_HEADER) else {
        let address = head
            .extensions
            .get::<Peer>()
            .map(|peer| peer.remote.ip().to_canonical().to_string());
        return Ok(Client::Http(address.unwrap_or_default()));
    };
    let is_word = |name: &&str| {
        (1..=MAX_CLIENT_NAME).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_graphic())
    };
    name.to_str()
        .ok()
        .filter(is_word)
        .map(|name| Client::Http(name.into()))
        .ok_or_else(|| {
            Code::InvalidRequest.because(format!(
                "Stillpoint-Client must be one word of 1 to {MAX_CLIENT_NAME} ASCII characters"
            ))
        })
}

/// The API for a command, which the service refuses once its `Stillpoint-Deadline` has passed.
impl FromRequestParts<Api> for Api {
    type Rejection = Error;

    async fn from_request_parts(head: &mut Parts, api: &Api) -> Result<Self, Error> {
        let mut api = api.clone();
        let is_stop =
            (["/halt", "/stop", "/disable"].iter()).any(|end| head.uri.path().ends_with(end));
        if let Some(value) = head.headers.get("stillpoint-deadline").filter(|_| !is_stop) {
            let seconds = value
                .to_str()
                .ok()
                .and_then(|text| text.trim().parse().ok());
            let cause = "Stillpoint-Deadline must be a number of seconds, on the clock of the status's uptime_s";
            let seconds = seconds.filter(|seconds: &f64| seconds.is_finite());
            api.service.deadline_s =
                Some(seconds.ok_or_else(|| Code::InvalidRequest.because(cause))?);
        }
        Ok(api)
    }
}
