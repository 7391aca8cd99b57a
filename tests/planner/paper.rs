//! The paper's results on its laboratory rig.

use stillpoint::plan::Method;

use crate::machines::{laboratory, rows};

#[test]
fn all_twenty_transition_times_come_out_to_the_cycle() {
    let times: Vec<(f64, String, f64)> = rows(include_str!("../data/paper-times.csv"));
    assert_eq!(times.len(), 20);
    for (distance_mm, method, duration_ms) in times {
        let method: Method = method.parse().unwrap();
        let plan = laboratory().plan(distance_mm / 1e3, method).unwrap();
        let expected = (method, (duration_ms / 0.4).round() as u64);
        assert_eq!(
            (plan.method(), plan.cycles(400e-6)),
            expected,
            "{distance_mm} mm"
        );
    }
}

#[test]
fn the_hundred_measured_amplitudes_are_predicted() {
    let measured: Vec<(f64, String, f64, f64, f64, f64)> =
        rows(include_str!("../data/paper-amplitudes.csv"));
    assert_eq!(measured.len(), 100);
    let planner = laboratory();
    let mut squares = 0.0;
    for (distance_mm, method, stiffness, damping, least_um, greatest_um) in measured {
        let springs = planner.resonance().with_spring(stiffness, damping).unwrap();
        let plan = planner
            .plan(distance_mm / 1e3, method.parse().unwrap())
            .unwrap();
        squares += (1e6 * plan.residual_on(&springs) - 0.5 * (least_um + greatest_um)).powi(2);
    }
    let rms_um = (squares / 100.0).sqrt();
    println!("RMS error: {rms_um:.2} µm");
    assert!(rms_um < 17.0);
}

#[test]
fn the_global_search_saves_five_milliseconds_at_61_mm() {
    let duration_ms = |method| 1e3 * laboratory().plan(0.061, method).unwrap().duration_s();
    assert!((duration_ms(Method::OcpJPaper) - 273.4).abs() < 0.1);
    assert!((duration_ms(Method::OcpJ) - 268.3).abs() < 0.1);
}
