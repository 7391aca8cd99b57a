//! The way in for every interface.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, broadcast, oneshot};

use super::actions::Goal;
use super::cycle::Flags;
use super::{
    Action, Client, Code, Error, FaultRecord, MoveRecord, MoveRequest, Notification, Preview,
    ResonanceRequest, ResonanceView, Service, Status, Trace,
};
use crate::config::Config;
use crate::motion::Interruption;

/// How long an answer waits for a slow disk to take the estimate.
const SAVE_PATIENCE: Duration = Duration::from_secs(2);

type Job = Box<dyn FnOnce(&mut Service) + Send>;
pub type Reply<T> = oneshot::Sender<Result<T, Error>>;

/// Posts jobs to the service. The interfaces bound how many requests they have under way.
#[derive(Clone)]
pub struct Inbox {
    urgent: Sender<Job>,
    ordinary: Sender<Job>,
    /// How many urgent jobs have been posted. Each of them halts the axis.
    halts: Arc<AtomicU64>,
    thread: Arc<OnceLock<Thread>>,
}

pub struct Jobs {
    urgent: Receiver<Job>,
    ordinary: Receiver<Job>,
    thread: Arc<OnceLock<Thread>>,
}

pub fn mailbox() -> (Inbox, Jobs) {
    let (urgent, ordinary) = (channel(), channel());
    let thread = Arc::default();
    (
        Inbox {
            urgent: urgent.0,
            ordinary: ordinary.0,
            halts: Arc::default(),
            thread: Arc::clone(&thread),
        },
        Jobs {
            urgent: urgent.1,
            ordinary: ordinary.1,
            thread,
        },
    )
}

impl Inbox {
    pub(super) fn post(&self, job: impl FnOnce(&mut Service) + Send + 'static) {
        let _ = self.ordinary.send(Box::new(job));
        self.wake();
    }

    fn post_urgently(&self, job: impl FnOnce(&mut Service) + Send + 'static) {
        self.halts.fetch_add(1, Ordering::SeqCst);
        let _ = self.urgent.send(Box::new(job));
        self.wake();
    }

    pub fn wake(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }
}

impl Jobs {
    pub fn wake_this_thread(&self) {
        self.thread.get_or_init(std::thread::current);
    }

    pub(super) fn next(&self) -> Option<Job> {
        self.urgent
            .try_recv()
            .or_else(|_| self.ordinary.try_recv())
            .ok()
    }
}

/// The answer to a command that the service has taken on.
pub struct Pending<T>(oneshot::Receiver<Result<T, Error>>);

impl<T> Pending<T> {
    pub fn new() -> (Reply<T>, Self) {
        let (reply, answer) = oneshot::channel();
        (reply, Self(answer))
    }

    pub async fn outcome(self) -> Result<T, Error> {
        self.0
            .await
            .unwrap_or_else(|_| Err(Code::Internal.because("the service dropped the request")))
    }
}

/// A thread that a drill can make panic.
#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Drill {
    Cycle,
    Service,
    Solver,
    Http,
}

#[derive(Clone)]
pub struct Handle {
    inbox: Inbox,
    flags: Arc<Flags>,
    notifications: broadcast::Sender<Notification>,
    /// Keeps previews to one core, however many are asked for.
    previews: Arc<Semaphore>,
}

impl Handle {
    pub(super) fn new(
        inbox: Inbox,
        flags: Arc<Flags>,
        notifications: broadcast::Sender<Notification>,
    ) -> Self {
        Self {
            inbox,
            flags,
            notifications,
            previews: Arc::new(Semaphore::new(1)),
        }
    }

