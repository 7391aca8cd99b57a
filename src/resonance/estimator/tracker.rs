//! Follows the model through ordinary moves.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::analysis::{Analysis, FEWEST_ROWS, Finding, SAME_MODE};
use super::calibration::Calibration;
use super::evidence::Measurement;
use super::history::{History, Observation, newest};
use super::mechanics::frequency_ratio;
use super::proposal::{is_contradicted, propose, uncertainty};
use super::reject::RejectReason;
use super::servo::{ClosedLoop, ServoData};
use super::setup::{Estimate, Setup, Signal};
use super::state::{explains, residual_m, simulated_residual_m};
use super::tracked::TrackedModes;
use super::window::Sampling;
use crate::resonance::{Model, Resonance};

/// The shortest stretch to learn from, and what each mode adds: in less, a fault can hide among
/// the parameters.
const LEAST_PERIODS: f64 = 2.0;
const PERIODS_PER_MODE: f64 = 1.5;
/// Short stretches overlap and can be fooled alike, so a change must also hold over this much more.
const CONFIRMING_PERIODS: f64 = 2.5;
/// The force is noisy, and counts only while the slider slides.
const LEAST_FORCE_PERIODS: f64 = 10.0;
/// The longest stretch that is fitted. This bounds an assessment's work.
const MOST_PERIODS: f64 = 16.0;
/// A stretch with less of its data new says only what the last one did.
const LEAST_NEW_SHARE: f64 = 0.25;
/// This many rejections in a row put the sensor in doubt. One may be a knock.
const REJECTIONS_FOR_DOUBT: u32 = 3;
/// After this many assessments without a first mode, it is sought elsewhere.
const FRUITLESS_ASSESSMENTS: u32 = 4;

/// What the observations up to the end of a move show.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assessment {
    /// The newest observation's cycle.
    pub cycle: u64,
    pub verdict: Verdict,
    /// How far off the model in use can be, by the latest measurements. See [`Estimate`].
    pub frequency_uncertainty: Option<f64>,
    /// Whether those speak against the model, so that a smaller uncertainty no longer holds.
    pub is_contradicted: bool,
    /// Why the sensor is in doubt.
    pub doubt: Option<String>,
    /// As in [`super::Vibration`], but after a search for modes that were not known.
    pub residual_m: Option<f64>,
    /// With no base sensor: the ringing that the move left, going by the force during it.
    pub(super) inferred_m: Option<f64>,
    pub(super) calibration: Option<Calibration>,
}

/// What to do about the model in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// Plan with this one. The tracker takes it to be in use from now on.
    Adopt(Estimate),
    /// The data agree with it, or say nothing.
    Keep,
    /// Keep it, because the data are not to be trusted.
    Reject(RejectReason),
}

/// Learns the model from whatever the slider does. It needs no plan, no pause and no ringing.
#[derive(Debug)]
pub(crate) struct Tracker {
    setup: Setup,
    model: Model,
    /// The last estimate from outside, around which there is a band too.
    outside: Resonance,
    sampling: Sampling,
    history: History,
    /// Cycles that no measurement has used yet.
    unused: usize,
    /// Cycles in the last stretch that was used.
    last_used: usize,
    /// Cycles since the last estimate from outside.
    since_restart: usize,
    tracked: TrackedModes,
    servo: ServoData,
    is_dithered: bool,
    is_verified: bool,
    /// The latest rejection, and how many there have been since the last good fit.
    rejections: Option<(RejectReason, u32)>,
    /// Assessments that have not found the first mode, since the search last moved.
    fruitless: u32,
}

impl Tracker {
    /// A tracker that starts from `model`.
    pub fn new(setup: &Setup, model: Model) -> Self {
        // A saved estimate gets no band of its own, or the band would creep with each start.
        let commissioned = setup.commissioned.first();
        let is_in_band = setup.settings.admit(&commissioned, &model.first()).is_ok();
        let sampling = Sampling::new(setup, model.first(), 1.0);
        Self {
            setup: setup.clone(),
            model,
            outside: if is_in_band {
                commissioned
            } else {
                model.first()
            },
            history: history_for(&sampling),
            sampling,
            unused: 0,
            last_used: 0,
            since_restart: 0,
            tracked: TrackedModes::new(&model),
            servo: ServoData::default(),
            is_dithered: false,
            is_verified: false,
            rejections: None,
            fruitless: 0,
        }
    }

