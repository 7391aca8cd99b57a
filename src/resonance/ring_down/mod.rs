//! Finds the free decays in a recording, and fits them.
//!
//! Nothing is known beforehand, not even the time scale. So [`search`] looks for a [`burst`] in each
//! octave, and cuts it where an [`excitation`] acts. [`selection`] decides which modes a stretch
//! holds and whether they are [`nonlinear`], and [`decay`] whether each is a free decay
//! and no [`rattle`]. Their sizes are then taken at one [`onset`].
//!
//! A *row* is one value of the recording after decimation, and the *misfit* is what a fit leaves over.

mod burst;
mod decay;
mod error;
mod excitation;
mod forced;
mod nonlinear;
mod onset;
mod rattle;
mod search;
mod selection;
mod statistics;

use std::f64::consts::TAU;

use decay::Decay;
pub use error::RingDownError;
use search::Octaves;

/// A mode that is asked for may lie this factor away.
const NEAR: f64 = 1.2;

/// The mode that lasts in a recorded ring-down: `amplitude·exp(−δ·t)·cos(ω·t + φ)`.
///
/// Each uncertainty is one standard deviation. It follows from what the fit leaves over near the
/// mode's frequency, so it grows with coloured noise and with a decay that is not exponential.
///
/// ```
/// use stillpoint::resonance::RingDown;
///
/// let ringing = |t: f64| (-4.0 * t).exp() * (std::f64::consts::TAU * 27.0 * t).sin();
/// let samples: Vec<f64> = (0..2000).map(|n| ringing(f64::from(n) / 1000.0)).collect();
/// let fit = RingDown::fit(&samples, 1000.0)?;
/// assert!((fit.frequency_hz - 27.0).abs() < 1e-3);
/// assert!((fit.decay_per_s - 4.0).abs() < 1e-3);
/// # Ok::<(), stillpoint::resonance::RingDownError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RingDown {
    /// The damped frequency, `ω/2π`.
    pub frequency_hz: f64,
    /// The uncertainty of the frequency.
    pub frequency_uncertainty_hz: f64,
    /// The rate `δ` at which the ringing fades.
    pub decay_per_s: f64,
    /// The uncertainty of the decay.
    pub decay_uncertainty_per_s: f64,
    /// The mode's amplitude at `start_s`, in the samples' unit.
    pub amplitude: f64,
    /// Where the fitted stretch starts, from the first sample.
    pub start_s: f64,
    /// Where it ends.
    pub end_s: f64,
    /// The share of the stretch's variance, drift apart, that the fit explains.
    pub explained: f64,
    /// The frequencies of other decays in the recording, the strongest first.
    pub other_frequencies_hz: Vec<f64>,
    /// Those other decays, in the same order.
    pub further_modes: Vec<FurtherMode>,
    /// Present if the frequency or the decay changes as the ringing fades. They are then averages,
    /// and their uncertainties include the change.
    pub nonlinearity: Option<Nonlinearity>,
    curve: Vec<f64>,
}

/// Another mode in a [`RingDown`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FurtherMode {
    /// The damped frequency.
    pub frequency_hz: f64,
    /// The uncertainty of the frequency.
    pub frequency_uncertainty_hz: f64,
    /// The rate at which it fades.
    pub decay_per_s: f64,
    /// The uncertainty of the decay.
    pub decay_uncertainty_per_s: f64,
    /// The damping as a share of critical damping.
    pub damping_ratio: f64,
    /// Its amplitude over the first mode's, in the recorded signal, as the ringing starts.
    pub relative_amplitude: f64,
}

/// How a mode changes while its amplitude falls: each pair is at the start and at the end.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Nonlinearity {
    /// The damped frequency.
    pub frequency_hz: [f64; 2],
    /// The rate at which the ringing fades.
    pub decay_per_s: [f64; 2],
}

impl RingDown {
    /// Fits evenly spaced samples of any quantity that is proportional to the motion.
    ///
    /// The decay may start anywhere, also after a move. Offset, drift, hum and other modes do not
    /// disturb the fit. Of several modes, the one with the greatest area under its envelope is first.
    pub fn fit(samples: &[f64], rate_hz: f64) -> Result<Self, RingDownError> {
        let mut decays = free_decays(samples, rate_hz)?;
        let first = decays.remove(0);
        let has_slower_mode = decays
            .iter()
            .any(|other| other.pole.im < first.pole.im && other.size > first.size);
        if !has_slower_mode && first.is_overshadowed_in(samples) {
            return Err(RingDownError::Overshadowed(first.pole.im * rate_hz / TAU));
        }
        Ok(Self::new(first, &decays, rate_hz))
    }

