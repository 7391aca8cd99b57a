//! Seeded families of what real structures and real recordings do, at about 1 Hz.

use super::*;

/// One member of a family: its recorder, and its draw of everything else.
pub(super) struct Case {
    seed: u64,
    pub(super) random: fastrand::Rng,
    pub(super) rate_hz: f64,
    pub(super) noise: f64,
    pub(super) silence_s: f64,
}

impl Case {
    pub(super) fn new(seed: u64) -> Self {
        let random = fastrand::Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut case = Self {
            seed,
            random,
            rate_hz: 0.0,
            noise: 0.0,
            silence_s: 0.0,
        };
        (case.rate_hz, case.noise) = (case.between(8.0, 100.0), case.between(3e-4, 0.02));
        case.silence_s = case.between(0.3, 20.0);
        case
    }

    pub(super) fn between(&mut self, least: f64, greatest: f64) -> f64 {
        least * (greatest / least).powf(self.random.f64())
    }

    pub(super) fn sign(&mut self) -> f64 {
        if self.random.bool() { 1.0 } else { -1.0 }
    }

    /// Fits a signal that starts at `t = 0`, after silence.
    pub(super) fn fit(
        &self,
        duration_s: f64,
        signal: impl Fn(f64) -> f64,
    ) -> Result<RingDown, RingDownError> {
        let delayed = |t: f64| {
            if t < self.silence_s {
                0.0
            } else {
                signal(t - self.silence_s)
            }
        };
        let samples = record(
            self.rate_hz,
            self.silence_s + duration_s,
            self.noise,
            self.seed,
            delayed,
        );
        RingDown::fit(&samples, self.rate_hz)
    }
}

/// Runs a family. Each member says whether it came out right, and describes itself.
#[track_caller]
pub(super) fn all_right(member: impl Fn(&mut Case) -> (bool, String)) {
    let wrong: Vec<String> = (0..rounds(10))
        .filter_map(|seed| {
            let mut case = Case::new(seed);
            let (is_right, what) = member(&mut case);
            (!is_right).then(|| {
                format!(
                    "seed {seed}, {:.1} Hz, noise {:.4}: {what}",
                    case.rate_hz, case.noise
                )
            })
        })
        .collect();
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        wrong.join("\n")
    );
}

pub(super) fn described(fit: &Result<RingDown, RingDownError>) -> String {
    match fit {
        Ok(fit) => format!(
            "{:.5} ± {:.5} Hz, {:.5} ± {:.5} /s from {:.1} to {:.1} s, nonlinear {}, further {:.4?}",
            fit.frequency_hz,
            fit.frequency_uncertainty_hz,
            fit.decay_per_s,
            fit.decay_uncertainty_per_s,
            fit.start_s,
            fit.end_s,
            fit.nonlinearity.is_some(),
            fit.other_frequencies_hz
        ),
        Err(error) => format!("{error:?}"),
    }
}

/// Whether the fit is of one mode at 1 Hz with this decay, within five of its standard deviations,
/// and those are small.
fn is_one_mode(fit: &Result<RingDown, RingDownError>, decay: f64) -> bool {
    fit.as_ref().is_ok_and(|fit| {
        (fit.frequency_hz - 1.0).abs() < 5.0 * fit.frequency_uncertainty_hz + 1e-5
            && (fit.decay_per_s - decay).abs() < 5.0 * fit.decay_uncertainty_per_s + 1e-3 * decay
            && fit.decay_uncertainty_per_s < 0.1 * decay
            && fit.further_modes.is_empty()
    })
}

