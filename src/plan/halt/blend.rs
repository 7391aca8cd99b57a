//! A vibration-free stop from any state, however the base is ringing.
//!
//! The limits are convex, so a weighted mean of stops that keep them keeps them too. The ringing
//! is linear, so the mean's is the same mean of the stops' phasors. Any three stops whose phasors
//! surround zero therefore blend into one that leaves the base still: an input shaper, made to
//! measure.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::Halt;
use super::plain::{MAX_HESITATIONS, Stop};
use super::ringing::Ringing;
use crate::plan::JerkStep;
use crate::plan::steps::Steps;

/// How much longer than the plain stop the others follow the plan, in periods. They are uneven
/// because a delay while speeding up turns the phasor two or four times as far.
const DELAYS: [f64; 12] = [
    0.02, 0.05, 0.09, 0.14, 0.2, 0.27, 0.35, 0.43, 0.51, 0.62, 0.78, 0.95,
];
/// When stops hesitate, and for how long, in periods.
const HESITATE_AFTER: [f64; 8] = [0.0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875];
const HESITATE_FOR: [f64; 3] = [0.08, 0.2, 0.45];
const MAX_STOPS: usize = 1 + DELAYS.len() + HESITATE_AFTER.len() * HESITATE_FOR.len();
/// A blend can still overrun the plan's reach. This many are offered before giving up.
const MAX_OFFERS: usize = 3;

type Stops = ArrayVec<Stop, MAX_STOPS>;

/// Offers the blends that end earliest.
pub(super) fn search(halt: &mut Halt, plain: &Stop, ringing: &Ringing) {
    let period_s = halt.plan.machine.period_s();
    let mut stops = Stops::new();
    stops.push(plain.clone());
    let leaves_s = |delay: f64| halt.grid.nearest(halt.from_s + delay * period_s);
    stops.extend(
        DELAYS
            .into_iter()
            .map(|delay| Stop::quickest(halt, leaves_s(delay))),
    );
    let mut start = Stop::leaving(halt, halt.from_s);
    for _ in 0..MAX_HESITATIONS {
        stops.truncate(1 + DELAYS.len());
        for after in HESITATE_AFTER {
            let hesitating = |length| start.hesitating(halt, after * period_s, length * period_s);
            stops.extend(HESITATE_FOR.into_iter().map(hesitating));
        }
        if offer_earliest(halt, &stops, ringing) {
            return;
        }
        // The base rings more than one hesitation can undo. Take the stop that rings least, and
        // hesitate again once it is at rest.
        let in_time = stops.iter().filter(|stop| stop.end_s < halt.deadline_s());
        let by_loudness = in_time.map(|stop| (ringing.of(stop).norm_sqr(), stop));
        match by_loudness.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, quietest)) if quietest.end_s + period_s < halt.deadline_s() => {
                start = quietest.clone()
            }
            _ => return,
        }
    }
}

/// Takes the stops in order of their end until three surround zero, and says if that worked.
fn offer_earliest(halt: &mut Halt, stops: &Stops, ringing: &Ringing) -> bool {
    let in_time = stops.iter().filter(|stop| stop.end_s < halt.deadline_s());
    let mut by_end: ArrayVec<&Stop, MAX_STOPS> = in_time.collect();
    by_end.sort_unstable_by(|a, b| a.end_s.total_cmp(&b.end_s));

    let mut phasors = ArrayVec::<Complex64, MAX_STOPS>::new();
    let mut offers = 0;
    for &stop in &by_end {
        let phasor = ringing.of(stop);
        if let Some((weight, others)) = surround(phasor, &phasors) {
            let [left, right] = others.map(|(index, weight)| (by_end[index], weight));
            if halt.offer(&mix(halt, &[(stop, weight), left, right])) {
                return true;
            }
            offers += 1;
            if offers == MAX_OFFERS {
                break;
            }
        }
        phasors.push(phasor);
    }
    false
}

/// Weights that add up to 1 and cancel `phasor` with two of the `others`: its own, and the index
/// and weight of its nearest opposite on each side.
fn surround(phasor: Complex64, others: &[Complex64]) -> Option<(f64, [(usize, f64); 2])> {
    let cross = |a: Complex64, b: Complex64| a.re * b.im - a.im * b.re;
    let most_opposite = |side: f64| {
        let indexed = others.iter().copied().enumerate();
        indexed
            .filter(|&(_, other)| side * cross(phasor, other) > 0.0)
            .map(|(index, other)| {
                (
                    index,
                    other,
                    (phasor.conj() * other).re / cross(phasor, other).abs(),
                )
            })
            .min_by(|a, b| a.2.total_cmp(&b.2))
    };
    let ((left, a, _), (right, b, _)) = (most_opposite(1.0)?, most_opposite(-1.0)?);
    // Barycentric coordinates of zero: each weight is the area opposite its corner.
    let areas = [cross(a, b), cross(b, phasor), cross(phasor, a)];
    let total: f64 = areas.iter().sum();
    let [own, left_weight, right_weight] = areas.map(|area| area / total);
    (areas[0] >= 0.0).then_some((own, [(left, left_weight), (right, right_weight)]))
}

/// The whole profile of a weighted mean of stops.
pub(super) fn mix(halt: &Halt, blend: &[(&Stop, f64)]) -> Steps {
    let mut steps = halt.past();
    for &(stop, weight) in blend {
        for step in steps_after_the_halt(halt, stop) {
            steps.add(step.t_s, weight * step.step_m_per_s3);
        }
    }
    steps.settle(halt.plan.machine.limits.jerk_m_per_s3);
    steps
}

fn steps_after_the_halt(halt: &Halt, stop: &Stop) -> impl Iterator<Item = JerkStep> {
    let followed = halt
        .plan
        .jerk_steps()
        .skip_while(|step| step.t_s < halt.from_s);
    followed
        .take_while(|step| step.t_s < stop.leaves_s)
        .chain(stop.steps.iter().copied())
}
