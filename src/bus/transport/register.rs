//! The registers of an EtherCAT controller that we use ourselves (ETG.1000.4).

pub const FMMU_COUNT: u16 = 0x0004;
pub const FEATURES: u16 = 0x0008;
pub const DL_STATUS: u16 = 0x0110;
pub const AL_CONTROL: u16 = 0x0120;
pub const AL_STATUS: u16 = 0x0130;
pub const AL_STATUS_CODE: u16 = 0x0134;
pub const WATCHDOG_DIVIDER: u16 = 0x0400;
pub const WATCHDOG_TIME: u16 = 0x0420;
pub const EEPROM_OWNER: u16 = 0x0500;
pub const EEPROM_CONTROL: u16 = 0x0502;
pub const EEPROM_DATA: u16 = 0x0508;
/// The first FMMU's 16 bytes, and the first sync manager's 8.
pub const FMMUS: u16 = 0x0600;
pub const SYNC_MANAGERS: u16 = 0x0800;
/// The status of sync manager 0, the mailbox that takes requests.
pub const REQUEST_MAILBOX_STATUS: u16 = 0x0805;
/// The status of sync manager 1, the mailbox that a device sends through.
pub const MAILBOX_STATUS: u16 = 0x080D;
/// The bit of either status which says that mail waits.
pub const MAILBOX_FULL: u8 = 0x08;
pub const SYSTEM_TIME: u16 = 0x0910;
pub const SYSTEM_TIME_DIFFERENCE: u16 = 0x092C;
pub const SYNC_UNIT_OWNER: u16 = 0x0980;
pub const SYNC_ACTIVATION: u16 = 0x0981;
pub const SYNC_START: u16 = 0x0990;
pub const SYNC0_CYCLE: u16 = 0x09A0;
pub const SYNC1_CYCLE: u16 = 0x09A4;
/// The first address that a sync manager can have.
pub const DIGITAL_OUTPUTS: u16 = 0x0F00;

/// The value of [`AL_STATUS`] or [`AL_CONTROL`]: a state, and whether an error is flagged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlStatus(pub u16);

impl AlStatus {
    pub const INIT: Self = Self(1);
    pub const PRE_OP: Self = Self(2);
    pub const SAFE_OP: Self = Self(4);
    pub const OP: Self = Self(8);

    /// As a request, it also clears an error that is flagged.
    pub fn acknowledging(self) -> Self {
        Self(self.0 | 0x10)
    }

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
