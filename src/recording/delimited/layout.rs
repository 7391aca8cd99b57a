//! Works out how a file is laid out: its separator, its columns, and where its table starts.

use clap::ValueEnum;

use super::header::{self, SampleInterval};
use super::twincat;
use crate::recording::cell::{Cell, has_unit};
use crate::recording::column::{self, Column};
use crate::recording::error::{ReadError, quoted};
use crate::recording::lines::{MOST_COLUMNS, Separator, is_filler, lines, spread};
use crate::recording::options::Options;
use crate::recording::title::Title;

/// How many lines, from all over the file, show its layout.
const SAMPLED_LINES: usize = 1000;
/// So many successive lines of numbers are the table, and not an instrument's settings.
const RUN: usize = 8;
/// A column that is mostly empty may be a channel if it fills so many of the first rows.
const HEAD_ROWS: usize = 24;
/// Of the lines above the table, only the last so many are looked at.
const HEADER_LINES: usize = 500;

/// How a file is laid out.
#[derive(Debug)]
pub(super) struct Layout {
    pub(super) separator: Separator,
    /// The number of lines above the table.
    pub(super) preamble: usize,
    /// A line just above the table that has digits but is no header, perhaps a damaged row.
    pub(super) stray: Option<String>,
    /// The columns that hold numbers.
    pub(super) columns: Vec<Column>,
    /// The time between samples, if the header states it.
    pub(super) step: Option<SampleInterval>,
}

impl Layout {
    pub(super) fn of(text: &str, options: &Options) -> Result<Self, ReadError> {
        let sample = spread(text, SAMPLED_LINES);
        let with = |separator| Self::with(separator, text, &sample, options);
        if let Some(separator) = options.separator {
            return with(separator);
        }
        let scored = Separator::value_variants()
            .iter()
            .map(|&s| (s, score(s, &sample, options)));
        let best = scored.reduce(|best, next| if next.1 > best.1 + 0.05 { next } else { best });
        let layout = with(best.map_or(Separator::None, |(separator, _)| separator))?;
        let may_be_decimal = layout.separator == Separator::Comma
            && score(Separator::None, &sample, options)
                > score(Separator::Comma, &sample, options) - 0.05;
        if may_be_decimal && layout.commas_are_decimal(&sample)? {
            return with(Separator::None);
        }
        Ok(layout)
    }

    fn with(
        separator: Separator,
        text: &str,
        sample: &[&str],
        options: &Options,
    ) -> Result<Self, ReadError> {
        let values = |line| {
            let fields = separator.fields(line).take(MOST_COLUMNS);
            fields
                .map(|field| Cell::parse(field, options.decimal).value())
                .collect::<Vec<_>>()
        };
        let rows: Vec<_> = sample.iter().copied().map(values).collect();
        let down = |index: usize| {
            rows.iter()
                .filter_map(|row| *row.get(index)?)
                .collect::<Vec<f64>>()
        };
        let fullest = (0..MOST_COLUMNS)
            .map(|index| down(index).len())
            .max()
            .unwrap_or(0);
        let is_full = |index: usize| 2 * down(index).len() > fullest;
        let first = (0..MOST_COLUMNS)
            .find(|&index| is_full(index))
            .ok_or(ReadError::NoTable)?;
        // Settings above a half-filled channel can make it count as full, but not its time.
        let is_its_time = |&index: &usize| {
            let times = down(index);
            2 * times.len() > down(first).len() && Column::new(index, &times).is_clock()
        };
        let first = first.checked_sub(1).filter(is_its_time).unwrap_or(first);

        // Where rows start with an empty field, the values of settings stand above the first column.
        let is_indented = |line: &str| separator.fields(line).next() == Some("");
        let rows_are_indented =
            first == 1 && 2 * sample.iter().filter(|line| is_indented(line)).count() > sample.len();
        let is_row = |line: &str| {
            let field = separator.fields(line).nth(first).unwrap_or_default();
            Cell::parse(field, options.decimal).value().is_some()
                && (is_indented(line) || !rows_are_indented)
        };
        let preamble = table_start(text, is_row).ok_or(ReadError::NoTable)?;
        let header: Vec<_> = lines(text)
            .take(preamble)
            .skip(preamble.saturating_sub(HEADER_LINES))
            .collect();
        // A slower channel with a time of its own ends early, so only the first rows may show it.
        let table = lines(text).skip(preamble).filter(|line| !is_filler(line));
        let head: Vec<_> = table.take(HEAD_ROWS).map(values).collect();
        let describe = |index: usize| {
            let values = match is_full(index) {
                true => down(index),
                false => head
                    .iter()
                    .map(|row| *row.get(index)?)
                    .collect::<Option<_>>()?,
            };
            Some(Column::new(index, &values))
        };
        let mut columns: Vec<_> = (0..MOST_COLUMNS).filter_map(describe).collect();
        let named = |columns: &mut [Column]| {
            if twincat::name(columns, separator, &header) {
                return None;
            }
            let stray = name(columns, separator, &header);
            header::add_units(columns, &header, separator);
            stray
        };
        let mut stray = named(&mut columns);
        let mut step = header::step(&header, separator);
        match column::pairs(&columns) {
            // The header's first step is that of the first channel alone.
            Some(pairs) => step = step.filter(|_| pairs[0][0].title().time_unit().is_none()),
            None => {
                columns.retain(|column| is_full(column.index));
                stray = named(&mut columns);
            }
        }
        let stray = stray.filter(|_| step.is_none());
        Ok(Self {
            separator,
            preamble,
            stray,
            columns,
            step,
        })
    }

