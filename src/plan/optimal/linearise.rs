//! One iteration of the refinement: the constraints, linearised about a shape, as a linear program.
//!
//! Its variables are the change of each inner plateau's level and hold, in units of the trust region, and last the
//! *progress*: the share of the present errors to remove. So it has a solution however far off
//! the shape is.

use num_complex::Complex64;

use super::problem::{Condition, ControlProblem};
use super::shape::{Arc, Shape};
use super::simplex::{LinearProgram, Variable};

/// The bound on the size of a program. A shape with more would have too many jerk steps anyway.
const MOST_PLATEAUS: usize = 64;

/// How far one iteration may change a shape.
#[derive(Clone, Copy, Debug)]
pub(super) struct TrustRegion {
    pub level: f64,
    pub hold: f64,
    /// Ramps shorter than this may be removed, and later iterations cannot bring them back.
    pub removable_ramp: f64,
    /// Whether a corner may become a hold, which costs a jerk step.
    pub opens_holds: bool,
}

/// Improves a shape, and returns the share of its errors that this removed, to first order.
pub(super) fn improve(
    problem: &ControlProblem,
    shape: &mut Shape,
    region: TrustRegion,
) -> Option<f64> {
    /// What the linear program leaves of a value that it means to be 0.
    const NOISE: f64 = 1e-9;
    if !(3..=MOST_PLATEAUS).contains(&shape.0.len()) {
        return None;
    }
    let arcs = shape.arcs();
    let changes = Linearisation {
        problem,
        shape,
        arcs,
        region,
    }
    .program()
    .maximise()?;
    let (&progress, changes) = changes.split_last()?;
    let moved = |value: f64, change: f64, radius: f64| match value + change * radius {
        sum if sum.abs() < NOISE * radius => 0.0,
        sum => sum,
    };
    for (plateau, change) in shape.0[1..].iter_mut().zip(changes.chunks_exact(2)) {
        let level = moved(plateau.level, change[0], region.level);
        plateau.level = level.max(-problem.acceleration).min(problem.acceleration);
        plateau.hold = moved(plateau.hold, change[1], region.hold).max(0.0);
    }
    Some(if progress > 1.0 - NOISE {
        1.0
    } else {
        progress
    })
}

struct Linearisation<'a> {
    problem: &'a ControlProblem,
    shape: &'a Shape,
    arcs: Vec<Arc>,
    region: TrustRegion,
}

