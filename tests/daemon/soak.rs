//! Random commands and faults. `STILLPOINT_SOAK_CYCLES` scales it, `STILLPOINT_SEED` varies it.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::axes::GANTRY;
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
const ENABLE_OPERATION: f64 = 15.0;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// An axis, and how far its targets have been checked.
struct Watched {
    name: &'static str,
    /// Velocity, acceleration and jerk.
    limits: [f64; 3],
    travel_m: (f64, f64),
    /// The least and the greatest frequency that it is told.
    frequency_hz: (f64, f64),
    /// The last rows checked, as time and target, while the drive was told to follow.
    tail: Vec<(f64, f64)>,
    checked_s: f64,
}

impl Watched {
    fn new(name: &'static str, limits: [f64; 3], travel_m: (f64, f64), frequency_hz: f64) -> Self {
        Self {
            name,
            limits,
            travel_m,
            frequency_hz: (0.9 * frequency_hz, 1.1 * frequency_hz),
            tail: Vec::new(),
            checked_s: 0.0,
        }
    }

    fn route(&self, rest: &str) -> String {
        format!("/v1/axes/{}/{rest}", self.name)
    }
}

struct Soak {
    daemon: Daemon,
    axes: Vec<Watched>,
    modbus: String,
    random: fastrand::Rng,
    counts: BTreeMap<&'static str, u64>,
}

fn between(random: &mut fastrand::Rng, (least, greatest): (f64, f64)) -> f64 {
    least + (greatest - least) * random.f64()
}

impl Soak {
    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn act(&mut self) {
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

    fn check_standstill(&mut self, index: usize, what: &str) {
        let truth = self.daemon.get(&self.axes[index].route("sim"));
        assert!(
            number(&truth["velocity_m_per_s"]).abs() < 1e-3,
            "{what} was answered in motion: {truth}"
        );
        self.count("standstills");
    }

    /// The setpoints must have ended within the plain stop's time and the stated periods.
    fn check_stop(&mut self, index: usize, before: &Value) {
        let axis = &self.axes[index];
        let after = self.daemon.get(&axis.route("status"));
        // A joint move brakes at the limits of its line.
        let record = before["running_move"]
            .as_str()
            .map(|id| self.daemon.get(&axis.route(&format!("moves/{id}"))));
        if after["error"].is_object() || record.is_none_or(|record| record["path"] == "line") {
            return;
        }
        let from_s = number(&before["bus"]["time_s"]);
        let rows = self.rows_since(index, from_s);
        let end_s = rows
            .windows(2)
            .rfind(|two| two[0].1 != two[1].1)
            .map_or(from_s, |two| two[1].0);
        let [_, acceleration, jerk] = axis.limits;
        let plain_s =
            number(&before["velocity_m_per_s"]).abs() / acceleration + 3.0 * acceleration / jerk;
        let allowed_s = plain_s + 3.0 / axis.frequency_hz.0 + 5.0 * CYCLE_S;
        assert!(
            end_s - from_s <= allowed_s,
            "a stop took {} s from {before}",
            end_s - from_s
        );
        self.count("stops");
    }

    /// Time, target and control word.
    fn rows_since(&self, index: usize, from_s: f64) -> Vec<(f64, f64, f64)> {
        let (_, csv) = self.daemon.request(
            "GET",
            &self.axes[index].route(&format!("trace?from_s={from_s}")),
            "",
        );
        let row = |line: &str| {
            let cell = |index| line.split(',').nth(index).unwrap().parse::<f64>().unwrap();
            (cell(0), cell(1), cell(6))
        };
        csv.lines().skip(1).map(row).collect()
    }

    /// Checks velocity, acceleration and travel on the targets sent since the last check, and the
    /// status against the truth.
    fn check_targets(&mut self, index: usize) {
        let rows = self.rows_since(index, self.axes[index].checked_s + CYCLE_S / 2.0);
        let axis = &mut self.axes[index];
        let ([velocity, acceleration, _], (least_m, greatest_m)) = (axis.limits, axis.travel_m);
        for (t_s, target_m, control_word) in rows {
            axis.checked_s = t_s;
            if control_word != ENABLE_OPERATION {
                axis.tail.clear();
                continue;
            }
            axis.tail.push((t_s, target_m));
            if let Some(&tail @ [(t0, z0), (t1, z1), (t2, z2)]) = axis.tail.first_chunk() {
                let (v1, v2) = ((z1 - z0) / (t1 - t0), (z2 - z1) / (t2 - t1));
                assert!(
                    v2.abs() < velocity + 1.1 * COUNT_M / CYCLE_S,
                    "too fast: {tail:?}"
                );
                assert!(
                    (2.0 * (v2 - v1) / (t2 - t0)).abs()
                        < acceleration + 2.1 * COUNT_M / CYCLE_S.powi(2),
                    "a step: {tail:?}"
                );
                // A drive's own ramp may leave the slider outside the travel, but no target takes it further.
                assert!(
                    (z1.min(least_m)..=z1.max(greatest_m)).contains(&z2),
                    "out of the travel: {tail:?}"
                );
                axis.tail.remove(0);
                *self.counts.entry("targets").or_default() += 1;
            }
        }
        let (status, truth) = (
            self.daemon.get(&axis.route("status")),
            self.daemon.get(&axis.route("sim")),
        );
        assert_eq!(truth["refusals"], 0, "the drive saw a jump");
        assert!(
            !self
                .daemon
                .get(&axis.route("faults"))
                .to_string()
                .contains("internal")
        );
        if status["state"] == "standstill" && status["at_rest"] == true {
            assert!(
                (number(&status["position_m"]) - number(&truth["position_m"])).abs() < 1e-5,
                "{status} {truth}"
            );
        }
    }

    fn resident_kb(&self) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.daemon.process_id())).unwrap();
        let line = status
            .lines()
            .find(|line| line.starts_with("VmRSS"))
            .unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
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

