//! Finds the base's mode in its response to the slider's motion, and judges the finding.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::measurement::Measurement;
use super::observation::{Observation, Signal};
use super::reject::RejectReason;
use super::window::Window;
use crate::resonance::Resonance;
use crate::resonance::fit::basis::{dot, energy};
use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{Fit, FittedMode, are_separate};

/// The fewest rows that are fitted: twice the parameters of one mode and its background.
pub(super) const FEWEST_ROWS: usize = 28;
/// The base's own mode, and two more for higher modes or hum.
const MOST_MODES: usize = 3;
/// The base's mode is sought within this factor of the guess.
const REACH: f64 = 3.0;
/// The ratio between frequencies that the search tries.
const SEARCH_STEP: f64 = 1.1;
/// The response may be this factor away from what the masses predict.
const GAIN_FACTOR: f64 = 10.0;
/// The share of the response that the model may miss.
const MOST_MISFIT: f64 = 0.2;
/// A finding that is less certain than this says nothing.
const MOST_UNCERTAINTY: f64 = 0.03;
/// A move that deflects the base less than this may show nothing on a sound sensor. This and the
/// next bound only decide whether a lack of evidence is worth a complaint.
const GENTLE_M: f64 = 10e-6;
/// A sensor whose rows are explained to this RMS is sound.
const QUIET_M: f64 = 0.5e-6;

/// What one stretch of observations shows.
#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub(super) measurement: Result<Measurement, RejectReason>,
    /// The ringing at the newest observation, if the signal can be believed.
    pub(super) ringing_m: Option<f64>,
    /// Whether the model leaves nothing but a little white noise.
    pub(super) fits: bool,
    /// The poles of all modes, in 1/s, the base's own first: where the next fit may start.
    pub(super) poles: Vec<Complex64>,
}

impl From<RejectReason> for Finding {
    fn from(doubt: RejectReason) -> Self {
        Self {
            measurement: Err(doubt),
            ringing_m: None,
            fits: false,
            poles: Vec::new(),
        }
    }
}

/// Fits stretches of one signal, knowing roughly where the resonance lies.
#[derive(Debug)]
pub(super) struct Analyser {
    guess: Resonance,
    signal: Signal,
    cycle_s: f64,
    decimator: Decimator,
}

impl Analyser {
    /// Thins observations to about `rows_per_period` of the guess.
    pub(super) fn new(
        guess: Resonance,
        signal: Signal,
        cycle_s: f64,
        rows_per_period: f64,
    ) -> Self {
        let stride = 1.0 / (guess.frequency_hz() * cycle_s * rows_per_period);
        Self {
            guess,
            signal,
            cycle_s,
            // The bound keeps memory and work in check for any frequency.
            decimator: Decimator::new((stride.round() as usize).min(2048)),
        }
    }

    /// The observations that make `rows` rows.
    pub(super) fn cycles_for(&self, rows: usize) -> usize {
        Window::cycles_for(rows, &self.decimator)
    }

    pub(super) fn cycles_per_period(&self) -> f64 {
        1.0 / (self.guess.frequency_hz() * self.cycle_s)
    }

    /// Fits consecutive observations, starting from the poles `seeds` if there are any.
    pub(super) fn analyse(&self, observations: &[Observation], seeds: &[Complex64]) -> Finding {
        let window = match self.window(observations) {
            Ok(window) => window,
            Err(doubt) => return doubt.into(),
        };
        let is_gentle = window.deflection_m(&self.guess) < GENTLE_M;
        if let [first, rest @ ..] = observations
            && rest.iter().all(|o| o.signal == first.signal)
        {
            return if is_gentle {
                RejectReason::Weak
            } else {
                RejectReason::Flat {
                    value: first.signal,
                }
            }
            .into();
        }
        let seeds: Vec<_> = seeds.iter().map(|pole| pole * window.row_s).collect();
        let mut fit = self.search(&window, &seeds, self.noise_variance(observations));
        let main = self
            .main_mode(&window, &fit)
            .map(|main| fit.modes.swap(0, main));
        let is_quiet = self.unexplained_m(&fit) < QUIET_M;
        let fits = is_quiet && fit.leftover(&self.decimator).misfit == 0.0;
        let measured = match clipped_at(observations) {
            // A coarse sensor holds its peaks as well, but then the model fits.
            Some(value) if !fits => Err(RejectReason::Saturated { value }),
            _ => main.and_then(|()| self.measure(&window, &fit)),
        };
        let measurement = measured.map_err(|doubt| {
            let is_weak =
                is_quiet && (is_gentle || matches!(doubt, RejectReason::Imprecise { .. }));
            if is_weak { RejectReason::Weak } else { doubt }
        });
        let ringing_m = match measurement {
            Ok(_) => self.ringing_m(&window, &fit),
            // The poles found earlier are better than what so little shows, unless they misfit.
            Err(RejectReason::Weak) => {
                let known = window.regression.fit(&seeds);
                let is_outdated = main.is_ok() && known.cost() > 3.0 * fit.cost();
                self.ringing_m(&window, if is_outdated { &fit } else { &known })
            }
            // After a knock, for one, the base does ring.
            Err(RejectReason::Misfit { .. } | RejectReason::Imprecise { .. }) => self
                .ringing_m(&window, &fit)
                .filter(|&ringing_m| ringing_m > self.unexplained_m(&fit)),
            Err(_) => None,
        };
        let poles = fit
            .modes
            .iter()
            .map(|mode| mode.pole / window.row_s)
            .collect();
        Finding {
            measurement,
            ringing_m,
            fits,
            poles,
        }
    }

