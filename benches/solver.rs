//! The solver's speed beside rsruckig, which plans the same one-axis move but ignores the base.
//!
//! `cargo bench --bench solver` prints the median and the 99th percentile over many distances.
#![allow(clippy::unwrap_used, missing_docs)]

#[allow(dead_code, reason = "shared with the planning benchmark")]
mod peer;
#[path = "../tests/optimal/reference.rs"]
mod reference;

use std::hint::black_box;

use peer::{Peer, machines, percentile, seconds};
use stillpoint::plan::{Method, Planner, Stillness};

/// From 0.01 to 300 mm: half on a logarithmic scale, and half evenly, as long moves are harder.
fn distances_m(each: u32) -> impl Iterator<Item = f64> {
    let shares = (1..=each).map(move |index| f64::from(index) / f64::from(each));
    shares.flat_map(|share| [1e-5 * 3e4_f64.powf(share), 0.3 * share])
}

fn print_ratios(name: &str, planner: &Planner, each: u32) {
    let mut peer = Peer::new(planner.limits());
    let peers = distances_m(each).map(|distance_m| seconds(20, || peer.plan(distance_m)));
    let peer_s = percentile(peers.collect(), 0.5);
    let report = |what: &str, times_s: Vec<f64>| {
        print!("{name:<15}{what:<26}");
        for share in [0.5, 0.99] {
            let time_s = percentile(times_s.clone(), share);
            print!("{:>11.0}{:>8.0}", 1e6 * time_s, time_s / peer_s);
        }
        println!();
    };
    let time = |work: &dyn Fn(f64)| -> Vec<f64> {
        let times = distances_m(each).map(|distance_m| seconds(1, || work(black_box(distance_m))));
        times.collect()
    };
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        let plan = |distance_m| _ = black_box(planner.plan(distance_m, method).unwrap());
        report(method.name(), time(&plan));
    }
    let decide_quickly = |distance_m| {
        black_box(
            planner
                .decide_quickly(distance_m, Method::Auto, Stillness::default())
                .unwrap(),
        );
    };
    report("auto without the solver", time(&decide_quickly));

    // Why the solver has a simplex method of its own. A solve needs about a dozen programs.
    let general = distances_m(each.min(10)).map(|distance_m| {
        let duration_s = planner.plan(distance_m, Method::OcpS).unwrap().duration_s();
        seconds(1, || {
            _ = black_box(reference::farthest_m(planner, Method::OcpS, duration_s, 40))
        })
    });
    report("microlp, one coarse grid", general.collect());
}

fn main() {
    // `cargo test --benches` only checks that the benchmark runs.
    let is_measuring = std::env::args().any(|argument| argument == "--bench");
    println!(
        "{:41}{:>11}{:>8}{:>11}{:>8}",
        "", "median µs", "ratio", "99 % µs", "ratio"
    );
    for (name, planner) in machines() {
        print_ratios(name, &planner, if is_measuring { 100 } else { 1 });
    }
    println!("Ratios are to rsruckig's median. The targets for ocp-s and robust: 3000 and 15000.");
}
