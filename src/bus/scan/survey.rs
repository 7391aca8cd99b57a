//! A list of what is on the bus. It takes the devices to PRE-OP and writes no object.

use ethercrab::{Command, SubDevice};
use serde::Serialize;

use crate::bus::coe::pdo::{Direction, Pdo};
use crate::bus::coe::sdo::{Dictionary, optional};
use crate::bus::error::{self, BusError, guarded};
use crate::bus::startup::discovery::{self, PreOpGroup};
use crate::bus::startup::eeprom;
use crate::bus::transport::link::{Master, with_link};
use crate::bus::transport::register;
use crate::bus::transport::wire::Wire;

/// One device on the bus.
#[derive(Clone, Debug, Serialize)]
pub struct Device {
    pub position: usize,
    /// 0 if it has none.
    pub alias: u16,
    pub name: String,
    pub vendor_id: u32,
    pub product_code: u32,
    pub revision: u32,
    pub serial_number: u32,
    /// The width of its distributed clock, if it has one.
    pub clock_bits: Option<u8>,
    /// The number of its device profile: 402 for a drive.
    pub profile: Option<u16>,
    /// Whether its EEPROM says that the contents of PDOs may be written.
    pub can_map_pdos: bool,
    pub pdos: Vec<Pdo>,
}

impl Device {
    pub fn is_drive(&self) -> bool {
        self.profile == Some(discovery::CIA_402)
    }
}

/// Lists the devices, and leaves them in INIT.
pub fn scan(wire: &mut dyn Wire) -> Result<Vec<Device>, String> {
    let devices = guarded(|| {
        with_link(wire, |link, master| {
            let mut patiently = |_| true;
            let devices = link.run(&mut patiently, survey(master));
            if devices.as_ref().is_err_and(BusError::is_unreachable) {
                return devices;
            }
            let complaints = link.run(&mut patiently, error::complaints(master.main))?;
            link.run(&mut patiently, discovery::release(master))?;
            devices.map_err(|problem| problem.with(&complaints))
        })
    });
    devices.map_err(|problem| problem.to_string())
}

async fn survey(master: Master<'_>) -> Result<Vec<Device>, BusError> {
    discovery::probe(master).await?;
    let group = discovery::initialise(master).await;
    let group = group.map_err(|problem| problem.during("going to PRE-OP"))?;
    let mut devices = Vec::new();
    for position in 0..group.len() {
        let step = format!("reading device {position}");
        let device = describe(master, &group, position).await;
        devices.push(device.map_err(|problem| problem.during(&step))?);
    }
    Ok(devices)
}

async fn describe(
    master: Master<'_>,
    group: &PreOpGroup,
    position: usize,
) -> Result<Device, BusError> {
    const WIDE_CLOCK: u16 = 0x0008;
    let dictionary = discovery::dictionary(master, group, position)?;
    let device = &dictionary.device;
    let features = Command::fprd(device.configured_address(), register::FEATURES);
    let has_wide_clock = features.receive::<u16>(master.main).await? & WIDE_CLOCK != 0;
    let mut catalogue = eeprom::catalogue(master.main, device).await?;
    if eeprom::has_coe(master.main, device).await? {
        for direction in [Direction::Outputs, Direction::Inputs] {
            refresh(&dictionary, direction, &mut catalogue.pdos).await?;
        }
    }
    catalogue.pdos.sort_by_key(|pdo| pdo.index);
    let identity = device.identity();
    Ok(Device {
        position,
        alias: device.alias_address(),
        name: device.name().replace(char::is_control, "?"),
        vendor_id: identity.vendor_id,
        product_code: identity.product_id,
        revision: identity.revision,
        serial_number: identity.serial,
        clock_bits: (device.dc_support().any()).then_some(if has_wide_clock { 64 } else { 32 }),
        profile: discovery::profile(master, &dictionary).await?,
        can_map_pdos: catalogue.can_map,
        pdos: catalogue.pdos,
    })
}

/// The EEPROM holds the factory's PDOs, if any. The object dictionary holds today's.
async fn refresh(
    dictionary: &Dictionary<'_, &SubDevice>,
    direction: Direction,
    pdos: &mut Vec<Pdo>,
) -> Result<(), BusError> {
    /// Drives number the PDOs that their EEPROM leaves out from the first one on.
    const UNLISTED: u16 = 8;
    let Some(assigned) = optional(dictionary.assigned_pdos(direction).await)? else {
        return Ok(());
    };
    let listed = pdos.iter().filter(|pdo| pdo.direction == direction);
    let mut indices: Vec<u16> = listed.map(|pdo| pdo.index).collect();
    indices.extend(&assigned);
    indices.extend(direction.first_pdo()..direction.first_pdo() + UNLISTED);
    indices.sort_unstable();
    indices.dedup();
    for index in indices {
        let entries = optional(dictionary.pdo_entries(index).await)?;
        let at = pdos.iter().position(|pdo| pdo.index == index);
        let factory = at.map(|at| pdos.remove(at));
        let fixed = factory.as_ref().is_some_and(|pdo| pdo.fixed);
        if let Some(entries) = entries.or(factory.map(|pdo| pdo.entries)) {
            pdos.push(Pdo {
                index,
                direction,
                assigned: assigned.contains(&index),
                fixed,
                entries,
            });
        }
    }
    Ok(())
}
