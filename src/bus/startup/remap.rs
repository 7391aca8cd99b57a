//! Tries the ways to set up one direction's PDOs on the drive, and undoes those that it refuses.

use std::cell::RefCell;

use super::pdo_choice::{Attempt, Need, PdoKeys, PdoRequest, Pdos, Wanted};
use crate::bus::coe::mailbox::Mailbox;
use crate::bus::coe::pdo::assignment;
use crate::bus::coe::sdo::{Abort, SdoError, optional};
use crate::bus::description::Entry;
use crate::bus::device_error::DeviceError;
use crate::config::Object;

/// A gap of one byte.
const PADDING: Entry = Entry::from_word(8);

/// The PDOs of one direction as they were found, and those that have been written since.
pub struct Remapping {
    pdos: Pdos,
    /// Whether a mapped PDO should have an even length.
    pads: bool,
    written: RefCell<Vec<u16>>,
}

impl Remapping {
    pub fn new(pdos: Pdos, pads: bool) -> Self {
        Self {
            pdos,
            pads,
            written: RefCell::default(),
        }
    }

    /// Goes through the attempts until the drive takes one, and returns it with each axis's PDOs.
    pub async fn arrange(
        &self,
        mailbox: &Mailbox<'_>,
        requests: &[PdoRequest],
        keys: PdoKeys,
    ) -> Result<(Attempt, Vec<Vec<u16>>), DeviceError> {
        let pdos = &self.pdos;
        let mut first_error = None;
        for attempt in pdos.attempts(requests, keys) {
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
        requests: &[PdoRequest],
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
        let is_cleared = was_taken(mailbox.set_length(pdo, 0).await, refusal)?;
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
            if fits && was_taken(put(taken.len(), wanted.entry).await, &mut error)? {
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
            let pads: &[bool] = match (bits(&taken).is_multiple_of(16), self.pads) {
                (true, _) => &[false],
                (false, true) => &[true, false],
                (false, false) => &[false, true],
            };
            for &pads in pads {
                let is_ready = !pads || optional(put(taken.len(), PADDING).await)?.is_some();
                if is_ready
                    && was_taken(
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
fn was_taken(
    written: Result<(), SdoError>,
    refusal: &mut Option<SdoError>,
) -> Result<bool, SdoError> {
    *refusal = refusal.or(written.err());
    Ok(optional(written)?.is_some())
}
