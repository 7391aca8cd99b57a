//! A mode whose frequency and decay change as its amplitude falls.
//!
//! Its state is `exp(s·t + c₁·u + c₂·u² + c₃·u³ + c₄·t²)`, where `u = 1 − exp(−δ·t)` is the share
//! of the amplitude that is lost, and the `c` are complex. That follows a spring that softens or hardens,
//! air drag and dry friction closely.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::statistics::{regress, slope};
use crate::resonance::fit::basis::Basis;
use crate::resonance::fit::modal::{Fit, FittedMode};

/// The number of `c`.
pub(super) const TERMS: usize = 4;
/// A ringing must last so many periods before it has faded, or its pole cannot be followed.
const LEAST_PERIODS: f64 = 4.0;
/// Below this share of the first amplitude, the data say little of the pole.
const FADED: f64 = 0.15;
/// A frequency that strays further from its mean, as a share of it, is not that of one mode.
const MOST_SHIFT: f64 = 0.12;

/// How the pole of a modulated mode varies.
#[derive(Clone, Copy, Debug)]
pub(super) struct Variation {
    /// The slopes of the logarithm of the amplitude, and of the phase.
    pub(super) mean: Complex64,
    /// The standard deviation of the decay, and half the range of the frequency.
    pub(super) spread: Complex64,
    /// The pole at the start, and where the ringing has faded.
    pub(super) ends: [Complex64; 2],
    /// The time from the one to the other.
    pub(super) duration: f64,
}

impl Variation {
    /// That of a mode with a modulation.
    pub(super) fn of(fit: &Fit, mode: FittedMode) -> Option<Self> {
        let factors = fit.modulation_at(mode.pole)?;
        let first = fit.states_of(mode).next()?.norm();
        let sizes: Vec<f64> = fit
            .states_of(mode)
            .map(|state| state.norm() / first)
            .collect();
        let poles: Vec<_> = factors
            .windows(2)
            .map(|w| mode.pole + (w[1] / w[0]).ln())
            .collect();
        let phases = poles.iter().scan(0.0, |phase, pole| {
            Some(std::mem::replace(phase, *phase + pole.im))
        });
        // With these weights, both come close to a least-squares fit of one damped sine.
        let mean = Complex64::new(
            slope(
                sizes
                    .iter()
                    .take_while(|&&size| size > 0.03)
                    .map(|&size| (size, size.ln())),
            ),
            slope(sizes.iter().map(|size| size * size).zip(phases)),
        );
        let poles = &poles[..sizes[1..].iter().take_while(|&&size| size > FADED).count()];
        let weighted = |value: &dyn Fn(Complex64) -> f64| {
            poles
                .iter()
                .zip(&sizes)
                .map(|(&pole, size)| size * size * value(pole))
                .sum::<f64>()
        };
        let variance = weighted(&|pole| (pole.re - mean.re).powi(2)) / weighted(&|_| 1.0);
        let frequency = |pick| poles.iter().map(|pole| pole.im).fold(mean.im, pick);
        let range = frequency(f64::max as fn(f64, f64) -> f64) - frequency(f64::min);
        // At the very ends, a polynomial is least sure.
        let part = poles.len() / 5 + 1;
        let average = |poles: &[Complex64]| poles.iter().sum::<Complex64>() / poles.len() as f64;
        Some(Self {
            mean,
            spread: Complex64::new(variance.sqrt(), range / 2.0),
            ends: [poles.chunks(part).next()?, poles.rchunks(part).next()?].map(average),
            duration: poles.len() as f64,
        })
    }

    /// The same for samples, of which `stride` make a row.
    pub(super) fn per_sample(self, stride: f64) -> Self {
        Self {
            mean: self.mean / stride,
            spread: self.spread / stride,
            ends: self.ends.map(|pole| pole / stride),
            duration: self.duration * stride,
        }
    }

    /// Whether it is large enough to matter to a plan.
    pub(super) fn is_notable(&self) -> bool {
        self.spread.im > 3e-4 * self.mean.im || self.decay_varies()
    }

    pub(super) fn decay_varies(&self) -> bool {
        self.spread.re > -0.1 * self.mean.re
    }
}

/// Whether a change of this pole could be followed in so many rows.
pub(super) fn lasts_long_enough(pole: Complex64, rows: f64) -> bool {
    (FADED.ln() / pole.re).abs().min(rows) * pole.im >= LEAST_PERIODS * TAU
}

/// The fit in which the mode at `index` has the best modulation, if that is one of a free decay.
pub(super) fn modulated<'a>(fit: &Fit<'a>, index: usize) -> Option<Fit<'a>> {
    let pole = fit.modes[index].pole;
    let rows = fit.residual.len();
    if !lasts_long_enough(pole, rows as f64) {
        return None;
    }
    let terms = terms(-pole.re, rows);
    let linear = fit.with_mode(index, pole, None);
    let guess =
        demodulated(fit, index, &terms).map(|weights| shifted(&linear, index, &terms, &weights));
    let mut best = [Some(linear), guess]
        .into_iter()
        .flatten()
        .min_by(|a, b| a.cost().total_cmp(&b.cost()))?;
    for _ in 0..12 {
        let step = gauss_newton_step(&best, index, &terms);
        let mut shortened = [1.0, 0.3, 0.1].into_iter().map(|share| {
            let weights: Vec<_> = step.iter().map(|weight| weight * share).collect();
            shifted(&best, index, &terms, &weights)
        });
        let Some(next) = shortened.find(|next| next.cost() < best.cost()) else {
            break;
        };
        let gained_rows = (best.cost() / next.cost() - 1.0) * next.spare_rows() as f64;
        let is_done = gained_rows < 0.5 || next.cost() > 0.999 * best.cost() && gained_rows < 50.0;
        best = next;
        if is_done {
            break;
        }
    }
    is_free_decay(&best, best.modes[index]).then(|| best.refined())
}