    /// Like [`Self::fit`], but the first mode is the one nearest to `frequency_hz`, within 20 %.
    pub fn fit_near(
        samples: &[f64],
        rate_hz: f64,
        frequency_hz: f64,
    ) -> Result<Self, RingDownError> {
        let mut decays = free_decays(samples, rate_hz)?;
        let hertz = |index: usize| decays[index].pole.im * rate_hz / TAU;
        let distance = |index: usize| (hertz(index) / frequency_hz).ln().abs();
        let nearest = (0..decays.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        match nearest.unwrap_or_default() {
            index if distance(index) <= NEAR.ln() => {
                Ok(Self::new(decays.remove(index), &decays, rate_hz))
            }
            index => Err(RingDownError::NoSuchMode {
                wanted_hz: frequency_hz,
                nearest_hz: hertz(index),
            }),
        }
    }

    fn new(first: Decay, others: &[Decay], rate_hz: f64) -> Self {
        let hertz = |rad_per_sample: f64| rad_per_sample * rate_hz / TAU;
        let further = |other: &Decay| FurtherMode {
            frequency_hz: hertz(other.pole.im),
            frequency_uncertainty_hz: hertz(other.uncertainty().im),
            decay_per_s: -other.pole.re * rate_hz,
            decay_uncertainty_per_s: other.uncertainty().re * rate_hz,
            damping_ratio: -other.pole.re / other.pole.norm(),
            relative_amplitude: other.size / first.size,
        };
        let notable = first.variation.filter(|variation| variation.is_notable());
        Self {
            frequency_hz: hertz(first.pole.im),
            frequency_uncertainty_hz: hertz(first.uncertainty().im),
            decay_per_s: -first.pole.re * rate_hz,
            decay_uncertainty_per_s: first.uncertainty().re * rate_hz,
            amplitude: first.amplitude,
            start_s: first.start / rate_hz,
            end_s: (first.start + first.length) / rate_hz,
            explained: first.explained,
            other_frequencies_hz: others.iter().map(|other| hertz(other.pole.im)).collect(),
            further_modes: others.iter().map(further).collect(),
            nonlinearity: notable.map(|variation| Nonlinearity {
                frequency_hz: variation.ends.map(|pole| hertz(pole.im)),
                decay_per_s: variation.ends.map(|pole| -pole.re * rate_hz),
            }),
            curve: first.curve,
        }
    }

    /// The damping as a share of critical damping, `δ/ω₀`.
    pub fn damping_ratio(&self) -> f64 {
        self.decay_per_s / self.natural_rad_per_s()
    }

    /// The uncertainty of the damping ratio.
    pub fn damping_ratio_uncertainty(&self) -> f64 {
        let by_frequency = self.damping_ratio() * TAU * self.frequency_uncertainty_hz;
        self.decay_uncertainty_per_s.hypot(by_frequency) / self.natural_rad_per_s()
    }

    /// Times and values of the whole fitted model, with its offset, drift and other modes.
    pub fn curve(&self) -> impl Iterator<Item = (f64, f64)> {
        let step_s = (self.end_s - self.start_s) / (self.curve.len() - 1) as f64;
        let point = move |(row, &value)| (self.start_s + row as f64 * step_s, value);
        self.curve.iter().enumerate().map(point)
    }

    fn natural_rad_per_s(&self) -> f64 {
        self.decay_per_s.hypot(TAU * self.frequency_hz)
    }
}

/// At least one decay, the one with the greatest area first.
fn free_decays(samples: &[f64], rate_hz: f64) -> Result<Vec<Decay>, RingDownError> {
    error::check(samples, rate_hz)?;
    let octaves = Octaves::new(samples);
    let (rows, stride) = octaves.at_most(forced::MOST_ROWS);
    let row_s = stride as f64 / rate_hz;
    if let Some(frequencies) = forced::sweep(rows) {
        let [from_hz, peak_hz, to_hz] = frequencies.map(|frequency| frequency / TAU / row_s);
        return Err(RingDownError::Sweep {
            from_hz,
            to_hz,
            peak_hz,
        });
    }
    let decays = octaves.decays();
    if decays.is_empty() {
        let knock = forced::knock(rows).map(|row| RingDownError::Knock(row as f64 * row_s));
        return Err(knock.unwrap_or(RingDownError::NoDecay));
    }
    Ok(decays)
}

#[cfg(test)]
mod tests;
