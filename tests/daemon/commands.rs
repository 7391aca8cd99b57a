//! The command line: the demo, `check`, the client commands and what `serve` refuses.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::axes::GANTRY;
use crate::harness::*;

/// The exit status, and all that was printed.
fn stillpoint(arguments: &[&str]) -> (i32, String) {
    let output = Command::new(PROGRAM)
        .args(arguments)
        .env_clear()
        .output()
        .unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

fn with_config(command: &str, contents: impl AsRef<[u8]>) -> (i32, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, contents).unwrap();
    let config = ["--config", file.path().to_str().unwrap()];
    stillpoint(&command.split(' ').chain(config).collect::<Vec<_>>())
}

#[test]
fn the_demo_shows_ringing_come_and_go() {
    let (status, output) = stillpoint(&["demo"]);
    assert_eq!(status, 0, "{output}");
    let rows: Vec<_> = output
        .lines()
        .filter_map(|line| line.strip_suffix(" µm"))
        .collect();
    let rings = |row: &&str| row.rsplit(' ').next().unwrap().parse::<f64>().unwrap() > 0.5;
    assert_eq!(
        rows.iter().map(rings).collect::<Vec<_>>(),
        [true, false, true, false, true, false, true, false],
        "{output}"
    );
    assert!(
        rows[3].contains("external") && rows[5].contains("estimator"),
        "{output}"
    );
    assert!(output.contains("a mode at 43.7"), "{output}");
}

#[test]
fn the_client_commands_drive_a_daemon_and_say_how_it_went() {
    assert_session(
        &Daemon::start(""),
        &[
            ("move 10mm", 1, "not_enabled"),
            ("enable", 0, "standstill at 0.00000 mm"),
            (
                "move 128mm --id first",
                0,
                "first done: 0.00000 to 128.00000 mm by ocp-j in 193.2 ms",
            ),
            (
                "move --relative -28mm --method zv --json",
                0,
                "\"to_m\":0.1",
            ),
            ("move -50mm", 0, "to -50.00000 mm"),
            ("jog -1mm", 0, "to -51.00000 mm"),
            ("move 128", 2, "add a unit"),
            ("move 2m", 2, "outside the travel"),
            ("move 1mm --velocity-m-per-s nan", 2, "finite"),
            ("resonance --frequency-hz 25", 0, "25.000 Hz"),
            (
                "resonance",
                0,
                "frequency_hz = 25.0\ndamping_ratio = 0.02817\nfrequency_uncertainty = 0.01",
            ),
            ("identify", 0, "source: probe"),
            ("stop", 0, "locked until reset"),
            ("reset", 0, "standstill"),
            ("home", 1, "no [drive.homing]"),
            ("halt", 0, "standstill"),
            ("disable", 0, "disabled"),
            ("status", 0, "0 lost frames"),
        ],
    );
}

/// Runs each line against `daemon`, and checks its exit status and a part of what it says.
#[track_caller]
fn assert_session(daemon: &Daemon, lines: &[(&str, i32, &str)]) {
    for &(line, status, said) in lines {
        let arguments: Vec<_> = line.split(' ').chain(["--url", &daemon.address]).collect();
        let (found, output) = stillpoint(&arguments);
        assert!(
            found == status && output.contains(said),
            "{line}: {found}, {output}"
        );
    }
}

