//! Checks a plan from its published jerk steps, by numerical integration of the plant. It uses
//! none of the planner's formulas.

use stillpoint::plan::{Limits, Plan};
use stillpoint::resonance::Resonance;

/// Returns a failed condition as an error, so that the caller can name the case.
macro_rules! ensure {
    ($condition:expr, $($value:expr),*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!("{} fails with {:?}", stringify!($condition), ($($value),*)));
        }
    };
}
pub(crate) use ensure;

/// Checks the limits, the end state, the reach, the samples and the predicted residual. Returns
/// the amplitude with which the integrated base rings at the end.
pub fn check(plan: &Plan, limits: &Limits, base: &Resonance) -> Result<f64, String> {
    let (mut slider, mut plant, mut t_s) = (Slider::default(), Plant::new(base), 0.0);
    let mut peak_acceleration = 0.0_f64;
    for step in plan.jerk_steps() {
        let dt_s = step.t_s - t_s;
        ensure!(dt_s >= 0.0, step);
        if dt_s > 0.0 {
            // The velocity has its extreme where the acceleration is zero.
            let turn_s = (-slider.acceleration() / slider.jerk).max(0.0).min(dt_s);
            for inside_s in [turn_s, 0.3 * dt_s, 0.7 * dt_s] {
                let at_s = t_s + inside_s;
                check_instant(plan, limits, &slider.after((at_s - t_s).min(dt_s)), at_s)?;
            }
            plant.run(slider.acceleration(), slider.jerk, dt_s);
            slider = slider.after(dt_s);
            check_instant(plan, limits, &slider, step.t_s)?;
            peak_acceleration = peak_acceleration.max(slider.acceleration().abs());
        }
        slider.jerk += step.step_m_per_s3;
        t_s = step.t_s;
    }

    let rounding_s = 8.0 * f64::EPSILON * t_s;
    let resting_velocity = 1e-9 * limits.velocity_m_per_s + peak_acceleration * rounding_s;
    let resting_acceleration =
        1e-9 * limits.acceleration_m_per_s2 + limits.jerk_m_per_s3 * rounding_s;
    ensure!(t_s == plan.duration_s(), t_s);
    ensure!((slider.position - plan.distance_m()).abs() <= 1e-9, slider);
    ensure!(slider.velocity.abs() <= resting_velocity, slider);
    ensure!(slider.acceleration().abs() <= resting_acceleration, slider);
    ensure!(slider.jerk.abs() <= 1e-9 * limits.jerk_m_per_s3, slider);
    ensure!(plan.sample(t_s).position_m == plan.distance_m(), t_s);
    let (ringing_m, predicted_m) = (plant.amplitude_m(), plan.predicted_residual_m());
    ensure!(
        (ringing_m - predicted_m).abs() <= 2e-10 + 1e-6 * predicted_m,
        ringing_m,
        predicted_m
    );
    Ok(ringing_m)
}

fn check_instant(plan: &Plan, limits: &Limits, slider: &Slider, t_s: f64) -> Result<(), String> {
    let slack = 1.0 + 1e-9;
    ensure!(
        slider.velocity.abs() <= slack * limits.velocity_m_per_s,
        t_s,
        slider
    );
    ensure!(
        slider.acceleration().abs() <= slack * limits.acceleration_m_per_s2,
        t_s,
        slider
    );
    ensure!(
        slider.jerk.abs() <= slack * limits.jerk_m_per_s3,
        t_s,
        slider
    );
    let (least_m, greatest_m) = plan.reach_m();
    ensure!(
        (least_m - 1.01e-9..=greatest_m + 1.01e-9).contains(&slider.position),
        t_s,
        slider
    );
    let sample = plan.sample(t_s);
    ensure!(
        (least_m..=greatest_m).contains(&sample.position_m),
        t_s,
        sample
    );
    ensure!(
        (sample.position_m - slider.position).abs() <= 1.01e-9,
        sample,
        slider
    );
    Ok(())
}

