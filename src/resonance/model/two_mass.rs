//! The two-mass model of a slider on a flexible base.

use std::f64::consts::TAU;
use std::fmt;

use num_complex::Complex64;

/// A slider on a base that a spring and a damper hold to the ground.
///
/// With the slider at `z` relative to the base, the base's deflection `x` obeys
/// `(m_s + m_b)·ẍ + d·ẋ + k·x = −m_s·z̈`. Every value of this type oscillates: its damping
/// is below critical.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Resonance {
    slider_mass_kg: f64,
    base_mass_kg: f64,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
}

/// Why some numbers do not describe a [`Resonance`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ResonanceError {
    /// A mass, stiffness or frequency is zero, negative or not finite.
    NotPositive {
        /// The quantity, named as in the config.
        name: &'static str,
        /// What was given.
        value: f64,
    },
    /// The damping is negative, or so high that the base would not oscillate.
    Damping {
        /// The quantity, named as in the config.
        name: &'static str,
        /// What was given.
        value: f64,
        /// Critical damping, in the same unit.
        critical: f64,
    },
    /// A share is infinite or not a number.
    NotFinite {
        /// The quantity, named as in the config.
        name: &'static str,
        /// What was given.
        value: f64,
    },
    /// A list of modes or poles is too long.
    TooMany {
        /// The list, named as in the config.
        name: &'static str,
        /// Its length.
        count: usize,
        /// The most that it may have.
        most: usize,
    },
}

impl fmt::Display for ResonanceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotPositive { name, value } => write!(
                f,
                "{name} is {value:?}, but must be a finite number above 0"
            ),
            Self::Damping {
                name,
                value,
                critical,
            } => write!(
                f,
                "{name} is {value:?}, but must be at least 0 and below critical damping, {critical:?}"
            ),
            Self::NotFinite { name, value } => {
                write!(f, "{name} is {value:?}, but must be a finite number")
            }
            Self::TooMany { name, count, most } => {
                write!(f, "{name} has {count} entries, but may have at most {most}")
            }
        }
    }
}

impl std::error::Error for ResonanceError {}

impl Resonance {
    /// The resonance of two masses on a given spring and damper.
    pub fn new(
        slider_mass_kg: f64,
        base_mass_kg: f64,
        stiffness_n_per_m: f64,
        damping_ns_per_m: f64,
    ) -> Result<Self, ResonanceError> {
        positive("slider_mass_kg", slider_mass_kg)?;
        positive("base_mass_kg", base_mass_kg)?;
        positive("stiffness_n_per_m", stiffness_n_per_m)?;
        let critical = 2.0 * stiffness_n_per_m.sqrt() * (slider_mass_kg + base_mass_kg).sqrt();
        below_critical("damping_ns_per_m", damping_ns_per_m, critical)?;
        let resonance = Self {
            slider_mass_kg,
            base_mass_kg,
            stiffness_n_per_m,
            damping_ns_per_m,
        };
        // Finite inputs can still overflow or vanish on the way to the frequency.
        positive("frequency_hz", resonance.frequency_hz())?;
        Ok(resonance)
    }

    /// The resonance that rings at `frequency_hz`, the damped frequency that a ring-down shows.
    pub fn from_frequency(
        slider_mass_kg: f64,
        base_mass_kg: f64,
        frequency_hz: f64,
        damping_ratio: f64,
    ) -> Result<Self, ResonanceError> {
        positive("frequency_hz", frequency_hz)?;
        below_critical("damping_ratio", damping_ratio, 1.0)?;
        let natural = TAU * frequency_hz / (1.0 - damping_ratio * damping_ratio).sqrt();
        let total_mass = slider_mass_kg + base_mass_kg;
        Self::new(
            slider_mass_kg,
            base_mass_kg,
            total_mass * natural * natural,
            2.0 * total_mass * damping_ratio * natural,
        )
    }

    /// The same masses on another spring and damper.
    pub fn with_spring(
        &self,
        stiffness_n_per_m: f64,
        damping_ns_per_m: f64,
    ) -> Result<Self, ResonanceError> {
        Self::new(
            self.slider_mass_kg,
            self.base_mass_kg,
            stiffness_n_per_m,
            damping_ns_per_m,
        )
    }

