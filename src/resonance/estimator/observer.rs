//! Measures the machine's vibration at any instant.

use num_complex::Complex64;

use super::analysis::nearest;
use super::calibration::Calibration;
use super::history::{History, Observation, cycles_at_rest, newest};
use super::mechanics::Response;
use super::setup::{Setup, Signal};
use super::state::{ModeState, StateFit, cycles_for_modes, residual_m};
use super::tracker::Assessment;
use super::window::{Sampling, Window};
use crate::resonance::{Model, Ringing};

/// The most oscillations that a calibration holds.
const MOST_MODES: usize = 8;
/// Ringing is cancelled only if it is this many times its error.
const CLEAR_OF_ERROR: f64 = 3.0;
/// Less than this share of the tolerance is not worth cancelling.
const NEGLIGIBLE: f64 = 0.1;
/// A plan cannot cancel a mode whose frequency it has wrong by more than this factor.
const SAME_POLE: f64 = 1.03;

/// How much the machine vibrates, as of one cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Vibration {
    pub cycle: u64,
    /// The amplitude of all that the base sensor sees, were the slider to stand still from now.
    /// `None` where it cannot tell.
    pub residual_m: Option<f64>,
    /// Whether slider and base are within the tolerance, and will stay so. `None` where it cannot
    /// tell yet.
    pub is_still: Option<bool>,
}

/// Keeps the last few periods of observations, and fits the known modes to them on request.
#[derive(Clone, Debug)]
pub(crate) struct Observer {
    setup: Setup,
    model: Model,
    sampling: Sampling,
    history: History,
    calibration: Option<Calibration>,
    is_in_doubt: bool,
    /// With no base sensor: a cycle, and the ringing that the tracker found at it.
    inferred: Option<(u64, f64)>,
}

impl Observer {
    pub fn new(setup: &Setup, model: Model) -> Self {
        let sampling = Sampling::new(setup, model.first(), 1.0);
        Self {
            setup: setup.clone(),
            model,
            history: History::new(
                cycles_for_modes(&sampling, MOST_MODES),
                sampling.cycles_per_period(),
            ),
            sampling,
            calibration: None,
            is_in_doubt: false,
            inferred: None,
        }
    }

    pub fn push(&mut self, observation: Observation) {
        self.history.push(observation);
    }

    /// Takes the model that plans rest on from now on.
    pub fn set_model(&mut self, model: Model) {
        let ratio = model.first().frequency_hz() / self.sampling.guess.frequency_hz();
        if !(0.8..1.25).contains(&ratio) {
            let mut old = std::mem::replace(self, Self::new(&self.setup, model));
            old.history
                .as_slice()
                .iter()
                .for_each(|&observation| self.push(observation));
            (self.calibration, self.is_in_doubt) = (old.calibration, old.is_in_doubt);
        }
        self.model = model;
    }

    /// Forgets the observations. The sensor may have been moved since, so it must prove itself again.
    pub fn restart(&mut self) {
        self.history.clear();
        self.inferred = None;
        if let Some(calibration) = &mut self.calibration {
            calibration.is_verified = false;
        }
    }

    /// Takes over what the tracker has learnt about the sensor and the modes.
    pub fn calibrate(&mut self, assessment: &Assessment) {
        self.calibration.clone_from(&assessment.calibration);
        self.is_in_doubt = assessment.doubt.is_some();
        self.inferred = assessment
            .inferred_m
            .map(|ringing_m| (assessment.cycle, ringing_m));
    }

    fn calibration(&self) -> Calibration {
        (self.calibration.clone())
            .unwrap_or_else(|| Calibration::assumed(&self.model, self.setup.cycle_s))
    }

