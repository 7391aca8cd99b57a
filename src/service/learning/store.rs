//! The state directory: each axis's saved estimate, and the traces of faults.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::KnownDrive;
use super::disk::Contents;
use super::{AdoptedEstimate, saved};
use crate::config::{AxisConfig, Config};
use crate::service::axis::{Axis, MachineView};
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Job;
use crate::service::protocol::{Source, timestamp};

const MAX_ESTIMATE_BYTES: u64 = 1 << 16;
const MAX_TRACES_WAITING: usize = 8;

/// Flash wears, so writes are limited to one in each interval, after a burst.
const WRITE_INTERVAL: Duration = Duration::from_secs(60);
const BURST_WRITES: u32 = 8;
/// The estimator leaves this many of the burst to estimates that somebody has asked for.
const RESERVED_WRITES: u32 = 4;

/// A token bucket, kept as the time at which it will be full again.
struct RateLimiter {
    full_at: Instant,
}

impl RateLimiter {
    fn allows(&self, now: Instant, reserve: u32) -> bool {
        self.full_at.saturating_duration_since(now) <= WRITE_INTERVAL * (BURST_WRITES - reserve - 1)
    }

    fn spend(&mut self, now: Instant) {
        self.full_at = self.full_at.max(now) + WRITE_INTERVAL;
    }
}

pub struct Store {
    directory: PathBuf,
    estimates: Vec<EstimateFile>,
    /// Each axis's file of its drive, and what that holds if it exists.
    drives: Vec<(PathBuf, Option<Result<KnownDrive, String>>)>,
    traces_waiting: usize,
}

struct EstimateFile {
    path: PathBuf,
    limiter: RateLimiter,
    /// While the estimate is unsaved, how many writes its saving must leave to others.
    unsaved: Option<u32>,
    is_writing: bool,
}

impl EstimateFile {
    fn note_change(&mut self, source: Source) {
        let reserve = if source == Source::Estimator {
            RESERVED_WRITES
        } else {
            0
        };
        self.unsaved = Some(self.unsaved.unwrap_or(reserve).min(reserve));
    }

    fn is_due(&self, is_last_chance: bool) -> bool {
        self.unsaved
            .is_some_and(|reserve| is_last_chance || self.limiter.allows(Instant::now(), reserve))
    }
}

/// `None` if there is no such file.
fn read(path: &Path) -> Option<Result<Vec<u8>, String>> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_ESTIMATE_BYTES).read_to_end(&mut bytes)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        outcome => Some(outcome.map(|_| bytes).map_err(|error| error.to_string())),
    }
}

impl Store {
    pub fn open(directory: &Path, config: &Config) -> Result<Self, String> {
        fs::create_dir_all(directory).map_err(|error| {
            format!(
                "cannot make the state directory {}: {error}",
                directory.display()
            )
        })?;
        let path = |stem, axis: &AxisConfig| {
            directory.join(match config.has_named_axes {
                true => format!("{stem}-{}.json", axis.name),
                false => format!("{stem}.json"),
            })
        };
        let drive = |axis| {
            let path = path("drive", axis);
            let known = read(&path).map(|bytes| KnownDrive::parse(&bytes?));
            (path, known)
        };
        let file = |axis| EstimateFile {
            path: path("resonance", axis),
            limiter: RateLimiter {
                full_at: Instant::now(),
            },
            unsaved: None,
            is_writing: false,
        };
        Ok(Self {
            directory: directory.to_owned(),
            estimates: config.axes.iter().map(file).collect(),
            drives: config.axes.iter().map(drive).collect(),
            traces_waiting: 0,
        })
    }

    /// The saved estimate, unless there is none, it is damaged, or the config has changed.
    pub fn load_estimate(&mut self, axis: usize, config: &AxisConfig) -> Option<AdoptedEstimate> {
        let file = &mut self.estimates[axis];
        let loaded = read(&file.path)?.and_then(|bytes| saved::parse(&bytes, config));
        match loaded {
            Ok(Some(estimate)) => return Some(estimate),
            Ok(None) => {
                let path = file.path.display();
                tracing::info!(%path, "[resonance] has been edited, so it replaces the saved estimate");
                file.note_change(Source::Config);
            }
            Err(cause) => set_aside(&file.path, &cause),
        }
        None
    }

