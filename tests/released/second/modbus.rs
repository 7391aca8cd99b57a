//! A block for each axis and for the machine, status registers from 28 on, and commands 14 to 17.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::harness::*;

const BUSY: u16 = 1;
const DONE: (u16, u16) = (2, 0);
const ERROR: u16 = 8;
const Y: u16 = 1000;
const Z: u16 = 2000;
const MACHINE: u16 = 8000;

/// A PLC that knows only the released registers.
struct Plc {
    stream: TcpStream,
    command_number: u16,
}

/// Command registers by their addresses in a block. Those from 126 to 128 are words, the rest pairs.
type Parameters<'a> = &'a [(usize, i32)];

impl Plc {
    fn connect(daemon: &Daemon) -> Self {
        let stream = TcpStream::connect(&daemon.modbus).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            stream,
            command_number: 0,
        }
    }

    fn request(&mut self, function: u8, fields: [u16; 2], written: &[u16]) -> Vec<u8> {
        let mut frame = vec![0, 7, 0, 0, 0, 0, 1, function];
        frame.extend(fields.iter().flat_map(|word| word.to_be_bytes()));
        frame.extend((!written.is_empty()).then_some(2 * written.len() as u8));
        frame.extend(written.iter().flat_map(|word| word.to_be_bytes()));
        frame[5] = frame.len() as u8 - 6;
        self.stream.write_all(&frame).unwrap();
        let mut header = [0; 8];
        self.stream.read_exact(&mut header).unwrap();
        let mut answer = vec![0; usize::from(header[5]) - 2];
        self.stream.read_exact(&mut answer).unwrap();
        assert_eq!(header[7], function, "exception {answer:?}");
        answer
    }

    fn write(&mut self, at: u16, words: &[u16]) {
        self.request(16, [at, words.len() as u16], words);
    }

    fn read(&mut self, at: u16, count: u16) -> Vec<u16> {
        let word = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
        self.request(3, [at, count], &[])[1..]
            .chunks(2)
            .map(word)
            .collect()
    }

    fn pairs(&mut self, at: u16, count: u16) -> Vec<i32> {
        let pair = |words: &[u16]| i32::from(words[0]) << 16 | i32::from(words[1]);
        self.read(at, 2 * count).chunks(2).map(pair).collect()
    }

    /// Writes all command registers but the override.
    fn start(&mut self, block: u16, command: u16, parameters: Parameters) {
        self.command_number += 1;
        let mut words = [0; 174];
        words[101..104].copy_from_slice(&[1, command, self.command_number]);
        for &(at, value) in parameters {
            match at {
                126..=128 => words[at] = value as u16,
                _ => words[at..at + 2].copy_from_slice(&[(value >> 16) as u16, value as u16]),
            }
        }
        self.write(block + 101, &[0]);
        self.write(block + 147, &words[147..]);
        self.write(block + 100, &words[100..146]);
    }

    /// The result's bits and its error number.
    fn result(&mut self, block: u16) -> (u16, u16) {
        eventually("the result", || {
            let result = self.read(block + 7, 3);
            assert_eq!(result[1], self.command_number);
            (result[0] != BUSY).then_some((result[0], result[2]))
        })
    }

    fn run(&mut self, block: u16, command: u16, parameters: Parameters) -> (u16, u16) {
        self.start(block, command, parameters);
        self.result(block)
    }
}

#[test]
fn each_axis_has_a_block_and_the_machine_one_more() {
    let daemon = gantry("");
    let mut plc = Plc::connect(&daemon);
    let blocks = [0, Y, Z, MACHINE];
    assert_eq!(plc.run(Y, 1, &[]), DONE);
    assert_eq!(blocks.map(|block| plc.read(block + 4, 1)[0]), [1, 3, 1, 1]);
    assert_eq!(plc.run(MACHINE, 1, &[]), DONE);
    for block in blocks {
        assert_eq!(plc.read(block, 36)[..3], [0x1234, 0x5678, 1]);
    }
    assert_eq!(
        [Y, Z].map(|block| plc.pairs(block + 16, 1)[0]),
        [35_000, 52_000]
    );

    let line = [(128, 0b011), (130, 400_000), (132, 300_000), (126, 1)];
    assert_eq!(plc.run(MACHINE, 5, &line), DONE);
    let free = [(127, 1), (128, 0b110), (132, -100_000), (134, 50_000)];
    assert_eq!(plc.run(MACHINE, 6, &free), DONE);
    let records = daemon.ask("GET /v1/moves", "");
    assert_eq!([&records[1]["path"], &records[0]["path"]], ["line", "free"]);
    assert_eq!(plc.run(Z, 6, &[(106, 10_000)]), DONE);
    daemon.assert_targets([0.04, 0.02, 0.006]);
    daemon.run_for(100);
    assert_eq!(plc.pairs(MACHINE + 10, 3), [400_000, 200_000, 60_000]);

    assert_eq!(plc.run(MACHINE, 4, &[]), (ERROR, 1));
    assert_eq!(plc.run(MACHINE, 7, &[(120, 10_000), (122, 400_000)]), DONE);
    assert_eq!(plc.run(MACHINE, 8, &[]), DONE);
    assert_eq!(daemon.each("locked"), [true; 3]);
    for command in [3, 2, 13] {
        assert_eq!(plc.run(MACHINE, command, &[]), DONE);
    }
    assert_eq!(daemon.each("state"), ["disabled"; 3]);
}

