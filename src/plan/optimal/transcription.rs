//! The problem at a fixed duration, as a linear program on a mesh.
//!
//! With a constant jerk in each interval the velocity is a quadratic spline. Its control points
//! are the variables: they bound the velocity, their slopes are the acceleration at the knots,
//! and so each limit is a row of at most three terms.
//!
//! The plain stop ends somewhere and leaves some ringing. The program maximises the *attainment*:
//! the share of the way from that end to the goal, in position and ringing alike, that a profile
//! can go. The goal can be reached if that is 1 or more. From rest it is the farthest distance, as
//! a share of the move's.

use num_complex::Complex64;

use super::mesh::Mesh;
use super::problem::{Condition, ControlProblem};
use super::shape::JerkArc;
use super::simplex::{LinearProgram, Variable, add_scaled, dot};

/// The best profile on a mesh.
#[derive(Clone, Debug)]
pub(super) struct Trial {
    pub attainment: f64,
    /// How far beyond the plain stop it ends.
    pub distance: f64,
    /// The acceleration at each knot, the first and the last included.
    pub levels: Vec<f64>,
    /// The greatest velocity from the plain stop's end towards the goal.
    pub top_speed: f64,
}

/// `terms·points + offset = attainment·goal`.
struct Equation {
    terms: Vec<f64>,
    offset: f64,
    goal: f64,
}

impl Equation {
    fn value(&self, points: &[f64]) -> f64 {
        let products = self.terms.iter().zip(points).map(|(term, x)| term * x);
        products.sum::<f64>() + self.offset
    }

    /// How well this equation determines the attainment.
    fn sensitivity(&self) -> f64 {
        let size: f64 = self.terms.iter().map(|term| term.abs()).sum();
        self.goal.abs() / size.max(f64::MIN_POSITIVE)
    }
}

/// Solves the program. `stop` is the problem's plain stop.
pub(super) fn attain(
    problem: &ControlProblem,
    stop: &[JerkArc],
    mesh: &Mesh,
    duration: f64,
) -> Option<Trial> {
    let spline = Spline::new(problem, &mesh.widths, duration);
    let stop_position = stop.last()?.position;
    let way = problem.distance.map_or(0.0, |goal| goal - stop_position);
    let mut equations = Vec::new();
    if problem.distance.is_some() {
        equations.push(Equation {
            terms: spline.reaches.clone(),
            offset: spline.head_start() - stop_position,
            goal: way,
        });
    }
    for condition in &problem.conditions {
        let (terms, offset) = spline.ringing(condition, duration);
        let left = problem
            .start
            .map_or(Complex64::ZERO - condition.target, |_| {
                condition.sum(stop, duration)
            });
        equations.extend(condition.parts().iter().map(|part| Equation {
            terms: terms.iter().copied().map(part).collect(),
            offset: part(offset - left),
            goal: -part(left),
        }));
    }
    // One equation gives the attainment, and the others keep in proportion with it.
    let sensitivities = equations.iter().map(Equation::sensitivity).enumerate();
    let (index, _) = sensitivities.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let objective = equations.remove(index);
    let mut program = spline.program(mesh, &objective.terms, objective.goal.signum());
    let mut rows: Vec<(Vec<f64>, f64)> = Vec::new();
    for mut equation in equations {
        let ratio = equation.goal / objective.goal;
        for (term, other) in equation.terms.iter_mut().zip(&objective.terms) {
            *term -= ratio * other;
        }
        let value = (ratio * objective.offset - equation.offset) / spline.unit;
        rows.push((equation.terms, value));
    }
    if problem.conditions.len() > 2 {
        orthonormalise(&mut rows);
    }
    for (terms, value) in rows {
        program.add_row(0, &terms, value, value);
    }
    spline.add_travel(&mut program, way);

    let points: Vec<f64> = program
        .maximise()?
        .iter()
        .map(|x| x * spline.unit)
        .collect();
    let value = objective.value(&points);
    let attainment = value / objective.goal;
    (attainment > 0.0 && attainment.is_finite()).then(|| Trial {
        attainment,
        distance: value * (way / objective.goal),
        levels: spline.levels(&points),
        top_speed: points.iter().fold(0.0, |top, x| top.max(x * way.signum())),
    })
}

/// Replaces equations by orthogonal ones with the same solutions (modified Gram-Schmidt).
///
/// Over a short move, neighbouring modes give nearly the same rows, on which the simplex method
/// stalls. A row that the others imply but for rounding is dropped.
fn orthonormalise(rows: &mut Vec<(Vec<f64>, f64)>) {
    const IMPLIED: f64 = 1e-9;
    let mut basis: Vec<(Vec<f64>, f64)> = Vec::with_capacity(rows.len());
    for (mut terms, mut value) in rows.drain(..) {
        let size = dot(&terms, &terms).sqrt();
        for (unit, unit_value) in &basis {
            let part = dot(&terms, unit);
            add_scaled(&mut terms, -part, unit);
            value -= part * unit_value;
        }
        let left = dot(&terms, &terms).sqrt();
        if left > IMPLIED * size {
            terms.iter_mut().for_each(|term| *term /= left);
            basis.push((terms, value / left));
        }
    }
    *rows = basis;
}

