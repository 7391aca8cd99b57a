//! One CiA 402 drive in cyclic synchronous position mode, with states after PLCopen's.

mod cia402;
mod homing;
mod monitor;
mod phase;

use super::fault::Fault;
use super::io::{OperationMode, Outputs, Tick};
use super::messages::Interruption;
use super::moves::Leg;
use super::parameters::{Parameters, WATCHDOG_MARGIN_CYCLES};
use super::snapshot::{Activity, Measurement, Snapshot};
use crate::plan::Setpoint;
use cia402::DriveState;
use homing::Homing;
use monitor::Monitor;
use phase::{Phase, StateMachine};

/// Where a move wants an axis, before rounding to counts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Target {
    pub position_m: f64,
    pub velocity_m_per_s: f64,
    pub acceleration_m_per_s2: f64,
}

impl Target {
    pub fn along(leg: &Leg, setpoint: &Setpoint) -> Self {
        Self {
            position_m: leg.position_m(setpoint.position_m),
            velocity_m_per_s: leg.direction * setpoint.velocity_m_per_s,
            acceleration_m_per_s2: leg.direction * setpoint.acceleration_m_per_s2,
        }
    }
}

pub struct Axis {
    monitor: Monitor,
    machine: StateMachine,
    /// A fault that the group has yet to react to.
    new_fault: Option<Fault>,
    epoch: u64,
    target_counts: i64,
    target: Target,
    /// The cycle that `target` was last set for.
    target_cycle: u64,
    /// The rate of our own ramp, as the latest move gives it.
    ramp_m_per_s2: f64,
    /// Where the running move found a limit switch pressed.
    pressed_at_counts: Option<i64>,
    referenced: bool,
    home_counts: Option<i64>,
    /// What `zero_counts` is in the config, and again after homing.
    configured_zero_counts: i32,
    /// Set by a stop, cleared by a reset at standstill.
    locked: bool,
    control_word: u16,
}

impl Axis {
    pub fn new(parameters: Parameters) -> Self {
        Self {
            monitor: Monitor::new(parameters),
            machine: StateMachine::default(),
            new_fault: None,
            epoch: 0,
            target_counts: 0,
            target: Target::default(),
            target_cycle: 0,
            ramp_m_per_s2: 0.0,
            pressed_at_counts: None,
            referenced: parameters.homing.is_none(),
            home_counts: None,
            configured_zero_counts: parameters.scale.zero_counts,
            locked: false,
            control_word: 0,
        }
    }

