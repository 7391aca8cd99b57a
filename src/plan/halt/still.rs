//! The library's stop: still first, and within that as early as it can be.

use std::iter::successors;

use super::Stop;
use super::blend::Blend;
use super::search::StopSearch;
use crate::plan::machine::Limits;
use crate::plan::profile::Plan;

impl Plan {
    pub(super) fn stop(&self, at_s: f64, limits: Limits, may_ring: bool) -> Stop {
        if at_s >= self.duration_s || at_s.is_nan() {
            return Stop::still(self.clone());
        }
        let search = StopSearch::new(
            self,
            at_s.max(self.start.t_s),
            self.stop_limits(limits),
            may_ring,
        );
        if let Some(still) = self.still_stop(&search) {
            return Stop::still(still);
        }
        let plain = Stop::plain(&search);
        // If rounding spoils even the plain stop, the move is the only certified way to rest.
        (self.stop_from_turn(&search, plain.is_some()).or(plain)).unwrap_or_else(|| Stop {
            plan: self.clone(),
            is_fallback: true,
        })
    }

    fn still_stop(&self, search: &StopSearch) -> Option<Plan> {
        self.unbeatable_stop(search).or_else(|| {
            let own = self.rest_of_move(search);
            let mut blend = Blend::new(
                search,
                own.as_ref().map_or(search.deadline_s(), Plan::duration_s),
            );
            while !blend.is_over() {
                blend.step(search);
            }
            blend.take().or(own)
        })
    }

    /// Just before a move reverses, a stop would overshoot the place where it turns. So the search
    /// begins again there. Where even the plain stop overshoots, the turn after that may be the cause.
    fn stop_from_turn(&self, search: &StopSearch, has_plain: bool) -> Option<Stop> {
        if has_plain && search.is_gentler {
            return None;
        }
        successors(self.turn_after(search.start.t_s), |&turn_s| {
            self.turn_after(turn_s)
        })
        .take(if has_plain { 1 } else { 2 })
        .take_while(|&turn_s| turn_s < search.deadline_s())
        .find_map(|turn_s| self.stop_after(turn_s, search, has_plain))
    }

    /// This plan up to `turn_s`, and its stop from there.
    fn stop_after(&self, turn_s: f64, search: &StopSearch, has_plain: bool) -> Option<Stop> {
        let later = StopSearch::new(self, turn_s, search.brake.limits, search.may_ring);
        let still = self.still_stop(&later).map(Stop::still);
        let stop = still.or_else(|| Stop::plain(&later).filter(|_| !has_plain))?;
        let plan = self.joined(&search.start, &stop.plan)?;
        // A slider that speeds up first was not about to reverse, which is the only excuse to be late.
        let is_late =
            plan.duration_s > search.deadline_s() && self.speeds_up_before(turn_s, search);
        (!has_plain || !is_late).then_some(Stop { plan, ..stop })
    }

    /// Whether the plan gets faster before `until_s` than a stop would.
    fn speeds_up_before(&self, until_s: f64, search: &StopSearch) -> bool {
        let most_m_per_s = (1.0 + 1e-6) * search.forced_speed_m_per_s();
        (self.jerk_steps().map(|step| step.t_s))
            .filter(|t_s| (search.start.t_s..until_s).contains(t_s))
            .any(|t_s| self.sample(t_s).velocity_m_per_s.abs() > most_m_per_s)
    }
}
