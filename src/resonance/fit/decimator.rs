//! Reduces fast samples to the few rows a period that a fit needs.

use num_complex::Complex64;

use super::basis::dot;

/// Three moving averages in a row, each one stride long, of which every stride-th value is kept.
///
/// Filtering moves no pole, and a filter applied to input and output alike leaves the relation
/// between them as it was. So decimation costs no accuracy, and next to no information.
#[derive(Clone, Debug)]
pub struct Decimator {
    stride: usize,
    taps: Vec<f64>,
}

impl Decimator {
    /// The decimator that makes one row of every `stride` samples.
    pub fn new(stride: usize) -> Self {
        let stride = stride.max(1);
        // The ways in which three numbers below `stride` add up to `sum`, by inclusion–exclusion.
        let unbounded = |sum: usize, over: usize| {
            let rest = sum.checked_sub(over * stride);
            rest.map_or(0.0, |rest| (rest + 1) as f64 * (rest + 2) as f64 / 2.0)
        };
        let ways = |sum| unbounded(sum, 0) - 3.0 * unbounded(sum, 1) + 3.0 * unbounded(sum, 2);
        let all = (stride as f64).powi(3);
        let taps = (0..3 * stride - 2).map(|sum| ways(sum) / all).collect();
        Self { stride, taps }
    }

    /// Samples from one row to the next.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Samples that go into one row.
    pub fn width(&self) -> usize {
        self.taps.len()
    }

    /// The rows; the first is made of the first [`Self::width`] samples.
    pub fn decimate(&self, samples: &[f64]) -> Vec<f64> {
        let windows = samples.windows(self.width()).step_by(self.stride);
        windows.map(|window| dot(window, &self.taps)).collect()
    }

    /// The covariance of rows that lie `lag` apart, for white samples of unit variance.
    pub fn covariance(&self, lag: usize) -> f64 {
        let shifted = self.taps.iter().skip(lag * self.stride);
        shifted.zip(&self.taps).map(|(a, b)| a * b).sum()
    }

    /// The factor by which an oscillation with this pole, per row, comes through.
    pub fn gain(&self, pole: Complex64) -> f64 {
        let stride = self.stride as f64;
        let one_average = (pole / 2.0).sinh() / (pole / (2.0 * stride)).sinh() / stride;
        one_average.norm().powi(3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sine_comes_through_with_the_stated_gain_and_delay() {
        for stride in [1, 2, 7] {
            let decimator = Decimator::new(stride);
            let wave = |sample: f64| (0.4 * sample / stride as f64).sin();
            let samples: Vec<f64> = (0..100).map(|n| wave(n.into())).collect();
            let gain = decimator.gain(Complex64::new(0.0, 0.4));
            for (row, value) in decimator.decimate(&samples).into_iter().enumerate() {
                let centre = (row * stride) as f64 + (decimator.width() - 1) as f64 / 2.0;
                assert!((value - gain * wave(centre)).abs() < 1e-12);
            }
        }
    }
}
