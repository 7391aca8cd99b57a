//! WAV files of whole numbers or floats.

use hound::{SampleFormat, WavReader};

use super::channels::{self, Channel};
use super::error::{MOST_LINES, ReadError};
use super::options::Options;
use super::signal::Recording;

pub(super) fn is_wav(bytes: &[u8]) -> bool {
    bytes.starts_with(b"RIFF") && bytes.get(8..12) == Some(b"WAVE")
}

pub(super) fn read(bytes: &[u8], options: &Options) -> Result<Recording, ReadError> {
    let damaged = |error| ReadError::damaged("WAV file of uncompressed samples", error);
    let mut reader = WavReader::new(bytes).map_err(damaged)?;
    let (spec, stated) = (reader.spec(), reader.len() as usize);
    let count = usize::from(spec.channels);
    let samples: Box<dyn Iterator<Item = hound::Result<f64>>> = match spec.sample_format {
        SampleFormat::Float => {
            Box::new(reader.samples::<f32>().map(|sample| sample.map(f64::from)))
        }
        SampleFormat::Int => Box::new(reader.samples::<i32>().map(|sample| sample.map(f64::from))),
    };
    let channel = |number| Channel {
        title: format!("channel {number}"),
        values: Vec::new(),
        rate_hz: spec.sample_rate.into(),
    };
    let mut channels: Vec<_> = (1..=count).map(channel).collect();
    let mut read = 0;
    for sample in samples {
        match sample {
            Ok(_) if read >= 2 * MOST_LINES => return Err(ReadError::TooManySamples),
            Ok(value) => channels[read % count].values.push(value),
            // A recorder that was cut off leaves a header that promises more.
            Err(hound::Error::IoError(_)) if read > 0 => break,
            Err(error) => return Err(damaged(error)),
        }
        read += 1;
    }
    let mut recording = channels::choose(channels, options)?;
    if read < stated {
        recording
            .notes
            .push("the file ends before its header says".to_owned());
    }
    Ok(recording)
}