/// The row's number, and the terms of the `c`. Each is made orthogonal to a constant and to those
/// before it, where the ringing is strong, so that the pole stays near its mean.
fn terms(decay: f64, rows: usize) -> Vec<Vec<f64>> {
    let rate = decay.max(1.0 / rows as f64);
    let left: Vec<f64> = (0..rows).map(|row| (-rate * row as f64).exp()).collect();
    let weight = |row: usize| left[row].max(0.01);
    let mut basis = Basis::default();
    basis.push((0..rows).map(weight).collect());
    basis.push((0..rows).map(|row| weight(row) * row as f64).collect());
    basis.push(
        (0..rows)
            .map(|row| weight(row) * (row as f64).powi(2))
            .collect(),
    );
    for power in 1..TERMS as i32 {
        basis.push(
            (0..rows)
                .map(|row| weight(row) * (1.0 - left[row]).powi(power))
                .collect(),
        );
    }
    let unweighted = |vector: &[f64]| (0..rows).map(|row| vector[row] / weight(row)).collect();
    let row_numbers = (0..rows).map(|row| row as f64).collect();
    [row_numbers]
        .into_iter()
        .chain(basis.vectors().skip(2).map(unweighted))
        .collect()
}

/// The fit with the terms, in these weights, added to the exponent of the mode at `index`.
fn shifted<'a>(fit: &Fit<'a>, index: usize, terms: &[Vec<f64>], weights: &[Complex64]) -> Fit<'a> {
    let (pole, rows) = (fit.modes[index].pole, fit.residual.len());
    let present = fit.modulation_at(pole);
    let factor = |row: usize| {
        let added: Complex64 = terms
            .iter()
            .zip(weights)
            .skip(1)
            .map(|(term, weight)| weight * term[row])
            .sum();
        let factor = Complex64::new(added.re.clamp(-15.0, 15.0), added.im).exp();
        present.map_or(factor, |present| present[row] * factor)
    };
    let mut pole = pole + weights[0];
    pole.re = pole.re.clamp(-2.0, 5.0 / rows as f64);
    fit.with_mode(index, pole, Some((0..rows).map(factor).collect()))
}

/// Weights from the amplitude and the unwrapped phase in short blocks. A descent alone would lose
/// its way where the phase drifts by whole turns.
fn demodulated(fit: &Fit, index: usize, terms: &[Vec<f64>]) -> Option<Vec<Complex64>> {
    let (mode, rows) = (fit.modes[index], fit.residual.len());
    let period = TAU / mode.pole.im;
    let length = ((rows as f64 / 128.0 / period).ceil().max(2.0) * period).round() as usize;
    let carrier = FittedMode {
        pole: Complex64::new(0.0, -mode.pole.im),
        start: Complex64::ONE,
        ..mode
    };
    let own = fit
        .states_of(mode)
        .zip(&fit.residual)
        .map(|(state, left)| state.re + left);
    let mixed: Vec<_> = carrier
        .states(std::iter::repeat(0.0))
        .zip(own)
        .map(|(c, value)| c * value)
        .collect();
    let mut blocks: Vec<Complex64> = mixed
        .chunks_exact(length)
        .map(|block| block.iter().sum())
        .collect();
    let faded = 0.05 * blocks.first()?.norm();
    blocks.truncate(
        blocks
            .iter()
            .take_while(|block| block.norm() > faded)
            .count(),
    );
    if blocks.len() < TERMS + 3 {
        return None;
    }
    let mut phases = vec![0.0];
    for pair in blocks.windows(2) {
        phases.push(phases[phases.len() - 1] + (pair[1] / pair[0]).arg());
    }
    let weighted = |value: &dyn Fn(usize) -> f64| -> Vec<f64> {
        (0..blocks.len())
            .map(|block| blocks[block].norm() * value(block))
            .collect()
    };
    let weights_for = |value: &dyn Fn(usize) -> f64| {
        let columns = terms
            .iter()
            .map(|term| weighted(&|block| term[block * length + length / 2]));
        regress(columns.chain([weighted(&|_| 1.0)]), weighted(value))
    };
    let real =
        weights_for(&|block| blocks[block].norm().ln() - mode.pole.re * (block * length) as f64);
    let imaginary = weights_for(&|block| phases[block]);
    Some(
        real.into_iter()
            .zip(imaginary)
            .map(|(re, im)| Complex64::new(re, im))
            .collect(),
    )
}

/// The weights that would remove most of the misfit, were it linear in them.
fn gauss_newton_step(fit: &Fit, index: usize, terms: &[Vec<f64>]) -> Vec<Complex64> {
    let states: Vec<_> = fit.states_of(fit.modes[index]).collect();

    let columns = terms.iter().flat_map(|term| {
        // Re(w·v) = Re w·Re v − Im w·Im v.
        fit.unexplained_parts(states.iter().zip(term).map(|(v, t)| v.conj() * t))
    });
    let weights = regress(columns, fit.residual.clone());
    weights
        .chunks_exact(2)
        .map(|pair| Complex64::new(pair[0], pair[1]))
        .collect()
}

/// Whether the amplitude never grows much, as it does in a beat, and the frequency stays near.
fn is_free_decay(fit: &Fit, mode: FittedMode) -> bool {
    let mut sizes = fit.states_of(mode).map(Complex64::norm);
    let first = sizes.next().unwrap_or_default();
    let mut least = first;
    let only_falls = sizes.all(|size| {
        least = least.min(size);
        size <= least + 0.1 * first
    });
    only_falls && Variation::of(fit, mode).is_some_and(|v| v.spread.im < MOST_SHIFT * v.mean.im)
}
