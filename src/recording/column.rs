//! Decides which column is the time, and which the signal.

use std::fmt;

use super::error::{ReadError, quoted, shortened};
use super::options::Options;

use super::title::Title;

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
    /// The last of the sampled values, which tells two clocks apart.
    last: Option<f64>,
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
            last: values.last().copied(),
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

    pub(super) fn title(&self) -> Title {
        Title::new(&self.name)
    }

    /// Adds a unit that the file states apart from the title, unless the title has it.
    pub(super) fn add_unit(&mut self, unit: &str) {
        if !self.title().contains(&Title::new(unit))
            || self.title().unit() != Title::new(unit).unit()
        {
            self.name = format!("{} ({unit})", self.name).trim().to_owned();
        }
    }

    fn moves(&self) -> bool {
        self.rises + self.falls > 0
    }
}

impl fmt::Display for Column {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "column {}", self.index + 1)?;
        if !self.name.is_empty() {
            write!(formatter, " (`{}`)", quoted(&self.name))?;
        }
        Ok(())
    }
}

/// The column of the signal and, unless the rate is known without it, that of the time.
pub(super) fn choose<'a>(
    columns: &'a [Column],
    options: &Options,
    header_has_rate: bool,
) -> Result<(&'a Column, Option<&'a Column>), ReadError> {
    if let Some(wanted) = &options.time_column {
        let time = find(columns.iter(), "--time-column", wanted)?;
        return Ok((signal(columns.iter(), Some(time), options)?, Some(time)));
    }
    if options.rate_hz.is_some() {
        return Ok((signal(columns.iter(), None, options)?, None));
    }
    let Some(pairs) = pairs(columns) else {
        return choose_with_one_clock(columns, options, header_has_rate);
    };
    let signal = signal(pairs.iter().map(|[_, values]| values), None, options)?;
    let pair = pairs
        .iter()
        .find(|[_, values]| values.index == signal.index);
    Ok((signal, pair.map(|[time, _]| time)))
}

/// The columns as time and values, if each of several channels has a time of its own to its left.
pub(super) fn pairs(columns: &[Column]) -> Option<&[[Column; 2]]> {
    let (pairs, rest) = columns.as_chunks::<2>();
    let is_time = |time: &Column| {
        let first = &columns[0];
        time.is_clock()
            && (time.name == first.name || time.title().is_time() && first.title().is_time())
    };
    (rest.is_empty() && pairs.len() > 1 && pairs.iter().all(|[time, _]| is_time(time)))
        .then_some(pairs)
}

fn choose_with_one_clock<'a>(
    columns: &'a [Column],
    options: &Options,
    header_has_rate: bool,
) -> Result<(&'a Column, Option<&'a Column>), ReadError> {
    let named = options
        .column
        .as_ref()
        .map(|wanted| find(columns.iter(), "--column", wanted))
        .transpose()?;
    let is_free = |column: &Column| named.is_none_or(|named| named.index != column.index);
    let clocks: Vec<_> = columns
        .iter()
        .filter(|column| is_free(column) && column.is_clock())
        .collect();
    let clocks = preferring(clocks, |column| column.title().is_time());
    let time = match &preferring(clocks, |column| column.title().time_unit().is_some())[..] {
        [] if header_has_rate => None,
        [] => return Err(ReadError::NoTime),
        [axis]
            if axis.title().has(&["frequency", "freq", "frequenz", "hz"])
                && !axis.title().is_time() =>
        {
            return Err(ReadError::Spectrum(axis.to_string()));
        }
        clocks => Some(only(clocks, "time", "--time-column")?),
    };
    Ok((signal(columns.iter(), time, options)?, time))
}

/// The column that `--column` names, or the only one that can show the base's motion.
pub(super) fn signal<'a>(
    columns: impl Iterator<Item = &'a Column> + Clone,
    time: Option<&Column>,
    options: &Options,
) -> Result<&'a Column, ReadError> {
    if let Some(wanted) = &options.column {
        return find(columns, "--column", wanted);
    }
    let rest: Vec<_> = columns
        .filter(|column| time.is_none_or(|time| time.index != column.index))
        .collect();
    if let (Some(time), []) = (time, &rest[..]) {
        return Err(ReadError::NoSignal(time.to_string()));
    }
    let is_trace = rest.iter().any(|column| column.title().is_target());
    let mut rest = preferring(preferring(rest, |column| !column.is_clock()), Column::moves);
    rest = preferring(rest, |column| column.title().has(&["base"]));
    if is_trace {
        rest = preferring(rest, |column| !column.title().is_target());
        rest = preferring(rest, |column| !column.title().is_position());
        // Without a base sensor, the daemon's own trace shows the base in the force.
        rest = preferring(rest, |column| column.name == "force_n");
    }
    only(&rest, "signal", "--column")
}

/// The column of a target that moves, and then that of the slider's position, as far as they are
/// beyond doubt and sampled at the signal's times.
pub(super) fn slider<'a>(columns: &'a [Column], signal: &Column) -> Vec<&'a Column> {
    let clock = |column: &Column| {
        let pair = pairs(columns)?
            .iter()
            .find(|pair| pair[1].index == column.index);
        pair?[0].last
    };
    let the_one = |is_it: fn(&Title) -> bool| {
        let others = columns
            .iter()
            .filter(|column| column.index != signal.index && column.moves())
            .filter(|column| clock(column) == clock(signal));
        let found: Vec<_> = others.filter(|column| is_it(&column.title())).collect();
        found.first().copied().filter(|_| found.len() == 1)
    };
    [Title::is_target, Title::is_position]
        .into_iter()
        .map_while(the_one)
        .collect()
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

/// The column with this number, from 1, or with these words in its title.
fn find<'a>(
    columns: impl Iterator<Item = &'a Column> + Clone,
    option: &'static str,
    wanted: &str,
) -> Result<&'a Column, ReadError> {
    let words = Title::new(wanted);
    let matches = |column: &&Column| match wanted.trim().parse::<usize>() {
        Ok(number) => column.index + 1 == number,
        Err(_) => column.title().contains(&words),
    };
    let found = preferring(columns.clone().filter(matches).collect(), |column| {
        column.title().starts_with(&words)
    });
    match &preferring(found, |column| column.title() == words)[..] {
        [] => Err(ReadError::NoSuchColumn {
            option,
            wanted: quoted(wanted),
            columns: list(columns),
        }),
        found => only(found, "one that is meant", option),
    }
}

fn list<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    shortened(columns.map(Column::to_string))
}
