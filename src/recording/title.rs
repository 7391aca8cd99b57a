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
/// Units of length, in metres.
const LENGTHS: [(&str, f64); 11] = [
    ("m", 1.0),
    ("cm", 1e-2),
    ("mm", 1e-3),
    ("um", 1e-6),
    ("µm", 1e-6),
    ("μm", 1e-6),
    ("micron", 1e-6),
    ("nm", 1e-9),
    ("inch", 0.0254),
    ("mil", 25.4e-6),
    ("mils", 25.4e-6),
];
/// The standard gravity, in m/s².
const GRAVITY: f64 = 9.806_65;

/// The lower-case words of a title such as `Time (ms)`, `time_ms` or `timeMs`.
#[derive(PartialEq)]
pub(super) struct Title(Vec<String>);

impl Title {
    pub(super) fn new(title: &str) -> Self {
        let mut spaced = String::new();
        // A line of a damaged file may be megabytes long, and the work here grows with its square.
        for character in title.chars().take(MOST_TITLE_CHARACTERS) {
            // The unit `m/s^2` becomes the words `m` and `s2`.
            let character = match character {
                '^' | '*' | '⁻' => continue,
                '²' => '2',
                '¹' => '1',
                other => other,
            };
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
        let is_motion = word.len() < 9 && word.contains('/') && Self::new(&word).unit().is_some();
        title.starts_with(['(', '['])
            || TimeUnit::named(&word).is_some()
            || word == "volt"
            || is_motion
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

    pub(super) fn time_unit(&self) -> Option<TimeUnit> {
        // In `m/s` or `1/s` the second is no time.
        let is_rate = matches!(&self.0[..], [.., before, _] if before == "1" || before == "per")
            || matches!(
                self.unit(),
                Some((Quantity::Velocity | Quantity::Acceleration, _))
            );
        let unit = self.0.iter().rev().find_map(|word| TimeUnit::named(word));
        unit.filter(|_| !is_rate)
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
        if starts(&["acc", "beschl"]) {
            Some(Quantity::Acceleration)
        } else if starts(&["vel", "speed", "geschw"]) {
            Some(Quantity::Velocity)
        } else if starts(&["force", "torque", "kraft"]) {
            Some(Quantity::Force)
        } else {
            let is_length = starts(&["disp", "defl", "pos", "weg", "auslenk"]);
            let by_unit = self.unit().map(|(quantity, _)| quantity);
            by_unit.or(is_length.then_some(Quantity::Displacement))
        }
    }

    /// The size of its unit in SI units; 1 if it names none.
    pub(super) fn unit_size(&self) -> f64 {
        self.unit().map_or(1.0, |(_, size)| size)
    }

    /// What the last unit in the title measures, and its size in SI units.
    pub(super) fn unit(&self) -> Option<(Quantity, f64)> {
        let words = self.0.iter().map(String::as_str);
        let words: Vec<_> = words.filter(|&word| word != "per").collect();
        let is_second = |word: &str| TimeUnit::named(word) == Some(TimeUnit::S);
        (0..words.len()).rev().find_map(|place| {
            let metres = match words[place..] {
                // `g_1` and `m_3` number a sensor.
                ["g" | "m" | "n", next, ..] if next.parse::<u8>().is_ok() => return None,
                ["g" | "gn" | "gs", ..] => return Some((Quantity::Acceleration, GRAVITY)),
                ["mg", ..] => return Some((Quantity::Acceleration, 1e-3 * GRAVITY)),
                ["gal", ..] => return Some((Quantity::Acceleration, 0.01)),
                ["ms2" | "mps2"] | ["ms", "2"] => return Some((Quantity::Acceleration, 1.0)),
                ["ips"] => return Some((Quantity::Velocity, 0.0254)),
                ["n" | "newton"] if place > 0 => return Some((Quantity::Force, 1.0)),
                // `Analog In` is an input.
                ["in", next, ..] if is_second(next.trim_end_matches('2')) => 0.0254,
                [word, ..] => LENGTHS.iter().find(|known| known.0 == word)?.1,
                [] => return None,
            };
            let quantity = match words[place + 1..] {
                [time, "s" | "sec" | "2", ..] if is_second(time) => Quantity::Acceleration,
                [time, ..] if time.strip_suffix('2').is_some_and(is_second) => {
                    Quantity::Acceleration
                }
                [time, ..] if is_second(time.trim_end_matches('1')) => Quantity::Velocity,
                _ => Quantity::Displacement,
            };
            Some((quantity, metres))
        })
    }
}
