//! What the service's parts want done. They never touch a thread, a ring or the disk themselves.

use super::jobs::Job;
use super::protocol::{Code, Error, Notification};
use crate::motion::{Command, Transfer};

/// How many commands the real-time thread may have waiting.
pub const COMMAND_SLOTS: usize = 512;
/// Other commands leave this many of them to halts and stops.
const INTERRUPT_SLOTS: u64 = 384;

#[derive(Default)]
pub struct Outbox {
    pub commands: Vec<Command>,
    pub transfer: Option<Transfer>,
    pub jobs: Vec<Job>,
    pub notifications: Vec<Notification>,
    pub commands_handled: u64,
    commands_sent: u64,
}

impl Outbox {
    /// Sends a command, and returns the count that `commands_handled` reaches with it.
    pub fn send(&mut self, command: Command) -> Result<u64, Error> {
        let reserve = match command {
            Command::Interrupt { .. } => 0,
            _ => INTERRUPT_SLOTS,
        };
        if self.commands_in_flight() + reserve >= COMMAND_SLOTS as u64 {
            return Err(Code::Overloaded.because("the cycle thread has too many commands waiting"));
        }
        self.commands.push(command);
        self.commands_sent += 1;
        Ok(self.commands_sent)
    }

    pub fn commands_in_flight(&self) -> u64 {
        self.commands_sent.saturating_sub(self.commands_handled)
    }
}
