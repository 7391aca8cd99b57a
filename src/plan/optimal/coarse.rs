//! The first stage: a linear program on a coarse mesh shows which arcs the optimum has.
//!
//! With a constant jerk in each interval the velocity is a quadratic spline. Its control points
//! are the variables: they bound the velocity, their slopes are the acceleration at the knots,
//! and so each limit is a row of at most three terms.

use num_complex::Complex64;

use super::mesh::{Coverage, Mesh};
use super::problem::{Condition, ControlProblem};
use super::simplex::{LinearProgram, Variable};

/// The bound on the linear programs in one search. Two or three are usual.
const MOST_TRIALS: usize = 8;
/// A wider cover is tried only for a move that is slower than the S-curve by this share.
const WORTH_WIDENING: f64 = 0.004;

/// A move on a mesh that meets every limit and condition, and covers roughly the distance.
#[derive(Clone, Debug)]
pub(super) struct CoarseSolution {
    pub mesh: Mesh,
    /// The acceleration at each knot, the first and the last included.
    pub levels: Vec<f64>,
    /// The duration in which a move like this would cover the distance exactly.
    pub least_duration: f64,
}

impl CoarseSolution {
    /// Searches for the duration in which the farthest move is as far as the problem asks.
    ///
    /// This is the secant method on the duration of the S-curve that gets as far as the trial. In
    /// logarithms that is nearly linear in the trial's own duration.
    pub fn find(problem: &ControlProblem, intervals: u32) -> Option<Self> {
        let shortest = problem.s_curve(problem.distance).duration_s();
        let mut duration = (0.3 * problem.longest + 0.7 * shortest).max(0.9 * problem.longest);
        let mut cover = Coverage::Corners;
        let mut previous: Option<(f64, f64)> = None;
        for trial in 1..=MOST_TRIALS {
            let mesh = Mesh::new(problem, duration, intervals, cover);
            let (distance, levels) = farthest(problem, &mesh.widths, duration)?;
            let unshaped = problem.s_curve(distance).duration_s();
            let miss = (shortest / unshaped).ln();
            let slope = match previous {
                Some((before, miss_before)) => (miss_before - miss) / (duration / before).ln(),
                None => (duration / unshaped).min(2.0),
            };
            let estimate = (duration * (miss / slope.clamp(0.2, 5.0)).exp()).max(shortest);
            previous = Some((duration, miss));

            let can_gain = mesh.has_gap() && estimate - shortest > WORTH_WIDENING * estimate;
            let is_close = (estimate - duration).abs() < 0.2 * mesh.spacing;
            if cover == Coverage::Corners && can_gain && trial < MOST_TRIALS {
                (cover, previous) = (Coverage::Wide, None);
            } else if is_close || trial == MOST_TRIALS {
                return Some(Self {
                    mesh,
                    levels,
                    least_duration: estimate,
                });
            }
            duration = estimate.min(problem.longest + 2.0 * mesh.spacing);
        }
        None
    }
}

/// The greatest distance on a mesh, and the acceleration at the knots of the move that covers it.
fn farthest(problem: &ControlProblem, widths: &[f64], duration: f64) -> Option<(f64, Vec<f64>)> {
    let spline = Spline::new(widths);
    // The unit of the variables: the velocity limit, or what the other limits allow at most.
    let top_speed = problem
        .velocity
        .min(duration * problem.acceleration.min(duration));
    let variable = |index: usize| {
        let is_at_rest = index == 0 || index + 1 == widths.len();
        let bound = if is_at_rest { 0.0 } else { 1.0 };
        Variable {
            gain: spline.reach(index),
            least: -bound,
            greatest: bound,
        }
    };
    let variables: Vec<_> = (0..widths.len()).map(variable).collect();
    let mut program = LinearProgram::new(&variables);
    spline.add_limits(
        &mut program,
        problem.acceleration / top_speed,
        1.0 / top_speed,
    );
    for condition in &problem.conditions {
        let terms = spline.ringing(condition, duration);
        let (real, imaginary): (Vec<_>, Vec<_>) = terms.iter().map(|z| (z.re, z.im)).unzip();
        program.add_row(0, &real, 0.0, 0.0);
        program.add_row(0, &imaginary, 0.0, 0.0);
    }
    let points: Vec<f64> = program.maximise()?.iter().map(|x| x * top_speed).collect();
    let distance = variables
        .iter()
        .zip(&points)
        .map(|(variable, point)| variable.gain * point)
        .sum();
    (distance > 0.0).then(|| (distance, spline.levels(&points)))
}

/// The velocity as a quadratic spline, with a control point at the middle of each interval.
struct Spline<'a> {
    widths: &'a [f64],
    /// For each knot, the acceleration that a unit rise between its two control points makes.
    /// It is 0 at the ends, where the slider is at rest.
    steepness: Vec<f64>,
}

impl<'a> Spline<'a> {
    fn new(widths: &'a [f64]) -> Self {
        let inner = widths.windows(2).map(|pair| 2.0 / (pair[0] + pair[1]));
        let steepness = [0.0].into_iter().chain(inner).chain([0.0]).collect();
        Self { widths, steepness }
    }

    /// The distance that one unit of a control point adds.
    fn reach(&self, index: usize) -> f64 {
        let support = self
            .widths
            .iter()
            .take(index + 2)
            .skip(index.saturating_sub(1));
        support.sum::<f64>() / 3.0
    }

    fn levels(&self, points: &[f64]) -> Vec<f64> {
        let rises = points.windows(2).zip(&self.steepness[1..]);
        let inner = rises.map(|(pair, steepness)| (pair[1] - pair[0]) * steepness);
        [0.0].into_iter().chain(inner).chain([0.0]).collect()
    }

    fn add_limits(&self, program: &mut LinearProgram, acceleration: f64, jerk: f64) {
        for (index, width) in self.widths.iter().enumerate() {
            let (before, after) = (self.steepness[index], self.steepness[index + 1]);
            let terms = [before, -before - after, after];
            let used = usize::from(index == 0)..3.min(self.widths.len() + 1 - index);
            program.add_row(
                index.saturating_sub(1),
                &terms[used],
                -jerk * width,
                jerk * width,
            );
            if index > 0 {
                program.add_row(index - 1, &[-before, before], -acceleration, acceleration);
            }
        }
    }

    /// What each control point adds to a condition's sum: the kernel's third divided difference.
    fn ringing(&self, condition: &Condition, duration: f64) -> Vec<Complex64> {
        let mut t = -duration;
        let mut at_start = condition.kernel(t).0;
        let mut slope_before = Complex64::ZERO;
        let mut terms = vec![Complex64::ZERO; self.widths.len()];
        for (index, width) in self.widths.iter().enumerate() {
            t = (t + width).min(0.0);
            let at_end = condition.kernel(t).0;
            let slope = (at_end - at_start) / width;
            let bend = (slope - slope_before) * self.steepness[index];
            terms[index] += bend;
            terms[index.saturating_sub(1)] -= bend;
            (at_start, slope_before) = (at_end, slope);
        }
        terms
    }
}
