//! What an axis knows of its base: the estimate, the measurements that change it, and its file.

mod disk;
mod estimate;
mod known_drive;
mod saved;
mod shaking;
mod store;
mod vibration;

pub use disk::{Contents, write};
pub use estimate::AdoptedEstimate;
pub use known_drive::KnownDrive;
pub use shaking::Shaking;
pub use store::Store;
pub use vibration::{Listening, Look, Reading};

use super::effects::{Effect, Effects};
use super::jobs::Job;
use super::protocol::{Error, Notification, Source};
use crate::config::AxisConfig;
use crate::motion::{Activity, Snapshot};
use crate::resonance::{Assessment, Estimate, Observation, Observer, Setup, Tracker, Verdict};
use shaking::ShakeWatch;
use vibration::Looks;

/// Bounds a record of observations, should a probe or a fit never end.
pub const MAX_OBSERVATIONS: usize = 1 << 20;
/// An axis that stays at rest is assessed again this long after its move, on the free ringing.
const AT_REST_S: f64 = 0.15;
/// A move that leaves ringing is assessed again after this many periods, also if the next has
/// begun: the ringing shows the poles best, and that move can still be planned anew.
const RINGING_PERIODS: f64 = 1.0;
/// A change of the uncertainty by less than this factor is not worth planning anew.
const UNCERTAINTY_STEP: f64 = 1.4;

/// Why an assessment is made.
#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    MoveEnd,
    Ringing,
    AtRest,
}

/// The *observer* tells how much the axis vibrates now. The *tracker* assesses whole moves, and
/// proposes new estimates.
pub struct Learning {
    axis: usize,
    label: Option<String>,
    setup: Setup,
    estimate: AdoptedEstimate,
    /// Rises with every change that makes plans stale.
    generation: u64,
    sensor_doubt: Option<String>,
    estimates_rejected: u64,
    observer: Observer,
    observed_cycle: u64,
    looks: Looks,
    shake_watch: ShakeWatch,
    /// `None` while a worker has it. The observations wait in the backlog meanwhile.
    tracker: Option<Box<Tracker>>,
    backlog: Vec<Observation>,
    /// Whether the tracker must start again when it comes back.
    is_outdated: bool,
    /// The cycle from which the next assessment is due, and why.
    next_assessment: Option<(u64, Occasion)>,
    last_occasion: Occasion,
    /// How many assessments have come back, and the residual that the last one found.
    assessments: u64,
    assessed_m: Option<f64>,
}

fn setup(config: &AxisConfig, cycle_s: f64) -> Setup {
    let limits = config.limits;
    Setup {
        settings: config.estimator.clone(),
        commissioned: config.model,
        signal: config.base_signal().map(|(signal, _)| signal),
        cycle_s,
        count_m: config.counts_per_m.recip(),
        tolerance_m: config.axis.tolerance_m,
        limits: (
            limits.velocity_m_per_s,
            limits.acceleration_m_per_s2,
            limits.jerk_m_per_s3,
        ),
    }
}

impl Learning {
    pub fn new(
        axis: usize,
        label: Option<&str>,
        config: &AxisConfig,
        cycle_s: f64,
        saved: Option<AdoptedEstimate>,
    ) -> Self {
        let setup = setup(config, cycle_s);
        let estimate = saved.unwrap_or_else(|| AdoptedEstimate::commissioned(config, 1));
        estimate.log(label, "planning for this resonance");
        Self {
            axis,
            label: label.map(str::to_owned),
            generation: 0,
            sensor_doubt: None,
            estimates_rejected: 0,
            observer: Observer::new(&setup, estimate.model),
            observed_cycle: 0,
            looks: Looks::default(),
            shake_watch: ShakeWatch::default(),
            tracker: Some(Box::new(Tracker::new(&setup, estimate.model))),
            backlog: Vec::new(),
            is_outdated: false,
            next_assessment: None,
            last_occasion: Occasion::AtRest,
            assessments: 0,
            assessed_m: None,
            setup,
            estimate,
        }
    }

    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn estimate(&self) -> &AdoptedEstimate {
        &self.estimate
    }

    pub fn generation(&self) -> u64 {
        self.generation
    }