#[test]
fn the_commands_for_commissioning_say_what_they_did() {
    let daemon = Daemon::enabled("");
    let run = daemon.status()["run"].as_str().unwrap().to_owned();
    assert_session(
        &daemon,
        &[
            ("set-position -2mm", 0, "zero_counts = 200000 "),
            (
                &format!("move 8mm --id a/b --run {run} --until still"),
                0,
                "measured residual 0.",
            ),
            (
                &format!("move 8mm --id a/b --run {run} --until still"),
                0,
                "a repeat",
            ),
            ("move 9mm --run 0", 1, "restarted"),
            ("trace --move a/b", 0, "t_s,target_m"),
            ("trace --from-s 1e6", 1, "none of them"),
            ("override 50", 2, "0% to 100%"),
            ("override 0", 0, "override   0 %"),
            ("status", 0, "paused by the override"),
            ("override 50%", 0, "override   50 %"),
            ("override", 0, "override   50 %"),
            ("jog 1mm --velocity-m-per-s 9", 2, "invalid_limits"),
            ("jog 1mm --velocity-m-per-s 0.1", 0, "to 9.00000 mm"),
            ("jog --hold", 2, "--velocity-m-per-s"),
            ("halt --jerk-m-per-s3 0", 0, "standstill"),
            (
                "resonance --further-modes 44:0.02:-0.84,70:0.03:0.2 --servo-poles 110:0.3",
                0,
                "{ frequency_hz = 70.0, damping_ratio = 0.03, share = 0.2 },\n]\nservo_poles = [\n    { decay_per_s = 110.0",
            ),
            ("status", 0, "44.000 Hz, damping ratio 0.0200, share -0.84"),
            (
                "resonance --further-modes 44:0,02:1",
                2,
                "a point for decimals",
            ),
            (
                "resonance --further-modes none --servo-poles none --json",
                0,
                "\"further_modes\":[]",
            ),
            ("faults", 0, "no faults"),
        ],
    );
    daemon.advance(2000);
    daemon.inject("knock", 1);
    assert_session(&daemon, &[("settle", 0, "done: 9.00000 to 9.00000 mm")]);
    daemon.inject("drive_fault", 1);
    let code = daemon.advance(200)["drive_error_code"].as_u64().unwrap();
    assert_session(
        &daemon,
        &[
            ("status", 0, &format!("error code {code:#06x}")),
            (
                "faults",
                0,
                &format!("(drive_fault)\n  emergency {code:#06x}"),
            ),
        ],
    );
}

#[test]
fn a_held_jog_runs_until_its_input_ends() {
    let daemon = Daemon::enabled("axis.jog_timeout_ms = 5000");
    daemon.pause();
    let mut jog = Command::new(PROGRAM);
    jog.args([
        "jog",
        "--hold",
        "--velocity-m-per-s",
        "-0.05",
        "--url",
        &daemon.address,
    ]);
    let mut jog = jog
        .env_clear()
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    eventually("the jog", || {
        (daemon.advance(50)["velocity_m_per_s"].as_f64()? < -0.049).then_some(())
    });
    drop(jog.stdin.take());
    eventually("the release", || {
        (daemon.status()["state"] == "stopping").then_some(())
    });
    daemon.resume();
    let output = jog.wait_with_output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success() && said.starts_with("released at -"),
        "{said}"
    );
    assert_eq!(daemon.status()["state"], "standstill");
}

#[test]
fn the_commands_take_one_axis_or_several() {
    assert_session(
        &Daemon::start_on(GANTRY, ""),
        &[
            ("enable --axis y", 0, "standstill at"),
            ("status", 0, "z: disabled at"),
            ("enable", 0, "x: standstill at 0.00000 mm\ny: standstill"),
            (
                "move x=20mm y=-8mm -m zv",
                0,
                "done: x 0.00000 to 20.00000 mm, y 0.00000 to -8.00000 mm",
            ),
            (
                "move x=1mm z=1mm -r --path free -m zv --json",
                0,
                "\"path\":\"free\"",
            ),
            ("move z=2mm -m zv", 0, "1.00000 to 2.00000 mm"),
            ("move 3mm --axis z -m zv", 0, "2.00000 to 3.00000 mm"),
            ("move 3mm", 2, "invalid_request"),
            ("move x=1mm 3mm", 2, "name the axis of each"),
            ("move x=1mm x=3mm", 2, "two targets"),
            ("move w=1mm", 2, "invalid_request"),
            ("stop --axis w", 2, "no axis w: the daemon has x, y, z"),
            ("stop --axis x/../y", 2, "one axis"),
            ("resonance", 2, "--axis"),
            ("identify --axis y", 0, "source: probe"),
            ("override 0.25", 0, "z: override   25 %"),
            ("disable --axis x", 0, "disabled"),
            (
                "sdo 0x605A 6 --type i16 --axis x",
                1,
                "every axis is disabled",
            ),
        ],
    );
}

