//! Decides which column is the time, and which the signal.

use std::fmt;

use super::clock::TimeUnit;
use super::error::{ReadError, quoted};
use super::options::Options;

/// Words in the title of a time, in the languages that instruments commonly speak.
const TIME_WORDS: [&str; 11] = [
    "t",
    "time",
    "timestamp",
    "elapsed",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
    "tid",
    "czas",
];

/// A column of numbers.
#[derive(Clone, Debug)]
pub(super) struct Column {
    /// Its place among all fields, from 0.
    pub(super) index: usize,
    /// Its title, or nothing.
    pub(super) name: String,
    rises: usize,
    falls: usize,
    sampled: usize,
}

impl Column {
    /// Describes a column by some of its values, in order.
    pub(super) fn new(index: usize, values: &[f64]) -> Self {
        Self {
            index,
            name: String::new(),
            rises: values.windows(2).filter(|pair| pair[1] > pair[0]).count(),
            falls: values.windows(2).filter(|pair| pair[1] < pair[0]).count(),
            sampled: values.len(),
        }
    }

    /// Whether it runs one way, but for a slip here and there.
    pub(super) fn is_clock(&self) -> bool {
        let (most, least) = (self.rises.max(self.falls), self.rises.min(self.falls));
        most > 20 * least && 10 * most > self.sampled
    }

    /// Whether the newest row comes first.
    pub(super) fn runs_backwards(&self) -> bool {
        self.falls > self.rises
    }

    /// The unit of time that the title states.
    pub(super) fn time_unit(&self) -> Option<TimeUnit> {
        // In `m/s` or `1/s`, the second is no time.
        let words = words(&self.name);
        let is_rate =
            matches!(&words[..], [.., before, _] if ["m", "mm", "1"].contains(&before.as_str()));
        words
            .iter()
            .rev()
            .find_map(|word| TimeUnit::named(word))
            .filter(|_| !is_rate)
    }

    /// Whether a title is only a unit, as in the line under some headers.
    pub(super) fn is_unit(title: &str) -> bool {
        title.starts_with(['(', '[']) || TimeUnit::named(&title.to_lowercase()).is_some()
    }

    fn is_named_time(&self) -> bool {
        self.time_unit().is_some()
            || words(&self.name)
                .iter()
                .any(|word| TIME_WORDS.contains(&word.as_str()))
    }
}

impl fmt::Display for Column {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "column {}", self.index + 1)?;
        if !self.name.is_empty() {
            write!(formatter, " (`{}`)", self.name)?;
        }
        Ok(())
    }
}

/// The lower-case words of a title such as `Time (ms)`, `time_ms` or `timeMs`.
fn words(title: &str) -> Vec<String> {
    let mut spaced = String::new();
    for character in title.chars() {
        // `mS` is a misspelt unit, and not two words.
        let word = spaced
            .rsplit(|c: char| !c.is_alphabetic())
            .next()
            .unwrap_or_default();
        if character.is_uppercase()
            && word.ends_with(char::is_lowercase)
            && !["m", "u", "µ", "n"].contains(&word)
        {
            spaced.push(' ');
        }
        spaced.push(character);
    }
    let words = spaced
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// The column of the signal and, unless the rate is given, that of the time.
pub(super) fn choose<'a>(
    columns: &'a [Column],
    options: &Options,
) -> Result<(&'a Column, Option<&'a Column>), ReadError> {
    let find = |option, wanted: &Option<String>| {
        wanted
            .as_ref()
            .map(|w| find(columns, option, w))
            .transpose()
    };
    let (signal, time) = (
        find("--column", &options.column)?,
        find("--time-column", &options.time_column)?,
    );
    let other_than = |taken: Option<&Column>| {
        let taken = taken.map(|column| column.index);
        columns
            .iter()
            .filter(move |column| Some(column.index) != taken)
    };

    let clocks: Vec<_> = other_than(signal)
        .filter(|column| column.is_clock())
        .collect();
    let time = match time {
        Some(time) => Some(time),
        None if options.rate_hz.is_some() => None,
        None if clocks.is_empty() => return Err(ReadError::NoTime),
        None => {
            let named = preferring(clocks.clone(), Column::is_named_time);
            Some(only(
                &preferring(named, |column| column.time_unit().is_some()),
                "time",
                "--time-column",
            )?)
        }
    };
    if let Some(signal) = signal {
        return Ok((signal, time));
    }
    let rest: Vec<_> = other_than(time).collect();
    if let (Some(time), []) = (time, &rest[..]) {
        return Err(ReadError::NoSignal(time.to_string()));
    }
    let moving = preferring(preferring(rest, |column| !column.is_clock()), |column| {
        column.rises + column.falls > 0
    });
    Ok((only(&moving, "signal", "--column")?, time))
}

/// Those of `columns` that are `preferred`, or all if none is.
fn preferring(mut columns: Vec<&Column>, preferred: impl Fn(&Column) -> bool) -> Vec<&Column> {
    if columns.iter().any(|column| preferred(column)) {
        columns.retain(|column| preferred(column));
    }
    columns
}

fn only<'a>(
    columns: &[&'a Column],
    role: &'static str,
    option: &'static str,
) -> Result<&'a Column, ReadError> {
    match columns {
        [column] => Ok(column),
        _ => Err(ReadError::WhichColumn {
            role,
            option,
            columns: list(columns.iter().copied()),
        }),
    }
}

/// The column with this number, from 1, or title, with or without its unit.
fn find<'a>(
    columns: &'a [Column],
    option: &'static str,
    wanted: &str,
) -> Result<&'a Column, ReadError> {
    let wanted_words = words(wanted);
    let matches = |column: &&Column| match wanted.trim().parse::<usize>() {
        Ok(number) => column.index + 1 == number,
        Err(_) => !wanted_words.is_empty() && words(&column.name).starts_with(&wanted_words),
    };
    let found = preferring(columns.iter().filter(matches).collect(), |column| {
        words(&column.name) == wanted_words
    });
    if found.is_empty() {
        return Err(ReadError::NoSuchColumn {
            option,
            wanted: quoted(wanted),
            columns: list(columns.iter()),
        });
    }
    only(&found, "one that is meant", option)
}

fn list<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    columns
        .map(Column::to_string)
        .collect::<Vec<_>>()
        .join(", ")
}
