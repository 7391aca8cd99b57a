//! The planner's speed beside rsruckig, which plans the same one-axis move but ignores the base.
//!
//! `cargo bench --bench planning` runs criterion, and then prints the ratios to rsruckig.
//! With `-- --ratios` it prints only those.
#![allow(clippy::unwrap_used, missing_docs)]

use std::hint::black_box;
use std::time::Instant;

use criterion::Criterion;
use rsruckig::prelude::*;
use stillpoint::plan::{Limits, Method, Planner};
use stillpoint::resonance::Resonance;

/// A distance at which all three machines cruise.
const CRUISE_M: f64 = 0.9;

/// The paper's machines.
fn machines() -> [(&'static str, Planner); 3] {
    [
        (
            "pick-and-place",
            [1.5, 20.0, 800.0],
            [25.0, 500.0, 15e6, 5e3],
        ),
        ("undamped", [1.0, 2.0, 10.0], [1.0, 9.0, 16e3, 0.0]),
        (
            "laboratory",
            [0.45, 6.0, 200.0],
            [4.96, 26.6, 117_499.0, 50.4],
        ),
    ]
    .map(
        |(name, [velocity, acceleration, jerk], [slider, base, spring, damper])| {
            let limits = Limits {
                velocity_m_per_s: velocity,
                acceleration_m_per_s2: acceleration,
                jerk_m_per_s3: jerk,
            };
            let resonance = Resonance::new(slider, base, spring, damper).unwrap();
            (name, Planner::new(limits, resonance).unwrap())
        },
    )
}

/// rsruckig, with everything that can be set up beforehand.
struct Peer {
    ruckig: Ruckig<1, ThrowErrorHandler>,
    input: InputParameter<1>,
    trajectory: Trajectory<1>,
    outputs: [DataArrayOrVec<f64, 1>; 4],
}

impl Peer {
    fn new(limits: Limits) -> Self {
        let mut input = InputParameter::new(None);
        input.max_velocity[0] = limits.velocity_m_per_s;
        input.max_acceleration[0] = limits.acceleration_m_per_s2;
        input.max_jerk[0] = limits.jerk_m_per_s3;
        Self {
            ruckig: Ruckig::new(None, 400e-6),
            input,
            trajectory: Trajectory::new(None),
            outputs: std::array::from_fn(|_| DataArrayOrVec::new(None, 0.0)),
        }
    }

    fn plan(&mut self, distance_m: f64) {
        self.input.target_position[0] = black_box(distance_m);
        self.ruckig
            .calculate(&self.input, &mut self.trajectory)
            .unwrap();
        black_box(&self.trajectory);
    }

    fn sample(&mut self, t_s: f64) {
        let [position, velocity, acceleration, jerk] = &mut self.outputs.each_mut().map(Some);
        self.trajectory
            .at_time(t_s, position, velocity, acceleration, jerk, &mut None);
        black_box(&self.outputs);
    }
}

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

/// The time of one call, in the quickest of several batches: other processes only ever add time.
fn seconds(batch: u32, mut work: impl FnMut()) -> f64 {
    let mut time_batch = |_| {
        let start = Instant::now();
        (0..batch).for_each(|_| work());
        start.elapsed().as_secs_f64() / f64::from(batch)
    };
    (0..15).map(&mut time_batch).fold(f64::INFINITY, f64::min)
}

fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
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

    let halt_s = |index| {
        let at_s = long.duration_s() * f64::from(index) / 400.0;
        seconds(1, || _ = black_box(long.halted(black_box(at_s))))
    };
    let slowest_us = 1e6 * percentile((0..400).map(halt_s).collect(), 1.0);
    println!("{name:<15}{:<30}{slowest_us:>10.3}", "slowest halt");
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
    }
}
