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
    pub(super) values: Vec<f64>,
    /// Whether the times are times of day, and so in seconds.
    pub(super) is_stamped: bool,
    /// How many values were missing and have been interpolated.
    pub(super) filled: usize,
}

impl Table {
    pub(super) fn read(
        text: &str,
        layout: &Layout,
        (signal, time): (&Column, Option<&Column>),
        options: &Options,
    ) -> Result<Self, ReadError> {
        let reader = |column| Reader::new(column, layout, options);
        let mut values = reader(signal);
        // The time, or else the first column, tells a row from a line of text.
        let mut leads = reader(time.or(layout.columns.first()).unwrap_or(signal));
        let mut table = Self::default();
        // Text is a footer if no row follows it, and an error if one does.
        let mut text_line = None;
        let numbered = (1..).zip(lines(text)).skip(layout.preamble);
        for (number, line) in numbered.filter(|(_, line)| !is_filler(line)) {
            let lead = leads.read(number, line);
            if lead == Cell::Text || lead == Cell::Gap && time.is_some() {
                text_line.get_or_insert_with(|| leads.not_a_number(number, line));
                continue;
            }
            let value = match values.read(number, line) {
                Cell::Gap => f64::NAN,
                Cell::Number(value, _) => text_line.take().map_or(Ok(value), Err)?,
                _ => return Err(values.not_a_number(number, line)),
            };
            match time.map(|column| table.push_time(lead, column, number)) {
                // A last line that was cut short may have any time.
                Some(Err(_)) if value.is_nan() => {}
                Some(Err(error)) => return leads.check_spelling().and(Err(error)),
                _ => table.values.push(value),
            }
        }
        values.check_spelling()?;
        if let Some(time) = time {
            leads.check_spelling()?;
            if time.runs_backwards() {
                table.times.reverse();
                table.values.reverse();
            }
        }
        table.fill_gaps(signal)?;
        Ok(table)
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

    /// Drops missing values at either end, and draws a straight line through the others.
    fn fill_gaps(&mut self, column: &Column) -> Result<(), ReadError> {
        let end = self
            .values
            .iter()
            .rposition(|value| !value.is_nan())
            .map_or(0, |last| last + 1);
        let start = self
            .values
            .iter()
            .take(end)
            .take_while(|value| value.is_nan())
            .count();
        for list in [&mut self.times, &mut self.values] {
            list.truncate(end);
            list.drain(..start.min(list.len()));
        }
        let (rows, missing) = (
            self.values.len(),
            self.values.iter().filter(|v| v.is_nan()).count(),
        );
        let mut known = 0;
        for row in 1..rows {
            if self.values[row].is_nan() {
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
            let slope = (self.values[row] - self.values[known]) / (row - known) as f64;
            for gap in known + 1..row {
                self.values[gap] = self.values[gap - 1] + slope;
            }
            known = row;
        }
        self.filled = missing;
        Ok(())
    }
}

/// Reads one column, and watches how its numbers are spelt.
struct Reader<'a> {
    column: &'a Column,
    layout: &'a Layout,
    decimal: Option<Decimal>,
    /// Whether there was a whole number too large to be a fraction that happened to come out even.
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
