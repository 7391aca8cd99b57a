//! Trying acceleration levels for one distance, and keeping the best move found.

use std::f64::consts::PI;

use super::assembly::{Assembly, Scaled, Shape};
use super::scan::Point;
use super::segment::Segment;

pub(super) struct Levels<'a> {
    pub scaled: &'a Scaled,
    pub distance: f64,
    /// The duration to beat: that of `best`, once there is one.
    pub record: f64,
    pub best: Option<Assembly>,
    /// The segments used last, from which the next ones are quickly found.
    single: Option<Segment>,
    double: Option<Segment>,
}

impl<'a> Levels<'a> {
    /// A search for a move that starts and stops within `patience` times what ZV shaping takes.
    pub fn new(scaled: &'a Scaled, distance: f64, patience: f64) -> Self {
        let level = scaled.s_curve_level(distance);
        let s_curve = scaled.trapezoid(level, level, distance);
        let start_and_stop = 2.0 * (s_curve.release + level);
        Self {
            scaled,
            distance,
            record: s_curve.duration - start_and_stop + patience * (start_and_stop + PI),
            best: None,
            single: None,
            double: None,
        }
    }

    /// Makes the next attempts independent of earlier ones. Next to a cusp, a segment's length
    /// depends in its sixth digit on where Newton's method began.
    pub fn start_afresh(&mut self) {
        (self.single, self.double) = (None, None);
    }

    pub fn attempt(&mut self, shape: Shape, level: f64) -> Point {
        let (scaled, distance) = (self.scaled, self.distance);
        let single = segment_for(&mut self.single, level, scaled.r);
        let (point, double) = match shape {
            Shape::Peaked => {
                let double = segment_for(&mut self.double, 2.0 * level, scaled.r);
                (scaled.judge_peaked(single, double, distance), Some(double))
            }
            Shape::Coasting => (scaled.judge_coasting(single, distance), None),
        };
        if point.feasible() && point.duration < self.record {
            self.record = point.duration;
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