    /// The vibration as of the latest observation.
    pub fn vibration(&mut self) -> Vibration {
        let calibration = self.calibration();
        let (setup, sampling, observations) =
            (&self.setup, &self.sampling, self.history.as_slice());
        let Some(last) = observations.last() else {
            return Vibration::default();
        };
        let modes = calibration.to_encoder();
        let cycles = cycles_for_modes(sampling, modes.len());
        let measure = || residual_m(setup, sampling, observations, &modes);
        let (residual_m, ringing_m) = match setup.signal {
            Some(_) => {
                let is_sound = !self.is_in_doubt && !calibration.is_frozen(sampling, observations);
                let residual_m = is_sound.then(measure).flatten();
                (residual_m, residual_m)
            }
            // A slider that sticks hides the ringing, which then is known only from the move.
            None if cycles_at_rest(observations) >= cycles => {
                let slowest_per_s = modes
                    .iter()
                    .map(|mode| -mode.pole.re)
                    .fold(f64::INFINITY, f64::min);
                let inferred_m = self.inferred.map_or(0.0, |(cycle, ringing_m)| {
                    let elapsed_s = last.cycle.saturating_sub(cycle) as f64 * setup.cycle_s;
                    ringing_m * (-slowest_per_s.max(0.0) * elapsed_s).exp()
                });
                let lags = newest(observations, sampling.cycles_per_period() as usize).iter();
                let is_steady = lags
                    .map(Observation::lag_m)
                    .all(|lag_m| lag_m.abs() <= setup.tolerance_m.max(1.5 * setup.count_m));
                let seen_m = if last.force_n.is_some() {
                    measure()
                } else {
                    Some(0.0)
                };
                (
                    None,
                    seen_m
                        .filter(|_| is_steady)
                        .map(|seen_m| seen_m.max(inferred_m)),
                )
            }
            None => (None, None),
        };
        let is_still = match is_settled(setup, sampling, observations) {
            true => ringing_m.map(|ringing_m| ringing_m <= setup.tolerance_m),
            false => Some(false),
        };
        Vibration {
            cycle: last.cycle,
            residual_m,
            is_still,
        }
    }

    /// For each mode of the model, its measured ringing at the instant when the plan is at the
    /// latest observation's setpoint, with this acceleration.
    ///
    /// `expected` is the ringing that the plan assumes there. A mode has a value only if cancelling
    /// it surely leaves less ringing than going by `expected` would.
    pub fn ringing(
        &mut self,
        acceleration_m_per_s2: f64,
        expected: [Ringing; Model::MAX_MODES],
    ) -> [Option<Ringing>; Model::MAX_MODES] {
        let mut offered = [None; Model::MAX_MODES];
        if self.setup.settings.cancel_ringing && !self.is_in_doubt {
            self.offer(acceleration_m_per_s2, expected, &mut offered);
        }
        offered
    }

