//! Input shapers: delayed, weighted copies of a move whose ringing cancels.
//!
//! The weights are positive and add up to 1, so a shaped move keeps the limits of the original.

use std::f64::consts::PI;

use arrayvec::ArrayVec;

use super::contract::{MAX_MODES, MAX_SHAPED_STEPS};
use super::knot::decay;
use super::pole::Pole;

/// The most conditions that a shaper meets, and so the most impulses that it needs.
const MAX_CONDITIONS: usize = 2 * MAX_MODES + 1;

/// The `(delay_s, weight)` of each copy, in order of delay.
pub(super) type Impulses = ArrayVec<(f64, f64), { 3 * MAX_CONDITIONS }>;

/// One copy with all the weight.
pub(super) const UNSHAPED: [(f64, f64); 1] = [(0.0, 1.0)];

/// How thoroughly a shaper cancels a mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shaper {
    /// Zero vibration: a second copy comes half a period later, and is weaker by as much as the
    /// first one's ringing has faded.
    Zv,
    /// ZV applied twice, which also cancels the residual's slope with frequency.
    Zvd,
}

impl Shaper {
    /// This shaper for each mode in turn, if a move of `step_count` jerk steps has room for it.
    ///
    /// Each mode multiplies the number of impulses. Where they would be too many, all but as many
    /// as there are conditions are dropped, and the others take over their weight.
    pub fn for_modes<'a>(
        self,
        modes: impl Iterator<Item = &'a Pole>,
        step_count: usize,
    ) -> Option<Impulses> {
        let most = (MAX_SHAPED_STEPS / step_count).min(MAX_CONDITIONS);
        let mut impulses = Impulses::from_iter(UNSHAPED);
        let mut done = ArrayVec::<Pole, MAX_MODES>::new();
        for mode in modes.filter(|mode| mode.gain != 0.0) {
            done.push(*mode);
            let (factors, count) = (self.impulses(mode), impulses.len());
            for index in 0..count {
                let (delay_s, weight) = impulses[index];
                impulses[index].1 *= factors[0].1;
                impulses.extend(
                    factors[1..]
                        .iter()
                        .map(|own| (delay_s + own.0, weight * own.1)),
                );
            }
            if count > 1 {
                impulses.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            }
            if impulses.len() > most {
                let conditions = 1 + 2 * done.len() * (factors.len() - 1);
                if conditions > most {
                    return None;
                }
                while impulses.len() > conditions {
                    self.drop_one(&mut impulses, &done, conditions);
                }
            }
        }
        let first_s = impulses[0].0;
        impulses.iter_mut().for_each(|own| own.0 -= first_s);
        Some(impulses)
    }

    fn impulses(self, mode: &Pole) -> ArrayVec<(f64, f64), 3> {
        let half_period_s = PI / mode.exponent.im;
        let fade = (-mode.exponent.re * half_period_s).exp();
        let first = 1.0 / (1.0 + fade);
        let second = first * fade;
        match self {
            Self::Zv => ArrayVec::from_iter([(0.0, first), (half_period_s, second)]),
            Self::Zvd => ArrayVec::from([
                (0.0, first * first),
                (half_period_s, 2.0 * first * second),
                (2.0 * half_period_s, second * second),
            ]),
        }
    }

    /// One step of Carathéodory's reduction: among one more impulse than there are conditions,
    /// some change of the weights alters no condition. It is followed until a weight is zero.
    fn drop_one(self, impulses: &mut Impulses, modes: &[Pole], conditions: usize) {
        // The conditions hold as of the last impulse, so the sign below never lets that one shrink.
        let end_s = impulses[impulses.len() - 1].0;
        let mut matrix = [[0.0; MAX_CONDITIONS + 1]; MAX_CONDITIONS];
        for (column, &(delay_s, _)) in impulses[..=conditions].iter().enumerate() {
            let mut entries = ArrayVec::<f64, MAX_CONDITIONS>::from_iter([1.0]);
            for mode in modes {
                let phasor = decay(mode.exponent, end_s - delay_s);
                entries.extend([phasor.re, phasor.im]);
                if self == Self::Zvd {
                    entries.extend([phasor.re, phasor.im].map(|part| part * delay_s / end_s));
                }
            }
            for (row, entry) in matrix.iter_mut().zip(entries) {
                row[column] = entry;
            }
        }
        let change = null_vector(&mut matrix[..conditions]);
        let sign = change[conditions].signum();
        let shrinking = (0..=conditions).filter(|&index| sign * change[index] < 0.0);
        let (dropped, length) = shrinking
            .map(|index| (index, impulses[index].1 / change[index].abs()))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or((0, 0.0));
        for (impulse, change) in impulses[..=conditions].iter_mut().zip(change) {
            impulse.1 = (impulse.1 + sign * length * change).max(0.0);
        }
        impulses.remove(dropped);
    }
}

/// A solution of `matrix·x = 0`, for one more column than rows, by Gaussian elimination with each
/// row's largest entry as its pivot.
fn null_vector(matrix: &mut [[f64; MAX_CONDITIONS + 1]]) -> [f64; MAX_CONDITIONS + 1] {
    let mut free: ArrayVec<usize, { MAX_CONDITIONS + 1 }> = (0..=matrix.len()).collect();
    let mut pivots = ArrayVec::<(usize, usize), MAX_CONDITIONS>::new();
    for index in 0..matrix.len() {
        let row = matrix[index];
        let largest = |a: &usize, b: &usize| row[free[*a]].abs().total_cmp(&row[free[*b]].abs());
        let slot = (0..free.len()).max_by(largest).unwrap_or(0);
        if !row[free[slot]].is_normal() {
            continue;
        }
        let column = free.swap_remove(slot);
        pivots.push((index, column));
        for below in &mut matrix[index + 1..] {
            let factor = std::mem::take(&mut below[column]) / row[column];
            free.iter().for_each(|&at| below[at] -= factor * row[at]);
        }
    }
    let mut solution = [0.0; MAX_CONDITIONS + 1];
    solution[free[0]] = 1.0;
    for &(index, column) in pivots.iter().rev() {
        let sum: f64 = matrix[index].iter().zip(solution).map(|(a, x)| a * x).sum();
        solution[column] = -sum / matrix[index][column];
    }
    solution
}
