//! A simulated machine in motion, with an imperfect servo, encoder and sensor.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::machines::{Machine, Move};
use crate::resonance::estimator::{Observation, Signal};
use crate::resonance::seeded::gaussian;

/// The bandwidth of the force loop, and of the position loop where there is no cascade.
const FORCE_LOOP_RAD_PER_S: f64 = TAU * 1000.0;
const STIFF_LOOP_RAD_PER_S: f64 = 1500.0;

/// The slider's position and velocity, the velocity loop's integral, the force for each kilogram,
/// the lagging sensor, and then each mode's displacement and velocity.
type State = [f64; 13];

#[derive(Clone, Debug)]
pub(super) struct Rig {
    pub truth: Machine,
    pub signal: Option<Signal>,
    pub cycle_s: f64,
    /// RMS, as the deflection that rings as strongly.
    pub noise_m: f64,
    pub sensor_gain: f64,
    /// The time constant by which the sensor lags.
    pub sensor_lag_s: f64,
    pub count_m: f64,
    /// The share of frames that are lost.
    pub loss: f64,
    /// The acceleration of another axis on the same base.
    pub neighbour_m_per_s2: f64,
    pub random: fastrand::Rng,
    pub cycle: u64,
    /// Position, velocity and acceleration.
    setpoint: [f64; 3],
    state: State,
    /// The means over the last cycle, as an anti-aliasing filter gives them.
    force_m_per_s2: f64,
    seen: f64,
}

impl Rig {
    pub fn new(truth: &Machine, seed: u64) -> Self {
        Self {
            truth: truth.clone(),
            signal: Some(Signal::Displacement),
            cycle_s: 400e-6,
            noise_m: 50e-9,
            sensor_gain: 1.0,
            sensor_lag_s: 100e-6,
            count_m: 10e-9,
            loss: 0.0,
            neighbour_m_per_s2: 0.0,
            random: fastrand::Rng::with_seed(seed),
            cycle: 0,
            setpoint: [0.0; 3],
            state: State::default(),
            force_m_per_s2: 0.0,
            seen: 0.0,
        }
    }

    /// The setpoints of a pause and then a move, from where the last one ended.
    pub fn setpoints(&self, pause_s: f64, planned: &Move) -> Vec<[f64; 3]> {
        let cycles = ((pause_s + planned.duration_s()) / self.cycle_s).ceil() as usize;
        let setpoint = |cycle: usize| {
            let [z, v, a] = planned.sample(cycle as f64 * self.cycle_s - pause_s);
            [self.setpoint[0] + z, v, a]
        };
        // The slider reaches a setpoint one cycle after it is latched.
        (1..=cycles + 2).map(setpoint).collect()
    }

    /// Sets the first mode ringing with this amplitude.
    pub fn knock(&mut self, amplitude_m: f64) {
        self.state[6] += amplitude_m * self.truth.modes[0].damped_rad_per_s();
    }

    /// The sum of the modes' amplitudes, were the slider to stop dead.
    pub fn ringing_m(&self) -> f64 {
        let modes = self.truth.modes.iter().zip(self.state[5..].chunks(2));
        let amplitudes = modes.map(|(mode, q)| {
            let speed = q[1] + mode.share * self.truth.mass_ratio() * self.state[1];
            q[0].hypot((speed + mode.decay_per_s() * q[0]) / mode.damped_rad_per_s())
        });
        amplitudes.sum()
    }

    pub fn lag_m(&self) -> f64 {
        self.setpoint[0] - self.state[0]
    }

    /// What the sensor shows of one metre of ringing.
    pub fn per_metre(&self) -> f64 {
        match self.signal {
            Some(Signal::Acceleration) => self.truth.modes[0].natural_rad_per_s().powi(2),
            _ => 1.0,
        }
    }

    /// Samples the sensors, latches a setpoint, and runs along a straight line to it. `None` if
    /// the frame with the samples is lost.
    pub fn step(&mut self, setpoint: [f64; 3]) -> Option<Observation> {
        let rounded = |value: f64, step: f64| (value / step).round() * step;
        let setpoint = [rounded(setpoint[0], self.count_m), setpoint[1], setpoint[2]];
        self.cycle += 1;
        let offset_m = 40e-6 + 0.2e-6 * self.cycle as f64 * self.cycle_s;
        let error_m = offset_m + self.noise_m * gaussian(&mut self.random);
        let base = self.sensor_gain * self.seen + error_m * self.per_metre();
        let per_mille = 1e-3 * self.truth.limits.1;
        let force = self.force_m_per_s2 + 0.5 * per_mille * gaussian(&mut self.random);
        let observation = Observation {
            cycle: self.cycle,
            target_m: setpoint[0],
            position_m: rounded(self.state[0], self.count_m),
            base: self.signal.map(|_| rounded(base, 1e-9)),
            force_n: Some(rounded(force, per_mille) * self.truth.masses_kg.0),
            is_disturbed: self.neighbour_m_per_s2 != 0.0,
        };
        self.advance(setpoint);
        (self.random.f64() >= self.loss).then_some(observation)
    }

