//! Excel and OpenDocument workbooks, of which one sheet is turned into delimited text.
//!
//! A workbook of a few kilobytes can unpack to any size, and Rust cannot recover from a failed
//! allocation. So a child process reads it, under the kernel's limits on memory and processor time.

use std::fmt::Write as _;
use std::io::{self, Cursor, Read, Write};
use std::process::{Command, Stdio};

use calamine::{Cell, Data, DataRef, Reader, SheetType, Sheets};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::error::{MOST_LINES, ReadError, WORKBOOK_BYTES, WORKBOOK_SECONDS, listed};
use super::lines::{MOST_COLUMNS, MOST_TITLE_CHARACTERS};

/// A sheet with fewer numbers holds remarks or results, and no measurement.
const LEAST_NUMBERS: usize = 24;

/// Whether the bytes are a ZIP archive or a compound file, as workbooks are.
pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// Has a child process, `stillpoint read-sheet`, do the work of [`as_text`].
pub(super) fn as_text_in_child(bytes: &[u8], sheet: Option<&str>) -> Result<String, ReadError> {
    let mut child = Command::new(std::env::current_exe()?)
        .args(["read-sheet", "--"])
        .args(sheet)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    // The write fails only if the child has ended, and its status then says why.
    let _ = child.stdin.take().map(|mut input| input.write_all(bytes));
    let output = child.wait_with_output()?;
    let refusal = String::from_utf8_lossy(&output.stderr);
    match (output.status.code(), refusal.strip_prefix("error: ")) {
        (Some(0), _) => String::from_utf8(output.stdout).map_err(damaged),
        (Some(_), Some(why)) => Err(ReadError::Workbook(why.trim_end().to_owned())),
        (Some(_), None) => Err(damaged("its records are malformed")),
        (None, _) => Err(ReadError::WorkbookTooLarge),
    }
}

/// The child's side: limits this process, and turns the workbook on standard input into text.
pub fn print_sheet(sheet: Option<&str>) -> Result<(), ReadError> {
    for (resource, most) in [
        (Resource::As, WORKBOOK_BYTES),
        (Resource::Cpu, WORKBOOK_SECONDS),
        (Resource::Core, 0),
    ] {
        let current = Some(getrlimit(resource).current.map_or(most, |n| n.min(most)));
        let maximum = current;
        setrlimit(resource, Rlimit { current, maximum }).map_err(io::Error::from)?;
    }
    let mut bytes = Vec::new();
    let read = io::stdin().read_to_end(&mut bytes);
    read.map_err(|_| ReadError::WorkbookTooLarge)?;
    Ok(io::stdout().write_all(as_text(&bytes, sheet)?.as_bytes())?)
}

/// The `wanted` sheet, or the only one with a measurement, with tabs between its cells.
pub(super) fn as_text(bytes: &[u8], wanted: Option<&str>) -> Result<String, ReadError> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let names = || sheets.iter().map(|sheet| &sheet.name);
    let (mut found, mut first) = (Vec::new(), None);
    for name in names() {
        if wanted.is_none_or(|wanted| wanted.trim().eq_ignore_ascii_case(name.trim())) {
            let sheet = SheetText::read(&mut workbook, name)?;
            if wanted.is_some() || sheet.numbers >= LEAST_NUMBERS {
                found.push(name);
                first.get_or_insert(sheet.text);
            }
        }
    }
    let choice = |choices| ReadError::Choice {
        what: "sheet",
        option: "--sheet",
        choices,
    };
    match first {
        Some(text) if found.len() == 1 => Ok(text),
        Some(_) => Err(choice(listed(found))),
        None if wanted.is_some() => Err(choice(listed(names()))),
        None => Err(ReadError::NoTable),
    }
}

fn damaged(why: impl ToString) -> ReadError {
    ReadError::damaged("workbook (xlsx, xls, xlsb or ods)", why)
}

/// A sheet as text. Rows and columns keep their numbers, so that a message points at the right cell.
#[derive(Default)]
struct SheetText {
    text: String,
    /// The row and the column in which the text ends.
    end: (usize, usize),
    numbers: usize,
}

impl SheetText {
    /// Takes xlsx and xlsb a cell at a time, so that the empty cells up to a far one cost nothing.
    fn read(workbook: &mut Sheets<Cursor<&[u8]>>, name: &str) -> Result<Self, ReadError> {
        let mut sheet = Self::default();
        let mut push = |cell: Cell<DataRef>| {
            let value = match cell.get_value() {
                DataRef::SharedString(text) => Data::String(shortened(text).to_owned()),
                other => other.clone().into(),
            };
            let (row, column) = cell.get_position();
            sheet.push((row as usize, column as usize), &value)
        };
        match workbook {
            Sheets::Xlsx(workbook) => {
                let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
                while let Some(cell) = cells.next_cell().map_err(damaged)? {
                    push(cell)?;
                }
            }
            Sheets::Xlsb(workbook) => {
                let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
                while let Some(cell) = cells.next_cell().map_err(damaged)? {
                    push(cell)?;
                }
            }
            _ => {
                let cells = workbook.worksheet_range(name).map_err(damaged)?;
                let (top, left) = cells.start().unwrap_or_default();
                for (row, column, value) in cells.used_cells() {
                    sheet.push((top as usize + row, left as usize + column), value)?;
                }
            }
        }
        Ok(sheet)
    }

    fn push(&mut self, (row, column): (usize, usize), value: &Data) -> Result<(), ReadError> {
        if *value == Data::Empty {
            return Ok(());
        } else if row >= MOST_LINES {
            return Err(ReadError::TooManyLines);
        } else if (row, column) < self.end {
            return Err(damaged("its cells are out of order"));
        }
        let text = &mut self.text;
        if row > self.end.0 {
            // A header whose last cells are empty must still have a field for every column.
            if self.numbers < LEAST_NUMBERS {
                text.extend((self.end.1..MOST_COLUMNS).map(|_| '\t'));
            }
            text.extend((self.end.0..row).map(|_| '\n'));
            self.end.1 = 0;
        }
        text.extend((self.end.1..column).map(|_| '\t'));
        let _ = match value {
            // With an exponent, no point can be taken for a group of thousands.
            Data::Float(value) => write!(text, "{value:e}"),
            Data::DateTime(days) => {
                let microseconds = (days.as_f64().fract() * 86_400e6).round() as u64;
                let (minutes, rest) = (microseconds / 60_000_000, microseconds % 60_000_000);
                write!(text, "{minutes}:{:.6}", rest as f64 / 1e6)
            }
            other => {
                text.write_str(&shortened(&other.to_string()).replace(['\t', '\r', '\n', '"'], " "))
            }
        };
        // Numbers that were imported with the wrong decimal mark are text.
        let is_number = matches!(value, Data::Int(_) | Data::Float(_) | Data::String(_))
            && text
                .trim_end_matches(' ')
                .ends_with(|c: char| c.is_ascii_digit());
        self.numbers += usize::from(is_number);
        text.push('\t');
        self.end = (row, column + 1);
        Ok(())
    }
}

fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(MOST_TITLE_CHARACTERS)]
}
