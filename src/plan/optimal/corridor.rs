//! Where a move may go under a bound on its overshoot.
//!
//! A slider that is too fast to stay in the corridor follows the unshaped move until that turns
//! round. The solver takes over at the turn, and the corridor is drawn anew from there.

use super::shape::{JerkArc, Plateau, excess};
use super::unshaped::{self, bisect};
use crate::plan::contract::POSITION_TOLERANCE_M;
use crate::plan::knot::Setpoint;
use crate::plan::machine::Limits;
use crate::plan::profile::Plan;
use crate::plan::state::{Goal, Start};

/// The room beyond a turn, so that rounding does not put the turn itself outside.
const ROUNDING_M: f64 = 0.1 * POSITION_TOLERANCE_M;
/// An unshaped move turns twice at most, and braking for the end of the travel adds two turns.
const MOST_TURNS: usize = 4;

/// The least and the greatest position.
type Span = (f64, f64);

/// Its plateaus are in seconds, with a jerk limit of 1.
#[derive(Clone, Debug)]
pub(super) struct Corridor {
    /// The way to the last turn that the start's speed forces. Every move begins with it.
    pub forced: Vec<Plateau>,
    /// When that turn is.
    pub forced_s: f64,
    /// Where the move may go from then on.
    pub span_m: Span,
    /// Where the whole move may go.
    pub reach_m: Span,
    /// The braking after `forced` that turns inside the span, if the unshaped move would not.
    pub hard_braking: Vec<Plateau>,
}

impl Corridor {
    pub fn new(limits: &Limits, start: &Start, goal: Goal, overshoot_m: f64) -> Self {
        let (target_m, travel_m) = (goal.distance_m, goal.travel_m);
        let around = |from_m: f64, slack_m: f64| {
            let low_m = (from_m - slack_m).min(target_m - overshoot_m);
            let high_m = (from_m + slack_m).max(target_m + overshoot_m);
            (low_m.max(travel_m.0), high_m.min(travel_m.1))
        };
        // A move that takes over may not back away at all, or each new plan would add to the bound.
        let span_m = around(0.0, if start.is_rest() { overshoot_m } else { 0.0 });
        let mut corridor = Self {
            forced: Vec::new(),
            forced_s: 0.0,
            span_m,
            reach_m: span_m,
            hard_braking: Vec::new(),
        };
        if start.is_rest() || overshoot_m.is_infinite() {
            return corridor;
        }
        let mut slider = Slider::new(limits, &start.setpoint);
        for _ in 0..MOST_TURNS {
            let Some((mut way, turn)) = slider.way_out_of(corridor.span_m, target_m) else {
                break;
            };
            let side = -turn.acceleration.signum();
            let stays_inside = |braking: &Vec<Plateau>| {
                let turned = slider.after(braking);
                turned.way_out_of(corridor.span_m, target_m).is_none()
            };
            if let Some(braking) = slider
                .turn_within(corridor.span_m, side)
                .filter(stays_inside)
            {
                corridor.hard_braking = braking;
                break;
            }
            if slider.is_outside(&turn, travel_m) {
                way = slider.turn_within(travel_m, side).unwrap_or(way);
            }
            slider = slider.after(&way);
            corridor.forced.extend(way);
            corridor.forced_s = slider.now.t;
            let (low_m, high_m) = around(slider.position_m(&slider.now), ROUNDING_M);
            corridor.span_m = (low_m, high_m);
            corridor.reach_m = (
                corridor.reach_m.0.min(low_m),
                corridor.reach_m.1.max(high_m),
            );
        }
        corridor
    }

    /// How far a plan leaves the span after the forced turns.
    pub fn overrun_m(&self, plan: &Plan) -> f64 {
        let stretches = plan.knots.steps().windows(2).enumerate();
        let later = stretches.filter(|(_, ends)| ends[1].t_s > self.forced_s);
        let turns = later.flat_map(|(index, ends)| {
            let knot = plan.knots.state(index);
            let from = JerkArc {
                t: ends[0].t_s,
                ..arc_of(&knot, 1.0)
            };
            from.reversals(knot.jerk_m_per_s3, ends[1].t_s - ends[0].t_s)
        });
        turns
            .filter(|turn| turn.t > self.forced_s)
            .map(|turn| (self.span_m.0 - turn.position).max(turn.position - self.span_m.1))
            .fold(0.0, f64::max)
    }
}

