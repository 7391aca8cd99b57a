//! The drive's view of the machine: counts that wrap, a direction, and switches.

use crate::config::{EncoderKind, SimSettings};

pub struct Encoder {
    kind: EncoderKind,
    /// Negative if the motor is reversed.
    counts_per_m: f64,
    start_counts: i32,
    /// What it reads at position 0.
    offset_counts: i32,
    pub referenced: bool,
    pub home_switch_m: f64,
    limit_switches_m: Option<[f64; 2]>,
}

impl Encoder {
    pub fn new(settings: &SimSettings, counts_per_m: f64) -> Self {
        Self {
            kind: settings.encoder,
            counts_per_m: counts_per_m * if settings.reversed { -1.0 } else { 1.0 },
            start_counts: settings.start_counts,
            offset_counts: settings.start_counts,
            referenced: settings.encoder == EncoderKind::Absolute,
            home_switch_m: settings.home_switch_m,
            limit_switches_m: settings.limit_switches_m,
        }
    }

    pub fn power_on(&mut self, position_m: f64) {
        if self.kind == EncoderKind::Incremental {
            self.set_reading(position_m, self.start_counts);
            self.referenced = false;
        }
    }

    /// Makes it read `counts` at `position_m`.
    pub fn set_reading(&mut self, position_m: f64, counts: i32) {
        self.offset_counts = counts.wrapping_sub(self.span_counts(position_m) as i32);
    }

    /// 1 if the counts rise as the slider moves forwards, else −1.
    pub fn direction(&self) -> f64 {
        self.counts_per_m.signum()
    }

    pub fn count_m(&self) -> f64 {
        self.counts_per_m.abs().recip()
    }

    /// A distance, or a rate, in the drive's direction and counts.
    pub fn span_counts(&self, span_m: f64) -> i64 {
        (span_m * self.counts_per_m).round() as i64
    }

    pub fn reading(&self, position_m: f64) -> i32 {
        (self.span_counts(position_m) as i32).wrapping_add(self.offset_counts)
    }

    /// Of all the positions at which it reads `counts`, the one nearest to `near_m`.
    pub fn position_m(&self, counts: i32, near_m: f64) -> f64 {
        let ahead = counts.wrapping_sub(self.reading(near_m));
        (self.span_counts(near_m) as f64 + f64::from(ahead)) / self.counts_per_m
    }

    /// Where the limit switches trip: the drive's negative one, then its positive one.
    pub fn limit_switches_m(&self) -> Option<[f64; 2]> {
        let [low, high] = self.limit_switches_m?;
        let forwards = self.direction() > 0.0;
        Some(if forwards { [low, high] } else { [high, low] })
    }

    /// Bits 0 and 1 of 0x60FD.
    pub fn limit_bits(&self, position_m: f64) -> u32 {
        self.limit_switches_m().map_or(0, |[negative, positive]| {
            let beyond = |switch_m: f64| (position_m - switch_m) * self.direction();
            u32::from(beyond(negative) <= 0.0) | u32::from(beyond(positive) >= 0.0) << 1
        })
    }
}
