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
use super::simplex::{Column, MAX_COLUMNS, MAX_ROWS, Simplex, dot};
use crate::plan::certify::Certification;
use crate::plan::contract::{MAX_MODES, RESIDUAL_TOLERANCE_M};
use crate::plan::knot::{JerkStep, decay, step_sum};
use crate::plan::machine::Machine;
use crate::plan::pole::{Pole, PoleSet};
use crate::plan::profile::Plan;
use crate::plan::steps::Steps;

/// The search for an early blend that ends before a deadline, in steps of like size.
pub(super) struct Blend {
    deadline_s: f64,
    cancelled: ScaledModes,
    fading: ScaledModes,
    /// The length by which the program scales the stops' distances.
    unit_m: f64,
    /// The plain stop's step sums.
    of_plain: Column,
    /// What the other stops' weights leave of 1.
    plain_weight: f64,
    simplex: Simplex,
    planner: PausePlanner,
    /// Each column's pauses, and what it was divided by.
    columns: ArrayVec<(Pauses, f64), MAX_COLUMNS>,
    rounds: Range<usize>,
    /// How many rounds in a row have not helped.
    misses: usize,
    stage: Stage,
}

#[expect(
    clippy::large_enum_variant,
    reason = "a real-time thread cannot box it"
)]
enum Stage {
    Weighing,
    /// The stops that are still to be added, each as its column and weight, and the sum so far.
    Adding(ArrayVec<(usize, f64), MAX_ROWS>, Steps),
    Certifying(Certification),
    Over(Option<Plan>),
}

/// The stops reach their full length in this many rounds, two thirds of all.
fn growing_rounds(mode_count: usize) -> usize {
    8 + 10 * mode_count.min(5)
}

fn max_rounds(mode_count: usize) -> usize {
    (growing_rounds(mode_count) * 3 / 2).min(MAX_COLUMNS)
}

/// The most calls of [`Blend::step`] on this machine.
pub(super) fn max_steps(machine: &Machine) -> usize {
    let mode_count = machine.modes().len();
    max_rounds(mode_count) + (2 * mode_count + 3) + (machine.poles().len() + 1)
}

