//! The way in for every interface.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, broadcast};

use super::flags::Flags;
use super::inbox::Inbox;
use crate::config::Config;
use crate::motion::ObjectBytes;
use crate::service::pacing::ClockCommand;
use crate::service::protocol::*;
use crate::service::requests::{Drill, ObjectAccess, Query, Request};
use crate::service::trace::Trace;
use crate::service::waits::Awaited;

/// How long an answer waits for a slow disk to take the estimate.
const SAVE_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Handle {
    /// The axes' names, in the config's order.
    pub axis_names: Arc<[String]>,
    /// Whether the config has `[axes]`.
    pub has_named_axes: bool,
    /// Tells this start of the daemon from others; never 0.
    pub run: u32,
    inbox: Inbox,
    flags: Arc<Flags>,
    notifications: broadcast::Sender<Notification>,
    /// Keeps previews to one core, however many are asked for.
    previews: Arc<Semaphore>,
    /// The uptime after which the service refuses the commands that come through this handle.
    pub deadline_s: Option<f64>,
}

impl Handle {
    pub(super) fn new(
        config: &Config,
        run: u32,
        inbox: Inbox,
        flags: Arc<Flags>,
        notifications: broadcast::Sender<Notification>,
    ) -> Self {
        Self {
            axis_names: config.axes.iter().map(|axis| axis.name.clone()).collect(),
            has_named_axes: config.has_named_axes,
            run,
            inbox,
            flags,
            notifications,
            previews: Arc::new(Semaphore::new(1)),
            deadline_s: None,
        }
    }

    /// A run's number as the status shows it.
    pub fn run_name(run: u32) -> String {
        format!("{run:08x}")
    }

    async fn ask<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T, Error> {
        let (reply, pending) = Pending::new();
        self.inbox.post(request(reply), self.deadline_s);
        pending.outcome().await
    }

    async fn query<T>(&self, query: impl FnOnce(Reply<T>) -> Query) -> Result<T, Error> {
        self.ask(|reply| Request::Query(query(reply))).await
    }

    /// The status, asked of the service rather than read from a shared copy: so it is never
    /// older than a command's answer, and a service that has hung cannot look healthy.
    pub async fn status(&self) -> Result<MachineStatus, Error> {
        self.query(Query::Status).await
    }

    pub async fn move_record(&self, scope: Scope, id: String) -> Result<MoveRecord, Error> {
        self.query(|reply| Query::Record(scope, id, reply)).await
    }

    /// The latest moves, newest first.
    pub async fn recent_moves(&self, scope: Scope, count: usize) -> Result<Vec<MoveRecord>, Error> {
        self.query(|reply| Query::Records(scope, count, reply))
            .await
    }

    pub async fn recent_faults(&self, scope: Scope) -> Result<Vec<FaultRecord>, Error> {
        self.query(|reply| Query::Faults(scope, reply)).await
    }