impl Linearisation<'_> {
    fn program(&self) -> LinearProgram {
        let mut program = LinearProgram::new(&self.variables());
        self.keep_ramps(&mut program);
        self.keep_velocity(&mut program);
        self.reach_target(&mut program);
        for condition in &self.problem.conditions {
            self.meet(condition, &mut program);
        }
        program
    }

    /// The gain is the time saved, but progress comes before all else.
    fn variables(&self) -> Vec<Variable> {
        const PROGRESS_GAIN: f64 = 1e4;
        /// The optimum holds only at a limit. This penalty clears the other short holds sooner.
        const FREE_HOLD_PENALTY: f64 = 0.02;
        let limit = self.problem.acceleration;
        let durations = self.terms(|_| 1.0, 0.0);
        let mut variables = Vec::with_capacity(durations.len());
        for (index, costs) in (1..).zip(durations.chunks_exact(2)) {
            let plateau = self.shape.0[index];
            let is_crossing = self.shape.is_crossing(index);
            let reach = if is_crossing { 0.0 } else { 1.0 };
            variables.push(Variable {
                gain: -costs[0] / self.region.hold,
                least: ((-limit - plateau.level) / self.region.level).max(-reach),
                greatest: ((limit - plateau.level) / self.region.level).min(reach),
            });
            let is_free = !is_crossing && plateau.level.abs() < limit && plateau.hold < 1.0;
            let may_grow = self.region.opens_holds || plateau.hold > 0.0;
            variables.push(Variable {
                gain: if is_free {
                    -1.0 - FREE_HOLD_PENALTY
                } else {
                    -1.0
                },
                least: (-plateau.hold / self.region.hold).max(-1.0),
                greatest: if may_grow { 1.0 } else { 0.0 },
            });
        }
        variables.push(Variable {
            gain: PROGRESS_GAIN,
            least: 0.0,
            greatest: 1.0,
        });
        variables
    }

    /// No ramp may turn round, and only a very short one may vanish in one iteration.
    fn keep_ramps(&self, program: &mut LinearProgram) {
        const MOST_SHRINKAGE: f64 = 0.6;
        let last = self.shape.0.len() - 2;
        for (index, ends) in self.shape.0.windows(2).enumerate() {
            let rise = ends[1].level - ends[0].level;
            let share = if rise.abs() < self.region.removable_ramp {
                1.0
            } else {
                MOST_SHRINKAGE
            };
            let terms = [-rise.signum(), 0.0, rise.signum()];
            let (first, terms) = match index {
                0 => (0, &terms[2..]),
                _ if index == last => (2 * index - 2, &terms[..1]),
                _ => (2 * index - 2, &terms[..]),
            };
            program.add_row(
                first,
                terms,
                -share * rise.abs() / self.region.level,
                f64::INFINITY,
            );
        }
    }

    fn keep_velocity(&self, program: &mut LinearProgram) {
        for index in (1..self.shape.0.len() - 1).filter(|&index| self.shape.is_crossing(index)) {
            let peak = self.arcs[2 * index - 2];
            let sign = -peak.jerk;
            let excess = sign * peak.velocity - self.problem.velocity;
            let rate = |arc: usize| match self.arcs[arc] {
                _ if arc > 2 * index - 2 => 0.0,
                arc => sign * (arc.acceleration + arc.jerk * (peak.t - arc.t)),
            };
            let terms = self.terms(rate, excess.max(0.0));
            program.add_row(0, &terms, f64::NEG_INFINITY, (-excess).max(0.0));
        }
    }

    fn reach_target(&self, program: &mut LinearProgram) {
        let end = self.arcs[self.arcs.len() - 1];
        let velocity_rate = |arc: usize| {
            let arc = self.arcs[arc];
            arc.acceleration + arc.jerk * (end.t - arc.t)
        };
        let position_rate = |arc: usize| {
            let (arc, left) = (self.arcs[arc], end.t - self.arcs[arc].t);
            arc.velocity + left * (arc.acceleration + 0.5 * arc.jerk * left)
        };
        let velocity = self.terms(velocity_rate, end.velocity);
        let position = self.terms(position_rate, end.position - self.problem.distance);
        program.add_row(0, &velocity, 0.0, 0.0);
        program.add_row(0, &position, 0.0, 0.0);
    }

    /// A longer arc makes every step up to its start earlier, as seen from the end of the move.
    fn meet(&self, condition: &Condition, program: &mut LinearProgram) {
        let duration = self.arcs[self.arcs.len() - 1].t;
        let (mut sum, mut rate) = (Complex64::ZERO, Complex64::ZERO);
        let mut rates = Vec::with_capacity(self.arcs.len());
        let mut before = Arc::default();
        for &arc in &self.arcs {
            let (value, slope) = condition.kernel(before.t - duration);
            sum += value * (arc.jerk - before.jerk);
            rate -= slope * (arc.jerk - before.jerk);
            rates.push(rate);
            before = arc;
        }
        for part in [|z: Complex64| z.re, |z: Complex64| z.im] {
            let terms = self.terms(|arc| part(rates[arc]), part(sum));
            program.add_row(0, &terms, 0.0, 0.0);
        }
    }

    /// The row of a quantity that is off by `error`, and grows at `rate` with each arc's length.
    fn terms(&self, rate: impl Fn(usize) -> f64, error: f64) -> Vec<f64> {
        let mut terms = Vec::with_capacity(self.arcs.len());
        let with_rise = |ramp: usize| self.arcs[ramp].jerk * rate(ramp);
        for ramp in (0..self.arcs.len() - 2).step_by(2) {
            terms.push(self.region.level * (with_rise(ramp) - with_rise(ramp + 2)));
            terms.push(self.region.hold * rate(ramp + 1));
        }
        terms.push(error);
        terms
    }
}
