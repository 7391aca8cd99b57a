//! Whole moves from jerk segments: the paper's Cases 1, 2 and 3, in the units of [`super::segment`].
//!
//! Any sum of shifted segments is vibration-free, so they may overlap as long as the sum keeps
//! the limits.

use arrayvec::ArrayVec;

use super::scan::{LevelOutcome, least_spread, shortest_segment};
use super::segment::Segment;
use crate::plan::contract::{DISTANCE_M, MAX_SHAPED_STEPS};
use crate::plan::machine::Machine;
use crate::plan::s_curve::shorter_factor;
use crate::plan::steps::{Grid, Steps, share_of};

/// A machine in units in which the jerk limit and the damped angular frequency are 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScaledMachine {
    /// `δ/ω`.
    pub r: f64,
    pub velocity: f64,
    pub acceleration: f64,
    /// The gap to keep between pulses that must not overlap, so that rounding cannot close it.
    clearance: f64,
    jerk_m_per_s3: f64,
    radian_s: f64,
}

/// The two ways to put segments together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum MoveCase {
    /// Case 1.
    Peaked,
    /// Cases 2 and 3.
    Coasting,
}

/// The segments of a move at one acceleration level.
#[derive(Clone, Debug)]
pub(super) struct Assembly {
    /// From zero to the level.
    pub single: Segment,
    /// In Case 1, from the level to its negative. Cases 2 and 3 do that with two single ones.
    pub double: Option<Segment>,
}

impl Assembly {
    /// The number of jerk steps in the move.
    pub fn step_count(&self) -> usize {
        let count = |segment: &Segment| 2 + 2 * segment.notches.len();
        match &self.double {
            Some(double) => 2 * count(&self.single) + count(double),
            None => 4 * count(&self.single),
        }
    }
}

/// When the segments of a move start, apart from the first at time 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct SegmentStarts {
    /// The one that ends the speeding up.
    pub release: f64,
    /// The last one.
    finish: f64,
    pub duration: f64,
}

/// What a sum of segments reaches.
struct Extremes {
    jerk_clash: bool,
    acceleration: f64,
    /// Where the velocity turns on the way, which leaves out the start and a final cruise.
    least_velocity: f64,
    greatest_velocity: f64,
}

impl ScaledMachine {
    pub fn new(machine: &Machine) -> Self {
        let exponent = machine.modes()[machine.slowest_mode()].exponent;
        let omega = exponent.im;
        let limits = &machine.limits;
        let jerk = Grid::for_jerk(limits.jerk_m_per_s3).below(limits.jerk_m_per_s3);
        let longest_cruise = omega * DISTANCE_M.end() / limits.velocity_m_per_s;
        Self {
            r: exponent.re / omega,
            velocity: limits.velocity_m_per_s * omega * omega / jerk,
            acceleration: limits.acceleration_m_per_s2 * omega / jerk,
            clearance: 1e-9 + 64.0 * f64::EPSILON * longest_cruise,
            jerk_m_per_s3: jerk,
            radian_s: omega.recip(),
        }
    }

    pub fn distance(&self, length_m: f64) -> f64 {
        length_m / (self.jerk_m_per_s3 * self.radian_s.powi(3))
    }

    /// The S-curve's peak acceleration.
    pub fn s_curve_level(&self, distance: f64) -> f64 {
        self.acceleration
            .min(self.velocity.sqrt())
            .min((0.5 * distance).cbrt())
    }

    pub fn s_curve_cruises(&self, distance: f64) -> bool {
        let level = self.acceleration.min(self.velocity.sqrt());
        distance >= self.velocity * (self.velocity / level + level)
    }

    /// A lower bound on the duration at a level, which needs no segment.
    pub fn least_duration(&self, case: MoveCase, level: f64, distance: f64) -> f64 {
        let ramp = shortest_segment(level, self.r);
        match case {
            MoveCase::Coasting => self.trapezoid(level, ramp, distance).duration,
            MoveCase::Peaked => 2.0 * (distance / level + least_spread(level)).sqrt() + ramp,
        }
    }

    /// Cases 2 and 3 for any ramp to a level; see [`Self::coasting`].
    pub fn trapezoid(&self, level: f64, ramp: f64, distance: f64) -> SegmentStarts {
        let x_times_y = distance / level;
        let x = shorter_factor(x_times_y, ramp).min(self.velocity / level);
        let finish = x + x_times_y / x;
        SegmentStarts {
            release: x,
            finish,
            duration: finish + ramp,
        }
    }

