//! Moves a minute on the virtual pick-and-place machine, for every method.
//!
//! The daemon gets one move at a time over HTTP, and the next once the slider is in position and
//! the base rings less than the tolerance. All time is the virtual drive's.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/daemon/harness.rs"]
mod harness;

use harness::{CYCLE_S, Daemon, number};
use serde_json::json;

const MOVES: usize = 500;
const TOLERANCE_M: f64 = 0.5e-6;
const DECAY_PER_S: f64 = 5e3 / (2.0 * 525.0);
const METHODS: [&str; 9] = [
    "s-curve",
    "zv",
    "zvd",
    "fir",
    "ocp-j-paper",
    "ocp-j",
    "ocp-s",
    "robust",
    "auto",
];
/// The share of its stiffness that a drifting base loses over the run.
const DRIFT: f64 = 0.1;

fn main() {
    println!(
        "| method | nominal | nominal, learning | drift | drift, learning |\n|---|--:|--:|--:|--:|"
    );
    for method in METHODS {
        let cells = [(0.0, false), (0.0, true), (DRIFT, false), (DRIFT, true)]
            .map(|(drift, learning)| format!("{:.1}", moves_per_minute(method, drift, learning)));
        println!("| `{method}` | {} |", cells.join(" | "));
    }
}

fn moves_per_minute(method: &str, drift: f64, learning: bool) -> f64 {
    let daemon = Daemon::enabled(&format!(
        "axis.method = '{method}'\naxis.in_position_m = {TOLERANCE_M}\nestimator.enabled = {learning}"
    ));
    let mut random = fastrand::Rng::with_seed(1);
    let mut position_m = 0.0;
    let start_s = daemon.plant("t_s");
    for index in 0..MOVES {
        let stiffness = 15e6 * (1.0 - drift * index as f64 / MOVES as f64);
        daemon.put(
            "/v1/sim/resonance",
            json!({ "stiffness_n_per_m": stiffness, "damping_ns_per_m": 5e3 }),
        );
        // From 1 to 300 mm, evenly on a logarithmic scale, and towards the middle of the travel.
        let length_m = 1e-3 * 300f64.powf(random.f64());
        position_m += if position_m < 0.2 {
            length_m
        } else {
            -length_m
        };
        let record = daemon.move_to(position_m);
        assert!(number(&record["position_error_m"]) <= TOLERANCE_M);
        wait_until_still(&daemon);
    }
    MOVES as f64 * 60.0 / (daemon.plant("t_s") - start_s)
}

fn wait_until_still(daemon: &Daemon) {
    loop {
        let wait_s = (daemon.plant("ringing_m") / TOLERANCE_M).ln() / DECAY_PER_S;
        if wait_s <= 0.0 {
            return;
        }
        daemon.advance((wait_s / CYCLE_S).ceil() as u64);
    }
}
