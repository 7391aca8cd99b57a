//! Prints a measured resonance as lines for the config.

use crate::text::significant;

/// However sharp a fit is, the recorder's clock and the day's temperature are not.
const LEAST_UNCERTAINTY: f64 = 0.001;

/// The lines of `[resonance]` that a measurement settles, whatever the masses.
pub(super) fn print_ringing_keys(frequency_hz: f64, damping_ratio: f64, uncertainty: f64) {
    say!("frequency_hz = {:?}", significant(frequency_hz, 6));
    say!("damping_ratio = {:?}", significant(damping_ratio, 4));
    say!(
        "frequency_uncertainty = {:?}",
        significant(uncertainty.max(LEAST_UNCERTAINTY), 2)
    );
}

pub(super) fn print_spring_comment(stiffness_n_per_m: f64, damping_ns_per_m: f64) {
    say!(
        "# With these masses, that is a stiffness of {stiffness_n_per_m:.5e} N/m and a damping of {} N·s/m.",
        significant(damping_ns_per_m, 4)
    );
}
