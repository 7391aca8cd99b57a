//! The daemon's stops: short first, and within that as still as they can be.
//!
//! The plain stop is quick to make, so the slider brakes on it at once. A [`Calming`] then looks
//! for a stiller way to go on from some instant of it. The slider may coast on that way, but it
//! never speeds up again.

use super::Stop;
use super::blend::{Blend, max_steps};
use super::search::StopSearch;
use crate::plan::machine::Limits;
use crate::plan::pole::PoleSet;
use crate::plan::profile::Plan;

/// What setting a search up costs, in steps of a blend.
const OPENING_WORK: usize = 3;
/// A calmed stop that still rings is taken only if it leaves at most this share of the ringing.
const WORTHWHILE: f64 = 0.9;
/// A gain of speed below this is ignored, since the solver's moves end with tiny reversals.
const CREEP_M_PER_S: f64 = 1e-3;

/// What a stop may spend on stillness, and where.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    /// The stop's way may exceed the plain stop's by this share of that, and by `extra_m`.
    pub share: f64,
    pub extra_m: f64,
    /// The stop may have been ordered this long ago, and the way since then counts too.
    pub delay_s: f64,
    /// No way is spent on ringing that stays within this.
    pub tolerance_m: f64,
    /// The travel, in the plan's positions.
    pub travel_m: (f64, f64),
}

/// A way to rest that begins at once.
#[derive(Clone, Debug)]
pub struct ShortStop {
    pub plan: Plan,
    /// The positions that a stiller stop may use.
    room_m: (f64, f64),
    tolerance_m: f64,
}

impl Plan {
    /// The plain stop from `at_s`, or the move's own braking if that is as still as it should be
    /// and short enough. `None` if no way to rest within the allowance can be certified.
    pub(crate) fn short_stop(
        &self,
        at_s: f64,
        limits: Limits,
        allowance: Allowance,
    ) -> Option<ShortStop> {
        let tolerance_m = allowance.tolerance_m;
        let last = |plan: Plan| ShortStop {
            room_m: plan.reach_m,
            plan,
            tolerance_m,
        };
        if at_s >= self.duration_s {
            return Some(last(self.clone()));
        }
        let mut search = StopSearch::new(
            self,
            at_s.max(self.start.t_s),
            self.stop_limits(limits),
            false,
        );
        let direction = search.brake.pause_velocity_m_per_s.signum();
        let (from_m, end_m) = (search.brake.state.position_m, search.plain.end.position_m);
        let late_m = allowance.delay_s * search.forced_speed_m_per_s();
        let spare_m = allowance.share * (end_m - from_m).abs() + allowance.extra_m - late_m;
        // The rounding of a move's own braking must not count as a longer way.
        let furthest_m = end_m + direction * spare_m.max(1e-9);
        let own = self.rest_of_move(&search).filter(|own| {
            direction * (furthest_m - own.distance_m) >= 0.0 && own.only_brakes(&search)
        });

        // Where a move is about to turn back, the plain stop ends beyond the turn.
        search.reach_m = hull(self.reach_m, allowance.travel_m);
        let plain = search.certify(&search.plain.steps, PoleSet::NONE);
        let is_better = |own: &Plan, plain: &Plan| {
            let is_still = own.residual_m <= tolerance_m;
            let costs_no_way = direction * (own.distance_m - plain.distance_m) <= 1e-9;
            is_still && (costs_no_way || plain.residual_m > tolerance_m)
        };
        let plain = match (own, plain) {
            (Some(own), Some(plain)) if is_better(&own, &plain) => return Some(last(own)),
            (_, Some(plain)) => plain,
            (own, None) => return own.or_else(|| self.stop_at_turn(&search)).map(last),
        };
        let furthest_m = furthest_m.max(self.reach_m.0).min(self.reach_m.1);
        Some(ShortStop {
            room_m: hull(plain.reach_m, (furthest_m, furthest_m)),
            plan: plain,
            tolerance_m,
        })
    }

