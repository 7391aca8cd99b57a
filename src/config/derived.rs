//! The settings in the forms that the other modules take.

use super::SensorKind;
use super::{AxisConfig, BusSettings, Config};
use crate::motion::{Parameters, Scale};
use crate::resonance::Signal;

/// A real servo hunts by a few counts; the virtual one comes to rest on its target.
const REAL_IN_POSITION_M: f64 = 5e-6;

impl AxisConfig {
    pub fn parameters(&self, bus: &BusSettings) -> Parameters {
        let force_offset_per_m_per_s2 = self
            .newtons_per_mille()
            .filter(|_| self.drive.force_feed_forward)
            .map_or(0.0, |unit| self.model.first().slider_mass_kg() / unit);
        let scale = Scale {
            counts_per_m: self.counts_per_m,
            reverse: self.drive.reverse,
            zero_counts: self.axis.zero_counts,
            velocity_offset_per_m_per_s: self.drive.velocity_offset_per_m_per_s.unwrap_or(0.0),
            force_offset_per_m_per_s2,
        };
        let default_window_m = if bus.is_virtual() {
            0.0
        } else {
            REAL_IN_POSITION_M
        };
        let seconds = |milliseconds: u32| f64::from(milliseconds) / 1e3;
        Parameters {
            cycle_s: bus.cycle_s(),
            scale,
            travel_counts: (scale.counts(self.travel_m.0), scale.counts(self.travel_m.1)),
            max_lag_counts: scale.counts(self.axis.max_lag_m).max(1),
            in_position_counts: scale
                .counts(self.axis.in_position_m.unwrap_or(default_window_m))
                .max(1),
            in_passing_counts: scale.counts(self.axis.in_passing_m).max(2),
            in_position_timeout_s: seconds(self.axis.in_position_timeout_ms),
            settle_between_moves: self.axis.settle_between_moves,
            max_lost_frames: bus.max_lost_frames.into(),
            max_queued_moves: self.axis.max_queued_moves,
            needs_homing: self.drive.homing.is_some(),
            homing_timeout_s: self.axis.homing_timeout_s.into(),
            brake_release_s: seconds(self.drive.brake_release_ms),
            brake_engage_s: seconds(self.drive.brake_engage_ms),
        }
    }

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

impl Config {
    /// Whether time passes only when the service lets it, and then as fast as it can.
    pub fn has_virtual_clock(&self) -> bool {
        self.bus.is_virtual() && self.sim.speed == 0.0
    }
}
