//! The application layer's state machine, and all that it checks (ETG.1000.6, section 6.4).

use std::ops::RangeInclusive;

use super::Device;
use super::chip::{AL_CONTROL, AL_STATUS, AL_STATUS_CODE, MEMORY_BYTES};
use super::dictionary::{
    INPUT_CYCLE_TIME, INPUT_SYNC_TYPE, OUTPUT_CYCLE_TIME, OUTPUT_SYNC_TYPE, key,
};
use super::eeprom::Purpose;
use super::layout::Layout;
use crate::config::{SimSettings, Synchronisation};

pub const PERIODS_NS: RangeInclusive<u64> = 125_000..=10_000_000;
/// A synchronised drive enters OP after this many SYNC0 pulses in a row with a frame each.
const PULSES_TO_LOCK: u32 = 3;
/// How long a request for OP waits for process data.
const OP_TIMEOUT_NS: u64 = 2_000_000_000;
const ERROR_FLAG: u16 = 0x10;
/// Values of 0x1C32:01.
const FREE_RUN: u32 = 0;
const DC_SYNC0: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum AlState {
    Init = 1,
    PreOp = 2,
    SafeOp = 4,
    Op = 8,
}

/// AL status codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    InvalidStateChange = 0x11,
    UnknownState = 0x12,
    NoBootstrap = 0x13,
    InvalidMailbox = 0x16,
    NoValidOutputs = 0x19,
    SynchronisationError = 0x1A,
    Watchdog = 0x1B,
    InvalidOutputs = 0x1D,
    InvalidInputs = 0x1E,
    InvalidInputMapping = 0x24,
    InvalidOutputMapping = 0x25,
    PulsesStopped = 0x2C,
    NoPulses = 0x2D,
    InvalidSyncConfiguration = 0x30,
    InvalidCycleTime = 0x35,
}

/// What a drive asks of its MainDevice beyond what any terminal does.
#[derive(Clone, Copy)]
pub struct Demands {
    synchronisation: Synchronisation,
    sync1: bool,
    period_multiple_ns: u64,
    interpolation_period: bool,
}

impl From<&SimSettings> for Demands {
    fn from(settings: &SimSettings) -> Self {
        Self {
            synchronisation: settings.synchronisation,
            sync1: settings.needs_sync1,
            period_multiple_ns: 1_000 * u64::from(settings.cycle_multiple_us),
            interpolation_period: settings.needs_interpolation_period,
        }
    }
}

pub struct Status {
    pub state: AlState,
    refusal: Option<Refusal>,
    /// When a request for OP that is still waiting was made.
    op_requested_ns: Option<u64>,
    /// The drive latches outputs on SYNC0 rather than on a timer of its own.
    pub synchronised: bool,
    pub last_outputs_ns: Option<u64>,
    pub last_pulse_ns: Option<u64>,
    /// Pulses in a row that each found new outputs.
    pub fed_pulses: u32,
}

impl Status {
    pub const POWER_ON: Self = Self {
        state: AlState::Init,
        refusal: None,
        op_requested_ns: None,
        synchronised: false,
        last_outputs_ns: None,
        last_pulse_ns: None,
        fed_pulses: 0,
    };
}

impl Device {
    /// Acts on a write to AL control.
    pub(super) fn change_state(&mut self, now_ns: u64) {
        let control = self.chip.word(AL_CONTROL);
        let steps_down = control & 0x0F < self.status.state as u16;
        if self.status.refusal.is_some() && control & ERROR_FLAG == 0 && !steps_down {
            return;
        }
        if control & ERROR_FLAG != 0 || control & 0x0F == AlState::Init as u16 {
            self.status.refusal = None;
        }
        let waiting_since_ns = self.status.op_requested_ns.take();
        match self.try_transition(control & 0x0F) {
            Ok(AlState::Op) if self.status.state == AlState::SafeOp => {
                self.status.op_requested_ns = waiting_since_ns.or(Some(now_ns));
                self.enter(AlState::SafeOp);
            }
            Ok(state) => self.enter(state),
            Err(refusal) => self.refuse(refusal),
        }
    }

