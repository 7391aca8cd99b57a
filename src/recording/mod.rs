//! Reads a measurement as a scope, a logger or a spreadsheet saved it.
//!
//! A sample of lines shows the [`layout`], from which a [`column`] is chosen for the signal and one
//! for the time. One pass reads that [`table`], and the [`clock`] spaces it evenly.

mod cell;
mod clock;
mod column;
mod error;
mod layout;
mod lines;
mod table;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use cell::Decimal;
use clock::TimeUnit;
use column::Column;
use error::ReadError;
use layout::Layout;
use lines::Separator;
use table::Table;

/// The largest file that is read.
const MOST_BYTES: u64 = 1 << 30;
/// The most lines that it may have.
const MOST_LINES: usize = 20_000_000;

/// What a file may leave open.
#[derive(clap::Args, Clone, Debug, Default)]
#[group(id = "recording", requires = "file")]
#[command(next_help_heading = "Reading the file")]
pub struct Options {
    /// The signal's column, by title or by number from 1 [default: the only one]
    #[arg(long, value_name = "C")]
    column: Option<String>,
    /// Samples a second, for a file without times; a time column is then ignored
    #[arg(long, value_name = "R", value_parser = rate, allow_negative_numbers = true, conflicts_with_all = ["time_column", "time_unit"])]
    rate_hz: Option<f64>,
    /// The time's column, by title or by number from 1 [default: the one that runs like a clock]
    #[arg(long, value_name = "C")]
    time_column: Option<String>,
    /// The time's unit [default: as its title says]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// What stands between columns [default: detected]
    #[arg(long)]
    separator: Option<Separator>,
    /// The decimal mark; the other one then groups thousands [default: detected]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    match cell::Cell::parse(text.trim(), None) {
        cell::Cell::Number(_, cell::Spelling::Doubtful(Decimal::Comma)) => {
            Err("the comma may start a fraction or a group of thousands: write 10000 or 10.5")
        }
        cell::Cell::Number(rate_hz, _) if (1e-6..=1e12).contains(&rate_hz) => Ok(rate_hz),
        _ => Err("must be a number of samples a second, from 1e-6 to 1e12"),
    }
}

/// Evenly spaced samples of one signal.
#[derive(Debug)]
pub struct Recording {
    pub samples: Vec<f64>,
    pub rate_hz: f64,
    /// The signal's column, for people.
    pub column: String,
    /// What was assumed or mended on the way.
    pub notes: Vec<String>,
}

impl Recording {
    /// Reads a file, or standard input for `-`.
    pub fn read(path: &Path, options: &Options) -> Result<Self, ReadError> {
        let mut bytes = Vec::new();
        if path == Path::new("-") {
            std::io::stdin()
                .take(MOST_BYTES + 1)
                .read_to_end(&mut bytes)?;
        } else {
            let file = File::open(path)?;
            let size = file.metadata()?.len();
            if size > MOST_BYTES {
                return Err(ReadError::TooLarge);
            }
            bytes.reserve_exact(size as usize + 1);
            // A pipe has no size.
            file.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
        }
        Self::parse(&bytes, options)
    }

    fn parse(bytes: &[u8], options: &Options) -> Result<Self, ReadError> {
        if bytes.len() as u64 > MOST_BYTES {
            return Err(ReadError::TooLarge);
        }
        let text = crate::text::decode(bytes);
        // Loggers that lose power leave zeros at the end, and DOS its end-of-file mark.
        let text = text.trim_end_matches(['\0', '\u{1a}']);
        check(text)?;
        let explain = |error| match error {
            ReadError::NoTable | ReadError::NoTime | ReadError::NoSignal(_) => {
                layout::cell_with_unit(text).map_or(error, ReadError::UnitInCell)
            }
            _ => error,
        };
        let layout = Layout::of(text, options).map_err(explain)?;
        let (signal, time) = column::choose(&layout.columns, options).map_err(explain)?;
        let table = Table::read(text, &layout, (signal, time), options)?;
        let mut recording = Self {
            samples: Vec::new(),
            rate_hz: options.rate_hz.unwrap_or_default(),
            column: signal.to_string(),
            notes: Vec::new(),
        };
        if let Some(line) = &layout.stray {
            recording
                .notes
                .push(format!("`{line}`, just above the table, was passed over"));
        }
        if table.filled > 0 {
            recording.notes.push(format!(
                "missing values were interpolated: {}",
                table.filled
            ));
        }
        match time {
            Some(time) => recording.take_timed(table, time, options)?,
            None => recording.samples = table.values,
        }
        Ok(recording)
    }

    fn take_timed(
        &mut self,
        table: Table,
        time: &Column,
        options: &Options,
    ) -> Result<(), ReadError> {
        let even = clock::even_out(&table.times, table.values)?;
        let stated = table
            .is_stamped
            .then_some(TimeUnit::S)
            .or(options.time_unit)
            .or(time.time_unit());
        let origin = table.times.first().copied().unwrap_or_default();
        let unit = stated
            .or(TimeUnit::evident(origin, even.step))
            .ok_or_else(|| ReadError::TimeUnit {
                column: time.to_string(),
                step: clock::rounded(even.step),
            })?;
        self.rate_hz = (even.step * unit.seconds()).recip();
        self.samples = even.values;
        if stated.is_none() {
            let unit = format!("{unit:?}").to_lowercase();
            self.notes.push(format!(
                "the time states no unit, and was read in {unit}; `--time-unit` changes that"
            ));
        }
        if even.is_interpolated {
            self.notes
                .push("the times are uneven, so the samples were interpolated".to_owned());
        }
        Ok(())
    }
}

/// Refuses what is not worth parsing.
fn check(text: &str) -> Result<(), ReadError> {
    let count = |end: u8| text.bytes().filter(|&byte| byte == end).count();
    let head = || text.bytes().take(4096);
    if text.trim_start().is_empty() {
        Err(ReadError::Empty)
    } else if 100 * head().filter(|&byte| byte < 7).count() > head().count() {
        Err(ReadError::Binary)
    } else if count(b'\n').max(count(b'\r')) > MOST_LINES {
        Err(ReadError::TooManyLines)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests;
