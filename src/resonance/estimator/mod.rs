//! Measures the running machine: its model, and how much it vibrates.
//!
//! A plan must cancel the poles of the closed loop, but friction makes the response to the target
//! nonlinear. So the loop is identified in two linear parts, and then closed by calculation:
//!
//! 1. The base's response to the encoder gives the *mechanical* modes, whatever the servo and
//!    friction do ([`analysis`]).
//! 2. The lag's response to the target and to the base, while the slider slides, gives the servo
//!    ([`servo`]).
//!
//! [`fit_probe`] does this once, and the [`Tracker`] after every move. The [`Observer`] uses what
//! they found to measure the vibration at any instant, with linear fits only.

mod analysis;
mod calibration;
mod errors;
mod evidence;
mod history;
mod mechanics;
mod observer;
mod probe;
mod proposal;
mod reject;
mod search;
mod servo;
mod settings;
mod setup;
mod state;
#[cfg(test)]
mod tests;
mod tracked;
mod tracker;
mod window;

#[cfg_attr(not(feature = "daemon"), allow(unused_imports))]
pub(crate) use self::{
    history::Observation,
    observer::{Observer, Vibration},
    probe::{Probe, fit_probe},
    reject::RejectReason,
    settings::EstimatorSettings,
    setup::{Estimate, Setup, Signal},
    tracker::{Assessment, Tracker, Verdict},
};