    /// Case 1: `S₁` at 0, `−S₂` with its centroid `x` after the first one's, and `S₁` at `2x`. This
    /// is the paper's quadratic for `t₁`, as `x² = D/a − σ₁² + σ₂²`.
    pub fn peaked(&self, single: &Segment, double: &Segment, distance: f64) -> SegmentStarts {
        let (single_centroid, single_variance) = single.moments();
        let (double_centroid, double_variance) = double.moments();
        let x = (distance / single.rise + (double_variance - single_variance)).sqrt();
        let release = single_centroid - double_centroid + x;
        let end = (2.0 * x + single.length).max(release + double.length);
        SegmentStarts {
            release,
            finish: 2.0 * x,
            duration: if x > 0.0 {
                end - release.min(0.0)
            } else {
                f64::INFINITY
            },
        }
    }

    /// Cases 2 and 3: `S₁` at 0, `−S₁` at `x` and at `y`, and `S₁` at `x + y`, which covers `a·x·y`.
    /// Case 2 cruises at `a·x = V`; in Case 3 the braking follows at once, `y = x + t₁`.
    pub fn coasting(&self, single: &Segment, distance: f64) -> SegmentStarts {
        self.trapezoid(single.rise, single.length, distance)
    }

    pub fn evaluate_peaked(
        &self,
        single: &Segment,
        double: &Segment,
        distance: f64,
    ) -> LevelOutcome {
        let timing = self.peaked(single, double, distance);
        let sum = self.extremes(&[
            (single, 0.0, 1.0),
            (double, timing.release, -1.0),
            (single, timing.finish, 1.0),
        ]);
        let speed = sum.greatest_velocity.max(-sum.least_velocity);
        self.evaluate(single.rise, timing, &sum, speed)
    }

    /// The distance and duration at which Case 1 touches the velocity limit, overlap aside.
    pub fn longest_peaked(&self, level: f64) -> (f64, f64) {
        let single = Segment::new(level, self.r, None);
        let double = Segment::new(2.0 * level, self.r, None);
        let (single_centroid, single_variance) = single.moments();
        let (double_centroid, double_variance) = double.moments();
        // From any start that leaves room, the peak grows with `x` at the rate of the level.
        let release = single.length + double.length / level;
        let sum = self.extremes(&[(&single, 0.0, 1.0), (&double, release, -1.0)]);
        let room = (self.velocity - sum.greatest_velocity) / level;
        let x = release + double_centroid - single_centroid + room;
        let distance = level * (x * x + single_variance - double_variance);
        (distance, 2.0 * x + single.length)
    }

    /// Only the start needs walking, because the braking mirrors it: `v → a·x − v`.
    pub fn evaluate_coasting(&self, single: &Segment, distance: f64) -> LevelOutcome {
        let timing = self.coasting(single, distance);
        let sum = self.extremes(&[(single, 0.0, 1.0), (single, timing.release, -1.0)]);
        let cruise = single.rise * timing.release;
        let speed = sum.greatest_velocity.max(cruise - sum.least_velocity);
        self.evaluate(single.rise, timing, &sum, speed)
    }

    /// The level and the cruise may sit on their limits, since they are written exactly. Other
    /// peaks keep clear.
    fn evaluate(
        &self,
        level: f64,
        timing: SegmentStarts,
        sum: &Extremes,
        speed: f64,
    ) -> LevelOutcome {
        const ROUNDING: f64 = 1.0 + 1e-11;
        let allowed_speed = self.velocity - self.clearance * sum.acceleration;
        let allowed_acceleration = (level * ROUNDING).max(self.acceleration - self.clearance);
        LevelOutcome {
            level,
            duration: timing.duration,
            overspeed: speed - allowed_speed,
            pulses_fit: timing.duration.is_finite()
                && !sum.jerk_clash
                && sum.acceleration <= allowed_acceleration,
        }
    }

