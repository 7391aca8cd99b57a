//! The mailbox: SDO requests in, replies and emergencies out (ETG.1000.6, section 5.6).

use arrayvec::ArrayVec;

use super::bytes::le16;
use super::chip::Chip;
use super::dictionary::Dictionary;
use super::sdo::{self, Server};

const REQUESTS: usize = 0;
const REPLIES: usize = 1;
const HEADER_BYTES: usize = 6;
const COE_HEADER_BYTES: usize = 2;
/// A smaller mailbox cannot hold an SDO.
pub const MIN_BYTES: usize = HEADER_BYTES + COE_HEADER_BYTES + sdo::MIN_BYTES;
/// Emergencies that nobody collects are lost beyond this many.
const WAITING_EMERGENCIES: usize = 4;

const TYPE_ERROR: u8 = 0;
const TYPE_COE: u8 = 3;
const SERVICE_EMERGENCY: u8 = 1;
const SERVICE_SDO_REQUEST: u8 = 2;
const SERVICE_SDO_RESPONSE: u8 = 3;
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
    body: ArrayVec<u8, { COE_HEADER_BYTES + sdo::MAX_BYTES }>,
}

impl Message {
    fn coe(service: u8, content: &[u8]) -> Self {
        let coe_header = [0, service << 4];
        Self {
            kind: TYPE_COE,
            body: coe_header.iter().chain(content).copied().collect(),
        }
    }

    fn emergency(code: u16) -> Self {
        let ([low, high], generic_error) = (code.to_le_bytes(), 0x01);
        Self::coe(
            SERVICE_EMERGENCY,
            &[low, high, generic_error, 0, 0, 0, 0, 0],
        )
    }

    /// An abort travels as a request.
    fn sdo(reply: sdo::Reply) -> Self {
        match reply[0] {
            sdo::ABORT => Self::coe(SERVICE_SDO_REQUEST, &reply),
            _ => Self::coe(SERVICE_SDO_RESPONSE, &reply),
        }
    }

    fn error(rejection: Rejection) -> Self {
        Self {
            kind: TYPE_ERROR,
            body: [1, 0, rejection as u8, 0].into_iter().collect(),
        }
    }
}

#[derive(Default)]
pub struct Mailbox {
    pub server: Server,
    /// How long the first reply after INIT takes.
    pub first_delay_ns: u64,
    /// When that reply is due, once it has been asked for.
    first_due_ns: Option<u64>,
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
        self.server.restart();
        self.emergencies.clear();
        (self.first_due_ns, self.reply, self.last_sent) = (None, None, None);
        (self.request_counter, self.reply_counter) = (0, 0);
    }

    pub fn raise_emergency(&mut self, code: u16) {
        if !self.emergencies.is_full() {
            self.emergencies.push(code);
        }
    }

    /// Answers a waiting request, and refills the reply mailbox once it has been read.
    pub fn serve(&mut self, chip: &mut Chip, dictionary: &mut Dictionary, in_pre_op: bool) {
        if self.reply.is_none() && chip.sync_manager(REQUESTS).full {
            self.take_request(chip, dictionary, in_pre_op);
            chip.set_mailbox_full(REQUESTS, false);
        }
        let replies = chip.sync_manager(REPLIES);
        if replies.repeat_requested {
            chip.acknowledge_repeat(REPLIES);
            self.post_last(chip);
        } else if !replies.full {
            let emergency = self.emergencies.pop_at(0).map(Message::emergency);
            let is_due = self.first_due_ns.is_none_or(|due_ns| due_ns <= chip.now_ns);
            if let Some(message) = emergency.or_else(|| self.reply.take_if(|_| is_due)) {
                self.reply_counter = self.reply_counter % 7 + 1;
                self.last_sent = Some(message);
                self.post_last(chip);
            }
        }
    }

    fn take_request(&mut self, chip: &mut Chip, dictionary: &mut Dictionary, in_pre_op: bool) {
        (self.first_due_ns).get_or_insert(chip.now_ns.saturating_add(self.first_delay_ns));
        let room = (chip.buffer(REPLIES).len()).saturating_sub(HEADER_BYTES + COE_HEADER_BYTES);
        let Some((header, rest)) = chip.buffer(REQUESTS).split_first_chunk() else {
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
        self.reply = match sdo_request(header, rest) {
            Ok(request) => {
                (self.server.answer(request, room, dictionary, in_pre_op)).map(Message::sdo)
            }
            Err(rejection) => Some(Message::error(rejection)),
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

/// What follows the CoE header of an SDO request.
fn sdo_request<'a>(header: &[u8; HEADER_BYTES], rest: &'a [u8]) -> Result<&'a [u8], Rejection> {
    let length = u16::from_le_bytes([header[0], header[1]]);
    let body = rest.get(..length.into()).ok_or(Rejection::InvalidSize)?;
    if header[5] & 0x0F != TYPE_COE {
        return Err(Rejection::UnsupportedProtocol);
    }
    match le16(body, 0).map(|coe_header| (coe_header >> 12) as u8) {
        Some(SERVICE_SDO_REQUEST) if body.len() >= COE_HEADER_BYTES + sdo::MIN_BYTES => {
            Ok(&body[COE_HEADER_BYTES..])
        }
        Some(SERVICE_SDO_REQUEST) | None => Err(Rejection::TooShort),
        Some(_) => Err(Rejection::UnsupportedService),
    }
}
