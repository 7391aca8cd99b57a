//! The estimator in a closed loop: each move is planned on what it has learnt so far.

use super::machines::{Machine, Move};
use super::rig::Rig;
use crate::resonance::Model;
use crate::resonance::estimator::mechanics::error_weight;
use crate::resonance::estimator::*;

/// Back to back, and with time to ring down.
pub(super) const PAUSES_S: [f64; 2] = [0.0, 0.3];

pub(super) struct Session {
    pub rig: Rig,
    pub setup: Setup,
    pub tracker: Tracker,
    pub observer: Observer,
    pub model: Model,
    /// The model when the last move started: back to back, the next is already under way.
    earlier: Model,
    pub adoptions: usize,
    /// Changes or loses each observation, given the move's progress from 0 to 1.
    pub fault: Box<Fault>,
}

pub(super) type Fault = dyn FnMut(&mut Rig, f64, Observation) -> Option<Observation>;

pub(super) struct Outcome {
    /// What this move alone left on the true base.
    pub left_m: f64,
    /// What the observer said, or else the tracker.
    pub measured_m: Option<f64>,
    pub is_measured_at_once: bool,
    pub assessment: Assessment,
}

impl Session {
    /// A session on a machine that is known exactly.
    pub fn new(machine: &Machine, seed: u64) -> Self {
        Self::on(Rig::new(machine, seed), machine.model(4))
    }

    pub fn on(rig: Rig, model: Model) -> Self {
        Self::with_settings(rig, model, EstimatorSettings::default())
    }

    pub fn with_settings(rig: Rig, model: Model, settings: EstimatorSettings) -> Self {
        let setup = Setup {
            settings,
            commissioned: model,
            signal: rig.signal,
            cycle_s: rig.cycle_s,
            count_m: rig.count_m,
            tolerance_m: rig.truth.tolerance_m,
            limits: rig.truth.limits,
        };
        let mut session = Self {
            tracker: Tracker::new(&setup, model),
            observer: Observer::new(&setup, model),
            rig,
            setup,
            model,
            earlier: model,
            adoptions: 0,
            fault: Box::new(|_, _, observation| Some(observation)),
        };
        session.rest(0.5);
        session
    }

    pub fn step(&mut self, setpoint: [f64; 3], progress: f64) -> Option<Observation> {
        let observation = self.rig.step(setpoint)?;
        let observation = (self.fault)(&mut self.rig, progress, observation)?;
        self.tracker.push(observation);
        self.observer.push(observation);
        Some(observation)
    }

    pub fn follow(&mut self, pause_s: f64, planned: &Move) -> Vec<Observation> {
        let setpoints = self.rig.setpoints(pause_s, planned);
        let step = |(index, &setpoint)| self.step(setpoint, index as f64 / setpoints.len() as f64);
        setpoints.iter().enumerate().filter_map(step).collect()
    }

    pub fn rest(&mut self, duration_s: f64) -> Vec<Observation> {
        self.follow(duration_s, &Move::default())
    }

    pub fn assess(&mut self) -> Assessment {
        let assessment = self.tracker.assess();
        self.observer.calibrate(&assessment);
        if let Verdict::Adopt(estimate) = assessment.verdict {
            self.model = estimate.model;
            self.observer.set_model(estimate.model);
            self.adoptions += 1;
        }
        assessment
    }

    /// Takes a model from outside.
    pub fn impose(&mut self, model: Model) {
        (self.model, self.earlier) = (model, model);
        self.tracker.restart(&self.setup, model);
        self.observer.set_model(model);
    }

    /// The observations of a probe.
    pub fn run_probe(&mut self) -> Vec<Observation> {
        let (mut observations, mut from_m) = (Vec::new(), 0.0);
        for leg in Probe::design(&self.setup, &self.model, 0.1).moves {
            let planned = self
                .rig
                .truth
                .s_curve(leg.offset_m - from_m, leg.velocity_m_per_s);
            observations.extend(self.follow(0.0, &planned));
            observations.extend(self.rest(leg.listen_s));
            from_m = leg.offset_m;
        }
        observations
    }

    pub fn probe(&mut self) -> Result<Estimate, RejectReason> {
        let observations = self.run_probe();
        let estimate = fit_probe(&self.setup, &self.model, &observations)?;
        self.impose(estimate.model);
        Ok(estimate)
    }

    /// From 0.1 to 300 mm, each decade as likely as the next.
    pub fn any_distance_m(&mut self) -> f64 {
        let sign = if self.rig.random.bool() { 1.0 } else { -1.0 };
        sign * 1e-4 * 3000f64.powf(self.rig.random.f64())
    }

    pub fn run_any(&mut self, pause_s: f64) -> Outcome {
        let distance_m = self.any_distance_m();
        self.run(pause_s, distance_m)
    }