fn soak(machine: &str, changes: &str, axes: Vec<Watched>, default_cycles: u64) {
    let cycles = setting("STILLPOINT_SOAK_CYCLES", default_cycles);
    let mut daemon = Daemon::start_on(
        machine,
        &format!("modbus.listen = '127.0.0.1:0'\n{changes}"),
    );
    daemon.pause();
    let (modbus, random) = (
        daemon.listening_on("modbus"),
        fastrand::Rng::with_seed(setting("STILLPOINT_SEED", 1)),
    );
    let mut soak = Soak {
        daemon,
        axes,
        modbus,
        random,
        counts: BTreeMap::new(),
    };
    let (mut resident_kb, mut done) = (BTreeMap::new(), 0);
    while done < cycles {
        soak.act();
        let pause = 1 << soak.random.u32(0..10);
        let bus = &soak.daemon.advance(soak.random.u64(0..=pause))["bus"];
        done = bus["cycles"].as_u64().unwrap();
        if number(&bus["time_s"]) > soak.axes[0].checked_s + 2.0 {
            (0..soak.axes.len()).for_each(|axis| soak.check_targets(axis));
            resident_kb.insert(4 * done / cycles, soak.resident_kb());
        }
    }

    soak.daemon.request("POST", "/v1/stop", "");
    soak.daemon.advance(2000);
    for index in 0..soak.axes.len() {
        soak.check_targets(index);
        let axis = &soak.axes[index];
        let totals = &soak.daemon.get(&axis.route("status"))["totals"];
        println!("{}: {totals}", axis.name);
        assert!(totals["moves_done"] != 0 && totals["moves_failed"] != 0);
        let records = soak.daemon.get(&axis.route("moves"));
        assert!(
            records
                .as_array()
                .unwrap()
                .iter()
                .all(|record| record["ended_s"].is_number()),
            "a move has no ending"
        );
    }
    println!(
        "checked {:?}; resident kB after each quarter: {resident_kb:?}",
        soak.counts
    );
    assert!(soak.counts["targets"] > cycles / 4 && soak.counts["stops"] > 0);
    assert!(resident_kb[&3] < resident_kb[&1] + 4096, "memory grows");
}

fn x() -> Watched {
    Watched::new("x", [1.5, 20.0, 800.0], (-0.1, 0.5), 27.0)
}

#[test]
fn random_commands_and_faults_break_no_invariant_of_one_axis() {
    let changes = "estimator.enabled = true\naxis.max_queued_moves = 8\naxis.kept_moves = 100";
    soak(PICK_AND_PLACE, changes, vec![x()], 300_000);
}

#[test]
fn random_commands_and_faults_break_no_invariant_of_a_gantry() {
    let axes = vec![
        x(),
        Watched::new("y", [1.5, 25.0, 1200.0], (-0.1, 0.3), 35.0),
        Watched::new("z", [1.0, 30.0, 2000.0], (-0.05, 0.1), 52.0),
    ];
    let each = |axis: &Watched| {
        format!(
            "axes.{} = {{ estimator.enabled = true, max_queued_moves = 8, kept_moves = 100, fault_stops_all = {} }}\n",
            axis.name,
            axis.name == "x"
        )
    };
    soak(
        GANTRY,
        &axes.iter().map(each).collect::<String>(),
        axes,
        200_000,
    );
}
