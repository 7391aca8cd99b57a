//! `stillpoint identify` on files.
#![allow(clippy::unwrap_used)]

mod workbooks;

use std::f64::consts::TAU;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(content: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("tap.csv", content);
        folder
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn run(&self, arguments: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stillpoint"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.0)
            .output()
            .unwrap()
    }

    fn printed(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    /// Checks each key's value, to a share of itself.
    #[track_caller]
    fn assert_finds(&self, flags: &str, expected: &[(&str, f64, f64)]) {
        let report: Value =
            serde_json::from_str(&self.printed(&format!("identify tap.csv --json {flags}")))
                .unwrap();
        for (key, value, share) in expected {
            assert!(
                (report[key].as_f64().unwrap() / value - 1.0).abs() < *share,
                "{key}: {report}"
            );
        }
    }

    #[track_caller]
    fn assert_refuses(&self, arguments: &str, words: &str) {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            (output.status.code(), &output.stdout[..]),
            (Some(2), &b""[..]),
            "{message}"
        );
        assert!(message.contains(words), "{message}");
    }
}

fn ringing(t: f64, frequency_hz: f64, decay_per_s: f64) -> f64 {
    f64::from(t > 0.0) * (-decay_per_s * t.max(0.0)).exp() * (TAU * frequency_hz * t).sin()
}

/// Two seconds of the pick-and-place machine's base, tapped after 0.3 s.
fn tap(header: &str, line: impl Fn(f64, f64) -> String) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let row = |n| {
        let t = f64::from(n) / 1000.0;
        line(
            t,
            3.0 + 0.5 * t + 20.0 * ringing(t - 0.3, 26.8914, 4.762) + 0.1 * random.f64(),
        )
    };
    header.to_owned() + &(0..2000).map(row).collect::<String>()
}

fn plain_tap() -> String {
    tap("time_s,base_um\n", |t, x| format!("{t},{x:.3}\n"))
}

const PICK_AND_PLACE: [(&str, f64, f64); 5] = [
    ("frequency_hz", 26.8914, 1e-4),
    ("decay_per_s", 4.762, 0.005),
    ("damping_ratio", 0.028_17, 0.005),
    ("stiffness_n_per_m", 15e6, 2e-4),
    ("damping_ns_per_m", 5e3, 0.005),
];

#[test]
fn a_tap_gives_the_spring_in_any_encoding() {
    let text = tap(
        "Klopfversuch, Maschine 3\r\n\r\nZeit [µs];Weg [µm]\r\n",
        |t, x| format!("{:.0};{x:.3}\r\n", 5e6 + t * 1e6).replace('.', ","),
    );
    let utf16 = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let windows_1252 = text.chars().map(|character| character as u8).collect();
    for bytes in [
        plain_tap().into_bytes(),
        text.into_bytes(),
        utf16,
        windows_1252,
    ] {
        Folder::with(bytes).assert_finds("", &PICK_AND_PLACE);
    }
}

#[test]
fn the_printed_lines_are_a_config() {
    let folder = Folder::with(plain_tap());
    let limits = "[limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\n";
    let masses = "[resonance]\nslider_mass_kg = 5\nbase_mass_kg = 100\nfrequency_hz = 9\ndamping_ratio = 0.1";
    folder.write("old.toml", format!("{limits}{masses}"));
    folder.assert_finds("--config old.toml", &[("stiffness_n_per_m", 3e6, 2e-4)]);

    let printed = folder.printed("identify tap.csv --config old.toml");
    let pasted = &printed[printed.find("[resonance]").unwrap()..];
    assert!(
        pasted.contains("base_mass_kg = 100.0\nfrequency_hz = 26.89"),
        "{printed}"
    );
    folder.write("new.toml", format!("{limits}{pasted}"));
    folder.printed("plan --config new.toml 10mm");
}

