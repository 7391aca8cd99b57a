//! Text with a separator between its fields.
//!
//! A sample of lines shows the [`layout`], and one pass reads the chosen columns of the [`table`].
//! Text that is [`transposed`] or [`interleaved`] is first rewritten with a line for each sample.

mod header;
mod interleaved;
mod layout;
mod table;
mod transposed;
mod twincat;

use super::clock::{self, TimeUnit};
use super::column::{self, Column};
use super::error::ReadError;
use super::lines::Separator;
use super::options::Options;
use super::signal::{Recording, SliderMotion};
use header::SampleInterval;
use layout::Layout;
use table::Table;

pub(super) fn read(text: &str, options: &Options) -> Result<Recording, ReadError> {
    let outcome = match transposed::turned(text, options) {
        Some(turned) => read_lines(&turned?, &options.with_separator(Separator::Tab)),
        None => read_lines(text, options),
    };
    outcome.map_err(|error| match error {
        ReadError::NoTable | ReadError::NoTime | ReadError::NoSignal(_) => {
            layout::cell_with_unit(text).map_or(error, ReadError::UnitInCell)
        }
        _ => error,
    })
}

fn read_lines(text: &str, options: &Options) -> Result<Recording, ReadError> {
    let layout = Layout::of(text, options)?;
    let Some(one) = interleaved::select(text, &layout, options)? else {
        return read_table(text, &layout, options);
    };
    let mut recording = read_table(
        &one.text,
        &Layout::of(&one.text, &one.options)?,
        &one.options,
    )?;
    recording.column += &format!(" of channel `{}`", one.channel);
    Ok(recording)
}

fn read_table(text: &str, layout: &Layout, options: &Options) -> Result<Recording, ReadError> {
    let (signal, time) = column::choose(&layout.columns, options, layout.step.is_some())?;
    let slider = column::slider(&layout.columns, signal);
    let wanted: Vec<_> = [signal].into_iter().chain(slider.iter().copied()).collect();
    // The slider's columns may be of a slower clock, or have long gaps: the signal does without them.
    let table = match Table::read(text, layout, &wanted, time, options) {
        Err(_) if !slider.is_empty() => Table::read(text, layout, &[signal], time, options),
        outcome => outcome,
    }?;

    let mut notes = Vec::new();
    notes.extend(
        layout
            .stray
            .iter()
            .map(|line| format!("`{line}`, just above the table, was passed over")),
    );
    if table.filled > 0 {
        notes.push(format!(
            "missing values were interpolated: {}",
            table.filled
        ));
    }
    if table.over_range > 0 {
        notes.push(format!(
            "values over the range were taken for clipped peaks: {}",
            table.over_range
        ));
    }
    let (columns, rate_hz) = match (time, options.rate_hz, &layout.step) {
        (Some(time), _, step) => evened_out(table, time, step.as_ref(), options, &mut notes)?,
        (None, Some(rate_hz), _) => (table.columns, rate_hz),
        (None, None, Some(step)) => {
            notes.push(step.note.clone());
            (table.columns, step.seconds.recip())
        }
        (None, None, None) => return Err(ReadError::NoTime),
    };
    let mut columns = columns.into_iter();
    let samples = columns.next().unwrap_or_default();
    let in_metres = |(values, column): (Vec<f64>, &&Column)| {
        let unit = column.title().unit_size();
        values.into_iter().map(|value| value * unit).collect()
    };
    let mut motions = columns.zip(&slider).map(in_metres);
    let trace = motions.next().map(|target_m| SliderMotion {
        target_m,
        position_m: motions.next(),
        signal_unit: signal.title().unit_size(),
    });
    Ok(Recording {
        samples,
        rate_hz,
        column: signal.to_string(),
        quantity: signal.title().quantity(),
        trace,
        notes,
    })
}

/// The table's columns at even times, and their rate.
fn evened_out(
    table: Table,
    time: &Column,
    header: Option<&SampleInterval>,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<(Vec<Vec<f64>>, f64), ReadError> {
    let (mut columns, mut step, mut is_interpolated) = (Vec::new(), 0.0, false);
    interleaved::check(
        &table.times,
        table.columns.first().map_or(&[], Vec::as_slice),
    )?;
    for values in table.columns {
        let even = clock::even_out(&table.times, values)?;
        (step, is_interpolated) = (even.step, even.is_interpolated);
        columns.push(even.values);
    }
    let given = table
        .is_stamped
        .then_some(TimeUnit::S)
        .or(options.time_unit);
    let by_header = header.and_then(|header| TimeUnit::relating(step, header.seconds));
    // Such a column counts samples, whatever its title seems to say.
    let counted = header.filter(|_| given.or(by_header).is_none() && (step - 1.0).abs() < 1e-9);
    let step_s = match (given.or(time.title().time_unit()).or(by_header), counted) {
        (_, Some(header)) => {
            notes.push(header.note.clone());
            header.seconds
        }
        (Some(unit), _) => step * unit.seconds(),
        (None, _) => {
            let origin = table.times.first().copied().unwrap_or_default();
            let unit = TimeUnit::evident(origin, step).ok_or_else(|| ReadError::TimeUnit {
                column: time.to_string(),
                step: clock::rounded(step),
            })?;
            let name = format!("{unit:?}").to_lowercase();
            notes.push(format!(
                "the time states no unit, and was read in {name}; `--time-unit` changes that"
            ));
            step * unit.seconds()
        }
    };
    if is_interpolated {
        notes.push("the times are uneven, so the samples were interpolated".to_owned());
    }
    Ok((columns, step_s.recip()))
}
