//! Finds the mechanical modes in the base's response to the slider, and judges the finding.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::errors::{Leftover, white_noise};
use super::evidence::Measurement;
use super::history::{Observation, newest};
use super::mechanics::{Response, frequency_ratio};
use super::reject::RejectReason;
use super::search::Search;
use super::setup::{Setup, Signal};
use super::window::{Motion, Sampling, Window, is_flat};
use crate::resonance::fit::basis::energy;
use crate::resonance::fit::modal::{Fit, FittedMode, Regression};

/// The fewest rows that are fitted: twice the parameters of one mode and its background.
pub(super) const FEWEST_ROWS: usize = 28;
/// The first mode is sought within this factor of the guess.
const REACH: f64 = 3.0;
/// A mode that is found within this factor of a known one is that one.
pub(super) const SAME_MODE: f64 = 1.25;
/// The first mode's response may be this factor away from what the masses predict.
const GAIN_FACTOR: f64 = 10.0;
/// The share of a mode's response that the fit may miss.
const MOST_MISFIT: f64 = 0.2;
/// A pole that is less certain than this says nothing.
const MOST_UNCERTAINTY: f64 = 0.03;
/// Unexplained ringing below this share of the response counts as none.
const STILL_SHARE: f64 = 0.03;
/// What is left below this share of the tolerance counts as noise, however smooth it is.
const NEGLIGIBLE: f64 = 0.004;
/// A move that deflects the base less than this may show nothing on a sound sensor. This and the
/// next bound only decide whether a lack of evidence is worth a complaint.
const GENTLE_M: f64 = 10e-6;
/// A sensor whose rows are explained to this RMS is sound.
const QUIET_M: f64 = 0.5e-6;

/// One of the oscillations in a signal.
#[derive(Clone, Debug)]
pub(super) struct FoundMode {
    pub response: Response,
    /// Present if the slider drives it, and the data fix its pole.
    pub measurement: Option<Measurement>,
}

/// What one stretch of observations shows.
#[derive(Clone, Debug)]
pub(super) struct Finding {
    /// The first mode, which has a measurement, and then the other oscillations.
    pub modes: Vec<FoundMode>,
    /// The base's acceleration in each row, on the scale of the configured masses.
    pub base_acceleration: Vec<f64>,
    /// The residual's RMS, as a deflection.
    pub unexplained_m: f64,
    /// Whether the fit leaves nothing but white noise.
    pub is_exact: bool,
    /// Whether noise keeps the reading from ever standing still.
    pub is_dithered: bool,
}

impl Finding {
    /// Whether the fit leaves only noise, or else less than this.
    pub fn fits_within(&self, rms_m: f64) -> bool {
        self.is_exact || self.unexplained_m < rms_m
    }

    pub fn responses(&self) -> Vec<Response> {
        self.modes.iter().map(|mode| mode.response).collect()
    }
}

/// A stretch of observations, laid out for the modal fit.
pub(super) struct Analysis<'a> {
    setup: &'a Setup,
    pub window: Window<'a>,
    /// The slider's acceleration in the rows before the window.
    lead_in: Vec<f64>,
    readings: Vec<f64>,
    motion: Motion,
    regression: Regression,
}

impl<'a> Analysis<'a> {
    /// Lays out the newest `cycles` observations of `history`.
    pub fn new(
        setup: &'a Setup,
        sampling: &'a Sampling,
        history: &'a [Observation],
        cycles: usize,
    ) -> Result<Self, RejectReason> {
        let observations = newest(history, cycles);
        if sampling.cycles_per_period() < 2.5 {
            return Err(RejectReason::CycleTooLong {
                cycle_s: sampling.cycle_s,
                frequency_hz: sampling.guess.frequency_hz(),
            });
        }
        let window = Window::new(sampling, observations)
            .filter(|window| window.rows >= FEWEST_ROWS)
            .ok_or(RejectReason::TooShort {
                cycles: observations.len(),
                needed: sampling.cycles_for_rows(FEWEST_ROWS),
            })?;
        let readings = window
            .readings(sampling.signal)
            .ok_or(RejectReason::NoSignal)?;
        let motion = window.motion(|o| o.position_m);
        let mut background = window.background(&motion);
        let mut ignored = Vec::new();
        if sampling.signal == Signal::Force {
            // Friction is known only while the slider slides: a dry and a viscous part.
            let directions = window.directions(setup);
            ignored.extend((0..window.rows).filter(|&row| directions[row] == 0.0));
            background.extend([directions, window.velocity(|o| o.position_m)]);
            if window.rows - ignored.len() < FEWEST_ROWS + background.len() {
                return Err(RejectReason::Weak);
            }
        }
        let centred: Vec<f64> = readings.iter().map(|value| value - readings[0]).collect();
        let input = Some(motion.acceleration().to_vec());
        Ok(Self {
            lead_in: window.lead_in(history),
            regression: Regression::new(window.decimate(&centred), background, input, ignored),
            setup,
            window,
            readings,
            motion,
        })
    }