#[test]
fn the_run_the_drives_words_the_override_and_the_zero_keep_their_places() {
    let daemon = enabled_gantry("");
    let mut plc = Plc::connect(&daemon);
    let status = daemon.run_for(1000)["axes"]["y"].clone();
    let run = plc.pairs(Y + 28, 1)[0];
    assert_eq!(status["run"], format!("{run:08x}"));
    let status_word = status["status_word"].as_u64().unwrap() as u16;
    assert_eq!(plc.read(Y + 30, 2), [status_word, 0]);
    assert_eq!(plc.read(Y + 32, 1)[0] & 0b11, 0b01);

    let another_run = if run == 1 { 2 } else { 1 };
    assert_eq!(plc.run(Y, 15, &[(118, another_run)]), (ERROR, 12));
    assert_eq!(plc.run(Y, 15, &[(106, 20_000), (118, run)]), DONE);
    assert_eq!(plc.pairs(Y + 34, 1), [-200_000]);

    plc.write(Y + 146, &[250]);
    assert_eq!(
        [0, Y, MACHINE].map(|block| plc.read(block + 33, 1)[0]),
        [1000, 250, 250]
    );
    plc.write(MACHINE + 146, &[500]);
    assert_eq!(daemon.each("override"), [0.5; 3]);
}

#[test]
fn the_lists_of_the_model_are_written_and_read() {
    let daemon = gantry("");
    let mut plc = Plc::connect(&daemon);
    let lists = [
        (148, 61_000),
        (150, 20_000),
        (152, 500_000),
        (166, 110_000),
        (168, 300_000),
    ];
    assert_eq!(plc.run(Y, 17, &lists), DONE);
    assert_eq!(
        plc.pairs(Y + 48, 13),
        [
            61_000, 20_000, 500_000, 0, 0, 0, 0, 0, 0, 110_000, 300_000, 0, 0
        ]
    );
    let estimate = daemon.ask("GET /v1/axes/y/resonance", "");
    assert_eq!(estimate["further_modes"][0]["frequency_hz"], 61.0);
    assert_eq!(estimate["servo_poles"][0]["share"], 0.3);
}

#[test]
fn a_jog_is_held_by_execute_and_the_heartbeat_and_a_knock_settled() {
    let daemon = enabled_gantry("axes.x = { jog_timeout_ms = 5000, estimator.enabled = true }");
    let mut plc = Plc::connect(&daemon);
    assert_eq!(plc.run(0, 9, &[(106, 10_000), (124, 20_000)]), DONE);
    daemon.hold_clock(true);
    plc.start(0, 16, &[(124, -1000)]);
    // Longer than the timeout.
    for heartbeat in 1..=3 {
        daemon.run_for(5000);
        plc.write(100, &[heartbeat, 1]);
    }
    assert_eq!(plc.read(7, 1), [BUSY]);
    assert_near(&daemon.each("velocity_m_per_s")[0], -0.001, 3e-5);
    plc.write(101, &[0]);
    daemon.hold_clock(false);
    assert_eq!(plc.result(0), DONE);

    daemon.answer("POST /v1/axes/x/sim/faults", &[], r#"{"kind": "knock"}"#);
    daemon.run_for(300);
    assert_eq!(plc.run(0, 14, &[]), DONE);
    assert_eq!(daemon.ask("GET /v1/moves", "")[0]["kind"], "settle");
}