    /// The same masses, ringing at another damped frequency and damping ratio.
    pub fn with_frequency(
        &self,
        frequency_hz: f64,
        damping_ratio: f64,
    ) -> Result<Self, ResonanceError> {
        Self::from_frequency(
            self.slider_mass_kg,
            self.base_mass_kg,
            frequency_hz,
            damping_ratio,
        )
    }

    /// The moving mass, `m_s`.
    pub fn slider_mass_kg(&self) -> f64 {
        self.slider_mass_kg
    }

    /// The mass of the base without the slider, `m_b`.
    pub fn base_mass_kg(&self) -> f64 {
        self.base_mass_kg
    }

    /// The spring between base and ground, `k`.
    pub fn stiffness_n_per_m(&self) -> f64 {
        self.stiffness_n_per_m
    }

    /// The damper between base and ground, `d`.
    pub fn damping_ns_per_m(&self) -> f64 {
        self.damping_ns_per_m
    }

    /// The slider's share of the total mass, `m_s/m`.
    pub fn mass_ratio(&self) -> f64 {
        self.slider_mass_kg / self.total_mass_kg()
    }

    /// The undamped angular frequency, `ω₀`.
    pub fn natural_rad_per_s(&self) -> f64 {
        (self.stiffness_n_per_m / self.total_mass_kg()).sqrt()
    }

    /// The damped angular frequency, `ω`.
    pub fn damped_rad_per_s(&self) -> f64 {
        (self.stiffness_n_per_m / self.total_mass_kg() - self.decay_per_s().powi(2)).sqrt()
    }

    /// The damped frequency: the one at which the base is seen to ring.
    pub fn frequency_hz(&self) -> f64 {
        self.damped_rad_per_s() / TAU
    }

    /// The rate `δ` at which ringing fades, as `exp(−δ·t)`.
    pub fn decay_per_s(&self) -> f64 {
        self.damping_ns_per_m / (2.0 * self.total_mass_kg())
    }

    /// The damping as a share of critical damping, `δ/ω₀`.
    pub fn damping_ratio(&self) -> f64 {
        self.decay_per_s() / self.natural_rad_per_s()
    }

    /// `s = δ + iω`: a jerk step `a` at time `t` adds `a·exp(s·t)` to the ringing.
    pub(crate) fn exponent(&self) -> Complex64 {
        Complex64::new(self.decay_per_s(), self.damped_rad_per_s())
    }

    fn total_mass_kg(&self) -> f64 {
        self.slider_mass_kg + self.base_mass_kg
    }
}

pub(super) fn positive(name: &'static str, value: f64) -> Result<(), ResonanceError> {
    if value.is_finite() && value > 0.0 {
        Ok(())
    } else {
        Err(ResonanceError::NotPositive { name, value })
    }
}

pub(super) fn below_critical(
    name: &'static str,
    value: f64,
    critical: f64,
) -> Result<(), ResonanceError> {
    if (0.0..critical).contains(&value) {
        Ok(())
    } else {
        Err(ResonanceError::Damping {
            name,
            value,
            critical,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pick_and_place_machine_rings_as_the_paper_says() {
        let base = Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap();
        assert!((base.frequency_hz() - 26.8914).abs() < 1e-4);
        assert!((base.decay_per_s() - 4.762).abs() < 1e-3);
    }

    #[test]
    fn a_frequency_and_ratio_come_back_unchanged() {
        let base = Resonance::from_frequency(5.0, 20.0, 12.5, 0.4).unwrap();
        assert!((base.frequency_hz() - 12.5).abs() < 1e-12);
        assert!((base.damping_ratio() - 0.4).abs() < 1e-12);
    }

    #[test]
    fn impossible_springs_are_refused_by_name() {
        for (stiffness, damping, name) in [
            (0.0, 1.0, "stiffness_n_per_m"),
            (f64::NAN, 1.0, "stiffness_n_per_m"),
            (15e6, -1.0, "damping_ns_per_m"),
            (15e6, 2e5, "damping_ns_per_m"),
        ] {
            let error = Resonance::new(25.0, 500.0, stiffness, damping).unwrap_err();
            assert!(error.to_string().starts_with(name), "{error}");
        }
    }
}
