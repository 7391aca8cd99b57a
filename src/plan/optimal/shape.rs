//! A profile as plateaus of acceleration, joined by ramps at full jerk.
//!
//! Whatever the levels and holds, such a profile keeps the jerk limit and ends with no
//! acceleration. A plateau with no hold is a corner, where the jerk swings from limit to limit.

use crate::plan::steps::{Grid, Steps};

/// An acceleration, and how long it is held.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Plateau {
    pub level: f64,
    pub hold: f64,
}

/// A stretch of constant jerk, and the state at its end.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arc {
    pub jerk: f64,
    pub t: f64,
    pub acceleration: f64,
    pub velocity: f64,
    pub position: f64,
}

impl Arc {
    fn then(&self, jerk: f64, length: f64, acceleration: f64) -> Self {
        let mean_gain = length * (2.0 * self.acceleration + acceleration) / 6.0;
        Self {
            jerk,
            t: self.t + length,
            acceleration,
            velocity: self.velocity + 0.5 * length * (self.acceleration + acceleration),
            position: self.position + length * (self.velocity + mean_gain),
        }
    }
}

/// The plateaus in order. The first and the last are rest: level 0, no hold.
#[derive(Clone, Debug)]
pub(super) struct Shape(pub Vec<Plateau>);

impl Shape {
    /// Each ramp and each hold in turn: arc `2k` leads to plateau `k + 1`, and `2k + 1` holds it.
    pub fn arcs(&self) -> Vec<Arc> {
        let mut arcs = Vec::with_capacity(2 * self.0.len());
        let mut arc = Arc::default();
        for &Plateau { level, hold } in &self.0[1..] {
            let rise = level - arc.acceleration;
            let ramp = arc.then(rise.signum(), rise.abs(), level);
            arc = ramp.then(0.0, hold, level);
            arcs.extend([ramp, arc]);
        }
        arcs
    }

    pub fn end(&self) -> Arc {
        self.arcs().last().copied().unwrap_or_default()
    }

    /// The greatest size of the acceleration.
    pub fn peak(&self) -> f64 {
        let levels = self.0.iter().map(|plateau| plateau.level.abs());
        levels.fold(0.0, f64::max)
    }

    /// Whether the velocity has an extreme at this inner plateau.
    pub fn is_crossing(&self, index: usize) -> bool {
        self.0[index].level == 0.0 && self.0[index - 1].level * self.0[index + 1].level < 0.0
    }

    /// Removes the ramps up to `shortest`, and the plateaus that a ramp passes with no hold.
    pub fn tidy(&mut self, shortest: f64) {
        self.merge_where(|a, b| (a - b).abs() <= shortest);
        for index in (1..self.0.len() - 1).rev() {
            if self.0[index].hold == 0.0 && self.is_ledge(index) {
                self.0.remove(index);
            }
        }
    }

    /// Makes one plateau of any two neighbours whose levels are alike. Level 0 prevails.
    pub fn merge_where(&mut self, are_alike: impl Fn(f64, f64) -> bool) {
        self.0.dedup_by(|next, kept| {
            let ramp = (next.level - kept.level).abs();
            let merges = are_alike(kept.level, next.level);
            if merges {
                if next.level == 0.0 || (kept.level != 0.0 && next.hold > kept.hold) {
                    kept.level = next.level;
                }
                kept.hold += next.hold + ramp;
            }
            merges
        });
        // Waiting at rest gains nothing.
        let last = self.0.len() - 1;
        (self.0[0], self.0[last]) = Default::default();
    }

    /// Puts a plateau wherever the velocity peaks near its limit, so that a cruise can open there.
    pub fn mark_crossings(&mut self, velocity_limit: f64) {
        const NEAR: f64 = 0.7;
        let arcs = self.arcs();
        for index in (1..self.0.len()).rev() {
            let ramp = arcs[2 * index - 2];
            let peak = ramp.velocity - 0.5 * ramp.jerk * ramp.acceleration.powi(2);
            let crosses = self.0[index - 1].level * self.0[index].level < 0.0;
            if crosses && -ramp.jerk * peak > NEAR * velocity_limit {
                self.0.insert(index, Plateau::default());
            }
        }
    }

    /// Whether the ramps on both sides of this inner plateau go the same way.
    pub fn is_ledge(&self, index: usize) -> bool {
        let level = self.0[index].level;
        (level - self.0[index - 1].level) * (self.0[index + 1].level - level) > 0.0
    }

    /// The jerk steps of a move of `distance_m` with at most this much jerk.
    ///
    /// Levels and holds are rounded to `times`, so that they add up exactly and a cruise has no
    /// acceleration at all. The jerk then takes up what is left of the error in distance.
    pub fn steps(&self, times: Grid, unit_s: f64, jerk_m_per_s3: f64, distance_m: f64) -> Steps {
        let in_seconds = |plateau: &Plateau| Plateau {
            level: times.nearest(plateau.level * unit_s),
            hold: times.nearest(plateau.hold * unit_s),
        };
        let shape = Self(self.0.iter().map(in_seconds).collect());
        let jerk = (distance_m / shape.end().position).clamp(-jerk_m_per_s3, jerk_m_per_s3);
        let mut steps = Steps::default();
        let mut before = Arc::default();
        for arc in shape.arcs() {
            steps.add(before.t, (arc.jerk - before.jerk) * jerk);
            before = arc;
        }
        steps
    }
}
