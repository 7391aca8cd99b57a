//! The format of a saved estimate. Version 1 is version 2 without the lists.

use serde::{Deserialize, Serialize};

use super::AdoptedEstimate;
use crate::config::AxisConfig;
use crate::resonance::{Mode, Model, Resonance, ServoPole};
use crate::service::protocol::Source;

const FORMAT_VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedEstimate {
    version: u32,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    #[serde(default)]
    further_modes: Vec<Mode>,
    #[serde(default)]
    servo_poles: Vec<ServoPole>,
    frequency_uncertainty: f64,
    source: Source,
    revision: u64,
    time: String,
    /// The config's model at the time, which shows whether it has been edited since.
    commissioned: Commissioned,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Commissioned {
    slider_mass_kg: f64,
    base_mass_kg: f64,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    #[serde(default)]
    further_modes: Vec<Mode>,
    #[serde(default)]
    servo_poles: Vec<ServoPole>,
}

impl From<Model> for Commissioned {
    fn from(model: Model) -> Self {
        let first = model.first();
        Self {
            slider_mass_kg: first.slider_mass_kg(),
            base_mass_kg: first.base_mass_kg(),
            stiffness_n_per_m: first.stiffness_n_per_m(),
            damping_ns_per_m: first.damping_ns_per_m(),
            further_modes: model.further_modes().to_vec(),
            servo_poles: model.servo_poles().to_vec(),
        }
    }
}

pub fn print(estimate: &AdoptedEstimate, config: &AxisConfig) -> String {
    let Commissioned {
        stiffness_n_per_m,
        damping_ns_per_m,
        further_modes,
        servo_poles,
        ..
    } = estimate.model.into();
    let saved = SavedEstimate {
        version: FORMAT_VERSION,
        stiffness_n_per_m,
        damping_ns_per_m,
        further_modes,
        servo_poles,
        frequency_uncertainty: estimate.frequency_uncertainty,
        source: estimate.source,
        revision: estimate.revision,
        time: estimate.time.clone(),
        commissioned: config.model.into(),
    };
    format!("{:#}", serde_json::json!(saved))
}

/// `None` if the file is sound, but belongs to another commissioned model.
pub fn parse(bytes: &[u8], config: &AxisConfig) -> Result<Option<AdoptedEstimate>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = crate::text::decode(bytes);
    let Versioned { version } = serde_json::from_str(&text).map_err(|error| error.to_string())?;
    if !(1..=FORMAT_VERSION).contains(&version) {
        return Err(format!(
            "its format is version {version}, and this release reads 1 to {FORMAT_VERSION}"
        ));
    }
    let saved: SavedEstimate = serde_json::from_str(&text).map_err(|error| error.to_string())?;
    let then = &saved.commissioned;
    let model = |stiffness, damping, further_modes, servo_poles| {
        Resonance::new(then.slider_mass_kg, then.base_mass_kg, stiffness, damping)
            .and_then(|first| Model::new(first, further_modes, servo_poles))
    };
    let Ok(commissioned) = model(
        then.stiffness_n_per_m,
        then.damping_ns_per_m,
        &then.further_modes,
        &then.servo_poles,
    ) else {
        return Ok(None);
    };
    let model = model(
        saved.stiffness_n_per_m,
        saved.damping_ns_per_m,
        &saved.further_modes,
        &saved.servo_poles,
    );
    let estimate = AdoptedEstimate {
        model: model.map_err(|error| error.to_string())?,
        frequency_uncertainty: saved.frequency_uncertainty,
        source: saved.source,
        revision: saved.revision,
        time: saved.time,
    };
    let Some(estimate) = estimate.carried_over(&commissioned, &config.model) else {
        return Ok(None);
    };
    estimate.check(config).map_err(|error| error.message)?;
    Ok(Some(match saved.source {
        Source::Config => AdoptedEstimate::commissioned(config, saved.revision),
        _ => estimate,
    }))
}
