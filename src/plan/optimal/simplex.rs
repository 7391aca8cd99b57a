//! A dual simplex method for small linear programs in which everything has two bounds.
//!
//! With two bounds any choice of active rows is dual feasible, so there is no first phase, and
//! one step can swing many rows to their other bound (the long-step ratio test). That suits
//! bang-bang problems, where nearly every row is at one bound or the other.

/// A row counts as kept within this share of its largest term.
const TOLERANCE: f64 = 1e-10;
/// The bound on the work. A solve usually takes one or two pivots for each variable, and more
/// with many equations.
const PIVOTS_PER_VARIABLE: usize = 12;

/// Maximise `gains·x`, with bounds on each variable and on each row.
#[derive(Debug)]
pub(super) struct LinearProgram {
    gains: Vec<f64>,
    /// The variables' own bounds come first, as rows with one term.
    rows: Vec<Constraint>,
}

/// What one unit of a variable gains, and its bounds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Variable {
    pub gain: f64,
    pub least: f64,
    pub greatest: f64,
}

/// `least ≤ terms·x ≤ greatest`.
#[derive(Debug)]
struct Constraint {
    terms: Coefficients,
    least: f64,
    greatest: f64,
    /// Turns a violation into a share of the row's range, to pick the worst.
    weight: f64,
}

#[derive(Debug)]
enum Coefficients {
    /// Three neighbours, from this variable on. Most rows are like this, and cheap.
    Near(usize, [f64; 3]),
    All(Vec<f64>),
}

impl Coefficients {
    /// The `terms` of the variables from `first` on, of `size` in all, each times `scale`.
    fn new(size: usize, first: usize, terms: &[f64], scale: f64) -> Self {
        let term = |variable: usize| {
            let term = variable
                .checked_sub(first)
                .and_then(|index| terms.get(index));
            term.map_or(0.0, |term| term * scale)
        };
        if terms.len() > 3 || size < 3 {
            let mut all = Vec::with_capacity(size);
            all.resize(first, 0.0);
            all.extend(terms.iter().map(|term| term * scale));
            all.resize(size, 0.0);
            return Self::All(all);
        }
        let first = first.min(size - 3);
        Self::Near(first, [term(first), term(first + 1), term(first + 2)])
    }

    #[inline(always)]
    fn times(&self, x: &[f64]) -> f64 {
        match self {
            Self::Near(first, [a, b, c]) => {
                let x = &x[*first..first + 3];
                a * x[0] + b * x[1] + c * x[2]
            }
            Self::All(terms) => dot(terms, x),
        }
    }
}

impl Constraint {
    fn new(terms: Coefficients, least: f64, greatest: f64) -> Self {
        let range = greatest - least;
        Self {
            terms,
            least,
            greatest,
            weight: if range > 0.0 { range.recip() } else { 1.0 },
        }
    }
}

impl LinearProgram {
    pub fn new(variables: &[Variable]) -> Self {
        let size = variables.len();
        let mut rows = Vec::with_capacity(3 * size);
        rows.extend(variables.iter().enumerate().map(|(index, variable)| {
            let terms = Coefficients::new(size, index, &[1.0], 1.0);
            Constraint::new(terms, variable.least, variable.greatest)
        }));
        let gains = variables.iter().map(|variable| variable.gain).collect();
        Self { gains, rows }
    }

    /// Adds `least ≤ terms·x[first..] ≤ greatest`. A bound may be infinite.
    pub fn add_row(&mut self, first: usize, terms: &[f64], least: f64, greatest: f64) {
        let (mut lowest, mut highest, mut largest) = (0.0, 0.0, 0.0_f64);
        for (term, variable) in terms.iter().zip(&self.rows[first..]) {
            let (a, b) = (term * variable.least, term * variable.greatest);
            let (low, high) = if a < b { (a, b) } else { (b, a) };
            (lowest, highest) = (lowest + low, highest + high);
            largest = largest.max(high).max(-low);
        }
        // A row that the variables' own bounds already keep would only cost time.
        if lowest >= least && highest <= greatest {
            return;
        }
        let scale = if largest > 0.0 { largest.recip() } else { 1.0 };
        self.rows.push(Constraint::new(
            Coefficients::new(self.gains.len(), first, terms, scale),
            scale * least.max(lowest.min(greatest)),
            scale * greatest.min(highest.max(least)),
        ));
    }

