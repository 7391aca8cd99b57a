//! Reads the chosen columns of every row.

use super::layout::Layout;
use crate::recording::cell::{Cell, Decimal, Spelling};
use crate::recording::clock::LONGEST_GAP;
use crate::recording::column::Column;
use crate::recording::error::{ReadError, quoted};
use crate::recording::lines::{is_filler, lines};
use crate::recording::options::Options;

const DAY_S: f64 = 86_400.0;

/// The rows of a file, oldest first.
#[derive(Debug, Default)]
pub(super) struct Table {
    /// Empty without a time column.
    pub(super) times: Vec<f64>,
    /// The values of each column that was asked for.
    pub(super) columns: Vec<Vec<f64>>,
    /// Whether the times are times of day, and so in seconds.
    pub(super) is_stamped: bool,
    /// How many values were missing and have been interpolated.
    pub(super) filled: usize,
    /// How many were beyond the range, and now stand at its limit.
    pub(super) over_range: usize,
}

impl Table {
    pub(super) fn read(
        text: &str,
        layout: &Layout,
        wanted: &[&Column],
        time: Option<&Column>,
        options: &Options,
    ) -> Result<Self, ReadError> {
        let reader = |column| Reader::new(column, layout, options);
        let mut readers: Vec<_> = wanted.iter().copied().map(reader).collect();
        // The time, or else the first column, tells a row from a line of text.
        let mut leads = reader(time.or(layout.columns.first()).ok_or(ReadError::NoTable)?);
        let mut table = Self {
            columns: vec![Vec::new(); wanted.len()],
            ..Self::default()
        };
        let mut row = vec![0.0; wanted.len()];
        // Text is a footer if no row follows it, and an error if one does.
        let mut text_line = None;
        let numbered = (1..).zip(lines(text)).skip(layout.preamble);
        for (number, line) in numbered.filter(|(_, line)| !is_filler(line)) {
            let lead = leads.read(number, line);
            if lead == Cell::Text || lead.value().is_none() && time.is_some() {
                text_line.get_or_insert_with(|| leads.not_a_number(number, line));
                continue;
            }
            for (value, reader) in row.iter_mut().zip(&mut readers) {
                *value = match reader.read(number, line) {
                    Cell::Gap => f64::NAN,
                    Cell::Number(value, _) | Cell::OverRange(value) => {
                        text_line.take().map_or(Ok(value), Err)?
                    }
                    _ => return Err(reader.not_a_number(number, line)),
                };
            }
            match time.map(|column| table.push_time(lead, column, number)) {
                // A last line that was cut short may have any time.
                Some(Err(_)) if row.iter().any(|value| value.is_nan()) => {}
                Some(Err(error)) => return leads.check_spelling().and(Err(error)),
                _ => table
                    .columns
                    .iter_mut()
                    .zip(&row)
                    .for_each(|(values, &value)| values.push(value)),
            }
        }
        readers.iter_mut().try_for_each(Reader::check_spelling)?;
        if let Some(time) = time {
            leads.check_spelling()?;
            if time.runs_backwards() {
                table.lists().for_each(|list| list.reverse());
            }
        }
        table.trim();
        for (values, column) in table.columns.iter_mut().zip(wanted) {
            table.over_range += clip(values);
            table.filled = table.filled.max(fill_gaps(values, column)?);
        }
        Ok(table)
    }

    fn lists(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.columns.iter_mut().chain([&mut self.times])
    }

    fn push_time(&mut self, stamp: Cell, column: &Column, line: usize) -> Result<(), ReadError> {
        let mut to = stamp.value().unwrap_or_default();
        let from = self.times.last().copied().unwrap_or(to);
        if let Cell::TimeOfDay(_) = stamp {
            self.is_stamped = true;
            to += DAY_S * ((from - to) / DAY_S).round();
        }
        let forwards = if column.runs_backwards() {
            from - to
        } else {
            to - from
        };
        if forwards < 0.0 {
            return Err(ReadError::TimeTurnsBack { line, from, to });
        }
        self.times.push(to);
        Ok(())
    }

