//! CoE messages to and from one device (ETG.1000.6, 5.6). Nothing here allocates.
//!
//! ethercrab's own client writes 4 bytes at most, discards emergencies and panics on one in
//! place of a reply, so this one is built on its register commands.

use std::cell::{Cell, RefCell};

use arrayvec::ArrayVec;
use ethercrab::Command;

use crate::bus::transport::frame::MAX_DATA;
use crate::bus::transport::link::Master;
use crate::bus::transport::register::{MAILBOX_FULL, MAILBOX_STATUS, REQUEST_MAILBOX_STATUS};
use crate::motion::Emergency;

/// The sizes of mailbox that hold an SDO, and that one frame can carry.
pub const SIZES: std::ops::RangeInclusive<u16> = 16..=MAX_DATA as u16;
/// The mailbox header and the CoE header.
const HEADERS: usize = 8;
const TYPE_ERROR: u8 = 0;
const TYPE_COE: u8 = 3;
const EMERGENCY: u8 = 1;
const SDO_REQUEST: u8 = 2;
const SDO_RESPONSE: u8 = 3;
/// A device that never stops sending must not keep a request from going out.
const MAX_UNASKED: usize = 16;

/// An SDO message from its command byte on, cut off past the longest object that is read.
pub type Message = ArrayVec<u8, 144>;

/// Why a request got no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MailError {
    /// A frame was lost, or the device did not take the request.
    Lost,
    Timeout,
}

/// Where a mailbox lies in the device's memory.
#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub start: u16,
    pub bytes: u16,
}

pub struct Mailbox<'a> {
    pub master: Master<'a>,
    /// The device's station address.
    pub address: u16,
    pub timeout_ns: u64,
    requests: Area,
    replies: Area,
    counter: Cell<u8>,
    emergencies: RefCell<ArrayVec<Emergency, MAX_UNASKED>>,
}

impl<'a> Mailbox<'a> {
    /// `None` unless both areas have one of the [`SIZES`].
    pub fn new(
        master: Master<'a>,
        address: u16,
        areas: [Area; 2],
        timeout_ns: u64,
    ) -> Option<Self> {
        let fits = areas.iter().all(|area| SIZES.contains(&area.bytes));
        fits.then(|| Self {
            master,
            address,
            timeout_ns,
            requests: areas[0],
            replies: areas[1],
            counter: Cell::new(0),
            emergencies: RefCell::default(),
        })
    }

    /// The longest SDO message that the device takes.
    pub fn room(&self) -> usize {
        usize::from(self.requests.bytes) - HEADERS
    }

    /// The oldest emergency that has been read and not yet taken.
    pub fn take_emergency(&self) -> Option<Emergency> {
        self.emergencies.borrow_mut().pop_at(0)
    }

    /// Empties the device's mailbox. Emergencies are kept, and all else is dropped.
    pub async fn collect(&self) -> Result<(), MailError> {
        for _ in 0..MAX_UNASKED {
            if !self.has_mail().await? {
                break;
            }
            self.receive().await?;
        }
        Ok(())
    }

    /// Sends the SDO message that `parts` make up, and waits for one that `is_reply`.
    pub async fn request(
        &self,
        parts: [&[u8]; 2],
        is_reply: impl Fn(&Message) -> bool,
    ) -> Result<Message, MailError> {
        self.collect().await?;
        self.send(parts).await?;
        let ticker = self.master.ticker;
        let sent_ns = ticker.now_ns();
        loop {
            if self.has_mail().await?
                && let Some(reply) = self.receive().await?.filter(&is_reply)
            {
                return Ok(reply);
            }
            if !ticker.pause(sent_ns, self.timeout_ns).await {
                return Err(MailError::Timeout);
            }
        }
    }

    /// Sends an SDO message, filled up to the least length of 8 bytes.
    pub async fn send(&self, parts: [&[u8]; 2]) -> Result<(), MailError> {
        // The counter runs from 1 to 7, and lets the device drop a request that came twice.
        self.counter.set(self.counter.get() % 7 + 1);
        let [low, high] = (2 + (parts[0].len() + parts[1].len()).max(8) as u16).to_le_bytes();
        let kind = self.counter.get() << 4 | TYPE_COE;
        let headers = [low, high, 0, 0, 0, kind, 0, SDO_REQUEST << 4];
        // Only a write to the mailbox's last byte hands it over.
        let buffer = &mut [0; MAX_DATA][..self.requests.bytes.into()];
        let bytes = headers.iter().chain(parts.into_iter().flatten());
        buffer.iter_mut().zip(bytes).for_each(|(to, &it)| *to = it);
        let write = Command::fpwr(self.address, self.requests.start);
        let written = write.send_receive::<()>(self.master.main, &*buffer).await;
        if written.is_ok() {
            return Ok(());
        }
        // A busy device has not read the last request yet, and the next try has to wait for that.
        let (ticker, since_ns) = (self.master.ticker, self.master.ticker.now_ns());
        while self.is_full(REQUEST_MAILBOX_STATUS).await? {
            if !ticker.pause(since_ns, self.timeout_ns).await {
                return Err(MailError::Timeout);
            }
        }
        Err(MailError::Lost)
    }

    async fn has_mail(&self) -> Result<bool, MailError> {
        self.is_full(MAILBOX_STATUS).await
    }

    async fn is_full(&self, status_register: u16) -> Result<bool, MailError> {
        let status = Command::fprd(self.address, status_register).receive::<u8>(self.master.main);
        Ok(status.await.or(Err(MailError::Lost))? & MAILBOX_FULL != 0)
    }

    /// Reads the mail that waits, and returns it if it is an SDO message.
    async fn receive(&self) -> Result<Option<Message>, MailError> {
        let read = Command::fprd(self.address, self.replies.start);
        let mail = read.receive_slice(self.master.main, self.replies.bytes);
        let mail = mail.await.or(Err(MailError::Lost))?;
        let Some((&[low, high, _, _, _, kind, _, service], rest)) = mail.split_first_chunk() else {
            return Ok(None);
        };
        let length = usize::from(u16::from_le_bytes([low, high])).saturating_sub(2);
        match (kind & 0x0F, service >> 4, rest.first_chunk::<8>()) {
            (TYPE_ERROR, ..) => Err(MailError::Lost),
            (TYPE_COE, EMERGENCY, Some(&[low, high, error_register, vendor_data @ ..])) => {
                let _ = self.emergencies.borrow_mut().try_push(Emergency {
                    error_code: u16::from_le_bytes([low, high]),
                    error_register,
                    vendor_data,
                });
                Ok(None)
            }
            // An abort comes as a request.
            (TYPE_COE, SDO_REQUEST | SDO_RESPONSE, Some(_)) => {
                let length = length.clamp(8, Message::new().capacity());
                Ok(Some(rest.iter().copied().take(length).collect()))
            }
            _ => Ok(None),
        }
    }
}
