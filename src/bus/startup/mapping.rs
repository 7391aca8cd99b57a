//! Setting up a device's PDOs in PRE-OP, and putting them back if that leads nowhere.

use std::cell::RefCell;

use super::device::Device;
use super::pdo_choice::{Attempt, Method, Need, Pdos, Request, Wanted, is_unmappable, need};
use crate::bus::coe::mailbox::Mailbox;
use crate::bus::coe::objects::{Channel, Layout, Role};
use crate::bus::coe::pdo::assignment;
use crate::bus::coe::sdo::{Abort, SdoError, optional};
use crate::bus::description::{Direction, Entry, Pdo};
use crate::bus::device_error::DeviceError;
use crate::config::{DriveSettings, Object, PdoMode};

pub const DIRECTIONS: [Direction; 2] = [Direction::Outputs, Direction::Inputs];
/// A gap of one byte.
const PADDING: Entry = Entry::from_word(8);

/// One axis, as far as its PDOs go.
#[derive(Clone, Debug)]
pub struct AxisPdos {
    pub channel: Channel,
    /// Its `[drive]` table, into which the choices are written.
    pub drive: DriveSettings,
    /// The sensors that are read through it.
    pub sensors: Vec<Entry>,
}

/// The PDOs of one direction as they were found, and those that have been written since.
pub struct Found {
    pub pdos: Pdos,
    written: RefCell<Vec<u16>>,
}

