//! The state directory.

use std::fs;
use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::*;

/// What format version 1 looks like. Every later release has to open it.
const VERSION_1: &str = r#"{
  "version": 1,
  "stiffness_n_per_m": 13000000.0,
  "damping_ns_per_m": 4500.0,
  "frequency_uncertainty": 0.002,
  "source": "probe",
  "revision": 7,
  "time": "2026-01-02T03:04:05.678Z",
  "commissioned": {
    "slider_mass_kg": 25.0,
    "base_mass_kg": 500.0,
    "stiffness_n_per_m": 15000000.0,
    "damping_ns_per_m": 5000.0
  }
}"#;

fn start(directory: &Path, changes: &str) -> Daemon {
    Daemon::start(&format!("state.directory = {directory:?}\n{changes}"))
}

fn names_in(directory: &Path, prefix: &str) -> Vec<String> {
    let names = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.starts_with(prefix)).collect()
}

fn saved(directory: &Path) -> Option<Value> {
    Some(serde_json::from_slice(&fs::read(directory.join("resonance.json")).ok()?).unwrap())
}

#[test]
fn an_estimate_survives_a_kill_with_its_source_and_time() {
    let state = tempfile::tempdir().unwrap();
    let daemon = start(state.path(), "");
    let estimate = daemon.put(
        "/v1/resonance",
        json!({ "stiffness_n_per_m": 12.345e6, "damping_ns_per_m": 4e3 }),
    );
    eventually("the file", || saved(state.path()));
    drop(daemon);
    assert_eq!(start(state.path(), "").get("/v1/resonance"), estimate);
}

#[test]
fn format_version_1_opens_whole_beside_an_unfinished_write() {
    let state = tempfile::tempdir().unwrap();
    fs::write(state.path().join("resonance.json"), VERSION_1).unwrap();
    fs::write(state.path().join("unfinished.tmp"), &VERSION_1[..40]).unwrap();
    let estimate = start(state.path(), "").get("/v1/resonance");
    let stored: Value = serde_json::from_str(VERSION_1).unwrap();
    for key in [
        "stiffness_n_per_m",
        "damping_ns_per_m",
        "frequency_uncertainty",
        "source",
        "revision",
        "time",
    ] {
        assert_eq!(estimate[key], stored[key], "{key}");
    }
}

#[test]
fn a_kill_in_the_middle_of_writing_leaves_a_whole_file() {
    let state = tempfile::tempdir().unwrap();
    fs::write(state.path().join("resonance.json"), VERSION_1).unwrap();
    for delay_us in (0..8).map(|step| 150 * step) {
        let daemon = start(state.path(), "");
        assert_ne!(daemon.get("/v1/resonance")["source"], "config");
        let mut stream = std::net::TcpStream::connect(&daemon.address).unwrap();
        let request =
            "PUT /v1/resonance HTTP/1.1\r\ncontent-length: 20\r\n\r\n{\"frequency_hz\": 25}";
        std::io::Write::write_all(&mut stream, request.repeat(6).as_bytes()).unwrap();
        std::thread::sleep(std::time::Duration::from_micros(delay_us));
    }
    assert_eq!(names_in(state.path(), "resonance"), ["resonance.json"]);
}

#[test]
fn a_damaged_file_is_set_aside_with_a_warning() {
    let impossible = VERSION_1.replace("13000000.0", "-1");
    let newer = VERSION_1.replace("\"version\": 1", "\"version\": 3");
    for damaged in ["", &VERSION_1[..100], "\0\0\0\0", &impossible, &newer] {
        let state = tempfile::tempdir().unwrap();
        fs::write(state.path().join("resonance.json"), damaged).unwrap();
        let daemon = start(state.path(), "");
        assert!(daemon.wait_for_log("is damaged").contains("WARN"));
        assert_eq!(daemon.get("/v1/resonance")["source"], "config");
        daemon.put("/v1/resonance", json!({ "frequency_hz": 25 }));
        let aside = names_in(state.path(), "resonance.damaged");
        assert_eq!(
            fs::read_to_string(state.path().join(&aside[0])).unwrap(),
            damaged
        );
    }
}

#[test]
fn an_edited_resonance_in_the_config_wins_for_good() {
    let state = tempfile::tempdir().unwrap();
    fs::write(state.path().join("resonance.json"), VERSION_1).unwrap();
    let daemon = start(state.path(), "resonance.stiffness_n_per_m = 16e6");
    assert_eq!(daemon.get("/v1/resonance")["stiffness_n_per_m"], 16e6);
    eventually("the file", || {
        saved(state.path()).filter(|saved| saved["source"] == "config")
    });
    drop(daemon);
    assert_eq!(
        start(state.path(), "").get("/v1/resonance")["stiffness_n_per_m"],
        15e6
    );
}

#[test]
fn writes_are_rationed_and_the_last_estimate_is_saved_on_the_way_out() {
    let state = tempfile::tempdir().unwrap();
    let mut daemon = start(state.path(), "");
    for step in 0..100 {
        daemon.put("/v1/resonance", json!({ "frequency_hz": 20 + step }));
    }
    assert!(number(&eventually("the file", || saved(state.path()))["revision"]) < 100.0);
    daemon.signal(Signal::TERM);
    assert!(daemon.wait_for_exit().success());
    assert_eq!(saved(state.path()).unwrap()["revision"], 101);
}

#[test]
fn a_fault_leaves_the_cycles_before_it_and_old_traces_make_room() {
    let state = tempfile::tempdir().unwrap();
    for day in 1..=25 {
        fs::write(
            state
                .path()
                .join(format!("fault-2020-01-{day:02}T000000.000Z.csv")),
            "",
        )
        .unwrap();
    }
    let daemon = start(state.path(), "");
    daemon.act("enable");
    daemon.move_to(0.1);
    daemon.advance(10_000);
    daemon.inject("drive_fault", 1);
    daemon.advance(10);
    daemon.wait_for_log("saved the cycles before the fault");
    let mut traces = names_in(state.path(), "fault-");
    traces.sort();
    assert_eq!(
        (traces.len(), traces[0].as_str()),
        (20, "fault-2020-01-07T000000.000Z.csv")
    );
    let trace = fs::read_to_string(state.path().join(&traces[19])).unwrap();
    assert!(trace.starts_with("t_s,target_m,position_m") && trace.lines().count() > 7400);
}

#[test]
fn a_small_correction_of_a_mass_keeps_a_measured_estimate() {
    let daemon = Daemon::start("");
    daemon.put("/v1/resonance", json!({ "frequency_hz": 25 }));
    for (mass_kg, velocity, source) in [(25.1, 1.4, "external"), (50.0, 1.3, "config")] {
        let edit =
            format!("resonance.slider_mass_kg = {mass_kg}\nlimits.velocity_m_per_s = {velocity}");
        std::fs::write(daemon.path("config.toml"), config(PICK_AND_PLACE, &edit)).unwrap();
        daemon.signal(Signal::HUP);
        let is_reloaded =
            |status: &serde_json::Value| status["limits"]["velocity_m_per_s"] == velocity;
        let estimate =
            &eventually("the reload", || Some(daemon.status()).filter(is_reloaded))["resonance"];
        assert_eq!(estimate["source"], source);
        assert_eq!(
            (number(&estimate["frequency_hz"]) - 25.0).abs() < 1e-9,
            source == "external"
        );
    }
}