    pub async fn trace(&self, scope: Scope, span_s: RangeInclusive<f64>) -> Result<Trace, Error> {
        self.query(|reply| Query::Trace(scope, span_s, reply)).await
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Notification> {
        self.notifications.subscribe()
    }

    /// Starts an action, which is pending until its state is reached.
    pub async fn act(
        &self,
        client: Client,
        scope: Scope,
        action: Action,
    ) -> Result<Pending<MachineStatus>, Error> {
        self.ask(|reply| Request::Act(client, scope, action, reply))
            .await
    }

    pub async fn start_move(
        &self,
        client: Client,
        scope: Scope,
        motion: MotionCommand,
    ) -> Result<Accepted, Error> {
        self.ask(|reply| Request::Move(client, scope, Box::new(motion), reply))
            .await
    }

    /// Starts a probe, which is pending until its fit has been adopted or refused.
    pub async fn identify(
        &self,
        client: Client,
        scope: Scope,
    ) -> Result<Pending<ResonanceView>, Error> {
        self.ask(|reply| Request::Probe(client, scope, reply)).await
    }

    pub async fn preview(&self, scope: Scope, request: MoveRequest) -> Result<Preview, Error> {
        let _turn = self.previews.acquire().await;
        let draft = self
            .ask(|reply| Request::Preview(scope, Box::new(request), reply))
            .await?;
        tokio::task::spawn_blocking(move || draft.preview())
            .await
            .unwrap_or_else(|error| Err(Code::Internal.because(error)))
    }

    pub async fn set_override(
        &self,
        client: Client,
        scope: Scope,
        request: OverrideRequest,
    ) -> Result<MachineStatus, Error> {
        self.ask(|reply| Request::SetOverride(client, scope, request, reply))
            .await
    }

    /// Adopts an estimate, and answers once every move that has not started rests on it.
    pub async fn set_resonance(
        &self,
        scope: Scope,
        request: ResonanceRequest,
    ) -> Result<ResonanceView, Error> {
        let view = self
            .ask(|reply| Request::SetResonance(scope, request, reply))
            .await?;
        self.reach(Awaited::Replanned).await?;
        self.await_saving().await;
        Ok(view)
    }

    /// Reads or writes an object of the axis's drive.
    pub async fn transfer(
        &self,
        client: Client,
        scope: Scope,
        access: ObjectAccess,
    ) -> Result<ObjectBytes, Error> {
        self.ask(|reply| Request::Transfer(client, scope, access, reply))
            .await?
            .outcome()
            .await
    }

    /// Takes the limits and the resonance from `config`, for every move that has not started.
    pub async fn reload(&self, config: Config) -> Result<(), Error> {
        self.ask(|reply| Request::Reload(Box::new(config), reply))
            .await?;
        self.reach(Awaited::Replanned).await.map(drop)
    }

    /// Takes control with a lease, unless another client has it.
    pub async fn claim_control(
        &self,
        client: Client,
        scope: Scope,
        lease: Lease,
    ) -> Result<MachineStatus, Error> {
        self.ask(|reply| Request::Claim(client, scope, lease, reply))
            .await
    }

    /// Replaces the lease of a client that has commanded last.
    pub fn renew_control(&self, client: Client, scope: Scope, lease: Lease) {
        self.inbox
            .post(Request::Renew(client, scope, lease), self.deadline_s);
    }

    /// Brings the sliders to rest, disables the drives, saves the estimates and ends the bus.
    pub async fn shut_down(&self) -> Result<(), Error> {
        let stopped = async { self.ask(Request::ShutDown).await?.outcome().await }.await;
        self.await_saving().await;
        self.flags.finish();
        stopped.map(drop)
    }

    async fn reach(&self, awaited: Awaited) -> Result<MachineStatus, Error> {
        self.ask(|reply| Request::Wait(awaited, reply))
            .await?
            .outcome()
            .await
    }

    async fn await_saving(&self) {
        let _ = tokio::time::timeout(SAVE_PATIENCE, self.reach(Awaited::Saved)).await;
    }

    /// Stops the sliders for good, because a thread has panicked.
    pub fn raise_alarm(&self) {
        self.flags.raise_alarm();
        self.inbox.wake();
    }

    pub fn is_alarmed(&self) -> bool {
        self.flags.is_alarmed()
    }

    /// A count that rises for as long as the real-time thread lives.
    pub fn cycle_beats(&self) -> u64 {
        self.flags.beats()
    }

    /// Steers the virtual clock, and answers once it stands.
    pub async fn steer_clock(&self, command: ClockCommand) -> Result<MachineStatus, Error> {
        self.ask(|reply| Request::Clock(command, reply))
            .await?
            .outcome()
            .await
    }

    #[expect(clippy::panic, reason = "the drill shows what a real panic leads to")]
    pub fn drill_panic(&self, thread: Drill) {
        match thread {
            Drill::Cycle => self.flags.drill_panic(),
            Drill::Service | Drill::Solver => self.inbox.post(Request::Panic(thread), None),
            Drill::Http => panic!("panic drill"),
        }
    }
}
