//! Finds the sample rate and the units among the settings that an instrument writes above its table.

use crate::recording::cell::{Cell, Spelling};
use crate::recording::clock::TimeUnit;
use crate::recording::column::Column;
use crate::recording::error::quoted;
use crate::recording::lines::Separator;
use crate::recording::title::Title;

/// Names of the time from one sample to the next, in lower case and without spaces.
const STEP_KEYS: [&str; 19] = [
    "abtastzeit",
    "deltat",
    "deltax",
    "dt",
    "horizinterval",
    "hresolution",
    "increment",
    "interval",
    "sampleinterval",
    "sampleperiod",
    "sampletime",
    "samplinginterval",
    "samplingperiod",
    "samplingtime",
    "timeinterval",
    "timestep",
    "tinc",
    "xincr",
    "xincrement",
];
/// Names of the samples in a second.
const RATE_KEYS: [&str; 8] = [
    "abtastrate",
    "fs",
    "rate",
    "samplefrequency",
    "samplerate",
    "samplingfrequency",
    "samplingrate",
    "scanrate",
];
/// Words in the name of a setting that gives the signals' units, as in `Y_Unit_Label`.
const UNIT_WORDS: [&str; 7] = ["unit", "units", "vunit", "yunit", "yunits", "eu", "einheit"];
/// Words that make it the unit of the time instead.
const ABSCISSA_WORDS: [&str; 5] = ["x", "horizontal", "horiz", "time", "zeit"];

/// The time between samples, as a header states it.
#[derive(Debug)]
pub(super) struct SampleInterval {
    pub(super) seconds: f64,
    /// Where it is from, and how sure it is.
    pub(super) note: String,
}

/// The first step or rate in the lines. Its value stands after its name or, failing that, below it.
pub(super) fn step(lines: &[&str], separator: Separator) -> Option<SampleInterval> {
    let rows: Vec<_> = lines.iter().map(|line| fields(line, separator)).collect();
    rows.iter().enumerate().find_map(|(number, row)| {
        row.iter().enumerate().find_map(|(place, key)| {
            let (name, key_unit) = key.split_once(['(', '[']).unwrap_or((key, ""));
            let name = name
                .replace(|c: char| !c.is_alphanumeric(), "")
                .to_lowercase();
            let (name, key_unit) = name
                .strip_suffix("hz")
                .map_or((&*name, key_unit), |name| (name, "hz"));
            let is_rate = RATE_KEYS.contains(&name);
            if !is_rate && !STEP_KEYS.contains(&name) {
                return None;
            }
            // A channel's name may stand before the value.
            let after = row[place + 1..]
                .iter()
                .skip_while(|field| field.is_empty() || field.starts_with("CH"));
            let below = rows.get(number + 1).and_then(|row| row.get(place));
            let (value, next) = (after.clone().next(), after.clone().nth(1));
            let read = |value: &&str| stated(key, value, [key_unit, next.unwrap_or(&"")], is_rate);
            value.and_then(read).or_else(|| below.and_then(read))
        })
    })
}

/// Gives the signals the units of motion that the settings state: one for all, or one each.
pub(super) fn add_units(columns: &mut [Column], lines: &[&str], separator: Separator) {
    let mut signals: Vec<_> = columns
        .iter_mut()
        .filter(|column| !column.is_clock())
        .collect();
    // Settings may come in a block for each channel, or in a line for all.
    let mut units = Vec::new();
    for row in lines.iter().map(|line| fields(line, separator)) {
        let is_key = |field: &&str| {
            let key = Title::new(field);
            key.has(&UNIT_WORDS) && !key.has(&ABSCISSA_WORDS)
        };
        if let Some(place) = row.iter().position(is_key) {
            let is_value = |field: &&str| !is_key(field) && Title::new(field).time_unit().is_none();
            let values = row.iter().copied().enumerate().skip(place + 1);
            units.extend(values.filter(|(_, field)| is_value(field)));
        }
    }
    let stated: Vec<_> = units.iter().filter(|unit| !unit.1.is_empty()).collect();
    let count = signals.len();
    for (place, signal) in signals.iter_mut().enumerate() {
        let above = || units.iter().find(|unit| unit.0 == signal.index);
        let unit = match stated[..] {
            _ if stated.len() == count => Some(stated[place]),
            [only] if units.len() == 1 => Some(only),
            _ => above(),
        };
        if let Some((_, unit)) = unit.filter(|unit| Title::new(unit.1).unit().is_some()) {
            signal.add_unit(unit);
        }
    }
}

