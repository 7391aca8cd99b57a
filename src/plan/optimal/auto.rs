//! `auto`: the move after which slider and base are still soonest, at the worst frequencies in the
//! band.

use super::cancellation::Cancellation;
use super::decision::{Decision, Effort, Stillness};
use super::request::SolveRequest;
use super::settling::{Remainder, remainders, wait_s};
use super::{from_state, travel};
use crate::plan::error::{PlanError, require};
use crate::plan::machine::Machine;
use crate::plan::method::Method;

use crate::plan::profile::Plan;

/// The methods that need no solver, the S-curve aside. Of two that tie, the earlier is kept.
const CLOSED_FORM: [Method; 5] = [
    Method::OcpJ,
    Method::Zv,
    Method::Zvd,
    Method::Fir,
    Method::OcpJPaper,
];
/// The bound on the solves for one move. One or two are usual.
const MOST_SOLVES: usize = 5;

pub(super) fn choose(
    request: &SolveRequest,
    effort: Effort,
    stillness: Stillness,
) -> Result<Decision, PlanError> {
    require("tolerance_m", stillness.tolerance_m, 1e-12..=1.0)?;
    let uncertainty = stillness.frequency_uncertainty;
    require("frequency_uncertainty", uncertainty, 0.0..=0.9)?;

    let (machine, is_rest) = (request.machine(), request.start.is_rest());
    let mut ranking = Ranking {
        machine,
        stillness,
        best: None,
        runner_up: None,
    };
    let mut cancellation = Cancellation::default();
    let unshaped = match is_rest {
        true => Some(
            request
                .planner
                .plan(request.goal.distance_m, Method::SCurve)?,
        ),
        false => from_state::fastest(request, request.goal, &cancellation).ok(),
    };
    // No method still to be tried can end its move before this.
    let mut earliest_s = unshaped.as_ref().map_or(0.0, Plan::duration_s);
    let tolerance_m = stillness.tolerance_m;
    let leaves_tails = !request.can_shorten_tails_to(tolerance_m);
    let within_reach = |cancellation: Cancellation| match leaves_tails {
        true => cancellation.modes_only(machine),
        false => cancellation,
    };
    let rank = |ranking: &mut Ranking, plan: Option<Plan>, cancellation: Cancellation| {
        let Some(plan) = plan else {
            return within_reach(cancellation.raised(machine));
        };
        let left = remainders(&plan, machine, stillness);
        let next = cancellation.tightened(&plan, &left, machine, tolerance_m);
        ranking.enter(plan, &left);
        within_reach(next)
    };
    // In a deep slow-down, ringing might fade by the end, but would spoil the slow cruise.
    let (unshaped, last_resort) = match from_state::is_deep_slow_down(request) {
        true => (None, unshaped),
        false => (unshaped, None),
    };
    let mut next = rank(&mut ranking, unshaped, cancellation);
    for method in CLOSED_FORM {
        if ranking.could_be_beaten_in(earliest_s)
            && let Some(plan) = request.closed_form(method)
            && ranking.could_place(&plan)
        {
            let left = remainders(&plan, machine, stillness);
            ranking.enter(plan, &left);
        }
    }
    for _ in 0..MOST_SOLVES {
        if effort == Effort::Quick
            || next == cancellation
            || !ranking.could_be_beaten_in(earliest_s)
        {
            break;
        }
        cancellation = next;
        let fallback =
            (machine.poles().len() == 1).then(|| request.fallback(cancellation.method()));
        let plan = travel::solve(request, &cancellation, fallback.flatten().as_ref());
        // More conditions cannot make a move faster.
        earliest_s = plan.as_ref().map_or(earliest_s, Plan::duration_s);
        next = rank(&mut ranking, plan, cancellation);
    }
    if ranking.best.is_none() {
        rank(&mut ranking, last_resort, cancellation);
    }
    let was_cut_short = effort == Effort::Quick && ranking.could_be_beaten_in(earliest_s);
    let (plan, score) = ranking.best.take().ok_or(PlanError::Unsolved {
        method: Method::Auto,
    })?;
    let mut reason = ranking.explain(&plan, score, leaves_tails);
    if was_cut_short {
        reason.push_str("; there was no time to solve for ocp-s and robust");
    }
    Ok(Decision {
        plan,
        reason: Some(reason),
    })
}

