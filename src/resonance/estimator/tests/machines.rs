//! Machines to simulate, and moves for them.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use crate::resonance::estimator::mechanics::{mode_at, pole_of};
use crate::resonance::{Mode, Model, Resonance};

#[derive(Clone, Debug)]
pub(super) struct Machine {
    /// The slider's and the base's.
    pub masses_kg: (f64, f64),
    /// The mechanical modes.
    pub modes: Vec<Mode>,
    pub limits: (f64, f64, f64),
    pub tolerance_m: f64,
    /// A cascaded servo; without one, a stiff position loop that feels neither base nor friction.
    pub velocity_loop_hz: Option<f64>,
    /// Of velocity and force, where 1 is exact.
    pub feed_forward: [f64; 2],
    pub friction_m_per_s2: f64,
}

pub(super) fn mode(frequency_hz: f64, share: f64) -> Mode {
    Mode {
        frequency_hz,
        damping_ratio: 0.02,
        share,
    }
}

impl Machine {
    fn of(resonance: Resonance, limits: (f64, f64, f64), tolerance_m: f64) -> Self {
        Self {
            masses_kg: (resonance.slider_mass_kg(), resonance.base_mass_kg()),
            modes: Model::from(resonance).modes().collect(),
            limits,
            tolerance_m,
            velocity_loop_hz: None,
            feed_forward: [0.0; 2],
            friction_m_per_s2: 0.02 * limits.1,
        }
    }

    pub fn pick_and_place() -> Self {
        Self::of(
            Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap(),
            (1.5, 20.0, 800.0),
            0.5e-6,
        )
    }

    pub fn laboratory() -> Self {
        Self::of(
            Resonance::new(4.96, 26.6, 117_499.0, 50.4).unwrap(),
            (0.45, 6.0, 200.0),
            10e-6,
        )
    }

    /// Two modes on a 120 Hz servo, with friction.
    pub fn typical() -> Self {
        Self::pick_and_place()
            .with_servo(120.0, [1.0, 1.05])
            .with_mode(44.0, 0.84)
    }

    pub fn plain_drive() -> Self {
        Self::pick_and_place().with_servo(120.0, [0.0; 2])
    }

    pub fn soft() -> Self {
        Self::typical()
            .with_servo(60.0, [1.0, 1.05])
            .with_mode(71.0, 0.6)
    }

    /// Two to four modes, on a servo of 60 to 300 Hz.
    pub fn random(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let feed_forward = [[0.0, 0.0], [1.0, 0.0], [1.0, 0.9], [1.0, 1.05]][random.usize(..4)];
        let (further, has_friction) = (random.usize(1..4), random.bool());
        let mut between = |least: f64, most: f64| least * (most / least).powf(random.f64());
        let first = Resonance::from_frequency(
            25.0,
            between(200.0, 800.0),
            between(12.0, 40.0),
            between(0.008, 0.04),
        );
        let acceleration = between(8.0, 25.0);
        let limits = (
            between(0.6, 2.0),
            acceleration,
            acceleration * between(20.0, 60.0),
        );
        let mut machine =
            Self::of(first.unwrap(), limits, 0.5e-6).with_servo(between(60.0, 300.0), feed_forward);
        for index in 0..further {
            let sign = if between(1.0, 16.0) < 2.0 { -1.0 } else { 1.0 };
            machine.modes.push(Mode {
                frequency_hz: machine.modes[index].frequency_hz * between(1.2, 1.9),
                damping_ratio: between(0.008, 0.04),
                share: sign * between(0.2, 1.0),
            });
        }
        machine.with_friction(has_friction)
    }

    pub fn with_servo(self, velocity_loop_hz: f64, feed_forward: [f64; 2]) -> Self {
        Self {
            velocity_loop_hz: Some(velocity_loop_hz),
            feed_forward,
            ..self
        }
    }

    pub fn with_mode(mut self, frequency_hz: f64, share: f64) -> Self {
        self.modes.push(mode(frequency_hz, share));
        self
    }

    pub fn with_friction(self, has_friction: bool) -> Self {
        Self {
            friction_m_per_s2: f64::from(has_friction) * 0.02 * self.limits.1,
            ..self
        }
    }

    /// The machine with one mode's stiffness and damping multiplied.
    pub fn scaled(&self, index: usize, stiffness: f64, damping: f64) -> Self {
        let mut scaled = self.clone();
        let mode = self.modes[index];
        let decay = damping * mode.decay_per_s();
        let frequency = (stiffness * mode.natural_rad_per_s().powi(2) - decay * decay).sqrt();
        scaled.modes[index] = mode_at(Complex64::new(-decay, frequency), mode.share);
        scaled
    }

