//! A profile as plateaus of acceleration, joined by ramps at full jerk.
//!
//! Whatever the levels and holds, such a profile keeps the jerk limit and ends with no
//! acceleration. A plateau with no hold is a corner, where the jerk swings from limit to limit.

use crate::plan::steps::{Grid, Steps};

/// A velocity this close to its limit, as a share of the top speed, may become a cruise.
const NEAR_LIMIT: f64 = 0.3;

/// An acceleration, and how long it is held.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Plateau {
    pub level: f64,
    pub hold: f64,
}

/// A stretch of constant jerk, and the state at its end.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct JerkArc {
    pub jerk: f64,
    pub t: f64,
    pub acceleration: f64,
    pub velocity: f64,
    pub position: f64,
}

impl JerkArc {
    /// The ramp from here to a plateau, and its hold.
    pub fn through(&self, Plateau { level, hold }: Plateau) -> [Self; 2] {
        let rise = level - self.acceleration;
        let ramp = self.then(rise.signum(), rise.abs(), level);
        [ramp, ramp.then(0.0, hold, level)]
    }

    /// The state at the end of some plateaus.
    pub fn after(&self, plateaus: &[Plateau]) -> Self {
        let plateaus = plateaus.iter();
        plateaus.fold(*self, |arc, &plateau| arc.through(plateau)[1])
    }

    pub fn then(&self, jerk: f64, length: f64, acceleration: f64) -> Self {
        let mean_gain = length * (2.0 * self.acceleration + acceleration) / 6.0;
        Self {
            jerk,
            t: self.t + length,
            acceleration,
            velocity: self.velocity + 0.5 * length * (self.acceleration + acceleration),
            position: self.position + length * (self.velocity + mean_gain),
        }
    }

    /// The states at which the velocity is zero, within `length` of this jerk from here.
    pub fn reversals(self, jerk: f64, length: f64) -> impl Iterator<Item = Self> {
        let root = (self.acceleration.powi(2) - 2.0 * jerk * self.velocity).sqrt();
        let pivot = -(self.acceleration + root.copysign(self.acceleration));
        [2.0 * self.velocity / pivot, pivot / jerk]
            .into_iter()
            .filter(move |&t| t > 0.0 && t <= length)
            .map(move |t| self.then(jerk, t, self.acceleration + jerk * t))
    }

