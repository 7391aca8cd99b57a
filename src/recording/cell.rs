//! Reads one cell: a number as any locale writes it, a time of day, or a gap.

/// What loggers and spreadsheets write for a value that they do not have.
const GAPS: [&str; 10] = [
    "", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none",
];

/// What recorders write for a value beyond their range, after any sign.
const OVER_RANGE: [&str; 11] = [
    "inf",
    "infinity",
    "∞",
    "1.#inf",
    "over",
    "overrange",
    "over range",
    "overload",
    "overflow",
    "ovld",
    "ol",
];
/// SCPI instruments write this number for infinity, and 9.91e37 for a missing value.
const SCPI_INFINITY: f64 = 9.9e37;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Number(f64, Spelling),
    /// Seconds since midnight.
    TimeOfDay(f64),
    /// An infinity of its sign.
    OverRange(f64),
    Gap,
    Text,
}

/// What a number reveals about its column's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spelling {
    Whole,
    Sure(Decimal),
    /// Read as a fraction, but like `1.234` it may be a thousand times that.
    Doubtful(Decimal),
}

impl Cell {
    /// Reads trimmed text. Without `decimal`, a lone point or comma is the decimal mark.
    pub(super) fn parse(text: &str, decimal: Option<Decimal>) -> Self {
        if let Some((value, spelling)) = number(text, decimal) {
            match value.abs() {
                SCPI_INFINITY => Self::OverRange(f64::INFINITY.copysign(value)),
                9.91e37 => Self::Gap,
                _ => Self::Number(value, spelling),
            }
        } else if OVER_RANGE
            .iter()
            .any(|mark| mark.eq_ignore_ascii_case(text.trim_start_matches(['+', '-'])))
        {
            Self::OverRange(if text.starts_with('-') {
                f64::NEG_INFINITY
            } else {
                f64::INFINITY
            })
        } else if GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(text)) {
            Self::Gap
        } else {
            time_of_day(text).map_or(Self::Text, Self::TimeOfDay)
        }
    }

    pub(super) fn value(self) -> Option<f64> {
        match self {
            Self::Number(value, _) | Self::TimeOfDay(value) => Some(value),
            Self::OverRange(_) | Self::Gap | Self::Text => None,
        }
    }
}

