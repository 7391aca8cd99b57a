//! A line for each channel, which is turned into a line for each sample.

use crate::recording::cell::Cell;
use crate::recording::error::{MOST_LINES, ReadError};
use crate::recording::lines::{Separator, is_filler, lines};
use crate::recording::options::Options;

/// A file with more lines has its samples in columns.
const MOST_CHANNELS: usize = 64;
/// A line with fewer numbers is no channel.
const LEAST_SAMPLES: usize = 24;

/// The text with tabs between its columns, if its samples lie in rows.
pub(super) fn turned(text: &str, options: &Options) -> Option<Result<String, ReadError>> {
    let all: Vec<_> = lines(text)
        .filter(|line| !is_filler(line))
        .take(MOST_CHANNELS + 1)
        .collect();
    let longest = all
        .iter()
        .max_by_key(|line| line.len())
        .filter(|_| all.len() <= MOST_CHANNELS)?;
    let is_channel = |line: &str, separator: Separator| {
        let least = LEAST_SAMPLES.max(2 * all.len());
        let cells = fields(line, separator)
            .take(2 * least)
            .map(|field| Cell::parse(field, options.decimal));
        cells.filter(|cell| cell.value().is_some()).count() >= least
    };
    let usual = [
        Separator::Tab,
        Separator::Semicolon,
        Separator::Bar,
        Separator::Comma,
        Separator::Space,
    ];
    let mut separators = usual
        .into_iter()
        .filter(|&s| options.separator.is_none_or(|stated| stated == s));
    let separator = separators.find(|&separator| is_channel(longest, separator))?;

    let (channels, header): (Vec<_>, Vec<_>) =
        lines(text).partition(|line| is_channel(line, separator));
    let mut channels: Vec<_> = channels
        .into_iter()
        .take(MOST_CHANNELS)
        .map(|line| fields(line, separator))
        .collect();
    let mut turned = header.join("\n") + "\n";
    for _ in 0..MOST_LINES {
        let row: Vec<_> = channels.iter_mut().map(Iterator::next).collect();
        if row.iter().all(Option::is_none) {
            return Some(Ok(turned));
        }
        turned += &row
            .into_iter()
            .map(Option::unwrap_or_default)
            .collect::<Vec<_>>()
            .join("\t");
        turned.push('\n');
    }
    Some(Err(ReadError::TooManyLines))
}

/// The fields, without the brackets of a JSON or Python list.
fn fields(line: &str, separator: Separator) -> impl Iterator<Item = &str> {
    separator.fields(line.trim().trim_start_matches('[').trim_end_matches(']'))
}
