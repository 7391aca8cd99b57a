//! The axis on drives of other kinds: references, scales, switches, brakes and periods.

use serde_json::json;

use crate::harness::*;

const INCREMENTAL: &str = "
    sim.encoder = 'incremental'
    sim.start_counts = 123456789
    drive.homing = { method = 21, switch_speed = 5000000, zero_speed = 1000000, offset_counts = -1000000 }
";

#[track_caller]
fn assert_goes_to(daemon: &Daemon, target_m: f64, true_m: f64) {
    daemon.move_to(target_m);
    let error_m = daemon.plant("position_m") - true_m;
    assert!(error_m.abs() < 2.0 * COUNT_M, "{error_m} m off");
    assert_eq!(daemon.plant("refusals"), 0.0);
}

#[test]
fn an_incremental_axis_only_jogs_until_it_is_homed() {
    let daemon = Daemon::enabled(INCREMENTAL);
    assert_eq!(daemon.status()["referenced"], false);
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "not_referenced");
    daemon.assert_refuses(
        "/v1/moves",
        json!({ "distance_m": 0.001 }),
        "not_referenced",
    );

    let jog = daemon.post("/v1/jog", json!({ "distance_m": 0.005 }));
    assert!(number(&jog["duration_s"]) > 0.5);
    assert!((daemon.plant("position_m") - 0.005).abs() < 2.0 * COUNT_M);

    // The switch is at −10 mm, which is also the offset: applied twice, it would show.
    assert_eq!(daemon.act("home")["referenced"], true);
    daemon.move_to(0.1);
    assert!((daemon.plant("position_m") - 0.1).abs() < 5e-6);
    assert_eq!(daemon.plant("refusals"), 0.0);
}

#[test]
fn a_stale_homing_result_is_not_taken_for_a_new_one() {
    let daemon = Daemon::enabled(&format!("{INCREMENTAL}sim.stale_homing_cycles = 200"));
    daemon.act("home");
    daemon.move_to(0.05);
    daemon.act("home");
    assert!((daemon.plant("position_m") + 0.01).abs() < 2e-3);
}

#[test]
fn homing_on_the_spot_works_again_and_again() {
    let daemon = Daemon::enabled("sim.encoder = 'incremental'\ndrive.homing.method = 37");
    daemon.act("home");
    daemon.move_to(0.05);
    assert_eq!(daemon.act("home")["position_m"], 0.0);
    assert_goes_to(&daemon, 0.01, 0.06);
}

#[test]
fn homing_works_through_the_mailbox_of_a_drive_with_fixed_pdos() {
    let daemon = Daemon::enabled(&format!(
        "{INCREMENTAL}sim.fixed_pdos = true\ndrive.pdos = 'fixed'"
    ));
    daemon.act("home");
    daemon.move_to(0.1);
    assert!((daemon.plant("position_m") - 0.1).abs() < 5e-6);
    daemon.inject("drive_fault", 1);
    assert!(
        daemon.advance(500)["error"]["message"]
            .as_str()
            .unwrap()
            .contains("0x2310")
    );
}

#[test]
fn a_halt_ends_homing_and_leaves_the_axis_unreferenced() {
    let daemon = Daemon::enabled(&format!(
        "{INCREMENTAL}sim.speed = 1\nsim.home_switch_m = -100"
    ));
    std::thread::scope(|scope| {
        let homing = scope.spawn(|| daemon.refused("POST", "/v1/home", ""));
        eventually("the search", || {
            (daemon.plant("position_m") < -1e-3).then_some(())
        });
        let status = daemon.act("halt");
        assert_eq!(
            (&status["state"], &status["referenced"]),
            (&json!("standstill"), &json!(false))
        );
        assert!(homing.join().unwrap().starts_with("halted"));
    });
    assert!(daemon.plant("velocity_m_per_s").abs() < 1e-4);
    assert_eq!(daemon.plant("refusals"), 0.0);
}