/// The velocity as a quadratic spline, with a control point at the middle of each interval.
struct Spline<'a> {
    problem: &'a ControlProblem,
    start: JerkArc,
    widths: &'a [f64],
    /// The unit of the variables: the velocity limit, or what the other limits allow at most.
    unit: f64,
    /// For each knot, the acceleration that a unit rise between its two control points makes.
    /// It is 0 at the ends, where the acceleration is given.
    steepness: Vec<f64>,
    /// The distance that one unit of each control point adds.
    reaches: Vec<f64>,
}

impl<'a> Spline<'a> {
    fn new(problem: &'a ControlProblem, widths: &'a [f64], duration: f64) -> Self {
        let inner = widths.windows(2).map(|pair| 2.0 / (pair[0] + pair[1]));
        let reach = |index: usize| {
            let support = &widths[index.saturating_sub(1)..widths.len().min(index + 2)];
            support.iter().sum::<f64>() / 3.0
        };
        let speed_limit = problem.velocity.1.max(-problem.velocity.0);
        Self {
            problem,
            start: problem.start.unwrap_or_default(),
            widths,
            unit: speed_limit.min(duration * problem.acceleration.min(duration)),
            steepness: [0.0].into_iter().chain(inner).chain([0.0]).collect(),
            reaches: (0..widths.len()).map(reach).collect(),
        }
    }

    /// The distance that the start's velocity adds, beside the control points.
    fn head_start(&self) -> f64 {
        self.start.velocity * self.widths[0] / 3.0
    }

    fn levels(&self, points: &[f64]) -> Vec<f64> {
        let rises = points.windows(2).zip(&self.steepness[1..]);
        let inner = rises.map(|(pair, steepness)| (pair[1] - pair[0]) * steepness);
        [self.start.acceleration]
            .into_iter()
            .chain(inner)
            .chain([0.0])
            .collect()
    }

    /// Maximises `sign·gains·points` within the three limits.
    fn program(&self, mesh: &Mesh, gains: &[f64], sign: f64) -> LinearProgram {
        let JerkArc {
            velocity,
            acceleration,
            ..
        } = self.start;
        let (slowest, fastest) = self.problem.velocity;
        let limits = (slowest.max(-self.unit), fastest.min(self.unit));
        let variable = |(index, (t, gain)): (usize, (f64, &f64))| {
            let (least, greatest) = match index {
                0 => [velocity + 0.5 * acceleration * self.widths[0]; 2].into(),
                _ if index + 1 == self.widths.len() => (0.0, 0.0),
                // A start from beyond the limit is inside it once it has released its brake.
                _ if t + 0.5 * self.widths[index] < acceleration.abs() => {
                    (limits.0.min(velocity), limits.1.max(velocity))
                }
                _ => limits,
            };
            Variable {
                gain: sign * gain,
                least: least / self.unit,
                greatest: greatest / self.unit,
            }
        };
        let variables: Vec<_> = mesh.knots().zip(gains).enumerate().map(variable).collect();
        let mut program = LinearProgram::new(&variables);
        let (level_limit, jerk) = (self.problem.acceleration / self.unit, 1.0 / self.unit);
        for (index, width) in self.widths.iter().enumerate() {
            let (before, after) = (self.steepness[index], self.steepness[index + 1]);
            let terms = [before, -before - after, after];
            let used = usize::from(index == 0)..3.min(self.widths.len() + 1 - index);
            let given = if index == 0 { acceleration * jerk } else { 0.0 };
            let (least, greatest) = (given - jerk * width, given + jerk * width);
            program.add_row(index.saturating_sub(1), &terms[used], least, greatest);
            if index > 0 {
                program.add_row(index - 1, &[-before, before], -level_limit, level_limit);
            }
        }
        program
    }

    /// Bounds the position's control points, which are the running sums of the velocity's.
    ///
    /// The end of the travel that lies along the `way` to the goal moves with the profile's own
    /// end. Otherwise a goal at that end would cap the attainment at 1.
    fn add_travel(&self, program: &mut LinearProgram, way: f64) {
        let (least, greatest) = self.problem.travel;
        for (side, end) in [(-1.0, least), (1.0, greatest)] {
            for split in (2..self.widths.len() - 1).filter(|_| end.is_finite()) {
                let (first, terms, side, bound) = match self.problem.distance {
                    Some(goal) if side * way > 0.0 => {
                        (split, &self.reaches[split..], -side, goal - end)
                    }
                    _ => (0, &self.reaches[..split], side, end - self.head_start()),
                };
                let (bound, open) = (bound / self.unit, -side * f64::INFINITY);
                program.add_row(first, terms, bound.min(open), bound.max(open));
            }
        }
    }

    /// What each control point adds to a condition's sum, which is the kernel's third divided
    /// difference, and what the start adds.
    fn ringing(&self, condition: &Condition, duration: f64) -> (Vec<Complex64>, Complex64) {
        let mut t = -duration;
        let mut at_start = condition.kernel(t).0;
        let mut offset = condition.inherited(t).0;
        let mut slope_before = Complex64::ZERO;
        let mut terms = vec![Complex64::ZERO; self.widths.len()];
        for (index, width) in self.widths.iter().enumerate() {
            t = (t + width).min(0.0);
            let at_end = condition.kernel(t).0;
            let slope = (at_end - at_start) / width;
            if index == 0 {
                offset += slope * self.start.acceleration;
            }
            let bend = (slope - slope_before) * self.steepness[index];
            terms[index] += bend;
            terms[index.saturating_sub(1)] -= bend;
            (at_start, slope_before) = (at_end, slope);
        }
        (terms, offset)
    }
}
