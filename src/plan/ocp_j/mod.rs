//! OCP-J: moves assembled from time-optimal, vibration-free jerk segments, after T. Auer and
//! F. Woittennek (arXiv:2411.19144).
//!
//! A move has one free parameter, the acceleration *level* that its segments rise to.

mod assembly;
mod levels;
mod paper;
mod scan;
mod segment;

use assembly::{Assembly, Scaled};
use levels::{Levels, Shape};

use super::machine::Machine;
use super::steps::Steps;

/// With a jerk limit far above `A·ω`, or a creeping speed, only tiny levels keep the limits. A
/// move that needs this many times as long as ZV shaping to start and stop counts as not found.
const PATIENCE: f64 = 2.0;
/// The paper's search is there to be compared with, so it is given more rope.
const PATIENCE_WITH_PAPER: f64 = 10.0;

/// The work that all distances on one machine share.
#[derive(Clone, Debug)]
pub(super) struct OcpJ {
    scaled: Scaled,
    paper_level: f64,
    /// The best segments for any long move, and the distance from which a move is that long.
    cruise: Option<(Assembly, f64)>,
}

impl OcpJ {
    pub fn new(machine: &Machine) -> Self {
        let scaled = Scaled::new(machine);
        let mut this = Self {
            scaled,
            paper_level: paper::best_level(&scaled),
            cruise: None,
        };
        this.cruise = this.find_cruise();
        this
    }

    /// Writes the best move over all levels, if there is one.
    pub fn write_best(&self, distance_m: f64, steps: &mut Steps) -> Option<()> {
        let distance = self.scaled.distance(distance_m.abs());
        match &self.cruise {
            Some((assembly, from)) if distance >= *from => {
                self.scaled.write(assembly, distance_m, steps)
            }
            _ => self.scaled.write(
                &self.search(distance, &[Shape::Peaked, Shape::Coasting], 1e-5)?,
                distance_m,
                steps,
            ),
        }
        Some(())
    }

    /// Writes the move that the paper's algorithms find, if they find one.
    pub fn write_as_paper(&self, distance_m: f64, steps: &mut Steps) -> Option<()> {
        let distance = self.scaled.distance(distance_m.abs());
        let mut levels = Levels::new(&self.scaled, distance, PATIENCE_WITH_PAPER);
        paper::search(&mut levels, self.paper_level, false);
        self.scaled.write(&levels.best?, distance_m, steps);
        Some(())
    }

    /// The global search. It ends with the paper's, so that it is never the slower of the two.
    fn search(&self, distance: f64, shapes: &[Shape], tolerance: f64) -> Option<Assembly> {
        let scaled = &self.scaled;
        let mut levels = Levels::new(scaled, distance, PATIENCE);
        // The best level of a very short move is far below the S-curve's.
        let start = scaled.s_curve_level(distance).min(0.5 * distance.powf(0.6));
        let bound = |level| {
            scaled
                .trapezoid(level, scan::shortest_segment(level), distance)
                .duration
        };
        for &shape in shapes {
            let record = levels.record;
            let mut attempt = |level| levels.attempt(shape, level);
            let points = scan::sweep(start, scaled.acceleration, record, bound, &mut attempt);
            scan::polish(&points, record, tolerance, attempt);
        }
        paper::search(&mut levels, self.paper_level, true);
        levels.best
    }

    /// Once a move cruises it takes `D/V + V/a + t₁`, so its best level does not depend on `D`.
    fn find_cruise(&self) -> Option<(Assembly, f64)> {
        let velocity = self.scaled.velocity;
        let level = self.scaled.s_curve_level(f64::INFINITY);
        let longest_start = 2.0 * PATIENCE * (velocity / level + level + std::f64::consts::PI);
        let assembly = self.search(velocity * longest_start, &[Shape::Coasting], 1e-7)?;
        let start = velocity / assembly.single.rise + assembly.single.length;
        if assembly.double.is_some() {
            return None;
        }
        let from = self
            .last_rival(assembly.single.rise, start)
            .max(velocity * start);
        Some((assembly, from))
    }

    /// The greatest distance at which Case 1 might still beat a cruise that takes `D/V + start`.
    ///
    /// Case 1 gains on the cruise as the distance grows, until it touches the velocity limit. The
    /// margins cover the levels between those tried.
    fn last_rival(&self, cruise_level: f64, start: f64) -> f64 {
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
