//! Where the coarse solution may change its jerk.
//!
//! The optimum leaves the unshaped profile mostly near that profile's corners. So the mesh is fine
//! there, and spans whatever lies between with one interval, however many periods that is.

use super::problem::ControlProblem;

/// How far on each side of a corner the mesh is always fine: most of a period.
const NEAR_MARGIN: f64 = 5.0;
/// How far it is fine with [`Coverage::Wide`], as far as the problem's accuracy allows.
const WIDE_MARGIN: f64 = 20.0;

/// A stretch this long gets the mesh's nominal count of intervals, and a longer one gets more.
const NOMINAL_SPAN: f64 = 19.2;
/// How much of a move's extra time is covered too. In the rest of it, ringing can only fade.
pub(super) const MOST_COVERED_DELAY: f64 = 80.0;
/// The fastest mode may turn this many times as far in an interval as the slowest.
const FASTEST_TURN: f64 = 2.0;
/// The bound on the fine intervals. The work grows with the cube of their count.
const MOST_INTERVALS: f64 = 160.0;

/// How much of a long move the fine part of the mesh covers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Coverage {
    Corners,
    /// A few periods more, in each of which a cruise can dip or a ramp can have a notch.
    Wide,
}

#[derive(Clone, Debug)]
pub(super) struct Mesh {
    pub widths: Vec<f64>,
    /// About the width of the fine intervals.
    pub spacing: f64,
}

impl Mesh {
    /// A mesh over `duration`, with so many `intervals` if the move is short and has one mode.
    pub fn new(
        problem: &ControlProblem,
        corners: &[Vec<f64>; 2],
        shortest: f64,
        duration: f64,
        intervals: u32,
        coverage: Coverage,
    ) -> Self {
        let conditions = problem.conditions.iter();
        let fastest = conditions
            .clone()
            .map(|condition| condition.exponent.norm());
        let span = NOMINAL_SPAN * (FASTEST_TURN / fastest.fold(0.0, f64::max)).min(1.0);
        // Each equation takes a switch of the jerk, and the mesh must keep those apart.
        let equations: usize = conditions.map(|condition| condition.parts().len()).sum();
        let density = ((equations + 3) as f64 / 8.0).max(1.0);

        let mut margin = match coverage {
            Coverage::Corners => NEAR_MARGIN,
            Coverage::Wide => WIDE_MARGIN,
        };
        let mut zones = fine_zones(corners, shortest, duration, margin);
        while covered(&zones) > problem.accuracy().wide_span * (span / NOMINAL_SPAN)
            && margin > NEAR_MARGIN
        {
            margin = (0.85 * margin).max(NEAR_MARGIN);
            zones = fine_zones(corners, shortest, duration, margin);
        }
        let spacing = ((covered(&zones) / density).min(span) / f64::from(intervals))
            .max(covered(&zones) / MOST_INTERVALS);
        let mut widths = Vec::new();
        let mut reached = 0.0;
        for (start, end) in zones {
            if start > reached {
                widths.push(start - reached);
            }
            let count = ((end - start) / spacing).round().max(1.0);
            widths.extend(std::iter::repeat_n((end - start) / count, count as usize));
            reached = end;
        }
        let mut mesh = Self { widths, spacing };
        // On the way into a cruise the acceleration must reach zero at exactly this time.
        mesh.add_knot(problem.start.map_or(0.0, |start| start.acceleration.abs()));
        mesh
    }

    /// Whether some interval is so long that a wider coverage could change the result.
    pub fn has_gap(&self) -> bool {
        self.widths.iter().any(|&width| width > NEAR_MARGIN)
    }

    /// The time of each knot, the first and the last included.
    pub fn knots(&self) -> impl Iterator<Item = f64> + '_ {
        let ends = self.widths.iter().scan(0.0, |t, width| {
            *t += width;
            Some(*t)
        });
        [0.0].into_iter().chain(ends)
    }

    /// Moves the nearest inner knot to `t`, or else splits an interval at the mesh's end.
    fn add_knot(&mut self, t: f64) {
        const NEGLIGIBLE: f64 = 1e-7;
        let Some((index, end)) = self.knots().skip(1).enumerate().find(|&(_, end)| end > t) else {
            return;
        };
        let (before, after) = (self.widths[index] - (end - t), end - t);
        let near = 0.5 * self.spacing;
        if index > 0 && before < near {
            self.widths[index - 1] += before;
            self.widths[index] = after;
        } else if index + 1 < self.widths.len() && after < near {
            self.widths[index] = before;
            self.widths[index + 1] += after;
        } else if before.min(after) > NEGLIGIBLE * self.spacing {
            self.widths.splice(index..=index, [before, after]);
        }
    }
}

/// The `(start, end)` of each stretch around the corners, with the last stop delayed to end at
/// `duration`.
fn fine_zones(
    [early, late]: &[Vec<f64>; 2],
    shortest: f64,
    duration: f64,
    margin: f64,
) -> Vec<(f64, f64)> {
    let delay = (duration - shortest).max(0.0);
    let margin = margin + 0.5 * delay.min(MOST_COVERED_DELAY);
    let late = late.iter().map(|corner| corner + delay);
    let mut zones: Vec<(f64, f64)> = Vec::new();
    for corner in early.iter().copied().chain(late) {
        let (start, end) = ((corner - margin).max(0.0), (corner + margin).min(duration));
        match zones.last_mut() {
            Some((_, reached)) if start < *reached + 1.0 => *reached = end,
            _ => zones.push((start, end)),
        }
    }
    zones
}

fn covered(zones: &[(f64, f64)]) -> f64 {
    zones.iter().map(|(start, end)| end - start).sum()
}
