//! A small move that is made to ring, and the fit of the response to it.

use super::observation::{Estimate, History, Observation, Signal};
use super::reject::RejectReason;
use super::response::Analyser;
use crate::resonance::Resonance;

/// Twice the tracker's, since the resonance may lie at twice the guess.
const ROWS_PER_PERIOD: f64 = 32.0;
/// The longest stretch that is fitted.
const MOST_ROWS: usize = 8192;
/// Eight periods, should the resonance lie at half the guess.
const LISTEN_PERIODS: f64 = 16.0;
/// Enough samples even at the longest cycle.
const LEAST_LISTEN_S: f64 = 0.5;

/// An S-curve out, a wait, the same S-curve back, and another wait.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Probe {
    /// The length of each S-curve.
    pub(crate) distance_m: f64,
    /// The length of each wait.
    pub(crate) listen_s: f64,
}

impl Probe {
    /// The longest probe within `room_m` that, at these limits, rings at any frequency up to
    /// twice the guess.
    pub(crate) fn design(
        guess: &Resonance,
        velocity_m_per_s: f64,
        acceleration_m_per_s2: f64,
        jerk_m_per_s3: f64,
        room_m: f64,
    ) -> Self {
        let period_s = 1.0 / guess.frequency_hz();
        // An S-curve is three moving averages, and leaves a mode still if one of them lasts a
        // whole period. The longest, D/v, stays at 0.8 periods of twice the guess.
        let longest_s = 0.4 * period_s;
        let ramp_s = (acceleration_m_per_s2 / jerk_m_per_s3).min(longest_s / 2.0);
        let top_speed = (jerk_m_per_s3 * ramp_s * (longest_s - ramp_s)).min(velocity_m_per_s);
        Self {
            distance_m: (top_speed * longest_s).min(room_m),
            listen_s: (LISTEN_PERIODS * period_s).max(LEAST_LISTEN_S),
        }
    }
}

/// Fits stiffness and damping to the observations of a [`Probe`]. `guess` gives the masses, and
/// the frequency to within a factor of two.
pub(crate) fn fit_response(
    observations: &[Observation],
    guess: &Resonance,
    signal: Signal,
    cycle_s: f64,
) -> Result<Estimate, RejectReason> {
    let analyser = Analyser::new(*guess, signal, cycle_s, ROWS_PER_PERIOD);
    let mut history = History::new(analyser.cycles_for(MOST_ROWS), analyser.cycles_per_period());
    for &observation in observations {
        history.push(observation);
    }
    analyser
        .analyse(history.as_slice(), &[])
        .measurement?
        .estimate(guess)
}

#[cfg(test)]
mod tests;
