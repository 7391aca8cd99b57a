//! Every fault, while accelerating, cruising, braking and at rest.

use serde_json::{Value, json};

use crate::harness::*;

/// Cycles into a move of 300 mm, which takes 766; the last is long after its end.
const PHASES: [u64; 4] = [100, 380, 650, 1500];
const AT_REST: u64 = PHASES[3];

fn start_moving(daemon: &Daemon, cycles: u64) -> [String; 2] {
    let ids = ["running", "queued"].map(|role| format!("{role}-{}", daemon.plant("t_s")));
    daemon.pause();
    daemon.queue(&ids[0], 0.3);
    if cycles != AT_REST {
        daemon.queue(&ids[1], 0.2);
    }
    daemon.advance(cycles);
    ids
}

fn go_back(daemon: &Daemon) {
    daemon.resume();
    daemon.move_to(0.0);
    assert!(daemon.plant("position_m").abs() < 2.0 * COUNT_M);
    assert_eq!(daemon.plant("refusals"), 0.0, "the drive saw a jump");
}

fn assert_rides_through(kind: &str, cycles: u32) -> Value {
    let daemon = Daemon::enabled("");
    for phase in PHASES {
        let from_s = daemon.plant("t_s");
        let [running, queued] = start_moving(&daemon, phase);
        daemon.inject(kind, cycles);
        assert_eq!(
            daemon.advance(1500)["state"],
            "standstill",
            "{kind} after {phase} cycles"
        );
        if phase != AT_REST {
            let (first, second) = (daemon.record(&running), daemon.record(&queued));
            let took_cycles =
                (number(&second["started_s"]) - number(&first["started_s"])) / CYCLE_S;
            assert_eq!(
                took_cycles.round(),
                number(&first["cycles"]),
                "{kind} stretched the move"
            );
            assert_eq!(second["state"], "done");
        }
        let rows = daemon.trace_from(from_s);
        assert!(
            rows.windows(2)
                .all(|two| (two[1].target_m - two[0].target_m).abs() < 1.51 * CYCLE_S)
        );
        go_back(&daemon);
    }
    daemon.status()["bus"].clone()
}

fn assert_stops_and_latches(kind: &str, cycles: u32, codes: &[&str]) {
    let daemon = Daemon::enabled("");
    for phase in PHASES {
        let case = format!("{kind} after {phase} cycles");
        let [running, queued] = start_moving(&daemon, phase);
        let from_s = daemon.plant("t_s");
        daemon.inject(kind, cycles);
        let status = daemon.advance(1000);
        assert_eq!(status["state"], "error_stop", "{case}");
        assert!(
            codes.contains(&status["error"]["code"].as_str().unwrap()),
            "{case}: {}",
            status["error"]
        );
        if phase != AT_REST {
            for (id, state) in [(&running, "failed"), (&queued, "aborted")] {
                let record = daemon.record(id);
                assert_eq!(
                    (&record["state"], &record["error"]["code"]),
                    (&json!(state), &status["error"]["code"]),
                    "{case}"
                );
            }
        }
        assert!(
            daemon.plant("velocity_m_per_s").abs() < 1e-6,
            "{case}: still moving"
        );
        let rows = daemon.trace_from(from_s);
        let furthest_m = rows
            .iter()
            .map(|row| row.position_m)
            .fold(f64::MIN, f64::max);
        assert!(
            furthest_m < rows[0].position_m + 0.075,
            "{case}: ran on to {furthest_m} m"
        );

        eventually("the bus to come back", || {
            (daemon.advance(100)["bus"]["online"] == true).then_some(())
        });
        let stopped_at_m = daemon.plant("position_m");
        daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "error_stop");
        daemon.assert_refuses("/v1/enable", json!({}), "error_stop");
        assert_eq!(daemon.act("reset")["state"], "disabled", "{case}");
        daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "not_enabled");
        daemon.act("enable");
        daemon.advance(200);
        assert!(
            (daemon.plant("position_m") - stopped_at_m).abs() < 2.0 * COUNT_M,
            "{case}: moved unasked"
        );
        go_back(&daemon);
    }
}

const LOST: &[&str] = &["frames_lost", "bus_down"];

#[test]
fn a_few_lost_frames_are_ridden_through_and_counted() {
    assert_eq!(assert_rides_through("drop_frames", 3)["lost_frames"], 12);
}

#[test]
fn a_few_late_frames_are_ridden_through() {
    assert_eq!(assert_rides_through("late_frames", 2)["lost_frames"], 8);
}

#[test]
fn a_few_truncated_frames_are_ridden_through() {
    assert_eq!(
        assert_rides_through("truncate_frames", 3)["lost_frames"],
        12
    );
}

#[test]
fn duplicated_frames_do_no_harm() {
    assert_eq!(
        assert_rides_through("duplicate_frames", 50)["lost_frames"],
        0
    );
}

#[test]
fn a_short_stall_is_ridden_through_and_counted() {
    assert_eq!(assert_rides_through("stall", 2)["missed_cycles"], 8);
}

#[test]
fn one_lost_frame_too_many_stops_the_slider() {
    assert_stops_and_latches("drop_frames", 4, &["frames_lost"]);
}

