//! Matches the config's tables to the devices, and takes those to PRE-OP.

use super::channels::allot;
use super::choice::{Sources, choose, merge};
use super::device::Device;
use super::discovery::named;
use super::drive::homing_writes;
use super::steps::Steps;
use crate::bus::coe::objects::{Channel, Numbering, Role};
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::settings::Settings;
use crate::config::{DeviceSettings, DeviceState, DriveSettings, Object, SdoWrite};

const STEP: &str = "finding the drive";

impl Device<'_> {
    /// Fills in what `stated` leaves open. `channels` is empty unless it drives an axis.
    pub fn choose(&mut self, stated: &DeviceSettings, channels: &[Channel], cycle_ns: u64) {
        let sources = Sources {
            description: &self.description,
            eeprom: &self.eeprom,
            channels,
            cycle_ns,
        };
        let mut chosen = choose(&sources, stated);
        // A file also describes the variants of a device whose chip has no clock.
        if self.clock_bits.is_none() && stated.assign_activate.is_none() {
            chosen.assign_activate = None;
        }
        self.adopt(chosen);
    }

    /// Trusts a table that names this device as its drive. It adds the channel whose control word
    /// the table gives, or else channel 0 if none was found and no ESI file rules a drive out.
    fn add_stated_channel(
        &self,
        drive: &DriveSettings,
        channels: &mut Vec<Channel>,
    ) -> Result<(), DeviceError> {
        let number = match drive.control_word_object {
            Some(_) => drive.channel.unwrap_or(0),
            None if !channels.is_empty() => return Ok(()),
            None if self.label.has_esi => self
                .description
                .check_drive()
                .map(|()| 0)
                .map_err(DeviceError::Description)?,
            None => 0,
        };
        if channels.iter().all(|it| it.number != number) {
            channels.push(Channel::new(number, Numbering::Standard));
        }
        Ok(())
    }

    /// Why it cannot drive an axis, if that is known.
    pub fn check_drive(&self) -> Result<(), DeviceError> {
        if self.mailbox.is_none() {
            let told = self
                .description
                .check_drive()
                .map_err(DeviceError::Description);
            return told.and(Err(DeviceError::NoMailbox));
        }
        self.clock_bits.map(drop).ok_or(DeviceError::NoClock)
    }
}

