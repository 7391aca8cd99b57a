//! The paper's three machines, and tables of numbers.

use stillpoint::plan::{Limits, Method, Planner};
use stillpoint::resonance::Resonance;

/// The methods that need no solver.
pub const DIRECT_METHODS: [Method; 6] = [
    Method::OcpJ,
    Method::OcpJPaper,
    Method::SCurve,
    Method::Zv,
    Method::Zvd,
    Method::Fir,
];

pub fn limits(velocity: f64, acceleration: f64, jerk: f64) -> Limits {
    Limits {
        velocity_m_per_s: velocity,
        acceleration_m_per_s2: acceleration,
        jerk_m_per_s3: jerk,
    }
}

pub fn pick_and_place() -> Planner {
    let base = Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap();
    Planner::new(limits(1.5, 20.0, 800.0), base).unwrap()
}

pub fn undamped() -> Planner {
    let base = Resonance::new(1.0, 9.0, 16e3, 0.0).unwrap();
    Planner::new(limits(1.0, 2.0, 10.0), base).unwrap()
}

/// The paper gives the total mass through `k` and `ω₀`. The slider's share is fitted.
pub fn laboratory() -> Planner {
    let base = Resonance::new(4.96, 26.6, 117_499.0, 50.4).unwrap();
    Planner::new(limits(0.45, 6.0, 200.0), base).unwrap()
}

pub fn all() -> [Planner; 3] {
    [pick_and_place(), undamped(), laboratory()]
}

pub fn rows<Row: serde::de::DeserializeOwned>(text: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    reader.deserialize().map(Result::unwrap).collect()
}
