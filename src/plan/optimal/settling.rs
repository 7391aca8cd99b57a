//! When slider and base are within the tolerance after a plan, at the worst frequencies of a band.

use std::f64::consts::PI;

use arrayvec::ArrayVec;

use super::decision::Stillness;
use crate::plan::machine::Machine;
use crate::plan::pole::{MAX_POLES, Pole};
use crate::plan::profile::Plan;

/// What a plan leaves in one mode or servo pole.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Remainder {
    pub amplitude_m: f64,
    pub decay_per_s: f64,
}

impl Remainder {
    /// The time that it needs alone to fade to the tolerance; infinite if it never does.
    pub fn wait_s(&self, tolerance_m: f64) -> f64 {
        match self.amplitude_m > tolerance_m {
            true => (self.amplitude_m / tolerance_m).ln() / self.decay_per_s.abs(),
            false => 0.0,
        }
    }
}

/// The worst remainder in each of the machine's poles.
pub(super) fn remainders(
    plan: &Plan,
    machine: &Machine,
    stillness: Stillness,
) -> ArrayVec<Remainder, MAX_POLES> {
    let badness = |left: &Remainder| (left.wait_s(stillness.tolerance_m), left.amplitude_m);
    let worst = |nominal: &Pole| {
        band(*nominal, stillness.frequency_uncertainty, plan.duration_s())
            .map(|pole| Remainder {
                amplitude_m: plan.left_in(&pole),
                decay_per_s: pole.exponent.re,
            })
            .fold(Remainder::default(), |a, b| {
                if badness(&b) > badness(&a) { b } else { a }
            })
    };
    machine.poles().iter().map(worst).collect()
}

/// The time until some remainders add up to the tolerance or less.
///
/// The logarithm of their sum is convex in time, so Newton's method comes up from below.
pub(super) fn wait_s(remainders: &[Remainder], tolerance_m: f64) -> f64 {
    const MOST_ITERATIONS: usize = 20;
    let lasting = remainders.iter().filter(|left| left.decay_per_s == 0.0);
    if lasting.map(|left| left.amplitude_m).sum::<f64>() > tolerance_m {
        return f64::INFINITY;
    }
    let alone = remainders.iter().map(|left| left.wait_s(tolerance_m));
    let mut wait_s = alone.fold(0.0, f64::max);
    for _ in 0..MOST_ITERATIONS {
        let (sum_m, fall_m_per_s) = remainders.iter().fold((0.0, 0.0), |(sum, fall), left| {
            let amplitude_m = left.amplitude_m * (-left.decay_per_s * wait_s).exp();
            (sum + amplitude_m, fall + left.decay_per_s * amplitude_m)
        });
        if sum_m <= tolerance_m * (1.0 + 1e-9) {
            break;
        }
        wait_s += (sum_m / tolerance_m).ln() * sum_m / fall_m_per_s;
    }
    wait_s
}

/// Poles across the band, all with the nominal damping ratio.
///
/// The residual rises and falls once for each 2π that `ω·T` changes. The samples follow that,
/// up to a bound; spaced as cosines, they include the edges and cannot all fall into the dips.
fn band(nominal: Pole, uncertainty: f64, duration_s: f64) -> impl Iterator<Item = Pole> {
    const GAPS_PER_RADIAN: f64 = 6.0;
    let half_width_rad = uncertainty * nominal.exponent.im * duration_s;
    let gaps = (GAPS_PER_RADIAN * half_width_rad).ceil().clamp(2.0, 96.0);
    let samples = if uncertainty > 0.0 {
        gaps as u32 + 1
    } else {
        1
    };
    (0..samples).map(move |index| Pole {
        exponent: nominal.exponent * (1.0 + uncertainty * (PI * f64::from(index) / gaps).cos()),
        ..nominal
    })
}