#[test]
fn objects_are_read_at_any_time_and_written_while_disabled() {
    assert_session(
        &Daemon::start("sim.quick_stop_deceleration = 1000"),
        &[
            ("enable", 1, "quick_stop_too_slow"),
            ("sdo 0x6085", 0, "0x6085:00 = 1000 (bytes e8030000)"),
            ("sdo 0x6085 --type i16", 2, "has 4 bytes"),
            ("sdo 0x6085 5", 2, "--type"),
            ("sdo 0x6085 -1 --type u32", 2, "invalid_request"),
            ("sdo 0x6085 2e9 --type u32", 0, "= 2000000000"),
            ("sdo 0x2200 --data 0102030405060708", 0, "bytes"),
            ("sdo 0x2200", 0, "= bytes 0102030405060708"),
            ("sdo 0x2200 --data 012", 2, "whole bytes"),
            ("sdo 0x6040 0x0F --type u16", 2, "could move the slider"),
            ("sdo 0x5FFF", 1, "sdo_failed"),
            ("sdo 6085", 2, "in hex"),
            ("enable", 0, "standstill"),
            ("sdo 0x6085 1 --type u32", 1, "busy"),
            ("sdo 0x6085", 0, "= 2000000000"),
        ],
    );
}

#[test]
fn a_quick_stop_ramp_counts_for_the_axis_of_the_drive_that_it_belongs_to() {
    let shared = "[axes.y.sim]\nshares_drive_with = 'x'\nquick_stop_deceleration = 1000";
    assert_session(
        &Daemon::start_on(GANTRY, shared),
        &[
            (
                "sdo 0x6085 2e9 --type u32 --axis y",
                2,
                "another of the drive's axes",
            ),
            ("enable --axis y", 1, "quick_stop_too_slow"),
            ("sdo 0x6885 2e9 --type u32 --axis y", 0, "= 2000000000"),
            ("enable --axis y", 0, "standstill"),
        ],
    );
}

#[test]
fn a_recording_is_fitted_with_the_masses_of_the_axis_that_is_named() {
    let identify = format!(
        "identify {}/docs/examples/tap.csv",
        env!("CARGO_MANIFEST_DIR")
    );
    let (status, said) = with_config(&identify, GANTRY);
    assert!(status == 2 && said.contains("x, y, z"), "{said}");
    let (_, said) = with_config(&format!("{identify} --axis y"), GANTRY);
    assert!(said.contains("base_mass_kg = 200.0"), "{said}");
}

#[test]
fn a_missing_token_is_explained() {
    let token = tempfile::NamedTempFile::new().unwrap();
    fs::write(&token, "0123456789abcdef").unwrap();
    let daemon = Daemon::start(&format!("http.token_file = {:?}", token.path()));
    assert_session(&daemon, &[("status", 2, "--token-file")]);
}

#[test]
fn check_covers_every_axis_its_modes_and_its_overrun() {
    let changes = "axes.y.resonance.further_modes = [{ frequency_hz = 61, damping_ratio = 0.02, share = 0.5 }]
        axes.z.drive = { watchdog_us = 10000, startup_sdos = [{ object = 0x6085, type = 'u32', value = 1e9 }] }
        axes.y.drive = { watchdog_us = 10000, quick_stop_ms = 200 }";
    let gantry = config(GANTRY, changes);
    let (_, said) = with_config("check", &gantry);
    assert!(
        said.contains("61.000 Hz") && said.contains("leave 60 mm"),
        "{said}"
    );
    let checked: Value = serde_json::from_str(&with_config("check --json", &gantry).1).unwrap();
    // The watchdog's time at full speed, and half of the stop's.
    for (axis, overrun_m) in [("y", 1.5 * (0.01 + 0.1)), ("z", 1.0 * (0.01 + 0.05))] {
        assert!(
            (number(&checked["axes"][axis]["overrun_m"]) - overrun_m).abs() < 1e-9,
            "{checked}"
        );
    }
    let (status, said) = with_config("check", config(PICK_AND_PLACE, "drive.esi = 'absent.xml'"));
    assert!(status == 2 && said.contains("absent.xml"), "{said}");
}

#[test]
fn the_command_line_is_not_taken_for_a_controller_on_the_same_host() {
    let daemon = Daemon::enabled("");
    daemon.put("/v1/control", json!({ "lease_s": 600 }));
    let (status, output) = stillpoint(&["move", "1mm", "--url", &daemon.address]);
    assert!(status == 1 && output.contains("not_in_control"), "{output}");
}

