//! The CiA 402 servo: control word and targets in, a reference for the position loop out.

mod brake;
mod encoder;
mod follower;
mod homing;
mod mode;
mod objects;
mod power;
mod stop;

pub(super) use objects::{Objects, objects};

use super::device::dictionary::Dictionary;
use super::fault::{Active, FaultKind};
use super::machine::Machine;
use super::plant::{FeedForward, Plant, Reference};
use super::sensor::Readings;
use super::trace::TraceRow;
use crate::config::SimSettings;
use brake::Brake;
use encoder::Encoder;
use follower::{Demand, Follower, towards};
use homing::Homing;
use mode::{HOMING, Mode};
use objects as od;
use power::Power;
use stop::StopRamp;

const NO_QUICK_STOP: u16 = 1 << 2;
const START_HOMING: u16 = 1 << 4;
const RESET_FAULT: u16 = 1 << 7;
const LIMIT_ACTIVE: u16 = 1 << 11;
const FOLLOWING: u16 = 1 << 12;
/// Bits 0 and 1 of 0x60FD.
const LIMIT_INPUTS: u32 = 0b11;
/// The emergency code of CiA 301 for "error reset or no error".
const ERROR_RESET: u16 = 0;
/// How fast a push drags the slider, and how fast it catches up after a push or a jam.
const SLIP_M_PER_S: f64 = 0.2;

/// The codes of 0x603F and of emergency messages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ErrorCode {
    Overcurrent = 0x2310,
    DriveTemperature = 0x4310,
    MovedAgainstBrake = 0x7110,
    LeftOp = 0x8100,
    FollowingError = 0x8611,
    TargetJump = 0x8612,
}

/// The circumstances of one cycle.
#[derive(Clone, Copy)]
pub(super) struct Cycle<'a> {
    pub period_s: f64,
    /// How many frames have brought outputs since the last cycle.
    pub frames: u32,
    /// The device is in OP.
    pub operational: bool,
    pub faults: Active<'a>,
}

pub(super) struct Servo {
    power: Power,
    error: Option<ErrorCode>,
    /// The code of an emergency message that is still to be sent.
    emergency: Option<u16>,
    control_word: u16,
    mode: Mode,
    demand: Demand,
    /// What the MainDevice feeds forward for the end of this cycle.
    feed_forward: FeedForward,
    reference: Reference,
    /// How far an obstacle has kept the slider behind the demand.
    held_back_m: f64,
    took_target: bool,
    refusals: u32,
    follower: Follower,
    homing: Homing,
    encoder: Encoder,
    brake: Brake,
    stop_ramp: StopRamp,
    lacks_quick_stop: bool,
    /// The MainDevice has taken the torque from a slider that moves.
    is_coasting: bool,
    reports_following: bool,
    announces_fault_reset: bool,
    limit_switches_normally_closed: bool,
    velocity_offset_per_m_per_s: f64,
    rated_force_n: f64,
}

impl Servo {
    pub fn new(settings: &SimSettings, machine: &Machine, rated_force_n: f64) -> Self {
        Self {
            power: Power::SwitchOnDisabled,
            error: None,
            emergency: None,
            control_word: 0,
            mode: Mode::new(settings),
            demand: Demand::default(),
            feed_forward: FeedForward::default(),
            reference: Reference::default(),
            held_back_m: 0.0,
            took_target: false,
            refusals: 0,
            follower: Follower::new(settings, machine),
            homing: Homing::new(settings.stale_homing_cycles),
            encoder: Encoder::new(settings, machine.counts_per_m),
            brake: Brake::new(settings),
            stop_ramp: StopRamp::new(settings, machine),
            lacks_quick_stop: settings.quirks.no_quick_stop,
            is_coasting: false,
            reports_following: settings.reports_following,
            announces_fault_reset: settings.announces_fault_reset,
            limit_switches_normally_closed: settings.limit_switches_normally_closed,
            velocity_offset_per_m_per_s: (settings.velocity_offset_per_m_per_s)
                .unwrap_or(machine.counts_per_m),
            rated_force_n,
        }
    }

