//! The estimate of the resonance that plans rest on, and the ways in which it changes.

use super::planning::Planning;
use super::{
    Code, Error, Notification, ResonanceRequest, ResonanceView, Service, Source, name_of, timestamp,
};
use crate::config::{Config, MAX_FREQUENCY_UNCERTAINTY};
use crate::motion::Activity;
use crate::range::within;
use crate::resonance::{Observation, Resonance, Setup, Tracker, Verdict};
use crate::text::significant;

#[derive(Clone, Debug)]
pub struct Estimate {
    pub resonance: Resonance,
    pub frequency_uncertainty: f64,
    pub source: Source,
    pub revision: u64,
    pub time: String,
}

impl Estimate {
    pub fn commissioned(config: &Config, revision: u64) -> Self {
        Self {
            resonance: config.axes[0].model.first(),
            frequency_uncertainty: config.axes[0].frequency_uncertainty,
            source: Source::Config,
            revision,
            time: timestamp(),
        }
    }

    /// A tracker that starts from this estimate, if there is a base sensor to feed it.
    pub fn tracker(&self, config: &Config) -> Option<Tracker> {
        Some(Tracker::new(&setup(config), self.resonance.into()))
    }

    pub fn view(&self) -> ResonanceView {
        ResonanceView {
            stiffness_n_per_m: self.resonance.stiffness_n_per_m(),
            damping_ns_per_m: self.resonance.damping_ns_per_m(),
            frequency_hz: self.resonance.frequency_hz(),
            damping_ratio: self.resonance.damping_ratio(),
            frequency_uncertainty: self.frequency_uncertainty,
            revision: self.revision,
            source: self.source,
            time: self.time.clone(),
        }
    }

    pub fn log(&self, message: &str) {
        tracing::info!(
            revision = self.revision,
            source = %name_of(self.source),
            frequency_hz = significant(self.resonance.frequency_hz(), 6),
            stiffness_n_per_m = significant(self.resonance.stiffness_n_per_m(), 6),
            damping_ns_per_m = significant(self.resonance.damping_ns_per_m(), 4),
            "{message}"
        );
    }
}

impl Service {
    pub(super) fn set_resonance(
        &mut self,
        request: &ResonanceRequest,
    ) -> Result<ResonanceView, Error> {
        let current = self.estimate.resonance;
        let spring = (request.stiffness_n_per_m, request.damping_ns_per_m);
        let resonance = match (spring, (request.frequency_hz, request.damping_ratio)) {
            ((Some(stiffness), damping), (None, None)) => {
                current.with_spring(stiffness, damping.unwrap_or(current.damping_ns_per_m()))
            }
            ((None, None), (Some(frequency), ratio)) => {
                current.with_frequency(frequency, ratio.unwrap_or(current.damping_ratio()))
            }
            _ => {
                return Err(Code::InvalidRequest.because(
                    "give either stiffness_n_per_m with damping_ns_per_m, or frequency_hz with damping_ratio",
                ));
            }
        }
        .map_err(|error| Code::InvalidResonance.because(error))?;
        let uncertainty = request
            .frequency_uncertainty
            .unwrap_or(self.config.axes[0].frequency_uncertainty);
        within(
            "frequency_uncertainty",
            uncertainty,
            0.0..=MAX_FREQUENCY_UNCERTAINTY,
        )
        .map_err(|cause| Code::InvalidResonance.because(cause))?;
        let adopted = self.adopt(resonance, uncertainty, Source::External)?;
        let commissioned_hz = self.config.axes[0].model.first().frequency_hz();
        if !(0.5..=2.0).contains(&(resonance.frequency_hz() / commissioned_hz)) {
            tracing::warn!(
                "the new frequency is more than a factor of two from the config's {commissioned_hz:.3} Hz; check its unit"
            );
        }
        Ok(adopted)
    }

    /// Makes this the estimate of every move that has not started, if the planner supports it.
    pub(super) fn adopt(
        &mut self,
        resonance: Resonance,
        frequency_uncertainty: f64,
        source: Source,
    ) -> Result<ResonanceView, Error> {
        let revision = self.estimate.revision.saturating_add(1);
        let estimate = Estimate {
            resonance,
            frequency_uncertainty,
            source,
            revision,
            time: timestamp(),
        };
        self.planning = Planning::new(&self.config, &estimate)?;
        self.estimate = estimate;
        self.announce_estimate();
        if source != Source::Estimator {
            self.restart_tracker();
        }
        Ok(self.estimate.view())
    }

    fn announce_estimate(&mut self) {
        self.replan_waiting_moves();
        self.estimate.log("new resonance estimate");
        self.notify(Notification::Resonance(self.estimate.view()));
        if let Some(store) = &mut self.store {
            store.note_new_estimate(self.estimate.source);
        }
    }

