//! Measures the running machine: its model, and how much it vibrates.

mod errors;
mod evidence;
#[allow(dead_code)]
mod interface;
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

#[allow(unused_imports)]
pub(crate) use interface::*;
pub(crate) use observation::Signal;
#[allow(unused_imports)]
pub(crate) use reject::RejectReason;
pub(crate) use settings::EstimatorSettings;

/// The estimator for one mode, until the service takes the whole model.
#[allow(unused_imports)]
pub(crate) mod one_mode {
    pub(crate) use super::observation::Observation;
    pub(crate) use super::probe::{Probe, fit_response};
    pub(crate) use super::tracker::{Tracker, Verdict};
}