    /// Starts afresh after a loss of power. A slider that still moves goes on braking.
    pub fn power_on(&mut self, plant: &Plant) {
        self.power = Power::SwitchOnDisabled;
        (self.error, self.emergency) = (None, None);
        self.homing.reset();
        self.encoder.power_on(plant.position_m);
    }

    /// Faults the drive. The first cause is the one that it keeps.
    pub fn trip(&mut self, error: ErrorCode) {
        if self.error.is_none() {
            (self.error, self.emergency) = (Some(error), Some(error as u16));
            self.power = Power::FaultReaction;
        }
    }

    /// What the position loop follows until the next cycle.
    pub fn reference(&self) -> Reference {
        self.reference
    }

    /// Acts on the latched outputs. Returns the code of an emergency message, if one is due.
    pub fn step(&mut self, cycle: Cycle, objects: Objects, plant: &Plant) -> Option<u16> {
        let at_rest = self.is_at_rest(plant);
        self.read_control_word(cycle, objects, at_rest);
        self.check_lag(objects, plant);
        (self.brake).step(!self.power.is_driving() && at_rest, cycle.period_s);

        let previous = self.feed_forward;
        self.took_target = false;
        if self.is_following() {
            self.follow(cycle, objects);
        } else {
            if self.power == Power::Enabled && self.homing.is_running() {
                self.home(cycle, objects, plant, at_rest);
            } else if at_rest && plant.is_stuck {
                // The next target will continue from where the slider is.
                self.demand = Demand::at_rest(plant.position_m);
                self.feed_forward = FeedForward::default();
            } else {
                self.slow_down(cycle, objects);
            }
            self.follower.reset_to(self.demand);
        }
        self.set_reference(cycle, previous);
        self.emergency.take()
    }

    fn is_at_rest(&self, plant: &Plant) -> bool {
        let settled = plant.is_at_rest(self.reference.to_m, self.encoder.count_m());
        settled && self.demand.velocity_m_per_s == 0.0
    }

    fn is_following(&self) -> bool {
        self.power == Power::Enabled && self.mode.is_following()
    }

    fn read_control_word(&mut self, cycle: Cycle, objects: Objects, at_rest: bool) {
        if !cycle.operational && self.power == Power::Enabled {
            self.trip(ErrorCode::LeftOp);
        }
        let control_word = match cycle.operational {
            true => objects.get(od::CONTROL_WORD) as u16,
            false => 0,
        };
        let rising = control_word & !self.control_word;
        self.control_word = control_word;
        let (reset, stays) = (
            rising & RESET_FAULT != 0,
            stop::stays_in_quick_stop(objects),
        );
        let is_reserved = self.lacks_quick_stop || !stop::has_quick_stop(objects);
        let (before, asked) = (
            self.power,
            control_word | if is_reserved { NO_QUICK_STOP } else { 0 },
        );
        self.power = before.next(asked, reset, at_rest, stays);
        let is_shut_down = matches!(self.power, Power::ReadyToSwitchOn | Power::SwitchOnDisabled);
        self.is_coasting =
            !at_rest && (self.is_coasting || (before == Power::Enabled && is_shut_down));
        let is_faulted = matches!(self.power, Power::FaultReaction | Power::Fault);
        if self.error.take_if(|_| !is_faulted).is_some() && self.announces_fault_reset {
            self.emergency = Some(ERROR_RESET);
        }
        let is_enabled = self.power == Power::Enabled;
        (self.mode).step(objects.get(od::MODE) as u8, is_enabled, cycle.period_s);
        if !is_enabled || self.mode.active != HOMING || control_word & START_HOMING == 0 {
            self.homing.interrupt();
        } else if rising & START_HOMING != 0 {
            self.homing.start();
        }
    }

