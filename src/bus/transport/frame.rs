//! EtherCAT frames, for what ethercrab does not check, pass on or put together.

use arrayvec::ArrayVec;

use super::register::{self, AlStatus};

/// The longest Ethernet frame, without its checksum.
pub const MAX_FRAME: usize = 1514;
/// The shortest. Not every network card pads by itself.
pub const MIN_FRAME: usize = 60;
/// The most data in one datagram.
pub const MAX_DATA: usize = MAX_FRAME - FIRST_DATAGRAM - DATAGRAM_HEADER - WORKING_COUNTER;

const SOURCE: usize = 6;
const ETHER_TYPE: usize = 12;
const FIRST_DATAGRAM: usize = 16;
const DATAGRAM_HEADER: usize = 10;
const WORKING_COUNTER: usize = 2;

const APRD: u8 = 1;
const FPRD: u8 = 4;
const BRD: u8 = 7;
#[cfg(test)]
const LOGICAL: std::ops::RangeInclusive<u8> = 10..=12;

const MORE_FOLLOW: u16 = 0x8000;

pub type Frame = ArrayVec<u8, MAX_FRAME>;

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

    /// LRD, LWR or LRW.
    #[cfg(test)]
    pub fn is_process_data(&self) -> bool {
        LOGICAL.contains(&self.command)
    }

    /// The AL status that a device answered, if this reads it.
    pub fn al_status(&self) -> Option<AlStatus> {
        let is_answer = self.is_read() && self.working_counter > 0;
        word(self.data, 0)
            .filter(|_| is_answer && self.register == register::AL_STATUS)
            .map(AlStatus)
    }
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
        let more_follow = flags & MORE_FOLLOW != 0;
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

/// Where one datagram lies in a frame that [`Chain`] has made, and in the reply to it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    header: usize,
    bytes: usize,
}

impl Place {
    fn range(self) -> std::ops::Range<usize> {
        self.header + DATAGRAM_HEADER..self.header + DATAGRAM_HEADER + self.bytes
    }

    pub fn data(self, frame: &[u8]) -> &[u8] {
        frame.get(self.range()).unwrap_or_default()
    }

    pub fn working_counter(self, frame: &[u8]) -> u16 {
        word(frame, self.range().end).unwrap_or(0)
    }
}

/// Several commands in one frame. ethercrab gives each public command a frame of its own.
#[derive(Default)]
pub struct Chain {
    frame: Frame,
    last: Option<Place>,
}

impl Chain {
    /// Takes over the one datagram of `single`, unless the frame has no room for it.
    pub fn push(&mut self, single: &[u8]) -> Option<Place> {
        const TYPE_DATAGRAMS: u16 = 0x1000;
        let bytes = datagrams(single).next()?.data.len();
        let end = FIRST_DATAGRAM + DATAGRAM_HEADER + bytes + WORKING_COUNTER;
        let start = self.last.map_or(0, |_| FIRST_DATAGRAM);
        let header = self.frame.len().max(FIRST_DATAGRAM);
        self.frame.try_extend_from_slice(&single[start..end]).ok()?;
        if let Some(last) = self.last {
            self.set_word(last.header + 6, last.bytes as u16 | MORE_FOLLOW);
        }
        let length = (self.frame.len() - FIRST_DATAGRAM) as u16;
        self.set_word(FIRST_DATAGRAM - 2, length | TYPE_DATAGRAMS);
        self.last = Some(Place { header, bytes });
        self.last
    }

    pub fn data_mut(&mut self, place: Place) -> &mut [u8] {
        self.frame.get_mut(place.range()).unwrap_or_default()
    }

    pub fn readdress(&mut self, place: Place, device: u16) {
        self.set_word(place.header + 2, device);
    }

    /// The frame, with a new index that tells its reply from earlier ones.
    pub fn next_frame(&mut self) -> &[u8] {
        if let Some(index) = self.frame.get_mut(FIRST_DATAGRAM + 1) {
            *index = index.wrapping_add(1);
        }
        &self.frame
    }

    fn set_word(&mut self, at: usize, value: u16) {
        self.frame[at..at + 2].copy_from_slice(&value.to_le_bytes());
    }
}
