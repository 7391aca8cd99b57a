//! Counts and percentiles of how the bus fares.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::cycle::Cycle;
use super::protocol::{BusStatus, Percentiles};
use crate::motion::{Miss, Report};

const STARTING: &str = "the bus is starting";
const LOG_INTERVAL: Duration = Duration::from_secs(60);
/// The clock is read for the log only once in this many cycles.
const LOG_CHECK_CYCLES: u64 = 128;

pub struct Telemetry {
    bring_up_failures: u64,
    cycle_s: f64,
    /// Whether process data are being sent, and whether they are answered.
    is_cycling: bool,
    is_online: bool,
    bus_detail: String,
    /// Whether `bus_detail` describes a working bus, and not what is wrong with it.
    is_reported_up: bool,
    cycles: u64,
    lost_frames: u64,
    working_counter_errors: u64,
    missed_cycles: u64,
    lateness_ns: Histogram<u64>,
    work_ns: Histogram<u64>,
    logged: Instant,
}

impl Telemetry {
    pub fn new(cycle_s: f64) -> Result<Self, String> {
        let histogram =
            || Histogram::new_with_max(u32::MAX.into(), 2).map_err(|error| error.to_string());
        Ok(Self {
            bring_up_failures: 0,
            cycle_s,
            is_cycling: false,
            is_online: false,
            bus_detail: STARTING.into(),
            is_reported_up: false,
            cycles: 0,
            lost_frames: 0,
            working_counter_errors: 0,
            missed_cycles: 0,
            lateness_ns: histogram()?,
            work_ns: histogram()?,
            logged: Instant::now(),
        })
    }

    pub fn note_cycle(&mut self, cycle: &Cycle) {
        self.is_cycling = cycle.axes.iter().all(|axis| axis.cycling);
        self.is_online = cycle.axes.iter().all(|axis| axis.online);
        if !self.is_cycling {
            return;
        }
        let sample = &cycle.info;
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
        if self.cycles.is_multiple_of(LOG_CHECK_CYCLES) && self.logged.elapsed() >= LOG_INTERVAL {
            self.log_cycle_health();
        }
    }

    fn log_cycle_health(&mut self) {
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
                self.bring_up_failures += 1;
                (self.bus_detail, self.is_reported_up) = (cause, false);
            }
            Report::Chosen(choice) => tracing::info!("{choice}"),
            Report::Warning(warning) => tracing::warn!("{warning}"),
        }
    }

    pub fn note_cycle_thread_gone(&mut self) {
        self.is_online = false;
    }

    pub fn bring_up_failures(&self) -> u64 {
        self.bring_up_failures
    }

    pub fn bus_detail(&self) -> &str {
        if self.is_cycling && !self.is_online {
            "it does not answer"
        } else if self.is_reported_up && !self.is_online {
            STARTING
        } else {
            &self.bus_detail
        }
    }

    pub fn bus_status(&self, cycle: u64) -> BusStatus {
        BusStatus {
            online: self.is_online,
            detail: self.bus_detail().into(),
            cycle_s: self.cycle_s,
            time_s: cycle as f64 * self.cycle_s,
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
