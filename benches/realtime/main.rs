//! The daemon's real-time behaviour at 400 µs over a veth pair, beside cyclictest.
//!
//! Needs root, iproute2 and rt-tests: `cargo bench --bench realtime`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod host;
#[expect(dead_code, reason = "the witnesses use the rest")]
#[path = "../../tests/witnesses/rig.rs"]
mod rig;

use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use host::{Lateness, PERIOD_US, TURN, cyclictest, resident_mb, under_load};
use rig::{Client, MAIN_END, Rig};

/// The daemon and cyclictest take turns, so that both meet the same load on the host.
const ROUNDS: usize = 5;
const LOAD_CLIENTS: usize = 4;
const STOPS: usize = 21;
const RETARGETS: usize = 500;
const MANY_MOVES: u32 = 100_000;
/// The moves that are sent before one is waited for; fewer than the queue holds.
const BATCH: u32 = 25;

/// Pick-and-place axes, each with a frequency of its own, and with the patience for lateness
/// that a shared host needs.
fn config(axes: usize) -> String {
    let axis = |index: usize| {
        format!(
            "[axes.a{index}]
             travel_min_m = -0.1\ntravel_max_m = 0.5\nmax_lag_m = 0.5
             limits = {{ velocity_m_per_s = 1.5, acceleration_m_per_s2 = 20, jerk_m_per_s3 = 800 }}
             resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, \
                            stiffness_n_per_m = {}e6, damping_ns_per_m = 5e3 }}
             drive = {{ counts_per_m = 1e8 }}
             sensor = {{ kind = 'displacement', object = '0x2100:00', type = 'i32', scale = 1e-9 }}\n",
            15 + 5 * index
        )
    };
    let bus = format!(
        "bus = {{ interface = '{MAIN_END}', cycle_us = {PERIOD_US}, max_lost_frames = 2500 }}\n"
    );
    bus + &(0..axes).map(axis).collect::<String>()
}

/// A move of the first `axes` axes to one position.
fn joint(axes: usize, position_m: f64, path: &str) -> Value {
    let positions: Map<_, _> = (0..axes)
        .map(|index| (format!("a{index}"), json!(position_m)))
        .collect();
    json!({ "positions_m": positions, "path": path })
}

