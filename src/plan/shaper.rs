//! Input shapers: delayed, weighted copies of a move whose ringing cancels.

use std::f64::consts::PI;

use crate::resonance::Resonance;

/// One copy with all the weight.
pub(super) const UNSHAPED: [(f64, f64); 1] = [(0.0, 1.0)];

/// The `(delay_s, weight)` of the zero-vibration shaper: the second copy comes half a period
/// later, and is weaker by as much as the first one's ringing has faded.
pub(super) fn zv(resonance: &Resonance) -> [(f64, f64); 2] {
    let half_period_s = PI / resonance.damped_rad_per_s();
    let fade = (-resonance.decay_per_s() * half_period_s).exp();
    let first = 1.0 / (1.0 + fade);
    [(0.0, first), (half_period_s, first * fade)]
}

/// [`zv`] applied twice, which also cancels the residual's slope with frequency.
pub(super) fn zvd(resonance: &Resonance) -> [(f64, f64); 3] {
    let [(_, first), (half_period_s, second)] = zv(resonance);
    [
        (0.0, first * first),
        (half_period_s, 2.0 * first * second),
        (2.0 * half_period_s, second * second),
    ]
}
