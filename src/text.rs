//! Text to and from people: their files however they were saved, and numbers that they can read.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How many leading bytes decide whether a file without a byte-order mark is UTF-16.
const SNIFFED_BYTES: usize = 4096;

/// Decodes UTF-8, UTF-16 of either byte order, or else Windows-1252, and drops a byte-order mark.
///
/// Legacy code pages cannot be told apart, but they agree on ASCII, and so on every key and
/// number that this program reads.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let content = bytes.get(mark_length..).unwrap_or_default();
    encoding.decode_without_bom_handling(content).0
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16 every ASCII character has a zero byte, which other text never holds.
    let units = || bytes.chunks_exact(2).take(SNIFFED_BYTES / 2);
    let little = units().filter(|unit| matches!(unit, [(1..), 0])).count();
    let big = units().filter(|unit| matches!(unit, [0, (1..)])).count();
    let many = units().count() / 4;
    if little > many.max(big) {
        UTF_16LE
    } else if big > many {
        UTF_16BE
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

/// Rounds to the digits that a reader has use for.
pub(crate) fn significant(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "Zeit [s];Auslenkung [µm]\r\n0,5;-3\r\n";

    #[test]
    fn unicode_is_read_with_and_without_a_mark() {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{TEXT}");
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes), TEXT);
            }
        }
    }

    #[test]
    fn anything_else_is_windows_1252() {
        assert_eq!(decode(b"5 \xb5m \x96 20 \xb0C"), "5 µm – 20 °C");
    }

    #[test]
    fn plain_text_is_not_copied() {
        assert!(matches!(decode(TEXT.as_bytes()), Cow::Borrowed(TEXT)));
        assert_eq!(decode(b""), "");
    }
}