    /// Takes over the limits and the resonance of an edited config, or changes nothing.
    pub(super) fn reload(&mut self, edited: &Config) -> Result<(), Error> {
        let config = {
            let mut config = self.config.clone();
            config.axes[0].limits = edited.axes[0].limits;
            config.axes[0].model = edited.axes[0].model;
            config.axes[0].frequency_uncertainty = edited.axes[0].frequency_uncertainty;
            config
        };
        // As at a restart, the config's uncertainty does not displace a measured estimate.
        let is_recommissioned = config.axes[0].model.first() != self.config.axes[0].model.first()
            || (self.estimate.source == Source::Config
                && config.axes[0].frequency_uncertainty
                    != self.config.axes[0].frequency_uncertainty);
        let estimate = match is_recommissioned {
            true => Estimate::commissioned(&config, self.estimate.revision.saturating_add(1)),
            false => self.estimate.clone(),
        };
        self.planning = Planning::new(&config, &estimate)?;
        self.config = config;
        self.estimate = estimate;
        self.replan_waiting_moves();
        if is_recommissioned {
            self.tracker = self.estimate.tracker(&self.config);
            self.announce_estimate();
        }
        let tables = self.config.needs_restart_for(edited).join(", ");
        if !tables.is_empty() {
            tracing::warn!(
                tables,
                "changes outside [limits] and [resonance] need a restart"
            );
        }
        Ok(())
    }

    /// Forgets what the sensor has shown so far.
    pub(super) fn restart_tracker(&mut self) {
        if let Some(tracker) = &mut self.tracker {
            tracker.restart(self.estimate.resonance.into());
        }
    }

    /// Hands the latest cycle's measurement to the tracker and to a running probe.
    pub(super) fn observe_base(&mut self) {
        let is_enabled = matches!(
            self.axis.activity,
            Activity::Standstill | Activity::Moving | Activity::Stopping | Activity::Disabling
        );
        let Some(measured) = self.axis.measurement.filter(|_| is_enabled) else {
            return;
        };
        let (axis, scale) = (&self.config.axes[0], self.parameters.scale);
        let scaled = |reading: Option<f64>, unit: Option<f64>| Some(reading? * unit?);
        let observation = Observation {
            cycle: measured.cycle,
            target_m: scale.metres(measured.position_counts + measured.lag_counts.unwrap_or(0)),
            position_m: scale.metres(measured.position_counts),
            base: scaled(
                measured.sensor_counts,
                axis.base_signal().map(|(_, unit)| unit),
            ),
            force_n: scaled(measured.force_per_mille, axis.newtons_per_mille()),
            is_disturbed: false,
        };
        if let Some(tracker) = &mut self.tracker {
            tracker.push(observation);
        }
        if let Some(probe) = &mut self.probe {
            probe.record(observation);
        }
    }

    /// Moves that bear the estimate out make it more certain, which lets `auto` go faster.
    fn sharpen_estimate(&mut self, measured: Option<f64>) {
        if let Some(uncertainty) =
            measured.filter(|&found| found < self.estimate.frequency_uncertainty / 2.0)
        {
            self.set_uncertainty(uncertainty);
        }
    }

    fn set_uncertainty(&mut self, frequency_uncertainty: f64) {
        if frequency_uncertainty != self.estimate.frequency_uncertainty {
            self.estimate.frequency_uncertainty = frequency_uncertainty;
            self.planning.stillness.frequency_uncertainty = frequency_uncertainty;
            self.replan_waiting_moves();
            if let Some(store) = self
                .store
                .as_mut()
                .filter(|_| self.estimate.source != Source::Config)
            {
                store.note_new_estimate(Source::Estimator);
            }
        }
    }

    pub(super) fn follow_verdict(&mut self, assessment: &crate::resonance::Assessment) {
        let rejection = match assessment.verdict {
            Verdict::Keep => return self.sharpen_estimate(assessment.frequency_uncertainty),
            Verdict::Reject(reason) => reason.to_string(),
            Verdict::Adopt(found) => match self.adopt(
                found.model.first(),
                found.frequency_uncertainty,
                Source::Estimator,
            ) {
                Ok(_) => return,
                Err(error) => {
                    self.restart_tracker();
                    error.message
                }
            },
        };
        // Nothing vouches for a sharper estimate than the commissioned one any more.
        self.set_uncertainty(
            self.estimate
                .frequency_uncertainty
                .max(self.config.axes[0].frequency_uncertainty),
        );
        self.telemetry.totals.estimates_rejected += 1;
        tracing::warn!(
            revision = self.estimate.revision,
            "keeping the resonance estimate: {rejection}"
        );
    }
}

pub(super) fn setup(config: &Config) -> Setup {
    let (axis, limits) = (&config.axes[0], config.axes[0].limits);
    Setup {
        settings: axis.estimator.clone(),
        commissioned: axis.model,
        signal: axis.base_signal().map(|(signal, _)| signal),
        cycle_s: config.bus.cycle_s(),
        count_m: axis.counts_per_m.recip(),
        tolerance_m: axis.axis.tolerance_m,
        limits: (
            limits.velocity_m_per_s,
            limits.acceleration_m_per_s2,
            limits.jerk_m_per_s3,
        ),
    }
}