    fn advance(&mut self, to: [f64; 3]) {
        let from = std::mem::replace(&mut self.setpoint, to);
        let steps = (self.cycle_s / 100e-6).ceil();
        let h = self.cycle_s / steps;
        let [velocity, force] = self.truth.feed_forward;
        let fed = [
            velocity * from[1].midpoint(to[1]),
            force * from[2].midpoint(to[2]),
        ];
        let mut modes = [[0.0; 3]; 4];
        for (slot, mode) in modes.iter_mut().zip(&self.truth.modes) {
            let coupling = mode.share * self.truth.mass_ratio();
            *slot = [
                mode.natural_rad_per_s().powi(2),
                2.0 * mode.decay_per_s(),
                coupling,
            ];
        }
        (self.force_m_per_s2, self.seen) = (0.0, 0.0);
        for step in 0..steps as usize {
            let y = self.state;
            let rates = |slope: &State, by: f64| {
                let mut state = y;
                for n in 0..state.len() {
                    state[n] += by * h * slope[n];
                }
                let target_m = from[0] + (to[0] - from[0]) * (step as f64 + by) / steps;
                self.rates(&state, &modes, target_m, fed, y[1])
            };
            let (k1, start_force) = rates(&y, 0.0);
            let (k2, _) = rates(&k1, 0.5);
            let (k3, middle_force) = rates(&k2, 0.5);
            let (k4, end_force) = rates(&k3, 1.0);
            for n in 0..y.len() {
                self.state[n] += h / 6.0 * (k1[n] + 2.0 * (k2[n] + k3[n]) + k4[n]);
            }
            self.force_m_per_s2 += (start_force + 4.0 * middle_force + end_force) / (6.0 * steps);
            self.seen += y[4].midpoint(self.state[4]) / steps;
            if self.truth.friction_m_per_s2 > 0.0
                && self.truth.velocity_loop_hz.is_some()
                && y[1] * self.state[1] < 0.0
            {
                // Friction stops the slider, and does not drive it back.
                for (q, mode) in (6..).step_by(2).zip(&modes) {
                    self.state[q] += mode[2] * self.state[1];
                    if self.signal == Some(Signal::Acceleration) {
                        self.state[4] += mode[2] * self.state[1] / self.sensor_lag_s;
                    }
                }
                self.state[1] = 0.0;
            }
        }
    }

    /// The state's rate of change, and the force for each kilogram of the slider.
    fn rates(
        &self,
        y: &State,
        modes: &[[f64; 3]; 4],
        target_m: f64,
        fed: [f64; 2],
        sliding: f64,
    ) -> (State, f64) {
        let mut rates = State::default();
        let (mut spring, mut coupling, mut base_m) = (0.0, 0.0, 0.0);
        for (n, [stiffness, damping, share]) in modes.iter().enumerate() {
            let q = 5 + 2 * n;
            rates[q] = y[q + 1];
            rates[q + 1] = -stiffness * y[q] - damping * y[q + 1] - share * self.neighbour_m_per_s2;
            (spring, coupling, base_m) = (spring + rates[q + 1], coupling + share, base_m + y[q]);
        }
        let dry = self.truth.friction_m_per_s2;
        let (acceleration, force) = match self.truth.velocity_loop_hz {
            Some(hz) => {
                let w = TAU * hz;
                rates[2] = w / 5.0 * (target_m - y[0]) + fed[0] - y[1];
                rates[3] = FORCE_LOOP_RAD_PER_S * (w * (rates[2] + w / 5.0 * y[2]) + fed[1] - y[3]);
                let friction = if sliding == 0.0 {
                    (y[3] - spring).clamp(-dry, dry)
                } else {
                    dry * (sliding.signum() + y[1] / 3.0)
                };
                ((y[3] - friction - spring) / (1.0 - coupling), y[3])
            }
            None => {
                let p = STIFF_LOOP_RAD_PER_S;
                let acceleration = p * (p * (target_m - y[0]) + 2.0 * (fed[0] - y[1])) + fed[1];
                let friction = dry * ((y[1] / 1e-4).clamp(-1.0, 1.0) + y[1] / 3.0);
                (
                    acceleration,
                    acceleration * (1.0 - coupling) + spring + friction,
                )
            }
        };
        (rates[0], rates[1]) = (y[1], acceleration);
        for (n, mode) in modes.iter().enumerate() {
            rates[6 + 2 * n] -= mode[2] * acceleration;
        }
        let seen = match self.signal {
            Some(Signal::Acceleration) => spring - coupling * acceleration,
            _ => base_m,
        };
        rates[4] = (seen - y[4]) / self.sensor_lag_s;
        (rates, force)
    }
}

impl Machine {
    /// The root of the closed loop's characteristic function that Newton's method finds from `start`.
    pub fn closed_loop_pole(&self, start: Complex64) -> Complex64 {
        let Some(w) = self.velocity_loop_hz.map(|hz| TAU * hz) else {
            return start;
        };
        let denominators = |s: Complex64| {
            let modes = self.modes.iter();
            modes.map(move |mode| {
                s * s + 2.0 * mode.decay_per_s() * s + mode.natural_rad_per_s().powi(2)
            })
        };
        let characteristic = |s: Complex64| {
            let modes = self.modes.iter().zip(denominators(s));
            let base: Complex64 = modes
                .map(|(mode, d)| -mode.share * self.mass_ratio() * s * s / d)
                .sum();
            let controller = w * (s + w / 5.0).powi(2) / (1.0 + s / FORCE_LOOP_RAD_PER_S);
            let slider = s.powi(3) * (1.0 + base) + self.friction_m_per_s2 / 3.0 * s * s;
            (slider + controller) * denominators(s).product::<Complex64>()
        };
        (0..30).fold(start * 1.0001, |s, _| {
            s - characteristic(s) * 2e-3 / (characteristic(s + 1e-3) - characteristic(s - 1e-3))
        })
    }
}
