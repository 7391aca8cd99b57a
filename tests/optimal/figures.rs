//! The durations that have a target, as shares over their references. The tests bound them, and
//! the benchmark prints them.

use fastrand::Rng;
use stillpoint::plan::{Goal, LineAxis, Method, Planner, State, Stillness};
use stillpoint::resonance::{Mode, Model, Resonance, ServoPole};

use crate::{machines, reference};

pub fn base(frequency_hz: f64, damping_ratio: f64) -> Resonance {
    Resonance::from_frequency(25.0, 500.0, frequency_hz, damping_ratio).unwrap()
}

/// The pick-and-place machine with a second mode and the slow pole of a 120 Hz servo.
pub fn two_modes_and_a_pole() -> Model {
    let mode = Mode {
        frequency_hz: 44.0,
        damping_ratio: 0.02,
        share: 0.84,
    };
    let pole = ServoPole {
        decay_per_s: 110.0,
        share: 0.3,
    };
    Model::new(machines::pick_and_place().resonance(), &[mode], &[pole]).unwrap()
}

/// `ocp-s` against `modes.csv`.
pub fn several_modes() -> Vec<f64> {
    #[derive(serde::Deserialize)]
    struct Row {
        v_lim: f64,
        a_lim: f64,
        j_lim: f64,
        hz_1: f64,
        ratio_1: f64,
        hz_2: Option<f64>,
        ratio_2: Option<f64>,
        hz_3: Option<f64>,
        ratio_3: Option<f64>,
        servo_per_s: Option<f64>,
        distance_m: f64,
        ocp_s_s: f64,
    }
    let excess = |row: Row| {
        let further = [row.hz_2.zip(row.ratio_2), row.hz_3.zip(row.ratio_3)];
        let mode = |(frequency_hz, damping_ratio)| Mode {
            frequency_hz,
            damping_ratio,
            share: 1.0,
        };
        let modes: Vec<_> = further.into_iter().flatten().map(mode).collect();
        let pole = row.servo_per_s.map(|decay_per_s| ServoPole {
            decay_per_s,
            share: 1.0,
        });
        let model = Model::new(base(row.hz_1, row.ratio_1), &modes, pole.as_slice()).unwrap();
        let planner = Planner::with_model(machines::limits(row.v_lim, row.a_lim, row.j_lim), model);
        let plan = planner.unwrap().plan(row.distance_m, Method::OcpS).unwrap();
        assert!(plan.predicted_residual_m() + plan.predicted_tail_m() < 1e-9);
        plan.duration_s() / row.ocp_s_s - 1.0
    };
    machines::rows(include_str!("../data/modes.csv"))
        .into_iter()
        .map(excess)
        .collect()
}

/// A new target in flight.
pub struct Retarget {
    pub planner: Planner,
    pub state: State,
    pub goal: Goal,
}

impl Retarget {
    pub fn new(planner: Planner, first_m: f64, at_s: f64, target_m: f64) -> Self {
        let first = planner.plan(first_m, Method::Zv).unwrap();
        Self {
            state: planner.state_along(&first, at_s),
            goal: Goal::at(target_m - first.sample(at_s).position_m),
            planner,
        }
    }

    pub fn duration_s(&self, method: Method) -> f64 {
        let decision =
            self.planner
                .decide_from(&self.state, self.goal, method, Stillness::default());
        decision.unwrap().plan.duration_s()
    }
}

/// Each row of `retargets.csv`, with its least duration.
pub fn retarget_table() -> Vec<(Retarget, f64)> {
    #[derive(serde::Deserialize)]
    struct Row {
        v_lim: f64,
        a_lim: f64,
        j_lim: f64,
        hz_1: f64,
        ratio_1: f64,
        first_m: f64,
        at_s: f64,
        target_m: f64,
        remaining_s: f64,
    }
    let case = |row: Row| {
        let limits = machines::limits(row.v_lim, row.a_lim, row.j_lim);
        let planner = Planner::new(limits, base(row.hz_1, row.ratio_1)).unwrap();
        (
            Retarget::new(planner, row.first_m, row.at_s, row.target_m),
            row.remaining_s,
        )
    };
    machines::rows(include_str!("../data/retargets.csv"))
        .into_iter()
        .map(case)
        .collect()
}

