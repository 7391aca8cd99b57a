//! Watches what the drive reports: lost frames, lag, rest and the limit switches.

use crate::motion::fault::Fault;
use crate::motion::io::{Feedback, Inputs, Miss, Tick};
use crate::motion::parameters::Parameters;
use crate::motion::snapshot::{LimitSwitches, Measurement};

/// The slider is at rest once it has stayed within `REST_WINDOW_M` for `REST_TIME_S`, with no
/// new target in that time: a move that has only just begun is still inside the window.
const REST_WINDOW_M: f64 = 5e-6;
const REST_TIME_S: f64 = 0.02;
/// Inputs are two or three cycles older than the outputs that are being made.
const KEPT_TARGETS: usize = 8;

pub struct Monitor {
    pub parameters: Parameters,
    /// Whether process data are being sent.
    online: bool,
    inputs: Inputs,
    position_counts: i64,
    /// The pulse at which that position was sampled, and the velocity up to it.
    sampled_cycle: u64,
    velocity_m_per_s: f64,
    measurement: Option<Measurement>,
    previous_cycle: u64,
    /// The last cycle whose outputs the drive is known to have taken.
    answered_cycle: u64,
    /// Where and since when the slider has been standing.
    standing: (i64, u64),
    last_commanded: Option<i64>,
    /// Recent cycles and their targets, each at its cycle modulo the length.
    targets: [(u64, i64); KEPT_TARGETS],
}

impl Monitor {
    pub fn new(parameters: Parameters) -> Self {
        Self {
            parameters,
            online: false,
            inputs: Inputs::default(),
            position_counts: 0,
            sampled_cycle: 0,
            velocity_m_per_s: 0.0,
            measurement: None,
            previous_cycle: 0,
            answered_cycle: 0,
            standing: (0, 0),
            last_commanded: None,
            targets: [(u64::MAX, 0); KEPT_TARGETS],
        }
    }

    /// Takes in a tick. `commanded` is the target, while the drive is following it.
    pub fn observe(&mut self, tick: Tick, commanded: Option<i64>) -> Result<(), Fault> {
        let sent_cycle = std::mem::replace(&mut self.previous_cycle, tick.cycle);
        let was_online = self.online;
        let before = std::mem::replace(&mut self.last_commanded, commanded);
        if before
            .zip(commanded)
            .is_some_and(|(before, now)| before != now)
        {
            self.standing.1 = tick.cycle;
        }
        self.measurement = None;
        match tick.feedback {
            Feedback::Fresh { cycle, inputs } => {
                self.online = true;
                self.answered_cycle = if was_online { sent_cycle } else { tick.cycle };
                self.measure(cycle, inputs, commanded);
                if !was_online {
                    // The encoder may have restarted.
                    self.velocity_m_per_s = 0.0;
                }
            }
            Feedback::Missed(_) => {}
            Feedback::Down(outage) => {
                self.online = false;
                self.inputs = Inputs::default();
                self.standing.1 = tick.cycle;
                return if was_online {
                    Err(Fault::Bus(outage))
                } else {
                    Ok(())
                };
            }
        }
        let missed = self.missed_cycles();
        let limit = self.parameters.max_lost_frames;
        if !self.online || missed <= limit {
            return Ok(());
        }
        Err(match tick.feedback {
            _ if tick.cycle > sent_cycle + 1 => Fault::Stalled { missed, limit },
            Feedback::Missed(Miss::WorkingCounter { expected, actual }) => {
                Fault::WorkingCounter { expected, actual }
            }
            _ => Fault::LostFrames { missed, limit },
        })
    }

