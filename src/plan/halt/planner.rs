//! The search for a stop, in steps that a real-time thread can spread over its cycles.

use super::Stop;
use super::blend::{Blend, max_steps};
use super::search::StopSearch;
use crate::plan::machine::Limits;
use crate::plan::profile::Plan;

/// What setting a search up and its first step can each cost, in steps of a blend.
const OPENING_WORK: usize = 3;

/// Finds what [`Plan::stopped`] returns. Each of its methods takes the plan that it was made for.
pub struct StopPlanner {
    search: StopSearch,
    /// Set while a blend is sought.
    blend: Option<Blend>,
    /// What the blend has to beat.
    rest_of_move: Option<Plan>,
    /// When the move reverses, if a second search may have to start there.
    turn_s: Option<f64>,
    /// The first search, once it has failed and `search` starts where the move reverses.
    before_turn: Option<StopSearch>,
    work_done: usize,
    found: Option<Stop>,
}

impl StopPlanner {
    /// `at_s` lies before the plan's end.
    pub fn new(plan: &Plan, at_s: f64, limits: Limits, may_ring: bool) -> Self {
        let limits = Limits {
            velocity_m_per_s: plan.limits().velocity_m_per_s,
            ..limits
        };
        let limits = limits.checked().unwrap_or(plan.limits());
        Self {
            search: StopSearch::new(plan, at_s.max(plan.start.t_s), limits, may_ring),
            blend: None,
            rest_of_move: None,
            turn_s: None,
            before_turn: None,
            work_done: OPENING_WORK,
            found: None,
        }
    }

    /// Goes on until the stop is found, or `share` of the most work that it can take is done.
    #[cfg_attr(not(feature = "daemon"), allow(dead_code))]
    pub fn advance(&mut self, plan: &Plan, share: f64) {
        while self.found.is_none() {
            let searches = 1 + usize::from(self.turn_s.is_some());
            let most = searches * (2 * OPENING_WORK + max_steps(&plan.machine));
            let work = if self.blend.is_none() {
                OPENING_WORK
            } else {
                1
            };
            if (self.work_done + work) as f64 > share * most as f64 {
                return;
            }
            self.work_done += work;
            self.found = self.step(plan);
        }
    }

    pub fn finish(&mut self, plan: &Plan) -> Stop {
        loop {
            if let Some(stop) = self.found.take().or_else(|| self.step(plan)) {
                return stop;
            }
        }
    }

    /// Returns the stop after the last step.
    fn step(&mut self, plan: &Plan) -> Option<Stop> {
        let search = &self.search;
        let still = match &mut self.blend {
            Some(blend) => (blend.step(search).break_value()?).or_else(|| self.rest_of_move.take()),
            None => Some(plan.unbeatable_stop(search).or_else(|| {
                self.rest_of_move = plan.rest_of_move(search);
                let rest_s = self.rest_of_move.as_ref().map(Plan::duration_s);
                if rest_s.is_none() && self.before_turn.is_none() {
                    let turn_s = plan.turn_after(search.start.t_s);
                    self.turn_s = turn_s.filter(|&turn_s| turn_s < search.deadline_s());
                }
                self.blend = Some(Blend::new(search, rest_s.unwrap_or(search.deadline_s())));
                None
            })?),
        };
        match (&self.before_turn, still) {
            (None, Some(still)) => Some(Stop::still(still)),
            (None, None) => self.move_on_to_turn(plan),
            (Some(first), still) => {
                let plain = Stop::plain(first);
                let at_turn = still.map(Stop::still).or_else(|| Stop::plain(search));
                let at_turn = at_turn.filter(|stop| plain.is_none() || !stop.is_fallback);
                let joined = at_turn.and_then(|stop| {
                    let plan = plan.joined(&first.start, &stop.plan)?;
                    Some(Stop { plan, ..stop })
                });
                Some(joined.or(plain).unwrap_or_else(|| last_resort(plan)))
            }
        }
    }

    /// Just before a move reverses, a stop would overshoot the place where it turns. So the search
    /// begins again there, or else ends with the plain stop.
    fn move_on_to_turn(&mut self, plan: &Plan) -> Option<Stop> {
        let (search, plain) = (&self.search, Stop::plain(&self.search));
        let Some(turn_s) = self
            .turn_s
            .filter(|_| plain.is_none() || !search.is_gentler)
        else {
            return Some(plain.unwrap_or_else(|| last_resort(plan)));
        };
        let later = StopSearch::new(plan, turn_s, search.brake.limits, search.may_ring);
        self.before_turn = Some(std::mem::replace(&mut self.search, later));
        self.blend = None;
        None
    }
}

/// If rounding spoils even the plain stop, the move is the only certified way to rest.
fn last_resort(plan: &Plan) -> Stop {
    Stop {
        plan: plan.clone(),
        is_fallback: true,
    }
}
