//! What the threads share beside the rings.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::Thread;
use std::time::Duration;

#[derive(Default)]
pub struct Flags {
    /// Some thread has panicked.
    alarm: AtomicBool,
    finished: AtomicBool,
    /// Rises for as long as the real-time thread lives.
    beats: AtomicU64,
    /// The embedded drive's time stands still from this cycle on.
    hold_at_cycle: AtomicU64,
    held_thread: OnceLock<Thread>,
    panic_drill: AtomicBool,
}

impl Flags {
    pub fn raise_alarm(&self) {
        self.alarm.store(true, Ordering::Relaxed);
    }

    pub fn is_alarmed(&self) -> bool {
        self.alarm.load(Ordering::Relaxed)
    }

    /// Tells the real-time thread to take the bus down.
    pub fn finish(&self) {
        self.finished.store(true, Ordering::Relaxed);
        self.hold_at(u64::MAX);
    }

    pub fn is_finished(&self) -> bool {
        self.finished.load(Ordering::Relaxed)
    }

    pub fn beats(&self) -> u64 {
        self.beats.load(Ordering::Relaxed)
    }

    pub fn hold_at(&self, cycle: u64) {
        if self.hold_at_cycle.swap(cycle, Ordering::AcqRel) != cycle
            && let Some(thread) = self.held_thread.get()
        {
            thread.unpark();
        }
    }

    /// Nothing holds the clock after a panic, since the slider has to stop.
    pub fn is_held_at(&self, cycle: u64) -> bool {
        cycle >= self.hold_at_cycle.load(Ordering::Acquire)
            && !self.is_alarmed()
            && !self.is_finished()
            && !self.panic_drill.load(Ordering::Relaxed)
    }

    pub fn beat(&self) {
        self.beats.fetch_add(1, Ordering::Relaxed);
    }

    /// Parks the real-time thread until the hold moves, or for `patience`.
    pub fn park(&self, patience: Duration) {
        self.held_thread.get_or_init(std::thread::current);
        std::thread::park_timeout(patience);
    }

    pub fn is_panic_drilled(&self) -> bool {
        self.panic_drill.load(Ordering::Relaxed)
    }

    pub fn drill_panic(&self) {
        self.panic_drill.store(true, Ordering::Relaxed);
    }
}
