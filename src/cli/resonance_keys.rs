//! Prints a measured resonance as lines for the config.

use crate::resonance::{Mode, ServoPole};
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

pub(super) fn print_further_modes(modes: &[Mode]) {
    print_list("further_modes", modes, |mode| {
        format!(
            "frequency_hz = {:?}, damping_ratio = {:?}, share = {:?}",
            significant(mode.frequency_hz, 6),
            significant(mode.damping_ratio, 4),
            significant(mode.share, 2)
        )
    });
}

pub(super) fn print_servo_poles(poles: &[ServoPole]) {
    print_list("servo_poles", poles, |pole| {
        format!(
            "decay_per_s = {:?}, share = {:?}",
            significant(pole.decay_per_s, 4),
            significant(pole.share, 2)
        )
    });
}

fn print_list<T>(key: &str, items: &[T], keys_of: impl Fn(&T) -> String) {
    if !items.is_empty() {
        say!("{key} = [");
        items
            .iter()
            .for_each(|item| say!("    {{ {} }},", keys_of(item)));
        say!("]");
    }
}

pub(super) fn print_spring_comment(stiffness_n_per_m: f64, damping_ns_per_m: f64) {
    say!(
        "# With these masses, that is a stiffness of {stiffness_n_per_m:.5e} N/m and a damping of {} N·s/m.",
        significant(damping_ns_per_m, 4)
    );
}
