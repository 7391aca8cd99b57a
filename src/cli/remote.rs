//! Talks to a running daemon over HTTP.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use ureq::Agent;
use ureq::http::{Method, Request, Response, header};

use crate::config::HttpSettings;
use crate::failure::Failure;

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

impl Remote {
    pub fn get(&self, path: &str) -> Result<Value, Failure> {
        self.parse(&self.download(path)?)
    }

    pub fn download(&self, path: &str) -> Result<String, Failure> {
        Ok(self.request(Method::GET, path, String::new())?.into_body())
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        Ok(self.submit(path, body)?.0)
    }

    /// As `post`, and says whether an earlier request had done it already.
    pub fn submit(&self, path: &str, body: &Value) -> Result<(Value, bool), Failure> {
        let response = self.request(Method::POST, path, body.to_string())?;
        let is_repeat = response.headers().contains_key("stillpoint-repeat");
        Ok((self.parse(response.body())?, is_repeat))
    }

    pub fn put(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.parse(self.request(Method::PUT, path, body.to_string())?.body())
    }

    fn parse(&self, answer: &str) -> Result<Value, Failure> {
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
        let cause = describe_error(&self.parse(response.body())?["error"]);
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

pub fn describe_error(error: &Value) -> String {
    format!("{} ({})", text(&error["message"]), text(&error["code"]))
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or("?")
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
