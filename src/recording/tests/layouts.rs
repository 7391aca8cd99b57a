//! What instruments write, beyond a plain table.

use super::*;

fn values(separator: &str) -> String {
    (0..ROWS)
        .map(|row| value(row).to_string())
        .collect::<Vec<_>>()
        .join(separator)
}

#[test]
fn the_rate_is_read_from_a_header() {
    for header in [
        "Sample Rate,500\n",
        "# sampling frequency: 0.5 kHz\n",
        "Fs = 500 Hz\n",
        "Sample rate 500 Sa/s\n",
        "SampleRate,0.5,kHz\n",
        "Time interval:,2000.000uS\n",
        "Sample Interval,CH1:0.002\n",
        "Abtastzeit [ms];2\n",
        "dt=2,0 ms\n",
        "CH1V,t0 =-0.2s, tInc = 2e-3,\n",
    ] {
        let text = file(header, |_, x| format!("{x:.3}"));
        assert_read(&text, "");
        assert!(
            read(&text, "").unwrap().notes[0].contains("header"),
            "{header}"
        );
        assert_eq!(read(&text, "--rate-hz 7").unwrap().rate_hz, 7.0);
    }
    assert_refused(
        &file("Rate: 10.000 Hz\n", |_, x| format!("{x:.3}")),
        "",
        "--rate-hz",
    );
}

#[test]
fn oscilloscopes_name_their_channels() {
    let counted = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-01,2.000000e-03\n";
    assert_read(
        &file(counted, |row, x| format!("{row},{:e},{x:e},", -x)),
        "--column CH2",
    );
    assert_read(&file("dt,0.002\ns,x\n", |row, x| format!("{row},{x}")), "");
    let settings = "\"TraceName\",\"CH1\",\"CH2\"\n\"VUnit\",\"V\",\"V\"\n\"SampleRate\",500,500\n\"Time\",12:00:00,12:00:00\n\n";
    assert_read(
        &file(settings, |_, x| format!(",{},{x}", -x)),
        "--column CH2",
    );
}

#[test]
fn labview_states_its_step_and_may_round_it() {
    let header = |step| {
        format!(
            "LabVIEW Measurement\t\n***End_of_Header***\t\n\t\nChannels\t2\t\nX0\t0,0\t0,0\nDelta_X\t{step}\t{step}\n***End_of_Header***\t\t\nX_Value\tHammer\tAccel\tComment\n"
        )
    };
    let text = |step| {
        file(&header(step), |_, x| {
            format!("\t{:.6}\t{x:.6}", -x).replace('.', ",")
        })
    };
    assert_read(&text("0,002000"), "--column accel");
    let rounded = read(text("0,000039"), "--column accel").unwrap();
    assert!(
        rounded.notes[0].contains("rounded by 1.3 %"),
        "{:?}",
        rounded.notes
    );
}

#[test]
fn a_unit_says_what_the_signal_measures() {
    use Quantity::*;
    let quantity = |header: &str, line: fn(f64, f64) -> String, flags| {
        let text = file(header, |row, x| line(seconds(row), x));
        read(text, flags).expect(header).quantity
    };
    for (units, measures) in [
        (
            "m/s^2|m/s²|m/s2|m/s/s|mm/sec**2|m s^-2|m·s⁻²|in/s^2|g|G|mg",
            Some(Acceleration),
        ),
        ("m/s|mm/s|µm/s|um/sec|m s^-1|in/s|ips", Some(Velocity)),
        ("m|mm|µm|mil", Some(Displacement)),
        ("V|Volts|counts", None),
    ] {
        for unit in units.split('|') {
            for header in [
                format!("t_s,m_3 [{unit}]\n"),
                format!("t_s,Machine 3 / frame / left front corner / sensor 12 ({unit})\n"),
                format!("t,g_1\ns,{unit}\n"),
                format!("# Unit: {unit}\nt_s,Analog In\n"),
                format!("Horizontal Units,s\nVertical Units,{unit},,\nt_s,CH1\n"),
                format!("Units,s,{unit}\n\nt_s,CH1\n"),
            ] {
                assert_eq!(
                    quantity(&header, |t, x| format!("{t},{x}"), ""),
                    measures,
                    "{header}"
                );
            }
            for units in [format!("N\t{unit}\t"), format!("\t{unit}\t")] {
                let labview = format!(
                    "Y_Unit_Label\t{units}\nDelta_X\t0.002\t0.002\nX_Value\tHammer\tm_3\tComment\n"
                );
                let found = quantity(&labview, |_, x| format!("\t{}\t{x}", -x), "--column m_3");
                assert_eq!(found, measures, "{labview}");
            }
        }
    }
}

