//! A look inside EtherCAT frames, for what ethercrab does not check or pass on.

use super::register::{self, AlStatus};

/// The longest Ethernet frame, without its checksum.
pub const MAX_FRAME: usize = 1514;
/// The shortest. Not every network card pads by itself.
pub const MIN_FRAME: usize = 60;

const SOURCE: usize = 6;
const ETHER_TYPE: usize = 12;
const FIRST_DATAGRAM: usize = 16;
const DATAGRAM_HEADER: usize = 10;
const WORKING_COUNTER: usize = 2;

const APRD: u8 = 1;
const FPRD: u8 = 4;
const BRD: u8 = 7;
const LRW: u8 = 12;

/// One command of a frame (ETG.1000.4, 5.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    pub command: u8,
    pub index: u8,
    pub device: u16,
    pub register: u16,
    pub data: &'a [u8],
    pub working_counter: u16,
}

impl Datagram<'_> {
    pub fn is_read(&self) -> bool {
        matches!(self.command, APRD | FPRD | BRD)
    }

    pub fn is_process_data(&self) -> bool {
        self.command == LRW
    }

    /// The AL status that a device answered, if this reads it.
    pub fn al_status(&self) -> Option<AlStatus> {
        let is_answer = self.is_read() && self.working_counter > 0;
        word(self.data, 0)
            .filter(|_| is_answer && self.register == register::AL_STATUS)
            .map(AlStatus)
    }

    /// What this has read from a mailbox, if that is no answer to an SDO (ETG.1000.6, 5.6).
    pub fn interruption(&self) -> Option<Interruption> {
        const COE: u8 = 3;
        const EMERGENCY: u8 = 1;
        let &[_, _, _, _, _, protocol, _, service, low, high, ..] = self.data else {
            return None;
        };
        if self.command != FPRD || self.register < register::MEMORY {
            return None;
        }
        match (protocol & 0x0F, service >> 4) {
            (COE, EMERGENCY) => Some(Interruption::Emergency(u16::from_le_bytes([low, high]))),
            (COE, _) => None,
            _ => Some(Interruption::OtherProtocol),
        }
    }
}

/// Mail that a device sends unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    /// With its error code.
    Emergency(u16),
    OtherProtocol,
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The datagrams of a frame, as far as they are whole.
pub fn datagrams(frame: &[u8]) -> impl Iterator<Item = Datagram<'_>> {
    let mut rest = frame.get(FIRST_DATAGRAM..);
    std::iter::from_fn(move || {
        let (header, body) = rest.take()?.split_first_chunk::<DATAGRAM_HEADER>()?;
        let flags = word(header, 6)?;
        let (data, tail) = body.split_at_checked(usize::from(flags & 0x07FF))?;
        let more_follow = flags & 0x8000 != 0;
        rest = tail.get(WORKING_COUNTER..).filter(|_| more_follow);
        Some(Datagram {
            command: header[0],
            index: header[1],
            device: word(header, 2)?,
            register: word(header, 4)?,
            data,
            working_counter: word(tail, 0)?,
        })
    })
}

/// Whether `reply` is `request`, whole, after it has passed the devices.
pub fn answers(reply: &[u8], request: &[u8]) -> bool {
    let shape = |d: Datagram| (d.command, d.index, d.register, d.data.len());
    reply.get(ETHER_TYPE..FIRST_DATAGRAM) == request.get(ETHER_TYPE..FIRST_DATAGRAM)
        && reply.get(SOURCE) != request.get(SOURCE)
        && datagrams(reply)
            .map(shape)
            .eq(datagrams(request).map(shape))
}

/// Turns a frame of one datagram into the reply that says no device took part, which makes
/// ethercrab fail the command with an ordinary error.
pub fn mark_unanswered(frame: &mut [u8]) {
    let length = datagrams(frame).next().map_or(0, |first| first.data.len());
    let counter = FIRST_DATAGRAM + DATAGRAM_HEADER + length;
    if let Some(counter) = frame.get_mut(counter..counter + WORKING_COUNTER) {
        counter.fill(0);
    }
    if let Some(source) = frame.get_mut(SOURCE) {
        *source |= 0x02;
    }
}
