//! Cyclic position: which targets a drive takes, and what it does without one.

use crate::config::SimSettings;
use crate::sim::machine::Machine;

/// How far beyond the machine's limits targets may go before they count as a jump.
const ACCELERATION_MARGIN: f64 = 2.0;
const VELOCITY_MARGIN: f64 = 1.5;
/// Rounding to counts moves a second difference by up to two.
const SLACK_COUNTS: f64 = 4.0;
/// A cycle with no frame, or several, shows that frames have slipped against SYNC0. For this
/// many cycles they may slip back, and by up to `SLIP_CYCLES`.
const SLIP_WINDOW_CYCLES: u32 = 64;
const SLIP_CYCLES: f64 = 2.0;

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
    /// The last target that smoothly continued the two before it, and the cycles since.
    last_smooth: Demand,
    last_smooth_age: u32,
    /// The last target of any kind, and the cycles since.
    last_target_m: f64,
    last_target_age: u32,
    /// The velocity between the last two targets, if they came in successive cycles.
    last_velocity_m_per_s: Option<f64>,
    slip_window_cycles: u32,
}

impl Follower {
    pub fn new(settings: &SimSettings, machine: &Machine) -> Self {
        Self {
            max_velocity_m_per_s: VELOCITY_MARGIN * machine.velocity_m_per_s,
            max_acceleration_m_per_s2: ACCELERATION_MARGIN * machine.acceleration_m_per_s2,
            slack_m: SLACK_COUNTS / machine.counts_per_m,
            extrapolated_cycles: settings.extrapolated_cycles,
            last_smooth: Demand::default(),
            last_smooth_age: 0,
            last_target_m: 0.0,
            last_target_age: 0,
            last_velocity_m_per_s: Some(0.0),
            slip_window_cycles: 0,
        }
    }

    /// While the drive is not following: the first target will have to continue `demand`.
    pub fn reset_to(&mut self, demand: Demand) {
        (self.last_smooth, self.last_smooth_age) = (demand, 0);
        (self.last_target_m, self.last_target_age) = (demand.position_m, 0);
        self.last_velocity_m_per_s = Some(demand.velocity_m_per_s);
        self.slip_window_cycles = 0;
    }

    /// Starts a cycle in which `frames` frames brought outputs.
    pub fn count_cycle(&mut self, frames: u32) {
        self.last_smooth_age = self.last_smooth_age.saturating_add(1);
        self.last_target_age = self.last_target_age.saturating_add(1);
        self.slip_window_cycles = match frames {
            1 => self.slip_window_cycles.saturating_sub(1),
            _ => SLIP_WINDOW_CYCLES,
        };
    }

    /// In a cycle without a target: whether to keep the velocity rather than brake.
    pub fn may_extrapolate(&self) -> bool {
        self.last_target_age <= self.extrapolated_cycles
    }

    /// The demand that follows `previous`, unless the target is a jump.
    pub fn accept(&mut self, target_m: f64, previous: Demand, period_s: f64) -> Option<Demand> {
        let gap_s = f64::from(self.last_target_age) * period_s;
        let measured_m_per_s = (target_m - self.last_target_m) / gap_s;
        let successive = self.last_target_age == 1;
        let mut demand = Demand {
            position_m: target_m,
            velocity_m_per_s: measured_m_per_s,
        };
        if successive && self.is_smooth(measured_m_per_s, period_s) {
            (self.last_smooth, self.last_smooth_age) = (demand, 0);
        } else if self.slip_window_cycles > 0 && self.is_reachable(target_m, period_s) {
            // A step that makes up for lost time is no velocity to extrapolate or brake from.
            let step = self.max_acceleration_m_per_s2 * gap_s;
            demand.velocity_m_per_s = towards(previous.velocity_m_per_s, measured_m_per_s, step);
        } else {
            return None;
        }
        (self.last_target_m, self.last_target_age) = (target_m, 0);
        self.last_velocity_m_per_s = successive.then_some(measured_m_per_s);
        Some(demand)
    }

    fn is_smooth(&self, velocity_m_per_s: f64, period_s: f64) -> bool {
        let slack_m_per_s = self.slack_m / period_s;
        let greatest_change = self.max_acceleration_m_per_s2 * period_s + slack_m_per_s;
        let is_near = |last: f64| (velocity_m_per_s - last).abs() <= greatest_change;
        self.last_velocity_m_per_s.is_some_and(is_near)
            && velocity_m_per_s.abs() <= self.max_velocity_m_per_s + slack_m_per_s
    }

    /// Whether a motion within the limits could have come here from the last smooth target.
    fn is_reachable(&self, target_m: f64, period_s: f64) -> bool {
        let cycles = f64::from(self.last_smooth_age) + SLIP_CYCLES;
        let travel_m = target_m - self.last_smooth.position_m;
        let coasting_m = self.last_smooth.velocity_m_per_s * cycles * period_s;
        let second_difference_m = self.max_acceleration_m_per_s2 * period_s * period_s;
        let allowance_m = (second_difference_m * (cycles + 1.0) / 2.0 + self.slack_m) * cycles;
        (coasting_m.min(0.0) - allowance_m..=coasting_m.max(0.0) + allowance_m).contains(&travel_m)
            && travel_m.abs() <= self.max_velocity_m_per_s * cycles * period_s + self.slack_m
    }
}
