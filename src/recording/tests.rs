use super::*;

mod layouts;
mod mutation;

const ROWS: usize = 200;

/// Multiples of an eighth, which every spelling holds exactly.
fn value(row: usize) -> f64 {
    (80.0 * (0.3 * row as f64).cos()).round() / 8.0
}

/// A file with one line for each row, which `line` spells from the row's number and value.
fn file(header: &str, line: impl Fn(usize, f64) -> String) -> String {
    (0..ROWS).fold(header.to_owned(), |text, row| {
        text + &line(row, value(row)) + "\n"
    })
}

fn seconds(row: usize) -> f64 {
    row as f64 / 500.0
}

fn plain() -> String {
    file("time_s,x\n", |row, x| format!("{},{x}", seconds(row)))
}

fn read(text: impl AsRef<[u8]>, flags: &str) -> Result<Recording, ReadError> {
    #[derive(clap::Parser)]
    struct Command {
        file: String,
        #[command(flatten)]
        options: Options,
    }
    let arguments = ["identify", "file"]
        .into_iter()
        .chain(flags.split_whitespace());
    let command: Command = clap::Parser::try_parse_from(arguments).unwrap();
    Recording::parse(text.as_ref(), &command.options, spreadsheet::as_text)
}

#[track_caller]
fn assert_read(text: &(impl AsRef<[u8]> + ?Sized), flags: &str) {
    let start: String = String::from_utf8_lossy(text.as_ref())
        .chars()
        .take(200)
        .collect();
    let recording = read(text, flags).unwrap_or_else(|error| panic!("{error}\n{start}"));
    assert_eq!(
        recording.samples,
        (0..ROWS).map(value).collect::<Vec<_>>(),
        "{start}"
    );
    assert!(
        (recording.rate_hz - 500.0).abs() < 0.2,
        "{} Hz\n{start}",
        recording.rate_hz
    );
}

