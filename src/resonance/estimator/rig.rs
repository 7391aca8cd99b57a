//! A simulated machine for this module's tests, with an imperfect servo, encoder and sensor.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::observation::{Observation, Signal};
use crate::resonance::Resonance;
use crate::resonance::seeded::gaussian;

/// A resonance with its limits of velocity, acceleration and jerk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Machine {
    pub(super) resonance: Resonance,
    pub(super) limits: [f64; 3],
}

impl Machine {
    pub(super) fn pick_and_place() -> Self {
        Self {
            resonance: Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap(),
            limits: [1.5, 20.0, 800.0],
        }
    }

    pub(super) fn laboratory() -> Self {
        Self {
            resonance: Resonance::new(4.96, 26.6, 117_499.0, 50.4).unwrap(),
            limits: [0.45, 6.0, 200.0],
        }
    }

    /// The resonance with its stiffness and damping multiplied.
    pub(super) fn scaled(&self, stiffness: f64, damping: f64) -> Resonance {
        let base = self.resonance;
        base.with_spring(
            base.stiffness_n_per_m() * stiffness,
            base.damping_ns_per_m() * damping,
        )
        .unwrap()
    }

    pub(super) fn s_curve(&self, distance_m: f64) -> Move {
        let ([v, a, j], length) = (self.limits, distance_m.abs());
        let t3 = (a / j).min((length / (2.0 * j)).cbrt()).min((v / j).sqrt());
        let t2 = (v / (j * t3)).min((t3 * t3 / 4.0 + length / (j * t3)).sqrt() - t3 / 2.0);
        let t1 = length / (j * t3 * t2);
        let step = Move(vec![(0.0, j.copysign(distance_m))]);
        [t1, t2, t3]
            .into_iter()
            .fold(step, |steps, delay| steps.echoed(delay, 1.0, -1.0))
    }

    /// A ZV-shaped move that leaves `estimate` still.
    pub(super) fn shaped(&self, distance_m: f64, estimate: &Resonance) -> Move {
        let delay_s = PI / estimate.damped_rad_per_s();
        let ratio = (-estimate.decay_per_s() * delay_s).exp();
        self.s_curve(distance_m)
            .echoed(delay_s, 1.0 / (1.0 + ratio), ratio / (1.0 + ratio))
    }
}

/// Times and sizes of jerk steps.
pub(super) struct Move(Vec<(f64, f64)>);

impl Move {
    fn echoed(self, delay_s: f64, first: f64, second: f64) -> Self {
        let both = |&(t, step): &(f64, f64)| [(t, step * first), (t + delay_s, step * second)];
        Self(self.0.iter().flat_map(both).collect())
    }

    pub(super) fn duration_s(&self) -> f64 {
        self.0.iter().map(|step| step.0).fold(0.0, f64::max)
    }

    fn position_m(&self, t_s: f64) -> f64 {
        let t_s = t_s.min(self.duration_s());
        self.0
            .iter()
            .map(|(t, step)| step * (t_s - t).max(0.0).powi(3) / 6.0)
            .sum()
    }

    /// The ringing that this move alone leaves on a base.
    pub(super) fn residual_on(&self, base: &Resonance) -> f64 {
        let end_s = self.duration_s();
        let sum: Complex64 = self
            .0
            .iter()
            .map(|(t, step)| step * (base.exponent() * (t - end_s)).exp())
            .sum();
        base.mass_ratio() * sum.norm()
            / (base.natural_rad_per_s().powi(2) * base.damped_rad_per_s())
    }
}

/// The machine in motion.
#[derive(Clone, Debug)]
pub(super) struct Rig {
    pub(super) truth: Resonance,
    /// A second mode: its frequency and its static deflection, as multiples of the first's.
    pub(super) second_mode: [f64; 2],
    pub(super) signal: Signal,
    pub(super) cycle_s: f64,
    /// RMS, as the deflection that rings as strongly.
    pub(super) noise_m: f64,
    pub(super) sensor_gain: f64,
    /// The time constant by which the signal lags.
    pub(super) sensor_lag_s: f64,
    pub(super) count_m: f64,
    pub(super) random: fastrand::Rng,
    pub(super) cycle: u64,
    target_m: f64,
    /// The slider, the two modes, each with its velocity, and the lagging signal.
    state: [f64; 7],
}

impl Rig {
    pub(super) fn new(truth: Resonance, seed: u64) -> Self {
        Self {
            truth,
            second_mode: [3.3, 0.0],
            signal: Signal::Displacement,
            cycle_s: 400e-6,
            noise_m: 50e-9,
            sensor_gain: 1.0,
            sensor_lag_s: 100e-6,
            count_m: 10e-9,
            random: fastrand::Rng::with_seed(seed),
            cycle: 0,
            target_m: 0.0,
            state: [0.0; 7],
        }
    }

