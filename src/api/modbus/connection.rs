//! One PLC's connection: answers its requests, and carries out what its writes ask for.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio_modbus::{ExceptionCode, Request, Response};

use super::commands::{Command, CommandRegisters, is_halt_or_stop};
use super::gateway::{Gateway, Link, SharedResult, lock};
use super::handshake::{Change, Execute, Handshake};
use super::registers::{CODE, COMMAND, HEARTBEAT, MILLI, MODEL, NUMBER, STATUS, locate, part_of};
use super::status::{self, CommandResult, Progress, Viewpoint};
use crate::api::connections::{Hold, Usage};
use crate::api::session::Session;
use crate::motion::Interruption;
use crate::service::{
    Accepted, Code, Error, JogRequest, MotionCommand, MoveRecord, OverrideRequest, Pending, Scope,
};

/// The most registers that one Modbus request may read.
const MAX_READ: u16 = 125;

type Later<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// The server's handle on a connection. It is dropped when the connection closes.
pub struct Server(Arc<Connection>);

struct Connection {
    gateway: Arc<Gateway>,
    link: Link,
    usage: Arc<Usage>,
    state: Mutex<State>,
}

struct State {
    session: Arc<Session>,
    /// Until it has commanded or resumed a session, it may turn out to be a PLC that has reconnected.
    is_known: bool,
    last_beat: Option<Instant>,
    blocks: BTreeMap<Scope, Block>,
    /// Keeps the connection of a PLC in control from being closed to make room.
    commanding: Option<Hold>,
}

#[derive(Default)]
struct Block {
    handshake: Handshake,
    result: Option<SharedResult>,
    /// The velocity of the latest command, if that is a jog that is still held.
    held_jog_m_per_s: Option<f64>,
}

