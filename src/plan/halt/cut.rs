//! The move itself, with its waiting cut out.
//!
//! Where the jerk is zero and the base is still, nothing happens but the passing of time. So the
//! rest of a cruise can go, and so can equal parts of the steady speeding up and slowing down.
//! Where an undamped base rings, whole periods can still go.

use super::Halt;
use crate::plan::steps::{Grid, Steps};

/// What is left of a stretch of zero jerk.
#[derive(Clone, Copy, Default)]
struct Wait {
    until_s: f64,
    length_s: f64,
}

/// Offers the move with all of its waiting cut out, and then with less.
pub(super) fn search(halt: &mut Halt) {
    let grid = Grid::up_to(1.01 * halt.plan.duration_s);
    let [speeding_up, cruise, slowing_down] = longest_waits(halt, grid);
    let steady_s = speeding_up.length_s.min(slowing_down.length_s);
    let period_s = halt.plan.machine.period_s();
    let whole = |length_s: f64| grid.below((length_s / period_s).floor() * period_s);
    for (steady_s, cruise_s) in [
        (steady_s, cruise.length_s),
        (steady_s, whole(cruise.length_s)),
        (whole(steady_s), whole(cruise.length_s)),
    ] {
        let cuts = [
            (speeding_up, steady_s),
            (cruise, cruise_s),
            (slowing_down, steady_s),
        ];
        let cuts = cuts.map(|(wait, length_s)| Wait { length_s, ..wait });
        if steady_s + cruise_s == 0.0 || halt.offer(&without(halt, &cuts)) {
            return;
        }
    }
}

fn without(halt: &Halt, cuts: &[Wait]) -> Steps {
    let mut steps = Steps::default();
    for step in halt.plan.jerk_steps() {
        let cut_s: f64 = cuts
            .iter()
            .filter(|wait| wait.until_s <= step.t_s)
            .map(|wait| wait.length_s)
            .sum();
        steps.add(step.t_s - cut_s, step.step_m_per_s3);
    }
    steps
}

/// The longest wait still to come while speeding up, while cruising and while slowing down.
fn longest_waits(halt: &Halt, grid: Grid) -> [Wait; 3] {
    let limits = &halt.plan.machine.limits;
    let negligible = 1e-12 * limits.acceleration_m_per_s2;
    let mut longest = [Wait::default(); 3];
    for [knot, next] in halt.plan.knots.array_windows() {
        let state = &knot.state;
        let wait = Wait {
            until_s: next.step.t_s,
            length_s: next.step.t_s - knot.step.t_s.max(grid.above(halt.from_s)),
        };
        let kind = match state.acceleration_m_per_s2 * halt.plan.distance_m.signum() {
            forwards if forwards > negligible => &mut longest[0],
            forwards if forwards < -negligible => &mut longest[2],
            _ => &mut longest[1],
        };
        if state.jerk_m_per_s3 == 0.0 && wait.length_s > kind.length_s {
            *kind = wait;
        }
    }
    longest
}
