//! Reads and writes of a device's objects that survive emergencies and lost frames.

use std::fmt;
use std::ops::Deref;

use ethercrab::error::{CoeAbortCode, Error, MailboxError, TimeoutError};
use ethercrab::{EtherCrabWireReadSized, SubDevice, SubDeviceRef};

use crate::bus::transport::ticker::{MILLISECOND, SECOND, Ticker};
use crate::config::Object;

const TRIES: u32 = 3;
const TIMEOUT_NS: u64 = 3 * SECOND;
/// Long enough for the answer to a failed try to arrive, so that the next try discards it.
const RETRY_PAUSE_NS: u64 = 10 * MILLISECOND;

/// Any of ethercrab's handles on a device.
pub trait Handle: Deref<Target = SubDevice> {}
impl<T: Deref<Target = SubDevice>> Handle for T {}

/// The object dictionary of one device. Nothing here allocates.
pub struct Dictionary<'a, H> {
    pub device: SubDeviceRef<'a, H>,
    pub ticker: &'a Ticker,
}

impl<H: Handle> Dictionary<'_, H> {
    pub async fn read<T: EtherCrabWireReadSized>(&self, object: Object) -> Result<T, SdoError> {
        let read = || self.device.sdo_read(object.index, object.subindex);
        self.persist(object, None, read).await
    }

    /// Writes exactly the low `bytes` of `value`.
    pub async fn write(&self, object: Object, value: u32, bytes: usize) -> Result<(), SdoError> {
        let data = value.to_le_bytes();
        let data = &data[..bytes.min(data.len())];
        let write = || self.device.sdo_write(object.index, object.subindex, data);
        self.persist(object, Some(value), write).await
    }

    async fn persist<T, F: Future<Output = Result<T, Error>>>(
        &self,
        object: Object,
        written: Option<u32>,
        transfer: impl Fn() -> F,
    ) -> Result<T, SdoError> {
        let mut tries = 0;
        loop {
            let cause = match self.ticker.within(TIMEOUT_NS, transfer()).await {
                Some(Ok(value)) => return Ok(value),
                Some(Err(cause)) => cause,
                None => Error::Timeout(TimeoutError::MailboxResponse),
            };
            let error = SdoError {
                object,
                written,
                cause,
            };
            tries += 1;
            if tries == TRIES || error.abort_code().is_some() {
                return Err(error);
            }
            self.ticker.sleep(RETRY_PAUSE_NS).await;
        }
    }
}

/// A read or write that failed for good.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub struct SdoError {
    object: Object,
    written: Option<u32>,
    cause: Error,
}

impl SdoError {
    /// Why the device refused, if it did. An abort that names another object is a leftover.
    pub fn abort_code(&self) -> Option<CoeAbortCode> {
        match self.cause {
            Error::Mailbox(MailboxError::Aborted { code, address, .. })
                if address == self.object.index || address == 0 =>
            {
                Some(code)
            }
            _ => None,
        }
    }
}

/// Turns a device's refusal into `None`, for an object that it need not have.
pub fn optional<T>(result: Result<T, SdoError>) -> Result<Option<T>, SdoError> {
    match result {
        Err(error) if error.abort_code().is_some() => Ok(None),
        result => result.map(Some),
    }
}

impl fmt::Display for SdoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.written {
            Some(value) => write!(f, "writing {value:#X} to {}", self.object)?,
            None => write!(f, "reading {}", self.object)?,
        }
        match self.abort_code() {
            Some(code) => write!(f, " met SDO abort {code}; {}", advice(self.object, code)),
            None => write!(f, " got no usable answer ({})", self.cause),
        }
    }
}

fn advice(object: Object, code: CoeAbortCode) -> &'static str {
    use CoeAbortCode::*;
    match (object.index, code) {
        (0x1600..=0x1BFF, PdoTooSmall | SubIndexNotFound) => {
            "list more PDOs in drive.rx_pdos or drive.tx_pdos, and set drive.max_pdo_bytes"
        }
        (0x1600..=0x1C2F, _) => {
            "check drive.rx_pdos and drive.tx_pdos against `stillpoint scan`, or try \
             drive.pdos = \"fixed\""
        }
        (0x60C2, _) => "try another bus.cycle_us: many drives need a multiple of 125 or 250 µs",
        (_, DataLengthMismatch | DataTooLong | DataTooShort) => {
            "give the type that the drive's manual gives"
        }
        (_, NotFound | SubIndexNotFound) => "check the index and subindex in the drive's manual",
        (_, ValueOutOfRange | ValueTooLarge | ValueTooSmall) => {
            "look up the allowed values in the drive's manual"
        }
        (_, TransferFailedLocal) => "close the vendor's tool, or give control back to EtherCAT",
        _ => "look up in the drive's manual whether it allows this in PRE-OP",
    }
}
