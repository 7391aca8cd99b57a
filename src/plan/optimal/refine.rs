//! The second stage: move a shape's levels and holds until it is exact and as short as it gets.
//!
//! A round leaves an error of about its stride squared, which the next one removes. So shrinking
//! strides end in a shape that meets every condition to rounding.

use super::problem::Problem;
use super::round::{Stride, improve};
use super::shape::Shape;
use super::sketch::Sketch;
use super::trace::{Manner, trace};

/// The bound on the rounds of each phase. About six shorten a shape, and four polish it.
const MOST_ROUNDS: usize = 30;
/// A phase ends after this many rounds that could not remove the errors.
const MOST_SETBACKS: usize = 5;

/// The shortest exact shape near a sketch.
pub(super) fn refine(problem: &Problem, sketch: &Sketch, manner: Manner) -> Option<Shape> {
    let mut refinement = Refinement {
        problem,
        shape: trace(sketch, problem.acceleration, manner),
        spacing: sketch.grid.spacing,
        manner,
    };
    refinement.shorten()?;
    refinement.polish()?;
    Some(refinement.shape)
}

/// Strides here are in units of the grid's spacing.
struct Refinement<'a> {
    problem: &'a Problem,
    shape: Shape,
    spacing: f64,
    manner: Manner,
}

impl Refinement<'_> {
    /// Keeps the stride long while that saves time, and then lets it shrink.
    fn shorten(&mut self) -> Option<()> {
        const LAST_STRIDE: f64 = 0.03;
        const POOR_PROGRESS: f64 = 0.3;
        let (mut stride, mut setbacks) = (self.manner.stride, 0);
        for _ in 0..MOST_ROUNDS {
            let before = self.shape.end().t;
            let progress = self.round(stride, true)?;
            if progress == 1.0 {
                let saved = (before - self.shape.end().t) / (stride * self.spacing);
                stride *= if saved > 0.1 { 0.9 } else { 0.55 };
            }
            setbacks += usize::from(progress < POOR_PROGRESS);
            if stride < LAST_STRIDE || setbacks == MOST_SETBACKS {
                break;
            }
        }
        (setbacks < MOST_SETBACKS).then_some(())
    }

    /// Removes the last errors with fast-shrinking strides, and adds no jerk steps.
    fn polish(&mut self) -> Option<()> {
        const FIRST_STRIDE: f64 = 5e-3;
        const LAST_STRIDE: f64 = 1e-7;
        /// Below this stride a setback means that rounding is all that is left.
        const ROUNDING_STRIDE: f64 = 1e-4;
        let negligible = self.negligible();
        for plateau in self
            .shape
            .0
            .iter_mut()
            .filter(|plateau| plateau.hold < negligible)
        {
            plateau.hold = 0.0;
        }
        let (mut stride, mut setbacks) = (FIRST_STRIDE, 0);
        for _ in 0..MOST_ROUNDS {
            if self.round(stride, false)? < 1.0 {
                setbacks += 1;
                if setbacks == MOST_SETBACKS {
                    break;
                }
                stride = 4.0 * stride.min(FIRST_STRIDE);
            } else if stride > LAST_STRIDE {
                stride *= stride.sqrt().clamp(0.01, 0.1);
            } else {
                break;
            }
        }
        (stride < ROUNDING_STRIDE).then_some(())
    }

    fn round(&mut self, stride: f64, opens_holds: bool) -> Option<f64> {
        self.shape.tidy(self.negligible());
        self.shape.mark_crossings(self.problem.velocity);
        let stride = Stride {
            level: stride * self.level_unit(),
            hold: stride * self.spacing,
            doomed_ramp: 0.5 * self.manner.ripple * self.level_unit(),
            opens_holds,
        };
        improve(self.problem, &mut self.shape, stride)
    }

    /// The change of level in one interval, which is less where the jerk is ample.
    fn level_unit(&self) -> f64 {
        self.shape.peak().min(self.spacing)
    }

    /// A ramp or hold that is not worth its jerk steps.
    fn negligible(&self) -> f64 {
        0.01 * self.manner.ripple * self.level_unit()
    }
}
