//! The planner's speed beside rsruckig, which plans the same one-axis move but ignores the base.
//!
//! `cargo bench --bench planning` runs criterion, and then prints the ratios to rsruckig.
//! With `-- --ratios` it prints only those.
#![allow(clippy::unwrap_used, missing_docs)]

mod peer;

use std::hint::black_box;

use criterion::Criterion;
use peer::{Peer, machines, percentile, seconds};
use stillpoint::plan::{Method, Planner};
use stillpoint::resonance::{Mode, Model};

/// A distance at which all three machines cruise.
const CRUISE_M: f64 = 0.9;

fn plan(planner: &Planner, distance_m: f64) {
    let result = planner.plan(black_box(distance_m), Method::OcpJ);
    assert!(black_box(&result).is_ok());
}

fn replan(planner: &Planner, distance_m: f64) {
    let fresh = Planner::new(planner.limits(), black_box(planner.resonance()));
    plan(&fresh.unwrap(), distance_m);
}

/// Instants that step through a move again and again.
fn ticks(duration_s: f64) -> impl FnMut() -> f64 {
    let mut t_s = 0.0;
    move || {
        t_s = if t_s < duration_s { t_s + 400e-6 } else { 0.0 };
        black_box(t_s)
    }
}

fn run_criterion() {
    let second = std::time::Duration::from_secs(1);
    let mut criterion = Criterion::default()
        .warm_up_time(second / 2)
        .measurement_time(second)
        .configure_from_args();
    for (name, planner) in machines() {
        let mut group = criterion.benchmark_group(name);
        let mut peer = Peer::new(planner.limits());
        let long = planner.plan(CRUISE_M, Method::OcpJ).unwrap();
        let mut tick = ticks(long.duration_s());
        peer.plan(CRUISE_M);
        group.bench_function("sample/rsruckig", |b| b.iter(|| peer.sample(tick())));
        group.bench_function("sample/ocp-j", |b| b.iter(|| long.sample(tick())));
        for (case, distance_m) in [("cruise", CRUISE_M), ("1 mm", 1e-3)] {
            group.bench_function(format!("{case}/rsruckig"), |b| {
                b.iter(|| peer.plan(distance_m))
            });
            group.bench_function(format!("{case}/ocp-j"), |b| {
                b.iter(|| plan(&planner, distance_m))
            });
        }
        group.bench_function("new estimate/ocp-j", |b| b.iter(|| replan(&planner, 1e-3)));
        group.finish();
    }
    criterion.final_summary();
}

fn print_ratios(name: &str, planner: &Planner) {
    let mut peer = Peer::new(planner.limits());
    let report = |what: &str, own_s: f64, peer_s: f64, target: u32| {
        let (own_us, peer_us, ratio) = (1e6 * own_s, 1e6 * peer_s, own_s / peer_s);
        println!("{name:<15}{what:<30}{own_us:>10.3}{peer_us:>13.3}{ratio:>8.2}{target:>8}");
    };
    let own_s = seconds(500, || plan(planner, CRUISE_M));
    report(
        "cruise speed reached",
        own_s,
        seconds(500, || peer.plan(CRUISE_M)),
        2,
    );

    // 400 distances from 0.01 to 300 mm, evenly spaced on a logarithmic scale.
    let (mut planning, mut replanning, mut peers) = (Vec::new(), Vec::new(), Vec::new());
    for distance_m in (0..400).map(|index| 1e-5 * 3e4_f64.powf(f64::from(index) / 399.0)) {
        planning.push(seconds(1, || plan(planner, distance_m)));
        replanning.push(seconds(1, || replan(planner, distance_m)));
        peers.push(seconds(20, || peer.plan(distance_m)));
    }
    let peer_s = percentile(peers, 0.5);
    report("99th percentile", percentile(planning, 0.99), peer_s, 100);
    report(
        "new estimate, slowest plan",
        percentile(replanning, 1.0),
        peer_s,
        500,
    );

    let long = planner.plan(CRUISE_M, Method::OcpJ).unwrap();
    let mut tick = ticks(long.duration_s());
    peer.plan(CRUISE_M);
    let own_s = seconds(10_000, || _ = black_box(long.sample(tick())));
    report(
        "one setpoint",
        own_s,
        seconds(10_000, || peer.sample(tick())),
        1,
    );
}

/// Stops from 400 instants each of a short and a long move, on so many modes.
fn print_stops(name: &str, planner: &Planner, mode_count: usize) {
    let first = planner.resonance();
    let further = [(1.64, 0.84), (2.64, 0.6), (4.2, 0.3)].map(|(ratio, share)| Mode {
        frequency_hz: ratio * first.frequency_hz(),
        damping_ratio: 0.02,
        share,
    });
    let model = Model::new(first, &further[..mode_count - 1], &[]).unwrap();
    let (limits, mut times_s) = (planner.limits(), Vec::new());
    for distance_m in [0.05, CRUISE_M] {
        let plan = Planner::with_model(limits, model)
            .unwrap()
            .plan(distance_m, Method::OcpJ)
            .unwrap();
        times_s.extend((0..400).map(|index| {
            let at_s = plan.duration_s() * f64::from(index) / 400.0;
            seconds(1, || _ = black_box(plan.stopped(black_box(at_s), limits)))
        }));
    }
    let [median, most, slowest] =
        [0.5, 0.99, 1.0].map(|share| 1e6 * percentile(times_s.clone(), share));
    println!("{name:<15}{mode_count:>6}{median:>12.1}{most:>12.1}{slowest:>12.1}");
}

fn main() {
    let asked = |flag: &str| std::env::args().any(|argument| argument == flag);
    if !asked("--ratios") {
        run_criterion();
    }
    // `cargo test --benches` only checks that the benchmarks run.
    if asked("--bench") {
        println!(
            "{:45}{:>10}{:>13}{:>8}{:>8}",
            "", "ocp-j µs", "rsruckig µs", "ratio", "target"
        );
        for (name, planner) in machines() {
            print_ratios(name, &planner);
        }
        println!(
            "\n{:15}{:>6}{:>12}{:>12}{:>12}",
            "stop, µs", "modes", "median", "99 %", "slowest"
        );
        for (name, planner) in machines() {
            for mode_count in [1, 2, 4] {
                print_stops(name, &planner, mode_count);
            }
        }
    }
}
