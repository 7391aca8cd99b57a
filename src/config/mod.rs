//! Reads and validates the settings.

mod derived;
mod explain;
mod machine;
mod network;

use std::io::Read;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::bus::{BusSettings, DriveSettings, SensorSettings};
use crate::plan::{Limits, Planner};
use crate::resonance::{EstimatorSettings, Resonance};
use crate::sim::SimSettings;
pub use explain::suggest_nearest;
pub use machine::AxisSettings;
use machine::{LimitsTable, ResonanceTable};
pub use network::{HttpSettings, ModbusSettings, WordOrder};

/// The machine that is used when no config is given.
pub const DEFAULT_CONFIG: &str = include_str!("../../config/pick-and-place.toml");

/// The widest band, as a relative half-width, that an estimate's frequency may come with.
pub const MAX_FREQUENCY_UNCERTAINTY: f64 = 0.5;

const MAX_FILE_BYTES: u64 = 1 << 20;
const VIRTUAL_COUNTS_PER_M: f64 = 1e8;
const VIRTUAL_TRAVEL_M: (f64, f64) = (-0.1, 0.5);

/// Validated settings, with every default filled in.
#[derive(Clone, Debug)]
pub struct Config {
    pub limits: Limits,
    /// The commissioned resonance.
    pub resonance: Resonance,
    /// The relative half-width of the band in which the true frequency lies.
    pub frequency_uncertainty: f64,
    pub axis: AxisSettings,
    /// The least and the greatest position that a move may reach.
    pub travel_m: (f64, f64),
    pub counts_per_m: f64,
    /// The force that the drive counts in thousandths of, if it is known.
    pub rated_force_n: Option<f64>,
    pub bus: BusSettings,
    pub drive: DriveSettings,
    pub sensor: SensorSettings,
    pub estimator: EstimatorSettings,
    pub sim: SimSettings,
    pub http: HttpSettings,
    pub modbus: Option<ModbusSettings>,
    /// Where the estimate and fault traces are kept, if anywhere.
    pub state_directory: Option<PathBuf>,
    planner: Planner,
}

/// The config as the file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    limits: LimitsTable,
    resonance: ResonanceTable,
    #[serde(default)]
    axis: AxisSettings,
    #[serde(default)]
    bus: BusSettings,
    #[serde(default)]
    drive: DriveSettings,
    sensor: Option<SensorSettings>,
    #[serde(default)]
    estimator: EstimatorSettings,
    #[serde(default)]
    sim: SimSettings,
    #[serde(default)]
    http: HttpSettings,
    modbus: Option<ModbusSettings>,
    #[serde(default)]
    state: StateTable,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct StateTable {
    directory: Option<PathBuf>,
}

impl Config {
    /// Reads the file at `path`, or gives the default machine.
    pub fn load(path: Option<&Path>) -> Result<Self, String> {
        let Some(path) = path else {
            return Self::parse(DEFAULT_CONFIG);
        };
        read_text(path)
            .and_then(|text| Self::parse(&text))
            .map_err(|cause| format!("{}: {cause}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let file: File = toml::from_str(text).map_err(|error| explain::toml_error(text, &error))?;
        file.validate()
    }

    /// The planner for the configured limits and resonance.
    pub fn planner(&self) -> &Planner {
        &self.planner
    }

    /// These settings with the part of `edited` that a running daemon can take over.
    pub fn with_machine_of(&self, edited: &Self) -> Self {
        Self {
            limits: edited.limits,
            resonance: edited.resonance,
            frequency_uncertainty: edited.frequency_uncertainty,
            planner: edited.planner.clone(),
            ..self.clone()
        }
    }

    /// The tables that differ from `other` and that only a restart applies.
    pub fn needs_restart_for(&self, other: &Self) -> Vec<&'static str> {
        [
            ("axis", self.axis == other.axis),
            ("bus", self.bus == other.bus),
            ("drive", self.drive == other.drive),
            ("sensor", self.sensor == other.sensor),
            ("estimator", self.estimator == other.estimator),
            ("sim", self.sim == other.sim),
            ("http", self.http == other.http),
            ("modbus", self.modbus == other.modbus),
            ("state", self.state_directory == other.state_directory),
        ]
        .into_iter()
        .filter_map(|(table, same)| (!same).then_some(table))
        .collect()
    }
}

impl File {
    fn validate(self) -> Result<Config, String> {
        let resonance = self.resonance.resonance()?;
        let limits = self.limits.limits(&resonance);
        let planner = Planner::new(limits, resonance).map_err(|error| error.to_string())?;

        let is_virtual = self.bus.is_virtual();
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
        let sensor = self.sensor.unwrap_or_else(|| match is_virtual {
            true => SensorSettings::of_virtual_drive(),
            false => SensorSettings::default(),
        });
        let virtual_force_n = resonance.slider_mass_kg() * limits.acceleration_m_per_s2;
        let rated_force_n = self
            .drive
            .rated_force_n
            .or(is_virtual.then(|| self.sim.rated_force_n.unwrap_or(virtual_force_n)));

        self.bus.validate()?;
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
        self.http.validate()?;
        self.modbus
            .iter()
            .try_for_each(|modbus| modbus.validate(travel_m))?;

        Ok(Config {
            limits,
            resonance,
            frequency_uncertainty: self.resonance.frequency_uncertainty()?,
            axis: self.axis,
            travel_m,
            counts_per_m,
            rated_force_n,
            bus: self.bus,
            drive: self.drive,
            sensor,
            estimator: self.estimator,
            sim: self.sim,
            http: self.http,
            modbus: self.modbus,
            state_directory: self.state.directory.or_else(systemd_state_directory),
            planner,
        })
    }
}

/// The first of the directories that the unit's `StateDirectory=` names.
fn systemd_state_directory() -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("STATE_DIRECTORY")?).next()
}

/// Reads a small text file in any of the encodings that editors save.
fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!(
            "it is longer than the {MAX_FILE_BYTES} bytes allowed"
        ));
    }
    Ok(crate::text::decode(&bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
