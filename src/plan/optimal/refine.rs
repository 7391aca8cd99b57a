//! The second stage: move a shape's levels and holds until it is exact and as short as it gets.
//!
//! This is sequential linear programming with a trust region. An iteration leaves an error of about
//! its radius squared, which the next one removes, so a shrinking radius ends at rounding.

use super::coarse::CoarseSolution;
use super::extract::{RefineOptions, extract};
use super::linearise::{TrustRegion, improve};
use super::problem::ControlProblem;
use super::shape::Shape;

/// The bound on the iterations of each phase. About six shorten a shape, and four polish it.
const MOST_ITERATIONS: usize = 30;
/// A phase ends after this many iterations that could not remove the errors.
const MOST_STALLS: usize = 5;

/// The shortest exact shape near a coarse solution.
pub(super) fn refine(
    problem: &ControlProblem,
    coarse: &CoarseSolution,
    options: RefineOptions,
) -> Option<Shape> {
    let mut refinement = Refinement {
        problem,
        shape: extract(coarse, problem, options),
        spacing: coarse.mesh.spacing,
        options,
    };
    refinement.shorten()?;
    refinement.polish()?;
    Some(refinement.shape)
}

/// Radii here are in units of the mesh's spacing.
struct Refinement<'a> {
    problem: &'a ControlProblem,
    shape: Shape,
    spacing: f64,
    options: RefineOptions,
}

impl Refinement<'_> {
    /// Keeps the radius large while that saves time, and then lets it shrink.
    fn shorten(&mut self) -> Option<()> {
        const LAST_RADIUS: f64 = 0.03;
        const POOR_PROGRESS: f64 = 0.3;
        let (mut radius, mut stalls) = (self.options.radius, 0);
        for _ in 0..MOST_ITERATIONS {
            let before = self.shape.end().t;
            let progress = self.iterate(radius, true)?;
            if progress == 1.0 {
                let saved = (before - self.shape.end().t) / (radius * self.spacing);
                radius *= if saved > 0.1 { 0.9 } else { 0.55 };
            }
            stalls += usize::from(progress < POOR_PROGRESS);
            if radius < LAST_RADIUS || stalls == MOST_STALLS {
                break;
            }
        }
        (stalls < MOST_STALLS).then_some(())
    }

    /// Removes the last errors with a fast-shrinking radius, and adds no jerk steps.
    fn polish(&mut self) -> Option<()> {
        const FIRST_RADIUS: f64 = 5e-3;
        const LAST_RADIUS: f64 = 1e-7;
        /// Below this radius a stall means that rounding is all that is left.
        const ROUNDING_RADIUS: f64 = 1e-4;
        let negligible = self.negligible();
        for plateau in self
            .shape
            .plateaus
            .iter_mut()
            .filter(|plateau| plateau.hold < negligible)
        {
            plateau.hold = 0.0;
        }
        let (mut radius, mut stalls) = (FIRST_RADIUS, 0);
        for _ in 0..MOST_ITERATIONS {
            if self.iterate(radius, false)? < 1.0 {
                stalls += 1;
                if stalls == MOST_STALLS {
                    break;
                }
                radius = 4.0 * radius.min(FIRST_RADIUS);
            } else if radius > LAST_RADIUS {
                radius *= radius.sqrt().clamp(0.01, 0.1);
            } else {
                break;
            }
        }
        (radius < ROUNDING_RADIUS).then_some(())
    }

    fn iterate(&mut self, radius: f64, opens_holds: bool) -> Option<f64> {
        self.shape.tidy(self.negligible());
        self.shape.mark_crossings(self.problem.velocity);
        let region = TrustRegion {
            level: radius * self.level_unit(),
            hold: radius * self.spacing,
            removable_ramp: 0.5 * self.options.ripple * self.level_unit(),
            opens_holds,
        };
        improve(self.problem, &mut self.shape, region)
    }

    /// The change of level in one interval, which is less where the jerk is ample.
    fn level_unit(&self) -> f64 {
        self.shape.peak().min(self.spacing)
    }

    /// A ramp or hold that is not worth its jerk steps.
    fn negligible(&self) -> f64 {
        0.01 * self.options.ripple * self.level_unit()
    }
}