    /// Notes an axis's drive, or says why its absolute zero is in doubt.
    pub fn check_drive(
        &mut self,
        axis: usize,
        present: KnownDrive,
    ) -> Result<Option<Effect>, String> {
        let (path, known) = &mut self.drives[axis];
        match known {
            Some(Ok(known)) if *known == present => Ok(None),
            Some(Ok(known)) if !known.vouches_for(present) => Err(format!(
                "the drive has serial number {}, and the zero was found with {}; if the encoder is the same, delete {}",
                present.serial_number,
                known.serial_number,
                path.display()
            )),
            Some(Err(cause)) => Err(format!(
                "{} does not say which drive the zero was found with ({cause}); check the zero, and delete that file",
                path.display()
            )),
            _ => {
                *known = Some(Ok(present));
                Ok(Some(Effect::Job(Job::Write(
                    path.clone(),
                    Contents::Drive(present),
                ))))
            }
        }
    }

    pub fn note_change(&mut self, axis: usize, source: Source) {
        self.estimates[axis].note_change(source);
    }

    /// Starts the writes that are due. While the daemon shuts down, every unsaved change is due.
    pub fn poll(&mut self, machine: &MachineView, is_last_chance: bool) -> Effects {
        let files = self.estimates.iter_mut().zip(&machine.axes);
        let due = files.filter(|(file, _)| file.is_due(is_last_chance) && !file.is_writing);
        let writes = due.map(|(file, axis)| {
            (file.unsaved, file.is_writing) = (None, true);
            file.limiter.spend(Instant::now());
            let text = saved::print(axis.learning.estimate(), axis.config);
            let contents = Contents::Estimate(axis.index, text);
            Effect::Job(Job::Write(file.path.clone(), contents))
        });
        writes.collect()
    }

    pub fn is_saved(&self, is_last_chance: bool) -> bool {
        self.estimates
            .iter()
            .all(|file| !file.is_due(is_last_chance) && !file.is_writing)
    }

    pub fn finish_estimate(&mut self, axis: usize, written: io::Result<()>, is_last_chance: bool) {
        let file = &mut self.estimates[axis];
        file.is_writing = false;
        if let Err(error) = written {
            tracing::warn!(directory = %self.directory.display(), "cannot save the resonance estimate: {error}");
            if !is_last_chance {
                file.note_change(Source::Estimator);
            }
        }
    }

    pub fn save_fault_trace(&mut self, time: &str, axis: &Axis) -> Option<Effect> {
        if self.traces_waiting >= MAX_TRACES_WAITING {
            tracing::warn!("the disk is behind, so the cycles before this fault are not saved");
            return None;
        }
        self.traces_waiting += 1;
        let suffix = axis.label().map(|name| format!("-{name}"));
        let name = format!("fault-{time}{}.csv", suffix.unwrap_or_default());
        let path = self.directory.join(name.replace(':', ""));
        let contents = Contents::FaultTrace(Box::new(axis.trace().last_seconds()));
        Some(Effect::Job(Job::Write(path, contents)))
    }

    pub fn finish_fault_trace(&mut self, written: io::Result<PathBuf>) {
        self.traces_waiting -= 1;
        match written {
            Ok(path) => tracing::info!(path = %path.display(), "saved the cycles before the fault"),
            Err(error) => tracing::warn!("cannot save the cycles before the fault: {error}"),
        }
    }
}

fn set_aside(path: &Path, cause: &str) {
    let aside = path.with_extension(format!("damaged-{}", timestamp().replace(':', "")));
    let kept = match fs::rename(path, &aside) {
        Ok(()) => format!("it is kept as {}", aside.display()),
        Err(error) => format!("it cannot be set aside: {error}"),
    };
    tracing::warn!(
        "{} is damaged ({cause}), so the config's resonance is used; {kept}",
        path.display()
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_of_learning_costs_about_one_write_a_minute_and_leaves_a_reserve() {
        let start = Instant::now();
        let mut limiter = RateLimiter { full_at: start };
        let mut writes = 0;
        for second in 0..3600 {
            let now = start + Duration::from_secs(second);
            if limiter.allows(now, RESERVED_WRITES) {
                limiter.spend(now);
                writes += 1;
            }
            assert!(limiter.allows(now, 0));
        }
        assert_eq!(writes, 63);
    }
}