    /// Finds the modes, starting from the poles that are `known`, the first mode's first.
    pub fn find(&self, known: &[Complex64]) -> Result<Finding, RejectReason> {
        let sampling = self.window.sampling;
        let is_gentle = self.motion.deflection_m(&sampling.guess) < GENTLE_M;
        if is_flat(&self.readings) {
            let value = self.readings[0];
            return Err(if is_gentle {
                RejectReason::Weak
            } else {
                RejectReason::Flat { value }
            });
        }
        let noise = white_noise(&self.readings);
        let seeds: Vec<_> = known.iter().map(|pole| pole * sampling.row_s).collect();
        let first_pole = Complex64::I * sampling.guess.natural_rad_per_s();
        let per_metre = self.setup.per_metre(sampling.signal, first_pole).norm();
        let negligible_m = (NEGLIGIBLE * self.setup.tolerance_m).min(QUIET_M / 100.0);
        let search = Search {
            negligible_variance: (negligible_m * per_metre).powi(2),
            regression: &self.regression,
            decimator: &sampling.decimator,
            seeds: &seeds,
            lowest_frequency: sampling.guess.damped_rad_per_s() * sampling.row_s / REACH,
            noise_variance: noise.powi(2) * sampling.decimator.covariance(0),
        };
        let mut fit = search.best_fit(|fit| self.first_mode(fit, known).is_ok());
        let leftover = Leftover::of(&fit.residual, fit.spare_rows(), &sampling.decimator);
        let unexplained_m = (fit.cost() / fit.spare_rows().max(1) as f64).sqrt() / per_metre;
        let is_quiet = unexplained_m < QUIET_M;
        let is_exact = leftover.misfit == 0.0 || unexplained_m < negligible_m;

        let first = match clipped_at(&self.readings) {
            // A coarse sensor holds its peaks as well, but then the model fits.
            Some(value) if !(is_quiet && is_exact) && sampling.signal != Signal::Force => {
                Err(RejectReason::Saturated { value })
            }
            _ => self.first_mode(&fit, known).and_then(|first| {
                fit.modes.swap(0, first);
                self.measure(&fit, 0, leftover, known)
                    .and_then(|first| self.in_step(first))
            }),
        };
        let first = first.map_err(|reason| {
            let is_imprecise = matches!(reason, RejectReason::Imprecise { .. });
            if is_gentle || is_quiet && is_imprecise {
                RejectReason::Weak
            } else {
                reason
            }
        })?;

        let mut base_acceleration = vec![0.0; self.window.rows];
        let mut found = |index: usize| {
            let (mode, response) = (fit.modes[index], self.response(fit.modes[index]));
            let is_driven = index == 0 || self.is_driven(&fit, mode, leftover);
            let measurement = match index {
                0 => Some(first),
                _ => is_driven
                    .then(|| self.measure(&fit, index, leftover, known).ok())
                    .flatten(),
            };
            let is_known = nearest(known.iter().copied(), response.pole, 1.1).is_some();
            if measurement.is_some() || is_driven && is_known {
                self.add_acceleration(&mut base_acceleration, mode, &first.response);
            }
            FoundMode {
                response,
                measurement,
            }
        };
        Ok(Finding {
            modes: (0..fit.modes.len()).map(&mut found).collect(),
            base_acceleration,
            unexplained_m,
            is_exact,
            is_dithered: noise > least_step(&self.readings),
        })
    }

