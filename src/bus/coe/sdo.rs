//! SDO uploads and downloads of any length (ETG.1000.6, 5.6.2), which survive lost frames.

use std::fmt;

use super::mailbox::{MailError, Mailbox, Message};
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::Object;
use crate::motion::{ObjectBytes, TransferError};

const TRIES: u32 = 3;
/// Long enough for the answer to a failed try to arrive, so that the next try discards it.
const RETRY_PAUSE_NS: u64 = 10 * MILLISECOND;

// The command byte: what it is in its top three bits, then flags.
const KIND: u8 = 0xE0;
const DOWNLOAD: u8 = 0x20;
const DOWNLOADED: u8 = 0x60;
const DOWNLOAD_SEGMENT: u8 = 0x00;
const SEGMENT_DOWNLOADED: u8 = 0x20;
const UPLOAD: u8 = 0x40;
const UPLOAD_SEGMENT: u8 = 0x60;
const SEGMENT_UPLOADED: u8 = 0x00;
const ABORT: u8 = 0x80;
const COMPLETE_ACCESS: u8 = 0x10;
const EXPEDITED: u8 = 0x02;
const HAS_SIZE: u8 = 0x01;
const TOGGLE: u8 = 0x10;
const LAST_SEGMENT: u8 = 0x01;

/// An SDO abort code (CiA 301).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort(pub u32);

impl Abort {
    pub const OUT_OF_MEMORY: Self = Self(0x0504_0005);
    pub const WRITE_ONLY: Self = Self(0x0601_0001);
    pub const NO_OBJECT: Self = Self(0x0602_0000);
    pub const PDO_TOO_LONG: Self = Self(0x0604_0042);
    pub const NO_SUBINDEX: Self = Self(0x0609_0011);
    pub const LOCAL_CONTROL: Self = Self(0x0800_0021);

    pub fn is_about_length(self) -> bool {
        matches!(self.0, 0x0607_0010..=0x0607_0013)
    }

    pub fn is_about_range(self) -> bool {
        matches!(self.0, 0x0609_0030..=0x0609_0036)
    }

    pub fn meaning(self) -> &'static str {
        match self.0 {
            0x0503_0000..=0x0504_0001 => "the device did not follow the transfer",
            0x0504_0005 => "the device is out of memory",
            0x0601_0000 => "the object does not support this access",
            0x0601_0001 => "the object is write-only",
            0x0601_0002 => "the object is read-only",
            0x0601_0003 => "subindex 0 must be 0 first",
            0x0601_0004 => "the object does not support complete access",
            0x0601_0005 => "the object is longer than the mailbox",
            0x0601_0006 => "the object is mapped to a PDO",
            0x0602_0000 => "the object does not exist",
            0x0604_0041 => "the object cannot be mapped",
            0x0604_0042 => "the PDO would be too long",
            0x0604_0043 | 0x0604_0047 => "the value conflicts with another setting",
            0x0606_0000 => "the device has a hardware error",
            0x0607_0010 => "the length does not match the object's type",
            0x0607_0012 => "the data are too long for the object's type",
            0x0607_0013 => "the data are too short for the object's type",
            0x0609_0011 => "the subindex does not exist",
            0x0609_0030 | 0x0609_0036 => "the value is out of range",
            0x0609_0031 => "the value is too high",
            0x0609_0032 => "the value is too low",
            0x0800_0020 => "the application cannot take or give the data",
            0x0800_0021 => "the device is under local control",
            0x0800_0022 => "the device's present state does not allow it",
            0x0800_0023 => "the device has no object dictionary",
            _ => "a general or vendor's error",
        }
    }
}

/// Why a transfer failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Aborted(Abort),
    TooLong,
    NoAnswer,
}

impl From<MailError> for Cause {
    fn from(_: MailError) -> Self {
        Self::NoAnswer
    }
}

/// A read or write that failed for good.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub struct SdoError {
    pub object: Object,
    pub is_write: bool,
    pub cause: Cause,
}

impl SdoError {
    /// Why the device refused, if it did.
    pub fn abort(&self) -> Option<Abort> {
        match self.cause {
            Cause::Aborted(abort) => Some(abort),
            _ => None,
        }
    }
}

impl fmt::Display for SdoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.is_write { "writing" } else { "reading" };
        write!(f, "{verb} {} ", self.object)?;
        match self.cause {
            Cause::Aborted(it) => write!(f, "met SDO abort {:#010X} ({})", it.0, it.meaning()),
            Cause::TooLong => f.write_str("gave too many bytes"),
            Cause::NoAnswer => f.write_str("got no usable answer"),
        }
    }
}

impl From<SdoError> for TransferError {
    fn from(error: SdoError) -> Self {
        match error.cause {
            Cause::Aborted(abort) => Self::Aborted {
                code: abort.0,
                meaning: abort.meaning(),
            },
            Cause::TooLong => Self::TooLong,
            Cause::NoAnswer => Self::NoAnswer,
        }
    }
}

/// Turns a device's refusal into `None`, for an object that it need not have.
pub fn optional<T>(result: Result<T, SdoError>) -> Result<Option<T>, SdoError> {
    match result {
        Err(error) if error.cause != Cause::NoAnswer => Ok(None),
        result => result.map(Some),
    }
}

