//! Motion that nobody asked for, and answers that claim too much.

use serde_json::json;

use crate::harness::*;

#[test]
fn a_halt_is_not_answered_while_the_slider_is_dragged() {
    for action in ["halt", "stop"] {
        let daemon = Daemon::enabled("axis.max_lag_m = 0.1");
        daemon.pause();
        daemon.inject("push", 500);
        daemon.advance(100);
        let from_s = daemon.plant("t_s");
        assert_eq!(daemon.act(action)["at_rest"], true);
        assert!(daemon.plant("t_s") - from_s > 0.15, "{action}");
    }
}

#[test]
fn a_command_past_its_deadline_does_nothing_unless_it_stops() {
    let daemon = Daemon::enabled("");
    let uptime_s = number(&daemon.status()["uptime_s"]);
    let send = |deadline: &str, route, body| {
        daemon.request_with(&format!("Stillpoint-Deadline: {deadline}"), route, body)
    };
    let (past, future) = (uptime_s.to_string(), (uptime_s + 1e6).to_string());
    let request = json!({ "id": "once", "position_m": 0.1 });
    for (route, body) in [
        ("POST /v1/moves", request.clone()),
        ("POST /v1/jog", json!({ "velocity_m_per_s": 0.01 })),
        ("POST /v1/identify", json!({})),
        ("POST /v1/settle", json!({})),
        ("POST /v1/enable", json!({})),
        ("PUT /v1/position", json!({ "position_m": 0.2 })),
        ("PUT /v1/override", json!({ "factor": 0.5 })),
    ] {
        assert_eq!(
            send(&past, route, body.clone())["error"]["code"],
            "expired",
            "{route}"
        );
        assert_eq!(
            send("soon", route, body)["error"]["code"],
            "invalid_request"
        );
    }
    assert_eq!(daemon.get("/v1/moves"), json!([]));

    assert_eq!(
        send(&future, "POST /v1/moves?wait=true", request.clone())["state"],
        "done"
    );
    // A client that asks again must learn that its move has run.
    assert_eq!(send(&past, "POST /v1/moves", request)["state"], "done");
    for route in ["POST /v1/halt", "POST /v1/stop", "POST /v1/disable"] {
        for deadline in [&past, "soon"] {
            assert_eq!(send(deadline, route, json!({}))["at_rest"], true, "{route}");
        }
    }
}

#[test]
fn a_late_repeat_starts_no_jog() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let repeat = json!({ "velocity_m_per_s": 0.05, "repeat": true });
    for is_released in [true, false] {
        let id = daemon.post("/v1/jog", json!({ "velocity_m_per_s": 0.05 }))["id"].clone();
        daemon.advance(200);
        assert_eq!(daemon.post("/v1/jog", repeat.clone())["id"], id);
        if is_released {
            daemon.resume();
            daemon.post("/v1/jog", json!({ "velocity_m_per_s": 0 }));
            daemon.pause();
        }
        let rest_m = daemon.advance(2000)["target_m"].clone();
        daemon.assert_refuses("/v1/jog", repeat.clone(), "halted");
        assert_eq!(daemon.advance(500)["target_m"], rest_m);
    }
}

#[test]
fn a_position_far_outside_the_travel_allows_only_jogs() {
    let daemon = Daemon::enabled("");
    daemon.put("/v1/position", json!({ "position_m": 1.0 }));
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "out_of_travel");
    daemon.assert_refuses("/v1/identify", json!({}), "out_of_travel");
    assert_eq!(
        daemon.post("/v1/jog", json!({ "distance_m": -0.001 }))["state"],
        "done"
    );

    let daemon = Daemon::enabled("axis.allow_set_position = false");
    let refusal = daemon.refused("PUT", "/v1/position", json!({ "position_m": 0.1 }));
    assert_eq!(refusal, "forbidden: axis.allow_set_position is false");
    assert_eq!(daemon.status()["zero_counts"], 0);
}

#[test]
fn the_acceleration_factor_slows_a_short_move_and_softens_no_halt() {
    let daemon = Daemon::enabled("");
    let short = || daemon.run(json!({ "distance_m": 0.001, "method": "s-curve" }));
    let usual = short();
    daemon.put("/v1/override", json!({ "factor": 0.5 }));
    assert_eq!(short()["reason"], json!(null));
    let status = daemon.put("/v1/override", json!({ "acceleration_factor": 0.008 }));
    assert_eq!(
        [&status["override"], &status["acceleration_factor"]],
        [0.5, 0.008]
    );
    let slow = short();
    let stretch = number(&slow["duration_s"]) / number(&usual["duration_s"]);
    assert!((4.9..6.0).contains(&stretch), "{stretch}");
    assert_eq!(slow["reason"], "an override stretched it");
    daemon.wait_for_log("an override stretched it");
    for body in [json!({}), json!({ "acceleration_factor": 0 })] {
        assert!(
            daemon
                .refused("PUT", "/v1/override", body)
                .starts_with("invalid_request")
        );
    }

    // At 0.16 m/s² it would need 80 mm.
    daemon.pause();
    daemon.queue("long", 0.5);
    let from_m = number(&daemon.advance(2500)["target_m"]);
    assert!(number(&daemon.act("halt")["target_m"]) - from_m < 0.006);
}
