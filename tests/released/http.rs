//! Routes, keys, status and error codes, events, metrics and traces.
//! [`Daemon::call`] checks the keys and types of every answer.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use crate::harness::*;
use crate::schema::{RELEASED, assert_is};

#[track_caller]
fn assert_error((status, answer): (u16, Value), expected_status: u16, code: &str) {
    assert_is("ErrorBody", &answer);
    assert_eq!(
        (status, answer["error"]["code"].as_str()),
        (expected_status, Some(code)),
        "{answer}"
    );
}

/// The values of all the enumerations in an OpenAPI description.
fn enumerated(value: &Value) -> Vec<&Value> {
    match value {
        Value::Object(fields) => {
            let own = value["enum"].as_array().into_iter().flatten();
            own.chain(fields.values().flat_map(enumerated)).collect()
        }
        Value::Array(items) => items.iter().flat_map(enumerated).collect(),
        _ => Vec::new(),
    }
}

#[test]
fn the_description_keeps_every_route_state_and_error_code() {
    let daemon = Daemon::start("");
    let today: Value = serde_json::from_str(&daemon.text("/openapi.json")).unwrap();
    for (path, methods) in RELEASED["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            assert!(today["paths"][path][method].is_object(), "{method} {path}");
        }
    }
    let names = enumerated(&today);
    for name in enumerated(&RELEASED) {
        assert!(names.contains(&name), "{name}");
    }
    assert!(daemon.text("/").contains("<html"));
}

#[test]
fn commands_answer_with_the_state_that_they_reach() {
    let daemon = Daemon::start("drive.homing.method = 37");
    for (command, state) in [
        ("enable", "standstill"),
        ("home", "standstill"),
        ("halt", "standstill"),
        ("stop", "stopping"),
        ("reset", "standstill"),
        ("disable", "disabled"),
    ] {
        let status = daemon.call(&format!("POST /v1/{command}"), "");
        assert_eq!(status["state"], state, "{command}");
        assert_eq!(status["locked"], command == "stop", "{command}");
        assert_eq!(status["referenced"], command != "enable", "{command}");
    }
    assert_eq!(
        daemon.call("GET /v1/status", "")["base_signal"],
        "displacement"
    );
}

