//! Reads a measurement as a scope, a logger or a spreadsheet saved it.
//!
//! The layouts are [`delimited`] text, a [`spreadsheet`], [`uff`] and [`wav`]. In each, a [`column`]
//! is chosen for the signal, and the [`clock`] spaces its samples evenly.

mod cell;
mod channels;
mod clock;
mod column;
mod delimited;
mod error;
mod lines;
mod options;
mod signal;
mod spreadsheet;
mod title;
mod uff;
mod wav;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use error::{MOST_BYTES, MOST_LINES, ReadError};
pub use options::Options;
pub use signal::{Quantity, Recording};
pub use spreadsheet::print_sheet;

/// How files start that cannot be read, and what they are.
const FOREIGN: [(&[u8], &str); 5] = [
    (b"TDSm", "a TDMS file"),
    (b"MATLAB ", "a MATLAB file"),
    (b"\x89HDF", "an HDF5 file"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\x1f\x8b", "compressed with gzip"),
];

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
        Self::parse(&bytes, options, spreadsheet::as_text_in_child)
    }

    fn parse(
        bytes: &[u8],
        options: &Options,
        sheet_text: fn(&[u8], Option<&str>) -> Result<String, ReadError>,
    ) -> Result<Self, ReadError> {
        if bytes.len() as u64 > MOST_BYTES {
            return Err(ReadError::TooLarge);
        }
        if wav::is_wav(bytes) {
            return wav::read(bytes, options);
        }
        if uff::is_uff(bytes) {
            return uff::read(bytes, options);
        }
        if spreadsheet::is_workbook(bytes) {
            let text = sheet_text(bytes, options.sheet.as_deref())?;
            return delimited::read(&text, &options.with_separator(lines::Separator::Tab));
        }
        let text = crate::text::decode(bytes);
        // Loggers that lose power leave zeros at the end, and DOS its end-of-file mark.
        let text = text.trim_end_matches(['\0', '\u{1a}']);
        check(text).map_err(|error| {
            match FOREIGN.iter().find(|known| bytes.starts_with(known.0)) {
                Some((_, format)) => ReadError::Binary(format),
                None => error,
            }
        })?;
        delimited::read(text, options)
    }
}

/// Refuses what is not worth parsing.
fn check(text: &str) -> Result<(), ReadError> {
    let count = |end: u8| text.bytes().filter(|&byte| byte == end).count();
    let head = || text.bytes().take(4096);
    if text.trim_start().is_empty() {
        Err(ReadError::Empty)
    } else if 100 * head().filter(|&byte| byte < 7).count() > head().count() {
        Err(ReadError::Binary("not text"))
    } else if count(b'\n').max(count(b'\r')) > MOST_LINES {
        Err(ReadError::TooManyLines)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests;
