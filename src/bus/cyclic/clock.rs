//! The drive's clock, as seen from the host's.

/// A reply whose time is out by more periods than this is not the reply to that frame. A
/// frame's index comes round again after 256 cycles.
const PLAUSIBLE_PERIODS: i64 = 4;

/// The share of each measured error that corrects the estimate is one in this many. The lag
/// that remains is that many periods' worth of drift: 0.2 % of a period at 100 ppm.
const SMOOTHING: i64 = 16;

/// Maps the wire's time to the drive's, on which SYNC0 pulse `n` falls at `n` periods.
///
/// Only the low 32 bits of the drive's time are ever used. The host's clock supplies the rest,
/// so clocks of 32 and 64 bits are alike, and the wrap every 4.295 s goes unnoticed.
#[derive(Clone, Debug)]
pub struct DriveClock {
    period_ns: i64,
    /// The drive's reading at pulse 0.
    origin: u32,
    /// The drive's time minus the wire's.
    offset_ns: i64,
}

impl DriveClock {
    /// Starts from the reading at some pulse, and a `reading` by a frame sent at `sent_ns`
    /// within two seconds of that pulse.
    pub fn new(period_ns: u64, origin: u32, sent_ns: u64, reading: u32) -> Self {
        let drive_ns = i64::from(reading.wrapping_sub(origin).cast_signed());
        Self {
            period_ns: period_ns.cast_signed(),
            origin,
            offset_ns: drive_ns - sent_ns.cast_signed(),
        }
    }

    /// How much later than expected the drive's clock read, for a frame sent at `sent_ns`.
    pub fn error_ns(&self, sent_ns: u64, reading: u32) -> i64 {
        let expected = self.origin.wrapping_add(self.drive_ns(sent_ns) as u32);
        reading.wrapping_sub(expected).cast_signed().into()
    }

    /// Learns from a frame that was under way from `sent_ns` to `received_ns` at most, and
    /// returns the last pulse before it passed the drive. `None` if it cannot be that frame.
    pub fn observe(&mut self, sent_ns: u64, received_ns: u64, reading: u32) -> Option<i64> {
        let error_ns = self.error_ns(sent_ns, reading);
        let slack_ns = PLAUSIBLE_PERIODS * self.period_ns;
        let under_way_ns = received_ns.saturating_sub(sent_ns).cast_signed();
        if !(-slack_ns..=under_way_ns + slack_ns).contains(&error_ns) {
            return None;
        }
        let pulse = (self.drive_ns(sent_ns) + error_ns).div_euclid(self.period_ns);
        // A frame can be held up but not hurried, so late readings count for less.
        self.offset_ns += error_ns.clamp(-self.period_ns / 4, self.period_ns / 32) / SMOOTHING;
        Some(pulse)
    }

    /// The first pulse after `wire_ns`.
    pub fn pulse_after(&self, wire_ns: u64) -> i64 {
        self.drive_ns(wire_ns).div_euclid(self.period_ns) + 1
    }

    /// The same clock, on which `pulse` is pulse 0.
    pub fn counting_from(&self, pulse: i64) -> Self {
        Self {
            period_ns: self.period_ns,
            origin: self.reading_at(pulse),
            offset_ns: self.offset_ns - pulse * self.period_ns,
        }
    }

    /// The drive's reading at `pulse`.
    pub fn reading_at(&self, pulse: i64) -> u32 {
        self.origin.wrapping_add((pulse * self.period_ns) as u32)
    }

    /// When `pulse` falls, on the wire's clock.
    pub fn wire_ns(&self, pulse: i64) -> u64 {
        u64::try_from(pulse * self.period_ns - self.offset_ns).unwrap_or(0)
    }

    fn drive_ns(&self, wire_ns: u64) -> i64 {
        wire_ns.cast_signed() + self.offset_ns
    }
}