#[test]
fn the_masses_are_those_of_the_chosen_axis() {
    let folder = Folder::with(plain_tap());
    let axis = |name: &str, base_kg: u32| {
        format!(
            "[axes.{name}.limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\n\
             [axes.{name}.resonance]\nslider_mass_kg = 5\nbase_mass_kg = {base_kg}\n\
             frequency_hz = 9\ndamping_ratio = 0.1\n"
        )
    };
    folder.write("two.toml", axis("x", 520) + &axis("y", 100));
    folder.assert_finds("-c two.toml --axis y", &[("stiffness_n_per_m", 3e6, 2e-4)]);
    let printed = folder.printed("identify tap.csv -c two.toml --axis y");
    assert!(printed.contains("[axes.y.resonance]"), "{printed}");
    folder.assert_refuses("identify tap.csv -c two.toml", "--axis takes x, y");
    folder.assert_refuses("identify tap.csv -c two.toml --axis z", "no axis");
}

#[test]
fn one_or_two_peaks_over_the_range_add_no_mode() {
    for limit in [14.0, 16.5] {
        let folder = Folder::with(tap("t_s,x\n", |t, x| match x - 3.0 - 0.5 * t {
            x if x.abs() > limit => format!("{t},{}\n", x * f64::INFINITY),
            x => format!("{t},{x:.3}\n"),
        }));
        folder.assert_finds("", &PICK_AND_PLACE);
        let printed = folder.printed("identify tap.csv --json");
        assert!(
            printed.contains(r#""further_modes":[]"#) && !printed.contains("linear"),
            "{printed}"
        );
    }
}

#[test]
fn the_example_is_the_pick_and_place_machine() {
    Folder::with(include_str!("../../docs/examples/tap.csv")).assert_finds("", &PICK_AND_PLACE);
}

#[test]
fn further_modes_are_printed_as_a_config_and_any_can_be_first() {
    let signal = |t| 2.0 * ringing(t, 30.0, 2.0) + 20.0 * ringing(t, 140.0, 3.0);
    let folder = Folder::with(tap("t_s,accel\n", |t, _| {
        format!("{t},{:.3}\n", signal(t - 0.3))
    }));
    folder.assert_finds("", &[("frequency_hz", 140.0, 1e-4)]);
    let notes = String::from_utf8(folder.run("identify tap.csv").stderr).unwrap();
    assert!(
        notes.contains("`--mode-hz 30` makes it the first"),
        "{notes}"
    );

    let printed = folder.printed("identify tap.csv --mode-hz 30");
    // Ten times the acceleration, at 14/3 of the frequency.
    assert!(
        printed.contains("{ frequency_hz = 140.0, damping_ratio = 0.00341, share = 2.1 },"),
        "{printed}"
    );
    let pasted = &printed[printed.find("[resonance]").unwrap()..];
    folder.write(
        "new.toml",
        format!("[limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\n{pasted}"),
    );
    folder.printed("check new.toml");
    folder.assert_refuses("identify tap.csv --mode-hz 60", "the nearest is at 30.0");
}

#[test]
fn a_rattle_is_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    let row = |n: u32| {
        let size = if n % 480 < 458 { 0.1 } else { 20.0 };
        let value = 9.81 + size * (random.f64() - 0.5);
        format!("{},{value:.5}\n", f64::from(n) / 400.0)
    };
    let rows: String = (0..1200).map(row).collect();
    Folder::with(format!("time_s,accel_g\n{rows}")).assert_refuses("identify tap.csv", "rattle");
}

#[test]
fn a_unit_in_the_header_gives_shares_that_pass_the_check() {
    let row = |n| {
        let t = f64::from(n) / 1000.0;
        let value = ringing(t, 18.0, 0.5) + 0.8 * 310.0 / 18.0 * ringing(t, 310.0, 14.0);
        format!("\t{value:.5}\n")
    };
    let header = "Y_Unit_Label\tm/s^2\t\nDelta_X\t0.001000\t\nX_Value\tm_3\tComment\n";
    let folder = Folder::with(header.to_owned() + &(0..3000).map(row).collect::<String>());
    folder.assert_finds("", &[("frequency_hz", 18.0, 1e-4)]);
    let printed = folder.printed("identify tap.csv");
    let share = printed.split("share = ").nth(1).unwrap();
    let share: f64 = share.split(' ').next().unwrap().parse().unwrap();
    // The fast mode has faded a little by the first sample that is fitted.
    assert!((share / 0.8 - 1.0).abs() < 0.1, "{printed}");
    let limits = "[limits]\nvelocity_m_per_s = 1\nacceleration_m_per_s2 = 10\n";
    let pasted = &printed[printed.find("[resonance]").unwrap()..];
    folder.write("new.toml", format!("{limits}{pasted}"));
    folder.printed("check new.toml");
}

