//! The virtual clock: with `[sim] speed = 0`, time passes only while something needs it.
//!
//! The service grants the embedded drive its cycles in strides, and only once it has dealt with
//! the last stride. So a run repeats exactly, whatever the host's load.

use super::protocol::{Code, Error};

/// The stride while waiting for a state that ends on no schedule, such as homing.
const LONG_STRIDE_CYCLES: u64 = 32;
const MAX_ADVANCE_CYCLES: u64 = 10_000_000;

#[derive(Clone, Copy, Debug)]
pub enum ClockCommand {
    /// While true, moves do not make time pass.
    Pause(bool),
    Advance {
        cycles: u64,
    },
}

#[derive(Default)]
pub struct VirtualClock {
    is_paused: bool,
    /// Time is to pass up to this cycle.
    advance_to: u64,
    /// Time stands still from this cycle on.
    pub hold_at: u64,
}

/// What the service needs of time.
#[derive(Default)]
pub struct Demand {
    /// A solve or a fit is under way or wanted. It takes no virtual time.
    pub is_computing: bool,
    /// Somebody waits for what only time can bring.
    pub is_awaited: bool,
    /// An axis is changing its state.
    pub is_changing: bool,
    /// The next cycle at which a move needs the service.
    pub moves_until: Option<u64>,
    /// The next cycle at which a fit, a jog or a command is due. It alone makes no time pass.
    pub due_at: Option<u64>,
}

impl VirtualClock {
    pub fn obey(&mut self, command: ClockCommand, now: u64) -> Result<(), Error> {
        match command {
            ClockCommand::Pause(is_paused) => self.is_paused = is_paused,
            ClockCommand::Advance {
                cycles: cycles @ ..=MAX_ADVANCE_CYCLES,
            } => self.advance_to = now + cycles,
            ClockCommand::Advance { cycles } => {
                return Err(Code::InvalidRequest.because(format!(
                    "cycles is {cycles}, but must be at most {MAX_ADVANCE_CYCLES}"
                )));
            }
        }
        Ok(())
    }

    pub fn is_held(&self, now: u64) -> bool {
        now >= self.hold_at
    }

    pub fn has_run_out(&self, now: u64) -> bool {
        now >= self.advance_to
    }

    /// Grants the next stride, or cuts this one short for a computation. Returns whether it did.
    pub fn pace(&mut self, now: u64, demand: &Demand) -> bool {
        let before = self.hold_at;
        let is_busy = demand.is_changing || demand.moves_until.is_some();
        let long_stride =
            (demand.is_changing || demand.is_awaited).then_some(now + LONG_STRIDE_CYCLES);
        let stops = [demand.moves_until, demand.due_at, long_stride]
            .into_iter()
            .flatten();
        let stride_end = stops.min().map_or(u64::MAX, |cycle| cycle.max(now + 1));
        if demand.is_computing {
            self.hold_at = self.hold_at.min(now);
        } else if self.is_held(now) && now < self.advance_to {
            self.hold_at = stride_end.min(self.advance_to);
        } else if self.is_held(now) && (demand.is_awaited || (is_busy && !self.is_paused)) {
            self.hold_at = stride_end;
        }
        self.hold_at != before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_passes_for_moves_and_on_request_but_never_for_a_computation() {
        let mut clock = VirtualClock::default();
        let moving = Demand {
            moves_until: Some(500),
            ..Demand::default()
        };
        assert!(!clock.pace(10, &Demand::default()));
        assert!(clock.pace(10, &moving) && clock.hold_at == 500);
        assert!(
            clock.pace(
                20,
                &Demand {
                    is_computing: true,
                    ..Demand::default()
                }
            ) && clock.is_held(20)
        );

        clock.obey(ClockCommand::Pause(true), 20).unwrap();
        assert!(!clock.pace(20, &moving));
        clock
            .obey(ClockCommand::Advance { cycles: 30 }, 20)
            .unwrap();
        assert!(clock.pace(20, &moving) && clock.hold_at == 50);
    }
}
