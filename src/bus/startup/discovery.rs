//! Finding the devices, and what each says about itself.

use ethercrab::error::{EepromError, Error};
use ethercrab::{Command, SubDevice, SubDeviceGroup};

use super::device::Device;
use super::esi::Libraries;
use super::steps::Steps;
use crate::bus::description::{Description, Identity, eeprom};
use crate::bus::device_error::{DeviceError, Label};
use crate::bus::error::BusError;
use crate::bus::transport::link::{LinkError, Master};
use crate::bus::transport::register::{self, AlStatus};
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::MAX_DEVICES;

/// Counts the devices, and makes sure that ethercrab can work out their wiring.
pub async fn count(master: Master<'_>) -> Result<(), BusError> {
    const LINKS: u16 = 0x00F0;
    for position in 0..=MAX_DEVICES as u16 {
        let read = Command::aprd(position, register::DL_STATUS);
        match read.receive::<u16>(master.main).await {
            Err(_) if position == 0 => return Err(LinkError::Silent.into()),
            Err(_) => break,
            // ethercrab would panic.
            Ok(status) if status & LINKS == 0 => return Err(BusError::NoLink(position)),
            Ok(_) => {}
        }
    }
    Ok(())
}

/// A master that was killed may have left a drive braking, and a reset could let it coast.
pub async fn await_rest(master: Master<'_>, quick_stop_ms: u64) -> Result<(), BusError> {
    const SAFE_OP_OR_OP: u16 = 0x000C;
    // A broadcast read gives the bits that any device has set.
    let read = Command::brd(register::AL_STATUS).ignore_wkc();
    if read.receive::<u16>(master.main).await? & SAFE_OP_OR_OP != 0 {
        master.ticker.sleep(quick_stop_ms * MILLISECOND).await;
    }
    Ok(())
}

/// Sends every device back to INIT and stops its SYNC pulses.
pub async fn release(master: Master<'_>) -> Result<(), BusError> {
    let main = master.main;
    Command::bwr(register::AL_CONTROL)
        .send(main, AlStatus::INIT.0)
        .await?;
    Ok(Command::bwr(register::SYNC_ACTIVATION)
        .send(main, 0u8)
        .await?)
}

/// Resets and addresses every device and sets its clock, and leaves it in INIT.
pub async fn enumerate(master: Master<'_>) -> Result<Vec<Device<'_>>, BusError> {
    let mut devices = Vec::new();
    // ethercrab would go on to PRE-OP by the EEPROMs alone, and fail for all if one device
    // refused. So the callback that picks a device's group returns an error for the last
    // device, which ends `init` before that.
    let group = SubDeviceGroup::<MAX_DEVICES, 0>::default();
    let now = || master.ticker.now_ns();
    let ended = master
        .main
        .init::<MAX_DEVICES, _>(now, group, |group, found| {
            devices.push(device(master, devices.len(), found));
            match devices.len() < master.main.num_subdevices() {
                true => Ok(group),
                false => Err(Error::UnknownSubDevice),
            }
        });
    match ended.await {
        Err(Error::UnknownSubDevice) => Ok(devices),
        Err(error) => Err(error.into()),
        Ok(_) => Err(LinkError::Silent.into()),
    }
}

fn device<'a>(master: Master<'a>, position: usize, found: &SubDevice) -> Device<'a> {
    let identity = found.identity();
    Device {
        master,
        label: Label {
            position,
            name: found.name().replace(char::is_control, "?").trim().into(),
            ..Label::default()
        },
        address: found.configured_address(),
        alias: found.alias_address(),
        identity: Identity {
            vendor_id: identity.vendor_id,
            product_code: identity.product_id,
            revision: identity.revision,
        },
        serial_number: identity.serial,
        clock_bits: found.dc_support().any().then_some(32),
        eeprom: Description::default(),
        description: Description::default(),
        esi: None,
        settings: Default::default(),
        mailbox: None,
    }
}

/// Reads the device's EEPROM, and looks it up in the ESI files.
pub fn describe(
    steps: &mut Steps,
    device: &mut Device,
    libraries: &Libraries,
) -> Result<(), BusError> {
    const WIDE_CLOCK: u64 = 0x0008;
    let (features, eeprom) = steps.run_on("reading the EEPROMs", device, async {
        let image =
            eeprom::fetch(async |word, buffer| read_eeprom(device, word, buffer).await).await?;
        let unusable = |why| DeviceError::Description(format!("its EEPROM is unusable: {why}"));
        Ok((
            device.read(register::FEATURES, 2).await?,
            eeprom::parse(&image).map_err(unusable)?,
        ))
    })?;
    if features & WIDE_CLOCK != 0 {
        device.clock_bits = device.clock_bits.and(Some(64));
    }
    (device.description, device.eeprom) = (eeprom.clone(), eeprom);
    libraries.describe(steps, device)
}

/// Reads through the registers (ETG.1000.4, 6.4), since [`enumerate`] keeps none of the handles
/// that ethercrab's reader needs.
async fn read_eeprom(device: &Device<'_>, word: u16, buffer: &mut [u8]) -> Result<(), DeviceError> {
    const READ: u8 = 0x01;
    const READS_8_BYTES: u64 = 0x0040;
    const COMMAND_ERROR: u64 = 0x2000;
    const BUSY: u64 = 0x8000;
    /// A chip also flags an error when the EEPROM was too slow to acknowledge.
    const TRIES: u32 = 3;
    let (mut done, mut failures) = (0, 0);
    while done < buffer.len() {
        let [low, high] = word.wrapping_add(done as u16 / 2).to_le_bytes();
        device
            .write(register::EEPROM_CONTROL, &[0, READ, low, high, 0, 0])
            .await?;
        // The link slows this loop down, and ends it.
        let mut status = BUSY;
        while status & BUSY != 0 {
            status = device.read(register::EEPROM_CONTROL, 2).await?;
        }
        if status & COMMAND_ERROR != 0 {
            device.write(register::EEPROM_CONTROL, &[0, 0]).await?;
            failures += 1;
            if failures == TRIES {
                return Err(Error::Eeprom(EepromError::Decode).into());
            }
            device.master.ticker.sleep(MILLISECOND).await;
            continue;
        }
        failures = 0;
        let bytes = if status & READS_8_BYTES != 0 { 8 } else { 4 };
        let data = device
            .read(register::EEPROM_DATA, bytes)
            .await?
            .to_le_bytes();
        let taken = usize::from(bytes).min(buffer.len() - done);
        buffer[done..done + taken].copy_from_slice(&data[..taken]);
        done += taken;
    }
    Ok(())
}

/// The position of the device that `table` names by position or alias, if it names one.
pub fn named(
    devices: &[Device],
    table: String,
    position: Option<u16>,
    alias: Option<u16>,
) -> Result<Option<usize>, BusError> {
    let wanted = match (position, alias) {
        (Some(position), _) => format!("position {position}"),
        (None, Some(alias)) => format!("alias {alias}"),
        (None, None) => return Ok(None),
    };
    let is_meant = |&at: &usize| position == Some(at as u16) || alias == Some(devices[at].alias);
    match (0..devices.len()).filter(is_meant).collect::<Vec<_>>()[..] {
        [at] => Ok(Some(at)),
        ref all => Err(BusError::NotNamed {
            table,
            wanted,
            matches: all.len(),
            devices: devices.len(),
        }),
    }
}