    /// The setpoints of a pause and then a move, from where the last one ended.
    pub(super) fn setpoints(&self, pause_s: f64, planned: &Move) -> Vec<f64> {
        let cycles = ((pause_s + planned.duration_s()) / self.cycle_s).ceil() as usize;
        (1..=cycles)
            .map(|n| self.target_m + planned.position_m(n as f64 * self.cycle_s - pause_s))
            .collect()
    }

    pub(super) fn rest(&mut self, duration_s: f64) -> Vec<Observation> {
        (0..(duration_s / self.cycle_s) as usize)
            .map(|_| self.step(self.target_m))
            .collect()
    }

    /// Sets the base ringing with this amplitude.
    pub(super) fn knock(&mut self, amplitude_m: f64) {
        self.state[3] += amplitude_m * self.truth.damped_rad_per_s();
    }

    /// The amplitude of the first mode, were the slider to stop dead.
    pub(super) fn ringing_m(&self) -> f64 {
        let [_, slider_speed, x, speed, ..] = self.state;
        let speed = speed + self.truth.mass_ratio() * slider_speed;
        x.hypot((speed + self.truth.decay_per_s() * x) / self.truth.damped_rad_per_s())
    }

    /// One cycle, in which the drive moves its target along a straight line to `target_m`.
    pub(super) fn step(&mut self, target_m: f64) -> Observation {
        let steps = (self.cycle_s / self.sensor_lag_s.min(200e-6)).ceil();
        let (h, speed) = (
            self.cycle_s / steps,
            (target_m - self.target_m) / self.cycle_s,
        );
        let plant = self.plant();
        for step in 0..steps as usize {
            let target = |part: f64| self.target_m + speed * h * (step as f64 + part);
            let y = self.state;
            let ahead = |slope: [f64; 7], by: f64| std::array::from_fn(|n| y[n] + by * slope[n]);
            let k1 = plant(y, target(0.0));
            let k2 = plant(ahead(k1, h / 2.0), target(0.5));
            let k3 = plant(ahead(k2, h / 2.0), target(0.5));
            let k4 = plant(ahead(k3, h), target(1.0));
            self.state = ahead(
                std::array::from_fn(|n| k1[n] + 2.0 * (k2[n] + k3[n]) + k4[n]),
                h / 6.0,
            );
        }
        self.target_m = target_m;
        self.cycle += 1;
        let offset_m = 40e-6 + 0.2e-6 * self.cycle as f64 * self.cycle_s;
        let error_m = offset_m + self.noise_m * gaussian(&mut self.random);
        let per_metre = self
            .signal
            .per_metre(&self.truth, self.truth.natural_rad_per_s());
        let signal = self.sensor_gain * self.state[6] + error_m * per_metre;
        let quantum = if self.signal == Signal::Force {
            0.02 * self.truth.slider_mass_kg()
        } else {
            1e-9
        };
        Observation {
            cycle: self.cycle,
            position_m: (self.state[0] / self.count_m).round() * self.count_m,
            signal: (signal / quantum).round() * quantum,
        }
    }

    /// The state's rate of change, given the target.
    fn plant(&self) -> impl Fn([f64; 7], f64) -> [f64; 7] + use<> {
        const SERVO_RAD_PER_S: f64 = 1500.0;
        let (natural, decay) = (self.truth.natural_rad_per_s(), self.truth.decay_per_s());
        let (share, mass_kg) = (self.truth.mass_ratio(), self.truth.slider_mass_kg());
        let [ratio, deflection] = self.second_mode;
        let (signal, lag_s) = (self.signal, self.sensor_lag_s);
        move |[z, dz, x, dx, y, dy, seen], target| {
            let ddz = SERVO_RAD_PER_S * (SERVO_RAD_PER_S * (target - z) - 1.6 * dz);
            let ddx = -share * ddz - 2.0 * decay * dx - natural * natural * x;
            let ddy = -ratio * ratio * (deflection * share * ddz + natural * natural * y)
                - 2.0 * ratio * decay * dy;
            let friction = 0.4 * dz / (dz.abs() + 1e-4) + 0.8 * dz;
            let value = match signal {
                Signal::Displacement => x + y,
                Signal::Acceleration => ddx + ddy,
                Signal::Force => mass_kg * (ddx + ddy + ddz + friction),
            };
            [dz, ddz, dx, ddx, dy, ddy, (value - seen) / lag_s]
        }
    }
}

/// The distance between two poles, as a share of the true frequency.
pub(super) fn error(estimate: &Resonance, truth: &Resonance) -> f64 {
    (estimate.exponent() - truth.exponent()).norm() / truth.damped_rad_per_s()
}
