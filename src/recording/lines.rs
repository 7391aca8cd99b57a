//! Splits text into lines, and lines into fields.

/// Columns beyond these are not looked at.
pub(super) const MOST_COLUMNS: usize = 256;
/// Of a longer title or text cell, the rest is dropped.
pub(super) const MOST_TITLE_CHARACTERS: usize = 256;

/// What stands between the fields of a line.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Separator {
    Tab,
    Semicolon,
    Bar,
    Comma,
    /// Any run of spaces
    Space,
    /// One column
    None,
}

impl Separator {
    /// The character; for one column, one that no line holds.
    pub(super) fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Bar => b'|',
            Self::Comma => b',',
            Self::Space => b' ',
            Self::None => b'\n',
        }
    }

    /// The fields of a line, without the spaces and quotes around them.
    pub(super) fn fields(self, line: &str) -> impl Iterator<Item = &str> {
        let (separator, is_space) = (self.byte(), self == Self::Space);
        let mut rest = Some(line);
        std::iter::from_fn(move || {
            let text = rest.map(|rest| if is_space { rest.trim_start() } else { rest })?;
            let mut quoted = false;
            let end = text.bytes().position(|byte| {
                quoted ^= byte == b'"';
                !quoted && (byte == separator || is_space && byte == b'\t')
            });
            rest = end.map(|end| &text[end + 1..]);
            Some(
                text[..end.unwrap_or(text.len())]
                    .trim()
                    .trim_matches('"')
                    .trim(),
            )
        })
    }
}

/// The lines, whether they end in LF, CRLF, CR, or the CRCRLF of a twice converted file.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split_terminator('\n')
        .flat_map(|line| line.trim_end_matches('\r').split('\r'))
}

/// Whether a line is blank, bare separators, or a comment.
pub(super) fn is_filler(line: &str) -> bool {
    if line.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let content = line.trim_start_matches(|c: char| c.is_whitespace() || ";,|\"".contains(c));
    let is_comment = |start: &str| {
        // A spreadsheet's `#N/A` or `#DIV/0!` is a cell, and holds a sample's place.
        let is_error =
            start.starts_with("#N/A") || start.starts_with('#') && start.trim_end().ends_with('!');
        (start.starts_with(['#', '%']) || start.starts_with("//")) && !is_error
    };
    content.is_empty() || is_comment(line.trim_start())
}

/// Up to `count` lines that are no filler, from evenly spread places, in order.
pub(super) fn spread(text: &str, count: usize) -> Vec<&str> {
    // A note far below a sheet's table comes after a million blank lines.
    let step = text.bytes().filter(|&byte| byte != b'\n').count() / count;
    let (mut picked, mut rest) = (Vec::new(), text);
    while !rest.is_empty() {
        let (line, after) = rest.split_once(['\n', '\r']).unwrap_or((rest, ""));
        rest = after;
        if !is_filler(line) {
            picked.push(line);
            // Land anywhere, and go on from the end of that line.
            if let Some(skip) = step.checked_sub(line.len()) {
                let landed = &rest[rest.ceil_char_boundary(skip)..];
                rest = landed.split_once(['\n', '\r']).map_or("", |(_, next)| next);
            }
        }
    }
    picked
}
