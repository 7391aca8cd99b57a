//! Bad input gets an error that names the cause, and changes nothing.

use serde_json::json;

use crate::harness::*;

#[test]
fn wrong_requests_name_their_cause_and_change_nothing() {
    let daemon = Daemon::enabled("");
    let before = daemon.status();
    let nested = format!("{{\"position_m\": {}}}", "[".repeat(5000));
    let huge = format!("{{\"id\": \"{}\"}}", "x".repeat(20_000));
    let moves = [
        (
            r#"{"position_m": 0.6}"#,
            "out_of_travel: the target, 0.6 m, is outside the travel, -0.1 to 0.5 m",
        ),
        (r#"{"distance_m": -1e300}"#, "out_of_travel"),
        (r#"{"position_m": 1e999}"#, "must be finite"),
        (r#"{"position_m": NaN}"#, "must be finite"),
        (r#"{"position_m": "0.1"}"#, "position_m: invalid type"),
        (r#"{"position_m": 0.1, "distance_m": 0.1}"#, "exactly one"),
        (
            r#"{"position_m": 0.1, "position_m": 0.2}"#,
            "duplicate field",
        ),
        (r#"{"position_m": 0.1} {}"#, "trailing"),
        (r#"{"postion_m": 0.1}"#, "did you mean `position_m`"),
        (r#"{"position_m": 0.1, "method": "ocpj"}"#, "ocp-j"),
        (
            r#"{"position_m": 0.1, "mode": "abort"}"#,
            "did you mean `aborting`",
        ),
        (
            r#"{"position_m": 0.1, "velocity_m_per_s": 2}"#,
            "invalid_limits: velocity_m_per_s is 2.0",
        ),
        (
            r#"{"position_m": 0.1, "jerk_m_per_s3": 0}"#,
            "invalid_limits",
        ),
        (
            r#"{"position_m": 0.1, "acceleration_m_per_s2": 1e-300}"#,
            "invalid_limits",
        ),
        (r#"{"position_m": 0.1, "id": ""}"#, "1 to 128"),
        (
            r#"{"position_m": 0.1, "id": "a\nERROR forged"}"#,
            "printable",
        ),
        ("[0.1]", "JSON object"),
        ("", "exactly one"),
        (&nested, "invalid type"),
        (&huge, "too_large"),
    ];
    for (body, cause) in moves {
        let error = daemon.refused("POST", "/v1/moves", body);
        assert!(error.contains(cause), "{body:.60}: {error}");
    }
    for (body, cause) in [
        (
            r#"{"stiffness_n_per_m": -1, "damping_ns_per_m": 5e3}"#,
            "stiffness_n_per_m is -1.0",
        ),
        (
            r#"{"stiffness_n_per_m": 15e6, "damping_ns_per_m": 1e6}"#,
            "critical",
        ),
        (
            r#"{"stiffness_n_per_m": 1e300, "damping_ns_per_m": 0}"#,
            "invalid_resonance",
        ),
        (
            r#"{"stiffness_n_per_m": 15e6, "frequency_hz": 20}"#,
            "either",
        ),
        (
            r#"{"frequency_hz": 20, "frequency_uncertainty": 2}"#,
            "from 0.0 to 0.5",
        ),
        ("{}", "either"),
    ] {
        let error = daemon.refused("PUT", "/v1/resonance", body);
        assert!(error.contains(cause), "{body}: {error}");
    }
    for (method, path, body, cause) in [
        (
            "POST",
            "/v1/moves?wait=maybe",
            r#"{"position_m": 0.1}"#,
            "wait",
        ),
        ("POST", "/v1/reset", r#"{"now": true}"#, "now"),
        (
            "POST",
            "/v1/jog",
            r#"{"distance_m": 0.2}"#,
            "jog_max_distance_m",
        ),
        ("GET", "/v1/enable", "", "does not take GET"),
        ("GET", "/v2/status", "", "no route"),
        ("GET", "/v1/trace?from_s=NaN", "", "must be finite"),
        ("GET", "/v1/sim/trace?form_s=1", "", "did you mean `from_s`"),
        ("POST", "/v1/moves?wait=1", "{}", "invalid_request: wait: "),
        ("POST", "/v1/home", "", "not_supported"),
        ("GET", "/v1/moves/%FF", "", "UTF-8"),
        ("PUT", "/v1/control", r#"{"lease_s": -1}"#, "lease_s"),
        (
            "PUT",
            "/v1/sim/resonance",
            r#"{"stiffness_n_per_m": 0, "damping_ns_per_m": 0}"#,
            "stiffness",
        ),
        (
            "POST",
            "/v1/sim/faults",
            r#"{"kind": "drop_frame"}"#,
            "drop_frames",
        ),
    ] {
        let error = daemon.refused(method, path, body);
        assert!(error.contains(cause), "{path}: {error}");
    }
    daemon.advance(100);
    let after = daemon.status();
    for key in ["state", "position_m", "resonance", "totals", "queued_moves"] {
        assert_eq!(after[key], before[key], "{key}");
    }
}

#[test]
fn a_disabled_axis_refuses_to_move() {
    let daemon = Daemon::start("");
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "not_enabled");
    daemon.assert_refuses("/v1/jog", json!({ "distance_m": 0.001 }), "not_enabled");
    daemon.assert_refuses("/v1/identify", json!({}), "not_enabled");
    daemon.act("enable");
    assert_eq!(daemon.advance(1000)["position_m"], 0.0);
}

#[test]
fn a_full_queue_refuses_the_next_move_and_keeps_the_others() {
    let daemon = Daemon::enabled("axis.max_queued_moves = 3");
    daemon.pause();
    daemon.queue("running", 0.1);
    daemon.advance(10);
    for id in ["a", "b", "c"] {
        daemon.post("/v1/moves", json!({ "id": id, "distance_m": 0.01 }));
    }
    daemon.assert_refuses("/v1/moves", json!({ "distance_m": 0.01 }), "queue_full");
    // A refused aborting move must not halt anything either.
    daemon.assert_refuses(
        "/v1/moves",
        json!({ "position_m": 9, "mode": "aborting" }),
        "out_of_travel",
    );
    assert_eq!(daemon.advance(2000)["position_m"], 0.13);
}

#[test]
fn mangled_requests_never_harm_the_daemon() {
    let daemon = Daemon::start("");
    let mut random = fastrand::Rng::with_seed(7);
    let pieces = [
        "0",
        "-0.0",
        "1e-320",
        "1e308",
        "0.1",
        "1e-9",
        "null",
        "\"ocp-s\"",
        "\"zvd\"",
        "true",
        "{}",
        "\"\\u0000\"",
    ];
    let keys = [
        "position_m",
        "distance_m",
        "method",
        "velocity_m_per_s",
        "acceleration_m_per_s2",
        "jerk_m_per_s3",
        "stiffness_n_per_m",
        "damping_ns_per_m",
        "frequency_hz",
        "damping_ratio",
    ];
    let mut accepted = 0;
    for _ in 0..3000 {
        let fields: Vec<_> = (0..random.usize(1..3))
            .map(|_| {
                format!(
                    "\"{}\": {}",
                    random.choice(keys).unwrap(),
                    random.choice(pieces).unwrap()
                )
            })
            .collect();
        let (method, path) = random
            .choice([("POST", "/v1/plans"), ("PUT", "/v1/resonance")])
            .unwrap();
        let (status, answer) = daemon.request(method, path, &format!("{{{}}}", fields.join(",")));
        assert!(status < 500, "{fields:?}: {answer}");
        accepted += usize::from(status == 200);
    }
    assert!(accepted > 20);
    assert_eq!(daemon.status()["state"], "disabled");
}