impl Server {
    pub fn open(gateway: Arc<Gateway>, peer: SocketAddr, usage: Arc<Usage>) -> Self {
        let link = Link {
            peer,
            opened: Instant::now(),
        };
        let state = Mutex::new(State {
            session: gateway.new_session(link),
            is_known: false,
            last_beat: None,
            blocks: BTreeMap::new(),
            commanding: None,
        });
        Self(Arc::new(Connection {
            gateway,
            link,
            usage,
            state,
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
    fn session(&self) -> Arc<Session> {
        Arc::clone(&lock(&self.state).session)
    }

    fn with_block<T>(&self, scope: Scope, access: impl FnOnce(&mut Block) -> T) -> T {
        access(lock(&self.state).blocks.entry(scope).or_default())
    }

    async fn answer(self: Arc<Self>, request: Request<'static>) -> Result<Response, ExceptionCode> {
        self.usage.touch();
        let session = self.session();
        session.note_request();
        lock(&self.state)
            .commanding
            .take_if(|_| !session.has_lease());
        let response = match request {
            Request::ReadHoldingRegisters(at, count) => {
                Response::ReadHoldingRegisters(self.read(self.readable(at, count)?).await?)
            }
            Request::ReadInputRegisters(at, count) => {
                Response::ReadInputRegisters(self.read(self.readable(at, count)?).await?)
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
                let span = self.readable(read_at, count)?;
                self.write(write_at, &words).await?;
                Response::ReadWriteMultipleRegisters(self.read(span).await?)
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        Ok(response)
    }

    fn readable(&self, at: u16, count: u16) -> Result<(Scope, Range<usize>), ExceptionCode> {
        if !(1..=MAX_READ).contains(&count) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let is_mapped = |span: &Range<usize>| {
            [STATUS, MODEL, COMMAND]
                .into_iter()
                .any(|area| part_of(area, span).is_some())
        };
        locate(at, count.into(), self.gateway.service.axis_names.len())
            .filter(|(_, span)| is_mapped(span))
            .ok_or(ExceptionCode::IllegalDataAddress)
    }

    async fn read(&self, (scope, span): (Scope, Range<usize>)) -> Result<Vec<u16>, ExceptionCode> {
        let (words, own_result) = self.with_block(scope, |block| {
            (block.handshake.registers.words, block.result.clone())
        });
        if let Some(part) = part_of(COMMAND, &span) {
            return Ok(words[part].to_vec());
        }
        // The result is taken first, so that Done never comes with a position from before it.
        let result = own_result.or_else(|| self.gateway.history(self.link, scope).result);
        let result = result.map(|result| *lock(&result)).unwrap_or_default();
        let service = &self.gateway.service;
        let status = service
            .status()
            .await
            .map_err(|_| ExceptionCode::ServerDeviceFailure)?;
        let is_known = lock(&self.state).is_known;
        let resumable = self
            .gateway
            .resumable_client(self.link, scope)
            .filter(|_| !is_known);
        let view = Viewpoint {
            scope,
            client: resumable.unwrap_or_else(|| self.session().client.clone()),
            result,
            run: service.run,
            daemon_heartbeat: service.cycle_beats() as u16,
            client_heartbeat: words[HEARTBEAT],
        };
        let image = status::encode(&status, &view, &self.gateway.settings);
        image
            .get(span)
            .map(<[u16]>::to_vec)
            .ok_or(ExceptionCode::IllegalDataAddress)
    }

    async fn write(self: &Arc<Self>, at: u16, words: &[u16]) -> Result<(), ExceptionCode> {
        if words.is_empty() {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let (scope, part) = locate(at, words.len(), self.gateway.service.axis_names.len())
            .and_then(|(scope, span)| Some((scope, part_of(COMMAND, &span)?)))
            .ok_or(ExceptionCode::IllegalDataAddress)?;
        let (change, registers) = self.store(scope, part, words);
        let (command, number) = (registers.words[CODE], registers.words[NUMBER]);
        self.tend_held_jog(scope, &change).await;
        // A move starts at the override that comes with it, but nothing stands before a stop.
        let (before, after) = match is_halt_or_stop(command) {
            true => (None, Some(&change)),
            false => (Some(&change), None),
        };
        self.set_override(scope, before).await;
        match change.execute {
            Execute::Unchanged | Execute::Low => {}
            Execute::WithoutEdge => self.gateway.warnings.pass(|unlogged| {
                let client = &self.session().client;
                tracing::warn!(%client, at, command, number, unlogged, "ignored an Execute that this connection had not written low first");
            }),
            // As a task it outlives the connection, so no move starts without its heartbeat.
            Execute::Rising => drop(tokio::spawn(Arc::clone(self).execute(scope, registers)).await),
        }
        self.set_override(scope, after).await;
        Ok(())
    }

    /// Takes in a write, and the signs of life in it.
    fn store(&self, scope: Scope, part: Range<usize>, words: &[u16]) -> (Change, CommandRegisters) {
        let (gateway, mut state) = (&self.gateway, lock(&self.state));
        let handshake = &mut state.blocks.entry(scope).or_default().handshake;
        let change = handshake.write(part, words, &gateway.history(self.link, scope));
        let registers = handshake.registers;
        gateway.remember(self.link, scope, |history| {
            history.heartbeat = registers.get(HEARTBEAT).unwrap_or(history.heartbeat);
            history.code = registers.get(CODE).unwrap_or(history.code);
            history.number = registers.get(NUMBER).unwrap_or(history.number);
        });
        if !state.is_known
            && let Some(session) = gateway.resume(self.link, scope)
        {
            (state.session, state.is_known) = (session, true);
            state.session.note_request();
        }
        if change.is_beat {
            state.last_beat = Some(Instant::now());
        }
        if let Some(at) = state.last_beat {
            state.session.note_beat(at);
        }
        (change, registers)
    }

    async fn set_override(&self, scope: Scope, change: Option<&Change>) {
        let Some(change) = change else { return };
        let (service, client) = (&self.gateway.service, self.session().client.clone());
        let share = |per_mille| f64::from(per_mille) / MILLI;
        let mut per_mille = change.override_to.map(|it| it.per_mille);
        if change.override_to.is_some_and(|it| it.may_only_lower) {
            let lowers = |status| {
                (status::axes_in(scope, &status).iter())
                    .all(|axis| per_mille.map(share) <= Some(axis.override_factor))
            };
            let is_lower = service.status().await.is_ok_and(lowers);
            per_mille = per_mille.filter(|_| is_lower);
        }
        let request = OverrideRequest {
            factor: per_mille.map(share),
            acceleration_factor: change.acceleration_per_mille.map(share),
        };
        if request.factor.or(request.acceleration_factor).is_none() {
            return;
        }
        match service.set_override(client.clone(), scope, request).await {
            Ok(_) => {
                self.gateway.remember(self.link, scope, |history| {
                    history.override_per_mille = per_mille.or(history.override_per_mille)
                });
                // Whoever has slowed an axis may undo that, also after a reconnect.
                self.gateway.keep(self.link, &self.session(), scope);
            }
            Err(error) => self.gateway.warnings.pass(|unlogged| {
                tracing::warn!(%client, per_mille, unlogged, "ignored the override: {error}");
            }),
        }
    }

    async fn jog(
        &self,
        scope: Scope,
        velocity_m_per_s: f64,
        repeat: bool,
    ) -> Result<Accepted, Error> {
        let request = JogRequest {
            distance_m: None,
            velocity_m_per_s: Some(velocity_m_per_s),
            repeat,
        };
        let client = self.session().client.clone();
        self.gateway
            .service
            .start_move(client, scope, MotionCommand::Jog(request))
            .await
    }

    /// Only a heartbeat renews it: a PLC's Modbus client may go on writing when its program has stopped.
    async fn tend_held_jog(&self, scope: Scope, change: &Change) {
        let is_held = change.execute == Execute::Unchanged;
        let jog = self.with_block(scope, |block| {
            let jog = block.held_jog_m_per_s.zip(block.result.clone());
            block.held_jog_m_per_s.take_if(|_| !is_held);
            jog
        });
        let Some((velocity_m_per_s, result)) =
            jog.filter(|(_, result)| lock(result).progress == Progress::Busy)
        else {
            return;
        };
        // Either is refused only if the jog has ended already.
        if !is_held {
            lock(&result).is_released = true;
            let _ = self.jog(scope, 0.0, true).await;
        } else if change.is_beat {
            let _ = self.jog(scope, velocity_m_per_s, true).await;
        }
    }

    /// Starts a command. By the time its write is answered, it is Busy or has its result.
    async fn execute(self: Arc<Self>, scope: Scope, registers: CommandRegisters) {
        let (number, gateway) = (registers.words[NUMBER], Arc::clone(&self.gateway));
        let result = SharedResult::new(Mutex::new(CommandResult {
            number,
            progress: Progress::Busy,
            ..CommandResult::default()
        }));
        let started = match registers.decode(scope, &gateway.service, &gateway.settings) {
            Ok(command) => self.start(scope, command).await,
            Err(error) => Err(error),
        };
        self.with_block(scope, |block| block.result = Some(Arc::clone(&result)));
        gateway.remember(self.link, scope, |history| {
            history.result = Some(Arc::clone(&result))
        });
        let (client, was_accepted) = (self.session().client.clone(), started.is_ok());
        let end = move |outcome: Result<(), Error>| {
            let mut result = lock(&result);
            (result.progress, result.error) = match outcome {
                Ok(()) => (Progress::Done, None),
                Err(error) if result.is_released && error.code == Code::Halted => {
                    (Progress::Done, None)
                }
                Err(error) if was_accepted && error.code.is_interruption() => {
                    (Progress::Aborted, Some(error.code))
                }
                Err(error) => {
                    // The PLC gets only a number, so the words go here.
                    gateway.warnings.pass(|unlogged| tracing::warn!(%client, number, unlogged, "a command failed: {error}"));
                    (Progress::Error, Some(error.code))
                }
            };
        };
        match started {
            Ok(ending) => drop(tokio::spawn(async move { end(ending.await) })),
            Err(error) => end(Err(error)),
        }
    }

    async fn start(
        &self,
        scope: Scope,
        command: Command,
    ) -> Result<Later<Result<(), Error>>, Error> {
        let (service, session) = (&self.gateway.service, self.session());
        let client = session.client.clone();
        let takes_control = match command {
            Command::Act(action) => !action.is_urgent(),
            Command::Move(_) | Command::HoldJog { .. } | Command::Identify => true,
            Command::Estimate(_) | Command::ReleaseControl => false,
        };
        if takes_control {
            // Connecting is a sign of life only with a command, or any poller could pass for a dead PLC.
            session.note_beat(self.link.opened);
            if session.is_silent() {
                return Err(Interruption::HeartbeatLost.into());
            }
        }
        let ending: Later<_> = match command {
            Command::Act(action) => ending_of(service.act(client, scope, action).await?),
            Command::Move(motion) => {
                ending_of_move(service.start_move(client, scope, *motion).await?.ending)
            }
            Command::HoldJog { velocity_m_per_s } => {
                let jog = self.jog(scope, velocity_m_per_s, false).await?;
                self.with_block(scope, |block| {
                    block.held_jog_m_per_s = Some(velocity_m_per_s)
                });
                ending_of_move(jog.ending)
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
            self.gateway.keep(self.link, &session, scope);
            let mut state = lock(&self.state);
            (state.is_known, state.commanding) = (true, Some(self.usage.hold()));
        }
        Ok(ending)
    }
}

fn ending_of<T: Send + 'static>(pending: Pending<T>) -> Later<Result<(), Error>> {
    Box::pin(async { pending.outcome().await.map(drop) })
}

fn ending_of_move(pending: Pending<MoveRecord>) -> Later<Result<(), Error>> {
    Box::pin(async { pending.outcome().await?.error.map_or(Ok(()), Err) })
}
