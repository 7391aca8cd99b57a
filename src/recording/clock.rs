//! Turns time stamps into a sample rate, and evens out samples that are not evenly spaced.

use std::ops::RangeInclusive;

use super::error::ReadError;

/// The most samples in a row that may be missing.
pub(super) const LONGEST_GAP: usize = 10;
/// Steps that are taken for seconds when no unit is stated: 50 Hz to 5 MHz. As milliseconds they
/// would mean 50 kHz or more, which is rare for a machine's base.
const STEPS_IN_SECONDS: RangeInclusive<f64> = 2e-7..=0.0201;
/// Unix time from 2001 to 2096, in seconds.
const UNIX_TIME_S: RangeInclusive<f64> = 1e9..=4e9;

/// The unit of a time column.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum TimeUnit {
    S,
    Ms,
    #[value(alias = "µs")]
    Us,
    Ns,
    Min,
    H,
}

impl TimeUnit {
    /// The unit that a lower-case word names.
    pub(super) fn named(word: &str) -> Option<Self> {
        match word {
            "s" | "sec" | "secs" | "second" | "seconds" | "sek" | "sekunden" => Some(Self::S),
            "ms" | "msec" | "millis" => Some(Self::Ms),
            "us" | "µs" | "μs" | "usec" | "µsec" | "micros" => Some(Self::Us),
            "ns" | "nsec" | "nanos" => Some(Self::Ns),
            "min" | "mins" => Some(Self::Min),
            "h" | "hr" | "hrs" | "hour" | "hours" | "stunden" => Some(Self::H),
            _ if word.starts_with("minut") => Some(Self::Min),
            _ if word.starts_with("millise") => Some(Self::Ms),
            _ if word.starts_with("microse") || word.starts_with("mikrose") => Some(Self::Us),
            _ if word.starts_with("nanose") => Some(Self::Ns),
            _ => None,
        }
    }

    /// The unit that the first time and the step leave little doubt about.
    pub(super) fn evident(origin: f64, step: f64) -> Option<Self> {
        // A counter of microseconds passes through the same values, but in far larger steps.
        let is_unix = |unit: &Self| {
            UNIX_TIME_S.contains(&(origin * unit.seconds())) && step * unit.seconds() < 0.5
        };
        let unix = [Self::S, Self::Ms, Self::Us, Self::Ns]
            .into_iter()
            .find(is_unix);
        unix.or(STEPS_IN_SECONDS.contains(&step).then_some(Self::S))
    }

    /// The unit in which `step` is about `step_s`, which may be rounded.
    pub(super) fn relating(step: f64, step_s: f64) -> Option<Self> {
        // A column that counts samples has a step of 1, and needs `step_s` exactly.
        let tolerance = if (step - 1.0).abs() < 1e-9 { 1e-9 } else { 0.1 };
        let fits = |unit: &Self| (step * unit.seconds() / step_s - 1.0).abs() < tolerance;
        [Self::S, Self::Ms, Self::Us, Self::Ns]
            .into_iter()
            .find(fits)
    }

    pub(super) fn seconds(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
            Self::Ns => 1e-9,
            Self::Min => 60.0,
            Self::H => 3600.0,
        }
    }
}

/// Evenly spaced values.
pub(super) struct EvenSamples {
    pub(super) values: Vec<f64>,
    /// In the unit of the times.
    pub(super) step: f64,
    pub(super) is_interpolated: bool,
}

/// Spaces values evenly, given times that never fall.
pub(super) fn even_out(times: &[f64], values: Vec<f64>) -> Result<EvenSamples, ReadError> {
    let (&[first, .., last], true) = (times, times.len() == values.len()) else {
        return Err(ReadError::TooFewRows(times.len()));
    };
    let (step, straying) = line_through(times);
    if !step.is_normal() {
        return Err(ReadError::NoTime);
    }
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // Stamps that repeat are coarser than the sampling, so each may be off by its resolution.
    let finest = steps
        .iter()
        .copied()
        .filter(|&step| step > 0.0)
        .fold(f64::INFINITY, f64::min);
    let is_coarse = steps.contains(&0.0) && finest > 1.001 * step;
    if straying <= if is_coarse { finest } else { 0.25 * step } {
        return Ok(EvenSamples {
            values,
            step,
            is_interpolated: false,
        });
    }

    let middle = steps.len() / 2;
    let usual = steps
        .select_nth_unstable_by(middle, f64::total_cmp)
        .1
        .max(step / 2.0);
    let is_jump = |pair: &&[f64]| pair[1] - pair[0] > (LONGEST_GAP as f64 + 1.5) * usual;
    if let Some(&[from, to]) = times.windows(2).find(is_jump) {
        return Err(ReadError::TimeJumps {
            from,
            to,
            step: rounded(usual),
        });
    }
    let count = ((last - first) / usual).round().max(1.0);
    let step = (last - first) / count;
    let mut next = 1;
    let value_at = |row: usize| {
        let time = first + row as f64 * step;
        while next + 1 < times.len() && times[next] < time {
            next += 1;
        }
        let share =
            (time - times[next - 1]) / (times[next] - times[next - 1]).max(f64::MIN_POSITIVE);
        values[next - 1] + share.clamp(0.0, 1.0) * (values[next] - values[next - 1])
    };
    Ok(EvenSamples {
        values: (0..=count as usize).map(value_at).collect(),
        step,
        is_interpolated: true,
    })
}

/// The slope of the least-squares line through the times, and their greatest distance from it.
fn line_through(times: &[f64]) -> (f64, f64) {
    let count = times.len() as f64;
    let points = || {
        times
            .iter()
            .enumerate()
            .map(|(row, time)| (row as f64 - (count - 1.0) / 2.0, time - times[0]))
    };
    let mean = points().map(|(_, time)| time).sum::<f64>() / count;
    let slope = points().map(|(row, time)| row * (time - mean)).sum::<f64>() * 12.0
        / (count.powi(3) - count);
    (
        slope,
        points()
            .map(|(row, time)| (time - mean - slope * row).abs())
            .fold(0.0, f64::max),
    )
}

/// A step to four digits, for a message.
pub(super) fn rounded(step: f64) -> f64 {
    format!("{step:.3e}").parse().unwrap_or(step)
}