    /// Settles whether lines like `12,5` hold one number or two.
    fn commas_are_decimal(&self, sample: &[&str]) -> Result<bool, ReadError> {
        let numbers = || {
            sample
                .iter()
                .map(|line| line.trim())
                .filter(|line| Cell::parse(line, None).value().is_some())
        };
        let is_no_pair = |line: &str| match line.split_once(',') {
            Some((whole, fraction)) => {
                whole == "-0" || fraction.len() > 1 && fraction.starts_with('0')
            }
            None => true,
        };
        match &self.columns[..] {
            [first, _] if first.is_clock() => Ok(false),
            // The last line may be cut short.
            _ if numbers().rev().skip(1).any(is_no_pair) => Ok(true),
            [_, second] if !second.name.is_empty() => Ok(false),
            _ => Err(ReadError::Comma(quoted(
                numbers().next().unwrap_or_default(),
            ))),
        }
    }
}

/// A cell in the middle of the file that has a unit, which explains why a column is missing.
pub(super) fn cell_with_unit(text: &str) -> Option<String> {
    let line = *spread(text, 4).get(2)?;
    let mut fields = Separator::value_variants()
        .iter()
        .flat_map(|separator| separator.fields(line));
    fields.find(|field| has_unit(field)).map(quoted)
}

/// The share of the text that a separator turns into numbers; 0 if most lines lack it.
fn score(separator: Separator, sample: &[&str], options: &Options) -> f64 {
    let is_split = |line: &&&str| {
        separator
            .fields(line.trim_end_matches(' '))
            .nth(1)
            .is_some()
    };
    if separator != Separator::None && 2 * sample.iter().filter(is_split).count() <= sample.len() {
        return 0.0;
    }
    let share = |line: &&str| {
        let digits = |text: &str| text.bytes().filter(u8::is_ascii_digit).count();
        let fields = separator.fields(line).take(MOST_COLUMNS);
        let read = fields.filter(|field| Cell::parse(field, options.decimal).value().is_some());
        read.map(digits).sum::<usize>() as f64 / digits(line).max(1) as f64
    };
    sample.iter().map(share).sum::<f64>() / sample.len().max(1) as f64
}

/// The number of lines before the first long run of rows or, failing that, the last run.
fn table_start(text: &str, is_row: impl Fn(&str) -> bool) -> Option<usize> {
    let (mut start, mut run) = (None, 0);
    for (index, line) in lines(text).enumerate().filter(|(_, line)| !is_filler(line)) {
        run = if is_row(line) { run + 1 } else { 0 };
        match run {
            1 => start = Some(index),
            RUN => break,
            _ => {}
        }
    }
    start
}

/// Names the columns after the header: the last line above the table, or the one before a line of
/// units. Returns a stray line between header and table.
fn name(columns: &mut [Column], separator: Separator, preamble: &[&str]) -> Option<String> {
    // Some oscilloscopes name their channels among the settings, and write no titles.
    let is_names = |line: &&str| {
        Title::new(separator.fields(line).next().unwrap_or_default()) == Title::new("TraceName")
    };
    let end = preamble
        .iter()
        .position(is_names)
        .map_or(preamble.len(), |line| line + 1);
    let telling = preamble[..end]
        .iter()
        .copied()
        .filter(|line| line.contains(char::is_alphanumeric));
    let [first, second, last] =
        telling.fold([""; 3], |[_, second, last], line| [second, last, line]);
    let is_header =
        last.contains(char::is_alphabetic) && !titles(last, separator, columns).is_empty();
    let is_stray = !is_header && !is_filler(last) && last.contains(char::is_numeric);
    let header = if is_stray {
        [first, second]
    } else {
        [second, last]
    };
    let [upper, lower] = header.map(|line| titles(line, separator, columns));
    let is_units = lower.iter().any(|title| Title::is_unit(title));
    for (place, column) in columns.iter_mut().enumerate() {
        let parts = [upper.get(place).filter(|_| is_units), lower.get(place)];
        let parts: Vec<&str> = parts.into_iter().flatten().map(String::as_str).collect();
        column.name = parts.join(" ").trim().to_owned();
    }
    is_stray.then(|| quoted(last))
}

/// A title for each column, or none if the line is no header.
fn titles(line: &str, separator: Separator, columns: &[Column]) -> Vec<String> {
    let line = line.strip_prefix(['#', '%']).unwrap_or(line);
    let mut fields: Vec<String> = Vec::new();
    for field in separator.fields(line).take(2 * MOST_COLUMNS) {
        match fields.last_mut() {
            // Spaces part `time [s]` from the next title, and from its own unit too.
            Some(name)
                if separator == Separator::Space
                    && field.starts_with(['(', '['])
                    && !name.ends_with([')', ']']) =>
            {
                *name = format!("{name} {field}");
            }
            _ => fields.push(field.to_owned()),
        }
    }
    let title = |column: &Column| {
        fields
            .get(column.index)
            .filter(|title| Cell::parse(title, None).value().is_none())
    };
    columns
        .iter()
        .map(|column| title(column).cloned())
        .collect::<Option<_>>()
        .unwrap_or_default()
}