#[test]
fn twincat_gives_each_channel_a_time_of_its_own() {
    let header = "Name\tProject\n\nName\tSlow\tName\tFramePos\nSampleTime[ms]\t4\tSampleTime[ms]\t2\nUnit\t(None)\tUnit\tmm (None)\n\n";
    let text = file(header, |row, x| {
        format!("{}\t{}\t{}\t{x}", 4 * row, -x, 2 * row).replace('.', ",")
    }) + "\nEOF\n";
    assert_read(&text, "--column FramePos");
    assert_eq!(read(&text, "--column slow").unwrap().rate_hz.round(), 250.0);
    assert_refused(
        &text,
        "",
        "among column 2 (`Slow`), column 4 (`FramePos (mm)`)",
    );
}

#[test]
fn a_slower_channel_ends_early_on_either_side_of_a_faster_one() {
    for (factor, blank) in [(2, " \t "), (5, "\t"), (100, " \t ")] {
        let channels = |row: usize| {
            let slow = match row < ROWS {
                true => format!("{}\t{}", 2 * row, value(row)),
                false => blank.to_owned(),
            };
            [
                slow,
                format!("{}\t{}", 2.0 * row as f64 / factor as f64, value(row / 3)),
            ]
        };
        let fast_step = format!("SampleTime[ms]\t{}", 2.0 / factor as f64);
        let twincat = [
            ["Name\tframe", "Name\tSetPos"],
            ["SampleTime[ms]\t2", &fast_step],
        ];
        let titles = [["frame time (ms)\tx", "t_ms\tSetPos"]];
        for (header, column) in [(&twincat[..], "frame"), (&titles[..], "x")] {
            for [left, right] in [[0, 1], [1, 0]] {
                let header = header.iter().map(|line| line.map(str::to_owned));
                let lines = header.chain((0..factor * ROWS).map(channels));
                let text: String = lines
                    .map(|line| format!("{}\t{}\n", line[left], line[right]))
                    .collect();
                assert_read(&text, &format!("--column {column}"));
                assert!(read(&text, "").unwrap().trace.is_none());
                let fast = read(&text, "--column SetPos").unwrap();
                assert_eq!(fast.rate_hz.round(), 500.0 * factor as f64);
            }
        }
    }
}

#[test]
fn minutes_and_hours_are_times_but_hertz_are_not() {
    for (title, unit_s) in [
        ("Time (min)", 60.0),
        ("t_minutes", 60.0),
        ("Zeit [h]", 3600.0),
    ] {
        assert_read(
            &file(&format!("{title},x\n"), |row, x| {
                format!("{},{x}", seconds(row) / unit_s)
            }),
            "",
        );
    }
    assert_refused(
        &plain().replace("time_s", "Frequency (Hz)"),
        "",
        "not a spectrum",
    );
}