    /// The best `x`, or `None` if there is none or the work ran out.
    pub fn maximise(&self) -> Option<Vec<f64>> {
        let mut vertex = Vertex::at_best_corner(self);
        let rows = self.rows[self.gains.len()..].iter();
        let equations = rows.filter(|row| row.least == row.greatest).count();
        for _ in 0..PIVOTS_PER_VARIABLE.max(2 * equations) * self.gains.len() {
            let Some((row, shortfall)) = vertex.worst_row() else {
                return Some(vertex.x);
            };
            vertex.activate(row, shortfall)?;
        }
        None
    }
}

/// A row that is held at a bound.
#[derive(Clone, Copy)]
struct ActiveConstraint {
    row: usize,
    /// The change of its value that takes it to its other bound.
    swing: f64,
    /// The rate at which the objective grows with its value.
    price: f64,
}

/// A point where as many rows are active as there are variables.
struct Vertex<'a> {
    program: &'a LinearProgram,
    x: Vec<f64>,
    active: Vec<ActiveConstraint>,
    is_active: Vec<bool>,
    /// For each active row, how `x` moves with its value: the inverse of their matrix.
    edges: Vec<f64>,
    /// Scratch: how the entering row's value moves along each edge.
    slopes: Vec<f64>,
    /// Scratch: the edges that reduce the entering row's violation, with their dual ratios.
    candidates: Vec<(f64, usize)>,
    /// Scratch: the edge that is being replaced.
    pivot: Vec<f64>,
}

impl<'a> Vertex<'a> {
    fn at_best_corner(program: &'a LinearProgram) -> Self {
        let size = program.gains.len();
        let mut vertex = Self {
            program,
            x: Vec::with_capacity(size),
            active: Vec::with_capacity(size),
            is_active: (0..program.rows.len()).map(|row| row < size).collect(),
            edges: vec![0.0; size * size],
            slopes: vec![0.0; size],
            candidates: Vec::with_capacity(size),
            pivot: vec![0.0; size],
        };
        for (row, (&price, bounds)) in program.gains.iter().zip(&program.rows).enumerate() {
            let (here, there) = if price > 0.0 {
                (bounds.greatest, bounds.least)
            } else {
                (bounds.least, bounds.greatest)
            };
            let swing = there - here;
            vertex.x.push(here);
            vertex.active.push(ActiveConstraint { row, swing, price });
            vertex.edges[row * size + row] = 1.0;
        }
        vertex
    }

    /// The most violated row, and the change of its value that would mend it.
    fn worst_row(&self) -> Option<(usize, f64)> {
        let (mut worst, mut worst_share) = (None, 0.0);
        for (index, row) in self.program.rows.iter().enumerate() {
            if self.is_active[index] {
                continue;
            }
            let value = row.terms.times(&self.x);
            let (under, over) = (row.least - value, value - row.greatest);
            let (violation, shortfall) = if under > over {
                (under, under)
            } else {
                (over, -over)
            };
            if violation > TOLERANCE && violation * row.weight > worst_share {
                (worst, worst_share) = (Some((index, shortfall)), violation * row.weight);
            }
        }
        worst
    }

    /// Brings a violated row to its bound, at the least loss of objective.
    fn activate(&mut self, index: usize, mut shortfall: f64) -> Option<()> {
        let row = &self.program.rows[index];
        let swing = (row.greatest - row.least).copysign(shortfall);
        self.candidates.clear();
        for (slot, edge) in self.edges.chunks_exact(self.x.len()).enumerate() {
            let (slope, active) = (row.terms.times(edge), self.active[slot]);
            self.slopes[slot] = slope;
            if slope * active.swing * shortfall > 0.0 {
                self.candidates.push(((active.price / slope).abs(), slot));
            }
        }
        loop {
            let slot = self.take_least_ratio()?;
            let reduction = self.slopes[slot] * self.active[slot].swing;
            if reduction.abs() + TOLERANCE >= shortfall.abs() {
                self.follow(slot, shortfall / self.slopes[slot]);
                self.exchange(slot, index, swing);
                return Some(());
            }
            self.follow(slot, self.active[slot].swing);
            self.active[slot].swing *= -1.0;
            shortfall -= reduction;
        }
    }

