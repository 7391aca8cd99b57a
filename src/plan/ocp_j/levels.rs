//! Trying acceleration levels for one distance, and keeping the best move found.

use std::f64::consts::PI;

use super::assembly::{Assembly, MoveCase, ScaledMachine};
use super::scan::LevelOutcome;
use super::segment::Segment;

pub(super) struct LevelSearch<'a> {
    pub scaled: &'a ScaledMachine,
    pub distance: f64,
    /// The duration to beat: that of `best`, once there is one.
    pub incumbent: f64,
    pub best: Option<Assembly>,
    /// The segments used last, from which the next ones are quickly found.
    single: Option<Segment>,
    double: Option<Segment>,
}

impl<'a> LevelSearch<'a> {
    /// A search for a move that starts and stops within `max_slowdown` times what ZV shaping takes.
    pub fn new(scaled: &'a ScaledMachine, distance: f64, max_slowdown: f64) -> Self {
        let level = scaled.s_curve_level(distance);
        let s_curve = scaled.trapezoid(level, level, distance);
        let start_and_stop = 2.0 * (s_curve.release + level);
        Self {
            scaled,
            distance,
            incumbent: s_curve.duration - start_and_stop + max_slowdown * (start_and_stop + PI),
            best: None,
            single: None,
            double: None,
        }
    }

    /// Makes the next attempts independent of earlier ones. Next to a cusp, a segment's length
    /// depends in its sixth digit on where Newton's method began.
    pub fn forget_segments(&mut self) {
        (self.single, self.double) = (None, None);
    }

    pub fn attempt(&mut self, case: MoveCase, level: f64) -> LevelOutcome {
        let (scaled, distance) = (self.scaled, self.distance);
        let single = segment_for(&mut self.single, level, scaled.r);
        let (point, double) = match case {
            MoveCase::Peaked => {
                let double = segment_for(&mut self.double, 2.0 * level, scaled.r);
                (
                    scaled.evaluate_peaked(single, double, distance),
                    Some(double),
                )
            }
            MoveCase::Coasting => (scaled.evaluate_coasting(single, distance), None),
        };
        if point.feasible() && point.duration < self.incumbent {
            self.incumbent = point.duration;
            self.best = Some(Assembly {
                single: single.clone(),
                double: double.cloned(),
            });
        }
        point
    }
}

fn segment_for(last: &mut Option<Segment>, rise: f64, r: f64) -> &Segment {
    let segment = match last.take() {
        Some(segment) if segment.rise == rise => segment,
        similar => Segment::new(rise, r, similar.as_ref()),
    };
    last.insert(segment)
}
