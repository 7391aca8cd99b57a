//! The jerk segment: the quickest change of acceleration that leaves the base still.
//!
//! By the maximum principle its jerk is `+J`, with a *notch* of `−J` wherever a growing sinusoid
//! `exp(δt)·cos(ωt − φ)` exceeds some level: one notch in each period, the last one the widest.
//! The last notch's width fixes all the others, and is found by Newton's method.
//!
//! Everything here is in units in which `J = ω = 1`. Times are then angles, the mode's exponent
//! is `σ = r + i` with `r = δ/ω`, and a change of acceleration `Δa` is the rise `α = Δa·ω/J`.

use std::f64::consts::{FRAC_PI_2, TAU};

use arrayvec::ArrayVec;
use num_complex::Complex64;

use crate::plan::steps::Grid;

/// A longer segment gets notches in its last periods only. They are then a little wider, which
/// costs less than 0.001 rad in more than 100.
const MAX_NOTCHES: usize = 16;
const MAX_ITERATIONS: usize = 100;

/// A stretch of reversed jerk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Notch {
    pub from: f64,
    pub to: f64,
}

/// A vibration-free rise of the acceleration, starting at time 0.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub rise: f64,
    pub length: f64,
    /// In order of time.
    pub notches: ArrayVec<Notch, MAX_NOTCHES>,
    /// The derivative of the last notch's half width by the rise.
    widening: f64,
}

impl Segment {
    /// The segment for a `rise > 0` and the damping `r`, starting from a `similar` one if there
    /// is one.
    pub fn new(rise: f64, r: f64, similar: Option<&Self>) -> Self {
        // An undamped ramp of whole periods cancels itself, and has no phase to place a notch by.
        let off_whole_periods = (rise - TAU * (rise / TAU).round()).abs();
        if off_whole_periods + r * rise <= 8.0 * f64::EPSILON * rise {
            return Self {
                rise,
                length: rise,
                notches: ArrayVec::new(),
                widening: 0.0,
            };
        }
        let trial = NotchEquation::new(rise, r).solve(similar);
        let start = trial.end - trial.length;
        let notches = trial.notches.iter().rev().map(|notch| Notch {
            from: notch.from - start,
            to: notch.to - start,
        });
        Self {
            rise,
            length: trial.length,
            notches: notches.collect(),
            widening: -trial.slope_by_rise / trial.slope,
        }
    }

    /// The centroid and variance of the jerk over time. From outside, the segment acts as a step
    /// in acceleration at the centroid, which shifts the position by `rise·variance/2`.
    pub fn moments(&self) -> (f64, f64) {
        let middle = 0.5 * self.length;
        let (mut first, mut second) = (0.0, self.length.powi(3) / 12.0);
        for notch in &self.notches {
            let width = notch.to - notch.from;
            let offset = 0.5 * (notch.from + notch.to) - middle;
            first -= 2.0 * width * offset;
            second -= 2.0 * width * (offset * offset + width * width / 12.0);
        }
        let shift = first / self.rise;
        (middle + shift, second / self.rise - shift * shift)
    }

    /// The same segment in seconds, on a grid, with a rise of exactly `rise_s`.
    pub fn in_seconds(&self, radian_s: f64, grid: Grid, rise_s: f64) -> Self {
        let mut length = rise_s;
        let mut notches = ArrayVec::new();
        for notch in &self.notches {
            let from = grid.nearest(notch.from * radian_s);
            let to = from + grid.nearest((notch.to - notch.from) * radian_s);
            length += 2.0 * (to - from);
            notches.push(Notch { from, to });
        }
        Self {
            rise: rise_s,
            length,
            notches,
            widening: 0.0,
        }
    }

    /// The `(time, step)` of the segment's jerk steps, in order.
    pub fn steps(&self) -> impl Iterator<Item = (f64, f64)> {
        let edges = |notch: &Notch| [(notch.from, -2.0), (notch.to, 2.0)];
        std::iter::once((0.0, 1.0))
            .chain(self.notches.iter().flat_map(edges))
            .chain(std::iter::once((self.length, -1.0)))
    }
}

/// The condition on the last notch's width for a segment to leave the base still.
struct NotchEquation {
    rise: f64,
    r: f64,
    /// How many periods the rise reaches into: there is at most one notch in each.
    periods: f64,
    /// By how much the sinusoid's peaks grow in a period, less 1.
    growth: f64,
}

