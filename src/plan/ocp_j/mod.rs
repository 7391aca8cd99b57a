//! OCP-J: moves assembled from time-optimal, vibration-free jerk segments, after T. Auer and
//! F. Woittennek (arXiv:2411.19144).
//!
//! A move has one free parameter, the acceleration *level* that its segments rise to. The
//! segments cancel the slowest mode, and a ZV shaper each of the others.

mod assembly;
mod levels;
mod paper;
mod scan;
mod segment;

use std::sync::OnceLock;

use assembly::{Assembly, MoveCase, ScaledMachine};
use levels::LevelSearch;

use super::machine::Machine;
use super::shaper::{Shaper, UNSHAPED};
use super::steps::Steps;

/// With a jerk limit far above `A·ω`, or a creeping speed, only tiny levels keep the limits. A
/// move that needs this many times as long as ZV shaping to start and stop counts as not found.
const MAX_SLOWDOWN: f64 = 2.0;
/// The paper's search is there to be compared with, so it may be slower before it is replaced.
const MAX_PAPER_SLOWDOWN: f64 = 10.0;

/// The work that all distances on one machine share, done when a move first needs it.
#[derive(Clone, Debug)]
pub(super) struct OcpJ {
    scaled: ScaledMachine,
    paper_level: OnceLock<f64>,
    /// The best segments for any long move, and the distance from which a move is that long.
    cruise: OnceLock<Option<(Assembly, f64)>>,
}

impl OcpJ {
    pub fn new(machine: &Machine) -> Self {
        Self {
            scaled: ScaledMachine::new(machine),
            paper_level: OnceLock::new(),
            cruise: OnceLock::new(),
        }
    }

    fn paper_level(&self) -> f64 {
        *self
            .paper_level
            .get_or_init(|| paper::best_level(&self.scaled))
    }

    /// Writes the best move over all levels, if there is one.
    pub fn write_best(&self, machine: &Machine, distance_m: f64, steps: &mut Steps) -> Option<()> {
        let distance = self.scaled.distance(distance_m.abs());
        // The likelier shape goes first, so that its best duration saves work on the other.
        let mut cases = [MoveCase::Peaked, MoveCase::Coasting];
        if self.scaled.s_curve_cruises(distance) {
            if let Some((assembly, from)) = self.cruise.get_or_init(|| self.find_cruise())
                && distance >= *from
            {
                return self.write(machine, assembly, distance_m, steps);
            }
            cases.reverse();
        }
        let assembly = &self.search(distance, &cases, 3e-5)?;
        self.write(machine, assembly, distance_m, steps)
    }

    /// Writes the move that the paper's algorithms find, if they find one.
    pub fn write_as_paper(
        &self,
        machine: &Machine,
        distance_m: f64,
        steps: &mut Steps,
    ) -> Option<()> {
        let distance = self.scaled.distance(distance_m.abs());
        let mut levels = LevelSearch::new(&self.scaled, distance, MAX_PAPER_SLOWDOWN);
        paper::search(&mut levels, self.paper_level(), false);
        self.write(machine, &levels.best?, distance_m, steps)
    }

    /// Writes a move with its shapers, unless they would make too many steps of it.
    fn write(
        &self,
        machine: &Machine,
        assembly: &Assembly,
        distance_m: f64,
        steps: &mut Steps,
    ) -> Option<()> {
        if let [_] = machine.modes() {
            self.scaled.write(assembly, distance_m, &UNSHAPED, steps);
        } else {
            let (before, from) = machine.modes().split_at(machine.slowest_mode());
            let others = before.iter().chain(&from[1..]);
            let copies = Shaper::Zv.for_modes(others, assembly.step_count())?;
            self.scaled.write(assembly, distance_m, &copies, steps);
        }
        Some(())
    }

    /// The global search. It includes the paper's, so that it is never the slower of the two.
    fn search(&self, distance: f64, cases: &[MoveCase], tolerance: f64) -> Option<Assembly> {
        let scaled = &self.scaled;
        let mut levels = LevelSearch::new(scaled, distance, MAX_SLOWDOWN);
        // The best level of a very short move is far below the S-curve's.
        let start = scaled.s_curve_level(distance).min(0.5 * distance.powf(0.6));
        let mut settled = None;
        for &case in cases {
            let bound = |level| scaled.least_duration(case, level, distance);
            let (top, incumbent) = (scaled.acceleration, levels.incumbent);
            let points = scan::sweep(start, top, incumbent, bound, |level| {
                levels.attempt(case, level)
            });
            // The first sweep's best duration lets the paper's search give up early, and the edge that
            // it settles on need not be found again.
            let edge = *settled
                .get_or_insert_with(|| paper::search(&mut levels, self.paper_level(), true));
            let edge = edge
                .filter(|&(its_case, _)| its_case == case)
                .map(|(_, level)| level);
            let incumbent = levels.incumbent;
            scan::polish(&points, incumbent, tolerance, edge, |level| {
                levels.attempt(case, level)
            });
        }
        levels.best
    }

    /// Once a move cruises it takes `D/V + V/a + t₁`, so its best level does not depend on `D`.
    fn find_cruise(&self) -> Option<(Assembly, f64)> {
        let velocity = self.scaled.velocity;
        let level = self.scaled.s_curve_level(f64::INFINITY);
        let longest_start = 2.0 * MAX_SLOWDOWN * (velocity / level + level + std::f64::consts::PI);
        let assembly = self.search(velocity * longest_start, &[MoveCase::Coasting], 1e-11)?;
        let start = velocity / assembly.single.rise + assembly.single.length;
        if assembly.double.is_some() {
            return None;
        }
        let from = self
            .longest_peaked_win(assembly.single.rise, start)
            .max(velocity * start);
        Some((assembly, from))
    }

    /// The greatest distance at which Case 1 might still beat a cruise that takes `D/V + start`.
    ///
    /// Case 1 gains on the cruise as the distance grows, until it touches the velocity limit. The
    /// margins cover the levels between those tried.
    fn longest_peaked_win(&self, cruise_level: f64, start: f64) -> f64 {
        let scaled = &self.scaled;
        let mut last = 0.0_f64;
        for step in -8..=8 {
            let level = (cruise_level * 1.09_f64.powi(step)).min(scaled.acceleration);
            let (distance, duration) = scaled.longest_peaked(level);
            if duration - distance / scaled.velocity < 1.02 * start {
                last = last.max(1.05 * distance);
            }
            if level == scaled.acceleration {
                break;
            }
        }
        last
    }
}

#[cfg(test)]
mod tests;