    fn take_least_ratio(&mut self) -> Option<usize> {
        let costs = self.candidates.iter().enumerate();
        let (cheapest, _) = costs.min_by(|(_, a), (_, b)| a.0.total_cmp(&b.0))?;
        Some(self.candidates.swap_remove(cheapest).1)
    }

    fn follow(&mut self, slot: usize, change: f64) {
        let size = self.x.len();
        add_scaled(&mut self.x, change, &self.edges[slot * size..][..size]);
    }

    /// Frees the row in `slot`, and holds `row` in its place.
    fn exchange(&mut self, slot: usize, row: usize, swing: f64) {
        let size = self.x.len();
        let scale = self.slopes[slot].recip();
        let price = self.active[slot].price * scale;
        self.pivot.fill(0.0);
        add_scaled(&mut self.pivot, scale, &self.edges[slot * size..][..size]);
        let edges = self.edges.chunks_exact_mut(size);
        for ((edge, active), &slope) in edges.zip(&mut self.active).zip(&self.slopes) {
            if slope != 0.0 {
                add_scaled(edge, -slope, &self.pivot);
                active.price -= slope * price;
            }
        }
        self.edges[slot * size..][..size].copy_from_slice(&self.pivot);
        self.is_active[self.active[slot].row] = false;
        self.is_active[row] = true;
        self.active[slot] = ActiveConstraint { row, swing, price };
    }
}

pub(super) fn add_scaled(sum: &mut [f64], factor: f64, addend: &[f64]) {
    for (sum, addend) in sum.iter_mut().zip(addend) {
        *sum += factor * addend;
    }
}

/// Four running sums, so that the additions need not wait for each other.
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[cfg(test)]
mod tests {
    use microlp::{ComparisonOp, OptimizationDirection};

    use super::*;

    #[test]
    fn random_programs_come_out_as_with_a_general_solver() {
        let mut rng = fastrand::Rng::with_seed(7);
        let (mut feasible, mut infeasible) = (0, 0);
        for size in (1..=12).cycle().take(600) {
            let mut signed = || 2.0 * rng.f64() - 1.0;
            let variables: Vec<_> = (0..size)
                .map(|_| Variable {
                    gain: signed(),
                    least: -1.0,
                    greatest: signed().abs(),
                })
                .collect();
            let mut ours = LinearProgram::new(&variables);
            let mut theirs = microlp::Problem::new(OptimizationDirection::Maximize);
            let names: Vec<_> = variables
                .iter()
                .map(|v| theirs.add_var(v.gain, (v.least, v.greatest)))
                .collect();
            for first in 0..size {
                let terms: Vec<_> = (first..size).map(|_| signed()).collect();
                let least = 0.5 * signed() - 0.2;
                let greatest = least + signed().max(0.0);
                ours.add_row(first, &terms, least, greatest);
                let row: Vec<_> = names[first..].iter().copied().zip(terms).collect();
                theirs.add_constraint(&row[..], ComparisonOp::Ge, least);
                theirs.add_constraint(&row[..], ComparisonOp::Le, greatest);
            }
            match (ours.maximise(), theirs.solve()) {
                (Some(x), Ok(best)) => {
                    let objective = best.into_solution().unwrap().objective();
                    assert!((dot(&ours.gains, &x) - objective).abs() < 1e-7);
                    feasible += 1;
                }
                (None, Err(microlp::Error::Infeasible)) => infeasible += 1,
                (x, best) => panic!("{ours:?} gives {x:?}, not {best:?}"),
            }
        }
        assert!(
            feasible > 100 && infeasible > 100,
            "{feasible}, {infeasible}"
        );
    }
}