    fn check_lag(&mut self, objects: Objects, plant: &Plant) {
        let lag_counts = self.lag_counts(plant).unsigned_abs();
        let window_counts = objects.get(od::LAG_WINDOW);
        // All ones switches the monitor off.
        let too_much = window_counts != u32::MAX && lag_counts > window_counts.into();
        if self.power == Power::Enabled && too_much {
            self.trip(ErrorCode::FollowingError);
        }
    }

    /// Measured against the interpolated demand, so it does not grow with the period.
    fn lag_counts(&self, plant: &Plant) -> i64 {
        (self.encoder).span_counts(self.reference.to_m + self.held_back_m - plant.position_m)
    }

    fn follow(&mut self, cycle: Cycle, objects: Objects) {
        self.follower.count_cycle(cycle.frames);
        if cycle.frames == 0 && self.follower.may_extrapolate() {
            self.demand.position_m += self.demand.velocity_m_per_s * cycle.period_s;
        } else if cycle.frames == 0 {
            self.slow_down(cycle, objects);
        } else if let Err(error) = self.take_target(cycle, objects) {
            self.refusals = self.refusals.saturating_add(1);
            self.trip(error);
            self.slow_down(cycle, objects);
        }
    }

    fn take_target(&mut self, cycle: Cycle, objects: Objects) -> Result<(), ErrorCode> {
        let target_counts = objects.get(od::TARGET) as i32;
        let target_m = (self.encoder).position_m(target_counts, self.demand.position_m);
        let demand = (self.follower)
            .accept(target_m, self.demand, cycle.period_s)
            .ok_or(ErrorCode::TargetJump)?;
        let strain_m = (target_m - self.reference.to_m).abs();
        if self.brake.closed && strain_m > 2.0 * self.encoder.count_m() {
            return Err(ErrorCode::MovedAgainstBrake);
        }
        self.demand = demand;
        self.took_target = true;
        let direction = self.encoder.direction();
        let velocity_offset = f64::from(objects.get(od::VELOCITY_OFFSET) as i32);
        let force_per_mille = f64::from(objects.get(od::FORCE_OFFSET) as i16);
        self.feed_forward = FeedForward {
            velocity_m_per_s: direction * velocity_offset / self.velocity_offset_per_m_per_s,
            force_n: direction * force_per_mille * 1e-3 * self.rated_force_n,
        };
        Ok(())
    }

    fn home(&mut self, cycle: Cycle, objects: Objects, plant: &Plant, at_rest: bool) {
        self.feed_forward = FeedForward::default();
        // The drive's own motion waits for its brake.
        if !self.brake.closed {
            (self.homing).step(objects, &mut self.encoder, plant.position_m, at_rest);
            let count_m = self.encoder.count_m();
            (self.homing).steer(&mut self.demand, objects, count_m, cycle.period_s);
        }
    }

    /// One cycle of a stop.
    fn slow_down(&mut self, cycle: Cycle, objects: Objects) {
        let option = match self.power {
            _ if self.is_coasting => Some(stop::COASTS),
            Power::QuickStop => Some(objects.get(od::QUICK_STOP_OPTION)),
            Power::FaultReaction => {
                stop::fault_reaction(objects, self.error == Some(ErrorCode::LeftOp))
            }
            _ => None,
        };
        let rate_m_per_s2 = self.stop_ramp.deceleration_m_per_s2(objects, option);
        let before_m_per_s = self.demand.velocity_m_per_s;
        self.demand.ramp(0.0, rate_m_per_s2, cycle.period_s);
        // The feed-forward fades with the velocity; cutting it would jolt the slider.
        let remaining = match self.demand.velocity_m_per_s {
            0.0 => 0.0,
            now_m_per_s => now_m_per_s / before_m_per_s,
        };
        self.feed_forward = FeedForward {
            velocity_m_per_s: remaining * self.feed_forward.velocity_m_per_s,
            force_n: 0.0,
        };
    }

