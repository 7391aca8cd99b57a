//! The base's mode: its model, and ways to measure it.

mod model;

pub use model::{Resonance, ResonanceError};
