//! The cascaded servo, on which friction and the base act.

use std::f64::consts::TAU;

use super::master::Master;
use super::{MACHINE, assert_near, s_curve, settings};
use crate::sim::{FaultKind, TraceRow, VirtualDrive};

const TWO_MODES: &str = "velocity_loop_hz = 120\nslider_mass_kg = 24
    further_modes = [{ frequency_hz = 44, damping_ratio = 0.02, share = 0.84 }]";

/// The rows of `cycles` more cycles.
fn record(master: &mut Master, cycles: u32) -> Vec<TraceRow> {
    let start_s = master.handle.snapshot().t_s;
    master.run(cycles);
    master.handle.trace_since(start_s)
}

/// The frequency and the decay of the base's free ringing, by Prony's method on four samples.
fn ringing_pole(table: &str) -> (f64, f64) {
    let mut master = Master::enabled(table);
    master.inject(FaultKind::Knock, 1);
    master.run(1_500);
    let rows = record(&mut master, 100);
    let [a, b, c, d] = [0, 20, 40, 60].map(|index| rows[index].base_m);
    let determinant = b * b - a * c;
    let (sum, product) = ((b * c - a * d) / determinant, (c * c - b * d) / determinant);
    let step_s = 20.0 * master.period_s();
    let angle = (sum / (2.0 * product.sqrt())).acos();
    (angle / step_s / TAU, -product.ln() / (2.0 * step_s))
}

#[test]
fn a_60_hz_loop_lowers_the_mode_by_076_percent_and_damps_it_134_times_as_much() {
    let (held_hz, held_per_s) = ringing_pole("");
    let (closed_hz, closed_per_s) = ringing_pole("velocity_loop_hz = 60\nfriction_n = 0");
    assert_near(closed_hz / held_hz, 1.0 - 0.0076, 0.0001);
    assert_near(closed_per_s / held_per_s, 1.34, 0.01);
}

#[test]
fn the_slow_pole_lies_near_0145_of_the_bandwidth() {
    let mut master =
        Master::enabled("velocity_loop_hz = 60\nfriction_n = 0\nslider_mass_kg = 1e-6");
    master.follow(0.2, s_curve(0.1, 0.05));
    let rows = record(&mut master, 500);
    let [early_m, late_m] = [400, 450].map(|index| rows[index].position_m - 0.1);
    let pole_per_s = (early_m / late_m).ln() / (50.0 * master.period_s());
    assert_near(pole_per_s / (TAU * 60.0), 0.145, 0.001);
}

/// Newton's laws in another form than the plant's, in steps of 0.1 µs with smoothed friction.
#[test]
fn two_modes_and_friction_agree_with_a_fine_integration() {
    let mut master = Master::enabled(&format!("{TWO_MODES}\nfriction_n = 10"));
    let start_s = master.handle.snapshot().t_s;
    master.follow(0.3, s_curve(0.02, 0.03));
    let (mass_kg, w, h) = (24.0, TAU * 120.0, 1e-7);
    let second_rad_per_s = TAU * 44.0 / (1.0 - 0.02_f64 * 0.02).sqrt();
    let modes = [
        (15e6 / 524.0, 5e3 / 524.0, 1.0),
        (second_rad_per_s.powi(2), 0.04 * second_rad_per_s, 0.84),
    ];
    let [mut z, mut dz, mut integral, mut force_n, mut from_m] = [0.0_f64; 5];
    let (mut q, mut dq, mut ddq) = ([0.0; 2], [0.0; 2], [0.0; 2]);
    let rows = master.handle.trace_since(start_s);
    for row in &rows {
        assert_near(row.position_m, z, 20e-9);
        assert_near(row.base_m, q[0] + q[1], 5e-9);
        for step in 0..4_000 {
            let reference_m = from_m + (row.target_m - from_m) * (f64::from(step) + 0.5) / 4e3;
            let e = w / 5.0 * (reference_m - z) - dz;
            integral += h * e;
            force_n += h * TAU * 1e3 * (mass_kg * w * (e + w / 5.0 * integral) - force_n);
            let friction_n = 10.0 * (dz / 1e-7).clamp(-1.0, 1.0) + 5.0 * dz / 1.5;
            let ddz = (force_n - friction_n) / mass_kg - ddq[0] - ddq[1];
            for (k, (stiffness, damping, share)) in modes.into_iter().enumerate() {
                ddq[k] = -stiffness * q[k] - damping * dq[k] - share * mass_kg / 524.0 * ddz;
                q[k] += h * (dq[k] + h / 2.0 * ddq[k]);
                dq[k] += h * ddq[k];
            }
            z += h * (dz + h / 2.0 * ddz);
            dz += h * ddz;
        }
        from_m = row.target_m;
    }
    assert!(rows[rows.len() - 1].ringing_m > 1e-6);
}

#[test]
fn friction_holds_the_slider_against_a_light_knock_but_not_a_hard_one() {
    // The slider's inertia meets 0.69 N for each micrometre of ringing.
    for (amplitude_m, slips) in [(10e-6, false), (20e-6, true)] {
        let mut master = Master::enabled(&format!("{TWO_MODES}\nfriction_n = 10"));
        master.handle.knock(0, amplitude_m).unwrap();
        let rows = record(&mut master, 100);
        assert_eq!(rows.iter().any(|row| row.position_m != 0.0), slips);
    }
}

#[test]
fn a_stuck_slider_is_disabled_and_enabled_again_without_a_jump() {
    let mut master = Master::enabled("velocity_loop_hz = 20\nfriction_n = 50");
    master.follow(0.1, s_curve(20e-6, 0.02));
    master.control = 0x00;
    master.run(2_000);
    let stuck = master.handle.snapshot();
    assert!(stuck.brake_closed && stuck.position_m == 0.0);
    master.enable();
    master.run(100);
    let end = master.handle.snapshot();
    assert_eq!((end.refusals, end.position_m), (0, stuck.position_m));
}

#[test]
fn each_mode_can_be_knocked_and_changed_and_counts_in_the_ringing() {
    let mut master = Master::enabled(TWO_MODES);
    let mut base = master.handle.base();
    base.further_modes[0].frequency_hz = 50.0;
    base.further_modes[0].damping_ratio = 0.001;
    master.handle.set_base(base.clone()).unwrap();
    assert_eq!(master.handle.base(), base);
    assert!(master.handle.knock(2, 1e-6).is_err() && master.handle.knock(0, f64::NAN).is_err());
    master.handle.knock(1, 1e-6).unwrap();
    let rows = record(&mut master, 2_500);
    let falls = (rows.windows(2)).filter(|pair| pair[0].base_m > 0.0 && pair[1].base_m <= 0.0);
    assert_eq!(falls.count(), 50);
    assert_near(rows[2_499].ringing_m, 0.73e-6, 0.01e-6);
}

#[test]
fn a_servo_that_would_be_unstable_is_refused() {
    for share in [-15, 30] {
        let table = format!(
            "velocity_loop_hz = 60
            further_modes = [{{ frequency_hz = 44, damping_ratio = 0.001, share = {share} }}]"
        );
        let error = VirtualDrive::new(&settings(&table), MACHINE).err().unwrap();
        assert!(error.contains("unstable"), "{error}");
    }
}