    pub fn parameters(&self) -> &Parameters {
        &self.monitor.parameters
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Bars every move that has been planned so far.
    pub fn begin_epoch(&mut self) {
        self.epoch += 1;
    }

    pub fn is_referenced(&self) -> bool {
        self.referenced
    }

    pub fn unreference(&mut self) {
        self.referenced = false;
    }

    pub fn takes_motion(&self) -> bool {
        self.machine.phase == Phase::Enabled && !self.locked && !self.machine.disable_wanted
    }

    pub fn measurement(&self) -> Option<Measurement> {
        self.monitor.measurement()
    }

    /// Takes in what came of the last frame.
    pub fn observe(&mut self, tick: Tick) {
        self.machine.cycle = tick.cycle;
        let commanded = self.machine.is_following().then_some(self.target_counts);
        if let Err(fault) = self.monitor.observe(tick, commanded) {
            self.fail(fault);
        }
        if !self.monitor.is_online() && self.parameters().homing.is_some() {
            // The drive may have lost power, and with it the reference.
            self.referenced = false;
        }
    }

    /// Takes the drive's state one step further.
    pub fn advance(&mut self) {
        match self.machine.advance(&self.monitor) {
            Ok(Some(homing::Referenced)) => {
                (self.referenced, self.home_counts) = (true, Some(self.target_counts));
            }
            Ok(None) => {}
            Err(fault) => self.fail(fault),
        }
    }

    /// Stops the slider on the drive's ramp, or else on one of ours, and latches the first cause.
    pub fn fail(&mut self, fault: Fault) {
        if self.machine.fail(fault) {
            self.new_fault = Some(fault);
            if !self.monitor.inputs().lacks_quick_stop {
                self.target = Target::default();
            }
        }
    }

    pub fn take_new_fault(&mut self) -> Option<Fault> {
        self.new_fault.take()
    }

    pub fn enable(&mut self) {
        if self.machine.phase == Phase::Disabled && !self.locked {
            self.machine.disable_wanted = false;
            self.machine.enter(Phase::Enabling);
        }
    }

    pub fn home(&mut self) {
        if self.takes_motion() {
            self.referenced = false;
            self.shift_zero(self.configured_zero_counts);
            let homing = Homing::new(self.machine.cycle, self.machine.echoes_mode);
            self.machine.enter(Phase::Homing(homing));
        }
    }

    pub fn reset(&mut self, has_moves: bool) {
        match self.machine.phase {
            Phase::Faulted(fault) => self.machine.enter(Phase::Resetting(fault)),
            Phase::Resetting(_) => {}
            // A stop may still be braking the slider, so its lock stays until standstill.
            Phase::Homing(_) => return,
            _ if has_moves => return,
            _ => {}
        }
        self.locked = false;
    }

    pub fn set_position(&mut self, counts: i64) {
        if matches!(self.machine.phase, Phase::Enabled | Phase::Disabled) {
            let scale = self.parameters().scale;
            self.shift_zero(scale.to_drive(self.target_counts.wrapping_sub(counts)));
            self.rest_at(counts);
            self.monitor.rebase(counts);
            (self.referenced, self.home_counts) = (true, None);
        }
    }

    /// Moves position 0 without moving the slider: the drive gets the same target as before.
    fn shift_zero(&mut self, zero_counts: i32) {
        let reading = self.parameters().scale.to_drive(self.target_counts);
        self.monitor.parameters.scale.zero_counts = zero_counts;
        self.rest_at(
            self.parameters()
                .scale
                .unwrap_reading(reading, self.target_counts),
        );
        self.monitor.rebase(self.target_counts);
        self.begin_epoch();
    }

    pub fn interrupt(&mut self, by: Interruption) {
        self.begin_epoch();
        self.locked |= by == Interruption::Stop;
        self.machine.disable_wanted |= matches!(by, Interruption::Disable | Interruption::Shutdown);
        match &mut self.machine.phase {
            Phase::Homing(homing) => homing.abort(self.machine.cycle),
            Phase::Enabling if self.locked || self.machine.disable_wanted => {
                self.machine.enter(Phase::Disabling);
            }
            _ => {}
        }
    }

    /// Takes this cycle's target from a move, unless that heads into a limit switch.
    pub fn follow(&mut self, leg: &Leg, target: Target) {
        let Parameters {
            scale,
            in_passing_counts,
            ..
        } = *self.parameters();
        let (switches, target_counts) = (
            self.monitor.limit_switches(),
            scale.counts(target.position_m),
        );
        let heading_counts = leg.to_counts - scale.counts(leg.origin_m);
        // A move that began in flight may first run on the other way.
        let further_counts = self.pressed_at_counts.map_or(0, |at| target_counts - at);
        let strays = further_counts.abs() > in_passing_counts && switches.block(further_counts);
        if switches.block(heading_counts) || strays {
            let positive = if strays {
                further_counts
            } else {
                heading_counts
            } > 0;
            return self.fail(Fault::LimitSwitch { positive });
        }
        self.pressed_at_counts = (switches.negative || switches.positive)
            .then(|| self.pressed_at_counts.unwrap_or(self.target_counts));
        (self.target_counts, self.target) = (target_counts, target);
        (self.target_cycle, self.ramp_m_per_s2) = (self.machine.cycle, leg.ramp_m_per_s2);
    }

    pub fn rest_at(&mut self, counts: i64) {
        (self.target_counts, self.target) = (counts, Target::default());
        self.pressed_at_counts = None;
    }

    /// The target of an axis that no move drives.
    pub fn resting_target(&self) -> Target {
        Target {
            position_m: self.parameters().scale.metres(self.target_counts),
            ..Target::default()
        }
    }

    /// Brakes a failed axis's target by one step: our own ramp, for drives with no quick stop.
    fn ramp_down(&mut self) {
        let (parameters, target) = (self.monitor.parameters, &mut self.target);
        // A drive that has missed so many targets has stopped following them, and would meet a step.
        if self.monitor.missed_cycles()
            > parameters.max_lost_frames + u64::from(WATCHDOG_MARGIN_CYCLES)
        {
            (*target, self.machine.ramped_at) = (Target::default(), None);
            return;
        }
        self.machine.ramped_at = Some(self.machine.cycle);
        let (velocity, rate) = (target.velocity_m_per_s, self.ramp_m_per_s2);
        let elapsed_s = parameters.seconds_between(self.target_cycle, self.machine.cycle);
        let braking_s = elapsed_s.min(velocity.abs() / rate);
        let after = if braking_s < elapsed_s {
            0.0
        } else {
            velocity - rate.copysign(velocity) * braking_s
        };
        *target = Target {
            position_m: target.position_m + velocity.midpoint(after) * braking_s,
            velocity_m_per_s: after,
            acceleration_m_per_s2: if after == 0.0 {
                0.0
            } else {
                -rate.copysign(velocity)
            },
        };
        (self.target_counts, self.target_cycle) = (
            parameters.scale.counts(target.position_m),
            self.machine.cycle,
        );
    }

    pub fn outputs(&mut self, has_moves: bool) -> Outputs {
        if !self.machine.is_following() && self.target.velocity_m_per_s != 0.0 {
            self.ramp_down();
        }
        if self.machine.phase == Phase::Enabled && self.machine.disable_wanted && !has_moves {
            self.machine.enter(Phase::Disabling);
        }
        if !self.machine.holds_target(&self.monitor) {
            // The target follows the slider, so that enabling makes no jump.
            self.rest_at(self.monitor.position_counts());
        }
        self.monitor
            .note_target(self.machine.cycle, self.target_counts);
        self.control_word = self.machine.control_word(&self.monitor);
        let scale = self.parameters().scale;
        Outputs {
            control_word: self.control_word,
            mode: match self.machine.phase {
                Phase::Homing(homing) => homing.mode(),
                _ => OperationMode::CyclicPosition,
            },
            target_counts: scale.to_drive(self.target_counts),
            velocity_offset: scale.velocity_offset(self.target.velocity_m_per_s),
            force_offset: scale.force_offset(self.target.acceleration_m_per_s2),
        }
    }

    /// The axis after its latest step, as if it had no moves.
    pub fn snapshot(&self) -> Snapshot {
        let inputs = self.monitor.inputs();
        Snapshot {
            cycle: self.machine.cycle,
            activity: match self.machine.phase {
                Phase::Offline => Activity::Offline,
                Phase::Disabled => Activity::Disabled,
                Phase::Enabling | Phase::Engaging => Activity::Enabling,
                Phase::Enabled if !self.machine.disable_wanted => Activity::Standstill,
                Phase::Enabled | Phase::Disabling => Activity::Disabling,
                Phase::Homing(_) => Activity::Homing,
                Phase::Faulted(fault) => Activity::Faulted(fault),
                Phase::Resetting(fault) => Activity::Resetting(fault),
            },
            cycling: self.monitor.is_online(),
            online: self.monitor.is_answering(),
            powered: DriveState::of(inputs.status_word).is_powered(),
            referenced: self.referenced,
            home_counts: self.home_counts,
            zero_counts: self.parameters().scale.zero_counts,
            locked: self.locked,
            at_rest: self.monitor.is_at_rest(),
            limit_switches: self.monitor.limit_switches(),
            epoch: self.epoch,
            target_counts: self.target_counts,
            velocity_m_per_s: match self.machine.is_following() {
                true => self.target.velocity_m_per_s,
                false => self.monitor.velocity_m_per_s(),
            },
            rest_counts: self.target_counts,
            rest_cycle: None,
            is_stop_pending: false,
            position_counts: self.monitor.position_counts(),
            measurement: self.monitor.measurement(),
            control_word: self.control_word,
            status_word: inputs.status_word,
            error_code: inputs.error_code,
        }
    }
}
