//! Phase one of the revised simplex method, with no allocation, for columns that arrive one by one.
//!
//! It seeks `x ≥ 0` with `A·x = b` in the first rows and `A·x ≤ b` in the last [`INEQUALITIES`].

use arrayvec::ArrayVec;

use crate::plan::contract::MAX_MODES;

const INEQUALITIES: usize = 2;
pub(super) const MAX_ROWS: usize = 2 * MAX_MODES + INEQUALITIES;
pub(super) const MAX_COLUMNS: usize = 96;
/// The entries are scaled to about 1, so anything below this is rounding.
const ROUNDING: f64 = 1e-10;

pub(super) type Column = ArrayVec<f64, MAX_ROWS>;

pub(super) struct Simplex {
    rows: usize,
    /// Column after column, beginning with the inequalities' slacks.
    entries: ArrayVec<f64, { MAX_ROWS * (INEQUALITIES + MAX_COLUMNS) }>,
    target: Column,
    /// The column of each basic variable. An artificial one, which must reach zero, has none.
    basis: ArrayVec<Option<usize>, MAX_ROWS>,
    /// The basis's inverse, row after row.
    inverse: ArrayVec<f64, { MAX_ROWS * MAX_ROWS }>,
    values: Column,
    pivots_left: usize,
}

impl Simplex {
    /// A problem with no columns yet. The inequalities' targets must not be negative.
    pub fn new(target: Column) -> Self {
        let rows = target.len();
        let first_slack = rows - INEQUALITIES;
        let mut inverse: ArrayVec<_, _> = std::iter::repeat_n(0.0, rows * rows).collect();
        for (row, &value) in target.iter().enumerate() {
            inverse[row * rows + row] = if value < 0.0 { -1.0 } else { 1.0 };
        }
        Self {
            rows,
            entries: inverse[first_slack * rows..].iter().copied().collect(),
            basis: (0..rows).map(|row| row.checked_sub(first_slack)).collect(),
            inverse,
            values: target.iter().map(|value| value.abs()).collect(),
            target,
            pivots_left: 24 * rows,
        }
    }

    /// Adds one of at most [`MAX_COLUMNS`], gets as near to a solution as the columns so far
    /// allow, and says whether it is one.
    pub fn add_and_solve(&mut self, column: &[f64]) -> bool {
        self.entries.extend(column.iter().copied());
        loop {
            let infeasibility: f64 = self.artificial_rows().map(|row| self.values[row]).sum();
            if infeasibility <= 16.0 * f64::EPSILON {
                return true;
            }
            let (prices, mut entering, mut best) = (self.prices(), None, ROUNDING);
            for (index, column) in self.entries.chunks_exact(self.rows).enumerate() {
                let gain = dot(&prices, column);
                if gain > best {
                    (entering, best) = (Some(index), gain);
                }
            }
            if self.pivots_left == 0 || entering.and_then(|index| self.pivot(index)).is_none() {
                return false;
            }
            self.pivots_left -= 1;
        }
    }

    /// The dual solution: a column helps if its dot product with this is positive.
    pub fn prices(&self) -> Column {
        let mut prices: Column = std::iter::repeat_n(0.0, self.rows).collect();
        for row in self.artificial_rows() {
            add_scaled(&mut prices, 1.0, self.inverse_row(row));
        }
        prices
    }

    /// The index, in order of arrival, and the value of each column that is in use.
    pub fn solution(&self) -> impl Iterator<Item = (usize, f64)> {
        // One round of iterative refinement undoes the rounding that the pivots have gathered.
        let mut error = self.target.clone();
        for (index, value) in self.basis.iter().zip(&self.values) {
            if let Some(index) = index {
                add_scaled(&mut error, -value, self.column(*index));
            }
        }
        (0..self.rows).filter_map(move |row| {
            let value = self.values[row] + dot(self.inverse_row(row), &error);
            let index = self.basis[row]?.checked_sub(INEQUALITIES)?;
            (value > 0.0).then_some((index, value))
        })
    }

    fn pivot(&mut self, entering: usize) -> Option<()> {
        let (rows, column) = (self.rows, self.column(entering));
        let rates: Column = (0..rows)
            .map(|row| dot(self.inverse_row(row), column))
            .collect();
        let (leaving, length) = (0..rows)
            .filter(|&row| rates[row] > ROUNDING)
            .map(|row| (row, self.values[row].max(0.0) / rates[row]))
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        let scale = rates[leaving].recip();
        let pivot_row: Column = self
            .inverse_row(leaving)
            .iter()
            .map(|x| x * scale)
            .collect();
        for (row, &rate) in self.inverse.chunks_exact_mut(rows).zip(&rates) {
            add_scaled(row, -rate, &pivot_row);
        }
        self.inverse[leaving * rows..][..rows].copy_from_slice(&pivot_row);
        add_scaled(&mut self.values, -length, &rates);
        (self.values[leaving], self.basis[leaving]) = (length, Some(entering));
        Some(())
    }

    fn artificial_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.rows).filter(|&row| self.basis[row].is_none())
    }

    fn column(&self, index: usize) -> &[f64] {
        &self.entries[index * self.rows..][..self.rows]
    }

    fn inverse_row(&self, row: usize) -> &[f64] {
        &self.inverse[row * self.rows..][..self.rows]
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(term) {
        *sum += factor * term;
    }
}