    /// Interpolates to the demand, as far as a jam or a push lets the slider go there.
    fn set_reference(&mut self, cycle: Cycle, previous: FeedForward) {
        let from_m = self.reference.to_m;
        let slip_m = SLIP_M_PER_S * cycle.period_s;
        let mut feed_forward = FeedForward::default();
        let to_m = if cycle.faults.has(FaultKind::Jam) {
            from_m
        } else if cycle.faults.has(FaultKind::Push) {
            from_m - slip_m
        } else {
            feed_forward = FeedForward {
                velocity_m_per_s: (previous.velocity_m_per_s)
                    .midpoint(self.feed_forward.velocity_m_per_s),
                force_n: previous.force_n.midpoint(self.feed_forward.force_n),
            };
            self.demand.position_m - towards(self.held_back_m, 0.0, slip_m)
        };
        self.held_back_m = self.demand.position_m - to_m;
        // A drive that is not enabled does not catch up: its demand moves to the slider.
        if self.power != Power::Enabled && self.held_back_m != 0.0 {
            self.demand = Demand::at_rest(to_m);
            self.feed_forward = FeedForward::default();
            self.held_back_m = 0.0;
            self.follower.reset_to(self.demand);
        }
        self.reference = Reference {
            from_m,
            to_m,
            feed_forward,
            is_held: self.brake.closed || cycle.faults.has(FaultKind::Jam),
        };
    }

    /// Writes the actual values into the objects of the device's axis `channel`.
    pub fn publish(
        &self,
        dictionary: &mut Dictionary,
        channel: usize,
        plant: &Plant,
        readings: Readings,
    ) {
        let position = self.encoder.reading(plant.position_m);
        let limit_bits = self.encoder.limit_bits(plant.position_m);
        let objects = Objects::new(dictionary, channel);
        let home_bit = homing::switch_bit(objects, &self.encoder, plant.position_m);
        let mode_bits = match self.mode.active {
            HOMING => self.homing.status_bits(self.is_at_rest(plant)),
            _ if self.is_following() && self.reports_following => FOLLOWING,
            _ => 0,
        };
        let limit_bit = if limit_bits == 0 { 0 } else { LIMIT_ACTIVE };
        let inverted = LIMIT_INPUTS * u32::from(self.limit_switches_normally_closed);
        let status_word = self.power.status_bits() | mode_bits | limit_bit;
        let velocity = self.encoder.span_counts(plant.velocity_m_per_s());
        let force = self.encoder.direction() * f64::from(readings.force_per_mille);
        for (key, value) in [
            (od::ERROR_REGISTER, self.error.is_some().into()),
            (od::ERROR_CODE, self.error_code().into()),
            (od::STATUS_WORD, status_word.into()),
            (od::MODE_DISPLAY, self.mode.displayed.into()),
            (od::INTERNAL_POSITION, position as u32),
            (od::POSITION, position as u32),
            (od::VELOCITY, velocity as u32),
            (od::FORCE, force as i16 as u32),
            (od::LAG, self.lag_counts(plant) as u32),
            (od::DIGITAL_INPUTS, (limit_bits ^ inverted) | home_bit),
        ] {
            dictionary.set(dictionary.axis_key(channel, key), value);
        }
    }

    fn error_code(&self) -> u16 {
        self.error.map_or(0, |error| error as u16)
    }

    /// The servo's part of a row of the trace.
    pub fn trace_row(&self) -> TraceRow {
        TraceRow {
            target_m: self.demand.position_m,
            refusals: self.refusals,
            error_code: self.error_code(),
            enabled: self.power == Power::Enabled,
            following: self.took_target,
            referenced: self.encoder.referenced,
            brake_closed: self.brake.closed,
            ..TraceRow::default()
        }
    }
}
