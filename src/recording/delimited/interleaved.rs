//! Channels that take turns in the rows, with a column that names each row's channel.

use super::layout::Layout;
use crate::recording::cell::Cell;
use crate::recording::error::{ReadError, listed, quoted};
use crate::recording::lines::{is_filler, lines};
use crate::recording::options::Options;

/// So many rows show whether channels take turns.
const SAMPLED_ROWS: usize = 200;
const MOST_CHANNELS: usize = 16;

/// The text of one channel.
pub(super) struct Selection {
    /// The other channels' lines are left empty, so that lines keep their numbers.
    pub(super) text: String,
    pub(super) channel: String,
    /// The options that are still to be applied.
    pub(super) options: Options,
}

/// The channel that the options name, or else `base`, if channels take turns.
pub(super) fn select(
    text: &str,
    layout: &Layout,
    options: &Options,
) -> Result<Option<Selection>, ReadError> {
    let Some((index, channels)) = labels(text, layout) else {
        return match options.channel {
            Some(_) => Err(ReadError::NoChannels),
            None => Ok(None),
        };
    };
    let named = |wanted: &str| {
        channels
            .iter()
            .find(|label| label.eq_ignore_ascii_case(wanted.trim()))
    };
    let mut options = options.clone();
    let as_column = options
        .column
        .take_if(|column| options.channel.is_none() && named(column).is_some());
    let wanted = options.channel.take().or(as_column);
    let channel = *named(wanted.as_deref().unwrap_or("base")).ok_or_else(|| ReadError::Choice {
        what: "channel",
        option: "--channel",
        choices: listed(&channels),
    })?;
    let mut kept = String::new();
    for (number, line) in lines(text).enumerate() {
        if number < layout.preamble || layout.separator.fields(line).nth(index) == Some(channel) {
            kept += line;
        }
        kept.push('\n');
    }
    options.separator = Some(layout.separator);
    Ok(Some(Selection {
        text: kept,
        channel: quoted(channel),
        options,
    }))
}

/// The place of the column that names the channels, and their names.
fn labels<'a>(text: &'a str, layout: &Layout) -> Option<(usize, Vec<&'a str>)> {
    let table = lines(text)
        .skip(layout.preamble)
        .filter(|line| !is_filler(line));
    let fields = |line| layout.separator.fields(line).take(64).collect::<Vec<_>>();
    let rows: Vec<_> = table.take(SAMPLED_ROWS).map(fields).collect();
    let down = |index: usize| {
        rows.iter()
            .map(|row| row.get(index).copied().unwrap_or_default())
            .collect::<Vec<_>>()
    };
    let repeats = |cells: &[&str]| cells.windows(2).filter(|pair| pair[0] == pair[1]).count();
    let mut clocks = layout.columns.iter().filter(|column| column.is_clock());
    let times_repeat = clocks.any(|column| 4 * repeats(&down(column.index)) > rows.len());
    (0..rows.first()?.len()).find_map(|index| {
        let cells = down(index);
        let mut names = cells.clone();
        names.sort_unstable();
        names.dedup();
        let takes_turns = (2..=MOST_CHANNELS.min(rows.len() / 4)).contains(&names.len())
            && 2 * repeats(&cells) < rows.len();
        let is_cycle = cells
            .iter()
            .zip(cells.iter().skip(names.len()))
            .all(|(a, b)| a == b);
        let is_text = names
            .iter()
            .all(|name| Cell::parse(name, None) == Cell::Text);
        let is_titled = layout.columns.iter().any(|column| {
            column.index == index
                && column
                    .title()
                    .has(&["channel", "ch", "sensor", "axis", "id"])
        });
        // Any one sign alone may be a state, a toggling bit or a coarse clock.
        let signs = [is_cycle, is_text || is_titled, times_repeat];
        (takes_turns && signs.iter().filter(|&&sign| sign).count() >= 2).then_some((index, names))
    })
}

/// Refuses unnamed channels that take turns: `n` rows share each time, and a value is nearer to the
/// one `n` rows before it than to the last. One channel with a coarse clock passes.
pub(super) fn check(times: &[f64], values: &[f64]) -> Result<(), ReadError> {
    let count = times.chunk_by(|a, b| a == b).nth(1).map_or(1, <[f64]>::len);
    let roughness = |lag: usize| {
        values
            .iter()
            .zip(values.iter().skip(lag))
            .map(|(a, b)| (a - b).abs())
            .sum::<f64>()
    };
    match (2..=MOST_CHANNELS).contains(&count) && roughness(count) < 0.9 * roughness(1) {
        true => Err(ReadError::Interleaved(count)),
        false => Ok(()),
    }
}
