//! The textbook linear program for the optimum, on an even grid and through a general solver.
//! It shares nothing with the planner. Like `moves.csv`, it checks the limits at the knots only.

use microlp::ComparisonOp::Eq;
use microlp::{OptimizationDirection, Problem};
use num_complex::Complex64;
use stillpoint::plan::{Limits, Method, Planner};
use stillpoint::resonance::Resonance;

pub struct Program {
    pub limits: Limits,
    pub modes: Vec<Resonance>,
    pub method: Method,
    pub intervals: u32,
}

impl Program {
    pub fn new(planner: &Planner, method: Method, intervals: u32) -> Self {
        Self {
            limits: planner.limits(),
            modes: vec![planner.resonance()],
            method,
            intervals,
        }
    }

    /// By what share `duration_s` exceeds the least duration for `length_m`, or 0 if it does not.
    pub fn excess(&self, length_m: f64, duration_s: f64) -> f64 {
        const STEP: f64 = 0.002;
        let spare_m = |excess: f64| self.farthest_m(duration_s / (1.0 + excess)) - length_m;
        let (mut excess, mut here_m) = (0.0, spare_m(0.0));
        while here_m > 0.0 {
            let next_m = spare_m(excess + STEP);
            excess += STEP * here_m / (here_m - next_m.min(0.0));
            here_m = next_m;
        }
        excess
    }

    /// The farthest vibration-free move in `duration_s`, with a constant jerk in each interval.
    pub fn farthest_m(&self, duration_s: f64) -> f64 {
        let (limits, intervals) = (self.limits, self.intervals);
        // An interval lasts one unit of time, and the jerk limit is 1.
        let (unit_s, jerk) = (duration_s / f64::from(intervals), limits.jerk_m_per_s3);
        let top_acceleration = limits.acceleration_m_per_s2 / (jerk * unit_s);
        let top_velocity = limits.velocity_m_per_s / (jerk * unit_s * unit_s);

        let mut program = Problem::new(OptimizationDirection::Maximize);
        let rest = program.add_var(0.0, (0.0, 0.0));
        let (mut a, mut v) = (rest, program.add_var(0.0, (0.0, 0.0)));
        let mut rows = vec![[const { Vec::new() }; 4]; self.modes.len()];
        for left in (0..intervals).rev().map(f64::from) {
            let room = if left == 0.0 { 0.0 } else { 1.0 };
            let j = program.add_var(0.0, (-1.0, 1.0));
            let next_a = program.add_var(0.0, (-room * top_acceleration, room * top_acceleration));
            // From rest to rest, the velocities at the knots add up to the distance exactly.
            let next_v = program.add_var(1.0, (-room * top_velocity, room * top_velocity));
            program.add_constraint([(next_a, 1.0), (a, -1.0), (j, -1.0)], Eq, 0.0);
            program.add_constraint([(next_v, 1.0), (v, -1.0), (a, -1.0), (j, -0.5)], Eq, 0.0);
            (a, v) = (next_a, next_v);

            // On an even grid the sums over the jerk steps vanish together with these over the jerks.
            for (base, rows) in self.modes.iter().zip(&mut rows) {
                let s = Complex64::new(base.decay_per_s(), base.damped_rad_per_s()) * unit_s;
                let wave = (-s * left).exp();
                let slope = wave * left / f64::from(intervals);
                for (row, term) in rows.iter_mut().zip([wave.re, wave.im, slope.re, slope.im]) {
                    // What has long faded only upsets the general solver.
                    if term.abs() > 1e-6 {
                        row.push((j, term));
                    }
                }
            }
        }
        let used = if self.method == Method::Robust { 4 } else { 2 };
        for row in rows.iter().flat_map(|rows| &rows[..used]) {
            program.add_constraint(&row[..], Eq, 0.0);
        }
        program
            .solve()
            .unwrap()
            .into_solution()
            .unwrap()
            .objective()
            * jerk
            * unit_s.powi(3)
    }
}
