//! Measures the running machine: its model, and how much it vibrates.

mod errors;
mod evidence;
mod measurement;
mod observation;
mod probe;
mod reject;
mod response;
#[cfg(test)]
mod rig;
mod settings;
mod tracker;
mod window;

pub(crate) use observation::{Observation, Signal};
pub(crate) use probe::{Probe, fit_response};
pub(crate) use settings::EstimatorSettings;
pub(crate) use tracker::{Tracker, Verdict};