/// `ocp-s` against `retargets.csv`.
pub fn retargets() -> Vec<f64> {
    let excess = |(case, least_s): (Retarget, f64)| case.duration_s(Method::OcpS) / least_s - 1.0;
    retarget_table().into_iter().map(excess).collect()
}

/// A move of 200 mm whose target is corrected by ±20 µm every 20 ms until 100 ms before its end,
/// against the same move left alone. They stop sooner if braking takes longer, since a nearer
/// target then cannot be reached without passing it.
pub fn corrections(planner: &Planner, method: Method, seed: u64) -> f64 {
    const PERIOD_S: f64 = 0.02;
    let mut rng = Rng::with_seed(seed);
    let mut plan = planner.plan(0.2, method).unwrap();
    let (alone_s, mut elapsed_s, mut position_m) = (plan.duration_s(), 0.0, 0.0);
    let limits = planner.limits();
    let braking_s = limits.velocity_m_per_s / limits.acceleration_m_per_s2
        + limits.acceleration_m_per_s2 / limits.jerk_m_per_s3;
    while elapsed_s + PERIOD_S <= alone_s - braking_s.max(0.1) {
        let state = planner.state_along(&plan, PERIOD_S);
        position_m += plan.sample(PERIOD_S).position_m;
        elapsed_s += PERIOD_S;
        let goal = Goal::at(0.2 + if rng.bool() { 20e-6 } else { -20e-6 } - position_m);
        plan = planner
            .decide_from(&state, goal, method, Stillness::default())
            .unwrap()
            .plan;
    }
    (elapsed_s + plan.duration_s()) / alone_s - 1.0
}

/// A random line, whose axes have a mode each.
pub fn line(axes: usize, rng: &mut Rng) -> Vec<LineAxis> {
    let parts: Vec<f64> = (0..axes).map(|_| 2.0 * rng.f64() - 1.0).collect();
    let length = parts.iter().map(|part| part * part).sum::<f64>().sqrt();
    let axis = |part: f64| LineAxis {
        direction: part / length,
        limits: machines::limits(
            0.5 + rng.f64(),
            8.0 + 16.0 * rng.f64(),
            300.0 + 700.0 * rng.f64(),
        ),
        model: base(15.0 + 55.0 * rng.f64(), 0.01 + 0.04 * rng.f64()).into(),
    };
    parts.into_iter().map(axis).collect()
}

/// `ocp-s` on a line across three axes, against the linear program for that line.
pub fn three_axes(seed: u64, intervals: u32) -> f64 {
    let rng = &mut Rng::with_seed(seed);
    let (axes, length_m) = (line(3, rng), 1e-3 * 300_f64.powf(rng.f64()));
    let least = |limit: fn(&LineAxis) -> f64| {
        let each = axes.iter().map(|axis| limit(axis) / axis.direction.abs());
        each.fold(f64::INFINITY, f64::min)
    };
    let program = reference::Program {
        limits: machines::limits(
            least(|axis| axis.limits.velocity_m_per_s),
            least(|axis| axis.limits.acceleration_m_per_s2),
            least(|axis| axis.limits.jerk_m_per_s3),
        ),
        modes: axes.iter().map(|axis| axis.model.first()).collect(),
        method: Method::OcpS,
        intervals,
    };
    let plan = Planner::for_line(&axes)
        .unwrap()
        .plan(length_m, Method::OcpS)
        .unwrap();
    program.excess(length_m, plan.duration_s())
}

/// The mean and the worst of some excesses, in per cent. Being faster earns no credit.
pub fn mean_and_worst(excesses: &[f64]) -> (f64, f64) {
    let percents = excesses.iter().map(|excess| 100.0 * excess.max(0.0));
    (
        percents.clone().sum::<f64>() / excesses.len() as f64,
        percents.fold(0.0, f64::max),
    )
}
