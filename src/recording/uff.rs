//! The Universal File Format's data set 58, a function at a point, as text or binary (58b).
//!
//! A data set stands between lines of `-1`. Its number is followed by eleven records of a line each,
//! and then by the values.

use super::channels::{self, Channel};
use super::clock::{self, TimeUnit};
use super::error::ReadError;
use super::options::Options;
use super::signal::Recording;
use crate::text::decode;

/// In record 6, the types of function that may run over time: general, and a time response.
const TIME_FUNCTIONS: [f64; 2] = [0.0, 1.0];
/// In record 8, an abscissa that is a frequency.
const FREQUENCY: f64 = 18.0;

pub(super) fn is_uff(bytes: &[u8]) -> bool {
    let head = decode(&bytes[..bytes.len().min(1024)]);
    let lines: Vec<_> = head.trim_start().lines().map(str::trim).take(10).collect();
    // A column of numbers may start in the same way.
    matches!(&lines[..], ["-1", number, rest @ ..]
        if (number.starts_with("58b") || number.parse::<u16>().is_ok())
            && rest.iter().any(|line| line.contains("  ") || *line == "NONE"))
}

pub(super) fn read(bytes: &[u8], options: &Options) -> Result<Recording, ReadError> {
    let text = decode(bytes);
    let is_binary = bytes.windows(4).any(|window| window == b" 58b");
    let mut rest = if is_binary { bytes } else { text.as_bytes() };
    let mut channels = Vec::new();
    while !rest.is_empty() {
        if line(&mut rest).trim() != "-1" {
            continue;
        }
        let opening = line(&mut rest);
        if let Some("58" | "58b") = opening.split_whitespace().next() {
            channels.extend(function(&opening, &mut rest)?);
        } else {
            lines_to_end(&mut rest).for_each(drop);
        }
    }
    if channels.is_empty() {
        return Err(ReadError::UffWithoutTime);
    }
    channels::choose(channels, options)
}

/// Reads one data set 58 to its end. It is a channel if it is real and runs over time.
fn function(opening: &str, rest: &mut &[u8]) -> Result<Option<Channel>, ReadError> {
    let damaged = |why: &str| ReadError::damaged("UFF 58 file", why);
    let records: [String; 11] = std::array::from_fn(|_| line(rest));
    let field = |record: usize, place: usize| {
        let value = numbers(&records[record - 1]).nth(place).flatten();
        value.ok_or_else(|| damaged(&format!("record {record} lacks a number")))
    };
    // 2 and 4 are real, in single and double precision.
    let (ordinate, count, is_even) = (field(7, 0)?, field(7, 1)? as usize, field(7, 2)? == 1.0);
    let is_wanted =
        TIME_FUNCTIONS.contains(&field(6, 0)?) && field(8, 0)? != FREQUENCY && ordinate <= 4.0;
    let values: Option<Vec<f64>> = if opening.contains("58b") {
        let values = binary(opening, rest, ordinate == 4.0).filter(|_| is_even);
        lines_to_end(rest).for_each(drop);
        values
    } else {
        let mut lines = lines_to_end(rest);
        let fields = |line: String| numbers(&line).collect::<Vec<_>>();
        let values = lines.by_ref().flat_map(fields).collect();
        lines.for_each(drop);
        values
    };
    if !is_wanted {
        return Ok(None);
    }
    let mut values = values.ok_or_else(|| damaged("its values are not numbers in a known form"))?;
    // The last line may be filled up with zeros.
    let stated = if is_even {
        count
    } else {
        count.saturating_mul(2)
    };
    if values.len() < stated {
        return Err(damaged(&format!(
            "it has {} of the {stated} values that record 7 states",
            values.len()
        )));
    }
    values.truncate(stated);
    let mut step = field(7, 4)?;
    if !is_even {
        let (times, ordinates): (Vec<_>, Vec<_>) = values
            .chunks_exact(2)
            .map(|pair| (pair[0], pair[1]))
            .unzip();
        if !times.is_sorted() {
            return Err(damaged("its time turns back"));
        }
        let even = clock::even_out(&times, ordinates)?;
        (values, step) = (even.values, even.step);
    }
    // Records 8 and 9 hold four numbers, and then the axis's label and unit.
    let label = |record: usize| records[record - 1].split_whitespace().skip(4);
    let unit = label(8)
        .last()
        .and_then(|unit| TimeUnit::named(&unit.to_lowercase()));
    // Record 9's first number is the kind of quantity, which a blank label leaves to it.
    let kind = match field(9, 0).unwrap_or_default() {
        _ if label(9).any(|word| word != "NONE") => None,
        8.0 => Some("displacement"),
        11.0 => Some("velocity"),
        12.0 => Some("acceleration"),
        _ => None,
    };
    let title = records[0]
        .split_whitespace()
        .chain(label(9))
        .chain(kind)
        .filter(|word| *word != "NONE");
    Ok(Some(Channel {
        title: title.collect::<Vec<_>>().join(" "),
        values,
        rate_hz: (step * unit.map_or(1.0, TimeUnit::seconds)).recip(),
    }))
}

/// The opening line of 58b gives the byte order, the format (2 is IEEE 754), the number of records
/// and the number of bytes.
fn binary(opening: &str, rest: &mut &[u8], is_double: bool) -> Option<Vec<f64>> {
    let fields: Vec<f64> = numbers(opening).skip(1).take(4).collect::<Option<_>>()?;
    let [order, format, _, length] = fields.try_into().ok()?;
    let block = rest.split_off(..length as usize)?;
    let value = |bytes: &[u8]| {
        let push = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if order == 1.0 {
            bytes.iter().rev().fold(0, push)
        } else {
            bytes.iter().fold(0, push)
        };
        if is_double {
            f64::from_bits(bits)
        } else {
            f32::from_bits(bits as u32).into()
        }
    };
    (format == 2.0).then(|| {
        block
            .chunks_exact(if is_double { 8 } else { 4 })
            .map(value)
            .collect()
    })
}

/// Takes the next line.
fn line(rest: &mut &[u8]) -> String {
    let length = rest
        .iter()
        .position(|&byte| byte == b'\n')
        .map_or(rest.len(), |end| end + 1);
    decode(rest.split_off(..length).unwrap_or_default()).into_owned()
}

/// Takes the lines up to the end of the data set.
fn lines_to_end(rest: &mut &[u8]) -> impl Iterator<Item = String> {
    let lines = std::iter::from_fn(|| (!rest.is_empty()).then(|| line(rest)));
    lines.take_while(|line| line.trim() != "-1")
}

/// The fields of a line as Fortran writes them: a minus may follow the number before without a space.
fn numbers(line: &str) -> impl Iterator<Item = Option<f64>> {
    let is_joined = |before: &u8, next: &u8| !(before.is_ascii_digit() && *next == b'-');
    let fields = line
        .split_whitespace()
        .flat_map(move |word| word.as_bytes().chunk_by(is_joined));
    fields.map(|field| {
        str::from_utf8(field)
            .ok()?
            .replace(['D', 'd'], "E")
            .parse()
            .ok()
    })
}
