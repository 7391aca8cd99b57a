//! What is known about stopping from one instant of a plan under one set of limits.

use arrayvec::ArrayVec;

use super::plain::{PlainStop, PlainStopper};
use crate::plan::certify::{Claim, amplitude_m, certify};
use crate::plan::contract::MAX_MODES;
use crate::plan::knot::JerkStep;
use crate::plan::machine::{Limits, Machine};
use crate::plan::method::Method;
use crate::plan::pole::{Pole, PoleSet};
use crate::plan::profile::Plan;
use crate::plan::state::Start;
use crate::plan::steps::Grid;

pub(super) struct StopSearch {
    method: Method,
    pub reach_m: (f64, f64),
    /// Whether any of the stop's limits is below the plan's.
    pub is_gentler: bool,
    /// The plan's modes under the stop's limits.
    pub machine: Machine,
    pub start: Start,
    pub brake: PlainStopper,
    /// The quickest stop, whatever the base does.
    pub plain: PlainStop,
    /// Whether the stop may take as little notice of the base as the plan's method does.
    pub may_ring: bool,
    /// The places of the modes that the stop is to cancel.
    wanted: ArrayVec<usize, MAX_MODES>,
    /// The plain stop's residual, if the search is for less of that rather than for none.
    pub to_lessen_m: Option<f64>,
}

impl StopSearch {
    /// A search under the gentlest limits, from `wanted` up to the plan's own, that leave room
    /// for a stop.
    pub fn new(plan: &Plan, at_s: f64, wanted: Limits, may_ring: bool) -> Self {
        const RUNGS: i32 = 8;
        let firmest = wanted.zip_with(plan.limits(), f64::max);
        let mut brake = brake_at(plan, at_s, wanted);
        for rung in 1..=RUNGS {
            if wanted == firmest || has_room(plan, &brake) {
                break;
            }
            let below = f64::from(RUNGS - rung) / f64::from(RUNGS);
            let limits = firmest.zip_with(wanted, |high, low| high * (low / high).powf(below));
            brake = brake_at(plan, at_s, limits);
        }
        // A plan that started beyond its velocity limit may still be.
        let limits = Limits {
            velocity_m_per_s: brake
                .pause_velocity_m_per_s
                .abs()
                .max(brake.limits.velocity_m_per_s),
            ..brake.limits
        };
        Self {
            method: plan.method,
            reach_m: plan.reach_m,
            is_gentler: brake.limits.zip_with(plan.limits(), f64::max) != brake.limits,
            machine: plan.machine.with_limits(limits),
            start: plan.start_at(&plan.machine, brake.t_s),
            plain: brake.stop(&[]),
            brake,
            may_ring,
            wanted: (0..plan.machine.modes().len()).collect(),
            to_lessen_m: None,
        }
    }

    /// Makes this the search for the stillest stop inside `room_m` that never speeds up again. The
    /// weakest modes are left out, as long as they add up to half of `tolerance_m`.
    pub fn keep_short(&mut self, room_m: (f64, f64), tolerance_m: f64) {
        let modes = 0..self.machine.modes().len();
        let left_in = |mode| amplitude_m(&self.machine, &self.start, &self.plain.steps, mode);
        let left_m: ArrayVec<f64, MAX_MODES> = modes.map(left_in).collect();
        self.wanted
            .sort_unstable_by(|&a, &b| left_m[a].total_cmp(&left_m[b]));
        let mut ignored_m = 0.0;
        self.wanted.retain(|mode| {
            ignored_m += left_m[*mode];
            ignored_m > 0.5 * tolerance_m
        });
        (self.reach_m, self.brake.coasts) = (room_m, true);
        self.to_lessen_m = Some(left_m.iter().sum());
    }

    /// The modes to cancel, each with its place.
    pub fn modes(&self) -> impl Iterator<Item = (usize, &Pole)> {
        (self.wanted.iter()).map(|&mode| (mode, &self.machine.modes()[mode]))
    }

    pub fn longest_period_s(&self) -> f64 {
        self.modes()
            .map(|(_, mode)| mode.period_s())
            .fold(0.0, f64::max)
    }

    pub fn total_period_s(&self) -> f64 {
        self.modes().map(|(_, mode)| mode.period_s()).sum()
    }

    /// The latest end of a stop that is still short enough.
    pub fn deadline_s(&self) -> f64 {
        self.plain.end_s + self.total_period_s() + 2.0 * self.longest_period_s()
    }

