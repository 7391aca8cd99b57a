//! What the bus asks of the code that it runs every cycle.

use crate::axis::{Outputs, Tick};

/// The bus thread's one client. The next frame waits for it, so it must not block.
pub trait Cyclic: Send {
    /// Called each cycle just before its frame, and at least every 20 ms while the bus is down.
    fn step(&mut self, tick: Tick, timing: Timing) -> Outputs;

    /// Asked after each step with the embedded drive, whose time stands still until it is true.
    /// This one may block, and should before it answers false: it is asked again at once.
    fn may_advance(&mut self) -> bool;

    /// True takes the bus down in order and ends the thread.
    fn finished(&self) -> bool;

    /// News for people. It never comes between two steps that have feedback.
    fn report(&mut self, report: Report);
}

/// How the thread is keeping up. Both are 0 while the bus is down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// How late this wake-up was.
    pub lateness_ns: u32,
    /// The previous cycle's own work, without system calls and the virtual drive.
    pub work_ns: u32,
}

/// News from the bus. A failure or warning that merely repeats is reported once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// Every device is in OP, and feedback follows.
    Operational { description: String },
    /// Why the bus is down, and what to try. It keeps trying by itself.
    Failed(String),
    /// Something that works less well than it could.
    Warning(String),
}
