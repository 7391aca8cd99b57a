//! What the clients and the bus do, at random.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::{Soak, Watched};
use crate::harness::*;

const METHODS: [&str; 9] = [
    "ocp-j",
    "ocp-j-paper",
    "s-curve",
    "zv",
    "zvd",
    "fir",
    "ocp-s",
    "robust",
    "auto",
];
const BRIEF_FAULTS: [&str; 5] = [
    "drop_frames",
    "late_frames",
    "duplicate_frames",
    "truncate_frames",
    "stall",
];
const OTHER_FAULTS: [&str; 9] = [
    "link_down",
    "power_cycle",
    "safe_op",
    "drive_fault",
    "emergency",
    "jam",
    "sensor_dead",
    "sensor_noisy",
    "knock",
];

fn between(random: &mut fastrand::Rng, (least, greatest): (f64, f64)) -> f64 {
    least + (greatest - least) * random.f64()
}

impl Soak {
    pub fn act(&mut self) {
        let index = self.random.usize(..self.axes.len());
        let before = self.daemon.get(&self.axes[index].route("status"));
        let (axis, random) = (&self.axes[index], &mut self.random);
        self.daemon.headers = vec![(
            "Stillpoint-Client",
            if random.u32(0..12) == 0 {
                "second"
            } else {
                "first"
            }
            .into(),
        )];
        let is_paused = before["override"] == 0.0;
        let (verb, route, body) = match (before["state"].as_str().unwrap(), random.u32(0..120)) {
            ("error_stop", 0..80) | ("stopping", 0..60) | (_, 119) => ("POST", "reset", json!({})),
            ("disabled", 0..90) | (_, 118) => ("POST", "enable", json!({})),
            (_, 0..40) if is_paused => ("PUT", "override", json!({ "factor": 1 })),
            (_, 0..66) => ("POST", "moves", random_move(&self.axes, index, random)),
            (_, 66..70) => ("POST", "halt", json!({})),
            (_, 70..74) => ("POST", "stop", json!({})),
            (_, 74..76) => ("POST", "disable", json!({})),
            (_, 76..78) => (
                "POST",
                "jog",
                json!({ "velocity_m_per_s": between(random, (-0.3, 0.3)) }),
            ),
            (_, 78..84) => (
                "PUT",
                "resonance",
                json!({ "frequency_hz": between(random, axis.frequency_hz) }),
            ),
            (_, 84..93) => (
                "POST",
                "sim/faults",
                json!({ "kind": random.choice(BRIEF_FAULTS), "cycles": random.u32(1..5) }),
            ),
            (_, 93) => (
                "POST",
                "sim/faults",
                json!({ "kind": random.choice(BRIEF_FAULTS), "cycles": random.u32(6..500) }),
            ),
            (_, 94..98) => (
                "POST",
                "sim/faults",
                json!({ "kind": random.choice(OTHER_FAULTS), "cycles": random.u32(1..500) }),
            ),
            (_, 98..110) => (
                "PUT",
                "override",
                json!({ "factor": between(random, (-0.2, 1.6)).clamp(0.0, 1.0) }),
            ),
            (_, 110..114) => return self.settle(index),
            _ => return self.reconnect_plc(),
        };
        let is_joint = body.get("positions_m").is_some();
        let path = if is_joint || random.u32(0..4) == 0 {
            format!("/v1/{route}")
        } else {
            axis.route(route)
        };
        let (code, answer) = self.daemon.request(verb, &path, &body.to_string());
        assert!(code < 500, "{path} {body}: {answer}");
        if code == 200 && ["halt", "stop", "disable"].contains(&route) {
            self.check_standstill(index, route);
        }
        if code == 200 && route == "stop" {
            self.check_stop(index, &before);
        }
    }

    /// Its answer waits for the end, so time has to run.
    fn settle(&mut self, index: usize) {
        if self.daemon.status()["state"] != "standstill"
            || self.daemon.get(&self.axes[index].route("status"))["queued_moves"] != 0
        {
            return;
        }
        self.daemon.resume();
        let (code, answer) = self
            .daemon
            .request("POST", &self.axes[index].route("settle"), "");
        self.daemon.pause();
        assert!(code < 500, "{answer}");
        self.count(if code == 200 {
            "settles"
        } else {
            "refused settles"
        });
    }

    /// A PLC that connects for one command to the first axis: a halt, or an aborting move.
    fn reconnect_plc(&mut self) {
        let mut stream = TcpStream::connect(&self.modbus).unwrap();
        let mut exchange = |request: &[u16], function: u8, answer: &mut [u8]| {
            let mut data: Vec<u8> = request.iter().flat_map(|word| word.to_be_bytes()).collect();
            if function == 16 {
                data.insert(4, 2 * request[1] as u8);
            }
            stream
                .write_all(
                    &[
                        &[0, 0, 0, 0, 0, data.len() as u8 + 2, 1, function],
                        &data[..],
                    ]
                    .concat(),
                )
                .unwrap();
            stream.read_exact(answer).unwrap();
        };
        if self.random.bool() {
            exchange(&[101, 1, 0], 16, &mut [0; 12]);
            let position = self.random.u16(0..60);
            return exchange(
                &[101, 13, 1, 5, 0, 0, 1, position, 0, 0, 0, 0, 0, 0, 0],
                16,
                &mut [0; 12],
            );
        }
        exchange(&[101, 3, 1, 7, 0], 16, &mut [0; 12]);
        let progress = eventually("the halt's end", || {
            let mut answer = [0; 11];
            exchange(&[7, 1], 3, &mut answer);
            Some(answer[10]).filter(|&bits| bits != 1)
        });
        if progress == 2 {
            self.check_standstill(0, "a PLC's halt");
        }
    }
}

fn random_move(axes: &[Watched], index: usize, random: &mut fastrand::Rng) -> Value {
    let position_m = |axis: &Watched, random: &mut _| {
        between(random, (1.03 * axis.travel_m.0, 1.03 * axis.travel_m.1))
    };
    let mut request = match random.u32(0..5) {
        0 | 1 if axes.len() > 1 => {
            let skipped = random.usize(..=axes.len());
            let named = axes
                .iter()
                .enumerate()
                .filter(|(index, _)| *index != skipped);
            let positions: BTreeMap<_, _> = named
                .map(|(_, axis)| (axis.name, position_m(axis, random)))
                .collect();
            json!({ "positions_m": positions, "path": random.choice(["line", "free"]) })
        }
        0 | 2 => json!({ "position_m": position_m(&axes[index], random) }),
        _ => json!({ "distance_m": (random.f64() - 0.5) * 10f64.powf(-6.0 * random.f64()) }),
    };
    request["method"] = json!(random.choice(METHODS));
    let (key, value) = match random.u32(0..20) {
        0..3 => (
            "acceleration_m_per_s2",
            json!(0.2 * 100f64.powf(random.f64())),
        ),
        3 => ("jerk_m_per_s3", json!(2.0 * 400f64.powf(random.f64()))),
        4 => ("velocity_m_per_s", json!(between(random, (0.05, 1.0)))),
        5 => ("until", json!("still")),
        _ => ("until", json!("in_position")),
    };
    request[key] = value;
    request["mode"] = json!(if random.u32(0..3) == 0 {
        "aborting"
    } else {
        "buffered"
    });
    request
}
