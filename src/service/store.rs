//! The state directory: the saved estimate, and the traces of faults.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::planning::Planning;
use super::{Estimate, Inbox, Service, Source, Trace, Worker, timestamp};
use crate::config::{Config, MAX_FREQUENCY_UNCERTAINTY};
use crate::resonance::Resonance;

const ESTIMATE_FILE: &str = "resonance.json";
const FORMAT_VERSION: u32 = 1;
const MAX_ESTIMATE_BYTES: u64 = 1 << 16;
const KEPT_FAULT_TRACES: usize = 20;

/// Flash wears, so writes are rationed: one comes due each interval, and a few can be saved up.
const WRITE_INTERVAL: Duration = Duration::from_secs(60);
const SAVED_UP_WRITES: u32 = 8;
/// The estimator leaves this many to estimates that somebody has asked for.
const RESERVED_WRITES: u32 = 4;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedEstimate {
    version: u32,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    frequency_uncertainty: f64,
    source: Source,
    revision: u64,
    time: String,
    /// The config's resonance at the time, which shows whether it has been edited since.
    commissioned: Commissioned,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Commissioned {
    slider_mass_kg: f64,
    base_mass_kg: f64,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
}

impl From<Resonance> for Commissioned {
    fn from(resonance: Resonance) -> Self {
        Self {
            slider_mass_kg: resonance.slider_mass_kg(),
            base_mass_kg: resonance.base_mass_kg(),
            stiffness_n_per_m: resonance.stiffness_n_per_m(),
            damping_ns_per_m: resonance.damping_ns_per_m(),
        }
    }
}

/// Lets a burst of writes through, and then one each [`WRITE_INTERVAL`].
struct Ration {
    /// When every write so far will have been paid for.
    repaid_at: Instant,
}

impl Ration {
    fn allows(&self, now: Instant, reserve: u32) -> bool {
        self.repaid_at.saturating_duration_since(now)
            <= WRITE_INTERVAL * (SAVED_UP_WRITES - reserve - 1)
    }

    fn spend(&mut self, now: Instant) {
        self.repaid_at = self.repaid_at.max(now) + WRITE_INTERVAL;
    }
}

pub struct Store {
    directory: PathBuf,
    disk: Worker,
    ration: Ration,
    /// While the estimate is unsaved, how many writes its saving must leave to others.
    unsaved: Option<u32>,
    is_writing: bool,
}

impl Store {
    pub fn open(directory: &Path, inbox: &Inbox) -> Result<Self, String> {
        fs::create_dir_all(directory).map_err(|error| {
            format!(
                "cannot make the state directory {}: {error}",
                directory.display()
            )
        })?;
        Ok(Self {
            directory: directory.to_owned(),
            disk: Worker::spawn("disk", inbox)?,
            ration: Ration {
                repaid_at: Instant::now(),
            },
            unsaved: None,
            is_writing: false,
        })
    }

    /// The saved estimate, unless there is none, it is damaged, or the config has changed.
    pub fn load_estimate(&mut self, config: &Config) -> Option<Estimate> {
        let path = self.directory.join(ESTIMATE_FILE);
        let mut bytes = Vec::new();
        let loaded = match File::open(&path)
            .and_then(|file| file.take(MAX_ESTIMATE_BYTES).read_to_end(&mut bytes))
        {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            Err(error) => Err(error.to_string()),
            Ok(_) => parse_estimate(&bytes, config),
        };
        match loaded {
            Ok(Some(estimate)) => return Some(estimate),
            Ok(None) => {
                tracing::info!("[resonance] has been edited, so it replaces the saved estimate");
                self.note_new_estimate(Source::Config);
            }
            Err(cause) => set_aside(&path, &cause),
        }
        None
    }

    pub fn note_new_estimate(&mut self, source: Source) {
        let reserve = if source == Source::Estimator {
            RESERVED_WRITES
        } else {
            0
        };
        self.unsaved = Some(self.unsaved.unwrap_or(reserve).min(reserve));
    }

    pub fn save_fault_trace(&self, time: &str, trace: Trace) {
        let directory = self.directory.clone();
        let path = directory.join(format!("fault-{}.csv", time.replace(':', "")));
        let write = move || {
            prune_fault_traces(&directory)?;
            write_atomically(&path, trace.to_csv().as_bytes()).map(|()| path)
        };
        let is_taken = self.disk.run(write, |_, written| match written {
            Ok(path) => tracing::info!(path = %path.display(), "saved the cycles before the fault"),
            Err(error) => tracing::warn!("cannot save the cycles before the fault: {error}"),
        });
        if !is_taken {
            tracing::warn!("the disk is behind, so the cycles before this fault are not saved");
        }
    }
}

impl Service {
    fn is_save_due(&self) -> bool {
        self.store.as_ref().is_some_and(|store| {
            store.unsaved.is_some_and(|reserve| {
                self.shutting_down || store.ration.allows(Instant::now(), reserve)
            })
        })
    }

    pub(super) fn is_estimate_saved(&self) -> bool {
        !self.is_save_due() && self.store.as_ref().is_none_or(|store| !store.is_writing)
    }

    pub(super) fn save_estimate_when_due(&mut self) {
        let is_due = self.is_save_due();
        let Some(store) = self
            .store
            .as_mut()
            .filter(|store| is_due && !store.is_writing)
        else {
            return;
        };
        let saved = SavedEstimate {
            version: FORMAT_VERSION,
            stiffness_n_per_m: self.estimate.resonance.stiffness_n_per_m(),
            damping_ns_per_m: self.estimate.resonance.damping_ns_per_m(),
            frequency_uncertainty: self.estimate.frequency_uncertainty,
            source: self.estimate.source,
            revision: self.estimate.revision,
            time: self.estimate.time.clone(),
            commissioned: self.config.axes[0].model.first().into(),
        };
        let path = store.directory.join(ESTIMATE_FILE);
        let write = move || write_atomically(&path, &serde_json::to_vec_pretty(&saved)?);
        store.is_writing = store.disk.run(write, Self::finish_saving);
        if store.is_writing {
            store.unsaved = None;
            store.ration.spend(Instant::now());
        }
    }

    fn finish_saving(&mut self, written: io::Result<()>) {
        let Some(store) = &mut self.store else { return };
        store.is_writing = false;
        if let Err(error) = written {
            tracing::warn!(directory = %store.directory.display(), "cannot save the resonance estimate: {error}");
            if !self.shutting_down {
                store.note_new_estimate(Source::Estimator);
            }
        }
    }
}

/// `None` if the file is sound, but belongs to another commissioned resonance.
fn parse_estimate(bytes: &[u8], config: &Config) -> Result<Option<Estimate>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = crate::text::decode(bytes);
    let Versioned { version } = serde_json::from_str(&text).map_err(|error| error.to_string())?;
    if version != FORMAT_VERSION {
        return Err(format!(
            "its format is version {version}, and this release reads {FORMAT_VERSION}"
        ));
    }
    let saved: SavedEstimate = serde_json::from_str(&text).map_err(|error| error.to_string())?;
    if saved.commissioned != config.axes[0].model.first().into() {
        return Ok(None);
    }
    if !(0.0..=MAX_FREQUENCY_UNCERTAINTY).contains(&saved.frequency_uncertainty) {
        return Err(format!(
            "frequency_uncertainty is {}",
            saved.frequency_uncertainty
        ));
    }
    if saved.source == Source::Config {
        return Ok(Some(Estimate::commissioned(config, saved.revision)));
    }
    let resonance = config.axes[0]
        .model
        .first()
        .with_spring(saved.stiffness_n_per_m, saved.damping_ns_per_m);
    let estimate = Estimate {
        resonance: resonance.map_err(|error| error.to_string())?,
        frequency_uncertainty: saved.frequency_uncertainty,
        source: saved.source,
        revision: saved.revision,
        time: saved.time,
    };
    Planning::new(config, &estimate).map_err(|error| error.message)?;
    Ok(Some(estimate))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_of_learning_costs_about_one_write_a_minute_and_leaves_a_reserve() {
        let start = Instant::now();
        let mut ration = Ration { repaid_at: start };
        let mut writes = 0;
        for second in 0..3600 {
            let now = start + Duration::from_secs(second);
            if ration.allows(now, RESERVED_WRITES) {
                ration.spend(now);
                writes += 1;
            }
            assert!(ration.allows(now, 0));
        }
        assert_eq!(writes, 63);
    }
}