/// Takes the devices to PRE-OP, and returns each axis's device and channel. No object is written.
pub fn assign(
    steps: &mut Steps,
    devices: &mut [Device],
    settings: &Settings,
) -> Result<Vec<(usize, Channel)>, BusError> {
    let (axes, cycle_ns) = (&settings.axes, settings.bus.cycle_ns());
    let mut drives = Vec::new();
    for axis in axes {
        drives.push(named(
            devices,
            axis.table("drive"),
            axis.drive.position,
            axis.drive.alias,
        )?);
    }
    let mut others = vec![None; devices.len()];
    for (n, table) in settings.bus.devices.iter().enumerate() {
        let found = named(
            devices,
            format!("bus.devices[{n}]"),
            table.position,
            table.alias,
        )?;
        if let Some(at) = found
            && (others[at].replace(table).is_some() || drives.contains(&found))
        {
            return Err(devices[at].label.blame(DeviceError::NamedTwice));
        }
    }
    let stated = |device: &mut Device, drives: &[Option<usize>]| {
        let at = device.label.position;
        let own = axes
            .iter()
            .zip(drives)
            .filter(|(_, drive)| **drive == Some(at));
        device.label.table = own.clone().next().map(|(axis, _)| axis.table("drive"));
        match others[at] {
            Some(table) => Ok(table.clone()),
            None => {
                merge(own.map(|(axis, _)| axis.drive.device())).map_err(|it| device.label.blame(it))
            }
        }
    };

    let (mut channels, is_alone) = (Vec::new(), devices.len() == 1);
    for (at, device) in devices.iter_mut().enumerate() {
        let mut keys = stated(device, &drives)?;
        // Any device without a table may turn out to be the drive of an axis that names none.
        let may_be_drive =
            others[at].is_none() && (drives.contains(&None) || drives.contains(&Some(at)));
        if may_be_drive && !drives.contains(&Some(at)) {
            let unnamed = axes.iter().zip(&drives).find(|(_, drive)| drive.is_none());
            let is_likely = is_alone || device.description.shows_cia_402();
            device.label.table = unnamed.filter(|_| is_likely).map(|it| it.0.table("drive"));
            keys.mailbox_timeout_ms = axes
                .iter()
                .filter_map(|it| it.drive.mailbox_timeout_ms)
                .max();
            keys.state_timeout_ms = axes.iter().filter_map(|it| it.drive.state_timeout_ms).max();
        }
        device.choose(&keys, &[], cycle_ns);
        steps.run_on(STEP, device, async { device.check_identity() })?;
        if keys.state != DeviceState::Init {
            device.mailbox = steps.run_on("going to PRE-OP", device, device.enter_pre_op())?;
        }
        let mut own = match may_be_drive {
            true => steps.run_on(STEP, device, device.channels())?,
            false => Vec::new(),
        };
        let naming = axes.iter().zip(&drives).filter(|it| *it.1 == Some(at));
        for (axis, _) in naming {
            (device.add_stated_channel(&axis.drive, &mut own))
                .map_err(|it| device.label.blame(it).during(STEP))?;
        }
        channels.push(own);
    }
    if channels.iter().all(Vec::is_empty) {
        // A Sercos drive, or the only device that there is, was surely meant to be the drive.
        let is_meant = |it: &&Device| it.description.mailbox.soe || (is_alone && it.label.has_esi);
        if let Some(device) = devices.iter().find(is_meant)
            && let Err(why) = device.description.check_drive()
        {
            return Err(device
                .label
                .blame(DeviceError::Description(why))
                .during(STEP));
        }
    }

    let allotted = allot(axes, &drives, devices, &channels).map_err(|it| it.during(STEP))?;
    let drives: Vec<_> = allotted.iter().map(|it| Some(it.0)).collect();
    for (at, device) in devices.iter_mut().enumerate() {
        let keys = stated(device, &drives)?;
        let mut own: Vec<_> = allotted
            .iter()
            .filter(|it| it.0 == at)
            .map(|it| it.1)
            .collect();
        if own.is_empty() {
            device.choose(&keys, &[], cycle_ns);
            continue;
        }
        own.extend(&channels[at]);
        device.choose(&keys, &own, cycle_ns);
        // A homing table wins over the file's commands, as any stated key does.
        for (axis, (_, channel)) in axes.iter().zip(&allotted).filter(|it| it.1.0 == at) {
            for object in homing_writes(&axis.drive)
                .iter()
                .filter_map(|it| channel.standard(it.0))
            {
                (device.settings.startup_sdos).retain(|it| !(it.is_from_esi && it.covers(object)));
            }
        }
        let asks_for_esi = (axes.iter().zip(&drives))
            .any(|(axis, it)| *it == Some(at) && axis.drive.esi.is_some());
        steps.run_on(STEP, device, async {
            device.check_identity().and(device.check_drive())?;
            if let Some(Err(why)) = device.esi.clone().filter(|_| asks_for_esi) {
                return Err(DeviceError::Description(why));
            }
            let unsafe_write = keys
                .startup_sdos
                .iter()
                .find_map(|it| commanded_object(it, &own));
            unsafe_write.map_or(Ok(()), |object| Err(DeviceError::CouldMove(object)))
        })?;
    }
    Ok(allotted)
}

/// The control word or target that `write` sets, if any.
fn commanded_object(write: &SdoWrite, channels: &[Channel]) -> Option<Object> {
    let objects =
        |channel: &Channel| [Role::ControlWord, Role::Target].map(|it| channel.object(it));
    channels
        .iter()
        .flat_map(objects)
        .flatten()
        .find(|&it| write.covers(it))
}
