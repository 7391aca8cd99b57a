//! A planned move, as the real-time thread runs it.

use super::axis_set::AxisSet;
use super::messages::Interruption;
use super::parameters::Parameters;
use crate::plan::{Allowance, Limits, Plan, contract};

/// A stop may run this much further than the plain stop, on top of `axis.stop_margin`.
const STOP_EXTRA_M: f64 = 1e-3;
/// A halt may run further than the plain stop by this share: twice as far in all.
const HALT_MARGIN: f64 = 1.0;
/// A stop begins at most this many cycles after it was ordered.
const STOP_DELAY_CYCLES: f64 = 2.0;

/// A short timeline of paths. Every move that the group is given comes back in an event, so the
/// real-time thread never frees one.
#[derive(Clone, Debug)]
pub struct Move {
    /// Names the move; a re-planned move keeps its ticket.
    pub ticket: u64,
    pub axes: AxisSet,
    /// One for a single axis or a line, and one for each axis of a free move.
    pub segments: Vec<Segment>,
    /// Cycles to stand still at the target before the move ends.
    pub dwell_cycles: u64,
    /// Only a jog may run before the axis is referenced.
    pub is_jog: bool,
    pub end: EndCondition,
    /// Set if the move starts in flight, rather than from the queue.
    pub takeover: Option<Takeover>,
}

/// A path, and its place in a move's time. No two segments of a move share an axis.
#[derive(Clone, Debug)]
pub struct Segment {
    /// The plan's time 0, in cycles after the move's start; negative if joined under way.
    pub start_cycle: i64,
    pub path: Path,
}

impl Segment {
    /// How many cycles into its plan the segment is, `cycles` after the move's start.
    pub fn elapsed(&self, cycles: u64) -> u64 {
        cycles.saturating_add_signed(-self.start_cycle)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndCondition {
    InPosition,
    /// The move stops short of its target, in a pause or a bend, and waits for a takeover.
    Hold,
}

/// How a move takes over from the one that is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Takeover {
    /// The last cycle whose setpoint comes from the old plan.
    pub cycle: u64,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The takeover is a new move, which ends the running ones.
    Abort,
    /// The takeover is a new plan for the running move with the same ticket.
    Replan,
}

/// A straight line through one or more axes, and the profile along it.
#[derive(Clone, Debug)]
pub struct Path {
    pub plan: Plan,
    pub bounds: PathBounds,
    pub legs: Vec<Leg>,
}

/// What a path's axes allow along it, for a stop.
#[derive(Clone, Copy, Debug)]
pub struct PathBounds {
    pub limits: Limits,
    /// The move's own limits, before any override. A halt keeps to them.
    pub own_limits: Limits,
    /// The axes' travel, in the plan's positions.
    pub travel_m: (f64, f64),
    /// The least `axis.stop_margin` and `axis.tolerance_m` among the axes.
    pub stop_margin: f64,
    pub tolerance_m: f64,
}

/// How a path is to come to rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StopOrder {
    pub limits: Limits,
    pub allowance: Allowance,
}

impl StopOrder {
    /// The order that satisfies both: the harder braking, and the shorter way.
    pub fn and(mut self, other: Self) -> Self {
        let limits = &mut self.limits;
        limits.acceleration_m_per_s2 = limits
            .acceleration_m_per_s2
            .max(other.limits.acceleration_m_per_s2);
        limits.jerk_m_per_s3 = limits.jerk_m_per_s3.max(other.limits.jerk_m_per_s3);
        if other.allowance.share < self.allowance.share {
            self.allowance = other.allowance;
        }
        self
    }
}

/// Limits that a halt or a stop brings along.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Braking {
    pub acceleration_m_per_s2: Option<f64>,
    pub jerk_m_per_s3: Option<f64>,
}

impl Path {
    /// Whether an override makes the path take longer.
    pub fn is_stretched(&self) -> bool {
        let (limits, own) = (self.plan.limits(), self.bounds.own_limits);
        let reaches_speed = !self.plan.keeps_to_speed(0.98 * limits.velocity_m_per_s);
        (limits.velocity_m_per_s < own.velocity_m_per_s && reaches_speed)
            || (limits.jerk_m_per_s3 < own.jerk_m_per_s3 && self.plan.duration_s() > 0.0)
    }

    pub fn keeps_to_speed(&self) -> bool {
        self.plan
            .keeps_to_speed(self.bounds.limits.velocity_m_per_s)
    }

    /// A halt brakes within the move's limits and a stop within the axes', unless `braking` asks
    /// for others. A limit that no plan could keep to is ignored: it must not prevent the stop.
    pub fn stop_order(&self, by: Interruption, braking: Braking, cycle_s: f64) -> StopOrder {
        let most = self.bounds.limits;
        let (usual, share, extra_m) = match by.is_halt() {
            true => (self.bounds.own_limits, HALT_MARGIN, 0.0),
            false => (most, self.bounds.stop_margin, STOP_EXTRA_M),
        };
        let choose = |asked: Option<f64>, least: &f64, of: fn(Limits) -> f64| {
            (asked.filter(|asked| asked >= least)).map_or(of(usual), |asked| asked.min(of(most)))
        };
        StopOrder {
            limits: Limits {
                velocity_m_per_s: most.velocity_m_per_s,
                acceleration_m_per_s2: choose(
                    braking.acceleration_m_per_s2,
                    contract::ACCELERATION_M_PER_S2.start(),
                    |limits| limits.acceleration_m_per_s2,
                ),
                jerk_m_per_s3: choose(
                    braking.jerk_m_per_s3,
                    contract::JERK_M_PER_S3.start(),
                    |limits| limits.jerk_m_per_s3,
                ),
            },
            allowance: Allowance {
                share,
                extra_m,
                delay_s: STOP_DELAY_CYCLES * cycle_s,
                tolerance_m: self.bounds.tolerance_m,
                travel_m: self.bounds.travel_m,
            },
        }
    }
}

/// One axis's part in a path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leg {
    pub axis: usize,
    /// The axis's [`epoch`](super::Snapshot::epoch) when the move was planned.
    pub epoch: u64,
    /// The axis's component of the path's unit vector.
    pub direction: f64,
    /// Where the plan's position 0 lies; in flight, between two counts.
    pub origin_m: f64,
    pub to_counts: i64,
    /// The axis's acceleration limit, for the ramp after a fault where the drive has no quick stop.
    pub ramp_m_per_s2: f64,
}

impl Leg {
    /// The axis's position where the plan is at `along_m`.
    pub fn position_m(&self, along_m: f64) -> f64 {
        self.origin_m + self.direction * along_m
    }

    /// Whether all of `plan` keeps the axis in its travel. From outside, it may go no further out.
    pub fn keeps_to_travel(&self, plan: &Plan, parameters: &Parameters) -> bool {
        let counts_at = |along_m| parameters.scale.counts(self.position_m(along_m));
        let ((least, greatest), origin) = (parameters.travel_counts, counts_at(0.0));
        let allowed = least.min(origin)..=greatest.max(origin);
        let (behind_m, ahead_m) = plan.reach_m();
        allowed.contains(&counts_at(behind_m)) && allowed.contains(&counts_at(ahead_m))
    }
}

impl Move {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.segments.iter().map(|segment| &segment.path)
    }

    pub fn legs(&self) -> impl Iterator<Item = (&Segment, &Leg)> {
        (self.segments.iter())
            .flat_map(|segment| segment.path.legs.iter().map(move |leg| (segment, leg)))
    }

    pub fn waits_for_takeover(&self) -> bool {
        self.end == EndCondition::Hold
    }
}
