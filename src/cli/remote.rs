//! Talks to a running daemon over HTTP.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use ureq::Agent;
use ureq::http::{Method, Request, header};

use super::Failure;
use crate::config::HttpSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Remote {
    /// Where the daemon listens
    #[arg(long, default_value = "http://127.0.0.1:7402", env = "STILLPOINT_URL")]
    pub url: String,
    /// The file that holds the daemon's bearer token
    #[arg(long, value_name = "FILE", env = "STILLPOINT_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
}

impl Remote {
    pub fn get(&self, path: &str) -> Result<Value, Failure> {
        self.request(Method::GET, path, String::new())
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.request(Method::POST, path, body.to_string())
    }

    pub fn put(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.request(Method::PUT, path, body.to_string())
    }

    fn request(&self, method: Method, path: &str, body: String) -> Result<Value, Failure> {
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
        let mut response = agent.run(request).map_err(no_answer)?;
        let answer: Value = response.body_mut().read_json().map_err(no_answer)?;
        match response.status().as_u16() {
            200..300 => Ok(answer),
            400 | 401 | 403 | 404 | 413 | 422 => {
                Err(Failure::bad_input(describe_error(&answer["error"])))
            }
            _ => Err(Failure::failed(describe_error(&answer["error"]))),
        }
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

pub fn describe_error(error: &Value) -> String {
    format!("{} ({})", text(&error["message"]), text(&error["code"]))
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or("?")
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}
