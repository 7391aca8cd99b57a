//! The `[sim]` table: what the virtual drive and machine are made of.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::de::{DeTable, DeValue};

use super::quirks::{EsiDevice, Quirks};
use super::sensor::SensorSettings;
use crate::range::within;

/// The most devices on either side of the drive.
const MAX_NEIGHBOURS: usize = 7;
/// The most modes of one axis's base, the first included.
pub const MAX_SIM_MODES: usize = 4;
const DEFAULT_POSITION_LOOP_HZ: f64 = 500.0;
/// The decay of the mode that `second_mode_hz` gives, for each radian.
const SECOND_MODE_DECAY: f64 = 0.02;
/// With `[axes]`, these keys belong in the top-level `[sim]`, and the others to an axis.
const BUS_KEYS: [&str; 3] = ["speed", "before", "after"];
/// This one may stand in both.
const SEED_KEY: &str = "seed";

/// The `[sim]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SimSettings {
    /// Virtual seconds for each real second when embedded; 0 is as fast as the host goes.
    pub speed: f64,
    /// Seeds the noise and the faults.
    pub seed: u64,

    /// The base's true stiffness, if it is not the configured one.
    pub stiffness_n_per_m: Option<f64>,
    /// The base's true damping, if it is not the configured one.
    pub damping_ns_per_m: Option<f64>,
    /// The slider's true mass, if it is not the configured one.
    pub slider_mass_kg: Option<f64>,
    /// The base's true modes after the first, if they are not the configured ones.
    pub further_modes: Option<Vec<SimMode>>,
    /// The frequency of a single further mode, in place of `further_modes`.
    pub second_mode_hz: Option<f64>,
    /// How strongly the slider drives the second mode, relative to the first.
    pub second_mode_share: f64,
    /// The slider's dry friction; 2 % of the rated force if absent.
    pub friction_n: Option<f64>,
    /// The natural frequency of the ideal servo, a critically damped position loop.
    pub position_loop_hz: Option<f64>,
    /// The bandwidth of a cascaded servo's velocity loop, in place of the ideal servo.
    pub velocity_loop_hz: Option<f64>,
    /// An earlier axis whose device drives this one too.
    pub shares_drive_with: Option<String>,
    /// An earlier axis that stands on the same base.
    pub shares_base_with: Option<String>,
    /// How much of the ringing that the others on its base cause shows along this axis.
    pub base_coupling: f64,

    /// RMS noise of the base's displacement sensor.
    pub sensor_noise_m: f64,
    /// The step of the base's displacement sensor.
    pub sensor_resolution_m: f64,
    /// RMS noise of the base's accelerometer.
    pub accelerometer_noise_m_per_s2: f64,

    /// A vendor's ESI file, whose first CiA 402 device the drive becomes.
    pub esi: Option<PathBuf>,
    /// Another of that file's devices.
    pub esi_device: Option<EsiDevice>,
    /// The axis's `[sensor]` table, if that names an object of the drive.
    #[serde(skip)]
    pub named_sensor: Option<SensorSettings>,
    /// Traits of real drives.
    pub quirks: Quirks,
    /// A real drive's EEPROM image, which sets identity, sync managers and PDOs.
    pub eeprom: Option<PathBuf>,
    /// The drive's station alias; 0 keeps the EEPROM's.
    pub alias: u16,
    /// The drive's serial number, in place of the EEPROM image's or of its count on the bus.
    pub serial_number: Option<u32>,
    /// Offer only fixed PDOs, with extra entries and without the mode of operation.
    pub fixed_pdos: bool,
    /// Devices between the MainDevice and the drive.
    pub before: Vec<Neighbour>,
    /// Devices beyond the drive.
    pub after: Vec<Neighbour>,

    /// The width of the drive's distributed clock: 32 or 64.
    pub clock_bits: u8,
    /// How much faster than the host's the drive's clock runs.
    pub clock_drift_ppm: f64,
    /// When the drive follows SYNC0.
    pub synchronisation: Synchronisation,
    /// Refuse SYNC0 without SYNC1.
    pub needs_sync1: bool,
    /// Refuse periods that are not a multiple of this.
    pub cycle_multiple_us: u32,
    /// Refuse to start unless 0x60C2 equals the SYNC0 period.
    pub needs_interpolation_period: bool,
    /// For this many cycles without a target the drive keeps its velocity; then it brakes.
    pub extrapolated_cycles: u32,

    /// Whether the encoder knows its position at power-on.
    pub encoder: EncoderKind,
    /// What the encoder reads at power-on.
    pub start_counts: i32,
    /// The encoder counts down as the slider moves forwards.
    pub reversed: bool,
    /// Where the home switch changes state.
    pub home_switch_m: f64,
    /// For this many cycles after homing starts, the status still claims success.
    pub stale_homing_cycles: u32,
    /// Where the lower and the upper limit switch trip.
    #[serde(deserialize_with = "pair")]
    pub limit_switches_m: Option<[f64; 2]>,
    /// The value of 0x60B1 that means 1 m/s; counts a second if absent.
    pub velocity_offset_per_m_per_s: Option<f64>,
    /// The force of which 0x60B2 and 0x6077 are thousandths; if absent, the force that gives
    /// the slider its greatest acceleration.
    pub rated_force_n: Option<f64>,
    /// How long after enabling the brake still holds.
    pub brake_release_ms: u32,
    /// How long after disabling the brake is still open.
    pub brake_engage_ms: u32,

    /// 0x6085 from the factory; 0 stands for the acceleration limit.
    pub quick_stop_deceleration: u32,
    /// What one unit of 0x6085 stands for.
    pub quick_stop_unit_counts_per_s2: f64,
    /// 0x605A from the factory.
    pub quick_stop_option: u16,
    /// 0x6502. The drive ignores a request for any other mode.
    pub supported_modes: u32,
    /// When 0x6061 shows the mode.
    pub mode_echo: ModeEcho,
    /// How long after enabling the drive still ignores its targets.
    pub follow_delay_ms: u32,
    /// Status bit 12 says that the drive follows its targets.
    pub reports_following: bool,
    /// In 0x60FD a limit switch reads 1 until it trips.
    pub limit_switches_normally_closed: bool,
    /// A fault's reset is announced by an emergency message with code 0.
    pub announces_fault_reset: bool,
}