impl Device<'_> {
    /// Reads the PDOs that the description or the config names, and looks for others if only the
    /// EEPROM describes the device.
    pub async fn find_pdos(
        &self,
        direction: Direction,
        listed: &[u16],
        layout: Layout,
    ) -> Result<Found, DeviceError> {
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
            elsewhere.extend(self.layout(number).await?);
        }
        let coe = self.description.mailbox.coe.unwrap_or_default();
        Ok(Found {
            pdos: Pdos {
                direction,
                sync_manager,
                all: pdos,
                assigned,
                elsewhere,
                coe,
                layout,
            },
            written: RefCell::default(),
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
    pub async fn layout(&self, sync_manager: u8) -> Result<Vec<Entry>, SdoError> {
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
    /// tables. `found` gets what [`Found::restore`] needs, also if this fails.
    pub async fn arrange_pdos(
        &self,
        axes: &mut [AxisPdos],
        found: &mut Vec<Found>,
    ) -> Result<(), DeviceError> {
        let method = Method {
            mode: axes.iter().find_map(|it| it.drive.pdos),
            max_bytes: axes.iter().filter_map(|it| it.drive.max_pdo_bytes).min(),
        };
        if axes
            .iter()
            .any(|it| it.drive.pdos.is_some_and(|it| Some(it) != method.mode))
        {
            return Err(DeviceError::Conflict("pdos"));
        }
        let (mut mode, mut max_bytes) = (method.mode.unwrap_or(PdoMode::Fixed), None);
        for direction in DIRECTIONS {
            let mut requests = Vec::new();
            for axis in axes.iter_mut() {
                requests.push(self.request(axis, direction).await?);
            }
            let listed: Vec<u16> = requests.iter().flat_map(|it| it.listed.clone()).collect();
            found.push(
                self.find_pdos(direction, &listed, axes[0].channel.layout)
                    .await?,
            );
            let (attempt, lists) = found[found.len() - 1]
                .arrange(self.coe()?, &requests, method)
                .await?;
            if let Attempt::Map(limit) = attempt {
                (mode, max_bytes) = (PdoMode::Map, max_bytes.or(limit));
            }
            for (axis, list) in axes.iter_mut().zip(lists) {
                *listed_pdos(&mut axis.drive, direction) = list;
            }
        }
        for axis in axes {
            (axis.drive.pdos, axis.drive.max_pdo_bytes) = (Some(mode), max_bytes);
        }
        Ok(())
    }

    /// An optional object is wanted only if the drive answers for it: some take any mapping, and
    /// then refuse SAFE-OP.
    async fn request(
        &self,
        axis: &mut AxisPdos,
        direction: Direction,
    ) -> Result<Request, DeviceError> {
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
            if matches!(need, Need::Valuable | Need::Optional) {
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
        Ok(Request {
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

impl Found {
    /// Goes through the attempts until the drive takes one, and returns it with each axis's PDOs.
    async fn arrange(
        &self,
        mailbox: &Mailbox<'_>,
        requests: &[Request],
        method: Method,
    ) -> Result<(Attempt, Vec<Vec<u16>>), DeviceError> {
        let pdos = &self.pdos;
        let mut first_error = None;
        for attempt in pdos.attempts(requests, method) {
            let tried = match &attempt {
                Attempt::Map(max_bytes) => self.map(mailbox, requests, *max_bytes).await,
                Attempt::Assign(lists) => self
                    .assign(mailbox, &lists.concat())
                    .await
                    .map(|()| lists.clone()),
            };
            match tried {
                // Listed PDOs that cannot be written have been taken as they are.
                Ok(lists) if self.written.borrow().is_empty() => {
                    return Ok((Attempt::Assign(lists.clone()), lists));
                }
                Ok(lists) => return Ok((attempt, lists)),
                Err(DeviceError::Sdo(error)) if error.abort().is_none() => return Err(error.into()),
                Err(error) => first_error = first_error.or(Some(error)),
            }
            self.restore(mailbox).await?;
        }
        let listed: Vec<u16> = requests.iter().flat_map(|it| it.listed.clone()).collect();
        let shown = if listed.is_empty() {
            &pdos.assigned
        } else {
            &listed
        };
        let missing = |object, refusal| DeviceError::NoPdo {
            object,
            direction: pdos.direction,
            held: pdos.entries(shown),
            refusal,
        };
        Err(match (first_error, pdos.lack(shown, requests)) {
            (Some(DeviceError::Sdo(error)), Some(entry)) => missing(entry.object, Some(error)),
            (None, Some(entry)) => missing(entry.object, None),
            (error, _) => error.unwrap_or(DeviceError::NoSyncManager(pdos.direction)),
        })
    }

    async fn assign(&self, mailbox: &Mailbox<'_>, list: &[u16]) -> Result<(), DeviceError> {
        match mailbox.assign(self.pdos.sync_manager, list).await {
            // A device with one set of PDOs need not have the object that lists them.
            Err(error)
                if error.abort().is_some() && list == self.pdos.assigned && !error.is_write =>
            {
                Ok(())
            }
            assigned => Ok(assigned?),
        }
    }

    /// Puts back what was found, as far as the drive takes it, so that the next attempt or another
    /// config starts from the drive's own PDOs.
    pub async fn restore(&self, mailbox: &Mailbox<'_>) -> Result<(), SdoError> {
        let pdos = &self.pdos;
        for index in self.written.take() {
            optional(mailbox.set_length(assignment(pdos.sync_manager), 0).await)?;
            let entries = pdos.get(index).into_iter().flat_map(|it| &it.entries);
            let words: Vec<_> = entries.map(|entry| entry.word()).collect();
            optional(mailbox.write_list(index, &words, 4).await)?;
        }
        optional(mailbox.assign(pdos.sync_manager, &pdos.assigned).await).map(drop)
    }

    /// Fills PDOs with what each axis wants, and assigns those that were needed. What is not
    /// required is left out if the drive refuses it or has no room.
    async fn map(
        &self,
        mailbox: &Mailbox<'_>,
        requests: &[Request],
        max_bytes: Option<u8>,
    ) -> Result<Vec<Vec<u16>>, DeviceError> {
        let pdos = &self.pdos;
        let cleared = mailbox.set_length(assignment(pdos.sync_manager), 0).await;
        let can_assign = optional(cleared)?.is_some();
        let mut lists: Vec<Vec<u16>> = Vec::new();
        for request in requests {
            let mut refusal = None;
            // PDOs that are assigned in any case: as they are if they cannot be written.
            let mut list = match (request.listed.is_empty(), can_assign) {
                (false, _) => request.listed.clone(),
                (true, _) if !lists.is_empty() => Vec::new(),
                (true, true) => pdos.kept(requests),
                (true, false) => pdos.assigned.clone(),
            };
            let (mut open, mut held) = (Vec::new(), pdos.entries(&[]));
            for &pdo in &list {
                let is_closed =
                    pdos.get(pdo).is_some_and(|it| it.fixed) || pdos.is_foreign(pdo, requests);
                match !is_closed && self.clear(mailbox, pdo, &mut refusal).await? {
                    true => open.push(pdo),
                    false => held.extend(pdos.entries(&[pdo])),
                }
            }
            let mut left = request.wanted.clone();
            left.retain(|it| it.need < Need::Spare && !held.contains(&it.entry));
            for &pdo in &open {
                let is_empty = self
                    .fill(mailbox, pdo, max_bytes, &mut left, &mut refusal)
                    .await?
                    == 0;
                if is_empty && can_assign && !pdos.get(pdo).is_some_and(|it| it.mandatory) {
                    list.retain(|&it| it != pdo);
                }
            }
            let further = pdos.writable(request).into_iter();
            for pdo in further.filter(|_| request.listed.is_empty() && can_assign) {
                let taken = [&lists.concat()[..], &list].concat();
                if !left.is_empty()
                    && !pdos.conflicts(&taken, pdo)
                    && self.clear(mailbox, pdo, &mut refusal).await?
                    && self
                        .fill(mailbox, pdo, max_bytes, &mut left, &mut refusal)
                        .await?
                        > 0
                {
                    list.push(pdo);
                }
            }
            if let Some(wanted) = left.iter().find(|it| it.need == Need::Required) {
                let (object, direction) = (wanted.entry.object, pdos.direction);
                return Err(match refusal {
                    None if !self.written.borrow().is_empty() => {
                        DeviceError::NoRoom(object, direction)
                    }
                    _ => DeviceError::NoPdo {
                        object,
                        direction,
                        held: pdos.entries(&pdos.assigned),
                        refusal,
                    },
                });
            }
            lists.push(list);
        }
        self.assign(mailbox, &lists.concat()).await?;
        Ok(lists)
    }

    /// Empties a PDO, and says whether the drive allowed it.
    async fn clear(
        &self,
        mailbox: &Mailbox<'_>,
        pdo: u16,
        refusal: &mut Option<SdoError>,
    ) -> Result<bool, SdoError> {
        let is_cleared = noting(mailbox.set_length(pdo, 0).await, refusal)?;
        self.written.borrow_mut().extend(is_cleared.then_some(pdo));
        Ok(is_cleared)
    }

    /// Moves as much of `left` into an empty PDO as it takes, and returns the number of objects.
    async fn fill(
        &self,
        mailbox: &Mailbox<'_>,
        pdo: u16,
        max_bytes: Option<u8>,
        left: &mut Vec<Wanted>,
        refusal: &mut Option<SdoError>,
    ) -> Result<usize, SdoError> {
        let most_bits = max_bytes.map_or(usize::MAX, |bytes| 8 * usize::from(bytes));
        let bits = |taken: &[Wanted]| {
            taken
                .iter()
                .map(|it| usize::from(it.entry.bits))
                .sum::<usize>()
        };
        let put = |at: usize, entry: Entry| {
            mailbox.write(Object::new(pdo, at as u8 + 1), entry.word(), 4)
        };
        let mut taken = Vec::new();
        for wanted in std::mem::take(left) {
            let fits = bits(&taken) + usize::from(wanted.entry.bits) <= most_bits;
            let mut error = None;
            if fits && noting(put(taken.len(), wanted.entry).await, &mut error)? {
                taken.push(wanted);
            } else if matches!(
                error.and_then(|it| it.abort()),
                None | Some(Abort::PDO_TOO_LONG | Abort::NO_SUBINDEX)
            ) {
                left.push(wanted);
            } else if wanted.need == Need::Required {
                left.push(wanted);
                *refusal = error;
            }
        }
        // A drive may judge the contents only now, so the least needed object goes until they pass.
        while !taken.is_empty() {
            let pads: &[bool] = match (bits(&taken).is_multiple_of(16), self.pdos.are_even()) {
                (true, _) => &[false],
                (false, true) => &[true, false],
                (false, false) => &[false, true],
            };
            for &pads in pads {
                let is_ready = !pads || optional(put(taken.len(), PADDING).await)?.is_some();
                if is_ready
                    && noting(
                        mailbox
                            .set_length(pdo, taken.len() + usize::from(pads))
                            .await,
                        refusal,
                    )?
                {
                    return Ok(taken.len());
                }
            }
            left.splice(..0, taken.pop());
        }
        Ok(0)
    }
}

/// Whether a write was taken. The first refusal is noted.
fn noting(written: Result<(), SdoError>, refusal: &mut Option<SdoError>) -> Result<bool, SdoError> {
    *refusal = refusal.or(written.err());
    Ok(optional(written)?.is_some())
}