    pub fn sensor_doubt(&self) -> Option<&str> {
        self.sensor_doubt.as_deref()
    }

    pub fn estimates_rejected(&self) -> u64 {
        self.estimates_rejected
    }

    pub fn observed_cycle(&self) -> u64 {
        self.observed_cycle
    }

    pub fn shaking(&self) -> Shaking {
        self.shake_watch.shaking()
    }

    /// Call this each cycle on a machine of several axes.
    pub fn watch_shaking(&mut self, axis: &Snapshot) {
        let (seen, model) = (self.looks.latest(), &self.estimate.model);
        self.shake_watch.update(axis, seen, model, &self.setup);
    }

    pub fn observe(&mut self, mut observation: Observation, by_others: Shaking) {
        self.observed_cycle = observation.cycle;
        self.observer.push(observation);
        // The tracker's stretches are short, so it can take another base's ringing for a mode.
        observation.is_disturbed = by_others != Shaking::None;
        match &mut self.tracker {
            Some(tracker) => tracker.push(observation),
            None if self.backlog.len() < MAX_OBSERVATIONS => self.backlog.push(observation),
            None => {}
        }
    }

    /// Forgets what has been observed, as the zero has moved.
    pub fn restart(&mut self) {
        self.observer.restart();
        self.restart_tracker();
    }

    fn restart_tracker(&mut self) {
        self.backlog.clear();
        match &mut self.tracker {
            Some(tracker) => tracker.restart(&self.setup, self.estimate.model),
            None => self.is_outdated = true,
        }
    }

    /// The next cycle in which a fit is due that no move waits for.
    pub fn next_due_cycle(&self) -> Option<u64> {
        let assess_at = self.next_assessment.map(|(cycle, _)| cycle);
        assess_at.into_iter().chain(self.look_due_at(false)).min()
    }

    /// Has the move that ended in `cycle` assessed, and returns the number of that assessment.
    fn assess_move(&mut self, cycle: u64) -> u64 {
        self.next_assessment = Some((cycle, Occasion::MoveEnd));
        self.assessments + 1 + u64::from(self.tracker.is_none())
    }

    pub fn assess_if_due(&mut self, cycle: u64, activity: Activity) -> Option<Effect> {
        self.tracker.as_ref()?;
        (_, self.last_occasion) = self.next_assessment.take_if(|(due, _)| *due <= cycle)?;
        if self.last_occasion != Occasion::AtRest {
            let at_rest_cycle = cycle + (AT_REST_S / self.setup.cycle_s) as u64;
            self.next_assessment = Some((at_rest_cycle, Occasion::AtRest));
        } else if activity != Activity::Standstill {
            return None;
        }
        Some(Effect::Job(Job::Assess(self.axis, self.tracker.take()?)))
    }

    pub fn finish_assessment(
        &mut self,
        mut tracker: Box<Tracker>,
        assessment: Assessment,
        config: &AxisConfig,
        is_probing: bool,
    ) -> Effects {
        (self.assessments, self.assessed_m) = (self.assessments + 1, assessment.residual_m);
        let mut effects = self.assessed_residuals();
        let is_outdated = std::mem::take(&mut self.is_outdated);
        if is_outdated {
            tracker.restart(&self.setup, self.estimate.model);
        }
        self.backlog
            .drain(..)
            .for_each(|observation| tracker.push(observation));
        self.tracker = Some(tracker);
        if is_outdated {
            return effects;
        }
        self.observer.calibrate(&assessment);
        self.sensor_doubt.clone_from(&assessment.doubt);
        if is_probing {
            // The tracker assumes that its verdict is adopted, but here only the probe's fit counts.
            self.restart_tracker();
        } else {
            self.follow_up_ringing(&assessment);
            effects.extend(self.follow_verdict(assessment, config));
        }
        effects
    }