#[test]
fn moves_take_every_field_and_leave_records() {
    let mut daemon = Daemon::enabled("");
    let request = r#"{"position_m": 0.02, "id": "pick", "method": "zv", "mode": "buffered",
        "velocity_m_per_s": 1, "acceleration_m_per_s2": 10, "jerk_m_per_s3": 400}"#;
    let preview = daemon.call("POST /v1/plans", request);
    assert!(preview["jerk_steps"][0].is_object());
    let record = daemon.call("POST /v1/moves?wait=true", request);
    assert_eq!(
        [&record["id"], &record["state"], &record["method"]],
        ["pick", "done", "zv"]
    );
    assert_eq!(record["duration_s"], preview["duration_s"]);
    assert_eq!(
        daemon.call("POST /v1/moves", request)["started_s"],
        record["started_s"]
    );
    assert_eq!(daemon.call("GET /v1/moves/pick", "")["to_m"], 0.02);
    assert_eq!(daemon.call("GET /v1/moves", "")[0]["id"], "pick");
    let keys =
        "timestamp level id state distance_m to_m method duration_s planning_s resonance_revision";
    assert_keys(&daemon.logged("move"), keys);

    let relative = daemon.call("POST /v1/moves?wait=true", r#"{"distance_m": -0.005}"#);
    assert_near(&relative["to_m"], 0.015, 1e-9);
    assert!(relative["id"].as_str().unwrap().starts_with("auto-"));
    assert_eq!(
        daemon.call("POST /v1/jog", r#"{"distance_m": 0.001}"#)["state"],
        "done"
    );
    assert_near(&daemon.call("GET /v1/sim", "")["position_m"], 0.016, 1e-6);

    daemon.pause(true);
    daemon.call("POST /v1/moves", r#"{"position_m": 0.3, "id": "far"}"#);
    assert_eq!(daemon.advance(100)["running_move"], "far");
    daemon.call(
        "POST /v1/moves",
        r#"{"position_m": 0.1, "mode": "aborting"}"#,
    );
    daemon.pause(false);
    let far = eventually("the first move to end", || {
        Some(daemon.call("GET /v1/moves/far", "")).filter(|record| record["state"] == "aborted")
    });
    assert_eq!(far["error"]["code"], "superseded");
}

#[test]
fn the_estimate_is_set_in_either_form_and_probed() {
    let daemon = Daemon::enabled("");
    assert_eq!(daemon.call("GET /v1/resonance", "")["source"], "config");
    let spring = r#"{"stiffness_n_per_m": 14e6, "damping_ns_per_m": 4e3}"#;
    let estimate = daemon.call("PUT /v1/resonance", spring);
    assert_near(&estimate["stiffness_n_per_m"], 14e6, 1e-3);
    assert_eq!(estimate["source"], "external");
    let ringing = r#"{"frequency_hz": 27, "damping_ratio": 0.03, "frequency_uncertainty": 0.02}"#;
    let estimate = daemon.call("PUT /v1/resonance", ringing);
    assert_near(&estimate["frequency_hz"], 27.0, 1e-9);
    assert_eq!(estimate["frequency_uncertainty"], 0.02);
    assert_eq!(estimate["revision"], 3);

    daemon.call("PUT /v1/sim/resonance", spring);
    let probed = daemon.call("POST /v1/identify", "");
    assert_eq!(probed["source"], "probe");
    assert_near(&probed["stiffness_n_per_m"], 14e6, 0.2e6);
}

#[test]
fn refusals_keep_their_status_and_code() {
    let daemon = Daemon::start("axis.max_queued_moves = 1");
    let ask = |request, body| daemon.answer(request, &[], body);
    let submit = |body| ask("POST /v1/moves", body);
    let step = r#"{"distance_m": 0.01}"#;
    assert_error(submit(step), 409, "not_enabled");
    daemon.call("POST /v1/enable", "");
    assert_error(submit("{"), 400, "invalid_request");
    assert_error(
        submit(r#"{"position_m": 0, "colour": 1}"#),
        400,
        "invalid_request",
    );
    assert_error(ask("DELETE /v1/status", ""), 405, "invalid_request");
    assert_error(submit(r#"{"position_m": 0.6}"#), 422, "out_of_travel");
    assert_error(
        submit(r#"{"position_m": 0.1, "velocity_m_per_s": 2}"#),
        422,
        "invalid_limits",
    );
    assert_error(
        ask("PUT /v1/resonance", r#"{"frequency_hz": -1}"#),
        422,
        "invalid_resonance",
    );
    assert_error(ask("GET /v1/moves/none", ""), 404, "not_found");
    assert_error(ask("GET /v1/none", ""), 404, "not_found");
    assert_error(ask("POST /v1/home", ""), 409, "not_supported");
    let long = " ".repeat(17 << 10);
    assert_error(submit(&long), 413, "too_large");
    let foreign = [("Origin", "http://other.example")];
    assert_error(
        daemon.answer("POST /v1/halt", &foreign, ""),
        403,
        "forbidden",
    );

    daemon.call("POST /v1/stop", "");
    assert_error(submit(step), 409, "stop_locked");
    daemon.call("POST /v1/reset", "");

    let other = [("Stillpoint-Client", "other")];
    let status = daemon.call("PUT /v1/control", r#"{"lease_s": 600}"#);
    assert_eq!(status["controlled_by"], "http:127.0.0.1");
    assert_error(
        daemon.answer("POST /v1/moves", &other, step),
        409,
        "not_in_control",
    );
    assert!(daemon.call("DELETE /v1/control", "")["controlled_by"].is_null());

    daemon.pause(true);
    daemon.call("POST /v1/moves", r#"{"position_m": 0.3, "id": "a"}"#);
    daemon.advance(10);
    assert_error(
        submit(r#"{"position_m": 0.2, "id": "a"}"#),
        409,
        "id_conflict",
    );
    assert_error(ask("POST /v1/identify", ""), 409, "busy");
    daemon.call("POST /v1/moves", step);
    assert_error(submit(step), 429, "queue_full");
    daemon.call("POST /v1/sim/faults", r#"{"kind": "drive_fault"}"#);
    daemon.advance(2000);
    assert_error(submit(step), 409, "error_stop");
    assert_eq!(daemon.call("GET /v1/moves/a", "")["state"], "failed");
    assert_eq!(
        daemon.call("GET /v1/faults", "")[0]["error"]["code"],
        "drive_fault"
    );
}

#[test]
fn a_token_is_sent_as_a_bearer_s() {
    let daemon = Daemon::start("http.token_file = 'token'");
    assert_error(
        daemon.answer("GET /v1/status", &[], ""),
        401,
        "unauthorized",
    );
    let bearer = format!("Bearer {TOKEN}");
    assert_eq!(
        daemon
            .answer("GET /v1/status", &[("Authorization", &bearer)], "")
            .0,
        200
    );
}

#[test]
fn every_kind_of_fault_can_be_injected() {
    let daemon = Daemon::start("");
    let lasting = "drop_frames late_frames duplicate_frames truncate_frames jam push sensor_dead \
        sensor_saturated sensor_clipped sensor_noisy stall link_down power_cycle";
    let requests = lasting
        .split(' ')
        .map(|kind| json!({"kind": kind, "cycles": 1}));
    let once = ["safe_op", "drive_fault", "emergency", "knock"].map(|kind| json!({"kind": kind}));
    for request in requests.chain(once) {
        assert_eq!(
            daemon.call("POST /v1/sim/faults", &request.to_string())["kind"],
            request["kind"]
        );
    }
}

#[test]
fn events_keep_their_names_and_keys() {
    let daemon = Daemon::start("");
    let stream = daemon
        .send("GET /v1/events", &[], "")
        .into_body()
        .into_reader();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    let mut next = |name: &str| -> Value {
        let mut field = |prefix: &str, value: &str| {
            lines.find_map(|line| {
                let rest = line.strip_prefix(prefix)?.trim();
                (value.is_empty() || rest == value).then(|| rest.to_owned())
            })
        };
        field("event:", name).unwrap();
        serde_json::from_str(&field("data:", "").unwrap()).unwrap()
    };
    assert_is("Status", &next("status"));
    daemon.call("POST /v1/enable", "");
    while next("state")["state"] != "standstill" {}
    daemon.call("POST /v1/moves?wait=true", r#"{"position_m": 0.001}"#);
    assert_is("MoveRecord", &next("move"));
    daemon.call("PUT /v1/resonance", r#"{"frequency_hz": 27}"#);
    assert_is("ResonanceView", &next("resonance"));
    daemon.call("POST /v1/sim/faults", r#"{"kind": "drive_fault"}"#);
    daemon.advance(100);
    assert_is("FaultRecord", &next("fault"));
}

#[test]
fn metrics_and_traces_keep_their_names() {
    let daemon = Daemon::enabled("");
    daemon.call("POST /v1/moves?wait=true", r#"{"position_m": 0.128}"#);
    let now_s = daemon.advance(1000)["bus"]["time_s"].as_f64().unwrap();
    eventually("the residual", || {
        daemon.advance(10)["measured_residual_m"].as_f64()
    });

    let metrics = daemon.text("/metrics");
    let assert_series = |name: &str, label: &str| {
        let is_it = |line: &str| {
            line.split(['{', ' ']).next() == Some(&format!("stillpoint_{name}"))
                && line.contains(label)
        };
        assert!(
            metrics.lines().any(is_it),
            "{name} {label} is missing from {metrics}"
        );
    };
    let plain = "position_meters queued_moves bus_online resonance_frequency_hertz \
        resonance_damping_ratio resonance_revision measured_residual_meters cycles_total \
        lost_frames_total working_counter_errors_total missed_cycles_total faults_total \
        moves_above_tolerance_total estimates_rejected_total solver_runs_total";
    plain.split(' ').for_each(|name| assert_series(name, ""));
    for (name, label, values) in [
        (
            "state",
            "state",
            "offline disabled homing standstill moving stopping error_stop",
        ),
        ("moves_total", "state", "done aborted failed"),
        ("cycle_lateness_seconds", "percentile", "50 99 99.9 100"),
        ("cycle_work_seconds", "percentile", "50 99 99.9 100"),
    ] {
        for value in values.split(' ') {
            assert_series(name, &format!("{label}=\"{value}\""));
        }
    }

    for (path, columns) in [
        ("/v1/trace", TRACE_COLUMNS),
        ("/v1/sim/trace", "t_s,target_m,position_m,base_m"),
    ] {
        assert_columns(&daemon.text(path), columns);
        let part = daemon.text(&format!(
            "{path}?from_s={}&to_s={}",
            now_s - 0.2,
            now_s - 0.1
        ));
        assert!(
            (245..=255).contains(&part.lines().count()),
            "{path}: {part}"
        );
    }
}
