//! The arguments that the client commands share.

use serde_json::Value;

use crate::cli::remote::Remote;

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    pub remote: Remote,
    /// Print the daemon's answer as JSON
    #[arg(long)]
    pub json: bool,
}

/// JSON would turn a NaN into null, which the daemon reads as "not given".
pub fn finite(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| "not a finite number".into())
}

pub fn show(answer: &Value, json: bool, for_people: impl FnOnce(&Value)) {
    if json {
        say!("{answer}")
    } else {
        for_people(answer)
    }
}
