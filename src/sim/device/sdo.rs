//! The SDO server: expedited, normal and segmented transfers, and complete access
//! (ETG.1000.6, section 5.6.2).

use arrayvec::ArrayVec;

use super::bytes::{le32, number};
use super::dictionary::{Abort, Dictionary};
use super::object::{self, Key, Rule, index_of, key};
use crate::bus::description::Access as Rights;

/// The command, the object's address and four bytes of data. No SDO is shorter.
pub const MIN_BYTES: usize = 8;
/// Replies are no longer than this, even in a larger mailbox.
pub const MAX_BYTES: usize = 248;
pub const ABORT: u8 = 0x80;

// Bits of the command.
const LAST_SEGMENT: u8 = 0x01;
const EXPEDITED: u8 = 0x02;
const COMPLETE_ACCESS: u8 = 0x10;
const TOGGLE: u8 = 0x10;

pub type Reply = ArrayVec<u8, MAX_BYTES>;

/// What a segmented transfer waits for.
#[derive(Clone, Copy, Default, PartialEq)]
enum Progress {
    #[default]
    Idle,
    Download {
        total_bytes: usize,
    },
    Upload {
        sent_bytes: usize,
    },
}

#[derive(Default)]
pub struct Server {
    pub offers_complete_access: bool,
    key: Key,
    is_complete_access: bool,
    progress: Progress,
    toggle: u8,
    data: ArrayVec<u8, { object::MAX_BYTES }>,
}

impl Server {
    pub fn restart(&mut self) {
        self.progress = Progress::Idle;
    }

    /// Answers a request of at least `MIN_BYTES` in no more than `room` bytes. An abort from the
    /// client gets no answer.
    pub fn answer(
        &mut self,
        request: &[u8],
        room: usize,
        dictionary: &mut Dictionary,
        in_pre_op: bool,
    ) -> Option<Reply> {
        let room = room.clamp(MIN_BYTES, MAX_BYTES);
        let progress = std::mem::take(&mut self.progress);
        let outcome = match (request[0] >> 5, progress) {
            (4, _) => return None,
            (0, Progress::Download { total_bytes }) => self.download_segment(request, total_bytes),
            (3, Progress::Upload { sent_bytes }) => self.upload_segment(request, sent_bytes, room),
            (1, _) => self
                .begin(request)
                .and_then(|()| self.begin_download(request)),
            (2, _) => self
                .begin(request)
                .and_then(|()| self.begin_upload(dictionary, room)),
            _ => self.begin(request).and(Err(Abort::UnknownCommand)),
        };
        let outcome = outcome.and_then(|reply| {
            if request[0] >> 5 <= 1 && self.progress == Progress::Idle {
                self.store(dictionary, in_pre_op)?;
            }
            Ok(reply)
        });
        Some(outcome.unwrap_or_else(|abort| {
            self.progress = Progress::Idle;
            self.reply(ABORT, abort as u32)
        }))
    }

    fn reply(&self, command: u8, value: u32) -> Reply {
        let [subindex, low, high, _] = self.key.to_le_bytes();
        let head = [command, low, high, subindex];
        head.into_iter().chain(value.to_le_bytes()).collect()
    }

    fn begin(&mut self, request: &[u8]) -> Result<(), Abort> {
        self.key = key(u16::from_le_bytes([request[1], request[2]]), request[3]);
        self.is_complete_access = request[0] & COMPLETE_ACCESS != 0;
        self.toggle = 0;
        self.data.clear();
        let is_offered = self.offers_complete_access && request[3] <= 1;
        match self.is_complete_access && !is_offered {
            true => Err(Abort::UnsupportedAccess),
            false => Ok(()),
        }
    }

    fn check_toggle(&mut self, request: &[u8]) -> Result<u8, Abort> {
        let toggle = self.toggle;
        self.toggle ^= TOGGLE;
        (request[0] & TOGGLE == toggle)
            .then_some(toggle)
            .ok_or(Abort::ToggleUnchanged)
    }

    fn begin_download(&mut self, request: &[u8]) -> Result<Reply, Abort> {
        let (total_bytes, data) = match request[0] & EXPEDITED {
            0 => (
                le32(request, 4).unwrap_or(0) as usize,
                &request[MIN_BYTES..],
            ),
            _ => (4 - usize::from(request[0] >> 2 & 0x03), &request[4..]),
        };
        if total_bytes > self.data.capacity() {
            return Err(Abort::TooLong);
        }
        self.data.extend(data.iter().copied().take(total_bytes));
        if self.data.len() < total_bytes {
            self.progress = Progress::Download { total_bytes };
        }
        Ok(self.reply(0x60, 0))
    }

