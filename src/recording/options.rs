//! What the user can say about a file.

use super::cell::{Cell, Decimal, Spelling};
use super::clock::TimeUnit;
use super::lines::Separator;

/// What a file may leave open.
#[derive(clap::Args, Clone, Debug, Default)]
#[group(id = "recording", requires = "file")]
#[command(next_help_heading = "Reading the file")]
pub struct Options {
    /// The signal's column, by title or by number from 1 [default: the only one, or `base`]
    #[arg(long, value_name = "C")]
    pub(super) column: Option<String>,
    /// The channel of a WAV or UFF file, or of channels that take turns in the rows [default: base]
    #[arg(long, value_name = "NAME")]
    pub(super) channel: Option<String>,
    /// The sheet of a workbook [default: the only one with a measurement]
    #[arg(long, value_name = "NAME")]
    pub(super) sheet: Option<String>,
    /// Samples a second, for a file without times; a time column is then ignored
    #[arg(long, value_name = "R", value_parser = rate, allow_negative_numbers = true, conflicts_with_all = ["time_column", "time_unit"])]
    pub(super) rate_hz: Option<f64>,
    /// The time's column, by title or by number from 1 [default: the one that runs like a clock]
    #[arg(long, value_name = "C")]
    pub(super) time_column: Option<String>,
    /// The time's unit [default: as its title says]
    #[arg(long, value_name = "UNIT")]
    pub(super) time_unit: Option<TimeUnit>,
    /// What stands between columns [default: detected]
    #[arg(long)]
    pub(super) separator: Option<Separator>,
    /// The decimal mark; the other one then groups thousands [default: detected]
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<Decimal>,
}

impl Options {
    /// For text that this module wrote itself.
    pub(super) fn with_separator(&self, separator: Separator) -> Self {
        Self {
            separator: Some(separator),
            ..self.clone()
        }
    }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    match Cell::parse(text.trim(), None) {
        Cell::Number(_, Spelling::Doubtful(Decimal::Comma)) => {
            Err("the comma may start a fraction or a group of thousands: write 10000 or 10.5")
        }
        Cell::Number(rate_hz, _) if (1e-6..=1e12).contains(&rate_hz) => Ok(rate_hz),
        _ => Err("must be a number of samples a second, from 1e-6 to 1e12"),
    }
}
