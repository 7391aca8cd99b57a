//! Why there is no plan.

use std::fmt;
use std::ops::RangeInclusive;

use super::contract::{DISTANCE_M, MAX_STEPS};
use super::method::Method;

/// Why a request got no plan.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PlanError {
    /// A limit or the resonance is outside the [contract](super::contract).
    OutOfRange {
        /// The quantity, named as in the config.
        name: &'static str,
        /// What was given.
        value: f64,
        /// The least supported value.
        least: f64,
        /// The greatest supported value.
        greatest: f64,
    },
    /// The distance is outside the [contract](super::contract).
    Distance {
        /// What was given.
        distance_m: f64,
    },
    /// The solver found no move from a start that moves or rings.
    Unsolved {
        /// The method that was asked for.
        method: Method,
    },
    /// A method made a profile that the independent check refused. Inside the contract that is
    /// a bug.
    Uncertified {
        /// The method that made the profile.
        method: Method,
        /// What is wrong with it.
        flaw: Flaw,
    },
}

impl fmt::Display for PlanError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange {
                name,
                value,
                least,
                greatest,
            } => write!(
                f,
                "{name} is {value:?}, but must be from {least:?} to {greatest:?}"
            ),
            Self::Distance { distance_m } => write!(
                f,
                "distance_m is {distance_m:?}, but must be 0, or from {:?} to {:?} in either direction",
                DISTANCE_M.start(),
                DISTANCE_M.end()
            ),
            Self::Unsolved { method } => write!(
                f,
                "no {method} move from this state was found that stays inside the travel and ends still; \
                 stop first"
            ),
            Self::Uncertified { method, flaw } => {
                write!(f, "the {method} profile failed certification: {flaw}")
            }
        }
    }
}

impl std::error::Error for PlanError {}

/// What the independent check found wrong with a profile.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Flaw {
    /// The steps cannot be followed at all.
    Malformed,
    /// A quantity is beyond its limit or tolerance.
    Exceeds {
        /// The quantity, with its unit.
        quantity: &'static str,
        /// Its size in the profile.
        value: f64,
        /// The most that is allowed.
        allowed: f64,
    },
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed => write!(
                f,
                "its jerk steps must be finite, in order from time 0, and at most {MAX_STEPS}"
            ),
            Self::Exceeds {
                quantity,
                value,
                allowed,
            } => write!(
                f,
                "its {quantity} is {value:?}, but must be at most {allowed:?}"
            ),
        }
    }
}

impl std::error::Error for Flaw {}

/// Refuses a value outside its range, give or take the rounding of a derived quantity.
pub(super) fn require(
    name: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<(), PlanError> {
    const ROUNDING: f64 = 1e-12;
    let (least, greatest) = range.into_inner();
    if (least * (1.0 - ROUNDING)..=greatest * (1.0 + ROUNDING)).contains(&value) {
        return Ok(());
    }
    Err(PlanError::OutOfRange {
        name,
        value,
        least,
        greatest,
    })
}

/// Refuses a distance that is neither zero nor of a supported size.
pub(super) fn require_distance(distance_m: f64) -> Result<(), PlanError> {
    if distance_m == 0.0 {
        return Ok(());
    }
    require("distance_m", distance_m.abs(), DISTANCE_M)
        .map_err(|_| PlanError::Distance { distance_m })
}

/// Passes only a number, so that an overflow to NaN is refused too.
pub(super) fn at_most(quantity: &'static str, value: f64, allowed: f64) -> Result<(), Flaw> {
    if value <= allowed {
        return Ok(());
    }
    Err(Flaw::Exceeds {
        quantity,
        value,
        allowed,
    })
}