    fn download_segment(&mut self, request: &[u8], total_bytes: usize) -> Result<Reply, Abort> {
        let toggle = self.check_toggle(request)?;
        // Only a segment of the least length can have unused bytes.
        let unused_bytes = match request.len() {
            MIN_BYTES => usize::from(request[0] >> 1 & 0x07),
            _ => 0,
        };
        let data = &request[1..request.len() - unused_bytes];
        if self.data.len() + data.len() > total_bytes {
            return Err(Abort::TooLong);
        }
        self.data.extend(data.iter().copied());
        if request[0] & LAST_SEGMENT == 0 {
            self.progress = Progress::Download { total_bytes };
        } else if self.data.len() < total_bytes {
            return Err(Abort::TooShort);
        }
        Ok([0x20 | toggle, 0, 0, 0, 0, 0, 0, 0].into_iter().collect())
    }

    fn begin_upload(&mut self, dictionary: &Dictionary, room: usize) -> Result<Reply, Abort> {
        let first = dictionary.find(self.key)?;
        if first.rights == Rights::WriteOnly {
            return Err(Abort::WriteOnly);
        }
        self.data.extend(first.data());
        let index = index_of(self.key);
        if self.is_complete_access && dictionary.members(index).count() > 1 {
            // Subindex 0 is padded to 16 bits.
            self.data
                .extend((self.key == key(index, 0) && self.data.len() == 1).then_some(0));
            let others = self.key + 1..=key(index, dictionary.get(key(index, 0)) as u8);
            let members = dictionary
                .members(index)
                .filter(|it| others.contains(&it.key));
            for byte in members.flat_map(|member| member.data()) {
                self.data.try_push(byte).or(Err(Abort::TooLong))?;
            }
        }
        let bytes = self.data.len();
        if bytes <= 4 {
            return Ok(self.reply(0x43 | (4 - bytes as u8) << 2, number(&self.data)));
        }
        let sent_bytes = bytes.min(room - MIN_BYTES);
        if sent_bytes < bytes {
            self.progress = Progress::Upload { sent_bytes };
        }
        let mut reply = self.reply(0x41, bytes as u32);
        reply.extend(self.data[..sent_bytes].iter().copied());
        Ok(reply)
    }

    fn upload_segment(&mut self, request: &[u8], from: usize, room: usize) -> Result<Reply, Abort> {
        let toggle = self.check_toggle(request)?;
        let sent_bytes = self.data.len().min(from + room - 1);
        let is_last = sent_bytes == self.data.len();
        if !is_last {
            self.progress = Progress::Upload { sent_bytes };
        }
        let data = self.data[from..sent_bytes].iter().copied();
        let unused_bytes = (MIN_BYTES - 1).saturating_sub(data.len());
        let command = toggle | (unused_bytes as u8) << 1 | u8::from(is_last);
        let padding = std::iter::repeat_n(0, unused_bytes);
        Ok([command].into_iter().chain(data).chain(padding).collect())
    }

    fn store(&self, dictionary: &mut Dictionary, in_pre_op: bool) -> Result<(), Abort> {
        let index = index_of(self.key);
        let first = dictionary.find(self.key)?;
        let is_record = dictionary.members(index).count() > 1 && !first.takes_any_length;
        if !(self.is_complete_access && is_record) {
            return dictionary.download(self.key, &self.data, in_pre_op);
        }
        let count_key = key(index, 0);
        let is_list = !matches!(first.rule, Rule::Accepts(_));
        let (count, mut rest) = match self.data[..] {
            _ if self.key != count_key => (dictionary.get(count_key) as u8, &self.data[..]),
            [count, _, ref rest @ ..] => (count, rest),
            _ => return Err(Abort::TooShort),
        };
        if is_list {
            dictionary.download(count_key, &[0], in_pre_op)?;
        }
        // Each member takes whole bytes here; a real device packs those of a few bits.
        for member_key in count_key + 1..=key(index, count) {
            let Ok(member) = dictionary.find(member_key) else {
                continue;
            };
            let (data, after) = rest
                .split_at_checked(member.bytes())
                .ok_or(Abort::TooShort)?;
            if member.rights != Rights::ReadOnly {
                dictionary.download(member_key, data, in_pre_op)?;
            }
            rest = after;
        }
        match dictionary.find(count_key)?.rights {
            _ if rest.iter().any(|&byte| byte != 0) => Err(Abort::TooLong),
            Rights::ReadOnly => Ok(()),
            _ => dictionary.download(count_key, &[count], in_pre_op),
        }
    }
}
