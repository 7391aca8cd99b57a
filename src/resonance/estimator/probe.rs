//! Three small moves that are made to ring, and the fit of the response to them.

use super::analysis::Analysis;
use super::history::{History, Observation};
use super::mechanics::{error_weight, mode_at};
use super::proposal::{assemble, first_mode};
use super::reject::RejectReason;
use super::servo::{ClosedLoop, ServoData};
use super::setup::{Estimate, Setup};
use super::window::Sampling;
use crate::resonance::Model;

/// The longest stretch that is fitted.
const MOST_PERIODS: f64 = 160.0;
const LONGEST_M: f64 = 0.01;
/// The length of each jerk pulse in the two slow moves, in periods of the guess. A
/// pulse leaves a mode still if it lasts a whole period of it, so the two differ.
const PULSE_PERIODS: [f64; 2] = [0.22, 0.15];
/// How long the way out lasts at the least, in periods of the guess.
const SLIDE_PERIODS: f64 = 5.0;
const LISTEN_PERIODS: f64 = 6.0;
/// Enough samples even at a long cycle.
const LEAST_CYCLES: f64 = 50.0;

/// One S-curve of a probe, and the wait after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ProbeMove {
    /// The target, from where the probe starts.
    pub offset_m: f64,
    /// The velocity limit of this move.
    pub velocity_m_per_s: f64,
    pub listen_s: f64,
}

/// A slow move out, and a quick and a slow one back.
///
/// The slow ones start abruptly, so the base rings while the slider slides, when friction hides it
/// neither from the servo nor in the force. The quick one shows how the servo follows a jerk.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probe {
    pub moves: Vec<ProbeMove>,
}

impl Probe {
    /// A probe within `room_m` that rings at any frequency from half the guess upwards.
    pub fn design(setup: &Setup, guess: &Model, room_m: f64) -> Self {
        let (velocity, acceleration, jerk) = setup.limits;
        let period_s = 1.0 / guess.first().frequency_hz();
        let lasting = |periods: f64| (periods * period_s).max(LEAST_CYCLES * setup.cycle_s);
        let [out, back] = PULSE_PERIODS.map(|periods| {
            let pulse_s = periods * period_s;
            let ramp_s = (acceleration / jerk).min(pulse_s);
            jerk * ramp_s * (2.0 * pulse_s - ramp_s)
        });
        let slide_s = lasting(SLIDE_PERIODS);
        let distance_m = (out.min(velocity) * slide_s).min(LONGEST_M).min(room_m);
        let slow_m_per_s = distance_m / slide_s;
        let leg = |share: f64, velocity_m_per_s| ProbeMove {
            offset_m: share * distance_m,
            velocity_m_per_s,
            listen_s: lasting(LISTEN_PERIODS),
        };
        Self {
            moves: vec![
                leg(1.0, slow_m_per_s),
                leg(0.4, velocity),
                leg(0.0, slow_m_per_s * back / out),
            ],
        }
    }
}

/// Fits the closed loop's model to the observations of a [`Probe`]. `guess` gives the masses, and
/// the first mode's frequency to within a factor of two.
pub(crate) fn fit_probe(
    setup: &Setup,
    guess: &Model,
    observations: &[Observation],
) -> Result<Estimate, RejectReason> {
    // The first mode may lie at twice the guess.
    let wide = Sampling::new(setup, guess.first(), 2.0);
    let mut history = History::new(
        wide.cycles_for_periods(MOST_PERIODS),
        wide.cycles_per_period(),
    );
    for &observation in observations {
        history.push(observation);
    }
    let observations = history.as_slice();
    let analysis = Analysis::new(setup, &wide, observations, usize::MAX)?;
    if analysis.window.is_disturbed() {
        return Err(RejectReason::Disturbed);
    }
    let rough = analysis.find(&[])?.responses();

    // The servo's equation needs rows that suit the true frequency.
    let sampling = Sampling::new(setup, first_mode(guess, rough[0].pole, f64::INFINITY)?, 1.0);
    let analysis = Analysis::new(setup, &sampling, observations, usize::MAX)?;
    let seeds = rough.iter().map(|mode| mode.pole);
    let seeds: Vec<_> = seeds
        .filter(|pole| pole.im * sampling.row_s < 3.0)
        .collect();
    let finding = analysis.find(&seeds)?;
    let mut servo = ServoData::default();
    servo.add(setup, &analysis.window, &finding.base_acceleration, 0);

    let measured: Vec<_> = finding
        .modes
        .iter()
        .filter_map(|mode| mode.measurement)
        .collect();
    let responses: Vec<_> = measured.iter().map(|mode| mode.response).collect();
    let closed = ClosedLoop::new(setup, servo.fit(setup, sampling.row_s).as_ref(), &responses);
    let (mut first, mut further, mut uncertainty) = (guess.first(), Vec::new(), 0.0_f64);
    for (index, (measurement, closure)) in measured.iter().zip(&closed.closures).enumerate() {
        let pole = measurement.response.pole + closure.shift;
        let radius = measurement.radius() + closure.radius;
        let mode = mode_at(pole, closure.share(&measurement.response, &responses[0]));
        if index == 0 {
            (first, uncertainty) = (first_mode(guess, pole, radius)?, radius / pole.im);
        } else if setup.mode_matters(&mode) {
            uncertainty =
                uncertainty.max(radius / pole.im * error_weight(&mode, first.frequency_hz()));
            further.push(mode);
        }
    }
    let slow_pole = closed.slow_pole.map(|(pole, _)| pole);
    Ok(Estimate {
        model: assemble(setup, first, further, slow_pole.as_slice()),
        frequency_uncertainty: uncertainty,
    })
}
