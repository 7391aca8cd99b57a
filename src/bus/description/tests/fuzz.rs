//! Seeded mutation of ESI files. `STILLPOINT_FUZZ` multiplies the work.

use fastrand::Rng;

use super::{DRIVES, MODULAR, read_all};
use crate::bus::description::Slot;

fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("STILLPOINT_FUZZ").map_or(1, |text| text.parse().unwrap())
}

/// One of the test files with a few values or lines changed, which mostly leaves it well-formed.
pub fn mutated_esi(random: &mut Rng) -> String {
    const VALUES: [&str; 18] = [
        "",
        "0",
        "1",
        "-1",
        "3",
        "255",
        "256",
        "#x1600",
        "#x1A01",
        "#x1C12",
        "#x6040",
        "#xF030",
        "#xFFFF",
        "#xFFFFFFFF",
        "-2147483648",
        "LIST",
        "Inputs",
        "é",
    ];
    let original = if random.bool() { DRIVES } else { MODULAR };
    let mut lines: Vec<String> = original.lines().map(String::from).collect();
    for _ in 0..random.usize(1..5) {
        let (at, other) = (random.usize(..lines.len()), random.usize(..lines.len()));
        let line = &mut lines[at];
        let values = (line.match_indices('>').map(|(at, _)| (at + 1, '<')))
            .chain(line.match_indices("=\"").map(|(at, _)| (at + 2, '"')))
            .filter_map(|(start, end)| Some(start..start + line[start..].find(end)?));
        match (random.u8(..10), random.choice(values.collect::<Vec<_>>())) {
            (0, _) => line.clear(),
            (1, _) => lines[at] = lines[other].clone(),
            (_, Some(value)) => line.replace_range(value, random.choice(VALUES).unwrap()),
            (_, None) => {}
        }
    }
    lines.join("\n")
}

fn mutate_bytes(random: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..bytes.len());
        match random.u8(..8) {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, random.u8(..)),
            2..=4 => bytes[at] = random.choice(*b"\0\xFF<>&\"/#").unwrap(),
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
    }
}

#[test]
fn a_mutated_file_gives_descriptions_or_a_one_line_error() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in seeds(2_000) {
        let mut random = Rng::with_seed(seed);
        let mut bytes = mutated_esi(&mut random).into_bytes();
        if random.u8(..4) == 0 {
            mutate_bytes(&mut random, &mut bytes);
        }
        match read_all(&bytes) {
            Ok(devices) => {
                accepted += 1;
                let fitted = devices
                    .iter()
                    .map(|it| it.with_modules(Slot::default_module));
                assert!(
                    fitted
                        .flat_map(|it| it.pdos)
                        .all(|it| it.entries.len() < 256),
                    "seed {seed}"
                );
            }
            Err(error) => {
                refused += 1;
                assert!(!error.to_string().contains(char::is_control), "seed {seed}");
            }
        }
    }
    assert!(
        accepted > refused / 4 && refused > accepted / 4,
        "{accepted} to {refused}"
    );
}
