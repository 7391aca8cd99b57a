//! Finding the global minimum of a duration over the levels, with bounded work.
//!
//! The duration is convex on the whole, but it has a cusp wherever a segment spans whole
//! periods, and gaps where pulses clash. A sweep over a ladder of levels finds the valleys, and
//! golden sections find their floors, which often lie on the edge of a gap. A *rung* is one level
//! of that ladder.

use std::cmp::Ordering;
use std::f64::consts::TAU;

use arrayvec::ArrayVec;

/// The most rungs that a sweep tries on each side of its start.
const MAX_RUNGS: usize = 24;
/// The overspeed of a rung that was not tried.
const UNTRIED: f64 = f64::NEG_INFINITY;
const MAX_VALLEYS: usize = 4;
const MAX_SECTIONS: usize = 40;

/// Twelve rungs to a period put one on every cusp, of the single segment and of the double one.
const RUNGS_PER_PERIOD: f64 = 12.0;
/// Below this rung there are no cusps, and each rung is a fixed share of the next.
const FIRST_EVEN_RUNG: f64 = 3.0;
const RUNG_RATIO: f64 = 1.4;

/// What one level gives, whether or not it keeps the limits.
#[derive(Clone, Copy, Debug)]
pub(super) struct LevelOutcome {
    pub level: f64,
    pub duration: f64,
    /// By how much the peak speed is above what is allowed; negative if it is below.
    pub overspeed: f64,
    /// Whether the jerk and the acceleration keep their limits.
    pub pulses_fit: bool,
}

impl LevelOutcome {
    pub fn feasible(&self) -> bool {
        self.pulses_fit && self.overspeed <= 0.0
    }

    /// Lower is better. Ranking by overspeed leads to feasible islands between two rungs.
    fn rank(&self) -> (f64, f64) {
        if self.pulses_fit {
            (self.overspeed.max(0.0), self.duration)
        } else {
            (f64::INFINITY, f64::INFINITY)
        }
    }

    /// The lesser of `incumbent` and this level's duration, if it is feasible.
    fn improve(&self, incumbent: f64) -> f64 {
        if self.feasible() {
            incumbent.min(self.duration)
        } else {
            incumbent
        }
    }
}

/// Points in order of level.
pub(super) type Sweep = ArrayVec<LevelOutcome, { 2 * MAX_RUNGS }>;

/// No segment is shorter than its bare ramp, nor than about `∛(32·rise/|σ|²)`, which is its
/// length as the rise goes to zero.
pub(super) fn shortest_segment(rise: f64, r: f64) -> f64 {
    rise.max((26.0 * rise / (1.0 + r * r)).cbrt())
}

/// Bare ramps have `σ₂² − σ₁² = a²/4`, and notches change that by less than `a + 1`.
pub(super) fn least_spread(level: f64) -> f64 {
    (0.25 * level * level - level - 1.0).max(0.0)
}

/// Tries rungs down and up from `start`, to at most `top`, each way up to the first one at which
/// the lower `bound` on the duration is rising past the best duration. A rung that is bound to lose is
/// not tried, unless the way from it to a faster, infeasible one might pass a winner.
pub(super) fn sweep(
    start: f64,
    top: f64,
    mut incumbent: f64,
    bound: impl Fn(f64) -> f64,
    mut attempt: impl FnMut(f64) -> LevelOutcome,
) -> Sweep {
    let first_rung = rung_below(start);
    let mut points = Sweep::new();
    for (rung, direction) in [(first_rung + 1.0, 1.0), (first_rung, -1.0)] {
        let mut last_bound = bound(start);
        for count in 0..MAX_RUNGS {
            let level = level_of(rung + direction * count as f64).min(top);
            let this_bound = bound(level);
            let point = if this_bound > incumbent {
                LevelOutcome {
                    level,
                    duration: this_bound,
                    overspeed: UNTRIED,
                    pulses_fit: false,
                }
            } else {
                attempt(level)
            };
            points.push(point);
            incumbent = point.improve(incumbent);
            if (direction > 0.0 && level == top) || this_bound > incumbent.max(last_bound) {
                break;
            }
            last_bound = this_bound;
        }
    }
    points.sort_unstable_by(|a, b| a.level.total_cmp(&b.level));
    for index in 0..points.len() {
        let around = &points[index.saturating_sub(1)..points.len().min(index + 2)];
        let faster_but_infeasible =
            |point: &LevelOutcome| point.duration < incumbent && !point.feasible();
        if points[index].overspeed == UNTRIED && around.iter().any(faster_but_infeasible) {
            points[index] = attempt(points[index].level);
        }
    }
    points
}

