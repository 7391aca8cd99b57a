//! What must hold, whatever has been done.

use serde_json::Value;

use super::Soak;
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

    /// The setpoints must have ended within the plain stop's time and the stated periods.
    pub fn check_stop(&mut self, index: usize, before: &Value) {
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
        let allowed_s = plain_s + 3.0 / axis.frequency_hz.0 + axis.further_period_s + 5.0 * CYCLE_S;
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
