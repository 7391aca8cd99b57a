//! The move queue, re-planning, saved state, telemetry and systemd.
//!
//! One thread owns the [`Service`]. Interfaces reach it through a [`Handle`], which posts
//! closures to that thread, and it reaches the axis through the rings in [`cycle`]. Whatever
//! may take long, such as the solver or the disk, runs on a [`Worker`].

mod actions;
mod control;
mod cycle;
mod endings;
mod error;
mod estimate;
mod handle;
mod history;
mod model;
mod pacing;
mod planning;
mod probe;
mod queue;
mod requests;
mod store;
mod telemetry;
#[cfg(test)]
mod tests;
mod trace;
mod worker;

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast;

use crate::config::Config;
use crate::motion::{Activity, Fault, Parameters, Snapshot};
use crate::resonance::Tracker;
use actions::Waiter;
pub use control::Client;
use control::Control;
pub use cycle::AxisRunner;
use cycle::{AxisLink, Flags};
pub use error::{Code, Error};
use estimate::Estimate;
pub use handle::{Drill, Handle, Pending};
use handle::{Inbox, Jobs};
use history::History;
pub use model::*;
use pacing::Pacing;
use planning::Planning;
use probe::ProbeRun;
use queue::Entry;
use store::Store;
use telemetry::Telemetry;
pub use trace::Trace;
use worker::Worker;

/// The real-time thread never signals, so the service looks at its ring this often.
const BUSY_POLL: Duration = Duration::from_micros(250);
const IDLE_POLL: Duration = Duration::from_millis(10);
/// How far a listener may fall behind the notifications.
const NOTIFICATION_BACKLOG: usize = 1024;

struct Service {
    config: Config,
    parameters: Parameters,
    flags: Arc<Flags>,
    link: AxisLink,
    /// The axis, as of the latest cycle received.
    axis: Snapshot,
    /// The count of commands that the axis must have handled for `axis` to show the last action.
    last_action: u64,
    waiters: Vec<Waiter>,
    control: Control,
    shutting_down: bool,
    has_lost_cycle_thread: bool,

    /// The moves that have not ended, in order.
    queue: VecDeque<Entry>,
    history: History,
    planning: Planning,
    solver: Worker,
    is_solving: bool,

    estimate: Estimate,
    tracker: Option<Tracker>,
    probe: Option<ProbeRun>,
    store: Option<Store>,

    telemetry: Telemetry,
    notifications: broadcast::Sender<Notification>,
    pacing: Option<Pacing>,
}

/// Starts the service's threads. The runner is for the bus to call.
pub fn start(config: Config) -> Result<(Handle, AxisRunner), String> {
    let (service, jobs, handle, runner) = assemble(config)?;
    service.estimate.log("planning for this resonance");
    worker::spawn_thread("service", move || service.run(&jobs))?;
    Ok((handle, runner))
}

fn assemble(config: Config) -> Result<(Service, Jobs, Handle, AxisRunner), String> {
    let parameters = config.axes[0].parameters(&config.bus);
    let flags = Arc::new(Flags::default());
    flags.hold_at(if config.has_virtual_clock() {
        0
    } else {
        u64::MAX
    });
    let (inbox, jobs) = handle::mailbox();
    let (runner, link) = cycle::connect(parameters, Arc::clone(&flags), inbox.clone());
    let notifications = broadcast::Sender::new(NOTIFICATION_BACKLOG);
    let handle = Handle::new(inbox.clone(), Arc::clone(&flags), notifications.clone());

    let mut store = config
        .state_directory
        .as_deref()
        .map(|path| Store::open(path, &inbox))
        .transpose()?;
    let saved = store
        .as_mut()
        .and_then(|store| store.load_estimate(&config));
    let estimate = saved.unwrap_or_else(|| Estimate::commissioned(&config, 1));
    let service = Service {
        parameters,
        flags,
        link,
        axis: Snapshot::default(),
        last_action: 0,
        waiters: Vec::new(),
        control: Control::default(),
        shutting_down: false,
        has_lost_cycle_thread: false,
        queue: VecDeque::new(),
        history: History::new(config.axes[0].axis.kept_moves),
        planning: Planning::new(&config, &estimate).map_err(|error| error.message)?,
        solver: Worker::spawn("solver", &inbox)?,
        is_solving: false,
        tracker: estimate.tracker(&config),
        estimate,
        probe: None,
        store,
        telemetry: Telemetry::new(&config)?,
        notifications,
        pacing: config.has_virtual_clock().then(Pacing::default),
        config,
    };
    Ok((service, jobs, handle, runner))
}

