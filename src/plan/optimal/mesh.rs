//! Where the coarse solution may change its jerk.
//!
//! The optimum leaves the S-curve mostly near that curve's corners. So the mesh is fine there,
//! and spans whatever lies between with one interval, however many periods that is.

use super::problem::ControlProblem;

/// How far on each side of a corner the mesh is always fine: most of a period.
const NEAR_MARGIN: f64 = 5.0;
/// How far it is fine with [`Coverage::Wide`], while that adds up to no more than [`MOST_COVERED`].
const WIDE_MARGIN: f64 = 20.0;
const MOST_COVERED: f64 = 56.0;
/// A stretch this long gets the mesh's nominal count of intervals, and a longer one gets more.
const NOMINAL_SPAN: f64 = 19.2;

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
    /// A mesh over `duration`, with so many `intervals` if the move is short.
    pub fn new(problem: &ControlProblem, duration: f64, intervals: u32, cover: Coverage) -> Self {
        let mut margin = match cover {
            Coverage::Corners => NEAR_MARGIN,
            Coverage::Wide => WIDE_MARGIN,
        };
        let mut zones = fine_zones(problem, duration, margin);
        while covered(&zones) > MOST_COVERED && margin > NEAR_MARGIN {
            margin = (0.85 * margin).max(NEAR_MARGIN);
            zones = fine_zones(problem, duration, margin);
        }
        let spacing = covered(&zones).min(NOMINAL_SPAN) / f64::from(intervals);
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
        Self { widths, spacing }
    }

    /// Whether some interval is so long that a wider cover could change the result.
    pub fn has_gap(&self) -> bool {
        self.widths.iter().any(|&width| width > NEAR_MARGIN)
    }
}

/// The `(start, end)` of each stretch around the corners of the S-curve, whose second half is
/// delayed to end at `duration`.
fn fine_zones(problem: &ControlProblem, duration: f64, margin: f64) -> Vec<(f64, f64)> {
    let curve = problem.s_curve(problem.distance);
    let delay = (duration - curve.duration_s()).max(0.0);
    let margin = margin + 0.5 * delay;
    let (ramp, speed_up) = (curve.ramp_s, curve.speed_up_s);
    let rising = [0.0, ramp, speed_up, speed_up + ramp];
    let falling = rising.map(|corner| corner + curve.travel_s + delay);
    let mut zones: Vec<(f64, f64)> = Vec::new();
    for corner in rising.into_iter().chain(falling) {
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
