//! Spectra, quantiles and linear regression.

use std::cell::RefCell;
use std::f64::consts::TAU;

use num_complex::Complex64;
use realfft::RealFftPlanner;

use crate::resonance::fit::basis::Basis;

/// Frequencies in radians per row with their power, for white noise its variance.
pub(super) fn spectrum(values: &[f64]) -> impl Iterator<Item = (f64, f64)> + use<> {
    let (count, padded) = (values.len() as f64, (2 * values.len()).next_power_of_two());
    thread_local! {
        /// Keeps the transforms, which take longer to set up than to run.
        static PLANNER: RefCell<RealFftPlanner<f64>> = RefCell::new(RealFftPlanner::new());
    }
    let transform = PLANNER.with_borrow_mut(|planner| planner.plan_fft_forward(padded));
    let (mut input, mut output) = (values.to_vec(), transform.make_output_vec());
    input.resize(padded, 0.0);
    if transform.process(&mut input, &mut output).is_err() {
        output.clear();
    }
    let line = move |(bin, value): (usize, Complex64)| {
        (TAU * bin as f64 / padded as f64, value.norm_sqr() / count)
    };
    output.into_iter().enumerate().map(line)
}

/// The value that this share of `values` lies below; 0 if there are none.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    match values.len() {
        0 => 0.0,
        count => {
            *values
                .select_nth_unstable_by((share * count as f64) as usize, f64::total_cmp)
                .1
        }
    }
}

/// The weights with which the columns best add up to `values`.
pub(super) fn regress(
    columns: impl IntoIterator<Item = Vec<f64>>,
    mut values: Vec<f64>,
) -> Vec<f64> {
    let mut basis = Basis::default();
    columns.into_iter().for_each(|column| basis.push(column));
    basis.weights(basis.remove_from(&mut values))
}

/// The slope of the line through `(weight, value)` in successive rows.
pub(super) fn slope(points: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let column = |entry: fn(usize, f64) -> f64| {
        let weighted =
            |(row, (weight, value)): (usize, (f64, f64))| weight.sqrt() * entry(row, value);
        points.clone().enumerate().map(weighted).collect()
    };
    regress(
        [column(|_, _| 1.0), column(|row, _| row as f64)],
        column(|_, value| value),
    )[1]
}
