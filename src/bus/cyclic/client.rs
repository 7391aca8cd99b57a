//! The bus's side of [`Cyclic`]: counting cycles, stepping while down, and surviving a panic.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::bus::transport::ticker::MILLISECOND;
use crate::config::BusSettings;
use crate::motion::{Cyclic, Report, Timing};
use crate::motion::{Feedback, Outage, Outputs, Tick};

const DOWN_STEP_NS: u64 = 10 * MILLISECOND;
/// How many different reports are remembered, so as not to repeat them.
const REMEMBERED: usize = 32;

pub struct Client {
    cyclic: Box<dyn Cyclic>,
    period_ns: u64,
    is_virtual: bool,
    has_panicked: bool,
    /// The latest step's cycle, and its time on the wire's clock.
    cycle: u64,
    stepped_ns: u64,
    outage: Outage,
    reported: Vec<Report>,
}

impl Client {
    pub fn new(cyclic: Box<dyn Cyclic>, bus: &BusSettings, now_ns: u64) -> Self {
        Self {
            cyclic,
            period_ns: bus.cycle_ns(),
            is_virtual: bus.is_virtual(),
            has_panicked: false,
            cycle: 0,
            stepped_ns: now_ns,
            outage: Outage::BringUp,
            reported: Vec::new(),
        }
    }

    pub fn is_finished(&self) -> bool {
        self.has_panicked || self.cyclic.finished()
    }

    /// The cycle of a step at `now_ns`, while there is no drive's clock to count on.
    pub fn cycle_at(&self, now_ns: u64) -> u64 {
        self.cycle + (now_ns.saturating_sub(self.stepped_ns) / self.period_ns).max(1)
    }

    /// The client's outputs, or `None` once it has panicked. With the embedded drive it
    /// returns only when the client lets time go on.
    pub fn step(&mut self, now_ns: u64, tick: Tick, timing: Timing) -> Option<Outputs> {
        if self.has_panicked {
            return None;
        }
        (self.cycle, self.stepped_ns) = (tick.cycle, now_ns);
        let outputs = catch_unwind(AssertUnwindSafe(|| {
            let mut outputs = [Outputs::default()];
            self.cyclic.step(&[tick], timing, &mut outputs);
            outputs[0]
        }));
        self.has_panicked = outputs.is_err();
        while self.is_virtual && !self.is_finished() && !self.cyclic.may_advance() {
            std::thread::yield_now();
        }
        outputs.ok()
    }

    /// Tells the client at once that the bus is down, and why, unless that was its own wish.
    pub fn step_down(&mut self, now_ns: u64, outage: Outage) {
        if self.is_finished() {
            return;
        }
        self.outage = outage;
        let tick = Tick {
            cycle: self.cycle_at(now_ns),
            feedback: Feedback::Down(outage),
        };
        self.step(now_ns, tick, Timing::default());
    }

    /// Keeps the client stepping while the bus is down. False once it has finished.
    pub fn attend(&mut self, now_ns: u64) -> bool {
        if now_ns >= self.stepped_ns + DOWN_STEP_NS {
            self.step_down(now_ns, self.outage);
        }
        !self.is_finished()
    }

    /// Passes a report on, unless it was made before. Failures are news again after OP.
    pub fn report(&mut self, report: Report) {
        if self.has_panicked || self.reported.contains(&report) {
            return;
        }
        if matches!(report, Report::Operational { .. }) {
            self.reported
                .retain(|old| matches!(old, Report::Warning(_)));
        } else {
            self.reported.truncate(REMEMBERED - 1);
            self.reported.insert(0, report.clone());
        }
        self.cyclic.report(report);
    }
}
