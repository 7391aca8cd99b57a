//! The exact solution of the linear equations over one step: the matrix exponential.
//!
//! It is stable at any period and adds no numerical damping.

use super::equations::{Equations, STATES, State};

/// The first step is 2^20 times shorter than the fastest pole's time constant, so that two terms
/// of the series leave a relative error of 1e-13.
const EXTRA_HALVINGS: i32 = 20;

/// exp(A·step) − I, which keeps its precision for short steps where exp(A·step) would not.
pub struct Transition {
    columns: [State; STATES],
    order: usize,
    pub step_s: f64,
}

impl Transition {
    /// By scaling and squaring.
    pub fn new(equations: &Equations, step_s: f64) -> Self {
        let radians = (equations.fastest_per_s() * step_s).max(1.0);
        let halvings = radians.log2().ceil() as i32 + EXTRA_HALVINGS;
        let h = step_s * 0.5_f64.powi(halvings);
        let mut transition = Self {
            columns: [[0.0; STATES]; STATES],
            order: equations.order(),
            step_s,
        };
        for index in 0..transition.order {
            let unit = std::array::from_fn(|row| f64::from(row == index));
            let first = equations.derivative(&unit);
            let second = equations.derivative(&first);
            transition.columns[index] =
                std::array::from_fn(|row| h * (first[row] + h / 2.0 * second[row]));
        }
        for _ in 0..halvings {
            // (I + E)² − I = 2E + E².
            transition.columns = (transition.columns)
                .map(|column| transition.add_change(&column, column.map(|entry| 2.0 * entry)));
        }
        transition
    }

    pub fn apply(&self, state: &State) -> State {
        self.add_change(state, *state)
    }

    /// What a step adds for each unit of the quantity in `slot`.
    pub fn response_to(&self, slot: usize) -> &State {
        &self.columns[slot]
    }

    pub fn is_finite(&self) -> bool {
        (self.columns.as_flattened().iter()).all(|entry| entry.is_finite())
    }

    fn add_change(&self, state: &State, mut sum: State) -> State {
        for (column, &weight) in self.columns[..self.order].iter().zip(state) {
            if weight != 0.0 {
                for (total, entry) in sum.iter_mut().zip(column) {
                    *total += weight * entry;
                }
            }
        }
        sum
    }
}
