//! Writes profiles one after another as jerk steps, from any start.
//!
//! Times are rounded, so a ramp misses its level by a little, and a long hold would magnify that.
//! The writer follows the acceleration that its steps really make, and aims each ramp from there.

use num_complex::Complex64;

use super::shape::{JerkArc, Plateau};
use super::solver::SolvedProfile;
use crate::plan::knot::{JerkStep, Setpoint, decay, slope_after};
use crate::plan::machine::Machine;
use crate::plan::pole::Pole;
use crate::plan::state::Start;
use crate::plan::steps::Steps;

/// How far one level's rounding may shift the velocity, as a share of its limit, and the position in metres.
const DRIFT: f64 = 1e-12;

#[derive(Clone)]
pub(super) struct Writer<'a> {
    machine: &'a Machine,
    start: &'a Start,
    steps: Steps,
    pub t_s: f64,
    pub now: Setpoint,
    /// What rounding has dropped from the acceleration.
    carry: f64,
}

impl<'a> Writer<'a> {
    pub fn new(machine: &'a Machine, start: &'a Start) -> Self {
        Self {
            machine,
            start,
            steps: Steps::default(),
            t_s: 0.0,
            now: start.setpoint,
            carry: 0.0,
        }
    }

    /// The present motion where the jerk limit is 1 and the unit of time is `unit_s`.
    pub fn arc(&self, unit_s: f64) -> JerkArc {
        let unit = self.machine.limits.jerk_m_per_s3 * unit_s;
        JerkArc {
            acceleration: self.now.acceleration_m_per_s2 / unit,
            velocity: self.now.velocity_m_per_s / (unit * unit_s),
            ..JerkArc::default()
        }
    }

    /// The present as the start of what follows.
    pub fn end(&self) -> Start {
        let sum = |(index, pole): (usize, &Pole)| {
            let faded = |t_s: f64| decay(pole.exponent, self.t_s - t_s);
            let steps = self.steps.as_slice().iter();
            let own: Complex64 = steps.map(|step| faded(step.t_s) * step.step_m_per_s3).sum();
            self.start.sum(index) * faded(0.0) + own - self.now.jerk_m_per_s3
        };
        let slope = |(index, mode): (usize, &Pole)| {
            let past = (0.0, self.start.sum(index), self.start.slope(index));
            slope_after(
                past,
                self.steps.as_slice().iter().copied(),
                mode.exponent,
                self.t_s,
            )
        };
        Start {
            slopes: self.machine.modes().iter().enumerate().map(slope).collect(),
            sums: self.machine.poles().iter().enumerate().map(sum).collect(),
            ..Start::default()
        }
    }

    pub fn follow(&mut self, profile: &SolvedProfile, unit_s: f64) {
        match profile {
            SolvedProfile::Refined(shape) => self.follow_plateaus(&shape.plateaus, unit_s),
            SolvedProfile::Coarse(corners) => self.follow_corners(corners, unit_s),
        }
    }

    pub fn follow_plateaus(&mut self, plateaus: &[Plateau], unit_s: f64) {
        let (limit, speed) = (
            self.machine.limits.jerk_m_per_s3,
            self.machine.limits.velocity_m_per_s,
        );
        let total_s: f64 = plateaus
            .iter()
            .map(|p| unit_s * (p.hold + 2.0 * p.level.abs()))
            .sum();
        let velocity_error = DRIFT * speed.min(total_s.recip());
        for &Plateau { level, hold } in plateaus {
            let (level, hold_s) = (level * limit * unit_s, hold * unit_s);
            let rise = self.rise_to(level);
            if rise.abs() * total_s > velocity_error
                || rise.abs() > DRIFT * self.machine.limits.acceleration_m_per_s2
            {
                self.run(limit.copysign(rise), self.t_s + rise.abs() / limit);
            }
            // A gentler pulse, as short as time can be told here, removes the rest.
            let (rise, next_s) = (self.rise_to(level), self.t_s.next_up());
            if rise.abs() * hold_s > velocity_error {
                self.run((rise / (next_s - self.t_s)).clamp(-limit, limit), next_s);
            }
            self.run(0.0, self.t_s + hold_s);
        }
    }

    fn follow_corners(&mut self, corners: &[(f64, f64)], unit_s: f64) {
        let (limit, from_s) = (self.machine.limits.jerk_m_per_s3, self.t_s);
        for &(t, level) in corners {
            let until_s = from_s + t * unit_s;
            let (rise, length_s) = (self.rise_to(level * limit * unit_s), until_s - self.t_s);
            let miss = rise - self.now.jerk_m_per_s3 * length_s;
            let is_straight = miss.abs() * length_s.max(1.0).powi(2)
                < 0.01 * DRIFT * self.machine.limits.velocity_m_per_s;
            let jerk = if is_straight {
                self.now.jerk_m_per_s3
            } else {
                rise / length_s
            };
            self.run(jerk.clamp(-limit, limit), until_s);
        }
    }

    /// The steps so far, and a last one to zero jerk.
    pub fn finish(&mut self) -> &[JerkStep] {
        self.steps.add(self.t_s, -self.now.jerk_m_per_s3);
        self.now.jerk_m_per_s3 = 0.0;
        self.steps.as_slice()
    }

    fn rise_to(&self, level: f64) -> f64 {
        (level - self.now.acceleration_m_per_s2) - self.carry
    }

    fn run(&mut self, jerk: f64, until_s: f64) {
        let length_s = until_s - self.t_s;
        if length_s <= 0.0 {
            return;
        }
        let step = jerk - self.now.jerk_m_per_s3;
        self.steps.add(self.t_s, step);
        self.now.jerk_m_per_s3 += step;
        let (jerk, before) = (self.now.jerk_m_per_s3, self.now.acceleration_m_per_s2);
        self.now = self.now.after(length_s);
        let (gain, after) = (jerk * length_s, self.now.acceleration_m_per_s2);
        let (large, small) = if before.abs() > gain.abs() {
            (before, gain)
        } else {
            (gain, before)
        };
        let lost = self.carry + ((large - after) + small) + jerk.mul_add(length_s, -gain);
        self.now.acceleration_m_per_s2 = after + lost;
        self.carry = (after - self.now.acceleration_m_per_s2) + lost;
        self.t_s = until_s;
    }
}
