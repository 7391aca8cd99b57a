//! Measures the state of modes whose responses are known, by a linear fit to a few periods.

use num_complex::Complex64;

use super::errors::{Leftover, white_noise};
use super::history::{Observation, cycles_at_rest, newest};
use super::mechanics::Response;
use super::setup::{Setup, Signal};
use super::window::{Sampling, Window, is_flat};
use crate::resonance::fit::basis::Basis;

/// The length of the fit: a knock can be measured this long after it.
const PERIODS: f64 = 2.5;
/// What each mode beyond two adds to that, so that its parameters find enough rows.
const PERIODS_PER_MODE: f64 = 0.75;

/// The observations that a fit of this many modes takes.
pub(super) fn cycles_for_modes(sampling: &Sampling, modes: usize) -> usize {
    sampling.cycles_for_periods(PERIODS + PERIODS_PER_MODE * modes.saturating_sub(2) as f64)
}

/// One mode at the newest observation. The state is that of [`Response`], in m/s.
#[derive(Clone, Copy, Debug)]
pub(super) struct ModeState {
    pub state: Complex64,
    /// Three standard deviations of noise, and twice what the misfit can hide.
    pub error: f64,
}

/// The signal less the forced response, fitted as free ringing of each mode.
pub(super) struct StateFit<'a> {
    window: Window<'a>,
    modes: &'a [Response],
    /// The signal for a unit of each mode's state.
    gains: Vec<Complex64>,
    /// The state that the input alone gives each mode.
    forced: Vec<Complex64>,
    rows: Vec<f64>,
    /// The background, and after it two columns for each mode.
    basis: Basis,
    background_columns: usize,
    /// How far the input deflects the base.
    pub deflection_m: f64,
}

impl<'a> StateFit<'a> {
    /// `input` is the position that `modes` respond to, and `tail_per_s` the decay of a real pole
    /// that it drives too. `None` if the signal is missing.
    pub fn new(
        setup: &Setup,
        window: Window<'a>,
        signal: Signal,
        input: fn(&Observation) -> f64,
        modes: &'a [Response],
        tail_per_s: Option<f64>,
    ) -> Option<Self> {
        let sampling = window.sampling;
        let mut values = window.readings(signal)?;
        let path = window.values(input);
        let gains: Vec<_> = modes.iter().map(|mode| mode.gain(setup, signal)).collect();
        let mut subtract_forced = |(mode, gain): (&Response, &Complex64)| {
            let mut values = values[1..].iter_mut();
            simulate(mode, &path, sampling.cycle_s, |state| {
                values
                    .next()
                    .into_iter()
                    .for_each(|value| *value -= (gain * state).re);
            })
        };
        let forced = modes.iter().zip(&gains).map(&mut subtract_forced).collect();

        let motion = window.motion(input);
        let mut background = window.background(&motion);
        if let Some(decay_per_s) = tail_per_s.filter(|_| !is_flat(&path)) {
            let step = (-decay_per_s * sampling.row_s).exp();
            let filtered = motion.acceleration().iter().scan(0.0, |tail, input| {
                *tail = *tail * step + input;
                Some(*tail)
            });
            background.push(filtered.collect());
            background.push((0..window.rows).map(|row| step.powi(row as i32)).collect());
        }
        let mut fit = Self {
            rows: window.decimate(&values),
            basis: Basis::default(),
            background_columns: background.len(),
            deflection_m: motion.deflection_m(&sampling.guess),
            window,
            modes,
            gains,
            forced,
        };
        background
            .into_iter()
            .for_each(|column| fit.basis.push(column));
        fit.add_free_ringing(|_| 1.0);
        Some(fit)
    }

    /// Adds two columns for each mode: its ringing, times `envelope` of the time from the middle.
    fn add_free_ringing(&mut self, envelope: impl Fn(f64) -> f64) {
        let (rows, row_s) = (self.window.rows, self.window.sampling.row_s);
        for mode in self.modes {
            let step = (mode.pole * row_s).exp();
            let ringing = std::iter::successors(Some(Complex64::ONE), |state| Some(state * step));
            let shaped = (0..rows).zip(ringing).map(|(row, state)| {
                let value = state * envelope((row as f64 - rows as f64 / 2.0) * row_s);
                (value.re, -value.im)
            });
            let (real, imaginary) = shaped.unzip();
            self.basis.push(real);
            self.basis.push(imaginary);
        }
    }

    /// For each mode, the weight of its columns from `first_column` on as a state at the newest
    /// observation, with its leverage. Also what the fit leaves over.
    fn solve(&self, first_column: usize) -> (Vec<(Complex64, f64)>, Leftover) {
        let sampling = self.window.sampling;
        let mut residual = self.rows.clone();
        let weights = self.basis.weights(self.basis.remove_from(&mut residual));
        let leverage = |column: usize| {
            let mut gradient = vec![0.0; column + 1];
            gradient[column] = 1.0;
            self.basis.leverage(&gradient)
        };
        let state = |(index, mode): (usize, &Response)| {
            let column = first_column + 2 * index;
            let passed = sampling.decimator.gain(mode.pole * sampling.row_s);
            let scale = (mode.pole * self.window.span_s()).exp() / (self.gains[index] * passed);
            let weight = Complex64::new(weights[column], weights[column + 1]);
            (
                weight * scale,
                leverage(column).max(leverage(column + 1)) * scale.norm(),
            )
        };
        let spare_rows = self
            .window
            .rows
            .saturating_sub(self.basis.vectors().count());
        (
            self.modes.iter().enumerate().map(state).collect(),
            Leftover::of(&residual, spare_rows, &sampling.decimator),
        )
    }

