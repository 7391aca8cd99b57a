//! The least axis that can enable a drive and make it cruise.

use crate::motion::{Feedback, Inputs, OperationMode, Outputs, Tick};

/// 5 m/s², at the rig's 10⁸ counts a metre.
const ACCELERATION_COUNTS_PER_S2: f64 = 5e8;

#[derive(Default)]
pub struct Pilot {
    pub enable: bool,
    pub mode: OperationMode,
    pub cruise_m_per_s: f64,
    pub inputs: Inputs,
    period_s: f64,
    cycle: u64,
    /// In counts, and counts a cycle.
    target: f64,
    step: f64,
}

impl Pilot {
    pub fn new(period_s: f64) -> Self {
        Self {
            period_s,
            ..Self::default()
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.inputs.status_word & 0x6F == 0x27
    }

    pub fn step(&mut self, tick: Tick) -> Outputs {
        match tick.feedback {
            Feedback::Fresh { inputs, .. } => self.inputs = inputs,
            Feedback::Missed(_) => {}
            Feedback::Down(_) => self.inputs.status_word = 0,
        }
        if self.is_enabled() {
            let cruise_step = self.cruise_m_per_s * 1e8 * self.period_s;
            let most = ACCELERATION_COUNTS_PER_S2 * self.period_s * self.period_s;
            for _ in self.cycle..tick.cycle {
                self.step += (cruise_step - self.step).clamp(-most, most);
                self.target += self.step;
            }
        } else {
            (self.target, self.step) = (self.inputs.position_counts.into(), 0.0);
        }
        self.cycle = tick.cycle;
        let control_word = match self.inputs.status_word & 0x4F {
            _ if !self.enable => 0x00,
            0x08 => 0x80 * (tick.cycle % 2) as u16,
            0x40 => 0x06,
            0x01 => 0x07,
            0x03 | 0x07 => 0x0F,
            _ => 0x00,
        };
        Outputs {
            control_word,
            mode: self.mode,
            target_counts: self.target.round() as i64 as i32,
            ..Outputs::default()
        }
    }
}
