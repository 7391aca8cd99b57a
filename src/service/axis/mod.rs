//! What the config, the drive and the latest cycle say of one axis.

pub mod checks;
pub mod drive;
mod faults;
mod parameters;
mod view;

pub use view::{AxisView, MachineView, Now, Workload};

use super::control::Control;
use super::effects::Effect;
use super::learning::Learning;
use super::protocol::{Error, FaultRecord, Notification, State, name_of, timestamp};
use super::trace::Trace;
use crate::config::{AxisConfig, BusSettings, Config, Object};
use crate::motion::{
    Activity, AxisSet, Command, DriveFacts, Emergency, Fault, Parameters, Snapshot, Timing,
};
use crate::resonance::Observation;
use faults::FaultLog;

pub struct Axis {
    index: usize,
    label: Option<String>,
    config: AxisConfig,
    parameters: Parameters,
    snapshot: Snapshot,
    facts: Option<DriveFacts>,
    /// Commands are numbered as they are sent: the last that the real-time thread has taken, the
    /// last that concerns this axis, and the last that moves its zero.
    commands_handled: u64,
    last_command: u64,
    last_zero_change: u64,
    last_interruption: Option<(u64, Error)>,
    trace: Trace,
    faults: FaultLog,
    announced: State,
}

fn with_axis(label: Option<&str>, error: Error) -> Error {
    match label {
        Some(name) => error.code.because(format!("axis {name}: {error}")),
        None => error,
    }
}

impl Axis {
    pub fn new(machine: &Config, index: usize) -> Self {
        let config = machine.axes[index].clone();
        let parameters = parameters::parameters(&config, &machine.bus);
        Self {
            index,
            label: machine.has_named_axes.then(|| config.name.clone()),
            snapshot: Snapshot::default(),
            facts: None,
            commands_handled: 0,
            last_command: 0,
            last_zero_change: 0,
            last_interruption: None,
            trace: Trace::new(&config, &machine.bus, parameters.scale),
            faults: FaultLog::default(),
            announced: State::Offline,
            parameters,
            config,
        }
    }