    /// The speed that the slider reaches however it is stopped.
    pub fn forced_speed_m_per_s(&self) -> f64 {
        self.brake.pause_velocity_m_per_s.abs()
    }

    /// For how long the jerk has no choice: while the slider speeds up, or brakes too hard.
    pub fn forced_s(&self) -> f64 {
        let PlainStopper { state, limits, .. } = &self.brake;
        let forwards = state.acceleration_m_per_s2 * self.brake.pause_velocity_m_per_s.signum();
        let excess = forwards.max(-forwards - limits.acceleration_m_per_s2);
        excess.max(0.0) / limits.jerk_m_per_s3
    }

    /// The earliest time into a short stop at which it may pause: it has to brake first.
    pub fn first_pause_s(&self) -> f64 {
        self.forced_s() + 2e-3
    }

    /// The distance in a direction from the end of the plain stop to the end of the plan's reach.
    pub fn room_m(&self, direction: f64) -> f64 {
        let (least_m, greatest_m) = self.reach_m;
        let end_m = if direction < 0.0 { least_m } else { greatest_m };
        direction * (end_m - self.plain.end.position_m)
    }

    /// The stop with these steps, if it keeps the limits and the plan's reach.
    pub fn certify(&self, steps: &[JerkStep], cancelled: PoleSet) -> Option<Plan> {
        certify(&self.machine, &self.start, &self.claim(cancelled), steps).ok()
    }

    pub fn claim(&self, cancelled: PoleSet) -> Claim {
        Claim {
            method: self.method,
            target_m: None,
            travel_m: self.reach_m,
            cancelled,
        }
    }
}

fn brake_at(plan: &Plan, at_s: f64, mut limits: Limits) -> PlainStopper {
    // A generous bound on any stop. A short stop in a long move needs finer times than the move.
    let now = plan.sample(at_s);
    let (acceleration, jerk) = (limits.acceleration_m_per_s2, limits.jerk_m_per_s3);
    let release_s = now.acceleration_m_per_s2.abs() / jerk;
    let speed = now.velocity_m_per_s.abs() + now.acceleration_m_per_s2.abs() * release_s;
    let braking_s = release_s + speed / acceleration + 4.0 * (speed / jerk).sqrt();
    let latest_s = at_s + braking_s + 12.0 * plan.machine.total_period_s();
    let usable = plan.machine.usable_jerk_m_per_s3(&limits, latest_s);
    // Ramps as short as the plan's own can be timed. Shorter ones would round the deceleration down.
    let own = plan.limits();
    let as_planned = own.jerk_m_per_s3
        * match acceleration / own.acceleration_m_per_s2 {
            // A gentle stop that outlasts the move has coarser times than that.
            share @ ..1.0 => share * (plan.duration_s / latest_s).min(1.0),
            _ => 1.0,
        };
    limits.jerk_m_per_s3 = jerk.min(usable.max(as_planned));

    let grid = Grid::up_to(1.01 * latest_s);
    let t_s = grid.above(at_s);
    let mut state = plan.sample(t_s);
    state.jerk_m_per_s3 = 0.0;
    let released = state.released_velocity_m_per_s(limits.jerk_m_per_s3);
    let speed = released.abs().max(state.velocity_m_per_s.abs());
    PlainStopper {
        t_s,
        state,
        limits,
        grid,
        pause_velocity_m_per_s: speed.copysign(released),
        coasts: false,
    }
}

/// Whether the plain stop keeps the plan's speed and reach, with a period of each mode to spare.
fn has_room(plan: &Plan, brake: &PlainStopper) -> bool {
    let (stop, state) = (brake.stop(&[]), &brake.state);
    let spare_m = brake.pause_velocity_m_per_s * plan.machine.total_period_s();
    // Where the slider reverses, it does so during the release of its acceleration.
    let turn_s = -state.velocity_m_per_s / state.acceleration_m_per_s2;
    let reverses = state.velocity_m_per_s * brake.pause_velocity_m_per_s < 0.0;
    let turn_m = if reverses {
        state.velocity_m_per_s * turn_s
    } else {
        0.0
    };
    let reach = plan.reach_m.0..=plan.reach_m.1;
    state.is_released_within(brake.limits.jerk_m_per_s3, brake.limits.velocity_m_per_s)
        && reach.contains(&(stop.end.position_m + spare_m))
        && reach.contains(&(state.position_m + turn_m))
}
