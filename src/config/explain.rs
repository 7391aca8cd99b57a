//! Turns parsers' complaints into advice.

const MAX_QUOTED_CHARS: usize = 120;
/// Below this likeness, a known name is no likely slip of the pen.
const LEAST_LIKENESS: f64 = 0.8;
/// What `scan` writes for a value that it cannot know.
const BLANK: &str = "\"FILL IN\"";

/// Names the line of a TOML error, and the fix where it is a common slip.
pub fn toml_error(text: &str, error: &toml::de::Error) -> String {
    let blanks: Vec<_> = text.lines().filter_map(blank_key).collect();
    if !blanks.is_empty() {
        return format!("replace {BLANK} with a number for {}", blanks.join(", "));
    }
    let message = suggest_nearest(error.message().trim_end()).replace(
        "invalid socket address syntax",
        "write an IP address and a port, as in \"127.0.0.1:7402\"",
    );
    // A table that is missing altogether has no place in the file.
    let Some(before) = error
        .span()
        .filter(|_| !message.starts_with("missing field"))
        .and_then(|span| text.get(..span.start))
    else {
        let start = error.span().map_or(0, |span| span.start);
        let line = text
            .lines()
            .nth(text.get(..start).unwrap_or("").matches('\n').count());
        let axis =
            line.and_then(|line| line.trim().strip_prefix("[axes.")?.split(['.', ']']).next());
        let whose = axis
            .filter(|_| start > 0)
            .map_or("the config".into(), |name| format!("axes.{name}"));
        return message.replace("missing field", &format!("{whose} lacks"));
    };
    let index = before.matches('\n').count();
    let line = text.lines().nth(index).unwrap_or_default().trim();
    let quoted: String = line.chars().take(MAX_QUOTED_CHARS).collect();
    let advice = typographic_advice(line)
        .or_else(|| {
            let (key, value) = setting_at(text, before.len())?;
            number_advice(key, value, &message)
        })
        .unwrap_or(message);
    format!("line {}: {quoted}: {advice}", index + 1)
}

fn value_of(line: &str) -> Option<&str> {
    Some(line.split_once('=')?.1.split('#').next()?.trim())
}

fn blank_key(line: &str) -> Option<&str> {
    let key = line.split_once('=')?.0.trim();
    (value_of(line)? == BLANK && !key.contains('#')).then_some(key)
}

