//! One device on its way up: its registers, its mailbox and its state machine.

use std::path::PathBuf;

use ethercrab::Command;

use crate::bus::coe::mailbox::{Area, Mailbox};
use crate::bus::description::{Description, Identity, SyncManager, SyncManagerKind};
use crate::bus::device_error::{DeviceError, Label};
use crate::bus::transport::link::Master;
use crate::bus::transport::register::{self, AlStatus};
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::{DeviceSettings, DeviceState, Transition};

pub const DEFAULT_MAILBOX_TIMEOUT_MS: u32 = 3000;
pub const DEFAULT_STATE_TIMEOUT_MS: u32 = 10_000;
/// An AL error that is still flagged after this long is a refusal, not a leftover.
const REFUSAL_NS: u64 = 200 * MILLISECOND;

pub struct Device<'a> {
    pub master: Master<'a>,
    pub label: Label,
    pub address: u16,
    /// 0 if it has none.
    pub alias: u16,
    pub identity: Identity,
    pub serial_number: u32,
    /// The width of its distributed clock, if it has one.
    pub clock_bits: Option<u8>,
    /// What its EEPROM says.
    pub eeprom: Description,
    /// What its ESI file says, with the modules fitted; without a file, what its EEPROM says.
    pub description: Description,
    /// That file, or why there is none though some were given.
    pub esi: Option<Result<PathBuf, String>>,
    /// What the config states for it, and what was chosen for the rest.
    pub settings: DeviceSettings,
    /// From PRE-OP on, if it speaks CoE.
    pub mailbox: Option<Mailbox<'a>>,
}

