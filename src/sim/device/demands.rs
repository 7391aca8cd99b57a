//! What a device asks of its MainDevice, beyond sync managers that match its PDOs.

use std::ops::RangeInclusive;

use super::al::Refusal;
use super::clock::Clock;
use super::dictionary::Dictionary;
use super::object::{Key, key};
use super::objects::SYNC_PARAMETERS;
use crate::bus::description::ClockMode;
use crate::config::Synchronisation;

/// The cycles that a drive can run at.
pub const PERIODS_NS: RangeInclusive<u64> = 125_000..=10_000_000;
/// AssignActivate for cyclic SYNC0, and for both signals.
pub const SYNC0: u16 = 0x0300;
pub const SYNC0_AND_SYNC1: u16 = 0x0700;

// Values of 0x1C32:01.
const FREE_RUN: u32 = 0;
const DC_SYNC0: u32 = 2;
const DC_SYNC1: u32 = 3;

#[derive(Default)]
pub struct Demands {
    /// The clock must be set up as in one of these, if there are any.
    pub clock_modes: Vec<ClockMode>,
    /// The bits of AssignActivate that must be as a mode has them.
    pub activation_mask: u16,
    /// Present on a drive.
    pub cycle: Option<CycleDemands>,
    /// Objects that must be written before SAFE-OP, some with a certain value.
    pub written: Vec<(Key, Option<u32>)>,
    pub even_pdo_bytes: bool,
    /// How long the change to OP takes.
    pub op_delay_ns: u64,
}

/// How a drive runs its cycle.
pub struct CycleDemands {
    pub synchronisation: Synchronisation,
    pub period_multiple_ns: u64,
    /// 0x60C2 must equal the period.
    pub interpolation_period: bool,
    /// The drive shows in 0x1C32:01 what it follows.
    pub reports_sync_type: bool,
}

/// Whether SYNC0 is faster than the bus in this mode, so that SYNC1 marks the cycle.
pub fn cycles_on_sync1(mode: &ClockMode) -> bool {
    mode.uses_sync1() && (mode.sync0.cycle_ns > 0 || mode.sync0.factor < -1)
}

impl Demands {
    pub fn check_written(&self, dictionary: &Dictionary) -> Result<(), Refusal> {
        let is_written = |&(key, value): &(Key, Option<u32>)| {
            dictionary.find(key).is_ok_and(|object| {
                let has = |value: u32| object.data().zip(value.to_le_bytes()).all(|(a, b)| a == b);
                object.was_written && value.is_none_or(has)
            })
        };
        (self.written.iter().all(is_written).then_some(())).ok_or(Refusal::InvalidOutputs)
    }

    /// Whether a PDO that can be mapped has a length that the device can handle.
    pub fn accepts_length(&self, dictionary: &Dictionary, pdo: u16) -> bool {
        let bits: u32 = dictionary.list(pdo).map(|entry| entry & 0xFF).sum();
        (dictionary.max_pdo_bytes).is_none_or(|bytes| bits <= 8 * u32::from(bytes))
            && (!self.even_pdo_bytes || bits.is_multiple_of(16))
    }

    /// Checks the clock's settings, and returns whether a drive's cycle now follows it.
    pub fn synchronise(&self, clock: &Clock, dictionary: &mut Dictionary) -> Result<bool, Refusal> {
        let Some(cycle) = &self.cycle else {
            return self.check_terminal(clock).map(|()| false);
        };
        // An automatic drive reports its choice in 0x1C32:01, so there it is no request.
        let synchronised = match cycle.synchronisation {
            Synchronisation::Automatic => clock.assign_activate() > 0xFF || !self.can_run_free(),
            Synchronisation::OnRequest => dictionary.get(key(SYNC_PARAMETERS[0], 1)) >= DC_SYNC0,
            Synchronisation::Never => false,
        };
        let period_ns = clock.period_ns();
        if synchronised {
            self.check_mode(clock)?;
            let mut axes = 0..dictionary.axes.len();
            let interpolates = axes.all(|axis| interpolates_over(dictionary, axis, period_ns));
            if !PERIODS_NS.contains(&period_ns)
                || !period_ns.is_multiple_of(cycle.period_multiple_ns)
                || (cycle.interpolation_period && !interpolates)
            {
                return Err(Refusal::InvalidCycleTime);
            }
        }
        let sync_type = match synchronised {
            true if clock.cycles_on_sync1 => DC_SYNC1,
            true => DC_SYNC0,
            false => FREE_RUN,
        };
        for index in SYNC_PARAMETERS {
            if cycle.reports_sync_type {
                dictionary.set(key(index, 1), sync_type);
            }
            dictionary.set(key(index, 2), period_ns as u32);
        }
        Ok(synchronised)
    }

    /// Whether the clock gives the pulses of one of the modes.
    pub fn has_pulses(&self, clock: &Clock) -> bool {
        self.check_mode(clock).is_ok() && clock.gives_pulses()
    }

    fn check_terminal(&self, clock: &Clock) -> Result<(), Refusal> {
        if self.can_run_free() {
            return Ok(());
        }
        self.check_mode(clock)?;
        clock.gives_pulses().then_some(()).ok_or(Refusal::NoPulses)
    }

    fn can_run_free(&self) -> bool {
        let modes = &self.clock_modes;
        modes.is_empty() || modes.iter().any(|mode| mode.assign_activate <= 0xFF)
    }

    fn check_mode(&self, clock: &Clock) -> Result<(), Refusal> {
        let mask = self.activation_mask;
        let is_activated = |mode: &&ClockMode| {
            clock.is_active()
                && mode.assign_activate > 0xFF
                && clock.assign_activate() & mask == mode.assign_activate & mask
        };
        let has_its_periods = |mode: &ClockMode| match mode.sync0.cycle_ns {
            _ if !cycles_on_sync1(mode) => true,
            0 => {
                let pulses = u64::from(mode.sync0.factor.unsigned_abs());
                clock.sync0_period_ns() * pulses == clock.period_ns()
            }
            fixed_ns => clock.sync0_period_ns() == u64::from(fixed_ns),
        };
        let mut activated = self.clock_modes.iter().filter(is_activated).peekable();
        activated.peek().ok_or(Refusal::InvalidSyncConfiguration)?;
        (activated.any(has_its_periods).then_some(())).ok_or(Refusal::InvalidCycleTime)
    }
}

/// 0x60C2 holds a time as a mantissa and a power of ten.
fn interpolates_over(dictionary: &Dictionary, axis: usize, period_ns: u64) -> bool {
    let get = |subindex| dictionary.get(dictionary.axis_key(axis, key(0x60C2, subindex)));
    let (mantissa, exponent) = (f64::from(get(1)), i32::from(get(2) as i8));
    (mantissa * 10_f64.powi(exponent + 9) - period_ns as f64).abs() < 0.5
}
