//! The virtual clock: with `[sim] speed = 0`, time passes only while something needs it.
//!
//! The service grants the embedded drive its cycles in strides, and only once it has dealt with
//! the last stride. So a run repeats exactly, whatever the host's load.

use super::actions::Waiter;
use super::{Code, Error, Service};
use crate::motion::Activity;

/// Short enough that the service answers an event about as soon as it would in real time.
const STRIDE_CYCLES: u64 = 4;
/// For states that last long and end on no schedule, such as homing.
const LONG_STRIDE_CYCLES: u64 = 32;
const MAX_ADVANCE_CYCLES: u64 = 10_000_000;

#[derive(Default)]
pub struct Pacing {
    /// Moves do not make time pass.
    paused: bool,
    /// Time is to pass up to this cycle.
    advance_to: u64,
}

impl Service {
    fn pacing_mut(&mut self) -> Result<&mut Pacing, Error> {
        self.pacing.as_mut().ok_or_else(|| {
            Code::NotSupported
                .because("the clock can be steered only on the virtual drive, with sim.speed = 0")
        })
    }

    pub(super) fn pause_clock(&mut self, paused: bool) -> Result<(), Error> {
        self.pacing_mut()?.paused = paused;
        Ok(())
    }

    pub(super) fn advance_clock(&mut self, cycles: u64) -> Result<(), Error> {
        if cycles > MAX_ADVANCE_CYCLES {
            return Err(Code::InvalidRequest.because(format!(
                "cycles is {cycles}, but must be at most {MAX_ADVANCE_CYCLES}"
            )));
        }
        let now = self.axis.cycle;
        self.pacing_mut()?.advance_to = now + cycles;
        Ok(())
    }

    pub(super) fn has_clock_run_out(&self) -> bool {
        let is_there = self
            .pacing
            .as_ref()
            .is_none_or(|pacing| self.axis.cycle >= pacing.advance_to);
        is_there && (self.flags.is_held_at(self.axis.cycle) || self.flags.is_alarmed())
    }

    /// Grants the next stride. Call it only when the service has nothing left to do.
    pub(super) fn pace_virtual_clock(&mut self) {
        let Some(pacing) = &self.pacing else { return };
        let now = self.axis.cycle;
        if !self.flags.is_held_at(now) || self.is_solving {
            return;
        }
        let is_awaited = self.waiters.iter().any(Waiter::needs_cycles)
            || !self.is_in_step()
            || !self.axis.online;
        let is_busy = !self.queue.is_empty() || !self.is_settled();
        let stride_end = match self.axis.rest_cycle {
            _ if self.link.commands_in_flight(&self.axis) > 0 => now + 1,
            // The move before the running one may still be about to end.
            Some(last)
                if self
                    .queue
                    .iter()
                    .filter(|entry| entry.has_started())
                    .count()
                    == 1 =>
            {
                last + 1
            }
            _ if !self.queue.is_empty() => now + STRIDE_CYCLES,
            _ if is_busy || is_awaited => now + LONG_STRIDE_CYCLES,
            _ => u64::MAX,
        };
        if now < pacing.advance_to {
            self.flags.hold_at(stride_end.min(pacing.advance_to));
        } else if is_awaited || (is_busy && !pacing.paused) {
            self.flags.hold_at(stride_end);
        }
    }

    fn is_settled(&self) -> bool {
        match self.axis.activity {
            Activity::Disabled | Activity::Standstill => true,
            Activity::Faulted(_) => self.axis.at_rest,
            _ => false,
        }
    }
}
