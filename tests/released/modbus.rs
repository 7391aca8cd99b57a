//! The register map, with its command, method, state and error numbers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use rustix::net::{self, AddressFamily, SocketFlags, SocketType};
use serde_json::json;

use crate::harness::*;

const BUSY: u16 = 1;
const DONE: u16 = 2;
const ABORTED: u16 = 4;
const ERROR: u16 = 8;

/// A PLC that knows only the released registers.
struct Plc {
    stream: TcpStream,
    command_number: u16,
}

/// Registers of the command block, by address. Those from 106 on are pairs.
type Parameters<'a> = &'a [(usize, i32)];

impl Plc {
    fn connect(daemon: &Daemon) -> Self {
        Self::connect_from("127.0.0.1:0", daemon)
    }

    fn another(daemon: &Daemon) -> Self {
        Self::connect_from("127.0.0.2:0", daemon)
    }

    fn connect_from(source: &str, daemon: &Daemon) -> Self {
        let address = |text: &str| text.parse::<SocketAddr>().unwrap();
        let flags = SocketFlags::CLOEXEC;
        let socket =
            net::socket_with(AddressFamily::INET, SocketType::STREAM, flags, None).unwrap();
        net::bind(&socket, &address(source)).unwrap();
        net::connect(&socket, &address(&daemon.modbus)).unwrap();
        let stream = TcpStream::from(socket);
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self {
            stream,
            command_number: 0,
        }
    }

    /// Sends a function's fields and any registers to write. Gives the answer after its code.
    fn request(&mut self, function: u8, fields: &[u16], written: &[u16]) -> Vec<u8> {
        let bytes = |words: &[u16]| {
            words
                .iter()
                .flat_map(|word| word.to_be_bytes())
                .collect::<Vec<_>>()
        };
        let mut request = [vec![1, function], bytes(fields)].concat();
        if !written.is_empty() {
            request.push(2 * written.len() as u8);
            request.extend(bytes(written));
        }
        let frame = [bytes(&[7, 0, request.len() as u16]), request].concat();
        self.stream.write_all(&frame).unwrap();
        let mut header = [0; 8];
        self.stream.read_exact(&mut header).unwrap();
        let mut answer = vec![0; usize::from(header[5]) - 2];
        self.stream.read_exact(&mut answer).unwrap();
        assert_eq!(header[7], function, "exception {answer:?}");
        answer
    }

    fn read(&mut self, function: u8, fields: &[u16], written: &[u16]) -> Vec<u16> {
        let answer = self.request(function, fields, written);
        answer[1..]
            .chunks(2)
            .map(|word| u16::from_be_bytes([word[0], word[1]]))
            .collect()
    }

    fn status(&mut self) -> Vec<u16> {
        self.read(3, &[0, 28], &[])
    }

    fn pair(&mut self, address: usize) -> i32 {
        let status = self.status();
        i32::from(status[address]) << 16 | i32::from(status[address + 1])
    }

    fn start(&mut self, command: u16, parameters: Parameters) {
        self.command_number += 1;
        let mut block = [0; 18];
        block[1..4].copy_from_slice(&[1, command, self.command_number]);
        for &(address, value) in parameters {
            match address - 100 {
                at @ ..6 => block[at] = value as u16,
                at => block[at..at + 2].copy_from_slice(&[(value >> 16) as u16, value as u16]),
            }
        }
        self.request(6, &[101, 0], &[]);
        self.request(16, &[100, 18], &block);
        assert_eq!(self.status()[8], self.command_number);
    }

    /// The result's bits and its error number.
    fn result(&mut self) -> (u16, u16) {
        eventually("the result", || {
            let status = self.status();
            (status[7] & BUSY == 0).then_some((status[7] & 0xF, status[9]))
        })
    }

    fn run(&mut self, command: u16, parameters: Parameters) -> (u16, u16) {
        self.start(command, parameters);
        self.result()
    }

    #[track_caller]
    fn must(&mut self, command: u16, parameters: Parameters) {
        assert_eq!(
            self.run(command, parameters),
            (DONE, 0),
            "command {command}"
        );
    }
}

