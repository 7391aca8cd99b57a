//! What `identify` found in a file, for people and as JSON.

use std::f64::consts::TAU;

use serde::Serialize;

use crate::cli::resonance_keys::{
    print_further_modes, print_ringing_keys, print_servo_poles, print_spring_comment,
};
use crate::recording::{Quantity, Recording};
use crate::resonance::{
    Estimate, FurtherMode, Mode, Model, Resonance, ResonanceError, RingDown, ServoPole,
};
use crate::text::significant;

/// The config's `frequency_uncertainty` is a half-width of about three standard deviations.
const DEVIATIONS_IN_CONFIG: f64 = 3.0;
/// A mode that a move excites less than this share of the first is not worth a plan's time.
const LEAST_DEFLECTION: f64 = 0.002;

/// What `--json` prints. Each uncertainty is one standard deviation.
#[derive(Serialize)]
pub struct FitReport {
    method: FitMethod,
    frequency_hz: f64,
    frequency_uncertainty_hz: f64,
    decay_per_s: f64,
    decay_uncertainty_per_s: f64,
    damping_ratio: f64,
    damping_ratio_uncertainty: f64,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    /// These four describe the free decay, which a trace may lack.
    explained: Option<f64>,
    amplitude: Option<f64>,
    start_s: Option<f64>,
    end_s: Option<f64>,
    other_frequencies_hz: Vec<f64>,
    further_modes: Vec<ModeReport>,
    servo_poles: Vec<ServoPole>,
    samples: usize,
    rate_hz: f64,
    pub notes: Vec<String>,
    #[serde(skip)]
    first: Resonance,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum FitMethod {
    FreeDecay,
    Response,
}

#[derive(Serialize)]
struct ModeReport {
    #[serde(flatten)]
    mode: Mode,
    decay_per_s: f64,
    /// These three come from a free decay only.
    frequency_uncertainty_hz: Option<f64>,
    decay_uncertainty_per_s: Option<f64>,
    relative_amplitude: Option<f64>,
}

impl FitReport {
    /// The report of a free decay in a signal of this `quantity`.
    pub fn of_decay(
        recording: &Recording,
        fit: &RingDown,
        masses: Resonance,
        quantity: Quantity,
    ) -> Result<Self, ResonanceError> {
        // A blow like the slider's leaves a displacement of `share / ω` in each mode.
        let power = match quantity {
            Quantity::Displacement => 1,
            Quantity::Velocity => 0,
            Quantity::Acceleration | Quantity::Force => -1,
        };
        let further = |mode: &FurtherMode| ModeReport {
            mode: Mode {
                frequency_hz: mode.frequency_hz,
                damping_ratio: mode.damping_ratio,
                share: mode.relative_amplitude * (mode.frequency_hz / fit.frequency_hz).powi(power),
            },
            decay_per_s: mode.decay_per_s,
            frequency_uncertainty_hz: Some(mode.frequency_uncertainty_hz),
            decay_uncertainty_per_s: Some(mode.decay_uncertainty_per_s),
            relative_amplitude: Some(mode.relative_amplitude),
        };
        let first = masses.with_frequency(fit.frequency_hz, fit.damping_ratio())?;
        Ok(Self {
            method: FitMethod::FreeDecay,
            frequency_uncertainty_hz: fit.frequency_uncertainty_hz,
            decay_uncertainty_per_s: fit.decay_uncertainty_per_s,
            damping_ratio_uncertainty: fit.damping_ratio_uncertainty(),
            other_frequencies_hz: fit.other_frequencies_hz.clone(),
            further_modes: fit.further_modes.iter().map(further).collect(),
            ..Self::of_model(recording, &first.into(), 0.0, Some(fit))
        })
    }

    /// The report of the response to a target.
    pub fn of_response(
        recording: &Recording,
        estimate: &Estimate,
        decay: Option<&RingDown>,
    ) -> Self {
        Self::of_model(
            recording,
            &estimate.model,
            estimate.frequency_uncertainty / DEVIATIONS_IN_CONFIG,
            decay,
        )
    }

