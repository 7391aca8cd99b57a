//! Laying the devices' process data out in logical memory: sync managers, FMMUs and watchdogs.

use ethercrab::error::Error;
use ethercrab::{Command, Reads};

use super::device::Device;
use super::pdo_choice::{Need, need};
use crate::bus::coe::objects::{Channel, LIMITS, Numbering, Role};
use crate::bus::coe::sdo::{number, optional};
use crate::bus::cyclic::image::{Field, Image};
use crate::bus::cyclic::segment::ProcessData;
use crate::bus::description::{Direction, Entry, SyncManager};
use crate::bus::device_error::DeviceError;
use crate::bus::error::BusError;
use crate::bus::transport::link::Master;
use crate::bus::transport::register;
use crate::config::DriveSettings;

/// What one sync manager carries, and from which byte of the bus's inputs or outputs.
#[derive(Clone, Debug)]
struct Buffer {
    direction: Direction,
    number: u8,
    manager: SyncManager,
    entries: Vec<Entry>,
    offset: usize,
    bytes: usize,
}

/// One device's process data.
#[derive(Clone, Debug, Default)]
pub struct Buffers(Vec<Buffer>);

impl Buffers {
    /// Reads back what the device has made of its PDOs, and appends that to `data`.
    pub async fn read(device: &Device<'_>, data: &mut ProcessData) -> Result<Self, DeviceError> {
        let mut buffers = Vec::new();
        for direction in [Direction::Outputs, Direction::Inputs] {
            let first = data.bytes(direction);
            for (number, manager) in device.sync_managers(direction.into()) {
                let entries = device.assigned_entries(number).await?;
                let bits: usize = entries.iter().map(|it| usize::from(it.bits)).sum();
                let stated = device.settings.sync_managers.get(usize::from(number));
                let has_no_pdos = device.mailbox.is_none() && device.description.pdos.is_empty();
                let bytes = match stated.and_then(|it| it.bytes) {
                    Some(bytes) => bytes.into(),
                    None if has_no_pdos => manager.default_bytes.into(),
                    None => bits.div_ceil(8),
                };
                let offset = data.bytes(direction);
                match direction {
                    Direction::Outputs => data.resting_outputs.resize(offset + bytes, 0),
                    Direction::Inputs => data.input_bytes += bytes,
                }
                buffers.push(Buffer {
                    direction,
                    number,
                    manager,
                    entries,
                    offset,
                    bytes,
                });
            }
            let takes_part = u16::from(data.bytes(direction) > first);
            match direction {
                Direction::Outputs => data.writers += takes_part,
                Direction::Inputs => data.readers += takes_part,
            }
        }
        Ok(Self(buffers))
    }

    pub fn entries(&self, direction: Direction) -> Vec<Entry> {
        let buffers = self.0.iter().filter(|it| it.direction == direction);
        buffers.flat_map(|it| it.entries.clone()).collect()
    }

    /// Looks `wanted` up. It must have the right width, and start on a byte.
    pub fn find(&self, direction: Direction, wanted: Entry) -> Result<Option<Field>, DeviceError> {
        for buffer in self.0.iter().filter(|it| it.direction == direction) {
            let Some(at) = buffer
                .entries
                .iter()
                .position(|it| it.object == wanted.object)
            else {
                continue;
            };
            let bit: usize = buffer.entries[..at]
                .iter()
                .map(|it| usize::from(it.bits))
                .sum();
            let (bits, bytes) = (
                buffer.entries[at].bits,
                usize::from(wanted.bits.div_ceil(8)),
            );
            let is_aligned = bits == 1 || bit.is_multiple_of(8);
            if bits != wanted.bits || !is_aligned || bit / 8 + bytes > buffer.bytes {
                return Err(DeviceError::Misfit { wanted, bit, bits });
            }
            return Ok(Some(Field {
                offset: buffer.offset + bit / 8,
                bytes: bytes.min(4),
                bit: (bit % 8) as u8,
            }));
        }
        Ok(None)
    }

    /// The places of an axis's values, without its sensor.
    pub fn image(&self, channel: &Channel, drive: &DriveSettings) -> Result<Image, DeviceError> {
        let mut fields = [None; Role::ALL.len()];
        for role in Role::ALL {
            let (Some(entry), direction) = (channel.entry(role), role.direction()) else {
                continue;
            };
            fields[role as usize] = match (need(role, drive), self.find(direction, entry)) {
                // A fixed PDO may hold the digital inputs though no switch is wired to them.
                (Need::Spare, _) => None,
                (Need::Required, Ok(None)) => {
                    let (object, held) = (entry.object, self.entries(direction));
                    return Err(DeviceError::NoPdo {
                        object,
                        direction,
                        held,
                        refusal: None,
                    });
                }
                (Need::Required, found) => found?,
                // A mode that cannot be sent must not be sent as 0 either.
                (_, found) if role == Role::Mode => found?,
                (_, found) => found.unwrap_or(None),
            };
        }
        Ok(Image {
            fields,
            sensor: None,
            inverts_limit_switches: drive.invert_limit_switches,
            lacks_quick_stop: channel.lacks_quick_stop(drive),
        })
    }

