//! One control problem from end to end: solve on a mesh, refine, and retry if that fell short.

use super::coarse::DurationSearch;
use super::extract::RefineOptions;
use super::problem::ControlProblem;
use super::refine::refine;
use super::shape::Shape;

/// The nominal sizes of the meshes to try.
const INTERVALS: [u32; 2] = [24, 40];
/// The ways to refine each coarse solution. The first gives the fewest jerk steps and nearly always
/// works; the last keeps every detail, so it starts from a shape that is all but exact.
const OPTIONS: [RefineOptions; 3] = [
    RefineOptions {
        near: 0.6,
        ripple: 0.15,
        radius: 0.5,
    },
    RefineOptions {
        near: 0.3,
        ripple: 1e-3,
        radius: 0.2,
    },
    RefineOptions {
        near: 0.0,
        ripple: 1e-3,
        radius: 0.1,
    },
];
/// If the refined move is slower than the coarse solution by this share, that one is tried as it is.
const WIDE_GAP: f64 = 0.01;

/// A mesh with more intervals than this is not tried again finer, which would take too long.
const MOST_TO_SUBDIVIDE: usize = 80;

/// A solution, in its problem's units.
pub(super) enum SolvedProfile {
    Refined(Shape),
    /// The `(time, acceleration)` at each corner.
    Coarse(Vec<(f64, f64)>),
}

/// The fastest solution that `accept` takes. `accept` turns a profile into a result and its
/// duration in seconds.
pub(super) fn optimise<T>(
    problem: &ControlProblem,
    accept: impl Fn(SolvedProfile) -> Option<(T, f64)>,
) -> Option<T> {
    let search = DurationSearch::new(problem);
    let (mut best, mut best_s) = (None, f64::INFINITY);
    let mut offer = |profile: Option<SolvedProfile>| {
        if let Some((result, time_s)) = profile.and_then(&accept)
            && time_s < best_s
        {
            (best, best_s) = (Some(result), time_s);
        }
        best_s
    };
    let mut least = None;
    for intervals in INTERVALS {
        let Some(coarse) = search.least(intervals, least.is_some()) else {
            // Only a problem that is known to have a solution is worth another search.
            match problem.longest {
                Some(_) => continue,
                None => break,
            }
        };
        least = least.or(Some(coarse.least_duration));
        for options in OPTIONS {
            let time_s = offer(refine(problem, &coarse, options).map(SolvedProfile::Refined));
            if time_s
                < (1.0 + problem.accuracy().gap_tolerance) * coarse.least_duration * problem.unit_s
            {
                return best;
            }
        }
        if problem.longest.is_none() && coarse.mesh.widths.len() > MOST_TO_SUBDIVIDE {
            break;
        }
    }
    let least = least?;
    if problem.longest.is_none() && offer(None) > (1.0 + WIDE_GAP) * least * problem.unit_s {
        offer(search.blend(INTERVALS[0], least).map(SolvedProfile::Coarse));
    }
    best
}
