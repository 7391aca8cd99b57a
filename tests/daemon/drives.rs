//! Drives that differ in their quick stop, their modes, their homing and how they enable.

use serde_json::json;

use crate::harness::*;

const SOFT_RAMP: &str = "drive.counts_per_m = 1e7\nsim.quick_stop_deceleration = 10000000\n";
const HOMING: &str = "sim.encoder = 'incremental'\ndrive.homing.switch_speed = 5000000\ndrive.homing.zero_speed = 1000000\n";

#[test]
fn a_soft_quick_stop_bars_enabling_until_it_is_written_or_waived() {
    let daemon = Daemon::start(SOFT_RAMP);
    let refusal = daemon.refused("POST", "/v1/enable", "");
    assert!(
        refusal.starts_with("quick_stop_too_slow") && refusal.contains("at least 30000000 "),
        "{refusal}"
    );
    assert!(
        daemon
            .wait_for_log("will not enable")
            .contains("overrun_m=1.13")
    );

    let written =
        "drive.startup_sdos = [{ object = '0x6085:00', type = 'u32', value = 200000000 }]";
    let daemon = Daemon::enabled(&format!("{SOFT_RAMP}{written}"));
    assert!(
        daemon
            .wait_for_log("leave this much room")
            .contains("overrun_m=0.059")
    );
    daemon.pause();
    daemon.queue("running", 0.4);
    let at_m = number(&daemon.advance(400)["position_m"]);
    daemon.inject("link_down", 1000);
    daemon.advance(1000);
    assert!(daemon.plant("position_m") - at_m < 0.065);

    Daemon::enabled(&format!("{SOFT_RAMP}drive.check_quick_stop = false"));
    Daemon::start("sim.quick_stop_option = 0").assert_refuses(
        "/v1/enable",
        json!({}),
        "quick_stop_too_slow",
    );
}

#[test]
fn a_mode_that_the_drive_lacks_is_named() {
    let daemon = Daemon::enabled(&format!(
        "{HOMING}drive.homing.method = 19\nsim.supported_modes = 0x80"
    ));
    assert!(
        daemon
            .refused("POST", "/v1/home", "")
            .contains("lacks homing mode (6)")
    );
    let daemon = Daemon::start("sim.supported_modes = 0x21");
    assert!(
        daemon
            .refused("POST", "/v1/enable", "")
            .contains("position mode (8)")
    );
}

#[test]
fn drives_that_confirm_late_or_never_enable_home_and_move() {
    for traits in [
        "sim.mode_echo = 'enabled'",
        "sim.mode_echo = 'never'",
        "sim.follow_delay_ms = 400",
        "sim.reports_following = false",
    ] {
        let daemon = Daemon::enabled(traits);
        daemon.move_to(0.1);
        assert_eq!(daemon.plant("refusals"), 0.0, "{traits}");

        let daemon = Daemon::enabled(&format!("{HOMING}drive.homing.method = 21\n{traits}"));
        daemon.act("home");
        daemon.move_to(0.1);
        assert!((daemon.plant("position_m") - 0.09).abs() < 1e-4, "{traits}");
    }
}

#[test]
fn a_long_stale_homing_result_is_no_reference() {
    for (method, true_m) in [(21, 0.09), (37, 0.18)] {
        let daemon = Daemon::enabled(&format!(
            "{HOMING}drive.homing.method = {method}\nsim.stale_homing_cycles = 1300"
        ));
        daemon.post(
            "/v1/jog",
            json!({ "distance_m": 0.04, "velocity_m_per_s": 0.2 }),
        );
        daemon.act("home");
        daemon.move_to(0.04);
        daemon.act("home");
        daemon.move_to(0.1);
        assert!(
            (daemon.plant("position_m") - true_m).abs() < 1e-4,
            "method {method}"
        );
    }
}

#[test]
fn a_fresh_reference_outside_the_travel_is_trusted() {
    let daemon = Daemon::enabled(&format!(
        "{HOMING}drive.homing.method = 21\naxis.travel_min_m = 0.003\naxis.travel_max_m = 0.023"
    ));
    daemon.act("home");
    daemon.move_to(0.01);
}

