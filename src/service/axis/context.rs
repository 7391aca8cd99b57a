//! All that the service keeps of one axis.

use std::time::Instant;

use super::control::Control;
use super::drive;
use super::estimate::AdoptedEstimate;
use super::faults::FaultLog;
use super::learning::Learning;
use super::parameters::parameters;
use super::shaking::{ShakeWatch, Shaking};
use crate::config::{AxisConfig, Config};
use crate::motion::{Activity, DriveFacts, Emergency, Fault, Parameters, Snapshot, Timing};
use crate::service::outbox::Outbox;
use crate::service::protocol::{
    BusStatus, Client, EmergencyRecord, Error, FaultRecord, Notification, State, Status, Totals,
    name_of, timestamp,
};
use crate::service::trace::Trace;
use crate::text::significant;

pub struct AxisContext {
    pub config: AxisConfig,
    /// Its name, if the config has `[axes]`; the one axis of other configs goes unnamed.
    pub label: Option<String>,
    pub parameters: Parameters,
    /// As of the latest cycle received.
    pub snapshot: Snapshot,
    /// `None` until the bus has reported them.
    pub facts: Option<DriveFacts>,
    /// The count of commands that must have been handled for `snapshot` to show the last action.
    pub last_action: u64,
    /// Likewise for the last action that renames its positions.
    pub last_zero_change: u64,
    pub commands_handled: u64,
    /// The place of its latest halt or stop among all requests.
    pub last_halt_sequence: u64,
    /// Whether it has a move whose record has not ended.
    pub has_moves: bool,
    /// Whether one of those has started.
    pub has_started_moves: bool,
    /// Whether one of those has been given up, and has yet to come to rest.
    pub has_aborting_moves: bool,
    /// Whether a user's write to its drive is under way.
    pub is_being_written: bool,
    pub control: Control,
    pub speed: Override,
    /// When any axis's fault last stopped it, and that fault.
    pub last_fault_stop: Option<(u64, Error)>,
    pub learning: Learning,
    shake_watch: ShakeWatch,
    pub trace: Trace,
    pub faults: FaultLog,
    pub totals: Totals,
    pub last_residual_m: Option<f64>,
    announced: State,
}

/// The share of their velocity limit that an axis's moves get.
pub struct Override {
    /// The last factor above 0, which waiting moves are planned for.
    pub factor: f64,
    pub is_paused: bool,
    pub set_by: Option<Client>,
}

impl Override {
    pub fn in_force(&self) -> f64 {
        if self.is_paused { 0.0 } else { self.factor }
    }
}

impl AxisContext {
    pub fn new(machine: &Config, index: usize, estimate: AdoptedEstimate) -> Self {
        let config = machine.axes[index].clone();
        let label = machine.has_named_axes.then(|| config.name.clone());
        let parameters = parameters(&config, &machine.bus);
        estimate.log(label.as_deref(), "planning for this resonance");
        Self {
            snapshot: Snapshot::default(),
            facts: None,
            last_action: 0,
            last_zero_change: 0,
            commands_handled: 0,
            last_halt_sequence: 0,
            has_moves: false,
            has_started_moves: false,
            has_aborting_moves: false,
            is_being_written: false,
            control: Control::default(),
            speed: Override {
                factor: 1.0,
                is_paused: false,
                set_by: None,
            },
            learning: Learning::new(index, label.clone(), &config, parameters.cycle_s, estimate),
            last_fault_stop: None,
            shake_watch: ShakeWatch::default(),
            trace: Trace::new(&config, &machine.bus, parameters.scale),
            faults: FaultLog::default(),
            totals: Totals::default(),
            last_residual_m: None,
            announced: State::Offline,
            parameters,
            label,
            config,
        }
    }

    pub fn metres(&self, counts: i64) -> f64 {
        self.parameters.scale.metres(counts)
    }

    pub fn time_s(&self) -> f64 {
        self.parameters.seconds_between(0, self.snapshot.cycle)
    }

    pub fn cycles_in(&self, milliseconds: u32) -> u64 {
        (f64::from(milliseconds) / 1e3 / self.parameters.cycle_s).ceil() as u64
    }

    /// Says which axis an error is about.
    pub fn blame(&self, error: impl Into<Error>) -> Error {
        let error: Error = error.into();
        match &self.label {
            Some(name) => error.code.because(format!("axis {name}: {error}")),
            None => error,
        }
    }

    /// Whether `snapshot` shows the effect of every action sent.
    pub fn has_applied_commands(&self) -> bool {
        self.commands_handled >= self.last_action && !self.snapshot.is_stop_pending
    }

    pub fn has_work(&self) -> bool {
        let is_starting = matches!(
            self.snapshot.activity,
            Activity::Enabling | Activity::Homing
        );
        self.has_moves || self.learning.is_probing() || is_starting
    }

    pub fn controller(&self) -> Option<&Client> {
        self.control.holder(self.has_work(), Instant::now())
    }

    pub fn state(&self) -> State {
        match self.snapshot.activity {
            Activity::Offline => State::Offline,
            Activity::Disabled | Activity::Enabling => State::Disabled,
            Activity::Standstill if self.snapshot.locked => State::Stopping,
            Activity::Standstill if !self.has_started_moves => State::Standstill,
            Activity::Standstill | Activity::Moving => State::Moving,
            Activity::Stopping | Activity::Disabling => State::Stopping,
            Activity::Homing => State::Homing,
            Activity::Faulted(_) | Activity::Resetting(_) => State::ErrorStop,
        }
    }

