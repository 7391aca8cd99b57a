//! Durations, against an independent implementation and against brute force.

use stillpoint::plan::{Method, Planner};
use stillpoint::resonance::Resonance;

use crate::machines::{self, limits, rows};

#[derive(Debug, serde::Deserialize)]
struct Move {
    v_lim: f64,
    a_lim: f64,
    j_lim: f64,
    omega_0: f64,
    delta: f64,
    distance_m: f64,
    s_curve_s: f64,
    zv_s: f64,
    ocp_j_paper_s: f64,
    ocp_j_best_s: f64,
}

#[test]
fn durations_agree_with_the_reference() {
    let moves: Vec<Move> = rows(include_str!("../data/moves.csv"));
    assert_eq!(moves.len(), 240);
    let (mut worst, mut best) = (0.0_f64, 0.0_f64);
    for row in moves {
        let base = Resonance::new(0.1, 0.9, row.omega_0.powi(2), 2.0 * row.delta).unwrap();
        let planner = Planner::new(limits(row.v_lim, row.a_lim, row.j_lim), base).unwrap();
        let duration_s = |method| {
            let plan = planner.plan(row.distance_m, method).unwrap();
            assert_eq!(plan.method(), method, "{row:?}");
            plan.duration_s()
        };
        assert!(
            (duration_s(Method::SCurve) - row.s_curve_s).abs() < 1e-7,
            "{row:?}"
        );
        assert!((duration_s(Method::Zv) - row.zv_s).abs() < 1e-7, "{row:?}");
        // The reference takes a_best from a grid, which misses the cusps of an undamped base.
        let (paper_s, global_s) = (duration_s(Method::OcpJPaper), duration_s(Method::OcpJ));
        assert!(
            (paper_s / row.ocp_j_paper_s - 1.0).abs() < 3e-3,
            "{paper_s}: {row:?}"
        );
        assert!(global_s <= paper_s, "{global_s}: {row:?}");
        let excess = global_s / row.ocp_j_best_s - 1.0;
        assert!(excess < 2e-4, "{global_s}: {row:?}");
        (worst, best) = (worst.max(excess), best.min(excess));
    }
    println!("ocp-j against the reference: from {best:+e} to {worst:+e}");
}

#[test]
fn no_three_averages_with_whole_periods_beat_fir() {
    for planner in machines::all() {
        let (limits, period_s) = (planner.limits(), planner.resonance().frequency_hz().recip());
        for distance_m in [1e-4, 0.003, 0.02, 0.07, 0.15, 0.4] {
            let fir_s = planner.plan(distance_m, Method::Fir).unwrap().duration_s();
            // The least T₁ for a given T₂ and T₃.
            let travel_s = |speed_up_s: f64, ramp_s: f64| {
                (distance_m / limits.velocity_m_per_s)
                    .max(distance_m / (limits.acceleration_m_per_s2 * speed_up_s))
                    .max(distance_m / (limits.jerk_m_per_s3 * speed_up_s * ramp_s))
                    .max(speed_up_s + ramp_s)
            };
            let mut best_s = f64::INFINITY;
            let parts = (fir_s / period_s * 200.0) as u32;
            for (speed_up, ramp) in (1..parts / 2).flat_map(|n| (1..=n).map(move |m| (n, m))) {
                let [speed_up_s, ramp_s] =
                    [speed_up, ramp].map(|n| f64::from(n) / 200.0 * period_s);
                let mut first_s = travel_s(speed_up_s, ramp_s);
                if speed_up % 200 != 0 && ramp % 200 != 0 {
                    first_s = (first_s / period_s).ceil() * period_s;
                }
                best_s = best_s.min(first_s + speed_up_s + ramp_s);
            }
            let ratio = best_s / fir_s;
            assert!(
                (1.0 - 1e-12..1.02).contains(&ratio),
                "{distance_m}: {ratio}"
            );
        }
    }
}

#[test]
fn zvd_is_flat_where_zv_has_a_corner() {
    let planner = machines::pick_and_place();
    let nominal = planner.resonance();
    let growth = |method| {
        let plan = planner.plan(0.02, method).unwrap();
        let [near, far] = [1.001, 1.002].map(|factor| {
            let frequency_hz = factor * nominal.frequency_hz();
            plan.residual_on(
                &nominal
                    .with_frequency(frequency_hz, nominal.damping_ratio())
                    .unwrap(),
            )
        });
        far / near
    };
    assert!((growth(Method::Zv) - 2.0).abs() < 0.05);
    assert!((growth(Method::Zvd) - 4.0).abs() < 0.1);
}
