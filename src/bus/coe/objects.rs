//! The entries of a drive's object dictionary that the bus knows (CiA 301, CiA 402, ETG.1020).

use crate::bus::description::{Direction, Entry};
use crate::config::{DriveSettings, Object};

pub const DEVICE_TYPE: Object = Object::new(0x1000, 0);
pub const SERIAL_NUMBER: Object = Object::new(0x1018, 4);
pub const SYNC_TYPE: Object = Object::new(0x1C32, 1);
pub const INPUT_SYNC_TYPE: Object = Object::new(0x1C33, 1);
pub const ABORT_CONNECTION_OPTION: Object = Object::new(0x6007, 0);
pub const QUICK_STOP_OPTION: Object = Object::new(0x605A, 0);
pub const INTERNAL_POSITION: Object = Object::new(0x6063, 0);
pub const HOME_OFFSET: Object = Object::new(0x607C, 0);
pub const PROFILE_DECELERATION: Object = Object::new(0x6084, 0);
pub const QUICK_STOP_DECELERATION: Object = Object::new(0x6085, 0);
pub const HOMING_METHOD: Object = Object::new(0x6098, 0);
pub const HOMING_SWITCH_SPEED: Object = Object::new(0x6099, 1);
pub const HOMING_ZERO_SPEED: Object = Object::new(0x6099, 2);
pub const HOMING_ACCELERATION: Object = Object::new(0x609A, 0);
pub const INTERPOLATION_DATA: Object = Object::new(0x60C1, 1);
pub const PERIOD_MANTISSA: Object = Object::new(0x60C2, 1);
pub const PERIOD_EXPONENT: Object = Object::new(0x60C2, 2);
pub const SUPPORTED_MODES: Object = Object::new(0x6502, 0);
/// The modules that a modular device is configured for.
pub const MODULE_LIST: u16 = 0xF030;

/// The profile number of a drive.
pub const CIA_402: u16 = 402;
/// Values of [`SYNC_TYPE`].
pub const FOLLOWS_SYNC0: u32 = 2;
pub const FOLLOWS_SYNC1: u32 = 3;

/// Limits of torque, current and speed. A drive that is sent 0 in one of them cannot move.
pub const LIMITS: [u16; 6] = [0x6072, 0x6073, 0x607F, 0x6080, 0x60E0, 0x60E1];

/// What the cycle uses an object for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Target,
    VelocityOffset,
    ControlWord,
    ForceOffset,
    Mode,
    Position,
    DigitalInputs,
    StatusWord,
    Force,
    ErrorCode,
    ModeDisplay,
    /// The "TxPDO State" bit of Beckhoff's servo terminals. CiA 402 has none.
    PositionInvalid,
}

impl Role {
    pub const ALL: [Self; 12] = [
        Self::Target,
        Self::VelocityOffset,
        Self::ControlWord,
        Self::ForceOffset,
        Self::Mode,
        Self::Position,
        Self::DigitalInputs,
        Self::StatusWord,
        Self::Force,
        Self::ErrorCode,
        Self::ModeDisplay,
        Self::PositionInvalid,
    ];

    /// Its config key, its width, its index in CiA 402, and its place in [`Numbering::Modular`].
    #[rustfmt::skip]
    fn facts(self) -> (&'static str, u8, u16, Option<(u16, u8)>) {
        match self {
            Self::Target         => ("target_object",          32, 0x607A, Some((0x7010, 0x05))),
            Self::VelocityOffset => ("velocity_offset_object", 32, 0x60B1, None),
            Self::ControlWord    => ("control_word_object",    16, 0x6040, Some((0x7010, 0x01))),
            Self::ForceOffset    => ("force_offset_object",    16, 0x60B2, Some((0x7010, 0x0A))),
            Self::Mode           => ("mode_object",             8, 0x6060, Some((0x7010, 0x03))),
            Self::Position       => ("position_object",        32, 0x6064, Some((0x6000, 0x11))),
            Self::DigitalInputs  => ("digital_inputs_object",  32, 0x60FD, None),
            Self::StatusWord     => ("status_word_object",     16, 0x6041, Some((0x6010, 0x01))),
            Self::Force          => ("force_object",           16, 0x6077, Some((0x6010, 0x08))),
            Self::ErrorCode      => ("error_code_object",      16, 0x603F, None),
            Self::ModeDisplay    => ("mode_display_object",     8, 0x6061, Some((0x6010, 0x03))),
            Self::PositionInvalid => ("position_invalid_object", 1, 0,     Some((0x6000, 0x0E))),
        }
    }

