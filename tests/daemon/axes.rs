//! Several axes on one bus, and the moves that they make together.

mod faults;
mod lines;

use serde_json::{Value, json};

use crate::harness::*;

pub const GANTRY: &str = include_str!("../../config/gantry.toml");
const NAMES: [&str; 3] = ["x", "y", "z"];
const STILL_M: f64 = 0.05e-6;

fn gantry(changes: &str) -> Daemon {
    let methods = NAMES
        .map(|name| format!("axes.{name}.method = 'ocp-s'\n"))
        .concat();
    let daemon = Daemon::start_on(GANTRY, &(methods + changes));
    assert_eq!(daemon.act("enable")["state"], "standstill");
    daemon.pause();
    daemon
}

fn truth(daemon: &Daemon, axis: &str, key: &str) -> f64 {
    number(&daemon.get(&format!("/v1/axes/{axis}/sim"))[key])
}

/// Each cycle's setpoint, as the daemon sent it.
fn targets_m(daemon: &Daemon, axis: &str) -> Vec<f64> {
    let (_, csv) = daemon.request("GET", &format!("/v1/axes/{axis}/trace"), "");
    csv.lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap())
        .collect()
}

#[track_caller]
fn assert_straight_and_still(daemon: &Daemon, to_m: [f64; 3]) {
    let [x, y, z] = NAMES.map(|axis| targets_m(daemon, axis));
    for (other, to_other_m) in [(y, to_m[1]), (z, to_m[2])] {
        for (x_m, other_m) in x.iter().zip(other) {
            assert!(
                (other_m - x_m * to_other_m / to_m[0]).abs() <= COUNT_M,
                "{x_m} m, {other_m} m"
            );
        }
    }
    let record = daemon.record("line");
    let most_m = if record["state"] == "done" {
        STILL_M
    } else {
        admitted_ringing_m(&record)
    };
    for axis in NAMES {
        assert!(
            truth(daemon, axis, "ringing_m") < most_m,
            "{axis} rings: {record}"
        );
        assert_eq!(truth(daemon, axis, "refusals"), 0.0);
    }
}

fn line(id: &str) -> Value {
    json!({ "id": id, "positions_m": { "x": 0.4, "y": 0.25, "z": -0.04 } })
}

fn ending(record: &Value) -> (&str, &str) {
    (
        record["state"].as_str().unwrap(),
        record["error"]["code"].as_str().unwrap_or(""),
    )
}

#[test]
fn a_line_is_straight_and_still_by_any_shaped_method_and_a_free_move_is_faster() {
    let mut line_s = f64::INFINITY;
    for method in ["ocp-j", "zv", "robust", "ocp-s"] {
        let daemon = gantry("");
        let mut request = line("line");
        request["method"] = json!(method);
        daemon.post("/v1/moves", request);
        let status = daemon.advance(1200);
        assert_eq!(
            (
                &status["axes"]["y"]["position_m"],
                ending(&daemon.record("line"))
            ),
            (&json!(0.25), ("done", ""))
        );
        assert_straight_and_still(&daemon, [0.4, 0.25, -0.04]);
        line_s = line_s.min(number(&daemon.record("line")["duration_s"]));
    }
    let daemon = gantry("");
    let mut request = line("free");
    request["path"] = json!("free");
    daemon.post("/v1/moves", request);
    daemon.advance(1200);
    let record = daemon.get("/v1/axes/z/moves/free");
    assert!(
        number(&record["duration_s"]) < line_s && number(&record["axes"]["z"]["duration_s"]) < 0.12,
        "{record}"
    );
    assert_eq!(daemon.get("/v1/axes"), json!(NAMES));
}

#[test]
fn a_halt_a_stop_and_the_override_keep_to_the_line() {
    for route in ["/v1/halt", "/v1/axes/z/stop"] {
        let daemon = gantry("");
        daemon.post("/v1/moves", line("line"));
        daemon.advance(200);
        for factor in [0.3, 0.0, 1.0] {
            daemon.put("/v1/axes/y/override", json!({ "factor": factor }));
            daemon.advance(if factor < 1.0 { 400 } else { 100 });
        }
        daemon.post(route, json!({}));
        let record = daemon.record("line");
        assert_eq!(record["state"], "aborted");
        assert!(
            number(&record["axes"]["x"]["stopped_at_m"]) < 0.35,
            "{record}"
        );
        assert_straight_and_still(&daemon, [0.4, 0.25, -0.04]);
        assert_eq!(daemon.status()["axes"]["x"]["locked"], false);
    }
}

