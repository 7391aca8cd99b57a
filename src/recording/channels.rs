//! Chooses among the channels of a file that states its rate.

use super::column::{self, Column};
use super::error::ReadError;
use super::options::Options;
use super::signal::Recording;

/// Evenly spaced values, with their title.
pub(super) struct Channel {
    pub(super) title: String,
    pub(super) values: Vec<f64>,
    pub(super) rate_hz: f64,
}

/// The channel that `--column` or `--channel` names, or the only one that moves.
pub(super) fn choose(
    mut channels: Vec<Channel>,
    options: &Options,
) -> Result<Recording, ReadError> {
    let options = &Options {
        column: options.column.clone().or(options.channel.clone()),
        ..options.clone()
    };
    let describe = |(index, channel): (usize, &Channel)| {
        let mut column = Column::new(index, &channel.values);
        column.name = channel.title.clone();
        column
    };
    // A recorder may write one microphone to both sides.
    if options.column.is_none() {
        channels.dedup_by(|a, b| a.values == b.values);
    }
    let columns: Vec<_> = channels.iter().enumerate().map(describe).collect();
    let column = column::signal(columns.iter(), None, options)?;
    let channel = channels.swap_remove(column.index);
    Ok(Recording {
        samples: channel.values,
        rate_hz: options.rate_hz.unwrap_or(channel.rate_hz),
        column: column.to_string(),
        quantity: column.title().quantity(),
        ..Recording::default()
    })
}
