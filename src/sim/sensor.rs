//! What the base's displacement sensor, its accelerometer and the motor's current sensor read.

use std::f64::consts::TAU;

use super::fault::{Active, FaultKind};
use super::plant::{BaseMotion, Plant};
use crate::config::SimSettings;

const CLIPPED_RANGE_M: f64 = 2e-6;
const FAULTY_NOISE_M: f64 = 5e-6;
const HUM_M: f64 = 2e-6;
const HUM_HZ: f64 = 50.0;
const FORCE_NOISE_PER_MILLE: f64 = 0.5;

/// One sample of each sensor, in the units of its object.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Readings {
    pub displacement_nm: i32,
    pub acceleration_um_per_s2: i32,
    pub force_per_mille: i16,
}

pub(super) struct Sensors {
    random: fastrand::Rng,
    noise_m: f64,
    resolution_m: f64,
    noise_m_per_s2: f64,
    rated_force_n: f64,
    /// The displacement and the acceleration as last read.
    last: [f64; 2],
}

impl Sensors {
    pub fn new(settings: &SimSettings, seed: u64, rated_force_n: f64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            noise_m: settings.sensor_noise_m,
            resolution_m: settings.sensor_resolution_m,
            noise_m_per_s2: settings.accelerometer_noise_m_per_s2,
            rated_force_n,
            last: [0.0; 2],
        }
    }

    pub fn read(&mut self, plant: &Plant, base: BaseMotion, t_s: f64, faults: Active) -> Readings {
        if !faults.has(FaultKind::SensorFrozen) {
            let (noise_m_per_s2, gain_per_s2) = (self.noise_m_per_s2, plant.ringing_gain_per_s2());
            self.last = [
                self.measure(base.displacement_m, self.noise_m, 1.0, t_s, faults),
                self.measure(
                    base.acceleration_m_per_s2,
                    noise_m_per_s2,
                    gain_per_s2,
                    t_s,
                    faults,
                ),
            ];
        }
        let [base_m, base_m_per_s2] = self.last;
        let quantised_m = (base_m / self.resolution_m).round() * self.resolution_m;
        let force_per_mille =
            1e3 * plant.force_n / self.rated_force_n + FORCE_NOISE_PER_MILLE * self.gaussian();
        // The casts saturate, as a converter does.
        Readings {
            displacement_nm: (quantised_m * 1e9).round() as i32,
            acceleration_um_per_s2: (base_m_per_s2 * 1e6).round() as i32,
            force_per_mille: force_per_mille.round() as i16,
        }
    }

    /// `per_m` turns a displacement into the sensor's unit, so that faults hit both alike.
    fn measure(&mut self, truth: f64, noise: f64, per_m: f64, t_s: f64, faults: Active) -> f64 {
        let deviate = self.gaussian();
        let reading = truth + noise * deviate;
        if faults.has(FaultKind::SensorDead) {
            0.0
        } else if faults.has(FaultKind::SensorSaturated) {
            f64::INFINITY
        } else if faults.has(FaultKind::SensorClipped) {
            let range = CLIPPED_RANGE_M * per_m;
            reading.clamp(-range, range)
        } else if faults.has(FaultKind::SensorNoisy) {
            reading + FAULTY_NOISE_M * per_m * deviate
        } else if faults.has(FaultKind::SensorInverted) {
            -reading
        } else if faults.has(FaultKind::SensorHum) {
            reading + HUM_M * per_m * (TAU * HUM_HZ * t_s).sin()
        } else {
            reading
        }
    }

    /// The Box–Muller transform.
    fn gaussian(&mut self) -> f64 {
        let radius = (-2.0 * (1.0 - self.random.f64()).ln()).sqrt();
        radius * (TAU * self.random.f64()).cos()
    }
}
