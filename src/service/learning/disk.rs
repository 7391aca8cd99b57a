//! Writes to the state directory.

use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::KnownDrive;
use crate::service::jobs::Finished;
use crate::service::trace::Trace;

const KEPT_FAULT_TRACES: usize = 20;

pub enum Contents {
    /// An axis, and the text of its saved estimate.
    Estimate(usize, String),
    FaultTrace(Box<Trace>),
    Drive(KnownDrive),
}

pub fn write(path: PathBuf, contents: Contents) -> Finished {
    match contents {
        Contents::Estimate(axis, text) => {
            Finished::EstimateSaved(axis, write_atomically(&path, text.as_bytes()))
        }
        Contents::Drive(known) => {
            let text = serde_json::to_vec_pretty(&known).map_err(io::Error::from);
            if let Err(error) = text.and_then(|text| write_atomically(&path, &text)) {
                tracing::warn!(path = %path.display(), "cannot note the drive's serial number: {error}");
            }
            Finished::DriveSaved
        }
        Contents::FaultTrace(trace) => {
            let pruned = path.parent().map_or(Ok(()), prune_fault_traces);
            let written = pruned.and_then(|()| write_atomically(&path, trace.to_csv().as_bytes()));
            Finished::FaultTraceSaved(written.map(|()| path))
        }
    }
}

/// After a crash or a power cut, `path` holds either all of the old or all of the new.
fn write_atomically(path: &Path, contents: &[u8]) -> io::Result<()> {
    let unfinished = path.with_file_name("unfinished.tmp");
    let mut file = File::create(&unfinished)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(&unfinished, path)?;
    path.parent()
        .map_or(Ok(()), |directory| File::open(directory)?.sync_all())
}

/// Makes room for one more trace.
fn prune_fault_traces(directory: &Path) -> io::Result<()> {
    let mut names: Vec<_> = fs::read_dir(directory)?
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
        .filter(|name| name.starts_with("fault-") && name.ends_with(".csv"))
        .collect();
    names.sort_unstable();
    let mut oldest = names.iter().rev().skip(KEPT_FAULT_TRACES - 1);
    oldest.try_for_each(|name| fs::remove_file(directory.join(name)))
}
