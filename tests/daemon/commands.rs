//! The command line: the demo, `check`, the client commands and what `serve` refuses.

use std::fs;
use std::process::Command;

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
    let daemon = Daemon::start("");
    for (line, status, said) in [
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
    ] {
        let arguments: Vec<_> = line.split(' ').chain(["--url", &daemon.address]).collect();
        let (found, output) = stillpoint(&arguments);
        assert!(
            found == status && output.contains(said),
            "{line}: {found}, {output}"
        );
    }
}

#[test]
fn the_command_line_is_not_taken_for_a_controller_on_the_same_host() {
    let daemon = Daemon::enabled("");
    daemon.put("/v1/control", serde_json::json!({ "lease_s": 600 }));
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
