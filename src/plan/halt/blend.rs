//! A vibration-free stop from any state, however the base is ringing.
//!
//! The limits are convex, so a weighted mean of stops that keep them keeps them too. The ringing
//! is linear, so the mean's is the same mean of the stops' step sums. For `n` modes, any `2n + 1`
//! plain stops whose sums surround zero therefore blend into one that leaves the base still: an
//! input shaper for this state. A linear program finds the weights by column generation: each
//! round adds one stop whose [pauses](super::pauses) suit its prices, a little longer than the last.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::pauses::PausePlanner;
use super::plain::{Pauses, PlainStop};
use super::search::StopSearch;
use super::simplex::{Column, MAX_COLUMNS, Simplex, dot};
use crate::plan::contract::{MAX_MODES, RESIDUAL_TOLERANCE_M};
use crate::plan::knot::{JerkStep, decay};
use crate::plan::pole::Pole;
use crate::plan::steps::Steps;

/// The steps of an early blend, if one is found that ends before `deadline_s`.
pub(super) fn find(search: &StopSearch, deadline_s: f64) -> Option<Steps> {
    let (brake, plain) = (&search.brake, &search.plain);
    let (cancelled, fading) = modes(search);
    let (mut steps, mut left) = (Steps::default(), 1.0);
    if !cancelled.is_empty() {
        weigh(search, &cancelled, deadline_s, |pauses, weight| {
            steps.add_scaled(&brake.stop(pauses).steps, weight);
            left -= weight;
        })?;
    }
    if left.abs() > 16.0 * f64::EPSILON {
        steps.add_scaled(&plain.steps, left);
    }
    steps.settle_from(brake.t_s, brake.limits.jerk_m_per_s3);
    let end_s = steps.as_slice().last()?.t_s;
    let waits_s = fading.iter().map(|mode| {
        let past = mode.past * decay(mode.pole.exponent, end_s - brake.t_s);
        fading_s(&mode.pole, past + mode.sum(steps.as_slice(), end_s))
    });
    steps.wait_until(end_s + waits_s.fold(0.0, f64::max));
    Some(steps)
}

/// Finds stops with pauses and their weights. The plain stop takes what they leave of 1.
fn weigh(
    search: &StopSearch,
    modes: &[ScaledMode],
    deadline_s: f64,
    mut take: impl FnMut(&Pauses, f64),
) -> Option<()> {
    let (brake, plain) = (&search.brake, &search.plain);
    let unit_m = brake.pause_velocity_m_per_s * search.machine.total_period_s();
    if unit_m == 0.0 {
        return None;
    }
    let sums = |stop: &PlainStop| -> Column {
        let sum = |mode: &ScaledMode| mode.scale * mode.sum(&stop.steps, plain.end_s);
        modes.iter().map(sum).flat_map(parts).collect()
    };
    let of_plain = sums(plain);
    let of_past = modes.iter().flat_map(|mode| {
        parts(mode.scale * mode.past * decay(mode.pole.exponent, plain.end_s - brake.t_s))
    });
    // The two inequalities: the weights add up to at most 1, and the stop ends within the reach.
    let mut target: Column = of_past.zip(&of_plain).map(|(a, b)| -a - b).collect();
    let room = search.room_m(unit_m.signum()) / unit_m.abs();
    target.extend([1.0, room.clamp(0.0, 1e3)]);

    let mut simplex = Simplex::new(target);
    let planner = PausePlanner::new(search, modes.iter().map(|mode| &mode.pole));
    let mut columns = ArrayVec::<(Pauses, f64), MAX_COLUMNS>::new();
    // The stops reach their full length in the first two thirds of the rounds.
    let growing = 8 + 10 * modes.len().min(5);
    let growth_s = 0.8 * (search.deadline_s() - plain.end_s) / growing as f64;
    let mut misses = 0;
    for round in 0..(growing + growing / 2).min(MAX_COLUMNS) {
        let extra_s = (round.min(growing) as f64 + 1.5) * growth_s;
        if plain.end_s + 0.5 * extra_s > deadline_s {
            break;
        }
        let prices = simplex.prices();
        let mut pauses = planner.propose(&prices, extra_s, round, misses);
        let mut stop = brake.stop(&pauses);
        if stop.end_s >= deadline_s && pauses.pop().is_some() {
            stop = brake.stop(&pauses);
        }
        misses += 1;
        if pauses.is_empty() || stop.end_s >= deadline_s {
            continue;
        }
        let mut column = sums(&stop);
        column.iter_mut().zip(&of_plain).for_each(|(a, b)| *a -= b);
        column.extend([1.0, (stop.end.position_m - plain.end.position_m) / unit_m]);
        let largest = column.iter().fold(0.0, |most, x| x.abs().max(most));
        column.iter_mut().for_each(|entry| *entry /= largest);
        if dot(&prices, &column) > 0.01 {
            misses = 0;
        }
        columns.push((pauses, largest));
        if simplex.add_and_solve(&column) {
            for (index, value) in simplex.solution() {
                take(&columns[index].0, value / columns[index].1);
            }
            return Some(());
        }
    }
    None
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
