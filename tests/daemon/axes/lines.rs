//! New plans for a line in flight, and its stops.

use super::*;

#[test]
fn the_override_speeds_up_a_line_that_ends_on_a_travel_limit() {
    for step in 0..16 {
        let daemon = gantry("");
        daemon.put("/v1/override", json!({ "factor": 0.1 }));
        let positions = json!({ "x": 0.5, "y": 0.05 + 0.0131 * f64::from(step) });
        daemon.post(
            "/v1/moves",
            json!({ "id": "line", "positions_m": positions }),
        );
        daemon.advance(300 + 7 * step as u64);
        daemon.put("/v1/override", json!({ "factor": 1 }));
        daemon.advance(1500);
        assert_eq!(ending(&daemon.record("line")), ("done", ""), "{positions}");
    }
}

#[test]
fn a_camera_that_corrects_the_target_does_not_keep_a_line_from_arriving() {
    let daemon = gantry("");
    let send = |step: u32| {
        let positions = json!({ "x": 0.4, "y": 0.25 + 1e-6 * f64::from(step) });
        daemon.post(
            "/v1/moves",
            json!({ "id": step.to_string(), "positions_m": positions, "mode": "aborting" }),
        )
    };
    let straight_cycles = send(0)["cycles"].as_u64().unwrap();
    let corrections = straight_cycles as u32 / 50 + 4;
    for step in 1..=corrections {
        daemon.advance(50);
        send(step);
    }
    assert!((truth(&daemon, "x", "position_m") - 0.4).abs() < 1e-6);
    daemon.advance(250);
    assert_eq!(
        ending(&daemon.record(&corrections.to_string())),
        ("done", "")
    );
    let to_m = 0.25 + 1e-6 * f64::from(corrections);
    assert!((truth(&daemon, "y", "position_m") - to_m).abs() < 2.0 * COUNT_M);
    for (x_m, y_m) in targets_m(&daemon, "x").iter().zip(targets_m(&daemon, "y")) {
        assert!((y_m - x_m * 0.25 / 0.4).abs() < 0.1e-3);
    }
    assert!(
        ["x", "y"]
            .iter()
            .all(|axis| truth(&daemon, axis, "ringing_m") < 0.5e-6)
    );
}

#[test]
fn a_bent_line_is_done_only_at_its_target_and_a_halt_ends_it() {
    for is_halted in [false, true] {
        let daemon = gantry("");
        daemon.post(
            "/v1/moves",
            json!({ "positions_m": { "x": 0.5, "y": 0.1 } }),
        );
        daemon.advance(300);
        let bent =
            json!({ "id": "bent", "positions_m": { "x": 0.5, "y": 0.1001 }, "mode": "aborting" });
        daemon.post("/v1/moves", bent);
        daemon.advance(100);
        if is_halted {
            daemon.act("halt");
        }
        daemon.advance(1000);
        let is_there = (truth(&daemon, "y", "position_m") - 0.1001).abs() < 2.0 * COUNT_M;
        let record = daemon.record("bent");
        assert_eq!(
            [record["state"] == "done", is_there],
            [!is_halted; 2],
            "{record}"
        );
        assert!(!record["reason"].to_string().contains("halts first"));
    }
}

#[test]
fn the_first_axis_to_arrive_on_a_shared_base_does_not_warn_of_its_neighbour() {
    let daemon = gantry("axes.y.sim.shares_base_with = 'x'");
    let positions = json!({ "x": 0.4, "y": 0.02 });
    daemon.post(
        "/v1/moves",
        json!({ "id": "free", "positions_m": positions, "path": "free" }),
    );
    let status = daemon.advance(1500);
    assert_eq!(ending(&daemon.record("free")), ("done", ""));
    assert_eq!(status["axes"]["y"]["totals"]["moves_above_tolerance"], 0);
}