/// A segment with a guessed last notch, timed from the centre of that notch.
struct TrialSegment {
    /// Last first.
    notches: ArrayVec<Notch, MAX_NOTCHES>,
    length: f64,
    end: f64,
    /// The derivative of `end` by the last notch's half width.
    end_slope: f64,
    /// How much more the notches ring than the ramp that they must cancel.
    excess: f64,
    /// The derivative of `excess` by the last notch's half width, and by the rise.
    slope: f64,
    slope_by_rise: f64,
    /// An excess below this is rounding error.
    rounding: f64,
}

impl NotchEquation {
    fn new(rise: f64, r: f64) -> Self {
        let periods = (rise / TAU).ceil();
        let growth = if periods > 1.0 {
            (TAU * r / (1.0 + r * r)).exp_m1()
        } else {
            0.0
        };
        Self {
            rise,
            r,
            periods,
            growth,
        }
    }

    /// Newton's method on the last notch's half width, kept inside a bracket.
    fn solve(&self, similar: Option<&Segment>) -> TrialSegment {
        let mut half_width = self.first_guess(similar);
        let (mut too_narrow, mut too_wide) = (0.0, FRAC_PI_2);
        let mut trial = self.attempt(half_width);
        for iteration in 0..MAX_ITERATIONS {
            let correction = trial.excess / trial.slope;
            if trial.excess.abs() <= trial.rounding || correction.abs() <= f64::EPSILON * half_width
            {
                break;
            }
            if let [only] = &mut trial.notches[..]
                && correction.abs() <= 1e-8 * half_width
            {
                // The last step is so small that it is linear to within rounding.
                (only.from, only.to) = (correction - half_width, half_width - correction);
                trial.length -= 4.0 * correction;
                trial.end -= trial.end_slope * correction;
                break;
            }
            if trial.excess > 0.0 {
                too_wide = half_width;
            } else {
                too_narrow = half_width;
            }
            half_width -= correction;
            // Where a notch appears, Newton's method can cycle.
            let may_cycle = iteration >= 6 && iteration % 3 == 0;
            if may_cycle || !(half_width > too_narrow && half_width < too_wide) {
                half_width = 0.5 * (too_narrow + too_wide);
            }
            trial = self.attempt(half_width);
        }
        trial
    }

    /// A first half width for the last notch.
    fn first_guess(&self, similar: Option<&Segment>) -> f64 {
        if let Some(similar) = similar
            && (similar.rise - self.rise).abs() < 0.05 * self.rise.min(2.0)
            && (similar.rise / TAU).ceil() == self.periods
            && let Some(last) = similar.notches.last()
        {
            let half_width = 0.5 * (last.to - last.from);
            let change = similar.widening * (self.rise - similar.rise);
            if change.abs() < 0.2 * half_width {
                return half_width + change;
            }
        }
        // With no damping, n equal notches of half width h need 2n·sin h = sin(ε/2 + 2n·h), where
        // ε is the rise in its last period. These are the limits of a small and a large ε.
        let spill = self.rise - TAU * (self.periods - 1.0);
        let n = self
            .periods
            .min(MAX_NOTCHES as f64)
            .min((0.05 / self.r).max(1.0));
        let early = (1.5 * spill / (n * (4.0 * n * n - 1.0))).cbrt();
        let late = ((TAU - spill) / 8.0).min(0.52) / n;
        let undamped = (early * (1.0 - 0.55 * (n * early).powi(2)).max(0.7)).min(late);
        // Damping leaves less of the start's ringing, and the end's alone needs a width of 1/2.
        let left = (-self.r * self.rise).exp();
        (left * undamped).hypot(0.25 * (1.0 - left)).max(1e-12)
    }