impl<'a> Device<'a> {
    pub fn coe(&self) -> Result<&Mailbox<'a>, DeviceError> {
        self.mailbox.as_ref().ok_or(DeviceError::NoMailbox)
    }

    /// Whether it carries an axis of the config.
    pub fn is_drive(&self) -> bool {
        self.label.table.is_some()
    }

    pub fn goes_to_op(&self) -> bool {
        self.settings.state == DeviceState::Op
    }

    pub fn adopt(&mut self, settings: DeviceSettings) {
        self.settings = settings;
        let timeout_ns = self.mailbox_timeout_ns();
        self.mailbox
            .iter_mut()
            .for_each(|it| it.timeout_ns = timeout_ns);
    }

    fn mailbox_timeout_ns(&self) -> u64 {
        u64::from(
            self.settings
                .mailbox_timeout_ms
                .unwrap_or(DEFAULT_MAILBOX_TIMEOUT_MS),
        ) * MILLISECOND
    }

    pub fn state_timeout_ns(&self) -> u64 {
        u64::from(
            self.settings
                .state_timeout_ms
                .unwrap_or(DEFAULT_STATE_TIMEOUT_MS),
        ) * MILLISECOND
    }

    /// Its sync managers with their numbers: those of its settings, or else of its EEPROM.
    pub fn sync_managers(&self, kind: SyncManagerKind) -> Vec<(u8, SyncManager)> {
        let stated = self.settings.sync_managers.iter().map(|it| SyncManager {
            kind: SyncManagerKind::from_control(it.control),
            start: it.start,
            default_bytes: it.bytes.unwrap_or(0),
            max_bytes: None,
            control: it.control,
            enabled: true,
        });
        let all = match stated.len() {
            0 if self.eeprom.sync_managers.is_empty() => self.eeprom.header_mailboxes.clone(),
            0 => self.eeprom.sync_managers.clone(),
            _ => stated.collect(),
        };
        (0..16)
            .zip(all)
            .filter(|(_, it)| it.kind == kind && it.start != 0)
            .collect()
    }

    pub fn check_identity(&self) -> Result<(), DeviceError> {
        let (settings, identity) = (&self.settings, self.identity);
        for (key, expected, actual) in [
            ("vendor_id", settings.vendor_id, identity.vendor_id),
            ("product_code", settings.product_code, identity.product_code),
            ("revision", settings.revision, identity.revision),
            ("serial_number", settings.serial_number, self.serial_number),
        ] {
            if let Some(expected) = expected.filter(|&expected| expected != actual) {
                return Err(DeviceError::Identity {
                    key,
                    expected,
                    actual,
                });
            }
        }
        Ok(())
    }

    /// Sets up the mailbox's sync managers, goes to PRE-OP, and returns the mailbox if it is CoE's.
    pub async fn enter_pre_op(&self) -> Result<Option<Mailbox<'a>>, DeviceError> {
        let mut areas = Vec::new();
        for kind in [SyncManagerKind::MailboxOut, SyncManagerKind::MailboxIn] {
            if let Some(&(number, manager)) = self.sync_managers(kind).first() {
                let (start, bytes) = (manager.start, manager.default_bytes);
                self.write_sync_manager(number, &manager, bytes).await?;
                areas.push(Area { start, bytes });
            }
        }
        // Some firmware reads the EEPROM itself, on its way to PRE-OP or later. The next reset
        // takes it back.
        self.write(register::EEPROM_OWNER, &[1]).await?;
        self.request_state(AlStatus::PRE_OP).await?;
        self.await_state(AlStatus::PRE_OP).await?;
        // A blank EEPROM names no protocol, so the config's mailbox is taken to be CoE's.
        let is_blank = self.eeprom.sync_managers.is_empty() && !self.label.has_esi;
        let speaks_coe = self.description.mailbox.coe.is_some() || is_blank;
        let areas = areas.try_into().ok().filter(|_| speaks_coe);
        Ok(areas.and_then(|areas| {
            Mailbox::new(self.master, self.address, areas, self.mailbox_timeout_ns())
        }))
    }

    /// One with data is enabled whatever the EEPROM says, since some leave the flag off
    /// (ETG.1000.4, 6.7.2).
    pub async fn write_sync_manager(
        &self,
        number: u8,
        manager: &SyncManager,
        bytes: u16,
    ) -> Result<(), DeviceError> {
        let ([a, b], [c, d]) = (manager.start.to_le_bytes(), bytes.to_le_bytes());
        // Some terminals' process data are registers, which no sync manager can guard.
        let is_enabled = bytes > 0 && manager.start >= register::DIGITAL_OUTPUTS;
        let registers = [a, b, c, d, manager.control, 0, is_enabled.into(), 0];
        self.write(register::SYNC_MANAGERS + 8 * u16::from(number), &registers)
            .await
    }

    pub async fn request_state(&self, wanted: AlStatus) -> Result<(), DeviceError> {
        self.write(register::AL_CONTROL, &wanted.0.to_le_bytes())
            .await
    }

    pub async fn await_state(&self, wanted: AlStatus) -> Result<(), DeviceError> {
        let ticker = self.master.ticker;
        let since_ns = ticker.now_ns();
        loop {
            let status = AlStatus(self.read(register::AL_STATUS, 2).await? as u16 & 0x1F);
            if status == wanted {
                return Ok(());
            } else if status.has_error() && ticker.now_ns() - since_ns > REFUSAL_NS {
                let code = self.read(register::AL_STATUS_CODE, 2).await? as u16;
                return Err(DeviceError::Refused { status, code });
            } else if !ticker.pause(since_ns, self.state_timeout_ns()).await {
                return Err(DeviceError::Slow { status, wanted });
            }
        }
    }

    /// Sends the start-up commands of one transition.
    pub async fn write_objects(&self, transition: Transition) -> Result<(), DeviceError> {
        let writes = self.settings.startup_sdos.iter();
        for write in writes.filter(|write| write.transition == transition) {
            let data = write.bytes();
            let written = self
                .coe()?
                .download(write.object, &data, write.complete_access);
            written
                .await
                .map_err(|error| match write.is_from_esi && error.abort().is_some() {
                    true => DeviceError::InitCommand(error),
                    false => error.into(),
                })?;
        }
        Ok(())
    }

    /// The number in a register of up to 8 bytes.
    pub async fn read(&self, register: u16, bytes: u16) -> Result<u64, DeviceError> {
        let read = Command::fprd(self.address, register).receive_slice(self.master.main, bytes);
        Ok((read.await?.iter()).rfold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    /// Writes registers, and checks that the device took them.
    pub async fn write(&self, register: u16, data: &[u8]) -> Result<(), DeviceError> {
        let write = Command::fpwr(self.address, register).send_receive(self.master.main, data);
        write.await.or(Err(DeviceError::RegisterRefused(register)))
    }
}
