//! A description from a device's EEPROM (ETG.2010).

use super::device::{
    ClockMode, Coe, Description, Fmmu, Identity, Protocols, SyncManager, SyncManagerKind,
    SyncSignal,
};
use super::pdo::{Direction, Entry, Pdo};
use crate::config::Object;

// Byte addresses in the header.
const IDENTITY: usize = 0x10;
const MAILBOXES: usize = 0x30;
const PROTOCOLS: usize = 0x38;
pub const HEADER_BYTES: usize = 0x80;

// Categories.
const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const FMMUS: u16 = 40;
const SYNC_MANAGERS: u16 = 41;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const CLOCK_MODES: u16 = 60;
const END: u16 = 0xFFFF;

/// Reads from a device what [`parse`] needs, through `read(word address, buffer)`.
///
/// Reading is slow, so this leaves out the strings, and with them the name, and the vendor's own
/// categories. A list of categories that runs off the end is cut there.
pub async fn fetch<E>(
    mut read: impl AsyncFnMut(u16, &mut [u8]) -> Result<(), E>,
) -> Result<Vec<u8>, E> {
    /// ethercrab counts bytes in 16 bits.
    const LAST_WORD: u32 = 0x7FF0;
    const MAX_CATEGORIES: usize = 256;
    let mut image = vec![0; HEADER_BYTES];
    read(0, &mut image[..PROTOCOLS + 4]).await?;
    let mut word = HEADER_BYTES as u16 / 2;
    for _ in 0..MAX_CATEGORIES {
        let mut header = [0; 4];
        read(word, &mut header).await?;
        let (kind, words) = (le16(&header, 0), le16(&header, 2));
        let next = u32::from(word) + 2 + u32::from(words);
        if kind == END || next > LAST_WORD {
            break;
        }
        if (GENERAL..=CLOCK_MODES).contains(&kind) && words > 0 {
            let mut body = vec![0; 2 * usize::from(words)];
            read(word + 2, &mut body).await?;
            image.extend(header.into_iter().chain(body));
        }
        word = next as u16;
    }
    Ok(image)
}

/// The description in an image. The header's checksum is the chip's business, and is not checked.
pub fn parse(image: &[u8]) -> Result<Description, String> {
    let Some((header, mut rest)) = image.split_at_checked(HEADER_BYTES) else {
        return Err(format!(
            "it has {} bytes, and the header alone takes {HEADER_BYTES}",
            image.len()
        ));
    };
    let mut categories = Vec::new();
    while rest.len() >= 4 && le16(rest, 0) != END {
        let split = rest[4..].split_at_checked(2 * usize::from(le16(rest, 2)));
        let (body, after) = split.ok_or("a category runs past its end")?;
        categories.push((le16(rest, 0), body));
        rest = after;
    }
    let all = |kind| (categories.iter()).filter_map(move |it| (it.0 == kind).then_some(it.1));
    let first = |kind| all(kind).next().unwrap_or_default();
    let general = |at: usize| first(GENERAL).get(at).copied().unwrap_or(0);
    let (order_number, coe_details, flags) = (general(2), general(5), general(11));
    let protocols = le16(header, PROTOCOLS);
    let mut pdos = Vec::new();
    for (kind, direction) in [
        (OUTPUT_PDOS, Direction::Outputs),
        (INPUT_PDOS, Direction::Inputs),
    ] {
        pdos.extend(all(kind).flat_map(|body| parse_pdos(direction, body)));
    }
    Ok(Description {
        identity: Identity {
            vendor_id: le32(header, IDENTITY),
            product_code: le32(header, IDENTITY + 4),
            revision: le32(header, IDENTITY + 8),
        },
        name: string(first(STRINGS), order_number).unwrap_or_default(),
        mailbox: Protocols {
            coe: (protocols & 0x04 != 0).then_some(Coe {
                pdo_assign: coe_details & 0x04 != 0,
                pdo_config: coe_details & 0x08 != 0,
                complete_access: coe_details & 0x20 != 0,
            }),
            soe: protocols & 0x10 != 0,
        },
        sync_managers: parse_sync_managers(header, first(SYNC_MANAGERS)),
        header_mailboxes: match protocols & 0x04 != 0 && first(SYNC_MANAGERS).is_empty() {
            true => header_mailboxes(header),
            false => Vec::new(),
        },
        fmmus: first(FMMUS).iter().map(|&usage| fmmu(usage)).collect(),
        pdos,
        clock_modes: (all(CLOCK_MODES).flat_map(|body| body.as_chunks().0))
            .map(|record| parse_clock_mode(record, first(STRINGS)))
            .collect(),
        use_lrd_lwr: flags & 0x02 != 0,
        ..Description::default()
    })
}