impl Blend {
    pub fn new(search: &StopSearch, deadline_s: f64) -> Self {
        let (brake, plain) = (&search.brake, &search.plain);
        let (cancelled, fading) = modes(search);
        let unit_m = brake.pause_velocity_m_per_s * search.total_period_s();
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
            plain_weight: 1.0,
            simplex: Simplex::new(target),
            planner: PausePlanner::new(search, cancelled.iter().map(|mode| &mode.pole)),
            columns: ArrayVec::new(),
            rounds: 0..max_rounds(cancelled.len()),
            misses: 0,
            stage: match cancelled.is_empty() {
                true => Stage::Adding(ArrayVec::new(), Steps::default()),
                false => Stage::Weighing,
            },
            cancelled,
            fading,
        }
    }

    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over(_))
    }

    /// The certified blend, once the search is over and if one ends in time.
    pub fn take(&mut self) -> Option<Plan> {
        match &mut self.stage {
            Stage::Over(found) => found.take(),
            _ => None,
        }
    }

    pub fn step(&mut self, search: &StopSearch) {
        match &mut self.stage {
            Stage::Weighing => match self.is_hopeless(search) {
                // The weights so far cancel a part of the ringing, within the room.
                true if search.to_lessen_m.is_some() => self.begin_adding(),
                true => self.stage = Stage::Over(None),
                false => self.run_round(search),
            },
            Stage::Adding(stops, steps) => match stops.pop_at(0) {
                Some((index, weight)) => {
                    steps.add_scaled(&search.brake.stop(&self.columns[index].0).steps, weight);
                    self.plain_weight -= weight;
                }
                None => {
                    let steps = std::mem::take(steps);
                    self.stage = Stage::Certifying(Certification::of(self.complete(search, steps)));
                }
            },
            Stage::Certifying(check) => {
                let claim = search.claim(match search.to_lessen_m {
                    Some(_) => PoleSet::NONE,
                    None => search.machine.all_modes(),
                });
                // On a coarse grid of times, a pause can regain more speed than it should.
                let most_m_per_s = (1.0 + 1e-6) * search.forced_speed_m_per_s();
                let is_a_stop = |it: &Plan| {
                    it.duration_s < self.deadline_s && it.peak_speed_m_per_s <= most_m_per_s
                };
                if let Some(verdict) = check.step(&search.machine, &search.start, &claim) {
                    self.stage = Stage::Over(verdict.ok().filter(is_a_stop));
                }
            }
            Stage::Over(_) => {}
        }
    }

    fn is_hopeless(&self, search: &StopSearch) -> bool {
        self.rounds.is_empty()
            || self.unit_m == 0.0
            || search.plain.end_s + 0.5 * self.extra_s(search) > self.deadline_s
    }

    /// About how much longer than the plain stop the next round's stop is.
    fn extra_s(&self, search: &StopSearch) -> f64 {
        let growing = growing_rounds(self.cancelled.len());
        let growth_s = 0.8 * (search.deadline_s() - search.plain.end_s) / growing as f64;
        (self.rounds.start.min(growing) as f64 + 1.5) * growth_s
    }

    fn run_round(&mut self, search: &StopSearch) {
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
        if self.simplex.add_and_solve(&column) {
            self.begin_adding();
        }
    }

    fn begin_adding(&mut self) {
        let weight = |(index, value): (usize, f64)| (index, value / self.columns[index].1);
        self.stage = Stage::Adding(
            self.simplex.solution().map(weight).collect(),
            Steps::default(),
        );
    }

    /// Adds the plain stop's part, and the wait for the modes that are left to fade.
    fn complete(&self, search: &StopSearch, mut steps: Steps) -> Steps {
        let brake = &search.brake;
        if self.plain_weight.abs() > 16.0 * f64::EPSILON {
            steps.add_scaled(&search.plain.steps, self.plain_weight);
        }
        steps.settle_from(brake.t_s, brake.limits.jerk_m_per_s3);
        let end_s = steps.as_slice().last().map_or(brake.t_s, |last| last.t_s);
        let waits_s = self.fading.iter().map(|mode| {
            let past = mode.past * decay(mode.pole.exponent, end_s - brake.t_s);
            fading_s(&mode.pole, past + mode.sum(steps.as_slice(), end_s))
        });
        steps.wait_until(end_s + waits_s.fold(0.0, f64::max));
        steps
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
        let (exponent, last_s) = (
            self.pole.exponent,
            steps.last().map_or(as_of_s, |last| last.t_s),
        );
        step_sum(steps, exponent, Complex64::ZERO) * decay(exponent, as_of_s - last_s)
    }
}

/// The modes to cancel, and those that fade so fast that it is quicker to wait for them.
fn modes(search: &StopSearch) -> (ScaledModes, ScaledModes) {
    let (mut cancelled, mut fading) = (ScaledModes::new(), ScaledModes::new());
    let (limits, speed) = (search.brake.limits, search.forced_speed_m_per_s());
    for (index, &pole) in search.modes() {
        let (past, omega) = (search.start.sum(index), pole.exponent.im);
        // The step sum of one pause, under whichever limit binds.
        let acceleration = limits.acceleration_m_per_s2.min(speed * omega);
        let typical = limits.jerk_m_per_s3.min(acceleration * omega);
        let mode = ScaledMode {
            pole,
            past,
            scale: match search.to_lessen_m {
                // Where not all ringing can be cancelled, each mode counts by its amplitude.
                Some(plain_m) => pole.amplitude_m(Complex64::ONE) / plain_m,
                None => typical.max(past.l1_norm()).recip(),
            },
        };
        let wait_s = fading_s(&pole, (past.l1_norm() + 32.0 * typical).into());
        match wait_s < 0.5 * search.longest_period_s() {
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
