//! What a column's title says.

use super::clock::TimeUnit;
use super::lines::MOST_TITLE_CHARACTERS;
use super::signal::Quantity;

/// Words in the title of a time, in the languages that instruments commonly speak.
const TIME_WORDS: [&str; 11] = [
    "t",
    "time",
    "timestamp",
    "elapsed",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
    "tid",
    "czas",
];
const TARGET_WORDS: [&str; 10] = [
    "target",
    "setpoint",
    "set",
    "setpos",
    "command",
    "cmd",
    "demand",
    "soll",
    "sollposition",
    "sollwert",
];

/// The lower-case words of a title such as `Time (ms)`, `time_ms` or `timeMs`.
#[derive(PartialEq)]
pub(super) struct Title(Vec<String>);

impl Title {
    pub(super) fn new(title: &str) -> Self {
        let mut spaced = String::new();
        // A line of a damaged file may be megabytes long, and the work here grows with its square.
        for character in title.chars().take(MOST_TITLE_CHARACTERS) {
            // `mS` is a misspelt unit, and not two words.
            let word = spaced
                .rsplit(|c: char| !c.is_alphabetic())
                .next()
                .unwrap_or_default();
            if character.is_uppercase()
                && word.ends_with(char::is_lowercase)
                && !["m", "u", "µ", "n"].contains(&word)
            {
                spaced.push(' ');
            }
            spaced.push(character);
        }
        let words = spaced
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty());
        Self(words.map(str::to_lowercase).collect())
    }

    /// Whether a title is only a unit, as in the line under some headers.
    pub(super) fn is_unit(title: &str) -> bool {
        let word = title.to_lowercase();
        title.starts_with(['(', '[']) || TimeUnit::named(&word).is_some() || word == "volt"
    }

    pub(super) fn has(&self, words: &[&str]) -> bool {
        self.0.iter().any(|word| words.contains(&word.as_str()))
    }

    pub(super) fn starts_with(&self, other: &Self) -> bool {
        !other.0.is_empty() && self.0.starts_with(&other.0)
    }

    pub(super) fn contains(&self, other: &Self) -> bool {
        !other.0.is_empty() && self.0.windows(other.0.len()).any(|words| words == other.0)
    }

    /// Whether the title ends in a unit such as `m/s` or `1/s`, in which the second is no time.
    fn is_rate(&self) -> bool {
        matches!(&self.0[..], [.., before, _] if ["m", "mm", "1", "per"].contains(&before.as_str()))
    }

    pub(super) fn time_unit(&self) -> Option<TimeUnit> {
        self.0
            .iter()
            .rev()
            .find_map(|word| TimeUnit::named(word))
            .filter(|_| !self.is_rate())
    }

    pub(super) fn is_time(&self) -> bool {
        self.time_unit().is_some() || self.has(&TIME_WORDS)
    }

    /// Whether it is that of the slider's setpoint for the position.
    pub(super) fn is_target(&self) -> bool {
        self.has(&TARGET_WORDS) && matches!(self.quantity(), None | Some(Quantity::Displacement))
    }

    /// Whether it is that of the slider's measured position.
    pub(super) fn is_position(&self) -> bool {
        self.has(&["position", "pos", "actpos", "encoder", "istposition"])
            && !self.is_target()
            && !self.has(&["base", "error", "lag"])
    }

    pub(super) fn quantity(&self) -> Option<Quantity> {
        let starts = |starts: &[&str]| {
            self.0
                .iter()
                .any(|word| starts.iter().any(|start| word.starts_with(start)))
        };
        if starts(&["acc", "beschl"]) || self.has(&["g", "mg", "s2", "s²"]) {
            Some(Quantity::Acceleration)
        } else if starts(&["vel", "speed", "geschw"]) || self.is_rate() && self.has(&["s"]) {
            Some(Quantity::Velocity)
        } else if starts(&["force", "torque", "kraft"]) {
            Some(Quantity::Force)
        } else {
            let is_length = starts(&["disp", "defl", "pos", "weg", "auslenk"])
                || self.has(&["m", "mm", "um", "µm", "μm", "nm"]);
            is_length.then_some(Quantity::Displacement)
        }
    }

    /// The size of its unit of length or acceleration, in SI units; 1 if it names none.
    pub(super) fn unit(&self) -> f64 {
        let size = |word: &String| match word.as_str() {
            "g" => Some(9.806_65),
            "mg" => Some(9.806_65e-3),
            "mm" => Some(1e-3),
            "um" | "µm" | "μm" => Some(1e-6),
            "nm" => Some(1e-9),
            _ => None,
        };
        self.0.iter().find_map(size).unwrap_or(1.0)
    }
}
