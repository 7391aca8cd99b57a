//! Tests at the level of frames, through a small MainDevice that shares no code with the drive.

mod bring_up;
mod faults;
mod fuzz;
mod homing;
mod mailbox;
mod master;
mod motion;

use super::{Machine, SimSettings};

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

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not {expected} ± {tolerance}"
    );
}
