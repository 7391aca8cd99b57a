//! The registers of an EtherCAT controller that we use ourselves (ETG.1000.4).

pub const FEATURES: u16 = 0x0008;
pub const DL_STATUS: u16 = 0x0110;
pub const AL_CONTROL: u16 = 0x0120;
pub const AL_STATUS: u16 = 0x0130;
pub const AL_STATUS_CODE: u16 = 0x0134;
pub const WATCHDOG_DIVIDER: u16 = 0x0400;
pub const WATCHDOG_TIME: u16 = 0x0420;
pub const EEPROM_CONTROL: u16 = 0x0502;
pub const OUTPUT_SM_CONTROL: u16 = 0x0814;
pub const OUTPUT_SM_ACTIVATE: u16 = 0x0816;
pub const SYSTEM_TIME: u16 = 0x0910;
pub const SYNC_UNIT_OWNER: u16 = 0x0980;
pub const SYNC_ACTIVATION: u16 = 0x0981;
pub const NEXT_SYNC0: u16 = 0x0990;
/// Where the registers end and the mailboxes and process data begin.
pub const MEMORY: u16 = 0x1000;

/// The value of [`AL_STATUS`] or [`AL_CONTROL`]: a state, and whether an error is flagged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlStatus(pub u16);

impl AlStatus {
    pub const INIT: Self = Self(1);
    pub const OP: Self = Self(8);

    pub fn has_error(self) -> bool {
        self.0 & 0x10 != 0
    }

    pub fn is_op(self) -> bool {
        self.0 & 0x1F == Self::OP.0
    }

    /// Inputs are valid in SAFE-OP and OP.
    pub fn has_inputs(self) -> bool {
        matches!(self.0 & 0x0F, 4 | 8)
    }

    pub fn state_name(self) -> &'static str {
        match self.0 & 0x0F {
            1 => "INIT",
            2 => "PRE-OP",
            3 => "BOOT",
            4 => "SAFE-OP",
            8 => "OP",
            _ => "an unknown state",
        }
    }
}
