//! The virtual machines of the benchmark, and the poles of their closed loops.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde_json::{Value, json};

pub const TOLERANCE_M: f64 = 0.5e-6;
const SLIDER_MASS_KG: f64 = 25.0;
const BASE_MASS_KG: f64 = 500.0;
const TOTAL_MASS_KG: f64 = SLIDER_MASS_KG + BASE_MASS_KG;
const VELOCITY_M_PER_S: f64 = 1.5;
/// The damping ratio that the daemon is told with its rough first mode.
const GUESSED_DAMPING_RATIO: f64 = 0.02;

/// A mode by its pole, −δ + iω.
#[derive(Clone, Copy)]
pub struct Mode {
    pub pole: Complex64,
    share: f64,
}

impl Mode {
    pub fn new(frequency_hz: f64, damping_ratio: f64, share: f64) -> Self {
        let slope = -damping_ratio / (1.0 - damping_ratio * damping_ratio).sqrt();
        let pole = TAU * frequency_hz * Complex64::new(slope, 1.0);
        Self { pole, share }
    }

    /// With `factor` times the stiffness, and the same damper.
    fn stiffened(self, factor: f64) -> Self {
        let damped_rad_per_s = (factor * self.pole.norm_sqr() - self.pole.re.powi(2)).sqrt();
        let pole = Complex64::new(self.pole.re, damped_rad_per_s);
        Self { pole, ..self }
    }

    fn frequency_hz(self) -> f64 {
        self.pole.im / TAU
    }

    fn damping_ratio(self) -> f64 {
        -self.pole.re / self.pole.norm()
    }

    fn to_json(self) -> Value {
        json!({
            "frequency_hz": self.frequency_hz(),
            "damping_ratio": self.damping_ratio(),
            "share": self.share,
        })
    }
}

#[derive(Clone)]
pub struct Machine {
    /// With the slider held.
    pub modes: Vec<Mode>,
    /// The ideal servo has none.
    pub velocity_loop_hz: Option<f64>,
    /// The force that is fed forward, over the true one. `None` feeds nothing forward.
    pub feed_forward: Option<f64>,
    pub friction_n: f64,
    pub has_sensor: bool,
    /// What the daemon is told of the first mode.
    pub guessed_hz: f64,
}

impl Machine {
    /// The paper's machine, with an ideal servo.
    pub fn pick_and_place() -> Self {
        let decay_per_s: f64 = 5e3 / (2.0 * TOTAL_MASS_KG);
        let damped_rad_per_s = (15e6 / TOTAL_MASS_KG - decay_per_s.powi(2)).sqrt();
        Self {
            modes: vec![Mode {
                pole: Complex64::new(-decay_per_s, damped_rad_per_s),
                share: 1.0,
            }],
            velocity_loop_hz: None,
            feed_forward: Some(1.0),
            friction_n: 0.0,
            has_sensor: true,
            guessed_hz: 25.0,
        }
    }

    pub fn with_mode(mut self, frequency_hz: f64, share: f64) -> Self {
        self.modes.push(Mode::new(frequency_hz, 0.02, share));
        self
    }

    pub fn with_servo(self, velocity_loop_hz: f64, feed_forward: Option<f64>) -> Self {
        Self {
            velocity_loop_hz: Some(velocity_loop_hz),
            feed_forward,
            ..self
        }
    }

    /// Draws again while the servo would take more than half of a mode's damping.
    pub fn random(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        loop {
            let count = random.usize(2..=4);
            let mut between = |least: f64, most: f64| least * (most / least).powf(random.f64());
            let mut modes = vec![Mode::new(between(15.0, 40.0), between(0.01, 0.04), 1.0)];
            while modes.len() < count {
                let frequency_hz = modes[modes.len() - 1].frequency_hz() * between(1.3, 1.9);
                // One share in four is negative.
                let share = between(0.2, 1.0).copysign(8.0 - between(1.0, 16.0));
                modes.push(Mode::new(frequency_hz, between(0.01, 0.04), share));
            }
            let machine = Self {
                guessed_hz: modes[0].frequency_hz() * between(0.9, 1.1),
                modes,
                ..Self::pick_and_place()
            }
            .with_servo(between(60.0, 300.0), Some(between(0.95, 1.05)));
            let mut pairs = machine.closed_loop().into_iter().zip(&machine.modes);
            if pairs.all(|(closed, held)| closed.pole.re < held.pole.re / 2.0) {
                return machine;
            }
        }
    }

