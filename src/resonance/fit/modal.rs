//! Fits a signal as a sum of modes, each ringing freely and driven by an input.
//!
//! A mode with pole `s = −δ + iω`, per row, adds `Re v[n]` to the signal, where
//! `v[n] = exp(s)·v[n−1] + gain·input[n]`. That recursion has the pole exactly, however coarse the
//! rows are. The complex gain absorbs the masses and the sensor's scale, sign and delay. Only the
//! poles enter nonlinearly, so the rest is solved for at each step (variable projection, with
//! Kaufman's Jacobian).

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{DMatrix, DVector, Dyn, storage::Owned};
use num_complex::Complex64;

use super::basis::{Basis, dot, energy};

/// Evaluations that one refinement may take, for each parameter.
const EVALUATIONS_PER_PARAMETER: usize = 6;
/// Modes closer than this ratio of frequencies would only share out one mode's misfit.
const LEAST_SEPARATION: f64 = 1.3;

/// A signal, and what is known to be in it beside the modes.
#[derive(Debug)]
pub struct Regression {
    /// The signal without its background.
    signal: Vec<f64>,
    background: Basis,
    input: Option<Vec<f64>>,
    /// Rows that do not count.
    ignored: Vec<usize>,
}

/// One fitted mode.
#[derive(Clone, Copy, Debug)]
pub struct FittedMode {
    /// `−δ + iω`, per row.
    pub pole: Complex64,
    /// The state in the first row, before the input acts.
    pub start: Complex64,
    pub gain: Complex64,
}

/// A factor on a mode's state in each row, which varies its amplitude and phase slowly.
pub type Modulation = Arc<[Complex64]>;

/// The best fit with given poles.
#[derive(Clone, Debug)]
pub struct Fit<'a> {
    regression: &'a Regression,
    basis: Basis,
    /// For each mode; the list may end early.
    modulations: Vec<Option<Modulation>>,
    pub modes: Vec<FittedMode>,
    pub residual: Vec<f64>,
}

impl FittedMode {
    /// The state `v` in each row of `input`.
    pub fn states(self, input: impl Iterator<Item = f64>) -> impl Iterator<Item = Complex64> {
        let step = self.pole.exp();
        input.scan(self.start, move |carried, input| {
            let state = *carried + self.gain * input;
            *carried = flushed(state * step);
            Some(state)
        })
    }
}

/// Subnormal numbers, which every long decay reaches, are a hundred times slower to work with.
fn flushed(value: Complex64) -> Complex64 {
    if value.l1_norm() < 1e-100 {
        Complex64::ZERO
    } else {
        value
    }
}

fn modulated(
    states: impl Iterator<Item = Complex64>,
    modulation: Option<&Modulation>,
) -> impl Iterator<Item = Complex64> {
    let modulate = move |(row, state)| modulation.map_or(state, |factors| state * factors[row]);
    states.enumerate().map(modulate)
}

impl Regression {
    /// A signal that holds an unknown amount of each `background` column.
    pub fn new(
        signal: Vec<f64>,
        background: Vec<Vec<f64>>,
        input: Option<Vec<f64>>,
        ignored: Vec<usize>,
    ) -> Self {
        let mut regression = Self {
            signal: Vec::new(),
            background: Basis::default(),
            input,
            ignored,
        };
        for column in background {
            regression.background.push(regression.masked(column));
        }
        let mut signal = regression.masked(signal);
        regression.background.remove_from(&mut signal);
        Self {
            signal,
            ..regression
        }
    }

