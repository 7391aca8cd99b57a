//! Tests at the level of frames, through a small MainDevice that shares no code with the drive.

mod axes;
mod bring_up;
mod cascade;
mod esi;
mod faults;
mod fuzz;
mod homing;
mod mailbox;
mod master;
mod motion;
mod quirks;
mod traits;

use super::Machine;
use crate::config::SimSettings;

/// The paper's pick-and-place machine.
const MACHINE: Machine = Machine {
    slider_mass_kg: 25.0,
    base_mass_kg: 500.0,
    stiffness_n_per_m: 15e6,
    damping_ns_per_m: 5e3,
    counts_per_m: 1e8,
    velocity_m_per_s: 1.5,
    acceleration_m_per_s2: 20.0,
};

fn settings(table: &str) -> SimSettings {
    toml::from_str(table).unwrap()
}

/// A move of `distance_m` at constant jerk, in four phases of `phase_s`.
fn s_curve(distance_m: f64, phase_s: f64) -> impl Fn(f64) -> f64 {
    move |t_s| {
        let cubed = |phases: f64| ((t_s / phase_s).min(4.0) - phases).max(0.0).powi(3);
        distance_m * (cubed(0.0) - 2.0 * cubed(1.0) + 2.0 * cubed(3.0)) / 12.0
    }
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not {expected} ± {tolerance}"
    );
}