/// Names and values, whatever stands between them.
fn fields(line: &str, separator: Separator) -> Vec<&str> {
    let mut fields = Vec::new();
    let (mut start, mut before) = (0, ' ');
    for (index, character) in line.char_indices() {
        let is_digit_next =
            line[index + character.len_utf8()..].starts_with(|c: char| c.is_ascii_digit());
        let is_end = match character {
            '\t' | ';' | '|' | ':' | '=' => true,
            ',' => separator == Separator::Comma || !(before.is_ascii_digit() && is_digit_next),
            ' ' => is_digit_next && (before.is_alphabetic() || ")]".contains(before)),
            _ => false,
        };
        if is_end {
            fields.push(&line[start..index]);
            start = index + 1;
        }
        before = character;
    }
    fields.push(&line[start..]);
    fields
        .into_iter()
        .map(|field| field.trim_matches([' ', '"']))
        .collect()
}

/// Reads a value such as `1e-3`, `20.0uS` or `2 kSa/s`. Without a unit, one of `units` may be its.
fn stated(key: &str, value: &str, units: [&str; 2], is_rate: bool) -> Option<SampleInterval> {
    let digits = value.trim_end_matches(|c: char| !c.is_ascii_digit());
    let Cell::Number(number, spelling) = Cell::parse(digits, None) else {
        return None;
    };
    let factor = |unit: &str| {
        let unit = unit.trim_matches([' ', '(', ')', '[', ']']).to_lowercase();
        match is_rate {
            true => hertz(&unit),
            false => TimeUnit::named(&unit).map(TimeUnit::seconds),
        }
    };
    let factor = match (&value[digits.len()..], units) {
        ("", ["", next]) => factor(next).unwrap_or(1.0),
        ("", [unit, _]) | (unit, _) => factor(unit)?,
    };
    // `10.000 Hz` may well be ten thousand.
    if is_rate && factor == 1.0 && matches!(spelling, Spelling::Doubtful(_)) && number < 100.0 {
        return None;
    }
    let seconds = if is_rate {
        (number * factor).recip()
    } else {
        number * factor
    };
    let mut note = format!(
        "the rate is from the header's `{}` of {}",
        quoted(key),
        quoted(value)
    );
    // LabVIEW writes six decimals, so 1/51200 s becomes 0.000020.
    let figures = digits.trim_start_matches(['0', '.', ',']);
    if !is_rate && seconds < 1e-3 && digits.len() > 6 && figures.len() < 4 {
        let percent = 50.0 / figures.parse::<f64>().ok()?;
        note +=
            &format!(", which may be rounded by {percent:.1} %; `--rate-hz` gives the exact one");
    }
    (1e-12..=1e6)
        .contains(&seconds)
        .then_some(SampleInterval { seconds, note })
}

/// The size of a lower-case unit of rate. No recorder states millihertz.
fn hertz(unit: &str) -> Option<f64> {
    let prefix = [
        "hz",
        "samples/s",
        "samples/sec",
        "sa/s",
        "s/s",
        "sps",
        "1/s",
    ]
    .iter()
    .find_map(|end| unit.strip_suffix(end))?;
    [("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9)]
        .iter()
        .find(|known| known.0 == prefix)
        .map(|known| known.1)
}
