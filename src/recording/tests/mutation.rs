use std::fmt::Write;

use super::*;
use crate::recording::cell::Decimal;
use crate::recording::lines::Separator;

/// Damages sound files at random. Whatever comes of it must be a message or a sound recording.
#[test]
fn no_mutation_panics() {
    const PIECES: [&str; 24] = [
        "\n",
        "\r",
        ",",
        ";",
        "\t",
        " ",
        "\"",
        ".",
        "-",
        "e",
        "e308",
        "e-320",
        ":",
        "#",
        "\0",
        "µ",
        "−",
        "\u{a0}",
        "nan",
        "(ms)",
        "99999999999999999999",
        "0",
        "\u{feff}",
        "1.234",
    ];
    let ringing = |row: usize, x: f64| x * (-0.02 * row as f64).exp();
    let seeds = [
        plain(),
        file("Zeit;Weg\n[ms];[µm]\n", |row, x| {
            format!("{};{:.3}", 2 * row, ringing(row, x)).replace('.', ",")
        }),
        file("", |row, x| {
            format!("12:00:00.{:03} {:.3e} 7", 2 * row, ringing(row, x))
        }),
        file("", |row, x| format!("\t{:.2}\r", ringing(row, x))),
        file(
            "X,CH1,Start,Increment,\nSequence,Volt,0,2e-3\n",
            |row, x| format!("{row},{:.2e},", ringing(row, x)),
        ),
        file("", |row, x| {
            format!(
                "{0},base,{1:.2}\n{0},slider,3",
                seconds(row),
                ringing(row, x)
            )
        }),
        file("", |_, x| format!("{x}")).replace('\n', ","),
        layouts::plain_uff(),
    ]
    .map(String::into_bytes);
    let seeds = [
        &seeds[..],
        &[
            layouts::wav(2, |row, _| value(row) as f32),
            layouts::WORKBOOK.to_vec(),
        ],
    ]
    .concat();
    let scale = std::env::var("STILLPOINT_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let (mut accepted, mut message) = (0, String::new());
    for seed in 0..1000 * scale {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = random.choice(&seeds).unwrap().clone();
        for _ in 0..random.usize(1..6) {
            mutate(
                &mut bytes,
                random.choice(PIECES).unwrap().as_bytes(),
                &mut random,
            );
        }
        let options = Options {
            rate_hz: random.bool().then_some(500.0),
            separator: random
                .choice(<Separator as clap::ValueEnum>::value_variants())
                .copied()
                .filter(|_| seed % 8 == 0),
            decimal: random
                .choice([None, None, None, Some(Decimal::Point), Some(Decimal::Comma)])
                .unwrap(),
            ..Options::default()
        };
        match Recording::parse(&bytes, &options, spreadsheet::as_text) {
            Ok(recording) => {
                assert!(recording.samples.len() <= bytes.len() + 1, "seed {seed}");
                if let Ok(fit) =
                    crate::resonance::RingDown::fit(&recording.samples, recording.rate_hz)
                {
                    assert!(
                        fit.frequency_hz > 0.0 && fit.damping_ratio_uncertainty().is_finite(),
                        "seed {seed}"
                    );
                    accepted += 1;
                }
            }
            Err(error) => {
                message.clear();
                write!(message, "{error}").unwrap();
                assert!(
                    !message.contains(char::is_control),
                    "seed {seed}: {message:?}"
                );
            }
        }
    }
    assert!(
        accepted > 20,
        "the mutations leave too little to test the fit with: {accepted}"
    );
}

fn mutate(bytes: &mut Vec<u8>, piece: &[u8], random: &mut fastrand::Rng) {
    let start = random.usize(..=bytes.len());
    let end = bytes.len().min(start + random.usize(..40));
    match random.u8(..8) {
        0 => bytes.truncate(start),
        1 => _ = bytes.drain(start..end),
        2 => bytes.extend_from_within(start..),
        3 => bytes.insert(start, random.u8(..)),
        4 => {
            let old = bytes.get(start).copied();
            *bytes = bytes
                .split(|&byte| Some(byte) == old)
                .collect::<Vec<_>>()
                .join(piece);
        }
        _ => _ = bytes.splice(start..start, piece.iter().copied()),
    }
}
