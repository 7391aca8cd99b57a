//! How hard each kind of stop brakes, and what its answer may claim.

use serde_json::{Value, json};

use crate::harness::*;

/// A move with these caps, at the instant when it reaches 0.3 m/s. Gives its setpoint there.
fn gently_under_way(daemon: &Daemon, caps: &Value) -> f64 {
    let mut request = json!({ "id": "gentle", "position_m": 0.5 });
    request
        .as_object_mut()
        .unwrap()
        .extend(caps.as_object().unwrap().clone());
    daemon.move_to(-0.1);
    daemon.pause();
    daemon.post("/v1/moves", request);
    loop {
        let status = daemon.advance(25);
        if number(&status["velocity_m_per_s"]) >= 0.3 {
            return number(&status["target_m"]);
        }
    }
}

fn braking_m(daemon: &Daemon, from_m: f64) -> f64 {
    number(&daemon.record("gentle")["stopped_at_m"]) - from_m
}

#[test]
fn a_stop_brakes_at_the_axis_limits_and_a_halt_at_the_moves() {
    for caps in [
        json!({ "acceleration_m_per_s2": 0.2 }),
        json!({ "jerk_m_per_s3": 2 }),
    ] {
        for (action, range_m) in [
            ("stop", 0.0..0.01),
            ("disable", 0.0..0.01),
            ("halt", 0.2..0.6),
        ] {
            let daemon = Daemon::enabled("");
            let from_m = gently_under_way(&daemon, &caps);
            let from_s = daemon.plant("t_s");
            daemon.act(action);
            let braking_m = braking_m(&daemon, from_m);
            assert!(
                range_m.contains(&braking_m),
                "{action} with {caps}: {braking_m} m"
            );
            let most_m = admitted_ringing_m(&daemon.record("gentle"));
            assert!(daemon.watch_base() < most_m, "{action} with {caps}");
            assert_keeps_limits(&daemon.trace_from(from_s));
        }
    }
}

#[test]
fn a_stop_and_a_halt_take_limits_of_their_own() {
    for action in ["/v1/stop", "/v1/halt"] {
        let daemon = Daemon::enabled("");
        let from_m = gently_under_way(&daemon, &json!({ "acceleration_m_per_s2": 0.2 }));

        daemon.post(action, json!({ "acceleration_m_per_s2": 1 }));
        // v²/2a is 45 mm.
        let braking_m = braking_m(&daemon, from_m);
        assert!(
            (0.045..0.055).contains(&braking_m),
            "{action}: {braking_m} m"
        );
    }
}

#[test]
fn nothing_in_its_limits_keeps_a_stop_from_stopping() {
    for body in [
        r#"{"acceleration_m_per_s2": 20000}"#,
        r#"{"acceleration_m_per_s2": 0, "jerk_m_per_s3": -1}"#,
        r#"{"jerk_m_per_s3": 1e999}"#,
        r#"{"acceleration_m_per_s2": "hard"}"#,
        r#"{"deceleration": 5"#,
    ] {
        let daemon = Daemon::enabled("");
        let from_m = gently_under_way(&daemon, &json!({ "acceleration_m_per_s2": 0.2 }));
        assert_eq!(daemon.request("POST", "/v1/stop", body).0, 200, "{body}");
        assert!(braking_m(&daemon, from_m) < 0.01, "{body}");
    }
}