#[test]
fn the_status_registers_keep_their_places_and_units() {
    let daemon = Daemon::start("");
    let mut plc = Plc::connect(&daemon);
    assert_eq!(plc.status()[..3], [0x1234, 0x5678, 1]);
    assert_eq!(plc.status()[4..10], [1, 0b11, 0, 0, 0, 0]);
    assert_eq!(plc.read(4, &[0, 2], &[]), [0x1234, 0x5678]);
    assert_eq!(plc.read(23, &[27, 1, 100, 1], &[4711]), [4711]);
    assert_eq!(plc.read(3, &[100, 18], &[])[0], 4711);
    assert_eq!(
        [16, 18, 20, 22, 24].map(|at| plc.pair(at)),
        [26_891, 15_000_000, 5_000_000, 1, -1]
    );
    let heartbeat = plc.status()[3];
    eventually("the daemon's heartbeat", || {
        (plc.status()[3] != heartbeat).then_some(())
    });

    plc.must(1, &[]);
    daemon.pause(true);
    plc.start(5, &[(106, 3_000_000), (108, 500_000)]);
    plc.start(6, &[(106, -10_000)]);
    let status = daemon.advance(500);
    let registers = plc.status();
    assert_eq!([registers[4], registers[7], registers[26]], [4, BUSY, 1]);
    assert_eq!(registers[5] & 0x7F, 0b010_0011);
    assert_eq!(Plc::another(&daemon).status()[5] & 0x7F, 0b100_0011);
    assert_near(&status["position_m"], f64::from(plc.pair(10)) * 1e-7, 1e-7);
    assert_near(&status["target_m"], f64::from(plc.pair(12)) * 1e-7, 1e-7);
    assert_near(&json!(plc.pair(14)), 500_000.0, 100.0);
    daemon.pause(false);
    assert_eq!(plc.result(), (DONE, 0));
    assert_eq!(plc.pair(12), 2_990_000);
    let residual_nm = eventually("the residual", || {
        daemon.advance(10);
        Some(plc.pair(24)).filter(|&nm| nm != -1)
    });
    assert!((0..500).contains(&residual_nm), "{residual_nm}");
}

