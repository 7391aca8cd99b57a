//! The arguments that the client commands share.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::de::DeserializeOwned;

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

/// Reads one of the protocol's names, for an argument that lists them.
pub fn named<T, const N: usize>(names: [&'static str; N]) -> impl TypedValueParser<Value = T>
where
    T: DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| serde_json::from_value(name.into()))
}
