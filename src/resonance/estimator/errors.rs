//! How far a fitted pole can be from the truth, given what the fit leaves unexplained.

use num_complex::Complex64;

use crate::resonance::fit::basis::{Basis, dot, energy};
use crate::resonance::fit::decimator::Decimator;
use crate::resonance::fit::modal::{Fit, FittedMode};

/// What a fit leaves over, split by whether it would average out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leftover {
    /// The standard deviation of white rows that would disturb a slow mode as much.
    pub(super) noise: f64,
    /// The root of the energy that is too smooth to be white noise.
    pub(super) misfit: f64,
}

/// How far one knock, at whatever time the residual allows, can have moved a pole, per row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct KnockError {
    /// From a knock that shows in the residual.
    pub(super) seen: f64,
    /// From one that the noise would hide.
    pub(super) hidden: f64,
}

impl Leftover {
    /// Splits the residual of rows that `decimator` made into noise and misfit.
    pub(super) fn of(residual: &[f64], spare_rows: usize, decimator: &Decimator) -> Self {
        let (cost, spare) = (energy(residual), spare_rows.max(1) as f64);
        let [own, next, second] = [0, 1, 2].map(|lag| decimator.covariance(lag));
        // Second differences keep white noise and all but lose what is smooth.
        let bends = residual
            .windows(3)
            .map(|row| dot(row, &[1.0, -2.0, 1.0]).powi(2));
        let white = bends.sum::<f64>() * own / (6.0 * own - 8.0 * next + 2.0 * second);
        let by_chance = 1.0 + 4.0 / spare.sqrt();
        Self {
            noise: (cost / spare * (own + 2.0 * (next + second)) / own).sqrt(),
            misfit: (cost - white * by_chance).max(0.0).sqrt(),
        }
    }
}

/// The standard deviation of the white noise in a signal's readings.
pub(super) fn white_noise(readings: &[f64]) -> f64 {
    // A fourth difference multiplies white variance by 70, and all but removes the motion.
    let differences = readings
        .windows(5)
        .map(|five| dot(five, &[1.0, -4.0, 6.0, -4.0, 1.0]).powi(2));
    (differences.sum::<f64>() / (70.0 * readings.len() as f64)).sqrt()
}

impl Fit<'_> {
    /// Tries a knock in every row. During a move, a knock leaves much the same ringing as a wrong
    /// pole does, so the fit can swallow most of it and the residual understates the harm.
    pub(super) fn knock_error(&self, index: usize, noise: f64) -> KnockError {
        let mode = self.modes[index];
        let others = self.other_slopes(index);
        let mut own = Basis::default();
        for slope in self.slopes_of(mode) {
            own.push_beside(&[&others], slope);
        }
        let step = mode.pole.exp();
        let overlaps = |vector: &[f64]| overlaps_with_knocks(vector, step);

        // For each knock, the energy that no parameter can imitate.
        let ringing = FittedMode {
            start: Complex64::ONE,
            ..mode
        }
        .states(self.residual.iter().map(|_| 0.0));
        let mut sum = 0.0;
        let mut visible: Vec<f64> = ringing
            .map(|state| {
                sum += state.im * state.im;
                sum
            })
            .collect();
        for vector in self.span().chain(others.vectors()).chain(own.vectors()) {
            for (left, overlap) in visible.iter_mut().zip(overlaps(vector)) {
                *left -= overlap * overlap;
            }
        }

        // For each knock, its size in standard deviations and the pole's shift by one of them.
        let on_own: Vec<_> = own.vectors().map(overlaps).collect();
        let on_residual = overlaps(&self.residual);
        let knocks: Vec<(f64, f64)> = (0..visible.len())
            .filter(|&age| visible[age] > 1e-9 && on_own.len() == 2)
            .map(|age| {
                let shift = own.weights(vec![on_own[0][age], on_own[1][age]]);
                let root = visible[age].sqrt();
                (
                    on_residual[age].abs() / (root * noise),
                    energy(&shift).sqrt() * noise / root,
                )
            })
            .collect();
        let likeliest = knocks.iter().map(|knock| knock.0).fold(0.0, f64::max);
        let plausible = knocks
            .iter()
            .filter(|(size, _)| size * size + 9.0 > likeliest * likeliest);
        plausible.fold(KnockError::default(), |worst, (size, shift)| KnockError {
            seen: worst
                .seen
                .max(if likeliest > 4.0 { size * shift } else { 0.0 }),
            hidden: worst.hidden.max((size + 2.0) * shift),
        })
    }
}

/// The scalar products of `vector` with the ringing `Im stepᵏ` that starts in its last row, in the
/// one before, and so on. Horner's rule gives all of them in one pass.
fn overlaps_with_knocks(vector: &[f64], step: Complex64) -> Vec<f64> {
    let mut sum = Complex64::ZERO;
    vector
        .iter()
        .rev()
        .map(|value| {
            sum = sum * step + value;
            sum.im
        })
        .collect()
}
