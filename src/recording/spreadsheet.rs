//! Excel and OpenDocument workbooks, of which one sheet is turned into delimited text.

use std::fmt::Write;
use std::io::Cursor;

use calamine::{Data, Range, Reader};

use super::error::{MOST_BYTES, MOST_LINES, ReadError, listed};
use super::options::Options;

/// A sheet with fewer numbers holds remarks or results, and no measurement.
const LEAST_NUMBERS: usize = 24;

/// Whether the bytes are a ZIP archive or a compound file, as workbooks are.
pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// The sheet that `--sheet` names, or the only one with a measurement, with tabs between its cells.
pub(super) fn as_text(bytes: &[u8], options: &Options) -> Result<String, ReadError> {
    let damaged = |error| ReadError::damaged("workbook (xlsx, xls, xlsb or ods)", error);
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let names = workbook.sheet_names();
    let mut sheets = Vec::<(_, _)>::new();
    for name in &names {
        let is_wanted = |wanted: &String| wanted.trim().eq_ignore_ascii_case(name.trim());
        if options.sheet.as_ref().is_none_or(is_wanted) {
            let cells = workbook.worksheet_range(name).map_err(damaged)?;
            if options.sheet.is_some()
                || cells.used_cells().filter(|cell| is_number(cell.2)).count() >= LEAST_NUMBERS
            {
                // Of several sheets only the names are needed, and each may be large.
                sheets.push((name, sheets.is_empty().then_some(cells)));
            }
        }
    }
    let choice = |choices| ReadError::Choice {
        what: "sheet",
        option: "--sheet",
        choices,
    };
    match &sheets[..] {
        [(_, Some(cells))] => text(cells),
        [] if options.sheet.is_none() => Err(ReadError::NoTable),
        [] => Err(choice(listed(&names))),
        _ => Err(choice(listed(sheets.iter().map(|sheet| sheet.0)))),
    }
}

/// Numbers that were imported with the wrong decimal mark are text.
fn is_number(cell: &Data) -> bool {
    match cell {
        Data::String(text) => text.trim().ends_with(|c: char| c.is_ascii_digit()),
        _ => matches!(cell, Data::Int(_) | Data::Float(_)),
    }
}

/// Rows and columns keep their numbers, so that a message points at the right cell.
fn text(cells: &Range<Data>) -> Result<String, ReadError> {
    let (top, left) = cells.start().unwrap_or_default();
    if top as usize + cells.height() > MOST_LINES {
        return Err(ReadError::TooManyLines);
    }
    let mut text = "\n".repeat(top as usize);
    for row in cells.rows() {
        text.extend((0..left.min(1000)).map(|_| '\t'));
        for cell in row {
            let _ = match cell {
                // With an exponent, no point can be taken for a group of thousands.
                Data::Float(value) => write!(text, "{value:e}\t"),
                Data::DateTime(days) => {
                    let microseconds = (days.as_f64().fract() * 86_400e6).round() as u64;
                    let (minutes, rest) = (microseconds / 60_000_000, microseconds % 60_000_000);
                    write!(text, "{minutes}:{:.6}\t", rest as f64 / 1e6)
                }
                other => write!(
                    text,
                    "{}\t",
                    other.to_string().replace(['\t', '\r', '\n', '"'], " ")
                ),
            };
        }
        text.push('\n');
        if text.len() as u64 > MOST_BYTES {
            return Err(ReadError::TooLarge);
        }
    }
    Ok(text)
}
