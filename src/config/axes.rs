//! The tables of one axis, from a file with `[axes]` or without.

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::bus::BusSettings;
use super::drive::DriveSettings;
use super::machine::{AxisSettings, LimitsTable, ResonanceTable};
use super::sensor::{SensorKind, SensorSettings};
use super::sim::SimSettings;
use crate::plan::{Limits, Planner};
use crate::resonance::{EstimatorSettings, Model, Signal};

const VIRTUAL_COUNTS_PER_M: f64 = 1e8;
const VIRTUAL_TRAVEL_M: (f64, f64) = (-0.1, 0.5);
const SUBTABLES: [&str; 6] = ["limits", "resonance", "drive", "sensor", "estimator", "sim"];

/// One axis's validated settings, with every default filled in.
#[derive(Clone, Debug, PartialEq)]
pub struct AxisConfig {
    pub name: String,
    pub limits: Limits,
    /// The commissioned model.
    pub model: Model,
    /// The relative half-width of the band in which the true frequency lies.
    pub frequency_uncertainty: f64,
    pub axis: AxisSettings,
    /// The least and the greatest position that a move may reach.
    pub travel_m: (f64, f64),
    pub counts_per_m: f64,
    /// The force that the drive counts in thousandths of, if it is known.
    pub rated_force_n: Option<f64>,
    pub drive: DriveSettings,
    pub sensor: SensorSettings,
    pub estimator: EstimatorSettings,
    /// This axis's virtual drive and machine.
    pub sim: SimSettings,
}

impl AxisConfig {
    /// What the base sensor measures, and what one of its counts stands for.
    pub fn base_signal(&self) -> Option<(Signal, f64)> {
        match self.sensor.kind {
            SensorKind::Displacement => Some((Signal::Displacement, self.sensor.scale)),
            SensorKind::Acceleration => Some((Signal::Acceleration, self.sensor.scale)),
            SensorKind::None => None,
        }
    }

    /// What one count of the drive's force stands for.
    pub fn newtons_per_mille(&self) -> Option<f64> {
        self.rated_force_n.map(|rated| rated / 1e3)
    }
}

/// An axis as the file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AxisTables {
    pub limits: LimitsTable,
    pub resonance: ResonanceTable,
    #[serde(default)]
    pub axis: AxisSettings,
    #[serde(default)]
    pub drive: DriveSettings,
    pub sensor: Option<SensorSettings>,
    #[serde(default)]
    pub estimator: EstimatorSettings,
    #[serde(default)]
    pub sim: SimSettings,
}

/// Gathers the plain keys of `[axes.x]` in a table `axis`, as a file without `[axes]` has them.
pub fn nest_axis_keys(name: &str, table: &mut Spanned<DeValue>) -> Result<(), String> {
    let span = table.span();
    let DeValue::Table(table) = table.get_mut() else {
        return Err(format!(
            "[axes] holds a table for each axis, as in [axes.x], but `{name:.40}` is none; did you mean `axis`?"
        ));
    };
    let (subtables, keys): (DeTable, DeTable) = std::mem::take(table)
        .into_iter()
        .partition(|(key, _)| SUBTABLES.contains(&key.get_ref().as_ref()));
    *table = subtables;
    table.insert(
        Spanned::new(span.clone(), "axis".into()),
        Spanned::new(span, DeValue::Table(keys)),
    );
    Ok(())
}

/// A vendor's virtual drive has no base sensor by default, for its further axes either.
pub fn drop_default_sensors(axes: &mut [(Spanned<String>, AxisTables)]) {
    let mut on_vendors_drive = Vec::new();
    for (name, AxisTables { sim, sensor, .. }) in axes {
        let partner = sim.shares_drive_with.as_ref();
        if sim.esi.is_some() || partner.is_some_and(|it| on_vendors_drive.contains(it)) {
            sensor.get_or_insert_default();
            on_vendors_drive.push(name.get_ref().clone());
        }
    }
}

impl AxisTables {
    pub fn validate(mut self, name: &str, bus: &BusSettings) -> Result<AxisConfig, String> {
        let model = self.resonance.model()?;
        let limits = self.limits.limits(&model.first());
        Planner::with_model(limits, model).map_err(|error| error.to_string())?;

        let is_virtual = bus.is_virtual();
        let stated = |key: &str, value: Option<f64>, virtual_default: f64| {
            value
                .or(is_virtual.then_some(virtual_default))
                .ok_or_else(|| {
                    format!("{key} is missing: a real interface needs its travel and scale stated")
                })
        };
        let travel_m = (
            stated(
                "axis.travel_min_m",
                self.axis.travel_min_m,
                VIRTUAL_TRAVEL_M.0,
            )?,
            stated(
                "axis.travel_max_m",
                self.axis.travel_max_m,
                VIRTUAL_TRAVEL_M.1,
            )?,
        );
        let counts_per_m = stated(
            "drive.counts_per_m",
            self.drive.counts_per_m,
            VIRTUAL_COUNTS_PER_M,
        )?;
        let is_on_drive = |it: &SensorSettings| it.device.is_none() && it.alias.is_none();
        self.sim.named_sensor = self.sensor.clone().filter(is_on_drive);
        let has_own_sensor = is_virtual && self.sim.esi.is_none();
        let sensor = self.sensor.unwrap_or_else(|| match has_own_sensor {
            true => SensorSettings::of_virtual_drive(),
            false => SensorSettings::default(),
        });
        let virtual_force_n = model.first().slider_mass_kg() * limits.acceleration_m_per_s2;
        let rated_force_n = self
            .drive
            .rated_force_n
            .or(is_virtual.then(|| self.sim.rated_force_n.unwrap_or(virtual_force_n)));

        self.drive.validate()?;
        if self.drive.force_feed_forward && rated_force_n.is_none() {
            return Err("drive.force_feed_forward needs drive.rated_force_n".into());
        }
        if self.drive.homing.is_some() && self.axis.zero_counts != 0 {
            return Err(
                "axis.zero_counts is for absolute encoders: with homing, the drive applies \
                drive.homing.offset_counts, and the two would add up"
                    .into(),
            );
        }
        self.axis.validate(travel_m, counts_per_m)?;
        sensor.validate()?;
        self.estimator.validate()?;
        self.sim.validate()?;

        Ok(AxisConfig {
            name: name.to_owned(),
            limits,
            model,
            frequency_uncertainty: self.resonance.frequency_uncertainty()?,
            axis: self.axis,
            travel_m,
            counts_per_m,
            rated_force_n,
            drive: self.drive,
            sensor,
            estimator: self.estimator,
            sim: self.sim,
        })
    }
}
