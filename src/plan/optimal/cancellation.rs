//! What a move must do to each mode and servo pole.

use num_complex::Complex64;

use super::problem::Condition;
use super::settling::Remainder;
use crate::plan::machine::Machine;
use crate::plan::method::Method;
use crate::plan::pole::{MAX_POLES, PoleSet};
use crate::plan::profile::Plan;
use crate::plan::state::Start;

/// The conditions on each of a machine's poles, in their order. The default asks nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Cancellation([PoleConditions; MAX_POLES]);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct PoleConditions {
    /// One condition cancels a pole, and a second makes a mode's residual flat in the frequency.
    conditions: u8,
    /// What the last condition's sum may be left at, which costs less time than zero.
    allowance: Complex64,
}

impl PoleConditions {
    fn is_partial(&self) -> bool {
        self.allowance != Complex64::ZERO
    }

    /// The number of conditions whose sum is zero.
    fn met_in_full(&self) -> u8 {
        self.conditions - u8::from(self.is_partial())
    }

    fn full(conditions: u8) -> Self {
        Self {
            conditions,
            ..Self::default()
        }
    }
}

impl Cancellation {
    /// All that `ocp-s` or `robust` promises.
    pub fn of(method: Method, machine: &Machine) -> Self {
        let mut all = Self::default();
        for (demand, pole) in all.0.iter_mut().zip(machine.poles()) {
            *demand =
                PoleConditions::full(1 + u8::from(method == Method::Robust && pole.is_mode()));
        }
        all
    }

    /// The same, with nothing asked of the servo poles.
    pub fn modes_only(mut self, machine: &Machine) -> Self {
        self.0[machine.modes().len()..].fill(PoleConditions::default());
        self
    }

    /// The same poles cancelled, with no condition on the residual's slope.
    pub fn without_flatness(self) -> Self {
        Self(
            self.0
                .map(|demand| PoleConditions::full(demand.met_in_full().min(1))),
        )
    }

    pub fn is_partial(&self) -> bool {
        self.0.iter().any(PoleConditions::is_partial)
    }

    /// The poles that are left still.
    pub fn cancelled(&self) -> PoleSet {
        (0..MAX_POLES)
            .filter(|&pole| self.0[pole].met_in_full() > 0)
            .collect()
    }

    pub fn method(&self) -> Method {
        match self.0.iter().map(PoleConditions::met_in_full).max() {
            _ if *self == Self::default() => Method::SCurve,
            Some(2) => Method::Robust,
            _ => Method::OcpS,
        }
    }

    pub fn conditions(&self, machine: &Machine, start: &Start) -> Vec<Condition> {
        let poles = machine.poles().iter().zip(self.0).enumerate();
        let driven = poles.filter(|(_, (pole, _))| pole.gain != 0.0);
        driven
            .flat_map(|(index, (pole, demand))| {
                (0..demand.conditions).map(move |order| Condition {
                    exponent: pole.exponent,
                    order: order.into(),
                    past: [start.sum(index), start.slope(index)],
                    target: if order < demand.met_in_full() {
                        Complex64::ZERO
                    } else {
                        demand.allowance
                    },
                })
            })
            .collect()
    }

    /// One more full condition on every pole that can take one.
    pub fn raised(self, machine: &Machine) -> Self {
        let most = Self::of(Method::Robust, machine);
        Self(std::array::from_fn(|pole| {
            PoleConditions::full(most.0[pole].conditions.min(self.0[pole].met_in_full() + 1))
        }))
    }

    /// More conditions on the poles that keep the base or the slider outside the tolerance after
    /// `plan`, the largest first. `left` is what the plan leaves in each.
    ///
    /// A tail or a slope is first only reduced to what the tolerance allows.
    pub fn tightened(
        mut self,
        plan: &Plan,
        left: &[Remainder],
        machine: &Machine,
        tolerance_m: f64,
    ) -> Self {
        /// The share of the tolerance to aim for, since the new move excites the poles a little differently.
        const AIM: f64 = 0.85;
        /// A reduced tail that is within this many tolerances fades sooner than it can be cancelled.
        const SHORT_TAIL: f64 = 1.5;
        let (most, modes) = (Self::of(Method::Robust, machine), machine.modes().len());
        let end = plan.start_at(machine, plan.duration_s());
        for group in [0..modes, modes..left.len()] {
            let mut rest_m: f64 = left[group.clone()]
                .iter()
                .map(|left| left.amplitude_m)
                .sum();
            let is_reduced_tail =
                group.start > 0 && self.0[group.clone()].iter().any(PoleConditions::is_partial);
            if rest_m <= tolerance_m * if is_reduced_tail { SHORT_TAIL } else { 1.0 } {
                continue;
            }
            let mut open: Vec<usize> = group
                .filter(|&pole| self.0[pole].met_in_full() < most.0[pole].conditions)
                .collect();
            open.sort_by(|&a, &b| left[b].amplitude_m.total_cmp(&left[a].amplitude_m));
            let whole_m = rest_m;
            open.retain(|&pole| {
                let is_needed = rest_m > tolerance_m;
                rest_m -= if is_needed {
                    left[pole].amplitude_m
                } else {
                    0.0
                };
                is_needed
            });
            // With one mode and no servo pole, `auto` chooses among the methods as they are.
            let share = match machine.poles().len() {
                1 => 0.0,
                _ => ((AIM * tolerance_m - rest_m) / (whole_m - rest_m)).max(0.0),
            };
            for pole in open {
                let demand = &mut self.0[pole];
                let present = match (pole < modes, demand.met_in_full()) {
                    _ if demand.is_partial() => Complex64::ZERO,
                    (true, 0) => Complex64::ZERO,
                    (true, _) => plan.slope_at(&machine.poles()[pole], plan.duration_s()),
                    (false, _) => end.sum(pole),
                };
                *demand = PoleConditions {
                    conditions: demand.met_in_full() + 1,
                    allowance: share * present,
                };
            }
        }
        self
    }
}
