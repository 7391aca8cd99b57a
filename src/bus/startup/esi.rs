//! The ESI files that the config names, and the modules to fit into a device's slots.

use std::thread;

use super::device::Device;
use super::steps::Steps;
use crate::bus::coe::objects::{Channel, Numbering, Role};
use crate::bus::cyclic::realtime;
use crate::bus::description::esi::{EsiError, Found, Library};
use crate::bus::description::{Identity, Module, Slot};
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::settings::Settings;
use crate::bus::transport::ticker::MILLISECOND;

#[derive(Default)]
pub struct Libraries {
    libraries: Vec<Library>,
    /// Whether time stands still while a file is read, as on the virtual bus.
    stops_time: bool,
}

impl Libraries {
    pub fn open(settings: &Settings) -> Result<Self, String> {
        let (mut opened, mut libraries) = (Vec::new(), Vec::new());
        for axis in &settings.axes {
            if let Some(path) = axis.drive.esi.as_ref().filter(|it| !opened.contains(it)) {
                let library = Library::open(path);
                libraries.push(library.map_err(|it| format!("{}: {it}", axis.table("drive.esi")))?);
                opened.push(path);
            }
        }
        Ok(Self {
            libraries,
            stops_time: settings.bus.is_virtual(),
        })
    }

    /// Gives the device the description in its file, if there is one. A file of tens of MB is
    /// read on a thread of its own, without real-time priority, while the client is kept stepping.
    pub fn describe(&self, steps: &mut Steps, device: &mut Device) -> Result<(), BusError> {
        if self.libraries.is_empty() {
            return Ok(());
        }
        let (identity, ticker) = (device.identity, device.master.ticker);
        let found = thread::scope(|scope| {
            let reader = thread::Builder::new()
                .name("esi".into())
                .spawn_scoped(scope, || {
                    realtime::give_up_priority();
                    self.find(identity)
                });
            let Ok(reader) = reader else {
                return Ok(self.find(identity));
            };
            steps.run("reading the ESI files", async {
                while !self.stops_time && !reader.is_finished() {
                    ticker.sleep(MILLISECOND).await;
                }
                reader
                    .join()
                    .or(Err(BusError::Panicked("in the reader of ESI files".into())))
            })
        })?;
        match found {
            Ok(found) => {
                device.description = found.description.with_modules(module);
                (device.esi, device.label.has_esi) = (Some(Ok(found.path)), true);
            }
            Err(error @ EsiError::NoDevice { .. }) => device.esi = Some(Err(error.to_string())),
            Err(error) => {
                return Err(device
                    .label
                    .blame(DeviceError::Description(error.to_string())));
            }
        }
        Ok(())
    }

    fn find(&self, identity: Identity) -> Result<Found, EsiError> {
        let mut found = self.libraries[0].find(identity);
        for library in &self.libraries[1..] {
            if matches!(found, Err(EsiError::NoDevice { .. })) {
                found = library.find(identity);
            }
        }
        found
    }
}

/// Of the modules that take cyclic positions, one that asks for a clock mode, and then the
/// vendor's default. A slot with no such module keeps its default.
fn module(slot: &Slot) -> Option<&Module> {
    let holds = |module: &Module, role| {
        let channels = (0..8)
            .flat_map(|n| [Numbering::Standard, Numbering::Modular].map(|it| Channel::new(n, it)));
        let mut wanted = channels.filter_map(|channel| channel.entry(role));
        wanted.any(|entry| module.pdos.iter().any(|pdo| pdo.entries.contains(&entry)))
    };
    let modules = slot.modules.iter();
    let fitting = modules.filter(|it| holds(it, Role::ControlWord) && holds(it, Role::Target));
    let is_clocked = |module: &Module| {
        module
            .clock_mode
            .as_ref()
            .is_some_and(|name| name.to_uppercase().contains("DC"))
    };
    (fitting.min_by_key(|it| (!is_clocked(it), !it.is_default))).or(slot.default_module())
}
