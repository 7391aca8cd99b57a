//! A profile's jerk steps, with the slider's state just after each.

use arrayvec::ArrayVec;

use super::contract::MAX_STEPS;
use super::knot::{JerkStep, Setpoint};

/// Copying a plan is a good part of making a quick one, so it holds only so many states. That is
/// one for each step of a usual move; in longer profiles the rest are integrated again when needed.
const KEPT_STATES: usize = 40;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Knots {
    steps: ArrayVec<JerkStep, MAX_STEPS>,
    /// The state just after every `2^stride_log2`-th step.
    kept: ArrayVec<Integrator, KEPT_STATES>,
    stride_log2: u32,
}

impl Knots {
    /// With room for `count` steps, or as many as a plan can hold.
    pub fn for_steps(count: usize) -> Self {
        let stride = count
            .min(MAX_STEPS)
            .div_ceil(KEPT_STATES)
            .next_power_of_two();
        Self {
            steps: ArrayVec::new(),
            kept: ArrayVec::new(),
            stride_log2: stride.ilog2(),
        }
    }

    /// `None` if there is no room.
    #[inline]
    pub fn push(&mut self, step: JerkStep, after: &Integrator) -> Option<()> {
        if self.steps.len() == self.kept.len() << self.stride_log2 {
            self.kept.try_push(*after).ok()?;
        }
        self.steps.try_push(step).ok()
    }

    pub fn steps(&self) -> &[JerkStep] {
        &self.steps
    }

    /// The state just after a step: to the last bit the one that was pushed with it.
    #[inline]
    pub fn state(&self, index: usize) -> Setpoint {
        let place = index >> self.stride_log2;
        let mut slider = self.kept[place];
        for [last, next] in self.steps[place << self.stride_log2..=index].array_windows() {
            slider.advance(next.t_s - last.t_s);
            slider.state.jerk_m_per_s3 += next.step_m_per_s3;
        }
        slider.state
    }

    /// The steps before `t_s`, and the jerk after them.
    pub fn before(&self, t_s: f64) -> (&[JerkStep], f64) {
        let count = self.steps.partition_point(|step| step.t_s < t_s);
        let last = count.checked_sub(1).map(|last| self.state(last));
        (
            &self.steps[..count],
            last.map_or(0.0, |last| last.jerk_m_per_s3),
        )
    }
}

/// The slider's state, with its acceleration summed in twice the working precision.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Integrator {
    pub state: Setpoint,
    /// What rounding has dropped from the acceleration. A long cruise would magnify it.
    carry: f64,
}

impl Integrator {
    pub fn at(state: Setpoint) -> Self {
        Self { state, carry: 0.0 }
    }

    #[inline]
    pub fn advance(&mut self, dt_s: f64) {
        if dt_s > 0.0 {
            let (gain, gain_error) = exact_product(self.state.jerk_m_per_s3, dt_s);
            let (sum, sum_error) = exact_sum(self.state.acceleration_m_per_s2, gain);
            self.state = self.state.after(dt_s);
            (self.state.acceleration_m_per_s2, self.carry) =
                exact_sum(sum, sum_error + gain_error + self.carry);
        }
    }
}

/// A sum and its rounding error (Knuth's two-sum).
fn exact_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_part = sum - a;
    (sum, (a - (sum - b_part)) + (b - b_part))
}

/// A product and its rounding error (Dekker's), with no call to a fused multiply-add.
fn exact_product(a: f64, b: f64) -> (f64, f64) {
    let halves = |value: f64| {
        let scaled = value * f64::from((1 << 27) + 1);
        let high = scaled - (scaled - value);
        (high, value - high)
    };
    let ((a_high, a_low), (b_high, b_low), product) = (halves(a), halves(b), a * b);
    let error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low;
    (product, error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_state_comes_back_to_the_last_bit_however_many_steps_there_are() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [1, KEPT_STATES, KEPT_STATES + 1, 199, MAX_STEPS] {
            let (mut knots, mut slider) = (Knots::for_steps(count), Integrator::default());
            let (mut last_s, mut states) = (0.0, Vec::new());
            for _ in 0..count {
                let step = JerkStep {
                    t_s: last_s + random.f64() * f64::from(random.u8(..3)),
                    step_m_per_s3: random.f64() - 0.5,
                };
                slider.advance(step.t_s - last_s);
                slider.state.jerk_m_per_s3 += step.step_m_per_s3;
                knots.push(step, &slider).unwrap();
                states.push(slider.state);
                last_s = step.t_s;
            }
            assert!((0..count).map(|index| knots.state(index)).eq(states));
        }
    }
}