#[test]
fn an_aborting_move_turns_in_flight_on_a_free_path_and_halts_first_on_a_line() {
    for (request, halts) in [
        (
            json!({ "positions_m": { "x": 0.1, "y": 0.2, "z": 0.0 }, "path": "free" }),
            false,
        ),
        (
            json!({ "positions_m": { "x": 0.32, "y": 0.2, "z": -0.032 } }),
            false,
        ),
        (
            json!({ "positions_m": { "x": 0.1, "y": 0.2, "z": 0.0 } }),
            true,
        ),
        (json!({ "positions_m": { "y": 0.2 } }), true),
    ] {
        let daemon = gantry("");
        daemon.post("/v1/moves", line("line"));
        daemon.advance(200);
        let mut request = request;
        (request["id"], request["mode"]) = (json!("new"), json!("aborting"));
        daemon.post("/v1/moves", request.clone());
        assert_eq!(
            daemon.advance(1400)["axes"]["y"]["position_m"],
            0.2,
            "{request}"
        );
        let (old, new) = (daemon.record("line"), daemon.record("new"));
        assert_eq!(
            (ending(&old), ending(&new)),
            (("aborted", "superseded"), ("done", ""))
        );
        assert_eq!(
            new["reason"]
                .as_str()
                .is_some_and(|reason| reason.contains("halts first")),
            halts,
            "{new}"
        );
        assert!(
            NAMES
                .iter()
                .all(|axis| truth(&daemon, axis, "ringing_m") < STILL_M),
            "{request}"
        );
    }
}

#[test]
fn each_axis_has_its_own_queue_ids_and_client_and_a_joint_move_waits_for_all() {
    let mut daemon = gantry("");
    daemon.post(
        "/v1/axes/x/moves",
        json!({ "id": "first", "position_m": 0.3 }),
    );
    daemon.post(
        "/v1/axes/y/moves",
        json!({ "id": "first", "position_m": 0.01 }),
    );
    daemon.post(
        "/v1/moves",
        json!({ "id": "joint", "distances_m": { "x": -0.1, "y": 0.05 } }),
    );
    daemon.headers = vec![("Stillpoint-Client", "other".into())];
    daemon.assert_refuses(
        "/v1/moves",
        json!({ "positions_m": { "z": 0.01, "y": 0.0 } }),
        "not_in_control",
    );
    daemon.post(
        "/v1/axes/z/moves",
        json!({ "id": "first", "position_m": 0.05 }),
    );
    let status = daemon.advance(1500);
    assert_eq!(
        NAMES.map(|axis| number(&status["axes"][axis]["position_m"])),
        [0.2, 0.06, 0.05]
    );

    let first = NAMES.map(|axis| daemon.get(&format!("/v1/axes/{axis}/moves/first")));
    assert!(
        first
            .iter()
            .all(|record| record["started_s"] == first[0]["started_s"])
    );
    let waited_s = number(&daemon.record("joint")["started_s"]) - number(&first[0]["started_s"]);
    assert_eq!((waited_s / CYCLE_S).round(), number(&first[0]["cycles"]));
    assert!(
        daemon
            .wait_for_log("move id=\"joint\"")
            .contains("axis=\"x\"")
    );
}

