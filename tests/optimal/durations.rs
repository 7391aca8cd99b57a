//! How near the solver comes to the optimum.

use stillpoint::plan::{Method, Planner, Stillness};
use stillpoint::resonance::Resonance;

use crate::cases::{self, Case, SOLVED_METHODS};
use crate::{machines, reference};

#[derive(serde::Deserialize)]
struct Move {
    v_lim: f64,
    a_lim: f64,
    j_lim: f64,
    omega_0: f64,
    delta: f64,
    distance_m: f64,
    ocp_s_s: f64,
    robust_s: f64,
}

/// Each move of the table for each method, with its duration there.
fn table() -> Vec<(Case, f64)> {
    let moves: Vec<Move> = machines::rows(include_str!("../data/moves.csv"));
    let both = |row: Move| {
        let limits = machines::limits(row.v_lim, row.a_lim, row.j_lim);
        let base = Resonance::new(0.1, 0.9, row.omega_0.powi(2), 2.0 * row.delta).unwrap();
        let case = move |method| Case {
            planner: Planner::new(limits, base).unwrap(),
            distance_m: row.distance_m,
            method,
        };
        SOLVED_METHODS
            .map(case)
            .into_iter()
            .zip([row.ocp_s_s, row.robust_s])
    };
    moves.into_iter().flat_map(both).collect()
}

/// By what share `duration_s` exceeds the reference program's least duration, or 0 if it does not.
fn excess_over_reference(case: &Case, duration_s: f64) -> f64 {
    let intervals = cases::count("STILLPOINT_REFERENCE_INTERVALS", 150) as u32;
    reference::Program::new(&case.planner, case.method, intervals)
        .excess(case.distance_m.abs(), duration_s)
}

/// Within 0.5 % in 99 % of the cases, and within 0.2 % on average. Being faster earns no credit.
fn assert_near_optimal(excesses: impl Iterator<Item = f64>) {
    let excesses: Vec<f64> = excesses.map(|excess| 100.0 * excess.max(0.0)).collect();
    let mean = excesses.iter().sum::<f64>() / excesses.len() as f64;
    let worst = excesses.iter().copied().fold(0.0, f64::max);
    let misses = excesses.iter().filter(|&&percent| percent > 0.5).count();
    println!(
        "{} moves: mean {mean:.4} %, worst {worst:.3} %, {misses} over 0.5 %",
        excesses.len()
    );
    assert!(mean <= 0.2 && 100 * misses <= excesses.len());
}

#[test]
fn the_tables_moves_are_near_optimal() {
    let table = table();
    assert_eq!(table.len(), 480);
    assert_near_optimal(
        table
            .iter()
            .map(|(case, optimum_s)| case.decide().plan.duration_s() / optimum_s - 1.0),
    );
}

#[test]
fn moves_on_fresh_machines_are_near_optimal() {
    let cases = (0..cases::count("STILLPOINT_REFERENCE_CASES", 40)).map(Case::usual);
    assert_near_optimal(
        cases.map(|case| excess_over_reference(&case, case.decide().plan.duration_s())),
    );
}

#[test]
fn the_reference_program_finds_out_a_slow_move() {
    // 14.5 mm on the pick-and-place machine, and 139 mm on the laboratory rig.
    let table = table();
    for (case, optimum_s) in [12, 13, 108, 109].map(|index| &table[index]) {
        let excess = excess_over_reference(case, 1.005 * optimum_s);
        assert!((0.004..0.0052).contains(&excess), "{excess}");
    }
}

#[test]
fn the_laboratory_rig_moves_139_mm_in_415_ms() {
    let decision = machines::laboratory().decide(0.139, Method::OcpS, Stillness::default());
    let plan = decision.unwrap().plan;
    assert_eq!(plan.method(), Method::OcpS);
    assert!(
        (0.4150..0.4154).contains(&plan.duration_s()),
        "{}",
        plan.duration_s()
    );
}
