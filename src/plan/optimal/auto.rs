//! `auto`: the method after which the base is still soonest, at the worst frequency in the band.

use std::f64::consts::PI;

use super::decision::{Decision, Effort, Stillness};
use super::solver::solve;
use crate::plan::error::require;
use crate::plan::{Method, Plan, PlanError, Planner};
use crate::resonance::Resonance;

/// The methods that need no solver, the S-curve aside. Of two that tie, the earlier is kept.
const CLOSED_FORM: [Method; 5] = [
    Method::OcpJ,
    Method::Zv,
    Method::Zvd,
    Method::Fir,
    Method::OcpJPaper,
];

pub(super) fn choose(
    planner: &Planner,
    effort: Effort,
    distance_m: f64,
    stillness: Stillness,
) -> Result<Decision, PlanError> {
    require("tolerance_m", stillness.tolerance_m, 1e-12..=1.0)?;
    let uncertainty = stillness.frequency_uncertainty;
    require("frequency_uncertainty", uncertainty, 0.0..=0.9)?;

    let s_curve = planner.plan(distance_m, Method::SCurve)?;
    // No method still to be tried can end its move before this.
    let mut earliest_s = s_curve.duration_s();
    let mut ranking = Ranking::new(planner.resonance(), stillness, s_curve);
    for method in CLOSED_FORM {
        if ranking.could_be_beaten_in(earliest_s) {
            ranking.enter(planner.plan(distance_m, method)?);
        }
    }
    for method in [Method::OcpS, Method::Robust] {
        if effort == Effort::Full
            && ranking.could_be_beaten_in(earliest_s)
            && let Some(plan) = solve(planner, method, &planner.fallback(distance_m, method)?)
        {
            // `robust` is `ocp-s` with more conditions, so it is no faster.
            earliest_s = plan.duration_s();
            ranking.enter(plan);
        }
    }
    let mut reason = ranking.explain();
    if effort == Effort::Quick && ranking.could_be_beaten_in(earliest_s) {
        reason.push_str("; there was no time to solve for ocp-s and robust");
    }
    Ok(Decision {
        plan: ranking.plan,
        reason: Some(reason),
    })
}

/// How a plan fares at the worst frequencies of the band.
#[derive(Clone, Copy, Debug)]
struct Score {
    method: Method,
    /// From the start of the move until the base is still; infinite if it rings on undamped.
    still_s: f64,
    residual_m: f64,
}

impl Score {
    fn of(plan: &Plan, nominal: &Resonance, stillness: Stillness) -> Self {
        let (mut wait_s, mut residual_m) = (0.0_f64, 0.0_f64);
        for base in band(nominal, stillness.frequency_uncertainty, plan.duration_s()) {
            let ringing_m = plan.residual_on(&base);
            residual_m = residual_m.max(ringing_m);
            if ringing_m > stillness.tolerance_m {
                wait_s =
                    wait_s.max((ringing_m / stillness.tolerance_m).ln() / base.decay_per_s().abs());
            }
        }
        Self {
            method: plan.method(),
            still_s: plan.duration_s() + wait_s,
            residual_m,
        }
    }

    fn beats(&self, other: &Self) -> bool {
        if self.still_s.is_infinite() && other.still_s.is_infinite() {
            return self.residual_m < other.residual_m;
        }
        self.still_s < other.still_s
    }
}

/// Bases across the band of frequencies, all with the nominal damping ratio.
///
/// The residual rises and falls once for each 2π that `ω·T` changes. The samples follow that,
/// up to a bound; spaced as cosines, they include the edges and cannot all fall into the dips.
fn band(nominal: &Resonance, uncertainty: f64, duration_s: f64) -> impl Iterator<Item = Resonance> {
    const GAPS_PER_RADIAN: f64 = 6.0;
    let half_width_rad = uncertainty * nominal.damped_rad_per_s() * duration_s;
    let gaps = (GAPS_PER_RADIAN * half_width_rad).ceil().clamp(2.0, 96.0);
    let samples = if uncertainty > 0.0 {
        gaps as u32 + 1
    } else {
        1
    };
    (0..samples).filter_map(move |index| {
        let factor = 1.0 + uncertainty * (PI * f64::from(index) / gaps).cos();
        nominal
            .with_frequency(factor * nominal.frequency_hz(), nominal.damping_ratio())
            .ok()
    })
}

/// The best plan so far, and its runner-up.
struct Ranking {
    nominal: Resonance,
    stillness: Stillness,
    plan: Plan,
    best: Score,
    runner_up: Option<Score>,
}

impl Ranking {
    fn new(nominal: Resonance, stillness: Stillness, plan: Plan) -> Self {
        Self {
            nominal,
            stillness,
            best: Score::of(&plan, &nominal, stillness),
            plan,
            runner_up: None,
        }
    }

    /// Whether a move that takes this long could still win.
    fn could_be_beaten_in(&self, duration_s: f64) -> bool {
        duration_s < self.best.still_s
    }

    fn enter(&mut self, plan: Plan) {
        let mut loser = Score::of(&plan, &self.nominal, self.stillness);
        if loser.beats(&self.best) {
            std::mem::swap(&mut loser, &mut self.best);
            self.plan = plan;
        }
        if loser.method != self.best.method
            && self
                .runner_up
                .is_none_or(|runner_up| loser.beats(&runner_up))
        {
            self.runner_up = Some(loser);
        }
    }

    fn explain(&self) -> String {
        let Score {
            method,
            still_s,
            residual_m,
        } = self.best;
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
        let wait = match still_s - self.plan.duration_s() {
            0.0 => "as the move ends".to_owned(),
            wait_s => format!("{} of it waiting", milliseconds(wait_s)),
        };
        let others = match self.runner_up {
            None => "no move is faster".to_owned(),
            Some(runner_up) if runner_up.still_s.is_infinite() => "no other method does".to_owned(),
            Some(runner_up) => format!(
                "{} needs {}",
                runner_up.method,
                milliseconds(runner_up.still_s)
            ),
        };
        let still = milliseconds(still_s);
        format!("{band}, {method} has the base under {tolerance} after {still}, {wait}; {others}")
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
