//! The service's own thread, so that no flood of requests can starve a stop, and its workers.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use tokio::sync::broadcast;

use super::flags::Flags;
use super::handle::Handle;
use super::inbox::{self, Inbox, Lanes};
use super::link::{self, BUSY_POLL, Link, Runner};
use crate::config::Config;
use crate::service::core::Service;
use crate::service::jobs::{Job, Worker};
use crate::service::protocol::Notification;

const IDLE_POLL: Duration = Duration::from_millis(10);
/// How far a listener may fall behind the notifications.
const NOTIFICATION_BACKLOG: usize = 1024;
/// How many cycles are taken in between two looks at the urgent lane.
const CYCLES_PER_TURN: usize = 64;

pub struct Loop {
    service: Service,
    link: Link,
    inbox: Inbox,
    lanes: Lanes,
    flags: Arc<Flags>,
    /// The workers, each with the number of its jobs that have not come back.
    workers: Vec<(Worker, Sender<Job>, usize)>,
    notifications: broadcast::Sender<Notification>,
}

/// Makes the service with all its buffers. The runner is for the bus to call.
pub fn prepare(config: &Config) -> Result<(Handle, Runner, Loop), String> {
    let run = fastrand::u32(1..1 << 31);
    let service = Service::new(config.clone(), Handle::run_name(run))?;
    let flags = Arc::new(Flags::default());
    flags.hold_at(if config.has_virtual_clock() {
        0
    } else {
        u64::MAX
    });
    let (inbox, lanes) = inbox::open();

    let (runner, link) = link::connect(&service.parameters(), Arc::clone(&flags), inbox.clone());
    let notifications = broadcast::Sender::new(NOTIFICATION_BACKLOG);
    let handle = Handle::new(
        config,
        run,
        inbox.clone(),
        Arc::clone(&flags),
        notifications.clone(),
    );
    let service = Loop {
        service,
        link,
        inbox,
        lanes,
        flags,
        workers: Vec::new(),
        notifications,
    };
    Ok((handle, runner, service))
}

/// Starts a worker. Its channel needs no bound, as the service's parts limit their jobs.
fn spawn_worker(worker: Worker, name: &str, inbox: Inbox) -> Result<Sender<Job>, String> {
    let (sender, jobs) = channel::<Job>();
    spawn(name, move || {
        jobs.iter()
            .for_each(|job| inbox.hand_in((worker, job.run())))
    })?;
    Ok(sender)
}

fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> Result<(), String> {
    match std::thread::Builder::new().name(name.into()).spawn(body) {
        Ok(_) => Ok(()),
        Err(error) => Err(format!("cannot start the {name} thread: {error}")),
    }
}

impl Loop {
    /// Starts the service's thread and its workers.
    pub fn start(mut self) -> Result<(), String> {
        for (worker, name) in [
            (Worker::Solver, "solver"),
            (Worker::Takeover, "takeover"),
            (Worker::Observer, "observer"),
            (Worker::Estimator, "estimator"),
            (Worker::Disk, "disk"),
        ] {
            let jobs = spawn_worker(worker, name, self.inbox.clone())?;
            self.workers.push((worker, jobs, 0));
        }
        spawn("service", || self.run())
    }

    fn run(mut self) {
        self.inbox.thread.get_or_init(std::thread::current);
        loop {
            // After a panic the service lives on only to report it: the alarm bars all motion.
            let has_more = catch_unwind(AssertUnwindSafe(|| self.turn())).unwrap_or_else(|_| {
                self.flags.raise_alarm();
                false
            });
            if !has_more {
                std::thread::park_timeout(if self.service.is_busy() {
                    BUSY_POLL
                } else {
                    IDLE_POLL
                });
            }
        }
    }

    /// Does a bounded amount of each kind of work, with a look for stops before each. Returns
    /// whether there may be more.
    fn turn(&mut self) -> bool {
        self.take_stops();
        let is_current = self.receive_cycles();
        self.take_stops();
        // On a virtual clock, results come in at a known cycle and before the next request.
        let is_held = self
            .service
            .is_clock_held()
            .filter(|_| !self.flags.is_alarmed());
        let is_running = is_held.is_some_and(|is_held| !is_current || !is_held);
        let is_fitting =
            self.has_jobs(|worker| matches!(worker, Worker::Observer | Worker::Estimator));
        let mut has_more = !is_current;
        if !is_running && let Ok((from, job)) = self.lanes.finished.try_recv() {
            for (worker, _, out) in &mut self.workers {
                *out -= usize::from(*worker == from);
            }
            self.service.finish(job);
            has_more = true;
        } else if !(is_held.is_some() && is_fitting)
            && let Ok((request, receipt)) = self.lanes.ordinary.try_recv()
        {
            // A stop that was sent before this request must be handled before it.
            self.take_stops();
            self.service.handle(request, receipt);
            has_more = true;
        }
        self.take_stops();
        has_more |= self.service.poll(is_current, self.is_computing());
        self.flush();
        if !has_more && let Some(cycle) = self.service.pace(self.is_computing()) {
            self.flags.hold_at(cycle);
            return true;
        }
        has_more
    }

    fn take_stops(&mut self) {
        while let Ok((request, receipt)) = self.lanes.urgent.try_recv() {
            self.service.handle(request, receipt);
            self.flush();
        }
    }

    fn has_jobs(&self, of: impl Fn(Worker) -> bool) -> bool {
        self.workers
            .iter()
            .any(|(worker, _, out)| *out > 0 && of(*worker))
    }

    fn is_computing(&self) -> bool {
        self.has_jobs(|worker| worker != Worker::Disk) && !self.flags.is_alarmed()
    }

    /// Takes in cycles up to the first that has events. Returns whether none is left.
    fn receive_cycles(&mut self) -> bool {
        for _ in 0..CYCLES_PER_TURN {
            let Some(cycle) = self.link.receive() else {
                let is_gone = self.link.is_broken() && !self.flags.is_finished();
                if is_gone || self.flags.is_alarmed() {
                    self.flags.raise_alarm();
                    self.service.raise_alarm(is_gone);
                }
                return true;
            };
            let has_events = !cycle.events.is_empty();
            self.service.receive(cycle);
            if has_events {
                break;
            }
        }
        false
    }

    fn flush(&mut self) {
        let out = self.service.outbox();
        self.link.send(out);
        for job in out.jobs.drain(..) {
            if let Some((_, sender, count)) = self
                .workers
                .iter_mut()
                .find(|(worker, ..)| *worker == job.worker())
            {
                *count += usize::from(sender.send(job).is_ok());
            }
        }
        // It is no error that nobody listens.
        out.notifications
            .drain(..)
            .for_each(|news| drop(self.notifications.send(news)));
    }
}