    /// Whether the signal is explained far better if the pole `old` is there beside those found.
    /// Then the one nearest to `new` is a hum, which has drawn the fit away from the mode.
    pub fn still_shows(&self, finding: &Finding, new: Complex64, old: Complex64) -> bool {
        let row_s = self.window.sampling.row_s;
        let mut poles: Vec<_> = finding
            .modes
            .iter()
            .map(|mode| mode.response.pole * row_s)
            .collect();
        let without = self.regression.fit(&poles).cost();
        let distance = |pole: &Complex64| (pole - new * row_s).norm();
        if let Some(hum) = poles
            .iter_mut()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        {
            hum.re = 0.0;
        }
        poles.push(old * row_s);
        3.0 * self.regression.fit(&poles).cost() < without
    }

    fn response(&self, mode: FittedMode) -> Response {
        let sampling = self.window.sampling;
        let unit = Response {
            pole: mode.pole / sampling.row_s,
            coupling: Complex64::ONE,
        };
        Response {
            coupling: mode.gain / (unit.gain(self.setup, sampling.signal) * sampling.row_s),
            ..unit
        }
    }

    /// How much more strongly a mode responds than the masses predict for the first.
    fn gain(&self, mode: FittedMode) -> f64 {
        self.response(mode).coupling.norm() / self.setup.mass_ratio()
    }

    /// The mode that continues the known first one, or else the one that the slider deflects most.
    fn first_mode(&self, fit: &Fit, known: &[Complex64]) -> Result<usize, RejectReason> {
        let guess_hz = self.window.sampling.guess.frequency_hz();
        let (least_hz, greatest_hz) = (guess_hz / REACH, guess_hz * REACH);
        let mut reason = RejectReason::NoResponse {
            least_hz,
            greatest_hz,
        };
        let mut best: Option<(usize, (bool, f64))> = None;
        for (index, &mode) in fit.modes.iter().enumerate() {
            let (response, gain) = (self.response(mode), self.gain(mode));
            let frequency_hz = response.pole.im / TAU;
            let identity = nearest(known.iter().copied(), response.pole, SAME_MODE);
            let rank = (identity == Some(0), response.compliance_s2());
            if !(least_hz..greatest_hz).contains(&frequency_hz) {
                continue;
            }
            if !(1.0 / GAIN_FACTOR..GAIN_FACTOR).contains(&gain) {
                if index == 0 {
                    reason = RejectReason::Gain { frequency_hz, gain };
                }
            } else if best.is_none_or(|(_, best)| rank > best) {
                best = Some((index, rank));
            }
        }
        best.map(|(index, _)| index).ok_or(reason)
    }

    /// Passes the first mode's measurement, unless the sensor is so late that it would be biased.
    fn in_step(&self, first: Measurement) -> Result<Measurement, RejectReason> {
        let (delay_s, allowed_s) = (
            first.response.delay_s().abs(),
            self.window.sampling.longest_delay_s(),
        );
        match delay_s <= allowed_s {
            true => Ok(first),
            false => Err(RejectReason::Delay { delay_s, allowed_s }),
        }
    }

    /// Whether an oscillation follows the slider as a mode of the base does, and unlike a hum.
    fn is_driven(&self, fit: &Fit, mode: FittedMode, leftover: Leftover) -> bool {
        let forced = FittedMode {
            start: Complex64::ZERO,
            ..mode
        };
        let share = self
            .response(mode)
            .relative_to(&self.response(fit.modes[0]));
        fit.size_of(forced) > 8.0 * leftover.noise + 3.0 * leftover.misfit
            && (0.01..GAIN_FACTOR).contains(&share.norm())
            && share.im.abs() < 0.7 * share.re.abs()
    }