/// The number that up to four little-endian bytes stand for.
pub fn number(bytes: &[u8]) -> u32 {
    let low = bytes.iter().take(4);
    low.rfold(0, |value, &byte| value << 8 | u32::from(byte))
}

impl Mailbox<'_> {
    /// An object's low four bytes.
    pub async fn read(&self, object: Object) -> Result<u32, SdoError> {
        Ok(number(&self.upload(object).await?))
    }

    /// Writes exactly the low `bytes` of `value`.
    pub async fn write(&self, object: Object, value: u32, bytes: usize) -> Result<(), SdoError> {
        self.download(object, &value.to_le_bytes()[..bytes.min(4)], false)
            .await
    }

    pub async fn upload(&self, object: Object) -> Result<ObjectBytes, SdoError> {
        self.persist(object, false, || self.try_upload(object))
            .await
    }

    pub async fn download(
        &self,
        object: Object,
        data: &[u8],
        complete: bool,
    ) -> Result<(), SdoError> {
        let flags = if complete { COMPLETE_ACCESS } else { 0 };
        self.persist(object, true, || self.try_download(object, data, flags))
            .await
    }

    async fn persist<T, F: Future<Output = Result<T, Cause>>>(
        &self,
        object: Object,
        is_write: bool,
        transfer: impl Fn() -> F,
    ) -> Result<T, SdoError> {
        let mut tries = 1;
        loop {
            match transfer().await {
                Err(Cause::NoAnswer) if tries < TRIES => tries += 1,
                result => {
                    return result.map_err(|cause| SdoError {
                        object,
                        is_write,
                        cause,
                    });
                }
            }
            self.master.ticker.sleep(RETRY_PAUSE_NS).await;
        }
    }

    async fn try_upload(&self, object: Object) -> Result<ObjectBytes, Cause> {
        let reply = self.initiate(head(UPLOAD, object, 0), &[], UPLOAD).await?;
        if reply[0] & EXPEDITED != 0 {
            let unused = usize::from(reply[0] >> 2 & 3) * usize::from(reply[0] & HAS_SIZE);
            return Ok(reply[4..8 - unused].iter().copied().collect());
        }
        let (size, mut data) = (number(&reply[4..]) as usize, ObjectBytes::new());
        if size > data.capacity() {
            // The device may be waiting to send segments.
            self.send([&head(ABORT, object, Abort::OUT_OF_MEMORY.0), &[]])
                .await?;
            return Err(Cause::TooLong);
        }
        data.extend(reply[8..].iter().copied().take(size));
        let mut toggle = 0;
        while data.len() < size {
            let reply = self
                .segment(UPLOAD_SEGMENT | toggle, &[], SEGMENT_UPLOADED)
                .await?;
            data.extend(reply[1..].iter().copied().take(size - data.len()));
            toggle ^= TOGGLE;
        }
        Ok(data)
    }

    async fn try_download(&self, object: Object, data: &[u8], flags: u8) -> Result<(), Cause> {
        let command = DOWNLOAD | HAS_SIZE | flags;
        if (1..=4).contains(&data.len()) {
            let command = command | EXPEDITED | (4 - data.len() as u8) << 2;
            self.initiate(head(command, object, number(data)), &[], DOWNLOADED)
                .await?;
            return Ok(());
        }
        let (first, mut rest) = data.split_at(data.len().min(self.room() - 8));
        self.initiate(head(command, object, data.len() as u32), first, DOWNLOADED)
            .await?;
        let mut toggle = 0;
        while !rest.is_empty() {
            let segment;
            (segment, rest) = rest.split_at(rest.len().min(self.room() - 1));
            let unused = 7_usize.saturating_sub(segment.len()) as u8;
            let last = if rest.is_empty() { LAST_SEGMENT } else { 0 };
            let command = DOWNLOAD_SEGMENT | toggle | unused << 1 | last;
            self.segment(command, segment, SEGMENT_DOWNLOADED).await?;
            toggle ^= TOGGLE;
        }
        Ok(())
    }

    /// A reply that names another object is left over from an earlier request.
    async fn initiate(&self, head: [u8; 8], data: &[u8], expected: u8) -> Result<Message, Cause> {
        let named = if head[0] & COMPLETE_ACCESS == 0 {
            1..4
        } else {
            1..3
        };
        let is_reply = |reply: &Message| match reply[0] & KIND {
            // Some devices name no object in an abort.
            ABORT => reply[1..3] == head[1..3] || reply[1..3] == [0, 0],
            kind => kind == expected && reply[named.clone()] == head[named.clone()],
        };
        unless_aborted(self.request([&head, data], is_reply).await?)
    }

    async fn segment(&self, command: u8, data: &[u8], expected: u8) -> Result<Message, Cause> {
        let is_reply = |reply: &Message| {
            reply[0] & KIND == ABORT || reply[0] & (KIND | TOGGLE) == expected | command & TOGGLE
        };
        unless_aborted(self.request([&[command], data], is_reply).await?)
    }
}

fn head(command: u8, object: Object, value: u32) -> [u8; 8] {
    let ([low, high], [a, b, c, d]) = (object.index.to_le_bytes(), value.to_le_bytes());
    [command, low, high, object.subindex, a, b, c, d]
}

fn unless_aborted(reply: Message) -> Result<Message, Cause> {
    match reply[0] & KIND {
        ABORT => Err(Cause::Aborted(Abort(number(&reply[4..])))),
        _ => Ok(reply),
    }
}