    /// Drops the rows at either end that lack a value.
    fn trim(&mut self) {
        let is_whole = |row: &usize| self.columns.iter().all(|values| !values[*row].is_nan());
        let rows = self.columns.first().map_or(0, Vec::len);
        let end = (0..rows).rfind(is_whole).map_or(0, |last| last + 1);
        let start = (0..end).find(is_whole).unwrap_or_default();
        for list in self.lists() {
            list.truncate(end);
            list.drain(..start.min(list.len()));
        }
    }
}

/// Moves infinities to the least or the greatest number, as clipping would. Returns how many.
fn clip(values: &mut [f64]) -> usize {
    let count = values.iter().filter(|value| value.is_infinite()).count();
    if count > 0 {
        let finite = || values.iter().copied().filter(|value| value.is_finite());
        let [least, greatest] =
            [f64::min, f64::max].map(|pick| finite().reduce(pick).unwrap_or_default());
        values
            .iter_mut()
            .for_each(|value| *value = value.clamp(least, greatest));
    }
    count
}

/// Draws a straight line through missing values. Returns how many there were.
fn fill_gaps(values: &mut [f64], column: &Column) -> Result<usize, ReadError> {
    let (rows, missing) = (values.len(), values.iter().filter(|v| v.is_nan()).count());
    let mut known = 0;
    for row in 1..rows {
        if values[row].is_nan() {
            continue;
        }
        if row - known > LONGEST_GAP + 1 || 10 * missing > rows {
            return Err(ReadError::Gaps {
                missing,
                rows,
                most: LONGEST_GAP,
                column: column.to_string(),
            });
        }
        let slope = (values[row] - values[known]) / (row - known) as f64;
        for gap in known + 1..row {
            values[gap] = values[gap - 1] + slope;
        }
        known = row;
    }
    Ok(missing)
}

/// Reads one column, and watches how its numbers are spelt.
struct Reader<'a> {
    column: &'a Column,
    layout: &'a Layout,
    decimal: Option<Decimal>,
    /// Whether there was a whole number of 100 or more, beside which `1.234` may mean 1234.
    has_hundreds: bool,
    /// For each [`Decimal`], whether it surely was the decimal mark.
    is_sure: [bool; 2],
    /// For each [`Decimal`], the first cell in which it may have grouped thousands.
    doubts: [Option<ReadError>; 2],
}

impl<'a> Reader<'a> {
    fn new(column: &'a Column, layout: &'a Layout, options: &Options) -> Self {
        Self {
            column,
            layout,
            decimal: options.decimal,
            has_hundreds: false,
            is_sure: [false; 2],
            doubts: [None, None],
        }
    }

    fn field<'l>(&self, line: &'l str) -> &'l str {
        self.layout
            .separator
            .fields(line)
            .nth(self.column.index)
            .unwrap_or_default()
    }

    fn read(&mut self, number: usize, line: &str) -> Cell {
        let field = self.field(line);
        let cell = Cell::parse(field, self.decimal);
        match cell {
            Cell::Number(value, Spelling::Whole) => self.has_hundreds |= value.abs() >= 100.0,
            Cell::Number(_, Spelling::Sure(mark)) => self.is_sure[mark as usize] = true,
            Cell::Number(_, Spelling::Doubtful(mark)) => {
                let doubt = || ReadError::Grouping {
                    line: number,
                    cell: quoted(field),
                };
                self.doubts[mark as usize].get_or_insert_with(doubt);
            }
            _ => {}
        }
        cell
    }

    /// Refuses `1.234` among numbers like `987` or `9,87`, unless others show it to be a fraction.
    fn check_spelling(&mut self) -> Result<(), ReadError> {
        for mark in [Decimal::Point, Decimal::Comma] {
            let is_suspect = self.has_hundreds || self.is_sure[mark.other() as usize];
            if is_suspect && !self.is_sure[mark as usize] {
                self.doubts[mark as usize].take().map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }

    fn not_a_number(&self, number: usize, line: &str) -> ReadError {
        ReadError::NotANumber {
            line: number,
            column: self.column.to_string(),
            cell: quoted(self.field(line)),
        }
    }
}