#[test]
fn the_number_of_frames_that_may_be_lost_is_a_setting() {
    let daemon = Daemon::enabled("bus.max_lost_frames = 0");
    daemon.inject("drop_frames", 1);
    assert_eq!(daemon.advance(10)["state"], "error_stop");
}

#[test]
fn many_lost_frames_stop_the_slider() {
    assert_stops_and_latches("drop_frames", 200, LOST);
}

#[test]
fn many_late_frames_stop_the_slider() {
    assert_stops_and_latches("late_frames", 50, LOST);
}

#[test]
fn many_truncated_frames_stop_the_slider() {
    assert_stops_and_latches("truncate_frames", 50, LOST);
}

#[test]
fn a_link_that_goes_down_stops_the_slider() {
    assert_stops_and_latches("link_down", 3000, LOST);
}

#[test]
fn a_power_cycle_stops_the_slider() {
    assert_stops_and_latches("power_cycle", 300, LOST);
}

#[test]
fn a_drop_to_safe_op_stops_the_slider() {
    assert_stops_and_latches("safe_op", 1, &["bus_down"]);
}

#[test]
fn a_drive_fault_stops_the_slider() {
    assert_stops_and_latches("drive_fault", 1, &["drive_fault"]);
}

#[test]
fn too_much_lag_stops_the_slider() {
    assert_stops_and_latches("push", 200, &["lag_exceeded"]);
}

#[test]
fn a_long_stall_stops_the_slider() {
    assert_stops_and_latches("stall", 100, &["cycle_stalled", "bus_down"]);
}

#[test]
fn an_emergency_in_place_of_an_sdo_reply_ends_neither_daemon_nor_cycle() {
    // With fixed PDOs, the mode and the error code go through the mailbox while the axis runs.
    let daemon = Daemon::enabled("sim.fixed_pdos = true\ndrive.pdos = 'fixed'");
    for phase in PHASES {
        start_moving(&daemon, phase);
        daemon.inject("emergency", 1);
        assert_eq!(daemon.advance(1500)["state"], "standstill");
        go_back(&daemon);
    }
    daemon.inject("emergency", 1);
    daemon.inject("power_cycle", 10);
    daemon.advance(100);
    eventually("the bus to come back", || {
        (daemon.advance(100)["bus"]["online"] == true).then_some(())
    });
    daemon.act("reset");
    assert_eq!(daemon.act("enable")["state"], "standstill");
}

#[test]
fn a_drive_fault_is_logged_with_its_code_and_so_is_its_reset() {
    let daemon = Daemon::enabled("");
    daemon.inject("drive_fault", 1);
    daemon.advance(100);
    daemon.act("reset");
    assert!(daemon.wait_for_log("error stop").contains("0x2310"));
    assert!(
        daemon
            .wait_for_log("resetting the drive's fault")
            .contains("0x2310")
    );
    assert_eq!(daemon.get("/v1/faults")[0]["error"]["code"], "drive_fault");
}

#[test]
fn a_bus_that_is_down_is_never_described_as_working() {
    let daemon = Daemon::enabled("");
    let working = daemon.status()["bus"]["detail"].clone();
    daemon.pause();
    daemon.inject("safe_op", 1);
    let buses = (0..50).map(|_| daemon.advance(1)["bus"].clone());
    let down: Vec<_> = buses.filter(|bus| bus["online"] == false).collect();
    assert!(!down.is_empty() && down.iter().all(|bus| bus["detail"] != working));
}

#[test]
fn a_panic_in_any_thread_stops_the_slider_for_good() {
    for thread in ["cycle", "service", "solver", "http"] {
        for phase in PHASES {
            let mut daemon = Daemon::start_with(&config(PICK_AND_PLACE, ""), |command| {
                command.env("STILLPOINT_PANIC_DRILL", "1");
            });
            daemon.act("enable");
            let [running, queued] = start_moving(&daemon, phase);
            let from_m = daemon.plant("position_m");
            // The connection of a panicking handler breaks.
            let _ = ureq::post(format!("http://{}/v1/sim/panic", daemon.address))
                .config()
                .proxy(None)
                .build()
                .send_json(json!({ "thread": thread }));
            let status = eventually("the fault", || {
                Some(daemon.status()).filter(|status| status["state"] == "error_stop")
            });
            assert_eq!(status["error"]["code"], "internal", "{thread}");
            // The embedded drive's time ends with the cycle thread, just as its ramp does.
            eventually("the quick stop's end", || {
                let plant = daemon.get("/v1/sim");
                let is_slow = number(&plant["velocity_m_per_s"]).abs() < 0.02;
                (plant["enabled"] == false && is_slow).then_some(())
            });
            assert!(daemon.plant("position_m") < from_m + 0.075, "{thread}");
            if phase != AT_REST {
                assert_eq!(daemon.record(&running)["state"], "failed", "{thread}");
                assert_eq!(daemon.record(&queued)["state"], "aborted", "{thread}");
            }
            daemon.assert_refuses("/v1/reset", json!({}), "internal");
            daemon.signal(rustix::process::Signal::TERM);
            assert_eq!(daemon.wait_for_exit().code(), Some(1), "{thread}");
        }
    }
}
