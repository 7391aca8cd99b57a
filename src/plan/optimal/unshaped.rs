//! The fastest profiles from any state that keep the limits and ignore the modes.
//!
//! The jerk limit is 1. The start must be within the acceleration limit.

use super::shape::{Arc, Plateau, Shape};

/// The one plateau of the quickest way to a steady `velocity`.
pub(super) fn change_velocity(from: &Arc, velocity: f64, acceleration_limit: f64) -> Plateau {
    let side = (velocity - from.released_velocity()).signum();
    let peak_squared = side * (velocity - from.velocity) + 0.5 * from.acceleration.powi(2);
    let level = peak_squared.max(0.0).sqrt().min(acceleration_limit);
    Plateau {
        level: side * level,
        hold: (peak_squared / acceleration_limit - acceleration_limit).max(0.0),
    }
}

/// The quickest way to rest, wherever that is.
pub(super) fn stop(from: &Arc, acceleration_limit: f64) -> Shape {
    shape(from, &[change_velocity(from, 0.0, acceleration_limit)])
}

/// How far the slider goes before the hardest braking turns it round.
pub(super) fn least_overshoot(from: &Arc, acceleration_limit: f64) -> f64 {
    let level = -acceleration_limit.copysign(from.velocity);
    let [ramp, _] = from.through(Plateau { level, hold: 0.0 });
    let mut turns = from
        .reversals(ramp.jerk, ramp.t)
        .chain(ramp.reversals(0.0, f64::MAX));
    turns.next().map_or(0.0, |turn| turn.position)
}

/// The quickest way to rest at a position: head for full speed, and at the right time stop.
/// Its last two plateaus are that stop.
pub(super) fn go_to(from: &Arc, position: f64, speed_limit: f64, acceleration_limit: f64) -> Shape {
    const MOST_HALVINGS: usize = 200;
    let braking = |from: &Arc| change_velocity(from, 0.0, acceleration_limit);
    let end = |plateaus: &[Plateau]| {
        let all = plateaus.iter().copied().chain([Plateau::default()]);
        all.fold(*from, |arc, plateau| arc.through(plateau)[1])
    };
    let side = (position - end(&[braking(from)]).position).signum();
    let speed_up = change_velocity(from, side * speed_limit, acceleration_limit);
    let stopping_after = |mut left: f64| {
        let mut arc = *from;
        let [first, second] =
            [(speed_up.level, speed_up.hold), (0.0, left)].map(|(level, hold)| {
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
        [first, second, braking(&arc)]
    };
    let at_speed = end(&[speed_up]);
    let cruise = (side * (position - at_speed.position) / speed_limit).max(0.0);
    let (mut early, mut late) = (0.0, at_speed.t + cruise);
    for _ in 0..MOST_HALVINGS {
        let middle = 0.5 * (early + late);
        if middle <= early || middle >= late {
            break;
        } else if side * (end(&stopping_after(middle)).position - position) < 0.0 {
            early = middle;
        } else {
            late = middle;
        }
    }
    shape(from, &stopping_after(late))
}

fn shape(from: &Arc, inner: &[Plateau]) -> Shape {
    let start = Plateau {
        level: from.acceleration,
        hold: 0.0,
    };
    Shape {
        start_velocity: Some(from.velocity),
        plateaus: [&[start], inner, &[Plateau::default()]].concat(),
    }
}