#[test]
fn channels_may_take_turns_in_the_rows() {
    let turns = |header, [first, second]: [&str; 2], late_s: f64| {
        file(header, |row, x| {
            format!(
                "{},{first}{}\n{},{second}{x}",
                seconds(row),
                50.0 - x,
                seconds(row) + late_s
            )
        })
    };
    for late_s in [0.0, 0.001] {
        assert_read(&turns("t_s,channel,x\n", ["slider,", "base,"], late_s), "");
        let text = turns("t_s,sensor,x\n", ["1,", "2,"], late_s);
        assert_refused(&text, "", "`--channel` among `1`, `2`");
        assert_read(&text, "--channel 2");
    }
    assert_read(&turns("", ["left,", "right,"], 0.0), "--column right");
    assert_refused(
        &turns("t_s,x\n", ["", ""], 0.0),
        "",
        "each time occurs 2 times",
    );
    assert_refused(&plain(), "--channel 2", "use `--column`");
    // A bit that toggles is no channel.
    assert_read(
        &file("t_s,alive,x\n", |row, x| {
            format!("{},{},{x}", seconds(row), row % 2)
        }),
        "--column x",
    );
}

#[test]
fn samples_may_lie_in_a_row() {
    for text in [
        values(","),
        values(" "),
        values(";").replace('.', ","),
        format!("[{}]", values(", ")),
    ] {
        assert_refused(&text, "", "--rate-hz");
        assert_read(&text, "--rate-hz 500");
    }
    let times: Vec<_> = (0..ROWS).map(|row| seconds(row).to_string()).collect();
    assert_read(
        &format!("Tap 3\ntime_s,{}\nx,{}\n", times.join(","), values(",")),
        "",
    );
}

#[test]
fn marks_for_over_range_become_clipped_peaks() {
    for [high, low] in [
        ["Infinity", "-Infinity"],
        ["∞", "-∞"],
        ["+OVER", "-OVER"],
        ["9.9E+37", "-9.9E+37"],
    ] {
        let mark = |x: f64| {
            if x > 9.0 {
                high.to_owned()
            } else if x < -9.0 {
                low.to_owned()
            } else {
                x.to_string()
            }
        };
        let recording = read(
            file("t_s,x\n", |row, _| {
                format!("{},{}", seconds(row), mark(value(row + 3)))
            }),
            "",
        )
        .unwrap();
        let clipped: Vec<_> = (3..ROWS + 3)
            .map(|row| value(row).clamp(-9.0, 9.0))
            .collect();
        assert_eq!(recording.samples, clipped);
        assert!(recording.notes[0].contains("clipped peaks"));
    }
}

#[test]
fn a_trace_brings_its_target_and_position() {
    let header = "t_s,target_mm,position_mm,lag_m,base,force_n\n";
    let text = |base: fn(f64) -> String, sign: f64| {
        file(header, |row, x| {
            format!(
                "{},{},{},{x},{},{}",
                seconds(row),
                row.min(9),
                row.min(8),
                base(x),
                sign * x
            )
        })
    };
    for text in [text(|x| x.to_string(), -1.0), text(|_| String::new(), 1.0)] {
        assert_read(&text, "");
        let trace = read(&text, "").unwrap().trace.unwrap();
        assert_eq!(
            (trace.target_m[20], trace.position_m.unwrap()[20]),
            (9.0 * 1e-3, 8.0 * 1e-3)
        );
    }
}

/// The eleven records of a data set 58.
fn records(name: &str, function: u8, ordinate: u8, is_even: bool) -> String {
    let axis = |kind: u8, label: &str| format!("{kind:10}    0    0    0 {label}\n");
    format!(
        "{name}\nNONE\nNONE\nNONE\nNONE\n{function:5}         0    0         0 NONE               1   3 NONE               1   3\n"
    ) + &format!(
        "{ordinate:10}{ROWS:10}{:10}  0.00000E+00  2.00000E-03  0.00000E+00\n",
        u8::from(is_even)
    ) + &axis(
        if function == 1 { 17 } else { 18 },
        "Time                 s",
    ) + &axis(12, "Acceleration         m/s^2")
        + &axis(0, "NONE                 NONE").repeat(2)
}

fn uff(records: &str, values: impl Iterator<Item = f64>) -> String {
    let fields: Vec<_> = values.map(|value| format!("{value:13.6e}")).collect();
    let lines: Vec<_> = fields.chunks(6).map(|line| line.concat()).collect();
    format!("    -1\n    58\n{records}{}\n    -1\n", lines.join("\n"))
}

