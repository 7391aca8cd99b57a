//! The first stage: search for the least duration on a mesh, which shows the optimum's arcs.

use super::mesh::{Coverage, MOST_COVERED_DELAY, Mesh};
use super::problem::ControlProblem;
use super::shape::JerkArc;
use super::transcription::{Trial, attain};

/// The most linear programs in one search, with and without a known solution to start from.
/// Two to four are usual.
const MOST_TRIALS: [usize; 2] = [8, 16];
/// A program that has no solution with this much more time than the unshaped move never will.
const MOST_INFEASIBLE_DELAY: f64 = 12.0;

/// A profile on a mesh that keeps every limit, and roughly reaches the goal.
#[derive(Clone, Debug)]
pub(super) struct CoarseSolution {
    pub mesh: Mesh,
    /// The acceleration at each knot, the first and the last included.
    pub levels: Vec<f64>,
    /// The duration in which a profile like this would reach the goal exactly.
    pub least_duration: f64,
}

/// What all the trials of one problem share.
pub(super) struct DurationSearch<'a> {
    problem: &'a ControlProblem,
    corners: [Vec<f64>; 2],
    stop: Vec<JerkArc>,
    /// The durations of the plain stop and of the unshaped profile.
    stopping: f64,
    shortest: f64,
}

impl<'a> DurationSearch<'a> {
    pub fn new(problem: &'a ControlProblem) -> Self {
        let (corners, stop) = (problem.corners(), problem.plain_stop().arcs());
        Self {
            problem,
            stopping: stop[stop.len() - 1].t,
            shortest: match (problem.start, problem.distance) {
                (None, Some(distance)) => problem.s_curve(distance).duration_s(),
                _ => corners[1][corners[1].len() - 1],
            },
            corners,
            stop,
        }
    }

    /// Searches for the duration in which the [attainment](super::transcription) is 1.
    ///
    /// This is the secant method, in the logarithm of the time beyond the plain stop's.
    pub fn least(&self, intervals: u32, is_retry: bool) -> Option<CoarseSolution> {
        let longest = self.problem.longest;
        let most_trials = MOST_TRIALS[usize::from(longest.is_none())];
        // Each equation raises the power with which a short move's attainment grows.
        // A move may have none, if it cancels nothing.
        let steepest = if longest.is_some() {
            5.0
        } else {
            5.0 * self.problem.conditions.len().max(1) as f64
        };
        let mut duration = self.first_guess();
        let mut coverage = Coverage::Corners;
        let mut previous: Option<(f64, f64)> = None;
        let mut bracket = (self.shortest, f64::INFINITY);
        for count in 1..=most_trials {
            duration = duration.min(self.problem.deadline);
            let delay = duration - self.shortest;
            let is_last_chance = duration == self.problem.deadline;
            let mesh = self.mesh(duration, intervals, coverage);
            let Some(trial) = attain(self.problem, &self.stop, &mesh, duration) else {
                if longest.is_some() || is_last_chance || delay > MOST_INFEASIBLE_DELAY {
                    return None;
                }
                bracket.0 = duration;
                duration += (delay + mesh.spacing).min(0.5 * (bracket.1 - duration));
                continue;
            };
            let spare = duration - self.stopping;
            let (miss, usual_slope) = self.miss(&trial, spare);
            let slope = previous.map_or(usual_slope, |(before, miss_before)| {
                (miss_before - miss) / (spare / before).ln()
            });
            let mut estimate = (self.stopping + spare * (miss / slope.clamp(0.2, steepest)).exp())
                .max(self.shortest);
            previous = Some((spare, miss));
            if longest.is_none() {
                let is_stuck =
                    delay > 2.0 * MOST_COVERED_DELAY && slope < 1e-3 && bracket.1.is_infinite();
                if miss > 0.0 && (is_last_chance || is_stuck) {
                    return None;
                }
                bracket = if miss > 0.0 {
                    (duration, bracket.1)
                } else {
                    (bracket.0, duration)
                };
                estimate = estimate.min(duration + 2.0 * delay + 3.0);
                if !(bracket.0..=bracket.1).contains(&estimate) {
                    estimate = 0.5 * (bracket.0 + bracket.1.min(2.0 * duration));
                }
            }

            let can_gain = mesh.has_gap()
                && estimate - self.shortest > self.problem.accuracy().worth_widening * estimate;
            // The attainment can stay just under 1 for most of a period, so a trial that falls short
            // may be further off than its estimate says.
            let near = match longest {
                None if miss.abs() > 0.05 && bracket.1 - bracket.0 > mesh.spacing => 0.0,
                None if miss <= 0.0 && coverage == Coverage::Wide => 0.5,
                None if miss > 0.0 && is_retry => 0.02,
                _ => 0.2,
            };
            let is_close = (estimate - duration).abs() < near * mesh.spacing;
            if coverage == Coverage::Corners && can_gain && count < most_trials {
                (coverage, previous, bracket.0) = (Coverage::Wide, None, self.shortest);
            } else if is_close || count == most_trials {
                return Some(CoarseSolution {
                    mesh,
                    levels: trial.levels,
                    least_duration: estimate,
                });
            }
            duration = match longest {
                Some(longest) => estimate.min(longest + 2.0 * mesh.spacing),
                None => (estimate + 0.1 * mesh.spacing).min(0.5 * (estimate + bracket.1)),
            };
        }
        None
    }

