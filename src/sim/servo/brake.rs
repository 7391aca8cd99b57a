//! A holding brake that takes time to open and to close.

use crate::config::SimSettings;

pub struct Brake {
    release_s: f64,
    engage_s: f64,
    pub closed: bool,
    /// How long it has been on its way to the other state.
    moving_s: f64,
}

impl Brake {
    pub fn new(settings: &SimSettings) -> Self {
        Self {
            release_s: f64::from(settings.brake_release_ms) * 1e-3,
            engage_s: f64::from(settings.brake_engage_ms) * 1e-3,
            closed: true,
            moving_s: 0.0,
        }
    }

    pub fn step(&mut self, close: bool, period_s: f64) {
        let delay_s = if close { self.engage_s } else { self.release_s };
        self.moving_s += period_s;
        if close == self.closed || self.moving_s >= delay_s {
            self.closed = close;
            self.moving_s = 0.0;
        }
    }
}