    async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Service) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, pending) = Pending::new();
        self.inbox.post(|service| {
            // Work for clients that have gone must not pile up.
            if !reply.is_closed() {
                let _ = reply.send(job(service));
            }
        });
        pending.outcome().await
    }

    /// Like [`Self::call`], for a command that must not run after a halt that was sent later.
    async fn command<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Service) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let halts = Arc::clone(&self.inbox.halts);
        let halts_before = halts.load(Ordering::SeqCst);
        self.call(move |service| {
            if halts.load(Ordering::SeqCst) != halts_before {
                return Err(Code::Halted.because("a halt or stop overtook the command"));
            }
            job(service)
        })
        .await
    }

    /// Like [`Self::call`], but ahead of every ordinary job, and even if the client has gone.
    async fn call_urgently<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Service) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, pending) = Pending::new();
        self.inbox
            .post_urgently(|service| drop(reply.send(job(service))));
        pending.outcome().await
    }

    pub async fn status(&self) -> Result<Status, Error> {
        self.call(|service| Ok(service.status())).await
    }

    /// Starts an action, which is pending until its state is reached.
    pub async fn act(&self, client: Client, action: Action) -> Result<Pending<Status>, Error> {
        let job = move |service: &mut Service| service.act(&client, action);
        match action {
            Action::Halt | Action::Stop => self.call_urgently(job).await,
            Action::Disable => self.call(job).await,
            Action::Enable | Action::Reset | Action::Home => self.command(job).await,
        }
    }

    /// Queues a move, which is pending until it has ended.
    pub async fn submit(
        &self,
        client: Client,
        request: MoveRequest,
    ) -> Result<(MoveRecord, Pending<MoveRecord>), Error> {
        let received = Instant::now();
        self.command(move |service| service.submit(&client, request, received))
            .await
    }

    pub async fn jog(&self, client: Client, distance_m: f64) -> Result<Pending<MoveRecord>, Error> {
        self.command(move |service| service.jog(&client, distance_m))
            .await
    }

    pub async fn preview(&self, request: MoveRequest) -> Result<Preview, Error> {
        let _turn = self.previews.acquire().await;
        let order = self
            .call(move |service| service.preview_order(&request))
            .await?;
        tokio::task::spawn_blocking(move || order.preview())
            .await
            .unwrap_or_else(|error| Err(Code::Internal.because(error)))
    }

    pub async fn move_record(&self, id: String) -> Result<MoveRecord, Error> {
        self.call(move |service| service.history.record(&id).cloned())
            .await
    }

    /// The latest moves, newest first.
    pub async fn recent_moves(&self, count: usize) -> Result<Vec<MoveRecord>, Error> {
        self.call(move |service| {
            Ok(service
                .history
                .newest_first()
                .take(count)
                .cloned()
                .collect())
        })
        .await
    }

    pub async fn recent_faults(&self) -> Result<Vec<FaultRecord>, Error> {
        self.call(|service| Ok(service.telemetry.faults_newest_first()))
            .await
    }

    pub async fn trace(&self, span_s: RangeInclusive<f64>) -> Result<Trace, Error> {
        self.call(move |service| Ok(service.telemetry.trace.excerpt(span_s)))
            .await
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Notification> {
        self.notifications.subscribe()
    }

    /// Adopts an estimate, and answers once every move that has not started rests on it.
    pub async fn set_resonance(&self, request: ResonanceRequest) -> Result<ResonanceView, Error> {
        let view = self
            .call(move |service| service.set_resonance(&request))
            .await?;
        self.reach(Goal::Replanned).await?;
        self.await_saving().await;
        Ok(view)
    }

    /// Starts a probe, which is pending until its fit has been adopted or refused.
    pub async fn identify(&self, client: Client) -> Result<Pending<ResonanceView>, Error> {
        self.command(move |service| service.start_probe(&client))
            .await
    }

    /// Takes the limits and the resonance from `config`, for every move that has not started.
    pub async fn reload(&self, config: Config) -> Result<(), Error> {
        self.call(move |service| service.reload(&config)).await?;
        self.reach(Goal::Replanned).await.map(drop)
    }

    /// Keeps other clients from commanding for `lease`, also while the axis is idle.
    pub async fn claim_control(&self, client: Client, lease: Duration) -> Result<Status, Error> {
        self.call(move |service| {
            service.claim_control(&client, lease)?;
            Ok(service.status())
        })
        .await
    }

    /// Extends the claim of a client that has one; a lease of zero gives it up.
    pub fn renew_control(&self, client: Client, lease: Duration) {
        self.inbox
            .post(move |service| service.renew_control(&client, lease));
    }

    /// Halts what `client` has started, because it has fallen silent.
    pub fn halt_for_silence(&self, client: Client) {
        self.inbox
            .post_urgently(move |service| service.halt_for_silence(&client));
    }

    /// Brings the slider to rest, disables the drive, saves the estimate and ends the bus.
    pub async fn shut_down(&self) -> Result<(), Error> {
        let stopping = self.call_urgently(|service| {
            service.shutting_down = true;
            service.interrupt(Interruption::Shutdown)?;
            Ok(service.wait_for(Goal::Disabled))
        });
        let stopped = async { stopping.await?.outcome().await }.await;
        self.await_saving().await;
        self.flags.finish();
        stopped.map(drop)
    }

    async fn reach(&self, goal: Goal) -> Result<Status, Error> {
        self.call(move |service| Ok(service.wait_for(goal)))
            .await?
            .outcome()
            .await
    }

    async fn await_saving(&self) {
        let _ = tokio::time::timeout(SAVE_PATIENCE, self.reach(Goal::Saved)).await;
    }

    /// Stops the slider for good, because a thread has panicked.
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

    /// Holds the virtual clock even while the slider moves, or lets it go again.
    pub async fn pause_clock(&self, paused: bool) -> Result<Status, Error> {
        self.call(move |service| service.pause_clock(paused))
            .await?;
        self.reach(Goal::ClockHeld).await
    }

    /// Lets `cycles` of virtual time pass.
    pub async fn advance_clock(&self, cycles: u64) -> Result<Status, Error> {
        self.call(move |service| service.advance_clock(cycles))
            .await?;
        self.reach(Goal::ClockHeld).await
    }

    #[expect(clippy::panic, reason = "the drill shows what a real panic leads to")]
    pub fn drill_panic(&self, thread: Drill) {
        match thread {
            Drill::Cycle => self.flags.drill_panic(),
            Drill::Service => self.inbox.post(|_| panic!("panic drill")),
            Drill::Solver => self.inbox.post(|service| {
                let _ = service.solver.run(|| panic!("panic drill"), |_, ()| ());
            }),
            Drill::Http => panic!("panic drill"),
        }
    }
}
