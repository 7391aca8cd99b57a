//! Seeded families of rattles: bursts of noise, with no ringing in them.

use super::families::{Case, all_right, described};
use super::*;

/// Adds bursts of white noise from `from` on, which stop dead, swell and ebb, or fade.
fn add_rattles(case: &mut Case, samples: &mut [f64], from: usize) -> String {
    let (length, shape) = (case.between(8.0, 300.0), case.random.u8(..3));
    let envelope = |x: f64| match shape {
        0 => f64::from(x < 1.0),
        1 => (TAU / 2.0 * x.min(1.0)).sin(),
        _ => (-3.0 * x).exp(),
    };
    let bursts = case.random.u8(1..=3);
    for _ in 0..bursts {
        let start = case.random.usize(from..samples.len() - 400);
        for (n, sample) in samples[start..].iter_mut().enumerate() {
            *sample += envelope(n as f64 / length) * gaussian(&mut case.random);
        }
    }
    format!("{bursts} of {length:.0} samples in shape {shape}")
}

#[test]
fn a_rattle_is_refused() {
    let trials = rounds(300);
    let believed: Vec<_> = (0..trials)
        .filter_map(|seed| {
            let mut case = Case::new(seed);
            let mut samples = record(1.0, 2000.0, case.noise, seed, |_| 9.81);
            let what = add_rattles(&mut case, &mut samples, 50);
            let fit = RingDown::fit(&samples, 1.0);
            fit.is_ok().then(|| format!("{what}: {}", described(&fit)))
        })
        .collect();
    // Now and then, a handful of random samples are a damped sine.
    assert!(100 * believed.len() as u64 <= trials, "{believed:#?}");
}

#[test]
fn a_rattle_adds_no_mode_to_a_tap() {
    all_right(|case| {
        let (hz, seed) = (case.between(0.03, 0.1), case.random.u64(..));
        let mut samples = record(1.0, 3000.0, case.noise, seed, |t| tap(t - 100.0, hz, 0.004));
        let what = add_rattles(case, &mut samples, 1500);
        let fit = RingDown::fit(&samples, 1.0);
        let is_right = fit.as_ref().is_ok_and(|fit| {
            (fit.frequency_hz / hz - 1.0).abs() < 0.003 && fit.further_modes.is_empty()
        });
        (is_right, format!("{hz:.4} Hz, {what}: {}", described(&fit)))
    });
}