    /// Whether the observations are explained far better if the pole `old` is there beside those
    /// `found`. Then the first of these is a hum, which has drawn the fit away from the resonance.
    pub(super) fn still_shows(
        &self,
        observations: &[Observation],
        found: &[Complex64],
        old: Complex64,
    ) -> bool {
        self.window(observations).is_ok_and(|window| {
            let mut poles: Vec<_> = found.iter().map(|pole| pole * window.row_s).collect();
            let without = window.regression.fit(&poles).cost();
            // A hum does not fade.
            poles.iter_mut().take(1).for_each(|pole| pole.re = 0.0);
            poles.push(old * window.row_s);
            3.0 * window.regression.fit(&poles).cost() < without
        })
    }

    /// The residual's RMS, as a deflection.
    fn unexplained_m(&self, fit: &Fit) -> f64 {
        let per_metre = self
            .signal
            .per_metre(&self.guess, self.guess.natural_rad_per_s());
        (fit.cost() / fit.spare_rows().max(1) as f64).sqrt() / per_metre
    }

    fn ringing_m(&self, window: &Window, fit: &Fit) -> Option<f64> {
        let &mode = fit.modes.first()?;
        let ringing_m = window.ringing(mode, &self.decimator) / self.per_metre(window, mode);
        ringing_m.is_finite().then_some(ringing_m)
    }

    fn window(&self, observations: &[Observation]) -> Result<Window, RejectReason> {
        let (cycles, needed) = (observations.len(), self.cycles_for(FEWEST_ROWS));
        if self.cycles_per_period() < 2.5 {
            return Err(RejectReason::CycleTooLong {
                cycle_s: self.cycle_s,
                frequency_hz: self.guess.frequency_hz(),
            });
        }
        Window::new(observations, self.signal, &self.decimator, self.cycle_s)
            .filter(|_| cycles >= needed)
            .ok_or(RejectReason::TooShort { cycles, needed })
    }

    /// The variance that the sensor's white noise has in a row.
    fn noise_variance(&self, observations: &[Observation]) -> f64 {
        // A fourth difference multiplies white variance by 70, and all but removes the motion.
        let difference = |five: &[Observation]| {
            let signals: [f64; 5] = std::array::from_fn(|n| five[n].signal);
            dot(&signals, &[1.0, -4.0, 6.0, -4.0, 1.0]).powi(2)
        };
        let sum: f64 = observations.windows(5).map(difference).sum();
        sum / (70.0 * observations.len() as f64) * self.decimator.covariance(0)
    }

