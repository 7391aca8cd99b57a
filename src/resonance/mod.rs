//! The base's mode: its model, and ways to measure it.

mod basis;
mod doubt;
mod errors;
mod evidence;
mod kernel;
mod measurement;
mod modal;
mod model;
mod observation;
mod probe;
mod response;
#[cfg(test)]
mod rig;
mod ring_down;
mod settings;
mod tracker;
mod window;

pub use model::{Resonance, ResonanceError};
pub(crate) use observation::{Observation, Signal};
pub(crate) use probe::{Probe, fit_response};
pub use ring_down::{RingDown, RingDownError};
pub(crate) use settings::EstimatorSettings;
pub(crate) use tracker::{Tracker, Verdict};
