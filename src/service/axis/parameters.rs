//! An axis's settings, in the form that the real-time thread takes.

use crate::config::{AxisConfig, BusSettings};
use crate::motion::{HomingMethod, Parameters, Scale};

const _: () = assert!(crate::config::MAX_AXES <= crate::motion::MAX_AXES);

/// A real servo hunts by a few counts; the ideal one comes to rest on its target.
const REAL_IN_POSITION_M: f64 = 5e-6;

pub fn parameters(config: &AxisConfig, bus: &BusSettings) -> Parameters {
    let AxisConfig { axis, drive, .. } = config;
    let scale = Scale {
        counts_per_m: config.counts_per_m,
        reverse: drive.reverse,
        zero_counts: axis.zero_counts,
        velocity_offset_per_m_per_s: drive.velocity_offset_per_m_per_s.unwrap_or(0.0),
        force_offset_per_m_per_s2: config
            .newtons_per_mille()
            .filter(|_| drive.force_feed_forward)
            .map_or(0.0, |unit| config.model.first().slider_mass_kg() / unit),
    };
    let is_ideal = bus.is_virtual() && config.sim.velocity_loop_hz.is_none();
    let default_window_m = if is_ideal { 0.0 } else { REAL_IN_POSITION_M };
    let seconds = |milliseconds: u32| f64::from(milliseconds) / 1e3;
    Parameters {
        cycle_s: bus.cycle_s(),
        scale,
        travel_counts: (
            scale.counts(config.travel_m.0),
            scale.counts(config.travel_m.1),
        ),
        max_lag_counts: scale.counts(axis.max_lag_m).max(1),
        in_position_counts: scale
            .counts(axis.in_position_m.unwrap_or(default_window_m))
            .max(1),
        in_passing_counts: scale.counts(axis.in_passing_m).max(2),

        enable_timeout_s: seconds(drive.enable_timeout_ms),
        in_position_timeout_s: seconds(axis.in_position_timeout_ms),
        settle_between_moves: axis.settle_between_moves,
        max_lost_frames: bus.max_lost_frames.into(),
        max_queued_moves: axis.max_queued_moves,
        homing: drive.homing.as_ref().map(|homing| match homing.method {
            35 | 37 => HomingMethod::OnTheSpot {
                offset_counts: homing.offset_counts.unwrap_or(0).into(),
            },
            _ => HomingMethod::Moving,
        }),
        homing_timeout_s: axis.homing_timeout_s.into(),
        brake_release_s: seconds(drive.brake_release_ms),
        brake_engage_s: seconds(drive.brake_engage_ms),
        follow_timeout_s: seconds(drive.follow_timeout_ms),
        fault_stops_all: axis.fault_stops_all,
    }
}
