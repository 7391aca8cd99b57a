//! The virtual drive and the daemon before witnesses that we did not write: the kernel's network
//! stack, SOEM and Wireshark. They need root and tools, so they run only on request:
//!
//! ```sh
//! STILLPOINT_PYTHON=venv/bin/python cargo test --test witnesses -- --ignored
//! ```
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod machine;
mod outages;
mod rig;
mod wireshark;

use std::process::Command;

use serde_json::json;

use machine::Machine;
use rig::{MAIN_END, output_of};

#[test]
#[ignore = "needs root and iproute2"]
fn the_daemon_moves_the_drive_over_a_raw_socket() {
    let machine = Machine::start("");
    let (daemon, client) = machine.rig.start_daemon();
    client.command("enable");
    for position_m in [0.0145, -0.003, 0.1] {
        client.move_to(position_m);
        machine.assert_arrived(position_m);
    }
    daemon.terminate();
    let trace = machine.trace_at_rest("the drive to be disabled", |row| !row.enabled);
    assert!(trace.iter().all(|row| row.error_code == 0));
}

#[test]
#[ignore = "needs root and iproute2"]
fn moves_and_stops_cost_the_cycle_no_page_fault() {
    let machine = Machine::with_axes("", &[("x", ""), ("y", "")]);
    let (daemon, client) = machine.rig.start_daemon();
    client.command("enable");
    let page_faults = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.0.id())).unwrap();
        let mut stats =
            threads.filter_map(|it| std::fs::read_to_string(it.ok()?.path().join("stat")).ok());
        let stat = stats.find(|stat| stat.contains("(bus)")).unwrap();
        stat.split(' ').nth(9).unwrap().parse::<u64>().unwrap()
    };
    let before = page_faults();
    for (path, position_m) in [("line", 0.05), ("free", -0.05)] {
        let request = json!({ "positions_m": { "x": position_m, "y": position_m }, "path": path });
        client.post("/v1/moves", request);
        client.wait_until("a start", |status| {
            status["axes"]["y"]["position_m"].as_f64().unwrap() * position_m > 1e-5
        });
        client.command("stop");
        client.command("reset");
    }
    // The kernel may move a locked page. Untouched rings and stops would be some 80 faults.
    assert!(page_faults() - before < 8, "{}", page_faults() - before);
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_scan_is_refused_while_a_daemon_has_the_interface() {
    let machine = Machine::start("");
    let scan_succeeds = || {
        let mut scan = machine.rig.start_stillpoint("scan", &[]);
        scan.0.wait().unwrap().success()
    };
    let (daemon, client) = machine.rig.start_daemon();
    client.command("enable");
    assert!(!scan_succeeds());
    assert!(machine.rig.log("scan").contains("another stillpoint"));
    client.move_to(0.01);
    drop(daemon);
    assert!(scan_succeeds());
}

/// Has SOEM move the n-th axis by n millimetres. `axes` tells how many each drive has.
fn run_soem(axes: &[&str]) {
    let python = std::env::var_os("STILLPOINT_PYTHON").unwrap_or("python3".into());
    let script = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/witnesses/soem_main_device.py"
    );
    output_of(Command::new(python).args([script, MAIN_END]).args(axes));
}

#[test]
#[ignore = "needs root, iproute2 and pysoem"]
fn soem_takes_the_drive_to_op_and_enables_it() {
    let machine = Machine::start("");
    run_soem(&["1"]);
    machine.assert_arrived(1e-3);
}

#[test]
#[ignore = "needs root, iproute2 and pysoem"]
fn soem_moves_four_axes_on_three_drives() {
    let axes = [
        ("x", ""),
        ("y", ""),
        ("z", "shares_drive_with = 'y'"),
        ("c", ""),
    ];
    let machine = Machine::with_axes("", &axes);
    run_soem(&["1", "2", "1"]);
    for ((name, _), millimetres) in axes.into_iter().zip(1..) {
        machine.trace_on_arrival(name, f64::from(millimetres) * 1e-3);
    }
}
