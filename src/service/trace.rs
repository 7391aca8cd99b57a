//! The last seconds of cycles, and those of the last move.

use std::collections::VecDeque;
use std::fmt::Write;
use std::ops::RangeInclusive;

use crate::config::{AxisConfig, BusSettings};
use crate::motion::{Activity, Measurement, Scale, Snapshot, Timing};

const KEPT_S: f64 = 10.0;
/// How much of that goes to disk on a fault.
const BEFORE_FAULT_S: f64 = 3.0;
/// How much is kept before and after the last move, however old. The time after shows its ringing.
const BEFORE_MOVE_S: f64 = 0.05;
const AFTER_MOVE_S: f64 = 1.05;
const HEADER: &str =
    "t_s,target_m,position_m,lag_m,base,force_n,control_word,status_word,lateness_s,work_s\n";

/// One cycle. A value that the drive never reported is NaN.
#[derive(Clone, Copy)]
struct Row {
    cycle: u64,
    target_m: f64,
    position_m: f64,
    lag_m: f32,
    base: f32,
    force_n: f32,
    control_word: u16,
    status_word: u16,
    lateness_ns: u32,
    work_ns: u32,
}

pub struct Trace {
    rows: VecDeque<Row>,
    /// The last move's rows that have left `rows`; of a long move, its end.
    move_rows: VecDeque<Row>,
    /// The first and the last cycle of that move.
    move_cycles: Option<(u64, u64)>,
    is_moving: bool,
    max_rows: usize,
    cycle_us: u64,
    scale: Scale,
    /// What one count of the sensor and of the force stands for.
    base_unit: f64,
    force_unit_n: f64,
}

impl Trace {
    pub fn new(config: &AxisConfig, bus: &BusSettings, scale: Scale) -> Self {
        let max_rows = (KEPT_S / bus.cycle_s()).ceil() as usize;
        Self {
            rows: VecDeque::with_capacity(max_rows),
            move_rows: VecDeque::new(),
            move_cycles: None,
            is_moving: false,
            max_rows,
            cycle_us: bus.cycle_us.into(),
            scale,
            base_unit: config.base_signal().map_or(f64::NAN, |(_, unit)| unit),
            force_unit_n: config.newtons_per_mille().unwrap_or(f64::NAN),
        }
    }

    pub fn push(&mut self, axis: &Snapshot, timing: Timing) {
        self.note_activity(axis);
        if self.rows.len() >= self.max_rows {
            self.retire_oldest();
        }
        self.rows.push_back(Row {
            cycle: axis.cycle,
            target_m: self.scale.metres(axis.target_counts),
            position_m: f64::NAN,
            lag_m: f32::NAN,
            base: f32::NAN,
            force_n: f32::NAN,
            control_word: axis.control_word,
            status_word: axis.status_word,
            lateness_ns: timing.lateness_ns,
            work_ns: timing.work_ns,
        });
        if let Some(measured) = axis.measurement {
            self.fill_in(&measured);
        }
    }

    fn note_activity(&mut self, axis: &Snapshot) {
        let was_moving = self.is_moving;
        self.is_moving = match axis.activity {
            Activity::Moving => true,
            Activity::Stopping | Activity::Disabling => was_moving,
            _ => false,
        };
        match &mut self.move_cycles {
            _ if !self.is_moving => {}
            Some((_, last)) if was_moving => *last = axis.cycle,
            cycles => {
                *cycles = Some((axis.cycle, axis.cycle));
                self.move_rows.clear();
            }
        }
    }

    fn retire_oldest(&mut self) {
        let (Some(row), Some((first, last))) = (self.rows.pop_front(), self.move_cycles) else {
            return;
        };
        let kept_s = self.seconds(first) - BEFORE_MOVE_S..=self.seconds(last) + AFTER_MOVE_S;
        if kept_s.contains(&self.seconds(row.cycle)) {
            if self.move_rows.len() >= self.max_rows {
                self.move_rows.pop_front();
            }
            self.move_rows.push_back(row);
        }
    }

    /// A measurement arrives some cycles after the one that it belongs to.
    fn fill_in(&mut self, measured: &Measurement) {
        let row = self
            .rows
            .iter_mut()
            .rev()
            .find(|row| row.cycle <= measured.cycle);
        if let Some(row) = row.filter(|row| row.cycle == measured.cycle) {
            let scaled =
                |reading: Option<f64>, unit: f64| (reading.unwrap_or(f64::NAN) * unit) as f32;
            row.position_m = self.scale.metres(measured.position_counts);
            row.lag_m = scaled(measured.lag_counts.map(|lag| self.scale.metres(lag)), 1.0);
            row.base = scaled(measured.sensor_counts, self.base_unit);
            row.force_n = scaled(measured.force_per_mille, self.force_unit_n);
        }
    }

    fn seconds(&self, cycle: u64) -> f64 {
        (cycle * self.cycle_us) as f64 / 1e6
    }

    /// A copy of the cycles in a span of time, for another thread to print. Only a span with
    /// both ends reaches back to the last move, so that an open one has no gap.
    pub fn excerpt(&self, span_s: RangeInclusive<f64>) -> Self {
        let (from_s, to_s) = span_s.into_inner();
        let older = (from_s.is_finite() && to_s.is_finite()).then_some(&self.move_rows);
        let mut rows = VecDeque::new();
        for kept in older.into_iter().chain([&self.rows]) {
            let first = kept.partition_point(|row| self.seconds(row.cycle) < from_s);
            let end = kept.partition_point(|row| self.seconds(row.cycle) <= to_s);
            rows.extend(kept.range(first..end.max(first)));
        }
        Self {
            rows,
            move_rows: VecDeque::new(),
            ..*self
        }
    }

    pub fn last_seconds(&self) -> Self {
        let now_s = self.rows.back().map_or(0.0, |row| self.seconds(row.cycle));
        self.excerpt(now_s - BEFORE_FAULT_S..=f64::INFINITY)
    }

    pub fn to_csv(&self) -> String {
        let mut csv = String::from(HEADER);
        for row in &self.rows {
            let _ = writeln!(
                csv,
                "{},{},{},{},{},{},{},{},{},{}",
                self.seconds(row.cycle),
                row.target_m,
                Cell(row.position_m),
                Cell(row.lag_m),
                Cell(row.base),
                Cell(row.force_n),
                row.control_word,
                row.status_word,
                f64::from(row.lateness_ns) / 1e9,
                f64::from(row.work_ns) / 1e9,
            );
        }
        csv
    }
}

/// A number, or nothing for NaN.
struct Cell<T>(T);

impl<T: Copy + Into<f64> + std::fmt::Display> std::fmt::Display for Cell<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.0.into().is_nan() {
            Ok(())
        } else {
            self.0.fmt(formatter)
        }
    }
}