fn run(client: &Client, request: Value) -> Value {
    let record = client.post("/v1/moves?wait=true", request);
    assert_eq!(record["state"], "done", "{record}");
    record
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

fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

fn microseconds(seconds: &Value) -> f64 {
    seconds.as_f64().unwrap() * 1e6
}

/// Moves to and fro for one turn, and returns each move's delay from request to first setpoint.
fn keep_moving(client: &Client, axes: usize) -> Vec<f64> {
    let start = Instant::now();
    let targets_m = [0.001, 0.0145, 0.004, 0.06, 0.0].into_iter().cycle();
    (targets_m.take_while(|_| start.elapsed() < TURN))
        .map(|position_m| {
            microseconds(&run(client, joint(axes, position_m, "free"))["start_delay_s"])
        })
        .collect()
}

/// The daemon's percentiles run from its start, so each round has a new one.
///
/// A second periodic thread keeps a processor from sleeping deeply, and so makes the first look
/// better. Each side therefore has its turn alone, except that the load needs its server.
fn round(rig: &Rig, axes: usize, load_clients: usize) -> Round {
    let drive = rig.start_drive(&[]);
    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    let ((turn, beside_load), requests_per_s) = under_load(load_clients, || {
        let start_delays_us = keep_moving(&client, axes);
        let bus = &client.get_json("/v1/status")["bus"];
        let turn = Turn {
            lateness: Lateness {
                median_us: microseconds(&bus["lateness_s"]["p50"]),
                p99_us: microseconds(&bus["lateness_s"]["p99"]),
                worst_us: microseconds(&bus["lateness_s"]["max"]),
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
fn memory_over_many_moves(rig: &Rig, axes: usize, moves: u32) -> Vec<f64> {
    let _drive = rig.start_drive(&[]);
    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    let mut samples_mb = Vec::new();
    for number in 1..=moves {
        let mut request = joint(axes, f64::from(number % 2) * 1e-8, "free");
        request["method"] = json!("s-curve");
        client.post(&format!("/v1/moves?wait={}", number % BATCH == 0), request);
        if number % (moves / 10) == 0 {
            samples_mb.push(resident_mb(&daemon));
        }
    }
    assert_eq!(
        client.get_json("/v1/axes/a0/status")["totals"]["moves_done"],
        moves
    );
    samples_mb
}

/// The longest own work in the cycles in which a stop of all axes is planned, for each of some stops.
fn stop_work_us(client: &Client, axes: usize, path: &str) -> Vec<f64> {
    let stop = |index: usize| {
        client.post("/v1/moves", joint(axes, 0.45, path));
        std::thread::sleep(Duration::from_millis(30 + 10 * index as u64));
        let from_s = client.get_json("/v1/status")["bus"]["time_s"]
            .as_f64()
            .unwrap();
        client.command("stop");
        let trace = client
            .get(&format!(
                "/v1/axes/a0/trace?from_s={from_s}&to_s={}",
                from_s + 0.02
            ))
            .unwrap();
        client.command("reset");
        run(client, joint(axes, 0.0, "free"));
        let work_s = trace
            .lines()
            .skip(1)
            .map(|row| row.split(',').nth(9).unwrap().parse().unwrap());
        1e6 * work_s.fold(0.0, f64::max)
    };
    (0..STOPS).map(stop).collect()
}

/// For aborting moves in mid-flight: each one's delay until its first setpoint, and how many halted first.
fn retarget_delays_us(client: &Client) -> (Vec<f64>, usize) {
    let mut random = fastrand::Rng::with_seed(1);
    for index in 0..RETARGETS {
        let position_m = if index % 20 < 10 { 0.35 } else { -0.05 } + 0.1 * random.f64();
        client.post(
            "/v1/moves",
            json!({ "id": index.to_string(), "position_m": position_m, "mode": "aborting" }),
        );
        std::thread::sleep(Duration::from_millis(20));
    }
    client.command("halt");
    let records: Vec<_> = (1..RETARGETS)
        .map(|index| client.get_json(&format!("/v1/moves/{index}")))
        .collect();
    let (halted, direct): (Vec<_>, Vec<_>) = records
        .iter()
        .partition(|record| record["reason"].to_string().contains("halts first"));
    let delays_s = direct
        .iter()
        .filter_map(|record| record["start_delay_s"].as_f64());
    (
        delays_s.map(|delay_s| delay_s * 1e6).collect(),
        halted.len(),
    )
}

fn with_daemon(rig: &Rig, measure: impl FnOnce(&Client)) {
    let _drive = rig.start_drive(&[]);
    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    measure(&client);
    daemon.terminate();
}

fn print_lateness(condition: &str, rounds: &[Round]) {
    let print = |name: &str, ours_us: f64, theirs_us: f64| {
        let ratio = ours_us / theirs_us;
        println!(
            "wake-up lateness, {condition}, {name}: {ours_us:.0} µs, {ratio:.2} × cyclictest's {theirs_us:.0} µs"
        );
    };
    let (ours, theirs) = (
        || rounds.iter().map(|round| round.daemon.lateness),
        || rounds.iter().map(|round| round.cyclictest),
    );
    print(
        "median",
        median(ours().map(|late| late.median_us)),
        median(theirs().map(|late| late.median_us)),
    );
    print(
        "99th percentile",
        median(ours().map(|late| late.p99_us)),
        median(theirs().map(|late| late.p99_us)),
    );
    print(
        "worst",
        greatest(ours().map(|late| late.worst_us)),
        greatest(theirs().map(|late| late.worst_us)),
    );
}

/// Prints what is measured for any number of axes, and returns the own work in a cycle.
fn measure(rig: &Rig, axes: usize, moves: u32) -> f64 {
    let idle: Vec<_> = (0..ROUNDS).map(|_| round(rig, axes, 0)).collect();
    print_lateness("idle", &idle);
    let work_us = median(idle.iter().map(|round| round.daemon.work_us));
    println!(
        "own work in a cycle, median: {work_us:.1} µs, {:.2} % of the period",
        100.0 * work_us / PERIOD_US
    );
    let delay_us = median(
        idle.iter()
            .flat_map(|round| round.daemon.start_delays_us.clone()),
    );
    println!(
        "request to first setpoint, median: {:.2} cycles",
        delay_us / PERIOD_US
    );
    with_daemon(rig, |client| {
        for path in ["free", "line"].into_iter().take(axes) {
            let work_us = stop_work_us(client, axes, path);
            let (median_us, worst_us) = (median(work_us.clone()), greatest(work_us));
            println!(
                "longest cycle of a stop, {path}: {median_us:.0} µs in the median of {STOPS}, {worst_us:.0} µs at worst"
            );
        }
    });
    let memory_mb = memory_over_many_moves(rig, axes, moves);
    let most_mb = greatest(
        idle.iter()
            .map(|round| round.daemon.resident_mb)
            .chain(memory_mb.clone()),
    );
    println!(
        "resident memory: {most_mb:.1} MB at most; after each tenth of {moves} moves of one count: {memory_mb:.1?}"
    );
    work_us
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag and perhaps without root.
    if !std::env::args().any(|argument| argument == "--bench") {
        return println!("run this with `cargo bench --bench realtime`");
    }
    println!("Percentiles are medians of {ROUNDS} turns of {TURN:?}.\n\nOne axis");
    let rig = Rig::new(&config(1));
    let one_axis_us = measure(&rig, 1, MANY_MOVES);
    let loaded: Vec<_> = (0..ROUNDS).map(|_| round(&rig, 1, LOAD_CLIENTS)).collect();
    let rate = median(loaded.iter().map(|round| round.requests_per_s));
    print_lateness(&format!("at {rate:.0} requests a second"), &loaded);
    with_daemon(&rig, |client| {
        let (mut delays_us, halted) = retarget_delays_us(client);
        delays_us.sort_by(f64::total_cmp);
        let [median_us, p99_us] =
            [50, 99].map(|percent| delays_us[delays_us.len() * percent / 100]);
        println!(
            "aborting request to first new setpoint: median {median_us:.0} µs, 99th percentile {p99_us:.0} µs; {halted} of {RETARGETS} halted first"
        );
    });

    println!("\nEight axes");
    let ratio = measure(&Rig::new(&config(8)), 8, MANY_MOVES / 5) / one_axis_us;
    println!("own work with eight axes: {ratio:.2} × that with one");
}
