//! A vibration-free stop from any state, however the base is ringing.
//!
//! The limits are convex, so a weighted mean of stops that keep them keeps them too. The ringing
//! is linear, so the mean's is the same mean of the stops' step sums. For `n` modes, any `2n + 1`
//! plain stops whose sums surround zero therefore blend into one that leaves the base still: an
//! input shaper for this state. A linear program finds the weights by column generation: each
//! round adds one stop whose [pauses](super::pauses) suit its prices, a little longer than the last.

use std::ops::Range;

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::pauses::PausePlanner;
use super::plain::{Pauses, PlainStop};
use super::search::StopSearch;
use super::simplex::{Column, MAX_COLUMNS, Simplex, dot};
use crate::plan::contract::{MAX_MODES, RESIDUAL_TOLERANCE_M};
use crate::plan::knot::{JerkStep, decay};
use crate::plan::pole::Pole;
use crate::plan::profile::Plan;
use crate::plan::steps::Steps;

/// The search for an early blend that ends before a deadline, one round at a time.
pub(super) struct Blend {
    deadline_s: f64,
    cancelled: ScaledModes,
    fading: ScaledModes,
    /// The length by which the program scales the stops' distances.
    unit_m: f64,
    /// The plain stop's step sums. It takes what the other stops' weights leave of 1.
    of_plain: Column,
    simplex: Simplex,
    planner: PausePlanner,
    /// Each column's pauses, and what it was divided by.
    columns: ArrayVec<(Pauses, f64), MAX_COLUMNS>,
    rounds: Range<usize>,
    /// How many rounds in a row have not helped.
    misses: usize,
    is_solved: bool,
}

/// The stops reach their full length in this many rounds, two thirds of all.
fn growing_rounds(mode_count: usize) -> usize {
    8 + 10 * mode_count.min(5)
}

pub(super) fn max_rounds(mode_count: usize) -> usize {
    (growing_rounds(mode_count) * 3 / 2).min(MAX_COLUMNS)
}

impl Blend {
    pub fn new(search: &StopSearch, deadline_s: f64) -> Self {
        let (brake, plain) = (&search.brake, &search.plain);
        let (cancelled, fading) = modes(search);
        let unit_m = brake.pause_velocity_m_per_s * search.machine.total_period_s();
        let of_plain = sums(&cancelled, plain, plain.end_s);
        let of_past = cancelled.iter().flat_map(|mode| {
            parts(mode.scale * mode.past * decay(mode.pole.exponent, plain.end_s - brake.t_s))
        });
        // The two inequalities: the weights add up to at most 1, and the stop ends within the reach.
        let mut target: Column = of_past.zip(&of_plain).map(|(a, b)| -a - b).collect();
        let room = search.room_m(unit_m.signum()) / unit_m.abs();
        target.extend([1.0, room.clamp(0.0, 1e3)]);
        Self {
            deadline_s,
            unit_m,
            of_plain,
            simplex: Simplex::new(target),
            planner: PausePlanner::new(search, cancelled.iter().map(|mode| &mode.pole)),
            columns: ArrayVec::new(),
            rounds: 0..max_rounds(cancelled.len()),
            misses: 0,
            is_solved: cancelled.is_empty(),
            cancelled,
            fading,
        }
    }

    /// Whether a further round is needed, and could help.
    pub fn is_open(&self, search: &StopSearch) -> bool {
        !self.is_solved
            && !self.rounds.is_empty()
            && self.unit_m != 0.0
            && search.plain.end_s + 0.5 * self.extra_s(search) <= self.deadline_s
    }

    /// About how much longer than the plain stop the next round's stop is.
    fn extra_s(&self, search: &StopSearch) -> f64 {
        let growing = growing_rounds(self.cancelled.len());
        let growth_s = 0.8 * (search.deadline_s() - search.plain.end_s) / growing as f64;
        (self.rounds.start.min(growing) as f64 + 1.5) * growth_s
    }

