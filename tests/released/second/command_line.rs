//! The new subcommands and flags, and the new keys of the output meant for programs.

use std::f64::consts::TAU;

use super::harness::*;

fn directory() -> Directory {
    let directory = Directory::new();
    directory.write("gantry.toml", GANTRY);
    directory.write("typical.toml", include_str!("files/typical.toml"));
    directory
}

#[test]
fn check_plan_compare_and_scan_know_of_axes_and_modes() {
    let directory = directory();
    let meaning = directory.json("check gantry.toml --json");
    assert_keys(
        &meaning["axes"]["y"],
        "limits frequency_hz damping_ratio stiffness_n_per_m damping_ns_per_m further_modes \
        servo_poles travel_min_m travel_max_m overrun_m method counts_per_m",
    );
    assert_keys(&meaning, "further_modes servo_poles overrun_m");

    let plan = directory.json("plan 10mm -c gantry.toml --axis z -m zv --json");
    assert_keys(&plan, "mode_residuals_m predicted_tail_m");
    assert_eq!(plan["jerk_steps"][0]["t_s"], 0.0);
    let row = directory.json("compare 10mm -c gantry.toml --axis z -m zv --json");
    assert_eq!(row["duration_s"], plan["duration_s"]);
    assert_eq!(directory.exit_status("plan 10mm -c gantry.toml"), Some(2));
    assert_columns(
        &directory.run("plan 10mm -c typical.toml -m zv --csv"),
        "t_s,position_m,velocity_m_per_s,acceleration_m_per_s2,jerk_m_per_s3,base_m,distance_m,method",
    );

    directory.write("drive.xml", include_str!("files/virtual-drive.xml"));
    let found = directory.json("scan -i virtual -c gantry.toml --esi drive.xml --json");
    assert_eq!(found["devices"].as_array().unwrap().len(), 3);
    assert!(found["config"].as_str().unwrap().contains("[axes."));
}

#[test]
fn identify_takes_a_mode_a_span_a_signal_and_an_axis() {
    let directory = directory();
    let row = |ms: i32| {
        let t_s = f64::from(ms) / 1e3;
        let mode = |hz: f64| (-4.0 * t_s).exp() * (TAU * hz * t_s).sin();
        format!("{t_s},{:.5}\n", mode(35.0) + 0.5 * mode(61.0))
    };
    let rows: String = (0..1500).map(row).collect();
    directory.write("tap.csv", &format!("time,base\n{rows}"));
    let fit = directory.json(
        "identify tap.csv --json -c gantry.toml --axis y --mode-hz 60 --from-s 0.01 --to-s 1.2 \
        --signal displacement",
    );
    assert_keys(&fit, "servo_poles notes");
    assert_eq!(fit["method"], "free_decay");
    assert_near(&fit["frequency_hz"], 61.0, 0.05);
    assert_near(&fit["further_modes"][0]["frequency_hz"], 35.0, 0.05);
    assert_keys(
        &fit["further_modes"][0],
        "damping_ratio share decay_per_s frequency_uncertainty_hz decay_uncertainty_per_s \
        relative_amplitude",
    );
    for signal in ["velocity", "acceleration", "force"] {
        let line = format!("identify --signal {signal} --help");
        assert_eq!(directory.exit_status(&line), Some(0), "{signal}");
    }
}

#[test]
fn the_client_commands() {
    let daemon = gantry("axes.x.estimator.enabled = true");
    let line = |arguments: &str| format!("{arguments} --url http://{}", daemon.http);
    let run = |schema: &str, arguments: &str| {
        let answer = daemon.directory.json(&line(&format!("{arguments} --json")));
        assert_is(schema, &answer);
        answer
    };
    let object = |arguments| run("ObjectValue", &format!("sdo 0x6085 --axis z {arguments}"));
    assert_eq!(object("0xEE6B2800 --type u32")["data"], "00286bee");
    object("--data 005ed0b2");
    assert_eq!([&object("")["value"], &object("-t u32")["value"]], [3e9; 2]);
    assert_eq!(
        run("Status", "set-position 2mm --axis z")["zero_counts"],
        -200_000
    );
    assert_eq!(run("MachineStatus", "enable")["state"], "standstill");

    let status = run("MachineStatus", "status");
    let joint = format!(
        "move x=20mm y=10mm --path line --until still --id place --run {}",
        status["run"].as_str().unwrap()
    );
    for arguments in [
        &*joint,
        "move y=5mm z=-1mm --relative --path free --until in_position",
        "jog 1mm --axis z --velocity-m-per-s 0.02",
    ] {
        assert_eq!(run("MoveRecord", arguments)["state"], "done");
    }
    daemon.assert_targets([0.02, 0.015, 0.002]);
    daemon.run_for(2000);
    assert_eq!(run("MoveRecord", "settle --axis x")["kind"], "settle");
    for span in ["--move place", "--from-s 0 --to-s 1000"] {
        let csv = daemon
            .directory
            .run(&line(&format!("trace --axis y {span}")));
        assert_columns(&csv, TRACE_COLUMNS);
    }
    for flag in ["-o", "--output"] {
        daemon
            .directory
            .run(&line(&format!("trace --axis y {flag} y{flag}.csv")));
        assert_columns(
            &daemon.directory.read(&format!("y{flag}.csv")),
            TRACE_COLUMNS,
        );
    }
    // The input ends at once, and with it the jog.
    let held = run(
        "MoveRecord",
        "jog --hold --velocity-m-per-s -0.001 --axis y",
    );
    assert_eq!(held["kind"], "jog");

    run("MachineStatus", "override 50%");
    run("Status", "override 0.25 --axis y");
    assert_eq!(
        run("MachineStatus", "override")["axes"]["x"]["override"],
        0.5
    );
    assert_eq!(daemon.each("override"), [0.5, 0.25, 0.5]);
    let lists = "resonance --axis y --further-modes 61:0.02:0.5,90:0.01:0.1 --servo-poles 110:0.3";
    assert_eq!(
        run("ResonanceView", lists)["further_modes"][1]["share"],
        0.1
    );
    let emptied = run("ResonanceView", "resonance --axis y --servo-poles none");
    assert_eq!(emptied["servo_poles"], serde_json::json!([]));
    for command in ["halt", "stop"] {
        let limits = "--acceleration-m-per-s2 10 --jerk-m-per-s3 400";
        run("MachineStatus", &format!("{command} {limits}"));
    }

    daemon.answer(
        "POST /v1/axes/y/sim/faults",
        &[],
        r#"{"kind": "drive_fault"}"#,
    );
    daemon.run_for(100);
    assert_is(
        "FaultRecord",
        &daemon.directory.json(&line("faults --json"))[0],
    );
    assert_eq!(
        daemon.directory.exit_status(&line("status --axis w")),
        Some(2)
    );
}