    /// The first mode's stiffness has changed by `drift`, the second's by −`drift`, and so on.
    pub fn drifted(&self, drift: f64) -> Self {
        let mut machine = self.clone();
        for (mode, sign) in machine.modes.iter_mut().zip([1.0, -1.0, 1.0, -1.0]) {
            *mode = mode.stiffened(1.0 + sign * drift);
        }
        machine
    }

    /// The modes as the servo moves them, by Newton's method from where they are when held.
    pub fn closed_loop(&self) -> Vec<Mode> {
        let Some(loop_hz) = self.velocity_loop_hz else {
            return self.modes.clone();
        };
        let solve = |mode: &Mode| {
            // On the held pole itself a factor is infinite.
            let start = mode.pole - 1e-3;
            let (mut s, f) = (start, |s| self.characteristic(TAU * loop_hz, s));
            for _ in 0..50 {
                s -= f(s) * 2e-4 / (f(s + 1e-4) - f(s - 1e-4));
            }
            assert!(f(s).norm() < 1e-6 * f(start).norm() && s.im > 0.0);
            Mode { pole: s, ..*mode }
        };
        self.modes.iter().map(solve).collect()
    }

    /// The balance of forces on the slider, times the modes' denominators.
    fn characteristic(&self, w: f64, s: Complex64) -> Complex64 {
        let denominator = |mode: &Mode| (s - mode.pole) * (s - mode.pole.conj());
        let recoil: Complex64 = (self.modes.iter())
            .map(|mode| mode.share * SLIDER_MASS_KG / TOTAL_MASS_KG * s * s / denominator(mode))
            .sum();
        let servo = w * (1.0 + w / 5.0 / s) * (s + w / 5.0) / (1.0 + s / (TAU * 1e3));
        let viscous = s * self.friction_n / (2.0 * VELOCITY_M_PER_S * SLIDER_MASS_KG);
        let balance = s * s * (1.0 - recoil) + servo + viscous;
        balance * self.modes.iter().map(denominator).product::<Complex64>()
    }

    /// For `PUT /v1/sim/resonance`.
    pub fn truth(&self) -> Value {
        json!({
            "stiffness_n_per_m": self.modes[0].pole.norm_sqr() * TOTAL_MASS_KG,
            "damping_ns_per_m": -2.0 * self.modes[0].pole.re * TOTAL_MASS_KG,
            "further_modes": self.modes[1..].iter().map(|mode| mode.to_json()).collect::<Value>(),
        })
    }

    /// The closed loop's modes, for `PUT /v1/resonance`.
    pub fn exact_model(&self) -> Value {
        let modes = self.closed_loop();
        json!({
            "frequency_hz": modes[0].frequency_hz(),
            "damping_ratio": modes[0].damping_ratio(),
            "further_modes": modes[1..].iter().map(|mode| mode.to_json()).collect::<Value>(),
        })
    }

    pub fn rough_model(&self) -> Value {
        json!({ "frequency_hz": self.guessed_hz, "damping_ratio": GUESSED_DAMPING_RATIO })
    }

    /// The config of a daemon that starts from `model`.
    pub fn config(&self, mut model: Value) -> String {
        // The daemon feeds forward the force for the mass that it is told.
        model["slider_mass_kg"] = (SLIDER_MASS_KG * self.feed_forward.unwrap_or(1.0)).into();
        model["base_mass_kg"] = BASE_MASS_KG.into();
        let mut config = json!({
            "limits": {
                "velocity_m_per_s": VELOCITY_M_PER_S,
                "acceleration_m_per_s2": 20.0,
                "jerk_m_per_s3": 800.0,
            },
            "resonance": model,
            // Without feed-forward a soft servo trails its target by centimetres.
            "axis": { "in_position_m": TOLERANCE_M, "in_position_timeout_ms": 10_000, "max_lag_m": 0.04 },
            "sim": self.truth(),
        });
        config["sim"]["slider_mass_kg"] = SLIDER_MASS_KG.into();
        config["sim"]["friction_n"] = self.friction_n.into();
        if let Some(loop_hz) = self.velocity_loop_hz {
            config["sim"]["velocity_loop_hz"] = loop_hz.into();
        }
        if self.feed_forward.is_some() {
            config["drive"] =
                json!({ "velocity_offset_per_m_per_s": 1e8, "force_feed_forward": true });
        }
        if !self.has_sensor {
            config["sensor"] = json!({ "kind": "none" });
        }
        toml::to_string(&config).unwrap()
    }
}