/// A true mode of the virtual base, after its first.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SimMode {
    /// The damped frequency with the slider held.
    pub frequency_hz: f64,
    pub damping_ratio: f64,
    /// How strongly the slider drives it, relative to the first mode.
    pub share: f64,
}

impl SimMode {
    /// Checks the list that `key` holds.
    #[rustfmt::skip]
    pub fn validate_all(key: &str, modes: &[Self]) -> Result<(), String> {
        within(&format!("the length of {key}"), modes.len(), 0..=MAX_SIM_MODES - 1)?;
        modes.iter().try_for_each(|mode| {
            within(&format!("{key}.frequency_hz"), mode.frequency_hz, 0.01..=1e5)?;
            within(&format!("{key}.damping_ratio"), mode.damping_ratio, 0.0..=0.9999)?;
            within(&format!("{key}.share"), mode.share, -1e3..=1e3)
        })
    }
}

/// When 0x6061 shows the mode of operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ModeEcho {
    Always,
    /// Only while operation is enabled.
    Enabled,
    Never,
}

/// Another device on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Neighbour {
    /// No process data, and a 64-bit clock.
    Coupler,
    /// One byte of inputs, and no mailbox.
    DigitalInput,
    /// One byte of outputs, and no mailbox.
    DigitalOutput,
    /// A CoE terminal wired to the base's sensors.
    AnalogueInput,
    /// A coupler with a 32-bit clock.
    NarrowClockCoupler,
    /// A CoE terminal that refuses SAFE-OP without SYNC0.
    SynchronisedTerminal,
    /// Wired to the base's sensors, which it samples only with SYNC0 and SYNC1. No mailbox.
    OversamplingInput,
    /// A CoE terminal that refuses SAFE-OP until 0x8000:01 has been set to 1.
    ConfiguredTerminal,
    /// A CoE terminal whose mailbox never answers.
    MuteTerminal,
}

/// When the drive follows SYNC0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Synchronisation {
    /// Whenever SYNC0 is active.
    Automatic,
    /// Only once 0x1C32:01 has been set to 2.
    OnRequest,
    /// It runs free, and reaches OP all the same.
    Never,
}

/// Whether the encoder knows its position at power-on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EncoderKind {
    /// It does.
    Absolute,
    /// It starts counting wherever the slider stands.
    Incremental,
}

/// TOML drops an array's extra items silently, so `[-0,1, 0,5]` would be read as `[0, 1]`.
fn pair<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<[f64; 2]>, D::Error> {
    let items = Vec::deserialize(deserializer)?;
    let expected = &"two numbers, each with a decimal point and not a comma";
    (items.as_slice().try_into().map(Some))
        .map_err(|_| serde::de::Error::invalid_length(items.len(), expected))
}

