//! Subcommands, flags, environment variables, exit statuses, and the output meant for programs.

use std::f64::consts::TAU;
use std::fs::File;

use serde_json::Value;

use crate::harness::*;
use crate::schema::assert_is;

fn directory() -> Directory {
    let directory = Directory::new();
    directory.write("config.toml", PICK_AND_PLACE);
    directory
}

#[test]
fn what_cannot_run_here_is_still_understood() {
    let directory = directory();
    // The arguments before `--help` are parsed, and then nothing runs.
    for arguments in [
        "demo",
        "serve -c config.toml --log-format auto",
        "serve --log-format text",
        "sim --interface none --config config.toml --trace trace.csv --priority 0",
        "sim -i none -c config.toml",
        "identify --time-unit s --separator tab --decimal point",
        "identify --time-unit us --separator bar",
        "identify --time-unit µs --separator comma",
        "identify --time-unit ns --separator space",
        "identify --separator none",
    ] {
        assert_eq!(
            directory.exit_status(&format!("{arguments} --help")),
            Some(0),
            "{arguments}"
        );
    }
    assert_eq!(directory.exit_status("sim --colour red --help"), Some(2));
    assert_eq!(
        directory.exit_status("identify --separator red --help"),
        Some(2)
    );
    assert!(directory.run("serve -h").contains("STILLPOINT_LOG_FORMAT"));
    assert!(directory.run("status -h").contains("http://127.0.0.1:7402"));
    assert_eq!(directory.run("--version"), directory.run("-V"));
    directory.run("manual pages");
    assert!(directory.read("pages/stillpoint.1").contains("stillpoint"));
}

#[test]
fn check_and_scan() {
    let directory = directory();
    let meaning = directory.json("check --config config.toml --skip-token --json");
    assert_eq!(meaning, directory.json("check -c config.toml --json"));
    assert_eq!(meaning, directory.json("check --json"));
    assert_keys(
        &meaning,
        "counts_per_m cycle_us damping_ns_per_m damping_ratio frequency_hz \
        interface method stiffness_n_per_m travel_max_m travel_min_m",
    );
    assert_keys(
        &meaning["limits"],
        "velocity_m_per_s acceleration_m_per_s2 jerk_m_per_s3",
    );
    assert_eq!(directory.exit_status("check missing.toml"), Some(2));

    let found = directory.json("scan --interface virtual --config config.toml --json");
    assert!(found["config"].as_str().unwrap().contains("[drive]"));
    let drive = &found["devices"][0];
    assert_keys(
        drive,
        "alias can_map_pdos clock_bits name position product_code profile revision \
        serial_number vendor_id",
    );
    assert_keys(&drive["pdos"][0], "assigned direction fixed index");
    assert_keys(&drive["pdos"][0]["entries"][0], "bits object");
    let config: toml::Table = directory
        .run("scan -i virtual -c config.toml")
        .parse()
        .unwrap();
    assert_eq!(config["drive"]["product_code"].as_integer(), Some(0x402));
}

#[test]
fn plan_and_compare() {
    let directory = directory();
    let plan = directory.json("plan -0.3m --config config.toml --method zv --json");
    assert_keys(&plan, "duration_s cycles predicted_residual_m reach_m");
    assert_is("JerkStep", &plan["jerk_steps"][0]);
    assert_eq!(
        (plan["method"].as_str(), plan["distance_m"].as_f64()),
        (Some("zv"), Some(-0.3))
    );
    let all = "ocp-j,ocp-j-paper,s-curve,zv,zvd,fir,ocp-s,robust,auto";
    let plans = directory.run(&format!("plan 128mm 50um -c config.toml -m {all} --json"));
    assert_eq!(plans.lines().count(), 18);
    assert_columns(
        &directory.run("plan 10mm --csv"),
        "t_s,position_m,velocity_m_per_s,acceleration_m_per_s2,jerk_m_per_s3,base_m,distance_m,method",
    );

    let columns = "distance_m,requested_method,method,duration_s,cycles,predicted_residual_m,\
        frequency_error,residual_low_m,residual_high_m";
    for options in [
        "--config config.toml --method zv --frequency-error 2%",
        "-c config.toml -m zv -e 2%",
        "--methods zv,fir --error 2%",
    ] {
        let row = directory.json(&format!("compare 10mm {options} --json"));
        assert_keys(&row, &columns.replace(',', " "));
        assert_near(&row["frequency_error"], 0.02, 1e-12);
    }
    let sweep = directory.run("compare --sweep 1mm 300mm --points 3 -m zv --csv");
    assert_columns(&sweep, columns);
    assert_eq!(sweep.lines().count(), 4);

    for command in ["plan", "compare"] {
        directory.run(&format!("{command} 10mm -m zv --plot {command}.svg"));
        assert!(directory.read(&format!("{command}.svg")).contains("<svg"));
        assert_eq!(directory.exit_status(&format!("{command} ten")), Some(2));
    }
}