#[derive(Clone, Copy, Debug, Default)]
struct Slider {
    position: f64,
    velocity: f64,
    /// A rounded sum and its error: a cruise of days shows the last bit of an acceleration.
    acceleration: [f64; 2],
    jerk: f64,
}

impl Slider {
    fn acceleration(&self) -> f64 {
        self.acceleration[0] + self.acceleration[1]
    }

    /// Simpson's rule, which is exact for these polynomials.
    fn after(&self, dt_s: f64) -> Self {
        let velocity =
            |t_s: f64| self.velocity + t_s * (self.acceleration() + self.jerk * t_s / 2.0);
        let mean = (self.velocity + 4.0 * velocity(dt_s / 2.0) + velocity(dt_s)) / 6.0;
        let (old, gain) = (self.acceleration[0], self.jerk * dt_s);
        let (big, small) = if old.abs() > gain.abs() {
            (old, gain)
        } else {
            (gain, old)
        };
        let lost = (big - (old + gain)) + small + self.jerk.mul_add(dt_s, -gain);
        Self {
            position: self.position + mean * dt_s,
            velocity: velocity(dt_s),
            acceleration: [old + gain, self.acceleration[1] + lost],
            jerk: self.jerk,
        }
    }
}

/// `m·ẍ + d·ẋ + k·x = −m_s·z̈`, with time in units of `1/ω₀`.
pub struct Plant {
    omega: f64,
    damping_ratio: f64,
    /// The static deflection for a unit of acceleration.
    compliance: f64,
    pub deflection_m: f64,
    rate_m: f64,
}

/// How deflection and rate after some time depend on deflection, rate, load and the load's slope.
type Transition = [[f64; 4]; 2];

impl Plant {
    pub fn new(base: &Resonance) -> Self {
        let mass = base.slider_mass_kg() + base.base_mass_kg();
        let omega = (base.stiffness_n_per_m() / mass).sqrt();
        Self {
            omega,
            damping_ratio: base.damping_ns_per_m() / (2.0 * mass * omega),
            compliance: -base.slider_mass_kg() / base.stiffness_n_per_m(),
            deflection_m: 0.0,
            rate_m: 0.0,
        }
    }

    /// Takes 2ⁿ equal steps of a 12th-order Taylor integrator, by squaring one step n times.
    pub fn run(&mut self, acceleration: f64, jerk: f64, dt_s: f64) {
        let doublings = (4.0 * self.omega * dt_s).log2().ceil().max(0.0) as i32;
        let mut step = self.omega * dt_s / 2_f64.powi(doublings);
        let mut transition = self.taylor_step(step);
        for _ in 0..doublings {
            let [x, rate] = transition;
            transition = transition.map(|row| {
                let through = |column: usize| row[0] * x[column] + row[1] * rate[column];
                [
                    through(0),
                    through(1),
                    through(2) + row[2],
                    through(3) + row[2] * step + row[3],
                ]
            });
            step *= 2.0;
        }
        let load = self.compliance * acceleration;
        let state = [
            self.deflection_m,
            self.rate_m,
            load,
            self.compliance * jerk / self.omega,
        ];
        [self.deflection_m, self.rate_m] = transition.map(|row| {
            row.iter()
                .zip(state)
                .map(|(factor, value)| factor * value)
                .sum()
        });
    }

    fn taylor_step(&self, step: f64) -> Transition {
        [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0]].map(|mut term: [f64; 4]| {
            let mut sum = term;
            for order in 1..=12 {
                let [x, rate, load, _] = term;
                let scale = step / f64::from(order);
                let next_rate = x - 2.0 * self.damping_ratio * rate;
                term = [-rate * scale, next_rate * scale, rate * scale, load * scale];
                sum = [0, 1, 2, 3].map(|index| sum[index] + term[index]);
            }
            sum
        })
    }

    /// The envelope of the free ringing from this state.
    fn amplitude_m(&self) -> f64 {
        let quadrature = self.rate_m + self.damping_ratio * self.deflection_m;
        self.deflection_m
            .hypot(quadrature / (1.0 - self.damping_ratio.powi(2)).sqrt())
    }
}
