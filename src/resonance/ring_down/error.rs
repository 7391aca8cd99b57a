//! Why a recording gives no ring-down.

use super::decay::LEAST_PERIODS;

/// The fewest samples that can hold a decay.
const LEAST_SAMPLES: usize = 24;
/// The squares of larger samples would overflow.
const GREATEST_SAMPLE: f64 = 1e100;

/// Why a recording gives no [`RingDown`](crate::resonance::RingDown).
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
        "no decaying oscillation stands out: the record is noise or a rattle, or too short. It \
         must hold at least {LEAST_PERIODS} periods, and the ringing must fade visibly in it"
    )]
    NoDecay,
    /// A decay was found, but beside a larger motion that may be the real resonance.
    #[error(
        "the record is too short, or drifts too much: a decay at {0:.4} Hz rides on a larger, \
         slower motion. If that is the resonance, record at least {LEAST_PERIODS} periods of it"
    )]
    Overshadowed(f64),
    /// The recording holds a short pulse, this many seconds after its first sample, and no decay.
    #[error(
        "the record holds a knock at {0:.3} s, but no ringing: fewer than {LEAST_PERIODS} periods \
         stand above the noise. Put the sensor where the base moves most, or tap harder"
    )]
    Knock(f64),
    /// The machine was driven through a range of frequencies.
    #[error(
        "the record is a driven sweep, from about {from_hz:.1} to {to_hz:.1} Hz and strongest near \
         {peak_hz:.1} Hz, and not a free decay. Record a tap, or the ringing after a move"
    )]
    Sweep {
        /// The first frequency that was seen.
        from_hz: f64,
        /// The last one.
        to_hz: f64,
        /// The one with the greatest response.
        peak_hz: f64,
    },
    /// No mode lies near the frequency that was asked for.
    #[error("no mode rings near {wanted_hz} Hz: the nearest is at {nearest_hz:.3} Hz")]
    NoSuchMode {
        /// The frequency that was asked for.
        wanted_hz: f64,
        /// That of the nearest mode.
        nearest_hz: f64,
    },
}

/// Refuses what cannot be fitted at all.
pub(super) fn check(samples: &[f64], rate_hz: f64) -> Result<(), RingDownError> {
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
