//! What every layout is read into.

/// Evenly spaced samples of one signal.
#[derive(Debug)]
pub struct Recording {
    pub samples: Vec<f64>,
    pub rate_hz: f64,
    /// The signal's column, for people.
    pub column: String,
    /// What was assumed or mended on the way.
    pub notes: Vec<String>,
}