    fn measure(&mut self, cycle: u64, inputs: Inputs, commanded: Option<i64>) {
        let scale = self.parameters.scale;
        let (least, greatest) = self.parameters.travel_counts;
        let near = commanded.unwrap_or(least.midpoint(greatest));
        let position_counts = scale.unwrap_reading(inputs.position_counts, near);
        if (position_counts - self.standing.0).abs() > scale.counts(REST_WINDOW_M).max(2) {
            self.standing = (position_counts, cycle.max(self.standing.1));
        }
        // The drive latches a target at one pulse and aims to be there at the next.
        let due = self
            .target_of(cycle.wrapping_sub(1))
            .filter(|_| commanded.is_some());
        if cycle > self.sampled_cycle {
            let elapsed_s = self.parameters.seconds_between(self.sampled_cycle, cycle);
            self.velocity_m_per_s =
                scale.metres(position_counts - self.position_counts) / elapsed_s;
        }
        self.sampled_cycle = cycle;
        self.inputs = inputs;
        self.position_counts = position_counts;
        self.measurement = Some(Measurement {
            cycle,
            position_counts,
            target_counts: commanded.and(self.target_of(cycle)),
            lag_counts: due.map(|target| target - position_counts),
            force_per_mille: inputs
                .force_per_mille
                .map(|force| f64::from(force) * scale.sign() as f64),
            sensor_counts: inputs.sensor_counts,
        });
    }

    /// Reads the last position anew after the zero has moved, with the target at `target_counts`.
    pub fn rebase(&mut self, target_counts: i64) {
        let scale = self.parameters.scale;
        let position_counts = scale.unwrap_reading(self.inputs.position_counts, target_counts);
        let shift = position_counts - std::mem::replace(&mut self.position_counts, position_counts);
        self.standing.0 += shift;
        self.last_commanded = None;
        self.targets
            .iter_mut()
            .for_each(|(_, target)| *target += shift);
        self.measurement = None;
    }

    pub fn note_target(&mut self, cycle: u64, target_counts: i64) {
        self.targets[cycle as usize % KEPT_TARGETS] = (cycle, target_counts);
    }

    fn target_of(&self, cycle: u64) -> Option<i64> {
        let (kept_cycle, target) = self.targets[cycle as usize % KEPT_TARGETS];
        (kept_cycle == cycle).then_some(target)
    }

    pub fn check_lag(&self) -> Result<(), Fault> {
        let Parameters {
            scale,
            max_lag_counts,
            ..
        } = self.parameters;
        match self
            .measurement
            .and_then(|measurement| measurement.lag_counts)
        {
            Some(lag) if lag.abs() > max_lag_counts => Err(Fault::Lag {
                lag_m: scale.metres(lag.abs()),
                limit_m: scale.metres(max_lag_counts),
            }),
            _ => Ok(()),
        }
    }

    /// Whether the drive is online, and no more frames are missing than may be.
    pub fn is_answering(&self) -> bool {
        self.online && self.missed_cycles() <= self.parameters.max_lost_frames
    }

    pub fn missed_cycles(&self) -> u64 {
        self.previous_cycle.saturating_sub(self.answered_cycle + 1)
    }

    pub fn is_online(&self) -> bool {
        self.online
    }

    pub fn is_at_rest(&self) -> bool {
        self.has_rested_for(0.0)
    }

    /// Only time that the drive has reported on counts: silence is not rest.
    pub fn has_rested_for(&self, duration_s: f64) -> bool {
        let seen_s = self
            .parameters
            .seconds_between(self.standing.1, self.answered_cycle);
        self.online && seen_s >= duration_s + REST_TIME_S.max(4.0 * self.parameters.cycle_s)
    }

    /// The latest inputs, which stand through lost frames.
    pub fn inputs(&self) -> Inputs {
        self.inputs
    }

    pub fn position_counts(&self) -> i64 {
        self.position_counts
    }

    /// The last velocity that the encoder has shown; silence does not make it 0.
    pub fn velocity_m_per_s(&self) -> f64 {
        if self.is_at_rest() {
            0.0
        } else {
            self.velocity_m_per_s
        }
    }

    pub fn measurement(&self) -> Option<Measurement> {
        self.measurement
    }

    pub fn limit_switches(&self) -> LimitSwitches {
        // Bits 0 and 1 of 0x60FD, in the drive's direction.
        let [low, high] = [0, 1].map(|bit| self.inputs.digital_inputs & (1 << bit) != 0);
        let (negative, positive) = if self.parameters.scale.reverse {
            (high, low)
        } else {
            (low, high)
        };
        LimitSwitches { negative, positive }
    }
}
