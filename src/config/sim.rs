//! The `[sim]` table: what the virtual drive and machine are made of.

use std::path::PathBuf;

use serde::Deserialize;

use crate::range::within;

/// The most devices on either side of the drive.
const MAX_NEIGHBOURS: usize = 7;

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
    /// The frequency of a second mode of the base, which the planner knows nothing of.
    pub second_mode_hz: Option<f64>,
    /// How strongly the slider drives the second mode, relative to the first.
    pub second_mode_share: f64,
    /// The slider's dry friction; 2 % of the rated force if absent.
    pub friction_n: Option<f64>,
    /// The natural frequency of the critically damped position loop.
    pub position_loop_hz: f64,

    /// RMS noise of the base's displacement sensor.
    pub sensor_noise_m: f64,
    /// The step of the base's displacement sensor.
    pub sensor_resolution_m: f64,
    /// RMS noise of the base's accelerometer.
    pub accelerometer_noise_m_per_s2: f64,

    /// A real drive's EEPROM image, which sets identity, sync managers and PDOs.
    pub eeprom: Option<PathBuf>,
    /// The drive's station alias; 0 keeps the EEPROM's.
    pub alias: u16,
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

impl Default for SimSettings {
    fn default() -> Self {
        Self {
            speed: 1.0,
            seed: 1,
            stiffness_n_per_m: None,
            damping_ns_per_m: None,
            second_mode_hz: None,
            second_mode_share: 0.1,
            friction_n: None,
            position_loop_hz: 500.0,
            sensor_noise_m: 50e-9,
            sensor_resolution_m: 10e-9,
            accelerometer_noise_m_per_s2: 1.5e-3,
            eeprom: None,
            alias: 0,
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
        }
    }
}

impl SimSettings {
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
        if self.fixed_pdos && self.eeprom.is_some() {
            return Err("sim.fixed_pdos cannot go with sim.eeprom, which sets the PDOs".into());
        }
        Ok(())
    }

    #[rustfmt::skip]
    fn validate_ranges(&self) -> Result<(), String> {
        within("sim.stiffness_n_per_m", self.stiffness_n_per_m, 1e-3..=1e15)?;
        within("sim.damping_ns_per_m", self.damping_ns_per_m, 0.0..=1e12)?;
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
