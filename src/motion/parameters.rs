//! What the axis knows of its machine.

#[derive(Clone, Copy, Debug)]
pub struct Parameters {
    pub cycle_s: f64,
    pub scale: Scale,
    /// The least and the greatest position.
    pub travel_counts: (i64, i64),
    pub max_lag_counts: i64,

    pub enable_timeout_s: f64,
    pub in_position_counts: i64,
    pub in_passing_counts: i64,
    pub in_position_timeout_s: f64,
    pub settle_between_moves: bool,
    pub max_lost_frames: u64,
    pub max_queued_moves: usize,
    /// `None` for an absolute encoder.
    pub homing: Option<HomingMethod>,
    pub homing_timeout_s: f64,
    pub brake_release_s: f64,
    pub brake_engage_s: f64,
    /// How long enabling waits for the drive to say that it follows.
    pub follow_timeout_s: f64,
    /// Whether a fault also stops the axes that share no move with this one.
    pub fault_stops_all: bool,
}

/// The kinds of homing method (0x6098).
#[derive(Clone, Copy, Debug)]
pub enum HomingMethod {
    /// It seeks a switch, an index pulse or a stop.
    Moving,
    /// Methods 35 and 37: the present position becomes the home offset (0x607C).
    OnTheSpot { offset_counts: i64 },
}

impl Parameters {
    pub fn seconds_between(&self, earlier_cycle: u64, later_cycle: u64) -> f64 {
        later_cycle.saturating_sub(earlier_cycle) as f64 * self.cycle_s
    }
}

/// Converts between metres, the axis's 64-bit counts and the drive's units.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub counts_per_m: f64,
    /// Whether the drive counts down as the position rises.
    pub reverse: bool,
    /// What the drive reads at position 0.
    pub zero_counts: i32,
    /// 0x60B1 for 1 m/s; 0 for no feed-forward.
    pub velocity_offset_per_m_per_s: f64,
    /// 0x60B2 for 1 m/s²; 0 for no feed-forward.
    pub force_offset_per_m_per_s2: f64,
}

impl Scale {
    pub fn counts(&self, metres: f64) -> i64 {
        (metres * self.counts_per_m).round() as i64
    }

    pub fn metres(&self, counts: i64) -> f64 {
        counts as f64 / self.counts_per_m
    }

    pub fn sign(&self) -> i64 {
        if self.reverse { -1 } else { 1 }
    }

    pub fn to_drive(self, counts: i64) -> i32 {
        self.zero_counts
            .wrapping_add(counts.wrapping_mul(self.sign()) as i32)
    }

    /// Of all the positions at which the drive's wrapping counter shows `reading`, the one
    /// nearest to `near_counts`.
    pub fn unwrap_reading(&self, reading: i32, near_counts: i64) -> i64 {
        near_counts + self.sign() * i64::from(reading.wrapping_sub(self.to_drive(near_counts)))
    }

    pub fn velocity_offset(&self, velocity_m_per_s: f64) -> i32 {
        (self.sign() as f64 * velocity_m_per_s * self.velocity_offset_per_m_per_s).round() as i32
    }

    pub fn force_offset(&self, acceleration_m_per_s2: f64) -> i16 {
        (self.sign() as f64 * acceleration_m_per_s2 * self.force_offset_per_m_per_s2).round() as i16
    }
}

/// A drive's watchdog acts on lost frames this many cycles after the daemon would.
pub const WATCHDOG_MARGIN_CYCLES: u32 = 3;
