//! One iteration of the refinement: the constraints, linearised about a shape, as a linear program.
//!
//! Its variables are the change of each plateau's level and hold, in units of the trust region,
//! and last the *progress*: the share of the present errors to remove. So it has a solution however
//! far off the shape is.

use num_complex::Complex64;

use super::problem::{Condition, ControlProblem};
use super::shape::{JerkArc, Shape, excess};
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
    if !(3..=MOST_PLATEAUS).contains(&shape.plateaus.len()) {
        return None;
    }
    let first = usize::from(shape.start_velocity.is_none());
    let changes = Linearisation {
        problem,
        shape,
        arcs: shape.arcs(),
        first,
        region,
    }
    .program()
    .maximise()?;
    let (&progress, changes) = changes.split_last()?;
    let moved = |value: f64, change: f64, radius: f64| match value + change * radius {
        sum if sum.abs() < NOISE * radius => 0.0,
        sum => sum,
    };
    let start_level = shape.plateaus[0].level;
    for (plateau, change) in shape.plateaus[first..]
        .iter_mut()
        .zip(changes.chunks_exact(2))
    {
        let level = moved(plateau.level, change[0], region.level);
        plateau.level = level.max(-problem.acceleration).min(problem.acceleration);
        plateau.hold = moved(plateau.hold, change[1], region.hold).max(0.0);
    }
    shape.plateaus[0].level = start_level;
    Some(if progress > 1.0 - NOISE {
        1.0
    } else {
        progress
    })
}

struct Linearisation<'a> {
    problem: &'a ControlProblem,
    shape: &'a Shape,
    arcs: Vec<JerkArc>,
    /// The first plateau with variables. The last plateau has none.
    first: usize,
    region: TrustRegion,
}

