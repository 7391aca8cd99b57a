//! How other threads change and observe an axis. The drive's side of it never waits.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::fault::Fault;
use super::plant::{Base, Equations, Mechanics};
use super::trace::{Trace, TraceRow};
use crate::range::within;

const PENDING_COMMANDS: usize = 256;
const MAX_KNOCK_M: f64 = 0.01;

pub(super) enum Command {
    SetEquations(Equations),
    Knock { mode_index: usize, amplitude_m: f64 },
    Inject(Fault),
}

/// Changes and observes one axis of the virtual machine from any thread.
#[derive(Clone)]
pub struct SimHandle {
    sender: Arc<Mutex<Sender>>,
    trace: Arc<Trace>,
    mechanics: Mechanics,
}

struct Sender {
    commands: rtrb::Producer<Command>,
    /// The base as it will be once the drive has taken the waiting commands.
    base: Base,
}

impl Sender {
    fn send(&mut self, command: Command) -> Result<(), String> {
        self.commands.push(command).map_err(|_| {
            format!("{PENDING_COMMANDS} changes are already waiting for the virtual drive")
        })
    }
}

/// The drive's end of a [`SimHandle`].
pub(super) struct Port {
    commands: rtrb::Consumer<Command>,
    trace: Arc<Trace>,
}

pub(super) fn connect(mechanics: Mechanics, base: Base, trace_rows: u64) -> (Port, SimHandle) {
    let (producer, commands) = rtrb::RingBuffer::new(PENDING_COMMANDS);
    let trace = Arc::new(Trace::new(trace_rows));
    let handle = SimHandle {
        sender: Arc::new(Mutex::new(Sender {
            commands: producer,
            base,
        })),
        trace: Arc::clone(&trace),
        mechanics,
    };
    (Port { commands, trace }, handle)
}

impl Port {
    pub fn next_command(&mut self) -> Option<Command> {
        self.commands.pop().ok()
    }

    pub fn record(&mut self, row: TraceRow) {
        self.trace.push(row);
    }
}

impl SimHandle {
    /// The base's true modes.
    pub fn base(&self) -> Base {
        self.sender().base.clone()
    }

    /// Changes them from the next cycle on.
    pub fn set_base(&self, base: Base) -> Result<(), String> {
        let equations = self.mechanics.equations(&base)?;
        let mut sender = self.sender();
        sender.send(Command::SetEquations(equations))?;
        sender.base = base;
        Ok(())
    }

    /// Strikes one mode, 0 being the first, so that from rest it rings by `amplitude_m`.
    pub fn knock(&self, mode_index: usize, amplitude_m: f64) -> Result<(), String> {
        let mut sender = self.sender();
        within("mode", mode_index, 0..=sender.base.further_modes.len())?;
        within("amplitude_m", amplitude_m, -MAX_KNOCK_M..=MAX_KNOCK_M)?;
        sender.send(Command::Knock {
            mode_index,
            amplitude_m,
        })
    }

    /// Starts a fault with the next cycle.
    pub fn inject(&self, fault: Fault) -> Result<(), String> {
        fault.validate()?;
        self.sender().send(Command::Inject(fault))
    }

    /// Every cycle that is still remembered, oldest first.
    #[cfg(test)]
    pub fn trace(&self) -> Vec<TraceRow> {
        self.trace_since(f64::NEG_INFINITY)
    }

    /// The remembered cycles after `t_s`, oldest first.
    pub fn trace_since(&self, t_s: f64) -> Vec<TraceRow> {
        let newer = self.trace.newest_first().take_while(|row| row.t_s > t_s);
        let mut rows: Vec<_> = newer.collect();
        rows.reverse();
        rows
    }

    /// The machine as of its last cycle.
    pub fn snapshot(&self) -> TraceRow {
        // The drive records a row as it is built, so this repeats only if that is overwritten.
        loop {
            if let Some(row) = self.trace.newest_first().next() {
                return row;
            }
        }
    }

    fn sender(&self) -> MutexGuard<'_, Sender> {
        self.sender.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for SimHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SimHandle").field(&self.snapshot()).finish()
    }
}
