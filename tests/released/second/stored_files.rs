//! Configs with `[axes]` or the new keys, and saved estimates of version 2.

use serde_json::Value;

use super::harness::*;

const TYPICAL: &str = include_str!("files/typical.toml");

fn check(config: &str) -> Value {
    let directory = Directory::new();
    directory.write("config.toml", config);
    directory.write("drive.xml", include_str!("files/virtual-drive.xml"));
    directory.json("check --json config.toml")
}

#[test]
fn the_shipped_configs_keep_their_meaning() {
    let gantry = check(GANTRY);
    for (axis, frequency_hz, jerk_m_per_s3, travel_max_m) in [
        ("x", 26.8914, 800.0, 0.5),
        ("y", 35.0, 1200.0, 0.3),
        ("z", 52.0, 2000.0, 0.1),
    ] {
        let meaning = &gantry["axes"][axis];
        assert_near(&meaning["frequency_hz"], frequency_hz, 1e-3);
        assert_eq!(meaning["limits"]["jerk_m_per_s3"], jerk_m_per_s3);
        assert_eq!(meaning["travel_max_m"], travel_max_m);
        assert_eq!(meaning["method"], "auto");
    }
    assert_eq!(check(TYPICAL)["method"], "auto");
    assert_eq!(
        check(include_str!("files/real-drive.toml"))["interface"],
        "eth1"
    );
}

#[test]
fn every_new_key_is_accepted() {
    let meaning = check(include_str!("files/every-key.toml"));
    assert_eq!(meaning["axes"]["bridge"]["further_modes"][0]["share"], 0.84);
    assert_eq!(
        meaning["axes"]["bridge"]["servo_poles"][0]["decay_per_s"],
        110.0
    );
    // The file's first axis, and not the alphabet's, also stands at the top.
    assert_near(&meaning["frequency_hz"], 27.0, 1e-9);
}

#[track_caller]
fn assert_is_in_use(estimate: &Value, saved: &str) {
    let saved: Value = serde_json::from_str(saved).unwrap();
    assert_eq!(saved["version"], 2);
    let keys = "stiffness_n_per_m damping_ns_per_m further_modes servo_poles \
        frequency_uncertainty source revision time";
    for key in keys.split(' ') {
        assert_eq!(estimate[key], saved[key], "{key}");
    }
}

#[test]
fn a_saved_estimate_is_used_with_its_lists() {
    let saved = include_str!("files/resonance.json");
    let directory = Directory::new();
    directory.write("state/resonance.json", saved);
    let daemon = Daemon::start_in(directory, TYPICAL, "state.directory = 'state'");
    assert_is_in_use(&daemon.ask("GET /v1/resonance", ""), saved);
}

#[test]
fn each_named_axis_has_its_own_saved_estimate_and_fault_traces() {
    let saved = include_str!("files/resonance-y.json");
    let directory = Directory::new();
    directory.write("state/resonance-y.json", saved);
    let daemon = Daemon::start_with_axes(directory, GANTRY, "state.directory = 'state'");
    assert_is_in_use(&daemon.ask("GET /v1/axes/y/resonance", ""), saved);
    assert_eq!(
        daemon.ask("GET /v1/axes/x/resonance", "")["source"],
        "config"
    );

    daemon.ask("POST /v1/enable", "");
    daemon.answer(
        "POST /v1/axes/z/sim/faults",
        &[],
        r#"{"kind": "drive_fault"}"#,
    );
    daemon.run_for(2000);
    eventually("the fault's trace", || {
        std::fs::read_dir(daemon.directory.0.path().join("state"))
            .ok()?
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .find(|name| name.starts_with("fault-") && name.ends_with("-z.csv"))
    });
}
