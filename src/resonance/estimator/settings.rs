//! The `[estimator]` table.

use serde::Deserialize;

use super::reject::RejectReason;
use crate::range::within;
use crate::resonance::Resonance;

/// Added to damping ratios before they are compared, so that a band around 0 has some width.
const SLIGHT_DAMPING: f64 = 0.005;

/// Whether, and how far, the resonance is learnt from ordinary moves.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EstimatorSettings {
    /// Learn the model from ordinary moves.
    pub(crate) enabled: bool,
    /// How far a learnt stiffness may lie from the commissioned one: 0.4 is ±40 %.
    pub(crate) stiffness_band: f64,
    /// The factor by which a learnt damping may lie above or below the commissioned one.
    pub(crate) damping_factor: f64,
    /// The least change that is worth planning anew, as a share of the frequency.
    pub(crate) dead_band: f64,
    /// Let `auto` and `settle` cancel the ringing that is measured.
    pub(crate) cancel_ringing: bool,
}

impl Default for EstimatorSettings {
    fn default() -> Self {
        Self {
            enabled: true,
            stiffness_band: 0.4,
            damping_factor: 4.0,
            dead_band: 0.0005,
            cancel_ringing: true,
        }
    }
}

impl EstimatorSettings {
    /// Names the first key that is out of range.
    pub(crate) fn validate(&self) -> Result<(), String> {
        within("estimator.stiffness_band", self.stiffness_band, 0.001..=0.8)?;
        within("estimator.damping_factor", self.damping_factor, 1.0..=100.0)?;
        within("estimator.dead_band", self.dead_band, 1e-5..=0.05)
    }

    /// Checks that `found` lies in the band around `commissioned`.
    pub(super) fn admit(
        &self,
        commissioned: &Resonance,
        found: &Resonance,
    ) -> Result<(), RejectReason> {
        let check = |quantity, key, value, [least, greatest]: [f64; 2]| {
            let outside = RejectReason::OutOfBand {
                quantity,
                key,
                value,
                least,
                greatest,
            };
            (least..=greatest)
                .contains(&value)
                .then_some(())
                .ok_or(outside)
        };
        let stiffness = [1.0 - self.stiffness_band, 1.0 + self.stiffness_band]
            .map(|factor| factor * commissioned.stiffness_n_per_m());
        check(
            "stiffness_n_per_m",
            "stiffness_band",
            found.stiffness_n_per_m(),
            stiffness,
        )?;
        let damping = [1.0 / self.damping_factor, self.damping_factor].map(|factor| {
            (factor * (commissioned.damping_ratio() + SLIGHT_DAMPING) - SLIGHT_DAMPING).max(0.0)
        });
        check(
            "damping_ratio",
            "damping_factor",
            found.damping_ratio(),
            damping,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_out_of_range_is_named_with_its_range() {
        assert_eq!(EstimatorSettings::default().validate(), Ok(()));
        let settings = EstimatorSettings {
            stiffness_band: 40.0,
            ..Default::default()
        };
        assert_eq!(
            settings.validate().unwrap_err(),
            "estimator.stiffness_band is 40.0, but must be from 0.001 to 0.8"
        );
        assert!(
            EstimatorSettings {
                dead_band: f64::NAN,
                ..Default::default()
            }
            .validate()
            .is_err()
        );
    }

    #[test]
    fn the_band_has_width_around_an_undamped_base() {
        let undamped = Resonance::from_frequency(25.0, 500.0, 27.0, 0.0).unwrap();
        let admit = |ratio| {
            EstimatorSettings::default()
                .admit(&undamped, &undamped.with_frequency(27.0, ratio).unwrap())
        };
        assert_eq!(admit(0.01), Ok(()));
        assert!(matches!(
            admit(0.02),
            Err(RejectReason::OutOfBand {
                key: "damping_factor",
                ..
            })
        ));
    }
}
