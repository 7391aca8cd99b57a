//! Why measurements do not support an estimate.

/// Why measurements do not support an estimate.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum RejectReason {
    #[error("only {cycles} cycles in a row were recorded, but the fit needs {needed}")]
    TooShort { cycles: usize, needed: usize },
    #[error(
        "a cycle of {:.0} µs is too long to see a resonance at {frequency_hz:.4} Hz: a period must span 2.5 cycles or more",
        cycle_s * 1e6
    )]
    CycleTooLong { cycle_s: f64, frequency_hz: f64 },
    #[error("the drive reports neither the base sensor's value nor its force")]
    NoSignal,
    #[error("another axis moved, and may have shaken the sensor: keep the others still")]
    Disturbed,
    #[error(
        "the move was too gentle to show the resonance: allow it more travel, acceleration or jerk"
    )]
    Weak,
    #[error(
        "the signal stays at {value:e} while the slider moves: the sensor is dead, stuck or saturated"
    )]
    Flat { value: f64 },
    #[error("the signal is cut off at {value:e}: the sensor is saturated")]
    Saturated { value: f64 },
    #[error(
        "the signal shows no resonance between {least_hz:.1} and {greatest_hz:.1} Hz that follows the slider: check the sensor's wiring and noise"
    )]
    NoResponse { least_hz: f64, greatest_hz: f64 },
    #[error(
        "the response at {frequency_hz:.2} Hz is {gain:.2e} times what the masses predict, but must be 0.1 to 10 times: check the sensor's scale and the masses"
    )]
    Gain { frequency_hz: f64, gain: f64 },
    #[error(
        "the response is {:.1} ms out of step with the slider, but may be {:.1} ms: check the sensor's filter",
        delay_s * 1e3, allowed_s * 1e3
    )]
    Delay { delay_s: f64, allowed_s: f64 },
    #[error(
        "the model misses {:.0} % of the response, but may miss {:.0} %: a knock, a sensor fault or a sudden change",
        share * 100.0, allowed * 100.0
    )]
    Misfit { share: f64, allowed: f64 },
    #[error(
        "the signal is too noisy or disturbed: it fixes the resonance to ±{:.1} %, but ±{:.1} % is needed",
        uncertainty * 100.0, allowed * 100.0
    )]
    Imprecise { uncertainty: f64, allowed: f64 },
    #[error(
        "the ringing at {frequency_hz:.2} Hz grows instead of fading: something else drives it"
    )]
    Growing { frequency_hz: f64 },
    #[error(
        "a vibration at {frequency_hz:.2} Hz lies beside the resonance: look for a hum, or a neighbouring machine"
    )]
    Hum { frequency_hz: f64 },
    #[error(
        "the measured {quantity} is {value:.4e}, outside the band from {least:.4e} to {greatest:.4e} that estimator.{key} allows"
    )]
    OutOfBand {
        quantity: &'static str,
        key: &'static str,
        value: f64,
        least: f64,
        greatest: f64,
    },
}

impl RejectReason {
    /// Whether the observations merely say nothing, which is no cause for a complaint.
    pub(super) fn is_silent(&self) -> bool {
        matches!(
            self,
            Self::TooShort { .. } | Self::NoSignal | Self::Disturbed | Self::Weak
        )
    }

    /// Whether only a faulty sensor can be the cause, and not a knock or a change of the machine.
    pub(super) fn is_sensor_fault(&self) -> bool {
        matches!(self, Self::Flat { .. } | Self::Saturated { .. })
    }
}
