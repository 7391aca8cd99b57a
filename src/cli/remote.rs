//! Talks to a running daemon over HTTP.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::Agent;
use ureq::http::{Method, Request, Response, header};

use crate::api::http::ErrorBody;
use crate::config::HttpSettings;
use crate::failure::Failure;
use crate::service::{Error, name_of};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Well above the longest answer, a trace at the shortest cycle.
const MAX_ANSWER_BYTES: u64 = 64 << 20;

#[derive(clap::Args)]
pub struct Remote {
    /// Where the daemon listens
    #[arg(long, default_value = "http://127.0.0.1:7402", env = "STILLPOINT_URL")]
    pub url: String,
    /// The file that holds the daemon's bearer token
    #[arg(long, value_name = "FILE", env = "STILLPOINT_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
    /// The axis, if the daemon has several [default: all of them, where that makes sense]
    #[arg(long, value_name = "NAME", value_parser = axis_name)]
    pub axis: Option<String>,
}

/// The name becomes a part of the route.
fn axis_name(text: &str) -> Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => Ok(text.into()),
        false => Err("give the name of one axis".into()),
    }
}

/// What the daemon has answered.
pub struct Answer<T> {
    pub value: T,
    json: String,
    /// Whether an earlier request had done it already.
    pub is_repeat: bool,
}

impl<T> Answer<T> {
    /// Prints it as it came, or else for people.
    pub fn show(&self, as_json: bool, for_people: impl FnOnce(&T)) {
        match as_json {
            true => say!("{}", self.json.trim_end()),
            false => for_people(&self.value),
        }
    }
}

impl Remote {
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<Answer<T>, Failure> {
        self.ask(Method::GET, path, String::new())
    }

    pub fn download(&self, path: &str) -> Result<String, Failure> {
        Ok(self.request(Method::GET, path, String::new())?.into_body())
    }

    /// `()` is the body of a command that has no fields.
    pub fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<Answer<T>, Failure> {
        self.ask(Method::POST, path, given_fields(body))
    }

    pub fn put<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<Answer<T>, Failure> {
        self.ask(Method::PUT, path, given_fields(body))
    }

    fn ask<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<Answer<T>, Failure> {
        let (head, json) = self.request(method, path, body)?.into_parts();
        Ok(Answer {
            value: self.parse(&json)?,
            json,
            is_repeat: head.headers.contains_key("stillpoint-repeat"),
        })
    }

    fn parse<T: DeserializeOwned>(&self, answer: &str) -> Result<T, Failure> {
        serde_json::from_str(answer).map_err(|error| {
            Failure::failed(format!("no answer from a daemon at {}: {error}", self.url))
        })
    }

    /// Asks the chosen axis, or else the machine. A refusal is a failure.
    fn request(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<Response<String>, Failure> {
        let path = match &self.axis {
            Some(axis) => path.replacen("/v1/", &format!("/v1/axes/{axis}/"), 1),
            None => path.into(),
        };
        let response = self.exchange(method, &path, body)?;
        let status = response.status().as_u16();
        if (200..300).contains(&status) {
            return Ok(response);
        }
        if let (404, Some(axis)) = (status, &self.axis) {
            let names = self.exchange(Method::GET, "/v1/axes", String::new())?;
            let names: Vec<String> = serde_json::from_str(names.body()).unwrap_or_default();
            if !names.is_empty() && !names.contains(axis) {
                return Err(Failure::bad_input(format!(
                    "there is no axis {axis}: the daemon has {}",
                    names.join(", ")
                )));
            }
        }
        let cause = describe_error(&self.parse::<ErrorBody>(response.body())?.error);
        Err(match status {
            400 | 401 | 403 | 404 | 413 | 422 => Failure::bad_input(cause),
            _ => Failure::failed(cause),
        })
    }

    fn exchange(
        &self,
        method: Method,
        path: &str,
        body: String,
    ) -> Result<Response<String>, Failure> {
        let base = self.url.trim_end_matches('/');
        let scheme = if base.contains("://") { "" } else { "http://" };
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{scheme}{base}{path}"))
            .header(header::CONTENT_TYPE, "application/json")
            // Otherwise an operator would pass for a cell controller on the same host.
            .header("Stillpoint-Client", "command-line");
        if let Some(file) = &self.token_file {
            let token = HttpSettings::read_token(file).map_err(Failure::bad_input)?;
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = request
            .body(body)
            .map_err(|error| Failure::bad_input(format!("--url {base}: {error}")))?;
        let agent: Agent = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .build()
            .into();
        let no_answer = |error| Failure::failed(explain_silence(base, error));
        let (head, body) = agent.run(request).map_err(no_answer)?.into_parts();
        let body = body
            .into_with_config()
            .limit(MAX_ANSWER_BYTES)
            .read_to_string();
        Ok(Response::from_parts(head, body.map_err(no_answer)?))
    }
}

fn explain_silence(url: &str, error: ureq::Error) -> String {
    match error {
        ureq::Error::Io(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            format!("no daemon listens at {url}: start `stillpoint serve`, or correct --url")
        }
        other => format!("no answer from a daemon at {url}: {other}"),
    }
}

/// The body without its empty fields: a daemon that still runs from before an upgrade refuses keys
/// that it does not know.
fn given_fields(body: &impl Serialize) -> String {
    let Ok(Value::Object(mut fields)) = serde_json::to_value(body) else {
        return String::new();
    };
    fields.retain(|_, value| !value.is_null());
    Value::Object(fields).to_string()
}

pub fn describe_error(error: &Error) -> String {
    format!("{} ({})", error.message, name_of(error.code))
}