    fn follow_up_ringing(&mut self, assessment: &Assessment) {
        let is_learning = self.setup.settings.enabled && self.setup.signal.is_some();
        let is_still = (assessment.residual_m).is_some_and(|m| m <= self.setup.tolerance_m);
        let is_latest_move = self.last_occasion == Occasion::MoveEnd
            && !matches!(self.next_assessment, Some((_, Occasion::MoveEnd)));
        if is_learning && is_latest_move && !is_still {
            let wait_s = RINGING_PERIODS / self.estimate.model.first().frequency_hz();
            let due = assessment.cycle + (wait_s / self.setup.cycle_s) as u64;
            self.next_assessment = Some((due, Occasion::Ringing));
        }
    }

    fn follow_verdict(&mut self, assessment: Assessment, config: &AxisConfig) -> Effects {
        let known = self.estimate.frequency_uncertainty;
        let rejection = match assessment.verdict {
            // Moves that bear the estimate out make it more certain, which lets `auto` go faster.
            Verdict::Keep => {
                let found = assessment.frequency_uncertainty.filter(|&found| {
                    found < known / UNCERTAINTY_STEP
                        || (assessment.is_contradicted && found > known * UNCERTAINTY_STEP)
                });
                return self.set_uncertainty(found.unwrap_or(known));
            }
            Verdict::Reject(reason) => reason.to_string(),
            Verdict::Adopt(found) => match self.adopt(found, Source::Estimator, config) {
                Ok(effects) => return effects,
                Err(error) => {
                    self.restart_tracker();
                    error.message
                }
            },
        };
        self.estimates_rejected += 1;
        let (axis, revision) = (self.label.as_deref(), self.estimate.revision);
        tracing::warn!(
            axis,
            revision,
            "keeping the resonance estimate: {rejection}"
        );
        // After a rejection, nothing vouches for a narrower band than the config's.
        self.set_uncertainty(known.max(config.frequency_uncertainty))
    }

    fn set_uncertainty(&mut self, frequency_uncertainty: f64) -> Effects {
        let has_changed = frequency_uncertainty != self.estimate.frequency_uncertainty;
        self.estimate.frequency_uncertainty = frequency_uncertainty;
        self.generation += u64::from(has_changed);
        let needs_saving = has_changed && self.estimate.source != Source::Config;
        Vec::from_iter(needs_saving.then_some(Effect::Save(self.axis, Source::Estimator)))
    }

    /// Makes this the estimate that moves are planned on, if the planner supports it.
    pub fn adopt(
        &mut self,
        found: Estimate,
        source: Source,
        config: &AxisConfig,
    ) -> Result<Effects, Error> {
        let estimate = AdoptedEstimate {
            model: found.model,
            frequency_uncertainty: found.frequency_uncertainty,
            source,
            ..AdoptedEstimate::commissioned(config, self.estimate.revision.saturating_add(1))
        };
        estimate.check(config)?;
        estimate.log(self.label.as_deref(), "new resonance estimate");
        self.observer.set_model(estimate.model);
        (self.estimate, self.generation) = (estimate, self.generation + 1);
        if source != Source::Estimator {
            self.restart_tracker();
        }
        let (axis, view) = (config.name.clone(), self.estimate.view());
        let news = Effect::Notify(Notification::Resonance { axis, view });
        Ok(vec![news, Effect::Save(self.axis, source)])
    }

    /// Follows a reloaded config.
    pub fn reconfigure(&mut self, old: &AxisConfig, new: &AxisConfig) -> Result<Effects, Error> {
        let is_measured = self.estimate.source != Source::Config;
        let commissioned = Estimate {
            model: new.model,
            frequency_uncertainty: new.frequency_uncertainty,
        };
        let effects = match self.estimate.carried_over(&old.model, &new.model) {
            Some(kept) if is_measured => {
                self.estimate = kept;
                vec![Effect::Save(self.axis, self.estimate.source)]
            }
            _ if (old.model, old.frequency_uncertainty)
                == (new.model, new.frequency_uncertainty) =>
            {
                Effects::new()
            }
            _ => self.adopt(commissioned, Source::Config, new)?,
        };
        self.generation += 1;
        let setup = setup(new, self.setup.cycle_s);
        if setup != self.setup {
            (self.observer, self.setup) = (Observer::new(&setup, self.estimate.model), setup);
            self.restart_tracker();
        }
        (self.estimate).log(self.label.as_deref(), "planning for this resonance");
        Ok(effects)
    }
}