    /// The best fit with exactly these poles.
    pub fn fit(&self, poles: &[Complex64]) -> Fit<'_> {
        self.fit_modulated(poles, Vec::new())
    }

    fn fit_modulated(&self, poles: &[Complex64], modulations: Vec<Option<Modulation>>) -> Fit<'_> {
        let mut basis = Basis::default();
        for (index, &pole) in poles.iter().enumerate() {
            for column in self.columns(pole, modulations.get(index).and_then(Option::as_ref)) {
                basis.push_beside(&[&self.background], column);
            }
        }
        let mut residual = self.signal.clone();
        let mut weights = basis.weights(basis.remove_from(&mut residual)).into_iter();
        // Re(c·v) = Re c·Re v − Im c·Im v.
        let mut next = || {
            Complex64::new(
                weights.next().unwrap_or(0.0),
                -weights.next().unwrap_or(0.0),
            )
        };
        let mode = |&pole| FittedMode {
            pole,
            start: next(),
            gain: self.input.as_ref().map_or(Complex64::ZERO, |_| next()),
        };
        Fit {
            regression: self,
            modes: poles.iter().map(mode).collect(),
            basis,
            modulations,
            residual,
        }
    }

    /// Real and imaginary parts of the free and, with an input, the forced response.
    fn columns(
        &self,
        pole: Complex64,
        modulation: Option<&Modulation>,
    ) -> impl Iterator<Item = Vec<f64>> {
        let (zero, one) = (Complex64::ZERO, Complex64::ONE);
        let forced = self.input.as_ref().map(|_| (zero, one));
        let responses = [(one, zero)].into_iter().chain(forced);
        responses.flat_map(move |(start, gain)| {
            self.parts(modulated(
                self.states(FittedMode { pole, start, gain }),
                modulation,
            ))
        })
    }

    fn states(&self, mode: FittedMode) -> impl Iterator<Item = Complex64> {
        let input = self.input.as_deref().unwrap_or_default();
        mode.states((0..self.signal.len()).map(|row| input.get(row).copied().unwrap_or(0.0)))
    }

    fn parts(&self, values: impl Iterator<Item = Complex64>) -> [Vec<f64>; 2] {
        let rows = self.signal.len();
        let (mut real, mut imaginary) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        for value in values {
            real.push(value.re);
            imaginary.push(value.im);
        }
        [self.masked(real), self.masked(imaginary)]
    }

    fn masked(&self, mut column: Vec<f64>) -> Vec<f64> {
        for &row in &self.ignored {
            column[row] = 0.0;
        }
        column
    }
}

impl Fit<'_> {
    /// The sum of the misfit's squares.
    pub fn cost(&self) -> f64 {
        energy(&self.residual)
    }

    /// The poles, per row.
    pub fn poles(&self) -> Vec<Complex64> {
        self.modes.iter().map(|mode| mode.pole).collect()
    }

    /// The modulation of the mode with this pole.
    pub fn modulation_at(&self, pole: Complex64) -> Option<&Modulation> {
        let index = self.modes.iter().position(|mode| mode.pole == pole)?;
        self.modulations.get(index)?.as_ref()
    }

    /// The fit with another pole and modulation for the mode at `index`.
    pub fn with_mode(&self, index: usize, pole: Complex64, modulation: Option<Modulation>) -> Self {
        let (mut poles, mut modulations) = (self.poles(), self.modulations.clone());
        modulations.resize(poles.len(), None);
        (poles[index], modulations[index]) = (pole, modulation);
        self.regression.fit_modulated(&poles, modulations)
    }

    /// A mode's state in each row, with its modulation.
    pub fn states_of(&self, mode: FittedMode) -> impl Iterator<Item = Complex64> {
        modulated(self.regression.states(mode), self.modulation_at(mode.pole))
    }

    /// The real and the imaginary part of `values`, without all that is fitted linearly.
    pub fn unexplained_parts(&self, values: impl Iterator<Item = Complex64>) -> [Vec<f64>; 2] {
        let mut parts = self.regression.parts(values);
        for part in &mut parts {
            self.regression.background.remove_from(part);
            self.basis.remove_from(part);
        }
        parts
    }

    /// Rows beyond those that the parameters use up.
    pub fn spare_rows(&self) -> usize {
        let parameters = self.span().count() + 2 * self.modes.len();
        let rows = self.residual.len() - self.regression.ignored.len();
        rows.saturating_sub(parameters)
    }

    /// Moves the poles to the nearest minimum of the cost.
    pub fn refined(self) -> Self {
        if self.modes.is_empty() || self.spare_rows() == 0 || !self.cost().is_normal() {
            return self;
        }
        // A step that gains a twentieth of one row's noise no longer matters.
        let negligible = 0.05 / self.spare_rows() as f64;
        let solver = LevenbergMarquardt::new().with_ftol(negligible);
        solver
            .with_patience(EVALUATIONS_PER_PARAMETER)
            .minimize(self)
            .0
    }

    /// Whether every mode could be a real one or a hum: none is heavily damped, and none grows
    /// much. Without these bounds the modes could fit a knock or a sensor's fault.
    pub fn is_ringing(&self) -> bool {
        let rows = self.residual.len() as f64;
        self.modes.iter().all(|mode| {
            (-0.25 * mode.pole.im..0.5 / rows).contains(&mode.pole.re) && mode.pole.im * rows > TAU
        })
    }

    /// Whether `holds` for the poles of every two modes.
    pub fn all_pairs(&self, holds: impl Fn(Complex64, Complex64) -> bool) -> bool {
        let modes = &self.modes;
        (0..modes.len()).all(|n| modes[..n].iter().all(|m| holds(m.pole, modes[n].pole)))
    }

    /// The refined fit with the most promising of `candidates` added, if that is clearly better.
    pub fn extended(&self, candidates: impl Iterator<Item = Complex64>) -> Option<Self> {
        let (_, best) = candidates
            .map(|pole| (self.explained_by(pole), pole))
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        let poles = [self.poles(), vec![best]].concat();
        let fit = self
            .regression
            .fit_modulated(&poles, self.modulations.clone())
            .refined();
        // On pure noise, the best of many tries lowers the cost by up to some 30 times its variance.
        let gained_rows = (self.cost() / fit.cost() - 1.0) * fit.spare_rows() as f64;
        (gained_rows > 50.0).then_some(fit)
    }

    /// How much the cost would fall with a further mode of exactly this pole.
    pub fn explained_by(&self, pole: Complex64) -> f64 {
        let mut added = Basis::default();
        for column in self.regression.columns(pole, None) {
            added.push_beside(&[&self.regression.background, &self.basis], column);
        }
        energy(&added.remove_from(&mut self.residual.clone()))
    }

    /// The root of the energy that one mode adds to the signal, background apart.
    pub fn size_of(&self, mode: FittedMode) -> f64 {
        let [mut signal, _] = self.regression.parts(self.states_of(mode));
        self.regression.background.remove_from(&mut signal);
        energy(&signal).sqrt()
    }

    /// The orthonormal vectors of all that is fitted linearly.
    pub fn span(&self) -> impl Iterator<Item = &[f64]> {
        self.regression
            .background
            .vectors()
            .chain(self.basis.vectors())
    }

    /// How far a disturbance of unit energy can at most move the decay and the frequency of the
    /// mode at `index`, were its amplitudes those of `mode`.
    pub fn leverage(&self, index: usize, mode: FittedMode) -> [f64; 2] {
        let [mut of_decay, mut of_frequency] = self.slopes_of(mode);
        let others = self.other_slopes(index);
        others.remove_from(&mut of_decay);
        others.remove_from(&mut of_frequency);
        // The diagonal of the inverse of a 2 × 2 normal matrix.
        let (a, b, d) = (
            energy(&of_decay),
            dot(&of_decay, &of_frequency),
            energy(&of_frequency),
        );
        [d, a].map(|opposite| (opposite / (a * d - b * b).max(0.0)).sqrt())
    }

    /// What the poles of the other modes can imitate.
    pub fn other_slopes(&self, index: usize) -> Basis {
        let mut basis = Basis::default();
        let others = self
            .modes
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != index);
        others
            .flat_map(|(_, &mode)| self.slopes_of(mode))
            .for_each(|slope| basis.push(slope));
        basis
    }

    /// The misfit's derivatives by the real and the imaginary part of a mode's pole.
    pub fn slopes_of(&self, mode: FittedMode) -> [Vec<f64>; 2] {
        // ∂v[n]/∂s = exp(s)·(∂v[n−1]/∂s + v[n−1]). The misfit falls as Re v rises.
        let step = mode.pole.exp();
        let derivatives = self
            .regression
            .states(mode)
            .scan(Complex64::ZERO, |next, state| {
                Some(std::mem::replace(next, flushed(step * (*next + state))))
            });
        let conjugates = modulated(derivatives, self.modulation_at(mode.pole)).map(|d| -d.conj());
        self.unexplained_parts(conjugates)
    }
}

