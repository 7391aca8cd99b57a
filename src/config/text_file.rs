//! Reads the small files that a config consists of.

use std::io::Read;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Reads a small text file in any of the encodings that editors save.
pub fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!(
            "it is longer than the {MAX_FILE_BYTES} bytes allowed"
        ));
    }
    Ok(crate::text::decode(&bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