#[test]
fn homing_that_never_ends_is_a_fault() {
    let daemon = Daemon::enabled(&format!(
        "{INCREMENTAL}sim.home_switch_m = -100\naxis.homing_timeout_s = 1"
    ));
    daemon.assert_refuses("/v1/home", json!({}), "homing_failed");
    daemon.advance(500);
    assert!(daemon.plant("velocity_m_per_s").abs() < 1e-6);
}

#[test]
fn a_power_cycle_costs_the_reference() {
    let daemon = Daemon::enabled(INCREMENTAL);
    daemon.act("home");
    daemon.inject("power_cycle", 100);
    daemon.advance(200);
    eventually("the bus", || {
        (daemon.advance(100)["bus"]["online"] == true).then_some(())
    });
    daemon.act("reset");
    daemon.act("enable");
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "not_referenced");
}

#[test]
fn positions_wrap_at_32_bits_in_either_direction_of_counting() {
    for (reverse, zero_counts) in [(false, i32::MAX - 1_000_000), (true, i32::MIN + 1_000_000)] {
        let daemon = Daemon::enabled(&format!(
            "sim.start_counts = {zero_counts}\naxis.zero_counts = {zero_counts}\nsim.reversed = {reverse}\ndrive.reverse = {reverse}"
        ));
        assert_goes_to(&daemon, 0.3, 0.3);
        daemon.act("disable");
        assert_eq!(daemon.act("enable")["position_m"], 0.3);
        assert_goes_to(&daemon, -0.05, -0.05);
    }
}

#[test]
fn enabling_makes_no_jump_after_the_slider_was_pushed() {
    let daemon = Daemon::start("");
    daemon.inject("push", 250);
    daemon.advance(1000);
    let pushed_to_m = daemon.plant("position_m");
    assert!(pushed_to_m.abs() > 0.01);
    daemon.act("enable");
    daemon.advance(100);
    assert!((daemon.plant("position_m") - pushed_to_m).abs() < 2.0 * COUNT_M);
    assert_goes_to(&daemon, 0.1, 0.1);
}

#[test]
fn from_outside_the_travel_the_slider_only_goes_back() {
    let daemon = Daemon::enabled("axis.travel_min_m = 0.02");
    daemon.assert_refuses("/v1/jog", json!({ "distance_m": -0.001 }), "out_of_travel");
    assert_eq!(
        daemon.post("/v1/jog", json!({ "distance_m": 0.001 }))["state"],
        "done"
    );
    assert_goes_to(&daemon, 0.1, 0.1);
}

#[test]
fn an_encoder_that_reads_far_outside_the_travel_allows_only_jogs() {
    for (start_counts, inwards_m) in [(123_456_789, -0.001), (-20_000_000, 0.001)] {
        let daemon = Daemon::enabled(&format!("sim.start_counts = {start_counts}"));
        let refusal = daemon.refused("POST", "/v1/moves", json!({ "position_m": 0.05 }));
        assert!(refusal.contains("axis.zero_counts"), "{refusal}");
        daemon.assert_refuses("/v1/identify", json!({}), "out_of_travel");
        let jog = daemon.post("/v1/jog", json!({ "distance_m": inwards_m }));
        assert_eq!(jog["state"], "done");
    }
}

#[test]
fn a_limit_switch_stops_the_slider_and_lets_it_leave() {
    for reverse in [false, true] {
        let daemon = Daemon::enabled(&format!(
            "sim.limit_switches_m = [-0.05, 0.2]\ndrive.limit_switches = true\nsim.reversed = {reverse}\ndrive.reverse = {reverse}"
        ));
        let record = daemon.post("/v1/moves?wait=true", json!({ "position_m": 0.4 }));
        assert_eq!(
            (&record["state"], &record["error"]["code"]),
            (&json!("failed"), &json!("limit_switch"))
        );
        daemon.act("reset");
        assert_eq!(daemon.act("enable")["positive_limit_switch"], true);
        assert!(daemon.plant("position_m") < 0.27);
        daemon.assert_refuses("/v1/moves", json!({ "distance_m": 0.001 }), "limit_switch");
        assert_goes_to(&daemon, 0.1, 0.1);
    }
}

