//! The independent check: jerk steps in, a [`Plan`] or a [`Flaw`] out.
//!
//! It knows nothing of how a profile was made. It integrates the steps, finds the exact extremes
//! between them, and follows the base's ringing to the end. The states that it finds are the
//! ones that [`Plan::sample`] uses, so the drive gets what was checked.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::contract::{LIMIT_TOLERANCE, MAX_STEPS, POSITION_TOLERANCE_M, RESIDUAL_TOLERANCE_M};
use super::machine::Machine;
use super::{Flaw, JerkStep, Limits, Method, Plan, PlanError, Setpoint};
use crate::resonance::Resonance;

/// A jerk step, and the slider's state just after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Knot {
    pub step: JerkStep,
    pub state: Setpoint,
}

pub(super) type Knots = ArrayVec<Knot, MAX_STEPS>;

/// Checks a profile. With no `target_m` it may come to rest anywhere, as a halt does.
pub(super) fn certify(
    machine: &Machine,
    method: Method,
    target_m: Option<f64>,
    steps: &[JerkStep],
) -> Result<Plan, PlanError> {
    let refuse = |flaw| PlanError::Uncertified { method, flaw };
    let mut knots = Knots::new();
    let walk = Walk::along(steps, &mut knots).map_err(refuse)?;
    let distance_m = target_m.unwrap_or(walk.state.position_m);
    walk.check_limits(&machine.limits).map_err(refuse)?;
    walk.check_end(&machine.limits, distance_m)
        .map_err(refuse)?;
    let residual_m = residual_m(&knots, &machine.resonance);
    if method.is_vibration_free() {
        at_most("residual_m", residual_m, RESIDUAL_TOLERANCE_M).map_err(refuse)?;
    }
    Ok(Plan {
        method,
        machine: *machine,
        distance_m,
        duration_s: walk.t_s,
        reach_m: walk.reach_m(distance_m),
        residual_m,
        knots,
    })
}

/// The ringing after the last step: `(m_s/m)·|Σ aᵢ·exp(s·(tᵢ − T))| / (ω₀²·ω)`.
pub(super) fn residual_m(knots: &[Knot], resonance: &Resonance) -> f64 {
    let exponent = resonance.exponent();
    // The same few gaps between steps recur, and their exponentials are most of the work.
    let mut known = ArrayVec::<(f64, Complex64), 16>::new();
    let mut sum = Complex64::ZERO;
    for (index, knot) in knots.iter().enumerate() {
        if let Some(previous) = knots[..index].last() {
            let gap_s = knot.step.t_s - previous.step.t_s;
            sum *= match known.iter().find(|(known_s, _)| *known_s == gap_s) {
                Some(&(_, turn)) => turn,
                None => {
                    let turn =
                        Complex64::from_polar((-exponent.re * gap_s).exp(), -exponent.im * gap_s);
                    let _ = known.try_push((gap_s, turn));
                    turn
                }
            };
        }
        sum += knot.step.step_m_per_s3;
    }
    resonance.mass_ratio() * sum.norm_sqr().sqrt() / (exponent.norm_sqr() * exponent.im)
}

/// The slider on its way along a profile, and the extremes so far.
#[derive(Default)]
struct Walk {
    t_s: f64,
    state: Setpoint,
    /// What rounding has dropped from the acceleration. A long cruise would magnify it.
    acceleration_carry: f64,
    least_m: f64,
    greatest_m: f64,
    peak_velocity: f64,
    peak_acceleration: f64,
    peak_jerk: f64,
}

impl Walk {
    fn along(steps: &[JerkStep], knots: &mut Knots) -> Result<Self, Flaw> {
        let mut walk = Self::default();
        for &step in steps {
            if !(step.t_s >= walk.t_s && step.t_s.is_finite() && step.step_m_per_s3.is_finite()) {
                return Err(Flaw::Malformed);
            }
            if step.t_s > walk.t_s {
                walk.advance_to(step.t_s);
            }
            walk.state.jerk_m_per_s3 += step.step_m_per_s3;
            let state = walk.state;
            knots
                .try_push(Knot { step, state })
                .map_err(|_| Flaw::Malformed)?;
        }
        Ok(walk)
    }

    fn advance_to(&mut self, t_s: f64) {
        let (start, dt_s) = (self.state, t_s - self.t_s);
        let jerk = start.jerk_m_per_s3;
        let mut end = start.after(dt_s);
        end.acceleration_m_per_s2 = self.accumulate_acceleration(dt_s);

        let mut slowest = lesser(start.velocity_m_per_s, end.velocity_m_per_s);
        let mut fastest = greater(start.velocity_m_per_s, end.velocity_m_per_s);
        if start.acceleration_m_per_s2 * end.acceleration_m_per_s2 < 0.0 && jerk != 0.0 {
            let turning = start.velocity_m_per_s - 0.5 * start.acceleration_m_per_s2.powi(2) / jerk;
            (slowest, fastest) = (lesser(slowest, turning), greater(fastest, turning));
        }
        if slowest < 0.0 && fastest > 0.0 {
            self.visit_reversals(&start, dt_s);
        }
        self.visit(end.position_m);
        self.peak_velocity = greater(self.peak_velocity, greater(fastest, -slowest));
        self.peak_acceleration = greater(self.peak_acceleration, end.acceleration_m_per_s2.abs());
        self.peak_jerk = greater(self.peak_jerk, jerk.abs());
        (self.t_s, self.state) = (t_s, end);
    }

