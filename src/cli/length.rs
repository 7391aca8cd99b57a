//! Lengths on the command line.

use std::str::FromStr;

/// A length in metres, written with its unit: `128mm`, `-0.128m`, `750um`, `14,5 mm`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Length(pub f64);

/// Each unit with its count per metre. Longer names come first, since all end in `m`.
const UNITS: [(&str, f64); 7] = [
    ("cm", 1e2),
    ("mm", 1e3),
    ("um", 1e6),
    ("\u{b5}m", 1e6),
    ("\u{3bc}m", 1e6),
    ("nm", 1e9),
    ("m", 1.0),
];

impl FromStr for Length {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().replace('\u{2212}', "-");
        let Some((number, per_metre)) = UNITS
            .iter()
            .find_map(|(unit, per_metre)| Some((text.strip_suffix(unit)?.trim_end(), per_metre)))
        else {
            return Err(match text.replace(',', ".").parse::<f64>() {
                Ok(_) => {
                    format!("a bare number is ambiguous: add a unit, as in {text}mm or {text}m")
                }
                Err(_) => not_a_length(&text),
            });
        };
        if could_group_thousands(number) {
            return Err(format!(
                "the comma in {number} is ambiguous: write {} or {}",
                number.replace(',', "."),
                number.replace(',', ""),
            ));
        }
        match number.replace(',', ".").parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Self(value / per_metre)),
            Ok(_) => Err(format!("{number} is not a finite number")),
            Err(_) => Err(not_a_length(&text)),
        }
    }
}

fn not_a_length(text: &str) -> String {
    format!("{text:?} is not a length: write a number and one of m, cm, mm, um and nm, as in 128mm")
}

/// Whether a comma could as well mean thousands, as in `1,500`.
fn could_group_thousands(number: &str) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    number
        .trim_start_matches(['-', '+'])
        .split_once(',')
        .is_some_and(|(whole, rest)| {
            (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && rest.len() == 3
                && digits(whole)
                && digits(rest)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_read_as_people_write_them() {
        for (text, metres) in [
            ("128mm", 0.128),
            ("-0.128m", -0.128),
            ("750um", 750e-6),
            ("750 µm", 750e-6),
            ("14,5 mm", 0.0145),
            ("0,128m", 0.128),
            ("\u{2212}2cm", -0.02),
            ("1e3nm", 1e-6),
        ] {
            assert_eq!(text.parse(), Ok(Length(metres)), "{text}");
        }
    }

    #[test]
    fn doubtful_lengths_are_refused_with_the_cause() {
        for (text, cause) in [
            ("128", "add a unit"),
            ("1,500mm", "write 1.500 or 1500"),
            ("nan m", "not a finite"),
            ("1e999mm", "not a finite"),
            ("3km", "not a length"),
            ("mm", "not a length"),
            ("", "not a length"),
        ] {
            let error = text.parse::<Length>().unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
