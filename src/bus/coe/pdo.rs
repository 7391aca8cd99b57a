//! The objects that list a sync manager's PDOs and a PDO's contents (ETG.1000.6, table 67).

use super::mailbox::Mailbox;
use super::sdo::SdoError;
use crate::bus::description::Entry;
use crate::config::Object;

/// The object that lists the PDOs of a sync manager.
pub fn assignment(sync_manager: u8) -> u16 {
    0x1C10 + u16::from(sync_manager)
}

impl Mailbox<'_> {
    pub async fn assigned_pdos(&self, sync_manager: u8) -> Result<Vec<u16>, SdoError> {
        let pdos = self.read_list(assignment(sync_manager)).await?.into_iter();
        Ok(pdos.map(|pdo| pdo as u16).filter(|&pdo| pdo != 0).collect())
    }

    pub async fn pdo_entries(&self, pdo: u16) -> Result<Vec<Entry>, SdoError> {
        let words = self.read_list(pdo).await?;
        Ok(words.into_iter().map(Entry::from_word).collect())
    }

    /// Assigns `pdos`. An assignment that is right already is not written: it may be read-only.
    pub async fn assign(&self, sync_manager: u8, pdos: &[u16]) -> Result<(), SdoError> {
        if self.assigned_pdos(sync_manager).await? == pdos {
            return Ok(());
        }
        let values: Vec<_> = pdos.iter().map(|&pdo| pdo.into()).collect();
        self.write_list(assignment(sync_manager), &values, 2).await
    }

    /// A list's entries can be written only while its length is 0.
    pub async fn write_list(
        &self,
        list: u16,
        values: &[u32],
        bytes: usize,
    ) -> Result<(), SdoError> {
        self.set_length(list, 0).await?;
        for (n, &value) in (1..=u8::MAX).zip(values) {
            let entry = Object::new(list, n);
            // Some devices let only the length be written.
            if let Err(error) = self.write(entry, value, bytes).await
                && (error.abort().is_none() || self.read(entry).await.ok() != Some(value))
            {
                return Err(error);
            }
        }
        self.set_length(list, values.len()).await
    }

    pub async fn set_length(&self, list: u16, length: usize) -> Result<(), SdoError> {
        self.write(Object::new(list, 0), length as u32, 1).await
    }

    async fn read_list(&self, list: u16) -> Result<Vec<u32>, SdoError> {
        let mut values = Vec::new();
        for n in 1..=self.read(Object::new(list, 0)).await? as u8 {
            values.push(self.read(Object::new(list, n)).await?);
        }
        Ok(values)
    }
}
