//! Counts and percentiles of how the bus and the axis fare.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::cycle::Sample;
use super::{BusStatus, Error, FaultRecord, Percentiles, Totals, Trace};
use crate::config::Config;
use crate::motion::Report;
use crate::motion::{Miss, Snapshot};

const STARTING: &str = "the bus is starting";
const KEPT_FAULTS: usize = 50;
const LOG_INTERVAL: Duration = Duration::from_secs(60);
/// The clock is read for the log only once in this many cycles.
const LOG_CHECK_CYCLES: u64 = 128;

pub struct Telemetry {
    pub totals: Totals,
    pub trace: Trace,
    pub last_residual_m: Option<f64>,
    cycle_s: f64,
    bus_detail: String,
    /// Whether `bus_detail` describes a working bus, and not what is wrong with it.
    is_reported_up: bool,
    cycles: u64,
    lost_frames: u64,
    working_counter_errors: u64,
    missed_cycles: u64,
    lateness_ns: Histogram<u64>,
    work_ns: Histogram<u64>,
    faults: VecDeque<FaultRecord>,
    logged: Instant,
}

impl Telemetry {
    pub fn new(config: &Config) -> Result<Self, String> {
        let histogram =
            || Histogram::new_with_max(u32::MAX.into(), 2).map_err(|error| error.to_string());
        Ok(Self {
            totals: Totals::default(),
            trace: Trace::new(config),
            last_residual_m: None,
            cycle_s: config.bus.cycle_s(),
            bus_detail: STARTING.into(),
            is_reported_up: false,
            cycles: 0,
            lost_frames: 0,
            working_counter_errors: 0,
            missed_cycles: 0,
            lateness_ns: histogram()?,
            work_ns: histogram()?,
            faults: VecDeque::new(),
            logged: Instant::now(),
        })
    }

    pub fn note_cycle(&mut self, sample: &Sample) {
        if !sample.axis.cycling {
            return;
        }
        self.cycles += 1;
        self.missed_cycles += sample.skipped_cycles;
        match sample.miss {
            Some(Miss::Lost) => self.lost_frames += 1,
            Some(Miss::WorkingCounter { .. }) => self.working_counter_errors += 1,
            None => {}
        }
        self.lateness_ns
            .saturating_record(sample.timing.lateness_ns.into());
        self.work_ns.saturating_record(sample.timing.work_ns.into());
        self.trace.push(sample);
        if self.cycles.is_multiple_of(LOG_CHECK_CYCLES) && self.logged.elapsed() >= LOG_INTERVAL {
            self.log_cycle_health();
        }
    }

    pub fn log_cycle_health(&mut self) {
        self.logged = Instant::now();
        let lateness = percentiles(&self.lateness_ns);
        tracing::info!(
            cycles = self.cycles,
            lateness_p50_s = lateness.p50,
            lateness_p99_s = lateness.p99,
            lateness_p999_s = lateness.p999,
            lateness_max_s = lateness.max,
            lost_frames = self.lost_frames,
            working_counter_errors = self.working_counter_errors,
            missed_cycles = self.missed_cycles,
            "cycle health"
        );
    }

    pub fn note_bus_report(&mut self, report: Report) {
        match report {
            Report::Operational { description, .. } => {
                tracing::info!("the bus is up: {description}");
                (self.bus_detail, self.is_reported_up) = (description, true);
            }
            Report::Failed(cause) => {
                tracing::error!("the bus is down: {cause}");
                self.totals.bring_up_failures += 1;
                (self.bus_detail, self.is_reported_up) = (cause, false);
            }
            Report::Chosen(choice) => tracing::info!("{choice}"),
            Report::Warning(warning) => tracing::warn!("{warning}"),
        }
    }

    pub fn bus_detail(&self, axis: &Snapshot) -> &str {
        if axis.cycling && !axis.online {
            "it does not answer"
        } else if self.is_reported_up && !axis.online {
            STARTING
        } else {
            &self.bus_detail
        }
    }

    pub fn note_fault(&mut self, fault: FaultRecord) {
        self.totals.faults += 1;
        self.faults.truncate(KEPT_FAULTS - 1);
        self.faults.push_front(fault);
    }

    /// A drive may give its error code only some cycles after its fault.
    pub fn amend_last_fault(&mut self, error: Error) {
        if let Some(last) = self
            .faults
            .front_mut()
            .filter(|last| last.error.code == error.code)
        {
            last.error = error;
        }
    }

    pub fn faults_newest_first(&self) -> Vec<FaultRecord> {
        self.faults.iter().cloned().collect()
    }

    pub fn bus_status(&self, axis: &Snapshot) -> BusStatus {
        BusStatus {
            online: axis.online,
            detail: self.bus_detail(axis).into(),
            cycle_s: self.cycle_s,
            time_s: axis.cycle as f64 * self.cycle_s,
            cycles: self.cycles,
            lost_frames: self.lost_frames,
            working_counter_errors: self.working_counter_errors,
            missed_cycles: self.missed_cycles,
            lateness_s: percentiles(&self.lateness_ns),
            work_s: percentiles(&self.work_ns),
        }
    }
}

fn percentiles(nanoseconds: &Histogram<u64>) -> Percentiles {
    let at = |quantile| nanoseconds.value_at_quantile(quantile) as f64 / 1e9;
    Percentiles {
        p50: at(0.5),
        p99: at(0.99),
        p999: at(0.999),
        max: nanoseconds.max() as f64 / 1e9,
    }
}