#[test]
fn a_reload_can_be_checked_without_the_daemons_credential() {
    let exposed = config(PICK_AND_PLACE, "http.listen = '192.0.2.1:7402'");
    assert_eq!(with_config("check --skip-token", exposed).0, 0);
}

#[test]
fn the_shipped_configs_are_valid() {
    for (name, said) in [
        ("pick-and-place", "26.891 Hz"),
        ("laboratory", "9.711 Hz"),
        ("real-drive", "valid"),
    ] {
        let (status, output) = stillpoint(&[
            "check",
            &format!("{}/config/{name}.toml", env!("CARGO_MANIFEST_DIR")),
        ]);
        assert!(status == 0 && output.contains(said), "{name}: {output}");
    }
}

#[test]
fn a_config_reads_the_same_as_windows_saves_it() {
    let windows = PICK_AND_PLACE.replace('\n', "\r\n");
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{windows}")
            .encode_utf16()
            .flat_map(order)
            .collect::<Vec<_>>()
    };
    let legacy = encoding_rs::WINDOWS_1252.encode(&windows).0.into_owned();
    let plain = with_config("check", PICK_AND_PLACE);
    assert_eq!(plain.0, 0);
    for saved in [
        format!("\u{feff}{windows}").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        legacy,
    ] {
        assert_eq!(with_config("check", saved), plain);
    }
}

#[test]
fn a_minimal_config_gets_the_papers_starting_jerk() {
    let minimal = "[limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\n\
        [resonance]\nslider_mass_kg = 1\nbase_mass_kg = 9\nfrequency_hz = 30\ndamping_ratio = 0.02";
    assert!(with_config("check", minimal).1.contains("300 m/s³"));
    let (status, output) = with_config("serve", format!("{minimal}\n[bus]\ninterface = 'absent0'"));
    assert!(
        status == 2 && output.contains("travel_min_m is missing"),
        "{output}"
    );
}

#[test]
fn a_wrong_config_is_refused_with_its_cause() {
    let edited = |from: &str, to: &str| PICK_AND_PLACE.replacen(from, to, 1);
    let changed = |changes| config(PICK_AND_PLACE, changes);
    for (contents, cause) in [
        (
            edited("1.5", "1,5"),
            "line 5: velocity_m_per_s = 1,5: TOML has no decimal comma: write 1.5",
        ),
        (edited("\"ocp-j\"", "“ocp-j”"), "plain quotes"),
        (edited("cycle_us", "cycle_ms"), "did you mean `cycle_us`"),
        (edited("[axis]", "[axes]"), "did you mean `axis`"),
        (
            changed("drive.cycle_us = 400"),
            "unknown key `cycle_us`, expected",
        ),
        (
            changed("http.listen = 'localhost:7402'"),
            "write an IP address and a port",
        ),
        (changed("axis.travel_max_m = 500"), "-0.1 to 500 m"),
        (edited("1.5", "nan"), "velocity_m_per_s"),
        (
            edited("velocity_m_per_s = 1.5", ""),
            "lacks `velocity_m_per_s`",
        ),
        (String::new(), "lacks `limits`"),
        (changed("resonance.frequency_hz = 20"), "either"),
        (changed("resonance.damping_ns_per_m = 1e9"), "critical"),
        (
            changed("axis.travel_min_m = 0.5"),
            "must be below axis.travel_max_m",
        ),
        (changed("axis.tolerance_m = inf"), "axis.tolerance_m is inf"),
        (changed("drive.counts_per_m = 1e11"), "32-bit"),
        (changed("bus.cycle_us = 100"), "125"),
        (changed("http.listen = '0.0.0.0:0'"), "needs a bearer token"),
        (changed("http.token_file = '/dev/null'"), "length"),
        (
            changed("modbus.listen = '0.0.0.0:0'"),
            "needs modbus.allowed_clients",
        ),
        (
            changed("modbus.position_unit_m = 1e-9\naxis.travel_max_m = 3"),
            "less than the travel",
        ),
    ] {
        for command in ["check", "serve"] {
            let (status, output) = with_config(command, &contents);
            assert!(
                status == 2 && output.contains(cause),
                "{command}, {cause}: {status}, {output}"
            );
        }
    }
}
