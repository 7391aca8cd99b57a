//! The fastest profiles from any state that keep the limits and ignore the modes.
//!
//! The jerk limit is 1. But for [`ease`], the start must be within the acceleration limit.

use super::shape::{JerkArc, Plateau, Shape};
use crate::plan::contract::LIMIT_TOLERANCE;

/// A start beyond a limit by less than this share is taken to be on it.
pub(super) const ROUNDING: f64 = 0.1 * LIMIT_TOLERANCE;

/// The ramp down to the acceleration limit, for a start beyond it.
pub(super) fn ease(from: &JerkArc, acceleration_limit: f64) -> Option<Plateau> {
    (from.acceleration.abs() > acceleration_limit * (1.0 + ROUNDING)).then(|| Plateau {
        level: acceleration_limit.copysign(from.acceleration),
        hold: 0.0,
    })
}

/// Full braking until its release would end at the speed limit, for a start beyond that.
pub(super) fn brake(from: &JerkArc, speed_limit: f64, acceleration_limit: f64) -> Option<Plateau> {
    let released = from.released_velocity();
    (released.abs() > speed_limit * (1.0 + ROUNDING))
        .then(|| change_velocity(from, speed_limit.copysign(released), acceleration_limit))
}

/// The one plateau of the quickest way to a steady `velocity`.
pub(super) fn change_velocity(from: &JerkArc, velocity: f64, acceleration_limit: f64) -> Plateau {
    let side = (velocity - from.released_velocity()).signum();
    let peak_squared = side * (velocity - from.velocity) + 0.5 * from.acceleration.powi(2);
    let level = peak_squared.max(0.0).sqrt().min(acceleration_limit);
    Plateau {
        level: side * level,
        hold: (peak_squared / acceleration_limit - acceleration_limit).max(0.0),
    }
}

/// The quickest way to rest, wherever that is.
pub(super) fn stop(from: &JerkArc, acceleration_limit: f64) -> Shape {
    shape(from, &[change_velocity(from, 0.0, acceleration_limit)])
}

/// How far the slider goes before the hardest braking turns it round.
pub(super) fn least_overshoot(from: &JerkArc, acceleration_limit: f64) -> f64 {
    let level = -acceleration_limit.copysign(from.velocity);
    let [ramp, _] = from.through(Plateau { level, hold: 0.0 });
    let mut turns = from
        .reversals(ramp.jerk, ramp.t)
        .chain(ramp.reversals(0.0, f64::MAX));
    turns.next().map_or(0.0, |turn| turn.position)
}

/// The quickest way to rest at a position. Its last two plateaus are its last stop.
pub(super) fn go_to(
    from: &JerkArc,
    position: f64,
    speed_limit: f64,
    acceleration_limit: f64,
) -> Shape {
    shape(
        from,
        &way_to(from, position, speed_limit, acceleration_limit),
    )
}

/// The inner plateaus of [`go_to`]: head for full speed, and at the right time stop.
pub(super) fn way_to(
    from: &JerkArc,
    position: f64,
    speed_limit: f64,
    acceleration_limit: f64,
) -> [Plateau; 3] {
    let end = |plateaus: &[Plateau]| from.after(plateaus).after(&[Plateau::default()]);
    let side =
        (position - end(&[change_velocity(from, 0.0, acceleration_limit)]).position).signum();
    let stopping_after = |time| head_for(from, side * speed_limit, acceleration_limit, time);
    let at_speed = end(&[change_velocity(
        from,
        side * speed_limit,
        acceleration_limit,
    )]);
    let cruise = (side * (position - at_speed.position) / speed_limit).max(0.0);
    let falls_short = |time| side * (end(&stopping_after(time)).position - position) < 0.0;
    stopping_after(bisect(at_speed.t - from.t + cruise, falls_short))
}

/// The inner plateaus of heading for a `velocity` for some `time`, and then stopping.
pub(super) fn head_for(
    from: &JerkArc,
    velocity: f64,
    acceleration_limit: f64,
    time: f64,
) -> [Plateau; 3] {
    let speed_up = change_velocity(from, velocity, acceleration_limit);
    let (mut arc, mut left) = (*from, time);
    let [first, second] = [(speed_up.level, speed_up.hold), (0.0, left)].map(|(level, hold)| {
        let rise = level - arc.acceleration;
        let level = match left < rise.abs() {
            true => arc.acceleration + left.copysign(rise),
            false => level,
        };
        left = (left - rise.abs()).max(0.0);
        let hold = left.min(hold);
        left -= hold;
        arc = arc.through(Plateau { level, hold })[1];
        Plateau { level, hold }
    });
    [
        first,
        second,
        change_velocity(&arc, 0.0, acceleration_limit),
    ]
}

/// The first time up to `latest` that is not too early.
pub(super) fn bisect(latest: f64, is_too_early: impl Fn(f64) -> bool) -> f64 {
    const MOST_HALVINGS: usize = 200;
    let (mut early, mut late) = (0.0, latest);
    for _ in 0..MOST_HALVINGS {
        let middle = 0.5 * (early + late);
        if middle <= early || middle >= late {
            break;
        } else if is_too_early(middle) {
            early = middle;
        } else {
            late = middle;
        }
    }
    late
}

fn shape(from: &JerkArc, inner: &[Plateau]) -> Shape {
    let start = Plateau {
        level: from.acceleration,
        hold: 0.0,
    };
    Shape {
        start_velocity: Some(from.velocity),
        plateaus: [&[start], inner, &[Plateau::default()]].concat(),
    }
}
