//! What the fault of one axis does to the others.

use super::*;

#[test]
fn a_fault_stops_its_partners_on_a_planned_stop_and_by_default_the_others() {
    for (changes, bystander) in [
        ("", ("aborted", "drive_fault")),
        ("axes.y.fault_stops_all = false", ("done", "")),
    ] {
        let daemon = gantry(changes);
        daemon.post(
            "/v1/moves",
            json!({ "id": "joint", "positions_m": { "x": 0.4, "y": 0.25 } }),
        );
        daemon.post(
            "/v1/axes/x/moves",
            json!({ "id": "later", "position_m": 0.0 }),
        );
        daemon.post(
            "/v1/axes/z/moves",
            json!({ "id": "beside", "position_m": 0.05, "velocity_m_per_s": 0.2 }),
        );
        daemon.advance(200);
        daemon.post("/v1/axes/y/sim/faults", json!({ "kind": "drive_fault" }));
        let status = daemon.advance(600);
        assert_eq!(
            [&status["state"], &status["axes"]["x"]["state"]],
            ["error_stop", "standstill"]
        );
        let [joint, later, beside] = ["joint", "later", "beside"].map(|id| daemon.record(id));
        assert_eq!(
            [ending(&joint), ending(&later), ending(&beside)],
            [
                ("failed", "drive_fault"),
                ("aborted", "drive_fault"),
                bystander
            ]
        );
        assert!(
            joint["error"]["message"]
                .as_str()
                .unwrap()
                .starts_with("axis y")
        );
        assert!(
            truth(&daemon, "x", "ringing_m") < STILL_M && truth(&daemon, "x", "position_m") < 0.2
        );
    }
    let daemon = gantry("axes.x.fault_stops_all = false");
    daemon.inject("link_down", 100);
    let status = daemon.advance(50);
    assert!(
        NAMES
            .iter()
            .all(|axis| status["axes"][axis]["state"] == "error_stop")
    );
}

#[test]
fn a_line_of_six_modes_is_halted_on_its_line_and_stopped_short_after_a_fault() {
    let further_modes = [("x", 44), ("y", 61), ("z", 90)].map(|(axis, hz)| {
        format!("axes.{axis}.resonance.further_modes = [{{ frequency_hz = {hz}, damping_ratio = 0.02, share = 0.6 }}]\n")
    });
    for cycles in [60, 150, 300] {
        let [halted, failed] = [(); 2].map(|()| {
            let daemon = gantry(&further_modes.concat());
            daemon.post("/v1/moves", line("line"));
            daemon.advance(cycles);
            daemon
        });
        halted.act("halt");
        assert_straight_and_still(&halted, [0.4, 0.25, -0.04]);
        failed.post("/v1/axes/z/sim/faults", json!({ "kind": "drive_fault" }));
        failed.advance(1000);
        assert_eq!(ending(&failed.record("line")), ("failed", "drive_fault"));
        for axis in ["x", "y"] {
            let most_m = admitted_ringing_m(&failed.record("line"));
            assert!(truth(&failed, axis, "ringing_m") < most_m, "{axis} rings");
            let apart_m = truth(&failed, axis, "position_m") - truth(&halted, axis, "position_m");
            assert!(apart_m < 1e-3 && truth(&halted, axis, "position_m") < 0.24);
        }
    }
}

#[test]
fn homing_that_another_axiss_fault_ends_is_refused_with_that_cause() {
    let daemon = gantry(
        "axes.z.sim.encoder = 'incremental'
         axes.z.drive.homing = { method = 21, switch_speed = 100, zero_speed = 100 }
         axes.z.homing_timeout_s = 3600",
    );
    std::thread::scope(|scope| {
        let homing = scope.spawn(|| daemon.refused("POST", "/v1/axes/z/home", ""));
        eventually("homing", || {
            (daemon.status()["state"] == "homing").then_some(())
        });
        daemon.post("/v1/axes/x/sim/faults", json!({ "kind": "drive_fault" }));
        let refusal = homing.join().unwrap();
        assert!(
            refusal.starts_with("drive_fault: axis z: axis x"),
            "{refusal}"
        );
    });
}

#[test]
fn a_move_that_waits_for_stillness_fails_with_a_fault_of_its_own_axis() {
    for (faulty, state) in [("y", "failed"), ("z", "aborted")] {
        let daemon = gantry("");
        let request = json!({ "id": "ringing", "positions_m": { "x": 0.02, "y": 0.02 }, "method": "s-curve", "until": "still" });
        daemon.post("/v1/moves", request);
        daemon.advance(500);
        daemon.post(
            &format!("/v1/axes/{faulty}/sim/faults"),
            json!({ "kind": "drive_fault" }),
        );
        daemon.advance(10);
        assert_eq!(ending(&daemon.record("ringing")), (state, "drive_fault"));
    }
}

#[test]
fn an_axis_that_has_failed_moves_again_only_once_its_partners_have_stopped() {
    let daemon = gantry("axes.y.limits = { velocity_m_per_s = 0.2, acceleration_m_per_s2 = 0.5 }");
    daemon.post(
        "/v1/moves",
        json!({ "id": "line", "positions_m": { "x": 0.01, "y": 0.29 } }),
    );
    daemon.advance(1500);
    daemon.post("/v1/axes/x/sim/faults", json!({ "kind": "drive_fault" }));
    daemon.advance(10);
    for action in ["reset", "enable"] {
        daemon.post(&format!("/v1/axes/x/{action}"), json!({}));
    }
    daemon.post(
        "/v1/axes/x/moves",
        json!({ "id": "early", "position_m": 0.3 }),
    );
    daemon.advance(100);
    assert_eq!(
        [
            &daemon.record("line")["state"],
            &daemon.record("early")["state"]
        ],
        ["moving", "queued"]
    );
    assert_eq!(daemon.advance(2500)["axes"]["x"]["position_m"], 0.3);
    assert_eq!(truth(&daemon, "y", "refusals"), 0.0);
}