    /// `deviation` is that of the pole, as a share of its frequency.
    fn of_model(
        recording: &Recording,
        model: &Model,
        deviation: f64,
        decay: Option<&RingDown>,
    ) -> Self {
        let first = model.first();
        let further = |&mode: &Mode| ModeReport {
            mode,
            decay_per_s: mode.decay_per_s(),
            frequency_uncertainty_hz: None,
            decay_uncertainty_per_s: None,
            relative_amplitude: None,
        };
        Self {
            method: FitMethod::Response,
            frequency_hz: first.frequency_hz(),
            frequency_uncertainty_hz: deviation * first.frequency_hz(),
            decay_per_s: first.decay_per_s(),
            decay_uncertainty_per_s: deviation * TAU * first.frequency_hz(),
            damping_ratio: first.damping_ratio(),
            damping_ratio_uncertainty: deviation,
            stiffness_n_per_m: first.stiffness_n_per_m(),
            damping_ns_per_m: first.damping_ns_per_m(),
            explained: decay.map(|fit| fit.explained),
            amplitude: decay.map(|fit| fit.amplitude),
            start_s: decay.map(|fit| fit.start_s),
            end_s: decay.map(|fit| fit.end_s),
            other_frequencies_hz: model
                .further_modes()
                .iter()
                .map(|mode| mode.frequency_hz)
                .collect(),
            further_modes: model.further_modes().iter().map(further).collect(),
            servo_poles: model.servo_poles().to_vec(),
            samples: recording.samples.len(),
            rate_hz: recording.rate_hz,
            notes: Vec::new(),
            first,
        }
    }

    /// Counts times from `skipped_s` before the first sample that was fitted.
    pub fn shift(&mut self, skipped_s: f64) {
        for time_s in [&mut self.start_s, &mut self.end_s].into_iter().flatten() {
            *time_s += skipped_s;
        }
    }

    pub fn print_fit(&self, column: &str) {
        say!(
            "signal         {column}, {} samples at {} Hz",
            self.samples,
            significant(self.rate_hz, 6)
        );
        say!(
            "frequency      {} Hz",
            plus_minus(self.frequency_hz, self.frequency_uncertainty_hz)
        );
        say!(
            "decay          {} /s",
            plus_minus(self.decay_per_s, self.decay_uncertainty_per_s)
        );
        say!(
            "damping ratio  {}",
            plus_minus(self.damping_ratio, self.damping_ratio_uncertainty)
        );
        match (self.method, self.explained, self.start_s, self.end_s) {
            (FitMethod::FreeDecay, Some(explained), Some(start_s), Some(end_s)) => say!(
                "fit            explains {:.1} % of the variance from {} s to {} s",
                100.0 * explained,
                significant(start_s, 4),
                significant(end_s, 4)
            ),
            _ => say!("fit            the response to the target"),
        }
        for further in &self.further_modes {
            let size = match further.relative_amplitude {
                Some(ratio) => format!("{} % as strong", significant(100.0 * ratio, 2)),
                None => format!("share {}", significant(further.mode.share, 2)),
            };
            say!(
                "also rings at  {} Hz, decay {} /s, {size}",
                significant(further.mode.frequency_hz, 4),
                significant(further.decay_per_s, 3)
            );
        }
    }

    /// `axis` is the axis's name in a config with `[axes]`.
    pub fn print_config(&self, has_masses: bool, axis: Option<&str>) {
        let whose = if has_masses {
            ""
        } else {
            " # the example's masses: put in your own"
        };
        let prefix = axis.map(|name| format!("axes.{name}.")).unwrap_or_default();
        say!("\n[{prefix}resonance]");
        say!("slider_mass_kg = {:?}{whose}", self.first.slider_mass_kg());
        say!("base_mass_kg = {:?}", self.first.base_mass_kg());
        let uncertainty = DEVIATIONS_IN_CONFIG * self.frequency_uncertainty_hz / self.frequency_hz;
        print_ringing_keys(self.frequency_hz, self.damping_ratio, uncertainty);
        print_spring_comment(self.stiffness_n_per_m, self.damping_ns_per_m);

        // What a step in acceleration leaves in a mode, relative to the first.
        let deflection =
            |mode: &Mode| mode.share.abs() * (self.frequency_hz / mode.frequency_hz).powi(2);
        let mut modes: Vec<_> = self
            .further_modes
            .iter()
            .map(|further| further.mode)
            .collect();
        modes.retain(|mode| deflection(mode) > LEAST_DEFLECTION);
        modes.sort_by(|a, b| deflection(b).total_cmp(&deflection(a)));
        modes.truncate(Model::MAX_MODES - 1);
        if self.method == FitMethod::FreeDecay && !modes.is_empty() {
            say!(
                "# The shares are guesses. They hold for a sharp tap where and as the slider pushes, and"
            );
            say!("# their signs are unknown. A probe or a trace of a move measures them.");
        }
        print_further_modes(&modes);
        print_servo_poles(&self.servo_poles);
    }
}

/// A value and its uncertainty, to the uncertainty's second digit.
fn plus_minus(value: f64, uncertainty: f64) -> String {
    let decimals = (1.0 - uncertainty.max(1e-8 * value).log10().floor()).clamp(0.0, 20.0) as usize;
    format!("{value:.decimals$} ± {uncertainty:.decimals$}")
}
