//! What the tracker has learnt about the sensor and the machine, for the observer.

use super::history::{Observation, newest};
use super::mechanics::Response;
use super::window::Sampling;
use crate::resonance::Model;

/// Until the servo is measured: between no lag, as with feed-forward, and that of a stiff loop.
const ASSUMED_LAG_S: f64 = 0.3e-3;

/// How the signal responds to the slider and to its target.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Calibration {
    /// Each oscillation in the signal, planned for or not.
    pub modes: Vec<CalibratedMode>,
    /// The decay of the servo's slow pole, whose tail moves the base too.
    pub slow_pole_per_s: Option<f64>,
    /// Whether noise keeps the reading from ever standing still.
    pub is_dithered: bool,
    /// Whether the latest move that could show it bore these responses out.
    pub is_verified: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct CalibratedMode {
    pub to_encoder: Response,
    pub to_target: Response,
    /// Whether `to_target` was measured, or is only assumed.
    pub is_measured: bool,
}

impl CalibratedMode {
    /// Assumes a slider that heads for each target in the cycle after it is latched.
    pub fn assumed(to_encoder: Response, cycle_s: f64) -> Self {
        let coupling = to_encoder.coupling * (-to_encoder.pole * (cycle_s + ASSUMED_LAG_S)).exp();
        Self {
            to_encoder,
            to_target: Response {
                coupling,
                ..to_encoder
            },
            is_measured: false,
        }
    }
}

impl Calibration {
    /// Assumes that the model is right and the sensor perfect.
    pub fn assumed(model: &Model, cycle_s: f64) -> Self {
        let modes = Response::of_model(model).map(|mode| CalibratedMode::assumed(mode, cycle_s));
        Self {
            modes: modes.collect(),
            slow_pole_per_s: None,
            is_dithered: false,
            is_verified: false,
        }
    }

    /// Whether a sensor that is known to be noisy has shown one value for a quarter of a period.
    pub fn is_frozen(&self, sampling: &Sampling, observations: &[Observation]) -> bool {
        let recent = newest(
            observations,
            (sampling.cycles_per_period() as usize / 4).max(16),
        );
        self.is_dithered && recent.windows(2).all(|pair| pair[0].base == pair[1].base)
    }

    pub fn to_encoder(&self) -> Vec<Response> {
        self.modes.iter().map(|mode| mode.to_encoder).collect()
    }
}