    fn try_transition(&mut self, requested: u16) -> Result<AlState, Refusal> {
        use AlState::{Init, Op, PreOp, SafeOp};
        let to = match requested {
            1 => Init,
            2 => PreOp,
            3 => return Err(Refusal::NoBootstrap),
            4 => SafeOp,
            8 => Op,
            _ => return Err(Refusal::UnknownState),
        };
        match (self.status.state, to) {
            (Init, PreOp) => self.check_mailboxes()?,
            (PreOp, SafeOp) => {
                self.adopt_mapping()?;
                self.adopt_synchronisation()?;
                self.status.last_outputs_ns = None;
                self.status.fed_pulses = 0;
            }
            // Some MainDevices start SYNC0 only in SAFE-OP.
            (SafeOp, Op) => self.adopt_synchronisation()?,
            (from, to) if to <= from => {}
            _ => return Err(Refusal::InvalidStateChange),
        }
        Ok(to)
    }

    /// Shows `state` in the registers, and opens the sync managers that belong to it.
    pub(super) fn enter(&mut self, state: AlState) {
        self.status.state = state;
        let refusal = self.status.refusal;
        let flag = if refusal.is_some() { ERROR_FLAG } else { 0 };
        self.chip.set_word(AL_STATUS, state as u16 | flag);
        (self.chip).set_word(AL_STATUS_CODE, refusal.map_or(0, |code| code as u16));
        for (index, channel) in self.description.channels.iter().enumerate() {
            let open = match channel.purpose {
                Purpose::Requests | Purpose::Replies => state >= AlState::PreOp,
                Purpose::Inputs => state >= AlState::SafeOp,
                Purpose::Outputs => state >= AlState::SafeOp && refusal.is_none(),
            };
            self.chip.set_locked(index, !open);
            if !open {
                self.chip.set_mailbox_full(index, false);
            }
        }
        if state == AlState::Init {
            self.mailbox.restart();
        }
        if state < AlState::SafeOp {
            self.status.synchronised = false;
        }
    }

    pub(super) fn refuse(&mut self, refusal: Refusal) {
        self.status.refusal = Some(refusal);
        self.status.op_requested_ns = None;
        self.enter(match self.status.state {
            AlState::Op => AlState::SafeOp,
            state => state,
        });
    }

    /// Runs the timeouts: the watchdog in OP, and the wait for process data before it.
    pub fn watch(&mut self, now_ns: u64) {
        if self.status.state == AlState::Op {
            if let Err(refusal) = self.check_traffic(now_ns) {
                self.refuse(match refusal {
                    Refusal::NoValidOutputs => Refusal::Watchdog,
                    _ => Refusal::PulsesStopped,
                });
            }
        } else if let Some(since_ns) = self.status.op_requested_ns {
            match self.check_traffic(now_ns).and(self.check_lock()) {
                Ok(()) => {
                    self.status.op_requested_ns = None;
                    self.enter(AlState::Op);
                }
                Err(refusal) if now_ns - since_ns > OP_TIMEOUT_NS => self.refuse(refusal),
                Err(_) => {}
            }
        }
    }

    fn check_traffic(&self, now_ns: u64) -> Result<(), Refusal> {
        let is_recent = |at_ns: Option<u64>, limit_ns: Option<u64>| {
            at_ns.is_some_and(|at_ns| limit_ns.is_none_or(|limit_ns| now_ns - at_ns <= limit_ns))
        };
        let has_outputs = self.outputs.bytes > 0;
        if has_outputs && !is_recent(self.status.last_outputs_ns, self.chip.watchdog_ns()) {
            return Err(Refusal::NoValidOutputs);
        }
        let two_periods_ns = 2 * self.sync_period_ns().unwrap_or(0);
        if self.status.synchronised && !is_recent(self.status.last_pulse_ns, Some(two_periods_ns)) {
            return Err(Refusal::NoPulses);
        }
        Ok(())
    }

