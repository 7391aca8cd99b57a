//! What the planning benchmarks share: the machines, the peer and the stopwatch.

use std::hint::black_box;
use std::time::Instant;

use rsruckig::prelude::*;
use stillpoint::plan::{Limits, Planner};
use stillpoint::resonance::Resonance;

/// The paper's machines.
pub fn machines() -> [(&'static str, Planner); 3] {
    [
        (
            "pick-and-place",
            [1.5, 20.0, 800.0],
            [25.0, 500.0, 15e6, 5e3],
        ),
        ("undamped", [1.0, 2.0, 10.0], [1.0, 9.0, 16e3, 0.0]),
        (
            "laboratory",
            [0.45, 6.0, 200.0],
            [4.96, 26.6, 117_499.0, 50.4],
        ),
    ]
    .map(
        |(name, [velocity, acceleration, jerk], [slider, base, spring, damper])| {
            let limits = Limits {
                velocity_m_per_s: velocity,
                acceleration_m_per_s2: acceleration,
                jerk_m_per_s3: jerk,
            };
            let resonance = Resonance::new(slider, base, spring, damper).unwrap();
            (name, Planner::new(limits, resonance).unwrap())
        },
    )
}

/// rsruckig, with everything that can be set up beforehand.
pub struct Peer {
    ruckig: Ruckig<1, ThrowErrorHandler>,
    input: InputParameter<1>,
    trajectory: Trajectory<1>,
    outputs: [DataArrayOrVec<f64, 1>; 4],
}

impl Peer {
    pub fn new(limits: Limits) -> Self {
        let mut input = InputParameter::new(None);
        input.max_velocity[0] = limits.velocity_m_per_s;
        input.max_acceleration[0] = limits.acceleration_m_per_s2;
        input.max_jerk[0] = limits.jerk_m_per_s3;
        Self {
            ruckig: Ruckig::new(None, 400e-6),
            input,
            trajectory: Trajectory::new(None),
            outputs: std::array::from_fn(|_| DataArrayOrVec::new(None, 0.0)),
        }
    }

    /// Makes later plans start from this motion.
    #[allow(dead_code, reason = "only the solver's benchmark starts in motion")]
    pub fn start_from(&mut self, velocity_m_per_s: f64, acceleration_m_per_s2: f64) {
        self.input.current_velocity[0] = velocity_m_per_s;
        self.input.current_acceleration[0] = acceleration_m_per_s2;
    }

    pub fn plan(&mut self, distance_m: f64) {
        self.input.target_position[0] = black_box(distance_m);
        self.ruckig
            .calculate(&self.input, &mut self.trajectory)
            .unwrap();
        black_box(&self.trajectory);
    }

    pub fn sample(&mut self, t_s: f64) {
        let [position, velocity, acceleration, jerk] = &mut self.outputs.each_mut().map(Some);
        self.trajectory
            .at_time(t_s, position, velocity, acceleration, jerk, &mut None);
        black_box(&self.outputs);
    }
}

/// The time of one call, in the quickest of several batches: other processes only ever add time.
pub fn seconds(batch: u32, mut work: impl FnMut()) -> f64 {
    let mut time_batch = |_| {
        let start = Instant::now();
        (0..batch).for_each(|_| work());
        start.elapsed().as_secs_f64() / f64::from(batch)
    };
    (0..15).map(&mut time_batch).fold(f64::INFINITY, f64::min)
}

pub fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
