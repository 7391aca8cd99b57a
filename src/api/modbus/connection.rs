//! One PLC's connection: its command block and the Execute handshake.

use std::net::SocketAddr;
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use tokio_modbus::{ExceptionCode, Request, Response};

use super::gateway::{Gateway, Link, SharedResult, lock};
use super::registers::{self, Command, CommandBlock, CommandResult, Progress, Viewpoint, Written};
use crate::api::connections::{Hold, Usage};
use crate::api::session::Session;
use crate::motion::Interruption;
use crate::service::{Error, MoveRecord, Pending, Scope};

/// The most registers that one Modbus request may read.
const MAX_READ: u16 = 125;

type Later<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// The server's handle on a connection. It is dropped when the connection closes.
pub struct Server(Arc<Connection>);

struct Connection {
    gateway: Arc<Gateway>,
    link: Link,
    usage: Arc<Usage>,
    /// From its first write on.
    session: OnceLock<Arc<Session>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    block: CommandBlock,
    written: Written,
    /// The last command that was written with Execute high, while that stays so.
    raised: Option<(u16, u16)>,
    result: Option<SharedResult>,
    /// Keeps the connection of a PLC in control from being closed to make room.
    commanding: Option<Hold>,
}

/// What a write does to Execute.
enum Edge {
    None,
    Rising,
    /// It is high with a new command, and was not seen low before.
    Missing,
}

impl Server {
    pub fn open(gateway: Arc<Gateway>, peer: SocketAddr, usage: Arc<Usage>) -> Self {
        let link = Link {
            peer,
            opened: Instant::now(),
        };
        Self(Arc::new(Connection {
            gateway,
            link,
            usage,
            session: OnceLock::new(),
            state: Mutex::default(),
        }))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.gateway.leave(self.0.link);
    }
}

impl tokio_modbus::server::Service for Server {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Later<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        Box::pin(Arc::clone(&self.0).answer(request))
    }
}

impl Connection {
    fn session(&self) -> &Session {
        self.session.get_or_init(|| self.gateway.seat(self.link))
    }

    async fn answer(self: Arc<Self>, request: Request<'static>) -> Result<Response, ExceptionCode> {
        self.usage.touch();
        if let Some(session) = self.session.get() {
            session.note_request();
            lock(&self.state)
                .commanding
                .take_if(|_| !session.has_lease());
        }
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
        Ok(response)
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
        let result = own_result.or_else(|| self.gateway.latest_result(self.link.peer.ip()));
        let result = result.map(|result| *lock(&result)).unwrap_or_default();
        let service = &self.gateway.service;
        let status = service
            .status()
            .await
            .map_err(|_| ExceptionCode::ServerDeviceFailure)?
            .into_axis(0);
        let client = self.session.get().map(|session| session.client.clone());
        let view = Viewpoint {
            client: &client.unwrap_or_else(|| self.gateway.client_of(self.link)),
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
        let session = self.session();
        let (beat, edge, block, written) = {
            let mut state = lock(&self.state);
            (
                state.block[registers::HEARTBEAT],
                state.store(part, words),
                state.block,
                state.written,
            )
        };
        session.note_request();
        if block[registers::HEARTBEAT] != beat {
            session.note_beat(Instant::now());
        }
        match edge {
            Edge::None => {}
            // Stopping once too often does no harm.
            Edge::Missing if !registers::is_halt_or_stop(&block) => self.gateway.warnings.pass(|unlogged| {
                let (client, (command, number)) = (&session.client, registers::command_of(&block));
                tracing::warn!(%client, command, number, unlogged, "ignored an Execute that this connection had not written low first");
            }),
            // As a task it outlives the connection, so no move starts without its heartbeat.
            _ => drop(tokio::spawn(Arc::clone(self).execute(block, written)).await),
        }
        Ok(())
    }

    /// Starts a command. By the time its write is answered, it is Busy or has its result.
    async fn execute(self: Arc<Self>, block: CommandBlock, written: Written) {
        let (_, number) = registers::command_of(&block);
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
        self.gateway
            .remember(self.link.peer.ip(), Arc::clone(&result));
        let (client, gateway) = (self.session().client.clone(), Arc::clone(&self.gateway));
        let end = move |progress, error: Option<Error>| {
            if let (Progress::Error, Some(error)) = (progress, &error) {
                // The PLC gets only a number, so the words go here.
                gateway.warnings.pass(|unlogged| tracing::warn!(%client, number, unlogged, "a command failed: {error}"));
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

    async fn start(&self, command: Command) -> Result<Later<Result<(), Error>>, Error> {
        let (service, session, scope) = (&self.gateway.service, self.session(), Scope::Axis(0));
        let client = session.client.clone();
        let takes_control = match command {
            Command::Act(action) => !action.is_urgent(),
            Command::Move(_) | Command::Identify => true,
            Command::Estimate(_) | Command::ReleaseControl => false,
        };
        if takes_control && session.is_silent() {
            return Err(Interruption::HeartbeatLost.into());
        }
        let ending: Later<_> = match command {
            Command::Act(action) => ending_of(service.act(client, scope, action).await?),
            Command::Move(motion) => {
                ending_of_move(service.start_move(client, scope, *motion).await?.ending)
            }
            Command::Identify => ending_of(service.identify(client, scope).await?),
            Command::Estimate(request) => {
                let service = service.clone();
                Box::pin(async move { service.set_resonance(scope, request).await.map(drop) })
            }
            Command::ReleaseControl => {
                session.release(scope);
                Box::pin(async { Ok(()) })
            }
        };
        if takes_control {
            session.note_command(scope);
            lock(&self.state).commanding = Some(self.usage.hold());
        }
        Ok(ending)
    }
}

impl State {
    fn store(&mut self, part: Range<usize>, words: &[u16]) -> Edge {
        let was_seen = self.written[registers::EXECUTE];
        let writes_execute = part.contains(&registers::EXECUTE);
        self.written[part.clone()].fill(true);
        self.block[part].copy_from_slice(words);
        if !writes_execute {
            return Edge::None;
        }
        let is_high = self.block[registers::EXECUTE] & 1 == 1;
        let command = is_high.then(|| registers::command_of(&self.block));
        match std::mem::replace(&mut self.raised, command) {
            None if is_high && was_seen => Edge::Rising,
            before if is_high && before != command => Edge::Missing,
            _ => Edge::None,
        }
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
