//! Stopping early, from any instant of any move.
//!
//! A stop is the [`plain`] one, which ignores the base; a [`blend`] of plain stops whose ringing
//! cancels; or the rest of the move, without its cruise. [`still`] and [`short`] choose among them.

mod blend;
mod pauses;
mod plain;
mod search;
#[cfg_attr(not(feature = "daemon"), allow(dead_code))]
pub(super) mod short;
mod simplex;
mod still;

use self::search::StopSearch;
use super::certify::{Claim, certify};
use super::contract::RESIDUAL_TOLERANCE_M;
use super::machine::Limits;
use super::method::Method;
use super::pole::PoleSet;
use super::profile::Plan;
use super::state::Start;
use super::steps::{Grid, Steps};

/// A way to rest from some instant of a plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Stop {
    /// The stop, with the time and position of the plan that it leaves.
    pub plan: Plan,
    /// No still stop was found, so this is the plain one, and its method is [`Method::SCurve`].
    pub is_fallback: bool,
}

impl Plan {
    /// A short stop from `at_s` that leaves every mode still. It holds from `at_s` on.
    ///
    /// It brakes with the acceleration and jerk of `limits`, which may be higher or lower than
    /// this plan's. It stays within [`Self::reach_m`] and this plan's velocity limit, and brakes
    /// harder than `limits`, up to this plan's own, if it must for that. It lasts at most as long
    /// as the plain stop, plus a period of each mode and two more of the slowest. It is this plan
    /// itself only where that ends sooner than any still stop found.
    ///
    /// Limits outside the [contract](super::contract) are replaced by this plan's.
    ///
    /// The work is bounded and nothing is allocated, so a real-time thread can call this.
    pub fn stopped(&self, at_s: f64, limits: Limits) -> Stop {
        self.stop(at_s, limits, false)
    }

    /// The acceleration and jerk of `asked`, unless they are outside the contract.
    fn stop_limits(&self, asked: Limits) -> Limits {
        let limits = Limits {
            velocity_m_per_s: self.limits().velocity_m_per_s,
            ..asked
        };
        limits.checked().unwrap_or(self.limits())
    }

    /// The same move up to `at_s`, and from there its [stop](Self::stopped) under its own limits.
    ///
    /// The result ends no later than this plan, which it equals if nothing is quicker. If no still
    /// stop is found it has the plain one, and its [method](Self::method) is [`Method::SCurve`].
    /// An S-curve always stops as fast as it can, and a `fir` move may keep its own braking.
    pub fn halted(&self, at_s: f64) -> Plan {
        let stop = self
            .stop(at_s, self.limits(), !self.method.is_vibration_free())
            .plan;
        if stop.duration_s >= self.duration_s {
            return self.clone();
        }
        // With the past's steps a blend may be more than a plan can hold.
        let plain = || {
            let search = StopSearch::new(self, stop.start.t_s, self.limits(), true);
            let is_late = self.duration_s > search.deadline_s();
            self.joined(&self.start, &Stop::plain(&search).filter(|_| is_late)?.plan)
        };
        (self.joined(&self.start, &stop).or_else(plain)).unwrap_or_else(|| self.clone())
    }

    /// The stop, if one that is as still as it should be takes no longer than the plain one.
    fn unbeatable_stop(&self, search: &StopSearch) -> Option<Plan> {
        if self.duration_s <= search.plain.end_s && !search.is_gentler {
            return Some(self.clone());
        }
        let ignores_base = self.method == Method::SCurve && search.may_ring;
        let plain = search.certify(&search.plain.steps, PoleSet::NONE);
        plain.filter(|stop| ignores_base || stop.residual_m <= RESIDUAL_TOLERANCE_M)
    }

    /// What is left of the move, if that is short enough for a stop.
    fn rest_of_move(&self, search: &StopSearch) -> Option<Plan> {
        let may_finish = !search.is_gentler && self.duration_s <= search.deadline_s();
        (self.without_cruise(search)).or_else(|| may_finish.then(|| self.clone()))
    }