/// The key and the single value around byte `at`, also in a list or an inline table.
fn setting_at(text: &str, at: usize) -> Option<(&str, &str)> {
    let (key, lead) = text.get(..at)?.rsplit('\n').next()?.rsplit_once('=')?;
    let key = key.trim_end().rsplit([' ', '\t', '{', ',', '.']).next()?;
    let lead = lead.rsplit('[').next()?.rsplit(", ").next()?;
    let value = text[at - lead.len()..]
        .split(['\n', '#', ']', '}'])
        .next()?;
    let is_separator = |&(index, _): &(usize, &str)| !starts_with_digit(&value[index + 1..]);
    let end = value.match_indices(',').find(is_separator);
    Some((
        key,
        value[..end.map_or(value.len(), |(index, _)| index)].trim(),
    ))
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// For a number that is written with quotes, a unit or a decimal comma.
fn number_advice(key: &str, value: &str, message: &str) -> Option<String> {
    let bare = value.trim_matches(['"', '\'']).trim();
    let is_quoted = bare != value;
    let wants_number = ["f64", "i8", "i32", "u8", "u16", "u32", "u64", "usize"]
        .iter()
        .any(|name| message.ends_with(&format!("expected {name}")));
    let is_other_slip = (is_quoted && !wants_number) || message.starts_with("unclosed");
    if is_other_slip || bare.len() > MAX_QUOTED_CHARS || bare.starts_with("0x") {
        return None;
    }
    let (number, unit, parsed) = (1..=bare.len()).rev().find_map(|end| {
        let (number, unit) = bare.split_at_checked(end)?;
        let number = number.replace(',', ".");
        let parsed: f64 = number.replace('_', "").parse().ok()?;
        parsed.is_finite().then_some((number, unit.trim(), parsed))
    })?;
    let is_unit = unit
        .strip_prefix('/')
        .unwrap_or(unit)
        .starts_with(char::is_alphabetic)
        && !unit.contains(['=', ':', '"', '\'']);
    let thousands = "(and thousands as in 15_000)";
    match unit {
        "%" => Some(format!(
            "write a bare share, such as {} for {bare}",
            parsed / 100.0
        )),
        "" if bare.contains(',') => Some(format!(
            "TOML has no decimal comma: write {number} {thousands}"
        )),
        "" => is_quoted.then(|| format!("write the bare number, {number}, without quotes")),
        _ if starts_with_digit(unit) || unit.starts_with([',', ';']) || unit.starts_with("//") => {
            Some("write a bare number, as in 0.5, 15e6 or 15_000; a comment starts with #".into())
        }
        _ if !is_unit => None,
        _ if !is_unit_of(key, unit) => Some(format!(
            "write a bare number: convert {bare} to the unit that is in the key"
        )),
        _ if bare.contains(',') => Some(format!(
            "write the bare number, {number} {thousands}: the unit is in the key"
        )),
        _ => Some(format!(
            "write the bare number, {number}: the unit is in the key"
        )),
    }
}

/// Only then is it safe to advise dropping the unit: `500 mm` must not become 500 m.
fn is_unit_of(key: &str, unit: &str) -> bool {
    let spelled = unit
        .to_lowercase()
        .replace([' ', '^', '·', '*'], "")
        .replace('/', "_per_")
        .replace(['µ', 'μ'], "u")
        .replace('²', "2")
        .replace('³', "3");
    format!("_{key}")
        .strip_suffix(&format!("_{}", spelled.trim_start_matches('_')))
        .is_some_and(|quantity| !quantity.ends_with("_per"))
}

/// Advice for a JSON text that did not parse, if one of its values has a decimal comma.
pub fn json_decimal_comma(text: &str) -> Option<String> {
    let unescaped = text.replace("\\\\", "").replace("\\\"", "");
    let mut outside_strings = unescaped.split('"').step_by(2);
    outside_strings.find_map(|part| {
        let value = part.trim_start().strip_prefix(':')?.trim_start();
        let value = value
            .split(['}', ' ', '\t', '\r', '\n'])
            .next()?
            .trim_end_matches(',');
        let with_point = value.replace(',', ".");
        (value.contains(',')
            && value.len() <= MAX_QUOTED_CHARS
            && with_point.parse::<f64>().is_ok())
        .then(|| {
            format!("JSON has no decimal comma: write {with_point} (and thousands as in 15000)")
        })
    })
}

fn typographic_advice(line: &str) -> Option<String> {
    let setting = line.split('#').next()?;
    let stray = setting.chars().find(|c| "“”„‘’−–\u{a0}".contains(*c))?;
    Some(format!(
        "{stray:?} is a word processor's character: use plain quotes, hyphens and spaces"
    ))
}

/// Adds the nearest known name to serde's "unknown field `a`, expected one of `b`, `c`".
pub fn suggest_nearest(message: &str) -> String {
    let mut names = message.split('`').skip(1).step_by(2);
    let unknown = names
        .next()
        .filter(|name| message.starts_with("unknown ") && name.len() <= MAX_QUOTED_CHARS);
    let nearest = unknown.and_then(|unknown| {
        let likeness = |known: &&str| strsim::jaro_winkler(&unknown.to_lowercase(), known);
        names
            .filter(|known| likeness(known) >= LEAST_LIKENESS)
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    });
    let message = message.replace("unknown field", "unknown key");
    match (nearest, message.split_once(", expected")) {
        (Some(nearest), Some((complaint, known))) => {
            format!("{complaint}; did you mean `{nearest}`? Expected{known}")
        }
        _ => message,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn refusal(text: &str) -> String {
        Config::parse(text).err().unwrap()
    }

    #[test]
    fn a_number_with_a_unit_quotes_or_a_comma_gets_advice_that_fits() {
        let twenty = "write the bare number, 20: the unit is in the key";
        for (table, setting, advice) in [
            ("limits", "acceleration_m_per_s2 = 20 m/s2", twenty),
            ("limits", "acceleration_m_per_s2 = \"20 m/s2\"", twenty),
            (
                "limits",
                "acceleration_m_per_s2='20m/s²' # fast, too",
                twenty,
            ),
            ("limits", "jerk_m_per_s3 = 20m/s^3", twenty),
            ("limits", "jerk_m_per_s3 = \"20\"", "20, without quotes"),
            (
                "limits",
                "velocity_m_per_s = 1,5",
                "no decimal comma: write 1.5",
            ),
            (
                "limits",
                "velocity_m_per_s = \"1,5\"",
                "no decimal comma: write 1.5",
            ),
            (
                "limits",
                "velocity_m_per_s = 1,5 m/s",
                "the bare number, 1.5",
            ),
            (
                "limits",
                "velocity_m_per_s = 500 mm/s",
                "convert 500 mm/s to the unit",
            ),
            (
                "limits",
                "velocity_m_per_s = 2 s",
                "convert 2 s to the unit",
            ),
            (
                "resonance",
                "stiffness_n_per_m = 15e6 N/m",
                "the bare number, 15e6:",
            ),
            ("resonance", "damping_ratio = 2 %", "0.02 for 2 %"),
            (
                "resonance",
                "further_modes = [{ share = 1, frequency_hz = 20 Hz }]",
                twenty,
            ),
            (
                "resonance",
                "further_modes = [{ frequency_hz = 44,5, share = 1 }]",
                "write 44.5",
            ),
            (
                "resonance",
                "servo_poles = [{ decay_per_s = 20 /s }]",
                twenty,
            ),
            ("resonance", "stiffness_n_per_m = 15 000 000", "15_000"),
            ("resonance", "stiffness_n_per_m = 15,000,000", "15_000"),
            ("resonance", "base_mass_kg = 500 ; weighed", "starts with #"),
            ("drive", "quick_stop_ms = \"20 ms\"", twenty),
            ("sim", "limit_switches_m = [-0.1, 20 m]", twenty),
        ] {
            for table in [table.into(), format!("axes.x.{table}")] {
                let refusal = refusal(&format!("[{table}]\n{setting}\n"));
                assert!(
                    refusal.starts_with("line 2: ") && refusal.contains(advice),
                    "{refusal}"
                );
            }
        }
        assert!(refusal("[axes.x]\ntravel_max_m = '20 m'").ends_with(twenty));
        assert!(refusal("bus.cycle_us = 20 µs").ends_with(twenty));
    }

    #[test]
    fn what_is_no_number_gets_no_advice_about_numbers() {
        for text in [
            "http.listen = 127.0.0.1:7402",
            "sensor.object = 0x6000:11",
            "bus.interface = infra0",
            "drive.reverse = '1'",
            "drive.rx_pdos = [5632,5633",
            "modbus.allowed_clients = [192.0.2.10]",
            "axis.method = '2 pulses'",
            "axis.travel = '20 m'",
        ] {
            let refusal = refusal(text);
            assert!(
                !refusal.contains("bare") && !refusal.contains("decimal comma"),
                "{refusal}"
            );
        }
    }

    #[test]
    fn a_decimal_comma_in_json_is_named_but_no_other_comma() {
        for text in [
            r#"{"position_m": 0,128}"#,
            r#"{"id":"a\"","to":{"x":0,128,"y":1}}"#,
        ] {
            assert!(
                json_decimal_comma(text).unwrap().contains("write 0.128 "),
                "{text}"
            );
        }
        for text in [
            r#"{"a": 1,"b": [1,2], "c": 3,}"#,
            r#"{"id": ":0,128"#,
            r#"{"a": 1, 2}"#,
        ] {
            assert_eq!(json_decimal_comma(text), None, "{text}");
        }
    }
}
