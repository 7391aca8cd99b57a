//! The routes for several axes, and the commands and fields that came with them.
//! [`Daemon::ask`] checks the keys and types of every answer.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::harness::*;

const MOVE: &str = "POST /v1/moves?wait=true";

#[test]
fn a_command_is_for_one_axis_or_for_all() {
    let daemon = gantry("axes.y.drive.homing.method = 37");
    assert_eq!(daemon.ask("GET /v1/axes", ""), json!(["x", "y", "z"]));
    let status = daemon.ask("GET /v1/status", "");
    assert_is("MachineStatus", &status);
    assert_is("Status", &status["axes"]["z"]);
    for (command, states) in [
        ("axes/y/enable", ["disabled", "standstill", "disabled"]),
        ("enable", ["standstill"; 3]),
        ("axes/y/home", ["standstill"; 3]),
        ("axes/z/stop", ["standstill", "standstill", "stopping"]),
        ("axes/z/reset", ["standstill"; 3]),
        ("axes/x/halt", ["standstill"; 3]),
        ("halt", ["standstill"; 3]),
        ("stop", ["stopping"; 3]),
        ("reset", ["standstill"; 3]),
        ("axes/x/disable", ["disabled", "standstill", "standstill"]),
        ("disable", ["disabled"; 3]),
    ] {
        let answer = daemon.ask(&format!("POST /v1/{command}"), "");
        let is_for_one = command.contains('/');
        assert_is(
            if is_for_one {
                "Status"
            } else {
                "MachineStatus"
            },
            &answer,
        );
        assert_eq!(daemon.each("state"), states, "{command}");
    }
    assert_eq!(daemon.each("axis"), ["x", "y", "z"]);
    assert_eq!(daemon.refusal("POST /v1/home", ""), "400 invalid_request");
    assert_eq!(daemon.refusal("GET /v1/axes/w/status", ""), "404 not_found");

    let claim = r#"{"lease_s": 600, "heartbeat_timeout_s": 600}"#;
    daemon.ask("PUT /v1/axes/y/control", claim);
    let held = || daemon.each("controlled_by").map(|it| it.is_string());
    assert_eq!(held(), [false, true, false]);
    daemon.ask("DELETE /v1/control", "");
    assert_eq!(held(), [false; 3]);
}