    pub fn key(self) -> &'static str {
        self.facts().0
    }

    pub fn entry(self, object: Object) -> Entry {
        Entry {
            object,
            bits: self.facts().1,
        }
    }

    pub fn direction(self) -> Direction {
        match (self as u8) < Self::Position as u8 {
            true => Direction::Outputs,
            false => Direction::Inputs,
        }
    }

    /// The object that the config names for it.
    pub fn stated(self, drive: &DriveSettings) -> Option<Object> {
        match self {
            Self::Target => drive.target_object,
            Self::VelocityOffset => drive.velocity_offset_object,
            Self::ControlWord => drive.control_word_object,
            Self::ForceOffset => drive.force_offset_object,
            Self::Mode => drive.mode_object,
            Self::Position => drive.position_object,
            Self::DigitalInputs => drive.digital_inputs_object,
            Self::StatusWord => drive.status_word_object,
            Self::Force => drive.force_object,
            Self::ErrorCode => drive.error_code_object,
            Self::ModeDisplay => drive.mode_display_object,
            Self::PositionInvalid => None,
        }
    }
}

/// How a drive numbers its objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    /// As in CiA 402, and 0x800 higher for each further axis.
    Standard,
    /// As Beckhoff's servo terminals do, in the modular device profile, and 0x100 higher for
    /// each further axis. The words mean what they do in CiA 402.
    Modular,
}

/// One axis of a drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    pub number: u8,
    pub numbering: Numbering,
    /// By [`Role`].
    objects: [Option<Object>; Role::ALL.len()],
}

impl Channel {
    pub fn new(number: u8, numbering: Numbering) -> Self {
        let object = |role: Role| match (numbering, role.facts()) {
            (Numbering::Standard, (.., 0, _)) => None,
            (Numbering::Standard, (.., index, _)) => Some(shifted(Object::new(index, 0), number)),
            (Numbering::Modular, (.., place)) => {
                place.map(|(index, sub)| Object::new(index + 0x100 * u16::from(number), sub))
            }
        };
        Self {
            number,
            numbering,
            objects: Role::ALL.map(object),
        }
    }

    pub fn object(&self, role: Role) -> Option<Object> {
        self.objects[role as usize]
    }

    pub fn entry(&self, role: Role) -> Option<Entry> {
        self.object(role).map(|object| role.entry(object))
    }

    pub fn set(&mut self, role: Role, object: Object) {
        self.objects[role as usize] = Some(object);
    }

    /// Some of Beckhoff's servo terminals have no quick stop, and nothing in them says which.
    pub fn lacks_quick_stop(&self, drive: &DriveSettings) -> bool {
        let is_terminal =
            (self.object(Role::ControlWord)).is_some_and(|it| it.index & 0xF0FF == 0x7010);
        drive.has_quick_stop.map_or(is_terminal, |has| !has)
    }

    /// Where the fault reaction's option code is. 0 and 1 mean the same in both numberings.
    pub fn fault_reaction_option(&self) -> Object {
        let in_terminal = Object::new(0x8010 + 0x100 * u16::from(self.number), 0x52);
        self.standard(Object::new(0x605E, 0)).unwrap_or(in_terminal)
    }

    /// This axis's own instance of one of CiA 402's objects, if the drive numbers them so.
    pub fn standard(&self, object: Object) -> Option<Object> {
        (self.numbering == Numbering::Standard).then(|| shifted(object, self.number))
    }
}

impl Numbering {
    /// The channel that an object of the profile belongs to.
    pub fn channel_of(self, object: Object) -> Option<u8> {
        match (self, object.index) {
            (Self::Standard, 0x6000..=0x9FFF) => Some(((object.index - 0x6000) / 0x800) as u8),
            (Self::Modular, 0x6000..=0x7FFF) => Some((object.index >> 8 & 0x0F) as u8),
            _ => None,
        }
    }

    /// Whether `object` is a setting, such as a limit of torque or a ramp. Where a fixed PDO
    /// holds one, sending 0 would keep the drive from moving or from stopping.
    pub fn is_setting(self, object: Object) -> bool {
        const TORQUE_LIMITATION: Object = Object::new(0x7010, 0x0B);
        let Some(channel) = self.channel_of(object).map(u16::from) else {
            return false;
        };
        match self {
            Self::Standard => matches!(
                object.index - 0x800 * channel,
                0x6065..=0x6068 | 0x6072 | 0x6073 | 0x607B..=0x6087 | 0x6098..=0x609A | 0x60C2 | 0x60C5 | 0x60C6 | 0x60E0 | 0x60E1
            ),
            Self::Modular => {
                Object::new(object.index - 0x100 * channel, object.subindex) == TORQUE_LIMITATION
            }
        }
    }
}

/// Where a drive with several axes has `object` for the one with this number.
pub fn shifted(object: Object, channel: u8) -> Object {
    Object::new(
        object.index.wrapping_add(0x800 * u16::from(channel)),
        object.subindex,
    )
}