#[test]
fn identify_from_a_file() {
    let directory = directory();
    let row = |ms: i32| {
        let t_s = f64::from(ms) / 1e3;
        format!(
            "{ms};{:.5}\n",
            (-4.0 * t_s).exp() * (TAU * 27.0 * t_s).sin()
        )
        .replace('.', ",")
    };
    directory.write(
        "tap.csv",
        &format!("time;base\n{}", (0..1000).map(row).collect::<String>()),
    );
    let fit = directory.json(
        "identify tap.csv --json --plot fit.svg --config config.toml --column base \
         --time-column 1 --time-unit ms --separator semicolon --decimal comma",
    );
    assert_keys(
        &fit,
        "frequency_uncertainty_hz decay_uncertainty_per_s damping_ratio \
        damping_ratio_uncertainty stiffness_n_per_m damping_ns_per_m explained amplitude start_s \
        end_s other_frequencies_hz samples rate_hz",
    );
    assert_near(&fit["frequency_hz"], 27.0, 0.01);
    assert_near(&fit["decay_per_s"], 4.0, 0.05);
    assert!(directory.read("fit.svg").contains("<svg"));

    let mut piped = directory.command("identify - --json -c config.toml --column 2 --rate-hz 2000");
    piped.stdin(File::open(directory.0.path().join("tap.csv")).unwrap());
    let fit: Value = serde_json::from_str(&printed(&mut piped)).unwrap();
    assert_near(&fit["frequency_hz"], 54.0, 0.02);
}

#[test]
fn the_client_commands() {
    let daemon = Daemon::start("drive.homing.method = 37\nhttp.token_file = 'token'");
    let url = format!("http://{}", daemon.http);
    let line = |arguments: &str| format!("{arguments} --url {url} --token-file token");
    let run = |schema: &str, arguments: &str| {
        let answer = daemon.directory.json(&line(&format!("{arguments} --json")));
        assert_is(schema, &answer);
        answer
    };
    assert_eq!(daemon.directory.exit_status(&line("move 1mm")), Some(1));
    assert_eq!(run("Status", "enable")["state"], "standstill");
    assert_eq!(run("Status", "home")["referenced"], true);
    let first = "move 20mm --method zv --id pick --velocity-m-per-s 1 --acceleration-m-per-s2 10 \
        --jerk-m-per-s3 400";
    for (arguments, to_m) in [
        (first, 0.02),
        ("move -5mm --relative -m fir", 0.015),
        ("move 1mm -r --aborting", 0.016),
        ("jog -1mm", 0.015),
        ("move 0mm --no-wait", 0.0),
    ] {
        assert_near(&run("MoveRecord", arguments)["to_m"], to_m, 1e-9);
    }
    assert_eq!(run("Status", "halt")["state"], "standstill");
    assert_eq!(run("Status", "stop")["locked"], true);
    assert_eq!(run("Status", "reset")["locked"], false);
    let estimate = |arguments| run("ResonanceView", arguments);
    let spring = estimate("resonance --stiffness-n-per-m 14e6 --damping-ns-per-m 4e3");
    assert_near(&spring["damping_ns_per_m"], 4e3, 1e-6);
    estimate("resonance --frequency-hz 27 --damping-ratio 0.03");
    assert_near(&estimate("resonance")["frequency_hz"], 27.0, 1e-9);
    assert_eq!(estimate("identify")["source"], "probe");
    assert_eq!(run("Status", "disable")["state"], "disabled");

    // Checked first, so that the command cannot reach a daemon at the default address.
    assert!(daemon.directory.run("status -h").contains("STILLPOINT_URL"));
    let mut status = daemon.directory.command("status --json");
    status
        .env("STILLPOINT_URL", &url)
        .env("STILLPOINT_TOKEN_FILE", "token");
    assert_is(
        "Status",
        &serde_json::from_str(&printed(&mut status)).unwrap(),
    );
}
