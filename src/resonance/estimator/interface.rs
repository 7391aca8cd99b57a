//! What the service sees of the estimator.

use super::observation::{self, Signal};
use super::reject::RejectReason;
use super::settings::EstimatorSettings;
use super::{probe, tracker};
use crate::resonance::{Model, Ringing};

/// What is known of an axis in one cycle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observation {
    /// The bus cycle; lost frames leave gaps.
    pub cycle: u64,
    /// The setpoint latched at that cycle's pulse.
    pub target_m: f64,
    /// The encoder's reading.
    pub position_m: f64,
    /// The base sensor's reading, in the unit of its [`Signal`].
    pub base: Option<f64>,
    pub force_n: Option<f64>,
    /// Whether another axis of the machine is moving, and may shake this one's sensor.
    pub is_disturbed: bool,
}

/// What stays the same while an axis runs.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub settings: EstimatorSettings,
    pub commissioned: Model,
    /// What the base sensor measures, if there is one.
    pub signal: Option<Signal>,
    pub cycle_s: f64,
    pub count_m: f64,
    pub tolerance_m: f64,
    /// Velocity, acceleration and jerk.
    pub limits: (f64, f64, f64),
}

impl Setup {
    fn sample(&self, observation: &Observation) -> Option<observation::Observation> {
        Some(observation::Observation {
            cycle: observation.cycle,
            position_m: observation.position_m,
            signal: self
                .signal
                .map_or(observation.force_n, |_| observation.base)?,
        })
    }
}

/// How much the machine vibrates, as of one cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Vibration {
    pub cycle: u64,
    pub residual_m: Option<f64>,
    pub is_still: Option<bool>,
    pub ringing: [Option<Ringing>; Model::MAX_MODES],
}

/// Follows the machine's vibration.
#[derive(Debug)]
pub(crate) struct Observer {
    tracker: Tracker,
    model: Model,
    cycle: u64,
}

impl Observer {
    pub fn new(setup: &Setup, model: Model) -> Self {
        let mut setup = setup.clone();
        setup.settings.enabled = false;
        let tracker = Tracker::new(&setup, model);
        Self {
            tracker,
            model,
            cycle: 0,
        }
    }

    pub fn push(&mut self, observation: Observation) {
        self.cycle = observation.cycle;
        self.tracker.push(observation);
    }

    pub fn set_model(&mut self, model: Model) {
        self.model = model;
        self.restart();
    }

    pub fn restart(&mut self) {
        self.tracker.restart(self.model);
    }

    pub fn vibration(&mut self) -> Vibration {
        let residual_m = self.tracker.inner.assess().residual_m;
        Vibration {
            cycle: self.cycle,
            residual_m,
            is_still: residual_m.map(|residual_m| residual_m <= self.tracker.setup.tolerance_m),
            ringing: Default::default(),
        }
    }
}

/// A model that measurements support.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub model: Model,
    pub frequency_uncertainty: f64,
}

/// What to do about the model in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Keep,
    Reject(RejectReason),
    Adopt(Estimate),
}

/// What the latest moves show.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assessment {
    pub verdict: Verdict,
    pub frequency_uncertainty: Option<f64>,
    /// Why the sensor is in doubt.
    pub doubt: Option<String>,
}

/// Learns the model from ordinary moves.
#[derive(Debug)]
pub(crate) struct Tracker {
    setup: Setup,
    model: Model,
    inner: tracker::Tracker,
}

impl Tracker {
    pub fn new(setup: &Setup, model: Model) -> Self {
        let signal = setup.signal.unwrap_or(Signal::Force);
        let (commissioned, current) = (setup.commissioned.first(), model.first());
        let inner = tracker::Tracker::new(
            &setup.settings,
            commissioned,
            current,
            signal,
            setup.cycle_s,
        );
        Self {
            setup: setup.clone(),
            model,
            inner,
        }
    }

    pub fn push(&mut self, observation: Observation) {
        if let Some(sample) = self.setup.sample(&observation) {
            self.inner.push(sample);
        }
    }

    pub fn restart(&mut self, model: Model) {
        self.model = model;
        self.inner.restart(model.first());
    }

    pub fn assess(&mut self) -> Assessment {
        let (verdict, doubt) = match self.inner.assess().verdict {
            tracker::Verdict::Keep => (Verdict::Keep, None),
            tracker::Verdict::Reject(reason) => (Verdict::Reject(reason), Some(reason.to_string())),
            tracker::Verdict::Adopt(found) => (Verdict::Adopt(beside(&self.model, found)), None),
        };
        Assessment {
            verdict,
            frequency_uncertainty: self.inner.frequency_uncertainty(),
            doubt,
        }
    }
}

fn beside(model: &Model, found: observation::Estimate) -> Estimate {
    Estimate {
        model: model.with_first(found.resonance),
        frequency_uncertainty: found.frequency_uncertainty,
    }
}

/// One S-curve of a probe, and the wait after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ProbeMove {
    /// The target, from where the probe starts.
    pub offset_m: f64,
    pub listen_s: f64,
}

/// Small moves that are made to ring.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probe {
    pub moves: Vec<ProbeMove>,
}

impl Probe {
    pub fn design(setup: &Setup, guess: &Model, room_m: f64) -> Self {
        let (velocity, acceleration, jerk) = setup.limits;
        let probe = probe::Probe::design(&guess.first(), velocity, acceleration, jerk, room_m);
        let listen_s = probe.listen_s;
        let moves = [probe.distance_m, 0.0].map(|offset_m| ProbeMove { offset_m, listen_s });
        Self {
            moves: moves.into(),
        }
    }
}

/// Fits a model to the observations of a [`Probe`].
pub(crate) fn fit_probe(
    setup: &Setup,
    guess: &Model,
    observations: &[Observation],
) -> Result<Estimate, RejectReason> {
    let samples: Vec<_> = observations
        .iter()
        .filter_map(|o| setup.sample(o))
        .collect();
    let signal = setup.signal.unwrap_or(Signal::Force);
    let found = probe::fit_response(&samples, &guess.first(), signal, setup.cycle_s)?;
    Ok(beside(guess, found))
}
