//! The servo and the plant.

use std::f64::consts::TAU;

use super::master::Master;
use super::{MACHINE, assert_near, s_curve};
use crate::sim::{Base, FaultKind, TraceRow};

const DECAY_PER_S: f64 = 5e3 / (2.0 * 525.0);
const NATURAL_SQUARED: f64 = 15e6 / 525.0;

/// Splits `path` in two, half a period apart, so that the ringing of one cancels the other's.
fn shaped(path: impl Fn(f64) -> f64) -> impl Fn(f64) -> f64 {
    let delay_s = TAU / 2.0 / (NATURAL_SQUARED - DECAY_PER_S.powi(2)).sqrt();
    let ratio = (-DECAY_PER_S * delay_s).exp();
    move |t_s| (path(t_s) + ratio * path(t_s - delay_s)) / (1.0 + ratio)
}

fn greatest(rows: &[TraceRow], quantity: impl Fn(&TraceRow) -> f64) -> f64 {
    rows.iter()
        .map(|row| quantity(row).abs())
        .fold(0.0, f64::max)
}

#[test]
fn a_shaped_move_settles_at_once_and_leaves_the_base_still() {
    let mut master = Master::enabled("");
    master.follow(0.219, shaped(s_curve(0.1, 0.05)));
    master.run(20);
    assert_eq!(master.inputs.position, 10_000_000);
    assert!(master.handle.snapshot().ringing_m < 1e-9);

    master.follow(0.2, s_curve(-0.1, 0.05));
    master.run(20);
    assert!(master.handle.snapshot().ringing_m > 5e-6);
}

#[test]
fn the_loop_is_stable_and_does_not_overshoot_at_any_period() {
    for period_us in [125, 250, 400, 1_000, 4_000, 10_000] {
        let mut master = Master::in_pre_op("");
        master.period_ns = period_us * 1_000;
        master.enter_op();
        master.enable();
        master.follow(0.2 + 0.008 + 2.0 * master.period_s(), s_curve(0.1, 0.05));
        assert_eq!(master.inputs.position, 10_000_000, "at {period_us} µs");
        let farthest_m = greatest(&master.handle.trace(), |row| row.position_m);
        assert_near(farthest_m, 0.1, 1e-8);
    }
}

/// The equations of motion, integrated in small steps from the targets in the trace.
#[test]
fn the_plant_agrees_with_runge_kutta() {
    let mut master = Master::enabled("");
    let start_s = master.handle.snapshot().t_s;
    master.follow(0.3, s_curve(0.1, 0.05));
    let pole = TAU * 500.0;
    let slope = |[z, dz, x, dx]: [f64; 4], reference_m: f64| {
        let ddz = pole * pole * (reference_m - z) - 2.0 * pole * dz;
        [dz, ddz, dx, (-25.0 * ddz - 5e3 * dx - 15e6 * x) / 525.0]
    };
    let (mut state, mut from_m, h) = ([0.0; 4], 0.0, master.period_s() / 40.0);
    for row in master.handle.trace_since(start_s) {
        assert_near(row.position_m, state[0], 1e-12);
        assert_near(row.base_m, state[2], 1e-12);
        for step in 0..40 {
            let stage = |k: [f64; 4], part: f64| {
                let reference_m =
                    from_m + (row.target_m - from_m) * (f64::from(step) + part) / 40.0;
                slope(
                    std::array::from_fn(|i| state[i] + part * h * k[i]),
                    reference_m,
                )
            };
            let k1 = stage([0.0; 4], 0.0);
            let k2 = stage(k1, 0.5);
            let k3 = stage(k2, 0.5);
            let k4 = stage(k3, 1.0);
            let mean = |i: usize| (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]) / 6.0;
            state = std::array::from_fn(|i| state[i] + h * mean(i));
        }
        from_m = row.target_m;
    }
    assert!(state[2].abs() > 1e-7);
}

#[test]
fn velocity_feed_forward_in_the_vendors_unit_removes_the_lag() {
    let mut master = Master::enabled("velocity_offset_per_m_per_s = 1000");
    let lag_m = |master: &Master| {
        let now = master.handle.snapshot();
        now.target_m - now.position_m
    };
    master.speed_up();
    master.cruise(20);
    assert!((1e-3..2e-3 / MACHINE.velocity_m_per_s).contains(&lag_m(&master)));
    master.velocity_offset = 1000;
    master.cruise(30);
    // What remains is the cycle over which the drive interpolates.
    assert_near(lag_m(&master), 400e-6, 1e-8);
}

#[test]
fn force_feed_forward_counts_in_the_rated_force() {
    let mut master = Master::enabled("rated_force_n = 2000");
    master.force_offset = 500;
    master.run(50);
    let stiffness_n_per_m = 25.0 * (TAU * 500.0).powi(2);
    assert_near(
        master.handle.snapshot().position_m,
        1e3 / stiffness_n_per_m,
        1e-10,
    );
}

#[test]
fn the_force_shows_inertia_and_friction() {
    let mut master = Master::enabled("friction_n = 30");
    master.follow(0.05, |t_s| 5.0 * t_s * t_s);
    let base_m_per_s2 = f64::from(master.inputs.acceleration) * 1e-6;
    let viscous_n = 5.0 * 0.5 / 1.5;
    let expected_n = 25.0 * (10.0 + base_m_per_s2) + 30.0 + viscous_n;
    assert_near(f64::from(master.inputs.force) * 0.5, expected_n, 1.5);
}

