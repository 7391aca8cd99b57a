//! Identifies the servo from the lag, and closes its loop around the mechanical modes.
//!
//! While the slider slides one way, friction is a constant and a viscous part, so the lag `e`
//! obeys a linear difference equation (an ARX model) in the base's acceleration `ÿ` and the
//! target `r`: `A·e = B·ÿ + R·r`. Each row stands for itself, so those in which the slider may
//! stick are simply left out. The modes give `ÿ = M·s²·(r − e)`, and so the closed loop's poles
//! are the roots of `A + B·M·s²`.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex64;

use super::mechanics::Response;
use super::setup::{Setup, Signal};
use super::window::Window;
use crate::resonance::ServoPole;
use crate::resonance::fit::basis::{Basis, dot, energy};

/// The columns of an equation. A position loop around a PI velocity loop has three poles.
const LAG: Range<usize> = 0..3;
const BASE: Range<usize> = 3..7;
const TARGET: Range<usize> = 7..12;
const VELOCITY: usize = 12;
const DIRECTION: usize = 13;
const COLUMNS: usize = 14;
/// The rows that an equation reaches back. It also reaches one ahead.
const HISTORY_ROWS: usize = 3;
/// A servo's poles are roughly this, as the factor by which they fade in a row.
const TYPICAL_POLE: f64 = 0.6;
/// How many equations are kept.
const MEMORY: usize = 1000;
/// The fewest equations beyond the number of columns.
const FEWEST_SPARE: usize = 6;
/// Error radii are this many standard deviations, as the residual is far from white.
const DEVIATIONS: f64 = 5.0;
/// The share of a pole's shift that the equation's low order may miss.
const SHIFT_ERROR: f64 = 0.02;
/// A real pole with a greater relative error may be an artefact of the fit.
const MOST_POLE_ERROR: f64 = 0.2;

/// The columns, and then the lag that they explain.
type Equation = [f64; COLUMNS + 1];

/// The latest equations.
#[derive(Clone, Debug, Default)]
pub(super) struct ServoData(VecDeque<Equation>);

impl ServoData {
    /// Adds the rows of a window, from `first_row` on, in which the slider slides.
    pub fn add(
        &mut self,
        setup: &Setup,
        window: &Window,
        base_acceleration: &[f64],
        first_row: usize,
    ) {
        let lag = window.decimate(&window.values(|o| o.lag_m()));
        let target = window.motion(|o| o.target_m);
        let velocity = window.velocity(|o| o.target_m);
        let directions = window.directions(setup);
        let equation = |row: usize| {
            let delayed =
                |rows: &[f64], column| rows[row.saturating_add_signed(-delay_rows(column))];
            std::array::from_fn(|column| match column {
                VELOCITY => velocity[row],
                DIRECTION => directions[row],
                COLUMNS => lag[row],
                _ if LAG.contains(&column) => delayed(&lag, column),
                _ if BASE.contains(&column) => delayed(base_acceleration, column),
                _ => delayed(target.acceleration(), column),
            })
        };
        let mut start = 0;
        for run in directions[..window.rows - 1].chunk_by(|a, b| a == b) {
            if run[0] != 0.0 {
                let rows = (start + HISTORY_ROWS).max(first_row)..start + run.len();
                self.0.extend(whitened(rows.map(equation)));
            }
            start += run.len();
        }
        self.0.drain(..self.0.len().saturating_sub(MEMORY));
    }

    /// The least-squares servo, if there are enough equations.
    pub fn fit(&self, setup: &Setup, row_s: f64) -> Option<Servo> {
        let spare =
            (self.0.len().checked_sub(COLUMNS)).filter(|&spare| spare >= FEWEST_SPARE)? as f64;
        let column = |index: usize| self.0.iter().map(|row| row[index]).collect::<Vec<_>>();
        let mut basis = Basis::default();
        (0..COLUMNS).for_each(|index| basis.push(column(index)));
        let mut residual = column(COLUMNS);
        let weights = basis.weights(basis.remove_from(&mut residual));
        // Student's factor, roughly: a few spare rows can understate the noise.
        let noise = (energy(&residual) / spare).sqrt() * (1.0 + 6.0 / spare);
        Some(Servo {
            setup: setup.clone(),
            row_s,
            weights,
            basis,
            noise,
        })
    }
}