    fn check_lock(&self) -> Result<(), Refusal> {
        let locked = !self.status.synchronised || self.status.fed_pulses >= PULSES_TO_LOCK;
        locked.then_some(()).ok_or(Refusal::SynchronisationError)
    }

    /// Whether the sync manager for `purpose`, if there is one, is set up for `bytes` of data.
    fn is_set_up(&self, purpose: Purpose, bytes: Option<usize>) -> bool {
        let Some((index, channel)) = self.description.channel(purpose) else {
            return true;
        };
        let manager = self.chip.sync_manager(index);
        let start = usize::from(channel.start);
        let area = start..start + bytes.unwrap_or(channel.length.into());
        if area.is_empty() {
            return !manager.enabled || manager.area.is_empty();
        }
        manager.enabled
            && manager.area == area
            && area.end <= MEMORY_BYTES
            && manager.is_mailbox() == matches!(purpose, Purpose::Requests | Purpose::Replies)
            && manager.is_output() == matches!(purpose, Purpose::Requests | Purpose::Outputs)
    }

    fn check_mailboxes(&self) -> Result<(), Refusal> {
        let valid =
            self.is_set_up(Purpose::Requests, None) && self.is_set_up(Purpose::Replies, None);
        valid.then_some(()).ok_or(Refusal::InvalidMailbox)
    }

    fn adopt_mapping(&mut self) -> Result<(), Refusal> {
        let layout = |purpose, essential_index| {
            Layout::of(&self.dictionary, purpose)
                .filter(|layout| self.demands.is_none() || layout.carries(key(essential_index, 0)))
        };
        let outputs = layout(Purpose::Outputs, 0x6040).ok_or(Refusal::InvalidOutputMapping)?;
        let inputs = layout(Purpose::Inputs, 0x6041).ok_or(Refusal::InvalidInputMapping)?;
        if !self.is_set_up(Purpose::Outputs, Some(outputs.bytes)) {
            return Err(Refusal::InvalidOutputs);
        }
        if !self.is_set_up(Purpose::Inputs, Some(inputs.bytes)) {
            return Err(Refusal::InvalidInputs);
        }
        (self.outputs, self.inputs) = (outputs, inputs);
        self.pack_inputs();
        Ok(())
    }

    fn adopt_synchronisation(&mut self) -> Result<(), Refusal> {
        let (Some(demands), Some(clock)) = (self.demands, &self.chip.clock) else {
            return Ok(());
        };
        // An automatic drive reports its choice in this object, so there it is no request.
        let synchronised = match demands.synchronisation {
            Synchronisation::Automatic => clock.is_requested(),
            Synchronisation::OnRequest => self.dictionary.get(OUTPUT_SYNC_TYPE) >= DC_SYNC0,
            Synchronisation::Never => false,
        };
        let period_ns = clock.period_ns();
        if synchronised {
            if !clock.is_active() || (demands.sync1 && !clock.has_sync1()) {
                return Err(Refusal::InvalidSyncConfiguration);
            }
            if !PERIODS_NS.contains(&period_ns)
                || !period_ns.is_multiple_of(demands.period_multiple_ns)
                || (demands.interpolation_period && !self.interpolates_over(period_ns))
            {
                return Err(Refusal::InvalidCycleTime);
            }
        }
        self.status.synchronised = synchronised;
        for (kind, cycle_time) in [
            (OUTPUT_SYNC_TYPE, OUTPUT_CYCLE_TIME),
            (INPUT_SYNC_TYPE, INPUT_CYCLE_TIME),
        ] {
            (self.dictionary).set(kind, if synchronised { DC_SYNC0 } else { FREE_RUN });
            self.dictionary.set(cycle_time, period_ns as u32);
        }
        Ok(())
    }

    /// 0x60C2 holds a time as a mantissa and a power of ten.
    fn interpolates_over(&self, period_ns: u64) -> bool {
        let mantissa = f64::from(self.dictionary.get(key(0x60C2, 1)));
        let exponent = i32::from(self.dictionary.get(key(0x60C2, 2)) as i8);
        (mantissa * 10_f64.powi(exponent + 9) - period_ns as f64).abs() < 0.5
    }
}