    /// The `(time, acceleration)` at the corners of a profile that reaches the goal exactly,
    /// in a little more than the `least` duration.
    ///
    /// It is a weighted mean of the plain stop and a trial that attains more than 1. Both keep
    /// the limits, so it does too, and it needs no refinement.
    pub fn blend(&self, intervals: u32, least: f64) -> Option<Vec<(f64, f64)>> {
        const MOST_TRIES: i32 = 5;
        let first_delay = 0.01 * least.min(20.0);
        let (mesh, trial) = (0..MOST_TRIES).find_map(|tries| {
            let duration = least + first_delay * 4_f64.powi(tries);
            let mesh = self.mesh(duration, intervals, Coverage::Wide);
            let trial = attain(self.problem, &self.stop, &mesh, duration)?;
            (trial.attainment >= 1.0).then_some((mesh, trial))
        })?;
        let stop: Vec<_> = self
            .stop
            .iter()
            .map(|arc| (arc.t, arc.acceleration))
            .collect();
        let beyond: Vec<_> = mesh.knots().zip(trial.levels).collect();
        let mut times: Vec<f64> = stop.iter().chain(&beyond).map(|&(t, _)| t).collect();
        times.sort_by(f64::total_cmp);
        let mean = |t| {
            let plain = interpolate(&stop, t);
            (
                t,
                plain + (interpolate(&beyond, t) - plain) / trial.attainment,
            )
        };
        Some(times.into_iter().map(mean).collect())
    }

    fn mesh(&self, duration: f64, intervals: u32, coverage: Coverage) -> Mesh {
        Mesh::new(
            self.problem,
            &self.corners,
            self.shortest,
            duration,
            intervals,
            coverage,
        )
    }

    fn first_guess(&self) -> f64 {
        if let Some(longest) = self.problem.longest {
            return (0.3 * longest + 0.7 * self.shortest).max(0.9 * longest);
        }
        // A move with time to spare cancels ringing almost for free. One without must add a
        // wiggle, whose effect grows with a high power of its length.
        let unshaped = self.problem.unshaped().arcs();
        let (mut delay, mut wiggle) = (0.0, 0.0);
        for condition in &self.problem.conditions {
            let size = condition.sum(&unshaped, self.shortest).norm();
            let size = if condition.order == 0 {
                size
            } else {
                size / (1.0 + self.shortest)
            };
            let radian = condition.exponent.norm().recip().min(1.0);
            delay += 0.3 * radian * size.min(2.0);
            wiggle += radian * (2.0 * size.powf(0.25)).max(0.5 * size);
        }
        (self.shortest + delay)
            .max(wiggle)
            .max(1.001 * self.stopping)
    }

    /// By how much a trial falls short, on a scale that is nearly linear in the logarithm of its
    /// `spare` time, and about the slope of that line.
    fn miss(&self, trial: &Trial, spare: f64) -> (f64, f64) {
        if self.problem.start.is_none() {
            let unshaped = self.problem.s_curve(trial.distance).duration_s();
            return ((self.shortest / unshaped).ln(), (spare / unshaped).min(2.0));
        }
        // More time at the top speed adds distance.
        let power = (spare * trial.top_speed / trial.distance.abs()).clamp(1.0, 4.0);
        let power = if power.is_nan() { 3.0 } else { power };
        (-0.5 * trial.attainment.ln(), 0.5 * power)
    }
}

/// The value at `t` of the line through some corners, which is 0 after the last.
fn interpolate(corners: &[(f64, f64)], t: f64) -> f64 {
    let Some(&[(from, first), (to, last)]) = corners.windows(2).find(|pair| pair[1].0 > t) else {
        return 0.0;
    };
    first + (last - first) * (t - from) / (to - from)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Goal, Limits};

    #[test]
    fn a_move_with_nothing_to_cancel_takes_as_long_as_its_s_curve() {
        let limits = Limits {
            velocity_m_per_s: 1.5,
            acceleration_m_per_s2: 20.0,
            jerk_m_per_s3: 800.0,
        };
        let mut problem = ControlProblem::new(&limits, &[], None);
        problem.aim_at(&Goal::at(0.1), 800.0 * problem.unit_s.powi(3));
        let search = DurationSearch::new(&problem);
        let found = search.least(40, false).unwrap().least_duration;
        assert!((found / search.shortest - 1.0).abs() < 0.05, "{found}");
    }
}