    pub fn view<'a>(
        &'a self,
        control: &'a Control,
        learning: &'a Learning,
        workload: Workload,
    ) -> AxisView<'a> {
        AxisView {
            index: self.index,
            label: self.label(),
            config: &self.config,
            parameters: &self.parameters,
            snapshot: &self.snapshot,
            facts: self.facts.as_ref(),
            has_applied_commands: self.commands_handled >= self.last_command
                && !self.snapshot.is_stop_pending,
            awaits_new_zero: self.commands_handled < self.last_zero_change,
            last_interruption: self.last_interruption.as_ref(),
            workload,
            control,
            learning,
        }
    }

    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    pub fn config(&self) -> &AxisConfig {
        &self.config
    }

    pub fn activity(&self) -> Activity {
        self.snapshot.activity
    }

    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    pub fn faults(&self) -> &FaultLog {
        &self.faults
    }

    /// Takes a reloaded config, and returns the one before.
    pub fn reconfigure(&mut self, config: AxisConfig) -> AxisConfig {
        std::mem::replace(&mut self.config, config)
    }

    /// Notes the command with this number, if the axis's snapshot will show its effect.
    pub fn note_command(&mut self, command: &Command, number: u64) {
        let (of, moves_zero) = match *command {
            Command::Home(of) | Command::Unreference(of) => (of, true),
            Command::SetPosition { axis, .. } => (AxisSet::only(axis), true),
            Command::Enable(of) | Command::Reset(of) | Command::DropQueued(of) => (of, false),
            Command::Interrupt { axes, partners, .. } => (axes | partners, false),
            Command::BlockStarts(_) | Command::Run(_) | Command::Replace(_) => return,
        };
        if of.contains(self.index) {
            self.last_command = number;
            if moves_zero {
                self.last_zero_change = number;
            }
        }
    }

    pub fn note_interruption(&mut self, cause: Error) {
        self.last_interruption = Some((self.snapshot.cycle, cause));
    }

    /// Takes in a cycle, and returns whether the zero has moved in it.
    pub fn note_cycle(&mut self, new: &Snapshot, timing: Timing, commands_handled: u64) -> bool {
        let old = std::mem::replace(&mut self.snapshot, *new);
        self.commands_handled = commands_handled;
        if new.cycling {
            self.trace.push(new, timing);
        }
        if let (Some(earlier), Some(fault)) = (old.fault(), new.fault())
            && earlier != fault
        {
            tracing::error!(axis = self.label(), "{fault}");
            self.faults
                .amend_last(with_axis(self.label(), fault.into()));
        }
        new.zero_counts != old.zero_counts || (new.referenced && !old.referenced)
    }

    /// No snapshot will come any more, so the last one must not look healthy.
    pub fn note_cycle_thread_gone(&mut self) {
        self.snapshot.online = false;
        self.snapshot.activity = Activity::Faulted(Fault::Internal);
    }

    /// What the drive measured in the latest cycle, if it was following the setpoints.
    pub fn observation(&self) -> Option<Observation> {
        let measured = self.snapshot.measurement;
        let measured = measured.filter(|_| self.snapshot.activity != Activity::Enabling)?;
        let scaled = |reading: Option<f64>, unit: Option<f64>| Some(reading? * unit?);
        let sensor_unit = self.config.base_signal().map(|(_, unit)| unit);
        Some(Observation {
            cycle: measured.cycle,
            target_m: self.parameters.scale.metres(measured.target_counts?),
            position_m: self.parameters.scale.metres(measured.position_counts),
            base: scaled(measured.sensor_counts, sensor_unit),
            force_n: scaled(measured.force_per_mille, self.config.newtons_per_mille()),
            is_disturbed: false,
        })
    }

    /// Makes the axis's state known, if it has changed.
    pub fn announce(&mut self, state: State) -> Option<Effect> {
        let before = std::mem::replace(&mut self.announced, state);
        if state == before {
            return None;
        }
        // Each move logs a line of its own.
        if state != State::Moving && before != State::Moving {
            tracing::info!(axis = self.label(), state = %name_of(state), "axis state");
        }
        let axis = self.config.name.clone();
        Some(Effect::Notify(Notification::State { axis, state }))
    }

    /// Stores what bring-up has read of the drive, and returns the previous facts.
    pub fn note_facts(&mut self, facts: DriveFacts, bus: &BusSettings) -> Option<DriveFacts> {
        if self.facts != Some(facts) {
            drive::log_quick_stop(self.label(), &self.config, bus, &facts);
        }
        self.facts.replace(facts)
    }

    /// Keeps the drive's facts true after a user has written one of its objects.
    pub fn note_write(&mut self, object: Object, value: &[u8]) {
        if let Some(facts) = &mut self.facts {
            drive::note_write(facts, object, value);
        }
    }

    pub fn note_fault(&mut self, fault: Fault, time_s: f64) -> FaultRecord {
        let record = FaultRecord {
            time: timestamp(),
            axis: self.config.name.clone(),
            position_m: self.parameters.scale.metres(self.snapshot.position_counts),
            error: with_axis(self.label(), fault.into()),
            status_word: self.snapshot.status_word,
            emergencies: Vec::new(),
        };
        let (axis, code) = (self.label(), name_of(record.error.code));
        tracing::error!(axis, %code, position_m = record.position_m, "error stop: {fault}");
        self.faults.add(record, time_s)
    }

    pub fn note_emergency(&mut self, emergency: Emergency, time_s: f64) {
        let is_faulted = self.snapshot.fault().is_some();
        // Code 0 says that the drive's errors are gone (CiA 301, 7.2.7.1).
        if emergency.error_code != 0 && self.faults.add_emergency(emergency, time_s, is_faulted) {
            tracing::warn!(
                axis = self.label(),
                error_code = format_args!("{:#06x}", emergency.error_code),
                error_register = format_args!("{:#04x}", emergency.error_register),
                vendor_data = format_args!("{:02x?}", emergency.vendor_data),
                "the drive sent an emergency"
            );
        }
    }
}