    fn offer(
        &mut self,
        acceleration_m_per_s2: f64,
        expected: [Ringing; Model::MAX_MODES],
        offered: &mut [Option<Ringing>],
    ) -> Option<()> {
        let calibration = self.calibration();
        let (setup, sampling) = (&self.setup, &self.sampling);
        let cycles = cycles_for_modes(sampling, calibration.modes.len());
        let observations = newest(self.history.as_slice(), cycles);
        let window = Window::new(sampling, observations).filter(|window| {
            observations.len() == cycles
                && !window.is_disturbed()
                && !calibration.is_frozen(sampling, observations)
        })?;
        let is_at_rest = cycles_at_rest(observations) == cycles;
        let responses: Vec<_> = calibration
            .modes
            .iter()
            .map(|mode| mode.to_target)
            .collect();
        let fit_to = |signal, responses| {
            StateFit::new(
                setup,
                window,
                signal,
                |o| o.target_m,
                responses,
                calibration.slow_pole_per_s,
            )
        };
        let fit = fit_to(setup.signal?, &responses)?;
        let ((states, _), deflection_m) = (fit.states(), fit.deflection_m);
        let hums = fit.hum_bounds();
        let in_force = force_responses(setup, &calibration);
        let by_force = is_at_rest
            .then(|| fit_to(Signal::Force, &in_force))
            .flatten()
            .map(|fit| fit.states().0);

        for (index, planned) in Response::of_model(&self.model).enumerate() {
            let Some(found) = nearest(
                responses.iter().map(|mode| mode.pole),
                planned.pole,
                SAME_POLE,
            ) else {
                continue;
            };
            let measured = states[found];
            let (per_state, per_acceleration) =
                ringing_factors(&planned, responses[found].pole, setup.cycle_s);
            let ringing = per_state * measured.state + per_acceleration * acceleration_m_per_s2;
            let change = ringing - expected[index].0;
            // The newest target's rounding passes for a velocity.
            let rounding = if is_at_rest {
                0.0
            } else {
                setup.count_m / setup.cycle_s
            };
            let least_change_m = (CLEAR_OF_ERROR * (measured.error + rounding))
                .max(2.0 * hums[found])
                * per_state.norm();
            let is_clear =
                change.norm() > least_change_m && change.norm() > NEGLIGIBLE * setup.tolerance_m;

            // The sensor may have changed since it was calibrated. In motion the forced response
            // would then misfit, and at rest the force would tell another story.
            let is_calibrated = calibration.is_verified && calibration.modes[found].is_measured;
            let is_trusted = match by_force
                .as_ref()
                .and_then(|states| agreement(states[found], measured))
            {
                Some(ratio) => (ratio - 1.0).norm() < 0.35 || is_calibrated && ratio.re > 0.6,
                None => is_calibrated && (is_at_rest || 2.0 * deflection_m > change.norm()),
            };
            if is_clear && is_trusted {
                // No more than the deflection at the acceleration limit.
                let most_m = planned.compliance_s2() * setup.limits.1;
                offered[index] = Some(Ringing(
                    expected[index].0 + change * (most_m / change.norm()).min(1.0),
                ));
            }
        }
        Some(())
    }
}

/// A plan's [`Ringing`] is the first factor times the state that its sampled targets give a mode,
/// plus the second times its acceleration. This is exact while the jerk is constant.
fn ringing_factors(planned: &Response, pole: Complex64, cycle_s: f64) -> (Complex64, Complex64) {
    let half = pole * cycle_s / 2.0;
    let per_state = planned.displacement_gain() * (half / half.sinh()).powi(2);
    let step = (pole * cycle_s).exp();
    (per_state, -per_state * cycle_s * step / (1.0 - step))
}

/// The modes' responses to the target as the force would show them, free of the sensor's errors.
fn force_responses(setup: &Setup, calibration: &Calibration) -> Vec<Response> {
    let modes = calibration.modes.iter().map(|mode| {
        let transfer = mode.to_target.coupling / mode.to_encoder.coupling;
        let coupling =
            transfer * mode.to_encoder.share(&calibration.modes[0].to_encoder) * setup.mass_ratio();
        Response {
            coupling,
            ..mode.to_target
        }
    });
    modes.collect()
}

/// The state by the force divided by that by the sensor, if the force shows the ringing at all.
fn agreement(by_force: ModeState, by_sensor: ModeState) -> Option<Complex64> {
    (by_force.state.norm() > 2.0 * by_force.error).then(|| by_force.state / by_sensor.state)
}

/// Whether the target rests, and the slider is within the tolerance of it and not passing through.
fn is_settled(setup: &Setup, sampling: &Sampling, observations: &[Observation]) -> bool {
    let span = sampling.decimator.stride().div_ceil(2);
    let [earlier, .., last] = newest(observations, span + 1) else {
        return false;
    };
    let ahead = sampling.cycles_per_period() / std::f64::consts::TAU / span as f64;
    // A change of one count is no velocity.
    let change_m = last.lag_m() - earlier.lag_m();
    let change_m = (change_m.abs() - setup.count_m).max(0.0).copysign(change_m);
    let window_m = setup.tolerance_m.max(1.5 * setup.count_m);
    earlier.target_m == last.target_m
        && last.lag_m().abs() <= window_m
        && (last.lag_m() + ahead * change_m).abs() <= window_m
}
