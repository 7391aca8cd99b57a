//! The pieces of a profile: jerk steps, and the slider's motion between them.

use arrayvec::ArrayVec;
use num_complex::Complex64;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::contract::LIMIT_TOLERANCE;

/// A change of the jerk. A profile is a list of these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct JerkStep {
    /// When, from the start of the move.
    pub t_s: f64,
    /// By how much the jerk changes.
    pub step_m_per_s3: f64,
}

impl Serialize for JerkStep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("JerkStep", 2)?;
        fields.serialize_field("t_s", &self.t_s)?;
        fields.serialize_field("step_m_per_s3", &self.step_m_per_s3)?;
        fields.end()
    }
}

/// Where the slider is at one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setpoint {
    /// The distance from the start of the move.
    pub position_m: f64,
    /// The velocity.
    pub velocity_m_per_s: f64,
    /// The acceleration.
    pub acceleration_m_per_s2: f64,
    /// The jerk from this instant on.
    pub jerk_m_per_s3: f64,
}

impl Setpoint {
    /// The state after `dt_s` more of the same jerk.
    #[inline]
    pub(super) fn after(&self, dt_s: f64) -> Self {
        let Self {
            position_m: position,
            velocity_m_per_s: velocity,
            acceleration_m_per_s2: acceleration,
            jerk_m_per_s3: jerk,
        } = *self;
        let gain = jerk * dt_s;
        Self {
            position_m: position
                + dt_s * (velocity + dt_s * (0.5 * acceleration + gain * (1.0 / 6.0))),
            velocity_m_per_s: velocity + dt_s * (acceleration + 0.5 * gain),
            acceleration_m_per_s2: acceleration + gain,
            jerk_m_per_s3: jerk,
        }
    }

    /// The velocity once the acceleration is released as fast as `jerk_m_per_s3` allows.
    pub(super) fn released_velocity_m_per_s(&self, jerk_m_per_s3: f64) -> f64 {
        let acceleration = self.acceleration_m_per_s2;
        self.velocity_m_per_s + 0.5 * acceleration * acceleration.abs() / jerk_m_per_s3
    }

    /// Whether that release gains no speed above a limit, in either direction.
    pub(super) fn is_released_within(&self, jerk_m_per_s3: f64, limit_m_per_s: f64) -> bool {
        let (now, limit) = (
            self.velocity_m_per_s,
            limit_m_per_s * (1.0 + LIMIT_TOLERANCE),
        );
        (now.min(-limit)..=now.max(limit)).contains(&self.released_velocity_m_per_s(jerk_m_per_s3))
    }
}

/// `Σ aᵢ·exp(s·(tᵢ − T))` as of the last step. `initial` is the past's sum as of the first.
/// For a servo pole, the steps must end with no jerk.
pub(super) fn step_sum(steps: &[JerkStep], exponent: Complex64, initial: Complex64) -> Complex64 {
    if exponent.im == 0.0 {
        return real_step_sum(steps, exponent.re, initial);
    }
    // The same few gaps between steps recur, and their exponentials are most of the work.
    let mut known = ArrayVec::<(f64, Complex64), 16>::new();
    let mut sum = initial;
    for (index, step) in steps.iter().enumerate() {
        if let Some(previous) = steps[..index].last() {
            let gap_s = step.t_s - previous.t_s;
            sum *= match known.iter().find(|(known_s, _)| *known_s == gap_s) {
                Some(&(_, factor)) => factor,
                None => {
                    let factor = decay(exponent, gap_s);
                    let _ = known.try_push((gap_s, factor));
                    factor
                }
            };
        }
        sum += step.step_m_per_s3;
    }
    sum
}

/// The step sum of a servo pole, after steps that end with no jerk.
///
/// The jerk is kept apart from the rest: a sharp pulse leaves a slow pole so small a share of its
/// steps that it would drown in their rounding.
pub(super) fn real_step_sum<'a>(
    steps: impl IntoIterator<Item = &'a JerkStep>,
    rate_per_s: f64,
    initial: Complex64,
) -> Complex64 {
    let (mut jerk, mut rest, mut last_s) = (0.0, initial, None);
    for step in steps {
        let gap_s = step.t_s - last_s.replace(step.t_s).unwrap_or(step.t_s);
        rest += (rest + jerk) * (-rate_per_s * gap_s).exp_m1();
        jerk += step.step_m_per_s3;
    }
    rest
}

/// The derivative by `s` of the step sum at `t_s`, from an earlier time with its sum and derivative,
/// and the steps since.
pub(super) fn slope_after(
    (from_s, sum, slope): (f64, Complex64, Complex64),
    steps: impl Iterator<Item = JerkStep>,
    exponent: Complex64,
    t_s: f64,
) -> Complex64 {
    let weight = |at_s: f64| (at_s - t_s) * decay(exponent, t_s - at_s);
    let own: Complex64 = steps
        .map(|step| weight(step.t_s) * step.step_m_per_s3)
        .sum();
    own + weight(from_s) * sum + decay(exponent, t_s - from_s) * slope
}

/// `exp(−s·t)`: the factor by which a step sum turns and fades in `elapsed_s`.
#[inline]
pub(super) fn decay(exponent: Complex64, elapsed_s: f64) -> Complex64 {
    Complex64::from_polar((-exponent.re * elapsed_s).exp(), -exponent.im * elapsed_s)
}
