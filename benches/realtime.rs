//! The daemon's real-time behaviour at 400 µs over a veth pair, beside cyclictest.
//!
//! Needs root, iproute2 and rt-tests: `cargo bench --bench realtime`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../tests/witnesses/rig.rs"]
mod rig;

use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use rig::{Client, MAIN_END, Process, Rig, output_of};

const PERIOD_US: f64 = 400.0;
/// The daemon and cyclictest take turns, so that both meet the same moods of the host.
const ROUNDS: usize = 5;
const TURN: Duration = Duration::from_secs(4);
const LOAD_CLIENTS: usize = 4;
const HISTOGRAM_US: usize = 20_000;
const MANY_MOVES: u32 = 100_000;
/// The moves that are sent before one is waited for; fewer than the queue holds.
const BATCH: u32 = 25;

/// The pick-and-place machine, with the patience for lateness that a shared host needs.
fn config() -> String {
    format!(
        "limits = {{ velocity_m_per_s = 1.5, acceleration_m_per_s2 = 20, jerk_m_per_s3 = 800 }}
         resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, \
                        stiffness_n_per_m = 15e6, damping_ns_per_m = 5e3 }}
         axis = {{ travel_min_m = -0.1, travel_max_m = 0.5, max_lag_m = 0.5 }}
         bus = {{ interface = '{MAIN_END}', cycle_us = {PERIOD_US}, \
                  max_lost_frames = 2500 }}
         drive = {{ counts_per_m = 1e8 }}
         sensor = {{ kind = 'displacement', object = '0x2100:00', type = 'i32', scale = 1e-9 }}"
    )
}

#[derive(Clone, Copy)]
struct Lateness {
    median_us: f64,
    p99_us: f64,
}

/// One turn of the daemon.
struct Turn {
    lateness: Lateness,
    work_us: f64,
    start_delays_us: Vec<f64>,
    resident_mb: f64,
}