/// Recombines consecutive equations so that the encoder's noise in them is roughly white.
///
/// `A` raises that noise at high frequencies, where a plain fit would then bend `A` to lower it.
/// This is generalised least squares for a typical `A`, by a Cholesky factor with four bands.
fn whitened(equations: impl Iterator<Item = Equation>) -> Vec<Equation> {
    let typical = [
        1.0,
        -3.0 * TYPICAL_POLE,
        3.0 * TYPICAL_POLE.powi(2),
        -TYPICAL_POLE.powi(3),
    ];
    let covariance = |lag: usize| dot(&typical[lag..], &typical[..typical.len() - lag]);
    // Each row of the factor runs leftwards from the diagonal.
    let (mut factor, mut white) = (Vec::<[f64; 4]>::new(), Vec::<Equation>::new());
    for (row, mut equation) in equations.enumerate() {
        let mut bands = [0.0; 4];
        for lag in (1..=row.min(3)).rev() {
            let above = factor[row - lag];
            bands[lag] = (covariance(lag) - dot(&bands[lag + 1..], &above[1..4 - lag])) / above[0];
            for (value, earlier) in equation.iter_mut().zip(white[row - lag]) {
                *value -= bands[lag] * earlier;
            }
        }
        bands[0] = (covariance(0) - energy(&bands)).sqrt();
        factor.push(bands);
        white.push(equation.map(|value| value / bands[0]));
    }
    white
}

/// How many rows old the value in a column of the lag, the base or the target is.
fn delay_rows(column: usize) -> isize {
    match column {
        _ if LAG.contains(&column) => (column - LAG.start) as isize + 1,
        _ if BASE.contains(&column) => (column - BASE.start) as isize,
        _ => (column - TARGET.start) as isize - 1,
    }
}

/// What the servo makes of a mechanical mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Closure {
    /// The closed loop's pole less the mechanical one, in 1/s.
    pub shift: Complex64,
    /// The error radius of that.
    pub radius: f64,
    /// The mode's response to the target, divided by that to the encoder; `None` if unknown.
    pub transfer: Option<Complex64>,
}

impl Closure {
    /// A further mode's share in the closed loop.
    pub fn share(&self, mode: &Response, first: &Response) -> f64 {
        mode.share(first) * self.transfer.map_or(1.0, Complex64::norm)
    }

    /// For a servo that is not known. A soft one moves a pole by up to about half its coupling.
    fn unknown(mode: &Response) -> Self {
        Self {
            shift: Complex64::ZERO,
            radius: mode.coupling.norm() * mode.pole.im / 4.0,
            transfer: None,
        }
    }
}

/// The closed loop.
#[derive(Clone, Debug)]
pub(super) struct ClosedLoop {
    /// One for each mechanical mode.
    pub closures: Vec<Closure>,
    /// The real pole with the largest tail and its error radius, if it matters and is well determined.
    pub slow_pole: Option<(ServoPole, f64)>,
}

impl ClosedLoop {
    /// Closes the loop around `modes`, of which the first sets the scale of the shares.
    pub fn new(setup: &Setup, servo: Option<&Servo>, modes: &[Response]) -> Self {
        let ideal = |mode: &Response| Response {
            coupling: (mode.share(&modes[0]) * setup.mass_ratio()).into(),
            ..*mode
        };
        let modes: Vec<_> = modes.iter().map(ideal).collect();
        let closure = |index: usize| {
            let unknown = Closure::unknown(&modes[index]);
            let known = servo.and_then(|servo| servo.close(&modes, index));
            known
                .filter(|known| known.radius < unknown.radius)
                .unwrap_or(unknown)
        };
        Self {
            closures: (0..modes.len()).map(closure).collect(),
            slow_pole: servo.and_then(|servo| servo.slow_pole(&modes)),
        }
    }
}

/// A fitted difference equation.
#[derive(Debug)]
pub(super) struct Servo {
    setup: Setup,
    row_s: f64,
    weights: Vec<f64>,
    basis: Basis,
    noise: f64,
}

/// A root of the characteristic function.
struct Root {
    pole: Complex64,
    radius: f64,
    /// `A − R` divided by the function's slope there.
    residue: Complex64,
}

impl Servo {
    fn close(&self, modes: &[Response], index: usize) -> Option<Closure> {
        let mechanical = modes[index].pole;
        let root = self.root(modes, Some(index), mechanical)?;
        let shift = root.pole - mechanical;
        let base = |s| self.base_response(modes, Some(index), s);
        (shift.norm() < 0.25 * mechanical.im).then(|| Closure {
            shift,
            radius: root.radius + SHIFT_ERROR * shift.norm(),
            transfer: Some(root.residue * base(root.pole) / base(mechanical)),
        })
    }

