//! The mailbox: SDO requests in, replies and emergencies out (ETG.1000.6, section 5.6).

use arrayvec::ArrayVec;

use super::chip::Chip;
use super::dictionary::{Abort, DEVICE_NAME, Dictionary, key};
use super::{le16, le32};

const REQUESTS: usize = 0;
const REPLIES: usize = 1;
const HEADER_BYTES: usize = 6;
/// The CoE header, the command, the object's address and four bytes of data.
const SDO_BYTES: usize = 10;
const MAX_BODY_BYTES: usize = 64;
/// Emergencies that nobody collects are lost beyond this many.
const WAITING_EMERGENCIES: usize = 4;

const TYPE_ERROR: u8 = 0;
const TYPE_COE: u8 = 3;
const SERVICE_EMERGENCY: u8 = 1;
const SERVICE_SDO_REQUEST: u8 = 2;
const SERVICE_SDO_RESPONSE: u8 = 3;
const COMPLETE_ACCESS: u8 = 0x10;
/// The warning that an injected emergency carries: the DC link's voltage is low.
const UNDERVOLTAGE: u16 = 0x3220;

/// Why a request is not even taken as an SDO.
#[derive(Clone, Copy)]
enum Rejection {
    UnsupportedProtocol = 2,
    UnsupportedService = 4,
    TooShort = 6,
    InvalidSize = 8,
}

#[derive(Clone)]
struct Message {
    kind: u8,
    body: ArrayVec<u8, MAX_BODY_BYTES>,
}

impl Message {
    fn new(kind: u8, parts: &[&[u8]]) -> Self {
        let bytes = parts.iter().copied().flatten().copied();
        Self {
            kind,
            body: bytes.take(MAX_BODY_BYTES).collect(),
        }
    }

    fn coe(service: u8, head: &[u8], address: &[u8], data: u32, rest: &[u8]) -> Self {
        let coe_header = [0, service << 4];
        Self::new(
            TYPE_COE,
            &[&coe_header, head, address, &data.to_le_bytes(), rest],
        )
    }

    fn emergency(code: u16) -> Self {
        let generic_error = [0x01, 0];
        Self::coe(
            SERVICE_EMERGENCY,
            &code.to_le_bytes(),
            &generic_error,
            0,
            &[],
        )
    }
}

#[derive(Default)]
pub struct Mailbox {
    emergencies: ArrayVec<u16, WAITING_EMERGENCIES>,
    reply: Option<Message>,
    last_sent: Option<Message>,
    request_counter: u8,
    reply_counter: u8,
    /// An emergency is to come ahead of the next SDO reply.
    pub interrupt_next_sdo: bool,
}

impl Mailbox {
    /// Forgets the conversation, as on a return to INIT.
    pub fn restart(&mut self) {
        *self = Self {
            interrupt_next_sdo: self.interrupt_next_sdo,
            ..Self::default()
        };
    }

    pub fn raise_emergency(&mut self, code: u16) {
        if !self.emergencies.is_full() {
            self.emergencies.push(code);
        }
    }

    /// Answers a waiting request, and refills the reply mailbox once it has been read.
    pub fn serve(&mut self, chip: &mut Chip, dictionary: &mut Dictionary, configuring: bool) {
        if self.reply.is_none() && chip.sync_manager(REQUESTS).full {
            self.take_request(chip.buffer(REQUESTS), dictionary, configuring);
            chip.set_mailbox_full(REQUESTS, false);
        }
        let replies = chip.sync_manager(REPLIES);
        if replies.repeat_requested {
            chip.acknowledge_repeat(REPLIES);
            self.post_last(chip);
        } else if !replies.full {
            let emergency = self.emergencies.pop_at(0).map(Message::emergency);
            if let Some(message) = emergency.or_else(|| self.reply.take()) {
                self.reply_counter = self.reply_counter % 7 + 1;
                self.last_sent = Some(message);
                self.post_last(chip);
            }
        }
    }

