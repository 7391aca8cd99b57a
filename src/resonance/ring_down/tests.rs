use super::*;
use crate::resonance::seeded::{gaussian, rounds};

mod families;
mod rattles;
mod taps;

/// A tap at `t = 0`.
fn tap(t: f64, frequency_hz: f64, decay_per_s: f64) -> f64 {
    if t < 0.0 {
        0.0
    } else {
        (-decay_per_s * t).exp() * (TAU * frequency_hz * t).sin()
    }
}

fn record(
    rate_hz: f64,
    duration_s: f64,
    noise: f64,
    seed: u64,
    signal: impl Fn(f64) -> f64,
) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let sample = |n| signal(n as f64 / rate_hz) + noise * gaussian(&mut random);
    (0..(rate_hz * duration_s) as usize).map(sample).collect()
}

#[test]
fn the_decay_is_found_past_whatever_else_is_recorded() {
    let main = |t: f64| tap(t - 0.7, 27.0, 4.0);
    let pulled =
        |t: f64| (-4.0 * (t - 0.7).max(0.0)).exp() * (TAU * 27.0 * (t - 0.7).max(0.0)).cos();
    let cases: [(&str, &dyn Fn(f64) -> f64); 14] = [
        ("silence", &main),
        ("no silence", &|t| main(t + 0.71)),
        ("offset and drift", &|t| main(t) + 500.0 + 8.0 * t),
        ("warming up", &|t| main(t) + 3.0 * (-t / 2.0).exp()),
        ("a higher mode", &|t| {
            main(t) + 2.0 * tap(t - 0.7, 95.0, 30.0)
        }),
        ("a lower mode that fades fast", &|t| {
            main(t) + 1.5 * tap(t - 0.7, 11.0, 12.0)
        }),
        ("a close mode", &|t| main(t) + 0.5 * tap(t - 0.7, 31.0, 5.0)),
        ("hum", &|t| main(t) + 0.2 * (TAU * 50.0 * t).sin()),
        ("pull and release", &pulled),
        ("a second tap", &|t| main(t) + 0.6 * main(t - 0.51)),
        ("an earlier tap", &|t| main(t) + 0.3 * main(t + 0.55)),
        ("a glitch", &|t| {
            main(t)
                + if (0.2..0.2004).contains(&t) {
                    200.0
                } else {
                    0.0
                }
        }),
        ("clipping", &|t| main(t).clamp(-0.4, 0.4)),
        ("shaken, then let go", &|t| {
            main(t) + (t / 0.7).powi(2) * f64::from(t < 0.7) * (TAU * 27.0 * (t - 0.7)).sin()
        }),
    ];
    for (name, signal) in cases {
        for seed in 0..rounds(2) {
            let mut samples = record(2500.0, 3.0, 0.005, seed, signal);
            if name == "clipping" {
                samples
                    .iter_mut()
                    .for_each(|sample| *sample = sample.clamp(-0.38, 0.38));
            }
            let fit = RingDown::fit(&samples, 2500.0).expect(name);
            assert!(
                (fit.frequency_hz - 27.0).abs() < 0.02,
                "{name}: {}",
                fit.frequency_hz
            );
            assert!(
                (fit.decay_per_s - 4.0).abs() < 0.08,
                "{name}: {}",
                fit.decay_per_s
            );
        }
    }
}

#[test]
fn the_stated_uncertainty_is_the_real_one_at_any_rate_and_damping() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut between = |least: f64, greatest: f64| least * (greatest / least).powf(random.f64());
    let mut squares = Vec::new();
    for seed in 0..rounds(150) {
        let (rate_hz, ratio) = (between(2.3, 300.0), between(0.002, 0.25));
        let (decay, silence_s, duration_s) =
            (TAU * ratio, between(0.01, 50.0), between(12.0, 200.0));
        let noise = between(1e-6, 0.01);
        let samples = record(rate_hz, silence_s + duration_s, noise, seed, |t| {
            1e-6 + tap(t - silence_s, 1.0, decay)
        });
        let case =
            format!("seed {seed}: {rate_hz} Hz, {ratio}, {silence_s} s, {duration_s} s, {noise}");
        let fit = RingDown::fit(&samples, rate_hz).expect(&case);
        let errors = [
            (fit.frequency_hz - 1.0) / fit.frequency_uncertainty_hz,
            (fit.decay_per_s - decay) / fit.decay_uncertainty_per_s,
        ];
        assert!(
            errors.iter().all(|error| error.abs() < 6.0),
            "{case}: {errors:?}"
        );
        assert!(fit.other_frequencies_hz.is_empty(), "{case}");
        squares.extend(errors.map(|error| error * error));
    }
    let rms = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    assert!((0.8..1.25).contains(&rms), "{rms}");
}