    /// Refines the seeds, and if more than noise is left, searches afresh, a mode at a time.
    fn search<'a>(&self, window: &'a Window, seeds: &[Complex64], noise_variance: f64) -> Fit<'a> {
        let is_complete = |fit: &Fit| {
            let spare = fit.spare_rows() as f64;
            !fit.modes.is_empty()
                && fit.cost() < noise_variance * (spare + 6.0 * spare.sqrt())
                && fit.leftover(&self.decimator).misfit == 0.0
        };
        let is_credible =
            |fit: &Fit| fit.modes.len() == 1 || fit.is_separated() && fit.is_ringing();
        let seeded = window.regression.fit(seeds).refined();
        let is_sound = is_credible(&seeded) && self.main_mode(window, &seeded).is_ok();
        if is_sound && is_complete(&seeded) {
            return seeded;
        }
        let lowest = self.guess.damped_rad_per_s() * window.row_s / REACH;
        let frequencies = std::iter::successors(Some(lowest), |last| Some(last * SEARCH_STEP));
        // Damping as wide as the grid lets a candidate see a mode between two frequencies.
        let candidates = frequencies
            .take_while(|&frequency| frequency < PI)
            .take(64)
            .map(|frequency| Complex64::new(-0.04, 1.0) * frequency);
        let mut fit = window.regression.fit(&[]);
        let most_modes = MOST_MODES.min(fit.residual.len() / FEWEST_ROWS);
        while fit.modes.len() < most_modes && !is_complete(&fit) {
            let is_new =
                |&pole: &Complex64| fit.modes.iter().all(|mode| are_separate(mode.pole, pole));
            match fit
                .extended(candidates.clone().filter(is_new))
                .filter(is_credible)
            {
                Some(better) => fit = better,
                None => break,
            }
        }
        if is_sound && seeded.cost() < fit.cost() {
            seeded
        } else {
            fit
        }
    }

    /// Among the modes within reach that the slider drives, the one that it deflects most.
    fn main_mode(&self, window: &Window, fit: &Fit) -> Result<usize, RejectReason> {
        let guess_hz = self.guess.frequency_hz();
        let (least_hz, greatest_hz) = (guess_hz / REACH, guess_hz * REACH);
        let mut doubt = RejectReason::NoResponse {
            least_hz,
            greatest_hz,
        };
        let mut best: Option<(usize, f64)> = None;
        for (index, &mode) in fit.modes.iter().enumerate() {
            let frequency_hz = mode.pole.im / (TAU * window.row_s);
            if !(least_hz..greatest_hz).contains(&frequency_hz) {
                continue;
            }
            let gain = self.gain(window, mode);
            let compliance = gain / frequency_hz.powi(2);
            if !(1.0 / GAIN_FACTOR..GAIN_FACTOR).contains(&gain) {
                if index == 0 {
                    doubt = RejectReason::Gain { frequency_hz, gain };
                }
            } else if best.is_none_or(|(_, most)| compliance > most) {
                best = Some((index, compliance));
            }
        }
        best.map(|(index, _)| index).ok_or(doubt)
    }

    /// Judges the fit's first mode.
    fn measure(&self, window: &Window, fit: &Fit) -> Result<Measurement, RejectReason> {
        let leftover = fit.leftover(&self.decimator);
        let mode = fit.modes[0];
        // Ringing alone may be a neighbour's hum. Only as much as the slider can have driven
        // vouches for a pole.
        let forced = FittedMode {
            start: Complex64::ZERO,
            gain: mode.gain / self.gain(window, mode).max(1.0),
            ..mode
        };
        let share = leftover.misfit / fit.size_of(forced);
        if share > MOST_MISFIT {
            return Err(RejectReason::Misfit {
                share,
                allowed: MOST_MISFIT,
            });
        }
        let leverage = |mode| energy(&fit.leverage(0, mode)).sqrt();
        let (of_all, of_forced) = (leverage(mode), leverage(forced));
        let knock = fit.knock_error(0, leftover.noise);
        // Adoption takes a change of two radii, which must exceed what a knock can fake.
        let measurement = Measurement {
            pole: mode.pole / window.row_s,
            scatter: (3.0 * leftover.noise * of_all).max(knock.hidden / 2.0) / window.row_s,
            bias: (leftover.misfit * of_all.max(of_forced)).max(knock.seen) / window.row_s,
            stands_alone: fit.size_of(FittedMode {
                gain: Complex64::ZERO,
                ..mode
            }) < 0.02 * fit.size_of(forced),
        };
        let uncertainty = measurement.radius() / measurement.pole.im;
        if uncertainty <= MOST_UNCERTAINTY {
            Ok(measurement)
        } else {
            Err(RejectReason::Imprecise {
                uncertainty,
                allowed: MOST_UNCERTAINTY,
            })
        }
    }

    /// How much more strongly a mode responds than the masses predict.
    fn gain(&self, window: &Window, mode: FittedMode) -> f64 {
        // An impulse of acceleration `a·T` leaves a ringing of `(m_s/m)·a·T/ω`.
        let predicted_m = self.guess.mass_ratio() * window.row_s.powi(2) / mode.pole.im;
        mode.gain.norm() / (predicted_m * self.per_metre(window, mode))
    }

    fn per_metre(&self, window: &Window, mode: FittedMode) -> f64 {
        self.signal
            .per_metre(&self.guess, mode.pole.norm() / window.row_s)
    }
}

/// The signal's greatest or least value, if it holds that more often than a peak would.
fn clipped_at(observations: &[Observation]) -> Option<f64> {
    let signals = || observations.iter().map(|o| o.signal);
    let extremes = [signals().reduce(f64::max)?, signals().reduce(f64::min)?];
    let often = (observations.len() / 100).max(4);
    extremes
        .into_iter()
        .find(|&extreme| signals().filter(|&s| s == extreme).count() > often)
}