#[test]
fn a_config_without_axes_is_one_axis_named_x() {
    let daemon = Daemon::enabled("");
    assert_eq!(daemon.ask("GET /v1/axes", ""), json!(["x"]));
    assert_is("Status", &daemon.ask("GET /v1/status", ""));
    let record = daemon.ask(MOVE, r#"{"positions_m": {"x": 0.01}}"#);
    assert_eq!(record["to_m"], 0.01);
    assert_eq!(daemon.ask("GET /v1/axes/x/status", "")["target_m"], 0.01);
}

#[test]
fn joint_moves_take_every_field_and_leave_records() {
    let daemon = enabled_gantry("");
    let request = json!({"positions_m": {"x": 0.04, "y": 0.03}, "path": "line", "id": "place",
        "run": daemon.ask("GET /v1/status", "")["run"], "until": "still", "method": "zv"});
    let request = request.to_string();
    assert_near(
        &daemon.ask("POST /v1/plans", &request)["distance_m"],
        0.05,
        1e-9,
    );
    let record = daemon.ask(MOVE, &request);
    assert_eq!(
        ["state", "kind", "path", "client"].map(|key| &record[key]),
        ["done", "move", "line", "http:127.0.0.1"]
    );
    assert_is("LegRecord", &record["axes"]["y"]);
    assert_eq!(record["axes"]["y"]["to_m"], 0.03);
    let repeat = daemon.send(MOVE, &[], &request);
    assert_eq!(repeat.headers()["Stillpoint-Repeat"], "true");
    assert_eq!(daemon.ask("GET /v1/axes/y/moves/place", "")["id"], "place");

    let free =
        r#"{"distances_m": {"y": -0.01, "z": 0.02}, "path": "free", "until": "in_position"}"#;
    assert_eq!(daemon.ask(MOVE, free)["path"], "free");
    let alone = r#"{"position_m": 0.01}"#;
    daemon.ask("POST /v1/axes/x/plans", alone);
    daemon.ask("POST /v1/axes/x/moves?wait=true", alone);
    daemon.assert_targets([0.01, 0.02, 0.02]);
    assert_near(
        &daemon.ask("GET /v1/axes/z/sim", "")["position_m"],
        0.02,
        1e-6,
    );
    let count = |request| daemon.ask(request, "").as_array().unwrap().len();
    assert_eq!(
        [count("GET /v1/moves"), count("GET /v1/axes/z/moves")],
        [3, 1]
    );
    assert_columns(&daemon.text("/v1/axes/y/trace"), TRACE_COLUMNS);
    assert_columns(
        &daemon.text("/v1/axes/y/sim/trace"),
        "t_s,target_m,position_m,base_m",
    );

    for (body, refusal) in [
        (alone, "400 invalid_request"),
        (r#"{"positions_m": {"x": 0, "z": 1}}"#, "422 out_of_travel"),
        (r#"{"positions_m": {"x": 0}, "run": "0"}"#, "409 restarted"),
    ] {
        assert_eq!(daemon.refusal(MOVE, body), refusal);
    }
}

#[test]
fn the_override_pauses_and_a_halt_or_stop_takes_limits() {
    let daemon = enabled_gantry("");
    daemon.ask("PUT /v1/override", r#"{"factor": 0.5}"#);
    daemon.ask("PUT /v1/axes/z/override", r#"{"factor": 0}"#);
    assert_eq!(daemon.each("override"), [0.5, 0.5, 0.0]);
    daemon.hold_clock(true);
    daemon.ask("POST /v1/axes/z/moves", r#"{"position_m": 0.01}"#);
    daemon.run_for(500);
    daemon.assert_targets([0.0; 3]);

    for (command, code) in [("halt", "halted"), ("stop", "stopped")] {
        let slow = json!({"position_m": 0.5, "velocity_m_per_s": 0.001, "id": command});
        daemon.hold_clock(true);
        daemon.ask("POST /v1/axes/x/moves", &slow.to_string());
        daemon.run_for(500);
        assert_near(&daemon.each("velocity_m_per_s")[0], 0.0005, 3e-5);
        daemon.hold_clock(false);
        let limits = r#"{"acceleration_m_per_s2": 10, "jerk_m_per_s3": 400}"#;
        daemon.ask(&format!("POST /v1/axes/x/{command}"), limits);
        let record = daemon.ask(&format!("GET /v1/axes/x/moves/{command}"), "");
        assert_eq!(record["error"]["code"], code);
        assert_eq!(record["stopped_at_m"], daemon.each("target_m")[0]);
    }
}

#[test]
fn a_jog_is_held_by_sending_the_same_request_again() {
    let daemon = enabled_gantry("axes.y.jog_timeout_ms = 5000");
    let jog = |body| daemon.ask("POST /v1/axes/y/jog", body);
    let step = jog(r#"{"distance_m": 0.001, "velocity_m_per_s": 0.02}"#);
    assert_eq!([&step["kind"], &step["state"]], ["jog", "done"]);
    daemon.hold_clock(true);
    let held = r#"{"velocity_m_per_s": -0.001}"#;
    let id = jog(held)["id"].clone();
    daemon.run_for(500);
    assert_eq!(jog(held)["id"], id);
    assert_near(&daemon.each("velocity_m_per_s")[1], -0.001, 3e-5);
    daemon.hold_clock(false);
    assert_eq!(jog(r#"{"velocity_m_per_s": 0}"#)["id"], id);
    assert_eq!(daemon.each("state"), ["standstill"; 3]);
}

#[test]
fn an_axis_is_given_a_position_a_model_and_objects() {
    let daemon = gantry("");
    daemon.run_for(2000);
    let status = daemon.ask("PUT /v1/axes/y/position", r#"{"position_m": 0.002}"#);
    assert_eq!(status["zero_counts"], -200_000);
    assert_near(&status["position_m"], 0.002, 1e-9);

    let lists = json!({"further_modes": [{"frequency_hz": 61.0, "damping_ratio": 0.02, "share": 0.5}],
        "servo_poles": [{"decay_per_s": 110.0, "share": 0.3}]});
    daemon.ask("PUT /v1/axes/y/resonance", &lists.to_string());
    let estimate = daemon.ask("GET /v1/axes/y/resonance", "");
    for list in ["further_modes", "servo_poles"] {
        assert_eq!(estimate[list], lists[list]);
    }
    let truth = json!({"stiffness_n_per_m": 14e6, "damping_ns_per_m": 4e3,
        "further_modes": lists["further_modes"]});
    let truth = daemon.ask("PUT /v1/axes/y/sim/resonance", &truth.to_string());
    assert_eq!(truth["further_modes"], lists["further_modes"]);

    let write = |body| daemon.ask("PUT /v1/axes/z/objects/0x6085", body);
    assert_eq!(
        write(r#"{"type": "u32", "value": 4e9}"#)["data"],
        "00286bee"
    );
    assert_eq!(write(r#"{"data": "005ed0b2"}"#)["value"], 3e9);
    let read = daemon.ask("GET /v1/axes/z/objects/0x6085:00?type=u32", "");
    assert_eq!(read["object"], "0x6085:00");
    assert_eq!(read["value"], 3e9);
    let missing = daemon.refusal("GET /v1/axes/z/objects/0x5FFF", "");
    assert_eq!(missing, "409 sdo_failed");
    write(r#"{"type": "u32", "value": 1000}"#);
    let enabling = daemon.refusal("POST /v1/axes/z/enable", "");
    assert_eq!(enabling, "409 quick_stop_too_slow");
}

#[test]
fn a_knock_is_settled_and_an_axis_probed() {
    let daemon = enabled_gantry("axes.x.estimator.enabled = true");
    assert_eq!(
        daemon.ask("POST /v1/axes/x/identify", "")["source"],
        "probe"
    );
    let inject = |fault: Value| {
        let (status, answer) = daemon.answer("POST /v1/axes/x/sim/faults", &[], &fault.to_string());
        assert_eq!((status, &answer["kind"]), (200, &fault["kind"]), "{answer}");
    };
    inject(json!({"kind": "knock", "amplitude_m": 20e-6, "mode": 0}));
    daemon.run_for(300);
    let record = daemon.ask("POST /v1/axes/x/settle", "");
    assert_eq!([&record["kind"], &record["state"]], ["settle", "done"]);
    for kind in ["warning", "sensor_frozen", "sensor_inverted", "sensor_hum"] {
        inject(json!({ "kind": kind }));
    }
}

#[test]
fn events_faults_and_metrics_name_their_axis() {
    let daemon = gantry("");
    let stream = daemon.send("GET /v1/axes/y/events", &[], "").into_body();
    let mut lines = BufReader::new(stream.into_reader())
        .lines()
        .map(Result::unwrap);
    let mut next = |name: &str| -> Value {
        lines.find(|line| line.strip_prefix("event:").map(str::trim) == Some(name));
        let data = lines.find(|line| line.starts_with("data:")).unwrap();
        serde_json::from_str(&data["data:".len()..]).unwrap()
    };
    assert_eq!(next("status")["axis"], "y");
    daemon.ask("POST /v1/enable", "");
    assert_eq!(next("state")["axis"], "y");
    daemon.ask("PUT /v1/axes/y/resonance", r#"{"frequency_hz": 36}"#);
    assert_eq!(next("resonance")["axis"], "y");
    daemon.answer(
        "POST /v1/axes/y/sim/faults",
        &[],
        r#"{"kind": "drive_fault"}"#,
    );
    let status = daemon.run_for(2000);
    assert_eq!(status["state"], "error_stop");
    assert_eq!(status["error"]["code"], "drive_fault");
    assert_eq!(next("fault")["axis"], "y");
    assert_eq!(daemon.ask("GET /v1/faults", "")[0]["axis"], "y");
    assert_eq!(daemon.ask("GET /v1/axes/x/faults", ""), json!([]));

    let mode = r#"{"further_modes": [{"frequency_hz": 80, "damping_ratio": 0.02, "share": 0.5}]}"#;
    daemon.ask("PUT /v1/axes/z/resonance", mode);
    let metrics = daemon.text("/metrics");
    let names = "position_meters state override_ratio sensor_in_doubt further_mode_frequency_hertz";
    for name in names.split(' ') {
        let series = format!("stillpoint_{name}{{");
        let is_it = |line: &str| line.starts_with(&series) && line.contains("axis=\"z\"");
        assert!(
            metrics.lines().any(is_it),
            "{name} is missing from {metrics}"
        );
    }
}