impl Decimal {
    fn mark(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// Whether `text` is a number with a unit, such as `2.5 ms`.
pub(super) fn has_unit(text: &str) -> bool {
    let bare = text.trim_end_matches(|c: char| c.is_alphabetic() || "/²°%".contains(c));
    bare != text && number(bare.trim_end(), None).is_some()
}

fn number(text: &str, decimal: Option<Decimal>) -> Option<(f64, Spelling)> {
    let finite = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    let last_mark = text.bytes().rev().find(|byte| matches!(byte, b'.' | b','));
    let mark = match (decimal, last_mark) {
        (Some(decimal), _) => decimal,
        (None, Some(b',')) => Decimal::Comma,
        (None, _) => Decimal::Point,
    };
    // Millions of cells come this way, so the usual one needs no copy.
    let plain = Some(text)
        .filter(|_| mark == Decimal::Point)
        .and_then(finite);
    let value = plain.or_else(|| finite(&normalised(text, mark)?))?;
    let spelling = match last_mark {
        None => Spelling::Whole,
        Some(_) if decimal.is_none() && is_grouped(text, &[mark.mark()]) => {
            Spelling::Doubtful(mark)
        }
        Some(_) => Spelling::Sure(mark),
    };
    Some((value, spelling))
}

/// The number as Rust spells it: no groups of thousands, a point, an ASCII minus.
fn normalised(text: &str, decimal: Decimal) -> Option<String> {
    let marks = [
        decimal.other().mark(),
        ' ',
        '\u{a0}',
        '\u{202f}',
        '\u{2009}',
        '\'',
        '’',
    ];
    let (whole, fraction) = text.split_once(decimal.mark()).unwrap_or((text, ""));
    let is_broken = fraction.contains(marks) || text.ends_with(',');
    if is_broken || whole.contains(marks) && !is_grouped(whole, &marks) {
        return None;
    }
    let respell = |character| match character {
        '−' | '–' => Some('-'),
        _ if character == decimal.mark() => Some('.'),
        _ => Some(character).filter(|character| !marks.contains(character)),
    };
    Some(text.chars().filter_map(respell).collect())
}

/// Whether `text` is a whole number with `marks` between its groups of three digits.
fn is_grouped(text: &str, marks: &[char]) -> bool {
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    // Millions of cells come this way, and most show at their end that they are not.
    if text
        .bytes()
        .nth_back(3)
        .is_none_or(|byte| byte.is_ascii_digit())
    {
        return false;
    }
    let digits = text.trim_start_matches(['-', '+', '−', '–']);
    !digits.starts_with('0')
        && digits.split_once(marks).is_some_and(|(first, rest)| {
            (1..=3).contains(&first.len())
                && is_digits(first)
                && rest
                    .split(marks)
                    .all(|group| group.len() == 3 && is_digits(group))
        })
}

/// The seconds in `12:34:56.789` or `34:56,789`, whatever date and zone stand around them.
fn time_of_day(text: &str) -> Option<f64> {
    let is_clock = |character: char| character.is_ascii_digit() || ":.,".contains(character);
    let clock = text
        .split(|character| !is_clock(character))
        .find(|part| part.contains(':'))?;
    let (date, zone) = text.split_once(clock)?;
    let is_zone =
        zone.starts_with(['+', '-']) || zone.trim_start().chars().all(char::is_alphabetic);
    let is_stamp = is_zone && (date.is_empty() || date.starts_with(|c: char| c.is_ascii_digit()));
    let (larger, seconds) = clock.rsplit_once(':').filter(|_| is_stamp)?;
    let minutes = larger.splitn(2, ':').try_fold(0.0, |sum, part| {
        Some(60.0 * sum + f64::from(part.parse::<u16>().ok()?))
    })?;
    let seconds: f64 = seconds.replace(',', ".").parse().ok()?;
    (seconds < 61.0).then_some(60.0 * minutes + seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_as_any_locale_writes_them() {
        for (text, value) in [
            ("-12", -12.0),
            ("+1.5E-3", 0.0015),
            ("1,5e3", 1500.0),
            ("−0,25", -0.25),
            (",5", 0.5),
            ("1,234.5", 1234.5),
            ("-1.234,5", -1234.5),
            ("1 234 567,5", 1_234_567.5),
            ("1'234", 1234.0),
            ("01:02:03.5", 3723.5),
            ("02:03,5", 123.5),
            ("2025-11-30T01:02:03.5+01:00", 3723.5),
            ("30.11.2025 01:02:03,5", 3723.5),
        ] {
            assert_eq!(Cell::parse(text, None).value(), Some(value), "{text}");
        }
    }

    #[test]
    fn near_numbers_are_text() {
        for text in [
            "info",
            "1e999",
            "(5)",
            "5-",
            "1.2.3",
            "0.01,5",
            "1 2",
            "30.11.2025",
            "5 mm",
            "at 12:30",
            "12:30 5",
            "2.928,",
        ] {
            assert_eq!(Cell::parse(text, None), Cell::Text, "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_lone_mark_are_doubtful_until_the_mark_is_stated() {
        let doubtful = Spelling::Doubtful(Decimal::Comma);
        assert_eq!(Cell::parse("1,234", None), Cell::Number(1.234, doubtful));
        assert_eq!(
            Cell::parse("1,234", Some(Decimal::Point)).value(),
            Some(1234.0)
        );
        assert_eq!(Cell::parse("1,23", Some(Decimal::Point)), Cell::Text);
    }
}