#[test]
fn the_trace_stays_in_the_machines_frame_across_wrap_and_reversal() {
    let mut master = Master::enabled("start_counts = 2147483000\nreversed = true");
    assert_eq!(master.inputs.position, 2_147_483_000);
    master.follow(0.25, s_curve(0.1, 0.05));
    assert_eq!(
        master.inputs.position,
        2_147_483_000_i32.wrapping_add(10_000_000)
    );
    let end = master.handle.snapshot();
    assert_near(end.target_m, -0.1, 1e-12);
    assert_near(end.position_m, -0.1, 1e-12);
}

#[test]
fn a_jump_in_the_target_is_refused_and_moves_nothing() {
    let mut master = Master::enabled("");
    master.target += 700;
    master.run(5);
    let end = master.handle.snapshot();
    assert_eq!(
        (end.refusals, end.error_code, end.position_m),
        (1, 0x8612, 0.0)
    );
    assert_eq!(master.inputs.status & 0x4F, 0x08);
    assert_eq!(master.collect().unwrap().1[..4], [0, 0x10, 0x12, 0x86]);
}

#[test]
fn so_is_enabling_on_a_stale_target() {
    let mut master = Master::in_pre_op("start_counts = 100000");
    master.enter_op();
    for control in [0x06, 0x07, 0x0F] {
        master.control = control;
        master.run(3);
    }
    let end = master.handle.snapshot();
    assert_eq!((end.refusals, end.enabled, end.position_m), (1, false, 0.0));
}

#[test]
fn so_are_a_sudden_standstill_and_too_much_speed() {
    let mut master = Master::enabled("");
    master.speed_up();
    master.run(3);
    assert_eq!(master.handle.snapshot().refusals, 1);

    let mut master = Master::enabled("");
    master.follow(0.3, |t_s| 5.0 * t_s * t_s);
    assert_near(
        greatest(&master.handle.trace(), |row| row.velocity_m_per_s),
        2.25,
        0.01,
    );
}

#[test]
fn enabling_takes_every_step() {
    let mut master = Master::in_pre_op("");
    master.enter_op();
    for (control, status) in [
        (0x0F, 0x40),
        (0x06, 0x21),
        (0x07, 0x23),
        (0x0F, 0x27),
        (0x07, 0x23),
        (0x02, 0x40),
    ] {
        master.control = control;
        master.run(2);
        assert_eq!(master.inputs.status & 0x6F, status, "after {control:#x}");
    }
}

#[test]
fn the_brake_holds_until_it_has_released() {
    let table = "brake_release_ms = 20\nbrake_engage_ms = 10";
    let mut hasty = Master::enabled(table);
    hasty.follow(0.01, s_curve(0.1, 0.05));
    assert_eq!(hasty.handle.snapshot().error_code, 0x7110);

    let mut patient = Master::enabled(table);
    patient.run(50);
    patient.follow(0.25, s_curve(0.1, 0.05));
    assert_eq!(patient.inputs.position, 10_000_000);
    patient.control = 0x07;
    patient.run(20);
    assert!(!patient.handle.snapshot().brake_closed);
    patient.run(10);
    assert!(patient.handle.snapshot().brake_closed);
}

#[test]
fn the_sensor_has_seeded_noise_in_steps() {
    let samples = |table| {
        let mut master = Master::enabled(table);
        let sample = |_| master.cycle().map(|_| master.inputs.displacement).unwrap();
        (0..4_000).map(sample).collect::<Vec<_>>()
    };
    let noise = samples("");
    let power: f64 = noise.iter().map(|&nm| f64::from(nm).powi(2)).sum();
    assert_near((power / 4e3).sqrt(), 50.0, 2.0);
    assert!(noise.iter().all(|nm| nm % 10 == 0));
    assert_eq!(noise, samples(""));
    assert_ne!(noise, samples("seed = 2"));
}

#[test]
fn a_new_stiffness_changes_the_frequency() {
    let mut master = Master::enabled("");
    let set = |stiffness_n_per_m, damping_ns_per_m| {
        master.handle.set_base(Base {
            stiffness_n_per_m,
            damping_ns_per_m,
            further_modes: Vec::new(),
        })
    };
    set(525.0 * (TAU * 20.0).powi(2), 0.0).unwrap();
    assert!(set(1e6, 1e6).is_err());
    assert!(set(f64::NAN, 0.0).is_err());
    master.inject(FaultKind::Knock, 1);
    master.run(2_550);
    let trace = master.handle.trace();
    let falls = trace
        .windows(2)
        .filter(|pair| pair[0].base_m > 0.0 && pair[1].base_m <= 0.0);
    assert_eq!(falls.count(), 20);
    assert_near(master.handle.snapshot().ringing_m, 10e-6, 1e-12);
}

#[test]
fn a_second_mode_rings_after_a_move_shaped_for_the_first() {
    let mut master = Master::enabled("second_mode_hz = 50\nsecond_mode_share = 0.5");
    master.follow(0.23, shaped(s_curve(0.1, 0.05)));
    assert!(master.handle.snapshot().ringing_m > 1e-7);
}

#[test]
fn the_trace_keeps_ten_seconds_in_order_while_it_is_overwritten() {
    let mut master = Master::in_pre_op("");
    master.period_ns = 125_000;
    master.enter_op();
    master.drive.elapse(11_000_000_000);
    let handle = master.handle.clone();
    assert!(handle.trace().len() >= 80_000);
    let writer = std::thread::spawn(move || master.drive.elapse(30_000_000_000));
    loop {
        let trace = handle.trace();
        for pair in trace.windows(2) {
            assert_near(pair[1].t_s - pair[0].t_s, 125e-6, 1e-9);
        }
        if writer.is_finished() {
            break;
        }
    }
}
