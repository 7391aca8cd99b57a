//! EtherCAT frames and their datagrams (ETG.1000.4, section 5).

use super::bytes::{le16, le32};
use super::chip::Chip;

pub const ETHERNET_HEADER_BYTES: usize = 14;
pub const MIN_BYTES: usize = 60;
pub const MAX_BYTES: usize = 1514;

const ETHERTYPE: [u8; 2] = [0x88, 0xA4];
const SOURCE_ADDRESS: usize = 6;
const FIRST_DATAGRAM: usize = ETHERNET_HEADER_BYTES + 2;
const DATAGRAM_HEADER_BYTES: usize = 10;
const WORKING_COUNTER_BYTES: usize = 2;
const LENGTH_MASK: u16 = 0x07FF;
const MORE_FOLLOWS: u16 = 0x8000;

/// Returns where the last datagram ends, if the frame is EtherCAT and all of it is there.
/// A real chip spoils the checksum of any other frame and acts on none of it.
pub fn check(frame: &[u8]) -> Option<usize> {
    let header = le16(frame, ETHERNET_HEADER_BYTES)?;
    if frame[12..14] != ETHERTYPE || header >> 12 != 1 {
        return None;
    }
    let mut start = FIRST_DATAGRAM;
    loop {
        let (end, more) = extent(frame, start)?;
        if !more {
            return Some(end);
        }
        start = end;
    }
}

/// Where the datagram at `start` ends, and whether another follows.
fn extent(frame: &[u8], start: usize) -> Option<(usize, bool)> {
    let flags = le16(frame, start + 6)?;
    let data_bytes = usize::from(flags & LENGTH_MASK);
    let end = start + DATAGRAM_HEADER_BYTES + data_bytes + WORKING_COUNTER_BYTES;
    (end <= frame.len()).then_some((end, flags & MORE_FOLLOWS != 0))
}

/// Lets one chip act on each datagram of a frame that has passed [`check`].
pub(super) fn process(frame: &mut [u8], chip: &mut Chip) {
    // This is how a MainDevice tells a reply from its own frame.
    frame[SOURCE_ADDRESS] |= 0x02;
    let mut start = FIRST_DATAGRAM;
    while let Some((end, more)) = extent(frame, start) {
        let (header, rest) = frame[start..end].split_at_mut(DATAGRAM_HEADER_BYTES);
        let (data, counter) = rest.split_at_mut(rest.len() - WORKING_COUNTER_BYTES);
        let increment = execute(header, data, chip).unwrap_or(0);
        let count = u16::from_le_bytes([counter[0], counter[1]]).wrapping_add(increment);
        counter.copy_from_slice(&count.to_le_bytes());
        if !more {
            break;
        }
        start = end;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Addressing {
    Position,
    Station,
    Broadcast,
    Logical,
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Read,
    Write,
    ReadWrite,
    /// The addressed device reads, and all others write.
    ReadMultipleWrite,
}

fn decode(command: u8) -> Option<(Addressing, Operation)> {
    use Addressing::{Broadcast, Logical, Position, Station};
    use Operation::{Read, ReadMultipleWrite, ReadWrite, Write};
    match command {
        1..=12 => {
            let rank = usize::from(command - 1);
            let addressing = [Position, Station, Broadcast, Logical][rank / 3];
            Some((addressing, [Read, Write, ReadWrite][rank % 3]))
        }
        13 => Some((Position, ReadMultipleWrite)),
        14 => Some((Station, ReadMultipleWrite)),
        _ => None,
    }
}

/// Returns what the chip adds to the working counter.
fn execute(header: &mut [u8], data: &mut [u8], chip: &mut Chip) -> Option<u16> {
    let (addressing, operation) = decode(header[0])?;
    if chip.ignores_lrw && (addressing, operation) == (Addressing::Logical, Operation::ReadWrite) {
        return None;
    }
    let (device, register) = (le16(header, 2)?, le16(header, 4)?);
    if matches!(addressing, Addressing::Position | Addressing::Broadcast) {
        header[2..4].copy_from_slice(&device.wrapping_add(1).to_le_bytes());
    }
    let addressed = match addressing {
        Addressing::Position => device == 0,
        Addressing::Station => chip.answers_to(device),
        Addressing::Broadcast | Addressing::Logical => true,
    };
    let (reads, writes) = match operation {
        Operation::Read => (addressed, false),
        Operation::Write => (false, addressed),
        Operation::ReadWrite => (addressed, addressed),
        Operation::ReadMultipleWrite => (addressed, !addressed),
    };
    let (read, written) = if addressing == Addressing::Logical {
        let address = le32(header, 2)?;
        // Outputs first: inputs may share their logical address.
        let written = writes && chip.write_logical(address, data);
        (reads && chip.read_logical(address, data), written)
    } else if addressing == Addressing::Broadcast || (reads && writes) {
        let merge = addressing == Addressing::Broadcast;
        exchange(chip, register, data, (reads, writes), merge)
    } else {
        let read = reads && chip.read(register, data);
        (read, writes && chip.write(register, data))
    };
    let write_weight = 1 + u16::from(operation == Operation::ReadWrite);
    Some(u16::from(read) + write_weight * u16::from(written))
}

/// An access that needs the datagram's data as they arrived; a broadcast merges its answer in.
fn exchange(
    chip: &mut Chip,
    register: u16,
    data: &mut [u8],
    (reads, writes): (bool, bool),
    merge: bool,
) -> (bool, bool) {
    let mut buffer = [0; LENGTH_MASK as usize];
    let answer = &mut buffer[..data.len()];
    let read = reads && chip.read(register, answer);
    let written = writes && chip.write(register, data);
    if read {
        for (byte, answer) in data.iter_mut().zip(answer) {
            *byte = if merge { *byte | *answer } else { *answer };
        }
    }
    (read, written)
}
