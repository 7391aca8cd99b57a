//! Little-endian numbers.

pub fn le16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn le32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The number in up to four bytes; any more are ignored.
pub fn number(bytes: &[u8]) -> u32 {
    (bytes.iter().take(4).rev()).fold(0, |sum, &byte| sum << 8 | u32::from(byte))
}
