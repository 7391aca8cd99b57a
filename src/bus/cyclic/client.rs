//! The bus's side of [`Cyclic`]: counting cycles, stepping while down, and surviving a panic.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::bus::settings::Settings;
use crate::bus::transport::ticker::MILLISECOND;
use crate::motion::{
    Cyclic, Feedback, MAX_AXES, Notice, Outage, Outputs, Report, Tick, Timing, Transfer,
    TransferError,
};

const DOWN_STEP_NS: u64 = 10 * MILLISECOND;
/// How many different reports are remembered, so as not to repeat them.
const REMEMBERED: usize = 128;

pub struct Client {
    cyclic: Box<dyn Cyclic>,
    axes: usize,
    period_ns: u64,
    is_virtual: bool,
    has_panicked: bool,
    is_transferring: bool,
    /// The latest step's cycle, and its time on the wire's clock.
    cycle: u64,
    stepped_ns: u64,
    outage: Outage,
    reported: Vec<Report>,
}

impl Client {
    pub fn new(cyclic: Box<dyn Cyclic>, settings: &Settings, now_ns: u64) -> Self {
        Self {
            cyclic,
            axes: settings.axes.len(),
            period_ns: settings.bus.cycle_ns(),
            is_virtual: settings.bus.is_virtual(),
            has_panicked: false,
            is_transferring: false,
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

    /// Fills in `outputs`, and says whether the client is still sound: not once it has panicked.
    /// With the embedded drive it returns only when the client lets time go on.
    pub fn step(
        &mut self,
        now_ns: u64,
        ticks: &[Tick],
        timing: Timing,
        outputs: &mut [Outputs],
    ) -> bool {
        (self.cycle, self.stepped_ns) = (ticks[0].cycle, now_ns);
        self.call(|cyclic| cyclic.step(ticks, timing, outputs));
        while self.is_virtual && !self.is_finished() && !self.cyclic.may_advance() {
            std::thread::yield_now();
        }
        !self.has_panicked
    }

    /// A user's SDO transfer, unless the last one has not ended.
    pub fn next_transfer(&mut self) -> Option<Transfer> {
        if self.is_transferring {
            return None;
        }
        let transfer = self.call(|cyclic| cyclic.next_transfer()).flatten();
        self.is_transferring = transfer.is_some();
        transfer
    }

    pub fn notice(&mut self, notice: Notice) {
        self.is_transferring &= !matches!(notice, Notice::Transferred(_));
        self.call(|cyclic| cyclic.notice(notice));
    }

    /// Ends the transfer under way, or one that waits: it must not run after the next bring-up.
    pub fn fail_transfer(&mut self) {
        if self.is_transferring || self.next_transfer().is_some() {
            self.notice(Notice::Transferred(Err(TransferError::NoAnswer)));
        }
    }

    fn call<T>(&mut self, work: impl FnOnce(&mut dyn Cyclic) -> T) -> Option<T> {
        if self.has_panicked {
            return None;
        }
        let result = catch_unwind(AssertUnwindSafe(|| work(&mut *self.cyclic)));
        self.has_panicked = result.is_err();
        result.ok()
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
        self.fail_transfer();
        let outputs = &mut [Outputs::default(); MAX_AXES][..self.axes];
        self.step(
            now_ns,
            &[tick; MAX_AXES][..self.axes],
            Timing::default(),
            outputs,
        );
    }

    /// Keeps the client stepping while the bus is down. False once it has finished.
    pub fn attend(&mut self, now_ns: u64) -> bool {
        if now_ns >= self.stepped_ns + DOWN_STEP_NS {
            self.step_down(now_ns, self.outage);
        }
        !self.is_finished()
    }

    /// Passes a report on, unless it was made before. Once OP is reached, a failure counts as new.
    pub fn report(&mut self, report: Report) {
        if self.has_panicked || self.reported.contains(&report) {
            return;
        }
        if matches!(report, Report::Operational { .. }) {
            self.reported
                .retain(|old| matches!(old, Report::Warning(_) | Report::Chosen(_)));
        } else {
            self.reported.truncate(REMEMBERED - 1);
            self.reported.insert(0, report.clone());
        }
        self.cyclic.report(report);
    }
}