impl Default for SimSettings {
    fn default() -> Self {
        Self {
            speed: 1.0,
            seed: 1,
            stiffness_n_per_m: None,
            damping_ns_per_m: None,
            slider_mass_kg: None,
            further_modes: None,
            second_mode_hz: None,
            second_mode_share: 0.1,
            friction_n: None,
            position_loop_hz: None,
            velocity_loop_hz: None,
            shares_drive_with: None,
            shares_base_with: None,
            base_coupling: 0.3,
            sensor_noise_m: 50e-9,
            sensor_resolution_m: 10e-9,
            accelerometer_noise_m_per_s2: 1.5e-3,
            esi: None,
            esi_device: None,
            named_sensor: None,
            quirks: Quirks::default(),
            eeprom: None,
            alias: 0,
            serial_number: None,
            fixed_pdos: false,
            before: Vec::new(),
            after: Vec::new(),
            clock_bits: 64,
            clock_drift_ppm: 25.0,
            synchronisation: Synchronisation::Automatic,
            needs_sync1: false,
            cycle_multiple_us: 1,
            needs_interpolation_period: false,
            extrapolated_cycles: 8,
            encoder: EncoderKind::Absolute,
            start_counts: 0,
            reversed: false,
            home_switch_m: -0.01,
            stale_homing_cycles: 0,
            limit_switches_m: None,
            velocity_offset_per_m_per_s: None,
            rated_force_n: None,
            brake_release_ms: 0,
            brake_engage_ms: 0,
            quick_stop_deceleration: 0,
            quick_stop_unit_counts_per_s2: 1.0,
            quick_stop_option: 2,
            // Homing and cyclic position.
            supported_modes: 0xA0,
            mode_echo: ModeEcho::Always,
            follow_delay_ms: 0,
            reports_following: true,
            limit_switches_normally_closed: false,
            announces_fault_reset: false,
        }
    }
}

impl SimSettings {
    /// The further modes, if this table states them.
    pub fn stated_modes(&self) -> Option<Vec<SimMode>> {
        let second = self.second_mode_hz.map(|frequency_hz| SimMode {
            frequency_hz,
            damping_ratio: SECOND_MODE_DECAY / SECOND_MODE_DECAY.hypot(1.0),
            share: self.second_mode_share,
        });
        (self.further_modes.clone()).or(second.map(|mode| vec![mode]))
    }

    pub fn ideal_loop_hz(&self) -> f64 {
        self.position_loop_hz.unwrap_or(DEFAULT_POSITION_LOOP_HZ)
    }

    /// Checks each key against its range.
    pub fn validate(&self) -> Result<(), String> {
        self.validate_ranges()?;
        if self.speed != 0.0 && !(0.01..=1e3).contains(&self.speed) {
            return Err(format!(
                "sim.speed is {}; it must be from 0.01 to 1000, or 0 for as fast as possible",
                self.speed
            ));
        }
        if !matches!(self.clock_bits, 32 | 64) {
            let bits = self.clock_bits;
            return Err(format!("sim.clock_bits is {bits}; it must be 32 or 64"));
        }
        if let Some([low, high]) = self.limit_switches_m
            && !(low.is_finite() && high.is_finite() && low < high)
        {
            return Err(format!(
                "sim.limit_switches_m is [{low}, {high}]; both must be finite, the lower first"
            ));
        }
        if self.further_modes.is_some() && self.second_mode_hz.is_some() {
            return Err(
                "sim.second_mode_hz cannot go with sim.further_modes: list it there".into(),
            );
        }
        if self.velocity_loop_hz.is_some() && self.position_loop_hz.is_some() {
            return Err(
                "sim.position_loop_hz cannot go with sim.velocity_loop_hz, which sets both loops"
                    .into(),
            );
        }
        self.validate_device()?;
        Ok(())
    }

    fn validate_device(&self) -> Result<(), String> {
        let sources = [
            ("fixed_pdos", self.fixed_pdos),
            (
                "quirks.pdo_for_each_object",
                self.quirks.pdo_for_each_object,
            ),
            ("eeprom", self.eeprom.is_some()),
            ("esi", self.esi.is_some()),
        ];
        let mut stated = sources.iter().filter(|(_, is_stated)| *is_stated);
        if let (Some((one, _)), Some((other, _))) = (stated.next(), stated.next()) {
            return Err(format!(
                "sim.{one} cannot go with sim.{other}, which sets the PDOs"
            ));
        }
        if self.esi_device.is_some() && self.esi.is_none() {
            return Err("sim.esi_device needs sim.esi".into());
        }
        self.quirks.validate(self.eeprom.is_some())
    }

