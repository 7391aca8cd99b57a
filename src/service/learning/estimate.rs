//! The estimate that an axis's moves are planned on.

use crate::config::{AxisConfig, MAX_FREQUENCY_UNCERTAINTY};
use crate::plan::Planner;
use crate::range::within;
use crate::resonance::{Estimate, Model, Resonance};
use crate::service::protocol::{
    Code, Error, ResonanceRequest, ResonanceView, Source, name_of, timestamp,
};
use crate::text::significant;

/// A mass in the config may change by this share, and a measured estimate stays.
const MASS_CORRECTION: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct AdoptedEstimate {
    pub model: Model,
    pub frequency_uncertainty: f64,
    pub source: Source,
    pub revision: u64,
    pub time: String,
}

impl AdoptedEstimate {
    pub fn commissioned(config: &AxisConfig, revision: u64) -> Self {
        Self {
            model: config.model,
            frequency_uncertainty: config.frequency_uncertainty,
            source: Source::Config,
            revision,
            time: timestamp(),
        }
    }

    /// This estimate on the masses of `new`, if a config's model has changed from `old` by no more
    /// than a small correction of those. Any other edit is meant to take the estimate's place.
    pub fn carried_over(&self, old: &Model, new: &Model) -> Option<Self> {
        let (was, is, measured) = (old.first(), new.first(), self.model.first());
        let is_near = |share: f64, of: [fn(&Resonance) -> f64; 2]| {
            of.iter()
                .all(|of| (of(&is) - of(&was)).abs() <= share * of(&was))
        };
        let is_correction =
            is_near(
                MASS_CORRECTION,
                [Resonance::slider_mass_kg, Resonance::base_mass_kg],
            ) && (is_near(
                0.0,
                [Resonance::stiffness_n_per_m, Resonance::damping_ns_per_m],
            ) || is_near(1e-9, [Resonance::frequency_hz, Resonance::damping_ratio]))
                && old.with_first(is) == *new;
        let first = Resonance::from_frequency(
            is.slider_mass_kg(),
            is.base_mass_kg(),
            measured.frequency_hz(),
            measured.damping_ratio(),
        );
        let model = if old == new {
            self.model
        } else {
            self.model.with_first(first.ok()?)
        };
        is_correction.then(|| Self {
            model,
            ..self.clone()
        })
    }

    /// Checks that the planner supports this estimate.
    pub fn check(&self, config: &AxisConfig) -> Result<(), Error> {
        within(
            "frequency_uncertainty",
            self.frequency_uncertainty,
            0.0..=MAX_FREQUENCY_UNCERTAINTY,
        )
        .map_err(|cause| Code::InvalidResonance.because(cause))?;
        match Planner::with_model(config.limits, self.model) {
            Ok(_) => Ok(()),
            Err(error) => Err(Code::InvalidResonance.because(error)),
        }
    }

    /// This estimate, with what `request` states in the place of its own.
    pub fn changed_by(
        &self,
        request: &ResonanceRequest,
        config: &AxisConfig,
    ) -> Result<Estimate, Error> {
        let first = self.model.first();
        let has_list = request.further_modes.is_some() || request.servo_poles.is_some();
        let spring = (request.stiffness_n_per_m, request.damping_ns_per_m);
        let first = match (spring, (request.frequency_hz, request.damping_ratio)) {
            ((Some(stiffness), damping), (None, None)) => {
                first.with_spring(stiffness, damping.unwrap_or(first.damping_ns_per_m()))
            }
            ((None, None), (Some(frequency), ratio)) => {
                first.with_frequency(frequency, ratio.unwrap_or(first.damping_ratio()))
            }
            ((None, None), (None, None)) if has_list => Ok(first),
            _ => {
                return Err(Code::InvalidRequest.because(
                    "give either stiffness_n_per_m with damping_ns_per_m, or frequency_hz with damping_ratio",
                ));
            }
        };
        let modes = request
            .further_modes
            .as_deref()
            .unwrap_or(self.model.further_modes());
        let poles = request
            .servo_poles
            .as_deref()
            .unwrap_or(self.model.servo_poles());
        Ok(Estimate {
            model: first
                .and_then(|first| Model::new(first, modes, poles))
                .map_err(|error| Code::InvalidResonance.because(error))?,
            frequency_uncertainty: request
                .frequency_uncertainty
                .unwrap_or(config.frequency_uncertainty),
        })
    }

    pub fn view(&self) -> ResonanceView {
        let first = self.model.first();
        ResonanceView {
            stiffness_n_per_m: first.stiffness_n_per_m(),
            damping_ns_per_m: first.damping_ns_per_m(),
            frequency_hz: first.frequency_hz(),
            damping_ratio: first.damping_ratio(),
            frequency_uncertainty: self.frequency_uncertainty,
            further_modes: self.model.further_modes().to_vec(),
            servo_poles: self.model.servo_poles().to_vec(),
            revision: self.revision,
            source: self.source,
            time: self.time.clone(),
        }
    }

    pub fn log(&self, axis: Option<&str>, message: &str) {
        let first = self.model.first();
        let list = |values: Vec<f64>| {
            let rounded: Vec<_> = values
                .into_iter()
                .map(|value| significant(value, 5))
                .collect();
            (!rounded.is_empty()).then(|| tracing::field::debug(rounded))
        };
        tracing::info!(
            axis,
            revision = self.revision,
            source = %name_of(self.source),
            frequency_hz = significant(first.frequency_hz(), 6),
            stiffness_n_per_m = significant(first.stiffness_n_per_m(), 6),
            damping_ns_per_m = significant(first.damping_ns_per_m(), 4),
            further_modes_hz = list(self.model.further_modes().iter().map(|mode| mode.frequency_hz).collect()),
            servo_poles_per_s = list(self.model.servo_poles().iter().map(|pole| pole.decay_per_s).collect()),
            "{message}"
        );
    }
}
