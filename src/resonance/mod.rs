//! The machine's modes: their model, and ways to measure them.

#[cfg(any(feature = "daemon", all(test, feature = "ring-down")))]
mod estimator;
#[cfg(feature = "ring-down")]
#[cfg_attr(
    not(feature = "daemon"),
    allow(dead_code, reason = "the estimator uses the rest")
)]
mod fit;
mod model;
#[cfg(feature = "ring-down")]
mod ring_down;
#[cfg(all(test, feature = "ring-down"))]
mod seeded;

#[cfg(feature = "daemon")]
pub(crate) use estimator::*;
pub use model::{Mode, Model, Resonance, ResonanceError, Ringing, ServoPole};
#[cfg(feature = "ring-down")]
pub use ring_down::{FurtherMode, Nonlinearity, RingDown, RingDownError};
