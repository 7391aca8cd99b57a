//! Times a move by the virtual machine's own record, and never by what the daemon claims.

use serde_json::Value;

use crate::harness::{CYCLE_S, Daemon, number};
use crate::machine::TOLERANCE_M;

/// The machine is at rest for the next move once it has kept this far inside the tolerance.
const REST_SHARE: f64 = 0.1;
const WATCH_CYCLES: u64 = 500;
/// A machine that is not at rest after this many watches never will be.
const MAX_WATCHES: usize = 200;

/// One axis of a daemon, by the prefix of its routes.
pub struct Axis<'a> {
    pub daemon: &'a Daemon,
    pub routes: String,
}

impl Axis<'_> {
    pub fn truth(&self) -> Value {
        self.daemon.get(&format!("{}/sim", self.routes))
    }

    /// The first `N` columns of a trace.
    fn table<const N: usize>(&self, route: &str) -> Vec<[f64; N]> {
        let path = format!("{}/{route}", self.routes);
        let (status, csv) = self.daemon.request("GET", &path, "");
        assert_eq!(status, 200, "{path}: {csv}");
        let row = |line: &str| {
            let mut cells = line.split(',');
            [(); N].map(|()| cells.next().unwrap().parse().unwrap())
        };
        csv.lines().skip(1).map(row).collect()
    }

    /// Time, target, slider and base.
    fn true_rows(&self, from_s: f64) -> Vec<[f64; 4]> {
        self.table(&format!("sim/trace?from_s={from_s}"))
    }

    /// When the drive began a move that the daemon started at `started_s` on its own clock. The
    /// first change of the target lines the clocks up. `None` if this axis took no part.
    fn true_start_s(&self, true_rows: &[[f64; 4]], started_s: f64) -> Option<f64> {
        let (from_s, to_s) = (started_s - 1.5 * CYCLE_S, started_s + 0.05);
        let sent: Vec<[f64; 2]> = self.table(&format!("trace?from_s={from_s}&to_s={to_s}"));
        let sent_s = sent.iter().find(|row| row[1] != sent[0][1])?[0];
        let latched_s = true_rows.iter().find(|row| row[1] != true_rows[0][1])?[0];
        Some(latched_s - (sent_s - started_s))
    }
}

/// Runs a move from rest and lets the machine come to rest again. The move lasts from its first
/// setpoint until every slider and base stays within the tolerance, and at least as its plan does.
pub fn time_from_rest(axes: &[Axis], request: Value) -> f64 {
    let daemon = axes[0].daemon;
    let mut watched_s = number(&axes[0].truth()["t_s"]);
    let record = daemon.run(request);
    let started_s = number(&record["started_s"]);
    let (mut start_s, mut still_s) = (None, 0.0_f64);
    for _ in 0..MAX_WATCHES {
        daemon.advance(WATCH_CYCLES);
        let mut is_at_rest = true;
        let from_s = watched_s;
        for axis in axes {
            let rows = axis.true_rows(from_s);
            start_s = start_s.or_else(|| axis.true_start_s(&rows, started_s));
            let [end_s, target_m, ..] = rows[rows.len() - 1];
            let is_outside =
                |row: &&[f64; 4]| (row[2] - target_m).abs().max(row[3].abs()) > TOLERANCE_M;
            let outside_s = rows
                .iter()
                .rfind(is_outside)
                .map_or(0.0, |row| row[0] + CYCLE_S);
            still_s = still_s.max(outside_s);
            watched_s = end_s;
            is_at_rest &= outside_s < end_s - WATCH_CYCLES as f64 * CYCLE_S / 2.0
                && number(&axis.truth()["ringing_m"]) < REST_SHARE * TOLERANCE_M;
        }
        if is_at_rest {
            return (still_s - start_s.unwrap()).max(number(&record["duration_s"]));
        }
    }
    panic!("the machine never came to rest after {record}");
}

/// Runs a move, and returns as soon as the slider is within the tolerance and the base rings less
/// than that. All of the machine's time counts. No mode fades faster than `decay_per_s`.
pub fn time_back_to_back(axis: &Axis, request: Value, decay_per_s: f64) -> f64 {
    let start_s = number(&axis.truth()["t_s"]);
    axis.daemon.run(request);
    loop {
        let truth = axis.truth();
        let error_m = (number(&truth["position_m"]) - number(&truth["target_m"])).abs();
        let wait_s = (number(&truth["ringing_m"]) / TOLERANCE_M).ln() / decay_per_s;
        let elapsed_s = number(&truth["t_s"]) - start_s;
        if wait_s <= 0.0 && error_m <= TOLERANCE_M {
            return elapsed_s;
        }
        assert!(elapsed_s < 60.0, "the machine never came to rest: {truth}");
        axis.daemon
            .advance((wait_s / CYCLE_S).ceil().max(1.0) as u64);
    }
}