    /// Walks along a sum of `(segment, start, sign)`.
    fn extremes(&self, parts: &[(&Segment, f64, f64)]) -> Extremes {
        let mut steps = ArrayVec::<(f64, f64, usize), MAX_SHAPED_STEPS>::new();
        for (part, &(segment, start, sign)) in parts.iter().enumerate() {
            segment
                .steps()
                .for_each(|(time, step)| steps.push((start + time, sign * step, part)));
        }
        sort_by_time(&mut steps);
        let (level, end) = (parts[0].0.rise, steps[steps.len() - 1].0);
        let mut sum = Extremes {
            jerk_clash: false,
            acceleration: 0.0,
            least_velocity: self.velocity,
            greatest_velocity: 0.0,
        };
        let (mut jerk, mut acceleration, mut velocity) = (0.0, 0.0, 0.0);
        for (&(time, step, part), &(next_time, next_step, next_part)) in
            steps.iter().zip(&steps[1..])
        {
            let dt = next_time - time;
            let if_swapped: f64 = jerk + next_step;
            let may_swap = dt < self.clearance && part != next_part;
            jerk += step;
            sum.jerk_clash |= jerk.abs() > 1.0 || (may_swap && if_swapped.abs() > 1.0);
            let next_acceleration = acceleration + jerk * dt;
            let settles = next_time == end && next_acceleration.abs() < 0.5 * level;
            if acceleration != 0.0 && acceleration * next_acceleration <= 0.0 && !settles {
                let turning = velocity - 0.5 * acceleration * acceleration / jerk;
                sum.least_velocity = sum.least_velocity.min(turning);
                sum.greatest_velocity = sum.greatest_velocity.max(turning);
            }
            velocity += 0.5 * (acceleration + next_acceleration) * dt;
            acceleration = next_acceleration;
            sum.acceleration = sum.acceleration.max(acceleration.abs());
        }
        sum
    }

    pub fn timing(&self, assembly: &Assembly, distance: f64) -> SegmentStarts {
        match &assembly.double {
            Some(double) => self.peaked(&assembly.single, double, distance),
            None => self.coasting(&assembly.single, distance),
        }
    }

    /// Writes a copy of the move for each `(delay_s, weight)`, in SI units and on a grid.
    pub fn write(
        &self,
        assembly: &Assembly,
        distance_m: f64,
        copies: &[(f64, f64)],
        steps: &mut Steps,
    ) {
        let distance = self.distance(distance_m.abs());
        let timing = self.timing(assembly, distance);
        let last_delay_s = copies.last().map_or(0.0, |&(delay_s, _)| delay_s);
        let grid = Grid::up_to(1.01 * timing.duration * self.radian_s + 1.01 * last_delay_s);
        let jerk = self.jerk_m_per_s3.copysign(distance_m);
        let single = &assembly.single;
        // The level is rounded down, and the starts are then worked out for the rounded level.
        let rise_s = grid.below(single.rise * self.radian_s);
        let single_s = single.in_seconds(self.radian_s, grid, rise_s);
        let mut put = |segment_s: &Segment, start_s: f64, jerk: f64| {
            for &(delay_s, weight) in copies {
                let (start_s, jerk) = match copies.len() {
                    1 => (start_s, jerk),
                    _ => (start_s + grid.nearest(delay_s), share_of(jerk, weight)),
                };
                segment_s
                    .steps()
                    .for_each(|(t_s, step)| steps.add(start_s + t_s, step * jerk));
            }
        };
        if let Some(double) = &assembly.double {
            let stretch = single.rise * self.radian_s / rise_s;
            let timing = self.peaked(single, double, distance * stretch);
            let release_s = grid.nearest(timing.release * self.radian_s);
            let first_s = if release_s < 0.0 { -release_s } else { 0.0 };
            let double_s = double.in_seconds(self.radian_s, grid, 2.0 * rise_s);
            put(&single_s, first_s, jerk);
            put(&double_s, first_s + release_s, -jerk);
            put(
                &single_s,
                first_s + grid.nearest(timing.finish * self.radian_s),
                jerk,
            );
        } else {
            // With both rounded up, a slightly lower jerk gives the exact distance.
            let x_times_y = distance_m / (jerk * rise_s);
            let to_cruise_s = self.velocity * self.radian_s.powi(2) / rise_s;
            let x = grid.above(shorter_factor(x_times_y, single_s.length).min(to_cruise_s));
            let at_full_speed_s = distance / self.velocity * self.radian_s;
            let y = grid.above(at_full_speed_s).max(x + single_s.length);
            let jerk = share_of(distance_m / (rise_s * x * y), 1.0);
            for (start_s, jerk) in [(0.0, jerk), (x, -jerk), (y, -jerk), (x + y, jerk)] {
                put(&single_s, start_s, jerk);
            }
        }
    }
}

/// An insertion sort: stable, free of allocation, and quick on steps that are nearly in order.
fn sort_by_time(steps: &mut [(f64, f64, usize)]) {
    for unsorted in 1..steps.len() {
        let mut index = unsorted;
        while index > 0 && steps[index - 1].0 > steps[index].0 {
            steps.swap(index - 1, index);
            index -= 1;
        }
    }
}
