//! Seeded families of clean taps with many modes.

use super::families::{Case, all_right, described};
use super::*;

/// A mode whose decay and frequency rise with its amplitude, as those of a bolted structure do.
struct Bolted {
    hz: f64,
    decay: f64,
    size: f64,
    phase: f64,
    /// The share by which the decay is greater at the tap.
    drag: f64,
    /// The same for the frequency.
    shift: f64,
}

impl Bolted {
    fn new(case: &mut Case, hz: f64, decay: f64, size: f64) -> Self {
        Self {
            hz: hz * case.between(0.93, 1.07),
            decay,
            size,
            phase: case.random.f64(),
            drag: case.between(0.1, 0.6),
            shift: case.sign() * case.between(0.001, 0.008),
        }
    }

    fn at(&self, t: f64) -> f64 {
        let lost = -(-self.decay * t).exp_m1();
        let turns = self.hz * (t + self.shift * lost / self.decay) + self.phase;
        let envelope = self.size * (1.0 - lost) / (1.0 + self.drag * lost);
        f64::from(t >= 0.0) * envelope * (TAU * turns).sin()
    }
}

/// Whether the first of `modes` is found first, and the others in their sizes at the tap.
fn has_sizes(fit: &Result<RingDown, RingDownError>, modes: &[Bolted]) -> (bool, String) {
    let is_right = fit.as_ref().is_ok_and(|fit| {
        let is_named = |mode: &Bolted| {
            fit.further_modes.iter().any(|found| {
                (found.frequency_hz / mode.hz - 1.0).abs() < 0.01
                    && (found.relative_amplitude / mode.size - 1.0).abs() < 0.25
            })
        };
        (fit.frequency_hz / modes[0].hz - 1.0).abs() < 0.01 && modes[1..].iter().all(is_named)
    });
    let truth: Vec<_> = modes.iter().map(|m| (m.hz, m.decay, m.size)).collect();
    let further = fit.iter().flat_map(|fit| &fit.further_modes);
    let sizes: Vec<_> = further.map(|mode| mode.relative_amplitude).collect();
    let what = format!("{truth:.4?}: {} of {sizes:.4?}", described(fit));
    (is_right, what)
}

/// A main mode, a louder one that fades fast, and weak ones on either side.
fn structure(case: &mut Case) -> [Bolted; 5] {
    let decay = case.between(0.012, 0.025);
    (case.rate_hz, case.noise) = (case.between(20.0, 30.0), case.between(2e-5, 1e-3));
    [
        (1.0, 1.0, 1.0),
        (7.0, 6.0, 1.3),
        (3.7, 1.3, 0.13),
        (0.225, 2.0, 0.07),
        (0.13, 1.2, 0.015),
    ]
    .map(|(hz, faster, size)| Bolted::new(case, hz, faster * decay, size))
}

#[test]
fn the_modes_of_a_clean_tap_are_compared_at_the_tap() {
    all_right(|case| {
        let modes = structure(case);
        // A recorder that the tap triggers has no silence.
        case.silence_s *= f64::from(case.random.u8(..2));
        let duration_s = case.between(5.0, 8.0) / modes[0].decay;
        let fit = case.fit(duration_s, |t| modes.iter().map(|mode| mode.at(t)).sum());
        has_sizes(&fit, &modes)
    });
}

#[test]
fn the_modes_of_two_taps_are_compared_at_the_same_one() {
    all_right(|case| {
        let modes = structure(case);
        let (second_s, size) = (
            case.between(5.0, 7.0) / modes[0].decay,
            case.between(0.3, 3.0),
        );
        let both = |mode: &Bolted, t| mode.at(t) + size * mode.at(t - second_s);
        let duration_s = second_s * case.between(1.4, 2.0);
        let fit = case.fit(duration_s, |t| modes.iter().map(|m| both(m, t)).sum());
        has_sizes(&fit, &modes)
    });
}