#[test]
fn a_frequency_that_shifts_with_the_amplitude_is_averaged() {
    all_right(|case| {
        let (shift, power) = (
            case.sign() * case.between(0.003, 0.05),
            f64::from(case.random.u8(1..=2)),
        );
        let decay = case.between(0.005, 0.06);
        let duration_s = case.between(0.8, 6.0) / decay;
        let phase = |t: f64| TAU * (t - shift * (-power * decay * t).exp_m1() / (power * decay));
        let fit = case.fit(duration_s, |t| (-decay * t).exp() * phase(t).sin());
        let is_right = fit.as_ref().is_ok_and(|fit| {
            let covers =
                |hz: f64| (fit.frequency_hz - hz).abs() < 3.0 * fit.frequency_uncertainty_hz;
            let last_hz = 1.0 + shift * (-power * decay * duration_s).exp();
            (fit.decay_per_s / decay - 1.0).abs() < 0.03
                && covers(1.0 + shift)
                && covers(last_hz)
                && fit.frequency_uncertainty_hz < shift.abs()
                && fit.nonlinearity.is_some()
                && fit.further_modes.is_empty()
        });
        (
            is_right,
            format!(
                "shift {shift:.4}^{power}, {decay:.4} /s, {duration_s:.0} s: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn dry_friction_is_averaged() {
    all_right(|case| {
        let stop_s = case.between(8.0, 200.0);
        let duration_s = stop_s * case.between(0.7, 3.0);
        let fit = case.fit(duration_s, |t| {
            (1.0 - t / stop_s).max(0.0) * (TAU * t).sin()
        });
        // The exponential that is nearest to a straight envelope falls by e² along it.
        let is_right = fit.as_ref().is_ok_and(|fit| {
            let error = (fit.decay_per_s - 2.0 / stop_s).abs();
            (fit.frequency_hz - 1.0).abs() < 0.003
                && error < (0.6 / stop_s).min(2.0 * fit.decay_uncertainty_per_s)
                && fit.nonlinearity.is_some()
                && fit.further_modes.is_empty()
        });
        (
            is_right,
            format!(
                "{:.4} /s, {stop_s:.0} of {duration_s:.0} s: {}",
                2.0 / stop_s,
                described(&fit)
            ),
        )
    });
}

#[test]
fn what_follows_the_touch_of_a_hand_is_left_out() {
    all_right(|case| {
        let decay = case.between(0.004, 0.04);
        let touch_s = case.between(0.4, 1.5) / decay;
        let (grip, bump) = (case.between(0.15, 5.0), f64::from(case.random.u8(..2)));
        let fit = case.fit(touch_s + case.random.clone().f64() * 60.0 + 3.0, |t| {
            let held = (t - touch_s).max(0.0);
            tap(t, 1.0, decay) * (-grip * held).exp() + bump * tap(held, 0.2, 2.0)
        });
        (
            is_one_mode(&fit, decay),
            format!(
                "{decay:.4} /s, {touch_s:.0} s, grip {grip:.2}, {bump}: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn both_of_two_close_modes_are_named() {
    all_right(|case| {
        let other_hz = 1.0 + case.sign() * case.between(0.05, 0.25);
        let (size, phase) = (case.between(0.2, 1.0), TAU * case.random.f64());
        let decay = case.between(0.008, 0.12);
        let other_decay = decay * case.between(1.05, 1.5);
        let duration_s = case.between(1.5, 8.0).max(50.0 * decay) / decay;
        let other = |t: f64| size * (-other_decay * t).exp() * (TAU * other_hz * t + phase).sin();
        let fit = case.fit(duration_s, |t| tap(t, 1.0, decay) + other(t));
        let is_right = fit.as_ref().is_ok_and(|fit| {
            let &[mode] = &fit.further_modes[..] else {
                return false;
            };
            (fit.frequency_hz - 1.0).abs() < 0.003
                && (fit.decay_per_s / decay - 1.0).abs() < 0.1
                && (mode.frequency_hz - other_hz).abs() < 5.0 * mode.frequency_uncertainty_hz
                && (mode.decay_per_s - other_decay).abs() < 5.0 * mode.decay_uncertainty_per_s
                && (mode.relative_amplitude / size - 1.0).abs() < 0.4
        });
        (
            is_right,
            format!(
                "{decay:.4} /s, {size:.2} at {other_hz:.3} Hz, {duration_s:.0} s: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn a_weak_fundamental_is_named_beside_loud_overtones() {
    all_right(|case| {
        let (low_hz, high_hz) = (1.0 / case.between(3.0, 9.0), case.between(2.2, 2.9));
        let (size, decay) = (case.between(0.005, 0.05), case.between(0.005, 0.03));
        case.noise = case.noise.min(size / 8.0);
        let signal = |t| {
            tap(t, 1.0, decay)
                + size * tap(t, low_hz, 0.4 * decay)
                + 0.5 * tap(t, high_hz, 5.0 * decay)
        };
        let fit = case.fit(4.0 / decay, signal);
        let is_right = fit.as_ref().is_ok_and(|fit| {
            let has = |hz: f64, size: f64| {
                fit.further_modes.iter().any(|mode| {
                    (mode.frequency_hz / hz - 1.0).abs() < 0.003
                        && (mode.relative_amplitude / size - 1.0).abs() < 0.3
                })
            };
            fit.further_modes.len() == 2 && has(low_hz, size) && has(high_hz, 0.5)
        });
        (
            is_right,
            format!(
                "{size:.3} at {low_hz:.4} Hz, {high_hz:.3} Hz, {decay:.4} /s: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn the_ringing_after_a_move_is_found() {
    all_right(|case| {
        let decay = TAU * case.between(0.005, 0.06);
        let (ramp, hold, cruise) = (
            case.between(0.2, 1.6),
            case.between(0.1, 6.0),
            case.between(0.05, 15.0),
        );
        let pole = num_complex::Complex64::new(-decay, TAU);
        let is_accelerometer = case.random.bool();
        // The response to a step in jerk: the base leans with the acceleration, and rings.
        let ringing = |t: f64| (pole * t).exp() / (pole * pole) * pole.norm_sqr() / TAU / ramp;
        let step = |t: f64| match (t > 0.0, is_accelerometer) {
            (false, _) => 0.0,
            (true, false) => (t - 2.0 * decay / pole.norm_sqr()) / ramp + ringing(t).im,
            (true, true) => (ringing(t) * pole * pole / pole.norm_sqr()).im,
        };
        let pulse = |t: f64, step: &dyn Fn(f64) -> f64| {
            step(t) - step(t - ramp) - step(t - ramp - hold) + step(t - 2.0 * ramp - hold)
        };
        let braking_s = 2.0 * ramp + hold + cruise;
        let signal = |t: f64| pulse(t, &step) - pulse(t - braking_s, &step);
        let end_s = 2.0 * braking_s - cruise;
        let residual = (0..8)
            .map(|n| signal(end_s + f64::from(n) / 8.0).abs())
            .fold(0.0, f64::max);
        case.noise *= residual;
        let fit = case.fit(
            end_s + case.random.clone().f64() * 4.0 / decay + 12.0,
            signal,
        );
        let what = format!(
            "{decay:.4} /s, {ramp:.2} + {hold:.2} + {cruise:.2} s, residual {residual:.3} at {:.1} s",
            end_s + case.silence_s
        );
        (
            is_one_mode(&fit, decay),
            format!(
                "{what}, accelerometer {is_accelerometer}: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn a_knock_is_refused_by_name() {
    all_right(|case| {
        let width_s = case.between(2.0, 30.0) / case.rate_hz;
        let half_waves = f64::from(case.random.u8(1..=3));
        case.silence_s += 3.0;
        let pulse =
            |t: f64| f64::from(t < width_s) * (TAU / 2.0 * half_waves * t / width_s + 0.3).sin();
        let fit = case.fit(20.0 + 20.0 * width_s, pulse);
        let is_right = matches!(fit, Err(RingDownError::Knock(at_s)) if (at_s - case.silence_s).abs() < 1.5 * width_s);
        (
            is_right,
            format!(
                "{half_waves} half waves in {width_s:.2} s: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn a_sweep_is_refused_by_name() {
    all_right(|case| {
        let (ratio, duration_s) = (case.between(0.01, 0.08), case.between(300.0, 2000.0));
        let mut ends = [case.between(0.1, 0.8), case.between(1.2, 2.0)];
        case.random.shuffle(&mut ends);
        case.rate_hz = case.rate_hz.min(20.0);
        let fit = case.fit(duration_s, |t| {
            let hz = ends[0] + (ends[1] - ends[0]) * t / duration_s;
            let gain = 2.0 * ratio / num_complex::Complex64::new(1.0 - hz * hz, 2.0 * ratio * hz);
            gain.norm() * (TAU * (ends[0] + hz) / 2.0 * t + gain.arg()).sin()
        });
        let is_right = matches!(fit, Err(RingDownError::Sweep { peak_hz, .. }) if (peak_hz - 1.0).abs() < 0.05);
        (
            is_right,
            format!(
                "{ends:.2?} Hz in {duration_s:.0} s, {ratio:.3}: {}",
                described(&fit)
            ),
        )
    });
}

#[test]
fn the_first_mode_can_be_chosen() {
    let samples = record(1000.0, 3.0, 0.002, 1, |t| {
        tap(t - 0.2, 190.0, 1.1) + 0.05 * tap(t - 0.2, 30.0, 0.5)
    });
    let fit = RingDown::fit_near(&samples, 1000.0, 28.0).unwrap();
    assert!((fit.frequency_hz - 30.0).abs() < 0.01 && (fit.decay_per_s - 0.5).abs() < 0.02);
    assert!((fit.further_modes[0].relative_amplitude - 20.0).abs() < 1.0);
    let refusal = RingDown::fit_near(&samples, 1000.0, 60.0).unwrap_err();
    assert!(refusal.to_string().contains("the nearest is at 30.0"));
}
