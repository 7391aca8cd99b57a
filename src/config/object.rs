//! How the config names an entry of a device's object dictionary, and its type.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An entry of an object dictionary, written `"0x6099:01"`, or `0x6064` for subindex 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object {
    pub index: u16,
    pub subindex: u8,
}

impl Object {
    pub const fn new(index: u16, subindex: u8) -> Self {
        Self { index, subindex }
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:04X}:{:02X}", self.index, self.subindex)
    }
}

impl FromStr for Object {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let digits = text.strip_prefix("0x")?;
            let (index, subindex) = digits.split_once(':').unwrap_or((digits, "0"));
            let is_hex = |part: &str| part.bytes().all(|byte| byte.is_ascii_hexdigit());
            (is_hex(index) && is_hex(subindex)).then_some(Self::new(
                u16::from_str_radix(index, 16).ok()?,
                u8::from_str_radix(subindex, 16).ok()?,
            ))
        };
        parse().ok_or_else(|| {
            format!("{text:?} is no object; write index and subindex in hex, as in \"0x6099:01\"")
        })
    }
}

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(
            untagged,
            expecting = "expected an object such as \"0x6099:01\" or 0x6064"
        )]
        enum Written {
            Index(u16),
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Index(index) => Ok(Self::new(index, 0)),
            Written::Text(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

/// The type of an object or a register. Devices refuse a write of the wrong width.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueType {
    I8,
    U8,
    I16,
    U16,
    #[default]
    I32,
    U32,
    F32,
}

impl ValueType {
    pub fn bytes(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
        }
    }

    fn range(self) -> RangeInclusive<f64> {
        match self {
            Self::I8 => i8::MIN.into()..=i8::MAX.into(),
            Self::U8 => 0.0..=u8::MAX.into(),
            Self::I16 => i16::MIN.into()..=i16::MAX.into(),
            Self::U16 => 0.0..=u16::MAX.into(),
            Self::I32 => i32::MIN.into()..=i32::MAX.into(),
            Self::U32 => 0.0..=u32::MAX.into(),
            Self::F32 => -1e30..=1e30,
        }
    }

    pub(super) fn check(self, key: &str, value: f64) -> Result<(), String> {
        crate::range::within(key, value, self.range())?;
        if self != Self::F32 && value.fract() != 0.0 {
            return Err(format!("{key} is {value}; it must be a whole number"));
        }
        Ok(())
    }

    /// The bit pattern of a value that passed [`Self::check`].
    pub fn encode(self, value: f64) -> u32 {
        match self {
            Self::F32 => (value as f32).to_bits(),
            _ => value as i64 as u32,
        }
    }

    /// The value that the low bits of `raw` stand for.
    pub fn decode(self, raw: u32) -> f64 {
        match self {
            Self::I8 => (raw as i8).into(),
            Self::U8 => (raw as u8).into(),
            Self::I16 => (raw as i16).into(),
            Self::U16 => (raw as u16).into(),
            Self::I32 => (raw as i32).into(),
            Self::U32 => raw.into(),
            Self::F32 => f32::from_bits(raw).into(),
        }
    }
}