    pub fn run(&mut self, pause_s: f64, distance_m: f64) -> Outcome {
        let known = if pause_s == 0.0 {
            self.earlier
        } else {
            self.model
        };
        self.run_planned(
            pause_s,
            &self.rig.truth.shaped(distance_m, f64::INFINITY, &known),
        )
    }

    pub fn run_planned(&mut self, pause_s: f64, planned: &Move) -> Outcome {
        self.follow(pause_s, planned);
        self.earlier = self.model;
        let at_once_m = self.observer.vibration().residual_m;
        let assessment = self.assess();
        Outcome {
            left_m: planned.residual_on(&self.rig.truth),
            measured_m: at_once_m.or(assessment.residual_m),
            is_measured_at_once: at_once_m.is_some(),
            assessment,
        }
    }

    /// Cancels the ringing that the observer offers for the first mode, with two brief pushes.
    /// Returns the true ringing afterwards, and what it would have been without.
    pub fn settle(&mut self) -> Option<(f64, f64)> {
        let offered = self.observer.ringing(0.0, Default::default())[0]?;
        let first = self.model.modes().next()?;
        let period_s = 1.0 / first.frequency_hz;
        // A velocity pulse that the further modes do not feel.
        let mut push = Move(vec![(0.0, 1.0)]);
        for delay_s in [period_s / 8.0, period_s / 8.0, period_s / 4.0] {
            push = push.echoed(delay_s, 1.0, -1.0);
        }
        for mode in self.model.further_modes() {
            let delay_s = 0.5 / mode.frequency_hz;
            push = push.echoed(delay_s, 1.0, (-mode.decay_per_s() * delay_s).exp());
        }
        let end_s = push.duration_s() + period_s / 4.0;
        let effect = |delay_s: f64| push.ringing(&first, end_s - delay_s) * self.setup.mass_ratio();
        let (early, late, wanted) = (
            effect(0.0),
            effect(period_s / 4.0),
            -offered.after(&first, end_s).0,
        );
        let weights = (
            (wanted / late).im / (early / late).im,
            (wanted / early).im / (late / early).im,
        );
        let planned = push.echoed(period_s / 4.0, weights.0, weights.1);

        let mut untouched = self.rig.clone();
        for setpoint in untouched.setpoints(end_s + period_s, &Move::default()) {
            untouched.step(setpoint);
        }
        self.follow(0.0, &planned);
        self.rest(period_s);
        Some((self.rig.ringing_m(), untouched.ringing_m()))
    }

    /// The first mode's error, as a share of its frequency.
    pub fn error(&self) -> f64 {
        self.rig.truth.errors(&self.model)[0]
    }

    /// The greatest error among the modes that clearly matter, weighted as the uncertainty is.
    pub fn weighted_error(&self) -> f64 {
        let (truth, first_hz) = (&self.rig.truth, self.model.first().frequency_hz());
        let modes = truth.modes.iter().zip(truth.errors(&self.model));
        modes
            .filter(|(mode, error)| {
                *error < 0.05 || self.setup.residual_if_ignored_m(mode) > 4.0 * truth.tolerance_m
            })
            .map(|(mode, error)| error * error_weight(mode, first_hz))
            .fold(0.0, f64::max)
    }
}

/// Rigs that differ from the config in all the ways that should not matter.
pub(super) fn awkward_rigs(truth: &Machine, seed: u64) -> Vec<(&'static str, Rig)> {
    let vary = |name, change: &dyn Fn(&mut Rig)| {
        let mut rig = Rig::new(truth, seed);
        change(&mut rig);
        (name, rig)
    };
    vec![
        vary("plain", &|_| {}),
        vary("no noise", &|rig| rig.noise_m = 0.0),
        vary("much noise", &|rig| rig.noise_m = 200e-9),
        vary("wrong masses", &|rig| rig.truth.masses_kg.1 *= 0.75),
        vary("reversed, weak, late sensor", &|rig| {
            (rig.sensor_gain, rig.sensor_lag_s) = (-0.7, 1e-3)
        }),
        vary("coarse encoder", &|rig| rig.count_m = 0.5e-6),
        vary("accelerometer", &|rig| {
            rig.signal = Some(Signal::Acceleration)
        }),
        vary("late accelerometer", &|rig| {
            (rig.signal, rig.sensor_lag_s) = (Some(Signal::Acceleration), 5e-4)
        }),
        vary("lost frames", &|rig| rig.loss = 0.02),
        vary("125 µs", &|rig| rig.cycle_s = 125e-6),
        vary("1 ms", &|rig| rig.cycle_s = 1e-3),
        vary("4 ms", &|rig| rig.cycle_s = 4e-3),
    ]
}