/// A turn of the daemon, and the turn of cyclictest that followed it.
struct Round {
    daemon: Turn,
    cyclictest: Lateness,
    requests_per_s: f64,
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn microseconds(seconds: &Value) -> f64 {
    seconds.as_f64().unwrap() * 1e6
}

fn resident_mb(process: &Process) -> f64 {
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

fn cyclictest() -> Lateness {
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
    }
}

/// Runs `job` while clients ask for status, metrics and plans as fast as they are answered.
/// Also returns how many requests that made in a second.
fn under_load<T>(clients: usize, job: impl FnOnce() -> T) -> (T, f64) {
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

/// Moves to and fro for one turn, and returns each move's delay from request to first setpoint.
fn keep_moving(client: &Client) -> Vec<f64> {
    let start = Instant::now();
    let targets_m = [0.001, 0.0145, 0.004, 0.06, 0.0].into_iter().cycle();
    (targets_m.take_while(|_| start.elapsed() < TURN))
        .map(|position_m| microseconds(&client.move_to(position_m)["start_delay_s"]))
        .collect()
}

/// The daemon's percentiles run from its start, so each round has a new one.
///
/// A second periodic thread keeps a processor from sleeping deeply, and so makes the first look
/// better. Each side therefore has its turn alone, except that the load needs its server.
fn round(rig: &Rig, load_clients: usize) -> Round {
    let drive = rig.start_drive(&[]);
    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    let ((turn, beside_load), requests_per_s) = under_load(load_clients, || {
        let start_delays_us = keep_moving(&client);
        let bus = &client.get_json("/v1/status")["bus"];
        let turn = Turn {
            lateness: Lateness {
                median_us: microseconds(&bus["lateness_s"]["p50"]),
                p99_us: microseconds(&bus["lateness_s"]["p99"]),
            },
            work_us: microseconds(&bus["work_s"]["p50"]),
            start_delays_us,
            resident_mb: resident_mb(&daemon),
        };
        (turn, (load_clients > 0).then(cyclictest))
    });
    daemon.terminate();
    drop(drive);
    Round {
        daemon: turn,
        cyclictest: beside_load.unwrap_or_else(cyclictest),
        requests_per_s,
    }
}

/// Resident memory after each tenth of the moves, which are one count long to fit the time.
fn memory_over_many_moves(rig: &Rig) -> Vec<f64> {
    let _drive = rig.start_drive(&[]);
    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    let mut samples_mb = Vec::new();
    for number in 1..=MANY_MOVES {
        let request = json!({ "position_m": f64::from(number % 2) * 1e-8, "method": "s-curve" });
        client.post(&format!("/v1/moves?wait={}", number % BATCH == 0), request);
        if number % (MANY_MOVES / 10) == 0 {
            samples_mb.push(resident_mb(&daemon));
        }
    }
    assert_eq!(
        client.get_json("/v1/status")["totals"]["moves_done"],
        MANY_MOVES
    );
    samples_mb
}

fn print_row(quantity: &str, measured: &str, target: &str, met: bool) {
    let verdict = if met { "met" } else { "MISSED" };
    println!("| {quantity:<52} | {measured:<42} | {target:<10} | {verdict:<6} |");
}

fn print_lateness(condition: &str, rounds: &[Round]) {
    let print = |name: &str, pick: fn(Lateness) -> f64| {
        let ours_us = median(rounds.iter().map(|round| pick(round.daemon.lateness)));
        let theirs_us = median(rounds.iter().map(|round| pick(round.cyclictest)));
        let ratio = ours_us / theirs_us;
        let quantity = format!("wake-up lateness, {name}, {condition}");
        let measured = format!("{ratio:.2} × cyclictest ({ours_us:.0} µs to {theirs_us:.0} µs)");
        print_row(&quantity, &measured, "1.2 ×", ratio <= 1.2);
    };
    print("median", |lateness| lateness.median_us);
    print("99th percentile", |lateness| lateness.p99_us);
}

fn print_table(idle: &[Round], loaded: &[Round], memory_mb: &[f64]) {
    println!(
        "| {:<52} | {:<42} | {:<10} | {:<6} |",
        "", "measured", "target", ""
    );
    println!("|{:-<54}|{:-<44}|{:-<12}|{:-<8}|", "", "", "", "");
    print_lateness("idle", idle);
    print_lateness("under HTTP load", loaded);

    let work_us = median(idle.iter().map(|round| round.daemon.work_us));
    let share = 100.0 * work_us / PERIOD_US;
    let measured = format!("{share:.2} % of the period ({work_us:.1} µs)");
    print_row(
        "own work in a cycle, median",
        &measured,
        "1 %",
        share <= 1.0,
    );

    let delay_us = median(
        idle.iter()
            .flat_map(|round| round.daemon.start_delays_us.clone()),
    );
    let cycles = delay_us / PERIOD_US;
    let measured = format!("{cycles:.2} cycles ({delay_us:.0} µs)");
    print_row(
        "request to first setpoint, median",
        &measured,
        "2 cycles",
        cycles <= 2.0,
    );

    let all_mb = idle
        .iter()
        .chain(loaded)
        .map(|round| round.daemon.resident_mb);
    let most_mb = all_mb.chain(memory_mb.iter().copied()).fold(0.0, f64::max);
    print_row(
        "resident memory, greatest",
        &format!("{most_mb:.1} MB"),
        "40 MB",
        most_mb <= 40.0,
    );

    // By then the bounded histories have filled.
    let (early_mb, last_mb) = (memory_mb[1], memory_mb[9]);
    let quantity = format!("memory from move {} to move {MANY_MOVES}", MANY_MOVES / 5);
    let measured = format!("{early_mb:.1} MB to {last_mb:.1} MB");
    print_row(
        &quantity,
        &measured,
        "under +2 %",
        last_mb <= 1.02 * early_mb,
    );

    let rate = median(loaded.iter().map(|round| round.requests_per_s));
    println!(
        "\nPercentiles are medians of {ROUNDS} turns of {TURN:?}. \
         The load was {rate:.0} requests a second from {LOAD_CLIENTS} clients."
    );
    println!("Resident MB after each tenth of the moves, of one count each: {memory_mb:.1?}");
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and perhaps without root.
    if !std::env::args().any(|argument| argument == "--bench") {
        return println!("run this with `cargo bench --bench realtime`");
    }
    let rig = Rig::new(&config());
    let rounds = (1..=ROUNDS).map(|number| {
        eprintln!("round {number} of {ROUNDS}");
        (round(&rig, 0), round(&rig, LOAD_CLIENTS))
    });
    let (idle, loaded): (Vec<_>, Vec<_>) = rounds.unzip();
    eprintln!("{MANY_MOVES} moves");
    print_table(&idle, &loaded, &memory_over_many_moves(&rig));
}
