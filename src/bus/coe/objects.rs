//! The entries of a drive's object dictionary that the bus knows (CiA 301, CiA 402, ETG.1020).

use crate::config::Object;

pub const DEVICE_TYPE: Object = Object::new(0x1000, 0);
pub const SYNC_TYPE: Object = Object::new(0x1C32, 1);
pub const ERROR_CODE: Object = Object::new(0x603F, 0);
pub const CONTROL_WORD: Object = Object::new(0x6040, 0);
pub const STATUS_WORD: Object = Object::new(0x6041, 0);
pub const MODE: Object = Object::new(0x6060, 0);
pub const MODE_DISPLAY: Object = Object::new(0x6061, 0);
pub const INTERNAL_POSITION: Object = Object::new(0x6063, 0);
pub const POSITION: Object = Object::new(0x6064, 0);
pub const FORCE: Object = Object::new(0x6077, 0);
pub const TARGET: Object = Object::new(0x607A, 0);
pub const HOME_OFFSET: Object = Object::new(0x607C, 0);
pub const HOMING_METHOD: Object = Object::new(0x6098, 0);
pub const HOMING_SWITCH_SPEED: Object = Object::new(0x6099, 1);
pub const HOMING_ZERO_SPEED: Object = Object::new(0x6099, 2);
pub const HOMING_ACCELERATION: Object = Object::new(0x609A, 0);
pub const VELOCITY_OFFSET: Object = Object::new(0x60B1, 0);
pub const FORCE_OFFSET: Object = Object::new(0x60B2, 0);
pub const INTERPOLATION_DATA: Object = Object::new(0x60C1, 1);
pub const PERIOD_MANTISSA: Object = Object::new(0x60C2, 1);
pub const PERIOD_EXPONENT: Object = Object::new(0x60C2, 2);
pub const DIGITAL_INPUTS: Object = Object::new(0x60FD, 0);

/// Limits of torque, current and speed. A drive that is sent 0 in one of them cannot move.
pub const LIMITS: [u16; 6] = [0x6072, 0x6073, 0x607F, 0x6080, 0x60E0, 0x60E1];