    /// Outputs that no axis fills in are 0, except that objects in the start-up list keep the
    /// value written, and a drive's settings keep the value that it has.
    pub async fn fill_resting(
        &self,
        device: &Device<'_>,
        numbering: Option<Numbering>,
        outputs: &mut [u8],
    ) -> Result<(), DeviceError> {
        for entry in self.entries(Direction::Outputs) {
            let mut writes = device.settings.startup_sdos.iter();
            let value = match writes.rfind(|it| it.object == entry.object && !it.complete_access) {
                Some(write) => Some(number(&write.bytes())),
                None if numbering.is_some_and(|it| it.is_setting(entry.object)) => {
                    let read = device.coe()?.read(entry.object).await;
                    // With no torque allowed, a vertical axis would fall.
                    match LIMITS.contains(&entry.object.index) {
                        true => Some(read?),
                        false => optional(read)?,
                    }
                }
                None => None,
            };
            if let (Some(value), Ok(Some(field))) = (value, self.find(Direction::Outputs, entry)) {
                field.write(outputs, value);
            }
        }
        Ok(())
    }

    /// Writes the sync managers and the FMMUs (ETG.1000.4, table 57), and arms the watchdog if
    /// `watchdog_us` is not 0. FMMUs are taken in turn, so the EEPROM need not list them.
    pub async fn write(
        &self,
        device: &Device<'_>,
        data: &ProcessData,
        watchdog_us: u32,
    ) -> Result<(), DeviceError> {
        /// A step lasts (divider + 2) × 40 ns.
        const DIVIDER_FOR_100_US: u16 = 2498;
        const TRIGGERS_WATCHDOG: u8 = 0x40;
        let mut windows: Vec<Buffer> = Vec::new();
        for buffer in &self.0 {
            let mut manager = buffer.manager;
            // Some EEPROMs leave the trigger off.
            if watchdog_us > 0 && buffer.direction == Direction::Outputs {
                manager.control |= TRIGGERS_WATCHDOG;
            }
            device
                .write_sync_manager(buffer.number, &manager, buffer.bytes as u16)
                .await?;
            let adjoins = |last: &Buffer| {
                last.direction == buffer.direction
                    && usize::from(last.manager.start) + last.bytes == usize::from(manager.start)
            };
            match windows.last_mut() {
                _ if buffer.bytes == 0 => {}
                Some(last) if adjoins(last) => last.bytes += buffer.bytes,
                _ => windows.push(buffer.clone()),
            }
        }
        if windows.len() as u64 > device.read(register::FMMU_COUNT, 1).await? {
            return Err(DeviceError::NoFmmu);
        }
        for (fmmu, window) in (0..).zip(windows) {
            let (logical, access) = match window.direction {
                Direction::Inputs => (window.offset, 1),
                Direction::Outputs => (data.input_bytes + window.offset, 2),
            };
            let registers = [
                &(logical as u32).to_le_bytes()[..],
                &(window.bytes as u16).to_le_bytes(),
                // From the first byte's bit 0 to the last one's bit 7.
                &[0, 7],
                &window.manager.start.to_le_bytes(),
                &[0, access, 1, 0, 0, 0],
            ];
            device
                .write(register::FMMUS + 16 * fmmu, &registers.concat())
                .await?;
        }
        if watchdog_us > 0 {
            device
                .write(
                    register::WATCHDOG_DIVIDER,
                    &DIVIDER_FOR_100_US.to_le_bytes(),
                )
                .await?;
            device
                .write(
                    register::WATCHDOG_TIME,
                    &(watchdog_us.div_ceil(100) as u16).to_le_bytes(),
                )
                .await?;
        }
        for write in &device.settings.startup_registers {
            let value = write.value_type.encode(write.value).to_le_bytes();
            device
                .write(write.address, &value[..write.value_type.bytes()])
                .await?;
        }
        Ok(())
    }
}

/// Whether some device in SAFE-OP takes part in LRD and LWR but not in LRW. Not all such devices
/// say so in their description.
pub async fn needs_lrd_lwr(master: Master<'_>, data: &ProcessData) -> Result<bool, BusError> {
    /// ethercrab shows a working counter only when it is not the one expected.
    fn counter<T>(result: Result<T, Error>) -> Result<u16, Error> {
        match result {
            Ok(_) => Ok(1),
            Err(Error::WorkingCounter { received, .. }) => Ok(received),
            Err(error) => Err(error),
        }
    }
    let (main, memory) = (master.main, data.at_rest());
    let both = counter(Command::lrw(0).send_receive::<()>(main, &memory[..]).await)?;
    if both == data.working_counter() {
        return Ok(false);
    }
    let read = Reads::Lrd { address: 0 }.wrap();
    let reads = counter(read.receive_slice(main, data.input_bytes as u16).await)?;
    let write = Command::lwr(data.input_bytes as u32);
    let writes = counter(
        write
            .send_receive::<()>(main, &data.resting_outputs[..])
            .await,
    )?;
    Ok(u32::from(reads) + 2 * u32::from(writes) > both.into())
}
