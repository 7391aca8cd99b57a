//! Setting up a device's PDOs in PRE-OP.

use super::device::Device;
use super::pdo_choice::{
    Attempt, CAN_PDO_BYTES, Need, PdoKeys, PdoRequest, Pdos, Wanted, is_unmappable, need,
};
use super::remap::Remapping;
use crate::bus::coe::objects::{Channel, Numbering, Role};
use crate::bus::coe::sdo::{SdoError, optional};
use crate::bus::description::{Direction, Entry, Pdo};
use crate::bus::device_error::DeviceError;
use crate::config::{DriveSettings, PdoMode};

pub const DIRECTIONS: [Direction; 2] = [Direction::Outputs, Direction::Inputs];

/// One axis, as far as its PDOs go.
#[derive(Clone, Debug)]
pub struct AxisPdos {
    pub channel: Channel,
    /// Its `[drive]` table, into which the choices are written.
    pub drive: DriveSettings,
    /// The sensors that are read through it.
    pub sensors: Vec<Entry>,
}

impl Device<'_> {
    /// Reads the PDOs that the description or the config names, and looks for others if only the
    /// EEPROM describes the device.
    pub async fn find_pdos(
        &self,
        direction: Direction,
        listed: &[u16],
        numbering: Numbering,
    ) -> Result<Pdos, DeviceError> {
        let (mailbox, managers) = (self.coe()?, self.sync_managers(direction.into()));
        let &(sync_manager, _) = managers
            .first()
            .ok_or(DeviceError::NoSyncManager(direction))?;
        let mut all = self.description.pdos.clone();
        all.retain(|pdo| pdo.direction == direction);
        let assigned = self.assigned_pdos(sync_manager).await?;
        let first = if direction == Direction::Outputs {
            0x1600
        } else {
            0x1A00
        };
        let usual = (0..8).chain(0x100..0x108).chain((0x10..0x80).step_by(0x10));
        let usual = usual.filter(|_| !self.label.has_esi).map(|it| first + it);
        let mut indices: Vec<u16> = usual.chain(all.iter().map(|pdo| pdo.index)).collect();
        indices.extend(assigned.iter().chain(listed));
        indices.sort_unstable();
        indices.dedup();
        let mut pdos = Vec::new();
        for index in indices {
            let known = all.iter().find(|pdo| pdo.index == index).cloned();
            let entries = match &known {
                Some(pdo) if pdo.fixed && !pdo.entries.is_empty() && !assigned.contains(&index) => {
                    None
                }
                _ => optional(mailbox.pdo_entries(index).await)?,
            };
            pdos.extend(match entries {
                Some(entries) => Some(Pdo {
                    entries,
                    ..known.unwrap_or(Pdo::new(index, direction))
                }),
                None => known,
            });
        }
        let mut elsewhere = Vec::new();
        for &(number, _) in &managers[1..] {
            let taken = self.assigned_pdos(number).await?;
            pdos.retain(|pdo| !taken.contains(&pdo.index));
            elsewhere.extend(self.assigned_entries(number).await?);
        }
        let coe = self.description.mailbox.coe.unwrap_or_default();
        Ok(Pdos {
            direction,
            sync_manager,
            all: pdos,
            assigned,
            elsewhere,
            coe,
            numbering,
        })
    }

    /// What the device says, or else its description.
    async fn assigned_pdos(&self, sync_manager: u8) -> Result<Vec<u16>, SdoError> {
        if let Some(mailbox) = &self.mailbox
            && let Some(pdos) = optional(mailbox.assigned_pdos(sync_manager).await)?
        {
            return Ok(pdos);
        }
        let pdos = self.description.pdos.iter();
        let assigned = pdos.filter(|pdo| pdo.sync_manager == Some(sync_manager));
        Ok(assigned.map(|pdo| pdo.index).collect())
    }

    /// Everything that a sync manager carries now, in order.
    pub async fn assigned_entries(&self, sync_manager: u8) -> Result<Vec<Entry>, SdoError> {
        let mut entries = Vec::new();
        for pdo in self.assigned_pdos(sync_manager).await? {
            let read = match &self.mailbox {
                Some(mailbox) => optional(mailbox.pdo_entries(pdo).await)?,
                None => None,
            };
            let described = self.description.pdo(pdo).map(|it| it.entries.clone());
            entries.extend(read.or(described).unwrap_or_default());
        }
        Ok(entries)
    }

    /// Sets up both directions for the axes of a drive, and writes the choices into their
    /// tables. `remappings` gets what [`Remapping::restore`] needs, also if this fails.
    pub async fn arrange_pdos(
        &self,
        axes: &mut [AxisPdos],
        remappings: &mut Vec<Remapping>,
    ) -> Result<(), DeviceError> {
        let keys = PdoKeys {
            mode: axes.iter().find_map(|it| it.drive.pdos),
            max_bytes: axes.iter().filter_map(|it| it.drive.max_pdo_bytes).min(),
        };
        if axes
            .iter()
            .any(|it| it.drive.pdos.is_some_and(|it| Some(it) != keys.mode))
        {
            return Err(DeviceError::Conflict("pdos"));
        }
        let stated_pads = axes.iter().find_map(|it| it.drive.pad_pdos);
        let (mut mode, mut limits, mut pads) =
            (keys.mode.unwrap_or(PdoMode::Fixed), Vec::new(), true);
        for direction in DIRECTIONS {
            let mut requests = Vec::new();
            for axis in axes.iter_mut() {
                requests.push(self.request(axis, direction).await?);
            }
            let listed: Vec<u16> = requests.iter().flat_map(|it| it.listed.clone()).collect();
            let pdos = self
                .find_pdos(direction, &listed, axes[0].channel.numbering)
                .await?;
            let is_padded = stated_pads.unwrap_or(pdos.are_even());
            let now = Remapping::new(pdos, is_padded);
            let arranged = now.arrange(self.coe()?, &requests, keys).await;
            remappings.push(now);
            let (attempt, lists) = arranged?;
            if let Attempt::Map(limit) = attempt {
                (mode, pads) = (PdoMode::Map, pads && is_padded);
                let is_small = |it: &PdoRequest| it.bits() <= 8 * usize::from(CAN_PDO_BYTES);
                limits.extend((limit.is_some() || !requests.iter().all(is_small)).then_some(limit));
            }
            for (axis, list) in axes.iter_mut().zip(lists) {
                *listed_pdos(&mut axis.drive, direction) = list;
            }
        }
        // The keys hold for both directions, so they are set only where they suit both.
        for drive in axes.iter_mut().map(|it| &mut it.drive) {
            (drive.pdos, drive.max_pdo_bytes) =
                (Some(mode), limits.iter().copied().min().flatten());
            drive.pad_pdos = stated_pads.or((pads && mode == PdoMode::Map).then_some(true));
        }
        Ok(())
    }

    /// An optional object is wanted only if the drive answers for it: some take any mapping, and
    /// then refuse SAFE-OP.
    async fn request(
        &self,
        axis: &mut AxisPdos,
        direction: Direction,
    ) -> Result<PdoRequest, DeviceError> {
        let mut wanted = Vec::new();
        for role in Role::ALL
            .into_iter()
            .filter(|it| it.direction() == direction)
        {
            let need = need(role, &axis.drive);
            let entry = match axis.channel.entry(role) {
                Some(entry) => entry,
                None if need == Need::Required => return Err(DeviceError::NoObject(role.key())),
                None => continue,
            };
            if matches!(need, Need::Preferred | Need::Optional) {
                if axis.drive.unmapped_objects.contains(&entry.object)
                    || !self.answers_for(entry).await?
                {
                    continue;
                } else if is_unmappable(&self.description, &axis.channel, entry, direction) {
                    axis.drive.unmapped_objects.push(entry.object);
                    continue;
                }
            }
            wanted.push(Wanted { entry, need });
        }
        for &entry in axis
            .sensors
            .iter()
            .filter(|_| direction == Direction::Inputs)
        {
            wanted.retain(|it| it.entry != entry);
            wanted.push(Wanted {
                entry,
                need: Need::Required,
            });
        }
        wanted.sort_by_key(|it| (it.need, u8::MAX - it.entry.bits));
        Ok(PdoRequest {
            channel: axis.channel.number,
            listed: listed_pdos(&mut axis.drive, direction).clone(),
            wanted,
        })
    }

    /// The PDOs for a device that carries no axis: those that the config lists, or else
    /// its ESI file's defaults, and one for each of `sensors` that these lack. A list is
    /// empty where the device has those already.
    pub async fn choose_pdos(&self, sensors: &[Entry]) -> Result<[Vec<u16>; 2], DeviceError> {
        let mut lists = [self.settings.rx_pdos.clone(), self.settings.tx_pdos.clone()];
        for (direction, list) in DIRECTIONS.into_iter().zip(&mut lists) {
            let manager = self.sync_managers(direction.into()).first().map(|it| it.0);
            let may_assign = self.description.mailbox.coe.is_some_and(|it| it.pdo_assign);
            if let Some(manager) = manager.filter(|_| list.is_empty() && may_assign) {
                let (described, present) =
                    (&self.description.pdos, self.assigned_pdos(manager).await?);
                let defaults = described
                    .iter()
                    .filter(|it| it.sync_manager == Some(manager));
                // The modules of a coupler are whatever is plugged in, and not the file's defaults.
                *list = match self.label.has_esi && self.description.slots.is_empty() {
                    true => defaults.map(|it| it.index).collect(),
                    false => present.clone(),
                };
                for sensor in sensors {
                    let holders = described
                        .iter()
                        .filter(|it| it.direction == direction && it.entries.contains(sensor));
                    if !holders.clone().any(|it| list.contains(&it.index)) {
                        let is_excluded = |pdo: &Pdo| {
                            described
                                .iter()
                                .any(|it| list.contains(&it.index) && it.conflicts_with(pdo))
                        };
                        let added = holders.clone().find(|it| !is_excluded(it));
                        list.extend(added.map(|it| it.index));
                    }
                }
                if *list == present {
                    list.clear();
                }
            }
        }
        Ok(lists)
    }

    /// Assigns the output and the input PDOs, unless a list is empty.
    pub async fn assign_pdos(&self, lists: &[Vec<u16>; 2]) -> Result<(), DeviceError> {
        for (direction, list) in DIRECTIONS
            .into_iter()
            .zip(lists)
            .filter(|it| !it.1.is_empty())
        {
            let manager = self.sync_managers(direction.into()).first().map(|it| it.0);
            let manager = manager.ok_or(DeviceError::NoSyncManager(direction))?;
            self.coe()?.assign(manager, list).await?;
        }
        Ok(())
    }
}

fn listed_pdos(drive: &mut DriveSettings, direction: Direction) -> &mut Vec<u16> {
    match direction {
        Direction::Outputs => &mut drive.rx_pdos,
        Direction::Inputs => &mut drive.tx_pdos,
    }
}