#[test]
fn the_lasting_mode_wins_over_a_louder_one() {
    let signal = |t: f64| 0.02 * tap(t - 0.5, 440.0, 0.2) + 0.11 * tap(t - 0.5, 90.0, 13.0);
    let fit = RingDown::fit(&record(1e4, 5.0, 4e-4, 1, signal), 1e4).unwrap();
    assert!((fit.frequency_hz - 440.0).abs() < 0.001 && (fit.decay_per_s - 0.2).abs() < 0.002);
    assert!((fit.amplitude - 0.02).abs() < 2e-4 && (fit.start_s - 0.5).abs() < 0.02);
    assert!(matches!(fit.other_frequencies_hz[..], [other] if (other - 90.0).abs() < 0.1));
    assert!(
        fit.curve()
            .all(|(t, value)| (value - signal(t)).abs() < 1e-3)
    );
}

#[test]
fn a_decay_below_the_noise_of_single_samples_is_found() {
    let samples = record(2e5, 2.0, 2.0, 1, |t| tap(t - 0.3, 27.0, 4.0));
    let fit = RingDown::fit(&samples, 2e5).unwrap();
    assert!((fit.frequency_hz - 27.0).abs() < 0.1 && (fit.decay_per_s - 4.0).abs() < 0.5);
}

#[test]
fn noise_of_any_colour_is_refused() {
    // Each as the two coefficients of a recursion on white noise.
    let colours = [
        ("white", [0.0, 0.0]),
        ("smooth", [0.9, 0.0]),
        ("wandering", [1.0, 0.0]),
        ("rumbling", [1.85, -0.95]),
        ("swerving", [2.0, -1.0]),
    ];
    let mut believed = Vec::new();
    for seed in 0..rounds(40) {
        for (name, [last, before]) in colours {
            let mut samples = record(1.0, f64::from(30 << (seed % 10)), 1.0, seed, |_| 0.0);
            for n in 2..samples.len() {
                samples[n] += last * samples[n - 1] + before * samples[n - 2];
            }
            if RingDown::fit(&samples, 1.0).is_ok() {
                believed.push((name, seed, samples.len()));
            }
        }
    }
    // Rumble is a resonance that noise drives, and now and then it does ring down freely.
    assert!(
        believed.iter().all(|case| case.0 == "rumbling"),
        "{believed:?}"
    );
    assert!(100 * believed.len() as u64 <= rounds(40), "{believed:?}");
}

#[test]
fn what_is_no_ring_down_is_refused() {
    let cases: [(&str, &dyn Fn(f64) -> f64); 7] = [
        ("a steady tone", &|t| tap(t, 27.0, 0.0)),
        ("a growing tone", &|t| tap(t, 27.0, -1.0)),
        ("a step", &|t| f64::from(t > 0.4)),
        ("a creep", &|t| (-5.0 * t).exp()),
        ("a square wave", &|t| tap(t, 7.3, 0.0).signum()),
        ("two periods", &|t| tap(t, 2.0, 0.3)),
        ("two periods and a higher mode", &|t| {
            tap(t, 2.0, 0.3) + 0.2 * tap(t, 40.0, 8.0)
        }),
    ];
    for (name, signal) in cases {
        for noise in [0.0, 0.01] {
            let fit = RingDown::fit(&record(2000.0, 1.0, noise, 1, signal), 2000.0);
            assert!(
                fit.is_err(),
                "{name}: {:?}",
                fit.map(|fit| (fit.frequency_hz, fit.decay_per_s))
            );
        }
    }
}

#[test]
fn bad_input_is_named() {
    let error = |samples: &[f64], rate_hz| RingDown::fit(samples, rate_hz).unwrap_err();
    assert_eq!(error(&[1.0; 99], 0.0), RingDownError::Rate(0.0));
    assert_eq!(error(&[1.0; 5], 1.0), RingDownError::TooFewSamples(5));
    assert_eq!(error(&[1.0; 99], 1.0), RingDownError::Constant(1.0));
    assert_eq!(
        error(&[1e200; 99], 1.0),
        RingDownError::Sample {
            index: 0,
            value: 1e200
        }
    );
}