#[test]
fn a_stretch_of_time_can_be_chosen() {
    let signal = |t| ringing(t - 0.1, 40.0, 12.0) + ringing(t - 1.2, 25.0, 5.0);
    let folder = Folder::with(tap("t_s,x\n", |t, _| {
        format!("{},{:.4}\n", t + 7.0, signal(t))
    }));
    folder.assert_finds("--to-s 1,1", &[("frequency_hz", 40.0, 1e-4)]);
    folder.assert_finds(
        "--from-s 1",
        &[("frequency_hz", 25.0, 1e-4), ("start_s", 1.24, 0.04)],
    );
    folder.assert_refuses("identify tap.csv --from-s 8", "the record lasts 2 s");
}

#[test]
fn a_ringing_that_is_not_linear_gets_a_note() {
    let softening = |t: f64| ringing(t, 27.0 - 0.3 * (-t).exp(), 1.5);
    let folder = Folder::with(tap("t_s,x\n", |t, _| {
        format!("{t},{:.3}\n", softening(t - 0.3))
    }));
    folder.assert_finds("", &[("decay_per_s", 1.5, 0.01)]);
    assert!(
        folder
            .printed("identify tap.csv --json")
            .contains("not quite linear")
    );
}

/// The base's response to a move whose ramps last a period, and so leave next to no ringing.
#[test]
fn a_trace_gives_the_resonance_from_the_response_to_its_target() {
    let (omega, decay, ramp_s) = (TAU * 26.8914, 4.762, 1.0 / 26.8914);
    let steps = [
        (0, 1.0),
        (1, -1.0),
        (2, -1.0),
        (4, 1.0),
        (5, 1.0),
        (6, -1.0),
    ];
    let sum = |t: f64, response: &dyn Fn(f64) -> f64| {
        let one = |&(at, sign): &(i32, f64)| {
            300.0 * sign * response((t - 0.3 - f64::from(at) * ramp_s).max(0.0))
        };
        steps.iter().map(one).sum::<f64>()
    };
    let square = omega * omega + decay * decay;
    let deflection = |t: f64| {
        let ringing = 2.0 * decay * (omega * t).cos()
            + (decay * decay - omega * omega) / omega * (omega * t).sin();
        -(t - 2.0 * decay / square + (-decay * t).exp() * ringing / square) / square / 21.0
    };
    // In metres, and in a unit that the file does not state.
    for (title, gain) in [("base", 1.0), ("sensor", 4e4)] {
        let folder = Folder::with(tap(&format!("t_s,target_m,{title}\n"), |t, _| {
            let noise = 1e-7 * (fastrand::Rng::with_seed(t.to_bits()).f64() - 0.5);
            format!(
                "{t},{:.9},{:e}\n",
                sum(t, &|t| t.powi(3) / 6.0),
                gain * (sum(t, &deflection) + noise)
            )
        }));
        folder.assert_finds(
            "",
            &[
                ("frequency_hz", 26.8914, 1e-3),
                ("decay_per_s", 4.762, 0.03),
            ],
        );
        assert!(
            folder
                .printed("identify tap.csv")
                .contains("the response to the target")
        );
    }
}