/// Sends a request and does not wait for the answer, which would let time pass to its end.
pub fn send(daemon: &Daemon, path: &str, body: &str) -> std::net::TcpStream {
    let mut stream = std::net::TcpStream::connect(&daemon.address).unwrap();
    let request = format!(
        "POST {path} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    std::io::Write::write_all(&mut stream, request.as_bytes()).unwrap();
    stream
}

#[test]
fn a_stop_overtakes_a_gentle_one_and_no_reset_lifts_it_while_it_brakes() {
    // On the wall clock, with a stop that would take minutes.
    let daemon = Daemon::enabled("sim.speed = 1");
    daemon.post(
        "/v1/moves",
        json!({ "id": "gentle", "position_m": 0.5, "velocity_m_per_s": 0.002 }),
    );
    eventually("the cruise", || {
        (number(&daemon.status()["target_m"]) > 2e-4).then_some(())
    });
    let _first = send(&daemon, "/v1/stop", r#"{"acceleration_m_per_s2": 1e-4}"#);
    eventually("the lock", || {
        (daemon.status()["locked"] == true).then_some(())
    });
    daemon.assert_refuses("/v1/reset", json!({}), "stop_locked");
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "stop_locked");

    let status = daemon.act("stop");
    assert!(
        number(&status["target_m"]) < 0.015,
        "the gentle stop takes 20 mm: {status}"
    );
    assert_eq!(daemon.act("reset")["state"], "standstill");
}

#[test]
fn a_lost_heartbeat_and_a_shutdown_brake_at_the_axis_limits() {
    let caps = json!({ "acceleration_m_per_s2": 0.2 });
    let daemon = Daemon::enabled("");
    let from_m = gently_under_way(&daemon, &caps);
    daemon.put(
        "/v1/control",
        json!({ "lease_s": 0, "heartbeat_timeout_s": 0.001 }),
    );
    daemon.wait_for_log("heartbeat stands still");
    daemon.advance(500);
    assert_eq!(daemon.record("gentle")["error"]["code"], "heartbeat_lost");
    assert!(braking_m(&daemon, from_m) < 0.01);

    let mut daemon = Daemon::enabled("");
    let from_m = gently_under_way(&daemon, &caps);
    daemon.signal(rustix::process::Signal::TERM);
    assert!(daemon.wait_for_exit().success());
    let line = daemon.wait_for_log("move id=\"gentle\"");
    let at_m = line
        .split_once("stopped_at_m=")
        .unwrap()
        .1
        .split(' ')
        .next()
        .unwrap();
    assert!(at_m.parse::<f64>().unwrap() < from_m + 0.01, "{line}");
}

#[test]
fn with_the_link_down_no_answer_claims_a_standstill() {
    for (action, cycles_before) in [("halt", 1), ("stop", 10), ("disable", 10), ("halt", 3000)] {
        let daemon = Daemon::enabled("");
        daemon.pause();
        daemon.queue("running", 0.4);
        daemon.advance(300);
        daemon.inject("link_down", 20_000);
        daemon.advance(cycles_before);
        daemon.assert_refuses(&format!("/v1/{action}"), json!({}), "offline");
        let status = daemon.status();
        assert!(
            status["at_rest"] == false && number(&status["velocity_m_per_s"]) > 1.0,
            "{status}"
        );
    }
}

#[test]
fn nor_after_frames_are_lost_just_as_a_move_begins() {
    for cycles in 0..6 {
        let daemon = Daemon::enabled("");
        daemon.pause();
        daemon.advance(100);
        daemon.post(
            "/v1/moves",
            json!({ "position_m": 0.1, "method": "s-curve" }),
        );
        daemon.advance(cycles);
        daemon.inject("drop_frames", 4);
        for _ in 0..20 {
            let is_said_to_rest = daemon.advance(1)["at_rest"] == true;
            let speed = daemon.plant("velocity_m_per_s").abs();
            assert!(
                !is_said_to_rest || speed < 1e-4,
                "{speed} m/s after {cycles} cycles"
            );
        }
    }
}

#[test]
fn a_move_from_before_a_restart_is_refused() {
    let (earlier, daemon) = (Daemon::start(""), Daemon::enabled(""));
    let request =
        |from: &Daemon| json!({ "id": "pick", "distance_m": 0.01, "run": from.status()["run"] });
    daemon.assert_refuses("/v1/moves", request(&earlier), "restarted");
    assert_eq!(daemon.run(request(&daemon))["to_m"], 0.01);
}

#[test]
fn a_stop_that_asks_for_more_than_the_axis_can_do_gets_what_it_can() {
    let daemon = Daemon::enabled("");
    let from_m = gently_under_way(&daemon, &json!({ "acceleration_m_per_s2": 0.2 }));
    let from_s = daemon.plant("t_s");
    daemon.post(
        "/v1/stop",
        json!({ "acceleration_m_per_s2": 500, "jerk_m_per_s3": 1e6 }),
    );
    assert!(braking_m(&daemon, from_m) < 0.01);
    assert_keeps_limits(&daemon.trace_from(from_s));
}
