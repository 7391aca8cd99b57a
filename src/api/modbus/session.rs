//! One PLC's connection: its command block, the Execute handshake and its heartbeat.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response};

use super::registers::{self, Command, CommandBlock, CommandResult, Progress, Viewpoint, Written};
use crate::api::connections::{Hold, Usage};
use crate::config::ModbusSettings;
use crate::motion::Interruption;
use crate::service::{Action, Client, Error, Handle, MoveRecord, Pending};

/// How long a PLC keeps control of an idle axis after its last request.
const LEASE: Duration = Duration::from_secs(5);
const REMEMBERED_ADDRESSES: usize = 64;
/// The most registers that one Modbus request may read.
const MAX_READ: u16 = 125;

type Later<T> = Pin<Box<dyn Future<Output = T> + Send>>;
type SharedResult = Arc<Mutex<CommandResult>>;

/// What all connections share.
pub struct Gateway {
    service: Handle,
    pub settings: ModbusSettings,
    /// Each address's latest command, so that a PLC finds its result after a reconnect.
    results: Mutex<VecDeque<(IpAddr, SharedResult)>>,
}

impl Gateway {
    pub fn new(service: Handle, settings: ModbusSettings) -> Self {
        Self {
            service,
            settings,
            results: Mutex::default(),
        }
    }

    fn remember(&self, address: IpAddr, result: SharedResult) {
        let mut results = lock(&self.results);
        results.retain(|(known, _)| *known != address);
        results.truncate(REMEMBERED_ADDRESSES - 1);
        results.push_front((address, result));
    }

    fn latest_result(&self, address: IpAddr) -> Option<SharedResult> {
        lock(&self.results)
            .iter()
            .find(|(known, _)| *known == address)
            .map(|(_, result)| Arc::clone(result))
    }
}

/// The server's handle on a connection. It is dropped when the connection closes.
pub struct Session(Arc<Connection>);

struct Connection {
    gateway: Arc<Gateway>,
    peer: SocketAddr,
    usage: Arc<Usage>,
    state: Mutex<State>,
}

struct State {
    block: CommandBlock,
    written: Written,
    /// Whether Execute was last written low. A new connection has not been, so an Execute that
    /// was high all along is no edge.
    is_armed: bool,
    result: Option<SharedResult>,
    last_beat: Instant,
    last_request: Instant,
    /// Present from an accepted command until control is given up or the heartbeat stops.
    commanding: Option<Hold>,
    is_watched: bool,
}

impl Session {
    pub fn open(gateway: Arc<Gateway>, peer: SocketAddr, usage: Arc<Usage>) -> Self {
        let state = State {
            block: CommandBlock::default(),
            written: Written::default(),
            is_armed: false,
            result: None,
            last_beat: Instant::now(),
            last_request: Instant::now(),
            commanding: None,
            is_watched: false,
        };
        Self(Arc::new(Connection {
            gateway,
            peer,
            usage,
            state: Mutex::new(state),
        }))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.0
            .gateway
            .service
            .renew_control(self.0.client(), Duration::ZERO);
    }
}

impl tokio_modbus::server::Service for Session {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Later<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        Box::pin(Arc::clone(&self.0).answer(request))
    }
}

impl Connection {
    fn client(&self) -> Client {
        Client::Modbus(self.peer)
    }

