//! The base's mode: its model, and ways to measure it.

#[cfg(feature = "ring-down")]
mod basis;
#[cfg(feature = "ring-down")]
mod doubt;
#[cfg(feature = "ring-down")]
mod errors;
#[cfg(feature = "ring-down")]
mod evidence;
#[cfg(feature = "ring-down")]
mod kernel;
#[cfg(feature = "ring-down")]
mod measurement;
#[cfg(feature = "ring-down")]
mod modal;
mod model;
#[cfg(feature = "ring-down")]
mod observation;
#[cfg(feature = "ring-down")]
mod probe;
#[cfg(feature = "ring-down")]
mod response;
#[cfg(test)]
#[cfg(feature = "ring-down")]
mod rig;
#[cfg(feature = "ring-down")]
mod ring_down;
#[cfg(feature = "ring-down")]
mod settings;
#[cfg(feature = "ring-down")]
mod tracker;
#[cfg(feature = "ring-down")]
mod window;

pub use model::{Mode, Model, Resonance, ResonanceError, Ringing, ServoPole};
#[cfg(feature = "ring-down")]
pub(crate) use observation::{Observation, Signal};
#[cfg(feature = "ring-down")]
pub(crate) use probe::{Probe, fit_response};
#[cfg(feature = "ring-down")]
pub use ring_down::{RingDown, RingDownError};
#[cfg(feature = "ring-down")]
pub(crate) use settings::EstimatorSettings;
#[cfg(feature = "ring-down")]
pub(crate) use tracker::{Tracker, Verdict};
