//! Fits a trace's response to its target, as the daemon fits a probe.

use crate::config::AxisConfig;
use crate::recording::{Quantity, Recording};
use crate::resonance::{
    Estimate, Model, Observation, RejectReason, RingDown, Setup, Signal, fit_probe,
};

/// So many periods after the last move are fitted.
const LISTEN_PERIODS: f64 = 40.0;
/// The fit finds a mode within a factor of two of its guess, so these multiples of the configured
/// frequency cover a tenth of it to twenty times it.
const GUESSES: [f64; 5] = [1.0, 3.0, 1.0 / 3.0, 9.0, 1.0 / 6.0];

/// The model, or why there is none; nothing if the recording has no target that moves.
///
/// `decay` is the recording's free decay. It is the first guess, and the result must agree with it.
pub fn fit(
    recording: &Recording,
    quantity: Option<Quantity>,
    axis: &AxisConfig,
    decay: Option<&RingDown>,
    mode_hz: Option<f64>,
) -> Option<Result<Estimate, String>> {
    let trace = recording.trace.as_ref()?;
    let last_move = trace
        .target_m
        .windows(2)
        .rposition(|pair| pair[0] != pair[1])?;
    let signals: &[Signal] = match quantity {
        Some(Quantity::Displacement) => &[Signal::Displacement],
        Some(Quantity::Acceleration) => &[Signal::Acceleration],
        Some(Quantity::Force) => &[Signal::Force],
        Some(Quantity::Velocity) => return Some(Err("the signal is a velocity".to_owned())),
        None => &[Signal::Displacement, Signal::Acceleration],
    };
    let masses = axis.model.first();
    let guesses_hz = match decay.map(|decay| decay.frequency_hz).or(mode_hz) {
        Some(guess_hz) => vec![guess_hz],
        None => GUESSES
            .map(|factor| factor * masses.frequency_hz())
            .to_vec(),
    };
    let attempt = |guess_hz: f64, signal: Signal, unit: f64| {
        let guess: Model = masses
            .with_frequency(guess_hz, 0.02)
            .unwrap_or(masses)
            .into();
        let limits = axis.limits;
        let setup = Setup {
            settings: axis.estimator.clone(),
            commissioned: guess,
            signal: Some(signal).filter(|&signal| signal != Signal::Force),
            cycle_s: recording.rate_hz.recip(),
            count_m: axis.counts_per_m.recip(),
            tolerance_m: axis.axis.tolerance_m,
            limits: (
                limits.velocity_m_per_s,
                limits.acceleration_m_per_s2,
                limits.jerk_m_per_s3,
            ),
        };
        let observe = |row: usize| {
            let value = Some(unit * recording.samples[row]);
            Observation {
                cycle: row as u64,
                target_m: trace.target_m[row],
                position_m: trace.position_m.as_ref().unwrap_or(&trace.target_m)[row],
                base: value.filter(|_| signal != Signal::Force),
                force_n: value.filter(|_| signal == Signal::Force),
                is_disturbed: false,
            }
        };
        let end =
            last_move.saturating_add((LISTEN_PERIODS * recording.rate_hz / guess_hz) as usize);
        let observations: Vec<_> = (0..end.min(recording.samples.len())).map(observe).collect();
        fit_probe(&setup, &guess, &observations)
    };

    let tries = guesses_hz
        .iter()
        .flat_map(|&guess_hz| signals.iter().map(move |&signal| (guess_hz, signal)));
    let mut rejections = Vec::new();
    let found = tries.clone().find_map(|(guess_hz, signal)| {
        attempt(guess_hz, signal, trace.signal_unit)
            .map_err(|why| rejections.push(why))
            .ok()
    });
    // Neither the poles nor the shares depend on the signal's unit, which a file seldom states.
    let rescaled = || {
        tries
            .zip(&rejections)
            .find_map(|((guess_hz, signal), why)| match why {
                RejectReason::Gain { gain, .. } => {
                    attempt(guess_hz, signal, trace.signal_unit / gain).ok()
                }
                _ => None,
            })
    };
    Some(match found.or_else(rescaled) {
        Some(estimate) => agreeing(estimate, decay, mode_hz),
        None => Err(rejections.first()?.to_string()),
    })
}

/// Passes an estimate whose first mode is the one that was asked for, and that has the mode of the
/// free decay.
fn agreeing(
    estimate: Estimate,
    decay: Option<&RingDown>,
    mode_hz: Option<f64>,
) -> Result<Estimate, String> {
    let first_hz = estimate.model.first().frequency_hz();
    let is_chosen = mode_hz.is_none_or(|hz| {
        let distance = |frequency_hz: f64| (frequency_hz / hz).ln().abs();
        distance(first_hz) < 0.2
            && estimate
                .model
                .modes()
                .all(|mode| distance(mode.frequency_hz) >= distance(first_hz))
    });
    let has_decay = decay.is_none_or(|decay| {
        let margin_hz = 0.03 * decay.frequency_hz + 5.0 * decay.frequency_uncertainty_hz;
        estimate
            .model
            .modes()
            .any(|mode| (mode.frequency_hz - decay.frequency_hz).abs() < margin_hz)
    });
    match is_chosen && has_decay {
        true => Ok(estimate),
        false => Err(format!("it shows another mode, at {first_hz:.2} Hz")),
    }
}