    pub fn run_round(&mut self, search: &StopSearch) {
        let (brake, plain) = (&search.brake, &search.plain);
        let (prices, extra_s) = (self.simplex.prices(), self.extra_s(search));
        let Some(round) = self.rounds.next() else {
            return;
        };
        let mut pauses = self.planner.propose(&prices, extra_s, round, self.misses);
        let mut stop = brake.stop(&pauses);
        if stop.end_s >= self.deadline_s && pauses.pop().is_some() {
            stop = brake.stop(&pauses);
        }
        self.misses += 1;
        if pauses.is_empty() || stop.end_s >= self.deadline_s {
            return;
        }
        let mut column = sums(&self.cancelled, &stop, plain.end_s);
        (column.iter_mut().zip(&self.of_plain)).for_each(|(a, b)| *a -= b);
        let further_m = stop.end.position_m - plain.end.position_m;
        column.extend([1.0, further_m / self.unit_m]);
        let largest = column.iter().fold(0.0, |most, x| x.abs().max(most));
        column.iter_mut().for_each(|entry| *entry /= largest);
        if dot(&prices, &column) > 0.01 {
            self.misses = 0;
        }
        self.columns.push((pauses, largest));
        self.is_solved = self.simplex.add_and_solve(&column);
    }

    /// The blend, if one has been found, is certified and ends in time.
    pub fn certify(&self, search: &StopSearch) -> Option<Plan> {
        if !self.is_solved {
            return None;
        }
        let (brake, mut steps, mut left) = (&search.brake, Steps::default(), 1.0);
        for (index, value) in self.simplex.solution() {
            let (pauses, divisor) = &self.columns[index];
            steps.add_scaled(&brake.stop(pauses).steps, value / divisor);
            left -= value / divisor;
        }
        if left.abs() > 16.0 * f64::EPSILON {
            steps.add_scaled(&search.plain.steps, left);
        }
        steps.settle_from(brake.t_s, brake.limits.jerk_m_per_s3);
        let end_s = steps.as_slice().last()?.t_s;
        let waits_s = self.fading.iter().map(|mode| {
            let past = mode.past * decay(mode.pole.exponent, end_s - brake.t_s);
            fading_s(&mode.pole, past + mode.sum(steps.as_slice(), end_s))
        });
        steps.wait_until(end_s + waits_s.fold(0.0, f64::max));
        let blend = search.certify(steps.as_slice(), search.machine.all_modes());
        blend.filter(|blend| blend.duration_s < self.deadline_s)
    }
}

fn sums(modes: &[ScaledMode], stop: &PlainStop, as_of_s: f64) -> Column {
    let sum = |mode: &ScaledMode| mode.scale * mode.sum(&stop.steps, as_of_s);
    modes.iter().map(sum).flat_map(parts).collect()
}

fn parts(sum: Complex64) -> [f64; 2] {
    [sum.re, sum.im]
}

/// A mode, as the linear program sees it.
struct ScaledMode {
    pole: Pole,
    /// The step sum at the start of the stop.
    past: Complex64,
    /// The factor that brings a stop's step sum to about 1.
    scale: f64,
}

type ScaledModes = ArrayVec<ScaledMode, MAX_MODES>;

impl ScaledMode {
    fn sum(&self, steps: &[JerkStep], as_of_s: f64) -> Complex64 {
        let factor = |step: &JerkStep| decay(self.pole.exponent, as_of_s - step.t_s);
        steps
            .iter()
            .map(|step| step.step_m_per_s3 * factor(step))
            .sum()
    }
}

/// The modes to cancel, and those that fade so fast that it is quicker to wait for them.
fn modes(search: &StopSearch) -> (ScaledModes, ScaledModes) {
    let (mut cancelled, mut fading) = (ScaledModes::new(), ScaledModes::new());
    let (limits, speed) = (search.brake.limits, search.forced_speed_m_per_s());
    for (index, &pole) in search.machine.modes().iter().enumerate() {
        let (past, omega) = (search.start.sum(index), pole.exponent.im);
        // The step sum of one pause, under whichever limit binds.
        let acceleration = limits.acceleration_m_per_s2.min(speed * omega);
        let typical = limits.jerk_m_per_s3.min(acceleration * omega);
        let mode = ScaledMode {
            pole,
            past,
            scale: typical.max(past.l1_norm()).recip(),
        };
        let wait_s = fading_s(&pole, (past.l1_norm() + 32.0 * typical).into());
        match wait_s < 0.5 * search.machine.longest_period_s() {
            true => fading.push(mode),
            false => cancelled.push(mode),
        }
    }
    (cancelled, fading)
}

/// The time in which a step sum fades to one mode's part of the tolerance.
fn fading_s(pole: &Pole, sum: Complex64) -> f64 {
    let excess = pole.amplitude_m(sum) * (MAX_MODES + 1) as f64 / RESIDUAL_TOLERANCE_M;
    match excess > 1.0 {
        true => excess.ln() / pole.exponent.re.abs(),
        false => 0.0,
    }
}
