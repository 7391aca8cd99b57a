//! The solver's speed beside rsruckig, which plans the same one-axis move but ignores the base.
//!
//! `cargo bench --bench solver` prints the median and the 99th percentile over many moves, from
//! rest and from a moving start, and how far the durations are from their references.
#![allow(clippy::unwrap_used, missing_docs)]

#[path = "../tests/optimal/figures.rs"]
mod figures;
#[path = "../tests/planner/machines.rs"]
#[allow(dead_code, reason = "shared with the tests")]
mod machines;
#[allow(dead_code, reason = "shared with the planning benchmark")]
mod peer;
#[path = "../tests/optimal/reference.rs"]
mod reference;

use std::hint::black_box;

use figures::Retarget;
use peer::{Peer, percentile, seconds};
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
            _ = black_box(reference::Program::new(planner, Method::OcpS, 40).farthest_m(duration_s))
        })
    });
    report("microlp, one coarse grid", general.collect());
}

/// Two modes and a servo pole against one mode, on the pick-and-place machine.
fn print_cost_of_modes(each: u32) {
    let one = machines::pick_and_place();
    let more = Planner::with_model(one.limits(), figures::two_modes_and_a_pole()).unwrap();
    println!(
        "\nTwo modes and a servo pole: the median, and its ratio to one mode's (target for ocp-s: 3)"
    );
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        let [one_s, more_s] = [&one, &more].map(|planner| {
            let time = |distance_m| {
                seconds(1, || {
                    _ = black_box(planner.plan(distance_m, method).unwrap())
                })
            };
            percentile(distances_m(each).map(time).collect(), 0.5)
        });
        println!(
            "{method:<41}{:>8.0} µs{:>8.2}",
            1e6 * more_s,
            more_s / one_s
        );
    }
}

/// New targets in flight: corrections, nearby targets and reversals, all along the first move.
fn retargets(planner: &Planner, count: u32) -> Vec<Retarget> {
    let mut rng = fastrand::Rng::with_seed(1);
    let draw = |index: u32| {
        let first_m = 0.01 + 0.29 * rng.f64();
        let at_s = planner.plan(first_m, Method::Zv).unwrap().duration_s() * rng.f64();
        let spread_m = [1e-3, 0.5 * first_m, 2.0 * first_m][index as usize % 3];
        Retarget::new(
            planner.clone(),
            first_m,
            at_s,
            first_m + spread_m * (2.0 * rng.f64() - 1.0),
        )
    };
    (0..count).map(draw).collect()
}

fn print_retarget_ratios(name: &str, cases: &[Retarget]) {
    let peer_s = |case: &Retarget| {
        let mut peer = Peer::new(case.planner.limits());
        peer.start_from(
            case.state.velocity_m_per_s(),
            case.state.acceleration_m_per_s2(),
        );
        seconds(20, || peer.plan(case.goal.distance_m))
    };
    for method in [Method::OcpS, Method::Robust, Method::Auto] {
        let time = |case: &Retarget| {
            let time_s = seconds(1, || _ = black_box(case.duration_s(method)));
            (time_s, time_s / peer_s(case))
        };
        let (times_s, ratios): (Vec<_>, Vec<_>) = cases.iter().map(time).unzip();
        print!("{name:<15}{method:<26}");
        for share in [0.5, 0.99] {
            let time_s = percentile(times_s.clone(), share);
            print!(
                "{:>11.0}{:>8.0}",
                1e6 * time_s,
                percentile(ratios.clone(), share)
            );
        }
        println!();
    }
}

fn print_durations(count: u64) {
    let planner = machines::pick_and_place();
    let corrections = |method| {
        (0..count)
            .map(|seed| figures::corrections(&planner, method, seed))
            .collect()
    };
    let lines = (0..count).map(|seed| figures::three_axes(seed, 300));
    println!(
        "\n{:41}{:>11}{:>8}  target",
        "Longer than the reference by", "mean %", "worst %"
    );
    for (what, excesses, target) in [
        ("modes.csv", figures::several_modes(), "0.2, 0.5"),
        ("retargets.csv", figures::retargets(), "0.3, 1"),
        ("a line across three axes", lines.collect(), "1"),
        (
            "200 mm with corrections, ocp-s",
            corrections(Method::OcpS),
            "1",
        ),
        (
            "200 mm with corrections, auto",
            corrections(Method::Auto),
            "1",
        ),
    ] {
        let (mean, worst) = figures::mean_and_worst(&excesses);
        println!("{what:<41}{mean:>11.3}{worst:>8.3}  {target}");
    }
}

fn main() {
    // `cargo test --benches` only checks that the benchmark runs.
    let is_measuring = std::env::args().any(|argument| argument == "--bench");
    println!(
        "{:41}{:>11}{:>8}{:>11}{:>8}",
        "", "median µs", "ratio", "99 % µs", "ratio"
    );
    for (name, planner) in peer::machines() {
        print_ratios(name, &planner, if is_measuring { 100 } else { 1 });
    }
    println!("Ratios are to rsruckig's median. The targets for ocp-s and robust: 3000 and 15000.");
    print_cost_of_modes(if is_measuring { 100 } else { 1 });

    println!(
        "\nFrom a moving start. Each ratio is to rsruckig from the same state (targets for ocp-s: 1000 and 3000)"
    );
    for (name, planner) in peer::machines() {
        print_retarget_ratios(
            name,
            &retargets(&planner, if is_measuring { 300 } else { 1 }),
        );
    }
    let table = figures::retarget_table().into_iter().map(|(case, _)| case);
    print_retarget_ratios(
        "retargets.csv",
        &table
            .take(if is_measuring { usize::MAX } else { 1 })
            .collect::<Vec<_>>(),
    );
    print_durations(if is_measuring { 30 } else { 1 });
}