    /// The modes' states, and the amplitude of what else is in the signal beyond noise.
    pub fn states(&self) -> (Vec<ModeState>, f64) {
        let (free, leftover) = self.solve(self.background_columns);
        let state = |((free, leverage), forced): ((Complex64, f64), &Complex64)| ModeState {
            state: free + forced,
            error: (3.0 * leftover.noise + 2.0 * leftover.misfit) * leverage,
        };
        let unmodelled = leftover.misfit * (2.0 / self.window.rows as f64).sqrt();
        (
            free.into_iter().zip(&self.forced).map(state).collect(),
            unmodelled,
        )
    }

    /// For each mode, how much of its state can be a steady hum, judged by how it fades.
    ///
    /// Against ringing that fades at `δ`, a hum `h` grows by at least `δ·h` a second.
    pub fn hum_bounds(mut self) -> Vec<f64> {
        self.add_free_ringing(|t_s| t_s);
        let (growths, leftover) = self.solve(self.background_columns + 2 * self.modes.len());
        let bound = |((growth, leverage), mode): ((Complex64, f64), &Response)| {
            (growth.norm() + 2.0 * leftover.noise * leverage) / (-mode.pole.re).max(0.0)
        };
        growths.into_iter().zip(self.modes).map(bound).collect()
    }
}

/// The amplitude with which the base would ring on if the slider stood still from the newest
/// observation: the sum over `modes`, and whatever else the signal shows at rest. `None` if the
/// error could decide whether that is within the tolerance, or is large against it.
pub(super) fn residual_m(
    setup: &Setup,
    sampling: &Sampling,
    observations: &[Observation],
    modes: &[Response],
) -> Option<f64> {
    let cycles = cycles_for_modes(sampling, modes.len());
    let window = Window::new(sampling, newest(observations, cycles))
        .filter(|window| window.observations.len() == cycles)?;
    let is_at_rest = cycles_at_rest(window.observations) == cycles;
    // A servo that yields to the ringing puts the same oscillation into the slider's acceleration,
    // which the force's background would then absorb.
    let input: fn(&Observation) -> f64 = match sampling.signal {
        Signal::Force => |o| o.target_m,
        _ => |o| o.position_m,
    };
    let [.., before, last] = window.observations else {
        return None;
    };
    let velocity = (input(last) - input(before)) / setup.cycle_s;
    let (states, unmodelled) =
        StateFit::new(setup, window, sampling.signal, input, modes, None)?.states();

    let (mut residual_m, mut variance) = (0.0, 0.0);
    for (mode, measured) in modes.iter().zip(states) {
        let gain = mode.displacement_gain().norm();
        residual_m += gain * (measured.state - velocity).norm();
        variance += (gain * measured.error).powi(2);
    }
    let unmodelled_m = unmodelled / setup.per_metre(sampling.signal, modes.first()?.pole).norm();
    if is_at_rest && unmodelled_m > setup.tolerance_m && sampling.signal == Signal::Displacement {
        // With no input, all of it is vibration, whichever mode it belongs to.
        let readings = window.readings(sampling.signal)?;
        let recent = &readings[readings
            .len()
            .saturating_sub(sampling.cycles_per_period() as usize)..];
        return smooth_amplitude(recent, unmodelled_m);
    }
    let error_m = variance.sqrt();
    (error_m < (setup.tolerance_m / 2.0).max(residual_m / 3.0)).then_some(residual_m)
}

/// Whether these responses explain the signal to within half the tolerance, as far as the
/// observations go.
pub(super) fn explains(
    setup: &Setup,
    sampling: &Sampling,
    observations: &[Observation],
    modes: &[Response],
) -> bool {
    let window = Window::new(sampling, observations);
    let fit = window.and_then(|window| {
        StateFit::new(
            setup,
            window,
            sampling.signal,
            |o| o.position_m,
            modes,
            None,
        )
    });
    fit.zip(modes.first()).is_none_or(|(fit, first)| {
        fit.states().1
            < setup.per_metre(sampling.signal, first.pole).norm() * setup.tolerance_m / 2.0
    })
}

/// Half the range of some readings, unless noise or spikes could have made it.
fn smooth_amplitude(readings: &[f64], unmodelled: f64) -> Option<f64> {
    let greatest = readings.iter().copied().reduce(f64::max)?;
    let least = readings.iter().copied().reduce(f64::min)?;
    (white_noise(readings) < unmodelled / 10.0).then_some((greatest - least) / 2.0)
}

/// Like [`residual_m`], but by the encoder alone: what these observations did to a still base.
pub(super) fn simulated_residual_m(
    setup: &Setup,
    observations: &[Observation],
    modes: &[Response],
) -> f64 {
    let mut path: Vec<f64> = observations.iter().map(|o| o.position_m).collect();
    // The slider stands still before and after.
    let ends = (path.first().copied(), path.last().copied());
    path.splice(..0, ends.0);
    path.extend(ends.1);
    let amplitude = |mode: &Response| {
        let state = simulate(mode, &path, setup.cycle_s, |_| {});
        state.norm() * mode.share(&modes[0]).abs() * setup.mass_ratio() / mode.pole.im
    };
    modes.iter().map(amplitude).sum()
}

/// Drives a mode along a path of one position for each cycle. `visit` gets its state at each but
/// the first and the last, and the result is its state on reaching the last.
fn simulate(
    mode: &Response,
    path: &[f64],
    cycle_s: f64,
    mut visit: impl FnMut(Complex64),
) -> Complex64 {
    let step = (mode.pole * cycle_s).exp();
    path.windows(3).fold(Complex64::ZERO, |state, z| {
        let state = state + (z[0] - 2.0 * z[1] + z[2]) / cycle_s;
        visit(state);
        state * step
    })
}
