//! Text with a line for each sample.
//!
//! A sample of lines shows the [`layout`], and one pass reads the chosen columns of the [`table`].

mod layout;
mod table;

use super::clock::{self, TimeUnit};
use super::column::{self, Column};
use super::error::ReadError;
use super::options::Options;
use super::signal::Recording;
use layout::Layout;
use table::Table;

pub(super) fn read(text: &str, options: &Options) -> Result<Recording, ReadError> {
    let explain = |error| match error {
        ReadError::NoTable | ReadError::NoTime | ReadError::NoSignal(_) => {
            layout::cell_with_unit(text).map_or(error, ReadError::UnitInCell)
        }
        _ => error,
    };
    let layout = Layout::of(text, options).map_err(explain)?;
    let (signal, time) = column::choose(&layout.columns, options).map_err(explain)?;
    let table = Table::read(text, &layout, (signal, time), options)?;
    let mut recording = Recording {
        samples: Vec::new(),
        rate_hz: options.rate_hz.unwrap_or_default(),
        column: signal.to_string(),
        notes: Vec::new(),
    };
    if let Some(line) = &layout.stray {
        recording
            .notes
            .push(format!("`{line}`, just above the table, was passed over"));
    }
    if table.filled > 0 {
        recording.notes.push(format!(
            "missing values were interpolated: {}",
            table.filled
        ));
    }
    match time {
        Some(time) => recording.take_timed(table, time, options)?,
        None => recording.samples = table.values,
    }
    Ok(recording)
}

impl Recording {
    fn take_timed(
        &mut self,
        table: Table,
        time: &Column,
        options: &Options,
    ) -> Result<(), ReadError> {
        let even = clock::even_out(&table.times, table.values)?;
        let stated = table
            .is_stamped
            .then_some(TimeUnit::S)
            .or(options.time_unit)
            .or(time.time_unit());
        let origin = table.times.first().copied().unwrap_or_default();
        let unit = stated
            .or(TimeUnit::evident(origin, even.step))
            .ok_or_else(|| ReadError::TimeUnit {
                column: time.to_string(),
                step: clock::rounded(even.step),
            })?;
        self.rate_hz = (even.step * unit.seconds()).recip();
        self.samples = even.values;
        if stated.is_none() {
            let unit = format!("{unit:?}").to_lowercase();
            self.notes.push(format!(
                "the time states no unit, and was read in {unit}; `--time-unit` changes that"
            ));
        }
        if even.is_interpolated {
            self.notes
                .push("the times are uneven, so the samples were interpolated".to_owned());
        }
        Ok(())
    }
}
