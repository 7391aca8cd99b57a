//! Reads and validates the settings.

mod axes;
mod bus;
mod device;
mod drive;
mod explain;
mod machine;
mod network;
mod object;
mod quirks;
mod sensor;
mod sim;
mod text_file;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use crate::range::within;
pub use axes::AxisConfig;
use axes::AxisTables;
pub use bus::BusSettings;
pub use device::{
    DeviceSettings, DeviceState, MAX_DEVICES, RegisterWrite, SdoWrite, SyncManagerSettings,
    Transition,
};
pub use drive::{DriveSettings, PdoMode};
pub use explain::{json_decimal_comma, suggest_nearest};
pub use machine::{AxisSettings, MAX_FREQUENCY_UNCERTAINTY};
use machine::{LimitsTable, ResonanceTable};
pub use network::{HttpSettings, ModbusSettings, WordOrder};
pub use object::{Object, ValueType};
pub use quirks::{EsiDevice, Quirks};
pub use sensor::{SensorKind, SensorSettings};
pub use sim::{
    EncoderKind, MAX_SIM_MODES, ModeEcho, Neighbour, SimMode, SimSettings, Synchronisation,
};
use text_file::read_text;

/// The machine that is used when no config is given.
pub const DEFAULT_CONFIG: &str = include_str!("../../config/pick-and-place.toml");

pub const MAX_AXES: usize = 8;
const MAX_NAME_CHARS: usize = 32;

/// Validated settings, with every default filled in.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// One or more, in the file's order.
    pub axes: Vec<AxisConfig>,
    /// Whether the file has `[axes]`. Without, its one axis is named `x`.
    pub has_named_axes: bool,
    pub bus: BusSettings,
    /// The top-level `[sim]`, for the virtual bus's clock and its other devices.
    pub sim: SimSettings,
    pub http: HttpSettings,
    pub modbus: Option<ModbusSettings>,
    /// Where the estimates and fault traces are kept, if anywhere.
    pub state_directory: Option<PathBuf>,
}

/// The config as the file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    limits: Option<LimitsTable>,
    resonance: Option<ResonanceTable>,
    axis: Option<AxisSettings>,
    #[serde(default)]
    bus: BusSettings,
    drive: Option<DriveSettings>,
    sensor: Option<SensorSettings>,
    estimator: Option<crate::resonance::EstimatorSettings>,
    #[serde(default)]
    sim: SimSettings,
    #[serde(default)]
    http: HttpSettings,
    modbus: Option<ModbusSettings>,
    #[serde(default)]
    state: StateTable,
    axes: Option<BTreeMap<Spanned<String>, AxisTables>>,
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
        let explain = |error| explain::toml_error(text, &error);
        let mut root = DeTable::parse(text).map_err(explain)?;
        if let Some(DeValue::Table(axes)) = root.get_mut().get_mut("axes").map(Spanned::get_mut) {
            axes.iter_mut()
                .try_for_each(|(name, table)| axes::nest_axis_keys(name.get_ref(), table))?;
        }
        let levels = sim::check_levels(root.get_ref());
        let file = File::deserialize(Deserializer::from(root)).map_err(explain)?;
        levels.and_then(|()| file.validate())
    }

    /// Whether time passes only when the service lets it, and then as fast as it can.
    pub fn has_virtual_clock(&self) -> bool {
        self.bus.is_virtual() && self.sim.speed == 0.0
    }

    /// The tables that differ from `other` and that only a restart applies.
    pub fn needs_restart_for(&self, other: &Self) -> Vec<&'static str> {
        let all = |same: fn(&AxisConfig, &AxisConfig) -> bool| {
            self.axes
                .iter()
                .zip(&other.axes)
                .all(|(ours, theirs)| same(ours, theirs))
        };
        [
            ("axis", all(|a, b| a.axis == b.axis)),
            ("bus", self.bus == other.bus),
            ("drive", all(|a, b| a.drive == b.drive)),
            ("sensor", all(|a, b| a.sensor == b.sensor)),
            ("estimator", all(|a, b| a.estimator == b.estimator)),
            ("sim", self.sim == other.sim && all(|a, b| a.sim == b.sim)),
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
    fn validate(mut self) -> Result<Config, String> {
        self.bus.validate()?;
        let has_named_axes = self.axes.is_some();
        let axes = match self.axes.take() {
            Some(tables) => self.named_axes(tables)?,
            None => vec![self.only_axis()?.validate("x", &self.bus)?],
        };
        self.sim.validate()?;
        self.http.validate()?;
        if let Some(modbus) = &self.modbus {
            axes.iter()
                .try_for_each(|axis| modbus.validate(axis.travel_m))?;
        }
        Ok(Config {
            axes,
            has_named_axes,
            bus: self.bus,
            sim: self.sim,
            http: self.http,
            modbus: self.modbus,
            state_directory: self.state.directory.or_else(systemd_state_directory),
        })
    }

    fn only_axis(&mut self) -> Result<AxisTables, String> {
        Ok(AxisTables {
            limits: self.limits.take().ok_or("the config lacks `limits`")?,
            resonance: self
                .resonance
                .take()
                .ok_or("the config lacks `resonance`")?,
            axis: self.axis.take().unwrap_or_default(),
            drive: self.drive.take().unwrap_or_default(),
            sensor: self.sensor.take(),
            estimator: self.estimator.take().unwrap_or_default(),
            sim: self.sim.clone(),
        })
    }

    fn named_axes(
        &self,
        tables: BTreeMap<Spanned<String>, AxisTables>,
    ) -> Result<Vec<AxisConfig>, String> {
        let strays = [
            ("axis", self.axis.is_some()),
            ("limits", self.limits.is_some()),
            ("resonance", self.resonance.is_some()),
            ("drive", self.drive.is_some()),
            ("sensor", self.sensor.is_some()),
            ("estimator", self.estimator.is_some()),
        ];
        if let Some((table, _)) = strays.iter().find(|(_, is_there)| *is_there) {
            return Err(format!(
                "[{table}] cannot go with [axes]: each axis has its own, as in [axes.x] and [axes.x.limits]"
            ));
        }
        within("the number of [axes]", tables.len(), 1..=MAX_AXES)?;
        let mut tables: Vec<_> = tables.into_iter().collect();
        tables.sort_by_key(|(name, _)| name.span().start);
        axes::drop_default_sensors(&mut tables);
        let validate = |(name, tables): (Spanned<String>, AxisTables)| {
            let name = name.into_inner();
            check_name(&name)?;
            tables
                .validate(&name, &self.bus)
                .map_err(|cause| format!("axes.{name}: {cause}"))
        };
        tables.into_iter().map(validate).collect()
    }
}

/// A name goes into routes, file names and labels as it is.
fn check_name(name: &str) -> Result<(), String> {
    let is_plain = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    if is_plain && name.starts_with(char::is_alphabetic) && name.len() <= MAX_NAME_CHARS {
        return Ok(());
    }
    Err(format!(
        "the axis name {name:?} must be a letter, and then up to {} ASCII letters, digits, `_` or `-`",
        MAX_NAME_CHARS - 1
    ))
}

/// The first of the directories that the unit's `StateDirectory=` names.
fn systemd_state_directory() -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("STATE_DIRECTORY")?).next()
}