    /// The velocity at which full jerk would bring the acceleration to zero.
    pub fn released_velocity(&self) -> f64 {
        self.velocity + 0.5 * self.acceleration * self.acceleration.abs()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Shape {
    /// The velocity at the start. `None` is rest with nothing ringing, where a wait gains nothing.
    pub start_velocity: Option<f64>,
    /// The first is at the start's acceleration. The last is rest: level 0, no hold.
    pub plateaus: Vec<Plateau>,
}

impl Shape {
    /// Each ramp and each hold in turn: arc `2k` leads to plateau `k`, and `2k + 1` holds it.
    /// Arc 0 is the start itself.
    pub fn arcs(&self) -> Vec<JerkArc> {
        let mut arcs = Vec::with_capacity(2 * self.plateaus.len());
        arcs.extend_from_slice(&self.first_arcs());
        for &plateau in &self.plateaus[1..] {
            arcs.extend_from_slice(&arcs[arcs.len() - 1].through(plateau));
        }
        arcs
    }

    pub fn end(&self) -> JerkArc {
        self.first_arcs()[1].after(&self.plateaus[1..])
    }

    fn first_arcs(&self) -> [JerkArc; 2] {
        let Plateau { level, hold } = self.plateaus[0];
        let start = JerkArc {
            acceleration: level,
            velocity: self.start_velocity.unwrap_or(0.0),
            ..JerkArc::default()
        };
        [start, start.then(0.0, hold, level)]
    }

    /// The greatest size of the acceleration.
    pub fn peak(&self) -> f64 {
        let levels = self.plateaus.iter().map(|plateau| plateau.level.abs());
        levels.fold(0.0, f64::max)
    }

    /// The side, 1 or −1, whose velocity limit applies at this plateau: where the velocity has an
    /// extreme, or where a start from beyond the limit has come down to a cruise.
    pub fn limited_side(&self, index: usize, velocity: f64, limits: (f64, f64)) -> Option<f64> {
        let Plateau { level, hold } = self.plateaus[index];
        if index == 0 || level != 0.0 {
            return None;
        }
        let before = self.plateaus[index - 1].level;
        if before * self.plateaus[index + 1].level < 0.0 {
            return Some(before.signum());
        }
        let may_cruise = self.start_velocity.is_some() && hold > 0.0;
        [1.0, -1.0]
            .into_iter()
            .find(|&side| may_cruise && is_near_limit(velocity, side, limits))
    }

    /// Removes the ramps up to `shortest`, and the plateaus that a ramp passes with no hold.
    pub fn tidy(&mut self, shortest: f64) {
        self.merge_where(|a, b| (a - b).abs() <= shortest);
        for index in (1..self.plateaus.len() - 1).rev() {
            if self.plateaus[index].hold == 0.0 && self.is_ledge(index) {
                self.plateaus.remove(index);
            }
        }
    }

    /// Makes one plateau of any two neighbours whose levels are alike. Level 0 prevails.
    pub fn merge_where(&mut self, are_alike: impl Fn(f64, f64) -> bool) {
        const ROUNDING: f64 = 1e-9;
        let (start_level, is_at_rest) = (self.plateaus[0].level, self.start_velocity.is_none());
        let mut is_start = !is_at_rest;
        self.plateaus.dedup_by(|next, kept| {
            let ramp = (next.level - kept.level).abs();
            // The start's level is given, so a hold at another level cannot be moved to it.
            let is_held_apart = next.hold > 0.0 || next.level == 0.0;
            let merges = are_alike(kept.level, next.level)
                && !(is_start && is_held_apart && ramp > ROUNDING * start_level.abs());
            if merges {
                let prevails = next.level == 0.0 || (kept.level != 0.0 && next.hold > kept.hold);
                if prevails && !is_start {
                    kept.level = next.level;
                }
                kept.hold += next.hold + ramp;
            }
            is_start &= merges;
            merges
        });
        // Waiting at rest gains nothing.
        let last = self.plateaus.len() - 1;
        self.plateaus[last] = Plateau::default();
        if is_at_rest {
            self.plateaus[0] = Plateau::default();
        }
    }

    /// Puts a plateau wherever the velocity peaks near its limit, so that a cruise can open there.
    pub fn mark_crossings(&mut self, velocity_limits: (f64, f64)) {
        let arcs = self.arcs();
        for index in (1..self.plateaus.len()).rev() {
            let ramp = arcs[2 * index];
            let peak = ramp.velocity - 0.5 * ramp.jerk * ramp.acceleration.powi(2);
            let crosses = self.plateaus[index - 1].level * self.plateaus[index].level < 0.0;
            if crosses && is_near_limit(peak, -ramp.jerk, velocity_limits) {
                self.plateaus.insert(index, Plateau::default());
            }
        }
    }

    /// Whether the ramps on both sides of this inner plateau go the same way.
    pub fn is_ledge(&self, index: usize) -> bool {
        let [before, level, after] = [index - 1, index, index + 1].map(|k| self.plateaus[k].level);
        (level - before) * (after - level) > 0.0
    }

    /// The jerk steps of a move of `distance_m` from rest, with at most this much jerk.
    ///
    /// Levels and holds are rounded to `times`, so that they add up exactly and a cruise has no
    /// acceleration at all. The jerk then takes up what is left of the error in distance.
    pub fn steps(mut self, times: Grid, unit_s: f64, jerk_m_per_s3: f64, distance_m: f64) -> Steps {
        for plateau in &mut self.plateaus {
            plateau.level = times.nearest(plateau.level * unit_s);
            plateau.hold = times.nearest(plateau.hold * unit_s);
        }
        let jerk = (distance_m / self.end().position).clamp(-jerk_m_per_s3, jerk_m_per_s3);
        let mut steps = Steps::default();
        for pair in self.arcs().windows(2) {
            steps.add(pair[0].t, (pair[1].jerk - pair[0].jerk) * jerk);
        }
        steps
    }
}

/// By how much a value is beyond the upper (`side` 1) or lower (−1) end of a range.
pub(super) fn excess(value: f64, side: f64, (least, greatest): (f64, f64)) -> f64 {
    if side > 0.0 {
        value - greatest
    } else {
        least - value
    }
}

fn is_near_limit(velocity: f64, side: f64, limits: (f64, f64)) -> bool {
    excess(velocity, side, limits) > -NEAR_LIMIT * limits.1.max(-limits.0)
}