pub(super) fn plain_uff() -> String {
    uff(&records("Frame", 1, 2, true), (0..ROWS).map(value))
}

#[test]
fn uff_58_is_read_as_text_and_as_binary() {
    let header = "    -1\n   151\nmodel\nNONE\n    -1\n";
    let spectrum = uff(&records("FRF", 4, 5, true), (0..2 * ROWS).map(value));
    let hammer = uff(&records("Hammer", 1, 2, true), (1..=ROWS).map(value));
    assert_read(
        &format!("{header}{spectrum}{}", plain_uff()).replace('\n', "\r\n"),
        "",
    );
    assert_refused(
        &(hammer.clone() + &plain_uff()),
        "",
        "column 2 (`Frame Acceleration m/s^2`)",
    );
    assert_read(&(hammer + &plain_uff()), "--column frame");
    assert_read(
        &uff(
            &records("Frame", 1, 2, false),
            (0..ROWS).flat_map(|row| [seconds(row), value(row)]),
        ),
        "",
    );
    assert_refused(&spectrum, "", "no time response");
    assert_refused(&plain_uff()[..1500], "", "UFF 58");

    let little: Vec<u8> = (0..ROWS)
        .flat_map(|row| (value(row) as f32).to_le_bytes())
        .collect();
    let big: Vec<u8> = (0..ROWS).flat_map(|row| value(row).to_be_bytes()).collect();
    for (order, ordinate, block) in [(1, 2, little), (2, 4, big)] {
        let opening = format!(
            "    -1\n    58b{order:6}     2          11{:12}     0     0\n",
            block.len()
        );
        assert_read(
            &[
                opening.as_bytes(),
                records("Frame", 1, ordinate, true).as_bytes(),
                &block,
                b"    -1\n",
            ]
            .concat(),
            "",
        );
    }
}

pub(super) fn wav(channels: u16, sample: impl Fn(usize, u16) -> f32) -> Vec<u8> {
    let spec = hound::WavSpec {
        channels,
        sample_rate: 500,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, spec).unwrap();
    for row in 0..ROWS {
        (0..channels).for_each(|channel| writer.write_sample(sample(row, channel)).unwrap());
    }
    writer.finalize().unwrap();
    bytes.into_inner()
}

#[test]
fn wav_is_read() {
    assert_read(&wav(2, |row, _| value(row) as f32), "");
    let stereo = wav(2, |row, channel| {
        value(row + 1 - usize::from(channel)) as f32
    });
    assert_refused(&stereo, "", "--column");
    assert_read(&stereo, "--column 2");
    let cut_off = read(&stereo[..stereo.len() - 80], "--column 2").unwrap();
    assert!(cut_off.samples.len() == ROWS - 10 && cut_off.notes[0].contains("ends before"));
    assert_refused(&stereo[..20], "", "not a readable WAV");
}

/// The sheet `Remarks` holds a few words. `Tap 1` and `Tap 2` hold a title, a header, `seconds` and
/// then `-value` and `value`, from the cell B2 on.
pub(super) const WORKBOOK: &[u8] = include_bytes!("taps.xlsx");

#[test]
fn a_workbook_is_read_a_sheet_at_a_time() {
    assert_refused(WORKBOOK, "", "`--sheet` among `Tap 1`, `Tap 2`");
    let options = Options {
        sheet: Some("tap 2".to_owned()),
        ..Options::default()
    };
    let recording = Recording::parse(WORKBOOK, &options, spreadsheet::as_text).unwrap();
    assert_eq!(recording.samples, (0..ROWS).map(value).collect::<Vec<_>>());
    assert_eq!(
        (recording.rate_hz.round(), &recording.column[..]),
        (500.0, "column 3 (`x (µm)`)")
    );
    assert_refused(&WORKBOOK[..900], "", "not a readable workbook");
    assert_refused(b"TDSm\x0e\0\0\0\x69\x12\0\0", "", "a TDMS file");
}