#[test]
fn emergencies_reach_the_log_and_the_faults_record() {
    let daemon = Daemon::enabled("");
    daemon.inject("warning", 1);
    assert_eq!(daemon.advance(100)["state"], "standstill");
    assert!(daemon.wait_for_log("sent an emergency").contains("0x4310"));
    daemon.inject("drive_fault", 1);
    assert_eq!(daemon.advance(100)["drive_error_code"], 0x2310);
    let emergencies = daemon.get("/v1/faults")[0]["emergencies"].clone();
    let codes: Vec<_> = emergencies
        .as_array()
        .unwrap()
        .iter()
        .map(|sent| sent["error_code"].clone())
        .collect();
    assert_eq!(codes, [0x4310, 0x2310]);
}

#[test]
fn setting_the_position_moves_the_zero_and_not_the_slider() {
    for reverse in [false, true] {
        let direction = format!("sim.reversed = {reverse}\ndrive.reverse = {reverse}\n");
        let daemon = Daemon::enabled(&direction);
        daemon.move_to(0.1);
        let status = daemon.put("/v1/position", json!({ "position_m": 0.02 }));
        assert_eq!(
            (&status["target_m"], &status["zero_counts"]),
            (
                &json!(0.02),
                &json!(if reverse { -8_000_000 } else { 8_000_000 })
            )
        );
        daemon.move_to(0.0);
        assert!((daemon.plant("position_m") - 0.08).abs() < 2.0 * COUNT_M);
        assert_eq!(daemon.plant("refusals"), 0.0);
        daemon.pause();
        daemon.queue("running", 0.1);
        assert!(
            daemon
                .refused("PUT", "/v1/position", json!({ "position_m": 0 }))
                .starts_with("busy")
        );

        let daemon = Daemon::enabled(&format!("{direction}{HOMING}drive.homing.method = 37"));
        assert_eq!(
            daemon.put("/v1/position", json!({ "position_m": 0.2 }))["referenced"],
            true
        );
        assert_eq!(daemon.act("home")["position_m"], 0.0);
        assert_eq!(daemon.plant("refusals"), 0.0);
    }
}

/// Where the slider is a second after `fault` at full speed.
fn end_m(changes: &str, fault: impl FnOnce(&Daemon)) -> f64 {
    let daemon = Daemon::enabled(changes);
    daemon.pause();
    daemon.queue("running", 0.5);
    daemon.advance(400);
    fault(&daemon);
    assert_eq!(daemon.advance(2500)["state"], "error_stop", "{changes}");
    assert_eq!(daemon.plant("refusals"), 0.0, "{changes}");
    daemon.plant("position_m")
}

#[test]
fn the_daemon_ramps_down_a_drive_that_has_no_quick_stop() {
    // The switch is at 190 mm, and the ramp takes 56 mm.
    let switch = "sim.limit_switches_m = [-0.2, 0.19]\ndrive.limit_switches = true\nsim.quirks.no_quick_stop = true\n";
    assert!(end_m(switch, |_| ()) > 0.5);
    let ramped_m = end_m(&format!("{switch}drive.has_quick_stop = false"), |_| ());
    assert!((0.246..0.25).contains(&ramped_m), "{ramped_m} m");

    let daemon = Daemon::enabled(&format!("{switch}drive.has_quick_stop = false"));
    assert_eq!(
        daemon.post("/v1/moves?wait=true", json!({ "position_m": 0.5 }))["state"],
        "failed"
    );
    daemon.act("reset");
    daemon.act("enable");
    daemon.move_to(0.0);
}

