//! The host as the benchmark meets it: its lateness, a load on it, and a process's memory.

use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::rig::{Client, Process, output_of};

pub const PERIOD_US: f64 = 400.0;
pub const TURN: Duration = Duration::from_secs(4);
const HISTOGRAM_US: usize = 20_000;

#[derive(Clone, Copy)]
pub struct Lateness {
    pub median_us: f64,
    pub p99_us: f64,
    pub worst_us: f64,
}

pub fn resident_mb(process: &Process) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.0.id())).unwrap();
    let line = status
        .lines()
        .find(|line| line.starts_with("VmRSS:"))
        .unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024e-6
}

pub fn cyclictest() -> Lateness {
    // Like the daemon, it leaves the host's power management alone. Under load it outranks the
    // daemon and the drive, so that they cannot make it look worse.
    let options = format!(
        "--quiet --mlockall --default-system --priority=99 --interval={PERIOD_US} \
         --duration={} --histogram={HISTOGRAM_US}",
        TURN.as_secs()
    );
    let report = output_of(Command::new("cyclictest").args(options.split(' ')));
    let last_number = |line: &str| line.split_whitespace().last()?.parse::<f64>().ok();
    let bins = report.lines().filter(|line| !line.starts_with('#'));
    let mut counts: Vec<_> = bins.filter_map(last_number).collect();
    let overflows = report
        .lines()
        .find(|line| line.starts_with("# Histogram Overflows"));
    counts.push(overflows.and_then(last_number).unwrap());
    let percentile_us = |share: f64| {
        let mut remaining = share * counts.iter().sum::<f64>();
        let bin = counts.iter().position(|count| {
            remaining -= count;
            remaining <= 0.0
        });
        // It rounds down to whole microseconds.
        bin.unwrap() as f64 + 0.5
    };
    Lateness {
        median_us: percentile_us(0.5),
        p99_us: percentile_us(0.99),
        worst_us: report
            .lines()
            .find(|line| line.starts_with("# Max Latencies"))
            .and_then(last_number)
            .unwrap(),
    }
}

/// Runs `job` while clients ask for status, metrics and plans as fast as they are answered.
/// Also returns how many requests that made in a second.
pub fn under_load<T>(clients: usize, job: impl FnOnce() -> T) -> (T, f64) {
    let (requests, finished) = (AtomicU64::new(0), AtomicBool::new(false));
    let hammer = || {
        let client = Client::new();
        while !finished.load(Relaxed) {
            client.get("/v1/status").unwrap();
            client.get("/metrics").unwrap();
            client.post(
                "/v1/plans",
                json!({ "distance_m": 0.001 + 0.3 * fastrand::f64() }),
            );
            requests.fetch_add(3, Relaxed);
        }
    };
    let start = Instant::now();
    let result = thread::scope(|scope| {
        for _ in 0..clients {
            scope.spawn(hammer);
        }
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(job));
        finished.store(true, Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    (
        result,
        requests.into_inner() as f64 / start.elapsed().as_secs_f64(),
    )
}
