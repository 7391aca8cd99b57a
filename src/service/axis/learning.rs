//! What an axis knows of its base: the estimate, and the measurements that change it.

use super::estimate::AdoptedEstimate;
use super::shaking::Shaking;
use crate::config::AxisConfig;
use crate::motion::{Activity, Parameters, Snapshot};
use crate::plan::State;
use crate::resonance::{
    Assessment, Estimate, Model, Observation, Observer, Probe, RejectReason, Ringing, Setup,
    Tracker, Verdict, Vibration,
};
use crate::service::jobs::Job;
use crate::service::outbox::Outbox;
use crate::service::protocol::{Code, Error, Notification, Pending, Reply, ResonanceView, Source};

/// Bounds a record of observations, should a probe or a fit never end.
const MAX_OBSERVATIONS: usize = 1 << 20;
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

pub struct Learning {
    axis: usize,
    name: String,
    label: Option<String>,
    pub estimate: AdoptedEstimate,
    /// Rises with every change that makes plans stale.
    pub generation: u64,
    /// Set when the estimate changes, and taken by whoever saves it.
    pub unsaved: Option<Source>,
    pub sensor_doubt: Option<String>,
    pub estimates_rejected: u64,
    /// Counts the finished assessments, with the residual that the last one found.
    pub assessed: (u64, Option<f64>),
    setup: Setup,
    observer: Observer,
    /// The cycle of the latest observation.
    pub observed_cycle: u64,
    /// `None` while a worker has it. The observations wait in the backlog meanwhile.
    tracker: Option<Box<Tracker>>,
    backlog: Vec<Observation>,
    /// Whether the tracker must start again when it comes back.
    is_outdated: bool,
    /// The cycle from which the next assessment is due.
    pub assess_at: Option<u64>,
    /// That of the next assessment, and of the last.
    occasions: (Occasion, Occasion),
    probe: Option<ProbeRun>,
}

