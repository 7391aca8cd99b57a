//! XML as a tree of elements, and ESI's ways to write numbers and bytes.
//!
//! A document type is skipped, so no entity that it declares is ever expanded or fetched.

use std::ops::Range;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

/// Real files nest 12 deep.
const MAX_DEPTH: usize = 64;
/// In one tree. Real devices have some tens of thousands.
const MAX_ELEMENTS: usize = 2_000_000;
const MAX_ATTRIBUTES: usize = 256;

/// The encoding of a file that is UTF-16, with a byte-order mark or without.
pub fn utf_16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xFF, 0xFE, ..] | [1..0x80, 0, 1..0x80, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..0x80, 0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The declared encoding is often outdated by an editor, so it counts only for bytes that are
/// neither UTF-16 nor UTF-8.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = utf_16(bytes).unwrap_or_else(|| match std::str::from_utf8(bytes) {
        Ok(_) => UTF_8,
        Err(_) => declared_encoding(bytes).unwrap_or(WINDOWS_1252),
    });
    // Positions in the text must not depend on whether the parser skips a second mark.
    (encoding.decode(bytes).0.trim_start_matches('\u{FEFF}')).into()
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let first_tag = bytes.split_inclusive(|&byte| byte == b'>').next()?;
    let mut reader = Reader::from_str(std::str::from_utf8(first_tag).ok()?.trim_start());
    let Ok(Event::Decl(declaration)) = reader.read_event() else {
        return None;
    };
    let label = declaration.encoding()?.ok()?;
    Encoding::for_label(label.as_bytes()).filter(|it| it.is_ascii_compatible())
}

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
    line: usize,
    /// Where it lies in the text that it was parsed from.
    span: Range<usize>,
}

/// The root of `text`, with those elements for which `keep(parent, name)` holds.
pub fn parse(text: &str, keep: impl Fn(&str, &str) -> bool) -> Result<Element, String> {
    parse_from_line(text, 1, keep)
}

fn parse_from_line(
    text: &str,
    first_line: usize,
    keep: impl Fn(&str, &str) -> bool,
) -> Result<Element, String> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let (mut line, mut counted) = (first_line, 0);
    let mut line_at = |offset: usize| {
        let passed = text.as_bytes().get(counted..offset).unwrap_or_default();
        line += memchr::memchr_iter(b'\n', passed).count();
        counted = counted.max(offset);
        line
    };
    let mut open: Vec<Element> = Vec::new();
    let (mut skipped_depth, mut elements) = (0, 0);
    loop {
        let start = reader.buffer_position() as usize;
        let event = (reader.read_event())
            .map_err(|error| format!("line {}: {}", line_at(start), excerpt(&error.to_string())))?;
        match event {
            Event::Start(_) if open.len() + skipped_depth >= MAX_DEPTH => {
                let line = line_at(start);
                return Err(format!("line {line}: it nests more than {MAX_DEPTH} deep"));
            }
            Event::Start(_) if skipped_depth > 0 => skipped_depth += 1,
            Event::End(_) if skipped_depth > 0 => skipped_depth -= 1,
            Event::Start(tag) => {
                let name = tag.local_name().into_inner();
                if open.last().is_some_and(|parent| !keep(&parent.name, name)) {
                    skipped_depth = 1;
                } else if elements == MAX_ELEMENTS {
                    return Err(format!("it has more than {MAX_ELEMENTS} elements"));
                } else {
                    elements += 1;
                    open.push(Element::open(&tag, start, line_at(start))?);
                }
            }
            Event::End(_) => {
                let mut element = open.pop().unwrap_or_default();
                element.span.end = reader.buffer_position() as usize;
                match open.last_mut() {
                    Some(parent) => parent.children.push(element),
                    None => return Ok(element),
                }
            }
            Event::Eof => {
                return Err(match open.last() {
                    Some(it) => it.error("is not closed: the file is cut short"),
                    None => "it is not XML".into(),
                });
            }
            content => {
                if let Some(element) = open.last_mut().filter(|_| skipped_depth == 0) {
                    element.append(&content);
                }
            }
        }
    }
}

impl Element {
    fn open(tag: &BytesStart, start: usize, line: usize) -> Result<Self, String> {
        let mut element = Self {
            name: tag.local_name().into_inner().into(),
            line,
            span: start..start,
            ..Self::default()
        };
        for attribute in tag.attributes().take(MAX_ATTRIBUTES) {
            let attribute = attribute.map_err(|_| element.error("has a damaged attribute"))?;
            let name = attribute.key.local_name().into_inner();
            (element.attributes).push((name.into(), attribute.value.trim().into()));
        }
        Ok(element)
    }