    fn slow_pole(&self, modes: &[Response]) -> Option<(ServoPole, f64)> {
        // A pole that fades to a quarter within a row is beyond what rows can show.
        let decays = std::iter::successors(Some(0.01 / self.row_s), |decay| Some(decay * 1.1));
        let decays = decays.take_while(|decay| decay * self.row_s < 1.4);
        let sign = |decay: f64| self.characteristic(modes, None, (-decay).into()).0.re > 0.0;
        let brackets = decays.filter(|&decay| sign(decay) != sign(decay / 1.1));
        let roots = brackets.filter_map(|decay| self.root(modes, None, (-decay).into()));
        let poles = roots.map(|root| {
            let decay_per_s = -root.pole.re;
            let share = root.residue.re / (decay_per_s * self.setup.mass_ratio());
            (ServoPole { decay_per_s, share }, root.radius)
        });
        let tail = |pole: &ServoPole| pole.share.abs() / pole.decay_per_s.powi(3);
        poles
            .filter(|(pole, radius)| {
                *radius < MOST_POLE_ERROR * pole.decay_per_s && self.setup.servo_pole_matters(pole)
            })
            .max_by(|a, b| tail(&a.0).total_cmp(&tail(&b.0)))
    }

    /// Newton's method, from `start`.
    fn root(&self, modes: &[Response], near: Option<usize>, start: Complex64) -> Option<Root> {
        let (mut pole, step) = (start, 1e-6 * start.norm());
        for _ in 0..30 {
            let (value, gradient) = self.characteristic(modes, near, pole);
            let slope = (self.characteristic(modes, near, pole + step).0 - value) / step;
            pole -= value / slope;
            if (value / slope).norm() < step {
                let leverage = |part: fn(Complex64) -> f64| {
                    self.basis
                        .leverage(&gradient.map(|term| part(term / slope)))
                };
                return Some(Root {
                    pole,
                    radius: DEVIATIONS * self.noise * leverage(|c| c.re).hypot(leverage(|c| c.im)),
                    residue: self.target_polynomial(pole) / slope,
                });
            }
        }
        None
    }

    /// `A + B·M·s²` and its gradient by the weights. Both are multiplied by the distance from the
    /// pole of the mode `near`, where they would be infinite.
    fn characteristic(
        &self,
        modes: &[Response],
        near: Option<usize>,
        s: Complex64,
    ) -> (Complex64, [Complex64; BASE.end]) {
        let distance = near.map_or(Complex64::ONE, |index| s - modes[index].pole);
        let base = self.base_response(modes, near, s) * self.second_difference(s);
        let gradient: [Complex64; BASE.end] = std::array::from_fn(|column| {
            self.delay(column, s)
                * if LAG.contains(&column) {
                    -distance
                } else {
                    base
                }
        });
        let terms = gradient
            .iter()
            .zip(&self.weights)
            .map(|(term, weight)| term * weight);
        (distance + terms.sum::<Complex64>(), gradient)
    }

    /// `M` for rows, likewise multiplied.
    fn base_response(&self, modes: &[Response], near: Option<usize>, s: Complex64) -> Complex64 {
        let distance = near.map_or(Complex64::ONE, |index| s - modes[index].pole);
        let recursion = |pole: Complex64, s: Complex64| 1.0 - ((pole - s) * self.row_s).exp();
        let term = |(index, mode): (usize, &Response)| {
            let gain = mode.gain(&self.setup, Signal::Acceleration) * self.row_s;
            let own = match near == Some(index) && distance.norm() * self.row_s < 1e-4 {
                true => 1.0 / self.row_s + distance / 2.0,
                false => distance / recursion(mode.pole, s),
            };
            let mirrored = distance / recursion(mode.pole.conj(), s);
            let steady = (gain / recursion(mode.pole, Complex64::ZERO)).re;
            (gain * own + gain.conj() * mirrored) / 2.0 - steady * distance
        };
        modes.iter().enumerate().map(term).sum()
    }

    /// `A − R`: the numerator of the slider's response to the target.
    fn target_polynomial(&self, s: Complex64) -> Complex64 {
        let sum = |columns: Range<usize>| -> Complex64 {
            columns
                .map(|column| self.delay(column, s) * self.weights[column])
                .sum()
        };
        let velocity = (s * self.setup.cycle_s).sinh() / self.setup.cycle_s;
        1.0 - sum(LAG) - sum(TARGET) * self.second_difference(s) - self.weights[VELOCITY] * velocity
    }

    fn delay(&self, column: usize, s: Complex64) -> Complex64 {
        (-s * self.row_s * delay_rows(column) as f64).exp()
    }

    /// What stands for `s²` in samples a cycle apart.
    fn second_difference(&self, s: Complex64) -> Complex64 {
        (2.0 * (s * self.setup.cycle_s / 2.0).sinh() / self.setup.cycle_s).powi(2)
    }
}
