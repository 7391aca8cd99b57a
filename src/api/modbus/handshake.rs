//! What a write to a block's command registers asks for.

use std::ops::Range;

use super::commands::{CommandRegisters, is_halt_or_stop};
use super::gateway::History;
use super::registers::{ACCELERATION_FACTOR, CODE, EXECUTE, HEARTBEAT, NUMBER, OVERRIDE};

#[derive(Default)]
pub struct Handshake {
    pub registers: CommandRegisters,
    /// The code and number last written with Execute high, while that stays so.
    raised: Option<(u16, u16)>,
}

/// What a write does to Execute.
#[derive(Clone, Copy, PartialEq)]
pub enum Execute {
    Unchanged,
    Low,
    Rising,
    /// It is high with a new command, and was not written low before.
    WithoutEdge,
}

/// A value of the override register to act on.
#[derive(Clone, Copy)]
pub struct Override {
    pub per_mille: u16,
    /// A new connection repeats what its address had set. That must not lift another's pause.
    pub may_only_lower: bool,
}

pub struct Change {
    pub is_beat: bool,
    pub execute: Execute,
    pub override_to: Option<Override>,
    pub acceleration_per_mille: Option<u16>,
}

impl Handshake {
    pub fn write(&mut self, part: Range<usize>, words: &[u16], history: &History) -> Change {
        let before = self.registers;
        self.registers.store(part.clone(), words);
        let now = |at| part.contains(&at).then_some(self.registers.words[at]);
        let last_beat = before.get(HEARTBEAT).unwrap_or(history.heartbeat);
        let changed_override = now(OVERRIDE).filter(|&value| Some(value) != before.get(OVERRIDE));
        Change {
            is_beat: now(HEARTBEAT).is_some_and(|beat| beat != last_beat),
            acceleration_per_mille: now(ACCELERATION_FACTOR)
                .filter(|&value| value != 0 && Some(value) != before.get(ACCELERATION_FACTOR)),
            override_to: changed_override.map(|per_mille| Override {
                per_mille,
                may_only_lower: before.get(OVERRIDE).is_none()
                    && history.override_per_mille == Some(per_mille),
            }),
            execute: match now(EXECUTE).map(|word| word & 1 == 1) {
                None => Execute::Unchanged,
                Some(true) => self.raise(before.get(EXECUTE).is_some(), history),
                Some(false) => {
                    self.raised = None;
                    Execute::Low
                }
            },
        }
    }

    fn raise(&mut self, was_written: bool, history: &History) -> Execute {
        // A client that connects for each write has sent the code over an earlier connection.
        if self.registers.get(CODE).is_none() && is_halt_or_stop(history.code) {
            let number = self.registers.get(NUMBER).unwrap_or(history.number);
            self.registers
                .store(CODE..NUMBER + 1, &[history.code, number]);
        }
        let command = (self.registers.words[CODE], self.registers.words[NUMBER]);
        match self.raised.replace(command) {
            None if was_written => Execute::Rising,
            before if before == Some(command) => Execute::Unchanged,
            // Stopping once too often does no harm.
            _ if is_halt_or_stop(command.0) => Execute::Rising,
            _ => Execute::WithoutEdge,
        }
    }
}
