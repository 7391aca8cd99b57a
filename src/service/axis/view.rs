//! The machine as every part of the service may read it.

use std::ops::Index;
use std::time::Instant;

use arrayvec::ArrayVec;

use crate::config::AxisConfig;
use crate::motion::{Activity, AxisSet, DriveFacts, MAX_AXES, Parameters, Snapshot};
use crate::service::control::Control;
use crate::service::learning::Learning;
use crate::service::protocol::{Client, Error, Scope, State};

/// The present, as of the latest cycle that the service has received.
#[derive(Clone, Copy)]
pub struct Now {
    pub cycle: u64,
    pub cycle_s: f64,
    /// When the daemon started, on the host's clock.
    pub started: Instant,
    /// False on a virtual clock, which stands still while a worker computes.
    pub is_real_time: bool,
    /// How many commands the real-time thread has yet to take.
    pub commands_in_flight: u64,
}

impl Now {
    pub fn uptime_s(self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn seconds(self, cycles: u64) -> f64 {
        cycles as f64 * self.cycle_s
    }

    pub fn cycles_in(self, milliseconds: u32) -> u64 {
        (f64::from(milliseconds) / 1e3 / self.cycle_s).ceil() as u64
    }

    /// How long a request has waited for workers. On a virtual clock they take no time.
    pub fn waited_ms(self, received: Instant) -> f64 {
        f64::from(self.is_real_time) * received.elapsed().as_secs_f64() * 1e3
    }
}

/// What an axis has under way. A move counts until its record is complete.
#[derive(Clone, Copy, Default)]
pub struct Workload {
    pub has_moves: bool,
    pub has_started_moves: bool,
    /// A move has been given up or has ended, and its record is still open.
    pub has_ending_moves: bool,
    /// A move waits to be seen still.
    pub is_settling: bool,
    /// Set while a procedure has the axis to itself: the reason given to other commands.
    pub reserved_for: Option<&'static str>,
}

pub struct AxisView<'a> {
    /// The axis's place in the config.
    pub index: usize,
    /// Its name, if the config has `[axes]`; the one axis of other configs goes unnamed.
    pub label: Option<&'a str>,
    pub config: &'a AxisConfig,
    pub parameters: &'a Parameters,
    pub snapshot: &'a Snapshot,
    /// `None` until the bus has reported them.
    pub facts: Option<&'a DriveFacts>,
    /// Whether `snapshot` shows the effect of every command sent.
    pub has_applied_commands: bool,
    /// Whether a command that moves the zero has yet to show in `snapshot`.
    pub awaits_new_zero: bool,
    /// The cycle in which the axis was last interrupted, and why.
    pub last_interruption: Option<&'a (u64, Error)>,
    pub workload: Workload,
    pub control: &'a Control,
    pub learning: &'a Learning,
}

impl AxisView<'_> {
    pub fn metres(&self, counts: i64) -> f64 {
        self.parameters.scale.metres(counts)
    }

    pub fn counts(&self, metres: f64) -> i64 {
        self.parameters.scale.counts(metres)
    }

    /// Says in an error's message which axis it is about.
    pub fn with_axis(&self, error: impl Into<Error>) -> Error {
        super::with_axis(self.label, error.into())
    }

    pub fn has_work(&self) -> bool {
        let activity = self.snapshot.activity;
        let is_starting = matches!(activity, Activity::Enabling | Activity::Homing);
        self.workload.has_moves || self.workload.reserved_for.is_some() || is_starting
    }

    pub fn controller(&self) -> Option<&Client> {
        self.control.holder(self.has_work(), Instant::now())
    }

    pub fn state(&self) -> State {
        match self.snapshot.activity {
            Activity::Offline => State::Offline,
            Activity::Disabled | Activity::Enabling => State::Disabled,
            Activity::Standstill if self.snapshot.locked => State::Stopping,
            Activity::Standstill if !self.workload.has_started_moves => State::Standstill,
            Activity::Standstill | Activity::Moving => State::Moving,
            Activity::Stopping | Activity::Disabling => State::Stopping,
            Activity::Homing => State::Homing,
            Activity::Faulted(_) | Activity::Resetting(_) => State::ErrorStop,
        }
    }
}

pub struct MachineView<'a> {
    pub now: Now,
    pub axes: ArrayVec<AxisView<'a>, MAX_AXES>,
}

impl<'a> Index<usize> for MachineView<'a> {
    type Output = AxisView<'a>;

    fn index(&self, axis: usize) -> &AxisView<'a> {
        &self.axes[axis]
    }
}

impl<'a> MachineView<'a> {
    pub fn each(&self, of: AxisSet) -> impl Iterator<Item = &AxisView<'a>> + Clone {
        of.iter().map(|axis| &self.axes[axis])
    }

    pub fn axes_where(&self, holds: impl Fn(&AxisView) -> bool) -> AxisSet {
        let chosen = self.axes.iter().filter(|axis| holds(axis));
        chosen.map(|axis| axis.index).collect()
    }

    pub fn axes_in(&self, scope: Scope) -> AxisSet {
        match scope {
            Scope::Machine => AxisSet::all(self.axes.len()),
            Scope::Axis(axis) => AxisSet::only(axis),
        }
    }

    pub fn only_axis(&self, scope: Scope) -> Result<&AxisView<'a>, Error> {
        Ok(&self.axes[scope.only_axis(self.names())?])
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.axes.iter().map(|axis| axis.config.name.as_str())
    }

    /// Checks each axis of a set, and names the first that fails.
    pub fn check(
        &self,
        of: AxisSet,
        check: impl Fn(&AxisView) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.each(of)
            .try_for_each(|axis| check(axis).map_err(|error| axis.with_axis(error)))
    }

    /// Whether the override of any of these axes is 0.
    pub fn is_paused(&self, of: AxisSet) -> bool {
        self.each(of).any(|axis| axis.control.overrides().is_paused)
    }
}