    #[rustfmt::skip]
    fn validate_ranges(&self) -> Result<(), String> {
        within("sim.stiffness_n_per_m", self.stiffness_n_per_m, 1e-3..=1e15)?;
        within("sim.damping_ns_per_m", self.damping_ns_per_m, 0.0..=1e12)?;
        within("sim.slider_mass_kg", self.slider_mass_kg, 1e-6..=1e9)?;
        SimMode::validate_all("sim.further_modes", self.further_modes.as_deref().unwrap_or(&[]))?;
        within("sim.velocity_loop_hz", self.velocity_loop_hz, 5.0..=1e3)?;
        within("sim.base_coupling", self.base_coupling, -10.0..=10.0)?;
        within("sim.quick_stop_unit_counts_per_s2", self.quick_stop_unit_counts_per_s2, 1e-6..=1e12)?;
        within("sim.quick_stop_option", self.quick_stop_option, 0..=8)?;
        within("sim.follow_delay_ms", self.follow_delay_ms, 0..=60_000)?;
        within("sim.second_mode_hz", self.second_mode_hz, 0.1..=1e4)?;
        within("sim.second_mode_share", self.second_mode_share, 0.0..=1.0)?;
        within("sim.friction_n", self.friction_n, 0.0..=1e6)?;
        within("sim.position_loop_hz", self.position_loop_hz, 5.0..=5e3)?;
        within("sim.sensor_noise_m", self.sensor_noise_m, 0.0..=1e-2)?;
        within("sim.sensor_resolution_m", self.sensor_resolution_m, 1e-9..=1e-2)?;
        within("sim.accelerometer_noise_m_per_s2", self.accelerometer_noise_m_per_s2, 0.0..=1e2)?;
        within("the length of sim.before", self.before.len(), 0..=MAX_NEIGHBOURS)?;
        within("the length of sim.after", self.after.len(), 0..=MAX_NEIGHBOURS)?;
        within("sim.clock_drift_ppm", self.clock_drift_ppm, -500.0..=500.0)?;
        within("sim.cycle_multiple_us", self.cycle_multiple_us, 1..=10_000)?;
        within("sim.extrapolated_cycles", self.extrapolated_cycles, 0..=1_000)?;
        within("sim.home_switch_m", self.home_switch_m, -1e3..=1e3)?;
        within("sim.stale_homing_cycles", self.stale_homing_cycles, 0..=10_000)?;
        within("sim.velocity_offset_per_m_per_s", self.velocity_offset_per_m_per_s, 1.0..=1e12)?;
        within("sim.rated_force_n", self.rated_force_n, 1e-3..=1e9)?;
        within("sim.brake_release_ms", self.brake_release_ms, 0..=10_000)?;
        within("sim.brake_engage_ms", self.brake_engage_ms, 0..=10_000)
    }
}

/// In a file with `[axes]`, refuses a key of the bus in an axis's `[sim]`, and the reverse.
pub fn check_levels(root: &DeTable) -> Result<(), String> {
    fn table<'a, 'i>(parent: &'a DeTable<'i>, key: &str) -> Option<&'a DeTable<'i>> {
        parent.get(key)?.get_ref().as_table()
    }
    let misplaced = |parent: &DeTable, is_bus: bool| {
        let mut keys = table(parent, "sim")?
            .keys()
            .map(|key| key.get_ref().as_ref());
        keys.find(|key| *key != SEED_KEY && BUS_KEYS.contains(key) != is_bus)
            .map(str::to_owned)
    };
    for (name, axis) in table(root, "axes").into_iter().flatten() {
        let name = name.get_ref();
        if let Some(key) = misplaced(root, true) {
            return Err(format!(
                "sim.{key} belongs to an axis: move it to that axis's table, as in [axes.{name}.sim]"
            ));
        }
        if let DeValue::Table(axis) = axis.get_ref()
            && let Some(key) = misplaced(axis, false)
        {
            return Err(format!(
                "axes.{name}.sim.{key} is for the whole bus: move it to the top-level [sim]"
            ));
        }
    }
    Ok(())
}