#[test]
fn a_refusal_for_one_axis_changes_nothing_on_any() {
    let daemon = gantry("");
    daemon.post(
        "/v1/axes/x/moves",
        json!({ "id": "running", "position_m": 0.3 }),
    );
    daemon.post("/v1/axes/z/disable", json!({}));
    for (body, cause) in [
        (
            r#"{"positions_m": {"x": 0.1, "y": 0.4}, "mode": "aborting"}"#,
            "out_of_travel: axis y",
        ),
        (
            r#"{"positions_m": {"x": 0.1, "z": 0.01}, "mode": "aborting"}"#,
            "not_enabled: axis z",
        ),
        (
            r#"{"positions_m": {"x": 0.1, "w": 0.1}}"#,
            "the axes are x, y, z",
        ),
        (r#"{"positions_m": {"x": 0.1, "x": 0.2}}"#, "twice"),
        (r#"{"positions_m": {}}"#, "no axis"),
        (r#"{"position_m": 0.1}"#, "for one axis"),
    ] {
        let refusal = daemon.refused("POST", "/v1/moves", body);
        assert!(refusal.contains(cause), "{body}: {refusal}");
    }
    assert!(
        daemon
            .refused("GET", "/v1/axes/w/status", "")
            .starts_with("not_found")
    );
    assert_eq!(daemon.advance(1000)["axes"]["x"]["position_m"], 0.3);
}

#[test]
fn a_joint_move_has_a_measured_residual_only_if_each_axis_has() {
    let daemon = gantry("axes.z.sensor.kind = 'none'");
    daemon.advance(500);
    daemon.resume();
    let seen = daemon.run(json!({ "positions_m": { "x": 0.1, "y": 0.1 } }));
    let partly = daemon.run(json!({ "positions_m": { "x": 0.0, "z": 0.05 } }));
    assert!(seen["measured_residual_m"].is_number() && partly["measured_residual_m"].is_null());
    assert!(partly["axes"]["x"]["measured_residual_m"].is_number());
}

#[test]
fn a_line_with_too_many_modes_is_refused_with_the_way_out() {
    let axis = |index: u32| {
        let mode = |hz: u32| {
            format!(
                "{{ frequency_hz = {}, damping_ratio = 0.02, share = 0.5 }}",
                hz + index
            )
        };
        format!(
            "[axes.a{index}]
             limits = {{ velocity_m_per_s = 1.5, acceleration_m_per_s2 = 20, jerk_m_per_s3 = 800 }}
             resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, frequency_hz = {}, damping_ratio = 0.03, further_modes = [{}] }}\n",
            25 + index,
            [44, 70, 110].map(mode).join(", ")
        )
    };
    let daemon = Daemon::start_on(&(0..4).map(axis).collect::<String>(), "");
    daemon.act("enable");
    let mut request = json!({ "positions_m": { "a0": 0.1, "a1": 0.1, "a2": 0.1, "a3": 0.1 } });
    let refusal = daemon.refused("POST", "/v1/moves", &request);
    assert!(
        refusal.contains("modes is 16 on this line, and 12 at most") && refusal.contains("free"),
        "{refusal}"
    );
    request["path"] = json!("free");
    daemon.run(request);
}

#[test]
fn an_axis_settles_while_another_still_rings() {
    let daemon = gantry("");
    daemon.advance(500);
    daemon.resume();
    daemon.run(json!({ "positions_m": { "x": 0.02, "y": 0.02 }, "method": "s-curve" }));
    assert_eq!(daemon.act("axes/x/settle")["state"], "done");
    assert!(truth(&daemon, "x", "ringing_m") < 0.5e-6 && truth(&daemon, "y", "ringing_m") > 1e-6);
}

#[test]
fn each_axis_saves_its_own_estimate() {
    let state = tempfile::tempdir().unwrap();
    let changes = format!("state.directory = '{}'", state.path().display());
    let modes = json!([{ "frequency_hz": 80.0, "damping_ratio": 0.02, "share": -0.4 }]);
    let poles = json!([{ "decay_per_s": 110.0, "share": 0.3 }]);
    let saved = gantry(&changes).put(
        "/v1/axes/y/resonance",
        json!({ "further_modes": modes, "servo_poles": poles }),
    );
    let daemon = gantry(&changes);
    assert_eq!(
        (daemon.get("/v1/axes/y/resonance"), &saved["further_modes"]),
        (saved.clone(), &modes)
    );
    assert_eq!(daemon.get("/v1/axes/x/resonance")["source"], "config");
}

#[test]
fn eight_axes_on_shared_drives_move_and_stop_together() {
    let axis = |index: usize| {
        let shared = if index % 2 == 1 {
            format!("sim.shares_drive_with = 'a{}'", index - 1)
        } else {
            String::new()
        };
        format!(
            "[axes.a{index}]\n{shared}
             limits = {{ velocity_m_per_s = 1.5, acceleration_m_per_s2 = 20, jerk_m_per_s3 = 800 }}
             resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, frequency_hz = {}, damping_ratio = 0.03 }}\n",
            25 + 8 * (index % 4)
        )
    };
    let daemon = Daemon::start_on(&(0..8).map(axis).collect::<String>(), "");
    daemon.act("enable");
    daemon.pause();
    for path in ["line", "free"] {
        let positions: serde_json::Map<_, _> = (0..8)
            .map(|index| {
                (
                    format!("a{index}"),
                    json!(if path == "line" { 0.3 } else { 0.0 } - 0.01 * f64::from(index)),
                )
            })
            .collect();
        daemon.post(
            "/v1/moves",
            json!({ "id": path, "positions_m": positions, "path": path }),
        );
        daemon.advance(150);
        daemon.act("stop");
        daemon.act("reset");
        for index in 0..8 {
            let name = format!("a{index}");
            let stopped_at_m = number(&daemon.record(path)["axes"][&name]["stopped_at_m"]);
            assert!((truth(&daemon, &name, "position_m") - stopped_at_m).abs() < 2.0 * COUNT_M);
            assert!(
                truth(&daemon, &name, "ringing_m") < admitted_ringing_m(&daemon.record(path)),
                "{path}: {name}"
            );
        }
    }
}

#[test]
fn check_names_the_axis_that_lacks_a_table() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("config.toml");
    std::fs::write(
        &path,
        include_str!("../../config/gantry.toml").to_owned() + "\n[axes.w]\n",
    )
    .unwrap();
    let mut check = std::process::Command::new(env!("CARGO_BIN_EXE_stillpoint"));
    let said = String::from_utf8(check.arg("check").arg(path).output().unwrap().stderr).unwrap();
    assert!(said.contains("axes.w lacks `limits`"), "{said}");
}
