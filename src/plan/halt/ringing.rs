//! How the base rings after a part of the plan, or after a stop.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::Halt;
use super::plain::Stop;
use crate::plan::contract::{MAX_STEPS, RESIDUAL_TOLERANCE_M};
use crate::plan::{JerkStep, Plan};

/// Phasors `Σ aᵢ·exp(s·(tᵢ − t))` of whole profiles, all as of the same time `t`.
pub(super) struct Ringing<'a> {
    plan: &'a Plan,
    exponent: Complex64,
    as_of_s: f64,
    /// For each of the plan's steps that a stop may follow, the phasor up to and including it.
    partial_sums: ArrayVec<Complex64, MAX_STEPS>,
}

impl<'a> Ringing<'a> {
    pub fn new(halt: &Halt<'a>, as_of_s: f64) -> Self {
        let machine = &halt.plan.machine;
        let mut this = Self {
            plan: halt.plan,
            exponent: machine.resonance.exponent(),
            as_of_s,
            partial_sums: ArrayVec::new(),
        };
        let horizon_s = halt.from_s + machine.period_s();
        let mut sum = Complex64::ZERO;
        for step in halt
            .plan
            .jerk_steps()
            .take_while(|step| step.t_s <= horizon_s)
        {
            sum += this.of_step(&step);
            this.partial_sums.push(sum);
        }
        this
    }

    pub fn of(&self, stop: &Stop) -> Complex64 {
        let followed = self
            .plan
            .knots
            .partition_point(|knot| knot.step.t_s < stop.leaves_s);
        let past = self.partial_sums.iter().take(followed).next_back();
        let own: Complex64 = stop.steps.iter().map(|step| self.of_step(step)).sum();
        own + past.unwrap_or(&Complex64::ZERO)
    }

    /// Whether a stop happens to leave the base still by itself.
    pub fn is_still_after(&self, stop: &Stop) -> bool {
        let mass_ratio = self.plan.machine.resonance.mass_ratio();
        let metres = mass_ratio / (self.exponent.norm_sqr() * self.exponent.im);
        metres * self.of(stop).norm() <= RESIDUAL_TOLERANCE_M
    }

    fn of_step(&self, step: &JerkStep) -> Complex64 {
        let angle = self.exponent * (step.t_s - self.as_of_s);
        Complex64::from_polar(step.step_m_per_s3 * angle.re.exp(), angle.im)
    }
}