/// How a plan fares at the worst frequencies of the band.
#[derive(Clone, Copy, Debug)]
struct Score {
    method: Method,
    /// From the start of the move until all is still; infinite if the base rings on undamped.
    still_s: f64,
    residual_m: f64,
}

impl Score {
    fn beats(&self, other: &Self) -> bool {
        if self.still_s.is_infinite() && other.still_s.is_infinite() {
            return self.residual_m < other.residual_m;
        }
        self.still_s < other.still_s
    }
}

/// The best plan so far, and the best of another method.
struct Ranking<'a> {
    machine: &'a Machine,
    stillness: Stillness,
    best: Option<(Plan, Score)>,
    runner_up: Option<Score>,
}

impl Ranking<'_> {
    /// Whether a move that takes this long could still win.
    fn could_be_beaten_in(&self, duration_s: f64) -> bool {
        self.best
            .as_ref()
            .is_none_or(|(_, best)| duration_s < best.still_s)
    }

    /// Whether a plan is short enough to come first or second, and so worth scoring.
    fn could_place(&self, plan: &Plan) -> bool {
        self.runner_up
            .is_none_or(|second| plan.duration_s() < second.still_s)
    }

    /// Ranks a plan by what it leaves in each pole.
    fn enter(&mut self, plan: Plan, left: &[Remainder]) {
        let (base, slider) = left.split_at(self.machine.modes().len());
        let [base_s, slider_s] =
            [base, slider].map(|left| wait_s(left, self.stillness.tolerance_m));
        let score = Score {
            method: plan.method(),
            still_s: plan.duration_s() + base_s.max(slider_s),
            residual_m: base.iter().map(|left| left.amplitude_m).sum(),
        };
        let (winner, loser) = match &self.best {
            Some((_, best)) if !score.beats(best) => (best.method, Some(score)),
            _ => (
                score.method,
                self.best.replace((plan, score)).map(|(_, score)| score),
            ),
        };
        let others = [self.runner_up, loser].into_iter().flatten();
        self.runner_up = others
            .filter(|other| other.method != winner)
            .reduce(|a, b| if b.beats(&a) { b } else { a });
    }

    fn explain(&self, plan: &Plan, score: Score, leaves_tails: bool) -> String {
        let Score {
            method,
            still_s,
            residual_m,
        } = score;
        let tolerance = micrometres(self.stillness.tolerance_m);
        let band = match 100.0 * self.stillness.frequency_uncertainty {
            0.0 => "at the nominal frequency".to_owned(),
            percent => format!(
                "with the frequency off by up to {} %",
                three_digits(percent)
            ),
        };
        if still_s.is_infinite() {
            return format!(
                "{band}, no method gets the undamped base under {tolerance}; \
                 {method} leaves the least ringing, {}",
                micrometres(residual_m)
            );
        }
        let wait = match still_s - plan.duration_s() {
            0.0 => "as the move ends".to_owned(),
            wait_s => format!("{} of it waiting", milliseconds(wait_s)),
        };
        let others = match self.runner_up {
            None => "no move is faster".to_owned(),
            Some(second) if second.still_s.is_infinite() => "no other method does".to_owned(),
            Some(second) => format!("{} needs {}", second.method, milliseconds(second.still_s)),
        };
        let what = match self.machine.servo_poles() {
            [] => "the base",
            _ => "slider and base",
        };
        let still = milliseconds(still_s);
        let mut reason = format!(
            "{band}, {method} has {what} under {tolerance} after {still}, {wait}; {others}"
        );
        for (index, pole) in self.machine.poles().iter().enumerate() {
            if method.needs_solver() && !plan.cancelled.contains(index) {
                reason += &match pole.is_mode() {
                    true => format!("; the mode at {} Hz", three_digits(pole.period_s().recip())),
                    false => format!("; the servo pole at {} /s", three_digits(pole.rate_per_s())),
                };
                reason += match leaves_tails && !pole.is_mode() {
                    true => " is left to fade, since cancelling it takes more than overshoot_m",
                    false => " need not be cancelled",
                };
            }
        }
        reason
    }
}

fn milliseconds(time_s: f64) -> String {
    format!("{:.2} ms", 1e3 * time_s)
}

fn micrometres(length_m: f64) -> String {
    format!("{} µm", three_digits(1e6 * length_m))
}

fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