    /// The notches ring with `N = 2·Σ (exp(σ·to) − exp(σ·from))`, and a ramp of length `L` that
    /// ends at `e` with `−exp(σe)·(1 − exp(−σL))`. The phases fix `e`; the sizes must then agree.
    fn attempt(&self, last_half_width: f64) -> TrialSegment {
        let sigma = Complex64::new(self.r, 1.0);
        let last = HalfWidth::new(last_half_width, self.r);
        let mut notches = ArrayVec::new();
        notches.push(Notch {
            from: -last.angle,
            to: last.angle,
        });
        let mut length = (self.rise + 4.0 * last.angle, 4.0);
        let mut ringing = (4.0 * last.sinh, 4.0 * sigma * last.cosh);

        // One period earlier the crest is lower, so cos h is greater by the same factor. That
        // holds to r²·h⁴, and an error here only lengthens the segment in the second order.
        let last_versine = last.sin * last.sin / (1.0 + last.cos);
        let (mut versine, mut gain) = (last_versine, 1.0);
        while (notches.len() as f64) < self.periods && !notches.is_full() {
            versine -= self.growth * (1.0 - versine);
            gain *= 1.0 + self.growth;
            if versine <= 0.0 {
                break;
            }
            // A new notch's width would grow with an infinite slope, so its onset is smoothed.
            let onset = (versine / (1e-3 * last_versine)).min(1.0);
            let this = HalfWidth::new(2.0 * (0.5 * versine * onset).sqrt().asin(), self.r);
            let onset_slope = if onset < 1.0 { 2.0 * onset } else { 1.0 };
            let widening = gain * onset_slope * last.sin / this.sin;
            let lead = this.lead(self.r) - last.lead(self.r);
            let centre = lead - TAU * notches.len() as f64;
            let weight = Complex64::from_polar(4.0 * (self.r * centre).exp(), lead);
            ringing.0 += weight * this.sinh;
            ringing.1 += weight * sigma * this.cosh * widening;
            length = (length.0 + 4.0 * this.angle, length.1 + 4.0 * widening);
            notches.push(Notch {
                from: centre - this.angle,
                to: centre + this.angle,
            });
        }
        self.balance(notches, length, ringing)
    }

    /// Compares the notches' ringing with the ramp's. Each pair is a value and its slope.
    fn balance(
        &self,
        notches: ArrayVec<Notch, MAX_NOTCHES>,
        (length, length_slope): (f64, f64),
        (ringing, ringing_slope): (Complex64, Complex64),
    ) -> TrialSegment {
        let r = self.r;
        // 1 − exp(−σL), written so that it stays accurate next to its zeros.
        let faded = (-r * length).exp_m1();
        let (sin, cos) = (0.5 * length).sin_cos();
        let ramp = 2.0 * sin * (1.0 + faded) * Complex64::new(sin, cos) - faded;
        let ramp_slope = Complex64::new(r, 1.0) * (1.0 - ramp);
        let end = (ringing * ramp.conj()).arg();
        let notches_size = ringing.norm_sqr().sqrt() * (-r * end).exp();
        let ramp_size = ramp.norm_sqr().sqrt();
        let (ringing_rate, ramp_rate) = (ringing_slope / ringing, ramp_slope / ramp);
        let slope_by_rise = notches_size * r * ramp_rate.im - ramp_size * ramp_rate.re;
        TrialSegment {
            notches,
            length,
            end,
            end_slope: ringing_rate.im - ramp_rate.im * length_slope,
            excess: notches_size - ramp_size,
            slope: notches_size * (ringing_rate.re - r * ringing_rate.im)
                + slope_by_rise * length_slope,
            slope_by_rise,
            rounding: 4.0 * f64::EPSILON * length,
        }
    }
}

/// Half the width of a notch, `h`, with `sin h`, `cos h`, `sinh(σh)` and `cosh(σh)`.
struct HalfWidth {
    angle: f64,
    sin: f64,
    cos: f64,
    sinh: Complex64,
    cosh: Complex64,
}

impl HalfWidth {
    fn new(angle: f64, r: f64) -> Self {
        let (sin, cos) = angle.sin_cos();
        let grown = (r * angle).exp_m1();
        let sinh = 0.5 * grown * (2.0 + grown) / (1.0 + grown);
        let cosh = 1.0 + grown - sinh;
        Self {
            angle,
            sin,
            cos,
            sinh: Complex64::new(sinh * cos, cosh * sin),
            cosh: Complex64::new(cosh * cos, sinh * sin),
        }
    }

    /// How far the notch's centre is past the cosine's crest, for the growing sinusoid to be
    /// equal at both edges.
    fn lead(&self, r: f64) -> f64 {
        r * self.angle * self.cos / self.sin
    }
}
