use std::f64::consts::TAU;

use num_complex::Complex64;

use super::segment::Segment;
use super::*;
use crate::plan::{Limits, Method, Planner};
use crate::resonance::Resonance;

/// How many times the usual number of random cases to try.
fn effort() -> usize {
    std::env::var("STILLPOINT_SEARCH_EFFORT").map_or(1, |text| text.parse().unwrap())
}

fn log_uniform(rng: &mut fastrand::Rng, least: f64, greatest: f64) -> f64 {
    least * (greatest / least).powf(rng.f64())
}

#[test]
fn segments_match_the_reference() {
    let rows: Vec<Vec<f64>> = include_str!("../../../tests/data/segments.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect();
    assert_eq!(rows.len(), 36);
    for row in rows {
        let [ratio, rise, notches, length] = row[..] else {
            panic!("{row:?}")
        };
        let segment = Segment::new(rise, ratio / (1.0 - ratio * ratio).sqrt(), None);
        assert_eq!(segment.notches.len() as f64, notches, "{row:?}");
        assert!(
            (segment.length - length).abs() < 2e-9,
            "{row:?}: {segment:?}"
        );
    }
}

#[test]
fn every_segment_is_in_order_and_cancels_the_mode() {
    let mut rng = fastrand::Rng::with_seed(1);
    for case in 0..30_000 * effort() {
        let r = [
            0.0,
            log_uniform(&mut rng, 1e-12, 1.0),
            log_uniform(&mut rng, 1e-4, 1.0),
        ][case % 3];
        let periods = TAU * f64::from(rng.u8(1..20));
        let rise = match case % 5 {
            0 => log_uniform(&mut rng, 1e-12, 1e6),
            1 => periods + log_uniform(&mut rng, 1e-17, 1.0),
            2 => periods - log_uniform(&mut rng, 1e-17, 1.0),
            _ => log_uniform(&mut rng, 0.1, 120.0),
        };
        let segment = Segment::new(rise, r, None);
        let ringing: Complex64 = segment
            .steps()
            .map(|(time, step)| step * (Complex64::new(r, 1.0) * (time - segment.length)).exp())
            .sum();
        assert!(
            segment.steps().map(|(time, _)| time).is_sorted(),
            "r = {r}: {segment:?}"
        );
        assert!(
            ringing.norm() < 3e-14 * (1.0 + segment.length),
            "r = {r}: {ringing}, {segment:?}"
        );
    }
}

#[test]
fn a_segment_with_more_periods_than_notches_is_still_nearly_optimal() {
    // However many notches share the work, they must add up to 2·Σ widths ≥ 2·|sin(L/2)|.
    for rise in [103.0, 104.5, 700.0, 5000.0] {
        let segment = Segment::new(rise, 0.0, None);
        let least = rise + 2.0 * (0.5 * segment.length).sin().abs();
        assert!(
            (0.0..1e-3).contains(&(segment.length - least)),
            "{segment:?}"
        );
    }
}

/// A machine from the ranges of the reference table, and a little beyond.
fn random_planner(rng: &mut fastrand::Rng) -> Planner {
    let omega = log_uniform(rng, 30.0, 600.0);
    let acceleration = log_uniform(rng, 1.0, 60.0);
    let limits = Limits {
        velocity_m_per_s: log_uniform(rng, 0.1, 2.0),
        acceleration_m_per_s2: acceleration,
        jerk_m_per_s3: acceleration * omega / log_uniform(rng, 0.6, 25.0),
    };
    let ratio = if rng.u8(..5) == 0 {
        0.0
    } else {
        log_uniform(rng, 1e-3, 0.2)
    };
    Planner::new(
        limits,
        Resonance::from_frequency(1.0, 9.0, omega / TAU, ratio).unwrap(),
    )
    .unwrap()
}

#[test]
fn the_search_is_as_good_as_a_dense_scan_of_the_levels() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut worst = 0.0_f64;
    for case in 0..150 * effort() {
        let planner = random_planner(&mut rng);
        let (limits, omega) = (planner.limits(), planner.resonance().damped_rad_per_s());
        let machine = Machine::new(limits, &planner.resonance().into()).unwrap();
        let ocp_j = OcpJ::new(&machine);
        let (scaled, cruise) = (ocp_j.scaled, ocp_j.find_cruise());
        // Every third distance is close to where the cruise begins.
        let length_m = match cruise.filter(|_| case % 3 == 0) {
            Some((_, from)) => from / scaled.distance(1.0) * log_uniform(&mut rng, 0.7, 1.3),
            None => log_uniform(&mut rng, 1e-5, 0.6),
        };
        let mut scan = LevelSearch::new(&scaled, scaled.distance(length_m), f64::INFINITY);
        for share in (1..=600).map(|index| f64::from(index) / 600.0) {
            for level in [share, 1e-5_f64.powf(share)].map(|part| part * scaled.acceleration) {
                scan.attempt(MoveCase::Peaked, level);
                scan.attempt(MoveCase::Coasting, level);
            }
        }
        let plan = planner.plan(length_m, Method::OcpJ).unwrap();
        let paper = planner.plan(length_m, Method::OcpJPaper).unwrap();
        let excess = plan.duration_s() * omega / scan.incumbent - 1.0;
        let context = format!("{length_m} m on {machine:?}");
        assert!(excess < 1e-3, "{excess} slower than the scan: {context}");
        assert!(
            plan.duration_s() <= paper.duration_s() * (1.0 + 1e-12),
            "{context}"
        );
        assert_eq!(plan.method(), Method::OcpJ, "{context}");
        worst = worst.max(excess);
    }
    println!("worst excess over the scan: {worst:e}");
}

#[test]
fn the_bounds_that_prune_the_search_hold() {
    for r in [0.0, 0.01, 0.1, 0.5, 0.98] {
        for rise in (0..3000).map(|step| 1e-4 * 1.0045_f64.powi(step)) {
            let [single, double] = [rise, 2.0 * rise].map(|rise| Segment::new(rise, r, None));
            assert!(
                single.length >= scan::shortest_segment(rise, r),
                "r = {r}: {single:?}"
            );
            let spread = double.moments().1 - single.moments().1;
            assert!(spread >= scan::least_spread(rise), "r = {r}: {single:?}");
        }
    }
}