    /// Adds a mode's part of the base's acceleration, freed of the sensor's errors.
    fn add_acceleration(&self, sum: &mut [f64], mode: FittedMode, first: &Response) {
        let response = self.response(mode);
        let ideal = Response {
            coupling: (response.share(first) * self.setup.mass_ratio()).into(),
            ..response
        };
        let gain = ideal.gain(self.setup, Signal::Acceleration) * self.window.sampling.row_s;
        // Under a steady input the base stands still.
        let steady = (gain / (1.0 - mode.pole.exp())).re;
        let (input, scale) = (self.motion.acceleration(), gain / mode.gain);
        let states = mode.states(input.iter().copied());
        for ((sum, state), input) in sum.iter_mut().zip(states).zip(input) {
            *sum += (scale * state).re - steady * input;
        }
    }

    /// The pole of one mode, with its errors.
    fn measure(
        &self,
        fit: &Fit,
        index: usize,
        leftover: Leftover,
        known: &[Complex64],
    ) -> Result<Measurement, RejectReason> {
        let (mode, row_s) = (fit.modes[index], self.window.sampling.row_s);
        // Ringing alone may be a neighbour's hum. Only as much as the slider can have driven
        // vouches for a pole.
        let forced = FittedMode {
            start: Complex64::ZERO,
            gain: mode.gain / self.gain(mode).max(1.0),
            ..mode
        };
        // The ringing at the start, less what earlier moves explain with the old pole or the new.
        let old = nearest(known.iter().copied(), mode.pole / row_s, SAME_MODE)
            .map(|index| known[index] * row_s);
        let unexplained = |pole: Complex64| {
            let earlier = FittedMode {
                pole,
                start: Complex64::ZERO,
                ..mode
            };
            let start = earlier
                .states(self.lead_in.iter().copied().chain([0.0]))
                .last();
            fit.size_of(FittedMode {
                start: mode.start - start.unwrap_or_default(),
                gain: Complex64::ZERO,
                ..mode
            })
        };
        let free = unexplained(mode.pole).min(old.map_or(f64::INFINITY, unexplained));
        let is_still = free < STILL_SHARE * fit.size_of(forced);
        let share = leftover.misfit / fit.size_of(forced);
        if share > MOST_MISFIT {
            return Err(RejectReason::Misfit {
                share,
                allowed: MOST_MISFIT,
            });
        }
        let leverage = |mode| energy(&fit.leverage(index, mode)).sqrt();
        let (of_all, of_forced) = (leverage(mode), leverage(forced));
        let knock = fit.knock_error(index, leftover.noise);
        let measurement = Measurement {
            response: self.response(mode),
            scatter: 3.0 * leftover.noise * of_all / row_s,
            bias: (leftover.misfit * of_all.max(of_forced)).max(knock.seen) / row_s,
            knock_error: knock.hidden / row_s,
            hum_error: if is_still {
                0.0
            } else {
                free * of_forced / row_s
            },
        };
        let uncertainty = measurement.radius() / measurement.response.pole.im;
        match uncertainty <= MOST_UNCERTAINTY {
            true => Ok(measurement),
            false => Err(RejectReason::Imprecise {
                uncertainty,
                allowed: MOST_UNCERTAINTY,
            }),
        }
    }
}

/// The index of the pole whose frequency is nearest to that of `pole`, if within `ratio` of it.
pub(super) fn nearest(
    poles: impl Iterator<Item = Complex64>,
    pole: Complex64,
    ratio: f64,
) -> Option<usize> {
    let ratios = poles.map(|other| frequency_ratio(other, pole)).enumerate();
    let (index, least) = ratios.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (least < ratio).then_some(index)
}

/// The greatest or least reading, if the signal holds it more often than a peak would.
fn clipped_at(readings: &[f64]) -> Option<f64> {
    let values = || readings.iter().copied();
    let extremes = [values().reduce(f64::max)?, values().reduce(f64::min)?];
    let often = (readings.len() / 100).max(4);
    extremes
        .into_iter()
        .find(|&extreme| values().filter(|&value| value == extreme).count() > often)
}

/// An upper bound on the sensor's resolution.
fn least_step(readings: &[f64]) -> f64 {
    let steps = readings.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    steps
        .filter(|&step| step > 0.0)
        .fold(f64::INFINITY, f64::min)
}