    /// Takes one cycle's observation.
    pub fn push(&mut self, observation: Observation) {
        let cycles = self.history.push(observation);
        self.unused = self.unused.saturating_add(cycles);
        self.since_restart = self.since_restart.saturating_add(cycles);
    }

    /// Takes an estimate from outside. Earlier observations no longer count against it, but what
    /// they showed of the servo and the sensor is kept, unless the setup has changed.
    pub fn restart(&mut self, setup: &Setup, model: Model) {
        let old = std::mem::replace(self, Self::new(setup, model));
        if old.setup != *setup {
            return;
        }
        (self.history, self.sampling, self.servo) = (old.history, old.sampling, old.servo);
        (self.is_dithered, self.is_verified) = (old.is_dithered, old.is_verified);
        self.rejections = old.rejections;
        self.outside = model.first();
        self.centre_on(model.first());
        self.tracked.inherit(&old.tracked);
    }

    /// Makes the rows suit a first mode near `guess`, unless they do already.
    fn centre_on(&mut self, guess: Resonance) {
        if frequency_ratio(guess.exponent(), self.sampling.guess.exponent()) > SAME_MODE {
            self.sampling = Sampling::new(&self.setup, guess, 1.0);
            let mut old = std::mem::replace(&mut self.history, history_for(&self.sampling));
            for &observation in old.as_slice() {
                self.history.push(observation);
            }
            self.servo = ServoData::default();
        }
    }

    /// Fits the observations since the last measurement. Call it as a move ends, and once more
    /// if the axis then rests.
    pub fn assess(&mut self) -> Assessment {
        let (setup, sampling) = (self.setup.clone(), self.sampling.clone());
        let observations = self.history.as_slice().to_vec();
        let unused = newest(&observations, self.unused);
        let has_moved = pause_in(unused) < unused.len();
        let found = self.find(&setup, &sampling, &observations);
        let verdict = match &found {
            Ok((analysis, finding)) => {
                (self.rejections, self.is_dithered) = (None, finding.is_dithered);
                self.learn(analysis, finding, &observations)
            }
            Err(reason) => {
                self.note_failure(*reason);
                Err(*reason)
            }
        };
        let verdict = match verdict {
            Ok(Some(estimate)) => Verdict::Adopt(estimate),
            Err(reason) if setup.settings.enabled && !reason.is_silent() => Verdict::Reject(reason),
            _ => Verdict::Keep,
        };

        let closed = self.closed_loop();
        let mut calibration = Calibration {
            modes: self.tracked.calibrated(&closed, &sampling),
            slow_pole_per_s: closed.slow_pole.map(|(pole, _)| pole.decay_per_s),
            is_dithered: self.is_dithered,
            is_verified: false,
        };
        let doubt = self
            .rejections
            .filter(|(reason, count)| reason.is_sensor_fault() || *count >= REJECTIONS_FOR_DOUBT);
        let responses = match &found {
            Ok((_, finding)) => Some(finding.responses()),
            Err(RejectReason::NoResponse { .. } | RejectReason::Gain { .. }) => None,
            Err(_) if doubt.is_some() => None,
            Err(_) => Some(calibration.to_encoder()),
        };
        let residual_m = responses
            .filter(|_| setup.signal.is_some() && !calibration.is_frozen(&sampling, &observations))
            .and_then(|modes| residual_m(&setup, &sampling, &observations, &modes));
        if has_moved {
            // A move that does not fit may hide a change of the sensor.
            let fits = match &found {
                Ok((_, finding)) => finding.fits_within(setup.tolerance_m / 2.0),
                Err(reason) => {
                    reason.is_silent()
                        && self.is_verified
                        && explains(&setup, &sampling, unused, &calibration.to_encoder())
                }
            };
            self.is_verified = fits && residual_m.is_some();
        }
        calibration.is_verified = self.is_verified;
        let assessment = Assessment {
            cycle: observations.last().map_or(0, |last| last.cycle),
            verdict,
            frequency_uncertainty: uncertainty(&setup, &self.tracked.modes, &closed, 2)
                .filter(|_| setup.settings.enabled),
            is_contradicted: is_contradicted(&setup, &self.tracked.modes, &closed),
            doubt: doubt
                .filter(|_| setup.signal.is_some())
                .map(|(reason, _)| reason.to_string()),
            residual_m,
            inferred_m: setup
                .signal
                .is_none()
                .then(|| simulated_residual_m(&setup, &observations, &self.tracked.responses())),
            calibration: self.tracked.modes[0].is_measured.then_some(calibration),
        };
        if let Verdict::Adopt(estimate) = verdict {
            self.centre_on(estimate.model.first());
        }
        assessment
    }