impl Service {
    fn run(mut self, jobs: &Jobs) {
        jobs.wake_this_thread();
        loop {
            // After a panic the service lives on only to report it: the alarm bars all motion.
            let has_more =
                catch_unwind(AssertUnwindSafe(|| self.turn(jobs))).unwrap_or_else(|_| {
                    self.flags.raise_alarm();
                    false
                });
            if !has_more {
                let is_waiting = !self.queue.is_empty() || !self.waiters.is_empty();
                std::thread::park_timeout(if is_waiting { BUSY_POLL } else { IDLE_POLL });
            }
        }
    }

    /// Does a bounded amount of each kind of work, so that a stop never waits long for its turn.
    /// Returns whether there may be more.
    fn turn(&mut self, jobs: &Jobs) -> bool {
        let more_cycles = self.receive_cycles();
        let job = jobs.next();
        let had_job = job.is_some();
        if let Some(job) = job {
            job(self);
        }
        let more_plans = self.feed_axis();
        self.answer_waiters();
        self.save_estimate_when_due();
        let has_more = more_cycles || had_job || more_plans;
        if !has_more {
            self.pace_virtual_clock();
        }
        has_more
    }

    /// Takes in cycles up to the first that has events. Returns whether there may be more.
    fn receive_cycles(&mut self) -> bool {
        while let Some((sample, events)) = self.link.receive() {
            let before = std::mem::replace(&mut self.axis, sample.axis);
            self.telemetry.note_cycle(&sample);
            self.observe_base();
            let had_events = !events.is_empty();
            for (event, at) in events {
                self.handle_event(event, at);
            }
            self.announce_changes(&before);
            if had_events {
                return true;
            }
        }
        if self.link.is_broken() && !self.has_lost_cycle_thread && !self.flags.is_finished() {
            self.survive_cycle_thread();
        }
        false
    }

    /// With the real-time thread gone, the service has to end the moves itself.
    fn survive_cycle_thread(&mut self) {
        self.flags.raise_alarm();
        self.has_lost_cycle_thread = true;
        let before = self.axis;
        self.axis.online = false;
        self.axis.activity = Activity::Faulted(Fault::Internal);
        self.handle_fault(Fault::Internal);
        self.fail_every_move(Fault::Internal);
        self.announce_changes(&before);
    }

    fn announce_changes(&mut self, before: &Snapshot) {
        let state = state_of(&self.axis);
        if state != state_of(before) {
            // Moves have a line of their own.
            if state != State::Moving && state_of(before) != State::Moving {
                tracing::info!(state = %name_of(state), "axis state");
            }
            self.notify(Notification::State(state));
        }
        if let (Some(earlier), Some(fault)) = (before.fault(), self.axis.fault())
            && earlier != fault
        {
            tracing::error!("{fault}");
            self.telemetry.amend_last_fault(fault.into());
        }
    }

    fn notify(&self, notification: Notification) {
        // It is no error that nobody listens.
        let _ = self.notifications.send(notification);
    }

    fn seconds_at(&self, cycle: u64) -> f64 {
        self.parameters.seconds_between(0, cycle)
    }

    fn status(&self) -> Status {
        let scale = self.parameters.scale;
        let running = self.queue.iter().rfind(|entry| entry.has_started());
        Status {
            state: state_of(&self.axis),
            position_m: scale.metres(self.axis.position_counts),
            target_m: scale.metres(self.axis.target_counts),
            velocity_m_per_s: self.axis.velocity_m_per_s,
            travel_min_m: self.config.axes[0].travel_m.0,
            travel_max_m: self.config.axes[0].travel_m.1,
            tolerance_m: self.config.axes[0].axis.tolerance_m,
            base_signal: self.config.axes[0]
                .base_signal()
                .map(|(signal, _)| format!("{signal:?}").to_lowercase()),
            error: self.axis.fault().map(Error::from),
            referenced: self.axis.referenced,
            locked: self.axis.locked,
            negative_limit_switch: self.axis.limit_switches.negative,
            positive_limit_switch: self.axis.limit_switches.positive,
            running_move: running.map(|entry| entry.id.clone()),
            queued_moves: self.queued_moves(),
            measured_residual_m: self.telemetry.last_residual_m,
            controlled_by: self.controller().map(Client::to_string),
            resonance: self.estimate.view(),
            bus: self.telemetry.bus_status(&self.axis),
            totals: self.telemetry.totals,
        }
    }
}

fn state_of(axis: &Snapshot) -> State {
    match axis.activity {
        Activity::Offline => State::Offline,
        Activity::Disabled | Activity::Enabling => State::Disabled,
        Activity::Standstill if !axis.locked => State::Standstill,
        Activity::Standstill | Activity::Stopping | Activity::Disabling => State::Stopping,
        Activity::Moving => State::Moving,
        Activity::Homing => State::Homing,
        Activity::Faulted(_) | Activity::Resetting(_) => State::ErrorStop,
    }
}