/// Whether two poles differ enough in frequency to be separate modes.
pub fn are_separate(a: Complex64, b: Complex64) -> bool {
    a.im.max(b.im) > LEAST_SEPARATION * a.im.min(b.im)
}

impl LeastSquaresProblem<f64, Dyn, Dyn> for Fit<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, parameters: &DVector<f64>) {
        // A trial step may lead anywhere: keep it below the Nyquist frequency, and from overflow.
        let rows = self.residual.len() as f64;
        let bounded = |&[re, im]: &[f64; 2]| {
            Complex64::new(re.clamp(-2.0, 5.0 / rows), im.clamp(0.1 / rows, PI))
        };
        let poles: Vec<_> = parameters
            .as_slice()
            .as_chunks()
            .0
            .iter()
            .map(bounded)
            .collect();
        *self = self
            .regression
            .fit_modulated(&poles, std::mem::take(&mut self.modulations));
    }

    fn params(&self) -> DVector<f64> {
        let parts = self
            .modes
            .iter()
            .flat_map(|mode| [mode.pole.re, mode.pole.im]);
        DVector::from_vec(parts.collect())
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(DVector::from_vec(self.residual.clone()))
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        let slopes: Vec<_> = self
            .modes
            .iter()
            .flat_map(|&mode| self.slopes_of(mode))
            .collect();
        Some(DMatrix::from_vec(
            self.residual.len(),
            slopes.len(),
            slopes.concat(),
        ))
    }
}
