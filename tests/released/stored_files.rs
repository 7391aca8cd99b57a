//! Configs, and what the daemon keeps in its state directory.

use serde_json::{Value, json};

use crate::harness::*;

const LABORATORY: &str = include_str!("files/laboratory.toml");
const REAL_DRIVE: &str = include_str!("files/real-drive.toml");

fn check(config: &str) -> Value {
    let directory = Directory::new();
    directory.write("config.toml", config);
    directory.json("check --json config.toml")
}

#[test]
fn the_shipped_configs_keep_their_meaning() {
    for (config, frequency_hz, jerk_m_per_s3, travel_max_m, interface, cycle_us, counts_per_m) in [
        (PICK_AND_PLACE, 26.8914, 800.0, 0.5, "virtual", 400, 1e8),
        (LABORATORY, 9.7107, 200.0, 0.3, "virtual", 400, 1e8),
        (REAL_DRIVE, 26.9, 26.9, 0.4, "eth1", 1000, 1e7),
    ] {
        let meaning = check(config);
        assert_near(&meaning["frequency_hz"], frequency_hz, 1e-3);
        assert_near(&meaning["limits"]["jerk_m_per_s3"], jerk_m_per_s3, 1e-9);
        assert_near(&meaning["travel_max_m"], travel_max_m, 0.0);
        assert_near(&meaning["counts_per_m"], counts_per_m, 0.0);
        assert_eq!(meaning["interface"], interface);
        assert_eq!(meaning["cycle_us"], cycle_us);
        assert_eq!(meaning["method"], "ocp-j");
    }
}

#[test]
fn the_options_that_the_real_drive_s_config_offers_are_accepted() {
    let uncomment = |line: &'static str| match line.strip_prefix('#') {
        Some(option) if !option.starts_with(' ') || option.starts_with("    {") => option,
        _ => line,
    };
    let config: Vec<_> = REAL_DRIVE.lines().map(uncomment).collect();
    assert!(config.contains(&"[drive.homing]"));
    assert_eq!(check(&config.join("\n"))["interface"], "eth1");
}

#[test]
fn every_key_is_accepted() {
    let every_key = include_str!("files/every-key.toml");
    assert_eq!(check(every_key)["method"], "zvd");
    assert_near(
        &check(include_str!("files/every-other-key.toml"))["frequency_hz"],
        30.0,
        1e-9,
    );
    let other_values = every_key
        .replace("\"acceleration\"", "\"none\"")
        .replace("on-request", "automatic");
    assert_eq!(check(&other_values)["cycle_us"], 1000);
}

#[test]
fn the_laboratory_rig_moves() {
    let daemon = Daemon::start_in(Directory::new(), LABORATORY, "");
    daemon.call("POST /v1/enable", "");
    let record = daemon.call("POST /v1/moves?wait=true", r#"{"position_m": 0.061}"#);
    assert_eq!(record["state"], "done");
    assert_near(&daemon.call("GET /v1/sim", "")["position_m"], 0.061, 1e-6);
}

#[test]
fn a_saved_estimate_is_used() {
    let text = include_str!("files/resonance.json");
    let directory = Directory::new();
    directory.write("state/resonance.json", text);
    let daemon = Daemon::start_in(directory, PICK_AND_PLACE, "state.directory = 'state'");
    let estimate = daemon.call("GET /v1/resonance", "");
    let saved: Value = serde_json::from_str(text).unwrap();
    for key in ["source", "revision", "time", "frequency_uncertainty"] {
        assert_eq!(estimate[key], saved[key], "{key}");
    }
    assert_near(&estimate["frequency_hz"], 25.0, 1e-9);
    assert_near(&estimate["damping_ratio"], 0.03, 1e-9);
}

#[test]
fn a_fault_leaves_its_trace() {
    let daemon = Daemon::enabled("state.directory = 'state'");
    daemon.call(
        "POST /v1/sim/faults",
        &json!({"kind": "drive_fault"}).to_string(),
    );
    daemon.advance(2000);
    let trace = eventually("the fault's trace", || {
        std::fs::read_dir(daemon.directory.0.path().join("state"))
            .ok()?
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .find(|name| name.starts_with("fault-") && name.ends_with(".csv"))
            .map(|name| daemon.directory.read(&format!("state/{name}")))
            .filter(|trace| trace.lines().count() > 2)
    });
    assert_columns(&trace, TRACE_COLUMNS);
}