    /// The rest of the move, from a cruise straight into its braking. Where an undamped base
    /// rings during the cruise, only whole periods can be left out.
    fn without_cruise(&self, search: &StopSearch) -> Option<Plan> {
        let from_s = search.start.t_s;
        let all = self.knots.steps();
        let rest = &all[all.partition_point(|step| step.t_s <= from_s)..];
        let (now, limits) = (self.sample(from_s), self.limits());
        if now.jerk_m_per_s3 != 0.0
            || now.acceleration_m_per_s2.abs() > 1e-12 * limits.acceleration_m_per_s2
        {
            return None;
        }
        let (grid, period_s) = (Grid::up_to(1.01 * self.duration_s), self.machine.period_s());
        let cruise_s = rest.first()?.t_s - grid.above(from_s);
        let whole_periods_s = grid.below((cruise_s / period_s).floor() * period_s);
        let is_useful = |&cut_s: &f64| cut_s > 0.0 && self.duration_s - cut_s < search.deadline_s();
        let cuts_s = [cruise_s, whole_periods_s].into_iter().filter(is_useful);
        let cancelled = match search.may_ring && self.residual_m > RESIDUAL_TOLERANCE_M {
            true => PoleSet::NONE,
            false => self.machine.all_modes(),
        };
        let mut stops = cuts_s.filter_map(|cut_s| {
            let mut steps = Steps::default();
            for step in rest {
                steps.add(step.t_s - cut_s, step.step_m_per_s3);
            }
            search.certify(steps.as_slice(), cancelled)
        });
        stops.find(|stop| stop.peak_speed_m_per_s <= (1.0 + 1e-6) * search.forced_speed_m_per_s())
    }

    /// The first instant after `from_s` at which the slider has reversed.
    fn turn_after(&self, from_s: f64) -> Option<f64> {
        let direction = self.sample(from_s).velocity_m_per_s.signum();
        let has_reversed = |t_s: f64| direction * self.sample(t_s).velocity_m_per_s < 0.0;
        let mut times_s = self.jerk_steps().map(|step| step.t_s);
        let mut after_s = times_s.find(|&t_s| t_s > from_s && has_reversed(t_s))?;
        let mut before_s = from_s;
        for _ in 0..40 {
            let middle_s = 0.5 * (before_s + after_s);
            match has_reversed(middle_s) {
                true => after_s = middle_s,
                false => before_s = middle_s,
            }
        }
        Some(after_s)
    }

    /// This plan from `start` on, until `stop` takes over.
    fn joined(&self, start: &Start, stop: &Plan) -> Option<Plan> {
        // Another stop may end at the same time, but holds only from its own start.
        if stop == self {
            return Some(stop.clone());
        }
        let (mut steps, (passed, jerk)) = (Steps::default(), self.knots.before(stop.start.t_s));
        for step in passed {
            steps.add(step.t_s.max(start.t_s), step.step_m_per_s3);
        }
        steps.add(stop.start.t_s, -jerk);
        for step in stop.jerk_steps() {
            steps.add(step.t_s, step.step_m_per_s3);
        }
        let mut limits = self.limits().zip_with(stop.limits(), f64::max);
        limits.velocity_m_per_s = limits.velocity_m_per_s.max(self.peak_speed_m_per_s);
        steps.settle_from(stop.start.t_s, limits.jerk_m_per_s3);
        steps.wait_until(stop.duration_s);
        let claim = Claim {
            method: stop.method,
            target_m: None,
            travel_m: self.reach_m,
            cancelled: stop.cancelled,
        };
        // This plan may still be braking into its limits. It was certified to do that in time.
        let acceleration = start.setpoint.acceleration_m_per_s2.abs();
        let widened = self.machine.with_limits(Limits {
            acceleration_m_per_s2: limits.acceleration_m_per_s2.max(acceleration),
            ..limits
        });
        let mut plan = certify(&widened, start, &claim, steps.as_slice()).ok()?;
        plan.machine.limits = limits;
        Some(plan)
    }
}

impl Stop {
    fn still(plan: Plan) -> Self {
        Self {
            plan,
            is_fallback: false,
        }
    }

    fn plain(search: &StopSearch) -> Option<Self> {
        let mut plan = search.certify(&search.plain.steps, PoleSet::NONE)?;
        plan.method = Method::SCurve;
        Some(Self {
            plan,
            is_fallback: true,
        })
    }
}