/// A slider on its unshaped way, in seconds and with a jerk limit of 1.
#[derive(Clone, Copy)]
struct Slider {
    now: JerkArc,
    speed_limit: f64,
    acceleration_limit: f64,
    unit_m: f64,
}

impl Slider {
    fn new(limits: &Limits, setpoint: &Setpoint) -> Self {
        let jerk = limits.jerk_m_per_s3;
        Self {
            now: arc_of(setpoint, jerk),
            speed_limit: limits.velocity_m_per_s / jerk,
            acceleration_limit: limits.acceleration_m_per_s2 / jerk,
            unit_m: jerk,
        }
    }

    fn after(&self, plateaus: &[Plateau]) -> Self {
        let now = self.now.after(plateaus);
        Self { now, ..*self }
    }

    fn position_m(&self, arc: &JerkArc) -> f64 {
        self.unit_m * arc.position
    }

    fn is_outside(&self, turn: &JerkArc, span_m: Span) -> bool {
        let side = -turn.acceleration.signum();
        excess(self.position_m(turn), side, span_m) > ROUNDING_M
    }

    /// The way into the limits, and then the profile that `onwards` makes from there.
    fn within_limits(&self, onwards: impl Fn(&JerkArc) -> [Plateau; 3]) -> Vec<Plateau> {
        let mut way = Vec::from_iter(unshaped::ease(&self.now, self.acceleration_limit));
        let eased = self.now.after(&way);
        way.extend(unshaped::brake(
            &eased,
            self.speed_limit,
            self.acceleration_limit,
        ));
        way.extend(onwards(&self.now.after(&way)));
        way.push(Plateau::default());
        way
    }

    /// The unshaped move up to its first turn outside a span, and that turn.
    fn way_out_of(&self, span_m: Span, target_m: f64) -> Option<(Vec<Plateau>, JerkArc)> {
        let (target, speed) = (target_m / self.unit_m, self.speed_limit);
        let way = self
            .within_limits(|from| unshaped::way_to(from, target, speed, self.acceleration_limit));
        self.until_turn(way, |turn| self.is_outside(turn, span_m))
    }

    /// The shortest full braking after which the slider turns inside one `side` of a span, up to
    /// that turn.
    fn turn_within(&self, span_m: Span, side: f64) -> Option<Vec<Plateau>> {
        let (back, limit) = (-side * self.speed_limit, self.acceleration_limit);
        let braking_for = |time: f64| {
            let way = self.within_limits(|from| unshaped::head_for(from, back, limit, time));
            let (way, turn) = self.until_turn(way, |turn| turn.acceleration * side < 0.0)?;
            (excess(self.position_m(&turn), side, span_m) <= 0.5 * ROUNDING_M).then_some(way)
        };
        let reversal = unshaped::change_velocity(&self.now, back, limit);
        let longest = self.now.after(&[reversal, Plateau::default()]).t - self.now.t;
        braking_for(longest)?;
        braking_for(bisect(longest, |time| braking_for(time).is_none()))
    }

    /// A way cut off at the first turn that `is_sought`, and that turn.
    fn until_turn(
        &self,
        mut way: Vec<Plateau>,
        is_sought: impl Fn(&JerkArc) -> bool,
    ) -> Option<(Vec<Plateau>, JerkArc)> {
        let mut from = self.now;
        for index in 0..way.len() {
            let [ramp, hold] = from.through(way[index]);
            let on_ramp = from.reversals(ramp.jerk, ramp.t - from.t);
            let mut turns = on_ramp.chain(ramp.reversals(0.0, way[index].hold));
            if let Some(turn) = turns.find(&is_sought) {
                way.truncate(index);
                way.push(Plateau {
                    level: turn.acceleration,
                    hold: (turn.t - ramp.t).max(0.0),
                });
                return Some((way, turn));
            }
            from = hold;
        }
        None
    }
}

fn arc_of(setpoint: &Setpoint, unit_m: f64) -> JerkArc {
    JerkArc {
        acceleration: setpoint.acceleration_m_per_s2 / unit_m,
        velocity: setpoint.velocity_m_per_s / unit_m,
        position: setpoint.position_m / unit_m,
        ..JerkArc::default()
    }
}