    /// The periods in the shortest stretch that counts in full.
    fn least_periods(&self) -> f64 {
        let periods =
            LEAST_PERIODS + PERIODS_PER_MODE * self.tracked.seeds(&self.sampling).len() as f64;
        match self.sampling.signal {
            Signal::Force => periods.max(LEAST_FORCE_PERIODS),
            _ => periods,
        }
    }

    fn closed_loop(&self) -> ClosedLoop {
        let servo = self.servo.fit(&self.setup, self.sampling.row_s);
        ClosedLoop::new(&self.setup, servo.as_ref(), &self.tracked.responses())
    }

    /// Chooses a stretch of the observations, and fits it.
    fn find<'a>(
        &self,
        setup: &'a Setup,
        sampling: &'a Sampling,
        observations: &'a [Observation],
    ) -> Result<(Analysis<'a>, Finding), RejectReason> {
        let seeds = self.tracked.seeds(&self.sampling);
        let attempt = |cycles: usize| {
            let analysis = Analysis::new(setup, sampling, observations, cycles)?;
            match analysis.find(&seeds) {
                Ok(finding)
                    if !analysis.window.is_disturbed() || self.tracked.is_unshaken(&finding) =>
                {
                    Ok((analysis, finding))
                }
                _ if analysis.window.is_disturbed() => Err(RejectReason::Disturbed),
                found => found.map(|finding| (analysis, finding)),
            }
        };
        let fewest = sampling.cycles_for_rows(FEWEST_ROWS + 10 * seeds.len().saturating_sub(1));
        let unused = newest(observations, self.unused);
        // A ring-down needs the move that caused it, and a short move borrows older observations.
        let borrowed = if pause_in(unused) == unused.len() {
            self.last_used
        } else {
            0
        };
        let cycles = (unused.len() + borrowed)
            .max(sampling.cycles_for_periods(self.least_periods()))
            .min(self.since_restart.max(fewest));
        let whole = attempt(cycles);

        // If something happened before the move, the move alone may still fit.
        let is_clean = |finding: &Finding| finding.fits_within(setup.tolerance_m / 20.0);
        let alone = (unused.len() - pause_in(unused) + sampling.cycles_for_rows(1)).max(fewest);
        match &whole {
            Ok((_, finding)) if is_clean(finding) => whole,
            _ if alone >= cycles || borrowed > 0 => whole,
            _ => attempt(alone)
                .ok()
                .filter(|(_, finding)| is_clean(finding))
                .map_or(whole, Ok),
        }
    }

    fn note_failure(&mut self, reason: RejectReason) {
        if matches!(reason, RejectReason::TooShort { .. }) {
            return;
        }
        // A few short moves may add up to something.
        if !reason.is_silent() || self.unused > self.sampling.cycles_for_periods(LEAST_PERIODS) {
            (self.unused, self.last_used) = (0, 0);
        }
        if !reason.is_silent() {
            self.rejections = Some((
                reason,
                self.rejections
                    .map_or(1, |(_, count)| count.saturating_add(1)),
            ));
        }
        // An outside estimate may be so wrong that the first mode cannot be seen from it.
        let places = [self.setup.commissioned.first(), self.model.first()];
        let is_far = |place: &Resonance| {
            frequency_ratio(place.exponent(), self.sampling.guess.exponent()) > 1.5
        };
        self.fruitless += u32::from(!self.tracked.modes[0].is_measured);
        if self.fruitless >= FRUITLESS_ASSESSMENTS {
            self.fruitless = 0;
            if let Some(place) = places.into_iter().find(is_far) {
                self.tracked.modes[0].response.pole = -place.exponent().conj();
                self.centre_on(place);
            }
        }
    }

    /// Adds a finding to the evidence, and returns a new estimate if that now calls for one.
    fn learn(
        &mut self,
        analysis: &Analysis,
        finding: &Finding,
        observations: &[Observation],
    ) -> Result<Option<Estimate>, RejectReason> {
        let (window, setup) = (&analysis.window, &self.setup.clone());
        let cycles = window.observations.len();
        let new_share = (self.unused as f64 / cycles as f64).min(1.0);
        if new_share < LEAST_NEW_SHARE || cycles > self.since_restart {
            return Ok(None);
        }
        let confirming = self
            .sampling
            .cycles_for_periods(self.least_periods() + CONFIRMING_PERIODS);
        let is_pliable =
            finding.modes.len() > self.tracked.seeds(&self.sampling).len() && cycles < confirming;
        self.tracked
            .record(setup, finding, |measurement| Measurement {
                scatter: measurement.scatter / new_share.sqrt(),
                // Neither may be believed on its own.
                hum_error: if is_pliable || window.is_disturbed() {
                    f64::MAX
                } else {
                    measurement.hum_error
                },
                ..measurement
            });
        if finding.fits_within(setup.tolerance_m / 2.0) {
            let first_new_row = ((1.0 - new_share) * window.rows as f64) as usize;
            self.servo
                .add(setup, window, &finding.base_acceleration, first_new_row);
        }
        (self.unused, self.last_used) = (0, cycles);
        if !setup.settings.enabled {
            return Ok(None);
        }

        let closed = self.closed_loop();
        let mut long_fit = None;
        let mut is_borne_out = |mean: &Measurement, old: Complex64| {
            let new = mean.response.pole;
            if !(cycles >= confirming || mean.is_conclusive(old)) {
                let long_fit = long_fit.get_or_insert_with(|| {
                    let analysis =
                        Analysis::new(setup, window.sampling, observations, confirming).ok();
                    analysis
                        .filter(|_| confirming <= observations.len().min(self.since_restart))?
                        .find(&self.tracked.seeds(&self.sampling))
                        .ok()
                });
                let half = (new - old).norm() / 2.0;
                let mut measurements = long_fit
                    .iter()
                    .flat_map(|fit| &fit.modes)
                    .filter_map(|mode| mode.measurement);
                if !measurements.any(|found| found.distance_to(new) < half && found.bias < half) {
                    return Ok(false);
                }
            }
            match analysis.still_shows(finding, new, old) {
                true => Err(RejectReason::Hum {
                    frequency_hz: new.im / TAU,
                }),
                false => Ok(true),
            }
        };
        let proposed = propose(
            setup,
            &self.model,
            &self.tracked.modes,
            &closed,
            &mut is_borne_out,
        );
        if let Err(RejectReason::Hum { .. }) = proposed {
            // Earlier measurements were drawn away as well.
            self.tracked = TrackedModes::new(&self.model);
        }
        let Some((model, planned)) = proposed? else {
            return Ok(None);
        };
        let admit = |anchor: Resonance| setup.settings.admit(&anchor, &model.first());
        admit(setup.commissioned.first()).or_else(|_| admit(self.outside))?;
        self.model = model;
        for (mode, planned) in self.tracked.modes.iter_mut().zip(planned) {
            mode.planned = planned;
        }
        let frequency_uncertainty = uncertainty(setup, &self.tracked.modes, &closed, 1);
        Ok(frequency_uncertainty.map(|frequency_uncertainty| Estimate {
            model,
            frequency_uncertainty,
        }))
    }
}

fn history_for(sampling: &Sampling) -> History {
    History::new(
        sampling.cycles_for_periods(MOST_PERIODS),
        sampling.cycles_per_period(),
    )
}

/// The number of leading observations in which the target has not left its place.
fn pause_in(observations: &[Observation]) -> usize {
    let mut runs = observations.chunk_by(|a, b| a.target_m == b.target_m);
    runs.next().map_or(0, <[_]>::len)
}
