//! Decides when a slider has reached the end of a move.

use crate::motion::fault::Fault;
use crate::motion::parameters::Parameters;
use crate::motion::snapshot::Measurement;

/// Passing through the window is not being in position: the slider must stay this long.
const IN_POSITION_S: f64 = 1e-3;

/// What one slider has done since its last setpoint.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    pub end_counts: i64,
    /// The slider's least distance from the end so far.
    pub least_error_counts: i64,
    /// The sign of its last offset from the end.
    side: i64,
    in_window_since: Option<u64>,
}

impl Arrival {
    pub fn at(end_counts: i64) -> Self {
        Self {
            end_counts,
            least_error_counts: i64::MAX,
            ..Self::default()
        }
    }

    /// Whether the slider has stayed in the window. If the next move has `followed`, there is no
    /// time to stay: touching the window, passing the target or turning back near it is enough.
    pub fn has_arrived(
        &mut self,
        measured: &Measurement,
        end_cycle: u64,
        followed: bool,
        parameters: &Parameters,
    ) -> Result<bool, Fault> {
        if measured.cycle <= end_cycle {
            return Ok(false);
        }
        let offset_counts = measured.position_counts - self.end_counts;
        let error_counts = offset_counts.abs();
        let passed = std::mem::replace(&mut self.side, offset_counts.signum()) * offset_counts < 0;
        let receding = error_counts > self.least_error_counts;
        self.least_error_counts = self.least_error_counts.min(error_counts);
        if error_counts <= parameters.in_position_counts {
            let since = *self.in_window_since.get_or_insert(measured.cycle);
            return Ok(
                followed || parameters.seconds_between(since, measured.cycle) >= IN_POSITION_S
            );
        }
        self.in_window_since = None;
        if parameters.seconds_between(end_cycle, measured.cycle) > parameters.in_position_timeout_s
        {
            return Err(Fault::NotInPosition {
                error_m: parameters.scale.metres(error_counts),
                window_m: parameters.scale.metres(parameters.in_position_counts),
            });
        }
        let (nearest, window) = (self.least_error_counts, parameters.in_passing_counts);
        if followed && !passed && nearest > window && error_counts > nearest + window {
            return Err(Fault::TurnedShort {
                error_m: parameters.scale.metres(nearest),
                window_m: parameters.scale.metres(window),
            });
        }
        Ok(followed && (passed || (receding && nearest <= window)))
    }
}