    /// What it does to the other axes' sensors in the cycle of `snapshot`.
    pub fn shaking(&mut self, snapshot: &Snapshot) -> Shaking {
        (self.shake_watch).update(
            snapshot,
            &mut self.learning,
            &self.config,
            self.parameters.cycle_s,
        )
    }

    pub fn note_cycle(&mut self, snapshot: &Snapshot, timing: Timing, by_others: Shaking) {
        let before = std::mem::replace(&mut self.snapshot, *snapshot);
        if snapshot.cycling {
            self.trace.push(snapshot, timing);
        }
        if snapshot.zero_counts != before.zero_counts || (snapshot.referenced && !before.referenced)
        {
            self.learning.restart();
        }
        self.learning
            .observe(snapshot, &self.config, &self.parameters, by_others);
        if let (Some(earlier), Some(fault)) = (before.fault(), snapshot.fault())
            && earlier != fault
        {
            tracing::error!(axis = self.label.as_deref(), "{fault}");
            self.faults.amend_last(self.blame(fault));
        }
    }

    pub fn announce_state(&mut self, out: &mut Outbox) {
        let state = self.state();
        let before = std::mem::replace(&mut self.announced, state);
        if state == before {
            return;
        }
        // Moves have a line of their own.
        if state != State::Moving && before != State::Moving {
            tracing::info!(axis = self.label.as_deref(), state = %name_of(state), "axis state");
        }
        out.notifications.push(Notification::State {
            axis: self.config.name.clone(),
            state,
        });
    }

    pub fn note_facts(&mut self, facts: DriveFacts, bus: &crate::config::BusSettings) {
        if self.facts.replace(facts) == Some(facts) {
            return;
        }
        let stop_s = drive::quick_stop_s(&self.config, &facts);
        let overrun_m = significant(drive::overrun_m(&self.config, bus, stop_s), 3);
        let axis = self.label.as_deref();
        match (drive::check_quick_stop(&self.config, &facts), stop_s) {
            (Err(error), _) => {
                tracing::error!(axis, overrun_m, "the axis will not enable: {error}")
            }
            (Ok(()), stop_s) if stop_s.is_some() || bus.is_virtual() => {
                tracing::info!(
                    axis,
                    overrun_m,
                    "leave this much room beyond the travel for a quick stop"
                );
            }
            (Ok(()), _) => tracing::warn!(
                axis,
                overrun_m,
                "the drive's quick stop is unchecked; if it keeps to drive.quick_stop_ms, leave \
                 this much room beyond the travel"
            ),
        }
    }

    pub fn note_fault(&mut self, fault: Fault, out: &mut Outbox) -> FaultRecord {
        let record = FaultRecord {
            time: timestamp(),
            axis: self.config.name.clone(),
            position_m: self.metres(self.snapshot.position_counts),
            error: self.blame(fault),
            status_word: self.snapshot.status_word,
            emergencies: Vec::new(),
        };
        let (axis, code) = (self.label.as_deref(), name_of(record.error.code));
        tracing::error!(axis, %code, position_m = record.position_m, "error stop: {fault}");
        self.totals.faults += 1;
        let record = self.faults.add(record, self.time_s());
        out.notifications.push(Notification::Fault(record.clone()));
        record
    }

    pub fn note_emergency(&mut self, emergency: Emergency) {
        let Emergency {
            error_code,
            error_register,
            vendor_data,
        } = emergency;
        let record = EmergencyRecord {
            time_s: self.time_s(),
            error_code,
            error_register,
            vendor_data,
        };
        let axis = self.label.clone();
        // Code 0 says that the drive's errors are gone (CiA 301, 7.2.7.1).
        if error_code != 0
            && self
                .faults
                .add_emergency(record, self.snapshot.fault().is_some())
        {
            tracing::warn!(
                axis,
                error_code = format_args!("{error_code:#06x}"),
                error_register = format_args!("{error_register:#04x}"),
                vendor_data = format_args!("{vendor_data:02x?}"),
                "the drive sent an emergency"
            );
        }
    }

    pub fn status(&self, run: &str, bus: BusStatus, bring_up_failures: u64) -> Status {
        let axis = &self.snapshot;
        Status {
            run: run.to_owned(),
            axis: self.config.name.clone(),
            state: self.state(),
            position_m: self.metres(axis.position_counts),
            target_m: self.metres(axis.target_counts),
            velocity_m_per_s: axis.velocity_m_per_s,
            at_rest: axis.online && axis.at_rest,
            override_factor: self.speed.in_force(),
            zero_counts: axis.zero_counts,
            status_word: axis.status_word,
            drive_error_code: axis.error_code,
            travel_min_m: self.config.travel_m.0,
            travel_max_m: self.config.travel_m.1,
            tolerance_m: self.config.axis.tolerance_m,
            base_signal: self
                .config
                .base_signal()
                .map(|(signal, _)| format!("{signal:?}").to_lowercase()),
            sensor_doubt: self.learning.sensor_doubt.clone(),
            error: axis.fault().map(|fault| self.blame(fault)),
            referenced: axis.referenced,
            locked: axis.locked,
            negative_limit_switch: axis.limit_switches.negative,
            positive_limit_switch: axis.limit_switches.positive,
            running_move: None,
            queued_moves: 0,
            measured_residual_m: self.last_residual_m,
            controlled_by: self.controller().map(Client::to_string),
            resonance: self.learning.estimate.view(),
            bus,
            totals: Totals {
                bring_up_failures,
                estimates_rejected: self.learning.estimates_rejected,
                ..self.totals
            },
        }
    }
}
