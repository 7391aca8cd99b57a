//! Random models, starts and goals. A plan must satisfy the plant, and there is nearly always one.

use std::f64::consts::TAU;

use fastrand::Rng;
use stillpoint::plan::{Goal, Limits, Method, Plan, PlanError, Planner, State, Stillness};
use stillpoint::resonance::Ringing;

use crate::cases::{self, between};
use crate::machines;
use crate::plant::Plant;
use crate::witness::ensure;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Rest,
    Retarget,
    LastMoments,
    Override,
    OtherLimits,
    TightTravel,
    Knock,
    AnyMotion,
}

pub struct Trial {
    pub planner: Planner,
    pub plant: Plant,
    pub state: State,
    pub goal: Goal,
    pub method: Method,
}

impl Trial {
    pub fn draw(kind: Kind, seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (modes, poles) = (
            [1, 1, 1, 2, 2, 3, 4][rng.usize(..7)],
            [0, 0, 1, 2][rng.usize(..4)],
        );
        let (limits, model) = cases::machine(rng, modes, poles);
        let Limits {
            velocity_m_per_s: v,
            acceleration_m_per_s2: a,
            jerk_m_per_s3: j,
        } = limits;
        let signed = |rng: &mut Rng, least, most| {
            between(rng, least, most) * if rng.bool() { 1.0 } else { -1.0 }
        };

        let mut planner = Planner::with_model(limits, model).unwrap();
        let first_method = [Method::SCurve, Method::Zv, Method::OcpJ, Method::OcpS][rng.usize(..4)];
        let first = planner.plan(signed(rng, 1e-4, 0.6), first_method).unwrap();
        let at_s = match kind {
            Kind::Rest | Kind::Knock | Kind::AnyMotion => 0.0,
            Kind::LastMoments => (first.duration_s() - between(rng, 1e-5, 0.03)).max(0.0),
            _ => first.duration_s() * rng.f64(),
        };
        let target_m = match rng.u8(..if kind == Kind::LastMoments { 2 } else { 4 }) {
            0 => first.distance_m(),
            1 => first.distance_m() + signed(rng, 1e-8, 1e-3),
            2 if kind == Kind::Knock => 0.0,
            _ => first.distance_m() * (3.0 * rng.f64() - 1.0),
        };
        let here_m = first.sample(at_s).position_m;
        let mut goal = Goal::at(target_m - here_m);
        let mut plant = Plant::new(model, 0.0, 0.0);
        plant.follow(&first, at_s);
        let mut state = planner.state_along(&first, at_s);

        match kind {
            Kind::Override => {
                let slow = machines::limits(v * between(rng, 1e-3, 1.0), a, j);
                planner = planner.with_limits(slow).unwrap();
            }
            Kind::OtherLimits => {
                let [v, a, j] = [v, a, j].map(|limit| limit * between(rng, 0.2, 1.5));
                planner = planner.with_limits(machines::limits(v, a, j)).unwrap();
            }
            Kind::TightTravel => {
                let (low_m, high_m) = first.reach_m();
                goal.travel_m = (low_m.min(target_m) - here_m, high_m.max(target_m) - here_m);
            }
            Kind::AnyMotion => {
                let [v, a] = [v, a].map(|limit| limit * (2.4 * rng.f64() - 1.2));
                (state, plant) = (State::new(v, a), Plant::new(model, v, a));
            }
            _ => {}
        }
        if matches!(kind, Kind::Knock | Kind::AnyMotion) {
            for (index, mode) in model.modes().enumerate() {
                // Up to twice what the slider's hardest step sets off.
                let omega = mode.damped_rad_per_s();
                let step = (j / omega).min(a).min(v * omega);
                let size_m =
                    (mode.share * model.first().mass_ratio()).abs() * step / (omega * omega);
                let ringing = Ringing::new(size_m * between(rng, 1e-3, 2.0), TAU * rng.f64());
                state = state.with_ringing(index, ringing);
                plant.knock(index, ringing);
            }
        }
        let method = [Method::OcpS, Method::OcpS, Method::Robust, Method::Auto][rng.usize(..4)];
        Self {
            planner,
            plant,
            state,
            goal,
            method,
        }
    }

    /// The plan, if there was one.
    pub fn check(mut self) -> Result<Option<Plan>, String> {
        let decision = match self.planner.decide_from(
            &self.state,
            self.goal,
            self.method,
            Stillness::default(),
        ) {
            Err(PlanError::Unsolved { .. }) => return Ok(None),
            decision => decision.map_err(|error| error.to_string())?,
        };
        let plan = &decision.plan;
        self.plant.check(plan, &self.planner.limits(), self.goal)?;
        let (ringing_m, tail_m) = (self.plant.ringing_m(), self.plant.tail_m());
        for (left_m, predicted_m) in [
            (ringing_m, plan.predicted_residual_m()),
            (tail_m, plan.predicted_tail_m()),
        ] {
            ensure!(
                (left_m - predicted_m).abs() <= 2e-10 + 1e-6 * left_m,
                left_m,
                predicted_m
            );
        }
        if self.method != Method::Auto {
            ensure!(ringing_m <= 1.2e-9, ringing_m);
            let is_as_asked = plan.method() == self.method && tail_m <= 1.2e-9;
            ensure!(
                is_as_asked || decision.reason.is_some(),
                plan.method(),
                tail_m
            );
        }
        Ok(Some(decision.plan))
    }
}

/// Each of the eight kinds takes an eighth of `STILLPOINT_CASES`.
fn check_many(kind: Kind, most_unsolved_percent: u64) {
    let count = cases::count("STILLPOINT_CASES", 640) / 8;
    let check = |&seed: &u64| {
        let result = Trial::draw(kind, 8 * seed + kind as u64).check();
        result
            .unwrap_or_else(|error| panic!("{kind:?}, seed {seed}: {error}"))
            .is_none()
    };
    let unsolved: Vec<u64> = (0..count).filter(check).collect();
    let some = &unsolved[..unsolved.len().min(10)];
    println!(
        "{kind:?}: {} of {count} unsolved, such as {some:?}",
        unsolved.len()
    );
    assert!(100 * unsolved.len() as u64 <= most_unsolved_percent * count + count / 100);
}

#[test]
fn from_rest() {
    check_many(Kind::Rest, 0);
}

#[test]
fn to_a_new_target() {
    check_many(Kind::Retarget, 0);
}

#[test]
fn in_the_last_moments_of_a_move() {
    check_many(Kind::LastMoments, 0);
}

#[test]
fn after_an_override() {
    check_many(Kind::Override, 3);
}

#[test]
fn under_other_limits() {
    check_many(Kind::OtherLimits, 0);
}

#[test]
fn with_no_more_travel_than_the_two_targets_need() {
    check_many(Kind::TightTravel, 3);
}

#[test]
fn after_a_knock() {
    check_many(Kind::Knock, 0);
}

#[test]
fn from_any_motion_and_ringing() {
    check_many(Kind::AnyMotion, 0);
}
