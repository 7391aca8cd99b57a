//! What must hold, whatever has been done.

use serde_json::Value;

use super::{Soak, Watched};
use crate::harness::*;

const ENABLE_OPERATION: f64 = 15.0;

impl Soak {
    pub fn check_standstill(&mut self, index: usize, what: &str) {
        let truth = self.daemon.get(&self.axes[index].route("sim"));
        assert!(
            number(&truth["velocity_m_per_s"]).abs() < 1e-3,
            "{what} was answered in motion: {truth}"
        );
        self.count("standstills");
    }

    /// The acceleration and the jerk that an axis has for a stop: on a line, its share of the line's.
    fn stop_limits(&self, index: usize, record: &Value) -> [f64; 2] {
        let way_m = |axis: &Watched| {
            let leg = &record["axes"][axis.name];
            leg["to_m"]
                .as_f64()
                .map_or(0.0, |to_m| (to_m - number(&leg["from_m"])).abs())
        };
        let own = &self.axes[index];
        [1, 2].map(|limit| {
            let partners = self
                .axes
                .iter()
                .filter(|_| record["path"] == "line" && way_m(own) > 0.0);
            let shares = partners.map(|axis| axis.limits[limit] * way_m(own) / way_m(axis));
            shares.fold(own.limits[limit], f64::min)
        })
    }

    /// The setpoints must have ended within the margin of the plain stop's way.
    pub fn check_stop(&mut self, index: usize, before: &Value) {
        let axis = &self.axes[index];
        let after = self.daemon.get(&axis.route("status"));
        let Some(id) = before["running_move"]
            .as_str()
            .filter(|_| after["error"].is_null())
        else {
            return;
        };
        let limits = self.stop_limits(index, &self.daemon.get(&axis.route(&format!("moves/{id}"))));
        let from_s = number(&before["bus"]["time_s"]);
        let rows = self.rows_since(index, from_s - 10.5 * CYCLE_S);
        let (past, stop) =
            rows.split_at(rows.partition_point(|row| row.0 < from_s + 0.5 * CYCLE_S));
        let [.., earlier, _, _, middle, _, _, last] = past else {
            return;
        };
        let acceleration = (last.1 - 2.0 * middle.1 + earlier.1) / (3.0 * CYCLE_S).powi(2);
        // That acceleration is three cycles old, and the jerk may have changed it since.
        let plain_m = [-1.0, 1.0].map(|sign| {
            let acceleration = acceleration + sign * limits[1] * 3.0 * CYCLE_S;
            plain_way_m(
                number(&before["velocity_m_per_s"]),
                acceleration.clamp(-limits[0], limits[0]),
                limits,
            )
        });
        let way_m = stop
            .iter()
            .map(|row| (row.1 - last.1).abs())
            .fold(0.0, f64::max);
        let allowed_m = 1.15 * plain_m[0].max(plain_m[1]) + 1e-3;
        assert!(
            way_m <= allowed_m,
            "a stop took {way_m} m, not {allowed_m}, from {before}"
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
    pub fn check_targets(&mut self, index: usize) {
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

    pub fn resident_kb(&self) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.daemon.process_id())).unwrap();
        let line = status
            .lines()
            .find(|line| line.starts_with("VmRSS"))
            .unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

/// The furthest that the quickest stop takes a slider, by small steps of time.
fn plain_way_m(mut velocity: f64, mut acceleration: f64, [most, jerk]: [f64; 2]) -> f64 {
    const STEP_S: f64 = 2e-6;
    let released = |velocity: f64, acceleration: f64| {
        velocity + acceleration * acceleration.abs() / (2.0 * jerk)
    };
    let (mut at_m, mut furthest_m) = (0.0, 0.0_f64);
    for _ in 0..500_000 {
        if acceleration.abs() < 2.0 * jerk * STEP_S && velocity.abs() < 1e-4 {
            break;
        }
        acceleration = (acceleration - jerk.copysign(released(velocity, acceleration)) * STEP_S)
            .clamp(-most, most);
        velocity += acceleration * STEP_S;
        at_m += velocity * STEP_S;
        furthest_m = furthest_m.max(f64::abs(at_m));
    }
    furthest_m
}
