//! Writes to the state directory.

use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::trace::Trace;

const KEPT_FAULT_TRACES: usize = 20;

pub struct Write {
    pub path: PathBuf,
    pub contents: Contents,
    /// The axis, if this is its estimate.
    pub estimate_of: Option<usize>,
}

pub enum Contents {
    Json(String),
    FaultTrace(Trace),
}

impl Write {
    pub fn run(self) -> io::Result<PathBuf> {
        let text = match self.contents {
            Contents::Json(text) => text,
            Contents::FaultTrace(trace) => {
                self.path.parent().map_or(Ok(()), prune_fault_traces)?;
                trace.to_csv()
            }
        };
        write_atomically(&self.path, text.as_bytes()).map(|()| self.path)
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