    fn take_request(&mut self, request: &[u8], dictionary: &mut Dictionary, configuring: bool) {
        let Some((header, rest)) = request.split_first_chunk::<HEADER_BYTES>() else {
            return;
        };
        // The same counter again marks a request that was sent twice; 0 opts out of that.
        let counter = header[5] >> 4 & 0x07;
        if counter != 0 && counter == self.request_counter {
            return;
        }
        self.request_counter = counter;
        if std::mem::take(&mut self.interrupt_next_sdo) {
            self.raise_emergency(UNDERVOLTAGE);
        }
        self.reply = match sdo_body(header, rest) {
            Ok(body) => answer(body, dictionary, configuring),
            Err(rejection) => Some(Message::new(TYPE_ERROR, &[&[1, 0, rejection as u8, 0]])),
        };
    }

    fn post_last(&self, chip: &mut Chip) {
        let Some(message) = &self.last_sent else {
            return;
        };
        let kind_and_counter = message.kind | self.reply_counter << 4;
        let header = [message.body.len() as u8, 0, 0, 0, 0, kind_and_counter];
        let buffer = chip.buffer(REPLIES);
        buffer.fill(0);
        for (place, &byte) in buffer.iter_mut().zip(header.iter().chain(&message.body)) {
            *place = byte;
        }
        chip.set_mailbox_full(REPLIES, true);
    }
}

/// The body of an SDO request, at least `SDO_BYTES` long.
fn sdo_body<'a>(header: &[u8; HEADER_BYTES], rest: &'a [u8]) -> Result<&'a [u8], Rejection> {
    let length = u16::from_le_bytes([header[0], header[1]]);
    let body = rest.get(..length.into()).ok_or(Rejection::InvalidSize)?;
    if header[5] & 0x0F != TYPE_COE {
        return Err(Rejection::UnsupportedProtocol);
    }
    match le16(body, 0).map(|coe_header| (coe_header >> 12) as u8) {
        Some(SERVICE_SDO_REQUEST) if body.len() >= SDO_BYTES => Ok(body),
        Some(SERVICE_SDO_REQUEST) | None => Err(Rejection::TooShort),
        Some(_) => Err(Rejection::UnsupportedService),
    }
}

fn answer(body: &[u8], dictionary: &mut Dictionary, configuring: bool) -> Option<Message> {
    const DOWNLOAD: u8 = 1;
    const UPLOAD: u8 = 2;
    const ABORT: u8 = 4;
    let (command, address) = (body[2], &body[3..6]);
    let key = key(le16(address, 0)?, address[2]);
    let respond =
        |command, data, rest| Message::coe(SERVICE_SDO_RESPONSE, &[command], address, data, rest);
    let outcome = match command >> 5 {
        ABORT => return None,
        DOWNLOAD | UPLOAD if command & COMPLETE_ACCESS != 0 => Err(Abort::UnsupportedAccess),
        UPLOAD if key == DEVICE_NAME => {
            let name = dictionary.name.as_bytes();
            let name = &name[..name.len().min(MAX_BODY_BYTES - SDO_BYTES)];
            Ok(respond(0x41, name.len() as u32, name))
        }
        UPLOAD => (dictionary.upload(key))
            .map(|(value, bytes)| respond(0x43 | (4 - bytes) << 2, value, &[])),
        DOWNLOAD => downloaded_data(body)
            .ok_or(Abort::TooLong)
            .and_then(|data| dictionary.download(key, data, configuring))
            .map(|()| respond(0x60, 0, &[])),
        _ => Err(Abort::UnknownCommand),
    };
    Some(outcome.unwrap_or_else(|abort| {
        Message::coe(
            SERVICE_SDO_REQUEST,
            &[ABORT << 5],
            address,
            abort as u32,
            &[],
        )
    }))
}

/// The data of an expedited or normal download; no object is long enough to need segments.
fn downloaded_data(body: &[u8]) -> Option<&[u8]> {
    let command = body[2];
    if command & 0x02 != 0 {
        let unused_bytes = usize::from(command >> 2 & 0x03);
        body.get(6..SDO_BYTES - unused_bytes)
    } else {
        body[SDO_BYTES..].get(..le32(body, 6)? as usize)
    }
}
