//! `stillpoint plan` and `stillpoint compare`.

use std::process::{Command, Output};

use serde_json::Value;

use crate::machines::rows;

fn run(arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_stillpoint"))
        .args(arguments.split(' '))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap()
}

fn stdout(arguments: &str) -> String {
    let output = run(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn json_lines(arguments: &str) -> Vec<Value> {
    stdout(arguments)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn plan_prints_the_papers_times_and_steps_that_reach_the_target() {
    let plans = json_lines(
        "plan --config config/laboratory.toml --method ocp-j-paper 14,5mm 61mm 0.116m 139mm 181mm --json",
    );
    let cycles: Vec<_> = plans
        .iter()
        .map(|plan| plan["cycles"].as_u64().unwrap())
        .collect();
    assert_eq!(cycles, [406, 684, 988, 1116, 1349]);
    for plan in plans {
        let number = |value: &Value| value.as_f64().unwrap();
        let share_m = |step: &Value| {
            let age_s = number(&plan["duration_s"]) - number(&step["t_s"]);
            number(&step["step_m_per_s3"]) * age_s.powi(3) / 6.0
        };
        let end_m: f64 = plan["jerk_steps"]
            .as_array()
            .unwrap()
            .iter()
            .map(share_m)
            .sum();
        assert!((end_m - number(&plan["distance_m"])).abs() < 1e-12);
        assert!(number(&plan["predicted_residual_m"]) < 1e-12);
        assert_eq!(plan["method"], "ocp-j-paper");
    }
}

#[test]
fn plan_takes_negative_lengths_and_several_methods() {
    let plans = json_lines("plan -0.128m 5mm --method zv,fir --json");
    let heading = |plan: &Value| {
        format!(
            "{} {}",
            plan["distance_m"],
            plan["method"].as_str().unwrap()
        )
    };
    let headings: Vec<_> = plans.iter().map(heading).collect();
    assert_eq!(
        headings,
        ["-0.128 zv", "-0.128 fir", "0.005 zv", "0.005 fir"]
    );
}

#[test]
fn plan_says_when_a_path_leaves_the_stretch_between_its_ends() {
    assert!(stdout("plan 10um").contains("the path reaches from"));
    let expected = "128 mm by ocp-j: 193.20 ms (483 cycles, 193.2 ms), residual 0.000 µm\n";
    assert_eq!(stdout("plan 128mm"), expected);
}

#[test]
fn plan_as_csv_shows_the_base_ringing_only_after_an_s_curve() {
    for (method, rings) in [("ocp-j", false), ("s-curve", true)] {
        let text = stdout(&format!("plan --csv --method {method} 20mm"));
        assert!(text.starts_with("t_s,position_m,"));
        let table: Vec<[f64; 7]> = (rows(&text).into_iter())
            .map(|(numbers, _): (_, String)| numbers)
            .collect();
        assert_eq!((table[1][0], table[table.len() - 1][1]), (400e-6, 0.02));
        let after = table.iter().filter(|row| row[1] == 0.02);
        let ringing_m = after.map(|row| row[5].abs()).fold(0.0, f64::max);
        assert_eq!((ringing_m > 1e-6, ringing_m < 1e-15), (rings, !rings));
    }
}

#[test]
fn compare_gives_each_method_its_residuals_at_the_named_error() {
    let lines = json_lines("compare --method s-curve,zv,zvd --error 3% --json 20mm");
    let field = |line: usize, name: &str| lines[line][name].as_f64().unwrap();
    assert_eq!((lines.len(), field(0, "frequency_error")), (3, 0.03));
    assert!(field(0, "predicted_residual_m") > 1e-6 && field(1, "predicted_residual_m") < 1e-15);
    for side in ["residual_low_m", "residual_high_m"] {
        assert!(field(0, side) > 10.0 * field(1, side) && field(1, side) > 10.0 * field(2, side));
    }
    let sweep = stdout("compare --method fir --sweep 10mm 50mm --points 5 --csv");
    let distances_mm: Vec<_> = (sweep.lines().skip(1))
        .map(|line| (1e3 * line.split(',').next().unwrap().parse::<f64>().unwrap()).round())
        .collect();
    assert_eq!(distances_mm, [10.0, 20.0, 30.0, 40.0, 50.0]);
    assert!(stdout("compare --method zv --error 3% 20mm").contains("at +3 %"));
}

#[test]
fn plots_are_labelled_svg_even_for_no_move_at_all() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("plot.svg");
    for (command, label) in [
        ("plan 20mm 128mm", "jerk (m/s³)"),
        ("plan 0mm", "base (µm)"),
        ("compare --method ocp-j,zv 20mm", "residual (µm)"),
        ("compare --method s-curve 0mm", "distance (mm)"),
    ] {
        stdout(&format!("{command} --plot {}", path.display()));
        let svg = std::fs::read_to_string(&path).unwrap();
        assert!(
            svg.starts_with("<svg") && svg.contains(label) && !svg.contains("NaN"),
            "{command}"
        );
    }
}

#[test]
fn every_mode_of_the_named_axis_is_shown() {
    let directory = tempfile::tempdir().unwrap();
    let [config, plot] = ["axes.toml", "plot.svg"].map(|name| directory.path().join(name));
    let axis = |name: &str, further: &str| {
        format!(
            "[axes.{name}]\ntravel_min_m = 0\ntravel_max_m = 0.5\n\
             [axes.{name}.limits]\nvelocity_m_per_s = 1.5\nacceleration_m_per_s2 = 20\n\
             [axes.{name}.resonance]\nslider_mass_kg = 25\nbase_mass_kg = 500\n\
             frequency_hz = 27\ndamping_ratio = 0.03\n{further}\n"
        )
    };
    let further = "further_modes = [{ frequency_hz = 44, damping_ratio = 0.02, share = 0.84 }]";
    std::fs::write(&config, axis("x", "") + &axis("y", further)).unwrap();
    let on = |name: &str, command: &str| {
        format!("{command} --config {} --axis {name}", config.display())
    };

    let [x, y] =
        ["x", "y"].map(|name| json_lines(&on(name, "plan -m s-curve --json 20mm")).remove(0));
    let number = |value: &Value| value.as_f64().unwrap();
    let [first_m, second_m] = [0, 1].map(|mode| number(&y["mode_residuals_m"][mode]));
    assert!(second_m > 1e-7 && first_m == number(&x["predicted_residual_m"]));
    assert_eq!(first_m + second_m, number(&y["predicted_residual_m"]));
    let compared = &json_lines(&on("y", "compare -m s-curve --error 0% --json 20mm"))[0];
    assert!((number(&compared["residual_low_m"]) - first_m - second_m).abs() < 1e-15);

    assert!(stdout(&on("y", "plan -m zv 20mm")).contains("0.000 µm at 44.0 Hz"));
    let table = stdout(&on("y", "plan -m s-curve --csv 20mm"));
    assert!(
        table
            .lines()
            .next()
            .unwrap()
            .ends_with("method,mode_1_m,mode_2_m")
    );
    let last: Vec<f64> = (table.lines().last().unwrap().split(','))
        .flat_map(str::parse)
        .collect();
    assert!(last[8] != 0.0 && last[5] == last[7] + last[8]);

    stdout(&on("y", &format!("plan 20mm --plot {}", plot.display())));
    assert!(
        std::fs::read_to_string(&plot)
            .unwrap()
            .contains("44.0 Hz (µm)")
    );
    let sweep = format!(
        "compare -m zv,fir --sweep 1mm 9mm --plot {}",
        plot.display()
    );
    assert_eq!(stdout(&on("y", &sweep)).lines().count(), 1);
}

#[test]
fn bad_input_is_explained_and_prints_no_result() {
    for (command, cause) in [
        ("plan 128", "ambiguous"),
        (
            "plan --config config/gantry.toml 1mm",
            "several axes: --axis takes x, y, z",
        ),
        ("compare --axis y 1mm", "no axis \"y\": --axis takes x"),
        ("plan -128", "ambiguous"),
        ("plan 1mm 200m", "distance_m is 200.0"),
        ("plan --method ocpj 1mm", "must be one of ocp-j,"),
        ("plan --plot a.png 1mm", "must end in .svg"),
        (
            "plan --plot no/such/folder.svg 1mm",
            "cannot write no/such/folder.svg",
        ),
        ("compare --error 2 1mm", "percent sign"),
        ("compare --error 100% 1mm", "from 0% to 90%"),
        ("compare --sweep 1mm 2mm --points 1", "2..=10000"),
    ] {
        let output = run(command);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{command}");
        assert!(
            message.contains(cause) && output.stdout.is_empty(),
            "{command}: {message}"
        );
    }
}
