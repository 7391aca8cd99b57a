//! Keeps a client's mistakes from flooding the log.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_secs(10);
const LINES_PER_WINDOW: u32 = 20;

#[derive(Default)]
pub struct Throttle(Mutex<Window>);

#[derive(Default)]
struct Window {
    since: Option<Instant>,
    lines: u32,
    dropped: u64,
}

impl Throttle {
    /// Calls `log` if a line may be written, with the count of those dropped since the last, if any.
    pub fn pass(&self, log: impl FnOnce(Option<u64>)) {
        let mut window = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if window.since.is_none_or(|since| since.elapsed() >= WINDOW) {
            (window.since, window.lines) = (Some(Instant::now()), 0);
        }
        if window.lines < LINES_PER_WINDOW {
            window.lines += 1;
            log(Some(std::mem::take(&mut window.dropped)).filter(|&dropped| dropped > 0));
        } else {
            window.dropped += 1;
        }
    }
}
