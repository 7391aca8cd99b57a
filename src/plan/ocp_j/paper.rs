//! The paper's choice of level: its Algorithms 1 to 3.
//!
//! One thing differs. The paper checks acceleration and jerk only; with overlap the velocity can
//! exceed its limit in any case, so it is checked too.

use super::assembly::{MoveCase, ScaledMachine};
use super::levels::LevelSearch;
use super::scan::{self, LevelOutcome};
use super::segment::Segment;

/// The paper's `n_max-iter`. Its other way to stop needs a cycle time, and only loses accuracy.
const BISECTIONS: usize = 23;

/// The paper's `a_best`: the level, up to the limit, that minimises Case 2's `V/a + t₁(a)`.
pub(super) fn best_level(scaled: &ScaledMachine) -> f64 {
    let mut last = None;
    let mut overhead = |level: f64| {
        let segment = Segment::new(level, scaled.r, last.as_ref());
        LevelOutcome {
            level,
            duration: scaled.velocity / level + last.insert(segment).length,
            overspeed: 0.0,
            pulses_fit: true,
        }
    };
    let ramp_optimum = scaled.velocity.sqrt().min(scaled.velocity.powf(0.75));
    let bound = |level: f64| scaled.velocity / level + scan::shortest_segment(level, scaled.r);
    let start = ramp_optimum.min(scaled.acceleration);
    let points = scan::sweep(
        start,
        scaled.acceleration,
        f64::INFINITY,
        bound,
        &mut overhead,
    );
    let best =
        scan::polish(&points, f64::INFINITY, 1e-9, None, overhead).map_or(start, |best| best.level);
    // Exactly on an undamped cusp the segments are bare ramps, which never clash, so even the
    // shortest move would keep that level. The paper's numerical solution lands next to it.
    if best < scaled.acceleration {
        best * (1.0 - 1e-7)
    } else {
        best
    }
}

/// Algorithms 2 and 3: `a_best` if it keeps the limits, else a bisection below it.
///
/// With `give_up_early` it stops once the bracket is narrow and clearly slower than the best duration,
/// which changes nothing but the work. Returns the shape and level of the edge that it settles on,
/// if that is the best move so far.
pub(super) fn search(
    levels: &mut LevelSearch,
    best_level: f64,
    give_up_early: bool,
) -> Option<(MoveCase, f64)> {
    levels.forget_segments();
    let mut above = assemble(levels, best_level);
    if above.1.feasible() {
        return None;
    }
    let mut below = None;
    let (mut level, mut step) = (0.5 * best_level, 0.25 * best_level);
    for _ in 0..BISECTIONS {
        let outcome = assemble(levels, level);
        if outcome.1.feasible() {
            (below, level) = (Some(outcome), level + step);
        } else {
            (above, level) = (outcome, level - step);
        }
        step *= 0.5;
        if give_up_early
            && below.is_some_and(|below| cannot_win(below.1, above.1, levels.incumbent))
        {
            return None;
        }
    }
    // Where the shape changes, the edge is Algorithm 1's and not that of either shape.
    let (case, point) = below?;
    (case == above.0 && point.duration <= levels.incumbent).then_some((case, point.level))
}

fn cannot_win(below: LevelOutcome, above: LevelOutcome, incumbent: f64) -> bool {
    let width = (above.level - below.level) / below.level;
    width < 0.05 && below.duration.min(above.duration) * (1.0 - width) > incumbent
}

/// Algorithm 1: Case 1 unless it is too fast, and then Case 2 or 3.
fn assemble(levels: &mut LevelSearch, level: f64) -> (MoveCase, LevelOutcome) {
    let peaked = levels.attempt(MoveCase::Peaked, level);
    if peaked.overspeed <= 0.0 {
        (MoveCase::Peaked, peaked)
    } else {
        (
            MoveCase::Coasting,
            levels.attempt(MoveCase::Coasting, level),
        )
    }
}