#[track_caller]
fn assert_refused(text: &(impl AsRef<[u8]> + ?Sized), flags: &str, words: &str) {
    let message = read(text, flags)
        .map(|recording| recording.rate_hz)
        .unwrap_err()
        .to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn any_separator_goes_with_either_decimal_mark_and_line_end() {
    for separator in [",", ", ", ";", " ; ", "\t", "|", " ", "    ", "\",\""] {
        for mark in [".", ","]
            .into_iter()
            .filter(|mark| !separator.starts_with(mark))
        {
            for (header, end) in [
                ("", "\n"),
                ("t{}x\n", "\r\n"),
                ("Time [s]{}x [µm]\n", "\r"),
                ("", "\r\r\n"),
            ] {
                let text = file(header, |row, x| {
                    format!("{}{{}}{x}", seconds(row)).replace('.', mark)
                });
                let quote = if separator.contains('"') { "\"" } else { "" };
                let line =
                    |line: &str| format!("{quote}{}{quote}{end}", line.replace("{}", separator));
                assert_read(&text.lines().map(line).collect::<String>(), "");
            }
        }
    }
}

#[test]
fn whatever_stands_around_the_table_is_passed_over() {
    for above in [
        "Tap test 3\n\n",
        "sep=,\n",
        "# rig, 2 ms\n% x\n",
        "Interval (ms),2\n200,1\nChannels,1\n",
        "```csv\n",
    ] {
        for below in [
            "",
            "\n\n",
            ",\n,\n",
            "Total,12\n",
            ",12\n",
            "```\n",
            "0.",
            "\0\0\0",
        ] {
            assert_read(&format!("{above}{}{below}", plain()), "");
        }
    }
    assert_read(
        &plain().replace("\n0.1,", "\n\n  \n,\n# a remark\n0.1,"),
        "",
    );
}

#[test]
fn the_time_is_read_in_its_own_unit_from_any_origin() {
    for title in [
        "t_ms",
        "Time (ms)",
        "Zeit [ms]",
        "time/ms",
        "timeMs",
        "Time in milliseconds",
        "millis",
        "T(mS)",
    ] {
        assert_read(
            &file(&format!("{title};x\n"), |row, x| {
                format!("{};{x}", 7000 + 2 * row)
            }),
            "",
        );
    }
    assert_read(
        &file("Time,Channel A\n(µs),(mV)\n\n", |row, x| {
            format!("{},{x}", 2000 * row)
        }),
        "",
    );
    assert_read(
        &file("# t [ms]  x [mm]\n", |row, x| {
            format!("{:8} {x:8}", 2 * row)
        }),
        "",
    );
    assert_read(
        &file("", |row, x| format!("{:e},{x:E}", seconds(row) - 0.1)),
        "",
    );
    assert_read(
        &file("", |row, x| format!("{:.3},{x}", 1.7e9 + seconds(row))),
        "",
    );
    assert_read(
        &file("", |row, x| format!("{},{x}", 1_700_000_000_000 + 2 * row)),
        "",
    );
    assert_read(
        &file("t,x\n", |row, x| format!("{:.2},{x}", seconds(row) + 1e-4)),
        "",
    );
    let stamp = |row: usize| match row {
        ..100 => format!("2025-12-31 23:59:59.{:03}", 800 + 2 * row),
        _ => format!("2026-01-01 00:00:00.{:03}", 2 * row - 200),
    };
    for separator in [",", " ", "\t"] {
        assert_read(
            &file("", |row, x| format!("{}{separator}{x}", stamp(row))),
            "",
        );
    }
    assert_read(
        &file("t,x\n", |row, _| {
            format!("{},{}", seconds(ROWS - 1 - row), value(ROWS - 1 - row))
        }),
        "",
    );
}

#[test]
fn columns_that_cannot_be_the_signal_are_passed_over() {
    assert_read(
        &file(",time,x,channel,state\n", |row, x| {
            format!("{row},{},{x},1,ok", seconds(row))
        }),
        "",
    );
    assert_read(
        &file("a (m/s);t\n", |row, x| format!("{x};{};", seconds(row))),
        "",
    );
    // Some scopes write their settings to the left of the first rows.
    let settings = |row| {
        ["Record Length,200,Points", "Source,CH1,"]
            .get(row)
            .copied()
            .unwrap_or(",,")
    };
    assert_read(
        &file("", |row, x| {
            format!("{},{},{x}", settings(row), seconds(row))
        }),
        "",
    );
}

#[test]
fn one_column_needs_the_rate() {
    for text in [
        file("", |_, x| format!("{x}")),
        file("x,\n", |_, x| format!("{x:.3},")),
        file("Spannung\n", |_, x| format!("{x}").replace('.', ",")),
        file("X_Value\tVoltage\tComment\r\n", |_, x| {
            format!("\t{x:.6}\r")
        }),
    ] {
        assert_refused(&text, "", "--rate-hz");
        assert_read(&text, "--rate-hz 500");
    }
}

#[test]
fn each_ambiguity_names_the_option_that_settles_it() {
    let channels = file("t,ch 1 (V),ch2\n", |row, x| {
        format!("{},{},{x}", seconds(row), -x)
    });
    let grouped = file("t (ms);x\n", |row, x| match 800 + 2 * row {
        ms @ ..1000 => format!("{ms};{x}"),
        ms => format!("1,{:03};{x}", ms - 1000),
    });
    for (text, option, values) in [
        (&channels, "--column", &["3", "ch2", "CH2"][..]),
        (
            &file("t,x\n", |row, x| format!("{},{x}", 2 * row)),
            "--time-unit",
            &["ms"],
        ),
        (
            &file("n,x\n", |row, x| format!("{row},{x}")),
            "--rate-hz",
            &["500"],
        ),
        (
            &file("", |row, x| format!("{row},{},{x}", seconds(row))),
            "--time-column",
            &["2"],
        ),
        (&grouped, "--decimal", &["point"]),
    ] {
        assert_refused(text, "", option);
        values
            .iter()
            .for_each(|value| assert_read(text, &format!("{option} {value}")));
    }
    assert_refused(
        &channels,
        "--column 4",
        "column 2 (`ch 1 (V)`), column 3 (`ch2`)",
    );

    let pairs = file("", |_, x| format!("{},5", x.round() + 20.0));
    assert_refused(&pairs, "--rate-hz 500", "--separator");
    assert_eq!(
        read(&pairs, "--rate-hz 500 --separator none")
            .unwrap()
            .samples[0],
        30.5
    );
}

#[test]
fn a_few_missing_values_or_rows_are_interpolated_with_a_note() {
    let row = format!("\n0.1,{}\n", value(50));
    for damaged in ["\n0.1,\n", "\n0.1\n", "\n0.1,NaN\n", "\n0.1,#N/A\n", "\n"] {
        let recording = read(plain().replace(&row, damaged), "").unwrap();
        assert_eq!(recording.samples.len(), ROWS);
        assert!((recording.samples[50] - (value(49) + value(51)) / 2.0).abs() < 1e-9);
        assert!((recording.samples[51] - value(51)).abs() < 1e-9);
        assert!(recording.notes[0].contains("interpolated"));
    }
}

#[test]
fn a_damaged_first_row_is_noted_and_does_not_hide_the_header() {
    let text = file("t (ms),x\nabout 0,1\n", |row, x| format!("{},{x}", 2 * row));
    assert_read(&text, "");
    assert!(read(&text, "").unwrap().notes[0].contains("`about 0,1`"));
    assert!(read(plain(), "").unwrap().notes.is_empty());
}

#[test]
fn damage_is_refused_with_its_place() {
    let with_row =
        |row: &str| plain().replace(&format!("\n0.1,{}\n", value(50)), &format!("\n{row}\n"));
    assert_refused(
        &with_row("0.1,ca. 5"),
        "",
        "line 52: `ca. 5` in column 2 (`x`)",
    );

    assert_refused(&with_row("restart"), "", "line 52: `restart` in column 1");
    assert_refused(
        &with_row("0.01,5"),
        "",
        "line 52: the time turns back from 0.098 to 0.01",
    );
    let paused = file("", |row, x| {
        format!("{},{x}", seconds(row + row / 100 * 50))
    });
    assert_refused(&paused, "", "the time jumps from 0.198 to 0.3");
    let holed = file("", |row, x| {
        format!(
            "{},{}",
            seconds(row),
            if row / 20 == 1 { f64::NAN } else { x }
        )
    });
    assert_refused(&holed, "", "20 of 200 values");
    assert_refused(
        &file("", |row, _| format!("{},", seconds(row))),
        "",
        "signal is missing",
    );
    assert_refused(
        &file("", |row, x| format!("{} ms,{x}", 2 * row)),
        "",
        "ms` carries a unit",
    );
    assert_refused(" \n", "", "empty");
    assert_refused("no\nnumbers\n", "", "no table");
    assert_refused("\x01\x02\x03\x04", "", "not text");
}

#[test]
fn too_many_lines_are_refused_before_they_are_parsed() {
    assert_refused(
        &"1\n".repeat(MOST_LINES + 1),
        "--rate-hz 1",
        "20000000 lines",
    );
}