    fn append(&mut self, content: &Event) {
        match content {
            Event::Text(text) if self.children.is_empty() => self.text.push_str(text),
            Event::CData(text) => self.text.push_str(text),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &**name);
                (self.text).push_str(unescape(&reference).as_deref().unwrap_or(&reference));
            }
            _ => {}
        }
    }

    /// This element again with nothing skipped. `text` is what it was parsed from.
    pub fn in_full(&self, text: &str) -> Result<Self, String> {
        let own = text.get(self.span.clone()).unwrap_or_default();
        parse_from_line(own, self.line, |_, _| true)
    }

    /// Its length in the file.
    pub fn bytes(&self) -> usize {
        self.span.len()
    }

    pub fn error(&self, complaint: &str) -> String {
        format!("line {}: <{}> {complaint}", self.line, excerpt(&self.name))
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// The text, fit for a log line or a comment in a config.
    pub fn label(&self) -> String {
        excerpt(self.text())
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first descendant along a path such as `Mailbox/CoE`.
    pub fn at(&self, path: &str) -> Option<&Self> {
        path.split('/').try_fold(self, |element, name| {
            element.children.iter().find(|child| child.name == name)
        })
    }

    /// Every `name` within the element at `path`.
    pub fn all_at<'a>(&'a self, path: &str, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.at(path).into_iter().flat_map(move |it| it.all(name))
    }

    pub fn required(&self, path: &str) -> Result<&Self, String> {
        (self.at(path)).ok_or_else(|| self.error(&format!("lacks <{path}>")))
    }

    pub fn text_at(&self, path: &str) -> &str {
        self.at(path).map_or("", Self::text)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(key, _)| key == name);
        found.map(|(_, value)| value.as_str())
    }

    /// Whether an attribute is there and true.
    pub fn flag(&self, name: &str) -> bool {
        (self.attribute(name)).is_some_and(|it| it == "1" || it.eq_ignore_ascii_case("true"))
    }

    pub fn number<T: TryFrom<i128>>(&self) -> Result<T, String> {
        self.convert(self.text(), "has")
    }

    /// `None` if the element is absent or empty.
    pub fn number_at<T: TryFrom<i128>>(&self, path: &str) -> Result<Option<T>, String> {
        let element = self.at(path).filter(|it| !it.text().is_empty());
        element.map(Self::number).transpose()
    }

    /// `None` if the attribute is absent or empty.
    pub fn number_of<T: TryFrom<i128>>(&self, attribute: &str) -> Result<Option<T>, String> {
        let text = self.attribute(attribute).filter(|it| !it.is_empty());
        (text.map(|text| self.convert(text, &format!("has {attribute}")))).transpose()
    }

    fn convert<T: TryFrom<i128>>(&self, text: &str, has: &str) -> Result<T, String> {
        let complain = |what| self.error(&format!("{has} {:?}, which is {what}", excerpt(text)));
        let value = number(text).ok_or_else(|| complain("no number"))?;
        T::try_from(value).map_err(|_| complain("out of range"))
    }
}

/// Decimal, or hexadecimal after `#x`. Some vendors write `0x`, or bare digits such as `2E`.
pub fn number(text: &str) -> Option<i128> {
    match text.split_at_checked(2) {
        Some(("#x" | "#X" | "0x" | "0X", digits)) => i128::from_str_radix(digits, 16).ok(),
        _ => (text.parse().or_else(|_| i128::from_str_radix(text, 16))).ok(),
    }
}

/// Bytes as pairs of hex digits. An odd number of digits has lost a leading zero.
pub fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|it| !it.is_whitespace());
    let digits: Vec<u32> = digits.map(|it| it.to_digit(16)).collect::<Option<_>>()?;
    let byte = |pair: &[u32]| pair.iter().fold(0, |byte, digit| byte << 4 | digit) as u8;
    Some(digits.rchunks(2).rev().map(byte).collect())
}

/// The start of a text from the file, on one line.
fn excerpt(text: &str) -> String {
    let shown = |it: char| if it.is_control() { ' ' } else { it };
    text.chars().take(120).map(shown).collect()
}
