//! The CiA 402 power state machine.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Power {
    SwitchOnDisabled,
    ReadyToSwitchOn,
    SwitchedOn,
    Enabled,
    QuickStop,
    FaultReaction,
    Fault,
}

/// What bits 0 to 3 of the control word ask for.
#[derive(Clone, Copy)]
enum Request {
    DisableVoltage,
    QuickStop,
    Shutdown,
    SwitchOn,
    Enable,
}

impl Request {
    fn of(control_word: u16) -> Self {
        match control_word & 0x0F {
            bits if bits & 0x02 == 0 => Self::DisableVoltage,
            bits if bits & 0x04 == 0 => Self::QuickStop,
            bits if bits & 0x01 == 0 => Self::Shutdown,
            0x07 => Self::SwitchOn,
            _ => Self::Enable,
        }
    }
}

impl Power {
    /// One transition. `reset` is a rising edge of control bit 7. With `stays_in_quick_stop`, a
    /// quick stop ends only when the voltage is disabled or operation is enabled again.
    pub fn next(
        self,
        control_word: u16,
        reset: bool,
        at_rest: bool,
        stays_in_quick_stop: bool,
    ) -> Self {
        match (self, Request::of(control_word)) {
            (Self::FaultReaction, _) if at_rest => Self::Fault,
            (Self::Fault, _) if reset => Self::SwitchOnDisabled,
            (Self::FaultReaction | Self::Fault, _) => self,
            (Self::QuickStop, Request::DisableVoltage) if at_rest => Self::SwitchOnDisabled,
            (Self::QuickStop, Request::Enable) if at_rest && stays_in_quick_stop => Self::Enabled,
            (Self::QuickStop, _) if at_rest && !stays_in_quick_stop => Self::SwitchOnDisabled,
            (Self::QuickStop, _) | (Self::Enabled, Request::QuickStop) => Self::QuickStop,
            (_, Request::DisableVoltage | Request::QuickStop) => Self::SwitchOnDisabled,
            (_, Request::Shutdown) => Self::ReadyToSwitchOn,
            (Self::SwitchOnDisabled, _) => self,
            (Self::Enabled, Request::Enable) => self,
            (Self::SwitchedOn, Request::Enable) if at_rest => Self::Enabled,
            (_, Request::SwitchOn | Request::Enable) => Self::SwitchedOn,
        }
    }

    /// The motor is under power.
    pub fn is_driving(self) -> bool {
        matches!(self, Self::Enabled | Self::QuickStop | Self::FaultReaction)
    }

    pub fn status_bits(self) -> u16 {
        const VOLTAGE_AND_REMOTE: u16 = 0x0210;
        VOLTAGE_AND_REMOTE
            | match self {
                Self::SwitchOnDisabled => 0x40,
                Self::ReadyToSwitchOn => 0x21,
                Self::SwitchedOn => 0x23,
                Self::Enabled => 0x27,
                Self::QuickStop => 0x07,
                Self::FaultReaction => 0x0F,
                Self::Fault => 0x08,
            }
    }
}