/// Strings count from 1.
fn string(category: &[u8], number: u8) -> Option<String> {
    let mut rest = category.get(1..)?;
    for _ in 0..number.checked_sub(1)? {
        rest = rest.get(1 + usize::from(*rest.first()?)..)?;
    }
    let text = rest.get(1..=usize::from(*rest.first()?))?;
    Some(String::from_utf8_lossy(text).replace(char::is_control, "?"))
}

fn fmmu(usage: u8) -> Fmmu {
    match usage {
        1 => Fmmu::Outputs,
        2 => Fmmu::Inputs,
        3 => Fmmu::MailboxState,
        _ => Fmmu::Unused,
    }
}

/// The header has a start and a size for each direction. The control bytes are every mailbox's.
fn header_mailboxes(header: &[u8]) -> Vec<SyncManager> {
    let mailbox = |(at, control)| SyncManager {
        kind: SyncManagerKind::from_control(control),
        start: le16(header, at),
        default_bytes: le16(header, at + 2),
        max_bytes: None,
        control,
        enabled: true,
    };
    [(MAILBOXES, 0x26), (MAILBOXES + 4, 0x22)]
        .map(mailbox)
        .into()
}

fn parse_sync_managers(header: &[u8], category: &[u8]) -> Vec<SyncManager> {
    use SyncManagerKind::{Inputs, MailboxIn, MailboxOut, Outputs, Unused};
    let parse = |record: &[u8; 8]| {
        let (start, control) = (le16(record, 0), record[4]);
        let kind = match record[7] {
            1 => MailboxOut,
            2 => MailboxIn,
            3 => Outputs,
            4 => Inputs,
            // Older EEPROMs leave the type out.
            0 if start != 0 => SyncManagerKind::from_control(control),
            _ => Unused,
        };
        // A master takes the mailboxes' sizes from the header.
        let in_header = match kind {
            MailboxOut => le16(header, MAILBOXES + 2),
            MailboxIn => le16(header, MAILBOXES + 6),
            _ => 0,
        };
        SyncManager {
            kind,
            start,
            default_bytes: if in_header > 0 {
                in_header
            } else {
                le16(record, 2)
            },
            max_bytes: None,
            control,
            enabled: record[6] & 0x01 != 0,
        }
    };
    category.as_chunks().0.iter().map(parse).collect()
}

/// A PDO is a record of 8 bytes, followed by one for each entry.
fn parse_pdos(direction: Direction, category: &[u8]) -> Vec<Pdo> {
    const SYNC_MANAGER_COUNT: u8 = 16;
    let entry = |record: &[u8; 8]| Entry {
        object: Object::new(le16(record, 0), record[2]),
        bits: record[5],
    };
    let mut records = category.as_chunks::<8>().0.iter();
    let mut pdos = Vec::new();
    while let Some(record @ &[_, _, length, sync_manager, _, _, flags, _]) = records.next() {
        pdos.push(Pdo {
            sync_manager: (sync_manager < SYNC_MANAGER_COUNT).then_some(sync_manager),
            mandatory: flags & 0x01 != 0,
            fixed: flags & 0x10 != 0,
            entries: records.by_ref().take(length.into()).map(entry).collect(),
            ..Pdo::new(le16(record, 0), direction)
        });
    }
    pdos
}

fn parse_clock_mode(record: &[u8; 24], strings: &[u8]) -> ClockMode {
    ClockMode {
        name: string(strings, record[18]).unwrap_or_default(),
        assign_activate: le16(record, 14),
        sync0: SyncSignal {
            cycle_ns: le32(record, 0),
            factor: (le16(record, 16) as i16).into(),
            shift_ns: le32(record, 4) as i32,
        },
        sync1: SyncSignal {
            cycle_ns: 0,
            factor: (le16(record, 12) as i16).into(),
            shift_ns: le32(record, 8) as i32,
        },
    }
}

/// Callers pass records whose length they have checked.
fn le16(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

fn le32(bytes: &[u8], at: usize) -> u32 {
    u32::from(le16(bytes, at)) | u32::from(le16(bytes, at + 2)) << 16
}
