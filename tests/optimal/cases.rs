//! Seeded random moves.

use std::f64::consts::TAU;

use fastrand::Rng;
use stillpoint::plan::{Decision, Limits, Method, Planner, Stillness};
use stillpoint::resonance::{Mode, Model, Resonance, ServoPole};

use crate::machines;

pub const SOLVED_METHODS: [Method; 2] = [Method::OcpS, Method::Robust];

pub struct Case {
    pub planner: Planner,
    pub distance_m: f64,
    pub method: Method,
}

impl Case {
    /// A machine and a distance from the ranges of `moves.csv`.
    pub fn usual(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (limits, model) = machine(rng, 1, 0);
        let planner = Planner::with_model(limits, model).unwrap();
        Self::on(planner, between(rng, 1e-5, 0.6), rng)
    }

    /// Far wider ranges: moves of a nanometre, cruises of a million periods, heavy damping.
    pub fn extreme(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (velocity, acceleration) = (between(rng, 0.01, 10.0), between(rng, 0.1, 200.0));
        let limits = machines::limits(velocity, acceleration, between(rng, 1.0, 1e6));
        let frequency_hz = between(rng, 1.0, 500.0);
        let planner = Planner::new(limits, base(rng, frequency_hz, 0.7)).unwrap();
        Self::on(planner, between(rng, 1e-9, 10.0), rng)
    }

    fn on(planner: Planner, length_m: f64, rng: &mut Rng) -> Self {
        Self {
            planner,
            distance_m: if rng.bool() { length_m } else { -length_m },
            method: SOLVED_METHODS[rng.usize(..2)],
        }
    }

    pub fn decide(&self) -> Decision {
        self.planner
            .decide(self.distance_m, self.method, Stillness::default())
            .unwrap()
    }
}

/// Limits and a first mode from the ranges of `moves.csv`, with more modes above it.
pub fn machine(rng: &mut Rng, modes: usize, servo_poles: usize) -> (Limits, Model) {
    let (acceleration, omega) = (between(rng, 1.0, 52.0), between(rng, 30.0, 600.0));
    let jerk = acceleration * omega / between(rng, 0.5, 20.0);
    let limits = machines::limits(between(rng, 0.1, 2.0), acceleration, jerk);
    let mut frequency_hz = omega / TAU;
    let first = base(rng, frequency_hz, 0.15);
    let share = |rng: &mut Rng| between(rng, 0.05, 1.5) * if rng.bool() { 1.0 } else { -1.0 };
    let mode = |_| {
        frequency_hz *= between(rng, 1.15, 2.5);
        Mode {
            frequency_hz,
            damping_ratio: between(rng, 0.004, 0.06),
            share: share(rng),
        }
    };
    let further: Vec<_> = (1..modes).map(mode).collect();
    let pole = |_| ServoPole {
        decay_per_s: between(rng, 50.0, 300.0),
        share: share(rng),
    };
    let poles: Vec<_> = (0..servo_poles).map(pole).collect();
    (limits, Model::new(first, &further, &poles).unwrap())
}

/// The number of random cases in a test: `usual`, unless the environment variable is set.
pub fn count(variable: &str, usual: u64) -> u64 {
    std::env::var(variable).map_or(usual, |text| text.parse().unwrap())
}

fn base(rng: &mut Rng, frequency_hz: f64, most_damping: f64) -> Resonance {
    let damping = if rng.u8(..7) == 0 {
        0.0
    } else {
        between(rng, 0.002, most_damping)
    };
    Resonance::from_frequency(25.0, 500.0, frequency_hz, damping).unwrap()
}

/// Evenly spread on a logarithmic scale.
pub fn between(rng: &mut Rng, least: f64, greatest: f64) -> f64 {
    least * (greatest / least).powf(rng.f64())
}