    /// The move up to where it turns back, if it only brakes until then, and from there the plain
    /// stop. That is the shortest stop if the turn lies at the very end of the travel.
    fn stop_at_turn(&self, search: &StopSearch) -> Option<Plan> {
        let turn_s = self.turn_after(search.start.t_s)?;
        let later = StopSearch::new(self, turn_s, search.brake.limits, false);
        let is_near = turn_s < search.deadline_s();
        self.joined(
            &search.start,
            &Stop::plain(&later).filter(|_| is_near)?.plan,
        )
    }

    /// Whether this plan brakes as soon as a stop must, and never speeds up after that.
    fn only_brakes(&self, search: &StopSearch) -> bool {
        let direction = search.brake.pause_velocity_m_per_s.signum();
        let from_s = search.start.t_s + search.first_pause_s();
        let mut before = (from_s, self.sample(from_s));
        let mut least = (direction * before.1.velocity_m_per_s).max(0.0);
        let is_braking = direction * before.1.acceleration_m_per_s2 < 0.0 || least <= CREEP_M_PER_S;
        let times_s = self.jerk_steps().map(|step| step.t_s);
        is_braking
            && times_s.filter(|&t_s| t_s > from_s).all(|t_s| {
                // Between two steps the speed has its extreme where the acceleration passes 0.
                let (then_s, then) = std::mem::replace(&mut before, (t_s, self.sample(t_s)));
                let extreme_s = then_s - then.acceleration_m_per_s2 / then.jerk_m_per_s3;
                [extreme_s.max(then_s).min(t_s), t_s]
                    .into_iter()
                    .all(|t_s| {
                        let speed = direction * self.sample(t_s).velocity_m_per_s;
                        least = least.min(speed.max(0.0));
                        speed.abs() <= least + CREEP_M_PER_S
                    })
            })
    }
}

fn hull(a: (f64, f64), b: (f64, f64)) -> (f64, f64) {
    (a.0.min(b.0), a.1.max(b.1))
}

impl ShortStop {
    /// What it leaves in the modes, if that is more than the tolerance.
    pub fn ringing_m(&self) -> Option<f64> {
        Some(self.plan.residual_m).filter(|&residual_m| residual_m > self.tolerance_m)
    }

    /// Begins the search for a stiller way to go on from `at_s`, if there is ringing to cancel.
    pub fn calming(&self, at_s: f64) -> Option<Calming> {
        let plan = &self.plan;
        self.ringing_m().filter(|_| at_s < plan.duration_s)?;
        let mut search = StopSearch::new(plan, at_s.max(plan.start.t_s), plan.limits(), false);
        search.keep_short(self.room_m, self.tolerance_m);
        Some(Calming {
            blend: Blend::new(&search, search.deadline_s()),
            search,
            work_done: OPENING_WORK,
        })
    }

    /// Runs the whole search at once, and returns the stillest stop within the allowance.
    pub fn calmed(mut self) -> Self {
        if let Some(mut calming) = self.calming(self.plan.start.t_s) {
            calming.advance(&mut self, 1.0);
        }
        self
    }
}

/// The search for a stiller stop, in steps that a real-time thread can spread over its cycles.
pub struct Calming {
    search: StopSearch,
    blend: Blend,
    work_done: usize,
}

impl Calming {
    /// Works until `share` of the most that the search can take is done. At 1 it ends, and `stop`
    /// gets what it has found: a plan that holds from the search's instant on.
    pub fn advance(&mut self, stop: &mut ShortStop, share: f64) {
        let most = OPENING_WORK + max_steps(&self.search.machine);
        while !self.blend.is_over()
            && (share >= 1.0 || (self.work_done as f64) < share * most as f64)
        {
            self.work_done += 1;
            self.blend.step(&self.search);
        }
        let worthwhile_m = stop.tolerance_m.max(WORTHWHILE * stop.plan.residual_m);
        if share >= 1.0
            && let Some(plan) = self.blend.take().filter(|it| it.residual_m <= worthwhile_m)
        {
            stop.plan = plan;
        }
    }
}

#[cfg(test)]
mod tests;
