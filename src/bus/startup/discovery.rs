//! Finding the devices, taking them to PRE-OP, and picking the ones that the config means.

use ethercrab::{Command, SubDevice, SubDeviceGroup};

use super::eeprom;
use crate::bus::coe::objects;
use crate::bus::coe::sdo::{Dictionary, optional};
use crate::bus::cyclic::segment::MAX_PROCESS_BYTES;
use crate::bus::error::BusError;
use crate::bus::transport::link::LinkError;
use crate::bus::transport::link::Master;
use crate::bus::transport::register::{self, AlStatus};
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::{DriveSettings, MAX_DEVICES};

/// The profile number of a drive.
pub const CIA_402: u16 = 402;

pub type PreOpGroup = SubDeviceGroup<MAX_DEVICES, MAX_PROCESS_BYTES>;

/// Counts the devices, and makes sure that ethercrab can work out their wiring.
pub async fn probe(master: Master<'_>) -> Result<(), BusError> {
    const LINKS: u16 = 0x00F0;
    for position in 0..=MAX_DEVICES as u16 {
        let read = Command::aprd(position, register::DL_STATUS);
        match read.receive::<u16>(master.main).await {
            Err(_) if position == 0 => return Err(BusError::Link(LinkError::Silent)),
            Err(_) => break,
            // ethercrab would panic.
            Ok(status) if status & LINKS == 0 => {
                return Err(BusError::NoLink(position));
            }
            Ok(_) => {}
        }
    }
    Ok(())
}

/// A master that was killed may have left a drive braking, and a reset could let it coast.
pub async fn await_rest(master: Master<'_>, drive: &DriveSettings) -> Result<(), BusError> {
    const SAFE_OP_OR_OP: u16 = 0x000C;
    // A broadcast read gives the bits that any device has set.
    let read = Command::brd(register::AL_STATUS).ignore_wkc();
    if read.receive::<u16>(master.main).await? & SAFE_OP_OR_OP != 0 {
        master
            .ticker
            .sleep(u64::from(drive.quick_stop_ms) * MILLISECOND)
            .await;
    }
    Ok(())
}

/// Resets every device and takes it to PRE-OP.
pub async fn initialise(master: Master<'_>) -> Result<PreOpGroup, BusError> {
    let group: PreOpGroup = master
        .main
        .init_single_group(|| master.ticker.now_ns())
        .await?;
    match group.is_empty() {
        true => Err(BusError::Link(LinkError::Silent)),
        false => Ok(group),
    }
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

pub fn dictionary<'a>(
    master: Master<'a>,
    group: &'a PreOpGroup,
    position: usize,
) -> Result<Dictionary<'a, &'a SubDevice>, BusError> {
    Ok(Dictionary {
        device: group.subdevice(master.main, position)?,
        ticker: master.ticker,
    })
}

/// The number of the device profile, if the device has an object dictionary that gives one.
pub async fn profile(
    master: Master<'_>,
    dictionary: &Dictionary<'_, &SubDevice>,
) -> Result<Option<u16>, BusError> {
    if !eeprom::has_coe(master.main, &dictionary.device).await? {
        return Ok(None);
    }
    let device_type = optional(dictionary.read::<u32>(objects::DEVICE_TYPE).await)?;
    Ok(device_type.map(|device_type| device_type as u16))
}

/// The position of the device that `table` names by position or alias, if it names one.
pub fn named(
    master: Master<'_>,
    group: &PreOpGroup,
    table: &'static str,
    position: Option<u16>,
    alias: Option<u16>,
) -> Result<Option<usize>, BusError> {
    let wanted = match (position, alias) {
        (Some(position), _) => format!("position {position}"),
        (None, Some(alias)) => format!("alias {alias}"),
        (None, None) => return Ok(None),
    };
    let devices = group.iter(master.main).enumerate();
    let matching = devices.filter(|(at, device)| {
        position == Some(*at as u16) || alias == Some(device.alias_address())
    });
    match matching.map(|(at, _)| at).collect::<Vec<_>>()[..] {
        [at] => Ok(Some(at)),
        ref all => Err(BusError::NotNamed {
            table,
            wanted,
            matches: all.len(),
            devices: group.len(),
        }),
    }
}

/// The position of the drive, once its identity has been checked.
pub async fn find_drive(
    master: Master<'_>,
    group: &PreOpGroup,
    drive: &DriveSettings,
) -> Result<usize, BusError> {
    let position = match named(master, group, "drive", drive.position, drive.alias)? {
        Some(position) => position,
        None => only_drive(master, group).await?,
    };
    let device = group.subdevice(master.main, position)?;
    let complain = |text: String| {
        let name = device.name();
        Err(BusError::WrongDevice {
            position,
            name: name.into(),
            text,
        })
    };
    let identity = device.identity();
    for (key, expected, actual) in [
        ("vendor_id", drive.vendor_id, identity.vendor_id),
        ("product_code", drive.product_code, identity.product_id),
        ("revision", drive.revision, identity.revision),
        ("serial_number", drive.serial_number, identity.serial),
    ] {
        if let Some(expected) = expected.filter(|&expected| expected != actual) {
            return complain(format!(
                "reports {actual:#010X} where drive.{key} is {expected:#010X}"
            ));
        }
    }
    if !eeprom::has_coe(master.main, &device).await? {
        return complain("has no CoE mailbox, so it is no CiA 402 drive".into());
    }
    if !device.dc_support().any() {
        return complain("has no distributed clock, which cyclic positions need".into());
    }
    Ok(position)
}

async fn only_drive(master: Master<'_>, group: &PreOpGroup) -> Result<usize, BusError> {
    let mut drives = Vec::new();
    for position in 0..group.len() {
        if profile(master, &dictionary(master, group, position)?).await? == Some(CIA_402) {
            drives.push(position);
        }
    }
    match drives[..] {
        [position] => Ok(position),
        _ => Err(BusError::NotOneDrive {
            drives: drives.len(),
            devices: group.len(),
        }),
    }
}