#[test]
fn a_fault_reaction_that_coasts_or_is_the_vendors_own_bars_enabling() {
    for (object, option) in [("0x605E", 0), ("0x605E", -1), ("0x6007", 2), ("0x605A", -1)] {
        let daemon = Daemon::start(&format!("sim.quirks.values = [['{object}', {option}]]"));
        let refusal = daemon.refused("POST", "/v1/enable", "");
        assert!(
            refusal.contains(&format!("{object} is {option}")),
            "{refusal}"
        );
        let value = if object == "0x6007" { 1 } else { 2 };
        daemon.put(
            &format!("/v1/objects/{object}"),
            json!({ "type": "i16", "value": value }),
        );
        daemon.act("enable");
    }
    let waived = "sim.quirks.values = [['0x605E', 0]]\ndrive.check_quick_stop = false";
    assert!(end_m(waived, |daemon| daemon.inject("link_down", 5000)) > 0.5);
}

#[test]
fn a_slider_that_moves_before_its_drive_follows_gets_no_step() {
    let daemon = Daemon::start("sim.follow_delay_ms = 400");
    daemon.pause();
    let _enabling = crate::stopping::send(&daemon, "/v1/enable", "");
    daemon.wait_for_log("enable client=");
    daemon.advance(100);
    daemon.inject("push", 40);
    let status = daemon.advance(3000);
    assert_eq!(status["state"], "standstill");
    assert_eq!(daemon.plant("refusals"), 0.0);
}

#[test]
fn no_object_is_written_that_a_cycle_overwrites_or_that_shifts_the_slider() {
    let daemon = Daemon::start("");
    for (object, kind, cause) in [
        ("0x6060", "i8", "next cycle"),
        ("0x60B1", "i32", "could move"),
        ("0x60B2", "i16", "could move"),
    ] {
        let refusal = daemon.refused(
            "PUT",
            &format!("/v1/objects/{object}"),
            json!({ "type": kind, "value": 8 }),
        );
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn another_serial_number_puts_an_absolute_zero_in_doubt_until_it_is_found_again() {
    let state = tempfile::tempdir().unwrap();
    let file = state.path().join("drive.json");
    let start = |serial: u32, zero: i32| {
        Daemon::enabled(&format!(
            "state.directory = {:?}\nsim.serial_number = {serial}\naxis.zero_counts = {zero}",
            state.path()
        ))
    };
    let is_noted = |serial: u32| {
        std::fs::read_to_string(&file)
            .ok()
            .filter(|it| it.contains(&serial.to_string()))
    };
    {
        let first = start(700_001, 0);
        assert_eq!(first.status()["referenced"], true);
        eventually("the drive's file", || is_noted(700_001));
    }
    for _ in 0..2 {
        let swapped = start(700_002, 0);
        swapped.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "not_referenced");
        swapped.wait_for_log("the zero is in doubt");
        swapped.put("/v1/position", json!({ "position_m": 0.03 }));
        swapped.move_to(0.1);
    }
    {
        let mended = start(700_002, -3_000_000);
        assert_eq!(mended.status()["referenced"], true);
        eventually("the drive's file", || is_noted(700_002));
    }
    std::fs::write(&file, "{").unwrap();
    assert_eq!(start(700_002, -3_000_000).status()["referenced"], false);
}

#[test]
fn the_daemons_own_ramp_is_checked_and_ends_with_no_torque_even_if_the_slider_never_rests() {
    let lacks = "drive.has_quick_stop = false\nsim.quirks.no_quick_stop = true\n";
    let gentle = Daemon::start(&format!("{lacks}limits.acceleration_m_per_s2 = 1"));
    assert!(
        gentle
            .refused("POST", "/v1/enable", "")
            .contains("takes 1500 ms")
    );

    let daemon = Daemon::enabled(lacks);
    daemon.pause();
    daemon.post(
        "/v1/moves",
        json!({ "position_m": 0.4, "velocity_m_per_s": 0.05 }),
    );
    daemon.advance(500);
    daemon.inject("push", 1000);
    let status = daemon.advance(400);
    assert_eq!(
        (&status["state"], &status["at_rest"]),
        (&json!("error_stop"), &json!(false))
    );
    assert_eq!(daemon.get("/v1/sim")["enabled"], false);
}
