//! Cyclic position: which targets a drive takes, and what it does without one.

use crate::sim::{Machine, SimSettings};

/// How far beyond the machine's limits targets may go before they count as a jump.
const ACCELERATION_MARGIN: f64 = 2.0;
const VELOCITY_MARGIN: f64 = 1.5;
/// Rounding to counts moves a second difference by up to two.
const SLACK_COUNTS: f64 = 4.0;
/// After a cycle with no frame or several, a target may be a cycle old. This many regular
/// cycles later, the last two targets give a true velocity again.
const CYCLES_TO_TRUST: u32 = 3;

/// Where the drive wants the slider at the end of this cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    pub position_m: f64,
    pub velocity_m_per_s: f64,
}

impl Demand {
    pub fn at_rest(position_m: f64) -> Self {
        Self {
            position_m,
            velocity_m_per_s: 0.0,
        }
    }

    /// One cycle of a ramp towards the velocity `goal_m_per_s`.
    pub fn ramp(&mut self, goal_m_per_s: f64, rate_m_per_s2: f64, period_s: f64) {
        self.velocity_m_per_s = towards(
            self.velocity_m_per_s,
            goal_m_per_s,
            rate_m_per_s2 * period_s,
        );
        self.position_m += self.velocity_m_per_s * period_s;
    }
}

/// `from` moved towards `goal` by at most `step`.
pub fn towards(from: f64, goal: f64, step: f64) -> f64 {
    goal.clamp(from - step, from + step)
}

pub struct Follower {
    max_velocity_m_per_s: f64,
    max_acceleration_m_per_s2: f64,
    slack_m: f64,
    extrapolated_cycles: u32,
    /// The last target whose timing is beyond doubt, and the cycles since.
    anchor: Demand,
    anchor_age: u32,
    /// The last target of any kind, and the cycles since.
    last_target_m: f64,
    last_target_age: u32,
    regular_cycles: u32,
}

impl Follower {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Self {
        Self {
            max_velocity_m_per_s: VELOCITY_MARGIN * machine.velocity_m_per_s,
            max_acceleration_m_per_s2: ACCELERATION_MARGIN * machine.acceleration_m_per_s2,
            slack_m: SLACK_COUNTS / machine.counts_per_m,
            extrapolated_cycles: settings.extrapolated_cycles,
            anchor: Demand::default(),
            anchor_age: 0,
            last_target_m: 0.0,
            last_target_age: 0,
            regular_cycles: CYCLES_TO_TRUST,
        }
    }

    /// While the drive is not following: the first target will have to continue `demand`.
    pub fn stand_by(&mut self, demand: Demand) {
        (self.anchor, self.anchor_age) = (demand, 0);
        (self.last_target_m, self.last_target_age) = (demand.position_m, 0);
        self.regular_cycles = CYCLES_TO_TRUST;
    }

    /// Starts a cycle in which `frames` frames brought outputs.
    pub fn count_cycle(&mut self, frames: u32) {
        self.anchor_age = self.anchor_age.saturating_add(1);
        self.last_target_age = self.last_target_age.saturating_add(1);
        self.regular_cycles = match frames {
            1 => self.regular_cycles.saturating_add(1),
            _ => 0,
        };
    }

    /// In a cycle without a target: whether to keep the velocity rather than brake.
    pub fn may_extrapolate(&self) -> bool {
        self.last_target_age <= self.extrapolated_cycles
    }

    /// The demand that follows `previous`, unless the target is a jump.
    pub fn accept(&mut self, target_m: f64, previous: Demand, period_s: f64) -> Option<Demand> {
        if !self.is_reachable(target_m, period_s) {
            return None;
        }
        let gap_s = f64::from(self.last_target_age) * period_s;
        let measured_m_per_s = (target_m - self.last_target_m) / gap_s;
        (self.last_target_m, self.last_target_age) = (target_m, 0);
        let mut demand = Demand {
            position_m: target_m,
            velocity_m_per_s: measured_m_per_s,
        };
        if self.regular_cycles >= CYCLES_TO_TRUST {
            // An old anchor leaves room for a step that no velocity explains.
            if measured_m_per_s.abs() > self.max_velocity_m_per_s + self.slack_m / gap_s {
                return None;
            }
            (self.anchor, self.anchor_age) = (demand, 0);
        } else {
            let step = self.max_acceleration_m_per_s2 * gap_s;
            demand.velocity_m_per_s = towards(previous.velocity_m_per_s, measured_m_per_s, step);
        }
        Some(demand)
    }

    /// Whether a motion within the limits leads from the anchor to the target.
    fn is_reachable(&self, target_m: f64, period_s: f64) -> bool {
        let cycles = f64::from(self.anchor_age);
        let travel_m = target_m - self.anchor.position_m;
        let coasting_m = self.anchor.velocity_m_per_s * cycles * period_s;
        // After a gap the target may belong to any cycle since the anchor's.
        let earliest_m = if self.anchor_age > 1 { 0.0 } else { coasting_m };
        let second_difference_m = self.max_acceleration_m_per_s2 * period_s * period_s;
        let allowance_m = (second_difference_m * (cycles + 1.0) / 2.0 + self.slack_m) * cycles;
        travel_m >= coasting_m.min(earliest_m) - allowance_m
            && travel_m <= coasting_m.max(earliest_m) + allowance_m
            && travel_m.abs() <= self.max_velocity_m_per_s * cycles * period_s + self.slack_m
    }
}
