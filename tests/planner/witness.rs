//! Checks a plan from its published jerk steps, by numerical integration of the plant. It uses
//! none of the planner's formulas.

use stillpoint::plan::{Limits, Plan};
use stillpoint::resonance::{Mode, Model, Resonance};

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

/// Checks a move from rest on one mode, as [`Witness::finish`] does.
pub fn check(plan: &Plan, limits: &Limits, base: &Resonance) -> Result<f64, String> {
    Witness::new(&Model::from(*base)).finish(plan, limits)
}

/// A machine that follows one plan after another.
#[derive(Clone)]
pub struct Witness {
    t_s: f64,
    slider: Slider,
    plants: Vec<Plant>,
    /// Each servo pole's rate, its `share·μ`, and the jerk so far through a lag of that rate.
    tails: Vec<[f64; 3]>,
    peak_acceleration: f64,
    pub peak_speed: f64,
}

impl Witness {
    /// At rest.
    pub fn new(model: &Model) -> Self {
        let ratio = model.first().mass_ratio();
        let further = model.further_modes().iter();
        let further = further.map(|mode| Plant::of_mode(mode, ratio));
        let poles = model.servo_poles().iter();
        Self {
            t_s: 0.0,
            slider: Slider::default(),
            plants: std::iter::once(Plant::new(&model.first()))
                .chain(further)
                .collect(),
            tails: poles
                .map(|pole| [pole.decay_per_s, pole.share * ratio, 0.0])
                .collect(),
            peak_acceleration: 0.0,
            peak_speed: 0.0,
        }
    }

    /// Makes this instant time 0 and position 0, for a plan that starts here.
    #[allow(dead_code, reason = "not every test crate retargets")]
    pub fn restart(&mut self) {
        (self.t_s, self.slider.position) = (0.0, 0.0);
    }

    /// Follows a plan from now to `until_s`, checking the limits, the reach and the samples.
    pub fn follow(&mut self, plan: &Plan, limits: &Limits, until_s: f64) -> Result<(), String> {
        self.slider.jerk = 0.0;
        let mut last_s = 0.0;
        for step in plan.jerk_steps().take_while(|step| step.t_s <= until_s) {
            ensure!(step.t_s >= last_s, step);
            self.run(plan, limits, step.t_s)?;
            self.slider.jerk += step.step_m_per_s3;
            last_s = step.t_s;
        }
        self.run(plan, limits, until_s)
    }

    fn run(&mut self, plan: &Plan, limits: &Limits, until_s: f64) -> Result<(), String> {
        let (slider, t_s, dt_s) = (self.slider, self.t_s, until_s - self.t_s);
        if dt_s <= 0.0 {
            return Ok(());
        }
        // The velocity has its extreme where the acceleration is zero.
        let turn_s = (-slider.acceleration() / slider.jerk).max(0.0).min(dt_s);
        for inside_s in [turn_s, 0.3 * dt_s, 0.7 * dt_s] {
            let at_s = t_s + inside_s;
            let inside = slider.after((at_s - t_s).min(dt_s));
            check_instant(plan, limits, &inside, at_s)?;
            self.peak_speed = self.peak_speed.max(inside.velocity.abs());
        }
        for plant in &mut self.plants {
            plant.run(slider.acceleration(), slider.jerk, dt_s);
        }
        for [rate, _, lagged] in &mut self.tails {
            *lagged -= (slider.jerk - *lagged) * (-*rate * dt_s).exp_m1();
        }
        (self.t_s, self.slider) = (until_s, slider.after(dt_s));
        self.peak_acceleration = self.peak_acceleration.max(self.slider.acceleration().abs());
        check_instant(plan, limits, &self.slider, until_s)
    }

    /// The sum of the amplitudes with which the modes ring, once the slider is at rest.
    pub fn ringing_m(&self) -> f64 {
        self.plants.iter().map(Plant::amplitude_m).sum()
    }

    /// Follows a plan to its end, and checks the end state and the predicted residual and tail.
    /// Returns the ringing.
    pub fn finish(&mut self, plan: &Plan, limits: &Limits) -> Result<f64, String> {
        let end_s = plan.duration_s();
        let last_s = plan.jerk_steps().last().map_or(end_s, |step| step.t_s);
        ensure!(last_s == end_s, last_s);
        self.follow(plan, limits, end_s)?;
        let (slider, rounding_s) = (self.slider, 8.0 * f64::EPSILON * end_s);
        let resting_velocity = 1e-9 * limits.velocity_m_per_s + self.peak_acceleration * rounding_s;
        let resting_acceleration =
            1e-9 * limits.acceleration_m_per_s2 + limits.jerk_m_per_s3 * rounding_s;
        ensure!(
            (slider.position - plan.distance_m()).abs() <= 1.01e-9,
            slider
        );
        ensure!(slider.velocity.abs() <= resting_velocity, slider);
        ensure!(slider.acceleration().abs() <= resting_acceleration, slider);
        ensure!(slider.jerk.abs() <= 1e-9 * limits.jerk_m_per_s3, slider);
        ensure!(plan.sample(end_s).position_m == plan.distance_m(), end_s);

        let ringing_m = self.ringing_m();
        let tail = |[rate, gain, lagged]: &[f64; 3]| (gain * lagged / rate.powi(3)).abs();
        for (found_m, predicted_m) in [
            (ringing_m, plan.predicted_residual_m()),
            (self.tails.iter().map(tail).sum(), plan.predicted_tail_m()),
        ] {
            let allowed_m = 2e-10 + 1e-6 * predicted_m;
            ensure!(
                (found_m - predicted_m).abs() <= allowed_m,
                found_m,
                predicted_m
            );
        }
        Ok(ringing_m)
    }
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
#[derive(Clone)]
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

    fn of_mode(mode: &Mode, mass_ratio: f64) -> Self {
        let damped = std::f64::consts::TAU * mode.frequency_hz;
        let omega = damped / (1.0 - mode.damping_ratio.powi(2)).sqrt();
        Self {
            omega,
            damping_ratio: mode.damping_ratio,
            compliance: -mode.share * mass_ratio / (omega * omega),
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
