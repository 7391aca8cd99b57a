//! A slow machine that a noisy host can keep up with, and what its drive saw.

use serde::Deserialize;

use crate::rig::{MAIN_END, Process, Rig, wait_for};

pub const PERIOD_S: f64 = 4e-3;
pub const ACCELERATION_M_PER_S2: f64 = 0.25;
pub const EXTRAPOLATED_CYCLES: f64 = 8.0;
pub const COUNT_M: f64 = 1e-8;

/// One row of the virtual drive's trace.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Row {
    pub t_s: f64,
    pub target_m: f64,
    pub position_m: f64,
    pub velocity_m_per_s: f64,
    pub following: bool,
    pub enabled: bool,
    pub error_code: u16,
    pub refusals: u32,
}

pub struct Machine {
    _drive: Process,
    pub rig: Rig,
}

impl Machine {
    /// `sim_table` holds further keys of `[sim]`.
    pub fn start(sim_table: &str) -> Self {
        let rig = Rig::new(&format!(
            "limits = {{ velocity_m_per_s = 0.2, acceleration_m_per_s2 = {ACCELERATION_M_PER_S2} }}
             resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, \
                            stiffness_n_per_m = 15e6, damping_ns_per_m = 5e3 }}
             axis = {{ travel_min_m = -0.1, travel_max_m = 0.5, max_lag_m = 0.1 }}
             bus = {{ interface = '{MAIN_END}', cycle_us = {}, max_lost_frames = 100 }}
             drive = {{ counts_per_m = {} }}
             [sim]
             extrapolated_cycles = {EXTRAPOLATED_CYCLES}
             {sim_table}",
            PERIOD_S * 1e6,
            1.0 / COUNT_M,
        ));
        Self {
            _drive: rig.start_drive(&["--trace", "trace.csv"]),
            rig,
        }
    }

    fn trace(&self) -> Vec<Row> {
        let text = std::fs::read_to_string(self.rig.path("trace.csv")).unwrap();
        let whole_lines = &text[..text.rfind('\n').unwrap_or(0)];
        let mut reader = csv::Reader::from_reader(whole_lines.as_bytes());
        reader.deserialize().map(Result::unwrap).collect()
    }

    /// The trace, once the slider is at rest and the newest row meets the condition.
    pub fn trace_at_rest(&self, goal: &str, condition: impl Fn(&Row) -> bool) -> Vec<Row> {
        wait_for(goal, || {
            let trace = self.trace();
            let last = trace.last()?;
            (last.velocity_m_per_s.abs() < 1e-9 && condition(last)).then_some(trace)
        })
    }

    /// The slider is at `position_m` by the drive's own account, and got there without a jump.
    pub fn assert_arrived(&self, position_m: f64) {
        let is_there = |row: &Row| (row.position_m - position_m).abs() <= COUNT_M;
        let trace = self.trace_at_rest("the slider to arrive", is_there);
        assert_eq!(trace.last().unwrap().refusals, 0);
    }
}
