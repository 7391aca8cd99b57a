//! What every layout is read into.

use std::ops::Range;

/// Evenly spaced samples of one signal.
#[derive(Debug, Default)]
pub struct Recording {
    pub samples: Vec<f64>,
    pub rate_hz: f64,
    /// The signal's column, for people.
    pub column: String,
    /// What the signal measures, if its title says.
    pub quantity: Option<Quantity>,
    /// The slider's motion, if the file has a target that moves.
    pub trace: Option<SliderMotion>,
    /// What was assumed or mended on the way.
    pub notes: Vec<String>,
}

/// What a signal measures.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Quantity {
    Displacement,
    Velocity,
    Acceleration,
    /// The drive's force
    Force,
}

/// The slider's motion at each sample.
#[derive(Debug)]
pub struct SliderMotion {
    pub target_m: Vec<f64>,
    /// The encoder's reading, if the file has it.
    pub position_m: Option<Vec<f64>>,
    /// One unit of the samples in SI units, as far as their title says.
    pub signal_unit: f64,
}

impl Recording {
    /// Drops the samples outside `rows`, which must lie within the recording.
    pub fn keep(&mut self, rows: Range<usize>) {
        let trace = self
            .trace
            .iter_mut()
            .flat_map(|trace| [Some(&mut trace.target_m), trace.position_m.as_mut()]);
        for values in trace.flatten().chain([&mut self.samples]) {
            values.truncate(rows.end);
            values.drain(..rows.start);
        }
    }
}