#[test]
fn a_cart_with_friction_and_a_coarse_encoder_is_fitted() {
    let (mut x, mut speed, mut text) = (70.0_f64, 0.0_f64, String::new());
    for step in 0..25_000 {
        if step % 100 == 0 {
            text += &format!("{};{}\n", f64::from(step) / 1e4, 2.0 * (x / 2.0).round())
                .replace('.', ",");
        }
        speed -= 1e-4 * ((TAU * 3.0).powi(2) * x + 3.0 * speed + 1200.0 * speed.signum());
        x += 1e-4 * speed;
    }
    // Friction doubles the viscous decay of 1.5 /s, and stretches the last swings.
    Folder::with(text).assert_finds(
        "",
        &[("frequency_hz", 3.0, 0.04), ("decay_per_s", 3.0, 0.1)],
    );
}

#[test]
fn one_column_with_a_louder_mode_that_fades_fast_is_fitted() {
    let row = |n| {
        let t = f64::from(n) / 1e4 - 0.4;
        format!(
            "\t{:.6}\r\n",
            0.02 * ringing(t, 440.0, 0.2) + 0.1 * ringing(t, 90.0, 13.0) - 0.004
        )
    };
    let folder = Folder::with((0..30_000).map(row).collect::<String>());
    folder.assert_refuses("identify tap.csv", "--rate-hz");
    folder.assert_finds(
        "--rate-hz 10000",
        &[("frequency_hz", 440.0, 1e-5), ("decay_per_s", 0.2, 0.01)],
    );
}

#[test]
fn the_plot_shows_data_and_fit_or_the_data_that_were_refused() {
    let svg = |folder: &Folder| fs::read_to_string(folder.0.path().join("fit.svg")).unwrap();
    let folder = Folder::with(plain_tap());
    folder.printed("identify tap.csv --plot fit.svg");
    assert!(svg(&folder).contains("26.89") && svg(&folder).contains("base_um"));

    let folder = Folder::with(tap("", |t, _| {
        format!("{t},{}\n", fastrand::Rng::with_seed(t.to_bits()).f64())
    }));
    folder.assert_refuses("identify tap.csv --plot fit.svg", "noise");
    assert!(svg(&folder).contains("No decay found"));
}

#[test]
fn what_cannot_be_fitted_is_bad_input() {
    let lines =
        |range: std::ops::Range<usize>| plain_tap().lines().collect::<Vec<_>>()[range].join("\n");
    Folder::with(lines(300..370)).assert_refuses("identify tap.csv", "too short");
    Folder::with(lines(300..310)).assert_refuses("identify tap.csv", "too short");
    let folder = Folder::with(plain_tap());
    folder.assert_refuses("identify missing.csv", "missing.csv: No such file");
    folder.assert_refuses("identify tap.csv --rate-hz 0", "from 1e-6 to 1e12");
    folder.assert_refuses("identify tap.csv --column force", "column 2 (`base_um`)");
    // Without a file the machine would move, which is not what these ask for.
    folder.assert_refuses("identify --rate-hz 1000", "<FILE>");
    folder.assert_refuses("identify --plot fit.svg", "<FILE>");
}

#[test]
fn too_large_a_file_is_refused_unread() {
    let folder = Folder::with("");
    File::create(folder.0.path().join("tap.csv"))
        .unwrap()
        .set_len(1 << 36)
        .unwrap();
    folder.assert_refuses("identify tap.csv", "1024 MiB");
}

/// `STILLPOINT_SCALE=50` makes it ten million rows.
#[test]
fn a_short_decay_is_found_in_a_long_record() {
    let rows = 200_000
        * std::env::var("STILLPOINT_SCALE")
            .map_or(1, |scale| scale.parse::<u32>().unwrap().min(99));
    let folder = Folder::with("");
    let mut file = BufWriter::new(File::create(folder.0.path().join("tap.csv")).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    for row in 0..rows {
        let since_s = (f64::from(row) - 0.7 * f64::from(rows)) / 2500.0;
        let value = 20.0 * ringing(since_s, 26.8914, 4.762) + 0.1 * random.f64();
        writeln!(file, "{:.4},{value:.3}", f64::from(row) / 2500.0).unwrap();
    }
    file.flush().unwrap();
    folder.assert_finds("", &PICK_AND_PLACE);
}