#[test]
fn the_axis_waits_for_its_brake() {
    let brake = "sim.brake_release_ms = 80\nsim.brake_engage_ms = 60\n";
    let hasty = Daemon::enabled(brake);
    assert_eq!(
        hasty.post("/v1/moves?wait=true", json!({ "position_m": 0.1 }))["state"],
        "failed"
    );

    let daemon = Daemon::enabled(&format!(
        "{brake}drive.brake_release_ms = 80\ndrive.brake_engage_ms = 60"
    ));
    assert_goes_to(&daemon, 0.1, 0.1);
    daemon.act("disable");
    assert_eq!(daemon.get("/v1/sim")["brake_closed"], true);
}

#[test]
fn feed_forward_in_the_drives_units_takes_the_lag_away() {
    let worst_lag_m = |changes: &str| {
        let daemon = Daemon::enabled(changes);
        let from_s = daemon.plant("t_s");
        assert_goes_to(&daemon, 0.3, 0.3);
        let rows = daemon.trace_from(from_s);
        rows.windows(2)
            .map(|two| (two[0].target_m - two[1].position_m).abs())
            .fold(0.0, f64::max)
    };
    let velocity = "sim.velocity_offset_per_m_per_s = 6e4\ndrive.velocity_offset_per_m_per_s = 6e4\nsim.reversed = true\ndrive.reverse = true\n";
    let plain = worst_lag_m("");
    let with_velocity = worst_lag_m(velocity);
    let with_force = worst_lag_m(&format!("{velocity}drive.force_feed_forward = true"));
    println!("lag: {plain:e}, {with_velocity:e}, {with_force:e}");
    assert!(with_velocity < plain / 20.0 && with_force < with_velocity);
}

#[test]
fn a_move_is_done_only_in_position() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let cycles = daemon.queue("short", 0.001)["cycles"].as_u64().unwrap();
    daemon.inject("jam", 1000);
    daemon.advance(cycles + 500);
    assert_eq!(daemon.record("short")["state"], "moving");
    daemon.advance(1000);
    assert_eq!(daemon.record("short")["state"], "done");

    daemon.queue("stuck", 0.002);
    daemon.inject("jam", 5000);
    assert_eq!(daemon.advance(3000)["error"]["code"], "not_in_position");
}

#[test]
fn a_move_that_turns_back_short_of_its_target_fails() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let cycles = daemon.queue("there", 0.02)["cycles"].as_u64().unwrap();
    daemon.queue("back", 0.0);
    daemon.advance(cycles - 50);
    // The slider is free again once the way back has come to meet it.
    daemon.inject("jam", 100);
    assert_eq!(daemon.advance(1000)["error"]["code"], "not_in_position");
    assert_eq!(daemon.record("there")["state"], "failed");
}

#[test]
fn every_period_from_125_us_to_10_ms_works() {
    for cycle_us in [125, 250, 1000, 4000, 10_000] {
        let daemon = Daemon::enabled(&format!("bus.cycle_us = {cycle_us}"));
        assert_goes_to(&daemon, 0.3, 0.3);
        daemon.pause();
        let methods = ["s-curve", "ocp-s"].into_iter().cycle();
        for (position_m, method) in [0.1, 0.1001, 0.1, 0.05, 0.4, 0.39, 0.0]
            .into_iter()
            .zip(methods)
        {
            daemon.post(
                "/v1/moves",
                json!({ "position_m": position_m, "method": method }),
            );
        }
        let status = daemon.advance(3_000_000 / cycle_us);
        assert_eq!(status["totals"]["moves_done"], 8, "{status}");
    }
}