struct ProbeRun {
    observations: Vec<Observation>,
    /// 0 while the fit runs.
    moves_left: usize,
    /// The estimate's revision when the probe began.
    revision: u64,
    reply: Reply<ResonanceView>,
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
        label: Option<String>,
        config: &AxisConfig,
        cycle_s: f64,
        estimate: AdoptedEstimate,
    ) -> Self {
        let setup = setup(config, cycle_s);
        Self {
            axis,
            name: config.name.clone(),
            label,
            generation: 0,
            unsaved: None,
            sensor_doubt: None,
            estimates_rejected: 0,
            assessed: (0, None),
            observer: Observer::new(&setup, estimate.model),
            observed_cycle: 0,
            tracker: Some(Box::new(Tracker::new(&setup, estimate.model))),
            backlog: Vec::new(),
            is_outdated: false,
            assess_at: None,
            occasions: (Occasion::AtRest, Occasion::AtRest),
            probe: None,
            setup,
            estimate,
        }
    }

    /// Takes in a cycle.
    pub fn observe(
        &mut self,
        axis: &Snapshot,
        config: &AxisConfig,
        parameters: &Parameters,
        by_others: Shaking,
    ) {
        let Some(measured) = axis
            .measurement
            .filter(|_| axis.activity != Activity::Enabling)
        else {
            return;
        };
        let Some(target_counts) = measured.target_counts else {
            return;
        };
        let scaled = |reading: Option<f64>, unit: Option<f64>| Some(reading? * unit?);
        let observation = Observation {
            cycle: measured.cycle,
            target_m: parameters.scale.metres(target_counts),
            position_m: parameters.scale.metres(measured.position_counts),
            base: scaled(
                measured.sensor_counts,
                config.base_signal().map(|(_, unit)| unit),
            ),
            force_n: scaled(measured.force_per_mille, config.newtons_per_mille()),
            is_disturbed: by_others == Shaking::Moving,
        };
        let record = |observations: &mut Vec<Observation>, observation| {
            observations.extend((observations.len() < MAX_OBSERVATIONS).then_some(observation));
        };
        self.observed_cycle = measured.cycle;
        self.observer.push(observation);
        if let Some(probe) = self.probe.as_mut().filter(|probe| probe.moves_left > 0) {
            record(&mut probe.observations, observation);
        }
        // The tracker's stretches are short, so it can take another base's ringing for a mode.
        let observation = Observation {
            is_disturbed: by_others != Shaking::None,
            ..observation
        };
        match &mut self.tracker {
            Some(tracker) => tracker.push(observation),
            None => record(&mut self.backlog, observation),
        }
    }

    pub fn vibration(&mut self) -> Vibration {
        self.observer.vibration()
    }

    /// Each mode's ringing at `observed_cycle`, where it is safe to cancel, given the plan's state there.
    pub fn ringing(&mut self, planned: &State) -> [Option<Ringing>; Model::MAX_MODES] {
        self.observer.ringing(
            planned.acceleration_m_per_s2(),
            std::array::from_fn(|mode| planned.ringing(mode)),
        )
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

    /// Has the move that ended in `cycle` assessed. Returns the count in `assessed` that will hold
    /// the result.
    pub fn note_move_end(&mut self, cycle: u64) -> u64 {
        (self.assess_at, self.occasions.0) = (Some(cycle), Occasion::MoveEnd);
        self.assessed.0 + 1 + u64::from(self.tracker.is_none())
    }

    /// Starts the assessment that is due, if any.
    pub fn poll(&mut self, axis: &Snapshot, out: &mut Outbox) {
        if self.tracker.is_none() || self.assess_at.take_if(|due| *due <= axis.cycle).is_none() {
            return;
        }
        self.occasions = (Occasion::AtRest, self.occasions.0);
        if self.occasions.1 != Occasion::AtRest {
            self.assess_at = Some(axis.cycle + (AT_REST_S / self.setup.cycle_s) as u64);
        } else if axis.activity != Activity::Standstill {
            return;
        }
        out.jobs
            .extend(self.tracker.take().map(|tracker| Job::Assess {
                axis: self.axis,
                tracker,
            }));
    }

    pub fn finish_assessment(
        &mut self,
        mut tracker: Box<Tracker>,
        assessment: Assessment,
        config: &AxisConfig,
        out: &mut Outbox,
    ) {
        self.assessed = (self.assessed.0 + 1, assessment.residual_m);
        let is_outdated = std::mem::take(&mut self.is_outdated);
        if is_outdated {
            tracker.restart(&self.setup, self.estimate.model);
        }
        self.backlog
            .drain(..)
            .for_each(|observation| tracker.push(observation));
        self.tracker = Some(tracker);
        if is_outdated {
            return;
        }
        self.observer.calibrate(&assessment);
        let may_ring = assessment
            .residual_m
            .is_none_or(|found_m| found_m > self.setup.tolerance_m);
        let is_learning =
            self.setup.settings.enabled && self.setup.signal.is_some() && self.probe.is_none();
        if may_ring && is_learning && self.occasions == (Occasion::AtRest, Occasion::MoveEnd) {
            let wait_s = RINGING_PERIODS / self.estimate.model.first().frequency_hz();
            self.assess_at = Some(assessment.cycle + (wait_s / self.setup.cycle_s) as u64);
            self.occasions.0 = Occasion::Ringing;
        }
        self.sensor_doubt = assessment.doubt;
        let known = self.estimate.frequency_uncertainty;
        let rejection = match assessment.verdict {
            // The tracker takes its verdict for adopted, but here only the probe's fit counts.
            _ if self.probe.is_some() => return self.restart_tracker(),
            // Moves that bear the estimate out make it more certain, which lets `auto` go faster.
            Verdict::Keep => match assessment.frequency_uncertainty {
                Some(found) if found < known / UNCERTAINTY_STEP => {
                    return self.set_uncertainty(found);
                }
                Some(found) if assessment.is_contradicted && found > known * UNCERTAINTY_STEP => {
                    return self.set_uncertainty(found);
                }
                _ => return,
            },
            Verdict::Reject(reason) => reason.to_string(),
            Verdict::Adopt(found) => match self.adopt(found, Source::Estimator, config, out) {
                Ok(_) => return,
                Err(error) => {
                    self.restart_tracker();
                    error.message
                }
            },
        };
        // Nothing vouches for a sharper estimate than the commissioned one any more.
        self.set_uncertainty(known.max(config.frequency_uncertainty));
        self.estimates_rejected += 1;
        let (axis, revision) = (self.label.as_deref(), self.estimate.revision);
        tracing::warn!(
            axis,
            revision,
            "keeping the resonance estimate: {rejection}"
        );
    }

    fn set_uncertainty(&mut self, frequency_uncertainty: f64) {
        if frequency_uncertainty != self.estimate.frequency_uncertainty {
            self.estimate.frequency_uncertainty = frequency_uncertainty;
            self.generation += 1;
            if self.estimate.source != Source::Config {
                self.unsaved.get_or_insert(Source::Estimator);
            }
        }
    }

    /// Makes this the estimate that moves are planned on, if the planner supports it.
    pub fn adopt(
        &mut self,
        found: Estimate,
        source: Source,
        config: &AxisConfig,
        out: &mut Outbox,
    ) -> Result<ResonanceView, Error> {
        let estimate = AdoptedEstimate {
            model: found.model,
            frequency_uncertainty: found.frequency_uncertainty,
            source,
            ..AdoptedEstimate::commissioned(config, self.estimate.revision.saturating_add(1))
        };
        estimate.check(config)?;
        estimate.log(self.label.as_deref(), "new resonance estimate");
        self.observer.set_model(estimate.model);
        (self.estimate, self.unsaved) = (estimate, Some(source));
        self.generation += 1;
        if source != Source::Estimator {
            self.restart_tracker();
        }
        let view = self.estimate.view();
        out.notifications.push(Notification::Resonance {
            axis: self.name.clone(),
            view: view.clone(),
        });
        Ok(view)
    }

    /// Follows a reloaded config.
    pub fn reconfigure(&mut self, config: &AxisConfig) {
        let setup = setup(config, self.setup.cycle_s);
        let has_changed = setup != self.setup;
        self.setup = setup;
        self.generation += 1;
        if has_changed {
            self.observer = Observer::new(&self.setup, self.estimate.model);
            self.restart_tracker();
        }
    }

    pub fn design_probe(&self, room_m: f64) -> Probe {
        Probe::design(&self.setup, &self.estimate.model, room_m)
    }

    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }

    /// Records the next `moves` moves, which are made to ring.
    pub fn start_probe(&mut self, moves: usize) -> Pending<ResonanceView> {
        let (reply, pending) = Pending::new();
        let revision = self.estimate.revision;
        self.probe = Some(ProbeRun {
            observations: Vec::new(),
            moves_left: moves,
            revision,
            reply,
        });
        pending
    }

    /// Call this as each of the probe's moves ends.
    pub fn continue_probe(&mut self, error: Option<&Error>, out: &mut Outbox) {
        if let Some(cause) = error {
            if let Some(probe) = self.probe.take() {
                let _ = probe.reply.send(Err(cause.clone()));
            }
        } else if let Some(probe) = &mut self.probe {
            probe.moves_left = probe.moves_left.saturating_sub(1);
            if probe.moves_left == 0 {
                out.jobs.push(Job::FitProbe {
                    axis: self.axis,
                    setup: Box::new(self.setup.clone()),
                    guess: Box::new(self.estimate.model),
                    observations: std::mem::take(&mut probe.observations),
                });
            }
        }
    }

    pub fn finish_probe(
        &mut self,
        fitted: Result<Estimate, RejectReason>,
        config: &AxisConfig,
        out: &mut Outbox,
    ) {
        let Some(ProbeRun {
            revision, reply, ..
        }) = self.probe.take()
        else {
            return;
        };
        let outcome = match fitted {
            Ok(_) if self.estimate.revision != revision => {
                Err(Code::IdentifyFailed.because("a newer estimate came in during the probe"))
            }
            Ok(found) => self.adopt(found, Source::Probe, config, out),
            Err(cause) => Err(Code::IdentifyFailed.because(cause)),
        };
        if let Err(error) = &outcome {
            let axis = self.label.as_deref();
            tracing::warn!(
                axis,
                "keeping the resonance estimate, as the probe failed: {error}"
            );
        }
        let _ = reply.send(outcome);
    }
}
