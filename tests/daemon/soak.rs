//! Random commands and faults. `STILLPOINT_SOAK_CYCLES` scales it, `STILLPOINT_SEED` varies it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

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

struct Soak {
    daemon: Daemon,
    random: fastrand::Rng,
    accepted_moves: u64,
    /// The last rows checked, as cycle and target, while the drive was told to follow.
    tail: Vec<(f64, f64)>,
    checked_s: f64,
    checked_rows: u64,
}

impl Soak {
    fn act(&mut self, status: &Value) {
        let random = &mut self.random;
        let (path, body) = match (status["state"].as_str().unwrap(), random.u32(0..100)) {
            ("error_stop", 0..70) | ("stopping", 0..50) | (_, 99) => ("/v1/reset", json!({})),
            ("disabled", 0..80) | (_, 98) => ("/v1/enable", json!({})),
            (_, 0..66) => ("/v1/moves", random_move(random)),
            (_, 66..72) => ("/v1/halt", json!({})),
            (_, 72..74) => ("/v1/stop", json!({})),
            (_, 74..76) => ("/v1/disable", json!({})),
            (_, 76..78) => ("/v1/jog", json!({ "distance_m": 1.0 })),
            (_, 78..84) => (
                "/v1/resonance",
                json!({ "frequency_hz": 24.0 + 6.0 * random.f64() }),
            ),
            (_, 84..93) => (
                "/v1/sim/faults",
                json!({ "kind": random.choice(BRIEF_FAULTS), "cycles": random.u32(1..6) }),
            ),
            (_, 93) => (
                "/v1/sim/faults",
                json!({ "kind": random.choice(BRIEF_FAULTS), "cycles": random.u32(6..500) }),
            ),
            _ => (
                "/v1/sim/faults",
                json!({ "kind": random.choice(OTHER_FAULTS), "cycles": random.u32(1..500) }),
            ),
        };
        let method = if path == "/v1/resonance" {
            "PUT"
        } else {
            "POST"
        };
        let (code, answer) = self.daemon.request(method, path, &body.to_string());
        assert!(code < 500, "{path} {body}: {answer}");
        self.accepted_moves += u64::from(code == 200 && path == "/v1/moves");
    }

    /// Checks velocity, acceleration and travel on the targets sent since the last check.
    fn check_targets(&mut self) {
        let (_, csv) = self.daemon.request(
            "GET",
            &format!("/v1/trace?from_s={}", self.checked_s + CYCLE_S / 2.0),
            "",
        );
        for line in csv.lines().skip(1) {
            let cell = |index| line.split(',').nth(index).unwrap().parse::<f64>().unwrap();
            self.checked_s = cell(0);
            if cell(6) != ENABLE_OPERATION {
                self.tail.clear();
                continue;
            }
            self.tail.push((cell(0), cell(1)));
            if let [(t0, z0), (t1, z1), (t2, z2)] = self.tail[..] {
                let (v1, v2) = ((z1 - z0) / (t1 - t0), (z2 - z1) / (t2 - t1));
                assert!(
                    v2.abs() < 1.5 + 1.1 * COUNT_M / CYCLE_S,
                    "too fast: {:?}",
                    self.tail
                );
                assert!(
                    (2.0 * (v2 - v1) / (t2 - t0)).abs() < 20.0 + 2.1 * COUNT_M / CYCLE_S.powi(2),
                    "a step: {:?}",
                    self.tail
                );
                // A drive's own ramp may leave the slider outside the travel, but no target takes it further.
                assert!(
                    (z1.min(-0.1)..=z1.max(0.5)).contains(&z2),
                    "out of the travel: {:?}",
                    self.tail
                );
                self.tail.remove(0);
                self.checked_rows += 1;
            }
        }
        assert_eq!(self.daemon.plant("refusals"), 0.0, "the drive saw a jump");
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

fn random_move(random: &mut fastrand::Rng) -> Value {
    let mut request = match random.bool() {
        true => json!({ "position_m": -0.12 + 0.64 * random.f64() }),
        false => json!({ "distance_m": (random.f64() - 0.5) * 10f64.powf(-6.0 * random.f64()) }),
    };
    request["method"] = json!(random.choice(METHODS));
    request["mode"] = json!(if random.u32(0..5) == 0 {
        "aborting"
    } else {
        "buffered"
    });
    if random.u32(0..5) == 0 {
        request["acceleration_m_per_s2"] = json!(2.0 + 18.0 * random.f64());
    }
    request
}

#[test]
fn random_commands_and_faults_break_no_invariant() {
    let cycles = setting("STILLPOINT_SOAK_CYCLES", 300_000);
    let daemon =
        Daemon::start("estimator.enabled = true\naxis.max_queued_moves = 8\naxis.kept_moves = 100");
    daemon.pause();
    let random = fastrand::Rng::with_seed(setting("STILLPOINT_SEED", 1));
    let mut soak = Soak {
        daemon,
        random,
        accepted_moves: 0,
        tail: Vec::new(),
        checked_s: 0.0,
        checked_rows: 0,
    };
    let mut resident_kb = BTreeMap::new();
    let mut status = soak.daemon.status();
    while let Some(done) = status["bus"]["cycles"]
        .as_u64()
        .filter(|&done| done < cycles)
    {
        soak.act(&status);
        let pause = 1 << soak.random.u32(0..10);
        status = soak.daemon.advance(soak.random.u64(0..=pause));
        if number(&status["bus"]["time_s"]) > soak.checked_s + 2.0 {
            soak.check_targets();
            resident_kb.insert(4 * done / cycles, soak.resident_kb());
        }
    }

    let status = soak.daemon.advance(20_000);
    soak.check_targets();
    let total = |key: &str| status["totals"][key].as_u64().unwrap();
    println!(
        "{} targets checked; {}; resident kB after each quarter: {resident_kb:?}",
        soak.checked_rows, status["totals"]
    );
    assert_eq!(
        total("moves_done") + total("moves_aborted") + total("moves_failed"),
        soak.accepted_moves
    );
    assert!(total("moves_done") > 0 && total("moves_failed") > 0 && soak.checked_rows > cycles / 4);
    assert!(resident_kb[&3] < resident_kb[&1] + 2048, "memory grows");
}