#[test]
fn the_word_order_and_the_unit_can_be_chosen() {
    let daemon = Daemon::enabled("modbus = { word_order = 'low_first', position_unit_m = 1e-6 }");
    daemon.call("POST /v1/moves?wait=true", r#"{"position_m": 0.07}"#);
    let status = Plc::connect(&daemon).status();
    assert_eq!(
        [status[0], status[1], status[12], status[13]],
        [0x5678, 0x1234, 4464, 1]
    );
}

#[test]
fn the_commands_keep_their_numbers() {
    let daemon = Daemon::start("drive.homing.method = 37");
    let mut plc = Plc::connect(&daemon);
    assert_eq!(plc.run(9, &[(106, 1000)]), (ERROR, 21));
    plc.must(1, &[]);
    assert_eq!(plc.status()[4], 3);
    assert_eq!(plc.run(5, &[]), (ERROR, 22));
    plc.must(4, &[]);
    for (command, length, target) in [(5, 20_000, 20_000), (6, -5000, 15_000), (9, 1000, 16_000)] {
        plc.must(command, &[(106, length)]);
        assert_eq!(plc.pair(12), target);
    }
    plc.must(7, &[]);
    assert_eq!(plc.status()[4], 3);
    plc.must(8, &[]);
    assert_eq!((plc.status()[4], plc.status()[5] & 0b100), (5, 0b100));
    assert_eq!(plc.run(5, &[]), (ERROR, 24));
    plc.must(3, &[]);
    plc.must(10, &[(114, 14_000_000), (116, 4_000_000)]);
    assert_eq!([plc.pair(18), plc.pair(20)], [14_000_000, 4_000_000]);
    plc.must(11, &[(114, 27_000), (116, 30_000)]);
    assert_eq!(plc.pair(16), 27_000);
    assert_near(
        &daemon.call("GET /v1/resonance", "")["damping_ratio"],
        0.03,
        1e-9,
    );
    plc.must(12, &[]);
    assert_eq!(daemon.call("GET /v1/resonance", "")["source"], "probe");
    plc.must(2, &[]);
    assert_eq!(plc.status()[4], 1);
    plc.must(13, &[]);
    assert_eq!(plc.status()[5] & 0b110_0000, 0);
}

#[test]
fn methods_keep_their_numbers_and_limits_their_units() {
    let daemon = Daemon::start("axis = { method = 'zvd', solver_budget_ms = 1000 }");
    let mut plc = Plc::connect(&daemon);
    plc.must(1, &[]);
    let methods = "zvd ocp-j ocp-j-paper s-curve zv zvd fir ocp-s robust auto";
    for (number, method) in methods.split(' ').enumerate() {
        let request = json!({"distance_m": 0.04, "method": method, "velocity_m_per_s": 1.0,
            "acceleration_m_per_s2": 10, "jerk_m_per_s3": 500});
        // Each starts on a still base.
        daemon.call("POST /v1/sim/advance", r#"{"cycles": 7500}"#);
        let preview = daemon.call("POST /v1/plans", &request.to_string());
        let limits = [(108, 1_000_000), (110, 10_000), (112, 500_000)];
        plc.must(
            6,
            &[&[(104, number as i32), (106, 400_000)], &limits[..]].concat(),
        );
        let records = daemon.call("GET /v1/moves", "");
        let is_it = |record: &&serde_json::Value| record["to_m"] == preview["to_m"];
        let record = records.as_array().unwrap().iter().find(is_it).unwrap();
        assert_eq!(record["method"], preview["method"], "{method}");
        assert_near(
            &record["duration_s"],
            preview["duration_s"].as_f64().unwrap(),
            1e-6,
        );
    }
}

#[test]
fn refusals_and_interruptions_keep_their_numbers() {
    let daemon = Daemon::enabled("axis.max_queued_moves = 1");
    let mut plc = Plc::connect(&daemon);
    assert_eq!(plc.run(0, &[]), (ERROR, 1));
    assert_eq!(plc.run(5, &[(106, 6_000_000)]), (ERROR, 2));
    assert_eq!(plc.run(5, &[(106, 1000), (108, 2_000_000)]), (ERROR, 3));
    assert_eq!(plc.run(11, &[(114, -1)]), (ERROR, 4));
    assert_eq!(plc.run(4, &[]), (ERROR, 8));

    let mut other = Plc::another(&daemon);
    for (command, number) in [(7, 40), (8, 41)] {
        daemon.pause(true);
        plc.start(5, &[(106, 4_000_000)]);
        daemon.advance(100);
        assert_eq!(other.run(5, &[]), (ERROR, 27));
        other.start(command, &[]);
        daemon.pause(false);
        assert_eq!(
            (plc.result(), other.result()),
            ((ABORTED, number), (DONE, 0))
        );
        other.must(13, &[]);
    }

    plc.must(3, &[]);
    daemon.pause(true);
    plc.start(5, &[(106, 4_000_000)]);
    daemon.advance(100);
    assert_eq!(plc.run(12, &[]), (ERROR, 25));
    plc.start(5, &[(106, 3_000_000)]);
    assert_eq!(plc.run(5, &[]), (ERROR, 26));
    plc.start(5, &[(105, 1), (106, 1_000_000)]);
    daemon.pause(false);
    assert_eq!((plc.result(), plc.pair(12)), ((DONE, 0), 1_000_000));
    let totals = &daemon.call("GET /v1/status", "")["totals"];
    assert_eq!([&totals["moves_done"], &totals["moves_aborted"]], [1, 4]);
}

#[test]
fn faults_keep_their_codes_and_numbers() {
    for (fault, code, number) in [
        (
            json!({"kind": "drop_frames", "cycles": 5}),
            "frames_lost",
            60,
        ),
        (json!({"kind": "stall", "cycles": 5}), "cycle_stalled", 61),
        (json!({"kind": "safe_op"}), "bus_down", 62),
        (json!({"kind": "drive_fault"}), "drive_fault", 63),
        (json!({"kind": "push", "cycles": 100}), "lag_exceeded", 65),
    ] {
        let daemon = Daemon::enabled("");
        daemon.call("POST /v1/sim/faults", &fault.to_string());
        assert_eq!(daemon.advance(200)["error"]["code"], code);
        let mut plc = Plc::connect(&daemon);
        assert_eq!((plc.status()[4], plc.status()[6]), (6, number));
        assert_eq!(plc.run(5, &[]), (ERROR, 23));
    }
}