/// Descends the sweep's most promising valleys, to a relative `tolerance` in the duration.
/// One that falls straight to the level of a `known_edge` is left out.
pub(super) fn polish(
    points: &[LevelOutcome],
    mut incumbent: f64,
    tolerance: f64,
    known_edge: Option<f64>,
    mut attempt: impl FnMut(f64) -> LevelOutcome,
) -> Option<LevelOutcome> {
    let mut valleys: ArrayVec<Valley, { 2 * MAX_RUNGS }> = (0..points.len())
        .map(|index| Valley {
            below: points[index.saturating_sub(1)],
            floor: points[index],
            above: points[(index + 1).min(points.len() - 1)],
        })
        .filter(|valley| valley.is_worth_trying() && valley.optimistic_duration() < incumbent)
        .filter(|valley| !known_edge.is_some_and(|level| valley.falls_to(level)))
        .collect();
    let order = |valley: &Valley| (!valley.floor.feasible(), valley.floor.duration);
    valleys.sort_unstable_by(|a, b| order(a).partial_cmp(&order(b)).unwrap_or(Ordering::Equal));
    let mut best = None::<LevelOutcome>;
    for valley in valleys.iter_mut().take(MAX_VALLEYS) {
        let cannot_win = |valley: &Valley, incumbent| {
            valley.optimistic_duration() >= incumbent * (1.0 - tolerance)
        };
        if !cannot_win(valley, incumbent) && valley.slopes(&mut attempt) {
            for _ in 0..MAX_SECTIONS {
                if cannot_win(valley, valley.floor.improve(incumbent)) {
                    break;
                }
                valley.narrow(&mut attempt);
            }
        }
        incumbent = valley.floor.improve(incumbent);
        if best.is_none_or(|best| valley.floor.rank() < best.rank()) {
            best = Some(valley.floor);
        }
    }
    best
}

/// A bracket of a local minimum: a level and its two neighbours.
struct Valley {
    below: LevelOutcome,
    floor: LevelOutcome,
    above: LevelOutcome,
}

impl Valley {
    /// A feasible floor must be the lowest of the three. One that is only a little too fast may
    /// have a feasible island next to it, because the speed of short segments is not monotonic.
    fn is_worth_trying(&self) -> bool {
        let rank = self.floor.rank();
        let lowest = rank <= self.below.rank() && rank <= self.above.rank();
        self.floor.pulses_fit && (lowest || !(self.floor.feasible() || self.below.feasible()))
    }

    /// An estimate of the least duration in the bracket, extrapolated from its steeper side.
    fn optimistic_duration(&self) -> f64 {
        if self.floor.overspeed > 0.5 * (self.above.level - self.below.level) {
            return f64::INFINITY;
        }
        if let Some(beyond) = self.beyond_edge() {
            return beyond.duration;
        }
        let climb = |side: LevelOutcome| (side.duration - self.floor.duration).abs();
        let widths = (self.above.level - self.floor.level) / (self.floor.level - self.below.level);
        // One side's slope may carry on across the whole of the other side.
        let carried = (climb(self.below) * widths).max(climb(self.above) / widths);
        self.floor.duration - (2.0 * climb(self.below).max(climb(self.above))).max(carried)
    }

    /// The infeasible neighbour, if the duration falls all the way towards it.
    fn beyond_edge(&self) -> Option<LevelOutcome> {
        let falls = |from: LevelOutcome, to: LevelOutcome| {
            from.duration > self.floor.duration && self.floor.duration > to.duration
        };
        [(self.below, self.above), (self.above, self.below)]
            .into_iter()
            .find_map(|(from, to)| (self.floor.feasible() && falls(from, to)).then_some(to))
    }

    fn falls_to(&self, level: f64) -> bool {
        let holds =
            |beyond: LevelOutcome| (level - self.floor.level) * (beyond.level - level) >= 0.0;
        self.beyond_edge().is_some_and(holds)
    }

    /// Looks just to each side of a floor that may be a corner: a cusp, or the highest level.
    /// If neither side is lower, golden sections would only converge on it again.
    fn slopes(&mut self, mut attempt: impl FnMut(f64) -> LevelOutcome) -> bool {
        let level = self.floor.level;
        let corner = level == self.above.level || level == TAU * (level / TAU).round();
        if !(corner && self.floor.feasible()) {
            return true;
        }
        [self.below, self.above].into_iter().any(|side| {
            side.level != level && self.probe(attempt(level + 1e-6 * (side.level - level)))
        })
    }

    /// Bisects towards an edge, or else takes a golden section of the wider side.
    fn narrow(&mut self, mut attempt: impl FnMut(f64) -> LevelOutcome) {
        const GOLDEN_SHARE: f64 = 0.381_966;
        let level = self.floor.level;
        let (down, up) = (self.below.level - level, self.above.level - level);
        let step = match self.beyond_edge() {
            Some(beyond) => 0.5 * (beyond.level - level),
            None => GOLDEN_SHARE * if up > -down { up } else { down },
        };
        self.probe(attempt(level + step));
    }

    /// Shrinks the valley to a point inside it, and says whether that is the new floor.
    fn probe(&mut self, point: LevelOutcome) -> bool {
        let (same_side, other_side) = if point.level > self.floor.level {
            (&mut self.above, &mut self.below)
        } else {
            (&mut self.below, &mut self.above)
        };
        let lower = point.rank() < self.floor.rank();
        if lower {
            *other_side = std::mem::replace(&mut self.floor, point);
        } else {
            *same_side = point;
        }
        lower
    }
}

fn level_of(rung: f64) -> f64 {
    let even = TAU * (rung.max(FIRST_EVEN_RUNG) / RUNGS_PER_PERIOD);
    even * RUNG_RATIO.powi((rung - FIRST_EVEN_RUNG).min(0.0) as i32)
}

/// The highest rung that is lower than `level`.
fn rung_below(level: f64) -> f64 {
    let first_even = level_of(FIRST_EVEN_RUNG);
    let rung = if level > first_even {
        level / TAU * RUNGS_PER_PERIOD
    } else {
        FIRST_EVEN_RUNG + (level / first_even).log(RUNG_RATIO)
    };
    rung.ceil() - 1.0
}