    pub fn mass_ratio(&self) -> f64 {
        self.masses_kg.0 / (self.masses_kg.0 + self.masses_kg.1)
    }

    /// The closed loop's modes, with their mechanical shares.
    pub fn closed_loop(&self) -> Vec<Mode> {
        let close = |mode: &Mode| mode_at(self.closed_loop_pole(pole_of(mode)), mode.share);
        self.modes.iter().map(close).collect()
    }

    pub fn slow_pole_per_s(&self) -> Option<f64> {
        Some(
            -self
                .closed_loop_pole((-0.14 * TAU * self.velocity_loop_hz?).into())
                .re,
        )
    }

    /// The closed loop's first `modes` modes.
    pub fn model(&self, modes: usize) -> Model {
        let all = self.closed_loop();
        let (slider_kg, base_kg) = self.masses_kg;
        let first = Resonance::from_frequency(
            slider_kg,
            base_kg,
            all[0].frequency_hz,
            all[0].damping_ratio,
        );
        Model::new(first.unwrap(), &all[1..modes.min(all.len())], &[]).unwrap()
    }

    /// For each true mode, the distance to the model's nearest pole as a share of its frequency.
    pub fn errors(&self, model: &Model) -> Vec<f64> {
        let error = |truth: &Mode| {
            let distances = model
                .modes()
                .map(|mode| (pole_of(&mode) - pole_of(truth)).norm());
            distances.fold(f64::INFINITY, f64::min) / truth.damped_rad_per_s()
        };
        self.closed_loop().iter().map(error).collect()
    }

    pub fn s_curve(&self, distance_m: f64, velocity_m_per_s: f64) -> Move {
        let ((v, a, j), length) = (self.limits, distance_m.abs());
        let v = v.min(velocity_m_per_s);
        let t3 = (a / j).min((length / (2.0 * j)).cbrt()).min((v / j).sqrt());
        let t2 = (v / (j * t3)).min((t3 * t3 / 4.0 + length / (j * t3)).sqrt() - t3 / 2.0);
        let t1 = length / (j * t3 * t2);
        let step = Move(vec![(0.0, j.copysign(distance_m))]);
        [t1, t2, t3]
            .into_iter()
            .fold(step, |steps, delay| steps.echoed(delay, 1.0, -1.0))
    }

    /// An S-curve with a ZV shaper for each mode of `model`.
    pub fn shaped(&self, distance_m: f64, velocity_m_per_s: f64, model: &Model) -> Move {
        model
            .modes()
            .fold(self.s_curve(distance_m, velocity_m_per_s), |steps, mode| {
                let delay_s = PI / mode.damped_rad_per_s();
                let ratio = (-mode.decay_per_s() * delay_s).exp();
                steps.echoed(delay_s, 1.0 / (1.0 + ratio), ratio / (1.0 + ratio))
            })
    }
}

/// Times and sizes of jerk steps.
#[derive(Clone, Debug, Default)]
pub(super) struct Move(pub Vec<(f64, f64)>);

impl Move {
    pub fn echoed(self, delay_s: f64, first: f64, second: f64) -> Self {
        let both = |&(t, step): &(f64, f64)| [(t, step * first), (t + delay_s, step * second)];
        Self(self.0.iter().flat_map(both).collect())
    }

    pub fn duration_s(&self) -> f64 {
        self.0.iter().map(|step| step.0).fold(0.0, f64::max)
    }

    /// Position, velocity and acceleration.
    pub fn sample(&self, t_s: f64) -> [f64; 3] {
        let t_s = t_s.min(self.duration_s());
        self.0.iter().fold([0.0; 3], |[z, v, a], (t, step)| {
            let age = (t_s - t).max(0.0);
            [
                z + step * age.powi(3) / 6.0,
                v + step * age * age / 2.0,
                a + step * age,
            ]
        })
    }

    /// The ringing that the move alone has given a mode at `t_s`, for a mass ratio of 1.
    pub fn ringing(&self, mode: &Mode, t_s: f64) -> Complex64 {
        let pole = pole_of(mode);
        let steps = self
            .0
            .iter()
            .map(|(t, step)| step * ((pole * (t_s - t).max(0.0)).exp() - 1.0));
        steps.sum::<Complex64>() * Complex64::I * mode.share / (pole * pole * pole.im)
    }

    /// The residual that the move alone leaves on a machine.
    pub fn residual_on(&self, machine: &Machine) -> f64 {
        let residual = |mode: &Mode| self.ringing(mode, self.duration_s()).norm();
        machine.mass_ratio() * machine.closed_loop().iter().map(residual).sum::<f64>()
    }
}
