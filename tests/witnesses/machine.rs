//! A slow machine that a noisy host can keep up with, and what its drive saw.

use serde::Deserialize;

use crate::rig::{MAIN_END, Process, Rig, wait_for};

pub const PERIOD_S: f64 = 4e-3;
pub const ACCELERATION_M_PER_S2: f64 = 0.25;
pub const EXTRAPOLATED_CYCLES: f64 = 8.0;
pub const COUNT_M: f64 = 1e-8;
const AXIS_KEYS: &str = "travel_min_m = -0.1, travel_max_m = 0.5, max_lag_m = 0.1";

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
        Self::start_on(&format!(
            "axis = {{ {AXIS_KEYS} }}\n{}",
            axis_tables("sim", sim_table)
        ))
    }

    /// Each axis comes with its name and further keys of its `[sim]`.
    pub fn with_axes(bus_sim_keys: &str, axes: &[(&str, &str)]) -> Self {
        let table = |(name, sim_table): &(&str, &str)| {
            let tables = axis_tables(&format!("axes.{name}.sim"), sim_table);
            format!(
                "[axes.{name}]\n{}\n{tables}\n",
                AXIS_KEYS.replace(", ", "\n")
            )
        };
        let tables: String = axes.iter().map(table).collect();
        Self::start_on(&format!("sim = {{ {bus_sim_keys} }}\n{tables}"))
    }

    fn start_on(tables: &str) -> Self {
        let rig = Rig::new(&format!(
            "bus = {{ interface = '{MAIN_END}', cycle_us = {}, max_lost_frames = 100 }}\n{tables}",
            PERIOD_S * 1e6,
        ));
        Self {
            _drive: rig.start_drive(&["--trace", "trace.csv"]),
            rig,
        }
    }

    /// What the drive of a named axis saw, once its slider has come to `position_m`.
    pub fn trace_on_arrival(&self, name: &str, position_m: f64) -> Vec<Row> {
        self.arrival(&format!("trace.{name}.csv"), position_m)
    }

    fn trace(&self, file: &str) -> Vec<Row> {
        let text = std::fs::read_to_string(self.rig.path(file)).unwrap();
        let whole_lines = &text[..text.rfind('\n').unwrap_or(0)];
        let mut reader = csv::Reader::from_reader(whole_lines.as_bytes());
        reader.deserialize().map(Result::unwrap).collect()
    }

    /// The trace, once the slider is at rest and the newest row meets the condition.
    pub fn trace_at_rest(&self, goal: &str, condition: impl Fn(&Row) -> bool) -> Vec<Row> {
        self.rest("trace.csv", goal, condition)
    }

    /// The slider is at `position_m` by the drive's own account, and got there without a jump.
    pub fn assert_arrived(&self, position_m: f64) {
        self.arrival("trace.csv", position_m);
    }

    fn rest(&self, file: &str, goal: &str, condition: impl Fn(&Row) -> bool) -> Vec<Row> {
        wait_for(goal, || {
            let trace = self.trace(file);
            let last = trace.last()?;
            (last.velocity_m_per_s.abs() < 1e-9 && condition(last)).then_some(trace)
        })
    }

    fn arrival(&self, file: &str, position_m: f64) -> Vec<Row> {
        let is_there = |row: &Row| (row.position_m - position_m).abs() <= COUNT_M;
        let trace = self.rest(file, "the slider to arrive", is_there);
        assert_eq!(trace.last().unwrap().refusals, 0);
        trace
    }
}

/// One axis's tables, the last of which is headed `sim_header`.
fn axis_tables(sim_header: &str, sim_table: &str) -> String {
    format!(
        "limits = {{ velocity_m_per_s = 0.2, acceleration_m_per_s2 = {ACCELERATION_M_PER_S2} }}
         resonance = {{ slider_mass_kg = 25, base_mass_kg = 500, \
                        stiffness_n_per_m = 15e6, damping_ns_per_m = 5e3 }}
         drive = {{ counts_per_m = {} }}
         [{sim_header}]
         extrapolated_cycles = {EXTRAPOLATED_CYCLES}
         {sim_table}",
        1.0 / COUNT_M,
    )
}
