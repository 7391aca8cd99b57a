//! Lets the drive find its reference by its own homing method.

use super::cia402::{DRIVE_TIMEOUT_S, MODE_ECHO_S, control, is_in_mode, status};
use super::monitor::Monitor;
use crate::motion::fault::Fault;
use crate::motion::io::{Inputs, OperationMode};
use crate::motion::parameters::HomingMethod;

/// The result bits may be left over from the last run, so they count once they have been seen
/// clear. An error, or the success of a method that does not move, also counts after this long.
const STALE_RESULT_S: f64 = 0.5;
/// How long an aborted search is given to show in the inputs before rest is believed.
const ABORT_S: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Homing {
    step: Step,
    step_since: u64,
    echoes_mode: bool,
}

/// The drive has found its reference.
pub struct Referenced;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    EnteringMode,
    Searching { seen_running: bool },
    Aborting,
    LeavingMode { referenced: bool },
}

pub enum HomingOutcome {
    Running,
    /// The drive is back in cyclic position mode.
    Ended(Option<Referenced>),
}

impl Homing {
    pub fn new(cycle: u64, echoes_mode: bool) -> Self {
        Self {
            step: Step::EnteringMode,
            step_since: cycle,
            echoes_mode,
        }
    }

    pub fn abort(&mut self, cycle: u64) {
        if matches!(self.step, Step::EnteringMode | Step::Searching { .. }) {
            self.enter(Step::Aborting, cycle);
        }
    }

    fn enter(&mut self, step: Step, cycle: u64) {
        (self.step, self.step_since) = (step, cycle);
    }

    pub fn advance(&mut self, cycle: u64, monitor: &Monitor) -> Result<HomingOutcome, Fault> {
        let (inputs, parameters) = (monitor.inputs(), &monitor.parameters);
        let status_word = inputs.status_word;
        let has = |bits: u16| status_word & bits == bits;
        let attained = has(status::HOMING_ATTAINED | status::TARGET_REACHED);
        let failed = has(status::HOMING_ERROR);
        let elapsed_s = parameters.seconds_between(self.step_since, cycle);
        let has_mode = match self.echoes_mode {
            true => is_in_mode(&inputs, self.mode()),
            false => elapsed_s > MODE_ECHO_S || matches!(self.step, Step::Searching { .. }),
        };
        // Vendors differ on the sign of the home offset.
        let reads_home = matches!(parameters.homing, Some(HomingMethod::OnTheSpot { offset_counts })
            if (monitor.position_counts().abs() - offset_counts.abs()).abs() <= parameters.in_passing_counts);
        let outlasts_staleness = elapsed_s > STALE_RESULT_S && (failed || reads_home);
        match self.step {
            Step::EnteringMode if has_mode => {
                self.enter(
                    Step::Searching {
                        seen_running: false,
                    },
                    cycle,
                );
            }
            Step::Searching { .. } if !has_mode => {
                return Err(Fault::Homing { status_word });
            }
            Step::Searching { .. } if !attained && !failed => {
                self.step = Step::Searching { seen_running: true };
            }
            Step::Searching { seen_running } if seen_running || outlasts_staleness => {
                if failed {
                    return Err(Fault::Homing { status_word });
                }
                if monitor.is_at_rest() {
                    self.enter(Step::LeavingMode { referenced: true }, cycle);
                }
            }
            Step::Aborting if has_mode && elapsed_s > ABORT_S && monitor.is_at_rest() => {
                self.enter(Step::LeavingMode { referenced: false }, cycle);
            }
            Step::LeavingMode { referenced } if has_mode => {
                return Ok(HomingOutcome::Ended(referenced.then_some(Referenced)));
            }
            Step::EnteringMode | Step::Aborting | Step::LeavingMode { .. }
                if elapsed_s > DRIVE_TIMEOUT_S =>
            {
                return Err(Fault::HomingIgnored {
                    status_word,
                    mode: inputs.mode_display,
                });
            }
            _ => {}
        }
        Ok(HomingOutcome::Running)
    }

    /// Whether the drive ignores our target, which must then follow the slider. On the way into
    /// and out of homing mode it may be obeying it, and a target that followed would let it creep.
    pub fn leads_the_slider(self, inputs: &Inputs) -> bool {
        matches!(self.step, Step::Searching { .. } | Step::Aborting)
            && (!self.echoes_mode || is_in_mode(inputs, OperationMode::Homing))
    }

    pub fn control_word(self) -> u16 {
        control::ENABLE_OPERATION
            | match self.step {
                Step::Searching { .. } => control::START_HOMING_BIT,
                Step::Aborting => control::HALT_BIT,
                Step::EnteringMode | Step::LeavingMode { .. } => 0,
            }
    }

    pub fn mode(self) -> OperationMode {
        match self.step {
            Step::LeavingMode { .. } => OperationMode::CyclicPosition,
            _ => OperationMode::Homing,
        }
    }
}