impl Linearisation<'_> {
    fn program(&self) -> LinearProgram {
        let mut program = LinearProgram::new(&self.variables());
        self.keep_ramps(&mut program);
        self.keep_velocity(&mut program);
        if self.problem.travel.0.is_finite() || self.problem.travel.1.is_finite() {
            self.keep_travel(&mut program);
        }
        self.reach_target(&mut program);
        for condition in &self.problem.conditions {
            self.meet(condition, &mut program);
        }
        program
    }

    fn limited_side(&self, index: usize) -> Option<f64> {
        let velocity = self.arcs[2 * index].velocity;
        self.shape
            .limited_side(index, velocity, self.problem.velocity)
    }

    /// The objective is the time saved, plus the progress with a far greater weight.
    fn variables(&self) -> Vec<Variable> {
        const PROGRESS_GAIN: f64 = 1e4;
        /// The optimum has holds only at a limit. This penalty removes other short holds sooner.
        const FREE_HOLD_PENALTY: f64 = 0.02;
        let limit = self.problem.acceleration;
        let durations = self.terms(|_| 1.0, 0.0);
        let mut variables = Vec::with_capacity(durations.len());
        for (index, costs) in (self.first..).zip(durations.chunks_exact(2)) {
            let plateau = self.shape.plateaus[index];
            let is_pinned = index == 0 || self.limited_side(index).is_some();
            let reach = if is_pinned { 0.0 } else { 1.0 };
            variables.push(Variable {
                gain: -costs[0] / self.region.hold,
                least: ((-limit - plateau.level) / self.region.level).max(-reach),
                greatest: ((limit - plateau.level) / self.region.level).min(reach),
            });
            let is_free = !is_pinned && plateau.level.abs() < limit && plateau.hold < 1.0;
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
        let last = self.shape.plateaus.len() - 2;
        for (index, ends) in self.shape.plateaus.windows(2).enumerate() {
            let rise = ends[1].level - ends[0].level;
            let is_removable = rise.abs() < self.region.removable_ramp;
            let share = if is_removable { 1.0 } else { MOST_SHRINKAGE };
            let terms = [-rise.signum(), 0.0, rise.signum()];
            let (first, terms) = match index.checked_sub(self.first) {
                None => (0, &terms[2..]),
                Some(slot) if index == last => (2 * slot, &terms[..1]),
                Some(slot) => (2 * slot, &terms[..]),
            };
            let least = -share * rise.abs() / self.region.level;
            program.add_row(first, terms, least, f64::INFINITY);
        }
    }

    fn keep_velocity(&self, program: &mut LinearProgram) {
        // A moving start may have to touch the limit, and no variable can undo its rounding error.
        let rounding = 1e-14
            * self.arcs[0]
                .velocity
                .abs()
                .max(self.arcs[0].acceleration.powi(2));
        for index in 1..self.shape.plateaus.len() - 1 {
            if let Some(side) = self.limited_side(index) {
                let peak = self.arcs[2 * index];
                let excess = excess(peak.velocity, side, self.problem.velocity) - rounding;
                self.bound(program, 2 * index, excess, |arc| {
                    side * velocity_rate(arc, peak.t)
                });
            }
        }
    }

    /// The position has its extremes where the velocity changes sign. The last ramp has none.
    fn keep_travel(&self, program: &mut LinearProgram) {
        for (index, pair) in self.arcs[..self.arcs.len() - 2].windows(2).enumerate() {
            for turn in pair[0].reversals(pair[1].jerk, pair[1].t - pair[0].t) {
                let side = -turn.acceleration.signum();
                let excess = excess(turn.position, side, self.problem.travel);
                self.bound(program, index, excess, |arc| {
                    side * position_rate(arc, turn.t)
                });
            }
        }
    }

    /// Bounds a quantity that is `excess` over its limit, and depends on the arcs up to `last`.
    fn bound(
        &self,
        program: &mut LinearProgram,
        last: usize,
        excess: f64,
        rate: impl Fn(&JerkArc) -> f64,
    ) {
        let rate = |arc: usize| {
            if arc > last {
                0.0
            } else {
                rate(&self.arcs[arc])
            }
        };
        let terms = self.terms(rate, excess.max(0.0));
        program.add_row(0, &terms, f64::NEG_INFINITY, (-excess).max(0.0));
    }

    fn reach_target(&self, program: &mut LinearProgram) {
        let end = self.arcs[self.arcs.len() - 1];
        let velocity = self.terms(|arc| velocity_rate(&self.arcs[arc], end.t), end.velocity);
        program.add_row(0, &velocity, 0.0, 0.0);
        if let Some(distance) = self.problem.distance {
            let rate = |arc| position_rate(&self.arcs[arc], end.t);
            program.add_row(0, &self.terms(rate, end.position - distance), 0.0, 0.0);
        }
    }

    /// A longer arc makes every step up to its start earlier, as seen from the end of the move.
    fn meet(&self, condition: &Condition, program: &mut LinearProgram) {
        let duration = self.arcs[self.arcs.len() - 1].t;
        let (mut sum, inherited_rate) = condition.inherited(-duration);
        let mut rate = Complex64::ZERO - inherited_rate;
        let mut rates = Vec::with_capacity(self.arcs.len());
        let mut before = JerkArc::default();
        // The two steps of a corner share one exponential.
        let mut latest = (f64::NAN, Default::default());
        for &arc in &self.arcs {
            if latest.0 != before.t {
                latest = (before.t, condition.kernel(before.t - duration));
            }
            let (value, slope) = latest.1;
            sum += value * (arc.jerk - before.jerk);
            rate -= slope * (arc.jerk - before.jerk);
            rates.push(rate);
            before = arc;
        }
        for part in condition.parts() {
            let terms = self.terms(|arc| part(rates[arc]), part(sum));
            program.add_row(0, &terms, 0.0, 0.0);
        }
    }

    /// The row of a quantity that is off by `error`, and grows at `rate` with each arc's length.
    fn terms(&self, rate: impl Fn(usize) -> f64, error: f64) -> Vec<f64> {
        let mut terms = Vec::with_capacity(self.arcs.len());
        let with_rise = |ramp: usize| self.arcs[ramp].jerk * rate(ramp);
        for ramp in (2 * self.first..self.arcs.len() - 2).step_by(2) {
            terms.push(self.region.level * (with_rise(ramp) - with_rise(ramp + 2)));
            terms.push(self.region.hold * rate(ramp + 1));
        }
        terms.push(error);
        terms
    }
}

/// How the velocity at a later time `t` grows with the length of an arc.
fn velocity_rate(arc: &JerkArc, t: f64) -> f64 {
    arc.acceleration + arc.jerk * (t - arc.t)
}

/// The same for the position.
fn position_rate(arc: &JerkArc, t: f64) -> f64 {
    let left = t - arc.t;
    arc.velocity + left * (arc.acceleration + 0.5 * arc.jerk * left)
}
