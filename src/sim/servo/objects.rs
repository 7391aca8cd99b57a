//! The CiA 402 objects that the servo has.

use crate::config::SimSettings;
use crate::sim::device::dictionary::{Access, Dictionary, Key, Object, key};
use crate::sim::machine::Machine;

pub const ERROR_REGISTER: Key = key(0x1001, 0);
pub const ABORT_CONNECTION_OPTION: Key = key(0x6007, 0);
pub const ERROR_CODE: Key = key(0x603F, 0);
pub const CONTROL_WORD: Key = key(0x6040, 0);
pub const STATUS_WORD: Key = key(0x6041, 0);
pub const QUICK_STOP_OPTION: Key = key(0x605A, 0);
pub const FAULT_REACTION_OPTION: Key = key(0x605E, 0);
pub const MODE: Key = key(0x6060, 0);
pub const MODE_DISPLAY: Key = key(0x6061, 0);
pub const INTERNAL_POSITION: Key = key(0x6063, 0);
pub const POSITION: Key = key(0x6064, 0);
pub const LAG_WINDOW: Key = key(0x6065, 0);
pub const VELOCITY: Key = key(0x606C, 0);
pub const FORCE: Key = key(0x6077, 0);
pub const TARGET: Key = key(0x607A, 0);
pub const HOME_OFFSET: Key = key(0x607C, 0);
pub const PROFILE_DECELERATION: Key = key(0x6084, 0);
pub const STOP_DECELERATION: Key = key(0x6085, 0);
pub const HOMING_METHOD: Key = key(0x6098, 0);
pub const SEARCH_SPEED: Key = key(0x6099, 1);
pub const CREEP_SPEED: Key = key(0x6099, 2);
pub const HOMING_ACCELERATION: Key = key(0x609A, 0);
pub const VELOCITY_OFFSET: Key = key(0x60B1, 0);
pub const FORCE_OFFSET: Key = key(0x60B2, 0);
pub const LAG: Key = key(0x60F4, 0);
pub const DIGITAL_INPUTS: Key = key(0x60FD, 0);

/// Wide enough that a MainDevice's own lag monitor trips first.
const LAG_WINDOW_M: f64 = 0.05;

/// One axis's objects, by the keys that the standard gives the first axis.
#[derive(Clone, Copy)]
pub struct Objects<'a> {
    dictionary: &'a Dictionary,
    axis: usize,
}

impl<'a> Objects<'a> {
    pub fn new(dictionary: &'a Dictionary, axis: usize) -> Self {
        Self { dictionary, axis }
    }

    pub fn find(self, key: Key) -> Option<u32> {
        let place = self
            .dictionary
            .place(self.dictionary.axis_key(self.axis, key))?;
        Some(self.dictionary.value_at(place))
    }

    /// Whether the objects lie where Beckhoff's servo terminals have them.
    pub fn is_terminal(self) -> bool {
        self.dictionary.axis_key(0, CONTROL_WORD) == key(0x7010, 1)
    }

    /// An absent object is 0.
    pub fn get(self, key: Key) -> u32 {
        (self.dictionary).get(self.dictionary.axis_key(self.axis, key))
    }
}

/// The objects with their values after power-on.
#[rustfmt::skip]
pub fn objects(settings: &SimSettings, machine: &Machine) -> Vec<Object> {
    use Access::{Constant, Input, Output, Setting};
    let counts = |si: f64| (si * machine.counts_per_m).ceil() as u32;
    let (any, positive) = (Setting(|_| true), Setting(|value| value > 0));
    let needs_no_index_pulse = Setting(|method| matches!(method, 17..=22 | 35 | 37));
    let servo_drive = 0x0002_0192;
    let rated_force_n = settings.rated_force_n.unwrap_or(machine.rated_force_n());
    [
        (key(0x1000, 0), 4, Constant, servo_drive),
        (ERROR_REGISTER, 1, Input, 0),
        (ABORT_CONNECTION_OPTION, 2, Setting(|option| option <= 3), 1),
        (ERROR_CODE, 2, Input, 0),
        (CONTROL_WORD, 2, Output, 0),
        (STATUS_WORD, 2, Input, 0),
        (QUICK_STOP_OPTION, 2, Setting(|option| option <= 8 || option == 0xFFFF), settings.quick_stop_option.into()),
        (FAULT_REACTION_OPTION, 2, Setting(|option| option <= 4), 2),
        (MODE, 1, Output, 0),
        (MODE_DISPLAY, 1, Input, 0),
        (INTERNAL_POSITION, 4, Input, 0),
        (POSITION, 4, Input, 0),
        (LAG_WINDOW, 4, any, counts(LAG_WINDOW_M)),
        (VELOCITY, 4, Input, 0),
        (key(0x6076, 0), 4, Constant, (rated_force_n * 1e3).round() as u32),
        (FORCE, 2, Input, 0),
        (TARGET, 4, Output, 0),
        (HOME_OFFSET, 4, any, 0),
        (PROFILE_DECELERATION, 4, positive, counts(0.1 * machine.acceleration_m_per_s2)),
        // 0 stands for the machine's acceleration limit, which may not fit 32 bits.
        (STOP_DECELERATION, 4, any, settings.quick_stop_deceleration),
        (HOMING_METHOD, 1, needs_no_index_pulse, 37),
        (key(0x6099, 0), 1, Constant, 2),
        (SEARCH_SPEED, 4, positive, counts(0.05 * machine.velocity_m_per_s)),
        (CREEP_SPEED, 4, positive, counts(0.005 * machine.velocity_m_per_s)),
        (HOMING_ACCELERATION, 4, positive, counts(0.1 * machine.acceleration_m_per_s2)),
        (VELOCITY_OFFSET, 4, Output, 0),
        (FORCE_OFFSET, 2, Output, 0),
        (key(0x60C2, 0), 1, Constant, 2),
        (key(0x60C2, 1), 1, positive, 0),
        (key(0x60C2, 2), 1, any, u32::from(-3_i8 as u8)),
        (LAG, 4, Input, 0),
        (DIGITAL_INPUTS, 4, Input, 0),
        (key(0x6502, 0), 4, Constant, settings.supported_modes),
    ]
    .map(|(key, bytes, access, default)| Object::new(key, bytes, access, default))
    .into()
}