    async fn answer(self: Arc<Self>, request: Request<'static>) -> Result<Response, ExceptionCode> {
        self.usage.touch();
        lock(&self.state).note_request();
        let response = match request {
            Request::ReadHoldingRegisters(at, count) => {
                Response::ReadHoldingRegisters(self.read(readable(at, count)?).await?)
            }
            Request::ReadInputRegisters(at, count) => {
                Response::ReadInputRegisters(self.read(readable(at, count)?).await?)
            }
            Request::WriteSingleRegister(at, word) => {
                self.write(at, &[word]).await?;
                Response::WriteSingleRegister(at, word)
            }
            Request::WriteMultipleRegisters(at, words) => {
                self.write(at, &words).await?;
                Response::WriteMultipleRegisters(at, words.len() as u16)
            }
            Request::ReadWriteMultipleRegisters(read_at, count, write_at, words) => {
                let span = readable(read_at, count)?;
                self.write(write_at, &words).await?;
                Response::ReadWriteMultipleRegisters(self.read(span).await?)
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        self.renew_lease();
        Ok(response)
    }

    fn renew_lease(&self) {
        if lock(&self.state).commanding.is_some() {
            self.gateway.service.renew_control(self.client(), LEASE);
        }
    }

    async fn read(&self, span: Range<usize>) -> Result<Vec<u16>, ExceptionCode> {
        let (block, own_result) = {
            let state = lock(&self.state);
            (state.block, state.result.clone())
        };
        if let Some(part) = part_of(registers::COMMAND, &span) {
            return Ok(block[part].to_vec());
        }
        // The result is taken first, so that Done never comes with a position from before it.
        let result = own_result.or_else(|| self.gateway.latest_result(self.peer.ip()));
        let result = result.map(|result| *lock(&result)).unwrap_or_default();
        let service = &self.gateway.service;
        let status = service
            .status()
            .await
            .map_err(|_| ExceptionCode::ServerDeviceFailure)?;
        let view = Viewpoint {
            client: &self.client(),
            result,
            daemon_heartbeat: service.cycle_beats() as u16,
            client_heartbeat: block[registers::HEARTBEAT],
        };
        let image = registers::encode_status(&status, &view, &self.gateway.settings);
        image
            .get(span)
            .map(<[u16]>::to_vec)
            .ok_or(ExceptionCode::IllegalDataAddress)
    }

    async fn write(self: &Arc<Self>, at: u16, words: &[u16]) -> Result<(), ExceptionCode> {
        if words.is_empty() {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let span = usize::from(at)..usize::from(at) + words.len();
        let part = part_of(registers::COMMAND, &span).ok_or(ExceptionCode::IllegalDataAddress)?;
        let latched = lock(&self.state).store(part, words);
        if let Some((block, written)) = latched {
            // As a task it outlives the connection, so no move starts without its watcher.
            let _ = tokio::spawn(Arc::clone(self).execute(block, written)).await;
        }
        Ok(())
    }

    /// Starts a command. By the time its write is answered, it is Busy or has its result.
    async fn execute(self: Arc<Self>, block: CommandBlock, written: Written) {
        let number = registers::command_number(&block);
        let result = SharedResult::new(Mutex::new(CommandResult {
            number,
            progress: Progress::Busy,
            error: None,
        }));
        let started = match registers::decode_command(&block, &written, &self.gateway.settings) {
            Ok(command) => self.start(command).await,
            Err(error) => Err(error),
        };
        lock(&self.state).result = Some(Arc::clone(&result));
        self.gateway.remember(self.peer.ip(), Arc::clone(&result));
        let client = self.client();
        let end = move |progress, error: Option<Error>| {
            if let (Progress::Error, Some(error)) = (progress, &error) {
                // The PLC gets only a number, so the words go here.
                tracing::warn!(%client, number, "a command failed: {error}");
            }
            let error = error.map(|error| error.code);
            *lock(&result) = CommandResult {
                number,
                progress,
                error,
            };
        };
        match started {
            Ok(ending) => drop(tokio::spawn(async move {
                match ending.await {
                    Ok(()) => end(Progress::Done, None),
                    Err(error) if error.code.is_interruption() => {
                        end(Progress::Aborted, Some(error))
                    }
                    Err(error) => end(Progress::Error, Some(error)),
                }
            })),
            Err(error) => end(Progress::Error, Some(error)),
        }
    }

    async fn start(self: &Arc<Self>, command: Command) -> Result<Later<Result<(), Error>>, Error> {
        let (service, client) = (&self.gateway.service, self.client());
        let takes_control = !matches!(
            command,
            Command::Act(Action::Halt | Action::Stop)
                | Command::Estimate(_)
                | Command::ReleaseControl
        );
        if takes_control
            && self
                .heartbeat_deadline()
                .is_some_and(|deadline| deadline <= Instant::now())
        {
            return Err(Interruption::HeartbeatLost.into());
        }
        let ending: Later<_> = match command {
            Command::Act(action) => ending_of(service.act(client, action).await?),
            Command::Move(request) => ending_of_move(service.submit(client, request).await?.1),
            Command::Jog { distance_m } => ending_of_move(service.jog(client, distance_m).await?),
            Command::Identify => ending_of(service.identify(client).await?),
            Command::Estimate(request) => {
                let service = service.clone();
                Box::pin(async move { service.set_resonance(request).await.map(drop) })
            }
            Command::ReleaseControl => {
                lock(&self.state).commanding = None;
                service.renew_control(client, Duration::ZERO);
                Box::pin(async { Ok(()) })
            }
        };
        if takes_control {
            let mut state = lock(&self.state);
            state.commanding = Some(self.usage.hold());
            if !std::mem::replace(&mut state.is_watched, true) {
                tokio::spawn(Arc::clone(self).watch_heartbeat());
            }
        }
        Ok(ending)
    }

    fn heartbeat_deadline(&self) -> Option<Instant> {
        let timeout = Duration::from_millis(self.gateway.settings.heartbeat_timeout_ms.into());
        (!timeout.is_zero()).then(|| lock(&self.state).last_beat + timeout)
    }

    /// Outlives the connection, since a PLC that has gone is silent too.
    async fn watch_heartbeat(self: Arc<Self>) {
        while let Some(deadline) = self.heartbeat_deadline() {
            if Instant::now() < deadline {
                tokio::time::sleep_until(deadline).await;
                continue;
            }
            let mut state = lock(&self.state);
            state.is_watched = false;
            state.commanding = None;
            return self.gateway.service.halt_for_silence(self.client());
        }
    }
}

impl State {
    /// A lease that has run out is not revived by mere reading.
    fn note_request(&mut self) {
        if std::mem::replace(&mut self.last_request, Instant::now()).elapsed() > LEASE {
            self.commanding = None;
        }
    }

    /// Takes in a write. Returns the whole block if Execute has risen with it.
    fn store(&mut self, part: Range<usize>, words: &[u16]) -> Option<(CommandBlock, Written)> {
        let beat = self.block[registers::HEARTBEAT];
        let writes_execute = part.contains(&registers::EXECUTE);
        self.written[part.clone()].fill(true);
        self.block[part].copy_from_slice(words);
        if self.block[registers::HEARTBEAT] != beat {
            self.last_beat = Instant::now();
        }
        let is_high = self.block[registers::EXECUTE] & 1 == 1;
        let has_risen =
            writes_execute && std::mem::replace(&mut self.is_armed, !is_high) && is_high;
        has_risen.then_some((self.block, self.written))
    }
}

fn ending_of<T: Send + 'static>(pending: Pending<T>) -> Later<Result<(), Error>> {
    Box::pin(async { pending.outcome().await.map(drop) })
}

fn ending_of_move(pending: Pending<MoveRecord>) -> Later<Result<(), Error>> {
    Box::pin(async { pending.outcome().await?.error.map_or(Ok(()), Err) })
}

fn readable(at: u16, count: u16) -> Result<Range<usize>, ExceptionCode> {
    let span = usize::from(at)..usize::from(at) + usize::from(count);
    if !(1..=MAX_READ).contains(&count) {
        Err(ExceptionCode::IllegalDataValue)
    } else if part_of(registers::STATUS, &span)
        .or(part_of(registers::COMMAND, &span))
        .is_none()
    {
        Err(ExceptionCode::IllegalDataAddress)
    } else {
        Ok(span)
    }
}

/// `span` counted from the start of `block`, if it lies within it.
fn part_of(block: Range<usize>, span: &Range<usize>) -> Option<Range<usize>> {
    (block.start <= span.start && span.end <= block.end)
        .then(|| span.start - block.start..span.end - block.start)
}

/// No code panics while it holds one of these locks.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