    /// The acceleration `dt_s` later, summed in twice the working precision.
    fn accumulate_acceleration(&mut self, dt_s: f64) -> f64 {
        let (gain, gain_error) = exact_product(self.state.jerk_m_per_s3, dt_s);
        let (sum, sum_error) = exact_sum(self.state.acceleration_m_per_s2, gain);
        let errors = sum_error + gain_error + self.acceleration_carry;
        let (acceleration, carry) = exact_sum(sum, errors);
        self.acceleration_carry = carry;
        acceleration
    }

    /// Visits the positions at which the velocity is zero within `dt_s` of `start`.
    fn visit_reversals(&mut self, start: &Setpoint, dt_s: f64) {
        let (velocity, acceleration) = (start.velocity_m_per_s, start.acceleration_m_per_s2);
        let discriminant = acceleration * acceleration - 2.0 * start.jerk_m_per_s3 * velocity;
        let pivot = -(acceleration + discriminant.max(0.0).sqrt().copysign(acceleration));
        for root_s in [pivot / start.jerk_m_per_s3, 2.0 * velocity / pivot] {
            if root_s > 0.0 && root_s < dt_s {
                self.visit(start.after(root_s).position_m);
            }
        }
    }

    fn visit(&mut self, position_m: f64) {
        self.least_m = lesser(self.least_m, position_m);
        self.greatest_m = greater(self.greatest_m, position_m);
    }

    fn check_limits(&self, limits: &Limits) -> Result<(), Flaw> {
        let within = |name, peak, limit: f64| at_most(name, peak, limit * (1.0 + LIMIT_TOLERANCE));
        within("jerk_m_per_s3", self.peak_jerk, limits.jerk_m_per_s3)?;
        within(
            "acceleration_m_per_s2",
            self.peak_acceleration,
            limits.acceleration_m_per_s2,
        )?;
        within(
            "velocity_m_per_s",
            self.peak_velocity,
            limits.velocity_m_per_s,
        )
    }

    /// At rest means within the tolerance of each limit, plus what the next derivative adds in
    /// the time by which the last few steps may have been rounded.
    fn check_end(&self, limits: &Limits, distance_m: f64) -> Result<(), Flaw> {
        let rounding_s = 8.0 * f64::EPSILON * self.t_s;
        at_most(
            "final jerk_m_per_s3",
            self.state.jerk_m_per_s3.abs(),
            LIMIT_TOLERANCE * limits.jerk_m_per_s3,
        )?;
        at_most(
            "final acceleration_m_per_s2",
            self.state.acceleration_m_per_s2.abs(),
            LIMIT_TOLERANCE * limits.acceleration_m_per_s2 + self.peak_jerk * rounding_s,
        )?;
        at_most(
            "final velocity_m_per_s",
            self.state.velocity_m_per_s.abs(),
            LIMIT_TOLERANCE * limits.velocity_m_per_s + self.peak_acceleration * rounding_s,
        )?;
        let error_m = (self.state.position_m - distance_m).abs();
        at_most("final position error_m", error_m, POSITION_TOLERANCE_M)
    }

    /// The path's extremes. Rounding must not put a move to the very end of the travel outside
    /// it, so an overshoot within the tolerance is dropped here and clipped when sampling.
    fn reach_m(&self, distance_m: f64) -> (f64, f64) {
        let widened = |end_m: f64, extreme_m: f64| {
            if (extreme_m - end_m).abs() > POSITION_TOLERANCE_M {
                extreme_m
            } else {
                end_m
            }
        };
        (
            widened(distance_m.min(0.0), self.least_m),
            widened(distance_m.max(0.0), self.greatest_m),
        )
    }
}

/// Passes only a number, so that an overflow to NaN is refused too.
fn at_most(quantity: &'static str, value: f64, allowed: f64) -> Result<(), Flaw> {
    if value <= allowed {
        return Ok(());
    }
    Err(Flaw::Exceeds {
        quantity,
        value,
        allowed,
    })
}

/// A sum and its rounding error (Knuth's two-sum).
fn exact_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_part = sum - a;
    (sum, (a - (sum - b_part)) + (b - b_part))
}

/// A product and its rounding error (Dekker's), with no call to a fused multiply-add.
fn exact_product(a: f64, b: f64) -> (f64, f64) {
    let halves = |value: f64| {
        let scaled = value * f64::from((1 << 27) + 1);
        let high = scaled - (scaled - value);
        (high, value - high)
    };
    let ((a_high, a_low), (b_high, b_low), product) = (halves(a), halves(b), a * b);
    let error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low;
    (product, error)
}

// One instruction each, unlike `f64::min` and `max`. A NaN still reaches the final position.
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[cfg(test)]
mod tests;
