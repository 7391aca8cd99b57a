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
        return message.replace("missing field", "the config lacks");
    };
    let index = before.matches('\n').count();
    let line = text.lines().nth(index).unwrap_or_default().trim();
    let quoted: String = line.chars().take(MAX_QUOTED_CHARS).collect();
    let advice = decimal_comma_advice(line)
        .or_else(|| typographic_advice(line))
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

fn decimal_comma_advice(line: &str) -> Option<String> {
    let value = value_of(line)?;
    let with_point = value.replace(',', ".");
    (value.contains(',') && with_point.parse::<f64>().is_ok()).then(|| {
        format!("TOML has no decimal comma: write {with_point} (and thousands as in 15_000)")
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
