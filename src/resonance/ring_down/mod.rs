//! Finds a free decay in a recording, and fits it.
//!
//! Nothing is known beforehand, not even the time scale. So each octave is searched for bursts,
//! each burst is fitted, and the mode that rings most is the answer. Every octave has half the
//! rows of the one above, which keeps time and memory linear in the recording's length.

mod burst;
mod decay;

use std::borrow::Cow;
use std::f64::consts::TAU;

use crate::resonance::fit::decimator::Decimator;
use burst::{Band, Burst};
use decay::{Decay, LEAST_PERIODS, Rows};

/// The fewest samples that can hold a decay.
const LEAST_SAMPLES: usize = 24;
/// Bursts to try in each octave, should a glitch be stronger than the decay.
const TRIES: usize = 3;
/// The squares of larger samples would overflow.
const GREATEST_SAMPLE: f64 = 1e100;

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
    curve: Vec<f64>,
}

/// Why a recording gives no [`RingDown`].
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RingDownError {
    /// The sample rate is out of range.
    #[error("the sample rate is {0:?} Hz, but must be from 1e-6 to 1e12 Hz")]
    Rate(f64),
    /// A sample is not finite, or absurdly large.
    #[error("sample {index} is {value:?}, but must be a number within ±{GREATEST_SAMPLE:e}")]
    Sample {
        /// Its place, from 0.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// There are too few samples.
    #[error("the record is too short: it has {0} samples, but needs at least {LEAST_SAMPLES}")]
    TooFewSamples(usize),
    /// All samples are equal.
    #[error("the signal never changes: every sample is {0:?}")]
    Constant(f64),
    /// Nothing in the recording is clearly a decay.
    #[error(
        "no decaying oscillation stands out: the record is noise, or too short. It must hold at \
         least {LEAST_PERIODS} periods, and the ringing must fade visibly in it"
    )]
    NoDecay,
    /// A decay was found, but beside a larger motion that may be the real resonance.
    #[error(
        "the record is too short, or drifts too much: a decay at {0:.4} Hz rides on a larger, \
         slower motion. If that is the resonance, record at least {LEAST_PERIODS} periods of it"
    )]
    Overshadowed(f64),
}

impl RingDown {
    /// Fits evenly spaced samples of any quantity that is proportional to the motion.
    ///
    /// The decay may start anywhere. Offset, drift, hum and other modes do not disturb the fit.
    /// Of several modes, the one with the greatest area under its envelope is returned.
    pub fn fit(samples: &[f64], rate_hz: f64) -> Result<Self, RingDownError> {
        check(samples, rate_hz)?;
        let mut decays = find_decays(samples);
        decays.sort_by(|a, b| b.area().total_cmp(&a.area()));
        let mut decays = distinct(decays).into_iter();
        let main = decays.next().ok_or(RingDownError::NoDecay)?;
        let hertz = |decay: &Decay| decay.pole.im * rate_hz / TAU;
        if main.is_overshadowed_in(samples) {
            return Err(RingDownError::Overshadowed(hertz(&main)));
        }
        // Fainter ones may be aliases that the thinning let through.
        let is_audible = |decay: &Decay| decay.amplitude > 0.02 * main.amplitude;
        Ok(Self {
            frequency_hz: hertz(&main),
            frequency_uncertainty_hz: main.deviation.im * rate_hz / TAU,
            decay_per_s: -main.pole.re * rate_hz,
            decay_uncertainty_per_s: main.deviation.re * rate_hz,
            amplitude: main.amplitude,
            start_s: main.start / rate_hz,
            end_s: (main.start + main.length) / rate_hz,
            explained: main.explained,
            other_frequencies_hz: decays
                .filter(is_audible)
                .map(|decay| hertz(&decay))
                .collect(),
            curve: main.curve,
        })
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

fn check(samples: &[f64], rate_hz: f64) -> Result<(), RingDownError> {
    let is_absurd = |value: &f64| value.is_nan() || value.abs() > GREATEST_SAMPLE;
    if !(1e-6..=1e12).contains(&rate_hz) {
        Err(RingDownError::Rate(rate_hz))
    } else if samples.len() < LEAST_SAMPLES {
        Err(RingDownError::TooFewSamples(samples.len()))
    } else if let Some(index) = samples.iter().position(is_absurd) {
        Err(RingDownError::Sample {
            index,
            value: samples[index],
        })
    } else if samples.iter().all(|&value| value == samples[0]) {
        Err(RingDownError::Constant(samples[0]))
    } else {
        Ok(())
    }
}

fn find_decays(samples: &[f64]) -> Vec<Decay> {
    let halve = Decimator::new(2);
    let levels: Vec<Cow<[f64]>> = std::iter::successors(Some(Cow::from(samples)), |level| {
        Some(Cow::from(halve.decimate(level))).filter(|level| level.len() > burst::FILTER_ROWS)
    })
    .collect();
    let octaves = (0..levels.len()).map(|level| (level, Band::OCTAVE));
    let search = |(level, band): (usize, Band)| {
        // A burst is found at few rows a period, and fitted at up to four times as many.
        let fine = level.saturating_sub(2);
        let rows = Rows {
            values: &levels[fine],
            stride: 1 << fine,
        };
        let factor = 1 << (level - fine);
        let fit = |burst: Burst| Decay::fit(rows, &burst.finer(factor));
        band.bursts(&levels[level]).take(TRIES).find_map(fit)
    };
    octaves.chain([(0, Band::TOP)]).filter_map(search).collect()
}

/// Neighbouring octaves may find the same mode: keeps the better fit, in the first one's place.
fn distinct(decays: Vec<Decay>) -> Vec<Decay> {
    let mut kept: Vec<Decay> = Vec::new();
    for decay in decays {
        let is_same = |other: &&mut Decay| (other.pole.im / decay.pole.im - 1.0).abs() < 0.05;
        match kept.iter_mut().find(is_same) {
            Some(same) if decay.deviation.re < same.deviation.re => *same = decay,
            Some(_) => {}
            None => kept.push(decay),
        }
    }
    kept
}

#[cfg(test)]
mod tests;
